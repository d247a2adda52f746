"""Finding a case's tables in a folder, a workbook or a dictionary."""

import os
from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import Any

from gpurel.errors import InputError
from gpurel.readers.files.columns import nearest, spelled
from gpurel.readers.files.delimited import csv_sheet
from gpurel.readers.files.frames import frame_sheet, parquet_sheet
from gpurel.readers.files.tables import Sheet
from gpurel.readers.own.assembly import TABLES, Tables
from gpurel.readers.own.settings import read_toml
from gpurel.readers.own.workbook import read_workbook, settings_in, sheet_of

WORKBOOKS = (".xlsx", ".xlsm")
SUFFIXES = (".csv", ".parquet", ".tsv", *WORKBOOKS)  # where a table is there twice, the first counts


def _only_sheet(path: Path, *arguments: Any) -> Any:
    sheets = {title: rows for title, rows in read_workbook(path, lambda _: True).items() if rows}
    named = [title for title in sheets if spelled(title) == spelled(path.stem)] or list(sheets)
    if len(named) != 1:
        raise InputError(f"{path}: has {len(sheets)} sheets with cells; keep one, or name one {path.stem}")
    return sheet_of(f"{path}, sheet {named[0]}", sheets[named[0]])(*arguments)


def file_sheet(path: Path) -> Sheet:
    suffix = path.suffix.lower()
    return partial(_only_sheet if suffix in WORKBOOKS else parquet_sheet if suffix == ".parquet" else csv_sheet, path)


def in_folder(folder: Path) -> Tables:
    try:
        paths = sorted(folder.iterdir())
    except OSError as error:
        raise InputError(f"{folder}: cannot be read: {error.strerror}") from None
    files: dict[str, Path] = {}
    tables = Tables(
        folder.resolve().name,
        lambda name: str(files.get(name) or folder / f"{name}.{'toml' if name == 'case' else 'csv'}"),
    )
    for suffix in (*SUFFIXES, ".toml"):
        for path in (path for path in paths if path.suffix.lower() == suffix):
            name = path.stem.lower()
            if name not in (("case",) if suffix == ".toml" else TABLES):
                if suffix in (".csv", ".parquet"):
                    tables.warnings.append(f"{path}: is not a table of the case format, and is not used")
            elif (first := files.setdefault(name, path)) != path and first.suffix.lower() == suffix:
                tables.problems.append(f"{path}: differs from {first.name} only in letter case; keep one")
            elif first != path:
                tables.warnings.append(f"{path}: is not used, as there is {first.name}")
    tables.sheets = {name: file_sheet(path) for name, path in files.items() if name != "case"}
    if "case" in files:
        tables.settings = read_toml(files["case"], tables.problems, tables.warnings)
    return tables


def in_workbook(path: Path) -> Tables:
    tables, known = Tables(path.stem, lambda name: f"{path}, sheet {name}"), (*TABLES, "case")
    titles: dict[str, str] = {}
    for title, records in read_workbook(path, lambda title: spelled(title) in known).items():
        name, source = spelled(title), tables.place(title)
        if records is None:
            tables.warnings.append(f"{source}: is not used; the nearest known table is {nearest(title, known)}")
        elif titles.setdefault(name, title) != title:
            tables.problems.append(f"{source}: holds the same table as the sheet {titles[name]}; keep one")
        elif name == "case":
            tables.settings = settings_in(source, records)
        elif name in ("generators", "load") or any(any(cells) for _, cells in records):
            tables.sheets[name] = sheet_of(source, records)
    return tables


def in_mapping(given: Mapping[str, Any]) -> Tables:
    tables = Tables("case", lambda name: f"the {name} table")
    for name, table in given.items():
        if name == "case" and isinstance(table, Mapping):
            tables.settings = dict(table)
        elif name not in TABLES:
            known = f"{', '.join(TABLES)}, and case for a dictionary of settings"
            tables.problems.append(f"{name!r} is no table of a case; the tables are {known}")
        elif isinstance(table, str | os.PathLike):
            tables.sheets[name] = file_sheet(Path(table))
        elif table is not None:
            tables.sheets[name] = partial(frame_sheet, name, table)
    return tables
