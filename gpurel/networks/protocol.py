"""What every network model offers to the samplers, the estimators and the methods.

A network turns a state into MW of load shed. A new one subclasses `Network` and writes `evaluate`. Everything else has
a default that assumes nothing, which a network overrides where it knows better or can go faster.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property
from typing import TYPE_CHECKING, ClassVar, NamedTuple

import numpy as np

from gpurel.case.case import TOLERANCE_MW
from gpurel.networks.kinds import NetworkRequest
from gpurel.results.estimates import Estimate
from gpurel.results.run import NetworkFindings
from gpurel.system.arrays import System, build_system
from gpurel.system.state_space import StateSpace, space_by_system_risk
from gpurel_kernels.states import BLOCK, States
from gpurel_kernels.tables import Table

if TYPE_CHECKING:  # it is slow to import, and areas have no items
    from scipy import sparse

# An *item* is a column of `Evaluation.items`: a quantity of the network's own, whose mean is estimated.
# (an item, the most MW that it can be) -> the mean of its sign (if never negative, the chance of not 0), and its mean
ItemEstimator = Callable[[int, float], tuple[Estimate, ...]]


class Evaluation(NamedTuple):
    """What a network finds in n states."""

    shed: np.ndarray  # [n, areas]: MW
    # bool[n, areas]: the areas of the cuts that set the shed, by which results name a cause. A power flow has no such
    # cuts, and gives one column of False.
    short: np.ndarray
    row: np.ndarray  # int[n]: the row of the case
    load_factor: np.ndarray  # [n]: the multiplier of that row's forecast load
    items: "sparse.csr_array | None" = None  # [n, items]: the network's own breakdown, such as MW by bus
    unsettled: np.ndarray | None = None  # bool[n]: no solver showed how much is shed; `shed` is what is certain

    def where(self, kept: np.ndarray) -> "Evaluation":
        return Evaluation(
            shed=self.shed[kept],
            short=self.short[kept],
            row=self.row[kept],
            load_factor=self.load_factor[kept],
            items=None if self.items is None else self.items[kept],
            unsettled=None if self.unsettled is None else self.unsettled[kept],
        )


class CountedEvent(NamedTuple):
    """A kind of loss whose frequency a network reports beside LOLF, as the AC one does for voltage collapse."""

    item: int  # the column of `Evaluation.items` that gets its events an hour
    shed_of: Callable[[Evaluation], np.ndarray]  # [n, 1]: above 0 in the states that have such a loss
    occurs: Callable[[np.ndarray, np.ndarray, Table], np.ndarray]  # takes what `Network.evaluate` does; bool[n]


class ControlItems(NamedTuple):
    """The columns of `Evaluation.items` that compare a state's shed with that under the control network.

    The *control network* is the simpler model whose indices `--control-variate` starts from.
    """

    added_mw: int  # the shed here, less that there
    loses_only_here: int  # its sign is 1 if load is lost only here, and -1 if only there


class NetworkOutline:
    """What a result needs to know of a network: where load can be lost at all, and what it has to report.

    An index that is provably 0 is reported as exactly 0. One that was only never seen gets an upper bound.
    """

    # Whether several threads may evaluate states at once. One that keeps a cache of solutions must take them in order,
    # or a seed would not give the same digits.
    thread_safe: ClassVar[bool] = False

    def __init__(self, system: System) -> None:
        self.system = system
        # Counts behind `warnings`. A checkpoint or a cluster changes them in place.
        self.solver_failures = np.zeros(0, np.int64)

    @property
    def most_load(self) -> np.ndarray:
        """[rows, areas]: the most MW that each area can shed."""
        return self.system.most_load

    @cached_property
    def possible(self) -> bool:
        """False if no state can lose load."""
        return bool(self.system.most_load.any())

    @cached_property
    def always_fails(self) -> bool:
        """True if every state is sure to lose load. False proves nothing."""
        return False

    @cached_property
    def can_fail(self) -> np.ndarray:
        """bool[rows]: False where no state can lose load."""
        return np.asarray(self.most_load.any(1) & self.possible)

    @cached_property
    def can_shed(self) -> np.ndarray:
        """bool[areas]: False for an area that never sheds."""
        return np.asarray(self.most_load.any(0) & self.possible)

    @property
    def lists_cuts(self) -> bool:
        """Whether its cuts are few enough to list, so that a result can name every cause of loss."""
        return False

    def item_findings(self, estimate: ItemEstimator, total_mw: np.ndarray) -> NetworkFindings:
        """Its own parts of a result, from `Evaluation.items`.

        `total_mw`, of shape [items], is each item's sum over the sample, and serves only to rank them. It may be empty.
        """
        return {}

    def choices(self) -> dict[str, str]:
        """What a result should say of how its states were evaluated."""
        return {}

    def warnings(self) -> list[str]:
        """Messages for the user about the states evaluated so far, such as those on which a solver failed."""
        return []


class Network(NetworkOutline, ABC):
    """A model that finds the load shed in any state of `space`."""

    # Whether more of a component never adds to the system's shed. Where it may, the estimator of frequency and the
    # sensitivities also try that component's outages, which costs evaluations.
    lines_never_hurt: ClassVar[bool] = False
    units_never_hurt: ClassVar[bool] = False
    # Whether its kernels are compiled for `BLOCK` states, so that a shorter batch is best padded to that.
    takes_whole_blocks: ClassVar[bool] = False

    def __init__(self, space: StateSpace) -> None:
        super().__init__(space.system)
        self.space = space

    @abstractmethod
    def evaluate(self, rows: np.ndarray, load_factor: np.ndarray, level: Table) -> Evaluation:
        """The load shed in n states, from each one's row of the case, its load factor and its levels.

        `level` has the shape [n, outage tables]. Level 0 is a table's largest outage, and its last level its smallest.
        """

    def begin(self, rows: np.ndarray, load_factor: np.ndarray, level: Table) -> Callable[[], Evaluation]:
        """`evaluate` in two phases. This does what threads can share, and returns the rest, to be called in order."""
        return lambda: self.evaluate(rows, load_factor, level)

    def evaluate_sampled(self, states: States, rng: np.random.Generator) -> Evaluation:
        """`evaluate`, after drawing each state's row and load factor within its load group."""
        rows, load_factor = self.space.conditions_of(states, rng)
        return self.evaluate(rows, load_factor, states.level)

    @property
    def states_at_once(self) -> int:
        """The size of batch that it evaluates best."""
        return BLOCK

    def loses_load(self, rows: np.ndarray, load_factor: np.ndarray, level: np.ndarray, asked: np.ndarray) -> np.ndarray:
        """Whether the system, and then each area, loses load in the states whose indices are `asked`.

        The result is bool[len(asked), 1 + areas]. Unless `lines_never_hurt`, a network may give two columns in place of
        those: the system's, and a copy of it that stands for every area.
        """
        if self.takes_whole_blocks:
            shed = self.evaluate(rows, load_factor, level).shed[asked]
        else:
            shed = self.evaluate(rows[asked], load_factor[asked], level[asked]).shed
        return np.column_stack([shed.sum(1), shed]) > TOLERANCE_MW

    def may_fail(self, level: np.ndarray) -> np.ndarray:
        """bool[n, load groups]: False where those outages provably lose no load. It spares enumeration work."""
        return np.full((len(level), len(self.space.groups.starts)), self.possible)

    @property
    def counted_event(self) -> CountedEvent | None:
        return None

    @property
    def control_items(self) -> ControlItems | None:
        """None if it has no control network."""
        return None


def unit_resolution(request: NetworkRequest) -> str:
    """The resolution for `StateSpace.supply_and_load`, in which no outage table holds units of two plants."""
    return "single-units" if request.resolution == "single-units" else "units"


def area_state_space(request: NetworkRequest) -> StateSpace:
    """The states of a case's areas and ties, for a network that has no grouping of the load of its own."""
    system = build_system(request.case, unit_resolution(request), request.forecast)
    return space_by_system_risk(system, request.pool, system.tie_scale)
