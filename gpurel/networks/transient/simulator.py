"""Simulates contingencies through their fault and after it, a batch at a time.

A *lane* is one contingency of a batch. The kernel integrates the plants' equations and runs the relays; this module
starts it from the steady state, and gives it the network's impedance matrix at each switching. A *scan* is the time
between two looks of the relays, and a *dark* bus is one that has been blacked out. Loads are constant impedances and
plants are Norton sources, so the network is linear:

    V = Z I,    Z = inverse of (Y of the branches and shunts + Y of the loads + Y of the plants).

Only the positive sequence is simulated. An unbalanced fault is a shunt that stands for the other two sequences.
The method is that of PSERC S-75, part I; docs/dynamics.md gives the models and the relays.
"""

import math
from collections.abc import Callable
from typing import TypeVar

import jax
import numpy as np

from gpurel.execution.launching import launch
from gpurel.networks.ac.analysis import Analysis, distinct_states
from gpurel.networks.dc.grid import BASE_MVA
from gpurel.networks.dc.topology import islands_of
from gpurel.networks.transient.contingencies import NO_FAULT, OUTCOMES, Contingencies, Severity, TransientShed
from gpurel.networks.transient.operating import BusAdmittances, SteadyPhasors, steady_phasors
from gpurel.networks.transient.plants import SCAN_S, Plants
from gpurel.options import DynamicOptions
from gpurel_kernels import transients
from gpurel_kernels.transient_tables import (
    InitialConditions,
    LaneNetworks,
    TransientState,
    load_served,
    plants_on,
    rotors,
)

_BOLTED_FAULT_IMPEDANCE = 1e-5j  # per unit: the impedance of the fault itself
_LEAKAGE = 1e-7  # per unit: an admittance from every bus to ground, so that an empty island has a voltage of 0
_SCAN_ROUNDING = 1e-9  # so that rounding adds no scan to a time that is a whole number of them
_TINY = 1e-300  # divides in place of 0
_LANES_ON_A_CPU = 32
_LANES_ON_A_GPU = 512
_MOST_MATRIX_CELLS = 1 << 22  # lanes x buses x buses

ScanObserver = Callable[[], None]
_ByContingency = TypeVar("_ByContingency", Severity, TransientShed)


def _with_faults(impedance: np.ndarray, fault: np.ndarray, bus: np.ndarray, zero_sequence: float) -> np.ndarray:
    """Return `impedance`, of shape [lanes, buses, buses], with each lane's fault added.

    `fault` is each lane's position in FAULTS, or NO_FAULT, and `bus` its faulted bus in the order of `impedance`.

    The fault is a shunt Zf at bus k, which makes the matrix Z - Z[:, k] Z[k, :] / (Z[k, k] + Zf). Zf is the negative
    and zero sequence networks, as the type of fault connects them. Their impedances at the fault are taken to be
    Z2 = Z[k, k] and Z0 = `zero_sequence` x Z[k, k].
    """
    shunt_over_thevenin = np.array(  # in the order of FAULTS
        [
            0,  # three-phase
            zero_sequence / (1 + zero_sequence),  # double line to ground: Z2 and Z0 in parallel
            1,  # line to line: Z2
            1 + zero_sequence,  # line to ground: Z2 and Z0 in series
        ]
    )
    lane = np.arange(len(fault))
    thevenin = impedance[lane, bus, bus]
    shunt = shunt_over_thevenin[fault] * thevenin + _BOLTED_FAULT_IMPEDANCE
    loop_admittance = ((fault != NO_FAULT) / (thevenin + shunt))[:, None, None]  # 0 in a lane without a fault
    column = impedance[lane, :, bus][..., None]
    row = impedance[lane, bus][:, None]
    return np.asarray(impedance - column * loop_admittance * row)


def _corrected_kinetic_energy(slip: np.ndarray, inertia: np.ndarray) -> np.ndarray:
    """Return the kinetic energy [lanes] with which the critical machines move away from the rest.

    This is equation 4.47 of PSERC S-75. For two groups with the inertias M1 and M2, whose centres of inertia have the
    speeds w1 and w2, it is M1 M2 / (M1 + M2) x (w1 - w2)^2 / 2. The critical machines are the fastest few, as many as
    make it largest. `slip` is the per-unit speed less 1, and `inertia` is 2H in seconds on the system's base. Both are
    [plants, lanes].
    """
    slowest_first = np.argsort(slip, 0)
    slip = np.take_along_axis(slip, slowest_first, 0)
    inertia = np.take_along_axis(inertia, slowest_first, 0)
    momentum = inertia * slip

    # Row k of each sum is for the split between the k + 1 slowest machines and the others.
    slow_inertia = np.cumsum(inertia, 0)[:-1]
    slow_momentum = np.cumsum(momentum, 0)[:-1]
    fast_inertia = np.cumsum(inertia[::-1], 0)[::-1][1:]
    fast_momentum = np.cumsum(momentum[::-1], 0)[::-1][1:]

    product = slow_inertia * fast_inertia
    equivalent_inertia = product / np.maximum(slow_inertia + fast_inertia, _TINY)
    relative_speed = (fast_momentum * slow_inertia - slow_momentum * fast_inertia) / np.maximum(product, _TINY)
    return np.asarray((equivalent_inertia * relative_speed**2 / 2).max(0, initial=0))


class Lanes:
    """The simulation of one batch of contingencies. It begins at rest, before any of them has happened.

    Attributes:
        course: Everything that changes in time, as it is now.
        network: The network since the last switching.

    Both have the kernel's order of buses and plants (see `Plants`), with the lanes on the last axis.
    """

    network: LaneNetworks

    def __init__(self, simulator: "TransientSimulator", batch: Contingencies) -> None:
        self._simulator = simulator
        self._plants = plants = simulator.plants
        self._batch = batch
        steady = steady_phasors(simulator.analysis, simulator.admittances, batch.before)
        self._plant_bus = simulator.circuit.plant_bus[plants.order]  # in the case's numbering
        self._plant_is_live = steady.live[:, self._plant_bus]
        # The leakage is added to every bus, so it is taken off the loads to leave the steady state as it is.
        self._load_admittance = (steady.load_admittance - _LEAKAGE * steady.live)[:, plants.bus_order].T
        self._initial_states, self._held_signals = launch(
            transients.at_rest, plants.chains, plants.on_device, self._initial_conditions(steady)
        )
        self.course = self._initial_course(steady)
        self._switch(batch.before.states.in_service, batch.before.states.out)

    def _plant_bases(self, in_service: np.ndarray) -> np.ndarray:
        """Return `LaneNetworks.base`. `in_service` is the share of each plant on line, [lanes, plants of the case]."""
        return np.asarray((in_service[:, self._plants.order] * self._plants.base * self._plant_is_live).T)

    def _initial_conditions(self, steady: SteadyPhasors) -> InitialConditions:
        """Return the steady state at each plant's terminals. A plant that is off has no current."""
        order = self._plants.order
        states = self._batch.before.states
        base = self._plant_bases(states.in_service).T
        to_own_base = np.where(base > 0, 1 / np.where(base > 0, base, 1), 0)
        terminal_voltage = np.where(self._plant_is_live, steady.voltage[:, self._plant_bus], 1)
        current = (steady.plant_power[:, order] * to_own_base / terminal_voltage).conj()
        return InitialConditions(
            voltage=terminal_voltage.T,
            angle=steady.angle[:, self._plant_bus].T,
            current=current.T,
            available=(states.available[:, order] * to_own_base).T,
        )

    def _initial_course(self, steady: SteadyPhasors) -> TransientState:
        """Return the state at time 0, when no relay has acted and only the buses that were dead already are dark."""
        plants = self._plants
        lanes, buses = steady.voltage.shape
        by_stage = (len(plants.stages), buses, lanes)
        by_trip_relay = (len(plants.trips), len(plants.order), lanes)
        return TransientState(
            states=self._initial_states,
            time=np.float64(0),
            voltage=steady.voltage.T[plants.bus_order],
            frequency=np.zeros((buses, lanes)),
            stage_timers=np.zeros(by_stage),
            staged=np.full(by_stage, np.inf),
            trip_timers=np.zeros(by_trip_relay),
            tripped=np.full(by_trip_relay, np.inf),
            slipped=np.full((len(plants.order), lanes), np.inf),
            dark=np.where(steady.live, np.inf, 0.0)[:, plants.bus_order].T,
        )

    def _switch(self, in_service: np.ndarray, out: np.ndarray, faulted: bool = False) -> None:
        """Change to the network with the plants `in_service`, without the circuits `out`, and with faults if `faulted`.

        The first two are as in `Contingencies`. The load and the plants that the relays have taken off so far stay off.
        """
        simulator = self._simulator
        batch = self._batch
        fleet = self._plants.fleet
        bus_order = self._plants.bus_order
        course = jax.device_get(self.course)
        islands = [islands_of(simulator.circuit.grid, ~lane_out)[1][bus_order] for lane_out in out]
        network = LaneNetworks(
            impedance=np.empty(0),  # it depends on the other fields
            load=self._load_admittance,
            island=np.array(islands, np.int32).T,
            base=self._plant_bases(in_service),
            initial_states=self._initial_states,
            held_signals=self._held_signals,
        )

        shunts = self._load_admittance * load_served(fleet, course) + _LEAKAGE
        np.add.at(shunts, fleet.bus, fleet.admittance * network.base * plants_on(fleet, network, course))
        admittance = simulator.admittances.matrices(batch.before.variables, out)[:, bus_order[:, None], bus_order]
        diagonal = np.arange(len(bus_order))
        admittance[:, diagonal, diagonal] += shunts.T
        impedance = np.linalg.inv(admittance)
        if faulted:
            fault_bus = np.argsort(bus_order)[batch.fault_bus]  # from the case's numbering to the kernel's
            impedance = _with_faults(impedance, batch.fault, fault_bus, simulator.options.zero_sequence)
        self.network = jax.device_put(network._replace(impedance=impedance.transpose(1, 2, 0)))

    def _run_scans(self, scans: int, scan_s: float) -> None:
        plants = self._plants
        steps_in_a_scan = round(SCAN_S / plants.step)
        impedance, self.course = launch(
            transients.advance,
            plants.chains,
            plants.on_device,
            self.network,
            self.course,
            np.int32(scans),
            np.float64(scan_s),
            np.int32(steps_in_a_scan),
        )
        self.network = self.network._replace(impedance=impedance)

    def advance(self, seconds: float, after_each_scan: ScanObserver | None = None) -> None:
        """Simulate the present network for `seconds`. Without an observer, that takes one call of the kernel."""
        scans = max(math.ceil(seconds / SCAN_S - _SCAN_ROUNDING), 1)
        scan_s = seconds / scans
        if after_each_scan is None:
            self._run_scans(scans, scan_s)
            return
        for _ in range(scans):
            self._run_scans(1, scan_s)
            after_each_scan()

    def run_to_clearing(self, after_each_scan: ScanObserver | None = None) -> None:
        """Apply the contingencies, simulate their faults, and clear those."""
        batch = self._batch
        out_during_fault = np.where(batch.fault[:, None] == NO_FAULT, batch.out, batch.before.states.out)
        self._switch(batch.in_service, out_during_fault, faulted=True)
        self.advance(self._simulator.clearing_s, after_each_scan)
        self._switch(batch.in_service, batch.out)

    def run_to_end(self, after_each_scan: ScanObserver | None = None) -> None:
        """Apply the contingencies, and simulate them for `--simulated-seconds`."""
        simulator = self._simulator
        self.run_to_clearing(after_each_scan)
        self.advance(simulator.options.simulated_seconds - simulator.clearing_s, after_each_scan)

    def thevenin_impedance(self) -> np.ndarray:
        """Return [plants, lanes]: the magnitude of the impedance at each plant's bus, or 0 if it is out of service."""
        bus = self._plants.fleet.bus
        return np.abs(np.asarray(self.network.impedance)[bus, bus]) * (np.asarray(self.network.base) > 0)

    def kinetic_energy(self) -> np.ndarray:
        """Return the corrected kinetic energy [lanes], per unit."""
        slip = np.asarray(rotors(self.course.states, "slip"))
        return _corrected_kinetic_energy(slip, self._plants.fleet.inertia * np.asarray(self.network.base))

    def load_shed(self) -> TransientShed:
        """Return the load lost so far, beyond any that the steady state had shed already.

        A lane whose integration failed loses all that it served, and one that had no steady state loses all its load.
        """
        before = self._batch.before
        course = jax.device_get(self.course)
        case_order = np.argsort(self._plants.bus_order)
        diverged = ~np.isfinite(course.voltage).all(0)
        lost_share = np.where(diverged | ~before.solved, 1, 1 - load_served(self._plants.fleet, course))[case_order].T
        shed = lost_share * np.where(before.solved[:, None], before.served, before.states.load) * BASE_MVA

        is_dark = (course.dark < np.inf)[case_order].T
        applies = {
            "load_shedding": shed.any(1),
            "dead_island": (is_dark & (shed > 0)).any(1),
            "loss_of_synchronism": (course.slipped < np.inf).any(0),
            "failed_integration": diverged,
            "no_initial_state": ~before.solved,
        }
        outcome = np.full(len(shed), OUTCOMES.index("secure"))
        for name, lanes in applies.items():  # a later outcome takes the place of an earlier one
            outcome[lanes] = OUTCOMES.index(name)
        return TransientShed(shed=shed, outcome=outcome)


def _severity_at_clearing(lanes: Lanes) -> Severity:
    """Run `lanes`, which must still be at rest, to the clearing time, and measure them there."""
    impedance_before = lanes.thevenin_impedance()
    lanes.run_to_clearing()
    still_in_service = np.asarray(lanes.network.base) > 0
    change = np.abs(lanes.thevenin_impedance() - impedance_before) * still_in_service
    return Severity(kinetic_energy=lanes.kinetic_energy(), impedance_change=change.max(0))


def _shed_at_end(lanes: Lanes) -> TransientShed:
    lanes.run_to_end()
    return lanes.load_shed()


class TransientSimulator:
    """Simulates any number of contingencies of one case.

    `lanes` is the size of a batch. By default it suits the device, and is smaller where the matrices are large.
    """

    def __init__(self, analysis: Analysis, options: DynamicOptions, lanes: int | None = None) -> None:
        self.analysis = analysis
        self.options = options
        self.circuit = analysis.circuit
        self.plants = Plants(self.circuit, options.time_step)
        self.admittances = BusAdmittances(self.circuit)
        self.clearing_s = options.clearing_cycles / self.circuit.grid.case.frequency_hz
        self._lanes = lanes or self._default_lanes()

    def _default_lanes(self) -> int:
        on_cpu = self.plants.on_device.bus.device.platform == "cpu"
        most_lanes = _LANES_ON_A_CPU if on_cpu else _LANES_ON_A_GPU
        return int(np.clip(_MOST_MATRIX_CELLS // self.circuit.grid.buses**2, 1, most_lanes))

    def _in_batches(self, contingencies: Contingencies, run: Callable[[Lanes], _ByContingency]) -> _ByContingency:
        """Return what `run` gives for every contingency. Those that are alike are simulated once."""
        before = contingencies.before
        representatives, inverse = distinct_states(
            before.states,
            before.variables,
            before.output,
            before.served,
            before.solved,
            contingencies.in_service,
            contingencies.out,
            contingencies.fault,
            contingencies.fault_bus,
        )
        by_batch = []
        for start in range(0, len(representatives), self._lanes):
            # A short batch repeats its last contingency, so that the kernel is compiled for one size only.
            positions = np.arange(start, start + self._lanes).clip(max=len(representatives) - 1)
            by_batch.append(run(Lanes(self, contingencies.where(representatives[positions]))))
        fields = [np.concatenate(field)[inverse] for field in zip(*by_batch)]
        return type(by_batch[0])(*fields)

    def severity(self, contingencies: Contingencies) -> Severity:
        """Simulate one contingency or more as far as the clearing time, and return how severe each looks there."""
        return self._in_batches(contingencies, _severity_at_clearing)

    def simulate(self, contingencies: Contingencies) -> TransientShed:
        """Simulate the contingencies to the end, and return the load that each loses."""
        if not len(contingencies.fault):
            return TransientShed(shed=np.empty((0, self.circuit.grid.buses)), outcome=np.empty(0, int))
        return self._in_batches(contingencies, _shed_at_end)
