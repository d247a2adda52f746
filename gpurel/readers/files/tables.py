"""Tables of text whose cells know their file, row and column, whatever kind of file holds them."""

import math
import re
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cache, cached_property
from itertools import compress
from typing import Any, NamedTuple, Protocol

from gpurel.case.limits import check_limit
from gpurel.errors import InputError
from gpurel.readers.files.columns import holds_numbers, meaning, nearest, renamed, spelled, unit_of
from gpurel.readers.files.numbers import (
    SETTLING_DOUBT,
    UNIT_NAMES,
    Marks,
    is_in_doubt,
    marks_in,
    number_in,
    starts_as_number,
)

Record = tuple[int, list[str]]  # with the row number that a spreadsheet shows
TOP_ROWS = 40  # among which the header is sought
_TOTALS = ("total", "totals", "sum", "grand_total")
_NO_UNIT = ("", "text", "name", "date", "time", "none", "no", "fraction", "yyyy_mm_dd")
_MAY_EXCEED_ONE = ("efficiency", "interest_per_h")  # and are fractions all the same
_DATE = re.compile(r"\d{1,4}[-/.]\w{1,3}[-/.]\d")
_VAGUE_NAMES = ("units", "quantity")


class Notes(NamedTuple):
    """What reading has turned up, and how the user says that text is written."""

    problems: list[str]
    warnings: list[str]
    encoding: str | None = None
    decimal: str | None = None


class Part(NamedTuple):
    """Some consecutive rows."""

    records: Callable[[], Iterable[Record]]
    # Given which columns hold numbers: arrays of those and lists of the others. None unless all is plainly valid.
    columns: Callable[[list[bool]], list[Any] | None] = lambda _: None
    first_row: int = 0


@dataclass
class Table:
    source: str
    header: list[str]  # "" for a column without a name
    header_row: int
    parts: Callable[[], Iterator[Part]]
    most_rows: int  # of components, without the blank ones
    notes: Notes
    sample: list[list[str]]  # the first rows
    units: dict[int, str] = field(default_factory=dict)  # by position
    unit_row: Record | None = None  # below the header, and not in `parts`
    marks: Marks = Marks()
    percent: set[str] = field(default_factory=set)
    headings: dict[str, str] = field(default_factory=dict)  # as the file has them, by known column
    doubted: bool = False  # a number that could be read in two ways has had its warning
    folded: dict[str, dict[str, list[str]]] = field(default_factory=dict)  # for `reference`

    @property
    def problems(self) -> list[str]:
        return self.notes.problems

    @cached_property
    def records(self) -> list[Record]:
        check_limit(self.source, "rows of components", self.most_rows)
        return [record for part in self.parts() for record in part.records() if any(record[1])]

    def settle_marks(self, numeric: list[bool], rows: Iterable[list[str]]) -> None:
        """Only the columns that are read as numbers can prove the decimal mark."""
        cells = (cell for row in rows for cell in compress(row, numeric))
        if len(proven := {self.notes.decimal} if self.notes.decimal else marks_in(cells)) == 1:
            self.marks = Marks(proven.pop(), True)

    def row(self, number: int, cells: list[str]) -> "Row":
        unnamed = (cell for name, cell in zip(self.header[1:], cells[1:]) if not name)
        if any(cells[len(self.header) :]) or any(unnamed):
            self.problems.append(
                f"{self.source}, row {number}: has more cells than the header; check for a stray separator"
            )
        return Row(self, number, dict(zip(self.header, cells)))

    def check_unit(self, column: str, given: str | None, wanted: str | None) -> None:
        if given == "%" and wanted in (None, "%"):
            self.percent.add(column)
        elif not _fits(given, wanted):
            remedy = f"convert it to {wanted}" if wanted not in (None, "%") else "it takes plain numbers"
            self.problems.append(f"{self.source}, column {column}: is given in {given}; {remedy}")


def _fits(unit: str | None, wanted: str | None) -> bool:
    return unit in (None, wanted or "pu", wanted or "%") or (unit, wanted) == ("mva", "mw")


class Sheet(Protocol):
    """A table before its header is found. `expected` tells the names that a header is likely to hold."""

    def __call__(self, expected: Callable[[str], bool], series: bool, notes: Notes) -> Table: ...


@dataclass
class Row:
    table: Table
    position: int
    cells: dict[str, str]

    def report(self, column: str, problem: str) -> None:
        self.table.problems.append(f"{self.table.source}, row {self.position}, column {column}: {problem}")

    def text(self, column: str, required: bool = False) -> str:
        text = self.cells.get(column, "")
        if required and not text:
            self.report(column, "is blank; fill it in")
        return str(text)

    def number(self, column: str, low: float = 0.0, high: float = math.inf, required: bool = False) -> float | None:
        """None for a blank cell, and for a bad one, which is reported."""
        return self.parse(column, self.cells[column], low, high) if self.text(column, required) else None

    def parse(self, column: str, text: str, low: float, high: float, unit: str | None = None) -> float | None:
        table = self.table
        try:
            unit = "%" if high == 1 or column.endswith(_MAY_EXCEED_ONE) else unit or unit_of(column)
            value = number_in(text, table.marks, unit, column in table.percent)
        except ValueError as error:
            self.report(column, str(error))
            return None
        if table.marks.decimal == "," and not table.doubted and is_in_doubt(text, table.marks):
            table.doubted = True
            table.notes.warnings.append(
                f"{table.source}, row {self.position}, column {column}: '{text}' could be a decimal or grouped "
                f"thousands, and is read as {value:g}, as are others like it; {SETTLING_DOUBT}"
            )
        if low <= value <= high:
            return value
        span = f"of {low:g} or more" if high == math.inf else f"from {low:g} to {high:g}"
        remedy = "a fraction from 0 to 1 (0.08 for 8 %)" if high == 1 else f"a number {span}"
        self.report(column, f"{text} is out of range; give {remedy}")
        return None


def is_total(cell: str) -> bool:
    return len(cell) < 16 and spelled(cell) in _TOTALS


def _is_numeric(cells: Sequence[str]) -> bool:
    return all(cell.lstrip("+-")[:1].isdigit() for cell in cells if cell)


def header_score(top: Sequence[Record], expected: Callable[[str], bool]) -> tuple[int, int]:
    """How many expected names the best row holds, and its place. No row of numbers is taken for a title."""
    filled = [index for index, (_, cells) in enumerate(top) if any(cells)]
    width = sum(map(bool, top[filled[-1]][1])) if filled else 0
    best = 0, next(iter(filled), -1)
    for index in filled:
        cells = top[index][1]
        if not any(_DATE.match(cell) and not expected(cell) for cell in cells):  # such a row may name its zone
            best = max(best, (sum(map(expected, set(cells) - {""})), index), key=lambda item: item[0])
        if _is_numeric(cells) and sum(map(bool, cells)) >= width:
            break
    return best


class Head(NamedTuple):
    row: int
    names: list[str]
    units: dict[int, str]
    unit_row: Record | None

    @property
    def last_row(self) -> int:
        """The body comes after it."""
        return self.unit_row[0] if self.unit_row else self.row


def find_head(source: str, top: Sequence[Record], expected: Callable[[str], bool], notes: Notes) -> Head:
    index = header_score(top, expected)[1]
    if index < 0:
        raise InputError(f"{source}: is empty; it needs a header row")
    row, names = top[index][0], ["" if name.startswith("Unnamed: ") else str(name) for name in top[index][1]]
    check_limit(source, "columns", len(names))
    if any(any(cells) and not cells[0].startswith(("sep=", "```")) for _, cells in top[:index]):
        notes.warnings.append(f"{source}: the header is taken to be row {row}, and what is above it to be a title")
    seen: set[str] = set()
    for position, name in enumerate(names):
        if name in seen:
            raise InputError(f"{source}, row {row}, column {position + 1}: give it a name of its own, not '{name}'")
        seen |= {name} - {""}
    below = [spelled(cell) for cell in top[index + 1][1]] if index + 1 < len(top) else []
    units = {position: UNIT_NAMES[word] for position, word in enumerate(below) if word in UNIT_NAMES}
    dashes = "-" in top[index + 1][1] and not all(top[index + 1][1]) if below else False
    if (units or dashes) and all(word in UNIT_NAMES or word in _NO_UNIT for word in below):
        return Head(row, names, units, top[index + 1])
    return Head(row, names, {}, None)


def _misfit(table: Table, position: int, column: str, unit: str | None) -> str | None:
    """Why the cells at `position` cannot be those of `column`."""
    if not _fits(unit, wanted := unit_of(column)):
        return f"is given in {unit}, and not used; give it as {column}" + f", in {wanted}" * bool(wanted)
    cells = [row[position] for _, row in table.records if row[position:] and row[position]]
    if (
        cells
        and holds_numbers(column)
        and not any(starts_as_number(one) or one.lower() == "unlimited" for one in cells)
    ):
        return f"holds text, so it is not taken for {column}, and not used"
    return None


def _name_columns(table: Table, required: tuple[str, ...], known: tuple[str, ...]) -> None:
    given, remarks = table.header, []
    table.header = []
    for position, (name, found) in enumerate(zip(given, renamed(given, known))):
        unit, remark = (found[1] if found else None) or table.units.get(position), None
        if not found:
            remark = name and f"is unknown and not used; the nearest known one is {nearest(name, known)}"
        elif found[0] not in (*required, spelled(name)):  # a guess at an optional column must not refuse the case
            if remark := _misfit(table, position, found[0], unit):
                found = None
            elif spelled(name) in _VAGUE_NAMES:
                remark = f"is taken for {found[0]}; name it so, or rename it if it is something else"
        if found and found[0] in table.header:
            first = given[table.header.index(found[0])]
            raise InputError(f"{table.source}, column {name}: gives {found[0]}, and so does {first}; keep one")
        table.header.append(found[0] if found else name and f"?{name}")
        if found:
            table.headings[found[0]] = name
            table.check_unit(found[0], unit, unit_of(found[0]))
        if remark:
            remarks.append(f"{table.source}, column {name}: {remark}")
    table.notes.warnings.extend(remarks)
    if missing := [column for column in required if column not in table.header]:
        where, header = f"{table.source}, row {table.header_row}", ", ".join(given[:12])[:200]
        raise InputError(
            *(f"{where}, column {name}: is missing from the header ({header}); add it" for name in missing)
        )


def rows_of(
    sheet: Sheet, required: tuple[str, ...], optional: tuple[str, ...], notes: Notes, due: int | None = None
) -> tuple[Table, list[Row]]:
    """A table of components, and its rows that are not blank. One without rows needs no columns.

    A row that is needed to make up the `due` number is not taken for one of units or of totals.
    """
    known = (*required, *optional)
    table = sheet(cache(lambda name: len(name) < 80 and meaning(name, known) is not None), False, notes)
    records = [record for record in table.records if not record[1][0].startswith("```")]
    if table.unit_row and len(records) + 1 == due:
        records, table.units = [table.unit_row, *records], {}
    _name_columns(table, required if records else (), known)
    table.settle_marks([name in known and holds_numbers(name) for name in table.header], (one for _, one in records))
    rows, firsts = [table.row(*record) for record in records], [next(filter(None, cells)) for _, cells in records]
    totals = len(rows) not in (0, due) and is_total(firsts[-1]) and firsts.count(firsts[-1]) == 1
    if totals and not any(map(rows[-1].text, ("area", "bus", "from"))):
        notes.warnings.append(
            f"{table.source}, row {rows.pop().position}: is taken to be a row of totals, and left out"
        )
    return table, rows


def cells_under(sheet: Sheet | None, wanted: Callable[[str], bool], known: Collection[str], notes: Notes) -> set[str]:
    """A first look at the names that a table refers to. Its faults are reported when it is read."""
    try:
        rows = rows_of(sheet, (), tuple(known), notes._replace(problems=[], warnings=[]))[1] if sheet else []
    except InputError:
        return set()
    return {cell for row in rows for column, cell in row.cells.items() if wanted(column)}
