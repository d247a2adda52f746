"""Batches of states as the AC network reads them, and the pieces into which outages cut them.

Everything is per unit. The first axis of every array runs over the n members of the batch.
"""

from typing import NamedTuple

import numpy as np

# Some members of a batch: a mask, their indices or a slice. NumPy types the mask `any(axis)` as possibly a scalar.
Selection = np.ndarray | np.bool_ | slice

TINY = 1e-300  # the least divisor, which makes a share of nothing 0


class Settings(NamedTuple):
    """What the operator has set before a contingency."""

    set_point: np.ndarray  # [n, buses]: the voltage that generators hold
    controls: np.ndarray  # [n, controls]: the adjustable tap ratios, shunt susceptances and phase shifts (radians)
    loading: np.ndarray  # [n, plants and then other sources]: scheduled output over what is available
    link_flow: np.ndarray  # [n, links]
    losses: np.ndarray  # [n]: those that the schedule allows for

    def where(self, kept: Selection) -> "Settings":
        """Return the settings of the states `kept`."""
        return Settings._make(field[kept] for field in self)

    def copy(self) -> "Settings":
        """Return settings that can be changed in place without changing these."""
        return Settings._make(np.array(field) for field in self)


class AcStates(NamedTuple):
    """The supply, the load and the circuit outages of n states, with the settings that each starts from."""

    row: np.ndarray  # int[n]: the row of the case
    available: np.ndarray  # [n, plants]: the most active power that each can give
    in_service: np.ndarray  # [n, plants]: the share of each that is in service, which scales its reactive range
    other: np.ndarray  # [n, buses]: supply from stores and negative loads
    load: np.ndarray  # [n, buses], not below 0
    reactive_load: np.ndarray  # [n, buses]
    out: np.ndarray  # bool[n, circuits]
    settings: Settings

    def where(self, kept: Selection) -> "AcStates":
        """Return the states `kept`."""
        return AcStates(
            row=self.row[kept],
            available=self.available[kept],
            in_service=self.in_service[kept],
            other=self.other[kept],
            load=self.load[kept],
            reactive_load=self.reactive_load[kept],
            out=self.out[kept],
            settings=self.settings.where(kept),
        )


class Pieces(NamedTuple):
    """The parts of some states that are solved, each on its own.

    A piece is an island, or several that links join. It has load, supply, and something to hold its voltage. The
    exception is a piece made with `whole` (see `Islanding.pieces`), which is all that is live in a state, if anything.
    """

    state: np.ndarray  # int[n]: the state that each is a part of
    live: np.ndarray  # bool[n, buses]: in the piece
    reference: np.ndarray  # bool[n, buses]: one bus of each of its islands
    states: AcStates  # with no supply or load outside the piece

    @property
    def island_count(self) -> np.ndarray:
        """The number of islands in each piece, int[n]."""
        return np.asarray(self.reference.sum(1))

    def where(self, kept: Selection) -> "Pieces":
        """Return the pieces `kept`."""
        return Pieces(
            state=self.state[kept], live=self.live[kept], reference=self.reference[kept], states=self.states.where(kept)
        )


def state_keys(states: AcStates, *more: np.ndarray) -> np.ndarray:
    """Return a string of bytes for each state, which is equal for states that are alike but for their rows.

    `more` is whatever else tells them apart, such as the ratings of their rows; each is [n] or [n, columns].
    """
    conditions = [states.available, states.in_service, states.other, states.load, states.reactive_load, states.out]
    table = np.ascontiguousarray(np.column_stack([*more, *conditions, *states.settings]), float)
    return table.view(f"V{table.itemsize * table.shape[1]}").ravel()
