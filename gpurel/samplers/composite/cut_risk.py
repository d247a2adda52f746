"""A quick estimate of how likely the outages of units are to violate each of many dual cuts, and by how much.

Let L be the MW that the units' outages take from a cut, and r its reserve in a load group. Chernoff's bound is

    log P(L > r) <= b = the least, over tilts theta >= 0, of log E[exp(theta L)] - theta r.

The least is sought on a fixed grid of tilts. For a normal L whose mean is z deviations below r, b is -z^2 / 2 and the
bound is too high by a factor of about 1 + sqrt(2 pi) z, so the estimate is exp(b) / (1 + sqrt(-4 pi b)). It only ranks
the cuts and shares the draws between them.
"""

from typing import NamedTuple

import numpy as np

from gpurel.system.outage_tables import log_sum_exp
from gpurel.system.state_space import StateSpace

_TILTS = 24  # besides 0
_LARGEST_TILT = 3e3  # times the inverse of the cut's range of MW
_LOAD_BANDS = 96  # at most
_IMPOSSIBLE_LOG_PENALTY = 1e3  # for a band in which no outages can violate the cut; its probability underflows to 0


class CutRisk(NamedTuple):
    """The estimates for each cut, given the line outages that it needs. Every field is [cuts]."""

    probability: np.ndarray  # that it is violated
    shortfall_mw: np.ndarray  # a typical size of the violation, in the likeliest band of load
    tilt: np.ndarray  # per MW: near the saddle point, in that band


def _load_bands(reserve: np.ndarray, probability: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Pool each cut's load groups in bands: the hardest groups one by one, and the others in ever larger sets.

    Return each band's least reserve and its log probability, both [cuts, bands].
    """
    hardest_first = np.argsort(reserve, axis=1)
    starts = np.unique(np.geomspace(1, reserve.shape[1], _LOAD_BANDS).astype(int)) - 1
    least_reserve = np.take_along_axis(reserve, hardest_first[:, starts], 1)
    return least_reserve, np.log(np.add.reduceat(probability[hardest_first], starts, 1))


def _cumulant_generating(log_probability: np.ndarray, loss: np.ndarray, theta: np.ndarray) -> np.ndarray:
    """Return log E[exp(theta L)] for `theta[tilts, cuts]`, where L adds up `loss[cuts, units, levels]` over units."""
    if not len(log_probability):
        return np.zeros_like(theta)
    return np.array([log_sum_exp(log_probability + tilt[:, None, None] * loss).sum(1) for tilt in theta])


def estimate_risk(space: StateSpace, bus_dual: np.ndarray, reserve: np.ndarray) -> CutRisk:
    """Return the risk of some cuts. `bus_dual` has the shape [cuts, buses], and `reserve` is MW [cuts, load groups]."""
    system = space.system
    units = np.flatnonzero((system.place < system.areas) & (system.levels > 1))
    coefficient = np.maximum(bus_dual[:, system.place[units]], 0) * system.top_scale[units]
    loss = coefficient[..., None] * system.values[units]  # [cuts, units, levels]: MW taken from the reserve
    most_loss = loss[..., 0].sum(1)
    band_reserve, band_log_probability = _load_bands(reserve, space.groups.probability)

    range_mw = np.maximum(most_loss, np.abs(band_reserve).max(1)) + 1e-9
    theta = np.append(0, np.geomspace(1, _LARGEST_TILT, _TILTS))[:, None] / range_mw  # [tilts, cuts]
    cumulant = _cumulant_generating(system.log_probability[units], loss, theta)
    log_bound_by_tilt = cumulant[..., None] - theta[..., None] * band_reserve  # [tilts, cuts, bands]
    log_bound = log_bound_by_tilt.min(0)

    log_overestimate = np.log1p(np.sqrt(-4 * np.pi * np.minimum(log_bound, 0)))
    log_violation = band_log_probability + log_bound - log_overestimate  # [cuts, bands]
    log_violation[most_loss[:, None] <= band_reserve] -= _IMPOSSIBLE_LOG_PENALTY

    cuts = np.arange(len(bus_dual))
    likeliest_band = log_violation.argmax(1)
    tilt = theta[log_bound_by_tilt.argmin(0)[cuts, likeliest_band], cuts]

    # The mean loss may exceed the reserve already. Beyond that, the excess is about 1 / tilt in a far tail, and about
    # the spread of the loss where there is no tilt.
    mean_loss = (loss * system.probability[units]).sum((1, 2))
    spread = np.sqrt(np.maximum((loss**2 * system.probability[units]).sum((1, 2)), 1e-12))
    shortfall_mw = np.maximum(mean_loss - band_reserve[cuts, likeliest_band], 0) + 1 / (tilt + 1 / spread)
    return CutRisk(probability=np.exp(log_sum_exp(log_violation)), shortfall_mw=shortfall_mw, tilt=tilt)
