"""Trial dispatches under a constant outage, which correct the ranking of the days.

A *candidate* is a day and a set of areas. To *probe* it is to dispatch that day under the true policy, while the set
loses a constant number of MW. That outage is bisected for the least that loses load. A probe runs over the areas, even
in a study under a power flow. The other areas have their mean outage, and every tie and store is in service.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gpurel.methods.chronology.cpu_tables import CpuTables
from gpurel.methods.chronology.windows.budget import Budget, chunks_of
from gpurel.methods.chronology.windows.proposal import Spans
from gpurel.methods.chronology.windows.ranking import AreaSet, probes_of
from gpurel_kernels.cpu import probes as kernel

_LONGEST_LEAD_DAYS = 7  # the most by which a probe's outage starts before its day; the least is one day
_USUAL_PROBE_DAYS = 3  # that a probe dispatches, for sizing the chunks
_BISECTIONS = 6
# The bisection starts from so many standard deviations below the mean outage. It reaches up to so many times the ranked
# reserve above the mean, and one standard deviation more.
_DEVIATIONS_BELOW = 3
_RESERVES_ABOVE = 1.2
_NO_LOSS = -1  # in place of the step of a first loss
_EDGE_DAY_IMPORTANCE = 1e-9  # of a day at either end of a year, relative to one that was seen to lose load


class RiskyDays(NamedTuple):
    """Days on which load was seen to be lost, or may be. They and their short areas are worth a closer look."""

    day: np.ndarray  # [n]; a day may come more than once
    short: np.ndarray  # bool[n, areas]
    importance: np.ndarray  # [n]: on any scale; an entry with 0 is ignored


def no_risky_days(area_count: int) -> RiskyDays:
    return RiskyDays(day=np.empty(0, int), short=np.empty((0, area_count), bool), importance=np.empty(0))


class _Bisection(NamedTuple):
    """Where the bisection of some candidates ended."""

    threshold_mw: np.ndarray  # [candidates]: the MW lost beyond which load is taken to be lost
    upper_mw: np.ndarray  # [candidates]: the upper end of the last interval
    # Under the least outage that was seen to lose load:
    first_loss_step: np.ndarray  # [candidates]; `_NO_LOSS` if there was none
    short: np.ndarray  # bool[candidates, areas], in that step


class Prober:
    """Dispatches `days` under constant outages.

    `weather_probability` has the probability of each day's weather year, and `mean_capacity[rows, areas]` is the MW
    that the mean outage leaves. A *usual* year is one under the mean outage.

    Attributes:
        start_energy: [days, stores], the MWh in the stores as each day starts. `dispatch_usual_years` sets it.
        busy_share: the share of a usual year's steps that are dispatched, and not skipped as quiet; likewise.
    """

    def __init__(
        self, tables: CpuTables, days: Spans, weather_probability: np.ndarray, mean_capacity: np.ndarray, budget: Budget
    ) -> None:
        self._tables = tables
        self._days = days
        self._weather_probability = weather_probability
        self._budget = budget
        self._row_count, self._area_count = mean_capacity.shape
        self._mean_system = tables.with_capacity(mean_capacity)
        self._day_probes = probes_of(days)
        self.start_energy = tables.system.initial_energy[days.weather_year]
        self.busy_share = 1.0

    def _dispatch(
        self, probes: np.ndarray, area_share: np.ndarray, chunks: list[slice], carry_charge: bool = False
    ) -> np.ndarray:
        """Runs `kernel.probe` on the chunks of `probes` for which there is time, and so fills in their records.

        `area_share` is [sets, areas], and a probe's `direction` is its set. With `carry_charge` each probe writes its
        final charge into `start_energy`, for the next day.

        Returns bool[probes, areas]: the areas that are short at each one's first loss.
        """
        short = np.zeros((len(probes), self._area_count), bool)

        def run(chunk: slice) -> None:
            work = self._tables.workspace()
            kernel.probe(
                self._mean_system, work, probes[chunk], area_share, self.start_energy, carry_charge, short[chunk]
            )

        self._budget.map(run, chunks)
        return short

    def dispatch_usual_years(self) -> RiskyDays:
        """Dispatches each weather year under the mean outage, for the charge with which each day starts.

        Returns the days that lose load even so, and those at each year's edges. A year starts from a given charge and
        ends every debt of demand response, and the ranking knows of neither.
        """
        days = self._days
        probes = self._day_probes.copy()
        probes["start"] = probes["first"]
        probes["start_day"] = np.arange(len(probes))
        bounds = days.year_bounds()
        years = [slice(first, end) for first, end in zip(bounds, bounds[1:])]
        # These probes have no outage beyond the mean, so one set with no share serves them all.
        short = self._dispatch(probes, np.zeros((1, self._area_count)), years, carry_charge=True)
        if not self._budget.cut_short:
            self.busy_share = probes["steps_taken"].sum() / self._row_count

        loses_load = probes["lost_steps"] > 0
        is_at_an_edge = (days.first < days.longest) | (days.end == self._tables.system.steps)
        short[~loses_load] = True  # where no area was short, the whole system is the set to look at
        day = np.flatnonzero(loses_load | is_at_an_edge)
        importance = self._weather_probability[day] * np.where(loses_load[day], 1, _EDGE_DAY_IMPORTANCE)
        return RiskyDays(day=day, short=short[day], importance=importance)

    def _probes_for(self, sets: Sequence[AreaSet], set_number: np.ndarray, day: np.ndarray) -> np.ndarray:
        """Returns PROBE[candidates], all but the size of their outages."""
        # An outage is taken to last for its set's `memory_steps`, half of which lie before the day.
        memory_steps = np.array([area_set.distribution.memory_steps for area_set in sets])[set_number]
        lead_days = np.clip(memory_steps / 2 / self._days.longest, 1, _LONGEST_LEAD_DAYS).astype(int)
        probes = self._day_probes[day]
        first_day_of_year = np.searchsorted(self._days.weather_year, probes["weather_year"])
        probes["start_day"] = np.maximum(day - lead_days, first_day_of_year)
        probes["start"] = self._days.first[probes["start_day"]]
        probes["direction"] = set_number
        return probes

    def _bisect(
        self, sets: Sequence[AreaSet], probes: np.ndarray, ranked_mw: np.ndarray, chunks: list[slice]
    ) -> _Bisection | None:
        """Bisects each probe's outage, around the ranking's threshold `ranked_mw`. `probes` is changed in place.

        Returns None if the time runs out.
        """
        area_share = np.array([area_set.area_share for area_set in sets])
        distributions = [sets[number].distribution for number in probes["direction"]]
        mean_mw = np.array([distribution.mean_mw for distribution in distributions])
        deviation_mw = np.array([distribution.deviation_mw for distribution in distributions])
        least_mw = np.array([distribution.least_mw for distribution in distributions])
        most_mw = np.array([distribution.most_mw for distribution in distributions])
        lower_mw = np.maximum(least_mw, mean_mw - _DEVIATIONS_BELOW * deviation_mw)
        upper_mw = np.minimum(most_mw, mean_mw + _RESERVES_ABOVE * np.maximum(ranked_mw - mean_mw, 0) + deviation_mw)

        short = np.zeros((len(probes), self._area_count), bool)
        first_loss_step = np.full(len(probes), _NO_LOSS)
        for _ in range(_BISECTIONS):
            middle_mw = (lower_mw + upper_mw) / 2
            probes["outage_mw"] = middle_mw - mean_mw
            short_now = self._dispatch(probes, area_share, chunks)
            if self._budget.cut_short:
                return None
            loses_load = probes["lost_steps"] > 0
            short[loses_load] = short_now[loses_load]
            first_loss_step[loses_load] = probes["first_loss"][loses_load]
            lower_mw = np.where(loses_load, lower_mw, middle_mw)
            upper_mw = np.where(loses_load, middle_mw, upper_mw)

        # The lower end is taken, as too mild a tilt is the safer error. Where that is still the least outage, every
        # state is taken to lose load, so the threshold goes below it.
        threshold_mw = np.where(lower_mw <= least_mw, lower_mw - 1, lower_mw)
        return _Bisection(threshold_mw=threshold_mw, upper_mw=upper_mw, first_loss_step=first_loss_step, short=short)

    def probe(self, sets: Sequence[AreaSet], set_number: np.ndarray, day: np.ndarray) -> RiskyDays:
        """Probes the candidates of `set_number[n]` and `day[n]`, and writes what it finds into `sets`.

        Returns the areas that are short where each first loses load, with the probability of that loss as importance.
        """
        probes = self._probes_for(sets, set_number, day)
        chunks = chunks_of(len(probes), _USUAL_PROBE_DAYS * self._days.longest * self._tables.step_cost)
        ranked_mw = np.array([sets[number].threshold_mw[its_day] for number, its_day in zip(set_number, day)])
        bisection = self._bisect(sets, probes, ranked_mw, chunks)
        if bisection is None:
            return no_risky_days(self._area_count)
        candidates_of_set = {number: np.flatnonzero(set_number == number) for number in np.unique(set_number)}

        # One more dispatch, under the mean of the outages that lose load, gives the size of a usual loss.
        probability = np.empty(len(probes))
        for number, candidates in candidates_of_set.items():
            distribution = sets[number].distribution
            threshold_mw = bisection.threshold_mw[candidates]
            usual_outage_mw = np.maximum(distribution.mean_beyond(threshold_mw), bisection.upper_mw[candidates])
            probes["outage_mw"][candidates] = usual_outage_mw - distribution.mean_mw
            probability[candidates] = distribution.exceedance(threshold_mw) * self._weather_probability[day[candidates]]
        self._dispatch(probes, np.array([area_set.area_share for area_set in sets]), chunks)

        lost_load = bisection.first_loss_step != _NO_LOSS
        for number, candidates in candidates_of_set.items():
            area_set = sets[number]
            probed_days = day[candidates]
            area_set.is_probed[probed_days] = True
            area_set.threshold_mw[probed_days] = bisection.threshold_mw[candidates]
            area_set.ranking_error_mw[probed_days] = bisection.threshold_mw[candidates] - ranked_mw[candidates]
            area_set.lost_steps[probed_days] = probes["lost_steps"][candidates]
            area_set.unserved[probed_days] = probes["unserved"][candidates]
            with_a_loss = candidates[lost_load[candidates]]
            area_set.first_loss_step[day[with_a_loss]] = bisection.first_loss_step[with_a_loss]
        return RiskyDays(day=day, short=bisection.short, importance=np.where(lost_load, probability, 0.0))
