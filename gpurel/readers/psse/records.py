"""The records of PSS/E's text files: fields between commas or blanks, up to a slash."""

import math
import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from gpurel.errors import InputError
from gpurel.readers.files.text import read_text

# Within a name, a quote is doubled.
_TOKEN = re.compile(r"""'(?:[^']|'')*+'|"(?:[^"]|"")*+"|/.*|,|[^\s,'"/]+|['"]""")


class Record(NamedTuple):
    path: Path
    line: int
    fields: list[str]  # "" where one is left to its default
    comment: str  # from the slash on

    def fault(self, words: str) -> InputError:
        return InputError(f"{self.path}, line {self.line}: {words}")

    def text(self, at: int, default: str = "") -> str:
        return (self.fields[at].strip("'\" ") if at < len(self.fields) else "") or default

    def number(self, at: int, name: str, default: float | None = None) -> float:
        if not self.text(at) and default is not None:
            return default
        try:
            value = float(re.sub("[dD]", "e", self.text(at)).replace("_", "?"))
        except ValueError:
            value = math.nan
        if not abs(value) < 1e30:
            raise self.fault(f"{name} (field {at + 1}) is '{self.text(at)[:30]}'; give a number")
        return value

    def bus(self, at: int, name: str = "the bus") -> str:
        """A minus sign marks the metered end."""
        return f"{abs(self.number(at, name)):.15g}"


def record_of(path: Path, line: int, text: str) -> Record:
    fields, waiting = list[str](), True
    for token in _TOKEN.findall(text):
        if token.startswith("/"):
            return Record(path, line, fields, token)
        if token in ("'", '"'):
            raise Record(path, line, [], "").fault("a quote is not closed; close it")
        fields += [token] if token != "," else [""] * waiting
        waiting = token == ","
    return Record(path, line, fields, "")


def lines_of(path: Path, warnings: list[str]) -> Iterator[tuple[int, str]]:
    """Without the lines of headings."""
    numbered = enumerate(read_text(path, warnings).replace("\x1a", "").split("\n"), 1)
    return ((number, text) for number, text in numbered if not text.lstrip().startswith("@!"))
