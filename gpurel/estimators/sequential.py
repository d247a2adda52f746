"""The sums of a chronological run, and the findings that they give."""

from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any, Literal, NamedTuple

import numpy as np

from gpurel.case.calendar import breakdowns, day_numbers
from gpurel.case.case import TOLERANCE_MW, Case
from gpurel.case.storage import in_debt_at_the_start
from gpurel.estimators.batch_means import BATCHES, Batches, Histogram, Sums, batch_of
from gpurel.estimators.breakdowns import MOST_GENERATED_CAUSES
from gpurel.estimators.causes import describe_causes, distinct_sets
from gpurel.estimators.convergence import RunningMeans
from gpurel.estimators.costs import event_costs
from gpurel.estimators.losses import Losses, YearTotals
from gpurel.estimators.periods import broken_down, risk_map
from gpurel.estimators.rotation import AT_RANDOM, Rotation
from gpurel.estimators.zero_failure import ZeroFailureBound, widened
from gpurel.execution.checkpoints import Arrays, restore_together, restored_by_key, saved_by_key, saved_together
from gpurel.networks.protocol import NetworkOutline
from gpurel.results.estimates import Estimate, Indices, indices_of, scaled
from gpurel.results.run import Shortfall

_SYSTEM_BATCHES = 2048  # the run stops on these errors, so they must be steady
_HOURS, _ENERGY, _EVENTS, _COST, _DAYS = range(5)
_ANNUAL = ("annual_lole_h", "annual_eens_mwh", "annual_events", "annual_cost")
_BY_EVENT = ("event_duration_h", "event_energy_mwh", "event_peak_mw")


class Source(NamedTuple):
    """A way of drawing samples."""

    draw: Callable[[int, int], Iterator[Losses]]  # (block, count)
    block_size: int
    max_weight: float
    weighs: Literal["states", "events", "years"]  # the largest thing that one weight holds for
    from_shortages: bool = False
    rotation: Rotation = AT_RANDOM


def year_totals(
    case: Case, year: np.ndarray, starts_event: np.ndarray, hours: np.ndarray, mw: np.ndarray
) -> list[np.ndarray]:
    """`YearTotals.totals`, from the segments that lose load in some years, in order."""
    by_segment = [hours, hours * mw, 1.0 * starts_event]
    if case.consumers:
        by_segment.append(np.zeros(len(mw)))
        by_segment[-1][starts_event] = event_costs(case.consumers, starts_event, hours, mw)
    firsts = np.flatnonzero(np.diff(year, prepend=-1))
    return [np.add.reduceat(values, firsts) for values in by_segment]


class SequentialAccumulator:
    def __init__(self, case: Case, network: NetworkOutline, source: Source) -> None:
        self._case, self._network, self._source = case, network, source
        self.failures, self._squares = 0, 0.0
        labels = [breakdown.label for breakdown in breakdowns(case).values()]
        self._period = np.zeros(len(case.load_mw), int)  # rows that every breakdown puts together
        for label in labels:
            self._period = np.unique(self._period * (label.max() + 1) + label, return_inverse=True)[1]
        self._day = day_numbers(case) if source.weighs == "years" else None
        self._system, self._areas = Sums(5, _SYSTEM_BATCHES), [Sums(len(case.areas)) for _ in range(3)]
        self._periods = [Sums(self._period.max() + 1) for _ in range(3)]
        self._causes: dict[bytes, np.ndarray] = defaultdict(lambda: np.zeros((2, BATCHES)))
        self._items: list[Sums] = []
        self._histograms: dict[str, Histogram] = defaultdict(Histogram)
        self._peak_mw = network.most_load.sum(1).max(keepdims=True)
        self.running = RunningMeans()
        self.loss_is_possible = network.possible or bool(in_debt_at_the_start(case))

    def _parts(self) -> dict[str, Sums | Histogram]:
        lists = {"system": [self._system], "areas": self._areas, "periods": self._periods, "items": self._items}
        return {f"{name}{at}": one for name, sums in lists.items() for at, one in enumerate(sums)} | self._histograms

    def saved(self) -> Arrays:
        counts = {"failures": np.array(self.failures), "squares": np.array(self._squares)}
        return saved_together(self._parts()) | saved_by_key(self._causes) | counts

    def restore(self, saved: Arrays) -> None:
        self.failures, self._squares = int(saved["failures"]), float(saved["squares"])
        self._causes.update(restored_by_key(saved))
        self._items = [Sums(len(saved[name])) for name in ("items0.total", "items1.total") if name in saved]
        self._histograms.update({name.removesuffix(".seen"): Histogram() for name in saved if name.endswith(".seen")})
        restore_together(self._parts(), saved)

    def add(self, first_sample: int, losses: Losses) -> None:
        if losses.items is not None and len(losses.row):
            self._add_items(first_sample, losses)
        losses = losses.certain()
        if not len(losses.row):
            return
        sample = losses.sample + first_sample
        replicate = self._source.rotation.replicate(sample)
        mw, time = losses.shed.sum(1), losses.weight * losses.hours
        parts = time, time * mw, losses.entry_weight * losses.starts
        failing = losses.shed > TOLERANCE_MW
        segment, area = np.nonzero(failing)
        enters = losses.starts[segment] | ~failing[segment - 1, area]
        by_area = time[segment], time[segment] * losses.shed[segment, area], losses.entry_weight[segment] * enters
        firsts, period = np.flatnonzero(np.diff(sample, prepend=-1)), self._period[losses.row]
        by_sample = np.array([np.add.reduceat(part, firsts) for part in parts])
        for column in (_HOURS, _ENERGY, _EVENTS):
            self._system.add(column, replicate[firsts], by_sample[column])
            self._periods[column].add(period, replicate, parts[column])
            self._areas[column].add(area, replicate[segment], by_area[column])
        causes, cause = distinct_sets(losses.short)
        sums = [np.bincount(cause * BATCHES + batch_of(replicate), part, len(causes) * BATCHES) for part in parts[:2]]
        for key, own in zip(causes, np.reshape(sums, (2, len(causes), BATCHES)).swapaxes(0, 1)):
            self._causes[key] += own
        self._histograms["shortfall"].add(replicate, time, mw)
        self.failures += len(firsts)
        self._squares += float((by_sample[0] ** 2).sum())
        self.running.add(sample[firsts], *by_sample[:2] / self._case.horizon_h)
        if self._source.weighs != "states":
            self._add_events(replicate, mw, losses)
        if self._source.weighs == "years":
            self._add_days(replicate, losses)
            years = losses.years
            if years is None:
                totals = year_totals(self._case, sample, losses.starts, losses.hours, mw)
                years = YearTotals(losses.sample[firsts], losses.weight[firsts], totals)
            self._add_years(first_sample, years)

    def _add_items(self, first_sample: int, losses: Losses) -> None:
        self._items = self._items or [Sums(losses.items.shape[1]) for _ in range(2)]
        entries = losses.items.tocoo()
        replicate = self._source.rotation.replicate(losses.sample + first_sample)[entries.row]
        time = (losses.weight * losses.hours)[entries.row]
        self._items[_HOURS].add(entries.col, replicate, time)
        self._items[_ENERGY].add(entries.col, replicate, time * entries.data)

    def _add_events(self, replicate: np.ndarray, mw: np.ndarray, losses: Losses) -> None:
        starts = np.flatnonzero(losses.starts)
        by_event = (
            np.add.reduceat(losses.hours, starts),
            np.add.reduceat(losses.hours * mw, starts),
            np.maximum.reduceat(mw, starts),
        )
        for name, values in zip(_BY_EVENT, by_event):
            self._histograms[name].add(replicate[starts], losses.weight[starts], values)
        if self._case.consumers:
            cost = event_costs(self._case.consumers, losses.starts, losses.hours, mw)
            self._system.add(_COST, replicate[starts], losses.weight[starts] * cost)

    def _add_days(self, replicate: np.ndarray, losses: Losses) -> None:
        if self._day is None:
            return
        counts_day = losses.counts_day
        if counts_day is None:
            counts_day = (np.diff(losses.sample, prepend=-1) != 0) | (np.diff(self._day[losses.row], prepend=0) != 0)
        self._system.add(_DAYS, replicate, losses.weight * counts_day)

    def _add_years(self, first_sample: int, years: YearTotals) -> None:
        replicate = self._source.rotation.replicate(years.sample + first_sample)
        for name, values in zip(_ANNUAL, years.totals):
            if values.any():
                self._histograms[name].add(replicate, years.weight, values)

    @property
    def effective_failures(self) -> float:
        return float(self._system.total[_HOURS].sum() ** 2 / self._squares) if self._squares else 0.0

    def _batches(self, doubt: ZeroFailureBound) -> Batches:
        return Batches(doubt.drawn, self._source.rotation, exact=not doubt.random)

    def _per_hour(self, sums: np.ndarray, batches: Batches) -> list[Estimate]:
        return [scaled(batches.mean(one), 1 / self._case.horizon_h) for one in sums]

    def system_estimates(self, doubt: ZeroFailureBound) -> tuple[Estimate, ...]:
        """LOLP, EPNS, and events an hour."""
        found = self._per_hour(self._system.total[:3], self._batches(doubt))
        return doubt.allowed_for(found, self.loss_is_possible, self._peak_mw)

    def findings(self, doubt: ZeroFailureBound, level: float) -> dict[str, Any]:
        """Fields of `Findings`."""
        case, network, drawn, system = self._case, self._network, doubt.drawn, self._system.total
        most_load, borrowing = network.most_load, any(store.payback_h for store in case.stores)
        system_load, batches = most_load.sum(1), self._batches(doubt)

        def with_duration(estimates: tuple[Estimate, ...], sums: np.ndarray) -> Indices:
            indices = indices_of(estimates[0], estimates[1], case.horizon_h, estimates[2])
            if sums[_EVENTS].any():
                indices["lold_h"] = doubt.duration(batches.ratio(sums[_HOURS], sums[_EVENTS]))
            return indices

        def in_area(index: int) -> Indices:
            sums, possible = np.array([one.total[index] for one in self._areas]), network.can_shed[index] or borrowing
            return with_duration(doubt.allowed_for(self._per_hour(sums, batches), possible, most_load[:, index]), sums)

        def in_rows(rows: np.ndarray) -> tuple[Estimate, ...]:
            periods = np.unique(self._period[rows])
            found = self._per_hour(np.array([one.total[periods].sum(0) for one in self._periods]), batches)
            share = float(network.system.row_probability[rows].sum())
            return doubt.allowed_for(found, network.can_fail[rows].any() or borrowing, system_load[rows], share)

        def in_item(item: int, most_mw: float) -> tuple[Estimate, ...]:
            sums = np.array([one.total[item] for one in self._items] or np.zeros((2, BATCHES)))
            return doubt.allowed_for(self._per_hour(sums, batches), self.loss_is_possible, np.array([most_mw]))

        indices = with_duration(self.system_estimates(doubt), system)
        extras = {"lole_d": (_DAYS, "lole_h", 1 / case.step_hours)} if self._day is not None else {}
        if case.consumers:
            extras["lolc"] = _COST, "eens_mwh", max(cost for one in case.consumers for _, cost in one.costs)
        for name, (column, bounded_by, factor) in extras.items():
            indices[name] = batches.mean(system[column]) if self.failures else scaled(indices[bounded_by], factor)
        if "lole_d" in indices:
            indices["lole_d"] = widened(indices["lole_d"], doubt.brief * indices["lole_h"].value)
        causes = describe_causes(
            case,
            self._causes,
            lambda sums: self._per_hour(sums, batches),
            None if network.lists_cuts else MOST_GENERATED_CAUSES,
        )
        areas = {area: in_area(index) for index, area in enumerate(case.areas)}
        found = {"indices": indices, "areas": areas, "causes": causes, **broken_down(case, in_rows)}
        lolp = self._periods[_HOURS].total.sum(1) / (drawn * case.horizon_h * np.bincount(self._period))
        found["risk_map"] = risk_map(case, lolp[self._period])  # no period lies across its cells
        found |= network.item_findings(in_item, self._items[_ENERGY].total.sum(1) if self._items else np.empty(0))
        return found | (self._distributions(doubt, level) if self.effective_failures else {})

    def _distributions(self, doubt: ZeroFailureBound, level: float) -> dict[str, Any]:
        depths, batches = self._histograms["shortfall"], self._batches(doubt)
        unseen = doubt.brief * self._system.total[_HOURS].sum()
        given_loss = depths.describe(None, level, batches)
        overall = depths.describe(batches.sizes() * self._case.horizon_h, level, batches)
        distributions = {
            name: histogram.describe(batches.sizes() if name in _ANNUAL else None, level, batches, unseen)
            for name in (*_ANNUAL, *_BY_EVENT)
            if (histogram := self._histograms.get(name))
        }
        for name, column in zip(_ANNUAL, (_HOURS, _ENERGY, _EVENTS, _COST)):
            if name in distributions:  # only some windows are followed through their year, but all give its mean
                distributions[name] = replace(distributions[name], mean=batches.mean(self._system.total[column]))
        shortfall = Shortfall(level, given_loss.var, given_loss.cvar, overall.thresholds, overall.exceedance)
        return {"shortfall": shortfall, "distributions": distributions or None}
