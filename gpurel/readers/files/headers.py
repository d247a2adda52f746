"""Which of a table's first rows is its header, and whether a row of units follows it.

Published tables often have a title above the header, so the header is the row with the most expected names.
"""

import re
from collections.abc import Callable, Sequence
from typing import NamedTuple

from gpurel.errors import InputError
from gpurel.readers.files.columns import spelled
from gpurel.readers.files.numbers import UNIT_NAMES

Record = tuple[int, list[str]]  # the row number that a spreadsheet shows, and the row's cells

_DATE = re.compile(r"\d{1,4}[-/.]\w{1,3}[-/.]\d")
# What a row of units says of a column that has none.
_NO_UNIT = ("", "text", "name", "date", "time", "none", "no", "fraction", "yyyy_mm_dd")


class HeaderCandidate(NamedTuple):
    """The row that is most like a header."""

    expected_names: int  # how many of its cells are expected names
    position: int  # among the rows that were searched


def _is_numeric(cells: Sequence[str]) -> bool:
    return all(cell.lstrip("+-")[:1].isdigit() for cell in cells if cell)


def _count_filled(cells: Sequence[str]) -> int:
    return sum(map(bool, cells))


def best_header(top: Sequence[Record], expected: Callable[[str], bool]) -> HeaderCandidate | None:
    """Return the first row with the most `expected` names, or None if every row is blank.

    The search ends at the first row of numbers with as many cells as the last row of `top`, so that such data is not
    taken for a title. If no row has an expected name, the first that is not blank is returned.
    """
    filled_rows = [(position, cells) for position, (_, cells) in enumerate(top) if any(cells)]
    if not filled_rows:
        return None
    first_position, _ = filled_rows[0]
    _, last_cells = filled_rows[-1]
    best = HeaderCandidate(expected_names=0, position=first_position)
    for position, cells in filled_rows:
        # A row with a date is data, though it may hold an expected name: that of its zone.
        if not any(_DATE.match(cell) and not expected(cell) for cell in cells):
            expected_names = sum(map(expected, set(cells) - {""}))
            if expected_names > best.expected_names:
                best = HeaderCandidate(expected_names=expected_names, position=position)
        if _is_numeric(cells) and _count_filled(cells) >= _count_filled(last_cells):
            break
    return best


def has_title(rows_above_header: Sequence[Record]) -> bool:
    """Return whether the rows hold anything other than Excel's `sep=` line or a Markdown fence."""
    return any(any(cells) and not cells[0].startswith(("sep=", "```")) for _, cells in rows_above_header)


def check_distinct(source: str, row: int, names: Sequence[str]) -> None:
    """Refuse a header in which two columns have the same name."""
    seen: set[str] = set()
    for position, name in enumerate(names):
        if name in seen:
            raise InputError(f"{source}, row {row}, column {position + 1}: give it a name of its own, not '{name}'")
        if name:
            seen.add(name)


def units_in(cells: Sequence[str]) -> dict[int, str] | None:
    """Return the units in a row of units, by position, or None if the row is something else.

    A row with both a "-" and a blank cell, and no unit, is a row of units too, and gives an empty dictionary.
    """
    words = [spelled(cell) for cell in cells]
    if not all(word in UNIT_NAMES or word in _NO_UNIT for word in words):
        return None
    units = {position: UNIT_NAMES[word] for position, word in enumerate(words) if word in UNIT_NAMES}
    has_dashes_and_blanks = "-" in cells and not all(cells)
    return units if units or has_dashes_and_blanks else None
