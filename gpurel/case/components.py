"""The parts of a case: plants, lines, buses, stores and the like.

Their fields are filled by the columns of the case's tables, whose units, ranges and meanings are in
`gpurel.case.schema`. A field named `profile` or `*_profile` holds the name of one of the case's profiles.

Saved results and checkpoints carry the hash of a case, which takes in the fields that `gpurel.case.hashing` lists by
name. A field that is added or renamed here needs its entry there.
"""

import math
from dataclasses import dataclass, field
from typing import Any, NamedTuple


def _electrical(default: Any) -> Any:
    """A field that only the DC, AC or dynamic studies use, and that only their hash of the case takes in."""
    return field(default=default, repr=False, metadata={"electrical": True})


def _label() -> Any:
    """A field that changes no answer, and that no hash of the case takes in."""
    return field(default=None, repr=False, metadata={"label": True})


@dataclass(frozen=True)
class Generator:
    """A plant of `count` identical units that fail independently. Its MW, Mvar and MVA are those of one unit.

    A unit is fully out with the probability `forced_outage_rate`, in each `derated` state with that state's
    probability, and otherwise has all of `capacity_mw`. Its `profile` multiplies what it has available.
    """

    name: str
    area: str
    capacity_mw: float
    count: int = 1
    forced_outage_rate: float = math.nan  # NaN where the source has none
    derated: tuple[tuple[float, float], ...] = ()  # (MW still available, probability)
    bus: str | None = None
    mttr_h: float | None = None
    profile: str | None = field(default=None, repr=False)
    # Profiles that multiply the rates of failure and of repair.
    failure_profile: str | None = field(default=None, repr=False)
    repair_profile: str | None = field(default=None, repr=False)
    # For the AC network and for dynamics.
    q_min_mvar: float | None = _electrical(None)
    q_max_mvar: float | None = _electrical(None)
    voltage_pu: float | None = _electrical(None)
    dispatch_mw: float | None = _electrical(None)
    cost_per_mwh: float | None = _electrical(None)
    cost_per_mw2h: float = _electrical(0.0)
    mva: float | None = _electrical(None)
    resource_class: str | None = _label()  # a technology or an accreditation class


class Device(NamedTuple):
    """One of a plant's dynamic models, with each parameter's name and value.

    Per-unit values are on the plant's `mva`, the base of one unit.
    """

    generator: str
    model: str
    parameters: tuple[tuple[str, float], ...]


RELAY_KINDS = ("load-shedding", "under-frequency", "over-frequency", "under-voltage", "over-voltage", "ride-through")


class Relay(NamedTuple):
    """Protection that acts once the frequency or the voltage has been beyond `threshold` for `delay_s`."""

    kind: str  # one of RELAY_KINDS
    threshold: float  # Hz or pu
    delay_s: float
    shed_share: float = 0.0  # of the load, for a stage of load shedding


@dataclass(frozen=True)
class Maintenance:
    """`units` of a plant are out from `first_step` up to, but not including, `end_step`.

    Steps are counted from 0 within a scenario.
    """

    generator: str
    first_step: int
    end_step: int
    units: int
    scenario: str | None = None  # None: in every scenario


@dataclass(frozen=True)
class Line:
    """A circuit between buses or, in a case without buses, between areas.

    `capacity_mw` and `profile` hold from `source` to `target`, and their reverse counterparts the other way. A rating
    may be infinite. Impedances are per unit on 100 MVA.
    """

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
    # Further limits on the flow under the DC network, such as that of an angle. No option scales them.
    dc_limit_mw: float | None = _electrical(None)
    dc_reverse_limit_mw: float | None = _electrical(None)
    resource_class: str | None = _label()

    @property
    def tap_range(self) -> tuple[float, float]:
        """The lowest and the highest turns ratio. An end that is not given is `tap`, or 1 without one."""
        tap = self.tap or 1.0
        return self.tap_min or tap, self.tap_max or tap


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
    """A node of the network. It takes a share of its area's load in proportion to `load_mw`."""

    name: str
    area: str
    load_mw: float
    priority: float = _electrical(0.0)  # buses of low priority shed first
    load_mvar: float | None = _electrical(None)
    shunt_mw: float = _electrical(0.0)  # drawn at 1 pu
    shunt_mvar: float = _electrical(0.0)  # given at 1 pu
    shunt_min_mvar: float | None = _electrical(None)
    shunt_max_mvar: float | None = _electrical(None)
    v_min_pu: float = _electrical(0.95)
    v_max_pu: float = _electrical(1.05)

    @property
    def shunt_range(self) -> tuple[float, float]:
        """The least and the most Mvar of a switched shunt. An end that is not given is `shunt_mvar`."""
        least = self.shunt_mvar if self.shunt_min_mvar is None else self.shunt_min_mvar
        most = self.shunt_mvar if self.shunt_max_mvar is None else self.shunt_max_mvar
        return least, most


@dataclass(frozen=True)
class Store:
    """A store of energy or, with `payback_h`, demand response. `store_ratings` says what a limit of None means.

    Demand response borrows by discharging and pays back by charging, and `energy_mwh` is the most that it can owe.
    """

    name: str
    area: str
    power_mw: float
    energy_mwh: float
    charge_efficiency: float = 1.0
    discharge_efficiency: float = 1.0
    initial_soc: float = 0.0  # of demand response: the share of its energy that it owes at the start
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
    profiles: tuple[tuple[str, str], ...] = ()  # (the name of a field above, that of the profile that multiplies it)
    # Profiles that hold another model's schedule: two as fractions of power_mw, and `given_soc` of energy_mwh.
    given_discharge: str | None = None
    given_charge: str | None = None
    given_soc: str | None = None
    failure_profile: str | None = None
    repair_profile: str | None = None
    resource_class: str | None = _label()

    @property
    def profiles_used(self) -> set[str]:
        """The names of all the profiles that the store refers to."""
        named = {self.given_discharge, self.given_charge, self.given_soc, self.failure_profile, self.repair_profile}
        return {name for _, name in self.profiles} | {name for name in named if name is not None}


@dataclass(frozen=True)
class ConsumerClass:
    """Consumers with one curve of interruption costs, and their share of a curtailment."""

    name: str
    costs: tuple[tuple[float, float], ...]  # (duration in h, cost of a MWh), by duration
    shares: tuple[tuple[float, float], ...]  # (MW curtailed from which it holds, share), by rising MW from 0
