"""Excel workbooks: a sheet for each table, and the settings in a sheet named case.

Every cell is turned into text, so that the readers of tables treat a sheet as they do a CSV file. A float becomes
`NumericText`, which needs no guess at its decimal mark.
"""

import re
import tomllib
import warnings
import zipfile
from collections.abc import Callable, Iterator, Sequence
from decimal import Decimal
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from gpurel.case.limits import check_limit
from gpurel.errors import InputError, as_input_error
from gpurel.readers.files.cells import cell_text
from gpurel.readers.files.columns import spelled
from gpurel.readers.files.numbers import NumericText
from gpurel.readers.files.tables import TOP_ROWS, Notes, Part, Record, Sheet, Table, find_head
from gpurel.readers.files.text import opened

if TYPE_CHECKING:
    from openpyxl.cell.read_only import ReadOnlyCell
    from openpyxl.worksheet.worksheet import Worksheet

_FORMULA_TAG = re.compile(rb"<(\w+:)?f[ >]")  # in a sheet's XML
_PERCENT_OUTSIDE_QUOTES = re.compile(r'%(?=([^"]*"[^"]*")*[^"]*$)')  # in a cell's number format
_TEXT_SETTINGS = ("name", "description", "encoding", "decimal", "start")


def _text_as_shown(cell: "ReadOnlyCell") -> str:
    """The cell's text, with 0.08 as 8% if its format shows it so."""
    if type(cell.value) in (int, float) and _PERCENT_OUTSIDE_QUOTES.search(cell.number_format.replace("\\%", "")):
        return NumericText(f"{Decimal(repr(cell.value)).scaleb(2):f}%")
    return cell_text(cell.value)


def _numbered_rows(sheet: "Worksheet") -> Iterator[tuple[int, Sequence["ReadOnlyCell"]]]:
    sheet.reset_dimensions()  # some programs state them wrongly
    return enumerate(sheet.iter_rows(), 1)


def _has_formulas(archive: zipfile.ZipFile) -> bool:
    return any(_FORMULA_TAG.search(archive.read(name)) for name in archive.namelist() if "worksheets/" in name)


def _refuse_formulas_at(path: Path, sheet: "Worksheet", valueless: set[tuple[int, int]]) -> None:
    """Raise `InputError` if a cell without a value, given by its row from 1 and its column from 0, holds a formula."""
    for number, row in _numbered_rows(sheet):
        for index, cell in enumerate(row):
            if cell.data_type == "f" and (number, index) in valueless:
                raise InputError(
                    f"{path}, sheet {sheet.title}, cell {cell.coordinate}: holds a formula without its value; "
                    "open the workbook in a spreadsheet program, and save it"
                )


def read_workbook(path: Path, wanted: Callable[[str], bool]) -> dict[str, list[Record] | None]:
    """The rows of each sheet, by its title; None for the sheets whose title is not `wanted`.

    A formula gives the value that was saved with it. One without would read as a blank, so it is refused.
    """
    import openpyxl  # slow to import, and only workbooks need it

    with opened(path) as file, as_input_error(path, "an Excel workbook"), warnings.catch_warnings(action="ignore"):
        archive = zipfile.ZipFile(file)
        check_limit(path, "bytes unpacked", sum(member.file_size for member in archive.infolist()))
        has_formulas = _has_formulas(archive)
        book = openpyxl.load_workbook(file, read_only=True, data_only=True)
        book_of_formulas = openpyxl.load_workbook(file, read_only=True) if has_formulas else None
        sheets: dict[str, list[Record] | None] = {}
        cell_count = 0
        for sheet in book.worksheets:
            if not wanted(sheet.title):
                sheets[sheet.title] = None
                continue
            records: list[Record] = []
            valueless: set[tuple[int, int]] = set()
            for number, row in _numbered_rows(sheet):
                cell_count += len(row) + 1  # an empty row takes memory too
                check_limit(path, "cells in a workbook", cell_count)
                records.append((number, [_text_as_shown(cell) for cell in row]))
                if has_formulas:
                    valueless.update(
                        (number, index)
                        for index, cell in enumerate(row)
                        if cell.value is None and cell.data_type == "n"
                    )
            if book_of_formulas and valueless:
                _refuse_formulas_at(path, book_of_formulas[sheet.title], valueless)
            sheets[sheet.title] = records
        return sheets


def _table(source: str, records: list[Record], expected: Callable[[str], bool], series: bool, notes: Notes) -> Table:
    """The table in a sheet's rows. With its first two arguments bound, this is a `Sheet`."""
    head = find_head(source, records[:TOP_ROWS], expected, notes)
    body = [(number, cells) for number, cells in records if number > head.last_row and any(cells)]
    return Table(
        source=source,
        header=head.names,
        header_row=head.row,
        parts=partial(iter, [Part(lambda: body)]),
        most_rows=len(body),
        notes=notes,
        sample=[cells for _, cells in body],
        units=head.units,
        unit_row=head.unit_row,
    )


def _first_filled(cells: list[str]) -> int:
    return next(index for index, cell in enumerate(cells) if cell)


def sheet_of(source: str, records: list[Record]) -> Sheet:
    """A sheet's rows as a table, without the empty columns to its left."""
    margin = min((_first_filled(cells) for _, cells in records if any(cells)), default=0)
    return partial(_table, source, [(number, cells[margin:]) for number, cells in records])


def settings_in(source: str, records: list[Record]) -> dict[str, Any]:
    """The settings in rows of a key and a value, as case.toml would give them."""
    settings: dict[str, Any] = {}
    for number, cells in records:
        # The two blanks stand in for a missing key and a missing value.
        key, text, *extra = [*filter(None, cells), "", ""]
        if not key or (spelled(key), spelled(text)) == ("key", "value"):
            continue
        try:
            if any(extra):
                raise ValueError("more than one value")
            _put_setting(settings, key, _setting_value(key, text))
        except (ValueError, TypeError, AttributeError, RecursionError):
            raise InputError(
                f"{source}, row {number}: give each key once, and beside it one value as case.toml has it"
            ) from None
    return settings


def _setting_value(key: str, text: str) -> object:
    """The value of a setting: text for `_TEXT_SETTINGS`, a fraction for a percentage, and otherwise read as TOML."""
    if key in _TEXT_SETTINGS:
        return str(text)
    if text.endswith("%"):
        return float(text[:-1]) / 100
    return tomllib.loads(f"v = {text.lower()}")["v"]


def _put_setting(settings: dict[str, Any], key: str, value: object) -> None:
    """Set a key such as scenario_weights.dry or reservoirs.lake.volume in its nested table.

    The name of a scenario or a profile may itself hold dots.
    """
    first, _, rest = key.partition(".")
    if not rest:
        names = [first]
    elif first == "scenario_weights":
        names = [first, rest]
    else:
        names = [first, *rest.rsplit(".", 1)]
    table = settings
    for name in names[:-1]:
        table = table.setdefault(name, {})
    if names[-1] in table:
        raise ValueError("a repeated key")
    table[names[-1]] = value
