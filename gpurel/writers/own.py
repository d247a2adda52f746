"""Writing a case in gpurel's own format, as a folder of files or as a workbook."""

from collections.abc import Iterator
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from gpurel.case.case import Case
from gpurel.case.limits import check_limit
from gpurel.errors import InputError
from gpurel.writers.tables import Columns, settings_of, tables_of
from gpurel.writers.text import as_text, csv_text, toml_text

if TYPE_CHECKING:
    from openpyxl.worksheet.worksheet import Worksheet

_SERIES_TABLES = ("load", "profiles")
# The size of an Excel sheet, below its header.
_MOST_ROWS = 1_048_575
_MOST_COLUMNS = 16_384


def write_folder(case: Case, folder: Path, parquet: bool) -> None:
    """Create `folder`, which must not exist, with case.toml and a CSV file for each table.

    With `parquet`, the tables of load and of profiles are Parquet files.
    """
    folder.mkdir()
    (folder / "case.toml").write_text(toml_text(settings_of(case)), encoding="utf-8")
    series_suffix = ".parquet" if parquet else ".csv"
    for name, columns in tables_of(case).items():
        if name in _SERIES_TABLES:
            _write_series(columns, folder / f"{name}{series_suffix}")
        else:
            text = csv_text(list(columns), zip(*columns.values()))
            (folder / f"{name}.csv").write_text(text, encoding="utf-8", newline="")


def _write_series(columns: Columns, path: Path) -> None:
    """Write a table of series through Arrow, as it may have millions of rows."""
    import pyarrow as pa  # slow to import
    from pyarrow import csv, parquet

    if path.suffix == ".parquet":
        parquet.write_table(pa.table(columns), path)
        return
    cells = [values if isinstance(values, np.ndarray) else list(map(as_text, values)) for values in columns.values()]
    with path.open("wb") as file:
        file.write(csv_text(list(columns), []).encode())
        csv.write_csv(pa.table(cells, list(columns)), file, csv.WriteOptions(include_header=False))


def write_workbook(case: Case, path: Path) -> None:
    """Write a sheet for each table, and the settings in a sheet named case."""
    from openpyxl import Workbook  # slow to import, and only workbooks need it
    from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE, WriteOnlyCell

    tables = tables_of(case) | {"case": _settings_table(case)}
    _check_sheet_sizes(tables)
    for text in _texts_in(tables):
        if ILLEGAL_CHARACTERS_RE.search(text):
            raise InputError(f"{text!r} holds a control code, which a workbook cannot; rename it, or write a folder")

    def exact_cell(sheet: "Worksheet", value: object) -> object:
        """The value, or a cell of a fixed type where openpyxl would take text for a formula or drop a 17th digit."""
        if isinstance(value, str):
            cell = WriteOnlyCell(sheet, value)
            cell.data_type = "s"
            return cell
        if isinstance(value, float) and float(f"{value:.16g}") != value:
            cell = WriteOnlyCell(sheet, repr(float(value)))
            cell.data_type = "n"
            return cell
        return value

    book = Workbook(write_only=True)
    for name, columns in tables.items():
        sheet = book.create_sheet(name)
        sheet.freeze_panes = "A2"  # the header stays in view
        sheet.append([exact_cell(sheet, heading) for heading in columns])
        for row in zip(*columns.values()):
            sheet.append([exact_cell(sheet, value) for value in row])
    book.save(path)


def _settings_table(case: Case) -> Columns:
    """The settings as rows of a key and a value, with a key such as scenario_weights.dry for each weight."""
    settings = settings_of(case)
    for name, weight in settings.pop("scenario_weights", {}).items():
        settings[f"scenario_weights.{name}"] = weight
    values = [value.isoformat() if isinstance(value, datetime) else value for value in settings.values()]
    return {"key": list(settings), "value": values}


def _check_sheet_sizes(tables: dict[str, Columns]) -> None:
    """Raise `InputError` if Excel could not hold the tables, or gpurel would not read them back."""
    cell_count = 0
    for columns in tables.values():
        row_count = len(next(iter(columns.values())))
        if row_count > _MOST_ROWS or len(columns) > _MOST_COLUMNS:
            raise InputError(
                f"a sheet holds {_MOST_ROWS:,} rows of {_MOST_COLUMNS:,} columns, and the case has more; write a folder"
            )
        cell_count += (row_count + 1) * (len(columns) + 1)  # as the reader counts them
    check_limit("the workbook", "cells in a workbook", cell_count)


def _texts_in(tables: dict[str, Columns]) -> Iterator[str]:
    """Every heading, and every cell that is text."""
    for columns in tables.values():
        yield from columns
        for cells in columns.values():
            if not isinstance(cells, np.ndarray):
                yield from (cell for cell in cells if isinstance(cell, str))
