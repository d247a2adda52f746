"""Rows and load factors in groups, which are the "steps" that samplers choose between.

An entry is a row with a cell of the load factor. Equal entries share a group; in a long study, so do entries of
like, low risk. A sampler picks a group, and the entry is then drawn from the true distribution within it, so
grouping can cost samples but cannot bias an estimate.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from gpurel.system.arrays import System
from gpurel.system.chernoff import ChernoffBound

_ELEMENTS_AT_ONCE = 1 << 20
_MOST_SCALES = 64
_MOST_COMPARED = 1 << 23  # cells of the series, in the search for equal rows


@dataclass(frozen=True)
class LoadGroups:
    row: np.ndarray  # [entries], group after group
    cell: np.ndarray  # [entries]
    chance: np.ndarray  # [entries]
    starts: np.ndarray  # [groups]
    pooled: bool  # whether the entries of a group can differ

    @cached_property
    def probability(self) -> np.ndarray:
        return np.add.reduceat(self.chance, self.starts)

    @cached_property
    def group(self) -> np.ndarray:
        """[entries]"""
        return np.repeat(np.arange(len(self.starts)), np.diff(self.starts, append=len(self.row)))

    @cached_property
    def share(self) -> np.ndarray:
        """[entries]: the probability within the group."""
        return self.chance / self.probability[self.group]

    @cached_property
    def first_row(self) -> np.ndarray:
        return self.row[self.starts]

    @cached_property
    def _running(self) -> np.ndarray:
        return np.append(0, np.cumsum(self.share))

    @cached_property
    def _even(self) -> bool:
        """Whether the entries of each group are equally likely."""
        return bool(
            (np.minimum.reduceat(self.share, self.starts) == np.maximum.reduceat(self.share, self.starts)).all()
        )

    def draw(self, groups: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """An entry of each of `groups`."""
        first, end = self.starts[groups], np.append(self.starts, len(self.row))[groups + 1]
        if self._even:
            return np.asarray(first + (rng.random(len(groups)) * (end - first)).astype(first.dtype))
        target = self._running[first] + rng.random(len(groups)) * (self._running[end] - self._running[first])
        return np.clip(np.searchsorted(self._running, target, "right") - 1, first, end - 1)


def _reserves(
    system: System, members: np.ndarray, row: np.ndarray, cell: np.ndarray
) -> Iterator[tuple[slice, np.ndarray]]:
    """[some entries, cuts], a stretch at a time."""
    across, sets = system.arcs.across(members).T, members.T.astype(float)
    stretch = _ELEMENTS_AT_ONCE // max(members.shape)
    for start in range(0, len(row), stretch):
        some = slice(start, start + stretch)
        imports = across.sum(0) if system.tie_scale is None else system.tie_scale[row[some]] @ across
        yield some, system.surplus(row[some], cell[some]) @ sets + imports


def least_reserve(system: System, groups: LoadGroups, members: np.ndarray) -> np.ndarray:
    """[cuts, groups]: the MW that a cut can lose without being violated, in the group's hardest entry."""
    entries = slice(None) if groups.pooled else groups.starts
    group, least = groups.group[entries], np.full((len(groups.starts), len(members)), np.inf)
    for some, reserve in _reserves(system, members, groups.row[entries], groups.cell[entries]):
        present, starts = np.unique(group[some], return_index=True)
        least[present] = np.minimum(least[present], np.minimum.reduceat(reserve, starts))
    return np.ascontiguousarray(least.T)


class Scales(NamedTuple):
    """The varying terms' scales in each group."""

    highest: np.ndarray  # [groups, varying tables]
    slot: np.ndarray  # [varying tables, groups]: an index into the next two, which hold a few values a term for tilts
    outage_table: np.ndarray  # [slots]: among the varying terms
    value: np.ndarray  # [slots]

    @property
    def rounded(self) -> np.ndarray:
        return self.value[self.slot].T


def group_scales(system: System, groups: LoadGroups) -> Scales:
    rows = groups.row if groups.pooled else groups.first_row
    known: dict[tuple[int, bytes], tuple[np.ndarray, ...]] = {}
    highest = np.empty((len(system.varying), len(groups.starts)))
    values, slot, slots = [np.empty(0)], np.empty(highest.shape, np.int32), 0
    for index, outage_table in enumerate(system.varying):
        fleet = system.profile[outage_table], system.in_service[:, outage_table].tobytes()
        if fleet not in known:
            scale = (system.output[:, fleet[0]] * system.in_service[system.maintenance_period, outage_table])[rows]
            # Tilts take a pool's lowest scale, which goes with its least reserve.
            low, high = (
                pick.reduceat(scale, groups.starts) if groups.pooled else scale for pick in (np.minimum, np.maximum)
            )
            if len(np.unique(low)) > _MOST_SCALES:
                low = np.round(low / low.max() * _MOST_SCALES) * low.max() / _MOST_SCALES
            known[fleet] = high, *np.unique(low, return_inverse=True)
        highest[index], distinct, which = known[fleet]
        slot[index], slots = which + slots, slots + len(distinct)
        values.append(distinct)
    term_of_slot = np.repeat(np.arange(len(slot)), [len(distinct) for distinct in values[1:]])
    return Scales(highest.T, slot, term_of_slot, np.concatenate(values))


def _kinds(system: System, stratum: np.ndarray) -> np.ndarray:
    """[rows]: a number that equal rows share. It rises with net load, so one seed draws like rows in like cases."""
    series: tuple[np.ndarray, ...] = (
        system.load,
        system.capacity,
        system.output,
        system.maintenance_period[:, None],
        stratum[:, None],
    )
    series += () if system.tie_scale is None else (system.tie_scale,)
    if sum(values.size for values in series) > _MOST_COMPARED:
        first = kind = np.arange(len(stratum))
    else:
        table = np.ascontiguousarray(np.hstack(series))
        _, first, kind = np.unique(table.view(f"V{table.shape[1] * 8}").ravel(), return_index=True, return_inverse=True)
    net_load = (system.load.sum(1) - system.capacity.sum(1))[first].round(6)
    return np.argsort(np.lexsort((first, net_load)))[kind]


def _pools(risk: np.ndarray, log_chance: np.ndarray, hardest: np.ndarray, stratum: np.ndarray, most: int) -> np.ndarray:
    """The entries that add most to the risk alone; the others with those that are as hard on the same cut."""
    alone = np.argpartition(-np.minimum(risk, 0) - log_chance, most // 2)[: most // 2]
    kind = stratum * (hardest.max() + 1) + hardest
    kind[alone] = -1
    order = np.lexsort((risk, kind))
    size = -(-len(risk) // (most // 2))
    new = (np.arange(len(risk)) % size == 0) | (kind[order] < 0) | (np.diff(kind[order], prepend=-2) != 0)
    pool = np.empty(len(risk), np.int64)
    pool[order] = np.cumsum(new)
    return pool


def group_rows(
    system: System, members: np.ndarray, chernoff_bound: ChernoffBound | None, stratum: np.ndarray, most: int
) -> LoadGroups:
    """About `most` groups at most, none of them across strata. Without a bound, only equal entries are grouped."""
    cells = len(system.forecast.probability)
    row, cell = np.divmod(np.arange(len(system.load) * cells, dtype=np.int32), cells)
    kinds = _kinds(system, stratum)
    label, pooled = kinds[row] * cells + cell, False
    if chernoff_bound is not None and (kinds.max() + 1) * cells > most:
        risk, hardest, pooled = np.empty(len(row)), np.empty(len(row), np.int64), True
        for some, reserve in _reserves(system, members, row, cell):
            logs = chernoff_bound.log_normaliser - chernoff_bound.theta * reserve
            hardest[some], risk[some] = logs.argmax(1), logs.max(1)
        label = _pools(risk, np.log(system.forecast.probability)[cell], hardest, stratum[row], most)
    order = np.argsort(label, kind="stable")
    row, cell, starts = row[order], cell[order], np.flatnonzero(np.diff(label[order], prepend=-1))
    return LoadGroups(row, cell, system.row_probability[row] * system.forecast.probability[cell], starts, pooled)
