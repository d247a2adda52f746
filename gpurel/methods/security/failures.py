"""The failures of components in a history, and the contingency that each of them is.

In the steady state of its chain, a component enters an outage as often as it leaves it, so the frequency of that
failure is the outage's probability times its repair rate. A line's failures are divided further, by the type of the
fault and the end at which it lies.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gpurel.case.case import HIDDEN
from gpurel.methods.chronology.components import IN_SERVICE, components_of
from gpurel.networks.ac.network import AcNetwork
from gpurel.networks.ac.states import AcStates
from gpurel.networks.transient.contingencies import FAULTS, NO_FAULT, Contingencies
from gpurel.networks.transient.operating import operating_points


class ComponentFailures(NamedTuple):
    """A batch of n failures, each with the moment at which it comes and the state that it finds."""

    kind: np.ndarray  # int[n]: an index into the arrays of `FailureKinds`
    row: np.ndarray  # int[n]
    elapsed: np.ndarray  # [n]: the share of the row's time step that has passed
    load_factor: np.ndarray  # [n]
    state: np.ndarray  # int[n, components]: each one's outage level just before the failure, or IN_SERVICE

    def where(self, kept: np.ndarray) -> "ComponentFailures":
        """Return the failures that an array of indices or a mask selects."""
        return ComponentFailures._make(field[kept] for field in self)


def concatenate_failures(batches: Sequence[ComponentFailures]) -> ComponentFailures:
    return ComponentFailures._make(np.concatenate(field) for field in zip(*batches))


class _Fault(NamedTuple):
    """One way in which a component's failure can begin."""

    type: int  # a position in FAULTS, or NO_FAULT
    bus: int  # its index in the grid; 0 is only a filler under NO_FAULT
    probability: float  # given that the component fails


def _faults_of(network: AcNetwork, outage_table: int) -> list[_Fault]:
    """Return the faults of a component: every type at either end of a line, and no fault for a unit.

    Where one outage takes out several circuits, the fault is on the first of them.
    """
    system = network.system
    grid = network.grid
    place = system.place[outage_table]
    faults = []
    if place >= system.areas:  # a line: places number the buses first, and `areas` counts those
        first_circuit = grid.taken_out[[place - system.areas]].indices[:1]
        for fault_type, probability in enumerate(FAULTS.values()):
            for bus in grid.ends[:, first_circuit].flat:
                faults.append(_Fault(type=fault_type, bus=bus, probability=probability / 2))
    return faults or [_Fault(type=NO_FAULT, bus=0, probability=1.0)]


class _Kind(NamedTuple):
    """One entry of the arrays of `FailureKinds`."""

    component: int
    level: int
    fault: _Fault
    frequency: float  # failures in a time step


class FailureKinds:
    """Every kind of failure of a case: a component, the outage that it enters and, for a line, the fault.

    With `all_trip_at_once`, those components that were out beforehand trip together with the one that fails.

    Attributes:
        components: The chains of everything that can fail.
        owner_names: The names of the plants, lines and common modes, by which results are reported.
        owner: int[components], an index into `owner_names`. The units of a plant have the same.
        component: int[kinds], the component that fails.
        level: int[kinds], the outage level that it enters.
        fault: int[kinds], a position in FAULTS, or NO_FAULT.
        fault_bus: int[kinds], where the fault is.
        frequency: [kinds], the mean number of such failures in a time step.
    """

    def __init__(self, network: AcNetwork, all_trip_at_once: bool) -> None:
        self._network = network
        self._all_trip_at_once = all_trip_at_once
        self.components = components = components_of(network.grid.case, network.system, whole_steps=False)
        table_names = [network.system.names[outage_table] for outage_table in components.outage_table]
        distinct_names, self.owner = np.unique(np.array(table_names, object), return_inverse=True)
        self.owner_names = [name.replace(f"line {HIDDEN}", "common mode ") for name in distinct_names]

        kinds = []
        for component, level in zip(*np.nonzero(components.outage)):
            outage_frequency = components.outage[component, level] * components.repair[component]
            for fault in _faults_of(network, components.outage_table[component]):
                frequency = outage_frequency * fault.probability
                kinds.append(_Kind(component=component, level=level, fault=fault, frequency=frequency))
        self.component = np.array([kind.component for kind in kinds], int)
        self.level = np.array([kind.level for kind in kinds], int)
        self.fault = np.array([kind.fault.type for kind in kinds], int)
        self.fault_bus = np.array([kind.fault.bus for kind in kinds], int)
        self.frequency = np.array([kind.frequency for kind in kinds], float)

    @property
    def failures_in_horizon(self) -> float:
        """The mean number of failures of all kinds over the case's horizon."""
        return float(self.frequency.sum() * self._network.grid.case.steps)

    def ac_states(self, failures: ComponentFailures, state: np.ndarray) -> AcStates:
        """Return the network at the rows and load factors of `failures`, with the outages `state[n, components]`."""
        level = self.components.levels_of(self._network.system, state)
        return self._network.read(failures.row, failures.load_factor, level)

    def state_after(self, failures: ComponentFailures) -> np.ndarray:
        """Return the components' states [n, components] just after the failures."""
        state = failures.state.copy()
        state[np.arange(len(state)), self.component[failures.kind]] = self.level[failures.kind]
        return state

    def contingencies(self, failures: ComponentFailures) -> Contingencies:
        """Return the failures as the simulator takes them. This solves a power flow for each."""
        state_before = np.full_like(failures.state, IN_SERVICE) if self._all_trip_at_once else failures.state
        before = self.ac_states(failures, state_before)
        after = self.ac_states(failures, self.state_after(failures))
        return Contingencies(
            before=operating_points(self._network.analysis, before),
            in_service=after.in_service,
            out=after.out,
            fault=self.fault[failures.kind],
            fault_bus=self.fault_bus[failures.kind],
        )
