"""The one way to run a sampling job: build it, add its blocks until it should stop, and finish it.

Every method that samples goes through `run_job`, and so gets the same caps, progress, Ctrl-C, checkpoints, threads and
cluster. `exact` and `enumeration` do not.
"""

import logging
import time
from collections.abc import Callable, Iterable
from contextlib import AbstractContextManager, nullcontext
from typing import Any

import numpy as np

from gpurel.errors import InputError
from gpurel.execution.checkpoints import Checkpointed, FixedArrays
from gpurel.execution.context import ExecutionContext
from gpurel.execution.drawing import Block, BlockQueue, Drawer, blocks_of, in_threads
from gpurel.execution.interrupts import training_until, watched
from gpurel.execution.jobs import AnyJob, Outcome, Run, SamplingJob, Status
from gpurel.execution.stopping import Decision, StoppingRule, training_deadline
from gpurel.options import StoppingOptions
from gpurel.results.record import RESUMABLE_STOPS

_WORTH_KEEPING_S = 2.0  # a finished run that took this long is saved, in case a later run of its study is cut short
_PATIENCE_S = 2.0  # between looks at a slow block, at each of which it may be dropped
log = logging.getLogger("gpurel")

# (the job's own status, the samples so far) -> the status to stop on. A search uses it to leave a run early.
StatusFilter = Callable[[Status, int], Status]


def run_job(
    build: Callable[[], SamplingJob[Any, Any, Outcome]],
    stopping: StoppingOptions,
    context: ExecutionContext,
    status_filter: StatusFilter | None = None,
) -> Outcome:
    """Build a job, sample until it should stop, and return its outcome.

    `build` makes the job and trains its sampler, which leaves out further rounds after `training_deadline`.
    """
    with training_until(training_deadline(stopping, context.started)):
        job = build()
    return job.finish(_Driver(job, stopping, context, status_filter).run())


class _Driver:
    """The loop over one job's blocks."""

    def __init__(
        self, job: AnyJob, stopping: StoppingOptions, context: ExecutionContext, status_filter: StatusFilter | None
    ) -> None:
        self._job = job
        self._context = context
        self._status_filter = status_filter
        self._rule = StoppingRule(stopping, job.spent, context.started)
        # A share of 1 expects no further samples, so nothing is drawn ahead of the first block.
        self._decision = Decision(converged=False, stopped_by=None, share_done=1.0)
        self._blocks = 0
        self._drawn = 0
        self._resumed_with = 0  # samples
        self._earlier_s = 0.0
        self._last_look = time.monotonic()  # at a block that is under way
        # As a checkpoint holds them: the blocks and the samples that are done, and the seconds that they took.
        self._saved_counts = np.zeros(2, np.int64)
        self._saved_seconds = np.zeros(1)
        progress = FixedArrays(done=self._saved_counts, seconds=self._saved_seconds, troubles=job.solver_failures)
        self._state: dict[str, Checkpointed] = {**job.sums(), "run": progress}

    def run(self) -> Run:
        self._resume()
        job = self._job
        interrupt = self._context.interrupt
        blocks = blocks_of(job.block_size, self._blocks, self._rule.most_samples - self._drawn)
        with self._drawer() as drawer:
            queue = BlockQueue(blocks, job, drawer)
            while self._decision.stopped_by is None:
                # Until there is something to show, Ctrl-C stops the command at once.
                with interrupt.heeded() if self._drawn else nullcontext():
                    self._advance(queue)
        return Run(self._drawn, self._decision.converged, self._decision.stopped_by, self._earlier_s)

    def _resume(self) -> None:
        checkpoint = self._context.checkpoint
        if not (checkpoint and checkpoint.restore(self._state)):
            return
        self._blocks, self._drawn = self._saved_counts.tolist()
        self._resumed_with = self._drawn
        self._earlier_s = float(self._saved_seconds[0])
        log.info(f"resuming from {self._drawn:,} samples in {checkpoint.path}")
        self._decide()
        if self._decision.stopped_by in RESUMABLE_STOPS:  # it is given one more block, however little time is left
            self._stop(None)

    def _drawer(self) -> AbstractContextManager[Drawer | None]:
        context = self._context
        if context.cluster:
            return context.cluster.drawer(self._job, context.interrupt)
        if self._job.draws_ahead and context.threads:
            return in_threads(self._job, context.local, self._job.needs_every_core)
        return nullcontext()

    def _decide(self) -> None:
        status = self._job.status(self._drawn)
        if self._status_filter:
            status = self._status_filter(status, self._drawn)
        self._decision = self._rule.decide(status, self._drawn)

    def _stop(self, reason: str | None) -> None:
        self._decision = self._decision._replace(stopped_by=reason)

    def _advance(self, queue: BlockQueue) -> None:
        """Add the next block, or give it up if it is slow and the run should end."""
        context = self._context
        likely_samples_left = self._drawn / self._decision.share_done - self._drawn
        try:
            self._last_look = time.monotonic()
            with watched(self._watch_slow_block):
                block, parts = queue.take(likely_samples_left)
        except BaseException as error:
            if context.checkpoint and self._drawn:  # no part of this block has been added yet
                context.checkpoint.save(self._state)
            if not (isinstance(error, InterruptedError) and self._drawn):
                raise
            self._stop("interrupt" if context.interrupt.requested else "max_seconds")
            return
        self._add(block, parts)
        self._decide()
        self._report_progress(self._decision.share_done)
        if self._decision.stopped_by is None and context.interrupt.requested:
            self._stop("interrupt")
        self._save()

    def _add(self, block: Block, parts: Iterable[Any]) -> None:
        for part in parts:
            self._job.add(self._drawn, part)
        self._blocks = block.number + 1
        self._drawn += block.samples
        self._saved_counts[:] = self._blocks, self._drawn
        self._saved_seconds[:] = self._earlier_s + time.monotonic() - self._context.started

    def _report_progress(self, share_done: float) -> None:
        if self._context.progress:
            self._context.progress(self._job.drawn_before + self._drawn, share_done)

    def _save(self) -> None:
        checkpoint = self._context.checkpoint
        if not checkpoint:
            return
        stopped_by = self._decision.stopped_by
        worth_keeping = stopped_by is not None and self._saved_seconds[0] > _WORTH_KEEPING_S
        if stopped_by in RESUMABLE_STOPS or worth_keeping:
            checkpoint.save(self._state)
        else:
            checkpoint.save_if_due(self._state)

    def _watch_slow_block(self, obstacle: str) -> None:
        """Called from within a block. Raises `InterruptedError` to drop it. `obstacle` is as in `still_working`.

        Raises `InputError` if an obstacle has used up the time limit before any sample was drawn.
        """
        if time.monotonic() - self._last_look < _PATIENCE_S:
            return
        self._last_look = time.monotonic()
        self._report_progress(self._decision.share_done if self._drawn else 0.0)
        # A first block is waited for beyond the time limit, unless something keeps it from being drawn.
        gives_up = self._rule.out_of_time and (self._drawn > self._resumed_with or obstacle)
        if gives_up and not self._drawn:
            raise InputError(f"--max-seconds ran out before any sample was drawn, as {obstacle}")
        if gives_up or (self._drawn and self._context.interrupt.requested):
            raise InterruptedError
