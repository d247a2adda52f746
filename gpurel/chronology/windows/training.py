"""Training the `windows` sampler: a search, a choice between days and whole years, and pilot runs that refit it.

No pilot window enters an estimate, so nothing here can bias one.
"""

from typing import NamedTuple

import numpy as np

from ...case import Case
from ...cut_sets import connected_sets
from ...options import Options
from ...samplers.base import WINDOW_TRAINING_STAGE, host_draws
from ...system import System
from ..cpu_tables import CpuTables
from ..rotation import Rotation
from .aiming import Aim, aim_of, day_rates, tilts_of_days, tilts_of_years, with_shares
from .budget import CHUNK_COST, Budget
from .directions import Fleet
from .proposal import Proposal, Tilts, WindowSampler, crude_years
from .search import Search
from .simulators import CpuSimulator

MOST_YEARS_A_BLOCK = 1024
_MOST_SETS_LISTED = 40
_NEW_SETS_AT_ONCE = 16
_FEWEST_WINDOWS_A_YEAR, _WINDOWS_A_LOSS_DAY = 4.0, 3.0
_USUAL_RELATIVE_VARIANCE = 4.0  # of a window, for sizing the training before that is known
_PILOT_SHARES = 0.0125, 0.25  # the least and the most, of the windows that the run is likely to need
_FEWEST_PILOT_WINDOWS, _MOST_PILOT_WINDOWS = 200, 20_000
_PILOT_COST = 3 * CHUNK_COST
_FIRST_LOOK_WINDOWS = 24
_MOST_COST_OF_WINDOWS = 0.5  # of a sample's, over that of a whole year
_PRIOR_WINDOWS = 4.0  # the weight of the search's estimate, beside the pilot's
_WHOLE_YEARS_COST = 0.15  # of the years that are followed through windows, over that of the windows
_FEWEST_WHOLE_YEARS = 100


class Pilot(NamedTuple):
    """What a run of the sampler in training found."""

    years: int
    cost: float  # as `CpuTables.cost`
    span: np.ndarray  # [windows]
    weighted: np.ndarray  # [windows, hours and MWh]
    squares: np.ndarray  # [tilts, hours and MWh], as in `Found`
    # For each event, where it starts.
    event_window: np.ndarray
    event_row: np.ndarray
    event_short: np.ndarray  # bool[events, areas]

    @property
    def scale(self) -> np.ndarray:
        """[hours and MWh]: a squared loss times this, summed, is its part in the relative variance of both."""
        return np.asarray(1 / np.maximum(self.weighted.sum(0), 1e-150) ** 2)


def block_size(rotation: Rotation, cost_of_a_year: float) -> int:
    return rotation.block_size(min(2 * CHUNK_COST / cost_of_a_year, MOST_YEARS_A_BLOCK))


def cost_of_a_year(tables: CpuTables, busy_share: float) -> float:
    return tables.cost(busy_share * tables.system.steps, tables.system.steps, 1)


class Trainer:
    def __init__(
        self,
        case: Case,
        system: System,
        fleet: Fleet,
        tables: CpuTables,
        rotation: Rotation,
        options: Options,
        budget: Budget,
    ) -> None:
        self._case, self._system, self._fleet, self._tables = case, system, fleet, tables
        self._rotation, self._options, self._budget = rotation, options, budget
        self._search = Search(case, system, fleet, tables, budget)
        self._run_in = np.full(len(self._search.days.first), self._search.day_steps)
        self._pilots = 0
        self._windows = 0
        likely_windows = _USUAL_RELATIVE_VARIANCE / options.cov**2
        if options.samples:
            likely_windows = _FEWEST_WINDOWS_A_YEAR * options.samples
        self._pilot_range = np.clip(np.array(_PILOT_SHARES) * likely_windows, _FEWEST_PILOT_WINDOWS, _MOST_PILOT_WINDOWS)
        self._probes = self._affordable(10 * self._search.day_steps * tables.step_cost) // 2

    def _affordable(self, cost_of_one: float) -> int:
        """How many windows or probes a stage of the training takes."""
        return int(np.clip(_PILOT_COST / cost_of_one, *self._pilot_range))

    def _explore(self, short: np.ndarray, importance: np.ndarray, day: np.ndarray, most: int) -> None:
        """Adds the weightiest of the sets `short[n, areas]`, and probes them on their days and on their likeliest."""
        search, kept = self._search, np.flatnonzero(importance > 0)
        short, importance, day = short[kept], importance[kept], day[kept]
        if len(kept):
            sets, which = np.unique(short, axis=0, return_inverse=True)
            order = np.argsort(-np.bincount(which, importance), kind="stable")
            search.add_sets(sets[order[search.numbers_of(sets[order]) < 0][:_NEW_SETS_AT_ONCE]])
        # Where the set itself is not added, the one that is most like it stands in.
        known = np.array([one.members for one in search.sets], float)
        number = (short @ known.T / np.sqrt(known.sum(1))).argmax(1)
        weightiest = np.argsort(-importance, kind="stable")
        days = len(search.days.first)
        seen = dict.fromkeys((number * days + day)[weightiest].tolist())
        seen_anew = [one for one in seen if not search.sets[one // days].probed[one % days]][: most // 2]
        likely_set, likely_day = search.likeliest(most - len(seen_anew))
        candidates = np.union1d(np.array(seen_anew, int), likely_set * days + likely_day)
        if len(candidates):
            found, probability = search.probe(*np.divmod(candidates, days))
            self._found = found, probability, candidates[: len(found)] % days

    def _first_search(self, one_node: bool) -> None:
        search, areas = self._search, self._system.areas
        whole = np.ones((1, areas), bool)
        listed = whole if one_node else connected_sets(areas, self._system.ties)
        few = listed is not None and len(listed) <= _MOST_SETS_LISTED
        search.add_sets(np.vstack([whole, listed if few else np.eye(areas, dtype=bool)]))
        losing, short = search.usual_years()
        # The first day starts from a given charge, and the last ends every debt: the ranking knows of neither.
        ends = np.flatnonzero((search.days.first == 0) | (search.days.end == self._case.steps))
        short = np.vstack([short, np.ones((len(ends), areas), bool)])
        days = np.append(losing, ends)
        self._found = short, search.day_probability[days] * np.append(np.ones(len(losing)), 0 * ends + 1e-9), days
        for _ in range(2):
            self._explore(*self._found, self._probes)

    def _pilot(self, proposal: Proposal, years: int, cost_of_a_window: float) -> Pilot | None:
        """None if there was no time for it."""
        case, sampler, simulator = self._case, WindowSampler(proposal, self._fleet), CpuSimulator(self._tables)
        self._pilots += 1
        rng = host_draws(self._options.seed, WINDOW_TRAINING_STAGE, self._pilots)
        year_probability = self._system.row_probability[:: case.steps] * case.steps
        position = (np.arange(years) + rng.random()) / years
        weather_year = np.minimum(np.searchsorted(np.cumsum(year_probability), position), len(year_probability) - 1)
        drawn = sampler.draw(weather_year, rng)
        windows = drawn.windows

        def run(some: slice) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
            squares = np.zeros((len(sampler.tilts), 2))
            found = simulator(sampler, windows[some], True, squares)
            found.losses["window"] += some.start
            return found.losses, found.short, squares

        chunks = self._budget.chunks(len(windows), cost_of_a_window)
        parts = self._budget.map(run, chunks)
        if len(parts) < len(chunks) or not parts:
            return None
        self._windows += len(windows)
        if not proposal.whole_years:
            self._fit_run_in(drawn.span, windows["run_in"])
        losses, short = (np.concatenate([part[column] for part in parts]) for column in (0, 1))
        window, starts = losses["window"], losses["starts_event"]
        totals = [np.bincount(window, size, len(windows)) for size in (None, losses["shed_mw"])]
        return Pilot(
            years=years,
            cost=self._tables.cost(windows["steps_taken"].sum(), windows["steps_drawn"].sum(), len(windows)),
            span=drawn.span,
            weighted=np.transpose(totals) * windows["weight"][:, None] * case.step_hours,
            squares=np.sum([part[2] for part in parts], axis=0),
            event_window=window[starts],
            event_row=(windows["weather_year"][window] * case.steps + losses["step"])[starts],
            event_short=short[starts],
        )

    def _fit_run_in(self, span: np.ndarray, needed: np.ndarray) -> None:
        """A try that falls short is wasted, so each day's first goes as far back as the median of its windows did."""
        order = np.lexsort((needed, span))
        days, first, count = np.unique(span[order], return_index=True, return_counts=True)
        self._run_in[days] = needed[order][first + count // 2]

    def _by_days(self, aim: Aim, risk: np.ndarray, tilts: Tilts) -> Proposal:
        windows_a_year = max(_FEWEST_WINDOWS_A_YEAR, _WINDOWS_A_LOSS_DAY * aim.loss_days)
        return crude_years(self._case, 1)._replace(
            spans=self._search.days,
            rate=day_rates(risk, self._search, windows_a_year),
            tilts=tilts,
            directions=aim.directions,
            run_in=self._run_in.copy(),
        )

    def _proposal(self, aim: Aim, by_days: bool) -> Proposal:
        if by_days:
            return self._by_days(aim, aim.risk, tilts_of_days(aim))
        tilts = tilts_of_years(aim, self._search.days)
        return crude_years(self._case, 1)._replace(tilts=tilts, directions=aim.directions)

    def _windows_a_year(self, proposal: Proposal) -> float:
        return 1.0 if proposal.whole_years else float(proposal.rate @ self._search.day_probability)

    def _refitted(self, aim: Aim, proposal: Proposal, pilot: Pilot) -> tuple[Aim, Proposal]:
        """The variance is least where every day and tilt has the same mean square of weighted loss a window.

        Each rate therefore moves by the root of its own mean square over the common one, with the search's estimate
        as a prior. That is Neyman's allocation for days, and a step towards the best mixture for tilts.
        """
        spans, tilts = len(proposal.rate), proposal.tilts
        count = np.bincount(pilot.span, minlength=spans)
        squares = np.bincount(pilot.span, pilot.weighted**2 @ pilot.scale, spans)
        usual = np.maximum(squares / np.maximum(count, 1), 1e-300)[tilts.span]
        evidence = np.bincount(pilot.span, pilot.weighted[:, 0] > 0, spans) / np.maximum(count, 1)
        drawn = (count * evidence)[tilts.span] * tilts.share  # windows that lost load
        observed = pilot.squares @ pilot.scale / usual * evidence[tilts.span]
        share = tilts.share * np.sqrt((observed + _PRIOR_WINDOWS / 2) / (drawn + _PRIOR_WINDOWS / 2))
        tilts = with_shares(tilts._replace(share=share), float(tilts.share[tilts.span == 0].sum()))
        if proposal.whole_years:
            return aim, proposal._replace(tilts=tilts)
        expected = (aim.risk / aim.risk.max(initial=1e-300) / proposal.rate) ** 2
        expected *= squares.sum() / max(expected @ count, 1e-300)
        risk = proposal.rate * np.sqrt((squares + _PRIOR_WINDOWS * expected) / (count + _PRIOR_WINDOWS))
        return aim._replace(risk=risk), self._by_days(aim, risk, tilts)

    def _finished(self, proposal: Proposal, pilot: Pilot | None, cost_of_a_window: float, why: str) -> Proposal:
        cost_of_a_sample = cost_of_a_window * self._windows_a_year(proposal)
        proposal = proposal._replace(training_windows=self._windows)
        if proposal.whole_years:
            description = f"whole years, with outages tilted towards a day on which the stores can run out; {why}"
            return proposal._replace(block_size=block_size(self._rotation, cost_of_a_sample), description=description)
        year_cost = cost_of_a_year(self._tables, self._search.busy_share)
        followed = _WHOLE_YEARS_COST * cost_of_a_sample / year_cost  # for each sample
        whole_year_rate = 1e100
        if pilot and pilot.weighted.any():
            relative_variance = pilot.years * (pilot.weighted**2 * pilot.scale).sum(0).max()
            likely_years = self._options.samples or relative_variance / self._options.cov**2 / 2
            followed = max(followed, _FEWEST_WHOLE_YEARS / likely_years)
            whole_year_rate = followed * pilot.years / pilot.weighted[:, 0].sum()
        return proposal._replace(
            whole_year_rate=whole_year_rate,
            block_size=block_size(self._rotation, cost_of_a_sample + min(followed, 1) * year_cost),
            description=(
                f"about {self._windows_a_year(proposal):.0f} days of each year, chosen by their risk, with tilted "
                "outages and each from a time when every store was surely full; some are followed through their year"
            ),
        )

    def train(self, one_node: bool, why_whole_years: str = "") -> Proposal:
        """`why_whole_years` rules out windows of a day."""
        self._first_search(one_node)
        aim, why = aim_of(self._search, self._fleet), why_whole_years
        cost = year_cost = cost_of_a_year(self._tables, self._search.busy_share)
        if not why:
            proposal = self._proposal(aim, by_days=True)
            years = int(np.ceil(_FIRST_LOOK_WINDOWS / self._windows_a_year(proposal)))
            first_look = None if proposal.whole_years else self._pilot(proposal, years, year_cost)
            if proposal.whole_years or len(self._search.days.first) < 4 * _FEWEST_WINDOWS_A_YEAR * len(
                self._tables.system.initial_energy
            ):
                why = "the horizon is too short to gain by single days"
            elif first_look is None:
                why = "there was no time to try single days"
            elif first_look.cost / years < _MOST_COST_OF_WINDOWS * year_cost:
                cost = first_look.cost / len(first_look.span)
            elif first_look.cost / len(first_look.span) * _FEWEST_WINDOWS_A_YEAR < _MOST_COST_OF_WINDOWS * year_cost:
                why = "load is lost on too many days to gain by single ones"
            else:
                why = "the stores do not forget their charge soon enough for single days"
        proposal = self._proposal(aim, by_days=not why)
        # A whole year tells about as much as a sample's windows do, at many times their cost.
        years = int(
            np.ceil(self._affordable(cost) / max(self._windows_a_year(proposal), 4 * _FEWEST_WINDOWS_A_YEAR * bool(why)))
        )
        pilot = self._pilot(proposal, years, cost)
        if pilot and pilot.weighted.any():
            first_rows = self._search.days.weather_year * self._case.steps + self._search.days.first
            day = np.searchsorted(first_rows, pilot.event_row, "right") - 1
            importance = (pilot.weighted**2 @ pilot.scale)[pilot.event_window]
            self._explore(pilot.event_short, importance, day, self._probes)
            aim = aim_of(self._search, self._fleet)
            proposal = self._proposal(aim, by_days=not why)
            for _ in range(2):
                if (another := self._pilot(proposal, years, cost)) and another.weighted.any():
                    pilot = another
                    aim, proposal = self._refitted(aim, proposal, pilot)
        if pilot:
            cost = pilot.cost / len(pilot.span)
        return self._finished(proposal, pilot, cost, why)
