"""The distribution that a year's windows are drawn from."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from gpurel.case.case import Case
from gpurel.execution.checkpoints import Arrays
from gpurel.methods.chronology.timeline import ranges
from gpurel.methods.chronology.windows.directions import Directions, Fleet, directions_of_sets, load_errors
from gpurel.system.outage_tables import log_sum_exp
from gpurel_kernels.cpu import chains
from gpurel_kernels.cpu.windows import WINDOW


class Spans(NamedTuple):
    """Ranges of steps that cover each weather year once, in order: its days, or all of it."""

    weather_year: np.ndarray
    first: np.ndarray
    end: np.ndarray


class Tilts(NamedTuple):
    """In order of span and step. Under one, the state at `step` is drawn in proportion to exp(theta x MW lost)."""

    span: np.ndarray
    step: np.ndarray
    direction: np.ndarray
    theta: np.ndarray  # per MW
    share: np.ndarray  # of its span's windows; the rest are drawn with no tilt


class Proposal(NamedTuple):
    """Any proposal gives unbiased estimates, on any case with the same steps and areas."""

    spans: Spans
    rate: np.ndarray  # [spans]: the mean number of windows over it, in a sample of its weather year
    tilts: Tilts
    directions: Directions
    run_in: np.ndarray  # [spans]: how many steps before it a window is drawn from, at first
    whole_year_rate: float  # a window is followed through its year with this probability for each weighted hour lost
    block_size: int
    training_windows: int
    description: str
    reason: str = ""  # for which it was chosen
    cut_short: bool = False  # its training, by a time limit or an interrupt

    @property
    def whole_years(self) -> bool:
        return not self.spans.first.any()

    @property
    def untilted_rate(self) -> np.ndarray:
        """[spans]"""
        return np.asarray(self.rate * (1 - np.bincount(self.tilts.span, self.tilts.share, len(self.rate))))

    def saved(self) -> Arrays:
        arrays: Arrays = {}
        for name, value in self._asdict().items():
            if name in _TABLES:
                arrays |= {f"{name}.{column}": values for column, values in value._asdict().items()}
            else:
                arrays[name] = np.asarray(value)
        return arrays

    def restore(self, saved: Arrays) -> None:
        """A resumed run has taken its proposal from the checkpoint already."""


_TABLES = {"spans": Spans, "tilts": Tilts, "directions": Directions}


def proposal_from(saved: Mapping[str, np.ndarray]) -> Proposal:
    """The inverse of `Proposal.saved`."""
    fields = {}
    for name in Proposal._fields:
        if table := _TABLES.get(name):
            fields[name] = table(*(saved[f"{name}.{column}"] for column in table._fields))  # type: ignore[attr-defined]
        else:
            fields[name] = saved[name] if saved[name].ndim else saved[name].item()
    return Proposal(**fields)


def years_of(case: Case) -> Spans:
    weather_year = np.arange(len(case.load_mw) // case.steps)
    return Spans(weather_year, np.zeros_like(weather_year), np.full_like(weather_year, case.steps))


def days_of(case: Case, margin: np.ndarray) -> Spans:
    """Days that begin at the time of day from which `margin[rows]` usually falls, so that few events straddle two."""
    day_steps = max(round(24 / case.step_hours), 1)
    time_of_day = np.arange(case.steps) % day_steps
    usual = np.bincount(time_of_day, margin.reshape(-1, case.steps).sum(0)) / np.bincount(time_of_day)
    # Stores are fullest when the surplus that has built up through the day is greatest; start a little sooner.
    built_up = np.cumsum(usual - usual.mean())
    start = (built_up.argmax() - day_steps // 12) % day_steps
    first = np.unique(np.append(0, np.arange(start, case.steps, day_steps)))
    years = len(case.load_mw) // case.steps
    end = np.append(first[1:], case.steps)
    return Spans(np.repeat(np.arange(years), len(first)), np.tile(first, years), np.tile(end, years))


def crude_years(case: Case, nodes: int) -> Proposal:
    spans = years_of(case)
    no_numbers = np.empty(0, int)
    return Proposal(
        spans=spans,
        rate=np.ones(len(spans.first)),
        tilts=Tilts(no_numbers, no_numbers, no_numbers, np.empty(0), np.empty(0)),
        directions=directions_of_sets(np.empty((0, nodes)), np.empty(0), np.empty(0)),
        run_in=np.ones(len(spans.first), int),
        whole_year_rate=0.0,
        block_size=1,
        training_windows=0,
        description="years drawn from their true distribution",
    )


class Drawn(NamedTuple):
    """The windows of some samples, in order."""

    windows: np.ndarray  # WINDOW
    sample: np.ndarray
    span: np.ndarray
    lot: np.ndarray  # a uniform number, which decides whether the window is followed through its year


class WindowSampler:
    """A proposal, with the tables for one case's components."""

    def __init__(self, proposal: Proposal, fleet: Fleet) -> None:
        self.proposal, self._forecast = proposal, fleet.forecast
        self.chains = fleet.chains(proposal.directions)
        tilts, spans = proposal.tilts, len(proposal.rate)
        psi = np.empty(len(tilts.span))
        for direction in np.unique(tilts.direction):
            own = tilts.direction == direction
            theta, which = np.unique(tilts.theta[own], return_inverse=True)
            load_mw = proposal.directions.load_mw[direction]
            psi[own] = fleet.log_normalisers(self.chains, direction, load_mw, theta)[which]
        self.tilts = np.zeros(len(psi), chains.TILT)
        self.tilts["theta"] = tilts.theta
        self.tilts["log_rate"] = np.log(proposal.rate[tilts.span] * tilts.share) - psi
        self.tilts["load_mw"] = proposal.directions.load_mw[tilts.direction]
        self.tilts["step"] = tilts.step
        self.tilts["direction"] = tilts.direction
        self._first_tilt = np.searchsorted(tilts.span, np.arange(spans + 1))
        self.most_tilts = int(np.diff(self._first_tilt).max())
        self._share_before = np.append(0, np.cumsum(tilts.share))
        self._rate_before = np.append(0, np.cumsum(proposal.rate))
        self._first_span = np.append(np.flatnonzero(proposal.spans.first == 0), spans)
        self._untilted_rate = proposal.untilted_rate

    def _spans(self, weather_year: np.ndarray, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """Each window's sample and span, by systematic sampling: a year's windows lie 1 apart in cumulative rate."""
        if self.proposal.whole_years:
            return np.arange(len(weather_year)), weather_year
        first, end = self._first_span[weather_year], self._first_span[weather_year + 1]
        start = self._rate_before[first] + rng.random(len(weather_year))
        count = np.ceil(self._rate_before[end] - start).astype(int)
        sample = np.repeat(np.arange(len(count)), count)
        span = np.searchsorted(self._rate_before, start[sample] + ranges(0 * count, count), "right") - 1
        return sample, np.minimum(span, end[sample] - 1)

    def draw(self, weather_year: np.ndarray, rng: np.random.Generator) -> Drawn:
        """The windows of one sample for each of `weather_year`."""
        proposal, forecast = self.proposal, self._forecast
        sample, span = self._spans(weather_year, rng)
        windows = np.zeros(len(span), WINDOW)
        windows["key"] = rng.integers(1 << 64, size=len(span), dtype=np.uint64)
        for name, values in proposal.spans._asdict().items():
            windows[name] = values[span]
        windows["run_in"] = proposal.run_in[span]
        windows["first_tilt"] = self._first_tilt[span]
        windows["end_tilt"] = self._first_tilt[span + 1]
        windows["untilted_rate"] = self._untilted_rate[span]

        choice, load_choice, lot = rng.random((3, len(span)))
        tilt = np.searchsorted(self._share_before, self._share_before[windows["first_tilt"]] + choice, "right") - 1
        tilted = tilt < windows["end_tilt"]
        own = self.tilts[tilt[tilted]]
        windows["anchor"] = windows["first"]
        windows["direction"] = chains.UNTILTED
        for name, values in (("anchor", own["step"]), ("direction", own["direction"]), ("theta", own["theta"])):
            windows[name][tilted] = values

        logs = np.tile(np.log(forecast.probability), (len(span), 1))
        logs[tilted] += np.outer(own["theta"] * own["load_mw"], load_errors(forecast))
        below = np.cumsum(np.exp(logs - log_sum_exp(logs)[:, None]), axis=1)[:, :-1]
        cell = (below <= load_choice[:, None]).sum(1)
        windows["load_error"] = load_errors(forecast)[cell]
        windows["load_factor"] = forecast.draw(cell, rng)
        return Drawn(windows, sample, span, lot)
