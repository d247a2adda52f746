"""The distribution of the capacity available from independent units, by convolution.

The convolution is exact on the largest common increment of the capacities or, failing that, over their distinct sums.
Where both would take too long, the outages are rounded to a grid, once each way, so that the indices lie between two
bounds.
"""

from collections.abc import Callable, Sequence

import numpy as np

from gpurel.case.case import TOLERANCE_MW
from gpurel.case.components import Generator
from gpurel.system.outage_tables import OutageTable, common_mw_increment, merged, unit_tables

# Limits on one convolution. Up to _FULL_SIZE_PERIODS maintenance periods each get them in full, and more share them.
_MOST_CELLS = 1 << 22
_MOST_CELL_UPDATES = 1 << 30  # cells x units
_MOST_DISTINCT_SUMS = 1 << 18
_FULL_SIZE_PERIODS = 4
# The least that a period gets, however many periods there are.
_LEAST_CELLS = 256
_LEAST_DISTINCT_SUMS = 4096

_CELLS_AT_ONCE = 1 << 18
_LEAST_DEVIATION_MW = 1e-12  # divides in place of 0


class Capacity:
    """A discrete distribution of available capacity.

    It is built from the MW of each level, its probability and, for frequencies, its `OutageTable.flow`. The attributes
    `mw` and `probability` hold the possible levels, from the lowest capacity up.
    """

    def __init__(self, mw: np.ndarray, probability: np.ndarray, flow: np.ndarray | None = None) -> None:
        possible = np.flatnonzero(probability > 0)
        levels = possible[np.argsort(mw[possible])]
        self.mw = mw[levels]
        self.probability = probability[levels]
        level_flow = np.zeros(len(levels)) if flow is None else flow[levels]
        # Sums [levels + 1] over the levels below each one.
        self._probability_below = np.append(0, np.cumsum(self.probability))
        self._moment_below = np.append(0, np.cumsum(self.probability * self.mw))
        self._flow_below = np.append(0, np.cumsum(level_flow))

    def _levels_short_of(self, load: np.ndarray) -> np.ndarray:
        """Return the number of levels that fall short of each load by more than the tolerance."""
        return np.searchsorted(self.mw, load - TOLERANCE_MW)

    def crossings(self, load: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the probability of a shortfall, and how often per hour one ends, for each constant load in MW.

        The second is 0 if no `flow` was given.
        """
        short = self._levels_short_of(load)
        return self._probability_below[short] / self._probability_below[-1], self._flow_below[short]

    def shortfall(self, load: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the probability of a shortfall (LOLP) and its expected MW (EPNS), for each load in MW."""
        short = self._levels_short_of(load)
        probability = self._probability_below[short]
        expected_shortfall = np.maximum(load * probability - self._moment_below[short], 0)
        return probability / self._probability_below[-1], expected_shortfall

    def normal_shortfall(self, mean: np.ndarray, deviation: np.ndarray) -> np.ndarray:
        """Return LOLP and EPNS, stacked as [2, *mean.shape], for normal loads with this mean and deviation in MW.

        At a capacity c, with z = (mean - c) / deviation, the load is short with probability Phi(z), and the expected
        shortfall is (mean - c) Phi(z) + deviation phi(z).
        """
        from scipy.special import ndtr  # slow to import, and needed only for a normal error

        means = mean.ravel()
        deviations = np.broadcast_to(np.maximum(deviation, _LEAST_DEVIATION_MW), mean.shape).ravel()
        indices = np.empty((2, len(means)))
        lolp, epns = indices
        batch_size = max(_CELLS_AT_ONCE // len(self.mw), 1)
        for start in range(0, len(means), batch_size):
            batch = slice(start, start + batch_size)
            mean_deficit = means[batch, None] - self.mw  # [loads, levels]
            batch_deviation = deviations[batch, None]
            z = (mean_deficit - TOLERANCE_MW) / batch_deviation
            short = ndtr(z)
            density = np.exp(-(z**2) / 2) / np.sqrt(2 * np.pi)
            lolp[batch] = short @ self.probability
            epns[batch] = np.maximum(mean_deficit * short + batch_deviation * density, 0) @ self.probability
        return indices.reshape(2, *mean.shape)


def _convolve_on_grid(
    units: list[OutageTable],
    installed_mw: float,
    cell_mw: float,
    rounding: Callable[[np.ndarray], np.ndarray],
    with_flow: bool,
) -> Capacity:
    """Add the units one at a time, with `rounding` applied to each outage to make it a whole number of cells."""
    # Both are indexed by the number of cells on outage.
    probability = np.ones(1)
    flow = np.zeros(1) if with_flow else None
    for unit in units:
        outage_cells = rounding(unit.values / cell_mw).astype(int)
        size = len(probability)
        next_probability = np.zeros(size + outage_cells.max())
        next_flow = np.zeros(len(next_probability)) if with_flow else None
        for level, shift in enumerate(outage_cells):
            shifted = slice(shift, shift + size)
            next_probability[shifted] += unit.probability[level] * probability
            if next_flow is not None:
                next_flow[shifted] += unit.probability[level] * flow
                if unit.flow is not None:
                    next_flow[shifted] += unit.flow[level] * probability
        probability = next_probability
        flow = next_flow
    return Capacity(installed_mw - cell_mw * np.arange(len(probability)), probability, flow)


def capacity_bracket(
    generators: Sequence[Generator], periods: int, with_flow: bool = False
) -> tuple[Capacity, Capacity]:
    """Return the plants' capacity rounded up and rounded down, or the same object twice where it is exact.

    `periods` is the number of maintenance periods that share the limits on time and memory. `with_flow` asks for what
    `Capacity.crossings` needs, and is right only if every unit that can fail has a repair time.
    """
    installed_mw = sum(plant.capacity_mw * plant.count for plant in generators)
    units = list(unit_tables(generators))
    if not units:
        nothing = Capacity(np.zeros(1), np.ones(1))
        return nothing, nothing

    share = min(_FULL_SIZE_PERIODS / periods, 1)
    most_cells = max(share * min(_MOST_CELLS, _MOST_CELL_UPDATES // len(units)), _LEAST_CELLS)
    finest_cell_mw = installed_mw / most_cells
    mw_increment = common_mw_increment(np.concatenate([unit.values for unit in units]))
    if mw_increment >= finest_cell_mw:
        exact = _convolve_on_grid(units, installed_mw, mw_increment, np.round, with_flow)
        return exact, exact

    sums = merged(units, max(int(share * _MOST_DISTINCT_SUMS), _LEAST_DISTINCT_SUMS))
    total = next(sums)
    if next(sums, None) is None:  # one table holds every unit
        exact = Capacity(installed_mw - total.values, total.probability, total.flow)
        return exact, exact

    best = _convolve_on_grid(units, installed_mw, finest_cell_mw, np.floor, with_flow)
    worst = _convolve_on_grid(units, installed_mw, finest_cell_mw, np.ceil, with_flow)
    return best, worst
