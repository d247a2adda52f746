"""`gpurel replay`: one contingency in time, with what the relays did."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

from gpurel.case.case import Case
from gpurel.case.hashing import fingerprint
from gpurel.case.validation import check_case
from gpurel.errors import InputError
from gpurel.execution.context import ExecutionContext
from gpurel.execution.folder import settings_of
from gpurel.execution.resources import Resources
from gpurel.options import Options
from gpurel.results.kinds import REPLAY
from gpurel.results.replay import Replay
from gpurel.studies.keywords import options_and_resources
from gpurel.studies.replay_question import OPTIONS, Question, question_of
from gpurel.studies.running import carry_out, provenance_of
from gpurel.studies.scaling import scaled_case


def run_replay(
    original: Case,
    question: Question,
    options: Options,
    resources: Resources,
    show: Callable[[Replay], None] | None = None,
) -> Replay:
    from gpurel.studies.replay_traces import replayed  # the simulator is slow to import

    if resources.scheduler:
        raise InputError("replay simulates one contingency, in this process; drop --scheduler")
    options, case_hash = options.changed(network="dynamic"), fingerprint(original, True)
    # Nothing fails by chance here, so a file without outage data will do.
    firm = (
        replace(one, forced_outage_rate=float(one.forced_outage_rate == 1), derated=()) for one in original.generators
    )
    case = scaled_case(replace(original, generators=tuple(firm)), options)

    def compute(context: ExecutionContext) -> Replay:
        with context.computing(solves_power_flows=False):
            fields = replayed(case, question, options)
        record, fields["choices"]["device"] = provenance_of(
            case, case_hash, options, context, method="replay", sampler=None
        )
        return Replay(**fields, **record)

    settings = [question, settings_of(options)]
    return carry_out(
        REPLAY, compute, case_hash=case_hash, settings=settings, device=options.device, resources=resources, show=show
    )


def replay(
    case: Case,
    trip: str | Sequence[str] | None = None,
    *,
    already_out: str | Sequence[str] | None = None,
    fault: str = "none",
    at: str | None = None,
    row: int | None = None,
    **options: Any,
) -> Replay:
    """One contingency in time. The keywords are the options of `gpurel replay`. Raises `InputError`."""
    check_case(case, "replay", electrical=True)
    chosen, resources = options_and_resources(options, "replay", OPTIONS)
    question = question_of(trip, already_out, fault, at, row)
    return run_replay(case, question, chosen, resources)
