"""The probability that one cut is violated, and that two are at once, each between a lower and an upper bound.

A cut is given by its coefficients [tables]: the MW that it loses per unit of each outage table's loss. It is violated
when its loss exceeds its reserve. The loss has a *constant* part, whose distribution is the same in every row of a
maintenance period and is convolved once, and a *varying* part from the plants that follow profiles.

Losses are rounded down to a grid of equal cells, which gives the lower bound. The *slack* is the most MW that this
leaves out, and taking it off the reserve gives the upper bound. Losses that fit the grid have no slack. The upper bound
also allows for the rarest levels, which are trimmed from the tables, and both allow for the noise of any FFT.
"""

import itertools
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from gpurel.analytic.varying import FFT_NOISE, Rounded, floor_cells, on_cells, power_of_two, trimmed, varying_loss
from gpurel.system.arrays import System
from gpurel.system.outage_tables import OutageTable, common_mw_increment

# Indices into an axis of length 2 that holds the two bounds, or the inputs from which each is computed.
LOWER = 0
UPPER = 1

_MOST_OPPOSED_TIES = 6  # ties into both of two cuts, with a different rating each way; each doubles the pair's work
_WORK_A_CALL = 1e4  # the overhead of a call, in cells handled
_MOST_CACHED_CELLS = 1 << 25
_ARRAYS_A_CACHED_LOSS = 3
_LEAST_RANGE_MW = 1e-6
_MOST_FFT_CELLS = 1 << 30
_SPARSE = 8  # a table that fills no more than one cell in this many is quicker to convolve level by level


class Violation(NamedTuple):
    """Bounds on the violation of a cut. The first axis of each array holds the lower and the upper bound."""

    probability: np.ndarray  # that the loss exceeds the reserve
    excess: np.ndarray  # the mean of max(loss - reserve, 0), in MW


class _ConstantLoss(NamedTuple):
    """The distribution of a cut's constant loss, rounded down to whole cells."""

    probability: np.ndarray  # [cells]
    slack: float  # MW
    at_least: np.ndarray  # [cells + 1]: the probability of losing at least that many cells
    excess: np.ndarray  # [cells + 1]: the mean number of cells by which the loss exceeds that many


def _convolved(total: np.ndarray, cells: np.ndarray, probability: np.ndarray) -> np.ndarray:
    """Return the distribution `total` after a further loss of `cells[levels]`, with `probability[levels]`.

    It takes sums of positive terms and no FFT, so that the far tail keeps its relative accuracy.
    """
    by_cell = np.bincount(cells, probability)
    if _SPARSE * np.count_nonzero(by_cell) > len(by_cell):
        return np.convolve(total, by_cell)
    result = np.zeros(len(total) + len(by_cell) - 1)
    for shift in np.flatnonzero(by_cell):
        result[shift : shift + len(total)] += by_cell[shift] * total
    return result


def _at_least(probability: np.ndarray) -> np.ndarray:
    """Return the sum from each cell to the last, along the last axis."""
    return np.cumsum(probability[..., ::-1], -1)[..., ::-1]


class _TailWindows:
    """The probability that a cut of a pair is violated, given each number of cells of the loss that both share.

    The cut's *own* loss is the rest, which the other cut does not have. A window here is a sliding view of an array.
    """

    def __init__(self, probability: np.ndarray, shared_cells: int) -> None:
        """Take the distribution [rows or 1, cells] of the own loss, and the number of cells of the shared one."""
        # The tail is laid out from the largest loss to none, with zeros before it and its total after it. One more
        # shared cell is then one step to the right, so every reserve's answers are a window, and nothing is copied.
        tail = _at_least(probability)[:, ::-1]
        tail = np.pad(tail, ((0, 0), (shared_cells, 0)))
        tail = np.pad(tail, ((0, 0), (0, shared_cells)), "edge")
        self._windows = sliding_window_view(tail, shared_cells, 1)

    def exceeding(self, reserve_cells: np.ndarray) -> np.ndarray:
        """Return the probability [rows, shared cells] that both losses together exceed `reserve_cells[rows]`."""
        distributions, windows, _ = self._windows.shape
        # The last window but one starts at a loss of at least 0 cells, and so the one before it at more than 0.
        above_zero = windows - 3
        start = np.clip(above_zero - np.floor(reserve_cells), 0, windows - 1)
        return self._windows[np.arange(len(reserve_cells)) % distributions, start.astype(np.int64)]


class CutLosses:
    """The distributions of what cuts lose in one maintenance period.

    `largest_loss` is the most MW that any cut can lose, which a grid must span. `work` counts the cells handled for
    rows so far: a cell of an FFT counts as one, and a look-up as less.
    """

    def __init__(self, system: System, maintenance_period: int, largest_loss: float) -> None:
        self._system = system
        self._range_mw = max(largest_loss, _LEAST_RANGE_MW)
        self._varies = (np.ptp(system.output, axis=0) > 0)[system.profile]  # bool[tables]
        # [tables]: the scale of a constant table, 1 for a varying one, and 0 for one in maintenance or with no loss.
        self._scale = (
            system.in_service[maintenance_period] * np.where(self._varies, 1.0, system.top_scale) * system.values.any(1)
        )

        self._tables: list[OutageTable] = []
        self._trimmed_probability = np.empty(len(system.values))  # of the worst levels, which `trimmed` leaves out
        for index, (values, probability) in enumerate(zip(system.values, system.probability)):
            table = trimmed(OutageTable(name="", values=values, probability=probability))
            self._tables.append(table)
            self._trimmed_probability[index] = probability[: system.levels[index] - len(table.values)].sum()

        self._mw_increment = self._constant_mw_increment()
        self._cache: dict[tuple[bytes, float], _ConstantLoss] = {}
        self.work = 0.0

    def _constant_mw_increment(self) -> float:
        """Return the largest MW of which every constant loss is a multiple, or 0 if there is none."""
        system = self._system
        constant_scale = self._scale * ~self._varies
        in_area = np.flatnonzero(system.place < system.areas)
        unit_losses = [self._tables[table].values * constant_scale[table] for table in in_area]
        can_fail = system.ties.outage_rate > 0
        return common_mw_increment(
            np.concatenate([*unit_losses, system.ties.forward[can_fail], system.ties.reverse[can_fail]])
        )

    def _cell_mw(self, cells: int, finer_than_exact: bool = False) -> float:
        """Return the size of a cell in a grid of at most `cells`.

        It is the constant losses' increment times a power of two, so that a fine grid is an exact one. Only the
        varying losses gain from a cell below that increment, which `finer_than_exact` allows.
        """
        increment = self._mw_increment or 1.0  # with no common increment, no grid is exact and any will do
        cell_mw = increment * 2.0 ** np.ceil(np.log2(self._range_mw / cells / increment))
        return cell_mw if finer_than_exact else max(cell_mw, self._mw_increment)

    def exact_with(self, cells: int) -> bool:
        """Return whether a grid of more than `cells` cells would change nothing."""
        return not self._varies.any() and self._cell_mw(cells) == self._mw_increment

    def _constant_loss(self, cut: np.ndarray, cell_mw: float) -> _ConstantLoss:
        coefficients = cut * self._scale * ~self._varies
        key = (coefficients.tobytes(), cell_mw)
        if key in self._cache:
            return self._cache[key]
        if sum(len(loss.probability) for loss in self._cache.values()) > _MOST_CACHED_CELLS // _ARRAYS_A_CACHED_LOSS:
            self._cache.clear()

        probability = np.ones(1)
        slack = 0.0
        for index in np.flatnonzero(coefficients):
            table = self._tables[index]
            cells, remainder = floor_cells(table.values * coefficients[index], cell_mw)
            probability = _convolved(probability, cells, table.probability)
            slack += float(remainder)
        at_least = np.append(_at_least(probability), 0)
        excess = np.append(_at_least(at_least)[1:], 0)
        self._cache[key] = _ConstantLoss(probability=probability, slack=slack, at_least=at_least, excess=excess)
        return self._cache[key]

    def _varying_indices(self, cut: np.ndarray) -> np.ndarray:
        """Return the indices of the cut's tables that follow a profile."""
        return np.flatnonzero(cut * self._scale * self._varies)

    def _varying_tables(self, cut: np.ndarray, rows: np.ndarray) -> tuple[list[OutageTable], np.ndarray]:
        """Return the cut's tables that follow a profile, and their scales [rows, tables]."""
        indices = self._varying_indices(cut)
        return [self._tables[index] for index in indices], self._system.scale(rows, indices)

    def violation(
        self, cut: np.ndarray, rows: np.ndarray, reserve: np.ndarray, varying_cells: int, constant_cells: int
    ) -> Violation:
        """Return bounds [2, rows] on the violation of the cut whose coefficients are `cut`.

        `reserve`, of shape [2, rows], is the MW to use for each bound. The constant loss has up to `constant_cells`.
        The varying loss takes at most `varying_cells` values, and for each the constant loss's tail is looked up.
        """
        cell_mw = self._cell_mw(constant_cells)
        constant = self._constant_loss(cut, cell_mw)
        tables, scale = self._varying_tables(cut, rows)
        varying_mw, varying = varying_loss(tables, scale, varying_cells)
        self.work += _WORK_A_CALL + varying_mw.size * (len(tables) + 3)

        probability = np.empty((2, len(rows)))
        excess = np.empty((2, len(rows)))
        margins = {LOWER: reserve[LOWER], UPPER: reserve[UPPER] - constant.slack - varying.slack}
        for bound, margin in margins.items():
            cells_left = (margin[:, None] - varying_mw) / cell_mw  # [rows, values]: what the constant loss may take
            first_violating = np.clip(np.floor(cells_left) + 1, 0, len(constant.probability))
            index = first_violating.astype(np.int64)
            tail = constant.at_least[index]
            excess_cells = constant.excess[index] + tail * (first_violating - cells_left)
            weight = varying.chance(bound == UPPER)
            probability[bound] = (tail * weight).sum(1).clip(max=1)
            excess[bound] = (excess_cells * weight).sum(1) * cell_mw

        # In the upper bound, the levels that were trimmed count as the worst state.
        worst_loss = cut * self._scale * self._system.values[:, 0]  # [tables]
        worst_total = worst_loss @ ~self._varies + scale @ worst_loss[self._varying_indices(cut)]
        worst_excess = np.maximum(worst_total - reserve[UPPER], 0)
        trimmed_probability = self._trimmed_probability @ (worst_loss > 0)
        probability[UPPER] += np.where(worst_excess > 0, trimmed_probability, 0.0)
        excess[UPPER] += trimmed_probability * worst_excess
        return Violation(probability=probability, excess=excess)

    def _total_loss(self, cut: np.ndarray, rows: np.ndarray, cell_mw: float) -> Rounded:
        """Return the distribution of the cut's constant and varying loss together, in cells of `cell_mw`."""
        constant = self._constant_loss(cut, cell_mw)
        tables, scale = self._varying_tables(cut, rows)
        if not tables:
            return Rounded(probability=constant.probability[None], slack=np.array([constant.slack]), noise=0.0)
        largest_varying_mw = (scale @ [table.values[0] for table in tables]).max()
        varying_cells = int(largest_varying_mw / cell_mw) + 1
        total_cells = varying_cells + len(constant.probability)
        # Each FFT has the least power of two of cells in which its sum cannot wrap around.
        fft_cells = power_of_two(2 * total_cells - 1, 2, _MOST_FFT_CELLS)
        varying_fft_cells = power_of_two(2 * varying_cells + 1, 2, fft_cells)
        varying = on_cells(tables, scale, np.full(len(rows), cell_mw), varying_fft_cells)
        self.work += varying.probability.size * len(tables) + 2 * len(rows) * fft_cells
        spectrum = np.fft.rfft(varying.probability, fft_cells) * np.fft.rfft(constant.probability, fft_cells)
        return Rounded(
            probability=np.fft.irfft(spectrum, fft_cells)[:, :total_cells],
            slack=varying.slack + constant.slack,
            noise=varying.noise + FFT_NOISE,
        )

    def joint_violation(self, cuts: np.ndarray, rows: np.ndarray, reserve: np.ndarray, cells: int) -> np.ndarray | None:
        """Return bounds [2, rows] on the probability that two cuts are both violated; None if it is too much work.

        `cuts` holds their coefficients [2 cuts, tables], and `reserve` is in MW [2 bounds, 2 cuts, rows]. Given the
        loss that the cuts share, they are violated independently:

            P(both) = sum over s of P(shared = s) P(own 1 > reserve 1 - s) P(own 2 > reserve 2 - s).
        """
        cuts = np.where(self._scale > 0, cuts, 0.0)
        first, second = cuts
        # A tie that runs into both sets, with a different rating each way, is conditioned on by itself.
        opposed = np.flatnonzero(cuts.all(0) & (first != second))
        if len(opposed) > _MOST_OPPOSED_TIES:
            return None
        cell_mw = self._cell_mw(cells, finer_than_exact=bool(self._varies.any()))
        shared = self._total_loss(np.where(first == second, first, 0.0), rows, cell_mw)
        own = [
            self._total_loss(np.where(second == 0, first, 0.0), rows, cell_mw),
            self._total_loss(np.where(first == 0, second, 0.0), rows, cell_mw),
        ]
        shared_cells = shared.probability.shape[1]
        rounded = any(loss.noise or loss.slack.any() for loss in (shared, *own))
        exact = not rounded and (reserve[LOWER] == reserve[UPPER]).all()
        bounds = [LOWER] if exact else [LOWER, UPPER]
        self.work += (10 * _WORK_A_CALL + len(bounds) * len(rows) * shared_cells / 4) * 2 ** len(opposed)

        probability = np.zeros((2, len(rows)))
        for bound in bounds:
            upper = bound == UPPER
            tails = [_TailWindows(loss.chance(upper), shared_cells) for loss in own]
            for tie_out in itertools.product((0, 1), repeat=len(opposed)):
                joint = shared.chance(upper)
                for cut, tail in enumerate(tails):
                    margin = reserve[bound, cut] - cuts[cut, opposed] @ tie_out
                    if upper:
                        margin = margin - (shared.slack + own[cut].slack)
                    joint = joint * tail.exceeding(margin / cell_mw)
                tie_level = 1 - np.array(tie_out, int)  # a tie is out at level 0
                probability[bound] += self._system.probability[opposed, tie_level].prod() * joint.sum(1)
        if exact:
            probability[UPPER] = probability[LOWER]
        probability[UPPER] += self._trimmed_probability @ cuts.any(0)  # a trimmed level may violate both
        return probability
