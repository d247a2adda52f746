"""The accumulator of a chronological run, which adds the losses of sampled histories to sums by batch.

A segment of h hours that sheds s MW, with weight w, adds w h to the hours of loss and w h s to the energy. If it starts
an event, it adds the weight of the transition into it to the events. The sums are in `sequential_sums.py`, and the
indices that they give are in `sequential_findings.py`.
"""

from collections.abc import Callable, Iterator
from typing import Literal, NamedTuple

import numpy as np

from gpurel.case.calendar import day_numbers
from gpurel.case.case import TOLERANCE_MW, Case
from gpurel.estimators.batch_means import BATCHES, Sums, batch_of
from gpurel.estimators.causes import distinct_sets
from gpurel.estimators.convergence import RunningMeans
from gpurel.estimators.costs import event_costs
from gpurel.estimators.losses import Losses, YearTotals
from gpurel.estimators.rotation import AT_RANDOM, Rotation
from gpurel.estimators.sequential_findings import LossLimits, SequentialEstimator, SequentialFindings
from gpurel.estimators.sequential_sums import (
    ANNUAL_HISTOGRAMS,
    COST,
    DAYS,
    ENERGY,
    EVENT_DURATION,
    EVENT_ENERGY,
    EVENT_PEAK,
    EVENTS,
    HOURS,
    LOSS_QUANTITIES,
    SHORTFALL,
    SequentialSums,
)
from gpurel.estimators.zero_failure import ZeroFailureBound
from gpurel.execution.checkpoints import Arrays
from gpurel.networks.protocol import NetworkOutline
from gpurel.results.estimates import Estimate


class HistorySource(NamedTuple):
    """A way of drawing histories, and what the estimators must know of its weights."""

    draw: Callable[[int, int], Iterator[Losses]]  # (a block's number, its samples) -> their losses, in pieces
    block_size: int  # the most samples in a block
    max_weight: float  # the largest weight that any sample can have
    # What one weight holds for: a single state, a whole event or a whole year. The distributions over events need at
    # least "events". Those over years, and the days of loss, need "years".
    weighs: Literal["states", "events", "years"]
    from_shortages: bool = False  # each history grows from a sampled shortage, so brief events can be missed
    rotation: Rotation = AT_RANDOM


class _Terms(NamedTuple):
    """What some segments or samples add to the sums, weights included, in the order of `INDEX_QUANTITIES`."""

    hours: np.ndarray
    energy: np.ndarray  # MWh
    events: np.ndarray


def _first_segments(sample: np.ndarray) -> np.ndarray:
    """Return the index of the first segment of each sample, from the segments' sample numbers in order."""
    return np.flatnonzero(np.diff(sample, prepend=-1))


def year_totals(
    case: Case, year: np.ndarray, starts_event: np.ndarray, hours: np.ndarray, mw: np.ndarray
) -> list[np.ndarray]:
    """Return `YearTotals.totals`. The arrays have an entry for each segment that loses load, in order."""
    by_segment = [hours, hours * mw, starts_event.astype(float)]
    if case.consumers:
        cost = np.zeros(len(mw))
        cost[starts_event] = event_costs(case.consumers, starts_event, hours, mw)
        by_segment.append(cost)
    first_segments = _first_segments(year)
    return [np.add.reduceat(values, first_segments) for values in by_segment]


class SequentialAccumulator:
    """Sums the losses that `source` draws, and gives the indices so far.

    In its private methods, `replicate[n]` is the number of each segment's independent replicate, which sets its batch,
    and `shed_mw[n]` is the system's shed.
    """

    def __init__(self, case: Case, network: NetworkOutline, source: HistorySource) -> None:
        self._case = case
        self._network = network
        self._source = source
        self._limits = LossLimits(case, network)
        self._sums = SequentialSums(case)
        self._day_of_row = day_numbers(case) if source.weighs == "years" else None
        self.running = RunningMeans()  # not in `saved`: a checkpoint holds it under a name of its own
        self.loss_is_possible = self._limits.possible

    @property
    def failures(self) -> int:
        """The number of samples that lose load."""
        return self._sums.failures

    @property
    def effective_failures(self) -> float:
        """The effective sample size of the samples that lose load."""
        return self._sums.effective_failures

    def saved(self) -> Arrays:
        return self._sums.saved()

    def restore(self, saved: Arrays) -> None:
        self._sums.restore(saved)

    def add(self, first_sample: int, losses: Losses) -> None:
        """Add the losses of some whole samples. `first_sample` counts the samples before their block."""
        if losses.items is not None and len(losses.row):
            self._add_items(first_sample, losses)  # unsettled segments have items too
        losses = losses.certain()
        if not len(losses.row):
            return
        sample = losses.sample + first_sample
        replicate = self._source.rotation.replicate(sample)
        first_segments = _first_segments(sample)
        shed_mw = losses.shed.sum(1)
        weighted_hours = losses.weight * losses.hours
        terms = _Terms(
            hours=weighted_hours, energy=weighted_hours * shed_mw, events=losses.entry_weight * losses.starts
        )

        by_sample = _Terms(*(np.add.reduceat(values, first_segments) for values in terms))
        self._add_samples(sample[first_segments], replicate[first_segments], by_sample)
        self._add_periods(replicate, losses, terms)
        self._add_areas(replicate, losses, weighted_hours)
        self._add_causes(replicate, losses, terms)
        self._sums.histograms[SHORTFALL].add(replicate, weighted_hours, shed_mw)
        if self._source.weighs != "states":
            self._add_events(replicate, losses, shed_mw)
        if self._source.weighs == "years":
            self._add_days(replicate, losses)
            years = losses.years
            if years is None:
                years = YearTotals(
                    sample=losses.sample[first_segments],
                    weight=losses.weight[first_segments],
                    totals=year_totals(self._case, sample, losses.starts, losses.hours, shed_mw),
                )
            self._add_years(first_sample, years)

    def _add_samples(self, sample: np.ndarray, replicate: np.ndarray, terms: _Terms) -> None:
        """Add to the system's sums. Here each array has an entry for each sample that loses load."""
        for quantity, values in enumerate(terms):
            self._sums.system.add(quantity, replicate, values)
        self._sums.failures += len(sample)
        self._sums.squared_hours += float((terms.hours**2).sum())
        self.running.add(sample, terms.hours / self._case.horizon_h, terms.energy / self._case.horizon_h)

    def _add_periods(self, replicate: np.ndarray, losses: Losses, terms: _Terms) -> None:
        period = self._sums.period_of_row[losses.row]
        for sums, values in zip(self._sums.by_period, terms):
            sums.add(period, replicate, values)

    def _add_areas(self, replicate: np.ndarray, losses: Losses, weighted_hours: np.ndarray) -> None:
        area_sheds = losses.shed > TOLERANCE_MW
        segment, area = np.nonzero(area_sheds)
        # An area's event starts with the system's, or within it if the area was served in the segment before.
        # For segment 0 the index wraps round, but that segment starts an event anyway.
        starts_in_area = losses.starts[segment] | ~area_sheds[segment - 1, area]
        hours = weighted_hours[segment]
        area_replicate = replicate[segment]
        by_area = self._sums.by_area
        by_area[HOURS].add(area, area_replicate, hours)
        by_area[ENERGY].add(area, area_replicate, hours * losses.shed[segment, area])
        by_area[EVENTS].add(area, area_replicate, losses.entry_weight[segment] * starts_in_area)

    def _add_causes(self, replicate: np.ndarray, losses: Losses, terms: _Terms) -> None:
        causes, cause_of_segment = distinct_sets(losses.short)
        cell = cause_of_segment * BATCHES + batch_of(replicate)
        by_cell = [np.bincount(cell, values, len(causes) * BATCHES) for values in (terms.hours, terms.energy)]
        by_cause = np.reshape(by_cell, (len(LOSS_QUANTITIES), len(causes), BATCHES)).swapaxes(0, 1)
        for cause, sums in zip(causes, by_cause):
            self._sums.by_cause[cause] += sums

    def _add_items(self, first_sample: int, losses: Losses) -> None:
        if not self._sums.by_item:
            self._sums.by_item = [Sums(losses.items.shape[1]) for _ in LOSS_QUANTITIES]
        entries = losses.items.tocoo()  # of [segments, items]
        replicate = self._source.rotation.replicate(losses.sample + first_sample)[entries.row]
        weighted_hours = (losses.weight * losses.hours)[entries.row]
        self._sums.by_item[HOURS].add(entries.col, replicate, weighted_hours)
        self._sums.by_item[ENERGY].add(entries.col, replicate, weighted_hours * entries.data)

    def _add_events(self, replicate: np.ndarray, losses: Losses, shed_mw: np.ndarray) -> None:
        starts = np.flatnonzero(losses.starts)
        event_replicate = replicate[starts]
        event_weight = losses.weight[starts]
        by_event = {
            EVENT_DURATION: np.add.reduceat(losses.hours, starts),
            EVENT_ENERGY: np.add.reduceat(losses.hours * shed_mw, starts),
            EVENT_PEAK: np.maximum.reduceat(shed_mw, starts),
        }
        for name, values in by_event.items():
            self._sums.histograms[name].add(event_replicate, event_weight, values)
        if self._case.consumers:
            cost = event_costs(self._case.consumers, losses.starts, losses.hours, shed_mw)
            self._sums.system.add(COST, event_replicate, event_weight * cost)

    def _add_days(self, replicate: np.ndarray, losses: Losses) -> None:
        """Count each sample's days with a loss, unless the steps are longer than a day."""
        if self._day_of_row is None:
            return
        counts_day = losses.counts_day
        if counts_day is None:
            in_new_sample = np.diff(losses.sample, prepend=-1) != 0
            in_new_day = np.diff(self._day_of_row[losses.row], prepend=0) != 0
            counts_day = in_new_sample | in_new_day
        self._sums.system.add(DAYS, replicate, losses.weight * counts_day)

    def _add_years(self, first_sample: int, years: YearTotals) -> None:
        replicate = self._source.rotation.replicate(years.sample + first_sample)
        for name, values in zip(ANNUAL_HISTOGRAMS, years.totals):  # without consumers, this stops before the cost
            if values.any():
                self._sums.histograms[name].add(replicate, years.weight, values)

    def _estimator(self, bound: ZeroFailureBound) -> SequentialEstimator:
        return SequentialEstimator(self._case, self._network, self._limits, self._sums, self._source.rotation, bound)

    def system_estimates(self, bound: ZeroFailureBound) -> tuple[Estimate, ...]:
        """Return the system's LOLP, EPNS and events an hour, after `bound.drawn` samples."""
        return self._estimator(bound).system_estimates()

    def findings(self, bound: ZeroFailureBound, level: float) -> SequentialFindings:
        """Return every index after `bound.drawn` samples, with VaR and CVaR at `level`."""
        return self._estimator(bound).findings(level, counts_days=self._day_of_row is not None)
