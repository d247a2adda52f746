"""The loop of every sampling method: blocks, stopping and progress."""

import math
import time
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from itertools import chain, islice
from typing import Any, NamedTuple, TypeVar

from gpurel_kernels.states import BLOCK

from .devices import on_device
from .options import DEFAULT_MAX_SAMPLES, DEFAULT_MAX_SECONDS, Options
from .result import Estimate

Progress = Callable[[int, float], None]  # samples so far, and the share of the work done

_LEAST_EFFECTIVE_FAILURES = 100  # with fewer, the variance estimate is too noisy to stop on
_BLOCKS_AHEAD, _PARTS_AHEAD = 2, 4
T = TypeVar("T")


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


class Run(NamedTuple):
    drawn: int
    converged: bool
    stopped_by: str


def _drawn_ahead(
    draw: Callable[[int, int], Iterator[T]], counts: Iterator[int], device: str
) -> Iterator[tuple[int, Iterator[T]]]:
    """Each block's size and parts, in order. Threads start on the next blocks while the host sums this one."""

    def start(block: int, count: int) -> tuple[int, Iterator[T]]:
        with on_device(device):  # a thread does not inherit JAX's settings
            parts = draw(block, count)
            return count, chain(list(islice(parts, _PARTS_AHEAD)), parts)

    yield (first := next(counts)), draw(0, first)  # alone: it compiles the kernels, and is often enough
    with ThreadPoolExecutor(_BLOCKS_AHEAD) as pool:
        futures = (pool.submit(start, block, count) for block, count in enumerate(counts, 1))
        pending = deque(islice(futures, _BLOCKS_AHEAD))
        while pending:
            yield pending.popleft().result()
            pending.extend(islice(futures, 1))


def _counts(block_size: int, most: int) -> Iterator[int]:
    """The first blocks are short, so that an easy study stops early."""
    size = BLOCK
    while most:
        yield (count := min(size, block_size, most))
        size, most = min(4 * size, block_size), most - count


def run_blocks(work: Work, options: Options, started: float, progress: Progress | None) -> Run:
    fixed = options.samples is not None
    cap = options.max_samples or (math.inf if fixed else DEFAULT_MAX_SAMPLES)
    most = int(min(options.samples or math.inf, max(cap - work.spent, 2)))
    seconds = options.max_seconds if options.max_seconds is not None else math.inf if fixed else DEFAULT_MAX_SECONDS
    drawn, stopped_by, blocks = 0, "", _drawn_ahead(work.draw, _counts(work.block_size, most), options.device)
    while not stopped_by:
        count, parts = next(blocks)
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
        if progress:
            towards_cov = 0.0 if fixed else (options.cov / max(error, options.cov)) ** 2
            progress(drawn, min(max(drawn / most, towards_cov, elapsed / max(seconds, 1e-9)), 1.0))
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
