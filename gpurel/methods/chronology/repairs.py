"""The distribution of repair times, in multiples of each component's mean."""

import math
from typing import NamedTuple

import numpy as np


class RepairLaw(NamedTuple):
    name: str
    shape: float  # Weibull's k, or the lognormal's sigma

    def draw(self, count: int, rng: np.random.Generator, under_way: bool) -> np.ndarray:
        """A repair that is `under_way` at a random moment is drawn in proportion to its length."""
        if self.name == "fixed":
            return np.ones(count)
        if self.name == "lognormal":
            return rng.lognormal((under_way - 0.5) * self.shape**2, self.shape, count)
        return rng.gamma(1 + under_way / self.shape, size=count) ** (1 / self.shape) / math.gamma(1 + 1 / self.shape)


def repair_law(name: str, variation: float) -> RepairLaw:
    """`variation` is the standard deviation over the mean."""
    if name == "lognormal":
        return RepairLaw(name, math.sqrt(math.log1p(variation**2)))
    if name != "weibull":
        return RepairLaw(name, 1.0)
    from scipy.optimize import brentq

    def excess(shape: float) -> float:
        return math.lgamma(1 + 2 / shape) - 2 * math.lgamma(1 + 1 / shape) - math.log1p(variation**2)

    return RepairLaw(name, brentq(excess, 0.05, 1e3))
