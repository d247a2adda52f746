"""Rough Chernoff bounds on the probability of many cuts at once. They rank cuts and rows, and set no answer."""

from typing import NamedTuple

import numpy as np

from gpurel.system.arrays import System
from gpurel.system.outage_tables import log_sum_exp

_TILTS = 64
_ROWS = 768
_CUTS_AT_ONCE = 128


class ChernoffBound(NamedTuple):
    log_bound: np.ndarray  # [cuts]
    theta: np.ndarray  # [cuts]: the best tilt, per MW
    log_normaliser: np.ndarray  # [cuts]: of the terms under that tilt


def _telling_rows(system: System) -> tuple[np.ndarray, np.ndarray]:
    """A weighted sample of the rows that favours the hardest ones of each area and of the system."""
    count = len(system.load)
    if count <= _ROWS:
        return np.arange(count), system.row_probability
    surplus = system.capacity - system.load
    interest = np.zeros(count)
    for column, weight in ((surplus.sum(1), system.areas), *((column, 1) for column in surplus.T)):
        interest[np.argsort(column)] += weight / np.arange(1, count + 1)
    chance = interest / interest.sum()
    order = np.argsort(chance, kind="stable")
    picks = np.searchsorted(np.cumsum(chance[order]), (np.arange(_ROWS) + 0.5) / _ROWS)
    rows, times = np.unique(order[picks], return_counts=True)
    weight = times * system.row_probability[rows] / chance[rows]
    return rows, weight / weight.sum()


class ChernoffRanking:
    def __init__(self, system: System) -> None:
        rows, weight = _telling_rows(system)
        self._surplus, self._weight = (system.capacity[rows] - system.load[rows]).T, weight.astype(np.float32)
        self._ties = ties = system.ties
        if system.tie_scale is not None:  # at their lowest, so that no cut is overlooked
            forward, reverse = system.tie_scale.min(0).reshape(2, -1)
            self._ties = ties = ties._replace(forward=ties.forward * forward, reverse=ties.reverse * reverse)
        in_area = np.flatnonzero(system.place < system.areas)
        loss = system.values[in_area] * (weight @ system.scale(rows, in_area))[:, None]
        span = max(loss[:, 0].sum() + ties.forward.sum() + ties.reverse.sum(), np.ptp(self._surplus.sum(0)), 1e-9)
        self._theta = np.geomspace(0.1, 1e6, _TILTS) / span
        by_term = np.array([log_sum_exp(system.log_probability[in_area] + theta * loss) for theta in self._theta])
        self._by_area = (by_term @ system.at_place[in_area, : system.areas]).T
        with np.errstate(divide="ignore"):
            out, working = np.log(ties.outage_rate)[:, None], np.log1p(-ties.outage_rate)[:, None]
        self._forward, self._reverse = (
            np.logaddexp(working, out + np.outer(rating, self._theta)) for rating in (ties.forward, ties.reverse)
        )
        self._load_deviation = system.forecast.deviation * system.load[rows].max(0)

    def __call__(self, members: np.ndarray) -> ChernoffBound:
        parts = [self._some(members[at : at + _CUTS_AT_ONCE]) for at in range(0, len(members), _CUTS_AT_ONCE)]
        return ChernoffBound(*map(np.concatenate, zip(*parts)))

    def _some(self, members: np.ndarray) -> ChernoffBound:
        ties, members, cuts = self._ties, members.astype(float), np.arange(len(members))
        inward = members[:, ties.target] - members[:, ties.source]
        normaliser = members @ self._by_area + (inward > 0) @ self._forward + (inward < 0) @ self._reverse
        surplus = members @ self._surplus
        least = surplus.min(1)
        above = (surplus - least[:, None]).astype(np.float32)
        fixed = normaliser - np.outer(least + ties.across(members).sum(1), self._theta)
        fixed += np.outer(members @ self._load_deviation, self._theta) ** 2 / 2

        def log_bound(tilt: np.ndarray) -> np.ndarray:
            logs = np.maximum(above * -self._theta[tilt, None].astype(np.float32), -60)  # denormals are slow
            return fixed[cuts, tilt] + np.log(np.exp(logs) @ self._weight)

        low, high = np.zeros(len(cuts), int), np.full(len(cuts), _TILTS - 1)
        while (low < high).any():  # the bound is convex in the tilt
            middle = (low + high) // 2
            falling = log_bound(middle + 1) < log_bound(middle)
            low, high = np.where(falling, middle + 1, low), np.where(falling, high, middle)
        return ChernoffBound(np.minimum(log_bound(low), 0), self._theta[low], normaliser[cuts, low])
