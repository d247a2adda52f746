"""Load forecast uncertainty: one factor, with mean 1, that multiplies every area's load."""

from dataclasses import dataclass

import numpy as np

_SEVEN_STEPS = np.array([0.006, 0.061, 0.242, 0.382, 0.242, 0.061, 0.006])
FURTHEST_DEVIATIONS = 10.0  # the normal distribution holds 1.5e-23 beyond
# Samplers steer by a cell's upper edge, so cells are narrow where load is high.
_SAMPLING_EDGES = np.array([-FURTHEST_DEVIATIONS, -1, *np.arange(0, 6, 0.5), 6, 7, 8, FURTHEST_DEVIATIONS])


@dataclass(frozen=True)
class Forecast:
    """The error in standard deviations, as cells from `low` to `high`; a step is a cell of no width."""

    deviation: float
    low: np.ndarray
    high: np.ndarray
    probability: np.ndarray

    @property
    def continuous(self) -> bool:
        return bool((self.low < self.high).any())

    def factor(self, error: np.ndarray) -> np.ndarray:
        return np.maximum(1 + self.deviation * error, 0)

    def least(self, load: np.ndarray, cell: np.ndarray) -> np.ndarray:
        """The least that `load[n, areas]` becomes in each of the cells `cell[n]`."""
        return -self.most(-load, cell)

    def most(self, load: np.ndarray, cell: np.ndarray) -> np.ndarray:
        return np.maximum(load * self.factor(self.low[cell])[:, None], load * self.factor(self.high[cell])[:, None])

    def draw(self, cell: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """A factor in each cell, from the true distribution."""
        low, high = self.low[cell], self.high[cell]
        if not self.continuous:
            return self.factor(low)
        from scipy.special import ndtr, ndtri

        beyond = ndtr(-high) + rng.random(len(cell)) * (ndtr(-low) - ndtr(-high))
        return self.factor(np.clip(-ndtri(beyond), low, high))


def _normal(deviation: float, edges: np.ndarray) -> Forecast:
    from scipy.special import ndtr

    low, high = edges[:-1], edges[1:]
    return Forecast(deviation, low, high, np.where(low >= 0, ndtr(-low) - ndtr(-high), ndtr(high) - ndtr(low)))


def forecast_of(deviation: float, distribution: str) -> Forecast:
    if deviation == 0:
        return Forecast(0.0, np.zeros(1), np.zeros(1), np.ones(1))
    if distribution == "normal":
        return _normal(deviation, _SAMPLING_EDGES)
    return Forecast(deviation, np.arange(-3.0, 4.0), np.arange(-3.0, 4.0), _SEVEN_STEPS)


def refined(forecast: Forecast, cells: float) -> Forecast:
    """A normal error in about `cells` cells, for the methods that bracket it between their edges."""
    if not forecast.continuous:
        return forecast
    inner = np.linspace(-4, 7, int(np.clip(cells, 24, 1 << 18)))
    return _normal(forecast.deviation, np.concatenate([[-FURTHEST_DEVIATIONS], inner, [8, FURTHEST_DEVIATIONS]]))
