"""What `gpurel replay` is asked. The command line imports this module, so it does without the simulator."""

from collections.abc import Sequence
from typing import NamedTuple

from gpurel.errors import check_choice, names_of

# The options of a study that apply to a replay.
OPTIONS = (
    "load_scale",
    "load_add",
    "generation_scale",
    "renewable_scale",
    "renewables",
    "tie_scale",
    "storage",
    "ratings",
    "controls",
    "clearing_cycles",
    "zero_sequence",
    "simulated_seconds",
    "time_step",
    "device",
)
# "none", and then the simulator's FAULTS.
FAULT_NAMES = ("none", "three-phase", "double-line-to-ground", "line-to-line", "line-to-ground")


class ReplayQuestion(NamedTuple):
    """The contingency to replay. A name is that of a line, or of a plant, which loses a unit each time it is named."""

    trip: tuple[str, ...]  # what the contingency takes out
    already_out: tuple[str, ...]  # what is out beforehand
    fault: str  # one of FAULT_NAMES
    at: str | None  # the bus of the fault; None for the one where the first line tripped starts
    row: int | None  # the row of the load, from 1; None for the peak


def question_of(
    trip: str | Sequence[str] | None,
    already_out: str | Sequence[str] | None,
    fault: str,
    at: str | None,
    row: int | None,
) -> ReplayQuestion:
    """Return the question, after the checks that need no case. Raises `InputError`."""
    check_choice("--fault", fault, FAULT_NAMES)
    return ReplayQuestion(
        trip=names_of(trip, "--trip"), already_out=names_of(already_out, "--already-out"), fault=fault, at=at, row=row
    )
