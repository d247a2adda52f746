"""Access to the tables and the time series in the RTS-GMLC folder.

The tables are CSV files in SourceData. One of them, timeseries_pointers.csv, says which file holds the series of each
parameter of each object. Only the day-ahead series are used, and a file is opened only when a series in it is needed.
"""

import math
from functools import partial
from pathlib import Path, PurePosixPath

import numpy as np

from gpurel.errors import InputError
from gpurel.readers.files.delimited import csv_sheet
from gpurel.readers.files.tables import Notes, Row
from gpurel.readers.settings import Settings
from gpurel.readers.time_series.labels import check_same_rows
from gpurel.readers.time_series.series import Series
from gpurel.readers.time_series.tables import read_series

POINTERS_FILE = "timeseries_pointers.csv"
SIMULATION = "DAY_AHEAD"
_POINTER_COLUMNS = ("Simulation", "Category", "Object", "Parameter", "Data File")
# A column whose heading ends like this holds names, and so says nothing about the file's decimal mark.
_TEXT_COLUMN_ENDINGS = ("ID", "Bus", "Area", "Type", "Storage", "position")


def find_ignoring_case(folder: Path, relative: str) -> Path | None:
    """Return the path `relative` to `folder`, or None if there is none.

    Letter case is ignored where there is no exact match, because the published pointers differ in it from the folders.
    """
    path = folder
    try:
        for part in PurePosixPath(relative.replace("\\", "/")).parts:
            entries = sorted(path.iterdir())
            if (path / part).exists():
                path = path / part
                continue
            matches = [entry for entry in entries if entry.name.lower() == part.lower()]
            if not matches:
                return None
            path = matches[0]
    except (OSError, ValueError):
        return None
    return path


class SourceData:
    """RTS-GMLC's SourceData folder. `notes` holds the problems and warnings that reading it has turned up.

    `pointers` holds the day-ahead rows of the pointers file, by the name of the object and of its parameter.
    """

    def __init__(self, path: Path) -> None:
        self.path = path
        self.notes = Notes(problems=[], warnings=[])
        self._series_files: dict[Path, Series] = {}
        self.pointers = {
            (row.text("Object"), row.text("Parameter")): row
            for row in self.rows(POINTERS_FILE, _POINTER_COLUMNS)
            if row.text("Simulation") == SIMULATION
        }

    def rows(
        self, file_name: str, columns: tuple[str, ...], key: str | None = None, optional: bool = False
    ) -> list[Row]:
        """Return the rows of a table, which must have these `columns`. An `optional` file that is missing has none.

        The column `key`, if one is given, must hold a different name in every row.
        """
        path = find_ignoring_case(self.path, file_name)
        if path is None:
            if optional:
                return []
            raise InputError(f"{self.path / file_name}: is missing from the RTS-GMLC folder")
        table = csv_sheet(path, lambda heading: heading in columns, False, self.notes)
        for column in columns:
            if column not in table.header:
                raise InputError(f"{path}, column {column}: is missing; add it")
        is_numeric = [heading in columns and not heading.endswith(_TEXT_COLUMN_ENDINGS) for heading in table.header]
        table.learn_decimal_mark(is_numeric, (cells for _, cells in table.records))
        rows = [table.row(*record) for record in table.records]
        if key is not None:
            _report_repeated_names(rows, key)
        return rows

    @property
    def first_series(self) -> Series:
        """The first file that `series_mw` opened. It sets the calendar, and the others must have its rows."""
        return next(iter(self._series_files.values()))

    def series_mw(self, pointer: Row, *headings: str) -> np.ndarray:
        """Return a series, [steps], from the file that `pointer` names and the first of `headings` that it has.

        Raises `InputError` if `notes` holds any problem by now, even one from another table.
        """
        where = f"{pointer.table.source}, row {pointer.position}"
        relative = pointer.text("Data File")
        path = find_ignoring_case(self.path, relative)
        # The series lie beside SourceData. A pointer may not lead any further out.
        if path is None or not path.resolve().is_relative_to(self.path.resolve().parent):
            raise InputError(f"{where}: {relative} is not in the RTS-GMLC folder; put it there, or correct the pointer")
        if path not in self._series_files:
            series = read_series(partial(csv_sheet, path), (), lambda _: (0, math.inf, "mw"), self.notes)
            self._series_files[path] = series
            check_same_rows(series, self.first_series, Settings(), self.notes.problems)
        if self.notes.problems:
            raise InputError(*self.notes.problems)

        columns = self._series_files[path].values
        for heading in headings:
            if heading in columns and len(columns[heading]):
                return columns[heading]
        raise InputError(f"{where}: {path} has no values for {headings[0]}; add them")


def _report_repeated_names(rows: list[Row], column: str) -> None:
    seen = set()
    for row in rows:
        name = row.text(column, required=True)
        if name in seen:
            row.report(column, f"'{name}' is there twice; names must differ")
        seen.add(name)
