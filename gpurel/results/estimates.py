"""A value with its standard error, and the reliability indices made of such values."""

from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class Estimate:
    """A value with its standard error.

    Where the error is a bracket, not a sampling error, `std_error` is the furthest that the value can
    be from the truth. Where no loss was seen, `upper_bound` holds with 95 % confidence.
    """

    value: float
    std_error: float
    lower_bound: float | None = None
    upper_bound: float | None = None


Indices = dict[str, Estimate]


def between(low: float, high: float) -> Estimate:
    low, high = float(low), float(high)
    return Estimate(low, 0.0) if low == high else Estimate((low + high) / 2, abs(high - low) / 2, low, high)


def scaled(estimate: Estimate, factor: float) -> Estimate:
    return Estimate(*(None if part is None else part * factor for part in vars(estimate).values()))  # type: ignore[arg-type]


def indices_of(lolp: Estimate, epns: Estimate, horizon_h: float, events: Estimate | None = None) -> Indices:
    """`events` is per hour."""
    indices = {"lolp": lolp, "lole_h": scaled(lolp, horizon_h), "epns_mw": epns, "eens_mwh": scaled(epns, horizon_h)}
    return indices if events is None else indices | {"lolf": scaled(events, horizon_h)}


def estimates(saved: dict[str, Any]) -> dict[str, Any]:
    return {key: Estimate(**value) if isinstance(value, dict) else value for key, value in saved.items()}
