"""What the set-up of a chronological run is told, beyond its case and options."""

import math
from collections.abc import Callable
from typing import NamedTuple

from gpurel.execution.checkpoints import Arrays
from gpurel.execution.context import ExecutionContext
from gpurel.execution.devices import usable_cores
from gpurel.execution.stopping import training_deadline
from gpurel.options import StoppingOptions


class Preparation(NamedTuple):
    """What a run takes over from an earlier one, and the means that it has for training.

    The defaults are those of a cluster's worker, which trains no `windows` proposal: it is sent its client's.
    """

    weather_in_turn: bool = True  # False for a run from a version 1 checkpoint, which drew the weather at random
    proposal: Arrays | None = None  # of the `windows` sampler: from a checkpoint, a like case, or a cluster's client
    may_train: bool = False  # whether a `proposal` whose training was cut short is trained again
    threads: int = 1  # for training, as are the rest
    started: float = 0.0  # this and the next are in seconds on the monotonic clock
    deadline: float = math.inf
    heartbeat: Callable[[], bool] | None = None  # called every few seconds; returns whether to stop


def preparation_for(stopping: StoppingOptions, context: ExecutionContext, proposal: Arrays | None) -> Preparation:
    """Returns the preparation of the process that runs the study.

    A resumed run takes the proposal in its checkpoint, or none if that has none, and ignores `proposal`.
    """
    checkpoint = context.checkpoint

    def heartbeat() -> bool:
        if context.progress:
            context.progress(0, 0.0)
        return context.interrupt.requested

    return Preparation(
        weather_in_turn=checkpoint is None or checkpoint.version > 1,
        proposal=checkpoint.part("proposal") if checkpoint and checkpoint.resumes else proposal,
        may_train=True,
        threads=usable_cores() if context.threads else 1,
        started=context.started,
        deadline=training_deadline(stopping, context.started),
        heartbeat=heartbeat,
    )
