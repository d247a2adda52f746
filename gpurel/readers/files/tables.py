"""Tables of text whose cells know their file, row and column, whatever kind of file holds them.

Each kind of file provides a `Sheet`, which opens as a `Table`. `rows_of` reads one as a table of components, whose
`Row`s parse their cells and note what is wrong with them, so that one run reports every fault.

In the readers a row is a row of a file, and not a time step. A record is such a row's number and its cells.
"""

import math
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cache, cached_property
from itertools import compress
from typing import NamedTuple, Protocol

from gpurel.case.limits import check_limit
from gpurel.errors import InputError
from gpurel.readers.files.arrow import Column
from gpurel.readers.files.columns import holds_numbers, match_header, match_heading, nearest, spelled, unit_of
from gpurel.readers.files.headers import Record as Record
from gpurel.readers.files.headers import best_header, check_distinct, has_title, units_in
from gpurel.readers.files.numbers import (
    AMBIGUITY_ADVICE,
    Marks,
    is_ambiguous,
    parse_number,
    proven_marks,
    starts_as_number,
)

TOP_ROWS = 40  # among which the header is sought
_TOTAL_NAMES = ("total", "totals", "sum", "grand_total")
_FRACTIONS_ABOVE_ONE = ("efficiency", "interest_per_h")  # endings of columns that may exceed 1 and still take a %
_VAGUE_NAMES = ("units", "quantity")  # taken for `count`, with a warning


class Notes(NamedTuple):
    """The problems and warnings that reading has turned up, and how case.toml says that text is written.

    Readers append to the two lists in place. A problem refuses the case once reading is over; a warning does not.
    """

    problems: list[str]
    warnings: list[str]
    encoding: str | None = None
    decimal: str | None = None


class Part(NamedTuple):
    """Some consecutive rows of a table, which can be read cell by cell and perhaps a column at a time."""

    records: Callable[[], Iterable[Record]]
    # The fast path. Given which columns hold numbers, it returns arrays of those and lists of the others, or None if
    # the part has to be read cell by cell.
    columns: Callable[[list[bool]], list[Column] | None] = lambda _: None
    first_row: int = 0  # as a spreadsheet numbers it; the fast path counts its rows on from this


@dataclass
class Table:
    """An open table: its header, the way to its rows, and what has been learned about how it writes numbers."""

    source: str  # how messages name it
    header: list[str]  # "" for a column without a name
    header_row: int
    parts: Callable[[], Iterator[Part]]  # the rows below the header
    most_rows: int  # an upper bound on their number; in a table of components, blank ones do not count
    notes: Notes
    sample: list[list[str]]  # the cells of the first rows, or of all in a workbook; blank for Parquet's floats
    units: dict[int, str] = field(default_factory=dict)  # the unit that the file gives a column, by its position
    unit_row: Record | None = None  # below the header, and not in `parts`
    marks: Marks = Marks()
    percent: set[str] = field(default_factory=set)  # the columns that are given in percent
    headings: dict[str, str] = field(default_factory=dict)  # as the file has them, by known column
    warned_of_ambiguity: bool = False  # a number such as 1.234 gets one warning for the whole table
    # A cache for references in another letter case: for each kind of thing, its names by their `casefold`.
    folded: dict[str, dict[str, list[str]]] = field(default_factory=dict)

    @property
    def problems(self) -> list[str]:
        return self.notes.problems

    @cached_property
    def records(self) -> list[Record]:
        """All the rows that are not blank."""
        check_limit(self.source, "rows of components", self.most_rows)
        return [(number, cells) for part in self.parts() for number, cells in part.records() if any(cells)]

    def learn_decimal_mark(self, numeric: list[bool], rows: Iterable[list[str]]) -> None:
        """Fix the decimal mark, if case.toml gives it or the `numeric` columns of `rows` prove one mark only."""
        if self.notes.decimal:
            marks = {self.notes.decimal}
        else:
            marks = proven_marks(cell for row in rows for cell in compress(row, numeric))
        if len(marks) == 1:
            self.marks = Marks(decimal=marks.pop(), proven=True)

    def row(self, number: int, cells: list[str]) -> "Row":
        """Return a record as a `Row`, and report any cell without a heading. The first column needs none."""
        unnamed = (cell for name, cell in zip(self.header[1:], cells[1:]) if not name)
        if any(cells[len(self.header) :]) or any(unnamed):
            self.problems.append(
                f"{self.source}, row {number}: has more cells than the header; check for a stray separator"
            )
        return Row(table=self, position=number, cells=dict(zip(self.header, cells)))

    def check_unit(self, column: str, given: str | None, wanted: str | None) -> None:
        """Note a column that is given in percent, and report one that is given in the wrong unit."""
        is_dimensionless = wanted in (None, "%")
        if given == "%" and is_dimensionless:
            self.percent.add(column)
        elif not _unit_fits(given, wanted):
            remedy = "it takes plain numbers" if is_dimensionless else f"convert it to {wanted}"
            self.problems.append(f"{self.source}, column {column}: is given in {given}; {remedy}")


def _unit_fits(given: str | None, wanted: str | None) -> bool:
    """Return whether a column that takes `wanted` may be given in that unit. A rating in MVA is taken as MW."""
    if not wanted:
        return given in (None, "pu", "%")
    return given in (None, wanted) or (given == "mva" and wanted == "mw")


class Sheet(Protocol):
    """A table before its header is found.

    `expected` tells the names that the header is likely to hold. `series` says whether it is a long table of series,
    or a table of components; they have different limits of size.
    """

    def __call__(self, expected: Callable[[str], bool], series: bool, notes: Notes) -> Table: ...


@dataclass
class Row:
    """One row of a table. A bad cell is reported to the table's problems, and does not raise."""

    table: Table
    position: int  # the row number that a spreadsheet shows
    cells: dict[str, str]  # by column

    def report(self, column: str, problem: str) -> None:
        self.table.problems.append(f"{self.table.source}, row {self.position}, column {column}: {problem}")

    def text(self, column: str, required: bool = False) -> str:
        """Return a cell, or "" if the table has no such column."""
        text = self.cells.get(column, "")
        if required and not text:
            self.report(column, "is blank; fill it in")
        return str(text)

    def number(self, column: str, low: float = 0.0, high: float = math.inf, required: bool = False) -> float | None:
        """Return the number in a cell, or None if it is blank or bad."""
        if not self.text(column, required):
            return None
        return self.parse(column, self.cells[column], low, high)

    def parse(self, column: str, text: str, low: float, high: float, unit: str | None = None) -> float | None:
        """Return `text` as a number from `low` to `high`, or report it and return None.

        The number may be followed by `unit`, which by default is the one in the column's name. A fraction (`high` is
        1), an efficiency or an interest may instead be written as a percentage, whatever `unit` is.
        """
        table = self.table
        if high == 1 or column.endswith(_FRACTIONS_ABOVE_ONE):
            unit = "%"
        try:
            value = parse_number(text, table.marks, unit or unit_of(column), percent=column in table.percent)
        except ValueError as error:
            self.report(column, str(error))
            return None
        if table.marks.decimal == "," and not table.warned_of_ambiguity and is_ambiguous(text, table.marks):
            table.warned_of_ambiguity = True
            table.notes.warnings.append(
                f"{table.source}, row {self.position}, column {column}: '{text}' could be a decimal or grouped "
                f"thousands, and is read as {value:g}, as are others like it; {AMBIGUITY_ADVICE}"
            )
        if low <= value <= high:
            return value
        self.report(column, f"{text} is out of range; give {_range_in_words(low, high)}")
        return None


def _range_in_words(low: float, high: float) -> str:
    if high == 1:
        return "a fraction from 0 to 1 (0.08 for 8 %)"
    if high == math.inf:
        return f"a number of {low:g} or more"
    return f"a number from {low:g} to {high:g}"


def is_total(cell: str) -> bool:
    """Return whether the cell is a word that labels a row of totals."""
    return len(cell) < 16 and spelled(cell) in _TOTAL_NAMES


class Head(NamedTuple):
    """A table's header, and the row of units below it if there is one."""

    row: int
    names: list[str]
    units: dict[int, str]  # by position
    unit_row: Record | None

    @property
    def last_row(self) -> int:
        """The number of the row that the body comes after."""
        return self.unit_row[0] if self.unit_row else self.row


def find_head(source: str, top: Sequence[Record], expected: Callable[[str], bool], notes: Notes) -> Head:
    """Find the header among the `top` rows of a table."""
    header = best_header(top, expected)
    if header is None:
        raise InputError(f"{source}: is empty; it needs a header row")
    row, cells = top[header.position]
    names = ["" if cell.startswith("Unnamed: ") else str(cell) for cell in cells]  # as pandas writes a blank heading
    check_limit(source, "columns", len(names))
    if has_title(top[: header.position]):
        notes.warnings.append(f"{source}: the header is taken to be row {row}, and what is above it to be a title")
    check_distinct(source, row, names)
    if header.position + 1 < len(top):
        next_row, next_cells = top[header.position + 1]
        units = units_in(next_cells)
        if units is not None:
            return Head(row=row, names=names, units=units, unit_row=(next_row, next_cells))
    return Head(row=row, names=names, units={}, unit_row=None)


def _reason_to_reject(table: Table, position: int, column: str, unit: str | None) -> str | None:
    """Return why the cells at `position` cannot be those of the known `column`, or None if they can."""
    wanted = unit_of(column)
    if not _unit_fits(unit, wanted):
        reason = f"is given in {unit}, and not used; give it as {column}"
        return f"{reason}, in {wanted}" if wanted else reason
    cells = [row[position] for _, row in table.records if position < len(row) and row[position]]
    has_a_number = any(starts_as_number(cell) or cell.lower() == "unlimited" for cell in cells)
    if cells and holds_numbers(column) and not has_a_number:
        return f"holds text, so it is not taken for {column}, and not used"
    return None


def _name_columns(table: Table, required: tuple[str, ...], known: tuple[str, ...]) -> None:
    """Replace the table's headings, in place, by the known columns that they stand for.

    A heading that is not used is kept with a "?" in front. A required column that is missing raises `InputError`.
    """
    headings = table.header
    table.header = []
    warnings = []
    for position, (heading, match) in enumerate(zip(headings, match_header(headings, known))):
        where = f"{table.source}, column {heading}"
        unused_name = f"?{heading}" if heading else ""
        if match is None:
            if heading:
                warnings.append(f"{where}: is unknown and not used; the nearest known one is {nearest(heading, known)}")
            table.header.append(unused_name)
            continue

        column = match.column
        unit = match.unit or table.units.get(position)
        if column not in required and column != spelled(heading):
            # A wrong guess at an optional column must not refuse the case.
            reason = _reason_to_reject(table, position, column, unit)
            if reason:
                warnings.append(f"{where}: {reason}")
                table.header.append(unused_name)
                continue
            if spelled(heading) in _VAGUE_NAMES:
                warnings.append(f"{where}: is taken for {column}; name it so, or rename it if it is something else")
        if column in table.header:
            raise InputError(f"{where}: gives {column}, and so does {headings[table.header.index(column)]}; keep one")
        table.header.append(column)
        table.headings[column] = heading
        table.check_unit(column, unit, unit_of(column))
    table.notes.warnings.extend(warnings)

    missing = [column for column in required if column not in table.header]
    if missing:
        where = f"{table.source}, row {table.header_row}"
        header = ", ".join(headings[:12])[:200]
        raise InputError(
            *(f"{where}, column {column}: is missing from the header ({header}); add it" for column in missing)
        )


def _ends_in_totals(records: list[Record], last_row: Row) -> bool:
    """Return whether the last row alone is labelled as a total, and has no place in the system."""
    labels = [next(filter(None, cells)) for _, cells in records]
    has_a_place = any(last_row.text(column) for column in ("area", "bus", "from"))
    return is_total(labels[-1]) and labels.count(labels[-1]) == 1 and not has_a_place


def rows_of(
    sheet: Sheet, required: tuple[str, ...], optional: tuple[str, ...], notes: Notes, due: int | None = None
) -> tuple[Table, list[Row]]:
    """Open a table of components, and return it with its rows that are not blank.

    A table without rows needs no columns. `due` is the number of rows that it should have, if that is known: a row
    that is needed to make up that number is not taken for one of units or of totals.
    """
    known = (*required, *optional)

    @cache
    def expected(heading: str) -> bool:
        return len(heading) < 80 and match_heading(heading, known) is not None

    table = sheet(expected, False, notes)
    records = [(number, cells) for number, cells in table.records if not cells[0].startswith("```")]
    if table.unit_row and len(records) + 1 == due:
        records.insert(0, table.unit_row)
        table.units = {}
    _name_columns(table, required if records else (), known)
    numeric = [column in known and holds_numbers(column) for column in table.header]
    table.learn_decimal_mark(numeric, (cells for _, cells in records))
    rows = [table.row(number, cells) for number, cells in records]
    if rows and len(rows) != due and _ends_in_totals(records, rows[-1]):
        totals = rows.pop()
        notes.warnings.append(f"{table.source}, row {totals.position}: is taken to be a row of totals, and left out")
    return table, rows


def referenced_names(
    sheet: Sheet | None, wanted: Callable[[str], bool], known: Collection[str], notes: Notes
) -> set[str]:
    """Return the cells in the `wanted` columns, as a first look at the names that a table refers to.

    `wanted` is given the name of a `known` column, or for any other its heading after a "?". Faults are passed over
    here, since they are reported when the table is read.
    """
    if not sheet:
        return set()
    try:
        _, rows = rows_of(sheet, (), tuple(known), notes._replace(problems=[], warnings=[]))
    except InputError:
        return set()
    return {cell for row in rows for column, cell in row.cells.items() if wanted(column)}
