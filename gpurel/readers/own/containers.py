"""Finding a case's tables in a folder, a workbook or a dictionary. The tables themselves are read later."""

import os
from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path

from gpurel.case.schema import SCHEMA
from gpurel.errors import InputError
from gpurel.readers.files.columns import nearest, spelled
from gpurel.readers.files.delimited import csv_sheet
from gpurel.readers.files.frames import frame_sheet, parquet_sheet
from gpurel.readers.files.tables import Notes, Sheet, Table
from gpurel.readers.own.assembly import Tables
from gpurel.readers.own.workbook import read_workbook, settings_in, sheet_of
from gpurel.readers.settings import read_toml

WORKBOOKS = (".xlsx", ".xlsm")
SUFFIXES = (".csv", ".parquet", ".tsv", *WORKBOOKS)  # where a table is there twice, the first counts
_SETTINGS = "case"  # the name under which the settings are kept beside the tables
_REQUIRED_TABLES = ("generators", "load")


def _only_sheet(path: Path, expected: Callable[[str], bool], series: bool, notes: Notes) -> Table:
    """The table of a workbook that holds just one: its only sheet with cells, or the one named like the file."""
    sheets = {title: records for title, records in read_workbook(path, lambda _: True).items() if records}
    titles = [title for title in sheets if spelled(title) == spelled(path.stem)] or list(sheets)
    if len(titles) != 1:
        raise InputError(f"{path}: has {len(sheets)} sheets with cells; keep one, or name one {path.stem}")
    (title,) = titles
    return sheet_of(f"{path}, sheet {title}", sheets[title])(expected, series, notes)


def file_sheet(path: Path) -> Sheet:
    """The table in a file of its own. Any suffix but those of workbooks and Parquet is taken for delimited text."""
    suffix = path.suffix.lower()
    if suffix in WORKBOOKS:
        return partial(_only_sheet, path)
    if suffix == ".parquet":
        return partial(parquet_sheet, path)
    return partial(csv_sheet, path)


def _files_by_table(folder: Path, problems: list[str], warnings: list[str]) -> dict[str, Path]:
    """The file of each table that the folder holds, and of the settings."""
    try:
        paths = sorted(folder.iterdir())
    except OSError as error:
        raise InputError(f"{folder}: cannot be read: {error.strerror}") from None
    files: dict[str, Path] = {}
    for suffix in (*SUFFIXES, ".toml"):
        for path in paths:
            if path.suffix.lower() != suffix:
                continue
            name = path.stem.lower()
            is_known = name == _SETTINGS if suffix == ".toml" else name in SCHEMA
            if not is_known:
                if suffix in (".csv", ".parquet"):
                    warnings.append(f"{path}: is not a table of the case format, and is not used")
            elif name not in files:
                files[name] = path
            elif files[name].suffix.lower() == suffix:
                problems.append(f"{path}: differs from {files[name].name} only in letter case; keep one")
            else:
                warnings.append(f"{path}: is not used, as there is {files[name].name}")
    return files


def in_folder(folder: Path) -> Tables:
    """The tables of a folder, a file each, with the settings in case.toml."""
    problems: list[str] = []
    warnings: list[str] = []
    files = _files_by_table(folder, problems, warnings)

    def place(name: str) -> str:
        usual_suffix = ".toml" if name == _SETTINGS else ".csv"
        return str(files.get(name) or folder / f"{name}{usual_suffix}")

    return Tables(
        name=folder.resolve().name,
        place=place,
        sheets={name: file_sheet(path) for name, path in files.items() if name != _SETTINGS},
        settings=read_toml(files[_SETTINGS], problems, warnings) if _SETTINGS in files else {},
        problems=problems,
        warnings=warnings,
    )


def in_workbook(path: Path) -> Tables:
    """The tables of a workbook, a sheet each. An empty sheet of an optional table counts as absent."""
    tables = Tables(name=path.stem, place=lambda name: f"{path}, sheet {name}")
    known = (*SCHEMA, _SETTINGS)
    first_titles: dict[str, str] = {}
    for title, records in read_workbook(path, lambda title: spelled(title) in known).items():
        name = spelled(title)
        source = tables.place(title)
        if records is None:
            tables.warnings.append(f"{source}: is not used; the nearest known table is {nearest(title, known)}")
        elif first_titles.setdefault(name, title) != title:
            tables.problems.append(f"{source}: holds the same table as the sheet {first_titles[name]}; keep one")
        elif name == _SETTINGS:
            tables.settings = settings_in(source, records)
        elif name in _REQUIRED_TABLES or any(any(cells) for _, cells in records):
            tables.sheets[name] = sheet_of(source, records)
    return tables


def in_mapping(given: Mapping[str, object]) -> Tables:
    """The tables of a dictionary: a DataFrame or a file's path each, with the settings as a dictionary under "case"."""
    tables = Tables(name="case", place=lambda name: f"the {name} table")
    for name, table in given.items():
        if name == _SETTINGS and isinstance(table, Mapping):
            tables.settings = dict(table)
        elif name not in SCHEMA:
            known = f"{', '.join(SCHEMA)}, and case for a dictionary of settings"
            tables.problems.append(f"{name!r} is no table of a case; the tables are {known}")
        elif isinstance(table, str | os.PathLike):
            tables.sheets[name] = file_sheet(Path(table))
        elif table is not None:
            tables.sheets[name] = partial(frame_sheet, name, table)
    return tables
