"""CSV files, separated by commas, semicolons or tabs.

A long file is read a part at a time. Arrow parses each part that is plainly valid; Python's csv module parses the
others, and can say in which row a fault lies.
"""

import csv
import io
import re
from collections.abc import Callable, Iterator
from functools import partial
from itertools import islice
from pathlib import Path
from typing import BinaryIO

from gpurel.case.limits import LIMITS, check_limit
from gpurel.errors import InputError
from gpurel.readers.files.arrow import Column, plain_columns
from gpurel.readers.files.headers import Record, best_header
from gpurel.readers.files.numbers import Marks
from gpurel.readers.files.tables import TOP_ROWS, Head, Notes, Part, Table, find_head
from gpurel.readers.files.text import Utf8, as_utf8, count_of, tidy

_PART_BYTES = 1 << 23
_ARROW_FROM_BYTES = 1 << 18  # a part no longer than this is left to the csv module, which saves importing Arrow
_SAMPLE_BYTES = 1 << 17  # of a series, from which its decimal mark is learned
_DELIMITERS = ",;\t"
_NO_DELIMITER = "\x1f"  # a control character that is not expected in the text, for a table of one column
_BLANK = b" ,;\t\r\n"  # all that a blank row holds
_ESCAPED_FORMULA = re.compile(r"'+[=+\-@]")  # as gpurel writes a name that a spreadsheet would run


def _clean_cell(text: str) -> str:
    """Tidy a cell, and take off the apostrophe that keeps a spreadsheet from running it as a formula."""
    if text[:1] == "'" and _ESCAPED_FORMULA.match(text):
        text = text[1:]
    return tidy(text)


def _records(source: str, data: bytes, rows_before: int, delimiter: str, strict: bool = True) -> Iterator[Record]:
    """Parse `data` with the csv module. Unless `strict`, a fault ends the records without an error.

    `rows_before` is the number of lines of the file that come before `data`.
    """
    reader = csv.reader(io.StringIO(data.decode()), delimiter=delimiter, strict=strict, skipinitialspace=True)
    try:
        for cells in reader:
            yield rows_before + reader.line_num, list(map(_clean_cell, cells))
    except csv.Error as error:
        if strict:
            row = rows_before + reader.line_num
            raise InputError(f"{source}, row {row}: is not valid CSV ({error}); check its quotes") from None


def _read_line(source: str, file: BinaryIO) -> bytes:
    """Read to the end of the line, and refuse one that is longer than the limit."""
    line = file.readline(LIMITS["bytes in a line"] + 1)
    check_limit(source, "bytes in a line", len(line))
    return line


def _arrow_columns(data: bytes, delimiter: str, decimal_mark: str, numeric: list[bool]) -> list[Column] | None:
    """Parse `data` with Arrow, as `Part.columns` does. Returns None if it is short, or if Arrow refuses it."""
    if len(data) <= _ARROW_FROM_BYTES:
        return None
    import pyarrow as pa  # slow to import
    from pyarrow import csv as arrow_csv

    types = {str(index): pa.float64() if is_numeric else pa.string() for index, is_numeric in enumerate(numeric)}
    try:
        table = arrow_csv.read_csv(
            pa.py_buffer(data),
            arrow_csv.ReadOptions(column_names=list(types), block_size=len(data) + 1, use_threads=False),
            arrow_csv.ParseOptions(delimiter=delimiter, ignore_empty_lines=False),
            arrow_csv.ConvertOptions(column_types=types, decimal_point=decimal_mark),
        )
    except pa.ArrowException:
        return None
    columns = plain_columns(table.columns, numeric)
    if columns:
        return columns
    # Labels that need cleaning do not send the numbers down the slow path. A missing number becomes NaN, which
    # fails the caller's check of the range.
    return [
        column.to_numpy() if is_numeric else list(map(_clean_cell, column.to_pylist()))
        for column, is_numeric in zip(table.columns, numeric)
    ]


def _without_blank_last_rows(data: bytes) -> bytes:
    """Cut off the blank rows at the end, which Arrow would refuse."""
    last_line_end = data.find(b"\n", len(data.rstrip(_BLANK)))
    return data if last_line_end < 0 else data[: last_line_end + 1]


def _parts(text: Utf8, head_rows: int, delimiter: str, decimal_mark: str) -> Iterator[Part]:
    """Yield the rows after the first `head_rows`, in parts of whole lines."""
    source = str(text.path)
    rows_before = head_rows
    with text.open() as file:
        for _ in range(head_rows):
            _read_line(source, file)
        while data := file.read(_PART_BYTES):
            data += _read_line(source, file)
            if b'"' in data and count_of(b'"', data) % 2:  # a quoted cell that spans lines must not be cut
                data += file.read()
            filled = _without_blank_last_rows(data)
            yield Part(
                records=partial(_records, source, filled, rows_before, delimiter),
                columns=partial(_arrow_columns, filled, delimiter, decimal_mark),
                first_row=rows_before + 1,
            )
            rows_before += count_of(b"\n", data)


def _count_filled_lines(text: Utf8, head_rows: int) -> int:
    with text.open() as file:
        return sum(1 for line in islice(file, head_rows, None) if line.strip(_BLANK))


def _split_top(source: str, data: bytes, expected: Callable[[str], bool]) -> tuple[str, list[Record]]:
    """Return the delimiter whose header has the most expected names, or else the most columns, and the top rows."""
    top_by_delimiter = {
        delimiter: list(islice(_records(source, data, 0, delimiter, strict=False), TOP_ROWS))
        for delimiter in _DELIMITERS
    }

    def names_and_columns(delimiter: str) -> tuple[int, int]:
        top = top_by_delimiter[delimiter]
        header = best_header(top, expected)
        if header is None:
            return 0, 0
        _, cells = top[header.position]
        return header.expected_names, len(cells)

    delimiter = max(top_by_delimiter, key=names_and_columns)
    return delimiter, top_by_delimiter[delimiter]


def _warn_of_commas(source: str, top: list[Record], head: Head, notes: Notes) -> None:
    """Warn if a table of one column has commas in its rows, and case.toml does not give the decimal mark."""
    with_commas = [cells for row, cells in top if row > head.last_row and any(cells[1:])]
    if with_commas and not notes.decimal:
        notes.warnings.append(
            f"{source}: the header names one column, so '{','.join(with_commas[0])[:60]}' is read as one value; "
            "name every column if there are more, or else set decimal in case.toml"
        )


def csv_sheet(path: Path, expected: Callable[[str], bool], series: bool, notes: Notes) -> Table:
    """Open a CSV file. With `path` bound, this is a `Sheet`."""
    source = str(path)
    limit = "bytes in a table of series" if series else "bytes in a table of components"
    text = as_utf8(path, limit, notes.encoding, notes.warnings)
    with text.open() as file:
        top_data = b"".join(_read_line(source, file) for _ in range(TOP_ROWS))
        sample_data = top_data + file.read(_SAMPLE_BYTES if series else 0) + _read_line(source, file)

    delimiter, top = _split_top(source, top_data, expected)
    head = find_head(source, top, expected, notes)
    if len(head.names) == 1 and delimiter == ",":
        delimiter = _NO_DELIMITER  # one column has no separator, so its commas belong to its numbers
        _warn_of_commas(source, top, head, notes)
    sample_records = _records(source, sample_data, 0, delimiter, strict=False)

    def parts() -> Iterator[Part]:
        # The decimal mark is looked up only now, as the caller may have learned it since.
        return _parts(text, head.last_row, delimiter, table.marks.decimal)

    table: Table = Table(
        source=source,
        header=head.names,
        header_row=head.row,
        parts=parts,
        most_rows=text.lines - head.last_row if series else _count_filled_lines(text, head.last_row),
        notes=notes,
        sample=[cells for row, cells in sample_records if row > head.last_row],
        units=head.units,
        unit_row=head.unit_row,
        marks=Marks(decimal="," if delimiter == ";" else "."),
    )
    return table
