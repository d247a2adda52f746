"""A sweep's study file: a TOML file with the case, the common options and any grids."""

from collections.abc import Iterable
from pathlib import Path
from typing import Any, NamedTuple

from gpurel.errors import InputError, check_names
from gpurel.options import DECLARED
from gpurel.readers.settings import read_toml
from gpurel.readers.sources import ADDITIONS, builtin_folders

FORMAT_VERSION = 1


class StudyFile(NamedTuple):
    """What a study file holds. The options' names are checked, and their values are not yet."""

    case: str | Path  # a built-in name, or a path
    additions: dict[str, Any]  # keywords of `load_case`
    options: dict[str, Any]  # common to all the grids, by keyword
    grids: list[dict[str, Any]]  # each one's own options


def _as_keywords(table: object, known: Iterable[str], place: str) -> dict[str, Any]:
    """Return a table by keyword. Its keys may have hyphens or capitals. `place` is where it is, for a message."""
    if not isinstance(table, dict):
        raise InputError(f"{place}: is not a table; write each grid under a line [[grid]]")
    keywords = [key.lower().replace("-", "_") for key in table]
    if len(set(keywords)) < len(keywords):
        raise InputError(f"{place}: gives '{max(keywords, key=keywords.count)}' twice; keep one")
    check_names(keywords, known, place)
    return dict(zip(keywords, table.values()))


def _located(path: Path, key: str, value: object) -> str | Path:
    """A built-in name, or a path that starts from the study file's own folder."""
    if not isinstance(value, str):
        raise InputError(f'{path}, {key}: needs a built-in name or a path, as in {key} = "rts79"')
    return value if value in builtin_folders() else path.parent / value


def read_study_file(path: Path) -> StudyFile:
    """Read a study file, without loading its case. Raises `InputError`."""
    problems: list[str] = []
    given = read_toml(path, problems, [])
    if problems:
        raise InputError(*problems)
    if given.pop("format_version", FORMAT_VERSION) != FORMAT_VERSION:
        raise InputError(f"{path}, format_version: this release reads version {FORMAT_VERSION}; upgrade gpurel")
    options = _as_keywords(given, {"case", "grid", *ADDITIONS, *DECLARED}, f"{path}, top level")
    case = _located(path, "case", options.pop("case", None))
    additions = {}
    for keyword, (kind, _) in ADDITIONS.items():
        if keyword in options:
            value = options.pop(keyword)
            additions[keyword] = _located(path, keyword, value) if kind is str else value
    tables = options.pop("grid", [])
    if not isinstance(tables, list):  # it was written [grid]
        tables = [tables]
    grids = [_as_keywords(table, DECLARED, f"{path}, grid {number}") for number, table in enumerate(tables, 1)]
    return StudyFile(case=case, additions=additions, options=options, grids=grids)
