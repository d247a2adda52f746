"""The states that a sampler draws from.

A state is a load group and a level of each outage table, all independent. Its row of the case, and its factor on the
forecast load, are then drawn within the group from their true distribution.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from gpurel.system.arrays import System
from gpurel.system.chernoff import ChernoffRanking
from gpurel.system.load_groups import GroupScales, LoadGroups, group_rows, group_scales
from gpurel_kernels.states import States
from gpurel_kernels.tables import Table

_MOST_GROUPS = 1 << 14


class LoadConditions(NamedTuple):
    """The row and the load factor of each of n states."""

    row: np.ndarray  # int[n]: a step of a weather year
    load_factor: np.ndarray  # [n]: on the forecast load


class SupplyAndLoad(NamedTuple):
    """Some states, node by node. A node is an area or, under a power flow, a bus."""

    supply: np.ndarray  # [n, nodes]: MW available
    load: np.ndarray  # [n, nodes]: MW
    line_out: np.ndarray  # bool[n, lines], in the order of `System.ties`


@dataclass(frozen=True)
class StateSpace:
    """A system's outage tables and load groups, and how profiles and maintenance scale the tables in each group."""

    system: System
    groups: LoadGroups
    scales: GroupScales

    @classmethod
    def of(cls, system: System, groups: LoadGroups) -> "StateSpace":
        return cls(system, groups, group_scales(system, groups))

    @property
    def random(self) -> bool:
        """Whether two states can differ."""
        return bool(self.system.values.any()) or len(self.groups.starts) > 1

    def conditions_of(self, states: States, rng: np.random.Generator) -> LoadConditions:
        """Draw each state's row and load factor within its load group."""
        entry = self.groups.draw(np.asarray(states.load_group), rng)
        load_factor = self.system.forecast.draw(self.groups.cell[entry], rng)
        return LoadConditions(row=self.groups.row[entry], load_factor=load_factor)

    def supply_and_load(self, rows: np.ndarray, load_factor: np.ndarray, level: Table) -> SupplyAndLoad:
        """Return the supply, the load and the lines out in n states. `level` is [n, tables], and the others are [n].

        Few tables have an outage in any one state, and only those are read.
        """
        system = self.system
        level = np.asarray(level)
        in_service = (system.levels - 1).astype(level.dtype)  # each table's last level, at which nothing is out
        state, table = np.divmod(np.flatnonzero(level != in_service), level.shape[1])
        place = system.place[table]
        lost_mw = system.values[table, level[state, table]]
        if len(system.varying) or system.output.shape[1] > 1:
            row = rows[state]
            output = system.output[row, system.profile[table]]
            lost_mw *= output * system.in_service[system.maintenance_period[row], table]

        is_unit = place < system.areas
        supply = system.capacity.take(rows, 0)
        np.subtract.at(supply.reshape(-1), (state * system.areas + place)[is_unit], lost_mw[is_unit])
        line_out = np.zeros((len(rows), len(system.ties.source)), bool)
        line_out[state[~is_unit], place[~is_unit] - system.areas] = True
        load = system.load.take(rows, 0)
        if system.forecast.deviation:
            load *= load_factor[:, None]
        return SupplyAndLoad(supply=supply, load=load, line_out=line_out)


def _differ_within_a_group(groups: LoadGroups, ratings: np.ndarray) -> bool:
    """Whether any entry has other `ratings[rows, columns]` than the first entry of its group."""
    first_row = groups.first_row[groups.group]
    return any((column[groups.row] != column[first_row]).any() for column in ratings.T)


def space_by_system_risk(system: System, pool: bool, ratings: np.ndarray | None = None) -> StateSpace:
    """The state space of a network that has no cuts to group the load by.

    Equal rows share a group. `ratings`, of shape [rows, columns], holds anything else that must be equal.

    If `pool` allows, and the rows times the cells of the load factor exceed `_MOST_GROUPS`, rows share a group
    whatever their `ratings`, and the groups count as pooled if those differ within one. If the groups are then still
    too many, rows in which the whole system has a like risk share one too.
    """
    whole_system = np.ones((1, system.areas), bool)
    rows = len(system.load)
    row_kind = np.zeros(rows, int)
    chernoff_bound = None
    if pool and rows * len(system.forecast.probability) > _MOST_GROUPS:
        chernoff_bound = ChernoffRanking(system)(whole_system)
    elif ratings is not None:
        row_kind = np.unique(ratings, axis=0, return_inverse=True)[1].ravel()
    groups = group_rows(system, whole_system, chernoff_bound, row_kind, _MOST_GROUPS)
    if ratings is not None and not groups.pooled:
        groups = replace(groups, pooled=_differ_within_a_group(groups, ratings))
    return StateSpace.of(system, groups)
