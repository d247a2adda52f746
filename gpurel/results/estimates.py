"""A value with its standard error, and the reliability indices that are made of such values."""

from dataclasses import dataclass
from typing import Any

from gpurel.results.record import Document


@dataclass(frozen=True)
class Estimate:
    """A value with its standard error, and sometimes bounds. All four are in the same unit.

    - An exact value has an error of 0.
    - Where the bounds are certain and nothing was sampled, `std_error` is the furthest that the value can be from the
      truth.
    - Where no loss was seen, the value is 0, `upper_bound` holds with 95 % confidence, and `std_error` is that bound
      over 1.96.
    - Where no solver settled some AC states, the bounds hold with 95 % confidence, whatever those states shed.
    """

    value: float
    std_error: float
    lower_bound: float | None = None
    upper_bound: float | None = None


# By the name of the index, which ends in its unit if it has one. The usual ones are:
#   lolp, epns_mw       the probability of loss of load and the expected shed, as means over the steps
#   lole_h, eens_mwh    their totals over the horizon
#   lolf, lold_h        the number of loss-of-load events in the horizon, and an event's mean duration
Indices = dict[str, Estimate]


def between(low: float, high: float) -> Estimate:
    """Return the middle of a bracket that is known to hold the true value. If its ends meet, the value is exact."""
    low = float(low)
    high = float(high)
    if low == high:
        return Estimate(value=low, std_error=0.0)
    return Estimate(value=(low + high) / 2, std_error=abs(high - low) / 2, lower_bound=low, upper_bound=high)


def scaled(estimate: Estimate, factor: float) -> Estimate:
    """Return the estimate with its value, error and bounds multiplied by `factor`, which must not be negative."""
    return Estimate(
        value=estimate.value * factor,
        std_error=estimate.std_error * factor,
        lower_bound=None if estimate.lower_bound is None else estimate.lower_bound * factor,
        upper_bound=None if estimate.upper_bound is None else estimate.upper_bound * factor,
    )


def indices_of(lolp: Estimate, epns: Estimate, horizon_h: float, events: Estimate | None = None) -> Indices:
    """Return LOLP and EPNS (in MW) with their totals over the horizon, LOLE and EENS.

    `events` is the number of loss-of-load events per hour. If it is given, its total is LOLF.
    """
    indices = {"lolp": lolp, "lole_h": scaled(lolp, horizon_h), "epns_mw": epns, "eens_mwh": scaled(epns, horizon_h)}
    if events is not None:
        indices["lolf"] = scaled(events, horizon_h)
    return indices


def read_estimates(saved: Document) -> dict[str, Any]:
    """Return a JSON object with each object in it read as an `Estimate`. Its other values stay as they are."""
    return {key: Estimate(**value) if isinstance(value, dict) else value for key, value in saved.items()}
