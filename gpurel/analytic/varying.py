"""The distribution, in each row, of the MW that plants with profiles lose to forced outages.

Each row scales such a plant's outage table differently, so the sum of the tables must be formed row by row. A few
levels are enumerated exactly. More are rounded down to a grid of equal cells and convolved by FFT, with a record of how
far the result can be from the truth.
"""

import math
from typing import NamedTuple

import numpy as np

from gpurel.system.outage_tables import OutageTable

_NEGLIGIBLE_TAIL = 1e-30
_NOISE_MW = 1e-10  # a remainder this small is floating-point error
_LEAST_RANGE_MW = 1e-6  # gives a grid to a row in which nothing can be lost
# Above the rounding error of any one probability from these FFTs, whose inputs add up to 1.
FFT_NOISE = 2e-15
_TABLES_WITHIN_FFT_NOISE = 4  # the allowance grows in proportion for a product of more spectra


class Rounded(NamedTuple):
    """The distribution of a loss that was rounded down, with the limits of its errors."""

    probability: np.ndarray  # [rows or 1, values]
    slack: np.ndarray  # [rows or 1]: the most MW by which the true loss exceeds the rounded one
    noise: float  # the most by which each probability differs from the truth

    def chance(self, upper: bool) -> np.ndarray:
        """Return an upper or a lower bound on each probability."""
        if not self.noise:
            return self.probability
        error = self.noise if upper else -self.noise
        return np.maximum(self.probability + error, 0)


def trimmed(table: OutageTable) -> OutageTable:
    """Return the table without its impossible levels, and without the worst ones, up to a probability of 1e-30 in all.

    A large wind farm has many such levels.
    """
    kept = (np.cumsum(table.probability) > _NEGLIGIBLE_TAIL) & (table.probability > 0)
    return OutageTable(
        name=table.name,
        values=table.values[kept],
        probability=table.probability[kept],
        flow=None if table.flow is None else table.flow[kept],
    )


def floor_cells(mw: np.ndarray, cell_mw: np.ndarray | float) -> tuple[np.ndarray, np.ndarray]:
    """Round `mw` down to whole cells. Return their numbers, and the largest remainder in MW along the last axis."""
    cells = np.floor((mw + _NOISE_MW) / cell_mw)
    remainder = (mw - cells * cell_mw).max(-1)
    return cells.astype(np.int64), np.where(remainder > _NOISE_MW, remainder, 0.0)


def _coarsened(table: OutageTable, cells: int) -> tuple[OutageTable, np.ndarray]:
    """Return the table rounded down to `cells` equal steps of its largest loss, and the most MW that this leaves out.

    Unlike those of other tables, the levels of the result are in ascending order.
    """
    cell_mw = table.values[0] / cells
    level_cells, remainder = floor_cells(table.values, cell_mw)
    values = cell_mw * np.arange(level_cells[0] + 1)
    probability = np.bincount(level_cells, table.probability)
    return OutageTable(name=table.name, values=values, probability=probability), remainder


def on_cells(outage_tables: list[OutageTable], scale: np.ndarray, cell_mw: np.ndarray, width: int) -> Rounded:
    """Return the distribution [rows, width] of the sum of the tables, each multiplied by its scale in the row.

    `scale` has the shape [rows, tables], and `cell_mw` [rows]. A row's grid has `width` cells of its `cell_mw`. It must
    hold the largest sum, which would otherwise wrap around.
    """
    rows = len(scale)
    slack = np.zeros(rows)
    spectrum = np.ones((rows, width // 2 + 1), complex)
    for table, table_scale in zip(outage_tables, scale.T):
        if len(table.values) > 2 * width:  # rounded once here, it is cheap to round again in every row
            table, remainder = _coarsened(table, width)
            slack += table_scale * remainder
        cells, remainder = floor_cells(np.outer(table_scale, table.values), cell_mw[:, None])
        slack += remainder
        flat_cells = (cells + width * np.arange(rows)[:, None]).ravel()
        probability = np.bincount(flat_cells, np.tile(table.probability, rows), rows * width).reshape(rows, width)
        if len(outage_tables) == 1:  # there is nothing to convolve
            return Rounded(probability=probability, slack=slack, noise=0.0)
        spectrum *= np.fft.rfft(probability)
    noise = FFT_NOISE * max(len(outage_tables) / _TABLES_WITHIN_FFT_NOISE, 1)
    return Rounded(probability=np.fft.irfft(spectrum, width), slack=slack, noise=noise)


def joint_levels(outage_tables: list[OutageTable]) -> int:
    """Return the number of combinations of the tables' levels."""
    return math.prod(len(table.values) for table in outage_tables)


def varying_loss(outage_tables: list[OutageTable], scale: np.ndarray, most: int) -> tuple[np.ndarray, Rounded]:
    """Return the MW [rows, values] that the tables can lose, and the distribution over those.

    `scale`, of shape [rows, tables], multiplies each table in each row. The values are every combination of levels if
    those are at most `most`, and otherwise a grid of `most` cells.
    """
    rows = len(scale)
    if joint_levels(outage_tables) <= most:
        mw = np.zeros((rows, 1))
        probability = np.ones(1)
        for table, table_scale in zip(outage_tables, scale.T):
            mw = (mw[:, :, None] + np.outer(table_scale, table.values)[:, None]).reshape(rows, -1)
            probability = np.outer(probability, table.probability).ravel()
        return mw, Rounded(probability=probability[None], slack=np.zeros(1), noise=0.0)
    largest_loss = scale @ [table.values[0] for table in outage_tables]
    cell_mw = np.maximum(largest_loss, _LEAST_RANGE_MW) / (most - 1)
    return np.outer(cell_mw, np.arange(most)), on_cells(outage_tables, scale, cell_mw, most)


def power_of_two(size: float, least: int, most: int) -> int:
    """Return the largest power of two that does not exceed `size`, once that is clipped to `least` and `most`."""
    clipped = int(np.clip(size, least, most))
    return 1 << (clipped.bit_length() - 1)
