"""States as the kernels take them: cut into islands, dispatched, and posed as optimal power flows."""

from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from gpurel_kernels.ac_network import Dispatched
from gpurel_kernels.interior_point import Problem

from ..dc.grid import BASE_MVA
from ..dc.topology import islands_of
from .circuit import Circuit

_LOOSE_VOLTAGES = 0.05, 2.0
_LEAST_RATING = 1e-3


class AcStates(NamedTuple):
    """Per unit."""

    row: np.ndarray
    available: np.ndarray  # [n, plants]
    in_service: np.ndarray  # [n, plants]: the share of each one's reactive range
    other: np.ndarray  # [n, buses]: supply from stores and negative loads
    load: np.ndarray  # [n, buses], not below 0
    reactive_load: np.ndarray
    out: np.ndarray  # bool[n, circuits]

    def where(self, kept: Any) -> "AcStates":
        return AcStates(*(part[kept] for part in self))


class Pieces(NamedTuple):
    """The parts of some states that are solved: each has load, supply, and something to hold its voltage."""

    state: np.ndarray
    live: np.ndarray  # bool[n, buses]
    reference: np.ndarray  # bool[n, buses]: a bus of each island; only links join several in one piece
    states: AcStates  # with nothing outside the piece

    def where(self, kept: Any) -> "Pieces":
        return Pieces(self.state[kept], self.live[kept], self.reference[kept], self.states.where(kept))


class Problems:
    def __init__(self, circuit: Circuit) -> None:
        self._circuit, self._grid = circuit, circuit.grid
        self._islands = lru_cache(1024)(self._islands_and_parts)
        plants = circuit.grid.case.generators
        given = [
            one.dispatch_mw / one.capacity_mw if one.capacity_mw and one.dispatch_mw is not None else 1.0
            for one in plants
        ]
        self._scheduled = np.clip(given, 0, 1)
        priority = np.array([self._grid.case.buses[bus].priority for bus in self._grid.sinks])
        self._shed_cost = 1.0 + np.unique(priority, return_inverse=True)[1]

    def _islands_and_parts(self, out: bytes) -> tuple[np.ndarray, np.ndarray]:
        working = ~np.frombuffer(out, bool)
        return islands_of(self._grid, working[: self._grid.branches])[1], islands_of(self._grid, working)[1]

    def supply(self, states: AcStates) -> np.ndarray:
        return np.asarray(states.available @ self._circuit.at_bus + states.other)

    def reactive(self, states: AcStates) -> np.ndarray:
        """[n, least or most, buses]"""
        return np.stack(
            [(states.in_service * limit) @ self._circuit.at_bus for limit in self._circuit.reactive_limits], 1
        )

    def pieces(self, states: AcStates, offered: Any = 0.0, whole: bool = False) -> Pieces:
        """`offered` is supply besides, by bus. With `whole`, a state is one piece, and a part needs no load."""
        supply, reach = (
            self.supply(states) + offered,
            np.diff(self.reactive(states), axis=1)[:, 0] + self._circuit.linear,
        )
        found = []
        for at, out in enumerate(states.out):
            island, part = self._islands(out.tobytes())
            energised = (np.bincount(island, reach[at]) > 0)[island]
            if not energised.all() and (part != island).any():  # a dead island passes nothing on
                part = self._islands((out | ~energised[self._grid.ends].all(0)).tobytes())[1]
            fed = (np.bincount(part, supply[at] * energised) > 0) & (whole | (np.bincount(part, states.load[at]) > 0))
            first = np.zeros(len(island), bool)
            first[np.unique(island, return_index=True)[1] if island.any() else 0] = True
            lives = [fed[part]] if whole else [part == one for one in np.flatnonzero(fed)]
            found += [(at, live & energised, live & energised & first) for live in lives]
        state, live, reference = (
            (np.array(same) for same in zip(*found))
            if found
            else (np.empty(0, int), *np.empty((2, 0, self._grid.buses), bool))
        )
        row, *by_plant, other, load, reactive_load, out = states.where(state)
        within = (
            *(part * live[:, self._circuit.plant_bus] for part in by_plant),
            other * live,
            load * live,
            reactive_load * live,
        )
        return Pieces(state, live, reference, AcStates(row, *within, out))  # type: ignore[call-arg]

    def least_shed(self, states: AcStates) -> np.ndarray:
        """[n, sinks]: what the supply lacks, in proportion to load."""
        share = np.clip(1 - self.supply(states).sum(1) / np.maximum(states.load.sum(1), 1e-300), 0, 1)
        return np.asarray(share[:, None] * states.load[:, self._grid.sinks])

    def schedule(self, states: AcStates, losses: Any = 0.0) -> tuple[np.ndarray, np.ndarray]:
        """The output of each plant and other source that meets the load, and each one's share of any change."""
        most = np.hstack([states.available, states.other[:, self._grid.sources]])
        usual, load = (
            most * np.append(self._scheduled, np.ones(len(self._grid.sources))),
            states.load.sum(1, keepdims=True) + losses,
        )

        def part(need: np.ndarray, offer: np.ndarray) -> np.ndarray:
            return np.asarray(offer * np.clip(need / np.maximum(offer.sum(1, keepdims=True), 1e-300), 0, 1))

        output = part(load, usual) + part(load - usual.sum(1, keepdims=True), most - usual)
        room = most - output + 1e-9 * most
        return output, room / np.maximum(room.sum(1, keepdims=True), 1e-300)

    def _by_bus(self, by_source: np.ndarray) -> np.ndarray:
        plants = len(self._circuit.plant_bus)
        found = np.asarray(by_source[:, :plants] @ self._circuit.at_bus)
        found[:, self._grid.sources] += by_source[:, plants:]
        return found

    def _working(self, pieces: Pieces) -> np.ndarray:
        out = np.pad(pieces.states.out[:, : self._grid.branches], ((0, 0), (0, len(self._circuit.shunts))))
        return np.asarray(1.0 * (~out & pieces.live[:, self._circuit.ends[0]]))

    def ratings(self, rows: np.ndarray) -> np.ndarray:
        """[forward or reverse, n, circuits]"""
        return np.broadcast_to(self._grid.ratings(rows) / BASE_MVA, (2, len(rows), len(self._grid.circuits)))

    def dispatched(self, pieces: Pieces, start: np.ndarray, losses: Any = 0.0) -> Dispatched:
        states, circuit, sinks = pieces.states, self._circuit, self._grid.sinks
        (output, participation), shed = map(self._by_bus, self.schedule(states, losses)), self.least_shed(states)
        demand = np.stack([states.load - output, states.reactive_load], 1)
        demand[:, :, sinks] -= np.stack([shed, shed * circuit.power_factor], 1)
        alike = (np.tile(values, (len(shed), 1)) for values in (circuit.set_point, start))
        return Dispatched(
            self._working(pieces), pieces.live, pieces.reference, demand, participation, self.reactive(states), *alike
        )  # type: ignore[call-arg]

    def shedding(
        self, pieces: Pieces, start: np.ndarray, floor: np.ndarray, controls: frozenset[str], held: np.ndarray | None
    ) -> Problem:
        """The least shed above `floor[n, sinks]`. With `held`, as in `Flow`, it is feasible; without, only solvable."""
        circuit, grid, states, live = self._circuit, self._grid, pieces.states, pieces.live
        count, feasible = len(live), held is not None
        low, high, first, cost = np.zeros((4, count, circuit.size))
        first[:, : circuit.controls.stop] = start

        def bound(variables: slice, least: Any, most: Any) -> None:
            low[:, variables], high[:, variables] = least, most

        fixed = pieces.reference | ~live
        bound(circuit.angle, *(np.where(fixed, first[:, circuit.angle], edge) for edge in (-np.inf, np.inf)))
        least, most = self.reactive(states).swapaxes(0, 1)
        lowest, highest = self._voltages(most > least, "voltage" in controls, held)
        bound(circuit.voltage, *(np.where(live & (not circuit.linear), edge, 1.0) for edge in (lowest, highest)))
        moving = np.where(circuit.is_tap, "taps" in controls, "shunts" in controls)
        bound(circuit.controls, *np.where(moving, circuit.control_limits, circuit.at_rest[circuit.controls]))
        # Too much reactive power is no collapse.
        bound(
            circuit.reactive,
            (least - (not feasible) * (most > least) * (1 + most - least))[:, circuit.regulating],
            most[:, circuit.regulating],
        )
        bound(circuit.shed, floor, states.load[:, grid.sinks])
        cost[:, circuit.shed] = self._shed_cost

        (output, participation), sources = self.schedule(states), slice(circuit.plants.start, circuit.others.stop)
        offered, wide = (
            np.hstack([states.available, states.other[:, grid.sources]]),
            np.zeros((count, circuit.plants.start - circuit.links.start, circuit.rows)),
        )
        first[:, sources], first[:, circuit.reactive] = output, ((least + most) / 2)[:, circuit.regulating]
        forward, reverse = self.ratings(states.row)
        # Links alone can feed an island, so they are free wherever they join several.
        steered = ("redispatch" in controls) | (pieces.reference.sum(1, keepdims=True) > 1)
        carrying = ~states.out[:, grid.branches :] & live[:, grid.ends[:, grid.branches :]].all(1) & steered
        far = 10 * (offered.sum(1, keepdims=True) + states.load.sum(1, keepdims=True))
        bound(
            circuit.links,
            *(sign * np.minimum(mw[:, grid.branches :], far) * carrying for sign, mw in ((-1, reverse), (1, forward))),
        )
        wide[:, : len(circuit.by_link)] = circuit.by_link
        if "redispatch" in controls:
            bound(sources, 0, offered)
            bound(circuit.slack, 0, far * (not feasible))
        else:  # all the sources move together, down to nothing or up to their limits
            bound(sources, output, output)
            room = (offered - output).sum(1, keepdims=True)
            bound(circuit.slack, -output.sum(1, keepdims=True), room if feasible else far)
        wide[:, len(circuit.by_link), : grid.buses] = self._by_bus(participation)

        rating = np.maximum(forward[:, : grid.branches], _LEAST_RATING)
        working, extra = self._working(pieces), np.zeros((count, len(circuit.sides)))
        inverse = np.pad(feasible / rating, ((0, 0), (0, len(circuit.shunts)))) * working
        demand, counted = (
            np.hstack([states.load, states.reactive_load, extra]),
            np.hstack([live, live & (not circuit.linear), extra == 0]),
        )
        return Problem(
            working, inverse, demand, counted, wide, low, high, first, cost, 0 * cost, floor @ self._shed_cost + 2e-5
        )

    def _voltages(self, regulated: np.ndarray, free: bool, held: np.ndarray | None) -> tuple[np.ndarray, np.ndarray]:
        """A fixed set-point gives way only where the power flow found its generators at a limit."""
        set_point, (lowest, highest) = self._circuit.set_point, self._circuit.voltage_limits
        if held is None:
            return np.full(regulated.shape, _LOOSE_VOLTAGES[0]), np.where(
                regulated, np.maximum(highest, set_point) if free else set_point, _LOOSE_VOLTAGES[1]
            )
        pinned = regulated & (not free)
        return (
            np.where(pinned, np.where(held > 0, np.minimum(lowest, set_point), set_point), lowest),
            np.where(pinned, np.where(held < 0, np.maximum(highest, set_point), set_point), highest),
        )
