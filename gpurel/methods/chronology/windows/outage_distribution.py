"""The distribution of the MW that one direction loses, from which the size of a tilt is chosen.

It is a capacity outage probability table on a grid, with the error of the load forecast added. It only steers the
sampler, so the rounding to the grid cannot bias a result.
"""

import numpy as np

from gpurel.methods.chronology.windows.directions import load_errors
from gpurel.methods.chronology.windows.fleet import Fleet
from gpurel.system.outage_tables import log_sum_exp
from gpurel_kernels.cpu.probes import convolve

# The grid reaches beyond the mean by so many standard deviations, and then by so many of the largest outages.
_REACH_DEVIATIONS = 12
_REACH_OUTAGES = 4
_BINS = 2048
_SPARE_BINS = 4  # beyond that reach
_LEAST_MW = 1e-6  # divides in place of 0 MW
_LEAST_POSSIBLE = 1e-100  # a bin with no more probability than this counts as impossible
_TINY = 1e-300  # has a logarithm, as 0 does not

# The values of theta that are tried, besides 0. The scale is the standard deviation or, if greater, the largest outage.
_THETA_COUNT = 64
_MILDEST_THETA = 0.1  # over the scale
_STRONGEST_THETA = 30  # over the scale; or, if that is stronger, the theta that multiplies by e in `_FINEST_BINS`
_FINEST_BINS = 8
_SHORT_OF_THE_TOP = 0.05  # a tilt aims no higher than this share of the way from `most_mw` back to the mean

# An outage dominates if `_LIKE_THE_LARGEST` of it is at least so many standard deviations of all smaller ones together.
_DOMINANT_DEVIATIONS = 2.0
_MOST_DOMINANT = 3
_LIKE_THE_LARGEST = 0.9  # outages above this share of the largest are left out with it


class OutageDistribution:
    """The MW lost in a direction, in which the deepest outages count `coefficient[components]` MW.

    The error of the forecast of `load_mw` counts too, so the MW lost can be below 0.

    Attributes:
        mean_mw: the mean of the outages.
        deviation_mw: the standard deviation of the outages and the load together.
        least_mw: the least that can be lost.
        most_mw: the most that can be lost, as far as the grid reaches.
        memory_steps: how long the outages stay correlated. It is the mean of 1 / (failure rate + repair rate) over the
            components, weighted by their variances; infinite if none counts.
    """

    def __init__(self, fleet: Fleet, coefficient: np.ndarray, load_mw: float) -> None:
        counted = np.flatnonzero(coefficient)
        outage_probability = fleet.components.outage[counted]  # [components, levels]
        outage_mw = coefficient[counted, None] * fleet.depth[counted]
        variance = coefficient[counted] ** 2 * fleet.depth_variance[counted]
        error_probability = fleet.forecast.probability  # [cells]
        error_mw = load_mw * load_errors(fleet.forecast)
        self.mean_mw = float((outage_probability * outage_mw).sum())
        self.deviation_mw = float(np.sqrt(variance.sum() + error_probability @ error_mw**2))

        true_rates = fleet.components.true
        decay_rate = (true_rates.repair[0] + true_rates.failure[0])[counted]
        self.memory_steps = float(variance @ (1 / decay_rate) / variance.sum()) if variance.any() else np.inf

        deepest_mw = outage_mw[:, 0]
        largest_few_mw = np.sort(deepest_mw)[-_REACH_OUTAGES:].sum()
        reach_mw = self.mean_mw + _REACH_DEVIATIONS * np.sqrt(variance.sum()) + largest_few_mw
        grid_mw = min(reach_mw, deepest_mw.sum()) + np.ptp(error_mw)
        self._bin_mw = max(grid_mw, _LEAST_MW) / (_BINS - _SPARE_BINS)
        self._scale_mw = max(self.deviation_mw, outage_mw.max(initial=0), _LEAST_MW)

        outage_table = np.empty(_BINS)
        convolve(outage_mw / self._bin_mw, outage_probability, outage_table, np.empty(_BINS))
        self._probability = _with_load_error(outage_table, self._bin_mw, error_mw, error_probability)
        self._mw = error_mw.min() + self._bin_mw * np.arange(_BINS)

        possible_mw = self._mw[self._probability > _LEAST_POSSIBLE]
        self.least_mw = float(possible_mw[0])
        self.most_mw = float(possible_mw[-1])
        # Sums from each bin upwards.
        self._tail_probability = np.cumsum(self._probability[::-1])[::-1]
        self._tail_moment = np.cumsum((self._probability * self._mw)[::-1])[::-1]

    def exceedance(self, mw: np.ndarray) -> np.ndarray:
        """Returns the probability of losing more than `mw`."""
        first_bin = np.searchsorted(self._mw, mw, "right")
        return np.asarray(np.append(self._tail_probability, 0.0)[first_bin])

    def mean_beyond(self, mw: np.ndarray) -> np.ndarray:
        """Returns the mean MW lost, given that it is more than `mw`; or `most_mw`, where that cannot be."""
        last_possible_bin = np.searchsorted(self._mw, self.most_mw)
        first_bin = np.minimum(np.searchsorted(self._mw, mw, "right"), last_possible_bin)
        return np.asarray(self._tail_moment[first_bin] / self._tail_probability[first_bin])

    def theta_towards(self, threshold_mw: np.ndarray) -> np.ndarray:
        """Returns the cross-entropy tilt, per MW, for the event that more than `threshold_mw` is lost.

        That is the theta under which the mean MW lost is the true mean given the event. The nearest on a short list is
        taken.
        """
        strongest = max(1 / (_FINEST_BINS * self._bin_mw), _STRONGEST_THETA / self._scale_mw)
        theta = np.append(0, np.geomspace(_MILDEST_THETA / self._scale_mw, strongest, _THETA_COUNT))
        log_weights = np.log(np.maximum(self._probability, _TINY)) + np.outer(theta, self._mw)
        tilted_mean = np.exp(log_weights - log_sum_exp(log_weights)[:, None]) @ self._mw

        # No finite tilt has the very top for its mean.
        highest_target = self.most_mw - _SHORT_OF_THE_TOP * (self.most_mw - self.mean_mw)
        target = np.minimum(self.mean_beyond(threshold_mw), highest_target)
        midpoints = (tilted_mean[1:] + tilted_mean[:-1]) / 2
        return np.asarray(theta[np.searchsorted(midpoints, target)])


def _with_load_error(
    outage_table: np.ndarray, bin_mw: float, error_mw: np.ndarray, error_probability: np.ndarray
) -> np.ndarray:
    """Convolves `outage_table` with the load's error in each cell. The result's first bin is at the lowest error."""
    shift = np.round((error_mw - error_mw.min()) / bin_mw).astype(int)
    bins = np.minimum(np.arange(_BINS) + shift[:, None], _BINS - 1)
    return np.bincount(bins.ravel(), np.outer(error_probability, outage_table).ravel(), _BINS)


def dominant_outage_limits(fleet: Fleet, coefficient: np.ndarray) -> list[float]:
    """Returns values of `Directions.max_outage_mw` that leave out the largest outage, then the next, if they dominate.

    Under a single tilt nearly every window would have the dominant outage, and losses without it would seldom be seen.
    `coefficient[components]` is the MW of each outage in the direction that leaves out none.
    """
    limits: list[float] = []
    remaining = coefficient
    while len(limits) < _MOST_DOMINANT:
        limit = _LIKE_THE_LARGEST * remaining.max(initial=0)
        remaining = np.where(remaining > limit, 0.0, remaining)
        if not remaining.any() or limit < _DOMINANT_DEVIATIONS * np.sqrt(remaining**2 @ fleet.depth_variance):
            break
        limits.append(limit)
    return limits
