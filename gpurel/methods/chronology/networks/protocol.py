"""What the chronological methods ask of a network, and the areas' answers."""

from collections.abc import Callable
from typing import Any, NamedTuple, Protocol, runtime_checkable

import numpy as np

from gpurel.case.case import TOLERANCE_MW
from gpurel.methods.chronology.dispatch import Advance
from gpurel.methods.chronology.timeline import Timeline
from gpurel_kernels import storage, stretches

MOST_LANES = 1024
Extreme = Callable[
    [np.ufunc, np.ndarray], np.ndarray
]  # of [rows, columns], by stretch: [stretches, columns, scenarios]


class Window(NamedTuple):
    """A network's rows in each of some segments, for a linear program."""

    by_shed: Any  # [rows, places]
    by_own: Any  # [rows, its own variables]
    by_store: Any  # [rows, stores], of their net output
    limits: tuple[np.ndarray, np.ndarray]  # [rows, segments]: the lowest and the highest
    bounds: tuple[np.ndarray, np.ndarray]  # [its own variables, segments]


class Shortage(NamedTuple):
    """Of each segment of a timeline, without the stores."""

    mw: np.ndarray  # 0 where that is no loss of load
    suspect: np.ndarray  # bool: it loses load, or no solver settled it

    @classmethod
    def of(cls, mw: np.ndarray) -> "Shortage":
        """Where every segment is settled."""
        lost = mw > TOLERANCE_MW
        return cls(mw * lost, lost)

    def within(self, kept: np.ndarray) -> "Shortage":
        """With none outside bool[segments]."""
        return Shortage(self.mw * kept, self.suspect & kept)


class SegmentShed(NamedTuple):
    """Of some segments. The fields are those of `Evaluation`."""

    shed: np.ndarray
    short: np.ndarray
    items: Any = None
    unsettled: np.ndarray | None = None


class NetworkOverTime(Protocol):
    most_lanes: int  # of years at once

    def screening(self, extreme: Extreme, quantum_mw: float) -> tuple[Any, stretches.Demands]:
        """The tables of `stretches.screen`."""

    def shortage(self, timeline: Timeline) -> Shortage:
        """Without the stores."""

    def evaluate(self, timeline: Timeline, suspect: np.ndarray, stores: storage.Dispatch | None) -> SegmentShed:
        """Of the `suspect` segments, which `stores` is for."""


@runtime_checkable
class DispatchingNetwork(Protocol):
    """What a network over time also has if its kind `dispatches_stores`."""

    def advance(self, stores: storage.Stores, timeline: Timeline) -> Advance:
        """The stores' dispatch."""


@runtime_checkable
class LinearNetwork(Protocol):
    """What a network over time also has if its kind `is_linear`."""

    def window(self, timeline: Timeline, at: np.ndarray) -> Window:
        """For the segments `at`."""
