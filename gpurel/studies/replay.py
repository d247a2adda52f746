"""`gpurel replay`: one contingency in time, with what the relays did."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from time import monotonic
from typing import Any

from gpurel.case.case import Case
from gpurel.case.hashing import fingerprint
from gpurel.case.validation import check_case
from gpurel.errors import InputError
from gpurel.execution.context import ExecutionContext, Resources
from gpurel.execution.devices import on_device
from gpurel.execution.folder import settings_of
from gpurel.methods.plan import Plan
from gpurel.options import Options
from gpurel.output.saving import REPLAY, once
from gpurel.results.replay import Replay
from gpurel.studies.assess import record_of, split_keywords
from gpurel.studies.replay_question import OPTIONS, Question, question_of
from gpurel.studies.scaling import scaled_case


def run_replay(
    original: Case, question: Question, options: Options, resources: Resources, show: Callable[[Replay], None]
) -> Replay:
    from gpurel.studies.replay_traces import replayed

    if resources.scheduler:
        raise InputError("replay simulates one contingency, in this process; drop --scheduler")
    options, started, case_hash = replace(options, network="dynamic"), monotonic(), fingerprint(original, True)
    # Nothing fails by chance here, so a file without outage data will do.
    firm = (
        replace(one, forced_outage_rate=float(one.forced_outage_rate == 1), derated=()) for one in original.generators
    )
    case = scaled_case(replace(original, generators=tuple(firm)), options)

    def compute(context: ExecutionContext) -> Replay:
        with on_device(context.device):
            fields = replayed(case, question, options)
        plan = Plan("replay", "ac", False, None, {}, [])
        record, fields["choices"]["device"] = record_of(case, case_hash, plan, None, options, context, started)
        return Replay(**fields, **record)

    return once(REPLAY, (case_hash, [question, settings_of(options)]), compute, options.device, resources, show)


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
    chosen, resources = split_keywords(options, "replay", OPTIONS)
    question = question_of(trip, already_out, fault, at, row)
    return run_replay(case, question, Options(**chosen), resources, lambda _: None)
