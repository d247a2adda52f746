"""CSV and TOML text in which a name stays a name."""

import csv
import io
import json
import re
from collections.abc import Iterable, Sequence
from datetime import datetime
from typing import Any

_RUNNABLE = re.compile(r"'*[=+\-@]|[\t\r]")


def as_text(cell: Any) -> Any:
    """A spreadsheet would run a name that starts like a formula. The readers take the apostrophe off again."""
    return f"'{cell}" if isinstance(cell, str) and _RUNNABLE.match(cell) else cell


def csv_text(header: Sequence[str], rows: Iterable[Sequence[Any]]) -> str:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(map(as_text, row) for row in (header, *rows))
    return text.getvalue()


def toml_text(settings: dict[str, Any]) -> str:
    """Tables must come last, and hold only numbers."""

    def written(value: Any) -> str:
        if isinstance(value, datetime):
            return value.isoformat()
        return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")

    lines = []
    for key, value in settings.items():
        if isinstance(value, dict):
            lines += ["", f"[{key}]", *(f"{written(name)} = {written(number)}" for name, number in value.items())]
        else:
            lines.append(f"{key} = {written(value)}")
    return "\n".join(lines) + "\n"
