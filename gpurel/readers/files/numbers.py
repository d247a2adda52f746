"""Numbers as people write them: either decimal mark, grouped thousands, a unit or a percent sign.

Most numbers show which mark is the decimal one. Those like 1,234 do not, and follow the rest of their table.
"""

import math
import re
import unicodedata
from collections.abc import Iterable
from decimal import Decimal
from typing import NamedTuple

_PLAIN = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d{1,6})?", re.ASCII)
_AMBIGUOUS = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}", re.ASCII)  # three decimals, or a group of thousands
_WITH_UNIT = re.compile(r"(?P<number>.*[\d.,]) ?(?P<unit>%|[a-zA-Z.]+)", re.ASCII)
_LONGEST_EVIDENCE = 40  # characters; a longer cell does not count as evidence of the decimal mark
_LONGEST_NUMBER = 400  # characters

# Each spelling of a unit, with the one that gpurel uses.
UNIT_NAMES = {
    **dict.fromkeys(("h", "hr", "hrs", "hour", "hours"), "h"),
    **dict.fromkeys(("pu", "p.u."), "pu"),
    **dict.fromkeys(("%", "pct", "percent"), "%"),
    **{name: name for name in ("mw", "mwh", "kw", "kwh", "gw", "gwh", "mva", "min", "days", "weeks", "deg", "ohm")},
}
AMBIGUITY_ADVICE = 'write it without grouping, or set decimal = "." or decimal = "," in case.toml'


def _number_pattern(decimal_mark: str, other_mark: str) -> re.Pattern[str]:
    """Return the pattern of a number whose thousands may be grouped by a space, an apostrophe or the other mark."""
    grouped = rf"[1-9]\d{{0,2}}(?P<gap>[ '’{other_mark}])\d{{3}}((?P=gap)\d{{3}})*"
    return re.compile(rf"[+-]?(\d*|{grouped})([{decimal_mark}]\d*)?([eE][+-]?\d{{1,6}})?", re.ASCII)


_PATTERN_BY_MARK = {".": _number_pattern(".", ","), ",": _number_pattern(",", ".")}


class NumericText(str):
    """The text of a cell that its file holds as a number, so that its point is surely decimal."""


class Marks(NamedTuple):
    """How a table writes numbers."""

    decimal: str = "."
    proven: bool = False  # by a cell or by case.toml; if not, the mark is only the usual one for this kind of file


def starts_as_number(cell: str) -> bool:
    """Return whether the cell has a digit before any letter, and so was probably meant as a number."""
    return re.match(r"[-+−.,\s]*\d", cell) is not None


def _number_and_unit(cell: str) -> tuple[str, str | None]:
    """Split a cell such as "50 MW" into the text of its number and its unit, if it has a known one."""
    if not cell.isascii():
        cell = unicodedata.normalize("NFKC", cell).replace("−", "-")
    text = cell.strip()
    match = _WITH_UNIT.fullmatch(text)
    if match and match["unit"].lower() in UNIT_NAMES:
        return match["number"], UNIT_NAMES[match["unit"].lower()]
    return text, None


def is_ambiguous(cell: str, marks: Marks) -> bool:
    """Return whether the cell has the mark that is unusual for its table, where that could be decimal or not."""
    if marks.proven or marks.decimal in cell or isinstance(cell, NumericText):
        return False
    text, _ = _number_and_unit(cell)
    return _AMBIGUOUS.fullmatch(text) is not None


def _possible_marks(text: str) -> list[str]:
    """Return the decimal marks under which the text is a number."""
    return [mark for mark, pattern in _PATTERN_BY_MARK.items() if pattern.fullmatch(text)]


def proven_marks(cells: Iterable[str]) -> set[str]:
    """Return the decimal marks that are surely in use, because some cell is a number under that mark alone."""
    texts = {
        _number_and_unit(cell)[0]
        for cell in cells
        if ("," in cell or "." in cell) and len(cell) < _LONGEST_EVIDENCE and type(cell) is not NumericText
    }
    possible = (_possible_marks(text) for text in texts if len(text) > 1)
    return {marks[0] for marks in possible if len(marks) == 1}


def _in_plain_notation(text: str, preferred_mark: str) -> str:
    """Return a number with a decimal point and no grouping, or "" if the text is no number under either mark.

    `preferred_mark` decides only where both marks make a number: "1,5" is 1.5 even if the point is preferred.
    """
    possible = _possible_marks(text) if len(text) < _LONGEST_NUMBER else []
    if not possible:
        return ""
    mark = preferred_mark if preferred_mark in possible else possible[0]
    return re.sub(rf"[^\d{mark}eE+-]", "", text).replace(",", ".")


def parse_number(cell: str, marks: Marks, unit: str | None, percent: bool) -> float:
    """Return the finite number in a cell, or raise `ValueError` with a message for the user.

    `unit` is the only one that may follow the number. A percentage comes back as a fraction; `percent` says that the
    whole column holds them. Where `is_ambiguous` holds, 1,234 is refused, and 1.234 is read with a decimal point.
    """
    text = cell
    written_unit = None
    if not (cell[-1:].isdigit() and cell.isascii()):
        text, written_unit = _number_and_unit(cell)
    if written_unit not in (None, unit):
        advice = f"convert it to {unit}" if unit else "leave the unit out"
        raise ValueError(f"'{cell}' has the wrong unit; {advice}")

    point_is_decimal = marks.decimal == "." or isinstance(cell, NumericText)
    if not (point_is_decimal and _PLAIN.fullmatch(text)):
        if not is_ambiguous(cell, marks):
            text = _in_plain_notation(text, marks.decimal)
        elif marks.decimal == ".":
            raise ValueError(f"'{cell}' could be a decimal or grouped thousands; {AMBIGUITY_ADVICE}")
        else:
            text = _in_plain_notation(text, ".")  # the caller warns of this guess

    value = float(text) if _PLAIN.fullmatch(text) else math.nan
    if not math.isfinite(value):
        raise ValueError(f"'{cell[:60]}' is not a finite number; write one such as 12.5")
    if percent or written_unit == "%":
        return float(Decimal(text).scaleb(-2))  # in decimal, so that 7.3 % is the same float as 0.073
    return value
