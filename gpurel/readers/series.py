"""The load and profile tables: long columns of numbers, labelled by time and scenario."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ..errors import InputError
from .settings import Settings
from .tables import Table, open_table, with_lines

_LABELS = ("time", "scenario")
_LOOKS_LIKE_TIME = ("hour", "step", "index", "date", "datetime", "timestamp", "period")
_LINES_AT_ONCE = 4096
_MOST_PROBLEMS = 1000


@dataclass
class Series:
    source: str
    names: tuple[str, ...]
    values: np.ndarray  # [rows, names]
    labels: dict[str, list[str]]  # the time and scenario columns, where present
    first_row: int  # as a spreadsheet numbers it

    def cell(self, row: int, column: str) -> str:
        return f"{self.source}, row {self.first_row + row}, column {column}"


Columns = dict[str, np.ndarray | list]


def _parse_quickly(table: Table, lines: list[str], limits: dict[str, tuple[float, float]]) -> Columns | None:
    """None unless the lines are plainly valid: the careful parser then reads them, or names the fault."""
    if table.decimal_comma:
        return None
    dtype = [(f"f{index}", float if name in limits else object) for index, name in enumerate(table.header)]
    try:
        if not all(line.strip() for line in lines) or any('"' in line for line in lines):
            return None
        records = np.loadtxt(lines, dtype, delimiter=table.delimiter, comments=None, ndmin=1)
    except ValueError:
        return None
    columns: Columns = {}
    for (field, _), name in zip(dtype, table.header):
        cells = records[field]
        if name in limits and not (np.isfinite(cells) & (cells >= limits[name][0]) & (cells <= limits[name][1])).all():
            return None
        columns[name] = cells if name in limits else [cell.strip() for cell in cells]
    return columns


def _parse_carefully(table: Table, limits: dict[str, tuple[float, float]]) -> Columns:
    columns: dict[str, list] = {name: [] for name in table.header}
    for row in table.rows():
        for name, cells in columns.items():
            cells.append(row.number(name, *limits[name], required=True) or 0.0 if name in limits else row.text(name))
    return dict(columns)


def _read_series(path: Path, problems: list[str], limit: Callable[[str], tuple[float, float]]) -> Series:
    table, lines, before = open_table(path, problems)
    limits = {name: limit(name) for name in table.header if name.lower() not in _LABELS}
    labels: dict[str, list[str]] = {name: [] for name in table.header if name not in limits}
    parts = [np.empty((0, len(limits)))]
    step = len(lines) if any(line.count('"') % 2 for line in lines if '"' in line) else _LINES_AT_ONCE
    for start in range(0, len(lines) if limits else 0, step):  # a quoted cell that spans lines must not be cut
        some = lines[start : start + step]
        columns = _parse_quickly(table, some, limits) or _parse_carefully(
            with_lines(table, some, before + start), limits
        )
        parts.append(np.column_stack([columns[name] for name in limits]))
        for name, cells in labels.items():
            cells.extend(columns[name])
        if len(problems) > _MOST_PROBLEMS:
            raise InputError(f"{path}: has too many faults to read past row {before + start + len(some)}")
    by_kind: dict[str, list[str]] = {}
    for name, cells in labels.items():
        first = by_kind.setdefault(name.lower(), cells)
        if name.lower() == "scenario" and first != cells and max(len(set(first)), len(set(cells))) > 1:
            raise InputError(f"{path}, column {name}: differs from the other scenario column; keep one")
        if name.lower() == "time" and first != cells:
            by_kind["time"] = [" ".join(parts) for parts in zip(first, cells)]
    return Series(str(path), tuple(limits), np.concatenate(parts), by_kind, before + 1)


def read_load(path: Path, problems: list[str], warnings: list[str]) -> Series:
    load = _read_series(path, problems, lambda _: (-math.inf, math.inf))
    if not load.values.size:
        raise InputError(f"{path}: needs a column for each area and at least one row of MW")
    for area in load.names:
        if area.lower() in _LOOKS_LIKE_TIME:
            problems.append(f"{path}, column {area}: would be read as an area; rename it to time")
        if area.lower() in ("stage", "block"):
            warnings.append(f"{path}, column {area}: is read as an area; stages and load blocks belong in stages.csv")
    if (load.values < 0).any():
        row, column = np.argwhere(load.values < 0)[0]
        warnings.append(
            f"{load.cell(row, load.names[column])}: negative load is taken as power that the area can export"
        )
    return load


def read_profiles(path: Path, problems: list[str], settings: Settings) -> Series:
    """With wind speeds turned into output."""
    curves, known = settings.power_curves, len(problems)
    profiles = _read_series(path, problems, lambda name: (0, math.inf if name in curves | settings.reservoirs else 1))
    if any("is out of range" in problem for problem in problems[known:]):
        problems.insert(
            known,
            f"{path}: a profile is a fraction of capacity; for wind speeds or volumes, add [power_curves.PROFILE] or "
            "[reservoirs.PROFILE] to case.toml, and name a column of steps time",
        )
    for index, name in enumerate(profiles.names):
        if name in curves:
            profiles.values[:, index] = curves[name].output(profiles.values[:, index])
    return profiles
