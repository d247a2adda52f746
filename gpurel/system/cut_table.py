"""The cuts that samplers aim at, with their reserves in each load group.

A Hoffman-Gale cut is a set of areas. It is violated when their load exceeds their supply and all that the ties can
bring in. Both sides are linear in the MW that the outage tables take away, so cut k can be violated only if

    coefficients[k] @ (MW lost by each table) > reserve[k, load group].

A power flow's dual values give a cut of the same form, in which each bus counts by its dual value.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from gpurel.case.case import TOLERANCE_MW
from gpurel.system.arrays import System
from gpurel.system.chernoff import ChernoffBound, ChernoffRanking
from gpurel.system.load_groups import GroupScales, LoadGroups, least_reserve
from gpurel.system.state_space import StateSpace


@dataclass(frozen=True)
class CutTable:
    """Some cuts of a system, for samplers to aim at. A *place* is a node or a line, numbered as in `System`."""

    space: StateSpace  # the outage tables and load groups that the cuts are over
    members: np.ndarray  # [cuts, nodes]: how much each node counts; bool for sets of areas
    by_place: np.ndarray  # [cuts, places]: what a MW lost at a node, or a line's outage, takes from the reserve
    reserve: np.ndarray  # [cuts, load groups]: the least MW to spare, with nothing out
    complete: bool = False  # whether every state that loses load violates one of these
    tilt: np.ndarray | None = None  # [cuts], per MW: near each cut's saddle point, if that is known already

    @property
    def system(self) -> System:
        return self.space.system

    @property
    def groups(self) -> LoadGroups:
        return self.space.groups

    @property
    def scales(self) -> GroupScales:
        return self.space.scales

    @property
    def sharp(self) -> bool:
        """Whether the reserves and coefficients are exact in every state, and not just the worst of its load group.

        For cuts of areas, a state whose losses exceed a reserve is then sure to lose load.
        """
        system = self.system
        scales_vary = len(system.varying) > 0 or system.tie_scale is not None
        return not (self.groups.pooled or system.forecast.continuous or scales_vary)

    @cached_property
    def coefficients(self) -> np.ndarray:
        """The MW [cuts, tables] that each cut loses per unit of each table's loss, at the table's largest scale."""
        return self.by_place[:, self.system.place] * self.system.top_scale

    @cached_property
    def chernoff_bound(self) -> ChernoffBound:
        """A rough bound on each cut's probability. Where `tilt` is given, that is `theta`, and the rest is 0."""
        if self.tilt is None:
            return ChernoffRanking(self.system)(self.members)
        return ChernoffBound(0 * self.tilt, self.tilt, 0 * self.tilt)

    @cached_property
    def violable(self) -> np.ndarray:
        """bool[cuts, load groups]: whether the cut is violated with everything out."""
        system = self.system
        most_lost = system.values[:, :1] * system.at_place
        lost_by_place = system.constant_scale @ most_lost + self.scales.highest @ most_lost[system.varying]
        return self.by_place @ lost_by_place.T > self.reserve


def area_cuts(space: StateSpace, members: np.ndarray, complete: bool) -> CutTable:
    """Return the table of the sets `members[cuts, areas]`, without those that no state can violate.

    The cuts that remain keep their order, but are numbered afresh.
    """
    system = space.system
    # With half the tolerance, proposals cover every loss and leave out the states in which supply just equals load.
    reserve = least_reserve(system, space.groups, members) + TOLERANCE_MW / 2
    candidates = CutTable(space, members, system.by_place(members), reserve, complete)
    violable = candidates.violable.any(1)
    members = members[violable]
    return replace(candidates, members=members, by_place=system.by_place(members), reserve=reserve[violable])
