"""The transport model: power moves freely between areas, up to the limits of the ties.

A state loses load exactly when it violates a Hoffman-Gale cut. Where the connected sets of areas are few enough to
list, states are tested against their cuts. Otherwise a maximum flow evaluates each state, and the likeliest cuts are
generated, only to steer the samplers.
"""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from gpurel.case.case import TOLERANCE_MW
from gpurel.networks.kinds import NetworkRequest
from gpurel.networks.protocol import Evaluation, Network
from gpurel.networks.transport.evaluator import Evaluator, evaluator_of
from gpurel.system.arrays import System, build_system
from gpurel.system.chernoff import ChernoffRanking
from gpurel.system.cut_sets import connected_sets, distinct_sets, likely_sets
from gpurel.system.cut_table import CutTable, area_cuts
from gpurel.system.load_groups import group_rows
from gpurel.system.state_space import StateSpace
from gpurel_kernels.states import BLOCK
from gpurel_kernels.tables import Table

# A cut's *reserve* is the MW that it has to spare with nothing out. The table of reserves is cuts x load groups, so the
# more cuts there are, the fewer groups.
_MOST_RESERVES = 1 << 22
_MOST_GROUPS = 1 << 16
_FEWEST_GROUPS = 1 << 12
_FAILING_ROWS_FOR_CUTS = 64  # the most rows from which `_cuts_with_everything_out` takes cuts


class TransportNetwork(Network):
    """Areas and ties. `cut_table` holds only the cuts that some state can violate."""

    thread_safe = True
    lines_never_hurt = True
    units_never_hurt = True
    takes_whole_blocks = True

    def __init__(self, cut_table: CutTable, full_sharing: bool) -> None:
        super().__init__(cut_table.space)
        self.cut_table = cut_table
        self.full_sharing = full_sharing

    @property
    def lists_cuts(self) -> bool:
        return self.cut_table.complete

    @property
    def listed_cuts(self) -> np.ndarray | None:
        """bool[cuts, areas]: every cut that can be violated, or None if they are too many to list."""
        return self.cut_table.members if self.lists_cuts else None

    @cached_property
    def possible(self) -> bool:
        return len(self.cut_table.members) > 0

    @cached_property
    def always_fails(self) -> bool:
        if self.space.groups.pooled or self.system.forecast.continuous:
            return False  # a reserve is the least in its load group, and the group's other loads may be served
        short_with_nothing_out = self.cut_table.reserve < -TOLERANCE_MW
        return bool(short_with_nothing_out.any(0).all())

    @cached_property
    def can_fail(self) -> np.ndarray:
        rows = len(self.system.load)
        if not self.lists_cuts:
            return np.full(rows, self.possible)
        groups = self.space.groups
        group_can_fail = np.asarray(self.cut_table.violable.any(0))
        return np.bincount(groups.row, group_can_fail[groups.group], rows) > 0

    @cached_property
    def can_shed(self) -> np.ndarray:
        system = self.system
        most_lost = (system.values[:, 0] * system.top_scale) @ system.at_place[:, : system.areas]
        # An area that serves its own load first is safe up to its firm capacity.
        firm_mw = 0 if self.full_sharing else np.maximum(system.capacity - most_lost, 0)
        exposed = (system.most_load > TOLERANCE_MW / 2 + firm_mw).any(0)
        in_a_cut = self.cut_table.members.any(0) if self.lists_cuts else self.possible
        return np.asarray(exposed & in_a_cut)

    @cached_property
    def _evaluator(self) -> Evaluator:
        return evaluator_of(self.system, self.listed_cuts, self.full_sharing)

    def evaluate(self, rows: np.ndarray, load_factor: np.ndarray, level: Table) -> Evaluation:
        shed, short = self._evaluator(rows, load_factor, level)
        return Evaluation(shed=shed, short=short, row=rows, load_factor=load_factor)

    def begin(self, rows: np.ndarray, load_factor: np.ndarray, level: Table) -> Callable[[], Evaluation]:
        evaluation = self.evaluate(rows, load_factor, level)
        return lambda: evaluation

    def may_fail(self, level: np.ndarray) -> np.ndarray:
        if not self.lists_cuts:
            return super().may_fail(level)
        lost_by_table = self.system.values[np.arange(level.shape[1]), level]
        lost_by_cut = lost_by_table @ self.cut_table.coefficients.T
        violates = np.zeros((len(level), len(self.space.groups.starts)), bool)
        for cut, reserve in enumerate(self.cut_table.reserve):
            violates |= lost_by_cut[:, cut, None] > reserve
        return violates

    def choices(self) -> dict[str, str]:
        if self.lists_cuts:
            return {}
        return {"cuts": "too many to list, so the likeliest are generated and a maximum flow judges each state"}


def _cuts_with_everything_out(network: TransportNetwork) -> np.ndarray | None:
    """bool[cuts, areas]: the limiting cuts of the first rows that fail with everything out; None if no row does."""
    system = network.system
    forecast = system.forecast
    everything_out = np.zeros((BLOCK, len(system.values)), np.int32)  # level 0 is each table's largest outage
    for error in {forecast.low[0], forecast.high[-1]}:
        for start in range(0, len(system.load), BLOCK):
            rows = np.minimum(np.arange(start, start + BLOCK), len(system.load) - 1)
            evaluation = network.evaluate(rows, forecast.factor(np.full(BLOCK, error)), everything_out)
            if evaluation.short.any():
                failing = evaluation.shed.sum(1) > 0
                return distinct_sets(evaluation.short[failing][:_FAILING_ROWS_FOR_CUTS])
    return None


def _space_for_cuts(
    system: System, members: np.ndarray, request: NetworkRequest, ranking: ChernoffRanking | None
) -> StateSpace:
    """Group the rows and load factors for the cuts in `members`, which is bool[cuts, areas].

    Equal ones share a group. If that leaves too many and `request.pool` allows, so do those of a like, low risk.
    """
    affordable = _MOST_RESERVES // max(len(members), len(system.varying))
    most_groups = int(np.clip(affordable, _FEWEST_GROUPS, _MOST_GROUPS))
    chernoff_bound = None
    if request.pool and len(system.load) * len(system.forecast.probability) > most_groups:
        chernoff_bound = (ranking or ChernoffRanking(system))(members)
    stratum = np.zeros(len(system.load), int) if request.stratum is None else request.stratum
    return StateSpace.of(system, group_rows(system, members, chernoff_bound, stratum, most_groups))


def build(request: NetworkRequest) -> TransportNetwork:
    """List or generate the cuts, group the load for them, and keep those that some state can violate."""
    one_node = request.kind.one_node
    system = build_system(request.case, request.resolution, request.forecast, one_node=one_node)
    members = np.ones((1, system.areas), bool) if one_node else connected_sets(system.areas, system.ties)
    complete = members is not None
    ranking = None
    if members is None:
        ranking = ChernoffRanking(system)
        members = likely_sets(system.areas, system.ties, ranking)
    space = _space_for_cuts(system, members, request, ranking)
    network = TransportNetwork(area_cuts(space, members, complete), request.options.full_sharing)
    if complete or network.possible:
        return network
    # No generated cut can be violated, which does not prove that no other can.
    members = _cuts_with_everything_out(network)
    if members is None:
        return network
    return TransportNetwork(area_cuts(space, members, complete), request.options.full_sharing)
