"""Value at risk, CVaR and exceedance, from the tail of a shortfall distribution."""

from collections.abc import Callable
from typing import NamedTuple

from gpurel.results.estimates import Estimate
from gpurel.results.run import Shortfall


class Tail(NamedTuple):
    probability: Estimate  # of a shortfall above the threshold
    excess_mw: float  # the mean amount by which it is exceeded


def summarise(
    tail: Callable[[float], Tail], largest_mw: float, level: float, excess_error: Callable[[float, float], float]
) -> Shortfall | None:
    """`excess_error(var, ratio)` is the error of the mean of (shortfall - var)+ less ratio x [loss]."""
    lolp = tail(0.0).probability.value
    if lolp == 0:
        return None
    beyond = (1 - level) * lolp
    low, var = 0.0, largest_mw
    for _ in range(48):
        middle = (low + var) / 2
        low, var = (middle, var) if tail(middle).probability.value > beyond else (low, middle)
    var = round(var, 5)
    excess = tail(var).excess_mw
    cvar = Estimate(var + excess / beyond, excess_error(var, excess / lolp) / beyond)
    round_figures = (float(digit * 10**power) for power in range(7) for digit in (1, 2, 5))
    tails = {mw: tail(mw).probability for mw in (0.0, *round_figures) if mw < largest_mw}
    seen = {mw: chance for mw, chance in tails.items() if chance.value > 0}
    return Shortfall(level, var, cvar, list(seen), list(seen.values()))
