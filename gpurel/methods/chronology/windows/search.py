"""Finding the days on which the stores can run out, and the outage that it takes.

A candidate is a day and a set of areas. Each set is first taken as one node, which ranks all of its days cheaply. The
likeliest candidates are then dispatched under a constant outage, which is bisected for the least that loses load. The
areas that are short at that point are the next sets to try. All this only steers the sampler.
"""

from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np

from gpurel.case.case import Case
from gpurel.methods.chronology.cpu_tables import CpuTables
from gpurel.methods.chronology.windows.budget import Budget
from gpurel.methods.chronology.windows.directions import Fleet, TiltedOutages
from gpurel.methods.chronology.windows.proposal import days_of
from gpurel.system.arrays import System
from gpurel_kernels.cpu import probes as kernel
from gpurel_kernels.store_ratings import Ratings

_SPAN_HOURS = np.array([0, 2, 3, 4, 6, 8, 12, 18, 24, 48])  # over which a shortage can drain the stores
_LONGEST_LEAD_DAYS = 7
_BISECTIONS = 6
_TOP_UP_HOURS = 12.0
_NEW_SETS_AT_ONCE = 16
_HARD_DAYS = 16  # of a set, which give its usual load


class AreaSet(NamedTuple):
    members: np.ndarray  # bool[areas]
    load_mw: float  # on its hardest days
    table: TiltedOutages
    spread: np.ndarray  # [areas]: each one's share of an outage
    # By day. A probe refines the entries that it has tried.
    threshold: np.ndarray  # the MW lost at which load is lost
    centre: np.ndarray  # the middle step of the shortage that drains the stores
    first_loss: np.ndarray  # the step at which they then run out
    lost_steps: np.ndarray  # in a usual loss; 0 if not known
    unserved: np.ndarray  # the same, in MW x steps
    probed: np.ndarray  # bool
    ranking_error: np.ndarray  # the probed threshold less the ranked one

    def corrected_probability(self) -> np.ndarray:
        """[days]: the probability of a loss, if the ranking errs on the other days as it did on those probed."""
        error = min(np.median(self.ranking_error[self.probed]), 0) if self.probed.any() else 0
        return self.table.exceedance(self.threshold + error * ~self.probed)


class Leads(NamedTuple):
    """Losses of load that were seen, whose sets of areas and days are worth a closer look."""

    day: np.ndarray
    short: np.ndarray  # bool[leads, areas]
    importance: np.ndarray


class Search:
    """The sets of areas that have been ranked so far, with what is known of each on each day."""

    def __init__(self, case: Case, system: System, fleet: Fleet, tables: CpuTables, budget: Budget) -> None:
        self._system, self._fleet, self._tables, self._budget = system, fleet, tables, budget
        self.days = days_of(case, system.capacity.sum(1) - system.load.sum(1))
        self.day_steps = int((self.days.end - self.days.first).max())
        self.day_probability = system.row_probability[self.days.weather_year * case.steps] * case.steps
        self.busy_share = 1.0  # of the steps of a usual year, in which the stores are not at rest
        self.sets: list[AreaSet] = []
        self._set_number: dict[bytes, int] = {}
        self._steps = case.steps
        self._day_probes = np.zeros(len(self.days.first), kernel.PROBE)
        for name, values in self.days._asdict().items():
            self._day_probes[name] = values

        mean_lost = (system.values * system.probability).sum(1)
        capacity = system.capacity - system.lost_by_area(mean_lost)
        self._mean_system = tables.with_capacity(capacity)
        self._margin = np.ascontiguousarray((capacity - system.load).T)
        self._lengths = np.unique(np.clip(np.round(_SPAN_HOURS / case.step_hours), 1, case.steps)).astype(int)
        self._ratings = tables.mean_ratings()
        units = fleet.node >= 0
        self._area_variance = np.bincount(fleet.node[units], (fleet.mw**2 * fleet.variance)[units], system.areas)
        self._energy = tables.system.initial_energy[self.days.weather_year]  # [days, stores], as each day starts
        self._least_energy = self._energy.min(0)

    def _store_support(self, store_share: np.ndarray) -> np.ndarray:
        """[days, lengths]: the MW that those shares of the stores can give for that many steps.

        A store counts as full if half a day's charging fills it. Any other has what it holds in a usual year, and that.
        """
        stores, step_hours = self._ratings, self._tables.system.step_hours
        top_up = _TOP_UP_HOURS * np.minimum(stores.charge, stores.inflow + stores.draw) * stores.charge_efficiency
        is_slow = top_up < stores.ceiling - self._least_energy

        def support(which: np.ndarray, energy: np.ndarray) -> np.ndarray:
            own = Ratings(*(column[which] for column in stores))
            deliverable = (np.minimum(energy, own.ceiling) - own.floor) * own.discharge_efficiency
            by_length = (np.minimum(own.discharge, deliverable / (length * step_hours)) for length in self._lengths)
            return np.transpose([np.minimum(mw + own.inflow, own.output) @ store_share[which] for mw in by_length])

        quick, slow = (np.flatnonzero(kind & (store_share > 0)) for kind in (~is_slow, is_slow))
        by_day = support(slow, self._energy[:, slow] + top_up[slow])
        return np.ascontiguousarray(by_day + support(quick, stores.ceiling[quick]))

    def reserves(
        self, margin: np.ndarray, store_share: np.ndarray, longest: float = np.inf
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """For one node with `margin[rows]` MW to spare, and that share of each store.

        Returns, by day, the constant outage that it can just bear, and the middle and the last step of the shortage.
        The outage lasts no more than `longest` steps.
        """
        found = np.empty((len(self._day_probes), 3))
        cumulative = np.append(0, np.cumsum(margin))
        support = self._store_support(store_share)
        lengths = self._lengths[self._lengths <= max(longest, 1)]
        kernel.least_reserves(cumulative, self._day_probes, self._steps, lengths, support, found)
        last, length = found[:, 1:].astype(int).T
        return found[:, 0], np.maximum(last - length // 2, self.days.first - self.day_steps), last

    def _dispatch(self, probes: np.ndarray, spread: np.ndarray, chunks: list[slice], carries_on: bool) -> np.ndarray:
        """Runs the chunks of `probes` for which there is time. Returns bool[probes, areas], as `kernel.probe`."""
        short = np.zeros((len(probes), self._system.areas), bool)

        def run(some: slice) -> None:
            work = self._tables.workspace()
            kernel.probe(self._mean_system, work, probes[some], spread, self._energy, carries_on, short[some])

        self._budget.map(run, chunks)
        return short

    def usual_years(self) -> Leads:
        """Dispatches each weather year under the mean outage, for the charge with which each day starts.

        Returns the days that lose load even so, and each year's first and last: the one starts from a given charge
        and the other ends every debt, which the ranking does not know.
        """
        probes = self._day_probes.copy()
        probes["start"] = probes["first"]
        probes["start_day"] = np.arange(len(probes))
        edges = np.append(np.flatnonzero(self.days.first == 0), len(probes))
        years = [slice(first, end) for first, end in zip(edges, edges[1:])]
        short = self._dispatch(probes, np.zeros((1, self._system.areas)), years, carries_on=True)
        self._least_energy = self._energy.min(0)
        if not self._budget.cut_short:
            self.busy_share = probes["steps_taken"].sum() / len(self._system.load)
        loses = probes["lost_steps"] > 0
        day = np.flatnonzero(loses | (self.days.first < self.day_steps) | (self.days.end == self._steps))
        short[~loses] = True
        return Leads(day, short[day], self.day_probability[day] * np.where(loses[day], 1, 1e-9))

    def leads(self, row: np.ndarray, short: np.ndarray, importance: np.ndarray) -> Leads:
        first_rows = self.days.weather_year * self._steps + self.days.first
        return Leads(np.searchsorted(first_rows, row, "right") - 1, short, importance)

    def _ranked(self, members: np.ndarray) -> AreaSet:
        system = self._system
        imports = system.arcs.across(members[None])[0]
        margin = sum(self._margin[area] for area in np.flatnonzero(members))
        margin = margin + (imports.sum() if system.tie_scale is None else system.tie_scale @ imports)
        reserve, centre, last = self.reserves(margin, members[self._tables.stores["area"]])
        hardest = np.argsort(reserve, kind="stable")[:_HARD_DAYS]
        load = system.load[self.days.weather_year[hardest] * self._steps + centre[hardest]].mean(0) * members
        table = TiltedOutages(self._fleet, self._fleet.coefficients(members[None])[0], load.sum())
        variance = self._area_variance + system.forecast.deviation**2 * np.abs(load * load.sum())
        spread = members * (variance + 1e-9)
        return AreaSet(
            members=members,
            load_mw=float(load.sum()),
            table=table,
            spread=spread / spread.sum(),
            threshold=table.mean + reserve,
            centre=centre,
            first_loss=last,
            lost_steps=np.zeros(len(last)),
            unserved=np.zeros(len(last)),
            probed=np.zeros(len(last), bool),
            ranking_error=np.zeros(len(last)),
        )

    def add_sets(self, sets: Iterable[np.ndarray]) -> None:
        """Ranks the days of those of bool[sets, areas] that are new, as far as there is time."""
        new = {members.tobytes(): members for members in sets if members.tobytes() not in self._set_number}
        ranked = self._budget.map(self._ranked, list(new.values()), at_least=not self.sets)
        for one in ranked:
            self._set_number[one.members.tobytes()] = len(self.sets)
            self.sets.append(one)

    def by_candidate(self, value: Callable[[AreaSet], np.ndarray]) -> np.ndarray:
        """[sets, days]"""
        return np.array([value(one) for one in self.sets])

    def probability(self) -> np.ndarray:
        """[sets, days]: of an outage that loses load, and of the day's weather year."""
        return self.by_candidate(lambda one: one.table.exceedance(one.threshold)) * self.day_probability

    def _likeliest(self, count: int) -> tuple[np.ndarray, np.ndarray]:
        """The sets and the days of the likeliest candidates that are still to be probed and could matter."""
        probability = self.by_candidate(AreaSet.corrected_probability) * self.day_probability
        probed = self.by_candidate(lambda one: one.probed)
        # Where no outage seems enough, the nearest miss goes first: the stores may not be as full as was taken.
        nearness = self.by_candidate(lambda one: one.table.most / np.maximum(one.threshold, max(one.table.most, 1e-9)))
        score = np.where(probed, -1.0, probability + 1e-200 * nearness)
        order = np.argsort(-score, axis=None, kind="stable")[:count]
        set_number, day = np.divmod(order[score.flat[order] >= 1e-7 * probability.sum()], score.shape[1])
        untried = np.flatnonzero(~probed.any(1))  # one probe of each set shows if its ranking is far out
        return np.append(set_number, untried), np.append(day, score[untried].argmax(1))

    def explore(self, leads: Leads, most: int) -> Leads:
        """Adds the weightiest new sets of `leads`. Then probes up to `most` candidates: theirs, and the likeliest."""
        day, short, importance = (column[leads.importance > 0] for column in leads)
        sets, which = np.unique(short, axis=0, return_inverse=True)
        ranked = sets[np.argsort(-np.bincount(which, importance), kind="stable")]
        self.add_sets([one for one in ranked if one.tobytes() not in self._set_number][:_NEW_SETS_AT_ONCE])
        # Where a lead's own set is not added, the one that is most like it stands in.
        known = np.array([one.members for one in self.sets], float)
        set_number = (short @ known.T / np.sqrt(known.sum(1))).argmax(1)
        order = np.argsort(-importance, kind="stable")
        seen = dict.fromkeys(zip(set_number[order].tolist(), day[order].tolist()))
        candidates = {*[(number, own) for number, own in seen if not self.sets[number].probed[own]][: most // 2]}
        likely_set, likely_day = self._likeliest(most - len(candidates))
        candidates.update(zip(likely_set.tolist(), likely_day.tolist()))
        if not candidates:
            return Leads(day[:0], short[:0], importance[:0])
        return self._probe(*np.array(sorted(candidates)).T)

    def _probe(self, set_number: np.ndarray, day: np.ndarray) -> Leads:
        """Refines some candidates by dispatching them. Returns where each first loses load, by its probability."""
        sets = [self.sets[number] for number in set_number]
        mean = np.array([one.table.mean for one in sets])
        deviation = np.array([one.table.deviation for one in sets])
        ranked = np.array([one.threshold[own] for one, own in zip(sets, day)])
        low = np.maximum([one.table.least for one in sets], mean - 3 * deviation)
        well_beyond_ranked = mean + 1.2 * np.maximum(ranked - mean, 0) + deviation
        high = np.minimum([one.table.most for one in sets], well_beyond_ranked)

        # An outage lasts about as long as its units remember.
        lead = np.clip([one.table.memory_steps / 2 / self.day_steps for one in sets], 1, _LONGEST_LEAD_DAYS)
        probes = self._day_probes[day]
        first_day = np.searchsorted(self.days.weather_year, probes["weather_year"])
        probes["start_day"] = np.maximum(day - lead.astype(int), first_day)
        probes["start"] = self.days.first[probes["start_day"]]
        probes["direction"] = set_number
        spread = np.array([one.spread for one in self.sets])
        chunks = self._budget.chunks(len(probes), 3 * self.day_steps * self._tables.step_cost)

        short = np.zeros((len(probes), self._system.areas), bool)
        first_loss = np.full(len(probes), -1)
        for _ in range(_BISECTIONS):
            middle = (low + high) / 2
            probes["outage_mw"] = middle - mean
            short_now = self._dispatch(probes, spread, chunks, carries_on=False)
            if self._budget.cut_short:
                return Leads(day[:0], short[:0], np.empty(0))
            loses = probes["lost_steps"] > 0
            short[loses], first_loss[loses] = short_now[loses], probes["first_loss"][loses]
            low, high = np.where(loses, low, middle), np.where(loses, middle, high)
        # Rounded down, as too mild a tilt is the safer error. At the very least outage, every state loses load.
        threshold = np.where(low <= np.array([one.table.least for one in sets]), low - 1, low)

        probability = np.empty(len(probes))
        owners = [(self.sets[number], np.flatnonzero(set_number == number)) for number in np.unique(set_number)]
        for one, own in owners:
            probes["outage_mw"][own] = np.maximum(one.table.mean_beyond(threshold[own]), high[own]) - mean[own]
            probability[own] = one.table.exceedance(threshold[own]) * self.day_probability[day[own]]
        self._dispatch(probes, spread, chunks, carries_on=False)
        for one, own in owners:
            one.ranking_error[day[own]] = (threshold - ranked)[own]
            one.threshold[day[own]] = threshold[own]
            one.first_loss[day[own]] = np.where(first_loss[own] < 0, one.first_loss[day[own]], first_loss[own])
            one.lost_steps[day[own]] = probes["lost_steps"][own]
            one.unserved[day[own]] = probes["unserved"][own]
            one.probed[day[own]] = True
        return Leads(day, short, probability * (first_loss >= 0))
