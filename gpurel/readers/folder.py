"""Reading a case folder, built in or the user's, with every problem listed at once."""

import os
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TypeVar

import gpurel_cases

from ..case import Bus, Case, ConsumerClass, Line, Maintenance, Store
from ..errors import InputError
from .components import Places, read_buses, read_generators, read_lines
from .consumers import Curves, consumer_classes, read_costs, read_shares
from .hydro import with_hydro_capacity
from .labels import check_same_rows, read_scenarios, read_times
from .maintenance import read_maintenance
from .series import read_load, read_profiles
from .settings import Settings, read_settings
from .stages import read_stages
from .storage import read_stores
from .tables import Table, read_table

_TABLES = (
    "generators",
    "load",
    "lines",
    "buses",
    "storage",
    "profiles",
    "maintenance",
    "demand_response",
    "interruption_costs",
    "consumer_classes",
    "stages",
)
_FILES = (*(f"{name}.csv" for name in _TABLES), "case.toml")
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
    return _read_case(_Folder(folder, files))


class _Folder:
    """A case's files, and what reading them has turned up. A step that fails gives None."""

    def __init__(self, folder: Path, paths: list[Path]) -> None:
        self.path = folder
        self.problems: list[str] = []
        self.warnings: list[str] = []
        self.files: dict[str, Path] = {}
        for path in paths:
            name = path.name.lower()
            if name in _FILES and self.files.setdefault(name, path) != path:
                self.problems.append(f"{path}: differs from {self.files[name].name} only in letter case; keep one")
            elif name not in _FILES and name.endswith(".csv"):
                self.warnings.append(f"{path}: is not a table of the case format, and is not used")

    def attempt(self, step: Callable[[], T]) -> T | None:
        try:
            return step()
        except InputError as error:
            self.problems.extend(error.problems)
            return None

    def read(self, name: str, reader: Callable[[Path], T], absent: T | None = None) -> T | None:
        if name in self.files:
            return self.attempt(lambda: reader(self.files[name]))
        if absent is None:
            self.problems.append(
                f"{self.path / name}: is missing; `gpurel cases --copy two-area DIR` writes an example"
            )
        return absent

    def table(self, name: str, reader: Callable[[Table], T], absent: T | None = None) -> T | None:
        return self.read(name, lambda path: reader(read_table(path, self.problems)), absent)


def _read_series(folder: _Folder, settings: Settings) -> tuple[Case | None, tuple[str, ...] | None]:
    """The case without its components, and the names of the profiles; each None if it cannot be read."""
    problems = folder.problems
    load = folder.read("load.csv", lambda path: read_load(path, problems, folder.warnings))
    profiles, names = None, tuple[str, ...]()
    if "profiles.csv" in folder.files:
        profiles = folder.read("profiles.csv", lambda path: read_profiles(path, problems, settings))
        names = profiles.names if profiles else ()
    unreadable = "profiles.csv" in folder.files and profiles is None
    first_key: dict[str, str] = {}
    for name, key in settings.converted:
        if name not in names and not unreadable:
            problems.append(f"{settings.source}, {key}: '{name}' is no column of profiles.csv; correct the name")
        if first_key.setdefault(name, key) != key:
            problems.append(f"{settings.source}, {key}: '{name}' is also under {first_key[name]}; keep one")
    if load is None:
        return None, None if unreadable else names
    scenarios, order = folder.attempt(lambda: read_scenarios(load, settings)) or ({}, slice(None))
    series, timed = {}, load
    if profiles and profiles.values.size:
        check_same_rows(profiles, load, problems)
        if len(profiles.values) == len(load.values):
            series = dict(zip(names, profiles.values[order].T))
            timed = load if "time" in load.labels else profiles
    case = Case(
        folder.path.resolve().name if settings.name is None else settings.name,
        load.names,
        load.values[order],
        (),
        step_hours=settings.step_hours or 1.0,
        description=settings.description,
        profiles=series,
        scenarios=scenarios,
        times=folder.attempt(lambda: read_times(timed, settings, order, max(len(scenarios), 1), folder.warnings)),
        start=settings.start,
    )
    return case, None if unreadable else names


def _read_stores(
    folder: _Folder, places: Places, profiles: tuple[str, ...] | None, step_hours: float
) -> tuple[Store, ...]:
    stores: list[Store] = []
    for name, borrows in (("storage.csv", False), ("demand_response.csv", True)):
        reader = partial(
            read_stores,
            borrows=borrows,
            places=places,
            profiles=profiles,
            step_hours=step_hours,
            warnings=folder.warnings,
        )
        stores += folder.table(name, reader, []) or []
    return tuple(stores)


def _read_consumers(folder: _Folder) -> tuple[ConsumerClass, ...]:
    costs = folder.table("interruption_costs.csv", lambda table: read_costs(table, folder.warnings), Curves())
    shares = folder.table("consumer_classes.csv", lambda table: read_shares(table, costs, folder.warnings), Curves())
    if costs is None or shares is None:
        return ()
    return folder.attempt(lambda: consumer_classes(costs, shares, str(folder.path / "consumer_classes.csv"))) or ()


def _read_case(folder: _Folder) -> Case:
    problems, warnings = folder.problems, folder.warnings
    settings = folder.read("case.toml", lambda path: read_settings(path, problems), Settings()) or Settings()
    case, profiles = _read_series(folder, settings)
    areas = case.areas if case else None
    buses = folder.table("buses.csv", lambda table: read_buses(table, areas, warnings), list[Bus]())
    bus_areas = None if buses is None else {bus.name: bus.area for bus in buses}
    places = Places(areas, bus_areas)
    generators = folder.table("generators.csv", lambda table: read_generators(table, places, profiles, warnings))
    kind, ends = ("area", areas) if buses == [] else ("bus", bus_areas)
    lines = folder.table("lines.csv", lambda table: read_lines(table, kind, ends, warnings), list[Line]())
    stores, consumers = _read_stores(folder, places, profiles, settings.step_hours or 1.0), _read_consumers(folder)
    if case is None or generators is None:
        raise InputError(*problems)
    whole = replace(case, generators=tuple(generators), lines=tuple(lines or ()), buses=tuple(buses or ()))
    maintenance = folder.table(
        "maintenance.csv", lambda table: read_maintenance(table, whole, warnings), list[Maintenance]()
    )
    stages = folder.table("stages.csv", lambda table: read_stages(table, whole, warnings), dict[str, tuple[str, ...]]())
    used = {unit.profile for unit in generators}.union(*(store.profiles_used for store in stores))
    whole = with_hydro_capacity(
        replace(whole, stores=stores, consumers=consumers, stages=stages or {}), settings, problems
    )
    if not problems and (empty := [name for name in profiles or () if name in used and name not in case.profiles]):
        problems.append(
            f"{folder.files['profiles.csv']}: has no rows for {', '.join(empty)}; give it those of load.csv"
        )
    if problems:
        raise InputError(*problems)
    if not generators:
        warnings.append(f"{folder.files['generators.csv']}: lists no units, so all load is lost")
    if unused := [name for name in case.profiles if name not in used]:
        warnings.append(f"{folder.files['profiles.csv']}: no generator's profile column names {', '.join(unused)}")
    return replace(whole, maintenance=tuple(maintenance or ()), warnings=tuple(warnings))
