"""`Case`, the immutable description of a power system, and a few quantities that follow directly from it."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, fields, replace
from datetime import datetime
from typing import Any, NamedTuple, Self

import numpy as np

from gpurel.case.components import (
    Bus,
    CommonMode,
    ConsumerClass,
    Device,
    Generator,
    Interface,
    Line,
    Maintenance,
    Relay,
    Store,
)
from gpurel.errors import InputError, listed, nearest

TOLERANCE_MW = 1e-6  # a shortfall above this is a loss of load
HIDDEN = "\0"  # starts the names that a study adds to a case; the readers refuse it in a file's text
# The fields of a case that hold components.
TABLES: dict[str, type] = {
    "generators": Generator,
    "lines": Line,
    "buses": Bus,
    "stores": Store,
    "maintenance": Maintenance,
    "consumers": ConsumerClass,
    "interfaces": Interface,
    "common_modes": CommonMode,
    "devices": Device,
    "relays": Relay,
}
# The tables whose components are found by name, by the prefix that tells like names apart, as in plant:NAME.
RESOURCE_TABLES = {"plant": "generators", "store": "stores", "line": "lines"}


def is_frozen(values: object) -> bool:
    """Return whether `values` is a read-only float64 array that is no view of a writeable one."""
    if not isinstance(values, np.ndarray) or values.dtype != np.float64 or values.flags.writeable:
        return False
    return not isinstance(values.base, np.ndarray) or is_frozen(values.base)


def _read_only(name: str, values: np.ndarray) -> np.ndarray:
    """Return `values` as a float64 array that cannot change. `name` is for the error message."""
    if is_frozen(values):
        return values  # long series are shared, not copied again
    try:
        values = np.array(values, dtype=np.float64)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must be an array of numbers ({error})") from None
    values.flags.writeable = False
    return values


def _table_of(component: object) -> str:
    """Return the field of a case that holds components of this kind."""
    for table, kind in TABLES.items():
        if isinstance(component, kind):
            return table
    kinds = ", ".join(kind.__name__ for kind in TABLES.values())
    raise InputError(f"with_added takes gpurel's {kinds}, not a {type(component).__name__}")


@dataclass(frozen=True, eq=False)
class Case:
    """A system to study, as `load_case` returns it. A row is one step of one scenario, scenario after scenario.

    It can also be built from components, and changed by `with_added`, `with_changed`, `without` or
    `dataclasses.replace`, each of which returns a new case. Every study checks it by the rules of the case format.
    """

    name: str
    areas: tuple[str, ...]
    load_mw: np.ndarray  # [rows, areas], read-only
    generators: tuple[Generator, ...]
    lines: tuple[Line, ...] = ()
    buses: tuple[Bus, ...] = ()
    step_hours: float = 1.0
    description: str = ""
    warnings: tuple[str, ...] = ()
    profiles: Mapping[str, np.ndarray] = field(default_factory=dict)  # [rows] each, as a fraction of capacity
    scenarios: Mapping[str, float] = field(default_factory=dict)  # name: relative weight; empty if none is named
    maintenance: tuple[Maintenance, ...] = ()
    times: np.ndarray | None = None  # [rows] of datetime64 step starts; None if not given, NaT if mere labels
    start: datetime | None = None  # as case.toml gives it
    stores: tuple[Store, ...] = ()
    consumers: tuple[ConsumerClass, ...] = ()
    # The user's label of each row, under "stage" (a part of the horizon), "block" (a load block) or both.
    stages: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    interfaces: tuple[Interface, ...] = ()
    common_modes: tuple[CommonMode, ...] = ()
    devices: tuple[Device, ...] = ()
    relays: tuple[Relay, ...] = ()
    frequency_hz: float = 60.0  # nominal

    def __post_init__(self) -> None:
        if not isinstance(self.profiles, Mapping):
            raise InputError("profiles must be a dictionary, with an array for each name")
        profiles = {name: _read_only(f"profile {name!r}", values) for name, values in self.profiles.items()}
        object.__setattr__(self, "load_mw", _read_only("load_mw", self.load_mw))
        object.__setattr__(self, "profiles", profiles)

    def with_added(self, *components: object, profiles: Mapping[str, Any] | None = None) -> Self:
        """Return a copy with more components of any kind, and any new `profiles` that they name."""
        tables: dict[str, Any] = {}
        for component in components:
            table = _table_of(component)
            tables[table] = (*tables.get(table, getattr(self, table)), component)
        new_profiles = profiles or {}
        for name in new_profiles:
            if name in self.profiles:
                raise InputError(f"{self.name} has a profile '{name}' already; give the new one another name")
        return replace(self, profiles={**self.profiles, **new_profiles}, **tables)

    def with_changed(self, name: str, /, **changes: Any) -> Self:
        """Return a copy with other values in some fields of the plant, store or line of that name."""
        table, old = self._resource(name)
        known = [known_field.name for known_field in fields(old)]
        for key in changes:
            if key not in known:
                raise InputError(f"a {type(old).__name__} has no field '{key}'{nearest(key, known)}")
        new = replace(old, **changes)
        tables: dict[str, Any] = {table: tuple(new if other is old else other for other in getattr(self, table))}
        return replace(self, **tables)

    def without(self, *names: str) -> Self:
        """Return a copy without the plants, stores or lines of those names.

        A plant's maintenance and dynamic models go with it, and a line leaves its common modes.
        """
        removed = [self._resource(name)[1] for name in names]
        plants = {component.name for component in removed if isinstance(component, Generator)}
        lines = {component.name for component in removed if isinstance(component, Line)}
        common_modes = []
        for mode in self.common_modes:
            remaining = tuple(line for line in mode.lines if line not in lines)
            if remaining:
                common_modes.append(replace(mode, lines=remaining))
        return replace(
            self,
            generators=tuple(plant for plant in self.generators if plant.name not in plants),
            lines=tuple(line for line in self.lines if line.name not in lines),
            stores=tuple(store for store in self.stores if store not in removed),
            maintenance=tuple(outage for outage in self.maintenance if outage.generator not in plants),
            devices=tuple(device for device in self.devices if device.generator not in plants),
            common_modes=tuple(common_modes),
        )

    def _resource(self, name: str) -> tuple[str, Generator | Store | Line]:
        """Return the table that holds the plant, store or line of that name, and the component itself.

        `plant:NAME`, `store:NAME` and `line:NAME` tell like names apart.
        """
        resources = [(kind, component) for kind, table in RESOURCE_TABLES.items() for component in getattr(self, table)]
        matches = [(kind, component) for kind, component in resources if component.name == name]
        if not matches:
            matches = [(kind, component) for kind, component in resources if f"{kind}:{component.name}" == name]
        if not matches:
            hint = nearest(str(name), [component.name for _, component in resources])
            raise InputError(f"{self.name} has no plant, store or line named {name!r}{hint}")
        if len(matches) > 1:
            keys = dict.fromkeys(f"{kind}:{component.name}" for kind, component in matches)
            raise InputError(f"'{name}' names more than one thing; rename one, or write {' or '.join(keys)}")
        kind, component = matches[0]
        return RESOURCE_TABLES[kind], component

    @property
    def steps(self) -> int:
        """The number of steps in one scenario."""
        return len(self.load_mw) // max(len(self.scenarios), 1)

    @property
    def profiles_used(self) -> set[str]:
        """The names of the profiles that some component refers to."""
        names: set[str] = set()
        for component in (*self.generators, *self.lines, *self.interfaces):
            names.update(name for key, name in vars(component).items() if key.endswith("profile") and name)
        return names.union(*(store.profiles_used for store in self.stores))

    @property
    def horizon_h(self) -> float:
        """The length of one scenario, in hours."""
        return self.steps * self.step_hours


def row_probability(case: Case) -> np.ndarray:
    """Return the probability of each row: its scenario's weight, spread evenly over the steps. They add up to 1."""
    weights = np.array(list(case.scenarios.values()) or [1.0])
    return np.repeat(weights / (weights.sum() * case.steps), case.steps)


def profile_of(case: Case, name: str | None) -> np.ndarray:
    """Return the profile of that name, [rows], or ones for None."""
    return np.broadcast_to(1.0, len(case.load_mw)) if name is None else case.profiles[name]


class Tie(NamedTuple):
    """A line between two areas, which are given as indices into `Case.areas`."""

    line: Line
    source_area: int
    target_area: int


def ties_of(case: Case) -> list[Tie]:
    """Return the lines that join different areas."""
    # Lines end at buses or, in a case without buses, at the areas themselves.
    area_of_end = {bus.name: bus.area for bus in case.buses} or {area: area for area in case.areas}
    area_index = {area: index for index, area in enumerate(case.areas)}
    ties = []
    for line in case.lines:
        source_area = area_index[area_of_end[line.source]]
        target_area = area_index[area_of_end[line.target]]
        if source_area != target_area:
            ties.append(Tie(line=line, source_area=source_area, target_area=target_area))
    return ties


def check_outage_data(case: Case) -> None:
    """Refuse a case in which some plant has no forced outage rate."""
    unknown = [plant.name for plant in case.generators if math.isnan(plant.forced_outage_rate)]
    if unknown:
        raise InputError(
            f"{case.name}: there is no outage data for {listed(unknown)}; give each a forced_outage_rate. A MATPOWER, "
            "PSS/E or PyPSA network holds none, so give --side-tables DIR with a generators.csv (name or class, "
            "forced_outage_rate, mttr_h), or --unit-outage-rate for all"
        )
