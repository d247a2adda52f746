"""States as the kernels take them: cut into islands, dispatched, and posed as optimal power flows."""

from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from gpurel.networks.ac.circuit import Circuit
from gpurel.networks.dc.grid import BASE_MVA
from gpurel.networks.dc.topology import islands_of
from gpurel_kernels.ac_network import PowerFlowInput
from gpurel_kernels.interior_point import Problem

_LOOSE_VOLTAGES = 0.05, 2.0
_LEAST_RATING = 1e-3


class Settings(NamedTuple):
    """What the operator has set before a contingency, per unit."""

    set_point: np.ndarray  # [n, buses]
    controls: np.ndarray  # [n, taps, shunts and phase shifters]
    loading: np.ndarray  # [n, plants and then other sources]: scheduled output over what is available
    link_flow: np.ndarray  # [n, links]
    losses: np.ndarray  # [n]: those that the schedule allows for

    def where(self, kept: Any) -> "Settings":
        return Settings(*(part[kept] for part in self))


class AcStates(NamedTuple):
    """Per unit."""

    row: np.ndarray
    available: np.ndarray  # [n, plants]
    in_service: np.ndarray  # [n, plants]: the share of each one's reactive range
    other: np.ndarray  # [n, buses]: supply from stores and negative loads
    load: np.ndarray  # [n, buses], not below 0
    reactive_load: np.ndarray
    out: np.ndarray  # bool[n, circuits]
    settings: Settings

    def where(self, kept: Any) -> "AcStates":
        return AcStates._make([*(part[kept] for part in self[:-1]), self.settings.where(kept)])  # type: ignore[index]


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
        return Pieces(state, live, reference, self._within(states.where(state), live))

    def _within(self, states: AcStates, live: np.ndarray) -> AcStates:
        """With nothing outside the `live` buses, which take their load's share of the losses."""
        grid, settings, at_plant = self._grid, states.settings, live[:, self._circuit.plant_bus]
        carrying = ~states.out[:, grid.branches :] & live[:, grid.ends[:, grid.branches :]].all(1)
        load_share = (states.load * live).sum(1) / np.maximum(states.load.sum(1), 1e-300)
        return states._replace(
            available=states.available * at_plant,
            in_service=states.in_service * at_plant,
            other=states.other * live,
            load=states.load * live,
            reactive_load=states.reactive_load * live,
            settings=settings._replace(link_flow=settings.link_flow * carrying, losses=settings.losses * load_share),
        )

    def islands(self, pieces: Pieces) -> Pieces:
        """Each island of `pieces` on its own, with the links' power as load. `state` is its place among `pieces`."""
        piece, first_bus = np.nonzero(pieces.reference)
        label = np.array([self._islands(out.tobytes())[0] for out in pieces.states.out])[piece]
        live = label == label[np.arange(len(piece)), first_bus, None]
        whole = pieces.states.where(piece)
        own = self._within(whole, live)
        own = own._replace(
            load=own.load - self._by_links(whole) * live,
            settings=own.settings._replace(link_flow=0 * own.settings.link_flow),
        )
        return Pieces(piece, live, pieces.reference[piece] & live, own)

    def _by_links(self, states: AcStates) -> np.ndarray:
        """[n, buses]: what the links inject."""
        return np.asarray(states.settings.link_flow @ self._circuit.by_link[:, : self._grid.buses])

    def capacity(self, states: AcStates) -> np.ndarray:
        """[n, plants and then other sources]"""
        return np.hstack([states.available, states.other[:, self._grid.sources]])

    def least_shed(self, states: AcStates) -> np.ndarray:
        """[n, sinks]: what the supply lacks, in proportion to load."""
        share = np.clip(1 - self.supply(states).sum(1) / np.maximum(states.load.sum(1), 1e-300), 0, 1)
        return np.asarray(share[:, None] * states.load[:, self._grid.sinks])

    def schedule(self, states: AcStates, losses: Any = 0.0) -> tuple[np.ndarray, np.ndarray]:
        """The output of each plant and other source that meets the load, and each one's share of any change."""
        most = self.capacity(states)
        usual = most * states.settings.loading
        load = (states.load.sum(1) + states.settings.losses)[:, None] + losses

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

    def dispatched(self, pieces: Pieces, start: np.ndarray, losses: Any = 0.0) -> PowerFlowInput:
        states, circuit, sinks = pieces.states, self._circuit, self._grid.sinks
        (output, participation), shed = map(self._by_bus, self.schedule(states, losses)), self.least_shed(states)
        demand = np.stack([states.load - output - self._by_links(states), states.reactive_load], 1)
        demand[:, :, sinks] -= np.stack([shed, shed * circuit.power_factor], 1)
        first = np.tile(start, (len(shed), 1))
        first[:, circuit.controls] = states.settings.controls
        return PowerFlowInput(
            working=self._working(pieces),
            live=pieces.live,
            reference=pieces.reference,
            demand=demand,
            participation=participation,
            reactive=self.reactive(states),
            set_point=states.settings.set_point,
            start=first,
        )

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
        lowest, highest = self._voltages(states.settings.set_point, most > least, "voltage" in controls, held)
        bound(circuit.voltage, *(np.where(live & (not circuit.linear), edge, 1.0) for edge in (lowest, highest)))
        moving = np.where(circuit.is_tap, "taps" in controls, "shunts" in controls)
        bound(circuit.controls, *(np.where(moving, edge, states.settings.controls) for edge in circuit.control_limits))
        # Too much reactive power is no collapse.
        bound(
            circuit.reactive,
            (least - (not feasible) * (most > least) * (1 + most - least))[:, circuit.regulating],
            most[:, circuit.regulating],
        )
        bound(circuit.shed, floor, states.load[:, grid.sinks])
        cost[:, circuit.shed] = self._shed_cost

        (output, participation), sources = self.schedule(states), slice(circuit.plants.start, circuit.others.stop)
        offered = self.capacity(states)
        wide = np.zeros((count, circuit.plants.start - circuit.links.start, circuit.rows))
        first[:, sources], first[:, circuit.reactive] = output, ((least + most) / 2)[:, circuit.regulating]
        forward, reverse = self.ratings(states.row)
        # Links alone can feed an island, so they are free wherever they join several.
        steered = ("redispatch" in controls) | (pieces.reference.sum(1, keepdims=True) > 1)
        carrying = ~states.out[:, grid.branches :] & live[:, grid.ends[:, grid.branches :]].all(1) & steered
        far = 10 * (offered.sum(1, keepdims=True) + states.load.sum(1, keepdims=True))
        for edge, sign, rating in ((low, -1, reverse), (high, 1, forward)):
            free_limit = sign * np.minimum(rating[:, grid.branches :], far) * carrying
            edge[:, circuit.links] = np.where(steered, free_limit, states.settings.link_flow)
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

    def _voltages(
        self, set_point: np.ndarray, regulated: np.ndarray, free: bool, held: np.ndarray | None
    ) -> tuple[np.ndarray, np.ndarray]:
        """A fixed set-point gives way only where the power flow found its generators at a limit."""
        lowest, highest = self._circuit.voltage_limits
        if held is None:
            return np.full(regulated.shape, _LOOSE_VOLTAGES[0]), np.where(
                regulated, np.maximum(highest, set_point) if free else set_point, _LOOSE_VOLTAGES[1]
            )
        pinned = regulated & (not free)
        return (
            np.where(pinned, np.where(held > 0, np.minimum(lowest, set_point), set_point), lowest),
            np.where(pinned, np.where(held < 0, np.maximum(highest, set_point), set_point), highest),
        )
