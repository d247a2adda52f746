"""A network from another tool, with the outage data and the load shape that it lacks."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from numbers import Real
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

import numpy as np

from gpurel.case.case import Case
from gpurel.case.components import Bus, Device, Generator, Line, Store
from gpurel.case.limits import check_limit
from gpurel.errors import InputError, listed
from gpurel.readers.files.tables import Notes, Row, Sheet, rows_of
from gpurel.readers.own.assembly import Reading, Tables, completed, read_series
from gpurel.readers.own.components import OUTAGE_COLUMNS, Places, outage_of, question_a_lines_rate, reference
from gpurel.readers.own.containers import file_sheet
from gpurel.readers.own.loads import read_load
from gpurel.readers.time_series.series import Series

Component = TypeVar("Component", Generator, Line)
LEAST_REACTANCE = 1e-4  # pu, for a branch that has none
UNLIMITED_UNIT_MW = 1e6  # for a unit without a limit


class Remarks:
    """What a reader has left out or changed, as one warning for each kind of thing."""

    def __init__(self, source: object) -> None:
        self._source = source
        self._names: dict[str, dict[str, None]] = {}

    def add(self, words: str, *names: str) -> None:
        """`words` has {} where the names go."""
        for name in names:
            self._names.setdefault(words, {})[name] = None

    def warnings(self) -> list[str]:
        return [f"{self._source}: {words.replace('{}', listed(list(names)))}" for words, names in self._names.items()]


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
    stores: Sequence[Store] = ()
    devices: Sequence[Device] = ()
    frequency_hz: float | None = None
    series: Case | None = None  # its areas, load, times and profiles, if it has its own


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


def _changes(row: Row, profiles: tuple[str, ...] | None) -> dict[str, Any]:
    changes: dict[str, Any] = {}
    if any(map(row.text, OUTAGE_COLUMNS)):
        changes["forced_outage_rate"], changes["mttr_h"] = outage_of(row, required=True)
    if row.text("profile"):
        changes["profile"] = reference(row, "profile", "profile", profiles)
    return changes


def _with_side_table(
    sheet: Sheet, kind: str, components: list[Any], idle: set[str], profiles: tuple[str, ...] | None, notes: Notes
) -> list[Any]:
    """`kind` is "units", which takes in the stores, or "lines". A row of a name goes before that of a class."""
    names = dict.fromkeys(one.name for one in components)
    classes = {one.resource_class.casefold(): one.resource_class for one in components if one.resource_class}
    by_name: dict[str, dict[str, Any]] = {}
    by_class: dict[str, dict[str, Any]] = {}
    optional = ("name", "class", *OUTAGE_COLUMNS, *["profile"] * (kind == "units"))
    for row in rows_of(sheet, (), optional, notes)[1]:
        name, of_class = row.text("name"), row.text("class")
        if name.isdigit() and name not in names and name not in idle:
            name = f"{'G' if kind == 'units' else 'L'}{name}"
        if kind == "lines":
            question_a_lines_rate(row)
        changes = _changes(row, profiles)
        if not (name or of_class):
            row.report("name", "is blank; give a name, or a class")
        elif name and name not in names and name not in idle:
            row.report("name", f"the case has no '{name}'; its {kind} are {listed(list(names))}")
        elif not name and of_class.casefold() not in classes:
            known = f"its classes are {listed(list(classes.values()))}" if classes else "give the name, as none has one"
            where = f"{row.table.source}, row {row.position}"
            notes.warnings.append(f"{where}: is not used, as the case has no {kind} of the class '{of_class}'; {known}")
        elif (by_name if name else by_class).setdefault(name or of_class.casefold(), changes) is not changes:
            row.report("name" if name else "class", f"'{name or of_class}' is in an earlier row too; keep one")
        elif name and of_class:
            changes["resource_class"] = of_class

    def changed(one: Any) -> Any:
        own = by_name.get(one.name, {})
        changes = by_class.get((own.get("resource_class") or one.resource_class or "").casefold(), {}) | own
        if "profile" in changes and (isinstance(one, Store) or one.profile):
            notes.problems.append(f"side tables: '{one.name}' is a store or has a profile already; clear its profile")
            return one
        return replace(one, **changes)

    return list(map(changed, components))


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


def _series_of(
    source: Path, network: PowerFlowCase, added: Additions, reading: Reading
) -> tuple[Case | None, tuple[str, ...] | None]:
    """As `read_series`: the network's own, or its buses' loads under a shape, or the side tables', or one hour."""
    tables = reading.tables
    peaks: dict[str, float] = {}
    for bus in network.buses:
        peaks[bus.area] = peaks.get(bus.area, 0.0) + bus.load_mw
    check_limit(source, "areas", len(peaks))
    if "buses" in tables.sheets or ("load" in tables.sheets and added.load_shape is not None):
        raise InputError(f"{source}: side tables cannot hold buses, nor a load beside --load-shape; remove one of them")
    if network.series:
        if added.load_shape is not None or {"load", "profiles"} & tables.sheets.keys():
            raise InputError(
                f"{source}: has its own load and profiles; drop --load-shape and those side tables, or write the case "
                "as tables to edit with `gpurel convert`"
            )
        return replace(network.series, name=reading.settings.name or network.series.name), tuple(
            network.series.profiles
        )
    if added.load_shape is not None:
        case, profiles = read_series(reading, set(peaks), _shape(added.load_shape, reading))
        return case and _scaled(case, peaks, tables.problems), profiles
    if "load" in tables.sheets or "profiles" in tables.sheets:
        case, profiles = read_series(reading, set(peaks))
        if case and set(case.areas) != set(peaks):
            tables.problems.append(f"{tables.place('load')}: needs the MW of just the case's areas, {', '.join(peaks)}")
        return case, profiles
    tables.warnings.append(f"{source}: has no load shape, so the horizon is one hour at its load; see --load-shape")
    return Case(source.stem, tuple(peaks), np.array([list(peaks.values())]), ()), ()


def with_additions(path: Path, read: Callable[[list[str]], PowerFlowCase], added: Additions) -> Case:
    """`read` takes the list of warnings. `path` only names the source."""
    tables = added.side_tables or Tables("", lambda name: f"{path}, {name}")
    tables.name, reading = path.stem, Reading(tables)
    network = read(tables.warnings)
    if network.idle or network.isolated:
        counts = {"buses": network.isolated, "units and lines": len(network.idle)}
        idle = " and ".join(f"{count} {kind}" for kind, count in counts.items() if count)
        tables.warnings.append(f"{path}: {idle} are out of service, and left out")
    if network.devices and "dynamics" in tables.sheets:
        raise InputError(f"{path}: --dynamics and the side table of dynamics both give models; keep one")
    reading.settings.frequency_hz = network.frequency_hz or reading.settings.frequency_hz
    case, profiles = _series_of(path, network, added, reading)

    units: list[Any] = [*_assumed("unit", network.generators, added.unit_outage_rate, added.unit_mttr), *network.stores]
    lines = _assumed("line", network.lines, added.line_outage_rate, added.line_mttr)
    units = reading.read("generators", _with_side_table, "units", units, network.idle, profiles, absent=units) or []
    lines = reading.read("lines", _with_side_table, "lines", lines, network.idle, profiles, absent=lines) or []
    if lines and added.line_outage_rate is None and "lines" not in tables.sheets:
        tables.warnings.append(f"{path}: has no outage data for lines, so they never fail; see --line-outage-rate")
    whole = case and replace(
        case,
        generators=tuple(one for one in units if isinstance(one, Generator)),
        stores=tuple(one for one in units if isinstance(one, Store)),
        lines=tuple(lines),
        buses=tuple(network.buses),
        devices=tuple(network.devices),
    )
    areas = tuple(dict.fromkeys(bus.area for bus in network.buses))
    return completed(reading, whole, Places(areas, {bus.name: bus.area for bus in network.buses}), profiles)
