"""Pilot runs of the `windows` sampler, and the refitting of a proposal to them.

A pilot run draws and simulates windows as the run itself will, always over the areas and on the CPU. It measures which
days and tilts the variance comes from, by each window's *square*: the square of its weighted hours of loss plus that of
its weighted MWh, each taken as a share of the pilot's total.
"""

from typing import NamedTuple

import numpy as np

from gpurel.methods.chronology.cpu_tables import CpuTables
from gpurel.methods.chronology.windows.budget import Budget, chunks_of
from gpurel.methods.chronology.windows.proposal import Proposal, Tilts
from gpurel.methods.chronology.windows.sampler import WindowSampler
from gpurel.methods.chronology.windows.simulators import CpuSimulator

_PRIOR_WINDOWS = 4.0  # the earlier estimate of a day's risk counts as so many of the pilot's windows on that day
_PRIOR_LOSSES = 2.0  # the earlier share of a tilt counts as so many windows that lost load
_MEASURES = 2  # of a loss: its hours, and then its MWh
_TINY = 1e-300  # divides in place of 0
_TINY_TOTAL = 1e-150  # likewise, where it is squared


class Pilot(NamedTuple):
    """What a pilot run measured."""

    years: int  # the number of its samples
    window_cost: float  # the mean, in the units of `CpuTables.cost`
    span: np.ndarray  # [windows]: the index of each one's day or year in `Proposal.spans`
    run_in: np.ndarray  # [windows]: the steps that each went back: its `Proposal.run_in`, doubled as often as needed
    weighted_hours: np.ndarray  # [windows]: of loss
    square: np.ndarray  # [windows]
    square_by_tilt: np.ndarray  # [tilts]: the windows' squares, each shared among its span's tilts by their densities
    # The first step of each event.
    event_window: np.ndarray  # [events]
    event_row: np.ndarray  # [events]
    event_short: np.ndarray  # bool[events, areas]

    @property
    def lost_load(self) -> bool:
        return bool(self.weighted_hours.any())

    def relative_variance(self) -> float:
        """Returns the variance of a sampled year's loss over its squared mean, averaged over hours and MWh.

        Only the variance within spans counts, as that between them is stratified away. A span with one window gives no
        estimate of its mean, so all of that window's square counts.
        """
        window_count = np.bincount(self.span)
        squares_of_means = np.bincount(self.span, np.sqrt(self.square)) ** 2 / np.maximum(window_count, 1)
        within_spans = self.square.sum() - squares_of_means[window_count > 1].sum()
        return float(self.years * within_spans / _MEASURES)


class _ChunkLosses(NamedTuple):
    """The losses in one chunk of a pilot's windows."""

    losses: np.ndarray  # LOSS, whose windows are numbered through the whole pilot
    short: np.ndarray  # bool[losses, areas]
    squares: np.ndarray  # [tilts, measures], as `LossBuffers.squares`


def run_pilot(
    sampler: WindowSampler,
    tables: CpuTables,
    weather_year: np.ndarray,
    rng: np.random.Generator,
    budget: Budget,
    window_cost: float,
    ignores_deadline: bool = False,
) -> Pilot | None:
    """Simulates one sample of each of `weather_year`. Returns None if there is no time for all of them.

    `window_cost` is the expected cost of a window, by which the work is cut into chunks. With `ignores_deadline` all
    are simulated whatever the time.
    """
    drawn = sampler.draw(weather_year, rng)
    windows = drawn.windows
    simulator = CpuSimulator(tables)

    def simulate(chunk: slice) -> _ChunkLosses:
        squares = np.zeros((len(sampler.tilts), _MEASURES))
        result = simulator(sampler, windows[chunk], by_area=True, squares=squares)
        result.losses["window"] += chunk.start
        return _ChunkLosses(losses=result.losses, short=result.short, squares=squares)

    chunks = chunks_of(len(windows), window_cost)
    parts = budget.map(simulate, chunks, at_least=len(chunks) if ignores_deadline else 0)
    if not parts or len(parts) < len(chunks):
        return None
    losses = np.concatenate([part.losses for part in parts])
    short = np.concatenate([part.short for part in parts])
    tilt_squares = np.sum([part.squares for part in parts], axis=0)

    window = losses["window"]
    lost_steps = np.bincount(window, minlength=len(windows))
    unserved = np.bincount(window, losses["shed_mw"], len(windows))
    weighted = np.array([lost_steps, unserved]) * windows["weight"] * tables.system.step_hours  # [measures, windows]
    weighted_hours, _ = weighted
    over_squared_total = 1 / np.maximum(weighted.sum(1), _TINY_TOTAL) ** 2

    row = windows["weather_year"][window] * tables.system.steps + losses["step"]
    starts_event = losses["starts_event"]
    return Pilot(
        years=len(weather_year),
        window_cost=tables.cost(windows["steps_taken"].mean(), windows["steps_drawn"].mean(), windows=1),
        span=drawn.span,
        run_in=windows["run_in"],
        weighted_hours=weighted_hours,
        square=over_squared_total @ weighted**2,
        square_by_tilt=tilt_squares @ over_squared_total,
        event_window=window[starts_event],
        event_row=row[starts_event],
        event_short=short[starts_event],
    )


def refitted_run_in(run_in: np.ndarray, pilot: Pilot) -> np.ndarray:
    """Returns a copy of `run_in`, in steps for each day, with the median of the pilot's windows on each that had any.

    A run-in that is too short is wasted, as the window must then be drawn again from further back.
    """
    order = np.lexsort((pilot.run_in, pilot.span))
    day, first_window, window_count = np.unique(pilot.span[order], return_index=True, return_counts=True)
    median_window = order[first_window + (window_count - 1) // 2]
    run_in = run_in.copy()
    run_in[day] = pilot.run_in[median_window]
    return run_in


def refitted_tilts(proposal: Proposal, pilot: Pilot) -> Tilts:
    """Returns the proposal's tilts with shares that suit the pilot, and that add up to 1 in each span.

    A mixture has the least variance where each tilt's part of the squares is in proportion to its share. Each share
    moves by the root of the ratio of the two, which a prior pulls towards 1 where few windows lost load.
    """
    span_count = len(proposal.rate)
    tilts = proposal.tilts
    loss_count = np.bincount(pilot.span, pilot.weighted_hours > 0, span_count)[tilts.span]
    span_square = np.bincount(pilot.span, pilot.square, span_count)[tilts.span]
    part_of_squares = pilot.square_by_tilt / np.maximum(span_square, _TINY)
    ratio = (loss_count * part_of_squares + _PRIOR_LOSSES) / (loss_count * tilts.share + _PRIOR_LOSSES)
    return tilts._replace(share=tilts.share * np.sqrt(ratio)).normalised()


def refitted_risk(risk: np.ndarray, proposal: Proposal, pilot: Pilot) -> np.ndarray:
    """Returns a new `Aim.risk` [days], from a pilot of single days and with the old `risk` as a prior."""
    window_count = np.bincount(pilot.span, minlength=len(risk))
    day_square = np.bincount(pilot.span, pilot.square, len(risk))
    # A window's weight holds 1 / rate. The prior is scaled so that it predicts the pilot's total of squares.
    prior_square = (risk / risk.max(initial=_TINY) / proposal.rate) ** 2
    prior_square *= day_square.sum() / max(prior_square @ window_count, _TINY)
    mean_square = (day_square + _PRIOR_WINDOWS * prior_square) / (window_count + _PRIOR_WINDOWS)
    return np.asarray(proposal.rate * np.sqrt(mean_square))
