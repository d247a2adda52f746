"""`gpurel replay` simulates one named contingency, and reports its traces in time and what the relays did."""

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
from gpurel.studies.replay_question import OPTIONS, ReplayQuestion, question_of
from gpurel.studies.running import carry_out, provenance_of
from gpurel.studies.scaling import scaled_case


def _without_random_outages(case: Case) -> Case:
    """Return the case with no forced outages or deratings of units, but for those that are always out.

    Nothing fails by chance in a replay, so a file without outage data will do.
    """
    generators = tuple(
        replace(plant, forced_outage_rate=1.0 if plant.forced_outage_rate == 1 else 0.0, derated=())
        for plant in case.generators
    )
    return replace(case, generators=generators)


def run_replay(
    original: Case,
    question: ReplayQuestion,
    options: Options,
    resources: Resources,
    show: Callable[[Replay], None] | None = None,
) -> Replay:
    """Replay the question's contingency on the case `original`, as the options scale it.

    The command line and `replay` both call this. The first gives `show`, which prints the result.
    """
    from gpurel.studies.replay_traces import trace_contingency  # the simulator is slow to import

    if resources.scheduler:
        raise InputError("replay simulates one contingency, in this process; drop --scheduler")
    options = options.changed(network="dynamic")
    case_hash = fingerprint(original, electrical=True)
    case = scaled_case(_without_random_outages(original), options)

    def compute(context: ExecutionContext) -> Replay:
        with context.computing(solves_power_flows=False):
            fields = trace_contingency(case, question, options)
        record, device_reason = provenance_of(case, case_hash, options, context, method="replay", sampler=None)
        fields["choices"]["device"] = device_reason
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
    """Simulate one contingency in time. Raises `InputError`.

    `trip` and `already_out` name lines, or plants, which lose a unit each time that they are named. `fault` is a type
    such as "three-phase", and `at` its bus, by default where the first line tripped starts. `row` is the row of the
    load, from 1, and by default the peak. The other keywords are the options of `gpurel replay`.
    """
    check_case(case, "replay", electrical=True)
    study_options, resources = options_and_resources(options, "replay", OPTIONS)
    question = question_of(trip, already_out, fault, at, row)
    return run_replay(case, question, study_options, resources)
