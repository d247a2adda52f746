"""Sampled years as the accumulator takes them: each one's weighted windows, and a few whole years through them."""

from collections.abc import Iterator

import numpy as np

from gpurel.case.case import Case
from gpurel.estimators.losses import Losses, YearTotals
from gpurel.estimators.rotation import Rotation
from gpurel.estimators.sequential import HistorySource, year_totals
from gpurel.execution.streams import WINDOW_STAGE, host_draws
from gpurel.methods.chronology.windows.proposal import Proposal
from gpurel.methods.chronology.windows.sampler import DrawnWindows, WindowSampler
from gpurel.methods.chronology.windows.simulators import Simulator


def _follow_through_years(
    case: Case,
    sampler: WindowSampler,
    simulator: Simulator,
    drawn: DrawnWindows,
    weight: np.ndarray,
    lost_hours: np.ndarray,
) -> YearTotals:
    """Follows some of the windows that lose load through their whole years, for the distributions over years.

    A year that loses load could have been reached through any of its losses, so each window takes the share of it that
    its own hours of loss are (Karp and Luby's argument). `weight` and `lost_hours` have the shape [windows].
    """
    probability = np.minimum(sampler.proposal.whole_year_rate * weight * lost_hours, 1)
    followed = np.flatnonzero(drawn.whole_year_draw < probability)

    # Each keeps its key, its anchor and its tilt, and so its history. Its weight is known, so it needs no other tilts.
    years = drawn.windows[followed]
    years["first"] = 0
    years["start"] = 0
    years["end"] = case.steps
    years["first_tilt"] = 0
    years["end_tilt"] = 0
    losses = simulator(sampler, years, by_area=False).losses
    if not len(losses):
        return YearTotals(sample=followed[:0], weight=weight[:0], totals=[])

    hours = np.full(len(losses), case.step_hours)
    totals = year_totals(case, losses["window"], losses["starts_event"], hours, losses["shed_mw"])
    hours_in_year, *_ = totals
    followed = followed[np.unique(losses["window"])]  # `totals` has only the years that lose load
    year_weight = weight[followed] / probability[followed] * lost_hours[followed] / hours_in_year
    return YearTotals(sample=drawn.sample[followed], weight=year_weight, totals=totals)


def _max_weight(case: Case, proposal: Proposal, rotation: Rotation) -> float:
    """Returns the weight for the zero-failure bound.

    An event is seen at least as often as the span in which it starts is drawn with no tilt.
    """
    share_of_year = (proposal.spans.end - proposal.spans.first) / case.steps
    return float((share_of_year / proposal.untilted_rate).max() * rotation.weight.max())


def window_source(
    case: Case, sampler: WindowSampler, simulator: Simulator, rotation: Rotation, seed: int
) -> HistorySource:
    """Returns the source whose samples are the weather years in turn, each seen through the windows drawn in it."""
    proposal = sampler.proposal

    def draw(block: int, count: int) -> Iterator[Losses]:
        """Simulates a block's samples. It is no generator: all the work is done before it returns."""
        weather_year, sample_weight = rotation.years(block * proposal.block_size + np.arange(count))
        drawn = sampler.draw(weather_year, host_draws(seed, WINDOW_STAGE, block))
        result = simulator(sampler, drawn.windows, by_area=True)
        if not len(result.losses):
            return iter(())

        window = result.losses["window"]
        window_weight = drawn.windows["weight"] * sample_weight[drawn.sample]
        hours = np.full(len(window), case.step_hours)
        years = None
        if not proposal.whole_years:
            lost_hours = np.bincount(window, hours, len(window_weight))
            years = _follow_through_years(case, sampler, simulator, drawn, window_weight, lost_hours)
        losses = Losses(
            sample=drawn.sample[window],
            row=drawn.windows["weather_year"][window].astype(int) * case.steps + result.losses["step"],
            hours=hours,
            shed=result.shed,
            short=result.short,
            items=result.items,
            starts=result.losses["starts_event"],
            weight=window_weight[window],
            entry_weight=window_weight[window],
            counts_day=result.losses["ends_day"],
            years=years,
        )
        return iter([losses])

    return HistorySource(
        draw=draw,
        block_size=proposal.block_size,
        max_weight=_max_weight(case, proposal, rotation),
        weighs="years",
        rotation=rotation,
    )
