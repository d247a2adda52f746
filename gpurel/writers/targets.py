"""`save_case`, which chooses the format and puts the finished files in place.

A case is first written to a scratch folder beside its target, so that a failure in writing leaves the target as it
was. The files of a folder are then moved one by one.
"""

import math
import os
import tempfile
from collections import defaultdict
from dataclasses import replace
from pathlib import Path

from gpurel.case.case import Case
from gpurel.case.schema import SCHEMA
from gpurel.case.validation import check_case
from gpurel.errors import InputError, listed
from gpurel.readers.files.text import check_path
from gpurel.readers.own.containers import SUFFIXES
from gpurel.writers.own import write_folder, write_workbook
from gpurel.writers.pras import write_pras

# A target with one of these suffixes is meant as a file of a format that is not written, and not as a folder.
_NOT_WRITTEN = (".m", ".mat", ".xls", ".xlsm", ".ods", ".csv", ".parquet", ".json", ".h5", ".raw")


def _move_tables(written: Path, folder: Path) -> None:
    """Move the files in `written` to `folder`, and remove the tables of any case that was there. Other files stay."""
    folder.mkdir(exist_ok=True)
    case_files = {"case.toml", *(name + suffix for name in SCHEMA for suffix in SUFFIXES)}
    old_paths = [path for path in folder.iterdir() if path.name.lower() in case_files]
    new_paths = [path.replace(folder / path.name) for path in written.iterdir()]
    for old in old_paths:
        if not any(old.samefile(new) for new in new_paths):
            old.unlink()


def _with_distinct_stores(case: Case, inflows_apart: bool, notes: list[str]) -> Case:
    """The case with a + added to the name of a store that shares it with an earlier one in the same table.

    Each renaming is added to `notes`. With `inflows_apart`, as for PRAS, the stores that have an inflow are a table of
    their own, and so may share a name with one that has none.
    """
    taken = {store.name for store in case.stores}
    names_by_table = defaultdict[tuple[bool, bool], set[str]](set)
    stores = []
    for store in case.stores:
        is_demand_response = store.payback_h is not None
        is_listed_apart = inflows_apart and bool(store.inflow_mw)
        names_in_table = names_by_table[is_demand_response, is_listed_apart]
        name = store.name
        if name in names_in_table:
            while name in taken:
                name += "+"
            notes.append(f"two stores are named {store.name}, so the second is written as {name}")
        names_in_table.add(store.name)
        taken.add(name)
        stores.append(replace(store, name=name))
    return replace(case, stores=tuple(stores))


def _is_free(target: Path) -> bool:
    """Whether nothing is there but, at most, an empty folder."""
    return not target.exists() or (target.is_dir() and not any(target.iterdir()))


def _write_in_place(case: Case, target: Path, parquet: bool) -> list[str]:
    """Write the case in the format of the target's suffix, and return what that format could not hold."""
    suffix = target.suffix.lower()
    notes: list[str] = []
    parent = target.resolve().parent
    parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(prefix=".gpurel-", dir=parent) as scratch:
        written = Path(scratch) / "case"
        if suffix == ".pras":
            notes = write_pras(case, written)
        elif suffix == ".xlsx":
            write_workbook(case, written)
        else:
            write_folder(case, written, parquet)
        if written.is_dir():
            _move_tables(written, target)
        else:
            written.replace(target)
    return notes


def save_case(case: Case, path: str | os.PathLike[str], *, parquet: bool = False, overwrite: bool = False) -> list[str]:
    """Write `case` as a workbook (.xlsx), a .pras file, or else a folder, with its series in Parquet if asked.

    Returns what the format could not hold, in words. Raises `InputError`, and then leaves `path` as it was, unless the
    fault arose while the finished files were being moved into a folder. With `overwrite`, a folder loses the tables of
    the case that was there, and keeps its other files.
    """
    check_case(case, "save_case", electrical=False)
    target = Path(path)
    check_path(target)
    suffix = target.suffix.lower()
    notes: list[str] = []
    case = _with_distinct_stores(case, inflows_apart=suffix == ".pras", notes=notes)
    if suffix in _NOT_WRITTEN or (parquet and suffix in (".xlsx", ".pras")):
        raise InputError(
            f"{target}: a case is written as a folder (with --parquet, if you like), a .xlsx or a .pras file"
        )
    try:
        if not overwrite and not _is_free(target):
            raise InputError(f"{target}: exists already; choose another name, or add --overwrite")
        notes += _write_in_place(case, target, parquet)
    except OSError as error:
        raise InputError(f"{target}: cannot be written: {error.strerror or error}") from None
    except (TypeError, ValueError):
        # Electrical data is written as it is, so it is checked only once some of it proves unwritable.
        check_case(case, "save_case", electrical=True)
        raise
    without_rate = [unit.name for unit in case.generators if math.isnan(unit.forced_outage_rate)]
    if without_rate:
        notes.append(f"{listed(without_rate)}: forced_outage_rate is left blank; fill it in before a study")
    return notes
