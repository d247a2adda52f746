"""The loop of every sampling method: blocks, stopping and progress."""

import math
import time
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from itertools import chain, islice
from typing import Any, NamedTuple

from gpurel_kernels.states import BLOCK

from .devices import on_device
from .options import DEFAULT_MAX_SAMPLES, DEFAULT_MAX_SECONDS, Options
from .result import Estimate

Progress = Callable[[int, float], None]  # samples so far, and the share of the work done

_LEAST_EFFECTIVE_FAILURES = 100  # with fewer, the variance estimate is too noisy to stop on
_BLOCKS_AHEAD, _PARTS_AHEAD = 2, 4


class Status(NamedTuple):
    watched: Sequence[Estimate]  # LOLP and EPNS
    effective_failures: float
    certain: bool  # no more samples can change the answer


class Work(NamedTuple):
    draw: Callable[[int, int], Iterator[Any]]  # (block, its samples) -> its parts; a function of these alone
    add: Callable[[int, Any], None]  # (samples before the block, a part), in order
    status: Callable[[int], Status]  # (samples so far)
    block_size: int
    spent: int  # of the cap on samples, by training
    ahead: bool  # whether threads may draw blocks ahead


class Run(NamedTuple):
    drawn: int
    converged: bool
    stopped_by: str


def _counts(block_size: int, most: int) -> Iterator[int]:
    """The first blocks are short, so that an easy study stops early."""
    size = BLOCK
    while most:
        yield (count := min(size, block_size, most))
        size, most = min(4 * size, block_size), most - count


class _Blocks:
    """A run's blocks in order. Threads start on the next ones while the host sums this one."""

    def __init__(self, work: Work, most: int, device: str, pool: ThreadPoolExecutor) -> None:
        self._work, self._device, self._pool = work, device, pool
        self._counts, self._begun = enumerate(_counts(work.block_size, most)), 0
        self._pending: deque[tuple[int, Future[Iterator[Any]]]] = deque()

    def _start(self, block: int, count: int) -> Iterator[Any]:
        with on_device(self._device):  # a thread does not inherit JAX's settings
            parts = self._work.draw(block, count)
            return chain(list(islice(parts, _PARTS_AHEAD)), parts)

    def take(self, likely: float) -> tuple[int, Iterator[Any]]:
        """The next block's size and parts. Only the blocks within the first `likely` samples are drawn ahead."""
        while len(self._pending) <= _BLOCKS_AHEAD and self._begun < likely and (item := next(self._counts, None)):
            self._pending.append((item[1], self._pool.submit(self._start, *item)))
            self._begun += item[1]
        if self._pending:
            count, future = self._pending.popleft()
            return count, future.result()
        block, count = next(self._counts)
        self._begun += count
        return count, self._work.draw(block, count)


def run_blocks(work: Work, options: Options, started: float, progress: Progress | None) -> Run:
    fixed = options.samples is not None
    cap = options.max_samples or (math.inf if fixed else DEFAULT_MAX_SAMPLES)
    most = int(min(options.samples or math.inf, max(cap - work.spent, 2)))
    seconds = options.max_seconds if options.max_seconds is not None else math.inf if fixed else DEFAULT_MAX_SECONDS
    drawn, share, stopped_by = 0, 1.0, ""
    with ThreadPoolExecutor(_BLOCKS_AHEAD) as pool:
        blocks = _Blocks(work, most, options.device, pool)
        while not stopped_by:
            count, parts = blocks.take(work.ahead * drawn / share)
            for part in parts:
                work.add(drawn, part)
            drawn += count
            status, elapsed = work.status(drawn), time.monotonic() - started
            error = max(one.std_error / one.value for one in status.watched) if status.effective_failures else math.inf
            trusted = status.effective_failures >= _LEAST_EFFECTIVE_FAILURES
            converged = status.certain or (error <= options.cov and trusted)
            if converged and not fixed:
                stopped_by = "cov"
            elif drawn >= most:
                stopped_by = "samples" if drawn == options.samples else "max_samples"
            elif elapsed >= seconds:
                stopped_by = "max_seconds"
            towards_cov = 0.0 if fixed else (options.cov / max(error, options.cov)) ** 2
            share = min(max(drawn / most, towards_cov, elapsed / max(seconds, 1e-9)), 1.0)
            if progress:
                progress(drawn, share)
    return Run(drawn, converged, stopped_by)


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
    return warnings
