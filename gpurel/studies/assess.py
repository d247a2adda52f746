"""A study: choose the method, the sampler and the network model, and run them."""

import math
import os
from collections.abc import Callable, Collection
from dataclasses import asdict, fields, replace
from functools import partial
from time import monotonic
from typing import Any

from gpurel.analytic.one_node import one_node as exact_one_node
from gpurel.analytic.two_areas import two_areas as exact_two_areas
from gpurel.case.calendar import calendar_choice
from gpurel.case.case import HIDDEN, Case
from gpurel.case.hashing import fingerprint
from gpurel.case.validation import check_case
from gpurel.errors import check_names
from gpurel.estimators.part_bounds import with_bounds_that_agree
from gpurel.execution.checkpoints import Arrays
from gpurel.execution.context import ExecutionContext, Progress, Resources
from gpurel.execution.devices import gpu_failure, host_threads, on_device, usable_cores
from gpurel.execution.driver import run_blocks, time_limit, training_deadline
from gpurel.execution.folder import settings_of
from gpurel.execution.interrupts import training_until
from gpurel.execution.jobs import JobFactory, SamplingJob
from gpurel.methods.chronology.preparation import Preparation
from gpurel.methods.chronology.run import chronological
from gpurel.methods.control_variate import state_sampling
from gpurel.methods.enumeration import enumerate_states
from gpurel.methods.plan import Plan, plan_study
from gpurel.options import POWER_FLOWS, WALKS, YEARS, Options
from gpurel.output.saving import RUN, once
from gpurel.results.record import Record
from gpurel.results.run import Findings, Result
from gpurel.studies.scaling import scaled_case
from gpurel.version import __version__

_SHARING = {
    "own-first": "no area sheds load in order to export; short areas share in proportion to load",
    "ac": "load is shed where that needs the least MW, losses included",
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
    chosen, resources = split_keywords({name: value for name, value in locals().items() if name != "case"}, "assess")
    options = Options(**chosen)
    check_case(case, "assess", options.electrical, by_name=False)
    return saved_run(case, options, resources, lambda _: None)


def split_keywords(given: dict[str, Any], caller: str, only: Collection[str] = ()) -> tuple[dict[str, Any], Resources]:
    """Into the fields of `Options`, and the resources."""
    options, resources = ({one.name for one in fields(kind)} for kind in (Options, Resources))
    check_names(given, (set(only) or options) | resources - {"interrupt"}, caller)
    chosen = {name: value for name, value in given.items() if name in options}
    return chosen, Resources(**{name: value for name, value in given.items() if name in resources})


def saved_run(case: Case, options: Options, resources: Resources, show: Callable[[Result], None]) -> Result:
    case_hash, settings = fingerprint(case, options.electrical), settings_of(options)

    def compute(context: ExecutionContext) -> Result:
        return run_study(case, options, context.for_run(settings), case_hash)

    return once(RUN, (case_hash, settings), compute, options.device, resources, show)


def studied(original: Case, options: Options) -> tuple[Case, Plan]:
    case = scaled_case(original, options)
    return case, plan_study(case, options, bool(original.stores))


def prepared_work(
    case: Case, plan: Plan, options: Options, started: float, context: ExecutionContext, proposal: Arrays | None = None
) -> tuple[SamplingJob, JobFactory]:
    """The work, and how a cluster's workers build the same. `proposal` is one that a like case was trained for."""

    def heartbeat() -> bool:
        if context.progress:
            context.progress(0, 0.0)
        return context.interrupt.requested

    deadline = training_deadline(options, started)
    if plan.method == "non-sequential":
        with training_until(deadline):
            return state_sampling(case, plan, options, started, context)
    checkpoint = context.checkpoint
    known = Preparation(
        weather_in_turn=checkpoint is None or checkpoint.version > 1,
        proposal=checkpoint.part("proposal") if checkpoint and checkpoint.resumes else proposal,
    )
    training = known._replace(
        may_train=True,
        threads=usable_cores() if context.threads else 1,
        started=started,
        deadline=deadline,
        heartbeat=heartbeat,
    )
    with training_until(deadline):
        work = chronological(case, plan, options, training)
    return work, partial(chronological, case, plan, options, known._replace(proposal=trained_proposal(work)))


def trained_proposal(work: SamplingJob) -> Arrays | None:
    return work.sums["proposal"].saved() if "proposal" in work.sums else None


def without_sampling(
    case: Case, plan: Plan, options: Options, started: float, context: ExecutionContext
) -> tuple[Plan, Findings | None]:
    """The plan changes if `auto` chose `exact`, and that is not close enough."""
    if plan.method == "enumeration":
        return plan, enumerate_states(case, plan.network, options, started, context)
    if plan.method != "exact":
        return plan, None
    findings = exact_one_node(case, options, bool(plan.time)) if plan.one_node else exact_two_areas(case, options)
    if options.method != "auto" or findings.converged:
        return plan, findings
    choices = plan.choices | {"method": "the values fit no grid fine enough for convolution"}
    return plan._replace(method="non-sequential", choices=choices), None


def record_of(
    case: Case,
    case_hash: str,
    plan: Plan,
    sampler: str | None,
    options: Options,
    context: ExecutionContext,
    started: float,
) -> tuple[dict[str, Any], str]:
    """The fields of a `Record`, and why it was that device."""
    cluster, count = context.cluster if sampler else None, len(context.launcher.devices)
    device = "+".join(sorted(cluster.devices)) if cluster and cluster.devices else context.device
    why = "as asked" if options.device != "auto" else "no GPU found" if device == "cpu" else "found"
    failure = "; ".join(sorted(cluster.gpu_failures)) if cluster else gpu_failure()
    if options.device == "auto" and failure:
        why = f"the GPU cannot be used: {failure}"
    why += ", on a cluster" if cluster else f", {count} of them" * (count > 1 and bool(sampler))
    if plan.method == "exact":
        device, why = "cpu", "convolution runs on the host"
    network = "dynamic" if options.network == "dynamic" else plan.network
    how = plan.method, sampler, network, options.seed, device, case.horizon_h, monotonic() - started
    values = case.name, case_hash, *how, __version__, asdict(options)
    return {one.name: value for one, value in zip(fields(Record), values, strict=True)}, why


def _for_adequacy(options: Options, plan: Plan) -> Options:
    """Adequacy leaves half of each cap to the contingencies. Years hold both, so their number is not shared out."""
    seconds = time_limit(options)
    if seconds < math.inf:
        options = replace(options, max_seconds=seconds / 2)
    if options.max_samples and plan.method not in YEARS:
        options = replace(options, max_samples=max(options.max_samples // 2, 2))
    return options


def run_study(original: Case, options: Options, context: ExecutionContext, case_hash: str) -> Result:
    started, sampler, dynamic, earlier = monotonic(), None, options.network == "dynamic", 0.0
    case, plan = studied(original, options)
    with on_device(context.device), host_threads(plan.network):
        plan, findings = without_sampling(case, plan, options, started, context)
        if findings is None:
            own = _for_adequacy(options, plan) if dynamic else options
            work, job_factory = prepared_work(case, plan, own, started, context)
            run = run_blocks(work, job_factory, own, started, context)
            sampler, findings, earlier = work.sampler, work.finish(run), run.earlier_s
        if plan.network == "ac":
            from gpurel.networks.ac.breakdown import completed

            findings = completed(findings, plan.method in YEARS + WALKS)
        if dynamic:
            from gpurel.methods.security.sampling import with_dynamics

            findings, before = with_dynamics(case, replace(options, method=plan.method), findings, started, context)
            earlier = max(earlier, before)
    findings = with_bounds_that_agree(findings, case)
    started -= earlier
    choices = plan.choices
    if "lolf" not in findings.indices:
        choices.pop("time", None)
    record, choices["device"] = record_of(case, case_hash, plan, sampler, options, context, started)
    if len(findings.areas) > 1 or plan.network in POWER_FLOWS:
        choices["sharing"] = _SHARING["ac" if plan.network == "ac" else options.sharing]
    found: dict[str, Any] = vars(findings) | {
        "areas": {area: indices for area, indices in findings.areas.items() if not area.startswith(HIDDEN)},
        "choices": choices | findings.choices | calendar_choice(case),
        "warnings": [*case.warnings, *plan.warnings, *findings.warnings],
        "time_convention": plan.time if "lolf" in findings.indices else None,
    }
    return Result(**found, **record)
