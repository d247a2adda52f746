"""Contingencies through their fault and after it, a batch of lanes at a time."""

import math
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import jax
import numpy as np

from gpurel.execution.launching import launch
from gpurel.networks.ac.analysis import Analysis, distinct
from gpurel.networks.dc.grid import BASE_MVA
from gpurel.networks.dc.topology import islands_of
from gpurel.networks.transient.operating import Admittances, Operating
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

# Each type's probability, from PSERC S-75, section 3.1.2.
FAULTS = {"three-phase": 0.062, "double-line-to-ground": 0.1, "line-to-line": 0.088, "line-to-ground": 0.75}
OUTCOMES = ("secure", "load_shedding", "dead_island", "loss_of_synchronism", "failed_integration", "no_initial_state")
NO_FAULT = -1
_BOLTED, _LEAK = 1e-5j, 1e-7  # an impedance; an admittance to ground, so that an empty island has a voltage of 0
_LANES = {"cpu": 32, "gpu": 512}
_MOST_CELLS = 1 << 22  # lanes x buses x buses


class Contingencies(NamedTuple):
    """Units trip at once. Lines open when the fault is cleared, or at once if there is none."""

    before: Operating
    in_service: np.ndarray  # [n, plants], afterwards
    out: np.ndarray  # bool[n, circuits]
    fault: np.ndarray  # a place in FAULTS, or NO_FAULT
    fault_bus: np.ndarray

    def where(self, kept: Any) -> "Contingencies":
        return Contingencies(self.before.where(kept), *(part[kept] for part in self[1:]))  # type: ignore[index]


class TransientShed(NamedTuple):
    shed: np.ndarray  # [n, buses] in MW
    outcome: np.ndarray  # a place in OUTCOMES


class Lanes:
    """One batch on its way. Arrays are in the kernel's order of buses and plants."""

    def __init__(self, simulator: "TransientSimulator", batch: Contingencies) -> None:
        self._simulator, self._batch, plants = simulator, batch, simulator.plants
        before, order, count = batch.before, plants.order, len(batch.fault)
        angle, size = np.split(before.variables[:, : simulator.circuit.voltage.stop], 2, 1)
        voltage, bus = size * np.exp(1j * angle), simulator.circuit.plant_bus[order]
        drawn = (
            voltage * (simulator.admittances(before.variables, before.states.out) @ voltage[..., None])[..., 0].conj()
        )
        power = before.output + 1j * simulator.reactive_outputs(before, drawn.imag)
        # The loads take up the solver's last mismatch, so that the start is exactly at rest.
        load = (power @ simulator.circuit.at_bus - drawn).conj() / np.where(size > 0, size, np.inf) ** 2 - _LEAK * (
            size > 0
        )
        self._load, self._live = load[:, plants.bus_order].T, size[:, bus] > 0
        base, terminal = self._base(before.states.in_service).T, np.where(self._live, voltage[:, bus], 1)
        shares = np.where(base > 0, 1 / np.where(base > 0, base, 1), 0)
        start = terminal, angle[:, bus], (power[:, order] * shares / terminal).conj()
        self._rest = launch(
            transients.at_rest,
            plants.chains,
            plants.on_device,
            InitialConditions(*(part.T for part in (*start, before.states.available[:, order] * shares))),
        )
        buses, stages, trips = (len(voltage.T), count), len(plants.stages), (len(plants.trips), len(order), count)
        timed = np.zeros((stages, *buses)), np.full((stages, *buses), np.inf), np.zeros(trips), np.full(trips, np.inf)
        never = np.full(trips[1:], np.inf), np.where(size > 0, np.inf, 0.0)[:, plants.bus_order].T
        self.course = TransientState(
            self._rest[0], np.float64(0), voltage.T[plants.bus_order], np.zeros(buses), *timed, *never
        )
        self.switch(before.states.in_service, before.states.out)

    def _base(self, in_service: np.ndarray) -> np.ndarray:
        return np.asarray((in_service[:, self._simulator.plants.order] * self._simulator.plants.base * self._live).T)

    def switch(self, in_service: np.ndarray, out: np.ndarray, fault: np.ndarray | None = None) -> None:
        """To another network, with what the relays have done so far."""
        simulator, plants, course = self._simulator, self._simulator.plants, jax.device_get(self.course)
        order, fleet = plants.bus_order, plants.fleet
        island = np.array([islands_of(simulator.circuit.grid, ~one)[1][order] for one in out], np.int32).T
        network = LaneNetworks(np.empty(0), self._load, island, self._base(in_service), *self._rest)
        shunts = self._load * load_served(fleet, course) + _LEAK
        np.add.at(shunts, fleet.bus, fleet.admittance * network.base * plants_on(fleet, network, course))
        matrix = simulator.admittances(self._batch.before.variables, out)[:, order[:, None], order]
        matrix[:, np.arange(len(order)), np.arange(len(order))] += shunts.T
        impedance = np.linalg.inv(matrix)
        if fault is not None:
            lane, bus = np.arange(len(fault)), np.argsort(order)[self._batch.fault_bus]
            own, ratio = impedance[lane, bus, bus], simulator.zero_sequence
            # The other two sequences, as the positive one sees them at the fault.
            behind = np.array([0, ratio / (1 + ratio), 1, 1 + ratio])[fault] * own + _BOLTED
            share = ((fault != NO_FAULT) / (own + behind))[:, None, None]
            impedance = impedance - impedance[lane, :, bus][..., None] * share * impedance[lane, bus][:, None]
        self.network: Any = jax.device_put(network._replace(impedance=impedance.transpose(1, 2, 0)))

    def advance(self, seconds: float, by_scan: bool = False) -> Iterator[None]:
        """It yields at the end, or after every scan."""
        plants, scans = self._simulator.plants, max(math.ceil(seconds / SCAN_S - 1e-9), 1)
        steps = (
            np.int32(scans if not by_scan else 1),
            np.float64(seconds / scans),
            np.int32(round(SCAN_S / plants.step)),
        )
        for _ in range(scans if by_scan else 1):
            impedance, self.course = launch(
                transients.advance, plants.chains, plants.on_device, self.network, self.course, *steps
            )
            self.network = self.network._replace(impedance=impedance)
            yield

    def through_fault(self, by_scan: bool = False) -> Iterator[None]:
        batch = self._batch
        during = np.where(batch.fault[:, None] == NO_FAULT, batch.out, batch.before.states.out)
        self.switch(batch.in_service, during, batch.fault)
        yield from self.advance(self._simulator.clearing_s, by_scan)
        self.switch(batch.in_service, batch.out)

    def to_the_end(self, by_scan: bool = False) -> Iterator[None]:
        yield from self.through_fault(by_scan)
        yield from self.advance(self._simulator.seconds - self._simulator.clearing_s, by_scan)

    def thevenin(self) -> np.ndarray:
        """[plants, lanes]: the size of the impedance at each one's bus."""
        bus = self._simulator.plants.fleet.bus
        return np.abs(np.asarray(self.network.impedance)[bus, bus]) * (np.asarray(self.network.base) > 0)

    def kinetic_energy(self) -> np.ndarray:
        """Equation 4.47 of PSERC S-75. The critical machines are the fastest few, as many as make it largest."""
        slip, inertia = np.asarray(rotors(self.course.states, "slip")), self._simulator.plants.fleet.inertia
        order = np.argsort(slip, 0)
        slip, inertia = (
            np.take_along_axis(values, order, 0) for values in (slip, inertia * np.asarray(self.network.base))
        )
        slow, fast = (np.cumsum([inertia[::way], (inertia * slip)[::way]], 1)[:, :-1][:, ::way] for way in (1, -1))
        product, total = slow[0] * fast[0], np.maximum(slow[0] + fast[0], 1e-300)
        apart = (fast[1] * slow[0] - slow[1] * fast[0]) / np.maximum(product, 1e-300)
        return np.asarray((product / total * apart**2 / 2).max(0, initial=0))

    def verdicts(self) -> TransientShed:
        plants, course, before = self._simulator.plants, jax.device_get(self.course), self._batch.before
        order, failed = np.argsort(plants.bus_order), ~np.isfinite(course.voltage).all(0)
        lost = np.where(failed | ~before.found, 1, 1 - load_served(plants.fleet, course))[order].T
        shed = lost * np.where(before.found[:, None], before.served, before.states.load) * BASE_MVA
        dark = ((course.dark < np.inf)[order].T & (shed > 0)).any(1)
        befell = np.array([shed.any(1), dark, (course.slipped < np.inf).any(0), failed, ~before.found])
        return TransientShed(shed, (befell * np.arange(1, len(OUTCOMES))[:, None]).max(0))


class TransientSimulator:
    def __init__(self, analysis: Analysis, options: DynamicOptions, lanes: int | None = None) -> None:
        self.circuit, self._problems = analysis.circuit, analysis.problems
        self.plants, self.admittances = Plants(self.circuit, options.time_step), Admittances(self.circuit)
        self.clearing_s = options.clearing_cycles / self.circuit.grid.case.frequency_hz
        self.seconds, self.zero_sequence = options.simulated_seconds, options.zero_sequence
        usual = _LANES["cpu" if self.plants.on_device.bus.device.platform == "cpu" else "gpu"]
        self._lanes = lanes or int(np.clip(_MOST_CELLS // self.circuit.grid.buses**2, 1, usual))

    def reactive_outputs(self, point: Operating, drawn: np.ndarray) -> np.ndarray:
        """[n, plants]. Those at one bus are at the same share of their ranges."""
        circuit, states, load = self.circuit, point.states, point.states.reactive_load.copy()
        load[:, circuit.grid.sinks] -= (states.load - point.served)[:, circuit.grid.sinks] * circuit.power_factor
        least, most = self._problems.reactive(states).swapaxes(0, 1)
        share = (drawn + load - least) / np.where(most > least, most - least, np.inf)
        low, high = circuit.reactive_limits
        return np.asarray(states.in_service * (low + share[:, circuit.plant_bus] * (high - low)))

    def _each(self, every: Contingencies, follow: Callable[[Lanes], tuple[np.ndarray, ...]]) -> list[np.ndarray]:
        """What `follow` finds, batch after batch. Contingencies that are alike are followed once."""
        first, kind = distinct(every.before.states, *every.before[1:], *every[1:])
        places = (np.arange(at, at + self._lanes).clip(max=len(first) - 1) for at in range(0, len(first), self._lanes))
        parts = [follow(Lanes(self, every.where(first[place]))) for place in places]
        return [np.concatenate(same)[kind] for same in zip(*parts)]

    def early_signs(self, every: Contingencies) -> list[np.ndarray]:
        """The corrected kinetic energy at clearing, and the largest change of Thevenin impedance."""

        def follow(lanes: Lanes) -> tuple[np.ndarray, ...]:
            before = lanes.thevenin()
            list(lanes.through_fault())
            change = np.abs(lanes.thevenin() - before) * (np.asarray(lanes.network.base) > 0)
            return lanes.kinetic_energy(), change.max(0)

        return self._each(every, follow)

    def __call__(self, every: Contingencies) -> TransientShed:
        def follow(lanes: Lanes) -> TransientShed:
            list(lanes.to_the_end())
            return lanes.verdicts()

        if not len(every.fault):
            return TransientShed(np.empty((0, self.circuit.grid.buses)), np.empty(0, int))
        return TransientShed(*self._each(every, follow))
