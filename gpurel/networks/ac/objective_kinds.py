"""The objectives of `gpurel transfer`: what each means, and whether it takes a source and a sink.

They are kept apart from `objectives.py` so that the command line can list them without importing the solvers.
"""

from enum import Enum, auto
from typing import NamedTuple


class Use(Enum):
    """Whether an objective takes `--from`, or `--to`."""

    REQUIRED = auto()
    OPTIONAL = auto()
    REFUSED = auto()


class ObjectiveKind(NamedTuple):
    """What a user needs to know of an objective."""

    meaning: str  # what its optimum is
    source: Use
    sink: Use


OBJECTIVES = {
    "transfer": ObjectiveKind("the most MW that can be transferred", source=Use.REQUIRED, sink=Use.OPTIONAL),
    "wheeling": ObjectiveKind(
        "the most MW that can be wheeled on top of the load", source=Use.REQUIRED, sink=Use.REQUIRED
    ),
    "injection": ObjectiveKind("the most MW that can be injected", source=Use.REQUIRED, sink=Use.REFUSED),
    "loadability": ObjectiveKind("the most MW of load that can be added", source=Use.REFUSED, sink=Use.OPTIONAL),
    "reactive": ObjectiveKind("the least Mvar that must be added", source=Use.REFUSED, sink=Use.OPTIONAL),
    "cost": ObjectiveKind("the least cost of an hour's generation", source=Use.REFUSED, sink=Use.REFUSED),
}
