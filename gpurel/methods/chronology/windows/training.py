"""Training the `windows` sampler: a search, a choice between days and whole years, and pilot runs that refit it.

No pilot window enters an estimate, so nothing here can bias one. The work is sized by counts and not by the clock, so
a seed gives one proposal unless a time limit or an interrupt cuts the training short. Costs are in the units of
`CpuTables.cost`, and the constants below are tuning choices.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from gpurel.case.case import Case
from gpurel.execution.streams import WINDOW_TRAINING_STAGE, host_draws
from gpurel.methods.chronology.cpu_tables import CpuTables
from gpurel.methods.chronology.windows.aiming import Aim, aim_of, day_rates, tilts_of_days, tilts_of_years
from gpurel.methods.chronology.windows.budget import CHUNK_COST, Budget
from gpurel.methods.chronology.windows.fleet import Fleet
from gpurel.methods.chronology.windows.pilots import Pilot, refitted_risk, refitted_run_in, refitted_tilts, run_pilot
from gpurel.methods.chronology.windows.probing import RiskyDays
from gpurel.methods.chronology.windows.proposal import Proposal, crude_years
from gpurel.methods.chronology.windows.sampler import WindowSampler
from gpurel.methods.chronology.windows.search import Search
from gpurel.networks.transport.exposure import Exposure
from gpurel.options import StoppingOptions

# The search and the refitting.
_MOST_LISTED_CUTS = 40  # a network with more starts its search from the single areas
_FIRST_SEARCH_ROUNDS = 2
_DAYS_DISPATCHED_A_CANDIDATE = 10  # for sizing a round of the search
_REFITS = 2

# The windows in a sampled year.
_FEWEST_WINDOWS_A_YEAR = 4.0
_WINDOWS_A_LOSS_DAY = 3.0  # for each of `Aim.loss_days`, where that gives more

# The choice between single days and whole years.
_FEWEST_DAYS = 16  # in a horizon that is worth taking day by day
_FIRST_LOOK_WINDOWS = 24  # in the pilot run that measures a window's cost
_MOSTLY_AT_REST = 0.5  # below this `Search.busy_share`, that run counts as quick
_FEWEST_WINDOWS_FOR_A_YEAR = 3.0  # that a year's cost must buy, or else whole years are drawn
_WINDOWS_FOR_A_LOSS_DAY = 1.5  # the same, for each day of a year that loses load

# The size of a stage, which is a pilot run or a round of the search: `_STAGE_COST`, within a range of counts.
_STAGE_COST = 3 * CHUNK_COST
_LONGEST_STAGE_COST = 15 * CHUNK_COST  # the range starts no further above `_FEWEST_STAGE_WINDOWS` than this buys
_LEAST_STAGE_SHARE = 0.01  # this and the next give the range, as shares of the windows that the run is likely to need
_MOST_STAGE_SHARE = 0.25
_FEWEST_STAGE_WINDOWS = 200
_MOST_STAGE_WINDOWS = 20_000
_USUAL_RELATIVE_VARIANCE = 4.0  # of a window, for sizing the training before that is known
_WINDOWS_LIKE_A_YEAR = 16  # a whole year counts as so many windows in a pilot's size

# The windows that are followed through their whole years.
_FOLLOWED_COST_SHARE = 0.15  # the cost of those years over that of all windows
_FEWEST_FOLLOWED = 100  # aimed at in a run; it raises the number to no more than one a sample
_FOLLOWS_EVERY_LOSS = 1e100  # as `Proposal.whole_year_rate`

# Returns an aim over areas with the failure modes of a network added.
AddNetworkModes = Callable[[Search, Aim], Aim]


class SampleWork(NamedTuple):
    """What is simulated for one sample, on average."""

    days: float  # windows of a day each
    whole_years: float
    cpu_cost: float  # of both, over the areas


def _likely_windows(stopping: StoppingOptions) -> float:
    """Returns a guess, from before any training, at the number of windows that the run will need."""
    if stopping.samples:
        return _FEWEST_WINDOWS_A_YEAR * stopping.samples
    return _USUAL_RELATIVE_VARIANCE / stopping.cov**2


class Trainer:
    """Finds a proposal for a case. `exposure`, `fleet` and `tables` are all over its areas."""

    def __init__(
        self,
        case: Case,
        exposure: Exposure,
        fleet: Fleet,
        tables: CpuTables,
        budget: Budget,
        stopping: StoppingOptions,
        seed: int,
    ) -> None:
        self._case = case
        self._exposure = exposure
        self._fleet = fleet
        self._tables = tables
        self._budget = budget
        self._stopping = stopping
        self._seed = seed
        self._search = Search(case, exposure.system, fleet, tables, budget)

        # Each pilot run updates these.
        self._pilots: list[Pilot] = []
        self._run_in = np.full(len(self._search.days.first), self._search.day_steps)
        self._window_cost = 0.0

        candidate_cost = _DAYS_DISPATCHED_A_CANDIDATE * self._search.day_steps * tables.step_cost
        self._probes_a_round = self._stage_size(candidate_cost) // 2

    def train(self, why_whole_years: str, add_network_modes: AddNetworkModes | None) -> tuple[Proposal, SampleWork]:
        """Returns the proposal, and the work that a sample from it takes.

        A `why_whole_years` that is not empty rules out single days. With `add_network_modes` the proposal is not
        refitted, as the pilot runs do not simulate that network.
        """
        aim = self._first_aim()
        self._window_cost = self._year_cost  # a cautious guess, until a pilot run measures it
        why_whole_years = why_whole_years or self._why_whole_years(aim)
        whole_years = bool(why_whole_years)
        if whole_years:
            self._window_cost = self._year_cost  # a first look measured that of single days

        aim = self._widened_by_a_pilot(aim, whole_years)
        if add_network_modes:
            proposal = self._proposal(add_network_modes(self._search, aim), whole_years)
        else:
            proposal = self._refitted_proposal(aim, whole_years)
        proposal = proposal._replace(training_windows=sum(len(pilot.span) for pilot in self._pilots))

        if whole_years:
            description = (
                f"whole years, with outages tilted towards a day on which the stores can run out; {why_whole_years}"
            )
            return proposal._replace(description=description), self._work(days=0.0, whole_years=1.0)
        days = self._windows_a_year(proposal)
        followed_years = self._followed_years_a_sample(days)
        description = (
            f"about {days:.0f} days of each year, chosen by their risk, with tilted outages and each from a time "
            "when every store was surely full; some are followed through their whole year"
        )
        proposal = proposal._replace(description=description, whole_year_rate=self._whole_year_rate(followed_years))
        return proposal, self._work(days=days, whole_years=followed_years)

    @property
    def _year_cost(self) -> float:
        return self._tables.cost_of_a_year(self._search.busy_share)

    def _work(self, days: float, whole_years: float) -> SampleWork:
        """Returns the work of that many single days and whole years, at the cost that the last pilot run measured."""
        cpu_cost = days * self._window_cost + whole_years * self._year_cost
        return SampleWork(days=days, whole_years=whole_years, cpu_cost=cpu_cost)

    def _stage_size(self, item_cost: float, windows_an_item: float = 1) -> int:
        """Returns how many windows or probes a stage takes, if each tells as much as `windows_an_item` single days."""
        shares = np.array([_LEAST_STAGE_SHARE, _MOST_STAGE_SHARE])
        fewest, most = np.clip(shares * _likely_windows(self._stopping), _FEWEST_STAGE_WINDOWS, _MOST_STAGE_WINDOWS)
        fewest = min(fewest / windows_an_item, _FEWEST_STAGE_WINDOWS + _LONGEST_STAGE_COST / item_cost)
        return int(np.clip(_STAGE_COST / item_cost, fewest, most))

    def _windows_a_year(self, proposal: Proposal) -> float:
        """Returns the mean number of windows in a sample."""
        if proposal.whole_years:
            return 1.0
        return float(proposal.rate @ self._search.weather_probability)

    def _proposal(self, aim: Aim, whole_years: bool) -> Proposal:
        """Makes an aim into a proposal of whole years or of single days."""
        days = self._search.days
        untilted = crude_years(self._case, nodes=0)._replace(directions=aim.directions)
        if whole_years:
            return untilted._replace(tilts=tilts_of_years(aim, days))
        windows_a_year = max(_FEWEST_WINDOWS_A_YEAR, _WINDOWS_A_LOSS_DAY * aim.loss_days)
        rate = day_rates(aim, self._search, windows_a_year)
        return untilted._replace(spans=days, rate=rate, tilts=tilts_of_days(aim), run_in=self._run_in)

    def _draw_weather_years(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """Draws `count` weather years by their probabilities, by systematic sampling."""
        probability = self._search.weather_probability[self._search.days.first == 0]
        return np.searchsorted(np.cumsum(probability)[:-1], (np.arange(count) + rng.random()) / count)

    def _run_pilot(
        self, proposal: Proposal, window_count: int | None = None, ignores_deadline: bool = False
    ) -> Pilot | None:
        """Runs about `window_count` windows, or a stage's worth, and keeps the cost and the run-ins that they show.

        Returns None if there is no time for them.
        """
        if window_count is None:
            window_count = self._stage_size(self._window_cost, _WINDOWS_LIKE_A_YEAR if proposal.whole_years else 1)
        sample_count = int(np.ceil(window_count / self._windows_a_year(proposal)))
        rng = host_draws(self._seed, WINDOW_TRAINING_STAGE, len(self._pilots))
        weather_year = self._draw_weather_years(sample_count, rng)
        sampler = WindowSampler(proposal, self._fleet)
        pilot = run_pilot(sampler, self._tables, weather_year, rng, self._budget, self._window_cost, ignores_deadline)
        if pilot is None:
            return None
        self._pilots.append(pilot)
        self._window_cost = pilot.window_cost
        if not proposal.whole_years:
            self._run_in = refitted_run_in(self._run_in, pilot)
        return pilot

    def _first_aim(self) -> Aim:
        """Searches from the whole system and the network's cuts, or its single areas if the cuts are too many."""
        area_count = self._exposure.system.areas
        first_sets = self._exposure.listed_cuts
        if first_sets is None or len(first_sets) > _MOST_LISTED_CUTS:
            first_sets = np.eye(area_count, dtype=bool)
        risky_days = self._search.dispatch_usual_years()
        self._search.add_sets(np.vstack([np.ones(area_count, bool), first_sets]))
        for _ in range(_FIRST_SEARCH_ROUNDS):
            risky_days = self._search.explore(risky_days, self._probes_a_round)
        return aim_of(self._search, self._fleet)

    def _why_whole_years(self, aim: Aim) -> str:
        """Returns why whole years are the quicker way, or nothing if single days are.

        Going back for a known charge is what can make a day costly, so a small pilot run measures that.
        """
        if self._case.steps < _FEWEST_DAYS * self._search.day_steps:
            return "the horizon is too short to gain by single days"
        proposal = self._proposal(aim, whole_years=False)
        # Where few steps need a dispatch, a first look is quick, so it is taken even after the deadline.
        is_quick = self._search.busy_share < _MOSTLY_AT_REST
        first_look = self._run_pilot(proposal, _FIRST_LOOK_WINDOWS, ignores_deadline=is_quick)
        if first_look is None:
            return "there was no time to try single days"
        windows_for_a_year = self._year_cost / first_look.window_cost
        if windows_for_a_year < _FEWEST_WINDOWS_FOR_A_YEAR:
            return "the stores do not forget their charge soon enough for single days"
        if windows_for_a_year < _WINDOWS_FOR_A_LOSS_DAY * aim.loss_days:
            return "load is lost on too many days to gain by single ones"
        return ""

    def _widened_by_a_pilot(self, aim: Aim, whole_years: bool) -> Aim:
        """Runs a pilot under `aim`, and returns the aim after searching the days and the sets in which it lost load."""
        pilot = self._run_pilot(self._proposal(aim, whole_years))
        if pilot is None or not pilot.lost_load:
            return aim
        risky_days = RiskyDays(
            day=self._search.day_of(pilot.event_row),
            short=pilot.event_short,
            importance=pilot.square[pilot.event_window],
        )
        self._search.explore(risky_days, self._probes_a_round)
        return aim_of(self._search, self._fleet)

    def _refitted_proposal(self, aim: Aim, whole_years: bool) -> Proposal:
        """Returns the proposal of `aim`, with the shares of its tilts and its days refitted to pilot runs."""
        proposal = self._proposal(aim, whole_years)
        for _ in range(_REFITS):
            pilot = self._run_pilot(proposal)
            if pilot is None or not pilot.lost_load:
                break
            tilts = refitted_tilts(proposal, pilot)
            if whole_years:  # each year keeps the share that is drawn with no tilt
                tilted_share = np.bincount(tilts.span, proposal.tilts.share)[tilts.span]
                proposal = proposal._replace(tilts=tilts._replace(share=tilts.share * tilted_share))
            else:
                aim = aim._replace(tilts=tilts, risk=refitted_risk(aim.risk, proposal, pilot))
                proposal = self._proposal(aim, whole_years)
        return proposal

    def _followed_years_a_sample(self, days_a_sample: float) -> float:
        """Returns how many of a sample's windows should be followed through their year, on average.

        They get a share of the cost, or more if the run would then follow too few for a distribution.
        """
        affordable = _FOLLOWED_COST_SHARE * self._window_cost * days_a_sample / self._year_cost
        pilot = self._pilots[-1]  # single days are chosen only after a first look, so there is one
        if not pilot.lost_load:
            return affordable
        # A run with no fixed number of samples goes on until its error is `cov`.
        likely_samples = self._stopping.samples or pilot.relative_variance() / self._stopping.cov**2
        return max(affordable, _FEWEST_FOLLOWED / max(likely_samples, _FEWEST_FOLLOWED))

    def _whole_year_rate(self, followed_years_a_sample: float) -> float:
        """Returns the `Proposal.whole_year_rate` that would have followed so many years in the last pilot run."""
        pilot = self._pilots[-1]
        if not pilot.lost_load:
            return _FOLLOWS_EVERY_LOSS
        return float(followed_years_a_sample * pilot.years / pilot.weighted_hours.sum())
