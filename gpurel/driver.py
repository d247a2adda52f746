"""The loop of every sampling method: blocks, stopping, progress and checkpoints."""

import logging
import math
import time
from collections.abc import Callable, Mapping, Sequence
from contextlib import AbstractContextManager, nullcontext
from typing import Any, NamedTuple

import numpy as np

from .errors import InputError
from .execution.checkpoints import Plain, Sums
from .execution.drawing import Draw, Drawer, Queue, blocks_of, in_threads
from .execution.interrupts import watched
from .execution.setting import Setting
from .options import DEFAULT_MAX_SAMPLES, DEFAULT_MAX_SECONDS, Options
from .result import Estimate
from .running import Running

_LEAST_EFFECTIVE_FAILURES = 100  # with fewer, the variance estimate is too noisy to stop on
_WORTH_KEEPING_S = 2.0
_PATIENCE_S = 2.0  # with a block, before it may be dropped
_TRAINING_SHARE = 0.5  # of the time limit, at most
UNFINISHED = ("interrupt", "max_seconds")  # the same command goes on from these
log = logging.getLogger("gpurel")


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


class Work(NamedTuple):
    sampler: str
    draw: Draw  # a part may be a function that gives it, for what threads cannot share
    add: Callable[[int, Any], None]  # (samples before the block, a part), in order
    status: Callable[[int], Status]  # (samples so far)
    finish: Callable[[Run], Any]
    sums: Mapping[str, Sums]  # all that `add` changes, but for the next two
    running: Running
    troubles: np.ndarray  # counts that drawing adds to
    block_size: int
    spent: int  # of the cap on samples, before the first block
    ahead: bool  # whether threads may draw blocks ahead
    every_core: bool = False  # a block keeps just one core busy, and leaves Python's lock alone
    drawn_before: int = 0  # by a run that this one waited for; progress goes on from there


Recipe = Callable[[], Work]  # it can be pickled, for a cluster


def whole(part: Any) -> Any:
    return part() if callable(part) else part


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


def _drawer(work: Work, recipe: Recipe, setting: Setting) -> AbstractContextManager[Drawer | None]:
    if setting.cluster:
        return setting.cluster.drawer(recipe, work.troubles, setting.interrupt)
    return in_threads(work.draw, setting, work.every_core) if work.ahead and setting.threads else nullcontext()


def run_blocks(work: Work, recipe: Recipe, options: Options, started: float, setting: Setting) -> Run:
    goal, checkpoint = _Goal(options, work.spent, started), setting.checkpoint
    done, seconds = np.zeros(2, np.int64), np.zeros(1)  # `done` is blocks, then samples
    state = {**work.sums, "running": work.running, "run": Plain(done=done, seconds=seconds, troubles=work.troubles)}
    converged, stopped_by, share = False, "", 1.0
    if checkpoint and checkpoint.restore(state):
        log.info(f"resuming from {done[1]:,} samples in {checkpoint.path}")
        converged, stopped_by, share = goal.judge(work.status(int(done[1])), int(done[1]))
        stopped_by *= stopped_by not in UNFINISHED  # every sitting draws a block
    (blocks, drawn), earlier = done.tolist(), float(seconds[0])
    resumed_with, last_seen = drawn, time.monotonic()

    def watch_slow_block(obstacle: str) -> None:
        nonlocal last_seen
        if time.monotonic() - last_seen < _PATIENCE_S:
            return
        last_seen = time.monotonic()
        if setting.progress:
            setting.progress(work.drawn_before + drawn, share if drawn else 0.0)
        # A first block is waited for beyond the time limit, unless something keeps it from being drawn.
        gives_up = goal.out_of_time and (drawn > resumed_with or obstacle)
        if gives_up and not drawn:
            raise InputError(f"--max-seconds ran out before any sample was drawn, as {obstacle}")
        if gives_up or (drawn and setting.interrupt.requested):
            raise InterruptedError

    with _drawer(work, recipe, setting) as drawer:
        queue = Queue(blocks_of(work.block_size, blocks, goal.most - drawn), work.draw, drawer, work.block_size)
        while not stopped_by:
            with setting.interrupt.heeded() if drawn else nullcontext():
                try:
                    last_seen = time.monotonic()
                    with watched(watch_slow_block):
                        block, parts = queue.take(drawn / share - drawn)
                except BaseException as error:  # the sums are whole here
                    if checkpoint and drawn:
                        checkpoint.save(state)
                    if not (isinstance(error, InterruptedError) and drawn):
                        raise
                    return Run(drawn, converged, "interrupt" if setting.interrupt.requested else "max_seconds", earlier)
                for part in parts:
                    work.add(drawn, whole(part))
                drawn += block.samples
                done[:], seconds[:] = (block.number + 1, drawn), earlier + time.monotonic() - started
                converged, stopped_by, share = goal.judge(work.status(drawn), drawn)
                if setting.progress:
                    setting.progress(work.drawn_before + drawn, share)
                stopped_by = stopped_by or "interrupt" * setting.interrupt.requested
                if checkpoint and (stopped_by in UNFINISHED or (stopped_by and seconds[0] > _WORTH_KEEPING_S)):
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
