"""Case folders and workbooks."""

from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np

from gpurel.case.case import Case
from gpurel.case.limits import check_limit
from gpurel.errors import InputError
from gpurel.writers.tables import Columns, settings_of, tables_of
from gpurel.writers.text import as_text, csv_text, toml_text

_SERIES = ("load", "profiles")
_MOST_ROWS, _MOST_COLUMNS = 1_048_575, 16_384  # of a sheet


def _write_series(columns: Columns, path: Path) -> None:
    import pyarrow as pa
    from pyarrow import csv, parquet

    if path.suffix == ".parquet":
        parquet.write_table(pa.table(columns), path)
        return
    cells = [values if isinstance(values, np.ndarray) else list(map(as_text, values)) for values in columns.values()]
    with path.open("wb") as file:
        file.write(csv_text(list(columns), []).encode())
        csv.write_csv(pa.table(cells, list(columns)), file, csv.WriteOptions(include_header=False))


def write_folder(case: Case, folder: Path, parquet: bool) -> None:
    folder.mkdir()
    (folder / "case.toml").write_text(toml_text(settings_of(case)), encoding="utf-8")
    for name, columns in tables_of(case).items():
        if name in _SERIES:
            _write_series(columns, folder / f"{name}.{'parquet' if parquet else 'csv'}")
        else:
            (folder / f"{name}.csv").write_text(csv_text(list(columns), zip(*columns.values())), "utf-8", newline="")


def write_workbook(case: Case, path: Path) -> None:
    from openpyxl import Workbook
    from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE, WriteOnlyCell

    settings = settings_of(case)
    settings |= {f"scenario_weights.{name}": weight for name, weight in settings.pop("scenario_weights", {}).items()}
    values = [value.isoformat() if isinstance(value, datetime) else value for value in settings.values()]
    tables = tables_of(case) | {"case": {"key": list(settings), "value": values}}
    sizes = [(len(next(iter(columns.values()))), len(columns)) for columns in tables.values()]
    if any(rows > _MOST_ROWS or columns > _MOST_COLUMNS for rows, columns in sizes):
        raise InputError(
            f"a sheet holds {_MOST_ROWS:,} rows of {_MOST_COLUMNS:,} columns, and the case has more; write a folder"
        )
    check_limit("the workbook", "cells in a workbook", sum((rows + 1) * (columns + 1) for rows, columns in sizes))
    texts = (
        text
        for columns in tables.values()
        for cells in (columns, *columns.values())
        if not isinstance(cells, np.ndarray)
        for text in cells
    )
    if bad := next((text for text in texts if isinstance(text, str) and ILLEGAL_CHARACTERS_RE.search(text)), None):
        raise InputError(f"{bad!r} holds a control code, which a workbook cannot; rename it, or write a folder")
    book = Workbook(write_only=True)

    def cell(sheet: Any, value: Any) -> Any:
        """Text is never a formula, and a number keeps every digit."""
        if not isinstance(value, str | float) or (isinstance(value, float) and float(f"{value:.16g}") == value):
            return value
        typed = WriteOnlyCell(sheet, value if isinstance(value, str) else repr(float(value)))
        typed.data_type = "s" if isinstance(value, str) else "n"
        return typed

    for name, columns in tables.items():
        sheet = book.create_sheet(name)
        sheet.freeze_panes = "A2"
        for row in (columns, *zip(*columns.values())):
            sheet.append([cell(sheet, value) for value in row])
    book.save(path)
