"""The cells of a table of series, parsed into columns.

Each part of the table is first tried on the fast path, a column at a time and on another thread. Only a part that is
not plainly valid is read cell by cell, which finds the row and column of each fault.
"""

from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from functools import partial
from typing import NamedTuple

import numpy as np

from gpurel.case.case import is_frozen
from gpurel.errors import InputError
from gpurel.readers.files.arrow import Column
from gpurel.readers.files.tables import Part, Table
from gpurel.readers.time_series.headings import NUMBERS

_MOST_PROBLEMS = 1000
_MOST_GAPS = 50_000  # cells without a value; far more than other faults, as each skipped hour leaves one a column
_NO_VALUE = ("", "-", "n/a", "n/e", "na", "nan", "null")
_PARTS_AHEAD = 2  # parts that threads parse while an earlier one is stored; this affects only speed and memory
_FINITE_BOUND = 1e300  # stands for an infinite limit, so that an infinite value fails it
Limit = Callable[[str], tuple[float, float, str | None]]  # given a column: its lowest and highest value, and its unit


class Fault(NamedTuple):
    """A bad cell."""

    row: int  # as a spreadsheet numbers it
    message: str


class Faults:
    """The bad cells of a table. They are held back until it is known whether their rows and columns count."""

    def __init__(self, is_needed: Callable[[str], bool]) -> None:
        self.is_needed = is_needed  # given a column; one that is not needed is left out if it has a fault
        self.gaps: list[Fault] = []  # cells without a value, which may be in an hour that the clocks skip
        self.others: list[Fault] = []
        self.of_spare_columns: dict[str, str] = {}  # the first message for each column that is not needed

    def add(self, row: int, column: str, cell: str, message: str) -> None:
        """File a bad cell as that of a spare column (one that is not needed), as a gap, or as another fault."""
        if not self.is_needed(column):
            self.of_spare_columns[column] = message
        elif cell.lower() in _NO_VALUE:
            self.gaps.append(Fault(row=row, message=message))
        else:
            self.others.append(Fault(row=row, message=message))

    def problems(self) -> list[str]:
        """Return the messages for the columns that are needed, in order of row, up to `_MOST_PROBLEMS`."""
        faults = sorted(self.gaps + self.others, key=lambda fault: fault.row)
        return [fault.message for fault in faults[:_MOST_PROBLEMS]]


def _all_within(values: np.ndarray, low: float, high: float) -> bool:
    """Return whether every value is from `low` to `high`, which NaN is not."""
    # One pass in place of two: as integers, floats from 0 up keep their order, and negative ones and NaN come last.
    fits_one_pass = low <= 0 <= high and values.dtype == np.float64
    if fits_one_pass and values.view(np.uint64).max() <= np.array(high).view(np.uint64):
        return True
    return bool(low <= values.min() <= values.max() <= high)


def _parse_by_column(table: Table, kinds: list[str], limit: Limit, part: Part) -> list[Column] | None:
    """Return a part's columns by the fast path, or None if it has to be read cell by cell."""
    if table.percent:
        return None
    columns = part.columns([kind == NUMBERS for kind in kinds])
    if columns is None:
        return None
    for position, (name, kind, cells) in enumerate(zip(table.header, kinds, columns)):
        if kind == NUMBERS and len(cells):
            low, high, _ = limit(name)
            if not _all_within(cells, max(low, -_FINITE_BOUND), min(float(high), _FINITE_BOUND)):
                return None
        elif position > 0 and not name and any(cells):  # only the first, which may be pandas's index, needs no heading
            return None
    return columns


def _parse_by_cell(
    table: Table, kinds: list[str], limit: Limit, part: Part, faults: Faults
) -> tuple[list[int], list[Column]]:
    """Return the numbers of a part's rows that are not blank, and their columns. A faulty cell is read as 0."""
    row_numbers = []
    columns: list[Column] = [[] for _ in kinds]
    limits = [limit(name) for name in table.header]
    padding = [""] * len(kinds)  # for a row that stops short
    for number, cells in part.records():
        if not any(cells) or cells[0].startswith("```"):
            continue
        row = table.row(number, cells)
        row_numbers.append(number)
        for name, kind, (low, high, unit), column, cell in zip(table.header, kinds, limits, columns, cells + padding):
            if kind != NUMBERS:
                column.append(str(cell))
            elif name in faults.of_spare_columns:
                column.append(0.0)
            else:
                value = row.parse(name, cell, low, high, unit) if row.text(name, required=True) else None
                column.append(value or 0.0)
                if value is None:  # the row has just reported it; that report is held back
                    faults.add(number, name, cell, table.problems.pop())
        if len(table.problems) + len(faults.others) > _MOST_PROBLEMS or len(faults.gaps) > _MOST_GAPS:
            raise InputError(*faults.problems(), f"{table.source}: has too many faults to read past row {number}")
    return row_numbers, columns


def _parse_ahead(
    parts: Iterator[Part], parse: Callable[[Part], list[Column] | None]
) -> Iterator[tuple[Part, list[Column] | None]]:
    """Yield each part with what `parse` makes of it, in order, while threads parse the next few."""
    with ThreadPoolExecutor(_PARTS_AHEAD) as pool:
        pending: deque[tuple[Part, Future[list[Column] | None]]] = deque()

        def oldest() -> tuple[Part, list[Column] | None]:
            part, future = pending.popleft()
            return part, future.result()

        for part in parts:
            pending.append((part, pool.submit(parse, part)))
            if len(pending) > _PARTS_AHEAD:
                yield oldest()
        while pending:
            yield oldest()


def parse_columns(table: Table, kinds: list[str], limit: Limit, faults: Faults) -> tuple[np.ndarray, list[Column]]:
    """Return the numbers of the rows that are not blank, and their columns.

    A column of `NUMBERS` is a read-only array, so that a case can keep it without a copy. Any other is a list of text.
    `kinds` is what `kinds_of` gives. A bad number is read as 0, and added to `faults`.
    """
    row_numbers = np.empty(table.most_rows, np.int32)
    block = np.empty((len(kinds), table.most_rows))  # [columns, rows], as one allocation for speed
    columns: list[Column] = [array if kind == NUMBERS else [] for array, kind in zip(block, kinds)]
    filled = 0
    for part, part_columns in _parse_ahead(table.parts(), partial(_parse_by_column, table, kinds, limit)):
        part_rows: list[int] | np.ndarray
        if part_columns is None:
            part_rows, part_columns = _parse_by_cell(table, kinds, limit, part, faults)
        else:
            part_rows = part.first_row + np.arange(len(part_columns[0]))
        span = slice(filled, filled + len(part_rows))
        row_numbers[span] = part_rows
        for position, cells in enumerate(part_columns):
            if len(cells) == table.most_rows and is_frozen(cells):
                columns[position] = cells  # a whole column that cannot change is shared, not copied
            else:
                columns[position][span] = cells  # fills an array, or extends a list, which ends where `span` starts
        filled = span.stop

    block.flags.writeable = False
    for position, kind in enumerate(kinds):
        if kind == NUMBERS:
            columns[position] = columns[position][:filled]
            columns[position].flags.writeable = False
    return row_numbers[:filled], columns
