"""Ranking the days of a set of areas by the outage that they can bear, with the set taken as one node.

Over a shortage of h hours the stores can give the sum of min(power, energy / h). A day's *reserve* is the least, over
the shortages that could end in it, of that support plus the mean margin. It needs no dispatch, so all days of a set are
ranked cheaply. `probing` then corrects the likeliest.
"""

from typing import NamedTuple

import numpy as np

from gpurel.case.case import Case
from gpurel.methods.chronology.cpu_tables import CpuTables
from gpurel.methods.chronology.windows.fleet import Fleet
from gpurel.methods.chronology.windows.outage_distribution import OutageDistribution
from gpurel.methods.chronology.windows.proposal import Spans
from gpurel.system.arrays import System
from gpurel_kernels.cpu import probes as kernel
from gpurel_kernels.store_ratings import Ratings

_SHORTAGE_HOURS = np.array([0, 2, 3, 4, 6, 8, 12, 18, 24, 48])  # the lengths that are tried; 0 becomes one step
_TOP_UP_HOURS = 12.0  # of charging, that a store is taken to get before a shortage
_HARDEST_DAYS = 16  # of a set, over which its load is averaged
_LEAST_VARIANCE = 1e-9  # in MW squared, so that areas in which nothing varies share an outage equally
_RESERVE_COLUMNS = 3  # in the result of `kernel.least_reserves`


class AreaSet(NamedTuple):
    """A set of areas, and what is known of its risk on each day. A probe changes the entries of its day in place."""

    members: np.ndarray  # bool[areas]
    load_mw: float  # on its hardest days
    distribution: OutageDistribution  # of the MW that it loses
    area_share: np.ndarray  # [areas]: each one's share of an outage of the set
    # The other fields have the shape [days].
    threshold_mw: np.ndarray  # the MW lost beyond which load is lost
    centre_step: np.ndarray  # the middle of the shortage that drains the stores
    first_loss_step: np.ndarray  # at which they then run out; a probe that loses load replaces it by what it saw
    lost_steps: np.ndarray  # under the mean of the outages that lose load; 0 if it is not known
    unserved: np.ndarray  # the size of that loss, in MW x steps
    is_probed: np.ndarray
    ranking_error_mw: np.ndarray  # the probed threshold less the ranked one

    def loss_probability(self) -> np.ndarray:
        """Returns the probability [days] of an outage that loses load."""
        return self.distribution.exceedance(self.threshold_mw)

    def corrected_loss_probability(self) -> np.ndarray:
        """Returns `loss_probability`, with the unprobed days' thresholds lowered by the ranking's median error.

        Where the probes found the ranking too cautious, the thresholds are left as they are.
        """
        if not self.is_probed.any():
            return self.loss_probability()
        correction_mw = min(np.median(self.ranking_error_mw[self.is_probed]), 0)
        return self.distribution.exceedance(self.threshold_mw + np.where(self.is_probed, 0.0, correction_mw))


class Reserves(NamedTuple):
    """What each day can bear, and the shortage that limits it. Every field has the shape [days]."""

    mw: np.ndarray  # the constant outage that just loses no load, beyond any that the margin is already net of
    centre_step: np.ndarray  # of that shortage, but no more than a day before its day starts
    last_step: np.ndarray  # of that shortage


def probes_of(days: Spans) -> np.ndarray:
    """Returns PROBE[days], with only each day's weather year and steps filled in."""
    probes = np.zeros(len(days.first), kernel.PROBE)
    probes["weather_year"] = days.weather_year
    probes["first"] = days.first
    probes["end"] = days.end
    return probes


class DayRanking:
    """Finds the reserves of `days`. `mean_capacity[rows, areas]` is the MW that the mean outage leaves."""

    def __init__(
        self, case: Case, system: System, fleet: Fleet, tables: CpuTables, days: Spans, mean_capacity: np.ndarray
    ) -> None:
        self._system = system
        self._fleet = fleet
        self._tables = tables
        self._days = days
        self._day_probes = probes_of(days)
        self._steps = case.steps
        self._mean_margin = np.ascontiguousarray((mean_capacity - system.load).T)  # [areas, rows]
        shortage_steps = np.clip(np.round(_SHORTAGE_HOURS / case.step_hours), 1, case.steps)
        self._shortage_steps = np.unique(shortage_steps).astype(int)
        self._ratings = tables.mean_ratings()

        at_a_node = ~fleet.is_tie
        variance = fleet.outage_mw**2 * fleet.depth_variance
        self._area_variance = np.bincount(fleet.node[at_a_node], variance[at_a_node], system.areas)
        self.set_start_energy(tables.system.initial_energy[days.weather_year])

    def set_start_energy(self, energy: np.ndarray) -> None:
        """Takes `energy[days, stores]` as the MWh stored when each day starts, in place of the initial charge."""
        self._start_energy = energy
        self._least_start_energy = energy.min(0)

    def _support(self, store_share: np.ndarray, stores: np.ndarray, energy: np.ndarray) -> np.ndarray:
        """Returns the MW [..., lengths] that the `stores` with those numbers can give through each length of shortage.

        The last axis of `energy` has their MWh. Each counts by its entry in `store_share`, which is over all stores.
        """
        ratings = Ratings._make(column[stores] for column in self._ratings)
        deliverable_mwh = (np.minimum(energy, ratings.ceiling) - ratings.floor) * ratings.discharge_efficiency
        by_length = []
        for length in self._shortage_steps:
            discharge_mw = np.minimum(ratings.discharge, deliverable_mwh / (length * self._tables.system.step_hours))
            by_length.append(np.minimum(discharge_mw + ratings.inflow, ratings.output) @ store_share[stores])
        return np.transpose(by_length)

    def _support_by_day(self, store_share: np.ndarray) -> np.ndarray:
        """Returns the MW [days, lengths] that the stores can give through each shortage, each by its `store_share`.

        A store counts as full if half a day's charging always fills it. Any other holds what it does as the day starts,
        and half a day's charging.
        """
        ratings = self._ratings
        charge_mw = np.minimum(ratings.charge, ratings.inflow + ratings.draw)
        top_up_mwh = _TOP_UP_HOURS * charge_mw * ratings.charge_efficiency
        is_slow = top_up_mwh < ratings.ceiling - self._least_start_energy
        slow = np.flatnonzero(is_slow & (store_share > 0))
        quick = np.flatnonzero(~is_slow & (store_share > 0))

        from_slow = self._support(store_share, slow, self._start_energy[:, slow] + top_up_mwh[slow])
        from_quick = self._support(store_share, quick, ratings.ceiling[quick])
        return np.ascontiguousarray(from_slow + from_quick)

    def reserves(self, margin: np.ndarray, store_share: np.ndarray, longest_outage_steps: float = np.inf) -> Reserves:
        """Returns the reserves of one node, with `margin[rows]` MW to spare and `store_share[stores]` of each store.

        No shortage longer than `longest_outage_steps` is tried, but one of a single step always is.
        """
        cumulative_margin = np.append(0, np.cumsum(margin))
        support = self._support_by_day(store_share)
        lengths = self._shortage_steps[self._shortage_steps <= max(longest_outage_steps, 1)]
        table = np.empty((len(self._day_probes), _RESERVE_COLUMNS))
        kernel.least_reserves(cumulative_margin, self._day_probes, self._steps, lengths, support, table)

        last_step = table[:, kernel.SPAN_LAST_STEP].astype(int)
        length = table[:, kernel.SPAN_LENGTH].astype(int)
        # The centre is tilted, and a tilt must lie within its window's run-in, which is at least a day.
        centre_step = np.maximum(last_step - length // 2, self._days.first - self._days.longest)
        return Reserves(mw=table[:, kernel.RESERVE_MW], centre_step=centre_step, last_step=last_step)

    def _margin_with_imports(self, members: np.ndarray) -> np.ndarray:
        """Returns the MW [rows] that the areas `members` can spare under the mean outage, with full ties into them."""
        system = self._system
        own_margin = sum(self._mean_margin[area] for area in np.flatnonzero(members))
        import_mw = system.arcs.across(members[None])[0]
        if system.tie_scale is None:
            return np.asarray(own_margin + import_mw.sum())
        return np.asarray(own_margin + system.tie_scale @ import_mw)

    def rank(self, members: np.ndarray) -> AreaSet:
        """Returns the set `members`, bool[areas], with a first estimate of each day's threshold."""
        system = self._system
        reserves = self.reserves(self._margin_with_imports(members), members[self._tables.stores["area"]])
        hardest = np.argsort(reserves.mw, kind="stable")[:_HARDEST_DAYS]
        hardest_rows = self._days.weather_year[hardest] * self._steps + reserves.centre_step[hardest]
        area_load = system.load[hardest_rows].mean(0) * members
        distribution = OutageDistribution(self._fleet, self._fleet.coefficients_of_set(members), area_load.sum())

        # Each area takes a share of the set's outage by its share of the variance.
        variance = self._area_variance + system.forecast.deviation**2 * np.abs(area_load * area_load.sum())
        area_weight = members * (variance + _LEAST_VARIANCE)
        day_count = len(reserves.mw)
        return AreaSet(
            members=members,
            load_mw=float(area_load.sum()),
            distribution=distribution,
            area_share=area_weight / area_weight.sum(),
            threshold_mw=distribution.mean_mw + reserves.mw,
            centre_step=reserves.centre_step,
            first_loss_step=reserves.last_step,
            lost_steps=np.zeros(day_count),
            unserved=np.zeros(day_count),
            is_probed=np.zeros(day_count, bool),
            ranking_error_mw=np.zeros(day_count),
        )
