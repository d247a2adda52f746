"""Sums over samples whose parts are correlated, such as the hours of a year.

Samples, or whole rounds of the weather years, are dealt round a fixed number of batches. Batches are independent, so
their spread gives the error of any mean or ratio, in memory that does not grow with the run.
"""

from dataclasses import dataclass, field, replace
from functools import cache

import numpy as np

from gpurel.case.case import TOLERANCE_MW
from gpurel.estimators.rotation import Rotation
from gpurel.estimators.size_bins import EDGES, bin_of
from gpurel.estimators.zero_failure import NORMAL_95, widened
from gpurel.execution.checkpoints import Arrays, FixedArrays
from gpurel.results.estimates import Estimate
from gpurel.results.run import Distribution

_QUANTILES = (0.5, 0.9, 0.95, 0.99)
BATCHES = 128
_MANY_BATCHES = 64


def batch_of(sample: np.ndarray, batches: int = BATCHES) -> np.ndarray:
    """`batches` is a power of two; a mask is far quicker than a division."""
    return sample & (batches - 1)


class Sums(FixedArrays):
    def __init__(self, columns: int, batches: int = BATCHES) -> None:
        self.total = np.zeros((columns, batches))
        super().__init__(total=self.total)

    def add(self, column: np.ndarray | int, sample: np.ndarray, value: np.ndarray) -> None:
        batches = self.total.shape[1]
        np.add.at(self.total.reshape(-1), column * batches + batch_of(sample, batches), value)


def sizes(samples: int, batches: int = BATCHES) -> np.ndarray:
    return samples // batches + 1.0 * (np.arange(batches) < samples % batches)


@dataclass(frozen=True)
class Batches:
    """How the first `samples` of a run are dealt, and the estimates that sums by batch then give."""

    samples: int
    rotation: Rotation
    exact: bool = False  # nothing is left to chance
    _sizes: dict[int, np.ndarray] = field(default_factory=dict)  # a result asks hundreds of times

    def sizes(self, batches: int = BATCHES) -> np.ndarray:
        """The samples in each batch."""
        if batches not in self._sizes:
            length = self.rotation.length if self.rotation.by_rounds else 1
            last = int(self.rotation.replicate(np.array(self.samples - 1)))
            self._sizes[batches] = length * sizes(last, batches)
            self._sizes[batches][last % batches] += self.samples - last * length
        return self._sizes[batches]

    def ratio(self, sums: np.ndarray, divisors: np.ndarray) -> Estimate:
        """Of the totals of two sums by batch, with its error by the delta method."""
        value = float(sums.sum() / divisors.sum())
        size = self.sizes(len(sums))
        filled = np.count_nonzero(size)
        if self.exact:
            return Estimate(value, 0.0)
        if filled < 2:  # one batch shows no spread
            return Estimate(value, abs(value))
        variance = ((sums - value * divisors) ** 2).sum() / (1 - size @ size / self.samples**2)
        error = float(np.sqrt(variance) / divisors.sum())
        if self.rotation.length > 1 and filled < _MANY_BATCHES:
            error *= _student_over_normal(filled - 1)
        return Estimate(value, error)

    def mean(self, sums: np.ndarray) -> Estimate:
        return self.ratio(sums, self.sizes(len(sums)))


@cache
def _student_over_normal(degrees_of_freedom: int) -> float:
    """The factor with which 1.96 errors from a few batches still cover 95 %."""
    from scipy.special import stdtrit

    return float(stdtrit(degrees_of_freedom, 0.975)) / NORMAL_95


class Histogram:
    """Of values above 0. Most bins stay empty, so each gets its sums when it is first seen."""

    def __init__(self) -> None:
        self._slot = np.full(len(EDGES) + 1, -1)
        self._sums = np.zeros((0, BATCHES), complex)  # weight + i x weight x value, so that one pass adds both

    def add(self, sample: np.ndarray, weight: np.ndarray, value: np.ndarray) -> None:
        if not (counts := weight > 0).all():
            sample, weight, value = sample[counts], weight[counts], value[counts]
        size = bin_of(value)
        if (unseen := self._slot[size] < 0).any():
            new = np.unique(size[unseen])
            self._slot[new] = self._slot.max() + 1 + np.arange(len(new))
            if (used := self._slot[new[-1]] + 1) > len(self._sums):
                self._sums = np.pad(self._sums, ((0, 2 * used - len(self._sums)), (0, 0)))
        np.add.at(self._sums.reshape(-1), self._slot[size] * BATCHES + batch_of(sample), weight * (1 + 1j * value))

    def _in_order(self) -> tuple[np.ndarray, np.ndarray]:
        sums = self._sums[self._slot[self._slot >= 0]]
        return sums.real, sums.imag

    def saved(self) -> Arrays:
        return dict(zip(("seen", "weight", "mass"), (self._slot >= 0, *self._in_order())))

    def restore(self, saved: Arrays) -> None:
        self._sums = saved["weight"] + 1j * saved["mass"]
        self._slot[saved["seen"]] = np.arange(len(saved["weight"]))

    def describe(self, whole: np.ndarray | None, level: float, batches: Batches, unseen: float = 0.0) -> Distribution:
        """`whole` is the weight of all values by batch, those of 0 included; None to leave those out.

        `unseen` is the error in the weight of the least values above 0.
        """
        weight, mass = self._in_order()
        has_zeros, every = whole is not None, weight.sum(0) if whole is None else whole
        unseen /= every.sum()

        def mean_of(sums: np.ndarray) -> Estimate:
            found = batches.ratio(sums, every)
            return found if has_zeros else widened(found, unseen * found.value)

        size = np.append(0, mass.sum(1) / weight.sum(1))
        above = np.append(np.cumsum(weight.sum(1)[::-1])[::-1], 0) / every.sum()

        def beyond(sums: np.ndarray, value: float) -> np.ndarray:
            return np.asarray(sums[np.searchsorted(size[1:], value, "right") :].sum(0))

        def quantile(chance: float) -> float:
            return float(size[np.argmax(above <= (1 - chance) * (1 + 1e-12))])

        var = quantile(level)
        excess = mean_of(beyond(mass, var) - var * beyond(weight, var))
        cvar = Estimate(var + excess.value / (1 - level), excess.std_error / (1 - level))
        round_figures = (0.0, *(float(digit * 10**power) for power in range(14) for digit in (1, 2, 5)))
        thresholds = [value for value in round_figures if value + TOLERANCE_MW < size[-1]]
        exceedance = [mean_of(beyond(weight, value + TOLERANCE_MW)) for value in thresholds]
        exceedance[:1] = [widened(batches.ratio(weight.sum(0), every), unseen * has_zeros)] * bool(thresholds)
        exceedance = [replace(chance, value=min(chance.value, 1.0)) for chance in exceedance]  # weights can add to more
        quantiles = {f"{chance:g}": quantile(chance) for chance in _QUANTILES}
        return Distribution(mean_of(mass.sum(0)), quantiles, level, var, cvar, thresholds, exceedance)
