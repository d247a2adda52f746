"""Drawing a job's blocks ahead of the host, which adds them in order."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import AbstractContextManager, contextmanager, nullcontext
from functools import partial
from itertools import chain, islice
from typing import Any, NamedTuple

from gpurel.execution.devices import on_device, usable_cores
from gpurel.execution.jobs import AnyJob
from gpurel.execution.launching import KernelBatcher
from gpurel.execution.local import LocalDevices
from gpurel_kernels.states import BLOCK

_BLOCKS_AHEAD = 3
_PARTS_AHEAD = 4  # of one block; any more are drawn when the host asks for them, which bounds the memory
_BLOCK_GROWTH = 4  # each of a run's first blocks is so many times the one before, up to the job's `block_size`
_MOST_GROWING_BLOCKS = 16  # keeps that power small

PendingParts = Callable[[], Iterable[Any]]  # waits for a block that is under way, and gives its completed parts


class Block(NamedTuple):
    """A block's number within its run, and how many samples it has."""

    number: int
    samples: int


class Drawer(NamedTuple):
    """What draws blocks ahead of the host: threads or a cluster.

    A *wave* is the blocks that start together, so that their kernels can be launched together.
    """

    start: Callable[[list[Block]], list[PendingParts]]
    wave_size: Callable[[int], int]  # (blocks likely to be needed) -> how many start together
    most_ahead: Callable[[], int]  # how many may be under way when another wave starts
    remote: bool = False  # if so, the host draws no block itself


def blocks_of(block_size: int, first: int, most_samples: int) -> Iterator[Block]:
    """Yield the blocks from number `first` on, with `most_samples` in all.

    A run's blocks grow from `BLOCK` samples up to `block_size`, so that an easy study stops early.
    """
    number = first
    while most_samples > 0:
        growing_size = BLOCK * _BLOCK_GROWTH ** min(number, _MOST_GROWING_BLOCKS)
        samples = min(growing_size, block_size, most_samples)
        yield Block(number, samples)
        number += 1
        most_samples -= samples


def parts_of(job: AnyJob, block: Block) -> Iterable[Any]:
    """Return a block's parts. They are completed, and perhaps drawn, only as they are iterated over."""
    return map(job.complete, job.draw(block.number, block.samples))


@contextmanager
def in_threads(job: AnyJob, local: LocalDevices, every_core: bool = False) -> Iterator[Drawer]:
    """Yield a `Drawer` that draws the job's blocks in threads.

    A wave has as many blocks as one launch takes calls. With `every_core`, each core draws a block of its own.
    """
    width = local.launcher.width
    blocks_ahead = max(_BLOCKS_AHEAD, usable_cores() + 1) if every_core else _BLOCKS_AHEAD

    def parallel_phase(block: Block, seat: AbstractContextManager[Any]) -> Iterator[Any]:
        with seat, on_device(local.device):  # a thread does not inherit JAX's settings
            pieces = iter(parts_of(job, block) if job.completes_in_parallel else job.draw(block.number, block.samples))
            return chain(list(islice(pieces, _PARTS_AHEAD)), pieces)

    def serial_phase(pieces: Future[Iterator[Any]]) -> Iterable[Any]:
        return pieces.result() if job.completes_in_parallel else map(job.complete, pieces.result())

    def start(blocks: list[Block]) -> list[PendingParts]:
        batcher = KernelBatcher(local.launcher, len(blocks))
        pending: list[PendingParts] = []
        for number, block in enumerate(blocks):
            seat = batcher.seat(number) if width > 1 else nullcontext()
            pending.append(partial(serial_phase, pool.submit(parallel_phase, block, seat)))
        return pending

    threads = usable_cores() if every_core else blocks_ahead
    pool = ThreadPoolExecutor(max(threads, 2 * width))
    try:
        yield Drawer(start=start, wave_size=lambda _: width, most_ahead=lambda: max(blocks_ahead, width))
    finally:
        pool.shutdown(cancel_futures=True)


class BlockQueue:
    """Hands out a job's blocks in order, and keeps a drawer busy with the next ones."""

    def __init__(self, blocks: Iterator[Block], job: AnyJob, drawer: Drawer | None) -> None:
        self._blocks = blocks
        self._job = job
        self._drawer = drawer
        self._pending: deque[tuple[Block, PendingParts]] = deque()

    def _top_up(self, drawer: Drawer, likely_samples: float) -> None:
        wanted = likely_samples - sum(block.samples for block, _ in self._pending)
        while wanted > 0 and len(self._pending) <= drawer.most_ahead():
            blocks_needed = int(-(-wanted // self._job.block_size))
            wave = list(islice(self._blocks, min(drawer.wave_size(blocks_needed), blocks_needed)))
            if not wave:
                return
            self._pending.extend(zip(wave, drawer.start(wave)))
            wanted -= sum(block.samples for block in wave)

    def take(self, likely_samples: float) -> tuple[Block, Iterable[Any]]:
        """Return the next block and its parts. Only the blocks within the next `likely_samples` are drawn ahead.

        If none is under way, this thread draws it, unless the drawer is a cluster.
        """
        if self._drawer:
            self._top_up(self._drawer, max(likely_samples, 1) if self._drawer.remote else likely_samples)
        if self._pending:
            block, wait_for_parts = self._pending.popleft()
            return block, wait_for_parts()
        block = next(self._blocks)
        parts = parts_of(self._job, block)
        # A job that no thread draws ahead has a solver, whose blocks can be slow. They are finished here, where the
        # driver watches them and can still drop them whole.
        return block, parts if self._job.draws_ahead else list(parts)
