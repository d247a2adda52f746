"""The records of PSS/E's text files.

A record is a line of fields between commas or blanks, up to any slash. In a .dyr file it may run over several lines,
which `dyr` joins.
"""

import math
import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from gpurel.errors import InputError
from gpurel.readers.files.text import read_text

_TOKEN = re.compile(
    r"""
      '(?:[^']|'')*+' | "(?:[^"]|"")*+"  # a name, within which a quote is doubled
    | /.*                                # a comment
    | ,
    | [^\s,'"/]+                         # a number, or a name without quotes
    | ['"]                               # a quote that is not closed
    """,
    re.VERBOSE,
)
_MAX_MAGNITUDE = 1e30  # a number of this size or more does not count as finite
_DOS_END_OF_FILE = "\x1a"
_HEADING_MARK = "@!"  # starts a line that lists the names of the fields below it


class PsseRecord(NamedTuple):
    """The fields of a record, with where it stands in its file. The methods count positions from 0."""

    path: Path
    line: int
    fields: list[str]  # "" where one is left to its default
    comment: str  # from the slash on

    def fault(self, problem: str) -> InputError:
        """Return an error that names the record's file and line."""
        return InputError(f"{self.path}, line {self.line}: {problem}")

    def text(self, position: int, default: str = "") -> str:
        """Return a field without its quotes and padding, or `default` if it is blank or missing."""
        if position >= len(self.fields):
            return default
        return self.fields[position].strip("'\" ") or default

    def number(self, position: int, name: str, default: float | None = None) -> float:
        """Return a field as a number. It may be blank only if it has a `default`. An error calls it `name`."""
        text = self.text(position)
        if not text and default is not None:
            return default
        try:
            # An exponent may be written with a D, as in Fortran. Python alone would read 1_0 as a number.
            value = float(re.sub("[dD]", "e", text).replace("_", "?"))
        except ValueError:
            value = math.nan
        if not abs(value) < _MAX_MAGNITUDE:
            raise self.fault(f"{name} (field {position + 1}) is '{text[:30]}'; give a number")
        return value

    def bus(self, position: int, name: str = "the bus") -> str:
        """Return the name of a bus: its number, without the minus sign that marks a branch's metered end."""
        return f"{abs(self.number(position, name)):.15g}"


class NamedRecord:
    """A record whose fields are read by name. `positions` has the position of each, from 0."""

    def __init__(self, record: PsseRecord, positions: dict[str, int]) -> None:
        self.record = record
        self.positions = positions

    def has(self, field: str) -> bool:
        """Whether this version of the format has the field, be it filled in or not."""
        return field in self.positions

    def fault(self, problem: str) -> InputError:
        return self.record.fault(problem)

    def text(self, field: str, default: str = "") -> str:
        return self.record.text(self.positions[field], default)

    def number(self, field: str, default: float | None = None, label: str | None = None) -> float:
        """Return a field as a number. An error calls it `label`, if that is given."""
        return self.record.number(self.positions[field], label or field, default)

    def complex_number(self, real_field: str, imaginary_field: str) -> complex:
        """Return two fields, each 0 by default, as one complex number."""
        return complex(self.number(real_field, 0), self.number(imaginary_field, 0))

    def bus(self, field: str) -> str:
        return self.record.bus(self.positions[field])


def parse_record(path: Path, line: int, text: str) -> PsseRecord:
    """Split the `text` of a line into fields. A comma with no field before it leaves that field blank."""
    fields: list[str] = []
    comment = ""
    expects_field = True
    for token in _TOKEN.findall(text):
        if token.startswith("/"):
            comment = token
            break
        if token in ("'", '"'):
            raise InputError(f"{path}, line {line}: a quote is not closed; close it")
        if token != ",":
            fields.append(token)
        elif expects_field:
            fields.append("")
        expects_field = token == ","
    return PsseRecord(path=path, line=line, fields=fields, comment=comment)


def lines_of(path: Path, warnings: list[str]) -> Iterator[tuple[int, str]]:
    """Return the number and the text of each line of a file, without the lines of headings."""
    lines = read_text(path, warnings).replace(_DOS_END_OF_FILE, "").split("\n")
    return ((number, text) for number, text in enumerate(lines, 1) if not text.lstrip().startswith(_HEADING_MARK))
