"""The tail tables from which states are drawn on condition that they violate a cut.

Losses are taken at their largest scale and rounded up to cells, and reserves down, so the event in cells
contains the true one. That can therefore waste a sample but never bias one: the evaluator judges the unrounded state.
"""

from typing import NamedTuple

import numpy as np

from gpurel.execution.devices import to_device
from gpurel.samplers.base import DEFENSIVE_SHARE
from gpurel.samplers.tilting import cut_shares
from gpurel.system.arrays import padded_size
from gpurel.system.cut_table import CutTable
from gpurel.system.outage_tables import common_mw_increment, cumulative
from gpurel_kernels.conditioned import Conditioned

BUDGETS = 8192
MOST_TABLE_ENTRIES = 1 << 25  # 256 MB


class CutGrid(NamedTuple):
    cells: np.ndarray  # [tables, levels]
    budget: np.ndarray  # [steps]
    cell_mw: float
    exact: bool


def cut_grid(cut_table: CutTable, cut: int) -> CutGrid:
    loss = cut_table.coefficients[cut][:, None] * cut_table.system.values
    total, reserve = loss.max(1).sum(), cut_table.reserve[cut]
    reach = max(min(reserve.max(), total), np.abs(reserve).min(), loss.max(), 1e-3)
    cell, step = reach / (BUDGETS - 2), common_mw_increment(loss)
    exact = step >= cell
    if exact:
        cell = step / (step // cell)
    cells = np.ceil((loss - 1e-10) / cell).clip(0).astype(np.int64)
    return CutGrid(cells, np.minimum(np.floor(reserve / cell), BUDGETS - 1).astype(np.int64), cell, exact)


def _outlooks(cut_table: CutTable, grid: CutGrid, base: float, slope: float) -> tuple[np.ndarray, np.ndarray]:
    """The mean of the score base + slope x |b| after each term by budget, and before the first by step."""
    outlook = np.empty((len(grid.cells), BUDGETS + 1))
    ahead = np.zeros(BUDGETS + 1)
    ahead[0] = base + slope
    for outage_table in reversed(range(len(grid.cells))):
        outlook[outage_table] = ahead
        most = int(grid.cells[outage_table].max())
        if most:
            # Below -1 the cut is violated whatever follows, and the score is linear in the budget.
            extended = np.concatenate([ahead[0] + slope * np.arange(most, 0, -1), ahead])
            ahead = np.zeros(BUDGETS + 1)
            for cells, chance in zip(grid.cells[outage_table], cut_table.system.probability[outage_table]):
                if chance:
                    ahead += chance * extended[most - cells : most - cells + BUDGETS + 1]
    by_step = ahead[np.maximum(grid.budget + 1, 0)] + slope * np.maximum(-1 - grid.budget, 0)
    return outlook, by_step * cut_table.groups.probability


def cut_probability(cut_table: CutTable, grid: CutGrid) -> float:
    return float(_outlooks(cut_table, grid, 1.0, 0.0)[1].sum())


def make_tables(
    cut_table: CutTable, cuts: np.ndarray, grids: list[CutGrid], union: float
) -> tuple[Conditioned, float, float]:
    """The tables, the largest weight of a state that violates one of `cuts`, and `Sampler.slope`.

    `union` is the sum of the cuts' probabilities.
    """
    shortfall = sum(_outlooks(cut_table, grid, 0.0, grid.cell_mw)[1].sum() for grid in grids)
    rows = padded_size(len(grids) + 1)
    # The rows after the cuts are the true distribution: a "cut" that every state violates alike.
    cells = np.zeros((rows, *cut_table.system.values.shape), np.int64)
    budget = np.full((rows, cut_table.reserve.shape[1]), -1, np.int64)
    outlook = np.ones((rows, len(cut_table.system.values), BUDGETS + 1))
    steps = np.tile(cut_table.groups.probability, (rows, 1))
    slope, share = np.zeros((2, rows))
    for row, grid in enumerate(grids):
        cells[row], budget[row], slope[row] = grid.cells, grid.budget, grid.cell_mw * union / shortfall
        outlook[row], steps[row] = _outlooks(cut_table, grid, 1.0, slope[row])
    mass = steps.sum(1)
    share[: len(cuts)] = (1 - DEFENSIVE_SHARE) * cut_shares(cut_table, cuts, mass[: len(cuts)])
    share[len(cuts)] = DEFENSIVE_SHARE
    density = share / mass
    tables = to_device(
        Conditioned,
        cut_table.system.streams,
        cut_table.system.probability,
        cumulative(share)[None],
        cumulative(steps),
        budget.T,
        cells,
        outlook,
        slope,
        density,
    )
    return tables, float(1 / density[: len(cuts)].min()), float(union / shortfall)
