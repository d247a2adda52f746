"""Weighted sums over failing states, in float64, that merge in a fixed order."""

from dataclasses import dataclass

import numpy as np

from gpurel.case.case import TOLERANCE_MW
from gpurel.estimators.causes import distinct_sets
from gpurel.estimators.frequency import Events
from gpurel.estimators.size_bins import bin_of
from gpurel.estimators.tail_risk import Tail, summarise
from gpurel.estimators.zero_failure import ZeroFailureBound
from gpurel.execution.checkpoints import Arrays, FixedArrays, restored_by_key, saved_by_key
from gpurel.networks.protocol import Evaluation
from gpurel.results.estimates import Estimate, Indices
from gpurel.results.run import Shortfall

_LAST_SIZE = 9000  # the bin of 1e8 MW and more
_MOMENTS = 8


def _moments(weight: np.ndarray, shed: np.ndarray, events: np.ndarray | float) -> np.ndarray:
    """[_MOMENTS, ...]: w, w x MW and the products that their variances need; then the same for events an hour."""
    energy, starts = weight * shed, weight * events
    return np.stack([weight, energy, weight**2, energy**2, weight * energy, starts, starts**2, weight * starts])


class StateAccumulator:
    def __init__(self, areas: int, rows: int) -> None:
        self.failures = 0
        self.largest_mw = 0.0
        self.system = np.zeros(_MOMENTS)
        self.by_area = np.zeros((_MOMENTS, areas))
        self.by_row = np.zeros((_MOMENTS, rows))
        self.by_size = np.zeros((5, _LAST_SIZE + 1))
        self.by_item = np.zeros((4, 0))
        self.by_cause: dict[bytes, np.ndarray] = {}

    @property
    def effective_failures(self) -> float:
        return float(self.system[0] ** 2 / self.system[2]) if self.system[2] else 0.0

    def saved(self) -> Arrays:
        arrays = {name: np.asarray(value) for name, value in vars(self).items() if name != "by_cause"}
        return arrays | saved_by_key(self.by_cause)

    def restore(self, saved: Arrays) -> None:
        self.failures, self.largest_mw = int(saved["failures"]), float(saved["largest_mw"])
        self.by_item, self.by_cause = saved["by_item"], restored_by_key(saved)
        FixedArrays(system=self.system, by_area=self.by_area, by_row=self.by_row, by_size=self.by_size).restore(saved)

    def item(self, index: int) -> np.ndarray:
        return np.pad(self.by_item[:, index], (0, _MOMENTS - 4)) if self.by_item.size else np.zeros(_MOMENTS)

    def add(self, weight: np.ndarray, evaluation: Evaluation, events: Events | None = None) -> None:
        """Adds the first `len(weight)` states."""
        if evaluation.items is not None:
            mw = evaluation.items[: len(weight)].T
            sums = np.array([mw.sign() @ weight, mw @ weight, abs(mw.sign()) @ weight**2, mw.power(2) @ weight**2])
            self.by_item = sums + (self.by_item if self.by_item.size else 0)
        total = evaluation.shed[: len(weight)].sum(1)
        lost = np.flatnonzero((total > TOLERANCE_MW) & (weight > 0))
        if not len(lost):
            return
        weight, shed, total, short = weight[lost], evaluation.shed[lost].T, total[lost], evaluation.short
        self.failures += len(total)
        self.largest_mw = max(self.largest_mw, float(total.max()))
        moments = _moments(weight, total, events.system[lost] if events else 0.0)
        self.system += moments.sum(1)
        self.by_area += _moments(weight * (shed > TOLERANCE_MW), shed, events.by_area[lost].T if events else 0.0).sum(2)
        for sums, moment in zip(self.by_row, moments):
            np.add.at(sums, evaluation.row[lost], moment)
        moments = moments[:5]
        size = np.minimum(bin_of(total), _LAST_SIZE)
        self.by_size += [np.bincount(size, moment, _LAST_SIZE + 1) for moment in moments]
        causes, cause = distinct_sets(short[lost])
        sums = np.array([np.bincount(cause, moment) for moment in moments])
        for key, column in zip(causes, sums.T):
            self.by_cause[key] = self.by_cause.get(key, 0) + column


@dataclass(frozen=True)
class Averager:
    """Turns a tally's sums into estimates. Without `samples`, the weights are exact probabilities."""

    samples: int | None
    doubt: ZeroFailureBound | None = None

    def mean(self, total: float, squares: float) -> Estimate:
        if self.samples is None:
            return Estimate(float(total), 0.0)
        mean = float(total) / self.samples
        return Estimate(mean, float(np.sqrt(max(squares / self.samples - mean**2, 0) / (self.samples - 1))))

    def lolp_and_epns(self, sums: np.ndarray) -> tuple[Estimate, Estimate]:
        return self.mean(sums[0], sums[2]), self.mean(sums[1], sums[3])

    def events(self, sums: np.ndarray) -> Estimate:
        """Per hour. A state's count can be negative, but the truth cannot."""
        found = self.mean(sums[5], sums[6])
        return Estimate(max(found.value, 0.0), found.std_error)

    def duration(self, sums: np.ndarray) -> Indices:
        """LOLD, with its error by the delta method, where there are events."""
        if sums[5] <= 0:
            return {}
        hours = float(sums[0] / sums[5])
        error = self.mean(0, sums[2] - 2 * hours * sums[7] + hours**2 * sums[6]).std_error
        found = Estimate(hours, error / self.events(sums).value)
        return {"lold_h": self.doubt.duration(found) if self.doubt else found}

    def shortfall(self, accumulator: StateAccumulator, level: float) -> Shortfall | None:
        bins = accumulator.by_size[:, accumulator.by_size[0] > 0]
        size = bins[1] / bins[0]

        def beyond(mw: float) -> np.ndarray:
            return bins[:, size > mw + TOLERANCE_MW].sum(1)

        def tail(mw: float) -> Tail:
            sums = beyond(mw)
            return Tail(self.mean(sums[0], sums[2]), self.mean(sums[1] - mw * sums[0], 0).value)

        def excess_error(var: float, ratio: float) -> float:
            sums = beyond(var)
            squares = sums[3] - 2 * var * sums[4] + var**2 * sums[2]
            return self.mean(
                0, squares - 2 * ratio * (sums[4] - var * sums[2]) + ratio**2 * accumulator.system[2]
            ).std_error

        return summarise(tail, accumulator.largest_mw, level, excess_error)
