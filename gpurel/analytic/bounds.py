"""Guaranteed lower and upper bounds on LOLP and EPNS over a network of areas, without sampling.

Load is lost when some cut is violated. Each *entry*, a row with a cell of the load factor, is bounded on its own, so
that correlations between loads and profiles are kept:

- LOLP is at most Hunter's bound, and at least Dawson and Sankoff's and the probability of any single cut.
- EPNS lies between the largest and the sum of the cuts' mean shortfalls.

The probabilities of cuts and of pairs come from convolutions on a grid of MW cells, rounded outwards. Every entry is
first bounded on a coarse grid. Each finer grid then gets a fixed amount of work, which goes to the entries with most to
gain. An axis of length 2 holds a lower and an upper bound, unless it is described otherwise.

There are thus two kinds of cell. `cell` indexes the values or intervals of the load factor, and `cells` is the size of
a grid of MW. A *gap* is an upper bound less the lower one. The *constant* losses are those that follow no profile.
"""

import itertools
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gpurel.analytic.cut_probability import LOWER, UPPER, CutLosses, Violation
from gpurel.analytic.inequalities import TINY_PROBABILITY, dawson_sankoff, hunter
from gpurel.case.calendar import hour_of_day
from gpurel.case.case import TOLERANCE_MW, Case
from gpurel.case.forecast import Forecast, refined
from gpurel.errors import InputError
from gpurel.system.arrays import System, build_system
from gpurel.system.chernoff import ChernoffRanking
from gpurel.system.cut_sets import connected_sets, likely_sets
from gpurel.system.load_groups import LoadGroups, group_rows

_MOST_PAIRED = 24  # this many of the likeliest cuts are taken in pairs, and any others only singly

# What is too small to be worth more work in an entry.
_NEGLIGIBLE_PAIR = 1e-6  # a pair's probability, over that of the likeliest cut
_MINOR_GAP = 1e-3  # the gap between a cut's bounds, over the widest of any cut
_NEGLIGIBLE_GAP = 1e-4  # the gap due to rounding, over the probability of the likeliest cut

# The number of cells in the grid of each round.
_COARSEST_CELLS = 16
_FINER_CELLS = (256, 2048, 1 << 14, 1 << 17)
_MOST_CELLS_ALWAYS_TRIED = 2048  # a finer round is left out if its convolutions exceed _MOST_CONVOLUTION_WORK
_MOST_CONVOLUTION_WORK = 2e11
# The constant losses are convolved once for all the rows, so they can afford a finer grid.
_LEAST_CONSTANT_CELLS = 1 << 16
_MOST_CONSTANT_CELLS = 1 << 20

_CELLS_AT_ONCE = 1 << 19
_WORK_A_ROUND = 2e8  # grid cells handled, as `CutLosses.work` counts them
_TRIAL_ENTRIES = 16  # each round starts with these, to measure the work that an entry takes

# A normal error of the load is taken in as many cells as give about this many entries.
_ENTRIES_FOR_A_NORMAL_ERROR = 1e6
_ENTRIES_FOR_A_NORMAL_ERROR_WITH_PROFILES = _ENTRIES_FOR_A_NORMAL_ERROR / 8
_MOST_LOAD_CELLS = 4096

# The bounds are moved outwards by these, to cover floating-point error.
_RELATIVE_NOISE = 1e-12
_NOISE_MW = 1e-8


class RowBounds(NamedTuple):
    """Bounds on what each row adds to the indices. They include the row's probability, so they sum to the indices'."""

    lolp: np.ndarray  # [2, rows]
    epns: np.ndarray  # [2, rows] in MW
    all_cuts: bool  # whether every cut was listed; if not, the upper bounds are those of the areas without their ties


class _EntryBounds(NamedTuple):
    """Bounds on the indices given each entry."""

    lolp: np.ndarray  # [2, entries]
    epns: np.ndarray  # [2, entries] in MW
    closable_gap: np.ndarray  # [entries]: the most by which a finer grid could narrow the bounds on LOLP


@dataclass(frozen=True)
class _Cuts:
    """The cuts from which a system's bounds are computed."""

    system: System
    members: np.ndarray  # [cuts, areas]: 1 for the areas of the set
    coefficients: np.ndarray  # [cuts, tables]: the MW that the cut loses per unit of each table's loss
    imports: np.ndarray  # [cuts]: the rating of the ties into the set, in MW
    # If the cuts are too many to list, the last ones here are the single areas without their ties, which give the upper
    # bounds. This is the number of those, and otherwise 0.
    isolated: int

    def reserve(self, row: np.ndarray, cell: np.ndarray) -> np.ndarray:
        """Return the MW [2, cuts, entries] that each cut can lose without a loss of load.

        The reserve for the lower bounds is at the lowest load of the cell, and that for the upper ones at the highest.
        """
        system = self.system
        most_surplus = system.capacity[row] - system.forecast.least(system.load[row], cell)
        least_surplus = system.surplus(row, cell)
        surplus = np.array([most_surplus, least_surplus]).swapaxes(1, 2)
        return self.members @ surplus + self.imports[:, None] + TOLERANCE_MW


def _cuts_of(system: System, one_node: bool) -> _Cuts:
    """Return every cut or, if they are too many, the likeliest ones followed by the isolated areas."""
    if system.tie_scale is not None:
        raise InputError("bounds and --strata need ties whose ratings are constant; use `gpurel run` without --strata")
    members = np.ones((1, system.areas), bool) if one_node else connected_sets(system.areas, system.ties)
    isolated = 0
    if members is None:
        isolated = system.areas
        chernoff = ChernoffRanking(system)
        members = likely_sets(system.areas, system.ties, chernoff)
        members = members[np.argsort(-chernoff(members).log_bound, kind="stable")[:_MOST_PAIRED]]
    places = system.at_place.shape[1]
    by_place = np.vstack([system.by_place(members), np.eye(isolated, places)])
    by_area, by_tie = np.hsplit(by_place, [system.areas])
    return _Cuts(
        system=system, members=by_area, coefficients=by_place[:, system.place], imports=by_tie.sum(1), isolated=isolated
    )


def _single_cuts(cuts: _Cuts, losses: CutLosses, row: np.ndarray, reserve: np.ndarray, cells: int) -> Violation:
    """Return bounds [2, cuts, entries] on each cut's violation.

    Every cut is first bounded with fewer cells. Only those with a wide gap in an entry then get all of them there.
    """
    constant_cells = int(np.clip(8 * cells, _LEAST_CONSTANT_CELLS, _MOST_CONSTANT_CELLS))
    fewer_cells = max(cells // 16, _COARSEST_CELLS)
    by_cut = [
        losses.violation(coefficients, row, reserve[:, cut], fewer_cells, constant_cells)
        for cut, coefficients in enumerate(cuts.coefficients)
    ]
    probability = np.stack([violation.probability for violation in by_cut], 1)
    excess = np.stack([violation.excess for violation in by_cut], 1)
    if cells > fewer_cells:
        gap = probability[UPPER] - probability[LOWER]
        for cut, wide in enumerate(gap > _MINOR_GAP * gap.max(0)):
            if wide.any():
                finer = losses.violation(
                    cuts.coefficients[cut], row[wide], reserve[:, cut, wide], cells, constant_cells
                )
                probability[:, cut, wide] = finer.probability
                excess[:, cut, wide] = finer.excess
    return Violation(probability=probability, excess=excess)


def _pair_probabilities(
    coefficients: np.ndarray, single: np.ndarray, losses: CutLosses, row: np.ndarray, reserve: np.ndarray, cells: int
) -> np.ndarray:
    """Return bounds [2, cuts, cuts, entries] on the probability that two different cuts are violated at once.

    `single` bounds each cut's own probability. It and `reserve` have the shape [2, cuts, entries].
    """
    cuts = len(coefficients)
    low, high = single
    # Start from the bounds that hold for any two events: P(A) + P(B) - 1 <= P(A and B) <= min(P(A), P(B)).
    pair = np.array([np.maximum(low[:, None] + low - 1, 0), np.minimum(high[:, None], high)])
    pair[:, np.arange(cuts), np.arange(cuts)] = 0
    # A pair is not worth computing where it is small beside the likeliest cut, or beside the single cuts' own gaps.
    negligible = np.maximum(_NEGLIGIBLE_PAIR * high.max(0), (high - low).sum(0) / 4)
    for first, second in itertools.combinations(range(cuts), 2):
        both = [first, second]
        entries = np.flatnonzero(pair[UPPER, first, second] > negligible)
        independent = not coefficients[both].all(0).any()  # they have no outage table in common
        joint = None
        if independent:
            entries = np.arange(len(row))
            joint = single[:, both].prod(1)
        elif cells > _COARSEST_CELLS and len(entries):
            joint = losses.joint_violation(coefficients[both], row[entries], reserve[:, both][:, :, entries], cells)
        if joint is not None:
            least, most = pair[:, first, second, entries]
            joint = np.clip(joint, least, most)
            pair[:, first, second, entries] = joint
            pair[:, second, first, entries] = joint
    return pair


def _bound_entries(cuts: _Cuts, losses: CutLosses, row: np.ndarray, cell: np.ndarray, cells: int) -> _EntryBounds:
    """Bound the entries `row`, `cell` of one maintenance period, on a grid of `cells` cells."""
    reserve = cuts.reserve(row, cell)
    single, excess = _single_cuts(cuts, losses, row, reserve, cells)
    low, high = single
    listed = len(cuts.members) - cuts.isolated

    likeliest = np.maximum(high[:listed].max(0), TINY_PROBABILITY)
    by_importance = np.argsort(-(high[:listed] / likeliest).sum(1), kind="stable")
    paired, unpaired = np.split(by_importance, [_MOST_PAIRED])
    pair_low, pair_high = _pair_probabilities(
        cuts.coefficients[paired], single[:, paired], losses, row, reserve[:, paired], cells
    )

    # The excess is counted from the reserve, which includes the tolerance. A shortfall is counted from 0.
    tolerance = TOLERANCE_MW + np.array([-_NOISE_MW, _NOISE_MW])[:, None, None]
    shortfall_low, shortfall_high = excess + tolerance * single

    # Both inequalities subtract the pairs, so each takes the opposite bound on them.
    lolp_low = np.maximum(dawson_sankoff(low[paired], pair_high), low[:listed].max(0))
    epns_low = shortfall_low[:listed].max(0)
    if cuts.isolated:
        lolp_high = high[listed:].sum(0)
        epns_high = shortfall_high[listed:].sum(0)
    else:
        lolp_high = hunter(high[paired], pair_low) + high[unpaired].sum(0)
        epns_high = shortfall_high.sum(0)

    rounding_gap = (high - low)[:listed].sum(0) + (pair_high - pair_low).sum((0, 1)) / 2
    return _EntryBounds(
        lolp=np.array([lolp_low, lolp_high.clip(max=1)]),
        epns=np.array([epns_low, epns_high]),
        closable_gap=np.where(rounding_gap > _NEGLIGIBLE_GAP * likeliest, rounding_gap, 0.0),
    )


def _intersect(bounds: np.ndarray, entries: np.ndarray, new: np.ndarray) -> None:
    """Narrow the `bounds` of those `entries` in place, wherever the `new` ones, one for each, are tighter."""
    bounds[LOWER, entries] = np.maximum(bounds[LOWER, entries], new[LOWER])
    bounds[UPPER, entries] = np.minimum(bounds[UPPER, entries], new[UPPER])


def _tighten(cuts: _Cuts, groups: LoadGroups, entries: np.ndarray, cells: int, bounds: _EntryBounds) -> float:
    """Improve the `bounds` of some entries in place, on a grid of `cells` cells. Return the work, in cells handled.

    The entries of a load group are equal here, so `entries` and `bounds` count one for each group.
    """
    system = cuts.system
    row = groups.first_row
    cell = groups.cell[groups.starts]
    cut_count = len(cuts.members)
    largest_loss = float((cuts.coefficients @ (system.values[:, 0] * system.top_scale)).max())
    values_an_entry = max(cells, cut_count, min(cut_count, _MOST_PAIRED) ** 2)
    batch_size = max(_CELLS_AT_ONCE // values_an_entry, 1)

    work = 0.0
    period_of_entry = system.maintenance_period[row[entries]]
    for period in np.unique(period_of_entry):
        losses = CutLosses(system, period, largest_loss)
        in_period = entries[period_of_entry == period]
        for batch in np.split(in_period, range(batch_size, len(in_period), batch_size)):
            new = _bound_entries(cuts, losses, row[batch], cell[batch], cells)
            _intersect(bounds.lolp, batch, new.lolp)
            _intersect(bounds.epns, batch, new.epns)
            # The coarsest round convolves no pairs, so it leaves something to gain even where its grid is exact.
            final = cells > _COARSEST_CELLS and losses.exact_with(cells)
            bounds.closable_gap[batch] = 0 if final else new.closable_gap
        work += losses.work + len(in_period) * (cut_count + cells / 8)
    return work


def _too_fine(cuts: _Cuts, cells: int) -> bool:
    """Return whether the convolutions for every pair of cuts would take too long on a grid of `cells` cells."""
    convolutions = len(cuts.system.in_service) * min(len(cuts.members), _MOST_PAIRED) ** 2
    levels = int(np.count_nonzero(cuts.system.probability))
    return cells > _MOST_CELLS_ALWAYS_TRIED and convolutions * cells * min(levels, cells) > _MOST_CONVOLUTION_WORK


def _entries_by_gain(groups: LoadGroups, hour: np.ndarray, bounds: _EntryBounds) -> np.ndarray:
    """Return the entries that a finer grid could improve, those with most to gain first."""
    # Quiet hours of the day count for more than their share, so that they get useful bounds too.
    lolp_by_hour = np.bincount(hour, groups.probability * bounds.lolp[UPPER]).clip(TINY_PROBABILITY)
    gain = groups.probability * bounds.closable_gap / np.sqrt(lolp_by_hour[hour])
    return np.argsort(-gain, kind="stable")[: np.count_nonzero(gain)]


def _summed_by_row(groups: LoadGroups, by_group: np.ndarray) -> np.ndarray:
    """Weight the bounds [2, groups] by their entries' probabilities, sum them into [2, rows], and widen for noise."""
    by_row = np.array([np.bincount(groups.row, bound[groups.group] * groups.chance) for bound in by_group])
    return by_row * np.array([[1 - _RELATIVE_NOISE], [1 + _RELATIVE_NOISE]])


def row_bounds(case: Case, forecast: Forecast, *, one_node: bool = False) -> RowBounds:
    """Return bounds on what each row of the case adds to LOLP and EPNS, over its areas or as `one_node`."""
    rows = len(case.load_mw)
    most_entries = _ENTRIES_FOR_A_NORMAL_ERROR_WITH_PROFILES if case.profiles else _ENTRIES_FOR_A_NORMAL_ERROR
    forecast = refined(forecast, min(most_entries / rows, _MOST_LOAD_CELLS))
    system = build_system(case, "totals", forecast, one_node=one_node)
    cuts = _cuts_of(system, one_node)
    # Without a Chernoff bound, only equal entries are grouped, and no cuts or limit are needed. There is one stratum.
    groups = group_rows(system, np.empty(0), None, np.zeros(rows, int), 0)
    hour = hour_of_day(case)[groups.first_row]

    entries = len(groups.starts)
    bounds = _EntryBounds(
        lolp=np.tile([[0.0], [1.0]], entries), epns=np.tile([[0.0], [np.inf]], entries), closable_gap=np.zeros(entries)
    )
    _tighten(cuts, groups, np.arange(entries), _COARSEST_CELLS, bounds)
    for cells in _FINER_CELLS:
        if _too_fine(cuts, cells):
            break
        trial, others = np.split(_entries_by_gain(groups, hour, bounds), [_TRIAL_ENTRIES])
        trial_work = max(_tighten(cuts, groups, trial, cells, bounds), 1.0)
        affordable = int(_WORK_A_ROUND / trial_work * len(trial))
        _tighten(cuts, groups, others[:affordable], cells, bounds)
    return RowBounds(
        lolp=_summed_by_row(groups, bounds.lolp), epns=_summed_by_row(groups, bounds.epns), all_cuts=not cuts.isolated
    )
