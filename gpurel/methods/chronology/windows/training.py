"""Training the `windows` sampler: a search, a choice between days and whole years, and pilot runs that refit it.

No pilot window enters an estimate, so nothing here can bias one. The work is sized by counts and not by the clock, so
a seed gives one proposal unless a time limit cuts the training short.
"""

from collections.abc import Callable

import numpy as np

from gpurel.case.case import Case
from gpurel.execution.streams import WINDOW_TRAINING_STAGE, host_draws
from gpurel.methods.chronology.cpu_tables import CpuTables
from gpurel.methods.chronology.windows.aiming import Aim, aim_of, day_rates, tilts_of_days, tilts_of_years
from gpurel.methods.chronology.windows.budget import CHUNK_COST, Budget
from gpurel.methods.chronology.windows.directions import Fleet
from gpurel.methods.chronology.windows.pilots import Pilot, refitted_risk, refitted_run_in, refitted_tilts, run_pilot
from gpurel.methods.chronology.windows.proposal import Proposal, WindowSampler, crude_years
from gpurel.methods.chronology.windows.search import Search
from gpurel.networks.transport.exposure import Exposure
from gpurel.options import Options

_MOST_SETS_LISTED = 40
_FEWEST_WINDOWS_A_YEAR, _WINDOWS_A_LOSS_DAY = 4.0, 3.0
_FEWEST_DAYS = 16  # in a horizon that is worth taking day by day
_FIRST_LOOK_WINDOWS = 24
_FEWEST_WINDOWS_FOR_A_YEAR = 3.0  # at the same cost; an aimed year tells a little more than a window
_WINDOWS_FOR_A_LOSS_DAY = 1.5  # the same, for each day of a year that loses load
_WINDOWS_LIKE_A_YEAR = 16  # in a pilot's size

_USUAL_RELATIVE_VARIANCE = 4.0  # of a window, for sizing the training before that is known
_STAGE_COST, _LONGEST_STAGE_COST = 3 * CHUNK_COST, 15 * CHUNK_COST
_STAGE_SHARES = np.array([0.01, 0.25])  # the least and the most, of the windows that the run is likely to need
_STAGE_WINDOWS = 200, 20_000
_REFITS = 2

_FOLLOWED_COST = 0.15  # of the years that are followed through windows, over that of the windows
_FEWEST_FOLLOWED = 100
_EVERY_LOSS = 1e100


class Trainer:
    """Finds a proposal for a case over areas."""

    def __init__(
        self, case: Case, exposure: Exposure, fleet: Fleet, tables: CpuTables, options: Options, budget: Budget
    ) -> None:
        self._case, self._exposure, self._fleet, self._tables = case, exposure, fleet, tables
        self._options, self._budget = options, budget
        self.search = Search(case, exposure.system, fleet, tables, budget)
        self._run_in = np.full(len(self.search.days.first), self.search.day_steps)
        self._pilots: list[Pilot] = []
        self._cost_of_a_window = 0.0
        likely_windows = _USUAL_RELATIVE_VARIANCE / options.stopping.cov**2
        if options.stopping.samples:
            likely_windows = _FEWEST_WINDOWS_A_YEAR * options.stopping.samples
        self._stage_range = np.clip(_STAGE_SHARES * likely_windows, *_STAGE_WINDOWS)
        self._probes = self._affordable(10 * self.search.day_steps * tables.step_cost) // 2

    def _affordable(self, cost_of_one: float, worth: float = 1) -> int:
        """How many windows or probes one stage of the training takes, if each tells as much as `worth` windows."""
        fewest, most = self._stage_range
        fewest = min(fewest / worth, _STAGE_WINDOWS[0] + _LONGEST_STAGE_COST / cost_of_one)
        return int(np.clip(_STAGE_COST / cost_of_one, fewest, most))

    @property
    def _cost_of_a_year(self) -> float:
        return self._tables.cost_of_a_year(self.search.busy_share)

    def _windows_a_year(self, proposal: Proposal) -> float:
        return 1.0 if proposal.whole_years else float(proposal.rate @ self.search.day_probability)

    def _proposal(self, aim: Aim, whole_years: bool) -> Proposal:
        untilted = crude_years(self._case, 0)._replace(directions=aim.directions)
        if whole_years:
            return untilted._replace(tilts=tilts_of_years(aim, self.search.days))
        windows_a_year = max(_FEWEST_WINDOWS_A_YEAR, _WINDOWS_A_LOSS_DAY * aim.loss_days)
        rate = day_rates(aim.risk, self.search, windows_a_year)
        return untilted._replace(spans=self.search.days, rate=rate, tilts=tilts_of_days(aim.tilts), run_in=self._run_in)

    def _pilot(self, proposal: Proposal, windows: int | None = None, past_the_deadline: bool = False) -> Pilot | None:
        """Of about that many windows, or of as many as a stage takes."""
        worth = _WINDOWS_LIKE_A_YEAR if proposal.whole_years else 1
        windows = windows or self._affordable(self._cost_of_a_window, worth)
        years = int(np.ceil(windows / self._windows_a_year(proposal)))
        rng = host_draws(self._options.sampling.seed, WINDOW_TRAINING_STAGE, len(self._pilots))
        below = np.cumsum(self.search.day_probability[self.search.days.first == 0])[:-1]
        weather_year = np.searchsorted(below, (np.arange(years) + rng.random()) / years)
        sampler = WindowSampler(proposal, self._fleet)
        cost = self._cost_of_a_window
        pilot = run_pilot(sampler, self._tables, weather_year, rng, self._budget, cost, past_the_deadline)
        if pilot:
            self._pilots.append(pilot)
            self._cost_of_a_window = pilot.cost_of_a_window
            if not proposal.whole_years:
                self._run_in = refitted_run_in(self._run_in, pilot)
        return pilot

    def _why_whole_years(self, aim: Aim) -> str:
        """Empty where single days are the quicker way. Going back for a known charge is what can make them costly."""
        if self._case.steps < _FEWEST_DAYS * self.search.day_steps:
            return "the horizon is too short to gain by single days"
        proposal = self._proposal(aim, whole_years=False)
        # Where the stores are mostly at rest, a first look is quick, and worth more than the time that it takes.
        first_look = self._pilot(proposal, _FIRST_LOOK_WINDOWS, past_the_deadline=self.search.busy_share < 0.5)
        if first_look is None:
            return "there was no time to try single days"
        windows_for_a_year = self._cost_of_a_year / first_look.cost_of_a_window
        if windows_for_a_year < _FEWEST_WINDOWS_FOR_A_YEAR:
            return "the stores do not forget their charge soon enough for single days"
        if windows_for_a_year < _WINDOWS_FOR_A_LOSS_DAY * aim.loss_days:
            return "load is lost on too many days to gain by single ones"
        return ""

    def _first_aim(self) -> Aim:
        areas, listed = self._exposure.system.areas, self._exposure.listed_cuts
        if listed is None or len(listed) > _MOST_SETS_LISTED:
            listed = np.eye(areas, dtype=bool)
        leads = self.search.usual_years()
        self.search.add_sets(np.vstack([np.ones(areas, bool), listed]))
        for _ in range(2):
            leads = self.search.explore(leads, self._probes)
        return aim_of(self.search, self._fleet)

    def _refitted(self, aim: Aim, whole_years: bool) -> Proposal:
        proposal = self._proposal(aim, whole_years)
        for _ in range(_REFITS):
            pilot = self._pilot(proposal)
            if not (pilot and pilot.lost_load):
                break
            tilts = refitted_tilts(proposal, pilot)
            if whole_years:
                tilted_share = np.bincount(tilts.span, proposal.tilts.share)[tilts.span]
                proposal = proposal._replace(tilts=tilts._replace(share=tilts.share * tilted_share))
            else:
                aim = aim._replace(tilts=tilts, risk=refitted_risk(aim.risk, proposal, pilot))
                proposal = self._proposal(aim, whole_years)
        return proposal

    def _with_followed_years(self, proposal: Proposal) -> tuple[Proposal, float]:
        """With the rate at which windows are followed through their year; and the years followed for each sample."""
        followed = _FOLLOWED_COST * self._cost_of_a_window * self._windows_a_year(proposal) / self._cost_of_a_year
        pilot = self._pilots[-1]
        if not pilot.lost_load:
            return proposal._replace(whole_year_rate=_EVERY_LOSS), followed
        likely_years = self._options.stopping.samples or pilot.relative_variance() / self._options.stopping.cov**2
        followed = max(followed, _FEWEST_FOLLOWED / max(likely_years, _FEWEST_FOLLOWED))
        return proposal._replace(whole_year_rate=followed * pilot.years / pilot.weighted_hours.sum()), followed

    def train(self, why_whole_years: str, widened: Callable[[Aim], Aim] | None) -> tuple[Proposal, float, float]:
        """The proposal, and the windows and the whole years that a sample then takes on average.

        A `why_whole_years` that is not empty rules out single days. `widened` adds the ways to fail of a network that
        the pilots do not simulate, so that they cannot refit the proposal.
        """
        aim = self._first_aim()
        self._cost_of_a_window = self._cost_of_a_year
        why = why_whole_years or self._why_whole_years(aim)
        if why:
            self._cost_of_a_window = self._cost_of_a_year
        pilot = self._pilot(self._proposal(aim, bool(why)))
        if pilot and pilot.lost_load:
            leads = self.search.leads(pilot.event_row, pilot.event_short, pilot.square[pilot.event_window])
            self.search.explore(leads, self._probes)
            aim = aim_of(self.search, self._fleet)
        proposal = self._proposal(widened(aim), bool(why)) if widened else self._refitted(aim, bool(why))
        proposal = proposal._replace(training_windows=sum(len(one.span) for one in self._pilots))
        if why:
            description = f"whole years, with outages tilted towards a day on which the stores can run out; {why}"
            return proposal._replace(description=description), 0.0, 1.0
        proposal, followed = self._with_followed_years(proposal)
        windows = self._windows_a_year(proposal)
        description = (
            f"about {windows:.0f} days of each year, chosen by their risk, with tilted outages and each from a time "
            "when every store was surely full; some are followed through their whole year"
        )
        return proposal._replace(description=description), windows, followed

    def cost(self, windows: float, whole_years: float) -> float:
        """As `CpuTables.cost`, by the last pilot."""
        return windows * self._cost_of_a_window + whole_years * self._cost_of_a_year
