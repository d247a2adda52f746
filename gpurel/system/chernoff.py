"""Rough Chernoff bounds on the probabilities of many cuts at once.

A cut's *reserve* is its capacity and imports less its load, before forced outages. The cut is violated when the MW
that it loses exceed that. For every tilt theta > 0,

    P(loss > reserve) <= E[exp(theta * loss)] * E[exp(-theta * reserve)].

The logarithm of the first factor is the *log-normaliser*. The outage tables are independent, so it is a sum over the
cut's areas and ties, whose parts are tabulated once on a grid of tilts. The second factor is a mean over a sample of
the rows. Profiles and maintenance scale the losses by their means, so the result is no strict bound. It ranks cuts and
rows, and enters no index.
"""

from typing import NamedTuple

import numpy as np

from gpurel.system.arrays import System
from gpurel.system.outage_tables import log_sum_exp
from gpurel.system.ties import Ties

_TILTS = 64  # a power of two, so that the bisections of all the cuts end in the same round
_LEAST_TILT = 0.1  # the ends of the grid of tilts are these, divided by the system's range of MW
_MOST_TILT = 1e6
_LEAST_RANGE_MW = 1e-9
_SAMPLED_ROWS = 768
_CUTS_AT_ONCE = 128
_LEAST_EXPONENT = -60  # keeps float32 clear of denormal numbers, which are slow


class ChernoffBound(NamedTuple):
    """The Chernoff bound of each cut, at the tilt that makes it least."""

    log_bound: np.ndarray  # [cuts]: the logarithm of the bound, at most 0
    theta: np.ndarray  # [cuts]: the tilt, per MW
    log_normaliser: np.ndarray  # [cuts]: log E[exp(theta * loss)]


def _sample_rows(system: System) -> tuple[np.ndarray, np.ndarray]:
    """Return a sample of the rows that favours the hardest ones of each area and of the system, and its weights."""
    count = len(system.load)
    if count <= _SAMPLED_ROWS:
        return np.arange(count), system.row_probability

    # A row's importance is the sum of the reciprocals of its ranks. The system counts as much as all the areas.
    surplus = system.capacity - system.load
    ranks = np.arange(1, count + 1)
    importance = np.zeros(count)
    importance[np.argsort(surplus.sum(1))] += system.areas / ranks
    for area_surplus in surplus.T:
        importance[np.argsort(area_surplus)] += 1 / ranks
    proposal = importance / importance.sum()

    # Systematic sampling at evenly spaced quantiles, which needs no random numbers.
    order = np.argsort(proposal, kind="stable")
    quantiles = (np.arange(_SAMPLED_ROWS) + 0.5) / _SAMPLED_ROWS
    picks = np.searchsorted(np.cumsum(proposal[order]), quantiles)
    rows, times_picked = np.unique(order[picks], return_counts=True)
    weight = times_picked * system.row_probability[rows] / proposal[rows]
    return rows, weight / weight.sum()


def _weakest_ties(system: System) -> Ties:
    """Return the ties at their lowest ratings over all rows, so that no cut is overlooked."""
    ties = system.ties
    if system.tie_scale is None:
        return ties
    forward_share, reverse_share = system.tie_scale.min(0).reshape(2, -1)
    return ties._replace(forward=ties.forward * forward_share, reverse=ties.reverse * reverse_share)


def _tie_log_normaliser(rating: np.ndarray, outage_rate: np.ndarray, theta: np.ndarray) -> np.ndarray:
    """Return log E[exp(theta * loss)], [ties, tilts], for ties that lose `rating` MW when they are out."""
    with np.errstate(divide="ignore"):
        log_out = np.log(outage_rate)[:, None]
        log_in_service = np.log1p(-outage_rate)[:, None]
    return np.logaddexp(log_in_service, log_out + np.outer(rating, theta))


class ChernoffRanking:
    """A system's tabulated log-normalisers. Call it with sets of areas to get the bounds of their cuts."""

    def __init__(self, system: System) -> None:
        rows, weight = _sample_rows(system)
        ties = _weakest_ties(system)
        self._ties = ties
        self._row_weight = weight.astype(np.float32)
        self._surplus = (system.capacity[rows] - system.load[rows]).T  # [areas, sampled rows] in MW
        self._load_deviation = system.forecast.deviation * system.load[rows].max(0)  # [areas] in MW

        in_area = np.flatnonzero(system.place < system.areas)
        mean_scale = weight @ system.scale(rows, in_area)
        loss = system.values[in_area] * mean_scale[:, None]
        largest_loss = loss[:, 0].sum() + ties.forward.sum() + ties.reverse.sum()
        range_mw = max(largest_loss, np.ptp(self._surplus.sum(0)), _LEAST_RANGE_MW)
        self._theta = np.geomspace(_LEAST_TILT, _MOST_TILT, _TILTS) / range_mw

        # The log-normalisers, [areas or ties, tilts].
        by_table = np.array([log_sum_exp(system.log_probability[in_area] + theta * loss) for theta in self._theta])
        self._by_area = (by_table @ system.at_place[in_area, : system.areas]).T
        self._by_forward_tie = _tie_log_normaliser(ties.forward, ties.outage_rate, self._theta)
        self._by_reverse_tie = _tie_log_normaliser(ties.reverse, ties.outage_rate, self._theta)

    def __call__(self, members: np.ndarray) -> ChernoffBound:
        """Return the bounds for the sets of areas `members[cuts, areas]`."""
        starts = range(0, len(members), _CUTS_AT_ONCE)
        batches = [self._bound_batch(members[start : start + _CUTS_AT_ONCE]) for start in starts]
        return ChernoffBound(
            log_bound=np.concatenate([batch.log_bound for batch in batches]),
            theta=np.concatenate([batch.theta for batch in batches]),
            log_normaliser=np.concatenate([batch.log_normaliser for batch in batches]),
        )

    def _bound_batch(self, members: np.ndarray) -> ChernoffBound:
        ties = self._ties
        members = members.astype(float)
        cuts = np.arange(len(members))
        inward = members[:, ties.target] - members[:, ties.source]
        log_normaliser = (
            members @ self._by_area + (inward > 0) @ self._by_forward_tie + (inward < 0) @ self._by_reverse_tie
        )

        # The hardest row is factored out of the mean over rows, which can then be taken in float32.
        surplus = members @ self._surplus
        least_surplus = surplus.min(1)
        above_least = (surplus - least_surplus[:, None]).astype(np.float32)
        least_reserve = least_surplus + ties.across(members).sum(1)
        log_hardest = log_normaliser - np.outer(least_reserve, self._theta)  # [cuts, tilts]
        log_hardest += np.outer(members @ self._load_deviation, self._theta) ** 2 / 2  # a normal error of the load

        def log_bound(tilt: np.ndarray) -> np.ndarray:
            """Return the logarithm [cuts] of each bound. `tilt` holds each cut's own index into the grid."""
            exponents = np.maximum(above_least * -self._theta[tilt, None].astype(np.float32), _LEAST_EXPONENT)
            return log_hardest[cuts, tilt] + np.log(np.exp(exponents) @ self._row_weight)

        # The bound is convex in the tilt, so bisection on its slope finds the least.
        low = np.zeros(len(cuts), int)
        high = np.full(len(cuts), _TILTS - 1)
        while (low < high).any():
            middle = (low + high) // 2
            falling = log_bound(middle + 1) < log_bound(middle)
            low = np.where(falling, middle + 1, low)
            high = np.where(falling, high, middle)
        return ChernoffBound(
            log_bound=np.minimum(log_bound(low), 0), theta=self._theta[low], log_normaliser=log_normaliser[cuts, low]
        )
