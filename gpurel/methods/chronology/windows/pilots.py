"""Pilot runs of the `windows` sampler, and the refitting of a proposal to them."""

from typing import NamedTuple

import numpy as np

from gpurel.methods.chronology.cpu_tables import CpuTables
from gpurel.methods.chronology.windows.aiming import with_shares
from gpurel.methods.chronology.windows.budget import Budget
from gpurel.methods.chronology.windows.proposal import Proposal, Tilts, WindowSampler
from gpurel.methods.chronology.windows.simulators import CpuSimulator

_PRIOR_WINDOWS = 4.0  # the weight of the search's estimate of a day, beside the pilot's windows on it
_PRIOR_LOSSES = 2.0  # the same for a tilt, beside the windows that lost load


class Pilot(NamedTuple):
    """What a pilot run found."""

    years: int
    cost_of_a_window: float  # as `CpuTables.cost`
    span: np.ndarray  # [windows]
    run_in: np.ndarray  # [windows]: how far back each had to go
    weighted_hours: np.ndarray  # [windows]
    # Squares of weighted losses, in hours and in MWh, each over the square of its total and then added.
    square: np.ndarray  # [windows]
    square_by_tilt: np.ndarray  # [tilts]: each window's, shared among its tilts by their densities
    # Where each event starts.
    event_window: np.ndarray
    event_row: np.ndarray
    event_short: np.ndarray  # bool[events, areas]

    @property
    def lost_load(self) -> bool:
        return bool(self.weighted_hours.any())

    def relative_variance(self) -> float:
        """Of a sampled year, within spans: what varies between them is stratified away."""
        count = np.bincount(self.span)
        mean_square = np.bincount(self.span, np.sqrt(self.square)) ** 2 / np.maximum(count, 1)
        return float(self.years * (self.square.sum() - mean_square[count > 1].sum()) / 2)


def run_pilot(
    sampler: WindowSampler,
    tables: CpuTables,
    weather_year: np.ndarray,
    rng: np.random.Generator,
    budget: Budget,
    cost_of_a_window: float,
    past_the_deadline: bool = False,
) -> Pilot | None:
    """One sample of each of `weather_year`. None if there was no time for it."""
    drawn, simulator = sampler.draw(weather_year, rng), CpuSimulator(tables)
    windows = drawn.windows

    def run(some: slice) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        squares = np.zeros((len(sampler.tilts), 2))
        found = simulator(sampler, windows[some], True, squares)
        found.losses["window"] += some.start
        return found.losses, found.short, squares

    chunks = budget.chunks(len(windows), cost_of_a_window)
    parts = budget.map(run, chunks, at_least=len(chunks) * past_the_deadline)
    if not parts or len(parts) < len(chunks):
        return None
    by_chunk = list(zip(*parts))
    losses, short, squares = np.concatenate(by_chunk[0]), np.concatenate(by_chunk[1]), np.sum(by_chunk[2], axis=0)
    window, starts = losses["window"], losses["starts_event"]
    hours_and_mwh = np.array([np.bincount(window, size, len(windows)) for size in (None, losses["shed_mw"])])
    weighted = hours_and_mwh * windows["weight"] * tables.system.step_hours
    scale = 1 / np.maximum(weighted.sum(1), 1e-150) ** 2
    return Pilot(
        years=len(weather_year),
        cost_of_a_window=tables.cost(windows["steps_taken"].mean(), windows["steps_drawn"].mean(), 1),
        span=drawn.span,
        run_in=windows["run_in"],
        weighted_hours=weighted[0],
        square=scale @ weighted**2,
        square_by_tilt=squares @ scale,
        event_window=window[starts],
        event_row=(windows["weather_year"][window] * tables.system.steps + losses["step"])[starts],
        event_short=short[starts],
    )


def refitted_run_in(run_in: np.ndarray, pilot: Pilot) -> np.ndarray:
    """A try that falls short is wasted, so each day's first goes as far back as the median of its windows did."""
    order = np.lexsort((pilot.run_in, pilot.span))
    days, first, count = np.unique(pilot.span[order], return_index=True, return_counts=True)
    run_in = run_in.copy()
    run_in[days] = pilot.run_in[order][first + (count - 1) // 2]
    return run_in


def refitted_tilts(proposal: Proposal, pilot: Pilot) -> Tilts:
    """A mixture has the least variance where each tilt's part of the squares is in proportion to its share.

    Each share moves by the root of that ratio, with its last value as a prior.
    """
    spans, tilts = len(proposal.rate), proposal.tilts
    losses = np.bincount(pilot.span, pilot.weighted_hours > 0, spans)[tilts.span]
    part_of_squares = (
        pilot.square_by_tilt / np.maximum(np.bincount(pilot.span, pilot.square, spans), 1e-300)[tilts.span]
    )
    ratio = (losses * part_of_squares + _PRIOR_LOSSES) / (losses * tilts.share + _PRIOR_LOSSES)
    return with_shares(tilts._replace(share=tilts.share * np.sqrt(ratio)), 1.0)


def refitted_risk(risk: np.ndarray, proposal: Proposal, pilot: Pilot) -> np.ndarray:
    """[days]: the root mean square of a window's loss, from the pilot's windows and with `risk` as a prior."""
    count = np.bincount(pilot.span, minlength=len(risk))
    squares = np.bincount(pilot.span, pilot.square, len(risk))
    expected = (risk / risk.max(initial=1e-300) / proposal.rate) ** 2
    expected *= squares.sum() / max(expected @ count, 1e-300)
    return np.asarray(proposal.rate * np.sqrt((squares + _PRIOR_WINDOWS * expected) / (count + _PRIOR_WINDOWS)))
