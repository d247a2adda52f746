"""The loop of every sampling method: blocks, stopping, progress and checkpoints."""

import logging
import math
import time
from contextlib import AbstractContextManager, nullcontext

import numpy as np

from gpurel.errors import InputError
from gpurel.execution.checkpoints import FixedArrays
from gpurel.execution.context import ExecutionContext
from gpurel.execution.drawing import Drawer, Queue, blocks_of, in_threads
from gpurel.execution.interrupts import watched
from gpurel.execution.jobs import JobFactory, Run, SamplingJob, Status, whole
from gpurel.options import DEFAULT_MAX_SAMPLES, DEFAULT_MAX_SECONDS, Options
from gpurel.results.record import RESUMABLE_STOPS

_LEAST_EFFECTIVE_FAILURES = 100  # with fewer, the variance estimate is too noisy to stop on
_WORTH_KEEPING_S = 2.0
_PATIENCE_S = 2.0  # with a block, before it may be dropped
_TRAINING_SHARE = 0.5  # of the time limit, at most
log = logging.getLogger("gpurel")


def time_limit(options: Options) -> float:
    """In seconds."""
    usual = math.inf if options.samples is not None else DEFAULT_MAX_SECONDS
    return usual if options.max_seconds is None else options.max_seconds


def training_deadline(options: Options, started: float) -> float:
    """On the monotonic clock."""
    return started + _TRAINING_SHARE * time_limit(options)


class _Goal:
    def __init__(self, options: Options, spent: int, started: float) -> None:
        self._options, self._started, self._fixed = options, started, options.samples is not None
        cap = options.max_samples or (math.inf if self._fixed else DEFAULT_MAX_SAMPLES)
        self.most = int(min(options.samples or math.inf, max(cap - spent, 2)))
        self._seconds = time_limit(options)

    @property
    def out_of_time(self) -> bool:
        return time.monotonic() - self._started >= self._seconds

    def judge(self, status: Status, drawn: int) -> tuple[bool, str, float]:
        """Whether the run has converged, what stops it if anything, and the share of it that is done."""
        options, elapsed = self._options, time.monotonic() - self._started
        error = max(one.std_error / one.value for one in status.watched) if status.effective_failures else math.inf
        trusted = drawn >= status.fewest and status.effective_failures >= _LEAST_EFFECTIVE_FAILURES
        converged = status.certain or (error <= options.cov and trusted)
        reasons = {
            "cov": converged and not self._fixed,
            "samples": drawn == options.samples,
            "max_samples": drawn >= self.most,
            "max_seconds": self.out_of_time,
        }
        towards_cov = 0.0 if self._fixed else (options.cov / max(error, options.cov)) ** 2
        towards_cov = min(towards_cov, drawn / max(status.fewest, 1))
        share = min(max(drawn / self.most, towards_cov, elapsed / max(self._seconds, 1e-9)), 1.0)
        return converged, next((name for name, holds in reasons.items() if holds), ""), share


def _drawer(
    work: SamplingJob, job_factory: JobFactory, context: ExecutionContext
) -> AbstractContextManager[Drawer | None]:
    if context.cluster:
        return context.cluster.drawer(job_factory, work.solver_failures, context.interrupt)
    return in_threads(work.draw, context, work.every_core) if work.ahead and context.threads else nullcontext()


def run_blocks(
    work: SamplingJob, job_factory: JobFactory, options: Options, started: float, context: ExecutionContext
) -> Run:
    goal, checkpoint = _Goal(options, work.spent, started), context.checkpoint
    done, seconds = np.zeros(2, np.int64), np.zeros(1)  # `done` is blocks, then samples
    state = {
        **work.sums,
        "running": work.running,
        "run": FixedArrays(done=done, seconds=seconds, troubles=work.solver_failures),
    }
    converged, stopped_by, share = False, "", 1.0
    if checkpoint and checkpoint.restore(state):
        log.info(f"resuming from {done[1]:,} samples in {checkpoint.path}")
        converged, stopped_by, share = goal.judge(work.status(int(done[1])), int(done[1]))
        stopped_by *= stopped_by not in RESUMABLE_STOPS  # every sitting draws a block
    (blocks, drawn), earlier = done.tolist(), float(seconds[0])
    resumed_with, last_seen = drawn, time.monotonic()

    def watch_slow_block(obstacle: str) -> None:
        nonlocal last_seen
        if time.monotonic() - last_seen < _PATIENCE_S:
            return
        last_seen = time.monotonic()
        if context.progress:
            context.progress(work.drawn_before + drawn, share if drawn else 0.0)
        # A first block is waited for beyond the time limit, unless something keeps it from being drawn.
        gives_up = goal.out_of_time and (drawn > resumed_with or obstacle)
        if gives_up and not drawn:
            raise InputError(f"--max-seconds ran out before any sample was drawn, as {obstacle}")
        if gives_up or (drawn and context.interrupt.requested):
            raise InterruptedError

    with _drawer(work, job_factory, context) as drawer:
        queue = Queue(blocks_of(work.block_size, blocks, goal.most - drawn), work.draw, drawer, work.block_size)
        while not stopped_by:
            with context.interrupt.heeded() if drawn else nullcontext():
                try:
                    last_seen = time.monotonic()
                    with watched(watch_slow_block):
                        block, parts = queue.take(drawn / share - drawn)
                except BaseException as error:  # the sums are whole here
                    if checkpoint and drawn:
                        checkpoint.save(state)
                    if not (isinstance(error, InterruptedError) and drawn):
                        raise
                    return Run(drawn, converged, "interrupt" if context.interrupt.requested else "max_seconds", earlier)
                for part in parts:
                    work.add(drawn, whole(part))
                drawn += block.samples
                done[:], seconds[:] = (block.number + 1, drawn), earlier + time.monotonic() - started
                converged, stopped_by, share = goal.judge(work.status(drawn), drawn)
                if context.progress:
                    context.progress(work.drawn_before + drawn, share)
                stopped_by = stopped_by or "interrupt" * context.interrupt.requested
                if checkpoint and (stopped_by in RESUMABLE_STOPS or (stopped_by and seconds[0] > _WORTH_KEEPING_S)):
                    checkpoint.save(state)
                elif checkpoint:
                    checkpoint.save_if_due(state)
    return Run(drawn, converged, stopped_by, earlier)


def sampling_warnings(run: Run, failures: int, effective: float, unit: str, options: Options) -> list[str]:
    """For a run in which loss of load is possible."""
    warnings = []
    if failures == 0:
        warnings.append(f"no loss of load was seen in {run.drawn:,} {unit}; the indices are 95 % upper bounds")
    elif effective < _LEAST_EFFECTIVE_FAILURES:
        reason = "the weights are degenerate" if effective < failures / 20 else f"few {unit} failed"
        warnings.append(f"{reason} ({effective:.0f} effective failures), so the error bars are rough")
    if not run.converged and run.stopped_by.startswith("max_"):
        warnings.append(f"stopped by --{run.stopped_by.replace('_', '-')} before reaching --cov {options.cov:g}")
    if run.stopped_by == "interrupt":
        warnings.append(f"interrupted after {run.drawn:,} {unit}; this is the estimate so far")
    return warnings
