"""Load forecast uncertainty: one random factor, centred on 1, that multiplies every area's load.

The factor is max(1 + deviation * error, 0). The error, in standard deviations, is normal, or takes the seven whole
values from -3 to 3. Either distribution is held as cells: intervals of the error, each with its probability.
"""

from dataclasses import dataclass

import numpy as np

_SEVEN_STEP_PROBABILITIES = np.array([0.006, 0.061, 0.242, 0.382, 0.242, 0.061, 0.006])
FURTHEST_DEVIATIONS = 10.0  # standard deviations; the two normal tails beyond hold 1.5e-23, and are left out
# Samplers steer by a cell's upper edge, so cells are narrow where load is high. Their widths bias no result, as the
# error is drawn from its true distribution within a cell.
_SAMPLING_EDGES = np.array([-FURTHEST_DEVIATIONS, -1, *np.arange(0, 6, 0.5), 6, 7, 8, FURTHEST_DEVIATIONS])
_FEWEST_REFINED_CELLS = 24
_MOST_REFINED_CELLS = 1 << 18


@dataclass(frozen=True)
class Forecast:
    """The distribution of the forecast error. A discrete value is a cell of no width."""

    deviation: float  # the share of the load that one standard deviation of the error adds
    low: np.ndarray  # [cells]: the lower edge of each, in standard deviations
    high: np.ndarray  # [cells]: the upper edge
    probability: np.ndarray  # [cells]

    @property
    def continuous(self) -> bool:
        """Whether the error varies within a cell."""
        return bool((self.low < self.high).any())

    def factor(self, error: np.ndarray) -> np.ndarray:
        """Return the factor on the load for errors in standard deviations."""
        return np.maximum(1 + self.deviation * error, 0)

    def least(self, load: np.ndarray, cell: np.ndarray) -> np.ndarray:
        """Return the least that `load` can become. The arguments are those of `most`."""
        return -self.most(-load, cell)

    def most(self, load: np.ndarray, cell: np.ndarray) -> np.ndarray:
        """Return the most that `load` can become when the error of each of its rows lies in a given cell.

        `load` and the result have the shape [n, areas], in MW. `cell` holds n indices of cells.
        """
        at_low_edge = load * self.factor(self.low[cell])[:, None]  # the larger of the two for a negative load
        at_high_edge = load * self.factor(self.high[cell])[:, None]
        return np.maximum(at_low_edge, at_high_edge)

    def draw(self, cell: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Draw a factor for each index in `cell`, from the true distribution within that cell."""
        low = self.low[cell]
        high = self.high[cell]
        if not self.continuous:
            return self.factor(low)
        from scipy.special import ndtr, ndtri  # slow to import

        # The upper tail is inverted, as it keeps its precision where load is high.
        upper_tail = ndtr(-high) + rng.random(len(cell)) * (ndtr(-low) - ndtr(-high))
        return self.factor(np.clip(-ndtri(upper_tail), low, high))


def _normal(deviation: float, edges: np.ndarray) -> Forecast:
    """Return a normal error, in the cells between `edges`."""
    from scipy.special import ndtr  # slow to import

    low = edges[:-1]
    high = edges[1:]
    # Each probability comes from the nearer tail, so that a small one is not lost to cancellation.
    probability = np.where(low >= 0, ndtr(-low) - ndtr(-high), ndtr(high) - ndtr(low))
    return Forecast(deviation=deviation, low=low, high=high, probability=probability)


def forecast_of(deviation: float, distribution: str) -> Forecast:
    """Return the error for the options `--load-uncertainty` and `--load-distribution`."""
    if deviation == 0:
        return Forecast(deviation=0.0, low=np.zeros(1), high=np.zeros(1), probability=np.ones(1))
    if distribution == "normal":
        return _normal(deviation, _SAMPLING_EDGES)
    errors = np.arange(-3.0, 4.0)
    return Forecast(deviation=deviation, low=errors, high=errors, probability=_SEVEN_STEP_PROBABILITIES)


def refined(forecast: Forecast, cells: float) -> Forecast:
    """Return a normal error in about `cells` cells, for the methods that bracket it between their edges.

    The cells are of equal width from -4 to 7 standard deviations, and three more cover the tails. `cells` is first
    brought within the two limits above. A discrete error is returned as it is.
    """
    if not forecast.continuous:
        return forecast
    inner_edges = np.linspace(-4, 7, int(np.clip(cells, _FEWEST_REFINED_CELLS, _MOST_REFINED_CELLS)))
    edges = np.concatenate([[-FURTHEST_DEVIATIONS], inner_edges, [8, FURTHEST_DEVIATIONS]])
    return _normal(forecast.deviation, edges)
