"""A case from its tables, wherever they are kept, with every problem listed at once.

The tables are read in the order in which they refer to each other: load and profiles, buses, generators and lines,
and then the rest. A table that cannot be read gives None, and references to it then pass unchecked, so that one fault
does not show as many. Networks from other tools bring their own buses, generators and lines, and use `read_series`
and `completed` for their side tables: the tables of this format that supply what such a network lacks.
"""

from collections.abc import Callable, Collection
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, TypeVar

import numpy as np

from gpurel.case.case import Case
from gpurel.case.columns import CellType
from gpurel.case.components import Bus, CommonMode, ConsumerClass, Device, Interface, Line, Maintenance, Relay, Store
from gpurel.case.limits import check_limit
from gpurel.case.schema import DEMAND_RESPONSE, GENERATORS, INTERFACES, LINES, STORAGE
from gpurel.errors import InputError
from gpurel.readers.files.tables import Notes, Sheet, referenced_names
from gpurel.readers.own.components import Places
from gpurel.readers.own.consumers import Curves, consumer_classes, read_costs, read_shares
from gpurel.readers.own.dynamics import read_dynamics, read_protection
from gpurel.readers.own.generators import read_generators
from gpurel.readers.own.hydro import with_hydro_capacity
from gpurel.readers.own.loads import read_load
from gpurel.readers.own.maintenance import read_maintenance
from gpurel.readers.own.network import read_buses, read_common_modes, read_interfaces, read_lines
from gpurel.readers.own.stages import read_stages
from gpurel.readers.own.storage import read_stores
from gpurel.readers.settings import checked_settings
from gpurel.readers.time_series.calendars import Calendar, read_calendar
from gpurel.readers.time_series.labels import check_same_rows
from gpurel.readers.time_series.series import Series
from gpurel.readers.time_series.tables import read_profiles

T = TypeVar("T")
_UNKNOWN_STEP_HOURS = 1e-9  # so short that no payback time is refused for want of the real step
_MOST_PROFILES_SHOWN = 12


@dataclass
class Tables:
    """What a folder, a workbook or a dictionary holds, before any table is read."""

    name: str  # of the case, unless the settings give one
    place: Callable[[str], str]  # for messages: where the table of a name is, or would be
    sheets: dict[str, Sheet] = field(default_factory=dict)  # by the table's name
    settings: dict[str, Any] = field(default_factory=dict)  # as case.toml has them, unchecked
    problems: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


class Reading:
    """The reading of one case: its tables, its checked settings, and the problems and warnings so far."""

    def __init__(self, tables: Tables) -> None:
        self.tables = tables
        self.settings = checked_settings(tables.place("case"), tables.settings, tables.problems)
        self.notes = Notes(
            problems=tables.problems,
            warnings=tables.warnings,
            encoding=self.settings.encoding,
            decimal=self.settings.decimal,
        )

    def attempt(self, action: Callable[[], T]) -> T | None:
        """What `action` returns, or None if it raises `InputError`, whose problems are noted."""
        try:
            return action()
        except InputError as error:
            self.notes.problems.extend(error.problems)
            return None

    def read(self, name: str, reader: Callable[..., T], *arguments: object, absent: T | None = None) -> T | None:
        """`reader(sheet, *arguments, notes)` for the table of that name, or None if it cannot be read.

        `absent` is the result if the case has no such table. Without it, the table is required.
        """
        if name in self.tables.sheets:
            return self.attempt(partial(reader, self.tables.sheets[name], *arguments, self.notes))
        if absent is None:
            self.notes.problems.append(
                f"{self.tables.place(name)}: is missing; `gpurel cases --copy two-area DIR` writes an example"
            )
        return absent

    def failure(self) -> InputError:
        """The error that lists every problem. A wrong code page shows as unknown names, so a guess at one is added."""
        guesses = [warning for warning in self.notes.warnings if "is read as Windows-1252" in warning]
        return InputError(*self.notes.problems, *guesses)

    def names(self, wanted: Callable[[str], bool], known: tuple[str, ...], *tables: str) -> set[str]:
        """The cells in the `wanted` columns of those tables, read ahead of their turn and without noting faults.

        `known` are the columns by which each header is found. See `referenced_names`.
        """
        names: set[str] = set()
        for table in tables:
            names |= referenced_names(self.tables.sheets.get(table), wanted, known, self.notes)
        return names


def assemble(tables: Tables) -> Case:
    """The case that the tables describe. Raises `InputError` with every problem in them."""
    reading = Reading(tables)
    case, profiles = read_series(reading, _areas_named(reading))
    areas = case.areas if case else None
    buses = reading.read("buses", read_buses, areas, absent=list[Bus]())
    bus_areas = None if buses is None else {bus.name: bus.area for bus in buses}
    places = Places(areas=areas, bus_areas=bus_areas)
    generators = reading.read("generators", read_generators, places, profiles)
    if buses == []:  # the case has none; None would mean that their table could not be read
        lines = reading.read("lines", read_lines, "area", areas, profiles, absent=list[Line]())
    else:
        lines = reading.read("lines", read_lines, "bus", bus_areas, profiles, absent=list[Line]())
    if case is None or generators is None:
        return completed(reading, None, places, profiles)
    case = replace(case, generators=tuple(generators), lines=tuple(lines or ()), buses=tuple(buses or ()))
    return completed(reading, case, places, profiles)


def _areas_named(reading: Reading) -> set[str]:
    """The areas that components refer to, which help to find the header and the areas of the load table."""
    with_areas = ("generators", "buses", "storage", "demand_response")
    areas = reading.names(lambda column: column == "area", ("name", "area"), *with_areas)
    if "buses" not in reading.tables.sheets:
        areas |= reading.names(lambda column: column in ("from", "to"), ("name", "from", "to"), "lines")
    return areas - {""}


def _profiles_named(reading: Reading) -> set[str]:
    """The profiles that components refer to."""
    names: set[str] = set()
    for table in (GENERATORS, STORAGE, DEMAND_RESPONSE, LINES, INTERFACES):
        # With these known, a heading is matched in any spelling, as it is when the table is read.
        columns = [column.name for column in table.columns if column.type is CellType.PROFILE]
        names |= reading.names(lambda column: "profile" in column or "given" in column, ("name", *columns), table.name)
    return names


def read_series(
    reading: Reading, areas: set[str], load: Series | None = None
) -> tuple[Case | None, tuple[str, ...] | None]:
    """The case without its components, and the names of the profiles; each is None if it cannot be read.

    `areas` are those that components refer to. `load`, if given, stands in for the table of that name.
    """
    load = load or reading.read("load", read_load, areas)
    profiles = None
    names: tuple[str, ...] | None = ()
    if "profiles" in reading.tables.sheets:
        profiles = reading.read("profiles", read_profiles, _profiles_named(reading), reading.settings)
        names = tuple(profiles.values) if profiles else None
    _check_converted_profiles(reading, names)
    if load is None:
        return None, names
    if profiles and profiles.values and len(profiles.rows):
        check_same_rows(profiles, load, reading.settings, reading.notes.problems)
    if profiles and len(profiles.rows) != len(load.rows):
        profiles = None  # reported above or, if the table is empty and some profile is used, by `completed`
    return _case_of_series(reading, load, profiles), names


def _check_converted_profiles(reading: Reading, profiles: Collection[str] | None) -> None:
    """Each power curve, reservoir and run-of-river plant in the settings must name a profile of its own."""
    source = reading.settings.source
    problems = reading.notes.problems
    first_key: dict[str, str] = {}
    for name, key in reading.settings.converted:
        if profiles is not None and name not in profiles:
            problems.append(f"{source}, {key}: '{name}' is no column of profiles.csv; correct the name")
        if first_key.setdefault(name, key) != key:
            problems.append(f"{source}, {key}: '{name}' is also under {first_key[name]}; keep one")


def _case_of_series(reading: Reading, load: Series, profiles: Series | None) -> Case:
    """A case without components, with its rows put scenario after scenario."""
    settings = reading.settings
    calendar = reading.attempt(lambda: read_calendar(load, profiles, settings, reading.notes.warnings))
    if calendar is None:  # its problems are noted; a stand-in lets the other tables be checked
        calendar = Calendar(order=None, scenarios={}, step_hours=settings.step_hours or 1.0, times=None)
    load_mw = np.column_stack(list(load.values.values()))
    profile_values = profiles.values if profiles else {}
    if calendar.order is not None:
        load_mw = load_mw[calendar.order]
        profile_values = {name: values[calendar.order] for name, values in profile_values.items()}
    return Case(
        name=reading.tables.name if settings.name is None else settings.name,
        areas=tuple(load.values),
        load_mw=load_mw,
        generators=(),
        step_hours=calendar.step_hours,
        description=settings.description,
        profiles=profile_values,
        scenarios=calendar.scenarios,
        times=calendar.times,
        start=settings.start,
    )


def completed(reading: Reading, case: Case | None, places: Places, profiles: tuple[str, ...] | None) -> Case:
    """The case with its remaining tables and its warnings. Raises `InputError` if the reading has met any problem.

    `case` has its series, buses, generators and lines. It is None if those could not be read, and the tables that do
    not depend on them are then still read for their problems.
    """
    stores = _read_stores(reading, places, profiles, case.step_hours if case else _UNKNOWN_STEP_HOURS)
    interfaces = reading.read("interfaces", read_interfaces, places.areas, profiles, absent=list[Interface]())
    consumers = _read_consumers(reading)
    if case is None:
        raise reading.failure()
    check_limit(reading.tables.place("generators"), "units", sum(unit.count for unit in case.generators))
    case = replace(
        _with_dependent_tables(reading, case),
        stores=(*case.stores, *stores),  # a network from another tool may have its own
        interfaces=tuple(interfaces or ()),
        consumers=consumers,
    )
    problems = reading.notes.problems
    case = with_hydro_capacity(case, reading.settings, problems)
    used = case.profiles_used
    empty = [name for name in profiles or () if name in used and name not in case.profiles]
    if empty and not problems:
        where = reading.tables.place("profiles")
        problems.append(f"{where}: has no rows for {', '.join(empty)}; give it those of load.csv")
    if problems:
        raise reading.failure()
    _warn_of_loose_ends(reading, case, used)
    return replace(case, warnings=tuple(dict.fromkeys(reading.notes.warnings)))


def _read_stores(reading: Reading, places: Places, profiles: tuple[str, ...] | None, step_hours: float) -> list[Store]:
    stores: list[Store] = []
    for table in (STORAGE, DEMAND_RESPONSE):
        stores += reading.read(table.name, read_stores, table, places, profiles, step_hours, absent=list[Store]()) or ()
    return stores


def _read_consumers(reading: Reading) -> tuple[ConsumerClass, ...]:
    costs = reading.read("interruption_costs", read_costs, absent=Curves())
    shares = reading.read("consumer_classes", read_shares, costs, absent=Curves())
    if costs is None or shares is None:
        return ()
    return reading.attempt(lambda: consumer_classes(costs, shares, reading.tables.place("consumer_classes"))) or ()


def _with_dependent_tables(reading: Reading, case: Case) -> Case:
    """The case with the tables that refer to its steps, generators or lines."""
    settings = reading.settings
    line_names = dict.fromkeys(line.name for line in case.lines)
    plant_names = dict.fromkeys(unit.name for unit in case.generators)
    maintenance = reading.read("maintenance", read_maintenance, case, settings.day_first, absent=list[Maintenance]())
    common_modes = reading.read("common_modes", read_common_modes, line_names, absent=list[CommonMode]())
    stages = reading.read("stages", read_stages, case, absent=dict[str, tuple[str, ...]]())
    devices = reading.read("dynamics", read_dynamics, plant_names, absent=list[Device](case.devices))
    relays = reading.read("protection", read_protection, settings.frequency_hz, absent=list[Relay]())
    return replace(
        case,
        maintenance=tuple(maintenance or ()),
        common_modes=tuple(common_modes or ()),
        stages=stages or {},
        devices=tuple(devices or ()),
        relays=tuple(relays or ()),
        frequency_hz=settings.frequency_hz,
    )


def _warn_of_loose_ends(reading: Reading, case: Case, profiles_used: set[str]) -> None:
    """Warn of a case without units, of profiles that nothing uses, and of areas that nothing supplies."""
    place = reading.tables.place
    warnings = reading.notes.warnings
    if not case.generators:
        warnings.append(f"{place('generators')}: lists no units, so all load is lost")
    unused = [name for name in case.profiles if name not in profiles_used]
    if unused:
        shown = ", ".join(unused[:_MOST_PROFILES_SHOWN])
        warnings.append(f"{place('profiles')}: no generator's profile column names {shown}")
    if not case.generators:
        return
    supplied = {unit.area for unit in case.generators}
    supplied.update(bus.area for bus in case.buses)
    supplied.update(store.area for store in case.stores)
    for line in case.lines:
        supplied.update((line.source, line.target))
    for area in case.areas:
        if area not in supplied:
            warnings.append(f"{place('load')}, column {area}: is read as an area, with no units and no lines")
