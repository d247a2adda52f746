"""Sampled years as the accumulator takes them: each one's windows, weighted, and a few whole years through them."""

from collections.abc import Iterator

import numpy as np

from gpurel.case.case import Case
from gpurel.estimators.losses import Losses, YearTotals
from gpurel.estimators.rotation import Rotation
from gpurel.estimators.sequential import Source, year_totals
from gpurel.execution.streams import WINDOW_STAGE, host_draws
from gpurel.methods.chronology.windows.proposal import Drawn, WindowSampler
from gpurel.methods.chronology.windows.simulators import Simulator


def _whole_years(
    case: Case, sampler: WindowSampler, simulator: Simulator, drawn: Drawn, weight: np.ndarray, lost_hours: np.ndarray
) -> YearTotals:
    """Follows some of the windows that lose load through their whole years, for the distributions over years.

    A year that loses load could have been reached through any of its losses, so each window takes the share of it
    that its own hours of loss are (Karp and Luby's argument). `weight` and `lost_hours` are by window.
    """
    chance = np.minimum(sampler.proposal.whole_year_rate * weight * lost_hours, 1)
    chosen = np.flatnonzero(drawn.lot < chance)
    years = drawn.windows[chosen]
    years["first"] = years["start"] = years["end_tilt"] = years["first_tilt"] = 0
    years["end"] = case.steps
    losses = simulator(sampler, years, by_area=False).losses
    if not len(losses):
        return YearTotals(chosen[:0], weight[:0], [])
    hours = np.full(len(losses), case.step_hours)
    totals = year_totals(case, losses["window"], losses["starts_event"], hours, losses["shed_mw"])
    chosen = chosen[np.unique(losses["window"])]
    return YearTotals(drawn.sample[chosen], weight[chosen] / chance[chosen] * lost_hours[chosen] / totals[0], totals)


def window_source(case: Case, sampler: WindowSampler, simulator: Simulator, rotation: Rotation, seed: int) -> Source:
    """A sample is the next weather year in turn, seen through the windows that the sampler draws in it."""
    proposal = sampler.proposal

    def draw(block: int, count: int) -> Iterator[Losses]:
        """All the work is done before this returns, so a block that is dropped has added nothing."""
        weather_year, year_weight = rotation.years(block * proposal.block_size + np.arange(count))
        drawn = sampler.draw(weather_year, host_draws(seed, WINDOW_STAGE, block))
        losses, shed, short, items = simulator(sampler, drawn.windows, by_area=True)
        if not len(losses):
            return iter(())
        window = losses["window"]
        weight = drawn.windows["weight"] * year_weight[drawn.sample]
        row = drawn.windows["weather_year"][window].astype(int) * case.steps + losses["step"]
        found = Losses(
            sample=drawn.sample[window],
            row=row,
            hours=np.full(len(row), case.step_hours),
            shed=shed,
            short=short,
            items=items,
            starts=losses["starts_event"],
            weight=weight[window],
            entry_weight=weight[window],
            counts_day=losses["ends_day"],
        )
        if not proposal.whole_years:
            lost_hours = np.bincount(window, found.hours, len(weight))
            found = found._replace(years=_whole_years(case, sampler, simulator, drawn, weight, lost_hours))
        return iter([found])

    # A step that loses load is seen at least as often as its span is drawn with no tilt.
    spans = proposal.spans
    max_weight = float(((spans.end - spans.first) / case.steps / proposal.untilted_rate).max() * rotation.weight.max())
    return Source(draw, proposal.block_size, max_weight, "years", rotation=rotation)
