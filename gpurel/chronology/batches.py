"""Sums over samples whose parts are correlated, such as the hours of a year.

Samples are dealt round a fixed number of batches. Batches are independent, so their spread gives the error of any
mean or ratio, in memory that does not grow with the run.
"""

from dataclasses import replace

import numpy as np

from ..case import TOLERANCE_MW
from ..execution.checkpoints import Arrays, Plain
from ..result import Distribution, Estimate

_QUANTILES = (0.5, 0.9, 0.95, 0.99)
# Three significant digits, so that round thresholds are edges.
_UNITS = np.array([10.0**power for power in range(-5, 12)])
_EDGES = np.outer(_UNITS, np.arange(100, 1000)).ravel() + TOLERANCE_MW
BATCHES = 128


class Sums(Plain):
    def __init__(self, columns: int, batches: int = BATCHES) -> None:
        self.total = np.zeros((columns, batches))
        super().__init__(total=self.total)

    def add(self, column: np.ndarray | int, sample: np.ndarray, value: np.ndarray) -> None:
        batches = self.total.shape[1]
        np.add.at(self.total.reshape(-1), column * batches + sample % batches, value)


def sizes(samples: int, batches: int = BATCHES) -> np.ndarray:
    return samples // batches + 1.0 * (np.arange(batches) < samples % batches)


def ratio(sums: np.ndarray, divisors: np.ndarray, samples: int) -> Estimate:
    """Of the totals of two sums by batch, with its error by the delta method."""
    value, size = sums.sum() / divisors.sum(), sizes(samples, len(sums))
    variance = ((sums - value * divisors) ** 2).sum() / (1 - size @ size / samples**2)
    return Estimate(float(value), float(np.sqrt(variance) / divisors.sum()))


def mean(sums: np.ndarray, samples: int) -> Estimate:
    return ratio(sums, sizes(samples, len(sums)), samples)


def bins_of(value: np.ndarray) -> np.ndarray:
    """`np.searchsorted(_EDGES, value)`, from the digits: bisection takes several times as long."""
    mw = np.clip(value, _EDGES[0], _EDGES[-1]) - TOLERANCE_MW / 2
    decade = (np.log10(mw) + 3).astype(np.intp)
    below = np.clip(900 * decade + (mw / _UNITS[decade]).astype(np.intp) - 100, 0, len(_EDGES) - 2)
    return np.asarray(below + (_EDGES[below] < value) + (_EDGES[below + 1] < value))


class Histogram:
    """Of values above 0. Most bins stay empty, so each gets its sums when it is first seen."""

    def __init__(self) -> None:
        self._slot, self._used = np.full(len(_EDGES) + 1, -1), 0
        self._sums = np.zeros((2, 0, BATCHES))  # weight, and weight x value

    def add(self, sample: np.ndarray, weight: np.ndarray, value: np.ndarray) -> None:
        counts = np.flatnonzero(weight > 0)
        size = bins_of(value[counts])
        new = np.unique(size[self._slot[size] < 0])
        self._slot[new], self._used = self._used + np.arange(len(new)), self._used + len(new)
        if self._used > self._sums.shape[1]:
            self._sums = np.pad(self._sums, ((0, 0), (0, 2 * self._used - self._sums.shape[1]), (0, 0)))
        cell = self._slot[size] * BATCHES + sample[counts] % BATCHES
        for sums, part in zip(self._sums, (weight, weight * value)):
            np.add.at(sums.reshape(-1), cell, part[counts])

    def _in_order(self) -> np.ndarray:
        return self._sums[:, self._slot[self._slot >= 0]]

    def saved(self) -> Arrays:
        return dict(zip(("seen", "weight", "mass"), (self._slot >= 0, *self._in_order())))

    def restore(self, saved: Arrays) -> None:
        self._used, self._sums = len(saved["weight"]), np.array([saved["weight"], saved["mass"]])
        self._slot[saved["seen"]] = np.arange(self._used)

    @property
    def total(self) -> np.ndarray:
        return np.asarray(self._in_order()[0].sum(0))

    def describe(self, whole: np.ndarray, level: float, samples: int) -> Distribution:
        """`whole` is the weight of all values by batch, those of 0 included."""
        weight, mass = self._in_order()
        size = np.append(0, mass.sum(1) / weight.sum(1))
        above = np.append(np.cumsum(weight.sum(1)[::-1])[::-1], 0) / whole.sum()

        def quantile(chance: float) -> float:
            return float(size[np.argmax(above <= (1 - chance) * (1 + 1e-12))])

        var = quantile(level)
        excess = ratio((mass - var * weight)[size[1:] > var].sum(0), whole, samples)
        cvar = Estimate(var + excess.value / (1 - level), excess.std_error / (1 - level))
        round_figures = (0.0, *(float(digit * 10**power) for power in range(14) for digit in (1, 2, 5)))
        thresholds = [value for value in round_figures if value + TOLERANCE_MW < size[-1]]
        exceedance = [ratio(weight[size[1:] > value + TOLERANCE_MW].sum(0), whole, samples) for value in thresholds]
        exceedance = [replace(chance, value=min(chance.value, 1.0)) for chance in exceedance]  # weights can add to more
        quantiles = {f"{chance:g}": quantile(chance) for chance in _QUANTILES}
        return Distribution(ratio(mass.sum(0), whole, samples), quantiles, level, var, cvar, thresholds, exceedance)
