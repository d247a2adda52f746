"""The loss of load in some sampled histories, as the chronological methods hand it to the accumulator."""

from typing import Any, NamedTuple

import numpy as np

from gpurel.case.case import TOLERANCE_MW


class YearTotals(NamedTuple):
    """The weighted whole years that lose load."""

    sample: np.ndarray
    weight: np.ndarray
    totals: list[np.ndarray]  # each one's hours of loss, MWh, events and, where there are consumers, cost


class Losses(NamedTuple):
    """The segments that lose load in some whole samples, in order, and among them any that no solver settled."""

    sample: np.ndarray
    row: np.ndarray
    hours: np.ndarray
    shed: np.ndarray  # [n, areas] in MW
    short: np.ndarray  # bool[n, areas]: behind the limiting cuts
    items: Any  # as in `Judged`
    starts: np.ndarray  # bool: the first of an event
    weight: np.ndarray
    entry_weight: np.ndarray  # of the change into the segment
    # Where a sample is windows of a year, what the windows alone do not show.
    counts_day: np.ndarray | None = None  # bool: true for just one loss of each day
    years: YearTotals | None = None

    def certain(self) -> "Losses":
        """Without the unsettled segments that are not known to lose load."""
        if self.items is None or (lost := self.shed.sum(1) > TOLERANCE_MW).all():
            return self
        by_segment = ("sample", "row", "hours", "shed", "short", "items", "starts", "weight", "entry_weight")
        return self._replace(**{name: getattr(self, name)[np.flatnonzero(lost)] for name in by_segment})
