"""The distribution of available capacity, by convolution."""

from collections.abc import Callable, Sequence

import numpy as np

from .case import TOLERANCE_MW, Generator
from .terms import common_step, merged, units_of

_MOST_CELLS = 1 << 22
_MOST_CELL_UPDATES = 1 << 30
_MOST_DISTINCT_VALUES = 1 << 18


class Capacity:
    """A discrete distribution of MW available."""

    def __init__(self, mw: np.ndarray, probability: np.ndarray) -> None:
        order = np.argsort(mw[probability > 0])
        self.mw, self.probability = mw[probability > 0][order], probability[probability > 0][order]
        self._mass = np.append(0, np.cumsum(self.probability))
        self._moment = np.append(0, np.cumsum(self.probability * self.mw))

    def short_of(self, load: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The probability and the mean of a shortfall, for each load."""
        below = np.searchsorted(self.mw, load - TOLERANCE_MW)
        return self._mass[below] / self._mass[-1], np.maximum(load * self._mass[below] - self._moment[below], 0)


def capacity_bracket(generators: Sequence[Generator]) -> tuple[Capacity, Capacity]:
    """The capacity rounded up and rounded down; the same object twice where it is exact."""
    installed = sum(unit.capacity_mw * unit.count for unit in generators)
    units = list(units_of(generators))
    if not units:
        nothing = Capacity(np.zeros(1), np.ones(1))
        return nothing, nothing

    def on_grid(step: float, rounding: Callable[[np.ndarray], np.ndarray]) -> Capacity:
        outage = np.ones(1)
        for unit in units:
            cells = rounding(unit.values / step).astype(int)
            grown = np.zeros(len(outage) + cells.max())
            for shift, chance in zip(cells, unit.probability):
                grown[shift : shift + len(outage)] += chance * outage
            outage = grown
        return Capacity(installed - step * np.arange(len(outage)), outage)

    finest = installed / min(_MOST_CELLS, _MOST_CELL_UPDATES // len(units))
    step = common_step(np.concatenate([unit.values for unit in units]))
    if step >= finest:
        exact = on_grid(step, np.round)
        return exact, exact
    sums = merged(units, _MOST_DISTINCT_VALUES)
    total = next(sums)
    if next(sums, None) is None:
        exact = Capacity(installed - total.values, total.probability)
        return exact, exact
    return on_grid(finest, np.floor), on_grid(finest, np.ceil)
