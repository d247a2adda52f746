"""What the set-up of a chronological run is told, beyond its case and options."""

import math
from collections.abc import Callable
from typing import NamedTuple

from gpurel.execution.checkpoints import Arrays


class Preparation(NamedTuple):
    weather_in_turn: bool = True  # False for a run that an earlier release began, which drew the weather at random
    proposal: Arrays | None = None  # of the `windows` sampler: from a checkpoint, a like case, or a cluster's client
    may_train: bool = False  # False on a cluster's worker, which must draw as its client does
    # For training.
    threads: int = 1
    started: float = 0.0  # this and the next are on the monotonic clock
    deadline: float = math.inf
    heartbeat: Callable[[], bool] | None = None  # called every few seconds; returns whether to stop
