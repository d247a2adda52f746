"""CSV files. A long one is read a piece at a time, by Arrow wherever it is plainly valid."""

import csv
import io
import re
from collections.abc import Callable, Iterator
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Any, BinaryIO

from gpurel.case.limits import LIMITS, check_limit
from gpurel.errors import InputError
from gpurel.readers.files.arrow import plain_columns
from gpurel.readers.files.numbers import Marks
from gpurel.readers.files.tables import TOP_ROWS, Notes, Part, Record, Table, find_head, header_score
from gpurel.readers.files.text import Utf8, as_utf8, count_of, tidy

_PIECE = 1 << 23
_QUICK_FROM = 1 << 18  # bytes; below this, importing Arrow takes longer than parsing
_SAMPLE = 1 << 17
_BLANK = b" ,;\t\r\n"
_ESCAPED = re.compile(r"'+[=+\-@]")  # as gpurel writes a name that a spreadsheet would run


def _cell(text: str) -> str:
    return tidy(text[1:] if text[:1] == "'" and _ESCAPED.match(text) else text)


def _records(source: str, data: bytes, before: int, delimiter: str, strict: bool = True) -> Iterator[Record]:
    reader = csv.reader(io.StringIO(data.decode()), delimiter=delimiter, strict=strict, skipinitialspace=True)
    try:
        for cells in reader:
            yield before + reader.line_num, list(map(_cell, cells))
    except csv.Error as error:
        if strict:
            row = before + reader.line_num
            raise InputError(f"{source}, row {row}: is not valid CSV ({error}); check its quotes") from None


def _line(source: str, file: BinaryIO) -> bytes:
    line = file.readline(LIMITS["bytes in a line"] + 1)
    check_limit(source, "bytes in a line", len(line))
    return line


def _by_arrow(data: bytes, delimiter: str, mark: str, numeric: list[bool]) -> list[Any] | None:
    import pyarrow as pa
    from pyarrow import csv as arrow

    types = {str(index): pa.float64() if number else pa.string() for index, number in enumerate(numeric)}
    try:
        table = arrow.read_csv(
            pa.py_buffer(data),
            arrow.ReadOptions(column_names=list(types), block_size=len(data) + 1, use_threads=False),
            arrow.ParseOptions(delimiter=delimiter, ignore_empty_lines=False),
            arrow.ConvertOptions(column_types=types, decimal_point=mark),
        )
    except pa.ArrowException:
        return None
    columns = zip(table.columns, numeric)
    return plain_columns(table.columns, numeric) or [
        one.to_numpy() if number else list(map(_cell, one.to_pylist())) for one, number in columns
    ]


def _parts(text: Utf8, skipped: int, delimiter: str, mark: str) -> Iterator[Part]:
    source, before = str(text.path), skipped
    with text.open() as file:
        for _ in range(skipped):
            _line(source, file)
        while data := file.read(_PIECE):
            data += _line(source, file)
            if b'"' in data and count_of(b'"', data) % 2:  # a quoted cell that spans lines must not be cut
                data += file.read()
            filled = data[: data.find(b"\n", len(data.rstrip(_BLANK))) + 1 or None]  # Arrow refuses blank rows
            quick = partial(_by_arrow, filled, delimiter, mark) if len(filled) > _QUICK_FROM else lambda _: None
            yield Part(partial(_records, source, filled, before, delimiter), quick, before + 1)
            before += count_of(b"\n", data)


def _filled_lines(text: Utf8, skipped: int) -> int:
    with text.open() as file:
        return sum(1 for line in islice(file, skipped, None) if line.strip(_BLANK))


def csv_sheet(path: Path, expected: Callable[[str], bool], series: bool, notes: Notes) -> Table:
    limit = f"bytes in a table of {'series' if series else 'components'}"
    source, text = str(path), as_utf8(path, limit, notes.encoding, notes.warnings)
    with text.open() as file:
        first = b"".join(_line(source, file) for _ in range(TOP_ROWS))
        sample = first + file.read(_SAMPLE if series else 0) + _line(source, file)
    tops = {one: list(islice(_records(source, first, 0, one, strict=False), TOP_ROWS)) for one in ",;\t"}

    def fit(delimiter: str) -> tuple[int, int]:
        score, index = header_score(tops[delimiter], expected)
        return score, len(tops[delimiter][index][1]) if index >= 0 else 0

    delimiter = max(tops, key=fit)
    head = find_head(source, tops[delimiter], expected, notes)
    if len(head.names) == 1 and delimiter == ",":
        delimiter = "\x1f"  # one column has no separator, so its commas belong to its numbers
        split = [cells for row, cells in tops[","] if row > head.last_row and any(cells[1:])]
        if split and not notes.decimal:
            notes.warnings.append(
                f"{source}: the header names one column, so '{','.join(split[0])[:60]}' is read as one value; "
                "name every column if there are more, or else set decimal in case.toml"
            )
    body = [cells for row, cells in _records(source, sample, 0, delimiter, strict=False) if row > head.last_row]
    rows = text.lines - head.last_row if series else _filled_lines(text, head.last_row)

    def parts() -> Iterator[Part]:
        return _parts(text, head.last_row, delimiter, table.marks.decimal)

    custom = Marks("," if delimiter == ";" else ".")
    table = Table(source, head.names, head.row, parts, rows, notes, body, head.units, head.unit_row, custom)
    return table
