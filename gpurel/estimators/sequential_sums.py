"""The sums by batch that a chronological run keeps, and their form in a checkpoint."""

from collections import defaultdict

import numpy as np

from gpurel.case.calendar import breakdowns
from gpurel.case.case import Case
from gpurel.estimators.batch_means import BATCHES, Sums
from gpurel.estimators.histograms import Histogram
from gpurel.execution.checkpoints import (
    Arrays,
    Checkpointed,
    restore_together,
    restored_by_key,
    saved_by_key,
    saved_together,
)

# The quantities that are summed, each times its weight. Checkpoints depend on these numbers.
HOURS = 0  # of loss of load
ENERGY = 1  # MWh that is not served
EVENTS = 2
COST = 3
DAYS = 4  # with any loss of load

SYSTEM_QUANTITIES = (HOURS, ENERGY, EVENTS, COST, DAYS)
INDEX_QUANTITIES = (HOURS, ENERGY, EVENTS)  # also kept by area and by period
LOSS_QUANTITIES = (HOURS, ENERGY)  # also kept by cause and by item

# The histograms, by their names in results and checkpoints.
SHORTFALL = "shortfall"
EVENT_DURATION = "event_duration_h"
EVENT_ENERGY = "event_energy_mwh"
EVENT_PEAK = "event_peak_mw"
EVENT_HISTOGRAMS = (EVENT_DURATION, EVENT_ENERGY, EVENT_PEAK)
# Each with its quantity, in the order of `YearTotals.totals`.
ANNUAL_HISTOGRAMS = {"annual_lole_h": HOURS, "annual_eens_mwh": ENERGY, "annual_events": EVENTS, "annual_cost": COST}

_SYSTEM_BATCHES = 2048  # the run stops on these errors, so they must be steady


def _finest_periods(case: Case) -> np.ndarray:
    """Return int[rows]: each row's *finest period*, which two rows share if every breakdown puts them together."""
    period = np.zeros(len(case.load_mw), int)
    for breakdown in breakdowns(case).values():
        pair_code = period * (breakdown.label.max() + 1) + breakdown.label
        _, period = np.unique(pair_code, return_inverse=True)
    return period


class SequentialSums:
    """All that a chronological run keeps of its histories. Each list below is indexed by quantity."""

    def __init__(self, case: Case) -> None:
        self.period_of_row = _finest_periods(case)
        self.failures = 0  # the samples that lose load
        self.squared_hours = 0.0  # the sum over samples of (weight x hours of loss)^2
        self.system = Sums(len(SYSTEM_QUANTITIES), _SYSTEM_BATCHES)
        self.by_area = [Sums(len(case.areas)) for _ in INDEX_QUANTITIES]
        self.by_period = [Sums(self.period_of_row.max() + 1) for _ in INDEX_QUANTITIES]  # by finest period
        self.by_item: list[Sums] = []  # empty until the first losses with items tell how many there are
        # Keyed by the sets of short areas; see `causes.py`.
        self.by_cause: dict[bytes, np.ndarray] = defaultdict(lambda: np.zeros((len(LOSS_QUANTITIES), BATCHES)))
        self.histograms: dict[str, Histogram] = defaultdict(Histogram)

    @property
    def effective_failures(self) -> float:
        """The effective sample size of the failing samples, with weight x hours of loss as each one's weight."""
        if not self.squared_hours:
            return 0.0
        return float(self.system.total[HOURS].sum() ** 2 / self.squared_hours)

    def _checkpoint_parts(self) -> dict[str, Checkpointed]:
        parts: dict[str, Checkpointed] = {"system0": self.system}
        for prefix, by_quantity in (("areas", self.by_area), ("periods", self.by_period), ("items", self.by_item)):
            for quantity, sums in enumerate(by_quantity):
                parts[f"{prefix}{quantity}"] = sums
        parts.update(self.histograms)
        return parts

    def saved(self) -> Arrays:
        return {
            **saved_together(self._checkpoint_parts()),
            **saved_by_key(self.by_cause),
            "failures": np.array(self.failures),
            "squares": np.array(self.squared_hours),
        }

    def restore(self, saved: Arrays) -> None:
        self.failures = int(saved["failures"])
        self.squared_hours = float(saved["squares"])
        self.by_cause.update(restored_by_key(saved))
        # Items and histograms appear as a run meets them, so the saved names tell which must be made.
        self.by_item = [Sums(len(saved[name])) for name in ("items0.total", "items1.total") if name in saved]
        for name in saved:
            if name.endswith(".seen"):
                self.histograms[name.removesuffix(".seen")] = Histogram()
        restore_together(self._checkpoint_parts(), saved)
