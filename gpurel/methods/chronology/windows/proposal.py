"""The distribution from which a year's windows are drawn, and its form in a checkpoint.

Each weather year is cut into *spans*: its days, or the whole year as one. A proposal says how often a window is drawn
over each span, and under which tilts.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from gpurel.case.case import Case
from gpurel.execution.checkpoints import Arrays
from gpurel.methods.chronology.windows.directions import Directions, directions_of_sets

_HOURS_A_DAY = 24
_EARLY_START_PARTS = 12  # a day starts one such part of a day, or two hours, before the stores are usually fullest


class Spans(NamedTuple):
    """Ranges of steps that cover each weather year once, in order. Every field has the shape [spans]."""

    weather_year: np.ndarray
    first: np.ndarray  # the first step, counted from the start of its weather year
    end: np.ndarray  # one past the last step

    @property
    def longest(self) -> int:
        """The number of steps in the longest span."""
        return int((self.end - self.first).max())

    def year_bounds(self) -> np.ndarray:
        """Returns the number of each weather year's first span, and then the count of all spans."""
        return np.append(np.flatnonzero(self.first == 0), len(self.first))


class Tilts(NamedTuple):
    """A table of tilts. Every field has the shape [tilts], and in a proposal they are in order of span and step.

    Under a tilt, the probability of each state at `step` is multiplied by exp(theta x MW lost - psi), where psi makes
    the total 1.
    """

    span: np.ndarray  # its index in `Spans`
    step: np.ndarray  # counted from the start of the weather year; it may lie in the run-in before the span
    direction: np.ndarray  # the index in `Directions` of the one that gives the MW lost
    theta: np.ndarray  # per MW
    share: np.ndarray  # of its span's windows; those that no tilt takes are drawn from the true distribution

    def where(self, kept: np.ndarray) -> "Tilts":
        """Returns the tilts that a mask or an array of indices picks."""
        return Tilts._make(column[kept] for column in self)

    def normalised(self, total: float = 1.0) -> "Tilts":
        """Returns the tilts in order of span and step, with shares that add up to `total` in each span."""
        share = total * self.share / np.bincount(self.span, self.share)[self.span]
        return self._replace(share=share).where(np.lexsort((self.step, self.span)))


def concatenate_tilts(parts: Sequence[Tilts]) -> Tilts:
    return Tilts._make(np.concatenate(columns) for columns in zip(*parts))


class Proposal(NamedTuple):
    """How windows are drawn.

    It gives unbiased estimates on any case with the same steps, weather years and nodes, as long as every `rate` is
    above 0. Where the spans are whole years, every `rate` must be 1.
    """

    spans: Spans
    rate: np.ndarray  # [spans]: the mean number of windows over each, in a sample of its weather year
    tilts: Tilts
    directions: Directions
    run_in: np.ndarray  # [spans]: how many steps a window first goes back, to find a time when the charge is known
    whole_year_rate: float  # a window is followed through its year with this probability for each weighted hour lost
    block_size: int  # samples
    training_windows: int  # that the pilot runs simulated
    description: str  # for the result's `choices`
    reason: str = ""  # why this sampler was chosen
    cut_short: bool = False  # whether a time limit or an interrupt ended the training

    @property
    def whole_years(self) -> bool:
        """Whether each span is a whole weather year, and not a day."""
        return not self.spans.first.any()

    @property
    def untilted_rate(self) -> np.ndarray:
        """The part [spans] of `rate` that is drawn with no tilt."""
        tilted_share = np.bincount(self.tilts.span, self.tilts.share, len(self.rate))
        return np.asarray(self.rate * (1 - tilted_share))

    def saved(self) -> Arrays:
        """Returns the arrays that a checkpoint holds. The keys belong to its format, and do not follow the fields."""
        return {
            "spans.weather_year": self.spans.weather_year,
            "spans.first": self.spans.first,
            "spans.end": self.spans.end,
            "rate": self.rate,
            "tilts.span": self.tilts.span,
            "tilts.step": self.tilts.step,
            "tilts.direction": self.tilts.direction,
            "tilts.theta": self.tilts.theta,
            "tilts.share": self.tilts.share,
            "directions.members": self.directions.members,
            "directions.largest_mw": self.directions.max_outage_mw,
            "directions.load_mw": self.directions.load_mw,
            "directions.counts_ties": self.directions.counts_ties,
            "directions.circuits_out": self.directions.circuits_out,
            "run_in": self.run_in,
            "whole_year_rate": np.asarray(self.whole_year_rate),
            "block_size": np.asarray(self.block_size),
            "training_windows": np.asarray(self.training_windows),
            "description": np.asarray(self.description),
            "reason": np.asarray(self.reason),
            "cut_short": np.asarray(self.cut_short),
        }

    def restore(self, saved: Arrays) -> None:
        """Does nothing: a resumed run has already read its proposal with `proposal_from`, while it was set up."""


def proposal_from(saved: Mapping[str, np.ndarray]) -> Proposal:
    """Rebuilds a proposal from the arrays of `Proposal.saved`."""
    return Proposal(
        spans=Spans(weather_year=saved["spans.weather_year"], first=saved["spans.first"], end=saved["spans.end"]),
        rate=saved["rate"],
        tilts=Tilts(
            span=saved["tilts.span"],
            step=saved["tilts.step"],
            direction=saved["tilts.direction"],
            theta=saved["tilts.theta"],
            share=saved["tilts.share"],
        ),
        directions=Directions(
            members=saved["directions.members"],
            max_outage_mw=saved["directions.largest_mw"],
            load_mw=saved["directions.load_mw"],
            counts_ties=saved["directions.counts_ties"],
            circuits_out=saved["directions.circuits_out"],
        ),
        run_in=saved["run_in"],
        whole_year_rate=saved["whole_year_rate"].item(),
        block_size=saved["block_size"].item(),
        training_windows=saved["training_windows"].item(),
        description=saved["description"].item(),
        reason=saved["reason"].item(),
        cut_short=saved["cut_short"].item(),
    )


def years_of(case: Case) -> Spans:
    """Returns one span for each weather year."""
    weather_year = np.arange(len(case.load_mw) // case.steps)
    return Spans(
        weather_year=weather_year, first=np.zeros_like(weather_year), end=np.full_like(weather_year, case.steps)
    )


def days_of(case: Case, margin: np.ndarray) -> Spans:
    """Cuts each weather year into days, given the system's capacity less its load, `margin[rows]` in MW.

    The days begin shortly before the time from which the margin is usually low, and not at midnight, so that few events
    straddle two of them. A year's first and last day may therefore have fewer steps.
    """
    day_steps = max(round(_HOURS_A_DAY / case.step_hours), 1)
    time_of_day = np.arange(case.steps) % day_steps
    usual_margin = np.bincount(time_of_day, margin.reshape(-1, case.steps).sum(0)) / np.bincount(time_of_day)
    # Stores are fullest when the surplus that has built up through the day is greatest.
    surplus_so_far = np.cumsum(usual_margin - usual_margin.mean())
    start = (surplus_so_far.argmax() - day_steps // _EARLY_START_PARTS) % day_steps

    first = np.unique(np.append(0, np.arange(start, case.steps, day_steps)))
    end = np.append(first[1:], case.steps)
    years = len(case.load_mw) // case.steps
    return Spans(
        weather_year=np.repeat(np.arange(years), len(first)), first=np.tile(first, years), end=np.tile(end, years)
    )


def crude_years(case: Case, nodes: int) -> Proposal:
    """Returns the proposal of crude sampling over that many nodes: each sample is one whole year, with no tilt."""
    spans = years_of(case)
    no_indices = np.empty(0, int)
    return Proposal(
        spans=spans,
        rate=np.ones(len(spans.first)),
        tilts=Tilts(span=no_indices, step=no_indices, direction=no_indices, theta=np.empty(0), share=np.empty(0)),
        directions=directions_of_sets(members=np.empty((0, nodes)), max_outage_mw=np.empty(0), load_mw=np.empty(0)),
        run_in=np.ones(len(spans.first), int),
        whole_year_rate=0.0,
        block_size=1,
        training_windows=0,
        description="years drawn from their true distribution",
    )
