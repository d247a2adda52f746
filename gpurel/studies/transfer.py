"""`gpurel transfer`: the distribution of a transfer capability, or of another optimum, over sampled states."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

from gpurel.case.case import Case
from gpurel.case.hashing import fingerprint
from gpurel.case.validation import check_case
from gpurel.errors import InputError
from gpurel.execution.context import ExecutionContext
from gpurel.execution.driver import run_job
from gpurel.execution.folder import settings_of
from gpurel.execution.resources import Resources
from gpurel.methods.needs import check_no_dispatch, with_changing_rates
from gpurel.networks.ac.objective_kinds import OBJECTIVES
from gpurel.networks.registry import network_kind
from gpurel.options import Options
from gpurel.results.kinds import TRANSFER
from gpurel.results.transfer import Transfer
from gpurel.studies.keywords import options_and_resources
from gpurel.studies.running import carry_out, provenance_of
from gpurel.studies.scaling import scaled_case
from gpurel.studies.transfer_question import OPTIONS, Question, question_of

_MOST_STATES = 2_000_000


def run_transfer(
    original: Case,
    question: Question,
    options: Options,
    resources: Resources,
    show: Callable[[Transfer], None] | None = None,
) -> Transfer:

    network_reason = "as asked" if options.given("network") else "the default"
    if not options.given("network"):
        options = options.changed(network="dc")
    network = network_kind(options)
    if not network.is_power_flow or network.simulates_transients:
        raise InputError(f"transfer needs a power flow, not --network {network.name}; use dc or ac")
    if max(options.stopping.samples or 0, options.stopping.max_samples or 0) > _MOST_STATES:
        raise InputError(f"transfer keeps every state's optimum, so it takes up to {_MOST_STATES:,} samples")
    case, case_hash = scaled_case(original, options), fingerprint(original, True)
    check_no_dispatch(case, "transfer")
    if with_changing_rates(case):
        raise InputError("transfer samples independent states, so it cannot follow outage rates that change in time")
    stopping = replace(options.stopping, max_samples=options.stopping.max_samples or _MOST_STATES)
    settings = [question, settings_of(options)]

    def compute(context: ExecutionContext) -> Transfer:
        from gpurel.studies.transfer_job import TransferJob  # the solvers are slow to import

        with context.computing(solves_power_flows=True):
            fields, run = run_job(partial(TransferJob, case, question, options), stopping, context.for_run(settings))
        record, device_reason = provenance_of(
            case, case_hash, options, context, method="non-sequential", sampler="crude", earlier_s=run.earlier_s
        )
        fields["warnings"] = [*case.warnings, *fields["warnings"]]
        return Transfer(
            objective=question.objective,
            meaning=OBJECTIVES[question.objective][0],
            source=list(question.source),
            sink=list(question.sink),
            choices={"network": network_reason, "device": device_reason},
            **fields,
            **record,
        )

    return carry_out(
        TRANSFER, compute, case_hash=case_hash, settings=settings, device=options.device, resources=resources, show=show
    )


def transfer(
    case: Case,
    source: str | Sequence[str] | None = None,
    sink: str | Sequence[str] | None = None,
    *,
    objective: str = "transfer",
    **options: Any,
) -> Transfer:
    """The distribution of the most MW that can go from the areas or buses `source` to `sink`, or of another objective.

    The keywords are the options of `gpurel transfer`. Raises `InputError`.
    """
    check_case(case, "transfer", electrical=True)
    chosen, resources = options_and_resources(options, "transfer", OPTIONS)
    return run_transfer(case, question_of(source, sink, objective), chosen, resources)
