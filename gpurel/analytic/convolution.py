"""The distribution of available capacity, by convolution."""

from collections.abc import Callable, Sequence

import numpy as np

from gpurel.case.case import TOLERANCE_MW
from gpurel.case.components import Generator
from gpurel.system.outage_tables import common_mw_increment, merged, units_of

_MOST_CELLS = 1 << 22
_CELLS_AT_ONCE = 1 << 18
_MOST_CELL_UPDATES = 1 << 30
_MOST_DISTINCT_VALUES = 1 << 18


class Capacity:
    """A discrete distribution of MW available; `flow` is as in `Term`."""

    def __init__(self, mw: np.ndarray, probability: np.ndarray, flow: np.ndarray | None = None) -> None:
        order = np.argsort(mw[probability > 0])
        self.mw, self.probability = mw[probability > 0][order], probability[probability > 0][order]
        self._mass = np.append(0, np.cumsum(self.probability))
        self._moment = np.append(0, np.cumsum(self.probability * self.mw))
        self._flow = np.append(0, np.cumsum((0 * probability if flow is None else flow)[probability > 0][order]))

    def crossings(self, load: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The probability of a shortfall, and how often an hour one ends, for each constant load."""
        below = np.searchsorted(self.mw, load - TOLERANCE_MW)
        return self._mass[below] / self._mass[-1], self._flow[below]

    def short_of(self, load: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The probability and the mean of a shortfall, for each load."""
        below = np.searchsorted(self.mw, load - TOLERANCE_MW)
        return self._mass[below] / self._mass[-1], np.maximum(load * self._mass[below] - self._moment[below], 0)

    def short_of_normal(self, mean: np.ndarray, deviation: np.ndarray) -> np.ndarray:
        """As `short_of`, for loads that are normal."""
        from scipy.special import ndtr

        means, deviations = mean.ravel(), np.broadcast_to(np.maximum(deviation, 1e-12), mean.shape).ravel()
        found, stretch = np.empty((2, len(means))), max(_CELLS_AT_ONCE // len(self.mw), 1)
        for some in (slice(start, start + stretch) for start in range(0, len(means), stretch)):
            gap, spread = means[some, None] - self.mw, deviations[some, None]
            z = (gap - TOLERANCE_MW) / spread
            chance, density = ndtr(z), np.exp(-(z**2) / 2) / np.sqrt(2 * np.pi)
            found[:, some] = (
                chance @ self.probability,
                np.maximum(gap * chance + spread * density, 0) @ self.probability,
            )
        return found.reshape(2, *mean.shape)


def capacity_bracket(generators: Sequence[Generator], spells: int, flows: bool = False) -> tuple[Capacity, Capacity]:
    """The capacity rounded up and rounded down; the same object twice where it is exact.

    It is one of `spells` that share the limits on time and memory.
    """
    installed = sum(unit.capacity_mw * unit.count for unit in generators)
    units = list(units_of(generators))
    if not units:
        nothing = Capacity(np.zeros(1), np.ones(1))
        return nothing, nothing

    def on_grid(step: float, rounding: Callable[[np.ndarray], np.ndarray]) -> Capacity:
        outage = np.eye(1 + flows, 1)  # the probabilities, then the flows
        for unit in units:
            cells, size = rounding(unit.values / step).astype(int), outage.shape[1]
            grown = np.zeros((len(outage), size + cells.max()))
            for level, shift in enumerate(cells):
                grown[:, shift : shift + size] += unit.probability[level] * outage
                if flows and unit.flow is not None:
                    grown[1, shift : shift + size] += unit.flow[level] * outage[0]
            outage = grown
        return Capacity(installed - step * np.arange(outage.shape[1]), *outage)

    share = min(4 / spells, 1)
    finest = installed / max(share * min(_MOST_CELLS, _MOST_CELL_UPDATES // len(units)), 256)
    step = common_mw_increment(np.concatenate([unit.values for unit in units]))
    if step >= finest:
        exact = on_grid(step, np.round)
        return exact, exact
    sums = merged(units, max(int(share * _MOST_DISTINCT_VALUES), 4096))
    total = next(sums)
    if next(sums, None) is None:
        exact = Capacity(installed - total.values, total.probability, total.flow)
        return exact, exact
    return on_grid(finest, np.floor), on_grid(finest, np.ceil)
