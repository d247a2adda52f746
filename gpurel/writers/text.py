"""CSV and TOML text, escaped so that a name is read back as it was, and is never run as a formula."""

import csv
import io
import json
import re
from collections.abc import Iterable, Mapping, Sequence
from datetime import datetime
from typing import TypeVar

Cell = TypeVar("Cell")
# A name such as '=a matches too, and gets a second apostrophe, because reading takes the first one off.
_FORMULA_START = re.compile(r"'*[=+\-@]|[\t\r]")


def as_text(cell: Cell) -> Cell | str:
    """The cell, behind an apostrophe if a spreadsheet might run it as a formula.

    The CSV reader takes the apostrophe off again where =, +, - or @ follows, but not before a tab or a carriage return.
    """
    return f"'{cell}" if isinstance(cell, str) and _FORMULA_START.match(cell) else cell


def csv_text(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    """A table as CSV, with None as a blank cell."""
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(map(as_text, row) for row in (header, *rows))
    return text.getvalue()


def _toml_value(value: object) -> str:
    """A date, a number or a quoted string. JSON's escapes are TOML's too, but TOML also forbids a bare DEL."""
    if isinstance(value, datetime):
        return value.isoformat()
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")


def toml_text(settings: Mapping[str, object]) -> str:
    """Settings as TOML. Those that are dictionaries must come last, and hold only numbers."""
    lines = []
    for key, value in settings.items():
        if isinstance(value, dict):
            lines += ["", f"[{key}]"]
            lines += [f"{_toml_value(name)} = {_toml_value(number)}" for name, number in value.items()]
        else:
            lines.append(f"{key} = {_toml_value(value)}")
    return "\n".join(lines) + "\n"
