"""The bounds of a result's parts, brought into line with the whole's, and widened for the states left unsettled."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from gpurel.case.calendar import breakdowns
from gpurel.case.case import Case, row_probability
from gpurel.estimators.zero_failure import NORMAL_95
from gpurel.results.estimates import Estimate, Indices, scaled
from gpurel.results.run import Findings

_PLACES = ("areas", "buses")
# The indices that cannot exceed the whole's LOLP, and those that cannot exceed its EPNS.
_WITHIN_LOLP = ("lolp", "lole_h", "plcrs", "lolp_limiting", "lolp_out")
_WITHIN_EPNS = ("epns_mw", "eens_mwh", "elcip_mw", "elcrs_mw", "elcoc_mw", "epns_mw_limiting", "epns_mw_out")
_OVER_THE_HORIZON = ("lole_h", "eens_mwh")

# (a part's indices, the share of the time that it covers, its hours) -> the same indices with other bounds
Rebound = Callable[[Indices, float, float], Indices]


def _highest(estimate: Estimate) -> float:
    """With 95 % confidence."""
    return estimate.value + NORMAL_95 * estimate.std_error if estimate.upper_bound is None else estimate.upper_bound


def _in_terms_of(lolp: float, epns_mw: float, share: float, hours: float) -> dict[str, float]:
    """What those means over all the time come to in each index of a part, if they all fall within that part."""
    means = dict.fromkeys(_WITHIN_LOLP, min(lolp / share, 1.0)) | dict.fromkeys(_WITHIN_EPNS, epns_mw / share)
    return {name: mean * hours if name in _OVER_THE_HORIZON else mean for name, mean in means.items()}


def _with_parts(findings: Findings, case: Case, tables: tuple[str, ...], rebound: Rebound) -> Findings:
    """`rebound` applied to the system's indices, to each row of `tables`, and to each period."""
    changed: dict[str, Any] = {"indices": rebound(findings.indices, 1.0, case.horizon_h)}
    for key in tables:
        if table := getattr(findings, key):
            changed[key] = {name: rebound(indices, 1.0, case.horizon_h) for name, indices in table.items()}
    for key, periods in breakdowns(case).items():
        if table := getattr(findings, key):
            shares = dict(zip(periods.names, np.bincount(periods.label, row_probability(case)).tolist()))
            # A scenario is all of the horizon; the others are parts of it.
            changed[key] = {
                name: rebound(indices, shares[name], case.horizon_h * (1.0 if key == "by_scenario" else shares[name]))
                for name, indices in table.items()
            }
    return replace(findings, **changed)


def _within_the_whole(findings: Findings, case: Case) -> Findings:
    """A part in which no loss was seen has the bound of an unseen event, which can exceed what the whole allows."""
    lolp, epns = _highest(findings.indices["lolp"]), _highest(findings.indices["epns_mw"])

    def is_unseen(estimate: Estimate) -> bool:
        return bool(estimate.upper_bound) and not estimate.value and estimate.lower_bound is None

    def capped(indices: Indices, share: float, hours: float) -> Indices:
        most = _in_terms_of(lolp, epns, share, hours)
        factors = {
            name: min(most[name] / _highest(one), 1.0)
            for name, one in indices.items()
            if name in most and is_unseen(one)
        }
        # The bound of a frequency is that of its probability, times the most events in an hour.
        for frequency, probability in (("lolf", "lolp"), ("flcrs", "plcrs")):
            if probability in factors and frequency in indices and is_unseen(indices[frequency]):
                factors[frequency] = factors[probability]
        return indices | {name: scaled(indices[name], factor) for name, factor in factors.items()}

    return _with_parts(findings, case, (*_PLACES, "shed_by_cause", "circuits"), capped)


def _allowing_for_unsettled(findings: Findings, case: Case, unsettled: Indices) -> Findings:
    """The unsettled states count as served, so all their load could be lost besides, in any place or period."""
    probability, mw = unsettled["unsettled_probability"].value, unsettled["unsettled_mw"].value

    def widened(indices: Indices, share: float, hours: float) -> Indices:
        gaps = _in_terms_of(probability, mw, share, hours)
        ceilings = {"lolp": 1.0, "lole_h": hours}
        found = dict(indices)
        for name in ("lolp", "lole_h", "epns_mw", "eens_mwh"):
            one = indices[name]
            lowest = max(one.value - NORMAL_95 * one.std_error, 0.0) if one.lower_bound is None else one.lower_bound
            highest = min(_highest(one) + gaps[name], max(ceilings.get(name, np.inf), one.value))
            found[name] = replace(one, lower_bound=lowest, upper_bound=highest)
        return found

    return _with_parts(findings, case, _PLACES, widened)


def with_bounds_that_agree(findings: Findings, case: Case) -> Findings:
    """`case` is as studied."""
    findings = _within_the_whole(findings, case)
    adequacy = findings.adequacy or findings.indices
    if "unsettled_probability" not in adequacy:
        return findings
    if findings.adequacy:  # the indices without dynamics get the same treatment
        alone = Findings(adequacy, {}, findings.converged, findings.stopped_by)
        findings = replace(findings, adequacy=with_bounds_that_agree(alone, case).indices)
    return _allowing_for_unsettled(findings, case, adequacy)
