"""Value at risk (VaR), conditional value at risk (CVaR) and the exceedance curve of the system's shortfall.

Both measures are conditional on a loss of load, and the curve is not. For a shortfall S in MW and a level a, such as
0.95,

    VaR  = the least v with P(S > v) <= (1 - a) LOLP
    CVaR = VaR + E[max(S - VaR, 0)] / ((1 - a) LOLP).

CVaR's standard error is by the delta method. With r = E[max(S - VaR, 0)] / LOLP, it is the standard error of the mean
of max(S - VaR, 0) - r [S > 0], divided by (1 - a) LOLP.
"""

from collections.abc import Callable
from typing import NamedTuple

from gpurel.results.estimates import Estimate
from gpurel.results.run import Shortfall

_BISECTIONS = 48
_VAR_DECIMALS = 5
_THRESHOLD_DECADES = 7  # up to 5e6 MW


class Tail(NamedTuple):
    """The part of the shortfall's distribution that lies above a threshold."""

    probability: Estimate  # P(S > threshold)
    excess_mw: float  # E[max(S - threshold, 0)]


def round_thresholds(decades: int) -> list[float]:
    """Return the points at which an exceedance curve is given: 0, 1, 2, 5, 10, 20, 50 and so on."""
    thresholds = [0.0]
    for power in range(decades):
        thresholds += [float(digit * 10**power) for digit in (1, 2, 5)]
    return thresholds


def _value_at_risk(tail: Callable[[float], Tail], largest_mw: float, tail_probability: float) -> float:
    """Return the least MW that is exceeded with no more than `tail_probability`, by bisection."""
    low = 0.0
    high = largest_mw
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        if tail(middle).probability.value > tail_probability:
            low = middle
        else:
            high = middle
    return round(high, _VAR_DECIMALS)


def shortfall_distribution(
    tail: Callable[[float], Tail], largest_mw: float, level: float, excess_error: Callable[[float, float], float]
) -> Shortfall | None:
    """Return VaR, CVaR and the exceedance curve, or None if no load is lost.

    `tail(mw)` describes the distribution above a threshold, and no shortfall exceeds `largest_mw`.
    `excess_error(VaR, r)` is the standard error of the mean of max(S - VaR, 0) - r [S > 0].
    """
    lolp = tail(0.0).probability.value
    if lolp == 0:
        return None
    tail_probability = (1 - level) * lolp
    var_mw = _value_at_risk(tail, largest_mw, tail_probability)
    excess_mw = tail(var_mw).excess_mw
    cvar_mw = Estimate(var_mw + excess_mw / tail_probability, excess_error(var_mw, excess_mw / lolp) / tail_probability)

    curve = {mw: tail(mw).probability for mw in round_thresholds(_THRESHOLD_DECADES) if mw < largest_mw}
    curve = {mw: probability for mw, probability in curve.items() if probability.value > 0}
    return Shortfall(
        level=level, var_mw=var_mw, cvar_mw=cvar_mw, thresholds_mw=list(curve), exceedance=list(curve.values())
    )
