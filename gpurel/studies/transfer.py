"""`gpurel transfer`: the distribution of a transfer capability, or of another optimum, over sampled states.

This module checks the study and assembles its result. `transfer_job.py` does the sampling, and docs/ac.md describes
the objectives.
"""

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
from gpurel.studies.transfer_question import OPTIONS, TransferQuestion, question_of

_MOST_STATES = 2_000_000  # every state's optimum is kept


def _check_options(options: Options) -> None:
    """Raise `InputError` if the network is not one that can be optimised, or too many samples are asked for."""
    network = network_kind(options)
    if not network.is_power_flow or network.simulates_transients:
        raise InputError(f"transfer needs a power flow, not --network {network.name}; use dc or ac")
    if max(options.stopping.samples or 0, options.stopping.max_samples or 0) > _MOST_STATES:
        raise InputError(f"transfer keeps every state's optimum, so it takes up to {_MOST_STATES:,} samples")


def _check_no_chronology(case: Case) -> None:
    """Raise `InputError` if the case has something that independent states cannot represent."""
    check_no_dispatch(case, "transfer")
    if with_changing_rates(case):
        raise InputError("transfer samples independent states, so it cannot follow outage rates that change in time")


def run_transfer(
    original: Case,
    question: TransferQuestion,
    options: Options,
    resources: Resources,
    show: Callable[[Transfer], None] | None = None,
) -> Transfer:
    """Run the study, for the command line or for `transfer`.

    Args:
        original: The case before `options` scale it.
        question: The objective, with its source and sink.
        options: The options of the run. The network is `dc` unless they name one.
        resources: How the run is carried out, and where it is saved.
        show: Called with the result, to print it.
    """
    if options.given("network"):
        network_reason = "as asked"
    else:
        network_reason = "the default"
        options = options.changed(network="dc")
    _check_options(options)
    case = scaled_case(original, options)
    case_hash = fingerprint(original, electrical=True)
    _check_no_chronology(case)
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
            meaning=OBJECTIVES[question.objective].meaning,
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
    run_options, resources = options_and_resources(options, "transfer", OPTIONS)
    return run_transfer(case, question_of(source, sink, objective), run_options, resources)
