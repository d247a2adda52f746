"""A sampling job: all that the driver needs from a method in order to run it, stop it, save it and spread it out.

A job's samples come in numbered blocks, and each block passes through three phases:

    draw       a function of the block's number and size alone, so any thread, device or worker may do it ahead of time
    complete   the rest of the evaluation, in the same process; in the blocks' order, unless the job says otherwise
    add        into the job's sums, always on the host and in the blocks' order, so that a seed gives the same digits
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np

from gpurel.execution.checkpoints import Checkpointed
from gpurel.results.estimates import Estimate

Drawn = TypeVar("Drawn")  # a piece of a block, after `draw`
Part = TypeVar("Part")  # the same piece, after `complete`; a cluster pickles it
Outcome = TypeVar("Outcome")


class Status(NamedTuple):
    """What the stopping rule looks at."""

    watched: Sequence[Estimate]  # LOLP, EPNS and any others that must reach the target
    effective_failures: float  # the effective sample size of the samples that lose load
    certain: bool  # further samples cannot change the answer
    fewest: int = 0  # the run may not stop on its errors with fewer samples than this


class Run(NamedTuple):
    """How the sampling ended."""

    drawn: int  # samples, without those of training or of a control variate
    converged: bool  # whether the errors met `--cov`, whatever stopped the run
    stopped_by: str  # "cov", "samples", "max_samples", "max_seconds" or "interrupt"
    earlier_s: float  # the seconds spent before it was resumed


class SamplingJob(ABC, Generic[Drawn, Part, Outcome]):
    """One sampling run of a method. A subclass sets `block_size`, and any other attributes that differ for it."""

    block_size: int  # the most samples in a block
    spent = 0  # of `--max-samples`, before the first block: on training, or on a control variate
    drawn_before = 0  # the samples of a run that this one waited for; progress goes on from there
    draws_ahead = True  # whether threads may draw blocks while the host adds earlier ones
    completes_in_parallel = True  # False if `complete` uses a cache, and so must see the blocks in order
    needs_every_core = False  # True if a block keeps just one core busy and releases the GIL, so each core draws one
    # Counts that evaluation adds to in place, which checkpoints keep and a cluster's workers send back. It is empty if
    # the job has no solver.
    solver_failures: np.ndarray = np.zeros(0, np.int64)

    @abstractmethod
    def draw(self, block: int, count: int) -> Iterable[Drawn]:
        """Draw `count` samples from that block's random streams, in pieces."""

    @abstractmethod
    def complete(self, drawn: Drawn) -> Part:
        """Finish the evaluation of one piece."""

    @abstractmethod
    def add(self, first_sample: int, part: Part) -> None:
        """Add a completed piece to the sums. `first_sample` counts the samples before its block."""

    @abstractmethod
    def sums(self) -> Mapping[str, Checkpointed]:
        """All that `add` changes, by its name in a checkpoint. Saved files depend on these names."""

    @abstractmethod
    def status(self, drawn: int) -> Status:
        """Return what the stopping rule needs, after `drawn` samples have been added."""

    @abstractmethod
    def finish(self, run: Run) -> Outcome:
        """Return the job's outcome, from its sums."""

    @abstractmethod
    def for_workers(self) -> "JobFactory":
        """A function that can be pickled, with which a cluster's worker builds a job that draws the same blocks."""


class OnePhaseJob(SamplingJob[Part, Part, Outcome]):
    """A job whose `draw` leaves nothing to complete."""

    def complete(self, drawn: Part) -> Part:
        return drawn


AnyJob = SamplingJob[Any, Any, Any]
JobFactory = Callable[[], AnyJob]
