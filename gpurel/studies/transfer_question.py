"""What `gpurel transfer` is asked, and the checks on it that need no case."""

from collections.abc import Sequence
from typing import NamedTuple

from gpurel.errors import InputError, check_choice, names_of
from gpurel.networks.ac.objective_kinds import OBJECTIVES, Use

# The options of a run that the study takes.
OPTIONS = (
    "network",
    "cov",
    "samples",
    "max_samples",
    "max_seconds",
    "seed",
    "load_scale",
    "load_add",
    "generation_scale",
    "renewable_scale",
    "renewables",
    "tie_scale",
    "outage_scale",
    "peak",
    "load_uncertainty",
    "load_distribution",
    "storage",
    "outages",
    "ratings",
    "controls",
    "device",
)
OBJECTIVE_NAMES = tuple(OBJECTIVES)


class TransferQuestion(NamedTuple):
    """The optimum that is sought. A saved study is recognised by these fields, in this order."""

    objective: str
    source: tuple[str, ...]  # the areas and buses of `--from`
    sink: tuple[str, ...]  # those of `--to`


def question_of(
    source: str | Sequence[str] | None, sink: str | Sequence[str] | None, objective: str
) -> TransferQuestion:
    """Return the question, or raise `InputError` if the objective is unknown or does not go with those sides."""
    check_choice("--objective", objective, OBJECTIVE_NAMES)
    question = TransferQuestion(objective=objective, source=names_of(source, "--from"), sink=names_of(sink, "--to"))
    _check_side(objective, "--from", question.source, OBJECTIVES[objective].source)
    _check_side(objective, "--to", question.sink, OBJECTIVES[objective].sink)
    return question


def _check_side(objective: str, flag: str, names: tuple[str, ...], use: Use) -> None:
    if use is Use.REQUIRED and not names:
        raise InputError(f"--objective {objective} needs {flag}, an area or a bus")
    if use is Use.REFUSED and names:
        raise InputError(f"--objective {objective} takes no {flag}")
