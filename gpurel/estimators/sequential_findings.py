"""The indices of a chronological run, from its sums by batch.

Over n samples, each of which stands for a horizon of H hours, and with a weight w on every term,

    LOLP = sum(w x hours of loss) / (n H)       EPNS = sum(w x MWh not served) / (n H)
    LOLF = sum(w x events) / n                  LOLD = sum(w x hours of loss) / sum(w x events).

Each is a mean or a ratio, with the standard error in `batch_means.py` and the allowances in `zero_failure.py`.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import TypedDict

import numpy as np

from gpurel.case.case import Case
from gpurel.case.storage import in_debt_at_the_start
from gpurel.estimators.batch_means import BATCHES, Batches
from gpurel.estimators.breakdowns import MOST_GENERATED_CAUSES, BreakdownFindings
from gpurel.estimators.causes import describe_causes
from gpurel.estimators.periods import RiskMap, period_findings, risk_map
from gpurel.estimators.rotation import Rotation
from gpurel.estimators.sequential_sums import (
    ANNUAL_HISTOGRAMS,
    COST,
    DAYS,
    ENERGY,
    EVENT_HISTOGRAMS,
    EVENTS,
    HOURS,
    INDEX_QUANTITIES,
    LOSS_QUANTITIES,
    SHORTFALL,
    SequentialSums,
)
from gpurel.estimators.zero_failure import ZeroFailureBound, widened
from gpurel.networks.protocol import NetworkOutline
from gpurel.results.estimates import Estimate, Indices, indices_of, scaled
from gpurel.results.run import Distribution, Shortfall


class DistributionFindings(TypedDict, total=False):
    """The fields of `Findings` that a run has only once it has met a loss."""

    shortfall: Shortfall
    distributions: dict[str, Distribution] | None


class SequentialFindings(BreakdownFindings, DistributionFindings):
    """The fields of `Findings` that the sums of a chronological run give."""

    indices: Indices


class LossLimits:
    """What is known of a case's loss of load before any sample is drawn."""

    def __init__(self, case: Case, network: NetworkOutline) -> None:
        self.peak_mw = network.most_load.sum(1).max(keepdims=True)  # [1]: the most that the system can shed
        self.possible = network.possible or bool(in_debt_at_the_start(case))
        # Demand response that is not paid back in time counts as unserved, even where the network is never short.
        self.debts_can_expire = any(store.payback_h for store in case.stores)


class SequentialEstimator:
    """Turns the sums of the first `bound.drawn` samples into estimates."""

    def __init__(
        self,
        case: Case,
        network: NetworkOutline,
        limits: LossLimits,
        sums: SequentialSums,
        rotation: Rotation,
        bound: ZeroFailureBound,
    ) -> None:
        self._case = case
        self._network = network
        self._limits = limits
        self._sums = sums
        self._bound = bound
        self._batches = Batches(samples=bound.drawn, rotation=rotation, exact=not bound.random)

    def _means_per_hour(self, by_quantity: np.ndarray) -> list[Estimate]:
        """Return LOLP, EPNS and any events an hour, from `by_quantity[quantities, batches]`."""
        return [scaled(self._batches.mean(sums), 1 / self._case.horizon_h) for sums in by_quantity]

    def system_estimates(self) -> tuple[Estimate, ...]:
        """Return the system's LOLP, EPNS and events an hour."""
        means = self._means_per_hour(self._sums.system.total[: len(INDEX_QUANTITIES)])
        return self._bound.with_allowances(means, self._limits.possible, self._limits.peak_mw)

    def _indices(self, estimates: Sequence[Estimate], by_quantity: np.ndarray) -> Indices:
        """Return the indices of the system or of an area, with LOLD if it has had an event."""
        lolp, epns, events = estimates
        indices = indices_of(lolp, epns, self._case.horizon_h, events)
        if by_quantity[EVENTS].any():
            indices["lold_h"] = self._bound.duration(self._batches.ratio(by_quantity[HOURS], by_quantity[EVENTS]))
        return indices

    def _system_mean(self, quantity: int) -> Estimate:
        """Return the system's mean total of a quantity over the horizon."""
        return self._batches.mean(self._sums.system.total[quantity])

    def _days_of_loss(self, lole_h: Estimate) -> Estimate:
        """Return LOLE in days. Where no loss was seen, its bound has every step of loss on a day of its own."""
        days = self._system_mean(DAYS) if self._sums.failures else scaled(lole_h, 1 / self._case.step_hours)
        return widened(days, self._bound.brief * lole_h.value)

    def _cost(self, eens_mwh: Estimate) -> Estimate:
        """Return the loss-of-load cost. Where no loss was seen, its bound has every MWh at the highest unit cost."""
        if self._sums.failures:
            return self._system_mean(COST)
        highest_unit_cost = max(cost for consumer in self._case.consumers for _, cost in consumer.costs)
        return scaled(eens_mwh, highest_unit_cost)

    def _system_indices(self, counts_days: bool) -> Indices:
        indices = self._indices(self.system_estimates(), self._sums.system.total)
        if counts_days:
            indices["lole_d"] = self._days_of_loss(indices["lole_h"])
        if self._case.consumers:
            indices["lolc"] = self._cost(indices["eens_mwh"])
        return indices

    def _area_indices(self, area: int, most_mw: np.ndarray) -> Indices:
        """Return the indices of an area that can shed `most_mw[rows]`."""
        by_quantity = np.array([sums.total[area] for sums in self._sums.by_area])
        possible = self._network.can_shed[area] or self._limits.debts_can_expire
        estimates = self._bound.with_allowances(self._means_per_hour(by_quantity), possible, most_mw)
        return self._indices(estimates, by_quantity)

    def _contribution(self, rows: np.ndarray, most_mw: np.ndarray) -> tuple[Estimate, ...]:
        """Return what the rows of one period, which can shed `most_mw`, add to LOLP, EPNS and events an hour."""
        periods = np.unique(self._sums.period_of_row[rows])  # the finest periods that make it up
        by_quantity = np.array([sums.total[periods].sum(0) for sums in self._sums.by_period])
        possible = self._network.can_fail[rows].any() or self._limits.debts_can_expire
        share_of_time = float(self._network.system.row_probability[rows].sum())
        return self._bound.with_allowances(self._means_per_hour(by_quantity), possible, most_mw, share_of_time)

    def _item_estimates(self, item: int, most_mw: float) -> tuple[Estimate, ...]:
        """Return the probability that one of the network's items is not 0, and its mean."""
        if self._sums.by_item:
            by_quantity = np.array([sums.total[item] for sums in self._sums.by_item])
        else:
            by_quantity = np.zeros((len(LOSS_QUANTITIES), BATCHES))
        return self._bound.with_allowances(
            self._means_per_hour(by_quantity), self._limits.possible, np.array([most_mw])
        )

    def _risk_map(self) -> RiskMap | None:
        """Return LOLP by month and hour.

        Each finest period lies within one month and hour, so its loss may be spread evenly over its rows.
        """
        period_of_row = self._sums.period_of_row
        hours_of_loss = self._sums.by_period[HOURS].total.sum(1)
        lolp_per_row = hours_of_loss / (self._bound.drawn * self._case.horizon_h * np.bincount(period_of_row))
        return risk_map(self._case, lolp_per_row[period_of_row])

    def _shortfall(self, level: float) -> Shortfall:
        """Return VaR and CVaR given that load is lost, and the exceedance curve over all the time."""
        histogram = self._sums.histograms[SHORTFALL]
        given_loss = histogram.describe(None, level, self._batches)
        overall = histogram.describe(self._batches.sizes() * self._case.horizon_h, level, self._batches)
        return Shortfall(
            level=level,
            var_mw=given_loss.var,
            cvar_mw=given_loss.cvar,
            thresholds_mw=overall.thresholds,
            exceedance=overall.exceedance,
        )

    def _distributions(self, level: float) -> dict[str, Distribution]:
        """Return the distributions over all years, those without loss included, and over events."""
        histograms = self._sums.histograms
        batches = self._batches
        unseen_events = self._bound.brief * self._sums.system.total[HOURS].sum()
        distributions = {}
        for name, quantity in ANNUAL_HISTOGRAMS.items():
            if name in histograms:
                distribution = histograms[name].describe(batches.sizes(), level, batches, unseen_events)
                # The `windows` sampler follows only some windows through their year, but all give the mean.
                distributions[name] = replace(distribution, mean=self._system_mean(quantity))
        for name in EVENT_HISTOGRAMS:
            if name in histograms:
                distributions[name] = histograms[name].describe(None, level, batches, unseen_events)
        return distributions

    def findings(self, level: float, counts_days: bool) -> SequentialFindings:
        """Return every index, with VaR and CVaR at `level`. `counts_days` says whether days of loss were summed."""
        case = self._case
        network = self._network
        sums = self._sums
        most_area_mw = network.most_load
        most_system_mw = most_area_mw.sum(1)
        most_causes = None if network.lists_cuts else MOST_GENERATED_CAUSES
        energy_by_item = sums.by_item[ENERGY].total.sum(1) if sums.by_item else np.empty(0)
        findings: SequentialFindings = {
            "indices": self._system_indices(counts_days),
            "areas": {name: self._area_indices(area, most_area_mw[:, area]) for area, name in enumerate(case.areas)},
            "causes": describe_causes(case, sums.by_cause, self._means_per_hour, most_causes),
            "risk_map": self._risk_map(),
            **period_findings(case, lambda rows: self._contribution(rows, most_system_mw[rows])),
            **network.item_findings(self._item_estimates, energy_by_item),
        }
        if sums.effective_failures:
            findings["shortfall"] = self._shortfall(level)
            findings["distributions"] = self._distributions(level) or None
        return findings
