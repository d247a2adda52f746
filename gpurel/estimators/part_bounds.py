"""The last adjustments to the bounds of a result's parts, such as its areas, buses and periods.

A part in which no loss was seen has a zero-failure bound, which can be more than the whole system's index allows. It is
lowered to what the part would have if all the system's loss fell within it.

A state that no solver settled counts only the shed that is certain, though more could be lost. The upper bounds of the
system, and of every area, bus and period, are raised by what those states would add if they all fell there.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from gpurel.case.calendar import breakdowns
from gpurel.case.case import Case, row_probability
from gpurel.estimators.periods import period_hours
from gpurel.estimators.zero_failure import NORMAL_95
from gpurel.results.estimates import Estimate, Indices, scaled
from gpurel.results.run import Findings

_PLACES = ("areas", "buses")  # fields of `Findings`
# The indices that cannot exceed the whole's LOLP, and those that cannot exceed its EPNS.
_WITHIN_LOLP = ("lolp", "lole_h", "plcrs", "lolp_limiting", "lolp_out")
_WITHIN_EPNS = ("epns_mw", "eens_mwh", "elcip_mw", "elcrs_mw", "elcoc_mw", "epns_mw_limiting", "epns_mw_out")
_TOTALS_OVER_TIME = ("lole_h", "eens_mwh")  # the others are means
_PROBABILITY_OF_FREQUENCY = {"lolf": "lolp", "flcrs": "plcrs"}

# (a part's indices, the share of the time that it covers, its hours) -> the same indices with other bounds
BoundAdjustment = Callable[[Indices, float, float], Indices]


def _upper_limit(estimate: Estimate) -> float:
    """Return the estimate's upper bound, or else the upper end of its 95 % interval."""
    if estimate.upper_bound is not None:
        return estimate.upper_bound
    return estimate.value + NORMAL_95 * estimate.std_error


def _lower_limit(estimate: Estimate) -> float:
    """Return the estimate's lower bound, or else the lower end of its 95 % interval."""
    if estimate.lower_bound is not None:
        return estimate.lower_bound
    return max(estimate.value - NORMAL_95 * estimate.std_error, 0.0)


def _has_zero_failure_bound(estimate: Estimate) -> bool:
    return bool(estimate.upper_bound) and not estimate.value and estimate.lower_bound is None


def _if_all_within_part(lolp: float, epns_mw: float, share: float, hours: float) -> dict[str, float]:
    """Return what a LOLP and an EPNS over all the time come to in each index of a part, if they all fall within it.

    The part covers `share` of the time, and its totals are over `hours`.
    """
    indices = dict.fromkeys(_WITHIN_LOLP, min(lolp / share, 1.0)) | dict.fromkeys(_WITHIN_EPNS, epns_mw / share)
    for name in _TOTALS_OVER_TIME:
        indices[name] *= hours
    return indices


def _with_adjusted_parts(findings: Findings, case: Case, fields: tuple[str, ...], adjust: BoundAdjustment) -> Findings:
    """Apply `adjust` to the system's indices, to each entry of the tables that `fields` names, and to each period."""
    adjusted: dict[str, Any] = {"indices": adjust(findings.indices, 1.0, case.horizon_h)}
    for field in fields:
        if table := getattr(findings, field):
            adjusted[field] = {name: adjust(indices, 1.0, case.horizon_h) for name, indices in table.items()}
    for field, periods in breakdowns(case).items():
        if table := getattr(findings, field):
            shares = dict(zip(periods.names, np.bincount(periods.label, row_probability(case)).tolist()))
            adjusted[field] = {
                name: adjust(indices, shares[name], period_hours(case, field, shares[name]))
                for name, indices in table.items()
            }
    return replace(findings, **adjusted)


def _capped_by_the_whole(findings: Findings, case: Case) -> Findings:
    """Lower each zero-failure bound to what the system's own LOLP and EPNS allow."""
    most_lolp = _upper_limit(findings.indices["lolp"])
    most_epns = _upper_limit(findings.indices["epns_mw"])

    def capped(indices: Indices, share: float, hours: float) -> Indices:
        ceilings = _if_all_within_part(most_lolp, most_epns, share, hours)
        factors = {
            name: min(ceilings[name] / _upper_limit(estimate), 1.0)
            for name, estimate in indices.items()
            if name in ceilings and _has_zero_failure_bound(estimate)
        }
        # The bound of a frequency is that of its probability, times the most events in an hour.
        for frequency, probability in _PROBABILITY_OF_FREQUENCY.items():
            if probability in factors and frequency in indices and _has_zero_failure_bound(indices[frequency]):
                factors[frequency] = factors[probability]
        return indices | {name: scaled(indices[name], factor) for name, factor in factors.items()}

    return _with_adjusted_parts(findings, case, (*_PLACES, "shed_by_cause", "circuits"), capped)


def _allowing_for_unsettled(findings: Findings, case: Case, adequacy: Indices) -> Findings:
    """Raise the upper bounds by the probability and the load of the unsettled states, which `adequacy` holds.

    An estimate without bounds first gets the ends of its 95 % interval.
    """
    unsettled_probability = adequacy["unsettled_probability"].value
    unsettled_mw = adequacy["unsettled_mw"].value

    def bracketed(indices: Indices, share: float, hours: float) -> Indices:
        gaps = _if_all_within_part(unsettled_probability, unsettled_mw, share, hours)
        ceilings = {"lolp": 1.0, "lole_h": hours, "epns_mw": np.inf, "eens_mwh": np.inf}
        with_bounds = dict(indices)
        for name, ceiling in ceilings.items():
            estimate = indices[name]
            # A weighted sample can itself lie above the ceiling, and the bound must still hold it.
            upper_bound = min(_upper_limit(estimate) + gaps[name], max(ceiling, estimate.value))
            with_bounds[name] = replace(estimate, lower_bound=_lower_limit(estimate), upper_bound=upper_bound)
        return with_bounds

    return _with_adjusted_parts(findings, case, _PLACES, bracketed)


def with_bounds_that_agree(findings: Findings, case: Case) -> Findings:
    """Return the findings with both adjustments made. `case` is the one that was studied, after any scaling."""
    findings = _capped_by_the_whole(findings, case)
    adequacy = findings.adequacy or findings.indices
    if "unsettled_probability" not in adequacy:
        return findings
    if findings.adequacy:  # a dynamic study also reports the indices without dynamics, which get the same treatment
        static = Findings(indices=adequacy, areas={}, converged=findings.converged, stopped_by=findings.stopped_by)
        findings = replace(findings, adequacy=with_bounds_that_agree(static, case).indices)
    return _allowing_for_unsettled(findings, case, adequacy)
