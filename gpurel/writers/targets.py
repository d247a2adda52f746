"""`save_case`: choosing the format, and putting the finished files in place."""

import math
import os
import tempfile
from pathlib import Path

from ..case import Case, check_is_case
from ..errors import InputError, listed
from ..readers.assembly import TABLES
from .own import write_folder, write_workbook
from .pras import write_pras

_NOT_WRITTEN = (".m", ".mat", ".xls", ".xlsm", ".ods", ".csv", ".parquet", ".json", ".h5", ".raw")


def _move_tables(written: Path, folder: Path) -> None:
    """Tables of the case that was there must not outlive it; other files stay."""
    folder.mkdir(exist_ok=True)
    old = [
        path for path in folder.iterdir() if path.stem.lower() in TABLES and path.suffix.lower() in (".csv", ".parquet")
    ]
    new = [path.replace(folder / path.name) for path in written.iterdir()]
    for path in old:
        if not any(path.samefile(one) for one in new):
            path.unlink()


def save_case(case: Case, path: str | os.PathLike[str], *, parquet: bool = False, overwrite: bool = False) -> list[str]:
    """Write `case` as a workbook (.xlsx), a .pras file, or else a folder, with its series in Parquet if asked.

    Returns what the format could not hold, in words. Raises `InputError`, and then leaves `path` as it was.
    """
    check_is_case(case, "save_case")
    target, notes = Path(path), []
    kind = target.suffix.lower()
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
                notes = write_pras(case, written)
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
