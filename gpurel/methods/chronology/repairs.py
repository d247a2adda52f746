"""The distribution of repair times, in multiples of each component's mean time to repair.

The host draws from it the repairs that are under way where a history starts. `gpurel_kernels.histories` draws the rest.
"""

import math
from typing import NamedTuple

import numpy as np

_WEIBULL_SHAPE_BRACKET = (0.05, 1e3)  # wide enough for every `--repair-cv`


class RepairLaw(NamedTuple):
    """A distribution of repair times whose mean is 1."""

    name: str  # "exponential", "weibull", "lognormal" or "fixed"
    shape: float  # Weibull's k, or the lognormal's sigma; 1 for the others

    def draw(self, count: int, rng: np.random.Generator, under_way: bool) -> np.ndarray:
        """Draws the whole lengths of `count` repairs.

        A repair that is `under_way` at a random moment is more likely a long one. Its density is t f(t), where f is
        that of a repair that has just begun.
        """
        if self.name == "fixed":
            return np.ones(count)
        if self.name == "lognormal":
            mean_of_log = (0.5 if under_way else -0.5) * self.shape**2
            return rng.lognormal(mean_of_log, self.shape, count)
        # The k-th power of a Weibull time has a gamma distribution. The exponential is the Weibull with k = 1.
        gamma_shape = 1 + 1 / self.shape if under_way else 1.0
        return rng.gamma(gamma_shape, size=count) ** (1 / self.shape) / math.gamma(1 + 1 / self.shape)


def _weibull_shape(variation: float) -> float:
    """Returns the k for which 1 + variation^2 = Gamma(1 + 2 / k) / Gamma(1 + 1 / k)^2."""
    from scipy.optimize import brentq  # slow to import

    def excess(shape: float) -> float:
        return math.lgamma(1 + 2 / shape) - 2 * math.lgamma(1 + 1 / shape) - math.log1p(variation**2)

    return brentq(excess, *_WEIBULL_SHAPE_BRACKET)


def repair_law(name: str, variation: float) -> RepairLaw:
    """Returns the law of that name. A Weibull or lognormal one has `variation` as its standard deviation over mean."""
    if name == "lognormal":
        return RepairLaw(name, shape=math.sqrt(math.log1p(variation**2)))
    if name == "weibull":
        return RepairLaw(name, shape=_weibull_shape(variation))
    return RepairLaw(name, shape=1.0)
