"""The screen, which proves on the device that most states are served, so that they need no linear program.

The proof is a dispatch within the ratings, for which `gpurel_kernels.power_flow.served` searches. This module builds
that kernel's tables, and decides which states it gets and how many redispatch moves it may make. A state that the
screen does not clear may still be served.

A *move* is one redispatch of the sources, to relieve an overload. The *first look* is a cheap pass over all states, and
the *second look* a longer search among those that are left. The sizes and counts below share the work between the
screen and the solver, and do not change the total shed.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import numpy as np

from gpurel.execution.launching import launch
from gpurel.networks.dc.grid import Grid
from gpurel.networks.dc.program import BusStates
from gpurel.networks.dc.topology import Topology
from gpurel_kernels import power_flow as kernel
from gpurel_kernels.states import BLOCK

MOST_FACTORS = 1 << 24  # buses x branches; beyond 134 MB every state goes to the sparse factors on the host
_FLOWS_PER_BATCH = 1 << 18  # states x branches
_SMALLEST_BATCH = 256
_MOST_BRANCHES_OUT = 3
_FIRST_LOOK_MOVES = 3
_LARGE_NETWORK = 100_000  # sources x branches; beyond this the second look makes fewer moves


class _Effort(NamedTuple):
    """How the second look spends its work."""

    outage_ranges: tuple[tuple[int, int], ...]  # the fewest and the most branches out, of the states that go together
    moves: tuple[int, ...]  # the most in each pass; a batch waits for its slowest state, so the first pass is short


_SMALL_NETWORK_EFFORT = _Effort(outage_ranges=((0, _MOST_BRANCHES_OUT),), moves=(4, 16))
_LARGE_NETWORK_EFFORT = _Effort(outage_ranges=((0, 0), (1, 1), (2, _MOST_BRANCHES_OUT)), moves=(0, 2))


class DispatchScreen:
    """The screen of one grid, whose topology with every circuit in service is `intact`.

    Attributes:
        ptdf: The power transfer distribution factors of the intact network, [buses, branches]. It is None if the
            network has no branches or is too large, and then the screen clears no state.
    """

    def __init__(self, grid: Grid, intact: Topology) -> None:
        self._grid = grid
        self.ptdf: np.ndarray | None = None
        self._factors: kernel.Factors | None = None
        self._spurs: dict[int, np.ndarray] = {}
        if 0 < grid.branches * grid.buses <= MOST_FACTORS:
            ptdf = intact.ptdf(np.arange(grid.branches)).T
            self.ptdf = ptdf
            self._factors = _device_factors(grid, intact, ptdf)
            self._spurs = _spurs(grid, ptdf, intact.island)
        states_that_fit = _FLOWS_PER_BATCH // max(grid.branches, 1)
        power_of_two = (1 << states_that_fit.bit_length()) >> 1  # rounded down
        self._batch_size = int(np.clip(power_of_two, _SMALLEST_BATCH, BLOCK))
        self._is_large = len(grid.sources) * grid.branches > _LARGE_NETWORK
        self._first_look_moves = _FIRST_LOOK_MOVES if _is_congested(grid, intact) else 0

    def __call__(self, states: BusStates) -> np.ndarray:
        """Return the indices of the states that neither look proves to be served."""
        remaining = self.first_look(states)
        return np.asarray(remaining[self.second_look(states.where(remaining))])

    def first_look(self, states: BusStates) -> np.ndarray:
        """Return the indices of the states that have a circuit out, or that a few moves do not clear.

        It makes moves only if the grid is congested at the peak, and returns every index if the states are few.
        It changes nothing, so threads can share it.
        """
        count = len(states.row)
        if self._factors is None or count < self._batch_size // 4:  # so few are not worth a whole batch
            return np.arange(count)
        no_outages = np.empty((count, 0), np.int32)
        cleared = self._served(states, no_outages, self._batch_size, self._first_look_moves)
        with_outage = np.flatnonzero(states.out) // max(states.out.shape[1], 1)
        cleared[with_outage] = False
        return np.flatnonzero(~cleared)

    def second_look(
        self, states: BusStates, sure_to_shed: Callable[[BusStates], np.ndarray] | None = None
    ) -> np.ndarray:
        """Return the indices of the states that a longer search, which allows for outages, does not clear.

        `sure_to_shed` returns a mask of the states that are known to shed load, which are spared the search.
        """
        if self._factors is None:
            return np.arange(len(states.row))
        states, out = self._list_outages(states)
        branches_out = (out >= 0).sum(1)
        has_enough_supply = states.supply.sum(1) >= states.load.sum(1)
        candidates = np.flatnonzero((branches_out <= _MOST_BRANCHES_OUT) & has_enough_supply)
        if sure_to_shed:
            candidates = candidates[~sure_to_shed(states.where(candidates))]

        effort = _LARGE_NETWORK_EFFORT if self._is_large else _SMALL_NETWORK_EFFORT
        uncleared = np.ones(len(out), bool)
        for fewest, most in effort.outage_ranges:
            pending = candidates[(branches_out[candidates] >= fewest) & (branches_out[candidates] <= most)]
            for moves in effort.moves:
                uncleared[pending] = ~self._served(states.where(pending), out[pending, :most], _SMALLEST_BATCH, moves)
                pending = pending[uncleared[pending]]
        return np.flatnonzero(uncleared)

    def _list_outages(self, states: BusStates) -> tuple[BusStates, np.ndarray]:
        """Return the states as the kernel is to see them, and the branches that are out in each, padded with -1.

        The list is int32[n, _MOST_BRANCHES_OUT + 1], and its last column is used only by states with too many out.
        The kernel cannot split an island, so a spur (see `_spurs`) that is out is shown to it as in service, with no
        supply behind it.
        """
        state, branch = np.nonzero(states.out[:, : self._grid.branches])
        is_spur = np.isin(branch, list(self._spurs))
        if is_spur.any():
            states = states._replace(supply=states.supply.copy())
            for spur_state, spur in zip(state[is_spur], branch[is_spur].tolist()):
                states.supply[spur_state, self._spurs[spur]] = 0
            state = state[~is_spur]
            branch = branch[~is_spur]
        position_in_state = np.arange(len(state)) - np.searchsorted(state, state)
        out = np.full((len(states.row), _MOST_BRANCHES_OUT + 1), -1, np.int32)
        out[state, np.minimum(position_in_state, _MOST_BRANCHES_OUT)] = branch
        return states, out

    def _served(self, states: BusStates, out: np.ndarray, batch_size: int, moves: int) -> np.ndarray:
        """Return whether the kernel clears each state within `moves`, bool[n]. `out` is as in `_list_outages`."""
        grid = self._grid
        count = len(out)
        supply = np.maximum(states.supply.take(grid.sources, 1), 0)
        # In a large network the flows of the loads cost most, so a load that all states share is taken once.
        same_load = self._is_large and bool((states.load == states.load[:1]).all())
        cleared = [np.empty(0, bool)]
        for start in range(0, count, batch_size):
            stop = start + batch_size
            # The last batch is filled up with its last state, so that the kernel is compiled for one shape.
            batch = slice(start, stop) if stop <= count else np.minimum(np.arange(start, stop), count - 1)
            forward, reverse = grid.ratings(states.row[batch])[..., : grid.branches]
            kernel_states = kernel.ScreenedStates(
                supply=supply[batch],
                load=states.load[:1] if same_load else states.load[batch],
                out=out[batch],
                forward=forward,
                reverse=reverse,
            )
            cleared.append(launch(kernel.served, self._factors, kernel_states, np.int32(moves)))
        return np.concatenate(cleared)[:count]


def _device_factors(grid: Grid, intact: Topology, ptdf: np.ndarray) -> kernel.Factors:
    """Return the kernel's tables, on the device. `ptdf` is [buses, branches]."""
    in_island = np.eye(intact.islands)[intact.island]
    factors = kernel.Factors(
        source_ptdf=ptdf[grid.sources],
        source_ptdf_transposed=np.ascontiguousarray(ptdf[grid.sources].T),
        ptdf=ptdf,
        fixed_shift_flows=intact.fixed_shift_flows,
        ends=grid.ends[:, : grid.branches],
        source_island=in_island[grid.sources],
        bus_island=in_island,
    )
    return jax.device_put(factors)  # type: ignore[no-any-return]


def _is_congested(grid: Grid, intact: Topology) -> bool:
    """Return whether a branch exceeds its lowest rating at the peak load, with all units at one share of capacity."""
    case = grid.case
    plant_bus = [grid.bus_number[unit.bus or ""] for unit in case.generators]
    plant_mw = [unit.count * unit.capacity_mw for unit in case.generators]
    supply = np.bincount(plant_bus, plant_mw, grid.buses)
    load = case.load_mw[case.load_mw.sum(1).argmax()] @ grid.load_share
    generation = supply[None] * load.sum() / max(supply.sum(), 1e-9)
    flows = intact.flows(generation - load, degrees=np.empty(0))
    forward, reverse = grid.lowest_ratings[:, : grid.branches]
    return bool(((flows > forward) | (-flows > reverse)).any())


def _spurs(grid: Grid, ptdf: np.ndarray, island: np.ndarray) -> dict[int, np.ndarray]:
    """Return the spurs, each with the buses behind it.

    A spur is a branch that alone joins some buses without load or stores to the rest. `ptdf` is [buses, branches].
    """
    source, target = grid.ends[:, : grid.branches]
    branch = np.arange(grid.branches)
    # A bridge carries all of a transfer between its own ends, since there is no other path.
    own_share = ptdf[source, branch] - ptdf[target, branch]
    spurs = {}
    for bridge in np.flatnonzero(np.abs(own_share - 1) < 1e-9).tolist():
        # Its factors are 0 on the side of the reference bus, and 1 or -1 on the other.
        far_side = np.abs(ptdf[:, bridge]) > 0.5
        near_side = ~far_side & (island == island[source[bridge]])
        for buses in (np.flatnonzero(far_side), np.flatnonzero(near_side)):
            if not grid.load_share[:, buses].any() and not np.isin(buses, grid.store_bus).any():
                spurs[bridge] = buses
    return spurs
