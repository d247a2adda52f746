"""Numbers as people write them: either decimal mark, grouped thousands, a unit or a percent sign."""

import math
import re
import unicodedata
from collections.abc import Iterable
from decimal import Decimal
from typing import NamedTuple

_PLAIN = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d{1,6})?", re.ASCII)
_EITHER_WAY = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}", re.ASCII)
_WITH_UNIT = re.compile(r"(.*[\d.,]) ?(%|[a-zA-Z.]+)", re.ASCII)
_BY_MARK = {
    mark: re.compile(
        rf"[+-]?(\d*|[1-9]\d{{0,2}}(?P<gap>[ '’{other}])\d{{3}}((?P=gap)\d{{3}})*)([{mark}]\d*)?([eE][+-]?\d{{1,6}})?",
        re.ASCII,
    )
    for mark, other in (".,", ",.")
}
_UNITS = {"h": ("h", "hr", "hrs", "hour", "hours"), "pu": ("pu", "p.u."), "%": ("%", "pct", "percent")}
UNIT_NAMES = {name: unit for unit, names in _UNITS.items() for name in names} | {
    name: name for name in ("mw", "mwh", "kw", "kwh", "gw", "gwh", "mva", "min", "days", "weeks", "deg", "ohm")
}
SETTLING_DOUBT = 'write it without grouping, or set decimal = "." or decimal = "," in case.toml'


class Typed(str):
    """The text of a cell that its file holds as a number, so that its point is surely decimal."""


class Marks(NamedTuple):
    """How a table writes numbers."""

    decimal: str = "."
    proven: bool = False  # if not, it is only the custom, and the other mark in 1.234 is in doubt


def starts_as_number(cell: str) -> bool:
    return re.match(r"[-+−.,\s]*\d", cell) is not None


def is_in_doubt(cell: str, table: Marks) -> bool:
    """Whether it has the table's unusual mark, where that could be decimal or could group thousands."""
    if table.proven or table.decimal in cell or isinstance(cell, Typed):
        return False
    return _EITHER_WAY.fullmatch(_split(cell)[0]) is not None


def _marks(text: str) -> list[str]:
    """The decimal marks under which the text is a number."""
    return [mark for mark, pattern in _BY_MARK.items() if pattern.fullmatch(text)]


def _split(cell: str) -> tuple[str, str | None]:
    text = cell.strip() if cell.isascii() else unicodedata.normalize("NFKC", cell).replace("−", "-").strip()
    found = _WITH_UNIT.fullmatch(text)
    return (found[1], UNIT_NAMES[found[2].lower()]) if found and found[2].lower() in UNIT_NAMES else (text, None)


def marks_in(cells: Iterable[str]) -> set[str]:
    """The decimal marks that some cell proves to be in use."""
    texts = {
        _split(cell)[0] for cell in cells if ("," in cell or "." in cell) and len(cell) < 40 and type(cell) is not Typed
    }
    return {marks[0] for text in texts if len(text) > 1 and len(marks := _marks(text)) == 1}


def number_in(cell: str, table: Marks, unit: str | None, percent: bool) -> float:
    """Raises `ValueError` with the problem. `unit` may follow the number."""
    text, written_unit = (cell, None) if cell[-1:].isdigit() and cell.isascii() else _split(cell)
    if written_unit not in (None, unit):
        raise ValueError(f"'{cell}' has the wrong unit; " + (f"convert it to {unit}" if unit else "leave the unit out"))
    mark = table.decimal
    if not ((mark == "." or isinstance(cell, Typed)) and _PLAIN.fullmatch(text)):
        if is_in_doubt(cell, table):
            if mark == ".":
                raise ValueError(f"'{cell}' could be a decimal or grouped thousands; {SETTLING_DOUBT}")
            mark = "."
        marks = _marks(text) if len(text) < 400 else []
        own = mark if mark in marks else marks[0] if marks else None
        text = re.sub(rf"[^\d{own}eE+-]", "", text).replace(",", ".") if own else ""
    if not _PLAIN.fullmatch(text) or not math.isfinite(value := float(text)):
        raise ValueError(f"'{cell[:60]}' is not a finite number; write one such as 12.5")
    return float(Decimal(text).scaleb(-2)) if percent or written_unit == "%" else value
