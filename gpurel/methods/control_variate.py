"""The mean of a control variate, from a run of its own that shares the study's caps, folder and cluster.

Under `dc` the control is the area model. Under `ac` it is the DC network, which has the area model for its own control.
"""

from dataclasses import replace
from functools import partial

from gpurel.analytic.one_node import one_node
from gpurel.case.case import Case
from gpurel.execution.context import ExecutionContext
from gpurel.execution.driver import run_blocks, time_limit
from gpurel.execution.jobs import JobFactory, SamplingJob
from gpurel.methods.non_sequential import non_sequential
from gpurel.methods.plan import Plan
from gpurel.options import Options
from gpurel.results.run import Findings

_OTHER_SEED = 1 << 61
_CLOSER = 3  # than the study's own target, so that its error adds little


def _control_mean(case: Case, network: str, options: Options, started: float, context: ExecutionContext) -> Findings:
    """It may take half of each cap."""
    simpler = "dc" if network == "ac" else "areas"
    if simpler == "areas":
        case = replace(case, common_modes=())
    options = replace(
        options,
        sampler="cuts",
        screen="none",
        control_variate=simpler == "dc",
        cov=options.cov / _CLOSER,
        seed=(options.seed + _OTHER_SEED) % (1 << 63),
        samples=None,
        max_samples=options.max_samples and max(options.max_samples // 2, 2),
        max_seconds=time_limit(replace(options, samples=None)) / 2,
    )
    if simpler == "areas" and len(case.areas) == 1:
        exact = one_node(case, options, frequency=False)
        if exact.converged:
            return exact
    plan, context = Plan("non-sequential", simpler, False, None, {}, []), context.nested("control variate")
    work, job_factory = state_sampling(case, plan, options, started, context)
    return work.finish(run_blocks(work, job_factory, options, started, context))


def state_sampling(
    case: Case, plan: Plan, options: Options, started: float, context: ExecutionContext
) -> tuple[SamplingJob, JobFactory]:
    """The work of `non-sequential`, after any run that its control variate needs, and how workers build the same."""
    control = None
    if options.control_variate:
        control = _control_mean(case, plan.network, options, started, context)
        if control.samples and options.max_samples:  # training may take half of what is left
            options = replace(options, max_samples=max(options.max_samples // 2, 2))
    job_factory = partial(non_sequential, case, plan, options)
    return job_factory(control), job_factory
