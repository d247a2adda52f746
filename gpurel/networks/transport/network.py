"""What samplers steer by: a system's Hoffman-Gale cuts, with their reserves in each group of rows."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar, NamedTuple

import numpy as np

from gpurel.case.case import TOLERANCE_MW, Case
from gpurel.networks.transport.evaluator import Evaluator, evaluator_of
from gpurel.options import Options
from gpurel.results.estimates import Estimate
from gpurel.system.arrays import System, build_system
from gpurel.system.chernoff import ChernoffBound, ChernoffRanking
from gpurel.system.cut_sets import connected_sets, distinct_sets, likely_sets
from gpurel.system.load_groups import LoadGroups, Scales, group_rows, group_scales, least_reserve
from gpurel_kernels.states import BLOCK, States

_MOST_RESERVES = 1 << 22  # cuts x groups
_MOST_GROUPS = 1 << 16
_FEWEST_GROUPS = 1 << 12


class Evaluation(NamedTuple):
    shed: np.ndarray  # [n, areas] in MW
    short: np.ndarray  # bool[n, areas]: the areas behind the limiting cuts
    row: np.ndarray
    load_factor: np.ndarray
    items: Any = None  # sparse [n, items] in MW, where the network splits the shed further
    unsettled: np.ndarray | None = None  # bool[n]: no solver showed how much is shed; `shed` is what is certain

    def where(self, kept: np.ndarray) -> "Evaluation":
        return Evaluation(*(None if part is None else part[kept] for part in self))  # type: ignore[arg-type]


@dataclass(frozen=True)
class AreaModel:
    """Cut k can be violated only if `coefficients[k] @ values` exceeds `reserve[k, step]`. A step is a group."""

    system: System
    groups: LoadGroups
    scales: Scales
    members: np.ndarray  # bool[cuts, areas]; each cut can be violated
    reserve: np.ndarray  # [cuts, steps]
    all_members: np.ndarray | None  # those that cannot, too; None if they are too many, and a maximum flow judges
    full_sharing: bool

    monotone: ClassVar[bool] = True  # no outage lowers the shed; such a model keeps no cache, so threads can share it
    units_never_hurt: ClassVar[bool] = True  # a plant's output can be turned down, so more of it never adds to the shed

    @property
    def states_at_once(self) -> int:
        return BLOCK

    @property
    def most_load(self) -> np.ndarray:
        """[rows, areas]: the most that each can shed."""
        return self.system.most_load

    @property
    def listed(self) -> bool:
        return self.all_members is not None

    @property
    def random(self) -> bool:
        """Whether two states can differ."""
        return bool(self.system.values.any()) or len(self.groups.starts) > 1

    @property
    def possible(self) -> bool:
        return len(self.members) > 0

    @property
    def sharp(self) -> bool:
        """Whether a state that exceeds a reserve is sure to lose load."""
        varies = len(self.system.varying) or self.system.tie_scale is not None
        return not (self.groups.pooled or self.system.forecast.continuous or varies)

    @cached_property
    def by_place(self) -> np.ndarray:
        return self.system.by_place(self.members)

    @cached_property
    def coefficients(self) -> np.ndarray:
        """[cuts, tables], with each term at its largest scale."""
        return self.by_place[:, self.system.place] * self.system.top_scale

    @cached_property
    def chernoff_bound(self) -> ChernoffBound:
        return ChernoffRanking(self.system)(self.members)

    @cached_property
    def violable(self) -> np.ndarray:
        """bool[cuts, steps]: with everything out."""
        system, varying = self.system, self.system.varying
        worst = system.values[:, :1] * system.at_place
        lost = system.constant_scale @ worst + self.scales.highest @ worst[varying]
        return self.by_place @ lost.T > self.reserve

    @cached_property
    def can_fail(self) -> np.ndarray:
        """[rows]: False where loss of load is provably impossible."""
        if not self.listed:
            return np.full(len(self.system.load), self.possible)
        by_step = np.asarray(self.violable.any(0))
        return np.bincount(self.groups.row, by_step[self.groups.group], len(self.system.load)) > 0

    @cached_property
    def can_shed(self) -> np.ndarray:
        """[areas]: False for each area that provably never sheds."""
        system = self.system
        worst = (system.values[:, 0] * system.top_scale) @ system.at_place[:, : system.areas]
        exposed = (
            system.most_load > TOLERANCE_MW / 2 + (0 if self.full_sharing else np.maximum(system.capacity - worst, 0))
        ).any(0)
        return np.asarray(exposed & (self.members.any(0) if self.listed else self.possible))

    @cached_property
    def always_fails(self) -> bool:
        equal_entries = not (self.groups.pooled or self.system.forecast.continuous)
        return equal_entries and bool((self.reserve < -TOLERANCE_MW).any(0).all())

    @cached_property
    def evaluate(self) -> Evaluator:
        return evaluator_of(self.system, self.members if self.listed else None, self.full_sharing)

    def conditions_of(self, states: States, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """Draws each state's row and load factor within its step."""
        entry = self.groups.draw(np.asarray(states.load_group), rng)
        return self.groups.row[entry], self.system.forecast.draw(self.groups.cell[entry], rng)

    def begin(self, rows: np.ndarray, load_factor: np.ndarray, level: Any) -> Callable[[], Evaluation]:
        """Does the part of judging that threads can share, and returns the rest."""
        evaluation = Evaluation(*self.evaluate(rows, load_factor, level), rows, load_factor)
        return lambda: evaluation

    def verdict(self, rows: np.ndarray, load_factor: np.ndarray, level: Any) -> Evaluation:
        return self.begin(rows, load_factor, level)()

    def judge(self, states: States, rng: np.random.Generator) -> Evaluation:
        return self.verdict(*self.conditions_of(states, rng), states.level)

    def with_frequencies(self, states: States, evaluation: Evaluation, rng: np.random.Generator) -> Evaluation:
        """With the items that count events an hour."""
        return evaluation

    def item_findings(self, estimate: Callable[[int, float], tuple[Estimate, ...]], seen: np.ndarray) -> dict[str, Any]:
        """Fields of `Findings`. `estimate(item, most MW)` is LOLP and EPNS, and `seen` ranks."""
        return {}

    @property
    def solver_failures(self) -> np.ndarray:
        """The counts behind `warnings`, which a checkpoint or a cluster changes in place."""
        return np.zeros(0, np.int64)

    def warnings(self) -> list[str]:
        """Warnings about the states judged so far."""
        return []

    def with_cuts(self, members: np.ndarray) -> "AreaModel":
        """With those of `members` that the worst state violates."""
        # Half the tolerance: proposals then cover every loss, and leave out "capacity equals load".
        reserve = least_reserve(self.system, self.groups, members) + TOLERANCE_MW / 2
        violable = replace(self, members=members, reserve=reserve).violable.any(1)
        return replace(self, members=members[violable], reserve=reserve[violable])


def _cuts_of_the_worst_state(model: AreaModel) -> np.ndarray:
    """With everything out, the limiting cuts of the first rows that fail; none if no row does."""
    system = model.system
    level = np.zeros((BLOCK, len(system.values)), np.int32)
    for error in {system.forecast.low[0], system.forecast.high[-1]}:
        for start in range(0, len(system.load), BLOCK):
            rows = np.minimum(np.arange(start, start + BLOCK), len(system.load) - 1)
            shed, short = model.evaluate(rows, system.forecast.factor(np.full(BLOCK, error)), level)
            if short.any():
                return distinct_sets(short[shed.sum(1) > 0][:64])
    return model.members


def build_model(
    case: Case, network: str, resolution: str, options: Options, stratum: np.ndarray | None = None, pool: bool = True
) -> AreaModel:
    """No group lies across the strata `stratum[rows]`; without `pool`, a group holds only equal rows."""
    system = build_system(case, network, resolution, options.forecast())
    members = np.ones((1, system.areas), bool) if network == "single" else connected_sets(system.areas, system.ties)
    all_members, chernoff = members, None
    if members is None:
        chernoff = ChernoffRanking(system)
        members = likely_sets(system.areas, system.ties, chernoff)
    most = int(np.clip(_MOST_RESERVES // max(len(members), len(system.varying)), _FEWEST_GROUPS, _MOST_GROUPS))
    many_rows = pool and len(system.load) * len(system.forecast.probability) > most
    chernoff_bound = (chernoff or ChernoffRanking(system))(members) if many_rows else None
    groups = group_rows(
        system, members, chernoff_bound, np.zeros(len(system.load), int) if stratum is None else stratum, most
    )
    scales = group_scales(system, groups)
    model = AreaModel(system, groups, scales, members[:0], np.empty(0), all_members, options.sharing == "full")
    model = model.with_cuts(members)
    if not model.listed and not model.possible and len(found := _cuts_of_the_worst_state(model)):
        return model.with_cuts(found)
    return model
