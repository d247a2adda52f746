"""The validated, immutable description of a power system."""

import hashlib
import math
from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from datetime import datetime
from typing import Any, NamedTuple

import numpy as np

from .errors import InputError

TOLERANCE_MW = 1e-6  # a shortfall above this is a loss of load
HIDDEN = "\0"  # starts the names that a study adds to a case; no file can hold it


def _electrical(default: Any) -> Any:
    """A field that only some studies use, and that only their hash of the case takes in."""
    return field(default=default, repr=False, metadata={"electrical": True})


@dataclass(frozen=True)
class Generator:
    """`count` identical, independent units."""

    name: str
    area: str
    capacity_mw: float
    count: int
    forced_outage_rate: float  # NaN where the source has none
    derated: tuple[tuple[float, float], ...] = ()  # (MW still available, probability)
    bus: str | None = None
    mttr_h: float | None = None
    profile: str | None = field(default=None, repr=False)  # out of the repr, which saved results have hashed
    # Profiles that multiply the rates of failure and of repair.
    failure_profile: str | None = field(default=None, repr=False)
    repair_profile: str | None = field(default=None, repr=False)
    # Of one unit, like the capacity.
    q_min_mvar: float | None = _electrical(None)
    q_max_mvar: float | None = _electrical(None)
    voltage_pu: float | None = _electrical(None)
    dispatch_mw: float | None = _electrical(None)
    cost_per_mwh: float | None = _electrical(None)
    cost_per_mw2h: float = _electrical(0.0)
    mva: float | None = _electrical(None)


class Device(NamedTuple):
    """One of a plant's dynamic models."""

    generator: str
    model: str
    parameters: tuple[tuple[str, float], ...]


RELAY_KINDS = ("load-shedding", "under-frequency", "over-frequency", "under-voltage", "over-voltage", "ride-through")


class Relay(NamedTuple):
    kind: str
    threshold: float  # Hz or pu
    delay_s: float
    shed_share: float = 0.0


@dataclass(frozen=True)
class Maintenance:
    """`units` of a plant are out from `first_step` up to, but not including, `end_step`."""

    generator: str
    first_step: int
    end_step: int
    units: int
    scenario: str | None = None  # None: in every scenario


@dataclass(frozen=True)
class Line:
    """A circuit between buses or, in a case without buses, between areas."""

    name: str
    source: str
    target: str
    capacity_mw: float
    reverse_capacity_mw: float
    forced_outage_rate: float
    mttr_h: float | None = None
    x_pu: float | None = None
    tap: float | None = None
    profile: str | None = field(default=None, repr=False)
    reverse_profile: str | None = field(default=None, repr=False)
    failure_profile: str | None = field(default=None, repr=False)
    repair_profile: str | None = field(default=None, repr=False)
    kind: str = _electrical("ac")  # or "dc", for a link or a converter
    emergency_mw: float | None = _electrical(None)
    shift_deg: float = _electrical(0.0)
    shift_range_deg: float = _electrical(0.0)  # either way from `shift_deg`
    r_pu: float | None = _electrical(None)
    b_pu: float = _electrical(0.0)
    tap_min: float | None = _electrical(None)
    tap_max: float | None = _electrical(None)

    @property
    def tap_range(self) -> tuple[float, float]:
        return self.tap_min or self.tap or 1.0, self.tap_max or self.tap or 1.0


@dataclass(frozen=True)
class CommonMode:
    """An outage that takes several lines at once, on top of their own."""

    name: str
    lines: tuple[str, ...]
    forced_outage_rate: float
    mttr_h: float | None = None


@dataclass(frozen=True)
class Interface:
    """A limit on what all the ties between two areas carry together."""

    source: str
    target: str
    capacity_mw: float
    reverse_capacity_mw: float
    profile: str | None = None
    reverse_profile: str | None = None


@dataclass(frozen=True)
class Bus:
    name: str
    area: str
    load_mw: float
    priority: float = _electrical(0.0)
    load_mvar: float | None = _electrical(None)
    shunt_mw: float = _electrical(0.0)  # drawn at 1 pu
    shunt_mvar: float = _electrical(0.0)  # given at 1 pu
    shunt_min_mvar: float | None = _electrical(None)
    shunt_max_mvar: float | None = _electrical(None)
    v_min_pu: float = _electrical(0.95)
    v_max_pu: float = _electrical(1.05)

    @property
    def shunt_range(self) -> tuple[float, float]:
        least, most = (self.shunt_mvar if end is None else end for end in (self.shunt_min_mvar, self.shunt_max_mvar))
        return least, most


@dataclass(frozen=True)
class Store:
    """A store of energy or, with `payback_h`, demand response. A limit of None follows from the others."""

    name: str
    area: str
    power_mw: float
    energy_mwh: float
    charge_efficiency: float = 1.0
    discharge_efficiency: float = 1.0
    initial_soc: float = 0.0
    forced_outage_rate: float = 0.0
    mttr_h: float | None = None
    self_discharge_per_h: float = 0.0  # of demand response: minus the interest on its debt
    inflow_mw: float = 0.0
    charge_mw: float | None = None
    discharge_mw: float | None = None
    grid_charge_mw: float | None = None
    ramp_mw_per_h: float = math.inf
    charge_ramp_mwh_per_h: float = math.inf
    discharge_ramp_mwh_per_h: float = math.inf
    payback_h: float | None = None
    bus: str | None = None
    profiles: tuple[tuple[str, str], ...] = ()  # (a field above, the profile that multiplies it)
    # Profiles that hold another model's schedule, as fractions of power_mw and of energy_mwh.
    given_discharge: str | None = None
    given_charge: str | None = None
    given_soc: str | None = None
    failure_profile: str | None = None
    repair_profile: str | None = None

    @property
    def profiles_used(self) -> set[str]:
        given = {self.given_discharge, self.given_charge, self.given_soc, self.failure_profile, self.repair_profile}
        return {name for _, name in self.profiles} | {name for name in given if name is not None}


@dataclass(frozen=True)
class ConsumerClass:
    name: str
    costs: tuple[tuple[float, float], ...]  # (duration in h, cost of a MWh), by duration
    shares: tuple[tuple[float, float], ...]  # (depth in MW from which it holds, share), by depth, from 0


def is_frozen(values: object) -> bool:
    """Whether it is a float64 array that no other array can change."""
    if not isinstance(values, np.ndarray) or values.dtype != np.float64 or values.flags.writeable:
        return False
    return not isinstance(values.base, np.ndarray) or is_frozen(values.base)


def _read_only(values: np.ndarray) -> np.ndarray:
    if is_frozen(values):
        return values  # long series are shared, not copied again
    values = np.array(values, dtype=np.float64)
    values.flags.writeable = False
    return values


@dataclass(frozen=True, eq=False)
class Case:
    """A system to study, as `load_case` returns it. A row is one step of one scenario, scenario after scenario."""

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
        object.__setattr__(self, "load_mw", _read_only(self.load_mw))
        object.__setattr__(self, "profiles", {name: _read_only(values) for name, values in self.profiles.items()})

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


def check_is_case(case: object, caller: str) -> None:
    if not isinstance(case, Case):
        raise InputError(f"{caller} needs a case, not a {type(case).__name__}; read one with gpurel.load_case")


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


def fingerprint(case: Case, electrical: bool = False) -> str:
    digest = hashlib.sha256(repr((case.areas, case.generators, case.lines, case.buses, case.step_hours)).encode())
    digest.update(case.load_mw.tobytes())
    # Only what is present counts, so a case without it keeps the hash that its saved results carry.
    if case.profiles or len(case.scenarios) > 1 or case.maintenance or case.start or case.times is not None:
        used = [unit.profile for unit in case.generators]
        digest.update(repr((used, list(case.profiles), dict(case.scenarios), case.maintenance)).encode())
        for values in (*case.profiles.values(), *([] if case.times is None else [case.times])):
            digest.update(values.tobytes())
    unprinted = [
        (one.name, key.name, getattr(one, key.name))
        for table in (case.generators, case.lines, case.buses)
        for one in table
        for key in fields(one)
        if not key.repr and getattr(one, key.name) != key.default and (key.name, type(one)) != ("profile", Generator)
        if electrical or not key.metadata
    ]
    if any(extras := (case.stores, case.consumers, dict(case.stages), case.interfaces, case.common_modes, unprinted)):
        digest.update(repr(extras).encode())
    if electrical and case.devices:
        digest.update(repr((case.devices, case.relays, case.frequency_hz)).encode())
    return digest.hexdigest()[:16]
