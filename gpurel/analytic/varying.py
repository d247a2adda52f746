"""The MW lost by plants that follow profiles, as a distribution for each row."""

import math
from typing import NamedTuple

import numpy as np

from gpurel.system.outage_tables import OutageTable

_NEGLIGIBLE_TAIL = 1e-30
# Above the rounding error of any one probability from these FFTs, whose inputs add up to 1.
FFT_NOISE = 2e-15


class Rounded(NamedTuple):
    """A loss rounded down by at most `slack` MW, with each probability within `noise` of the truth."""

    probability: np.ndarray  # [rows or 1, values]
    slack: np.ndarray  # [rows or 1]
    noise: float

    def chance(self, upper: bool) -> np.ndarray:
        return (
            np.maximum(self.probability + (self.noise if upper else -self.noise), 0) if self.noise else self.probability
        )


def trimmed(outage_table: OutageTable) -> OutageTable:
    """Without the worst values, which a large wind farm reaches with a probability below 1e-30."""
    kept = np.cumsum(outage_table.probability) > _NEGLIGIBLE_TAIL
    kept &= outage_table.probability > 0
    return OutageTable(
        outage_table.name,
        outage_table.values[kept],
        outage_table.probability[kept],
        None if outage_table.flow is None else outage_table.flow[kept],
    )


def floor_cells(mw: np.ndarray, cell: np.ndarray | float) -> tuple[np.ndarray, np.ndarray]:
    """Whole cells, and the most MW that they leave out along the last axis. Float noise is no remainder."""
    cells = np.floor((mw + 1e-10) / cell)
    left = (mw - cells * cell).max(-1)
    return cells.astype(np.int64), np.where(left > 1e-10, left, 0.0)


def on_cells(outage_tables: list[OutageTable], scale: np.ndarray, cell: np.ndarray, width: int) -> Rounded:
    """The sum of the terms times `scale[rows, tables]`, in `width` cells of `cell[rows]` MW, which must hold it."""
    rows, slack = len(scale), np.zeros(len(scale))
    spectrum = np.ones((rows, width // 2 + 1), complex)
    for outage_table, factor in zip(outage_tables, scale.T):
        if len(outage_table.values) > 2 * width:  # rounded once here, it is cheap to round again in every row
            cells, left = floor_cells(outage_table.values, own_cell := outage_table.values[0] / width)
            outage_table = OutageTable(
                outage_table.name, own_cell * np.arange(cells[0] + 1), np.bincount(cells, outage_table.probability)
            )
            slack += factor * left
        cells, left = floor_cells(np.outer(factor, outage_table.values), cell[:, None])
        flat = (cells + width * np.arange(rows)[:, None]).ravel()
        mass = np.bincount(flat, np.tile(outage_table.probability, rows), rows * width).reshape(rows, width)
        slack += left
        if len(outage_tables) == 1:
            return Rounded(mass, slack, 0.0)
        spectrum *= np.fft.rfft(mass)
    return Rounded(np.fft.irfft(spectrum, width), slack, FFT_NOISE * max(len(outage_tables) / 4, 1))


def joint_levels(outage_tables: list[OutageTable]) -> int:
    return math.prod(len(outage_table.values) for outage_table in outage_tables)


def varying_loss(outage_tables: list[OutageTable], scale: np.ndarray, most: int) -> tuple[np.ndarray, Rounded]:
    """MW lost [rows, up to `most` values] and its distribution: every combination if they fit, else on cells."""
    if joint_levels(outage_tables) <= most:
        mw, probability = np.zeros((len(scale), 1)), np.ones(1)
        for outage_table, factor in zip(outage_tables, scale.T):
            mw = (mw[:, :, None] + np.outer(factor, outage_table.values)[:, None]).reshape(len(scale), -1)
            probability = np.outer(probability, outage_table.probability).ravel()
        return mw, Rounded(probability[None], np.zeros(1), 0.0)
    cell = np.maximum(scale @ [outage_table.values[0] for outage_table in outage_tables], 1e-6) / (most - 1)
    return np.outer(cell, np.arange(most)), on_cells(outage_tables, scale, cell, most)


def power_of_two(size: float, least: int, most: int) -> int:
    return 1 << int(np.clip(size, least, most)).bit_length() - 1
