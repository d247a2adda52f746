"""The probability that one cut is violated, and that two are at once, each between two bounds.

A cut is its coefficient on every term. The two bounds are equal wherever the losses fit the grid.
"""

import itertools
from typing import Any, NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from gpurel.analytic.varying import FFT_NOISE, Rounded, floor_cells, on_cells, power_of_two, trimmed, varying_loss
from gpurel.system.arrays import System
from gpurel.system.outage_tables import OutageTable, common_mw_increment

_MOST_OPPOSED_TIES = 6
_WORK_A_CALL = 1e4
_MOST_CACHED_CELLS = 1 << 25


def _convolved(total: np.ndarray, cells: np.ndarray, probability: np.ndarray) -> np.ndarray:
    """By sums of positive terms, so that the far tail keeps its relative accuracy."""
    mass = np.bincount(cells, probability)
    if 8 * np.count_nonzero(mass) > len(mass):
        return np.convolve(total, mass)
    grown = np.zeros(len(total) + len(mass) - 1)
    for shift in np.flatnonzero(mass):
        grown[shift : shift + len(total)] += mass[shift] * total
    return grown


def _at_least(probability: np.ndarray) -> np.ndarray:
    return np.cumsum(probability[..., ::-1], -1)[..., ::-1]


class _Constant(NamedTuple):
    probability: np.ndarray  # [cells]
    slack: float
    at_least: np.ndarray  # [cells + 1]
    excess: np.ndarray  # [cells + 1]: the mean number of cells by which the loss exceeds each one


class Losses:
    """The distributions of what cuts lose in one spell of maintenance."""

    def __init__(self, system: System, maintenance_period: int, largest_loss: float) -> None:
        self._system, self._largest = system, max(largest_loss, 1e-6)
        self._varies = (np.ptp(system.output, axis=0) > 0)[system.profile]
        self._scale = (
            system.in_service[maintenance_period] * np.where(self._varies, 1.0, system.top_scale) * system.values.any(1)
        )
        self._terms = [
            trimmed(OutageTable("", *outage_table)) for outage_table in zip(system.values, system.probability)
        ]
        self._trimmed = np.array(
            [
                chance[: levels - len(outage_table.values)].sum()
                for outage_table, chance, levels in zip(self._terms, system.probability, system.levels)
            ]
        )
        constant = [
            outage_table.values * scale for outage_table, scale in zip(self._terms, self._scale * ~self._varies)
        ]
        failing = system.ties.outage_rate > 0
        in_areas = [values for values, place in zip(constant, system.place) if place < system.areas]
        self._step = common_mw_increment(
            np.concatenate([*in_areas, system.ties.forward[failing], system.ties.reverse[failing]])
        )
        self._cache: dict[tuple[bytes, float], _Constant] = {}
        self.work = 0.0  # cells handled for rows, an FFT's counting as one and a lookup's as less

    def _cell(self, cells: int, finer_than_exact: bool = False) -> float:
        """The step of the constant losses times a power of two, so that a fine grid is an exact one."""
        step = self._step or 1.0
        cell = step * 2.0 ** np.ceil(np.log2(self._largest / cells / step))
        return cell if finer_than_exact else max(cell, self._step)

    def exact_with(self, cells: int) -> bool:
        """Whether more cells would change nothing."""
        return not self._varies.any() and self._cell(cells) == self._step

    def _constant(self, cut: np.ndarray, cell: float) -> _Constant:
        cut = cut * self._scale * ~self._varies
        if (cut.tobytes(), cell) not in self._cache:
            if sum(len(known.probability) for known in self._cache.values()) > _MOST_CACHED_CELLS // 3:
                self._cache.clear()
            total, slack = np.ones(1), 0.0
            for outage_table in np.flatnonzero(cut):
                cells, left = floor_cells(self._terms[outage_table].values * cut[outage_table], cell)
                total, slack = _convolved(total, cells, self._terms[outage_table].probability), slack + float(left)
            at_least = np.append(_at_least(total), 0)
            self._cache[cut.tobytes(), cell] = _Constant(total, slack, at_least, np.append(_at_least(at_least)[1:], 0))
        return self._cache[cut.tobytes(), cell]

    def _varying(self, cut: np.ndarray, rows: np.ndarray) -> tuple[list[OutageTable], np.ndarray]:
        outage_tables = np.flatnonzero(cut * self._scale * self._varies)
        return [self._terms[outage_table] for outage_table in outage_tables], self._system.scale(rows, outage_tables)

    def one(self, cut: np.ndarray, rows: np.ndarray, reserve: np.ndarray, cells: int, fine_cells: int) -> np.ndarray:
        """[probability or mean excess; low or high; rows] of a loss above `reserve[high or low, rows]`."""
        cell = self._cell(fine_cells)
        constant = self._constant(cut, cell)
        outage_tables, scale = self._varying(cut, rows)
        lost, varying = varying_loss(outage_tables, scale, cells)
        self.work += _WORK_A_CALL + lost.size * (len(outage_tables) + 3)
        found: list[Any] = []
        for upper, room in enumerate((reserve[0], reserve[1] - constant.slack - varying.slack)):
            left, chance = (room[:, None] - lost) / cell, varying.chance(bool(upper))
            first = np.clip(np.floor(left) + 1, 0, len(constant.probability))
            beyond = constant.at_least[first.astype(np.int64)]
            excess = constant.excess[first.astype(np.int64)] + beyond * (first - left)
            found.append([(beyond * chance).sum(1).clip(max=1), (excess * chance).sum(1) * cell])
        # What trimming left out counts as the worst state.
        varies = np.flatnonzero(cut * self._scale * self._varies)
        sizes = cut * self._scale * self._system.values[:, 0]
        worst = np.maximum(sizes @ ~self._varies + scale @ sizes[varies] - reserve[1], 0)
        found[1] = np.array(found[1]) + self._trimmed @ (sizes > 0) * np.array([worst > 0, worst])
        return np.array(found).swapaxes(0, 1)

    def _on_grid(self, cut: np.ndarray, rows: np.ndarray, cell: float) -> Rounded:
        constant, (outage_tables, scale) = self._constant(cut, cell), self._varying(cut, rows)
        if not outage_tables:
            return Rounded(constant.probability[None], np.array([constant.slack]), 0.0)
        reach = (
            int((scale @ [outage_table.values[0] for outage_table in outage_tables]).max() / cell)
            + 1
            + len(constant.probability)
        )
        width = power_of_two(2 * reach - 1, 2, 1 << 30)
        varying = on_cells(
            outage_tables,
            scale,
            np.full(len(rows), cell),
            power_of_two(2 * (reach - len(constant.probability)) + 1, 2, width),
        )
        self.work += varying.probability.size * len(outage_tables) + 2 * len(rows) * width
        total = np.fft.irfft(np.fft.rfft(varying.probability, width) * np.fft.rfft(constant.probability, width), width)
        return Rounded(total[:, :reach], varying.slack + constant.slack, varying.noise + FFT_NOISE)

    def both(self, cuts: np.ndarray, rows: np.ndarray, reserve: np.ndarray, cells: int) -> np.ndarray | None:
        """[low or high, rows] for `cuts[2, tables]` and `reserve[high or low, 2, rows]`; None if it is too much work.

        Given what the cuts lose in common, they are violated independently.
        """
        cuts = cuts * (self._scale > 0)
        # A tie that runs into both sets, with another rating each way, is conditioned on by itself.
        opposed = np.flatnonzero(cuts.all(0) & (cuts[0] != cuts[1]))
        if len(opposed) > _MOST_OPPOSED_TIES:
            return None
        cell = self._cell(cells, bool(self._varies.any()))
        shared = self._on_grid(cuts[0] * (cuts[0] == cuts[1]), rows, cell)
        own = [self._on_grid(cuts[one] * (cuts[1 - one] == 0), rows, cell) for one in range(2)]
        width = shared.probability.shape[1]
        exact = not any(part.noise or part.slack.any() for part in (shared, *own)) and (reserve[0] == reserve[1]).all()
        found = np.zeros((1 if exact else 2, len(rows)))
        self.work += (10 * _WORK_A_CALL + found.size * width / 4) * 2 ** len(opposed)
        for upper, total in enumerate(found):
            # Window k is the chance that the cut's own loss, with 0, 1, ... shared cells, reaches k cells from the top.
            tails = [np.pad(_at_least(part.chance(bool(upper)))[:, ::-1], ((0, 0), (width, 0))) for part in own]
            windows = [sliding_window_view(np.pad(tail, ((0, 0), (0, width)), "edge"), width, 1) for tail in tails]
            for out in itertools.product((0, 1), repeat=len(opposed)):
                joint = shared.chance(bool(upper))
                for one, window in enumerate(windows):
                    room = reserve[upper, one] - cuts[one, opposed] @ out - upper * (shared.slack + own[one].slack)
                    start = np.clip(window.shape[1] - 3 - np.floor(room / cell), 0, window.shape[1] - 1)
                    joint = joint * window[np.arange(len(rows)) % len(window), start.astype(np.int64)]
                total += self._system.probability[opposed, 1 - np.array(out, int)].prod() * joint.sum(1)
        return found[[0, -1]] + [[0], [self._trimmed @ cuts.any(0)]]
