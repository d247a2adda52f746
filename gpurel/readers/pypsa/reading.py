"""The state that the parts of the PyPSA reader share while they turn one network into a case."""

import math
import re
from typing import NamedTuple

import numpy as np

from gpurel.case.limits import check_limit
from gpurel.errors import InputError
from gpurel.readers.power_flows import UNLIMITED_UNIT_MW, ReaderWarnings
from gpurel.readers.pypsa.components import Component, NetworkTables
from gpurel.readers.pypsa.snapshots import time_steps

# The kinds of component that are modelled and stand at a bus or between two.
CONNECTED_KINDS = ("generators", "loads", "lines", "transformers", "links", "storage_units", "stores")
_BRANCH_KINDS = ("lines", "transformers", "links")
_CAPACITY_ATTRIBUTES = {
    "generators": "p_nom",
    "links": "p_nom",
    "storage_units": "p_nom",
    "lines": "s_nom",
    "transformers": "s_nom",
    "stores": "e_nom",
}
# The first alternative is empty: a bus without a carrier is electric.
_ELECTRIC_CARRIER = re.compile(
    r"|ac|dc|hvdc|hvac|el|elec|electric|electricity|power|(low|medium|high)[ _-]voltage", re.IGNORECASE
)


class ProfiledValue(NamedTuple):
    """A quantity in time, as a case holds it: a number, and the name of the profile that multiplies it."""

    peak: float
    profile: str | None  # None if the quantity is constant


class PypsaReading:
    """A network that is being read, with what has been worked out from it so far.

    Attributes:
        steps: the time steps of the case.
        buses: all the buses, of any carrier, by name.
        electric_buses: the position of each electric bus among the areas of the case, by name.
        active: the components that are in service, for each of `CONNECTED_KINDS`.
        inactive_names: the names of those that are not.
        is_solved: whether PyPSA has optimised the network, which is assumed if any optimal capacity is other than 0.
        profiles: the profiles made so far, each [steps], by name.
        warnings: what has been left out or changed so far.
    """

    def __init__(self, network: NetworkTables) -> None:
        self.network = network
        self.warnings = ReaderWarnings(network.source)
        self.steps = time_steps(network, self.warnings)
        self.profiles: dict[str, np.ndarray] = {}
        self.inactive_names: set[str] = set()
        self.buses = {bus.name: bus for bus in network.tables["buses"]}
        self.is_solved = _has_optimal_capacities(network)
        self.active = {kind: self._active_components(kind) for kind in CONNECTED_KINDS}
        self.electric_buses = {name: area for area, name in enumerate(self._find_electric_buses())}

    def warn(self, message: str, *names: str) -> None:
        """Add `names` to the one warning with this `message`, which has {} where they go. No names, no warning."""
        self.warnings.add(message, *names)

    def capacity(self, component: Component, attribute: str) -> float:
        """Return the nominal capacity that `attribute` names: p_nom in MW, s_nom in MVA or e_nom in MWh.

        An extendable component of a solved network has its optimised capacity. The result may be infinite.
        """
        if component.number(f"{attribute}_extendable", default=0):
            if self.is_solved:
                return max(component.number(f"{attribute}_opt", default=0, high=math.inf), 0.0)
            self.warn("is not solved, so {}, which are extendable, keep the capacities that they have", component.name)
        return component.number(attribute, default=0, low=0, high=math.inf)

    def finite_p_nom(self, component: Component) -> float:
        """Return the nominal power in MW, capped so that a profile can multiply it."""
        return min(self.capacity(component, "p_nom"), UNLIMITED_UNIT_MW)

    def available_mw(self, component: Component) -> np.ndarray:
        """Return the most that a generator can give, or a link can take in at bus0; [snapshots] or [1]."""
        return np.maximum(self.finite_p_nom(component) * component.by_snapshot("p_max_pu", default=1), 0)

    def as_profiled(self, profile_name: str, values: np.ndarray, nameplate: float = 0.0) -> ProfiledValue:
        """Split `values`, [snapshots] or [1], into a peak and a new profile. Negative values count as 0.

        Constant values need no profile. Those that vary have `nameplate` as their peak if they stay below it. The
        profile goes to `self.profiles` under `profile_name`, with + added until that is free.
        """
        values = np.maximum(values, 0.0)
        if values.min() == values.max():
            return ProfiledValue(peak=float(values[0]), profile=None)
        peak = max(float(values.max()), nameplate)
        while profile_name in self.profiles:
            profile_name += "+"
        value_count = (len(self.profiles) + 1) * len(self.steps.snapshot)
        check_limit(self.network.source, "values in a table of series", value_count)
        self.profiles[profile_name] = values[self.steps.snapshot] / peak
        return ProfiledValue(peak=peak, profile=profile_name)

    def buses_with(self, *kinds: str) -> set[str]:
        """Return the names of the buses that have an active component of any of these kinds."""
        names: set[str] = set()
        for kind in kinds:
            for component in self.active[kind]:
                names.update(component.text(port) for port in _ports(kind))
        return names

    def _active_components(self, kind: str) -> list[Component]:
        """Return the components in service, having checked that their buses exist, and record the others' names."""
        active = []
        for component in self.network.tables[kind]:
            if not component.number("active", default=1):
                self.inactive_names.add(component.name)
                continue
            for port in _ports(kind):
                bus = component.text(port)
                if bus not in self.buses:
                    raise component.error(port, f"there is no bus '{bus[:60]}'; correct it")
            active.append(component)
        return active

    def _find_electric_buses(self) -> list[str]:
        """Return the buses that have a line or a transformer, or an electric carrier.

        A bus with no line or transformer that only holds stores, and is linked to just one other, is part of those
        stores whatever its carrier.
        """
        wired = self.buses_with("lines", "transformers")
        storage_only = self._storage_only_buses()
        electric = [
            name
            for name, bus in self.buses.items()
            if name in wired or (_ELECTRIC_CARRIER.fullmatch(bus.text("carrier")) and name not in storage_only)
        ]
        source = self.network.source
        if not electric:
            raise InputError(f"{source}: no bus carries electricity; set the carrier of those that do to AC")
        check_limit(f"{source}, whose every bus is an area", "areas", len(electric))
        return electric

    def _storage_only_buses(self) -> set[str]:
        """Return the buses with stores, no generator, load or storage unit, and links to exactly one bus."""
        neighbours: dict[str, set[str]] = {bus: set() for bus in self.buses_with("stores")}
        for link in self.active["links"]:
            bus0 = link.text("bus0")
            bus1 = link.text("bus1")
            if bus0 in neighbours:
                neighbours[bus0].add(bus1)
            if bus1 in neighbours:
                neighbours[bus1].add(bus0)
        dead_ends = {bus for bus, linked in neighbours.items() if len(linked) == 1}
        return dead_ends - self.buses_with("generators", "loads", "storage_units")


def _ports(kind: str) -> tuple[str, ...]:
    """Return the attributes that name the buses of this kind of component."""
    return ("bus0", "bus1") if kind in _BRANCH_KINDS else ("bus",)


def _has_optimal_capacities(network: NetworkTables) -> bool:
    for kind, attribute in _CAPACITY_ATTRIBUTES.items():
        for component in network.tables[kind]:
            if component.number(f"{attribute}_opt", default=0, high=math.inf):
                return True
    return False


def claim_name(name: str, kind: str, taken_names: set[str]) -> str:
    """Return a name that is not among `taken_names`, and add it to them.

    PyPSA lets a line and a transformer, say, share a name. The later one gets its kind in front.
    """
    while name in taken_names:
        name = f"{kind} {name}"
    taken_names.add(name)
    return name
