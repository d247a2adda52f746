"""A power flow file, with the outage data and the load shape that it lacks."""

from collections.abc import Callable
from dataclasses import replace
from numbers import Real
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

import numpy as np

from ..case import Case
from ..components import Bus, Device, Generator, Line
from ..errors import InputError, listed
from .assembly import Reading, Tables, completed, read_series
from .components import OUTAGE, Places, named_rows, outage_of, reference
from .containers import file_sheet
from .limits import check_limit
from .series import Series, read_load
from .tables import Notes, Sheet

Component = TypeVar("Component", Generator, Line)


class Additions(NamedTuple):
    side_tables: Tables | None
    load_shape: Case | Path | None
    unit_outage_rate: float | None
    unit_mttr: float | None
    line_outage_rate: float | None
    line_mttr: float | None


class PowerFlowCase(NamedTuple):
    """What is in service."""

    buses: list[Bus]
    generators: list[Generator]
    lines: list[Line]
    idle: set[str]  # the units and lines that are not
    isolated: int  # buses
    devices: list[Device]
    frequency_hz: float | None


def _assumed(kind: str, components: list[Component], rate: Any, mttr: Any) -> list[Component]:
    for flag, value, high in ((f"--{kind}-outage-rate", rate, 1), (f"--{kind}-mttr", mttr, 1e12)):
        if value is not None and not (isinstance(value, Real) and 0 <= float(value) <= high):
            raise InputError(f"{flag}: {value!r} is not a number from 0 to {high:g}")
    if rate is None and mttr is not None:
        raise InputError(f"--{kind}-mttr goes with --{kind}-outage-rate; add that, or drop it")
    return (
        components
        if rate is None
        else [replace(one, forced_outage_rate=float(rate), mttr_h=mttr) for one in components]
    )


def _with_side_table(
    sheet: Sheet, components: list[Component], idle: set[str], profiles: tuple[str, ...] | None, notes: Notes
) -> list[Component]:
    by_name = {one.name: one for one in components}
    units: bool = any(isinstance(one, Generator) for one in components)
    for name, row in named_rows(sheet, (), (*OUTAGE, *["profile"] * units), notes):
        if name.isdigit():
            name = f"{'G' if units else 'L'}{name}"
        if name in by_name:
            changes: dict[str, Any] = {}
            if any(map(row.text, OUTAGE)):
                changes["forced_outage_rate"], changes["mttr_h"] = outage_of(row, required=True)
            if row.text("profile"):
                changes["profile"] = reference(row, "profile", "profile", profiles)
            by_name[name] = replace(by_name[name], **changes)
        elif name not in idle:
            row.report(
                "name", f"the case has no '{name}'; its {'units' if units else 'lines'} are {listed(list(by_name))}"
            )
    return list(by_name.values())


def _shape(shape: Case | Path, reading: Reading) -> Series:
    """The load that gives the shape. A case brings its own calendar to the settings."""
    if isinstance(shape, Path):
        load = read_load(file_sheet(shape), (), reading.notes)
        if len(load.values) > 1:
            reading.notes.warnings.append(
                f"{shape}: the load shape is the sum of the columns {listed(list(load.values))}; "
                "remove any that is not load"
            )
        return load
    calendar = {"step_hours": shape.step_hours, "start": shape.start, "scenario_weights": dict(shape.scenarios) or None}
    reading.settings = replace(reading.settings, **calendar)  # type: ignore[arg-type]
    labels = {"scenario": [name for name in shape.scenarios for _ in range(shape.steps)]} if shape.scenarios else {}
    labels |= {} if shape.times is None else {"time": np.datetime_as_string(shape.times).tolist()}
    return Series("--load-shape", {"load": shape.load_mw.sum(1)}, labels, np.arange(len(shape.load_mw)) + 2)


def _scaled(shape: Case, peaks: dict[str, float], problems: list[str]) -> Case:
    total = shape.load_mw.sum(1, keepdims=True)
    if total.max() <= 0:
        raise InputError(*problems, "--load-shape: has no load above 0; give one that does")
    return replace(shape, areas=tuple(peaks), load_mw=total / total.max() * list(peaks.values()))


def with_additions(path: Path, read: Callable[[list[str]], PowerFlowCase], added: Additions) -> Case:
    """`read` takes the list of warnings."""
    tables = added.side_tables or Tables("", lambda name: f"{path}, {name}")
    tables.name, reading = path.stem, Reading(tables)
    buses, generators, lines, idle, isolated, devices, hz = read(tables.warnings)
    if idle or isolated:
        tables.warnings.append(
            f"{path}: {isolated} buses and {len(idle)} units and lines are out of service, and left out"
        )
    if devices and "dynamics" in tables.sheets:
        raise InputError(f"{path}: --dynamics and the side table of dynamics both give models; keep one")
    reading.settings.frequency_hz = hz or reading.settings.frequency_hz
    peaks: dict[str, float] = {}
    for bus in buses:
        peaks[bus.area] = peaks.get(bus.area, 0.0) + bus.load_mw
    check_limit(path, "areas", len(peaks))
    if "buses" in tables.sheets or ("load" in tables.sheets and added.load_shape is not None):
        raise InputError(f"{path}: side tables cannot hold buses, nor a load beside --load-shape; remove one of them")
    if added.load_shape is not None:
        case, profiles = read_series(reading, set(peaks), _shape(added.load_shape, reading))
        case = case and _scaled(case, peaks, tables.problems)
    elif "load" in tables.sheets or "profiles" in tables.sheets:
        case, profiles = read_series(reading, set(peaks))
        if case and set(case.areas) != set(peaks):
            tables.problems.append(f"{tables.place('load')}: needs the MW of just the case's areas, {', '.join(peaks)}")
    else:
        case, profiles = Case(path.stem, tuple(peaks), np.array([list(peaks.values())]), ()), ()
        tables.warnings.append(f"{path}: has no load shape, so the horizon is one hour at its load; see --load-shape")
    generators = _assumed("unit", generators, added.unit_outage_rate, added.unit_mttr)
    lines = _assumed("line", lines, added.line_outage_rate, added.line_mttr)
    generators = reading.read("generators", _with_side_table, generators, idle, profiles, absent=generators) or []
    lines = reading.read("lines", _with_side_table, lines, idle, profiles, absent=lines) or []
    if lines and added.line_outage_rate is None and "lines" not in tables.sheets:
        tables.warnings.append(f"{path}: has no outage data for lines, so they never fail; see --line-outage-rate")
    whole = case and replace(
        case, generators=tuple(generators), lines=tuple(lines), buses=tuple(buses), devices=tuple(devices)
    )
    return completed(reading, whole, Places(tuple(peaks), {bus.name: bus.area for bus in buses}), profiles)
