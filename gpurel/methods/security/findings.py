"""The findings of a dynamic study: the indices of adequacy, plus what contingencies add to them.

The two are sampled apart, so their errors are independent and add in quadrature.
"""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from gpurel.case.case import Case, row_probability
from gpurel.estimators.zero_failure import NORMAL_95
from gpurel.execution.jobs import Run, Status
from gpurel.execution.stopping import sampling_warnings
from gpurel.methods.security.totals import ENOUGH_INSECURE, AddedLoss, ContingencyTotals
from gpurel.options import YEAR_METHODS, DynamicOptions, Options, StoppingOptions
from gpurel.results.estimates import Estimate, Indices, indices_of, scaled
from gpurel.results.record import RESUMABLE_STOPS
from gpurel.results.run import Findings

# The outcomes in which the simulator gave no answer, each with the words of its warning.
_SOLVER_FAILURES = {
    "failed_integration": "could not be integrated",
    "no_initial_state": "had no steady state to start from",
}
# These fields of `Findings` describe adequacy's events alone, and would be taken for the whole.
_LEFT_OUT = ("shortfall", "distributions", "risk_map", "convergence", "proposal", "strata")


def _plus(adequacy: Estimate, added: Estimate) -> Estimate:
    """Return the sum of an index of adequacy and what is added to it.

    Adequacy's bounds move with the sum, and widen by the 95 % interval of what is added. The upper bound of a loss that
    adequacy never saw is kept only while the sum is 0 too. A lower bound of 0 stays 0, and one without an upper bound
    is dropped.
    """
    value = max(adequacy.value + added.value, 0.0)
    std_error = math.hypot(adequacy.std_error, added.std_error)
    if adequacy.upper_bound is None or (adequacy.lower_bound is None and value):
        return Estimate(value, std_error)
    half_interval = NORMAL_95 * added.std_error
    lower_bound = adequacy.lower_bound
    if lower_bound:
        lower_bound = max(lower_bound + added.value - half_interval, 0.0)
    upper_bound = adequacy.upper_bound + added.value + half_interval
    return Estimate(value, std_error, lower_bound=lower_bound, upper_bound=upper_bound)


def _with_added_loss(indices: Indices, added: AddedLoss, span_h: float) -> Indices:
    """Return LOLP, LOLE, EPNS and EENS over `span_h` hours, from adequacy's `indices` and the loss added in them."""
    lolp = _plus(indices["lolp"], scaled(added.hours, 1 / span_h))
    epns = _plus(indices["epns_mw"], scaled(added.mwh, 1 / span_h))
    return indices_of(lolp, epns, span_h)


def combined_status(adequacy: Findings, totals: ContingencyTotals, drawn: int, certain: bool) -> Status:
    """Return the LOLE and EENS of adequacy and dynamics together, for the stopping rule.

    Their errors allow for unseen contingencies, so once both are above 0 the rule need not wait for insecure ones.
    `certain` says that nothing can fail.
    """
    added = totals.added_to_system(drawn)
    lole = _plus(adequacy.indices["lole_h"], added.hours)
    eens = _plus(adequacy.indices["eens_mwh"], added.mwh)
    effective_failures = max(totals.effective_insecure, ENOUGH_INSECURE) if lole.value and eens.value else 0.0
    return Status(watched=[lole, eens], effective_failures=effective_failures, certain=certain)


def _tables(case: Case, adequacy: Findings, totals: ContingencyTotals, drawn: int) -> dict[str, dict[str, Indices]]:
    """Return the indices of every area, bus and period, keyed by their fields of `Findings`."""
    tables: dict[str, dict[str, Indices]] = {}
    for table in ("areas", "buses"):
        tables[table] = {
            name: _with_added_loss(indices, totals.added_to(table, name, drawn), case.horizon_h)
            for name, indices in getattr(adequacy, table).items()
        }
    probability = row_probability(case)
    for table, breakdown in totals.periods.items():
        tables[table] = {}
        shares = dict(zip(breakdown.names, np.bincount(breakdown.label, probability).tolist()))
        for name, indices in getattr(adequacy, table).items():
            added = totals.added_to(table, name, drawn)
            share = shares[name]
            if table == "by_scenario":  # a scenario is all of the horizon, given that it happens
                added = AddedLoss(hours=scaled(added.hours, 1 / share), mwh=scaled(added.mwh, 1 / share))
                span_h = case.horizon_h
            else:
                span_h = case.horizon_h * share
            tables[table][name] = _with_added_loss(indices, added, span_h)
    return tables


def _warnings(
    totals: ContingencyTotals, figures: Indices, run: Run, stopping: StoppingOptions, audit: float
) -> list[str]:
    """Return the warnings of the run over contingencies. `figures` is from `ContingencyTotals.figures`."""
    # With no insecure contingency, these stand-ins keep `sampling_warnings` from saying that no load was lost, since
    # adequacy may have lost some. That case has a warning of its own below.
    failures = totals.seen_insecure or 1
    effective_failures = totals.effective_insecure or ENOUGH_INSECURE
    warnings = sampling_warnings(run, failures, effective_failures, "contingencies", stopping)
    if totals.failures_in_horizon and not totals.seen_insecure:
        warnings.append(f"none of {run.drawn:,} contingencies was insecure; the errors allow for one")
    for outcome, words in _SOLVER_FAILURES.items():
        count = figures[outcome].value
        if count:
            warnings.append(f"{count:.3g} contingencies over the horizon {words}, and count as losing all load")
    if not audit:
        warnings.append("--audit 0 trusts the pruning: the indices are approximate, and too low by what it misses")
    return warnings


def _choices(dynamics: DynamicOptions, sampler: str, drawn: int, time_step_s: float) -> dict[str, str]:
    """Return what the result says of how contingencies were drawn, simulated and counted."""
    rates = "at their true rates" if sampler == "crude" else "at rates learned by cross-entropy"
    trips = "every component that is out trips at once" if dynamics.trips == "all" else "the others are out beforehand"
    return {
        "contingencies": f"{drawn:,} failures drawn {rates}; {trips}",
        "simulation": f"{dynamics.simulated_seconds:g} s in steps of {1000 * time_step_s:.3g} ms; "
        f"faults last {dynamics.clearing_cycles:g} cycles",
        "restoration": f"load that protection sheds, above {dynamics.shed_threshold:g} MW, "
        f"is off for {dynamics.restoration_hours:g} h",
    }


def combined_findings(
    case: Case,
    options: Options,
    adequacy: Findings,
    totals: ContingencyTotals,
    run: Run,
    training_samples: int,
    time_step_s: float,
) -> Findings:
    """Return the findings of `adequacy`, with what the `run` over contingencies adds to them.

    The system, areas, buses and periods keep LOLP, LOLE, EPNS and EENS, and the system alone keeps LOLF. The system's
    indices without dynamics go to the field `adequacy`. `time_step_s` is the step of the integration.
    """
    horizon_h = case.horizon_h
    drawn = run.drawn
    added = totals.added_to_system(drawn)
    indices = _with_added_loss(adequacy.indices, added, horizon_h)
    indices["lolf"] = _plus(adequacy.indices["lolf"], totals.added_events(drawn))
    added_indices = indices_of(scaled(added.hours, 1 / horizon_h), scaled(added.mwh, 1 / horizon_h), horizon_h)
    figures = totals.figures(drawn)
    tables: dict[str, Any] = {**_tables(case, adequacy, totals, drawn), **dict.fromkeys(_LEFT_OUT)}

    samples = adequacy.samples
    if options.method not in YEAR_METHODS:  # otherwise the samples are years, which hold their contingencies
        samples += drawn + training_samples
    return replace(
        adequacy,
        indices=indices,
        adequacy=adequacy.indices,
        dynamics=figures,
        contingencies=totals.by_component(drawn),
        shed_by_cause=(adequacy.shed_by_cause or {}) | {"dynamic": added_indices},
        **tables,
        causes=[],
        converged=run.converged and adequacy.converged,
        stopped_by=adequacy.stopped_by if adequacy.stopped_by in RESUMABLE_STOPS else run.stopped_by,
        samples=samples,
        training_samples=adequacy.training_samples + training_samples,
        choices=adequacy.choices | _choices(options.dynamics, options.sampling.sampler, drawn, time_step_s),
        warnings=[*adequacy.warnings, *_warnings(totals, figures, run, options.stopping, options.sampling.audit)],
    )
