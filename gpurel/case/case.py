"""The immutable description of a power system."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, fields, replace
from datetime import datetime
from typing import Any, Self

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
HIDDEN = "\0"  # starts the names that a study adds to a case; no file can hold it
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
RESOURCE_TABLES = {
    "plant": "generators",
    "store": "stores",
    "line": "lines",
}  # by the prefix that tells like names apart


def is_frozen(values: object) -> bool:
    """Whether it is a float64 array that no other array can change."""
    if not isinstance(values, np.ndarray) or values.dtype != np.float64 or values.flags.writeable:
        return False
    return not isinstance(values.base, np.ndarray) or is_frozen(values.base)


def _read_only(name: str, values: np.ndarray) -> np.ndarray:
    if is_frozen(values):
        return values  # long series are shared, not copied again
    try:
        values = np.array(values, dtype=np.float64)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must be an array of numbers ({error})") from None
    values.flags.writeable = False
    return values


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
    scenarios: Mapping[str, float] = field(default_factory=dict)  # weights; empty if the rows name none
    maintenance: tuple[Maintenance, ...] = ()
    times: np.ndarray | None = None  # datetime64[rows]; None if not given, NaT if given as mere labels
    start: datetime | None = None  # as case.toml gives it
    stores: tuple[Store, ...] = ()
    consumers: tuple[ConsumerClass, ...] = ()
    stages: Mapping[str, tuple[str, ...]] = field(default_factory=dict)  # "stage" and "block": a label a row
    interfaces: tuple[Interface, ...] = ()
    common_modes: tuple[CommonMode, ...] = ()
    devices: tuple[Device, ...] = ()
    relays: tuple[Relay, ...] = ()
    frequency_hz: float = 60.0

    def __post_init__(self) -> None:
        if not isinstance(self.profiles, Mapping):
            raise InputError("profiles must be a dictionary, with an array for each name")
        profiles = {name: _read_only(f"profile {name!r}", values) for name, values in self.profiles.items()}
        object.__setattr__(self, "load_mw", _read_only("load_mw", self.load_mw))
        object.__setattr__(self, "profiles", profiles)

    def with_added(self, *components: object, profiles: Mapping[str, Any] | None = None) -> Self:
        """With more components of any kind, and any new `profiles` that they name."""
        tables: dict[str, Any] = {}
        for one in components:
            table = next((name for name, kind in TABLES.items() if isinstance(one, kind)), None)
            if table is None:
                kinds = ", ".join(kind.__name__ for kind in TABLES.values())
                raise InputError(f"with_added takes gpurel's {kinds}, not a {type(one).__name__}")
            tables[table] = (*tables.get(table, getattr(self, table)), one)
        if taken := [name for name in profiles or () if name in self.profiles]:
            raise InputError(f"{self.name} has a profile '{taken[0]}' already; give the new one another name")
        return replace(self, profiles={**self.profiles, **(profiles or {})}, **tables)

    def with_changed(self, name: str, /, **changes: Any) -> Self:
        """With other values in some fields of the plant, store or line of that name."""
        table, old = self._resource(name)
        known = [one.name for one in fields(old)]
        if unknown := [key for key in changes if key not in known]:
            raise InputError(f"a {type(old).__name__} has no field '{unknown[0]}'{nearest(unknown[0], known)}")
        components: Any = tuple(replace(one, **changes) if one is old else one for one in getattr(self, table))
        return replace(self, **{table: components})

    def without(self, *names: str) -> Self:
        """Without the plants, stores or lines of those names, nor their maintenance, dynamic models or common modes."""
        gone = [self._resource(name)[1] for name in names]
        plants = {one.name for one in gone if isinstance(one, Generator)}
        lines = {one.name for one in gone if isinstance(one, Line)}
        modes = (
            replace(mode, lines=tuple(one for one in mode.lines if one not in lines)) for mode in self.common_modes
        )
        return replace(
            self,
            generators=tuple(one for one in self.generators if one.name not in plants),
            lines=tuple(one for one in self.lines if one.name not in lines),
            stores=tuple(one for one in self.stores if one not in gone),
            maintenance=tuple(work for work in self.maintenance if work.generator not in plants),
            devices=tuple(device for device in self.devices if device.generator not in plants),
            common_modes=tuple(mode for mode in modes if mode.lines),
        )

    def _resource(self, name: str) -> tuple[str, Any]:
        """Its table, and the component. `plant:NAME`, `store:NAME` and `line:NAME` tell like names apart."""
        every = [(kind, one) for kind, table in RESOURCE_TABLES.items() for one in getattr(self, table)]
        found = [(kind, one) for kind, one in every if one.name == name]
        found = found or [(kind, one) for kind, one in every if f"{kind}:{one.name}" == name]
        if not found:
            hint = nearest(str(name), [one.name for _, one in every])
            raise InputError(f"{self.name} has no plant, store or line named {name!r}{hint}")
        if len(found) > 1:
            keys = dict.fromkeys(f"{kind}:{one.name}" for kind, one in found)
            raise InputError(f"'{name}' names more than one thing; rename one, or write {' or '.join(keys)}")
        return RESOURCE_TABLES[found[0][0]], found[0][1]

    @property
    def steps(self) -> int:
        """In one scenario."""
        return len(self.load_mw) // max(len(self.scenarios), 1)

    @property
    def profiles_used(self) -> set[str]:
        others = (*self.generators, *self.lines, *self.interfaces)
        named = {name for one in others for key, name in vars(one).items() if key.endswith("profile") and name}
        return named.union(*(store.profiles_used for store in self.stores))

    @property
    def horizon_h(self) -> float:
        return self.steps * self.step_hours


def row_probability(case: Case) -> np.ndarray:
    weights = np.array(list(case.scenarios.values()) or [1.0])
    return np.repeat(weights / (weights.sum() * case.steps), case.steps)


def profile_of(case: Case, name: str | None) -> np.ndarray:
    return np.broadcast_to(1.0, len(case.load_mw)) if name is None else case.profiles[name]


def ties_of(case: Case) -> list[tuple[Line, int, int]]:
    """The lines that cross areas, each with the index of the area at either end."""
    area_at = {bus.name: bus.area for bus in case.buses} or {area: area for area in case.areas}
    number = {area: index for index, area in enumerate(case.areas)}
    ends = [(line, number[area_at[line.source]], number[area_at[line.target]]) for line in case.lines]
    return [(line, source, target) for line, source, target in ends if source != target]


def check_outage_data(case: Case) -> None:
    if unknown := [unit.name for unit in case.generators if math.isnan(unit.forced_outage_rate)]:
        raise InputError(
            f"{case.name}: there is no outage data for {listed(unknown)}; give each a forced_outage_rate. A MATPOWER, "
            "PSS/E or PyPSA network holds none, so give --side-tables DIR with a generators.csv (name or class, "
            "forced_outage_rate, mttr_h), or --unit-outage-rate for all"
        )
