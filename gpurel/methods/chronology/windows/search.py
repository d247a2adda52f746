"""Finding the days on which the stores can run out, and the outage that it takes.

A candidate is a day and a set of areas. Each set is first taken as one node, which ranks all of its days cheaply. The
likeliest candidates are then probed, for the least constant outage that loses load. The areas that are short at that
point are the next sets to try. See "Finding the days and the tilts" in docs/daily-storage.md.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from gpurel.case.case import Case
from gpurel.methods.chronology.cpu_tables import CpuTables
from gpurel.methods.chronology.windows.budget import Budget
from gpurel.methods.chronology.windows.fleet import Fleet
from gpurel.methods.chronology.windows.probing import Prober, RiskyDays, no_risky_days
from gpurel.methods.chronology.windows.proposal import days_of
from gpurel.methods.chronology.windows.ranking import AreaSet, DayRanking
from gpurel.system.arrays import System

_NEW_SETS_AT_ONCE = 16
_LEAST_SHARE_TO_PROBE = 1e-7  # of the probability of all candidates together; one with less is not probed
_TIE_BREAK = 1e-200  # scales a score so that it orders only the candidates that have no probability
_LEAST_MW = 1e-9  # divides in place of 0 MW


class _Candidate(NamedTuple):
    set_number: int
    day: int


def _share_of_threshold_in_reach(area_set: AreaSet) -> np.ndarray:
    """Returns the set's greatest possible outage divided by each day's threshold, capped at 1."""
    most_mw = area_set.distribution.most_mw
    return np.asarray(most_mw / np.maximum(area_set.threshold_mw, max(most_mw, _LEAST_MW)))


class Search:
    """The sets of areas that have been ranked so far, with what is known of each on each day.

    Attributes:
        days: the days of every weather year.
        day_steps: the number of steps in a whole day.
        weather_probability: [days], the probability of each one's weather year.
        ranking: finds the days' reserves.
        sets: in the order in which they were added.
    """

    def __init__(self, case: Case, system: System, fleet: Fleet, tables: CpuTables, budget: Budget) -> None:
        self._budget = budget
        self._steps = case.steps
        self._area_count = system.areas
        self.days = days_of(case, system.capacity.sum(1) - system.load.sum(1))
        self.day_steps = self.days.longest
        self.weather_probability = system.row_probability[self.days.weather_year * case.steps] * case.steps

        mean_outage = (system.values * system.probability).sum(1)
        mean_capacity = system.capacity - system.lost_by_area(mean_outage)
        self.ranking = DayRanking(case, system, fleet, tables, self.days, mean_capacity)
        self._prober = Prober(tables, self.days, self.weather_probability, mean_capacity, budget)
        self.sets: list[AreaSet] = []
        self._known_members: set[bytes] = set()

    @property
    def busy_share(self) -> float:
        """The share of the steps that need a dispatch under the mean outage; 1 until that is known."""
        return self._prober.busy_share

    def dispatch_usual_years(self) -> RiskyDays:
        """Finds the charge with which each day usually starts, for the ranking. Returns the first days to explore."""
        risky_days = self._prober.dispatch_usual_years()
        self.ranking.set_start_energy(self._prober.start_energy)
        return risky_days

    def day_of(self, row: np.ndarray) -> np.ndarray:
        """Returns the day that holds each of those rows of the case."""
        first_rows = self.days.weather_year * self._steps + self.days.first
        return np.searchsorted(first_rows, row, "right") - 1

    def loss_probability(self) -> np.ndarray:
        """Returns the probability [sets, days] of the day's weather year and of an outage that loses load in it."""
        return np.asarray(np.array([area_set.loss_probability() for area_set in self.sets]) * self.weather_probability)

    def _is_new(self, members: np.ndarray) -> bool:
        return members.tobytes() not in self._known_members

    def add_sets(self, sets: Iterable[np.ndarray]) -> None:
        """Ranks the days of the new ones among `sets`, bool[areas] each, as far as there is time."""
        distinct = {members.tobytes(): members for members in sets if self._is_new(members)}
        at_least = 0 if self.sets else 1  # no proposal can be made without a set
        for area_set in self._budget.map(self.ranking.rank, list(distinct.values()), at_least):
            self._known_members.add(area_set.members.tobytes())
            self.sets.append(area_set)

    def explore(self, risky_days: RiskyDays, probe_count: int) -> RiskyDays:
        """Adds the most important new sets of `risky_days`, and then probes about `probe_count` candidates.

        Up to half of those come from `risky_days`, and the others are the likeliest by the ranking. Returns the losses
        that the probes saw, to be explored next.
        """
        matters = risky_days.importance > 0
        risky_days = RiskyDays._make(column[matters] for column in risky_days)
        self._add_short_sets(risky_days)

        candidates = set(self._unprobed_candidates(risky_days)[: probe_count // 2])
        candidates.update(self._likeliest_candidates(probe_count - len(candidates)))
        if not candidates:
            return no_risky_days(self._area_count)
        set_number, day = np.array(sorted(candidates)).T
        return self._prober.probe(self.sets, set_number, day)

    def _add_short_sets(self, risky_days: RiskyDays) -> None:
        """Adds the new sets of short areas that have the most importance in all."""
        short_sets, set_of_entry = np.unique(risky_days.short, axis=0, return_inverse=True)
        importance = np.bincount(set_of_entry, risky_days.importance)
        by_importance = short_sets[np.argsort(-importance, kind="stable")]
        new_sets = [members for members in by_importance if self._is_new(members)]
        self.add_sets(new_sets[:_NEW_SETS_AT_ONCE])

    def _unprobed_candidates(self, risky_days: RiskyDays) -> list[_Candidate]:
        """Returns the distinct candidates of `risky_days` that are still to be probed, the most important first."""
        # Where the short areas are not among the sets, the set that is most like them, by the cosine, stands in.
        members = np.array([area_set.members for area_set in self.sets], float)
        set_number = (risky_days.short @ members.T / np.sqrt(members.sum(1))).argmax(1)
        order = np.argsort(-risky_days.importance, kind="stable")
        distinct = dict.fromkeys(zip(set_number[order].tolist(), risky_days.day[order].tolist()))
        return [_Candidate(number, day) for number, day in distinct if not self.sets[number].is_probed[day]]

    def _likeliest_candidates(self, count: int) -> list[_Candidate]:
        """Returns up to `count` of the likeliest candidates still to be probed, and one of each set with no probe."""
        corrected = np.array([area_set.corrected_loss_probability() for area_set in self.sets])
        probability = corrected * self.weather_probability
        is_probed = np.array([area_set.is_probed for area_set in self.sets])
        # Where no outage seems enough, the nearest miss goes first: the stores may not be as full as was assumed.
        nearness = np.array([_share_of_threshold_in_reach(area_set) for area_set in self.sets])
        score = np.where(is_probed, -1.0, probability + _TIE_BREAK * nearness)

        best = np.argsort(-score, axis=None, kind="stable")[:count]
        best = best[score.flat[best] >= _LEAST_SHARE_TO_PROBE * probability.sum()]
        set_number, day = np.divmod(best, score.shape[1])

        # One probe of each set shows whether its ranking is far out.
        unprobed_sets = np.flatnonzero(~is_probed.any(1))
        set_number = np.append(set_number, unprobed_sets)
        day = np.append(day, score[unprobed_sets].argmax(1))
        return list(map(_Candidate, set_number.tolist(), day.tolist()))
