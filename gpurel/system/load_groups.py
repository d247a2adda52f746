"""Rows and load factors in the groups that samplers choose between.

An *entry* is a row together with a *cell* of the load factor, which is one value or one interval of it. Equal entries
share a load group, unless the case is too large to compare its rows. In a long study, entries of similar, low risk are
also *pooled* into one. A sampler picks a group, and the entry is then drawn from the true distribution within it, so
grouping can cost samples but cannot bias an estimate.

A *stratum* is a set of rows that must not share a group with any others.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from gpurel.system.arrays import System
from gpurel.system.chernoff import ChernoffBound

_ELEMENTS_AT_ONCE = 1 << 20
_MOST_SCALES = 64  # a table with more distinct scales has them rounded to this many steps, for tilting
_MOST_COMPARED = 1 << 23  # with more values than this in all the series, equal rows are not looked for
_NET_LOAD_DECIMALS = 6  # so that rounding errors do not change the order of the rows
_UNPOOLED = -1  # the category of an entry that keeps a group to itself


@dataclass(frozen=True)
class LoadGroups:
    """Every entry, sorted so that those of a group are consecutive."""

    row: np.ndarray  # [entries]: the system's row
    cell: np.ndarray  # [entries]: the cell of the load factor
    chance: np.ndarray  # [entries]: the probability of the row times that of the cell
    starts: np.ndarray  # [groups]: the index of each group's first entry
    pooled: bool  # whether the entries of a group can differ

    @cached_property
    def probability(self) -> np.ndarray:
        """The probability [groups] of each group."""
        return np.add.reduceat(self.chance, self.starts)

    @cached_property
    def group(self) -> np.ndarray:
        """The group [entries] of each entry."""
        sizes = np.diff(self.starts, append=len(self.row))
        return np.repeat(np.arange(len(self.starts)), sizes)

    @cached_property
    def share(self) -> np.ndarray:
        """The probability [entries] of each entry within its group."""
        return self.chance / self.probability[self.group]

    @cached_property
    def first_row(self) -> np.ndarray:
        """The row [groups] of each group's first entry, which stands for them all unless they are pooled."""
        return self.row[self.starts]

    @cached_property
    def _cumulative_share(self) -> np.ndarray:
        """The sum [entries + 1] of the shares before each entry, which rises by 1 over each group."""
        return np.append(0, np.cumsum(self.share))

    @cached_property
    def _equally_likely(self) -> bool:
        """Whether the entries of each group are equally likely."""
        least = np.minimum.reduceat(self.share, self.starts)
        most = np.maximum.reduceat(self.share, self.starts)
        return bool((least == most).all())

    def draw(self, groups: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Return the index [n] of an entry of each of `groups[n]`, drawn from the true distribution within it."""
        first = self.starts[groups]
        end = np.append(self.starts, len(self.row))[groups + 1]
        uniform = rng.random(len(groups))
        if self._equally_likely:
            return np.asarray(first + (uniform * (end - first)).astype(first.dtype))
        cumulative = self._cumulative_share
        target = cumulative[first] + uniform * (cumulative[end] - cumulative[first])
        return np.clip(np.searchsorted(cumulative, target, "right") - 1, first, end - 1)


def _reserves(
    system: System, members: np.ndarray, row: np.ndarray, cell: np.ndarray
) -> Iterator[tuple[slice, np.ndarray]]:
    """Yield batches of the entries `row`, `cell`, each with the reserves in MW [batch, cuts] of the sets `members`.

    A cut's reserve is its capacity and imports less its load, before forced outages.
    """
    import_ratings = system.arcs.across(members).T
    membership = members.T.astype(float)
    batch_size = _ELEMENTS_AT_ONCE // max(members.shape)
    for start in range(0, len(row), batch_size):
        batch = slice(start, start + batch_size)
        if system.tie_scale is None:
            imports = import_ratings.sum(0)
        else:
            imports = system.tie_scale[row[batch]] @ import_ratings
        yield batch, system.surplus(row[batch], cell[batch]) @ membership + imports


def least_reserve(system: System, groups: LoadGroups, members: np.ndarray) -> np.ndarray:
    """Return the MW [cuts, groups] that each cut can lose without being violated, in each group's hardest entry."""
    entries = slice(None) if groups.pooled else groups.starts
    group = groups.group[entries]
    least = np.full((len(groups.starts), len(members)), np.inf)
    for batch, reserve in _reserves(system, members, groups.row[entries], groups.cell[entries]):
        present, starts = np.unique(group[batch], return_index=True)
        least[present] = np.minimum(least[present], np.minimum.reduceat(reserve, starts))
    return np.ascontiguousarray(least.T)


class GroupScales(NamedTuple):
    """The scales of the tables `System.varying` in each load group.

    A tilted table must be computed for each of its scales, so tilts use a few rounded ones. A *slot* is one table at
    one such scale.
    """

    highest: np.ndarray  # [groups, varying tables]: the highest scale of the group's entries, not rounded
    slot: np.ndarray  # int32[varying tables, groups]: the slot that the table has in the group
    outage_table: np.ndarray  # [slots]: the slot's table, as an index into `System.varying`
    value: np.ndarray  # [slots]: the slot's scale

    @property
    def rounded(self) -> np.ndarray:
        """The scale [groups, varying tables] that tilts use: the lowest of the group's entries, perhaps rounded."""
        return self.value[self.slot].T


class _TableScales(NamedTuple):
    """The scales of one outage table."""

    highest: np.ndarray  # [groups]
    distinct: np.ndarray  # the rounded scales, in ascending order
    choice: np.ndarray  # [groups]: an index into `distinct`


def _table_scales(system: System, groups: LoadGroups, table: int) -> _TableScales:
    by_row = system.output[:, system.profile[table]] * system.in_service[system.maintenance_period, table]
    if groups.pooled:
        by_entry = by_row[groups.row]
        lowest = np.minimum.reduceat(by_entry, groups.starts)
        highest = np.maximum.reduceat(by_entry, groups.starts)
    else:
        lowest = highest = by_row[groups.first_row]
    # Tilts take a pool's lowest scale, which goes with its least reserve.
    if len(np.unique(lowest)) > _MOST_SCALES:
        lowest = np.round(lowest / lowest.max() * _MOST_SCALES) * lowest.max() / _MOST_SCALES
    distinct, choice = np.unique(lowest, return_inverse=True)
    return _TableScales(highest=highest, distinct=distinct, choice=choice)


def group_scales(system: System, groups: LoadGroups) -> GroupScales:
    """Return the scales of the system's varying tables in each group."""
    by_fleet: dict[tuple[int, bytes], _TableScales] = {}  # tables with one profile and one schedule scale alike
    highest = np.empty((len(system.varying), len(groups.starts)))
    slot = np.empty(highest.shape, np.int32)
    slot_values = []
    first_slot = 0
    for position, table in enumerate(system.varying):
        fleet = (system.profile[table], system.in_service[:, table].tobytes())
        if fleet not in by_fleet:
            by_fleet[fleet] = _table_scales(system, groups, table)
        scales = by_fleet[fleet]
        highest[position] = scales.highest
        slot[position] = first_slot + scales.choice
        first_slot += len(scales.distinct)
        slot_values.append(scales.distinct)
    return GroupScales(
        highest=highest.T,
        slot=slot,
        outage_table=np.repeat(np.arange(len(slot)), [len(values) for values in slot_values]),
        value=np.concatenate([np.empty(0), *slot_values]),
    )


def _row_labels(system: System, stratum: np.ndarray) -> np.ndarray:
    """Return a label [rows] that equal rows of one stratum share.

    The labels rise with net load, so that one seed draws similar rows in similar cases.
    """
    series = [system.load, system.capacity, system.output, system.maintenance_period[:, None], stratum[:, None]]
    if system.tie_scale is not None:
        series.append(system.tie_scale)
    if sum(values.size for values in series) > _MOST_COMPARED:
        first_row = label = np.arange(len(stratum))
    else:
        table = np.ascontiguousarray(np.hstack(series))
        row_bytes = table.view(f"V{table.shape[1] * table.itemsize}").ravel()
        _, first_row, label = np.unique(row_bytes, return_index=True, return_inverse=True)
    net_load = (system.load.sum(1) - system.capacity.sum(1))[first_row].round(_NET_LOAD_DECIMALS)
    rank = np.argsort(np.lexsort((first_row, net_load)))
    return rank[label]


def _pool_labels(
    log_risk: np.ndarray, log_probability: np.ndarray, likeliest_cut: np.ndarray, stratum: np.ndarray, most: int
) -> np.ndarray:
    """Return the pool [entries] of each entry, out of about `most` pools. The arrays given are [entries] too.

    `log_risk` is the logarithm of the Chernoff bound of the entry's `likeliest_cut`. `log_probability` is that of the
    entry's cell alone, without its row's.

    Half of the pools hold one entry each: those that add most to the risk. The other entries are pooled with those of
    the same stratum and the same likeliest cut that are next to them in risk.
    """
    half = most // 2
    riskiest = np.argpartition(-np.minimum(log_risk, 0) - log_probability, half)[:half]
    category = stratum * (likeliest_cut.max() + 1) + likeliest_cut
    category[riskiest] = _UNPOOLED
    order = np.lexsort((log_risk, category))
    category = category[order]

    entries = len(log_risk)
    pool_size = -(-entries // half)
    category_changes = np.diff(category, prepend=_UNPOOLED - 1) != 0
    starts_a_pool = (np.arange(entries) % pool_size == 0) | (category == _UNPOOLED) | category_changes
    pool = np.empty(entries, np.int64)
    pool[order] = np.cumsum(starts_a_pool)
    return pool


def group_rows(
    system: System, members: np.ndarray, chernoff_bound: ChernoffBound | None, stratum: np.ndarray, most: int
) -> LoadGroups:
    """Return the system's load groups, none of which spans two strata. `stratum` numbers the stratum of each row.

    If the distinct entries are more than `most`, they are pooled into about that many groups by their risk, which
    comes from the `chernoff_bound` of the cuts `members[cuts, areas]`. Without a bound, only equal entries are grouped.
    """
    cell_probability = system.forecast.probability
    cells = len(cell_probability)
    row, cell = np.divmod(np.arange(len(system.load) * cells, dtype=np.int32), cells)
    row_label = _row_labels(system, stratum)
    label = row_label[row] * cells + cell
    pooled = False
    if chernoff_bound is not None and (row_label.max() + 1) * cells > most:
        pooled = True
        log_risk = np.empty(len(row))
        likeliest_cut = np.empty(len(row), np.int64)
        for batch, reserve in _reserves(system, members, row, cell):
            log_bounds = chernoff_bound.log_normaliser - chernoff_bound.theta * reserve
            likeliest_cut[batch] = log_bounds.argmax(1)
            log_risk[batch] = log_bounds.max(1)
        label = _pool_labels(log_risk, np.log(cell_probability)[cell], likeliest_cut, stratum[row], most)

    order = np.argsort(label, kind="stable")
    row = row[order]
    cell = cell[order]
    return LoadGroups(
        row=row,
        cell=cell,
        chance=system.row_probability[row] * cell_probability[cell],
        starts=np.flatnonzero(np.diff(label[order], prepend=-1)),
        pooled=pooled,
    )
