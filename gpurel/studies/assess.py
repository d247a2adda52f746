"""`gpurel run`: the reliability indices of a case. docs/architecture.md follows one run from end to end."""

import os
from collections.abc import Callable
from dataclasses import replace
from pkgutil import resolve_name
from typing import NamedTuple

from gpurel.case.calendar import calendar_choice
from gpurel.case.case import HIDDEN, Case
from gpurel.case.hashing import fingerprint
from gpurel.case.validation import check_case
from gpurel.estimators.part_bounds import with_bounds_that_agree
from gpurel.execution.context import ExecutionContext
from gpurel.execution.folder import settings_of
from gpurel.execution.resources import Progress, Resources
from gpurel.methods.adequacy import assess_adequacy
from gpurel.methods.plan import Plan, plan_study
from gpurel.networks.registry import reads_electrical_data
from gpurel.options import Options
from gpurel.results.kinds import RUN
from gpurel.results.run import Findings, Result
from gpurel.studies.keywords import options_and_resources
from gpurel.studies.running import carry_out, provenance_of
from gpurel.studies.scaling import scaled_case

_SHARING_IN_WORDS = {
    "own-first": "no area sheds load in order to export; short areas share in proportion to load",
    "full": "all areas share in proportion to load, as far as the ties allow",
}


def assess(
    case: Case,
    *,
    method: str = "auto",
    sampler: str = "auto",
    network: str = "auto",
    cov: float = 0.01,
    samples: int | None = None,
    max_samples: int | None = None,
    max_seconds: float | None = None,
    seed: int = 0,
    load_scale: float = 1.0,
    load_add: float = 0.0,
    generation_scale: float = 1.0,
    renewable_scale: float = 1.0,
    renewables: str = "*",
    tie_scale: float = 1.0,
    outage_scale: float = 1.0,
    peak: bool = False,
    load_uncertainty: float = 0.0,
    load_distribution: str = "seven-step",
    strata: str = "none",
    time: str = "auto",
    storage: str = "dispatch",
    repair_distribution: str = "exponential",
    repair_cv: float = 1.0,
    phi: float = 0.0,
    outages: str = "all",
    ratings: str = "continuous",
    control_variate: bool = False,
    controls: str = "all",
    solvability_controls: str = "none",
    screen: str = "none",
    audit: float = 0.05,
    clearing_cycles: float = 5.0,
    zero_sequence: float = 1.0,
    simulated_seconds: float = 20.0,
    time_step: float = 0.005,
    trips: str = "last",
    shed_threshold: float = 0.0,
    restoration_hours: float = 1.0,
    prune_energy: float = 5e-06,
    prune_impedance: float = 0.005,
    sharing: str = "own-first",
    resolution: str = "auto",
    order: int | None = None,
    cvar_level: float = 0.95,
    device: str = "auto",
    progress: Progress | None = None,
    out: str | os.PathLike[str] | None = None,
    overwrite: bool = False,
    report: bool = True,
    checkpoint_seconds: float = 30.0,
    scheduler: str | None = None,
    devices: int | None = None,
    batch: int | None = None,
) -> Result:
    """Reliability indices of `case`. Each argument is the `gpurel run` option of the same name.

    `progress(samples, share_done)` is called after each block. Raises `InputError`.
    """
    keywords = {keyword: value for keyword, value in locals().items() if keyword != "case"}
    options, resources = options_and_resources(keywords, "assess")
    check_case(case, "assess", reads_electrical_data(options), by_name=False)
    return saved_run(case, options, resources)


def saved_run(
    case: Case, options: Options, resources: Resources, show: Callable[[Result], None] | None = None
) -> Result:
    """Carry out a run. If `resources` name a folder, it resumes from there and is saved there."""
    case_hash = fingerprint(case, reads_electrical_data(options))
    settings = settings_of(options)

    def compute(context: ExecutionContext) -> Result:
        return run_study(case, options, context.for_run(settings), case_hash)

    return carry_out(
        RUN, compute, case_hash=case_hash, settings=settings, device=options.device, resources=resources, show=show
    )


class Studied(NamedTuple):
    """A case as it is studied, and how that is to be done."""

    case: Case  # scaled, and with only the stores that are to be dispatched
    plan: Plan


def studied(original: Case, options: Options) -> Studied:
    """Scale the case and plan its run. Raises `InputError` for options that do not suit each other or the case."""
    case = scaled_case(original, options)
    return Studied(case, plan_study(case, options, had_stores=bool(original.stores)))


class _Computed(NamedTuple):
    plan: Plan
    findings: Findings
    sampler: str | None
    earlier_s: float  # the time spent before the run was resumed


def _adequacy(case: Case, plan: Plan, options: Options, context: ExecutionContext) -> _Computed:
    plan, findings, sampled = assess_adequacy(case, plan, options, context)
    if plan.network.finisher:  # the name of a function that completes the findings, as the AC network's own indices do
        findings = resolve_name(plan.network.finisher)(findings, plan.is_chronological)
    if sampled is None:
        return _Computed(plan, findings, sampler=None, earlier_s=0.0)
    return _Computed(plan, findings, sampled.sampler, sampled.run.earlier_s)


def _adequacy_and_dynamics(case: Case, plan: Plan, options: Options, context: ExecutionContext) -> _Computed:
    from gpurel.methods.security.sampling import options_for_adequacy, with_dynamics  # the simulator is slow to import

    adequacy = _adequacy(case, plan, options_for_adequacy(options, plan.method), context)
    findings, run = with_dynamics(case, replace(options, method=plan.method), adequacy.findings, context)
    return adequacy._replace(findings=findings, earlier_s=max(adequacy.earlier_s, run.earlier_s))


def _choices(case: Case, plan: Plan, findings: Findings, options: Options, device_reason: str) -> dict[str, str]:
    """Each choice that was made for the user, with its reason."""
    choices = plan.choices | {"device": device_reason}
    if "lolf" not in findings.indices:
        choices.pop("time", None)
    if len(findings.areas) > 1 or plan.network.by_bus:
        choices["sharing"] = plan.network.sharing or _SHARING_IN_WORDS[options.network.sharing]
    return choices | findings.choices | calendar_choice(case)


def run_study(original: Case, options: Options, context: ExecutionContext, case_hash: str) -> Result:
    """Compute one run on the case as read. Its time limit starts now, and it saves only its checkpoints."""
    context = context.starting_now()
    case, plan = studied(original, options)
    compute = _adequacy_and_dynamics if plan.network.simulates_transients else _adequacy
    with context.computing(plan.network.is_power_flow):
        plan, findings, sampler, earlier_s = compute(case, plan, options, context)
    findings = with_bounds_that_agree(findings, case)
    record, device_reason = provenance_of(
        case, case_hash, options, context, method=plan.method, sampler=sampler, earlier_s=earlier_s
    )
    findings = replace(
        findings,
        areas={area: indices for area, indices in findings.areas.items() if not area.startswith(HIDDEN)},
        choices=_choices(case, plan, findings, options, device_reason),
        warnings=[*case.warnings, *plan.warnings, *findings.warnings],
        time_convention=plan.time if "lolf" in findings.indices else None,
    )
    return Result(**vars(findings), **record)
