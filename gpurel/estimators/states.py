"""The estimators over independent states, which serve non-sequential sampling and enumeration.

LOLP, EPNS and the frequency are each the mean of a term x, such as weight times MW shed, over all n states drawn:

    mean = sum(x) / n        standard error = sqrt((sum(x^2) / n - mean^2) / (n - 1)).

A state that is served has x = 0, so only the failing states are summed; see `moments.py`. The sums are in float64 and
are added in a fixed order, so that a seed gives the same digits wherever the states were drawn. In an enumeration
the weights are probabilities, and the sums are the indices themselves.
"""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from gpurel.case.case import TOLERANCE_MW
from gpurel.estimators.causes import distinct_sets
from gpurel.estimators.frequency import Events
from gpurel.estimators.moments import (
    ALL_MOMENTS,
    LOSS,
    MOMENTS_OF_MEANS,
    MOMENTS_WITHOUT_EVENTS,
    SHED,
    Moments,
    moments_of,
)
from gpurel.estimators.size_bins import bin_of
from gpurel.estimators.tail_risk import Tail, shortfall_distribution
from gpurel.estimators.zero_failure import ZeroFailureBound
from gpurel.execution.checkpoints import Arrays, restored_by_key, saved_by_key
from gpurel.networks.protocol import Evaluation
from gpurel.results.estimates import Estimate, Indices
from gpurel.results.run import Shortfall

if TYPE_CHECKING:  # it is slow to import, and areas have no items
    from scipy import sparse

_LAST_SIZE_BIN = 9000  # the bin of `size_bins.py` that ends at 1e7 MW; larger shortfalls go there too
_SIZE_BINS = _LAST_SIZE_BIN + 1


class StateAccumulator:
    """The moments of the failing states: for the system, and by area, row, size of shortfall, item and cause."""

    def __init__(self, areas: int, rows: int) -> None:
        self.failures = 0  # the number of failing states, whatever their weights
        self.largest_mw = 0.0  # the largest shortfall among them
        self.system = np.zeros(ALL_MOMENTS)
        self.by_area = np.zeros((ALL_MOMENTS, areas))
        self.by_row = np.zeros((ALL_MOMENTS, rows))
        self.by_size = np.zeros((MOMENTS_WITHOUT_EVENTS, _SIZE_BINS))
        self.by_item = np.zeros((MOMENTS_OF_MEANS, 0))  # [moments, items], once an evaluation has had items
        self.by_cause: dict[bytes, np.ndarray] = {}  # [MOMENTS_WITHOUT_EVENTS] for each key of `distinct_sets`

    @property
    def effective_failures(self) -> float:
        """The effective sample size of the failing states, (sum of weights)^2 / (sum of squared weights)."""
        moments = Moments(*self.system)
        return float(moments.loss**2 / moments.loss_squared) if moments.loss_squared else 0.0

    def saved(self) -> Arrays:
        return {
            "failures": np.asarray(self.failures),
            "largest_mw": np.asarray(self.largest_mw),
            "system": self.system,
            "by_area": self.by_area,
            "by_row": self.by_row,
            "by_size": self.by_size,
            "by_item": self.by_item,
            **saved_by_key(self.by_cause),
        }

    def restore(self, saved: Arrays) -> None:
        self.failures = int(saved["failures"])
        self.largest_mw = float(saved["largest_mw"])
        self.by_item = saved["by_item"]
        self.by_cause = restored_by_key(saved)
        # These are filled in place, so that arrays of another case's shapes are refused.
        self.system[...] = saved["system"]
        self.by_area[...] = saved["by_area"]
        self.by_row[...] = saved["by_row"]
        self.by_size[...] = saved["by_size"]

    def item(self, index: int) -> np.ndarray:
        """Return the moments of one column of `Evaluation.items`, padded with zeros to [ALL_MOMENTS]."""
        if not self.by_item.size:
            return np.zeros(ALL_MOMENTS)
        return np.pad(self.by_item[:, index], (0, ALL_MOMENTS - MOMENTS_OF_MEANS))

    def add(self, weight: np.ndarray, evaluation: Evaluation, events: Events | None = None) -> None:
        """Add the first `len(weight)` states of `evaluation`. Any others are padding."""
        states = len(weight)
        if evaluation.items is not None:
            self._add_items(weight, evaluation.items[:states])
        shed_mw = evaluation.shed[:states].sum(1)
        failing = np.flatnonzero((shed_mw > TOLERANCE_MW) & (weight > 0))
        if not len(failing):
            return
        weight = weight[failing]
        shed_mw = shed_mw[failing]
        self.failures += len(failing)
        self.largest_mw = max(self.largest_mw, float(shed_mw.max()))

        moments = moments_of(weight, shed_mw, events.system[failing] if events else 0.0)
        self.system += moments.sum(1)
        for sums, moment in zip(self.by_row, moments):
            np.add.at(sums, evaluation.row[failing], moment)
        self._add_by_size(moments[:MOMENTS_WITHOUT_EVENTS], shed_mw)
        self._add_by_cause(moments[:MOMENTS_WITHOUT_EVENTS], evaluation.short[failing])

        area_mw = evaluation.shed[failing].T  # [areas, failing states]
        area_events = events.by_area[failing].T if events else 0.0
        self.by_area += moments_of(weight * (area_mw > TOLERANCE_MW), area_mw, area_events).sum(2)

    def _add_items(self, weight: np.ndarray, items: "sparse.csr_array") -> None:
        """Add `items`, of shape [n, items]. A negative entry counts as -1 towards its item's probability."""
        mw = items.T
        loss = mw.sign() @ weight
        shed = mw @ weight
        loss_squared = abs(mw.sign()) @ weight**2
        shed_squared = mw.power(2) @ weight**2
        earlier = self.by_item if self.by_item.size else 0
        self.by_item = np.array([loss, shed, loss_squared, shed_squared]) + earlier

    def _add_by_size(self, moments: np.ndarray, shed_mw: np.ndarray) -> None:
        size_bin = np.minimum(bin_of(shed_mw), _LAST_SIZE_BIN)
        self.by_size += [np.bincount(size_bin, moment, _SIZE_BINS) for moment in moments]

    def _add_by_cause(self, moments: np.ndarray, short: np.ndarray) -> None:
        causes, cause_of_state = distinct_sets(short)
        by_cause = np.array([np.bincount(cause_of_state, moment) for moment in moments])
        for cause, sums in zip(causes, by_cause.T):
            self.by_cause[cause] = self.by_cause.get(cause, 0) + sums


@dataclass(frozen=True)
class Averager:
    """Turns moments into estimates. Each `sums` below is a one-dimensional array of moments."""

    samples: int | None  # the states drawn; None if the weights are exact probabilities, which leave no error
    bound: ZeroFailureBound | None = None  # if given, the error of LOLD allows for brief events that were missed

    def mean(self, total: float, squares: float) -> Estimate:
        """Return the mean of a term and its standard error, from the sum of the term and that of its square."""
        if self.samples is None:
            return Estimate(float(total), 0.0)
        mean = float(total) / self.samples
        variance = max(squares / self.samples - mean**2, 0)
        return Estimate(mean, float(np.sqrt(variance / (self.samples - 1))))

    def _residual_error(self, squares: float) -> float:
        """Return the standard error of the mean of a term that sums to 0, as the residual of a ratio does."""
        return self.mean(0, squares).std_error

    def lolp_and_epns(self, sums: np.ndarray) -> tuple[Estimate, Estimate]:
        """Return LOLP, which is the mean of the loss term, and EPNS in MW, which is the mean of the shed term."""
        moments = Moments(*sums)
        return self.mean(moments.loss, moments.loss_squared), self.mean(moments.shed, moments.shed_squared)

    def events(self, sums: np.ndarray) -> Estimate:
        """Return the mean number of events an hour. A state's count can be negative, but the true mean cannot."""
        moments = Moments(*sums)
        frequency = self.mean(moments.events, moments.events_squared)
        return Estimate(max(frequency.value, 0.0), frequency.std_error)

    def duration(self, sums: np.ndarray) -> Indices:
        """Return LOLD = LOLP / frequency, in hours, or no index if there are no events.

        The error is by the delta method: that of the mean of (loss - LOLD x events), over the frequency.
        """
        moments = Moments(*sums)
        if moments.events <= 0:
            return {}
        hours = float(moments.loss / moments.events)
        residual_squares = moments.loss_squared - 2 * hours * moments.loss_events + hours**2 * moments.events_squared
        lold = Estimate(hours, self._residual_error(residual_squares) / self.events(sums).value)
        return {"lold_h": self.bound.duration(lold) if self.bound else lold}

    def shortfall(self, accumulator: StateAccumulator, level: float) -> Shortfall | None:
        """Return the distribution of the system's shortfall, with VaR and CVaR at `level`; see `tail_risk.py`.

        Each shortfall is taken at the mean of its size bin. It is None if no load was lost.
        """
        bins = accumulator.by_size[:, accumulator.by_size[LOSS] > 0]
        bin_mean_mw = bins[SHED] / bins[LOSS]
        system = Moments(*accumulator.system)

        def moments_above(threshold_mw: float) -> Moments:
            return Moments(*bins[:, bin_mean_mw > threshold_mw + TOLERANCE_MW].sum(1))

        def tail(threshold_mw: float) -> Tail:
            above = moments_above(threshold_mw)
            return Tail(
                probability=self.mean(above.loss, above.loss_squared),
                excess_mw=self.mean(above.shed - threshold_mw * above.loss, 0).value,
            )

        def excess_error(var_mw: float, ratio: float) -> float:
            # The residual is excess - ratio x loss, where excess is shed - VaR x loss above VaR, and 0 below it.
            above = moments_above(var_mw)
            excess_squared = above.shed_squared - 2 * var_mw * above.loss_shed + var_mw**2 * above.loss_squared
            excess_loss = above.loss_shed - var_mw * above.loss_squared
            return self._residual_error(excess_squared - 2 * ratio * excess_loss + ratio**2 * system.loss_squared)

        return shortfall_distribution(tail, accumulator.largest_mw, level, excess_error)
