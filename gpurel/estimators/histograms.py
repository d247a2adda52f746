"""The distribution of a figure over years, events or hours, with standard errors from batch means.

Values are counted in the bins of `size_bins.py`, and each bin stands at the mean of its own values. For a figure X and
a level a,

    VaR  = the least v with P(X > v) <= 1 - a
    CVaR = VaR + E[max(X - VaR, 0)] / (1 - a).

Every probability and expectation is a ratio of weighted sums, and has the error that `batch_means.py` gives a ratio.
"""

from dataclasses import replace

import numpy as np

from gpurel.case.case import TOLERANCE_MW
from gpurel.estimators.batch_means import BATCHES, Batches, batch_of
from gpurel.estimators.size_bins import EDGES, bin_of
from gpurel.estimators.tail_risk import round_thresholds
from gpurel.estimators.zero_failure import widened
from gpurel.execution.checkpoints import Arrays
from gpurel.results.estimates import Estimate
from gpurel.results.run import Distribution

_QUANTILES = (0.5, 0.9, 0.95, 0.99)
_THRESHOLD_DECADES = 14
_RELATIVE_ROUNDING = 1e-12  # so that a probability that meets a quantile's level exactly is not lost to rounding
_NO_SLOT = -1


class Histogram:
    """The weight and the mass (weight x value) of values above 0, by bin and batch.

    Most bins stay empty, so a bin gets its slot in the sums only when it is first seen.
    """

    def __init__(self) -> None:
        self._slot_of_bin = np.full(len(EDGES) + 1, _NO_SLOT)
        self._sums = np.zeros((0, BATCHES), complex)  # [slots, BATCHES]: weight + i x mass, so that one pass adds both

    def add(self, sample: np.ndarray, weight: np.ndarray, value: np.ndarray) -> None:
        """Add `value[n]`, all above 0, with `weight[n]`, in the batch of `sample[n]`, which is a replicate's number."""
        has_weight = weight > 0
        if not has_weight.all():
            sample = sample[has_weight]
            weight = weight[has_weight]
            value = value[has_weight]
        size_bin = bin_of(value)
        is_new = self._slot_of_bin[size_bin] < 0
        if is_new.any():
            self._give_slots(np.unique(size_bin[is_new]))
        cell = self._slot_of_bin[size_bin] * BATCHES + batch_of(sample)
        np.add.at(self._sums.reshape(-1), cell, weight * (1 + 1j * value))

    def _give_slots(self, new_bins: np.ndarray) -> None:
        self._slot_of_bin[new_bins] = self._slot_of_bin.max() + 1 + np.arange(len(new_bins))
        slots_used = self._slot_of_bin[new_bins[-1]] + 1
        if slots_used > len(self._sums):  # twice the room that is needed keeps copies rare
            self._sums = np.pad(self._sums, ((0, 2 * slots_used - len(self._sums)), (0, 0)))

    def _weight_and_mass(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the weight and the mass, each of shape [bins seen, BATCHES], in rising order of size."""
        sums = self._sums[self._slot_of_bin[self._slot_of_bin >= 0]]
        return sums.real, sums.imag

    def saved(self) -> Arrays:
        weight, mass = self._weight_and_mass()
        return {"seen": self._slot_of_bin >= 0, "weight": weight, "mass": mass}

    def restore(self, saved: Arrays) -> None:
        self._sums = saved["weight"] + 1j * saved["mass"]
        self._slot_of_bin[saved["seen"]] = np.arange(len(saved["weight"]))

    def describe(
        self, total_weight: np.ndarray | None, level: float, batches: Batches, unseen_weight: float = 0.0
    ) -> Distribution:
        """Return the mean, the quantiles, VaR and CVaR at `level`, and the exceedance curve.

        `total_weight` is each batch's weight of all values, those of 0 included. With None, the distribution is
        conditional on a value above 0. `unseen_weight` is the error in the weight of the least values above 0, which a
        run can miss; see `brief_events` in `zero_failure.py`.
        """
        weight, mass = self._weight_and_mass()
        return _BinnedSample(weight, mass, total_weight, batches, unseen_weight).distribution(level)


class _BinnedSample:
    """The estimates that a histogram's sums give. The arguments are as in `Histogram.describe`."""

    def __init__(
        self,
        weight: np.ndarray,
        mass: np.ndarray,
        total_weight: np.ndarray | None,
        batches: Batches,
        unseen_weight: float,
    ) -> None:
        self._weight = weight
        self._mass = mass
        self._batches = batches
        self._includes_zeros = total_weight is not None
        self._total_weight = weight.sum(0) if total_weight is None else total_weight
        self._unseen_share = unseen_weight / self._total_weight.sum()

        bin_weight = weight.sum(1)
        self._bin_mean = mass.sum(1) / bin_weight
        # The values that the figure takes, 0 first, and the probability that it exceeds each.
        self._values = np.append(0, self._bin_mean)
        self._probability_above = np.append(np.cumsum(bin_weight[::-1])[::-1], 0) / self._total_weight.sum()

    def _mean(self, sums: np.ndarray) -> Estimate:
        """Return the total of some sums by batch over the total weight.

        Unseen values would add to that weight, and so they widen the error, unless it includes the zeros.
        """
        mean = self._batches.ratio(sums, self._total_weight)
        return mean if self._includes_zeros else widened(mean, self._unseen_share * mean.value)

    def _sum_above(self, by_bin: np.ndarray, threshold: float) -> np.ndarray:
        """Sum `by_bin`, of shape [bins seen, BATCHES], over the bins whose mean is above `threshold`."""
        first_above = np.searchsorted(self._bin_mean, threshold, "right")
        return np.asarray(by_bin[first_above:].sum(0))

    def _quantile(self, level: float) -> float:
        reaches_level = self._probability_above <= (1 - level) * (1 + _RELATIVE_ROUNDING)
        return float(self._values[np.argmax(reaches_level)])

    def _cvar(self, var: float, level: float) -> Estimate:
        excess = self._mean(self._sum_above(self._mass, var) - var * self._sum_above(self._weight, var))
        return Estimate(var + excess.value / (1 - level), excess.std_error / (1 - level))

    def _exceedance(self, threshold: float) -> Estimate:
        if threshold == 0:  # any unseen value is above this threshold, and is taken to be below all the others
            unseen_error = self._unseen_share if self._includes_zeros else 0.0
            probability = widened(self._batches.ratio(self._weight.sum(0), self._total_weight), unseen_error)
        else:
            probability = self._mean(self._sum_above(self._weight, threshold + TOLERANCE_MW))
        return replace(probability, value=min(probability.value, 1.0))  # sampled weights can add up to more

    def distribution(self, level: float) -> Distribution:
        var = self._quantile(level)
        largest = self._values[-1]
        thresholds = [value for value in round_thresholds(_THRESHOLD_DECADES) if value + TOLERANCE_MW < largest]
        return Distribution(
            mean=self._mean(self._mass.sum(0)),
            quantiles={f"{quantile:g}": self._quantile(quantile) for quantile in _QUANTILES},
            level=level,
            var=var,
            cvar=self._cvar(var, level),
            thresholds=thresholds,
            exceedance=[self._exceedance(threshold) for threshold in thresholds],
        )
