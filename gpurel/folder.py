"""Reading a case folder, built in or the user's, with every problem listed at once."""

import math
import os
import tomllib
from collections.abc import Callable
from datetime import datetime
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

import gpurel_cases

from .case import Bus, Case, Line
from .components import read_buses, read_generators, read_lines
from .errors import InputError
from .tables import Row, Table, read_table, read_text

FORMAT_VERSION = 1
_FILES = ("generators.csv", "load.csv", "lines.csv", "buses.csv", "storage.csv", "profiles.csv", "case.toml")
T = TypeVar("T")


def builtin_folders() -> dict[str, Path]:
    return {path.parent.name: path.parent for path in sorted(Path(gpurel_cases.__file__).parent.glob("*/case.toml"))}


def load_case(source: str | os.PathLike[str]) -> Case:
    """Read a built-in case by name, or a case folder by path. Raises `InputError`.

    A string that names a built-in case means that case; write "./rts79" for a folder of the same name.
    """
    builtin = builtin_folders()
    folder = builtin[source] if isinstance(source, str) and source in builtin else Path(source)
    try:
        files = sorted(folder.iterdir())
    except OSError as error:
        raise InputError(
            f"{source}: {error.strerror}; give a case folder or a built-in case ({', '.join(builtin)})"
        ) from None
    return _read_folder(folder, files)


def _read_folder(folder: Path, paths: list[Path]) -> Case:
    problems: list[str] = []
    warnings: list[str] = []
    files: dict[str, Path] = {}
    for path in paths:
        name = path.name.lower()
        if name in _FILES and files.setdefault(name, path) != path:
            problems.append(f"{path}: differs from {files[name].name} only in letter case; keep one")
        elif name not in _FILES and name.endswith(".csv"):
            warnings.append(f"{path}: is not a table of the case format, and is not used")

    def read(name: str, reader: Callable[[Table], T], absent: T | None = None) -> T | None:
        try:
            if name in files:
                return reader(read_table(files[name], problems))
            if absent is None:
                problems.append(f"{folder / name}: is missing; `gpurel cases --copy two-area DIR` writes an example")
            return absent
        except InputError as error:
            problems.extend(error.problems)
            return None

    settings = _read_settings(files["case.toml"], problems) if "case.toml" in files else {}
    load = read("load.csv", lambda table: _read_load(table, "step_hours" in settings, warnings))
    areas = load[0] if load else None
    buses = read("buses.csv", lambda table: read_buses(table, areas, warnings), list[Bus]())
    bus_areas = None if buses is None else {bus.name: bus.area for bus in buses}
    generators = read("generators.csv", lambda table: read_generators(table, areas, bus_areas, warnings))
    kind, ends = ("area", areas) if buses == [] else ("bus", bus_areas)
    lines = read("lines.csv", lambda table: read_lines(table, kind, ends, warnings), list[Line]())
    for name in ("storage.csv", "profiles.csv"):
        if read(name, lambda table: len(table.records), 0):
            problems.append(f"{files[name]}: this release cannot model {name[:-4]}; move the file to run without it")
    if problems or load is None or generators is None:
        raise InputError(*problems)
    if not generators:
        warnings.append(f"{files['generators.csv']}: lists no units, so all load is lost")
    return Case(
        settings.get("name", folder.resolve().name),
        *load,
        tuple(generators),
        tuple(lines or ()),
        tuple(buses or ()),
        float(settings.get("step_hours", 1)),
        settings.get("description", ""),
        tuple(warnings),
    )


def _read_settings(path: Path, problems: list[str]) -> dict[str, Any]:
    try:
        settings = tomllib.loads(read_text(path))
    except (tomllib.TOMLDecodeError, InputError) as error:
        problems.append(f"{path}: {error}")
        return {}
    if settings.get("format_version", FORMAT_VERSION) != FORMAT_VERSION:
        problems.append(f"{path}, format_version: this release reads version {FORMAT_VERSION}; upgrade gpurel")
    hours = settings.get("step_hours", 1)
    if type(hours) not in (int, float) or not 0 < hours < math.inf:
        problems.append(f"{path}, step_hours: {hours!r} is not a positive number; give the length of a step in hours")
    for key, value in settings.items():
        if key not in ("format_version", "name", "description", "step_hours"):
            problems.append(f"{path}, {key}: is unknown; the keys are format_version, name, description, step_hours")
        elif key in ("name", "description") and not isinstance(value, str):
            problems.append(f"{path}, {key}: must be text in quotes")
    return settings


def _check_hourly(rows: list[Row], column: str) -> None:
    try:
        first, second = (datetime.fromisoformat(row.text(column)) for row in rows[:2])
        hours = (second - first).total_seconds() / 3600
    except (ValueError, TypeError):
        return  # labels, not times
    if hours != 1:
        rows[1].report(column, f"is {hours:g} h after the row before; set step_hours in case.toml, whose default is 1")


def _read_load(table: Table, step_given: bool, warnings: list[str]) -> tuple[tuple[str, ...], np.ndarray]:
    areas = tuple(name for name in table.header if name.lower() not in ("time", "scenario"))
    if not areas or not table.records:
        raise InputError(f"{table.source}: needs a column for each area and at least one row of MW")
    rows = list(table.rows())
    for column in table.header:
        if column.lower() == "time" and not step_given:
            _check_hourly(rows, column)
        if column.lower() == "scenario" and len({row.text(column) for row in rows}) > 1:
            table.problems.append(f"{table.source}, column {column}: this release models one scenario; keep one")
        if column.lower() in ("hour", "step", "index", "date", "datetime", "timestamp", "period"):
            table.problems.append(f"{table.source}, column {column}: would be read as an area; rename it to time")
    load = np.array([[row.number(area, low=-math.inf, required=True) or 0.0 for area in areas] for row in rows])
    if (load < 0).any():
        step, area = np.argwhere(load < 0)[0]
        where = f"{table.source}, row {rows[step].position}, column {areas[area]}"
        warnings.append(f"{where}: negative load is taken as power that the area can export")
    return areas, load
