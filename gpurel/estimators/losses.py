"""The loss of load in some sampled histories, as the chronological methods hand it to the accumulator.

A segment is a span of a history in which nothing changes, so it lies within one step. An event is an unbroken run
of segments that lose load.
"""

from typing import Any, NamedTuple

import numpy as np

from gpurel.case.case import TOLERANCE_MW


class YearTotals(NamedTuple):
    """The whole years that lose load, with their weights."""

    sample: np.ndarray  # int[years]: counted from the start of the block
    weight: np.ndarray  # [years]
    totals: list[np.ndarray]  # each [years]: hours of loss, MWh, events and, where there are consumers, cost


class Losses(NamedTuple):
    """The n segments that lose load in some whole samples, in order, and among them any that no solver settled."""

    sample: np.ndarray  # int[n]: counted from the start of the block
    row: np.ndarray  # int[n]: of the case
    hours: np.ndarray  # [n]: the segment's length
    shed: np.ndarray  # [n, areas]: MW
    short: np.ndarray  # bool[n, areas]: the areas behind the limiting cuts
    items: Any  # a sparse array [n, items] or None, as `Evaluation.items`
    starts: np.ndarray  # bool[n]: the segment is the first of an event
    weight: np.ndarray  # [n]: of the time spent in the segment
    entry_weight: np.ndarray  # [n]: of the transition into the segment
    # Where a sample is some windows of a year, these hold what the windows alone do not show.
    counts_day: np.ndarray | None = None  # bool[n]: true for just one loss of each day
    years: YearTotals | None = None

    def certain(self) -> "Losses":
        """Return these losses without the segments that no solver settled and that are not known to lose load."""
        if self.items is None:  # only a network with items has a solver that can fail
            return self
        loses_load = self.shed.sum(1) > TOLERANCE_MW
        if loses_load.all():
            return self
        kept = np.flatnonzero(loses_load)
        return self._replace(
            sample=self.sample[kept],
            row=self.row[kept],
            hours=self.hours[kept],
            shed=self.shed[kept],
            short=self.short[kept],
            items=self.items[kept],
            starts=self.starts[kept],
            weight=self.weight[kept],
            entry_weight=self.entry_weight[kept],
        )
