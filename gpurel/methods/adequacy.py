"""Running a plan: from a case as studied to its reliability indices, by whichever method the plan names.

Runs, sweeps and the searches of `gpurel credit` all come through `assess_adequacy`.
"""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

from gpurel.analytic.one_node import exact_one_node
from gpurel.analytic.two_areas import exact_two_areas
from gpurel.case.case import Case
from gpurel.execution.checkpoints import Arrays
from gpurel.execution.context import ExecutionContext
from gpurel.execution.driver import StatusFilter, run_job
from gpurel.execution.streams import control_seed
from gpurel.methods.chronology.job import ChronologicalJob
from gpurel.methods.chronology.preparation import preparation_for
from gpurel.methods.enumeration import enumerate_states
from gpurel.methods.non_sequential import NonSequentialJob
from gpurel.methods.plan import Plan
from gpurel.methods.sampled import Sampled
from gpurel.networks.registry import NETWORKS
from gpurel.options import DECLARED, Options
from gpurel.results.run import Findings

_CONTROL_PRECISION = 3  # the control's run aims at `--cov` over this, so that its error adds little


class Adequacy(NamedTuple):
    """The outcome of `assess_adequacy`."""

    plan: Plan  # as it was run, which is by sampling where `auto` chose `exact` and that was not close enough
    findings: Findings
    sampled: Sampled | None = None  # None if nothing was drawn


def assess_adequacy(
    case: Case,
    plan: Plan,
    options: Options,
    context: ExecutionContext,
    trained_proposal: Arrays | None = None,
    status_filter: StatusFilter | None = None,
) -> Adequacy:
    """Return the indices of `case` by the plan's method.

    The last two arguments are for a search over like cases: a proposal that the `windows` sampler trained on one of
    them, and the search's rule for ending a sampling run early.
    """
    if plan.method == "enumeration":
        return Adequacy(plan, enumerate_states(case, options, context))
    if plan.method == "exact":
        findings = exact_one_node(case, options, bool(plan.time)) if plan.one_node else exact_two_areas(case, options)
        if findings.converged or options.method != "auto":
            return Adequacy(plan, findings)
        choices = plan.choices | {"method": "the values fit no grid fine enough for convolution"}
        plan = plan._replace(method="non-sequential", choices=choices)
    if plan.is_chronological:
        preparation = preparation_for(options.stopping, context, trained_proposal)
        build = partial(ChronologicalJob, case, plan, options, preparation)
        sampled = run_job(build, options.stopping, context, status_filter)
    else:
        sampled = _sample_states(case, plan, options, context, status_filter)
    return Adequacy(plan, sampled.findings, sampled)


def _sample_states(
    case: Case, plan: Plan, options: Options, context: ExecutionContext, status_filter: StatusFilter | None = None
) -> Sampled:
    """Run `non-sequential`, after any run that its control variate needs."""
    control = None
    job_options = options
    if options.sampling.control_variate:
        control = _control_indices(case, plan, options, context)
        if control.samples:  # training takes up to half of the job's cap, so a quarter of `--max-samples`
            job_options = replace(options, stopping=options.stopping.with_half_the_samples())
    build = partial(NonSequentialJob, case, plan, job_options, control)
    return run_job(build, options.stopping, context, status_filter)


def _control_indices(case: Case, plan: Plan, options: Options, context: ExecutionContext) -> Findings:
    """Return the indices of the control network: exactly for one area if it can, and otherwise by a run of its own.

    That run shares the study's folder and cluster. It ignores `--samples`, and has half of the time limit and of any
    `--max-samples`.

    Under `dc` the control is the area model. Under `ac` it is the DC network, which has that for its own control.
    """
    network = NETWORKS[plan.network.control_network or ""]  # the plan refuses a network that has none
    if network.is_transport:
        case = replace(case, common_modes=())  # without them it stays a relaxation of the DC network
    to_a_target = replace(options.stopping, samples=None)
    options = options.changed(
        network=network.name,
        sampler="cuts",
        screen="none",
        control_variate=network.control_network is not None,
        seed=control_seed(options.sampling.seed),
        cov=max(to_a_target.cov / _CONTROL_PRECISION, DECLARED["cov"].low),
        samples=None,
        max_samples=to_a_target.with_half_the_samples().max_samples,
        max_seconds=to_a_target.time_limit_s / 2,
    )
    if network.is_transport and len(case.areas) == 1:
        exact = exact_one_node(case, options, frequency=False)
        if exact.converged:
            return exact
    control_plan = Plan("non-sequential", network, one_node=False, time=None, choices={}, warnings=[])
    return _sample_states(case, control_plan, options, context.nested("control variate")).findings
