"""Clearing served states on the device."""

from collections.abc import Callable

import numpy as np

from gpurel.execution.devices import to_device
from gpurel.execution.launching import launch
from gpurel.networks.dc.grid import Grid
from gpurel.networks.dc.program import BusStates
from gpurel.networks.dc.topology import Topology
from gpurel_kernels import power_flow as kernel
from gpurel_kernels.states import BLOCK

MOST_FACTORS = 1 << 24  # buses x branches; beyond 134 MB every state goes to the sparse factors on the host
_CELLS_AT_ONCE = 1 << 18
_NARROWEST = 256
_MOST_OUT = 3
_FIRST_MOVES, _MOVES, _COSTLY_MOVES = 3, (4, 16), (0, 2)
_COSTLY_OUTAGES = (0, 0), (1, 1), (2, _MOST_OUT)
_COSTLY = 100_000  # sources x branches; from here a few moves of a batch cost as much as solving its hard states


def _is_strained(grid: Grid, whole: Topology) -> bool:
    """Whether one share of every unit overloads a branch at the peak."""
    case, peak = grid.case, grid.case.load_mw.sum(1).argmax()
    buses = [grid.bus_number[unit.bus or ""] for unit in case.generators]
    supply = np.bincount(buses, [unit.count * unit.capacity_mw for unit in case.generators], grid.buses)
    load = case.load_mw[peak] @ grid.load_share
    flows = whole.flows(supply[None] * load.sum() / max(supply.sum(), 1e-9) - load, np.empty(0))
    forward, reverse = grid.lowest_ratings[:, : grid.branches]
    return bool(((flows > forward) | (-flows > reverse)).any())


def _spurs(grid: Grid, by_bus: np.ndarray, island: np.ndarray) -> dict[int, np.ndarray]:
    """The branches that alone join some buses without load to the rest, each with those buses."""
    spurs: dict[int, np.ndarray] = {}
    (source, target), branch = grid.ends[:, : grid.branches], np.arange(grid.branches)
    for bridge in np.flatnonzero(np.abs(by_bus[source, branch] - by_bus[target, branch] - 1) < 1e-9).tolist():
        beyond = np.abs(by_bus[:, bridge]) > 0.5
        for side in map(np.flatnonzero, (beyond, ~beyond & (island == island[source[bridge]]))):
            if not grid.load_share[:, side].any() and not np.isin(side, grid.store_bus).any():
                spurs[bridge] = side
    return spurs


class Screen:
    def __init__(self, grid: Grid, whole: Topology) -> None:
        self._grid, self._factors = grid, None
        self.by_bus: np.ndarray | None = None  # [buses, branches]
        if 0 < grid.branches * grid.buses <= MOST_FACTORS:
            by_bus, island = whole.by_bus(np.arange(grid.branches)).T, np.eye(whole.islands)[whole.island]
            tables = (
                by_bus[grid.sources],
                np.ascontiguousarray(by_bus[grid.sources].T),
                by_bus,
                whole.at_rest,
                grid.ends[:, : grid.branches],
                island[grid.sources],
                island,
            )
            self._factors, self.by_bus = to_device(kernel.Factors, *tables), by_bus
            self._spurs = _spurs(grid, by_bus, whole.island)
        self._width = int(np.clip(1 << (_CELLS_AT_ONCE // max(grid.branches, 1)).bit_length() >> 1, _NARROWEST, BLOCK))
        self._costly = len(grid.sources) * grid.branches > _COSTLY
        self._first_moves = _FIRST_MOVES * _is_strained(grid, whole)

    def _served(self, states: BusStates, out: np.ndarray, width: int, moves: int) -> np.ndarray:
        grid, count, flags = self._grid, len(out), []
        supply = np.maximum(states.supply.take(grid.sources, 1), 0)
        # In a large network the flows of the loads cost most, so a load that all states share is taken once.
        one_load = self._costly and bool((states.load == states.load[:1]).all())
        for start in range(0, count, width):
            whole = start + width <= count
            at = slice(start, start + width) if whole else np.minimum(np.arange(start, start + width), count - 1)
            ratings = grid.ratings(states.row[at])[..., : grid.branches]
            demand = kernel.Demand(supply[at], states.load[:1] if one_load else states.load[at], out[at], *ratings)
            flags.append(launch(kernel.served, self._factors, demand, np.int32(moves)))
        return np.concatenate([np.empty(0, bool), *flags])[:count]

    def first_look(self, states: BusStates) -> np.ndarray:
        """The states that a few moves do not clear, and those with a circuit out. Threads can share it."""
        if self._factors is None or len(states.row) < self._width // 4:
            return np.arange(len(states.row))
        cleared = self._served(states, np.empty((len(states.row), 0), np.int32), self._width, self._first_moves)
        cleared[np.flatnonzero(states.out) // max(states.out.shape[1], 1)] = False
        return np.flatnonzero(~cleared)

    def second_look(
        self, states: BusStates, sure_to_shed: Callable[[BusStates], np.ndarray] | None = None
    ) -> np.ndarray:
        """The states that are not proved to be served. `sure_to_shed` spares some the search."""
        if self._factors is None:
            return np.arange(len(states.row))
        state, branch = np.nonzero(states.out[:, : self._grid.branches])
        if (spur := np.isin(branch, list(self._spurs))).any():  # as good as in service, with nothing to carry
            states = states._replace(supply=states.supply.copy())
            for one, bridge in zip(state[spur], branch[spur].tolist()):
                states.supply[one, self._spurs[bridge]] = 0
            state, branch = state[~spur], branch[~spur]
        place, out = (
            np.arange(len(state)) - np.searchsorted(state, state),
            np.full((len(states.row), _MOST_OUT + 1), -1, np.int32),
        )
        out[state, np.minimum(place, _MOST_OUT)] = branch
        hopeful = np.flatnonzero((out[:, -1] < 0) & (states.supply.sum(1) >= states.load.sum(1)))
        if sure_to_shed:
            hopeful = hopeful[~sure_to_shed(states.where(hopeful))]
        doubtful = np.ones(len(out), bool)
        branches_out = (out >= 0).sum(1)
        for fewest, most in _COSTLY_OUTAGES if self._costly else ((0, _MOST_OUT),):
            some = hopeful[(branches_out[hopeful] >= fewest) & (branches_out[hopeful] <= most)]
            for moves in _COSTLY_MOVES if self._costly else _MOVES:  # a batch waits for its slowest state
                doubtful[some] = ~self._served(states.where(some), out[some, :most], _NARROWEST, moves)
                some = some[doubtful[some]]
        return np.flatnonzero(doubtful)

    def __call__(self, states: BusStates) -> np.ndarray:
        rest = self.first_look(states)
        return np.asarray(rest[self.second_look(states.where(rest))])
