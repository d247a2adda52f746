"""How outages cut a state into the pieces that the AC network solves.

An *island* is a set of buses that branches in service join, and a *group* is a set of islands that links in service
join. An island is *energised* if it has a plant in service with a range of reactive output, to hold its voltage. A
*piece* is the energised part of a group that has both supply and load, and its buses are *live*. The load outside every
piece is lost.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from gpurel.networks.ac.circuit import Circuit
from gpurel.networks.ac.states import TINY, AcStates, Pieces
from gpurel.networks.dc.grid import Grid
from gpurel.networks.dc.topology import islands_of

_REMEMBERED_TOPOLOGIES = 1024


class _Connectivity(NamedTuple):
    """Which buses are joined under one set of circuit outages."""

    island: np.ndarray  # int[buses]
    group: np.ndarray  # int[buses]


def links_carrying(grid: Grid, states: AcStates, live: np.ndarray) -> np.ndarray:
    """Return bool[n, links]: whether each link is in service, with both ends `live`, which is bool[n, buses]."""
    both_ends_live = live[:, grid.ends[:, grid.branches :]].all(1)
    return np.asarray(~states.out[:, grid.branches :] & both_ends_live)


def _first_buses(island: np.ndarray) -> np.ndarray:
    """Return bool[buses], which is True at the first bus of each island."""
    is_first = np.zeros(len(island), bool)
    if island.any():
        _, first = np.unique(island, return_index=True)
        is_first[first] = True
    else:  # one island is the usual case, and needs no sort
        is_first[0] = True
    return is_first


class Islanding:
    """Finds the pieces of the states of one `Circuit`, and remembers the topologies that it has met lately."""

    def __init__(self, circuit: Circuit) -> None:
        self._circuit = circuit
        self._grid = circuit.grid
        self._connectivity = lru_cache(_REMEMBERED_TOPOLOGIES)(self._find_connectivity)

    def _find_connectivity(self, out: bytes) -> _Connectivity:
        """`out` is the bytes of bool[circuits], since an array cannot be the key of a cache."""
        working = ~np.frombuffer(out, bool)
        _, island = islands_of(self._grid, working[: self._grid.branches])
        _, group = islands_of(self._grid, working)
        return _Connectivity(island=island, group=group)

    def pieces(self, states: AcStates, supply: np.ndarray, reactive_range: np.ndarray, whole: bool) -> Pieces:
        """Return the pieces of `states`, in the order of the states.

        Args:
            states: The states to cut.
            supply: The active power at each bus, [n, buses].
            reactive_range: Above 0 at the buses that can hold their voltage, [n, buses].
            whole: Whether each state is to be one piece, made of every group with supply, with or without load.
        """
        piece_state: list[int] = []
        piece_live = []
        piece_reference = []
        for state, out in enumerate(states.out):
            island, group = self._connectivity(out.tobytes())
            energised = (np.bincount(island, reactive_range[state]) > 0)[island]
            if not energised.all() and (group != island).any():  # a dead island passes nothing on through its links
                touches_dead_island = ~energised[self._grid.ends].all(0)
                group = self._connectivity((out | touches_dead_island).tobytes()).group

            has_supply = np.bincount(group, supply[state] * energised) > 0
            if whole:
                members_of_pieces = [has_supply[group]]
            else:
                has_load = np.bincount(group, states.load[state]) > 0
                members_of_pieces = [group == label for label in np.flatnonzero(has_supply & has_load)]

            is_first_bus = _first_buses(island)
            for members in members_of_pieces:
                live_buses = members & energised
                piece_state.append(state)
                piece_live.append(live_buses)
                piece_reference.append(live_buses & is_first_bus)

        state_of_piece = np.array(piece_state, int)
        live = np.array(piece_live, bool).reshape(-1, self._grid.buses)
        return Pieces(
            state=state_of_piece,
            live=live,
            reference=np.array(piece_reference, bool).reshape(live.shape),
            states=self._restricted(states.where(state_of_piece), live),
        )

    def separate_islands(self, pieces: Pieces) -> Pieces:
        """Return each island of `pieces` as a piece of its own, with the links' power counted in its load.

        The field `state` of the result is the index of the island's piece among `pieces`.
        """
        piece, reference_bus = np.nonzero(pieces.reference)
        island = np.array([self._connectivity(out.tobytes()).island for out in pieces.states.out])[piece]
        live = island == island[np.arange(len(piece)), reference_bus, None]
        joined = pieces.states.where(piece)
        alone = self._restricted(joined, live)
        alone = alone._replace(
            load=alone.load - self._circuit.link_injections(joined.settings.link_flow) * live,
            settings=alone.settings._replace(link_flow=0 * alone.settings.link_flow),
        )
        return Pieces(state=piece, live=live, reference=pieces.reference[piece] & live, states=alone)

    def _restricted(self, states: AcStates, live: np.ndarray) -> AcStates:
        """Return `states` with no supply, load or link flow outside `live`, which is bool[n, buses].

        The losses in the settings are scaled by the share of the load that is left.
        """
        plant_is_live = live[:, self._circuit.plant_bus]
        load_share = (states.load * live).sum(1) / np.maximum(states.load.sum(1), TINY)
        settings = states.settings._replace(
            link_flow=states.settings.link_flow * links_carrying(self._grid, states, live),
            losses=states.settings.losses * load_share,
        )
        return states._replace(
            available=states.available * plant_is_live,
            in_service=states.in_service * plant_is_live,
            other=states.other * live,
            load=states.load * live,
            reactive_load=states.reactive_load * live,
            settings=settings,
        )
