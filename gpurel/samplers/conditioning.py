"""The proposal that draws states on condition that they violate a cut: Karp and Luby's union estimator, extended.

Proposal. A cut's losses and reserves are counted in whole *cells*, equal steps of MW that each cut sizes for itself.
Its *budget* b is the reserve less the losses, and a state's *score* is 0 if b >= 0 and 1 + slope x |b| if the cut is
violated. The proposal picks cut k with probability share_k, and then a state from

    q_k(x) = p(x) score_k(x) / E[score_k].

Such a state can be drawn directly, one outage table after another, given the score to be expected from any budget after
any table. Those are the *tail tables* that this module computes, and `gpurel_kernels.conditioned` draws from. The
true distribution p takes 5 % of the draws, as one more k whose score is always 1.

Weight. It is p(x) / q(x) = 1 / (sum over k of share_k score_k(x) / E[score_k]). Without those 5 %, with a slope of 0
and with shares in proportion to the cuts' probabilities, this is Karp and Luby's: the sum of those probabilities, over
the number of cuts that the state violates. With the slope, the weight falls as the shortfall grows, which bounds the
terms of the EPNS estimator as well as those of LOLP.

It is unbiased because the weight is that of the distribution which is really drawn from, rounding included, and the
network evaluates the unrounded state. Losses are taken at their largest scale and rounded up, and reserves are rounded
down, so the event in cells contains the true one. Rounding can thus waste a draw, but never hides a failure.
"""

from typing import NamedTuple

import jax
import numpy as np

from gpurel.samplers.base import DEFENSIVE_SHARE
from gpurel.samplers.tilting import cut_shares
from gpurel.system.arrays import padded_size
from gpurel.system.cut_table import CutTable
from gpurel.system.outage_tables import common_mw_increment, cumulative
from gpurel_kernels.conditioned import Conditioned

BUDGETS = 8192  # the tail tables hold the budgets from -1 to one less than this
MOST_TABLE_ENTRIES = 1 << 25  # cuts x tables x budgets: 256 MB, before the cuts are padded

_LEAST_RANGE_MW = 1e-3
_NOISE_MW = 1e-10  # a loss this little above a whole number of cells is not rounded up


class CutGrid(NamedTuple):
    """A cut's losses and reserves, in whole cells."""

    cells: np.ndarray  # int64[tables, levels]: the loss at each level, rounded up
    budget: np.ndarray  # int64[load groups]: the reserve, rounded down
    cell_mw: float
    exact: bool  # whether every loss is a whole number of cells


class ConditionedProposal(NamedTuple):
    """The proposal as the kernel takes it, and what a `Sampler` says about it."""

    tables: Conditioned
    max_weight: float  # of a state that violates one of the cuts
    slope_per_mw: float  # what a MW of shortfall adds to the score


class _TailTables(NamedTuple):
    """The expected scores of one cut."""

    expected_score: np.ndarray  # [tables, 1 + BUDGETS]: once that table is drawn; budget b is at index b + 1
    load_group_mass: np.ndarray  # [load groups]: the group's probability times its expected score; the sum is E[score]


def cut_grid(cut_table: CutTable, cut: int) -> CutGrid:
    """Return the cut in the finest cells that `BUDGETS` allows, or in up to twice that size to divide every loss."""
    loss = cut_table.coefficients[cut][:, None] * cut_table.system.values  # [tables, levels] in MW
    reserve = cut_table.reserve[cut]
    # A reserve beyond the loss of everything cannot be used up, so the grid need not reach it.
    highest_useful_reserve = min(reserve.max(), loss.max(1).sum())
    range_mw = max(highest_useful_reserve, np.abs(reserve).min(), loss.max(), _LEAST_RANGE_MW)
    cell_mw = range_mw / (BUDGETS - 2)

    mw_increment = common_mw_increment(loss)
    exact = mw_increment >= cell_mw
    if exact:
        cells_an_increment = mw_increment // cell_mw
        cell_mw = mw_increment / cells_an_increment
    return CutGrid(
        cells=np.ceil((loss - _NOISE_MW) / cell_mw).clip(0).astype(np.int64),
        budget=np.minimum(np.floor(reserve / cell_mw), BUDGETS - 1).astype(np.int64),
        cell_mw=cell_mw,
        exact=exact,
    )


def _score_before_table(
    score_after: np.ndarray, cells: np.ndarray, probability: np.ndarray, slope: float
) -> np.ndarray:
    """Return the expected score [1 + BUDGETS] before an outage table is drawn, from that after it.

    The table has `cells[levels]` and `probability[levels]`, and this is the convolution

        before(b) = sum over levels l of probability[l] x after(b - cells[l]).
    """
    most_cells = int(cells.max())
    if not most_cells:
        return score_after
    # Below -1 the cut is violated whatever follows, and the score is linear in the budget.
    score_below = score_after[0] + slope * np.arange(most_cells, 0, -1)
    extended_score = np.concatenate([score_below, score_after])
    score_before = np.zeros(BUDGETS + 1)
    for level_cells, level_probability in zip(cells, probability):
        if level_probability:
            start = most_cells - level_cells
            score_before += level_probability * extended_score[start : start + BUDGETS + 1]
    return score_before


def _tail_tables(cut_table: CutTable, grid: CutGrid, base: float, slope: float) -> _TailTables:
    """Return the expectations of a score that is `base + slope x |b|` for a final budget b < 0, and otherwise 0.

    They are found backwards, from the last outage table to the first.
    """
    probability = cut_table.system.probability
    expected_score = np.empty((len(grid.cells), BUDGETS + 1))
    score = np.zeros(BUDGETS + 1)
    score[0] = base + slope  # after the last table, only the budget -1 is a violation
    for table in reversed(range(len(grid.cells))):
        expected_score[table] = score
        score = _score_before_table(score, grid.cells[table], probability[table], slope)

    cells_below_table = np.maximum(-1 - grid.budget, 0)
    load_group_score = score[np.maximum(grid.budget + 1, 0)] + slope * cells_below_table
    return _TailTables(expected_score=expected_score, load_group_mass=load_group_score * cut_table.groups.probability)


def cut_probability(cut_table: CutTable, grid: CutGrid) -> float:
    """Return the probability that a cut is violated on its grid, which is at least the true one."""
    return float(_tail_tables(cut_table, grid, base=1.0, slope=0.0).load_group_mass.sum())


def _expected_shortfall(cut_table: CutTable, grid: CutGrid) -> np.float64:
    """Return the expected MW by which a cut is violated on its grid."""
    return _tail_tables(cut_table, grid, base=0.0, slope=grid.cell_mw).load_group_mass.sum()


def make_proposal(
    cut_table: CutTable, cuts: np.ndarray, grids: list[CutGrid], total_probability: float
) -> ConditionedProposal:
    """Return the proposal that aims at `cuts`, with their `grids`. `total_probability` is summed over the cuts.

    The slope is one over the mean shortfall of a violated cut. The two terms of the score then have the same
    expectation, so half of the draws serve LOLP and half serve EPNS.
    """
    system = cut_table.system
    cut_count = len(cuts)
    total_shortfall = sum(_expected_shortfall(cut_table, grid) for grid in grids)

    # A row here is one k of the proposal, and not a time step. Every row starts as the true distribution: a "cut" that
    # every state violates alike, with a score of 1. The row after the cuts stays so, and takes the defensive share.
    # Any further ones are padding, and have no share.
    rows = padded_size(cut_count + 1)
    cells = np.zeros((rows, *system.values.shape), np.int64)
    budget = np.full((rows, cut_table.reserve.shape[1]), -1, np.int64)
    slope = np.zeros(rows)  # per cell
    expected_score = np.ones((rows, len(system.values), BUDGETS + 1))
    load_group_mass = np.tile(cut_table.groups.probability, (rows, 1))
    for row, grid in enumerate(grids):
        cells[row] = grid.cells
        budget[row] = grid.budget
        slope[row] = grid.cell_mw * total_probability / total_shortfall
        expected_score[row], load_group_mass[row] = _tail_tables(cut_table, grid, base=1.0, slope=slope[row])

    mean_score = load_group_mass.sum(1)
    share = np.zeros(rows)
    share[:cut_count] = (1 - DEFENSIVE_SHARE) * cut_shares(cut_table, cuts, mean_score[:cut_count])
    share[cut_count] = DEFENSIVE_SHARE
    density = share / mean_score
    tables = Conditioned(
        streams=system.streams,
        probability=system.probability,
        share_cdf=cumulative(share)[None],
        load_group_cdf=cumulative(load_group_mass),
        budget=budget.T,
        cells=cells,
        expected_score=expected_score,
        slope=slope,
        density=density,
    )
    return ConditionedProposal(
        tables=jax.device_put(tables),
        max_weight=float(1 / density[:cut_count].min()),  # a violated cut scores at least 1
        slope_per_mw=float(total_probability / total_shortfall),
    )
