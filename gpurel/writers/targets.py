"""`save_case`: choosing the format, and putting the finished files in place."""

import math
import os
import tempfile
from dataclasses import replace
from pathlib import Path

from gpurel.case.case import Case
from gpurel.case.validation import check_case
from gpurel.errors import InputError, listed
from gpurel.readers.files.text import check_path
from gpurel.readers.own.assembly import TABLES
from gpurel.readers.own.containers import SUFFIXES
from gpurel.writers.own import write_folder, write_workbook
from gpurel.writers.pras import write_pras

_NOT_WRITTEN = (".m", ".mat", ".xls", ".xlsm", ".ods", ".csv", ".parquet", ".json", ".h5", ".raw")


def _move_tables(written: Path, folder: Path) -> None:
    """Tables of the case that was there must not outlive it; other files stay."""
    folder.mkdir(exist_ok=True)
    read = {"case.toml", *(name + suffix for name in TABLES for suffix in SUFFIXES)}
    old = [path for path in folder.iterdir() if path.name.lower() in read]
    new = [path.replace(folder / path.name) for path in written.iterdir()]
    for path in old:
        if not any(path.samefile(one) for one in new):
            path.unlink()


def _with_distinct_stores(case: Case, inflows_apart: bool, notes: list[str]) -> Case:
    """PRAS lists the stores that have an inflow on their own, so one of them may share its name with another."""
    names, seen, stores = {store.name for store in case.stores}, set(), []
    for store in case.stores:
        name = store.name
        if (key := (name, store.payback_h is None, inflows_apart and not store.inflow_mw)) in seen:
            while name in names:
                name += "+"
            notes.append(f"two stores are named {store.name}, so the second is written as {name}")
        seen.add(key)
        names.add(name)
        stores.append(replace(store, name=name))
    return replace(case, stores=tuple(stores))


def save_case(case: Case, path: str | os.PathLike[str], *, parquet: bool = False, overwrite: bool = False) -> list[str]:
    """Write `case` as a workbook (.xlsx), a .pras file, or else a folder, with its series in Parquet if asked.

    Returns what the format could not hold, in words. Raises `InputError`, and then leaves `path` as it was.
    """
    check_case(case, "save_case", electrical=False)
    check_path(target := Path(path))
    kind, notes = target.suffix.lower(), list[str]()
    case = _with_distinct_stores(case, kind == ".pras", notes)
    if kind in _NOT_WRITTEN or (parquet and kind in (".xlsx", ".pras")):
        raise InputError(
            f"{target}: a case is written as a folder (with --parquet, if you like), a .xlsx or a .pras file"
        )
    try:
        if not overwrite and target.exists() and not (target.is_dir() and not any(target.iterdir())):
            raise InputError(f"{target}: exists already; choose another name, or add --overwrite")
        target.resolve().parent.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(prefix=".gpurel-", dir=target.resolve().parent) as scratch:
            written = Path(scratch) / "case"
            if kind == ".pras":
                notes += write_pras(case, written)
            elif kind == ".xlsx":
                write_workbook(case, written)
            else:
                write_folder(case, written, parquet)
            (_move_tables if written.is_dir() else Path.replace)(written, target)
    except OSError as error:
        raise InputError(f"{target}: cannot be written: {error.strerror or error}") from None
    if unknown := [unit.name for unit in case.generators if math.isnan(unit.forced_outage_rate)]:
        notes.append(f"{listed(unknown)}: forced_outage_rate is left blank; fill it in before a study")
    return notes
