"""What the chronological methods ask of a network.

Every network can say which segments of a timeline are short without the stores, and how much they shed with them. One
that can also dispatch stores is a `DispatchingNetwork`, and one that fits in a linear program is a `LinearNetwork`.
"""

from collections.abc import Callable
from typing import TYPE_CHECKING, NamedTuple, Protocol, TypeAlias, runtime_checkable

import numpy as np

from gpurel.case.case import TOLERANCE_MW
from gpurel.methods.chronology.dispatch import Advance
from gpurel.methods.chronology.timeline import Timeline
from gpurel_kernels import storage, stretches

if TYPE_CHECKING:  # it is slow to import, and areas do without it
    from scipy import sparse

MOST_LANES = 1024  # the most histories that are drawn at once

# Takes `np.maximum` or `np.minimum` and values [rows, columns]. Returns that extreme of the values over each stretch,
# as [stretches, columns, scenarios].
StretchExtreme = Callable[[np.ufunc, np.ndarray], np.ndarray]
Matrix: TypeAlias = "np.ndarray | sparse.sparray"


class Range(NamedTuple):
    """The lowest and the highest value that each of some quantities may take."""

    low: np.ndarray
    high: np.ndarray


class LinearConstraints(NamedTuple):
    """A network's part of a linear program over some segments. The matrices are the same in every segment:

    limits.low <= by_shed @ shed + by_own @ its own variables + by_store @ the stores' net output <= limits.high.
    """

    by_shed: Matrix  # [constraints, areas or buses]
    by_own: Matrix  # [constraints, its own variables], such as flows
    by_store: Matrix  # [constraints, stores]
    limits: Range  # [constraints, segments]
    bounds: Range  # [its own variables, segments]


class Shortage(NamedTuple):
    """What each segment of a timeline would shed without the stores."""

    mw: np.ndarray  # [segments]; 0 where it is too little to be a loss of load
    suspect: np.ndarray  # bool[segments]: it loses load, or every solver failed on it

    @classmethod
    def of(cls, mw: np.ndarray) -> "Shortage":
        """Returns the shortage of segments that are all known to shed `mw[segments]`."""
        loses_load = mw > TOLERANCE_MW
        return cls(mw=mw * loses_load, suspect=loses_load)

    def within(self, kept: np.ndarray) -> "Shortage":
        """Returns the same with no shortage outside bool `kept[segments]`."""
        return Shortage(mw=self.mw * kept, suspect=self.suspect & kept)


class SegmentShed(NamedTuple):
    """What a network finds in n segments. The fields are those of `Evaluation`."""

    shed: np.ndarray  # [n, areas] in MW
    short: np.ndarray  # bool[n, areas]: the areas behind the limiting cuts
    items: "sparse.csr_array | None" = None  # [n, items]: the network's own breakdown
    unsettled: np.ndarray | None = None  # bool[n]: no solver showed how much is shed


class NetworkOverTime(Protocol):
    """A network that evaluates the segments of timelines."""

    most_lanes: int  # the most whole years in a block

    def screening(self, extreme: StretchExtreme, quantum_mw: float) -> tuple[stretches.Grid, stretches.Demands]:
        """Returns the network's tables for `stretches.screen`, on the device. `quantum_mw` is its unit of outage."""

    def shortage(self, timeline: Timeline) -> Shortage:
        """Returns what every segment would shed without the stores."""

    def evaluate(self, timeline: Timeline, suspect: np.ndarray, stores: storage.Dispatch | None) -> SegmentShed:
        """Returns what the segments with the indices `suspect[n]` shed, given the dispatch [stores, n] in them."""


@runtime_checkable
class DispatchingNetwork(Protocol):
    """What a network over time also has if its kind `dispatches_stores`."""

    def advance(self, stores: storage.Stores, timeline: Timeline) -> Advance:
        """Returns the function that dispatches `stores`, which are on the device, in some segments of the timeline."""


@runtime_checkable
class LinearNetwork(Protocol):
    """What a network over time also has if its kind `is_linear`."""

    def linear_constraints(self, timeline: Timeline, segments: np.ndarray) -> LinearConstraints:
        """Returns the network's constraints in the segments with those indices."""
