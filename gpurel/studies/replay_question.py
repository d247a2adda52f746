"""What `gpurel replay` is asked, checked."""

from typing import Any, NamedTuple

from gpurel.errors import InputError, names_of

OPTIONS = (
    *("load_scale", "load_add", "generation_scale", "renewable_scale", "renewables", "tie_scale", "storage", "ratings"),
    *("controls", "clearing_cycles", "zero_sequence", "simulated_seconds", "time_step", "device"),
)
FAULT_NAMES = ("none", "three-phase", "double-line-to-ground", "line-to-line", "line-to-ground")


class Question(NamedTuple):
    trip: tuple[str, ...]
    already_out: tuple[str, ...]
    fault: str
    at: str | None
    row: int | None


def question_of(trip: Any, already_out: Any, fault: Any, at: Any, row: Any) -> Question:
    if fault not in FAULT_NAMES:
        raise InputError(f"--fault: {fault!r} is not available; use one of {', '.join(FAULT_NAMES)}")
    return Question(names_of(trip, "--trip"), names_of(already_out, "--already-out"), fault, at, row)
