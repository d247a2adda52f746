"""CSV files as tables of text whose cells know their file, row and column."""

import codecs
import csv
import math
import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path

from ..errors import InputError

_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?", re.ASCII)
_LINE = re.compile(r"[^\r\n]*(?:\r\n?|\n)|[^\r\n]+")


@dataclass
class Table:
    source: str
    header: list[str]
    records: list[tuple[int, list[str]]]  # with the row number that a spreadsheet shows
    problems: list[str]
    decimal_comma: bool = False
    delimiter: str = ","

    def rows(self) -> Iterator["Row"]:
        for number, cells in self.records:
            yield Row(self, number, dict(zip(self.header, cells)))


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
        return text

    def number(self, column: str, low: float = 0.0, high: float = math.inf, required: bool = False) -> float | None:
        """None for a blank cell, and for a bad one, which is reported."""
        text = self.text(column, required)
        return self.parse(column, text, low, high) if text else None

    def parse(self, column: str, text: str, low: float, high: float) -> float | None:
        plain = text.strip()
        if self.table.decimal_comma:
            if "." in plain:
                self.report(column, f"'{text}' has a point, but the file has decimal commas; use one or the other")
                return None
            plain = plain.replace(",", ".")
        percent = high == 1 and plain.endswith("%")
        plain = plain[:-1].strip() if percent else plain
        if not _NUMBER.fullmatch(plain) or not math.isfinite(float(plain)):
            self.report(column, f"'{text}' is not a finite number; write one such as 12.5, without units or grouping")
            return None
        value = float(plain) / (100 if percent else 1)
        if low <= value <= high:
            return value
        remedy = "a fraction from 0 to 1 (0.08 for 8 %)" if high == 1 else f"a number of {low:g} or more"
        self.report(column, f"{text} is out of range; give {remedy}")
        return None


def read_text(path: Path) -> str:
    try:
        data = path.read_bytes()
        text = data.decode("utf-16" if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)) else "utf-8-sig")
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from None
    except UnicodeDecodeError as error:
        row = data.count(b"\n", 0, error.start) + 1
        raise InputError(f"{path}, row {row}: the text is not UTF-8; save the file as UTF-8") from None
    if "\0" in text:
        raise InputError(f"{path}: is not UTF-8 text; save the file as UTF-8")
    return text


def _records(source: str, lines: list[str], before: int, delimiter: str) -> Iterator[tuple[int, list[str]]]:
    reader = csv.reader(lines, delimiter=delimiter, strict=True, skipinitialspace=True)
    try:
        for cells in reader:
            yield before + reader.line_num, [cell.strip() for cell in cells]
    except csv.Error as error:
        row = before + reader.line_num
        raise InputError(f"{source}, row {row}: is not valid CSV ({error}); check its quotes") from None


def open_table(path: Path, problems: list[str]) -> tuple[Table, list[str], int]:
    """The table with only its header read, the lines after the header, and how many come before them."""
    text = read_text(path)
    if "\x1b" in text:  # a terminal would obey it when a name is printed
        row = text.count("\n", 0, text.index("\x1b")) + 1
        raise InputError(f"{path}, row {row}: holds a terminal escape code; remove it")
    lines = _LINE.findall(text) if "\r" in text else [line + "\n" for line in text.split("\n")]
    delimiter = max(",;\t", key=next((line for line in lines if line.strip()), "").count)
    header_row, header = next((item for item in _records(str(path), lines, 0, delimiter) if any(item[1])), (0, []))
    if not header:
        raise InputError(f"{path}: is empty; it needs a header row")
    while not header[-1]:
        header.pop()
    for index, name in enumerate(header):
        if not name or name in header[:index]:
            raise InputError(f"{path}, row {header_row}, column {index + 1}: give it a name of its own, not '{name}'")
    while (
        len(lines) > header_row
        and lines[-1].count('"') % 2 == 0
        and not lines[-1].replace('"', "").replace(delimiter, "").strip()
    ):
        lines.pop()
    decimal_comma = delimiter == ";" and re.search(r"\d,\d", text) is not None
    return Table(str(path), header, [], problems, decimal_comma, delimiter), lines[header_row:], header_row


def with_lines(table: Table, lines: list[str], before: int) -> Table:
    """The table with `lines` as its records."""
    width, records = len(table.header), []
    for number, cells in _records(table.source, lines, before, table.delimiter):
        if any(cells[width:]):
            stray = f"check for a stray '{table.delimiter}'"
            table.problems.append(f"{table.source}, row {number}: has more cells than the header; {stray}")
        records.append((number, (cells + [""] * width)[:width]))
    return replace(table, records=records)


def read_table(path: Path, problems: list[str]) -> Table:
    """Faults in single rows go to `problems`; one that spoils the whole file is raised."""
    return with_lines(*open_table(path, problems))
