"""Completing a network from another tool with the outage data and the load shape that it lacks.

The readers of MATPOWER, PSS/E and PyPSA each return a `PowerFlowCase`. `with_additions` makes a `Case` of it, with
what the user gives beside the file: side tables (further tables in gpurel's own format), a load shape (a series of
load that scales the buses' loads), and outage rates for all generators or all lines.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from numbers import Real
from pathlib import Path
from typing import NamedTuple, TypeVar

import numpy as np

from gpurel.case.case import Case
from gpurel.case.components import Bus, Device, Generator, Line, Store
from gpurel.case.limits import check_limit
from gpurel.errors import InputError, listed
from gpurel.readers.own.assembly import Reading, Tables, completed, read_series
from gpurel.readers.own.components import Places
from gpurel.readers.own.containers import file_sheet
from gpurel.readers.own.loads import read_load
from gpurel.readers.side_tables import apply_side_table
from gpurel.readers.time_series.series import Series

Component = TypeVar("Component", Generator, Line)

BASE_MVA = 100  # the base of the per-unit impedances in a `Case`
LEAST_REACTANCE = 1e-4  # pu, for a switch or a PSS/E branch that has none
UNLIMITED_UNIT_MW = 1e6  # the most that a MATPOWER or PyPSA unit gets, even one without a limit
MIN_MACHINE_MVA = 1e-6  # a smaller machine base counts as not given
# The range of `is_plausible_voltage`.
MIN_VOLTAGE_PU = 0.01
MAX_VOLTAGE_PU = 2

_MAX_MTTR_H = 1e12
_FIRST_DATA_ROW = 2  # as a spreadsheet numbers it, below the headings


def is_plausible_voltage(voltage_pu: float) -> bool:
    """Whether a set point or an upper limit can be in per unit. Some files have 0 there, or kV."""
    return MIN_VOLTAGE_PU <= voltage_pu <= MAX_VOLTAGE_PU


def is_plausible_base(base_mva: float) -> bool:
    """Whether a file's system base is above 0, and of a size that impedances can be scaled by."""
    return 1e-9 < base_mva < 1e9


class ReaderWarnings:
    """Collects what a reader has left out or changed, as one warning for each kind of thing."""

    def __init__(self, source: object) -> None:
        self._source = source
        self._names_by_template: dict[str, dict[str, None]] = {}  # the inner dictionaries are ordered sets

    def add(self, template: str, *names: str) -> None:
        """Note that a warning applies to these components. `template` has {} where their names go."""
        for name in names:
            self._names_by_template.setdefault(template, {})[name] = None

    def warnings(self) -> list[str]:
        """Return the warnings, in the order in which each was first noted."""
        return [
            f"{self._source}: {template.replace('{}', listed(list(names)))}"
            for template, names in self._names_by_template.items()
        ]


class Additions(NamedTuple):
    """What the user gives beside a network, as the keywords of `load_case`. Repair times are in hours."""

    side_tables: Tables | None
    load_shape: Case | Path | None  # a case whose total load is the shape, or a file of load
    unit_outage_rate: float | None
    unit_mttr: float | None
    line_outage_rate: float | None
    line_mttr: float | None


class PowerFlowCase(NamedTuple):
    """The components in service of a network from another tool, before it has outage data."""

    buses: list[Bus]
    generators: list[Generator]
    lines: list[Line]
    idle: set[str]  # the names of the components that are out of service, which side tables may still list
    isolated: int  # how many buses are out of service
    stores: Sequence[Store] = ()
    devices: Sequence[Device] = ()  # dynamic models
    frequency_hz: float | None = None  # only if the file states it; it then overrides that of the side tables
    series: Case | None = None  # its areas, load, times and profiles, if it has its own


def _check_option(flag: str, value: object, maximum: float) -> None:
    if value is not None and not (isinstance(value, Real) and 0 <= float(value) <= maximum):
        raise InputError(f"{flag}: {value!r} is not a number from 0 to {maximum:g}")


def _with_outage_data(
    kind: str, components: list[Component], outage_rate: float | None, mttr_h: float | None
) -> list[Component]:
    """Give all components the same outage rate and repair time, if a rate is given. `kind` is "unit" or "line"."""
    _check_option(f"--{kind}-outage-rate", outage_rate, maximum=1)
    _check_option(f"--{kind}-mttr", mttr_h, maximum=_MAX_MTTR_H)
    if outage_rate is None:
        if mttr_h is not None:
            raise InputError(f"--{kind}-mttr goes with --{kind}-outage-rate; add that, or drop it")
        return components
    return [replace(component, forced_outage_rate=float(outage_rate), mttr_h=mttr_h) for component in components]


def _shape_from_file(path: Path, reading: Reading) -> Series:
    """Read the load in a file that is given as the load shape."""
    load = read_load(file_sheet(path), (), reading.notes, is_shape=True)
    if len(load.values) > 1:
        reading.notes.warnings.append(
            f"{path}: the load shape is the sum of the columns {listed(list(load.values))}; remove any that is not load"
        )
    return load


def _shape_from_case(case: Case, reading: Reading) -> Series:
    """Return the total load of a case that is given as the load shape, and put its calendar in `reading.settings`."""
    reading.settings = replace(
        reading.settings, step_hours=case.step_hours, start=case.start, scenario_weights=dict(case.scenarios) or None
    )
    labels = {}
    if case.scenarios:
        labels["scenario"] = [name for name in case.scenarios for _ in range(case.steps)]
    if case.times is not None:
        labels["time"] = np.datetime_as_string(case.times).tolist()
    return Series(
        source="--load-shape",
        values={"load": case.load_mw.sum(1)},
        labels=labels,
        rows=np.arange(len(case.load_mw)) + _FIRST_DATA_ROW,
    )


def _scaled_to_peaks(shape: Case, peaks_mw: dict[str, float], problems: list[str]) -> Case:
    """Return `shape` with a load for each area: the area's peak, times the shape's total load over its maximum."""
    total_mw = shape.load_mw.sum(1, keepdims=True)
    if total_mw.max() <= 0:
        raise InputError(*problems, "--load-shape: has no load above 0; give one that does")
    return replace(shape, areas=tuple(peaks_mw), load_mw=total_mw / total_mw.max() * list(peaks_mw.values()))


def _area_loads_mw(buses: list[Bus]) -> dict[str, float]:
    loads_mw: dict[str, float] = {}
    for bus in buses:
        loads_mw[bus.area] = loads_mw.get(bus.area, 0.0) + bus.load_mw
    return loads_mw


def _read_time_series(
    path: Path, network: PowerFlowCase, load_shape: Case | Path | None, reading: Reading
) -> tuple[Case | None, tuple[str, ...] | None]:
    """Return the case without its components, and the names of its profiles. Each is None if it cannot be read.

    The load is the first of these that exists: the network's own series, its buses' loads under a load shape, the load
    in the side tables, and one hour at its buses' loads. Giving more than one of the first three is an error. Side
    profiles need a load shape or a side table of load, whose rows they share.
    """
    tables = reading.tables
    peaks_mw = _area_loads_mw(network.buses)
    check_limit(path, "areas", len(peaks_mw))
    if "buses" in tables.sheets or ("load" in tables.sheets and load_shape is not None):
        raise InputError(f"{path}: side tables cannot hold buses, nor a load beside --load-shape; remove one of them")
    has_side_series = "load" in tables.sheets or "profiles" in tables.sheets

    if network.series is not None:
        if load_shape is not None or has_side_series:
            raise InputError(
                f"{path}: has its own load and profiles; drop --load-shape and those side tables, or write the case "
                "as tables to edit with `gpurel convert`"
            )
        name = reading.settings.name or network.series.name
        return replace(network.series, name=name), tuple(network.series.profiles)

    if load_shape is not None:
        if isinstance(load_shape, Path):
            shape = _shape_from_file(load_shape, reading)
        else:
            shape = _shape_from_case(load_shape, reading)
        case, profiles = read_series(reading, set(peaks_mw), shape)
        if case is not None:
            case = _scaled_to_peaks(case, peaks_mw, tables.problems)
        return case, profiles

    if has_side_series:
        case, profiles = read_series(reading, set(peaks_mw))
        if case is not None and set(case.areas) != set(peaks_mw):
            areas = ", ".join(peaks_mw)
            tables.problems.append(f"{tables.place('load')}: needs the MW of just the case's areas, {areas}")
        return case, profiles

    tables.warnings.append(f"{path}: has no load shape, so the horizon is one hour at its load; see --load-shape")
    one_hour = Case(name=path.stem, areas=tuple(peaks_mw), load_mw=np.array([list(peaks_mw.values())]), generators=())
    return one_hour, ()


def _warn_of_components_out_of_service(path: Path, network: PowerFlowCase, warnings: list[str]) -> None:
    counts = []
    if network.isolated:
        counts.append(f"{network.isolated} buses")
    if network.idle:
        counts.append(f"{len(network.idle)} units and lines")
    if counts:
        warnings.append(f"{path}: {' and '.join(counts)} are out of service, and left out")


def _set_frequency(path: Path, frequency_hz: float, reading: Reading) -> None:
    """Put the network's own frequency in `reading.settings`, with a warning if the side tables give another."""
    settings = reading.settings
    if "frequency_hz" in reading.tables.settings and settings.frequency_hz != frequency_hz:
        reading.notes.warnings.append(
            f"{settings.source}, frequency_hz: is not used, as {path} gives {frequency_hz:g} Hz; correct one of them"
        )
    settings.frequency_hz = frequency_hz


def with_additions(path: Path, read: Callable[[list[str]], PowerFlowCase], additions: Additions) -> Case:
    """Read a network from another tool, and complete it to a case.

    `read` reads the network, and adds its warnings to the list that it is given. `path` is not opened here: it names
    the source in messages, and its stem is the default name of a case without its own series. The side tables in
    `additions` are changed in place, as they take that name and collect the problems and warnings.
    """
    tables = additions.side_tables or Tables(name="", place=lambda table: f"{path}, {table}")
    tables.name = path.stem
    reading = Reading(tables)
    network = read(tables.warnings)
    _warn_of_components_out_of_service(path, network, tables.warnings)
    if network.devices and "dynamics" in tables.sheets:
        raise InputError(f"{path}: --dynamics and the side table of dynamics both give models; keep one")
    if network.frequency_hz is not None:
        _set_frequency(path, network.frequency_hz, reading)
    case, profiles = _read_time_series(path, network, additions.load_shape, reading)

    # The rates for all generators and all lines come first, so that the side tables override them. Stores get none.
    generators = _with_outage_data("unit", network.generators, additions.unit_outage_rate, additions.unit_mttr)
    lines = _with_outage_data("line", network.lines, additions.line_outage_rate, additions.line_mttr)
    units: list[Generator | Store] = [*generators, *network.stores]
    # A side table that cannot be read gives None, and `completed` then raises its problems.
    units = reading.read("generators", apply_side_table, "units", units, network.idle, profiles, absent=units) or []
    lines = reading.read("lines", apply_side_table, "lines", lines, network.idle, profiles, absent=lines) or []
    if lines and additions.line_outage_rate is None and "lines" not in tables.sheets:
        tables.warnings.append(f"{path}: has no outage data for lines, so they never fail; see --line-outage-rate")

    if case is not None:
        case = replace(
            case,
            generators=tuple(unit for unit in units if isinstance(unit, Generator)),
            stores=tuple(unit for unit in units if isinstance(unit, Store)),
            lines=tuple(lines),
            buses=tuple(network.buses),
            devices=tuple(network.devices),
        )
    places = Places(
        areas=tuple(dict.fromkeys(bus.area for bus in network.buses)),
        bus_areas={bus.name: bus.area for bus in network.buses},
    )
    return completed(reading, case, places, profiles)
