"""What the parts of the PyPSA reader share: the steps, the capacities, the buses, and the account of what is left."""

import math
import re
from typing import NamedTuple

import numpy as np

from gpurel.case.limits import check_limit
from gpurel.errors import InputError
from gpurel.readers.power_flows import ReaderWarnings
from gpurel.readers.pypsa.tables import Component, ComponentTable, NetworkTables

_ELECTRIC = re.compile(r"|ac|dc|hvdc|hvac|el|elec|electric|electricity|power|(low|medium|high)[ _-]voltage", re.I)
_MOST_STEPS = 100_000  # that uneven snapshots are spread over
_CAPACITIES = {
    **dict.fromkeys(("generators", "links", "storage_units"), "p_nom"),
    **dict.fromkeys(("lines", "transformers"), "s_nom"),
    "stores": "e_nom",
}
# Attributes that limit PyPSA's dispatch and are not modelled, each with the value at which it limits nothing.
_NOT_MODELLED = {
    **dict.fromkeys(("ramp_limit_up", "ramp_limit_down", "state_of_charge_set", "e_set"), math.nan),
    **dict.fromkeys(("p_dispatch_set", "p_store_set"), math.nan),
    **dict.fromkeys(("committable", "maintainable", "delay", "p_min_pu", "p_set"), 0.0),
    **{"e_sum_max": math.inf, "e_sum_min": -math.inf, "v_ang_max": math.inf, "v_ang_min": -math.inf, "sign": 1.0},
}
# Costs, the bounds of an investment, places, details of what `_NOT_MODELLED` names, reactive power, and results.
_IRRELEVANT = re.compile(
    r".*cost.*|discount_rate|build_year|lifetime|[pse]_nom(_\w+)?|terrain_factor|weight|efficiency\d*|"
    r"[xy]|country|location|geometry|unit|type|carrier|length|num_parallel|sub_network|control|generator|"
    r"maintenance_\w+|(min_)?(up|down)_time(_before)?|ramp_limit_(start_up|shut_down)|p_init|cyclic_delay\d*|\w+_per_period|"
    r"q_set|v_mag_pu\w*|v_nom|[gb]|model|tap_\w+|[rxgb]_pu(_eff)?|r|"
    r"[pqe]\d*|p_dispatch|p_store|spill|state_of_charge|status|start_up|shut_down|maintenance|loss|v_ang|marginal_price|"
    r"mu_\w+|n_mod|phase_shift_opt"
)
_READ_WHOLE = ("buses", "generators", "loads", "lines", "transformers", "links", "storage_units", "stores")
_LEFT_OUT = ("shunt_impedances", "global_constraints", "processes")


class Steps(NamedTuple):
    snapshot: np.ndarray  # of each step
    hours: float
    times: np.ndarray | None


class Varying(NamedTuple):
    """A figure, and the profile that multiplies it."""

    peak: float
    profile: str | None


def _weightings(network: NetworkTables, kind: str) -> np.ndarray:
    """Early versions have one column for all."""
    column = "weightings" if "weightings" in network.snapshots.static else kind
    return np.array([snapshot.number(column, 1.0, 0, 1e6) for snapshot in network.snapshots])


def _steps(network: NetworkTables, remarks: ReaderWarnings) -> Steps:
    """A snapshot lasts for its weighting. Where those differ, each is as many equal steps as it takes."""
    stored = any(network.tables[kind].names for kind in ("storage_units", "stores"))
    hours = _weightings(network, "stores" if stored else "generators")
    if hours.sum() < 1 / 3600:
        raise InputError(f"{network.snapshots.source}: the weightings add up to no time; give each snapshot its hours")
    if not np.allclose(hours, counted := _weightings(network, "generators")):
        words = (
            f"the snapshots last {hours.sum():,.6g} h by the weightings of the stores, and the indices are for those"
        )
        remarks.add(f"{words}, not for the {counted.sum():,.6g} h of the {{}}", "generators")
    step_h = float(hours[0])
    if not np.allclose(hours, step_h, rtol=1e-9, atol=0):
        common_h = max(np.gcd.reduce(np.round(hours * 3600).astype(np.int64)), 1) / 3600
        step_h = common_h if hours.sum() <= common_h * max(_MOST_STEPS, len(hours)) else hours.sum() / _MOST_STEPS
        rounded = "" if step_h == common_h else ", to the nearest one"
        remarks.add(
            f"the {{}} differ in weighting, so each is repeated as steps of {step_h:.6g} h{rounded}", "snapshots"
        )
    ends = np.round(np.cumsum(hours) / step_h).astype(np.int64)
    snapshot = np.repeat(np.arange(len(hours)), np.diff(ends, prepend=0))
    since_s = np.round((np.arange(len(snapshot)) - np.searchsorted(snapshot, snapshot)) * step_h * 3600).astype(
        np.int64
    )
    return Steps(snapshot, float(step_h), None if network.times is None else network.times[snapshot] + since_s)


class PypsaReading:
    def __init__(self, network: NetworkTables) -> None:
        self.network, self.remarks = network, ReaderWarnings(network.source)
        self.steps = _steps(network, self.remarks)
        self.profiles: dict[str, np.ndarray] = {}
        self.idle: set[str] = set()
        self.buses = {bus.name: bus for bus in network.tables["buses"]}
        self.solved = any(
            one.number(f"{nominal}_opt", 0, most=math.inf)
            for kind, nominal in _CAPACITIES.items()
            for one in network.tables[kind]
        )
        self.active = {kind: self._active(kind) for kind in _READ_WHOLE[1:]}
        self.electric = self._electric_buses()

    def _active(self, kind: str) -> list[Component]:
        active = []
        for one in self.network.tables[kind]:
            if not one.number("active", 1):
                self.idle.add(one.name)
                continue
            for end in ("bus0", "bus1") if kind in ("lines", "transformers", "links") else ("bus",):
                if one.text(end) not in self.buses:
                    raise one.fault(end, f"there is no bus '{one.text(end)[:60]}'; correct it")
            active.append(one)
        return active

    def _electric_buses(self) -> dict[str, None]:
        """By their carriers and their lines. A bus that only holds stores behind links is part of those stores."""
        wired = {
            one.text(end) for kind in ("lines", "transformers") for one in self.active[kind] for end in ("bus0", "bus1")
        }
        served = {one.text("bus") for kind in ("generators", "loads", "storage_units") for one in self.active[kind]}
        neighbours: dict[str, set[str]] = {one.text("bus"): set() for one in self.active["stores"]}
        for link in self.active["links"]:
            neighbours.get(link.text("bus0"), set()).add(link.text("bus1"))
            neighbours.get(link.text("bus1"), set()).add(link.text("bus0"))
        only_stores = {name for name, others in neighbours.items() if len(others) == 1} - served
        electric = {
            name: None
            for name, bus in self.buses.items()
            if name in wired or (_ELECTRIC.fullmatch(bus.text("carrier")) and name not in only_stores)
        }
        if not electric:
            raise InputError(
                f"{self.network.source}: no bus carries electricity; set the carrier of those that do to AC"
            )
        check_limit(f"{self.network.source}, whose every bus is an area", "areas", len(electric))
        return electric

    def capacity(self, one: Component, nominal: str) -> float:
        """The optimised one, if the network is solved. It may be infinite."""
        if one.number(f"{nominal}_extendable", 0):
            if self.solved:
                return max(one.number(f"{nominal}_opt", 0, most=math.inf), 0.0)
            self.remarks.add("is not solved, so {}, which are extendable, keep the capacities that they have", one.name)
        return one.number(nominal, 0, 0, math.inf)

    def varying(self, label: str, values: np.ndarray, nameplate: float = 0.0) -> Varying:
        """`values` are by snapshot, or one for all. What varies keeps its `nameplate` as the figure."""
        values = np.maximum(values, 0.0)
        if values.min() == values.max():
            return Varying(float(values[0]), None)
        peak = max(float(values.max()), nameplate)
        while label in self.profiles:
            label += "+"
        check_limit(
            self.network.source, "values in a table of series", (len(self.profiles) + 1) * len(self.steps.snapshot)
        )
        self.profiles[label] = values[self.steps.snapshot] / peak
        return Varying(peak, label)

    def _account_for(self, kind: str, table: ComponentTable) -> None:
        for attribute in dict.fromkeys([*table.static, *table.series]):
            if attribute in table.used:
                continue
            if (neutral := _NOT_MODELLED.get(attribute)) is not None:
                names = [one.name for one in table if one.text(attribute).lower() not in _spellings(neutral)]
                self.remarks.add(f"{attribute} of the {kind} {{}} is left out", *names)
                if attribute in table.series:
                    self.remarks.add("the series {} are left out", f"{kind}-{attribute}")
            elif not _IRRELEVANT.fullmatch(attribute) and (
                attribute in table.series or any(one.text(attribute) for one in table)
            ):
                self.remarks.add(f"the attributes {{}} of the {kind} are not used", attribute)

    def account(self) -> None:
        """Names whatever has not been read and could matter."""
        for kind in _READ_WHOLE:
            table = self.network.tables[kind]
            for attribute in table.used & table.series.keys():
                strangers = table.columns(attribute).keys() - set(table.names)
                self.remarks.add(f"{attribute} has series for {{}}, which are no {kind}", *sorted(strangers))
            self._account_for(kind, table)
        unknown = self.network.snapshots.static.keys() - {"snapshot", "objective", "stores", "generators", "weightings"}
        self.remarks.add("the columns {} of the snapshots are not used", *sorted(unknown))
        for kind in _LEFT_OUT:
            self.remarks.add(f"the {kind.replace('_', ' ')} {{}} are left out", *self.network.tables[kind].names)
        self.remarks.add("{} are not used", *self.network.others)


def _spellings(value: float) -> set[str]:
    return {"", str(value), f"{value:g}", "false" if value == 0 else ""}


def distinct(name: str, kind: str, taken: set[str]) -> str:
    """PyPSA lets a line and a transformer, say, share a name. The later one gets its kind in front."""
    while name in taken:
        name = f"{kind} {name}"
    taken.add(name)
    return name
