"""What the driver needs from a sampling method."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from gpurel.estimators.convergence import Running
from gpurel.execution.checkpoints import Checkpointed
from gpurel.execution.drawing import Draw
from gpurel.results.estimates import Estimate


class Status(NamedTuple):
    watched: Sequence[Estimate]  # LOLP, EPNS and any others that must reach the target
    effective_failures: float
    certain: bool  # no more samples can change the answer
    fewest: int = 0  # the samples before which the errors are not fit to stop on


class Run(NamedTuple):
    drawn: int
    converged: bool
    stopped_by: str
    earlier_s: float  # before it was resumed


class SamplingJob(NamedTuple):
    sampler: str
    draw: Draw  # a part may be a function that gives it, for what threads cannot share
    add: Callable[[int, Any], None]  # (samples before the block, a part), in order
    status: Callable[[int], Status]  # (samples so far)
    finish: Callable[[Run], Any]
    sums: Mapping[str, Checkpointed]  # all that `add` changes, but for the next two
    running: Running
    solver_failures: np.ndarray  # counts that drawing adds to
    block_size: int
    spent: int  # of the cap on samples, before the first block
    ahead: bool  # whether threads may draw blocks ahead
    every_core: bool = False  # a block keeps just one core busy, and leaves Python's lock alone
    drawn_before: int = 0  # by a run that this one waited for; progress goes on from there


JobFactory = Callable[[], SamplingJob]  # it can be pickled, for a cluster


def whole(part: Any) -> Any:
    return part() if callable(part) else part
