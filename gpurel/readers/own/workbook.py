"""Excel workbooks: a sheet for each table, and the settings in a sheet named case."""

import re
import tomllib
import warnings
import zipfile
from collections.abc import Callable, Iterator
from datetime import date, datetime, time, timedelta
from decimal import Decimal
from functools import partial
from pathlib import Path
from typing import Any

from gpurel.case.limits import check_limit
from gpurel.errors import InputError, as_input_error
from gpurel.readers.files.columns import spelled
from gpurel.readers.files.numbers import Typed
from gpurel.readers.files.tables import TOP_ROWS, Notes, Part, Record, Sheet, Table, find_head
from gpurel.readers.files.text import opened, tidy

_FORMULA = re.compile(rb"<(\w+:)?f[ >]")


def cell_text(value: Any) -> str:
    """Of a cell that has a type."""
    if isinstance(value, str):
        if "\x1b" in value or "\0" in value:
            raise InputError(f"the text {value[:40]!r} holds a control code; remove it")
        return tidy(value)
    if isinstance(value, float):
        return Typed(int(value) if value.is_integer() and abs(value) < 1e15 else repr(float(value)))
    if isinstance(value, datetime):  # a spreadsheet's times are a few microseconds off
        text = (value + timedelta(milliseconds=500)).replace(microsecond=0).isoformat()
        return text.removesuffix("T00:00:00")
    if isinstance(value, timedelta):
        seconds = round(value.total_seconds())
        return f"{seconds // 3600:02}:{seconds // 60 % 60:02}:{seconds % 60:02}"
    return "" if value is None else value.isoformat() if isinstance(value, date | time) else str(value)


def _shown(cell: Any) -> str:
    if type(cell.value) in (int, float) and re.search(
        r'%(?=([^"]*"[^"]*")*[^"]*$)', cell.number_format.replace("\\%", "")
    ):
        return Typed(f"{Decimal(repr(cell.value)).scaleb(2):f}%")
    return cell_text(cell.value)


def _table(source: str, records: list[Record], expected: Callable[[str], bool], series: bool, notes: Notes) -> Table:
    head = find_head(source, records[:TOP_ROWS], expected, notes)
    body = [record for record in records if record[0] > head.last_row and any(record[1])]
    parts, sample = partial(iter, [Part(lambda: body)]), [cells for _, cells in body]
    return Table(source, head.names, head.row, parts, len(body), notes, sample, head.units, head.unit_row)


def _rows(sheet: Any) -> Iterator[tuple[int, Any]]:
    sheet.reset_dimensions()  # some programs state them wrongly
    return enumerate(sheet.iter_rows(), 1)


def read_workbook(path: Path, wanted: Callable[[str], bool]) -> dict[str, list[Record] | None]:
    """By title; None for the sheets that are not wanted."""
    import openpyxl

    with opened(path) as file, as_input_error(path, "an Excel workbook"), warnings.catch_warnings(action="ignore"):
        archive = zipfile.ZipFile(file)
        check_limit(path, "bytes unpacked", sum(member.file_size for member in archive.infolist()))
        formulas = any(_FORMULA.search(archive.read(name)) for name in archive.namelist() if "worksheets/" in name)
        book, found, cells = openpyxl.load_workbook(file, read_only=True, data_only=True), {}, 0
        written = openpyxl.load_workbook(file, read_only=True) if formulas else None
        for sheet in book.worksheets:
            records: list[Record] = []
            found[sheet.title] = records if wanted(sheet.title) else None
            unsaved = set()
            for number, row in _rows(sheet) if wanted(sheet.title) else ():
                check_limit(path, "cells in a workbook", cells := cells + len(row) + 1)
                records.append((number, [_shown(cell) for cell in row]))
                unsaved |= (
                    {(number, at) for at, cell in enumerate(row) if cell.value is None and cell.data_type == "n"}
                    if written
                    else set()
                )
            for number, row in _rows(written[sheet.title]) if written and unsaved else ():
                for cell in (cell for at, cell in enumerate(row) if cell.data_type == "f" and (number, at) in unsaved):
                    raise InputError(
                        f"{path}, sheet {sheet.title}, cell {cell.coordinate}: holds a formula without its value; "
                        "open the workbook in a spreadsheet program, and save it"
                    )
        return found


def sheet_of(source: str, records: list[Record]) -> Sheet:
    margin = min((next(at for at, cell in enumerate(cells) if cell) for _, cells in records if any(cells)), default=0)
    return partial(_table, source, [(number, cells[margin:]) for number, cells in records])


def settings_in(source: str, records: list[Record]) -> dict[str, Any]:
    """Rows of a key and a value. A key such as scenario_weights.dry stands for one in a table of case.toml."""
    given: dict[str, Any] = {}
    for number, cells in records:
        key, text, *more = [*filter(None, cells), "", ""]
        if not key or (spelled(key), spelled(text)) == ("key", "value"):
            continue
        first, _, rest = key.partition(".")
        *path, last = [first] + (rest.rsplit(".", first != "scenario_weights") if rest else [])
        value: Any = str(text)
        try:
            if key not in ("name", "description", "encoding", "decimal", "start"):
                value = float(text[:-1]) / 100 if text.endswith("%") else tomllib.loads(f"v = {text.lower()}")["v"]
            table = given
            for name in path:
                table = table.setdefault(name, {})
            if last in table or any(more):
                raise ValueError
            table[last] = value
        except (ValueError, TypeError, AttributeError, RecursionError):
            raise InputError(
                f"{source}, row {number}: give each key once, and beside it one value as case.toml has it"
            ) from None
    return given
