"""What `gpurel transfer` is asked, checked."""

from typing import Any, NamedTuple

from gpurel.errors import InputError, names_of
from gpurel.networks.ac.objective_kinds import OBJECTIVES

OPTIONS = (
    *("network", "cov", "samples", "max_samples", "max_seconds", "seed", "load_scale", "load_add", "generation_scale"),
    *("renewable_scale", "renewables", "tie_scale", "outage_scale", "peak", "load_uncertainty", "load_distribution"),
    *("storage", "outages", "ratings", "controls", "device"),
)
OBJECTIVE_NAMES = tuple(OBJECTIVES)


class Question(NamedTuple):
    objective: str
    source: tuple[str, ...]
    sink: tuple[str, ...]


def question_of(source: Any, sink: Any, objective: Any) -> Question:
    if objective not in OBJECTIVE_NAMES:
        raise InputError(f"--objective: {objective!r} is not available; use one of {', '.join(OBJECTIVE_NAMES)}")
    question = Question(objective, names_of(source, "--from"), names_of(sink, "--to"))
    for flag, given, needed in zip(("--from", "--to"), question[1:], OBJECTIVES[objective][1:]):
        if needed is not None and bool(given) != needed:
            raise InputError(
                f"--objective {objective} " + (f"needs {flag}, an area or a bus" if needed else f"takes no {flag}")
            )
    return question
