"""A case from its tables, wherever they are kept, with every problem listed at once."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, TypeVar

import numpy as np

from gpurel.case.case import Case
from gpurel.case.components import Bus, CommonMode, ConsumerClass, Device, Interface, Line, Maintenance, Relay, Store
from gpurel.case.limits import check_limit
from gpurel.errors import InputError
from gpurel.readers.files.tables import Notes, Sheet, cells_under
from gpurel.readers.own.components import (
    Places,
    read_buses,
    read_common_modes,
    read_generators,
    read_interfaces,
    read_lines,
)
from gpurel.readers.own.consumers import Curves, consumer_classes, read_costs, read_shares
from gpurel.readers.own.dynamics import read_dynamics, read_protection
from gpurel.readers.own.hydro import with_hydro_capacity
from gpurel.readers.own.loads import read_load
from gpurel.readers.own.maintenance import read_maintenance
from gpurel.readers.own.settings import checked_settings
from gpurel.readers.own.stages import read_stages
from gpurel.readers.own.storage import read_stores
from gpurel.readers.time_series.calendars import Calendar, read_calendar
from gpurel.readers.time_series.labels import check_same_rows
from gpurel.readers.time_series.series import Series
from gpurel.readers.time_series.tables import read_profiles

TABLES = (
    *("generators", "load", "lines", "buses", "storage", "profiles", "maintenance", "interfaces", "common_modes"),
    *("demand_response", "interruption_costs", "consumer_classes", "stages", "dynamics", "protection"),
)
T = TypeVar("T")


@dataclass
class Tables:
    """What a folder, a workbook or a dictionary holds."""

    name: str
    place: Callable[[str], str]  # where the table of a name is, or would be
    sheets: dict[str, Sheet] = field(default_factory=dict)
    settings: dict[str, Any] = field(default_factory=dict)
    problems: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


class Reading:
    """A step that fails gives None."""

    def __init__(self, tables: Tables) -> None:
        self.tables = tables
        self.settings = checked_settings(tables.place("case"), tables.settings, tables.problems)
        self.notes = Notes(tables.problems, tables.warnings, self.settings.encoding, self.settings.decimal)

    def attempt(self, step: Callable[[], T]) -> T | None:
        try:
            return step()
        except InputError as error:
            self.notes.problems.extend(error.problems)
            return None

    def read(self, name: str, reader: Callable[..., T], *arguments: Any, absent: T | None = None) -> T | None:
        if name in self.tables.sheets:
            return self.attempt(partial(reader, self.tables.sheets[name], *arguments, self.notes))
        if absent is None:
            self.notes.problems.append(
                f"{self.tables.place(name)}: is missing; `gpurel cases --copy two-area DIR` writes an example"
            )
        return absent

    def failure(self) -> InputError:
        """A wrong code page shows as unknown names, so the guess is given with them."""
        guesses = [warning for warning in self.notes.warnings if "is read as Windows-1252" in warning]
        return InputError(*self.notes.problems, *guesses)

    def names(self, wanted: Callable[[str], bool], known: tuple[str, ...], *tables: str) -> set[str]:
        return set().union(*(cells_under(self.tables.sheets.get(name), wanted, known, self.notes) for name in tables))


def read_series(
    reading: Reading, areas: set[str], load: Series | None = None
) -> tuple[Case | None, tuple[str, ...] | None]:
    """The case without its components, and the names of the profiles; each None if it cannot be read.

    `load` stands in for the table of that name.
    """
    settings, (problems, warnings, *_) = reading.settings, reading.notes
    load, profiles = load or reading.read("load", read_load, areas), None
    if given := "profiles" in reading.tables.sheets:
        users = "generators", "storage", "demand_response", "lines", "interfaces"
        used = reading.names(lambda column: "profile" in column or "given" in column, ("name", "profile"), *users)
        profiles = reading.read("profiles", read_profiles, used, settings)
    names = tuple(profiles.values) if profiles else None if given else ()
    first_key: dict[str, str] = {}
    for name, key in settings.converted:
        if names is not None and name not in names:
            problems.append(f"{settings.source}, {key}: '{name}' is no column of profiles.csv; correct the name")
        if first_key.setdefault(name, key) != key:
            problems.append(f"{settings.source}, {key}: '{name}' is also under {first_key[name]}; keep one")
    if load is None:
        return None, names
    if profiles and profiles.values and len(profiles.rows):
        check_same_rows(profiles, load, settings, problems)
    if profiles and len(profiles.rows) != len(load.rows):
        profiles = None
    calendar = reading.attempt(lambda: read_calendar(load, profiles, settings, warnings))
    order, scenarios, step_hours, times = calendar or Calendar(None, {}, settings.step_hours or 1.0, None)
    mw, series = np.column_stack(list(load.values.values())), profiles.values if profiles else {}
    case = Case(
        reading.tables.name if settings.name is None else settings.name,
        tuple(load.values),
        mw if order is None else mw[order],
        (),
        step_hours=step_hours,
        description=settings.description,
        profiles=series if order is None else {name: values[order] for name, values in series.items()},
        scenarios=scenarios,
        times=times,
        start=settings.start,
    )
    return case, names


def _read_consumers(reading: Reading) -> tuple[ConsumerClass, ...]:
    costs = reading.read("interruption_costs", read_costs, absent=Curves())
    shares = reading.read("consumer_classes", read_shares, costs, absent=Curves())
    if costs is None or shares is None:
        return ()
    return reading.attempt(lambda: consumer_classes(costs, shares, reading.tables.place("consumer_classes"))) or ()


def completed(reading: Reading, case: Case | None, places: Places, profiles: tuple[str, ...] | None) -> Case:
    """`case` has its series, buses, generators and lines, or is None if those could not be read."""
    (problems, warnings, *_), place = reading.notes, reading.tables.place
    step_hours = case.step_hours if case else 1e-9
    stores = tuple(
        store
        for name, borrows in (("storage", False), ("demand_response", True))
        for store in reading.read(name, read_stores, borrows, places, profiles, step_hours, absent=list[Store]()) or ()
    )
    interfaces = reading.read("interfaces", read_interfaces, places.areas, profiles, absent=list[Interface]())
    consumers = _read_consumers(reading)
    if case is None:
        raise reading.failure()
    check_limit(place("generators"), "units", sum(unit.count for unit in case.generators))
    day_first = reading.settings.day_first
    maintenance = reading.read("maintenance", read_maintenance, case, day_first, absent=list[Maintenance]())
    modes = reading.read(
        "common_modes", read_common_modes, {line.name: None for line in case.lines}, absent=list[CommonMode]()
    )
    stages = reading.read("stages", read_stages, case, absent=dict[str, tuple[str, ...]]())
    stores = (*case.stores, *stores)  # a network from another tool may have its own
    case = replace(case, stores=stores, interfaces=tuple(interfaces or ()), consumers=consumers, stages=stages or {})
    plants, hz = {unit.name: None for unit in case.generators}, reading.settings.frequency_hz
    devices = reading.read("dynamics", read_dynamics, plants, absent=list[Device](case.devices))
    relays = reading.read("protection", read_protection, hz, absent=list[Relay]())
    case = replace(case, devices=tuple(devices or ()), relays=tuple(relays or ()), frequency_hz=hz)
    case, used = with_hydro_capacity(case, reading.settings, problems), case.profiles_used
    if not problems and (empty := [name for name in profiles or () if name in used and name not in case.profiles]):
        problems.append(f"{place('profiles')}: has no rows for {', '.join(empty)}; give it those of load.csv")
    if problems:
        raise reading.failure()
    if not case.generators:
        warnings.append(f"{place('generators')}: lists no units, so all load is lost")
    if unused := [name for name in case.profiles if name not in used]:
        warnings.append(f"{place('profiles')}: no generator's profile column names {', '.join(unused[:12])}")
    supplied = {unit.area for unit in case.generators} | {bus.area for bus in case.buses}
    supplied.update(*((line.source, line.target) for line in case.lines), (store.area for store in stores))
    for area in case.areas if case.generators else ():
        if area not in supplied:
            warnings.append(f"{place('load')}, column {area}: is read as an area, with no units and no lines")
    return replace(
        case,
        common_modes=tuple(modes or ()),
        maintenance=tuple(maintenance or ()),
        warnings=tuple(dict.fromkeys(warnings)),
    )


def _areas_named(reading: Reading) -> set[str]:
    places = "generators", "buses", "storage", "demand_response"
    areas = reading.names(lambda column: column == "area", ("name", "area"), *places)
    if "buses" not in reading.tables.sheets:
        areas |= reading.names(lambda column: column in ("from", "to"), ("name", "from", "to"), "lines")
    return areas - {""}


def assemble(tables: Tables) -> Case:
    reading = Reading(tables)
    case, profiles = read_series(reading, _areas_named(reading))
    areas = case.areas if case else None
    buses = reading.read("buses", read_buses, areas, absent=list[Bus]())
    places = Places(areas, None if buses is None else {bus.name: bus.area for bus in buses})
    generators = reading.read("generators", read_generators, places, profiles)
    kind, ends = ("area", areas) if buses == [] else ("bus", places.bus_areas)
    lines = reading.read("lines", read_lines, kind, ends, profiles, absent=list[Line]())
    if case is not None and generators is not None:
        whole = replace(case, generators=tuple(generators), lines=tuple(lines or ()), buses=tuple(buses or ()))
        return completed(reading, whole, places, profiles)
    return completed(reading, None, places, profiles)
