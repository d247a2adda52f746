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
_EDGES = np.concatenate([np.arange(100, 1000) * 10.0**power for power in range(-5, 12)]) + TOLERANCE_MW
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


class Histogram:
    """Of values above 0."""

    def __init__(self) -> None:
        self._weight, self._mass = Sums(len(_EDGES) + 1), Sums(len(_EDGES) + 1)
        self._seen = np.zeros(len(_EDGES) + 1, bool)

    def add(self, sample: np.ndarray, weight: np.ndarray, value: np.ndarray) -> None:
        size = np.searchsorted(_EDGES, value)
        self._seen[size[weight > 0]] = True
        self._weight.add(size, sample, weight)
        self._mass.add(size, sample, weight * value)

    def saved(self) -> Arrays:
        return {"seen": self._seen, "weight": self._weight.total[self._seen], "mass": self._mass.total[self._seen]}

    def restore(self, saved: Arrays) -> None:
        self._seen[:] = saved["seen"]
        self._weight.total[self._seen], self._mass.total[self._seen] = saved["weight"], saved["mass"]

    @property
    def total(self) -> np.ndarray:
        return self._weight.total[self._seen].sum(0)

    def describe(self, whole: np.ndarray, level: float, samples: int) -> Distribution:
        """`whole` is the weight of all values by batch, those of 0 included."""
        weight, mass = self._weight.total[self._seen], self._mass.total[self._seen]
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
