"""Drawing a run's blocks ahead of the host, which adds them in order."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, nullcontext
from itertools import chain, islice
from typing import Any, NamedTuple

from gpurel.execution.context import ExecutionContext
from gpurel.execution.devices import on_device, usable_cores
from gpurel.execution.launching import KernelBatcher
from gpurel_kernels.states import BLOCK

_BLOCKS_AHEAD, _PARTS_AHEAD = 3, 4

Draw = Callable[[int, int], Iterator[Any]]  # (block, its samples) -> its parts; a function of these alone
Pending = Callable[[], Iterable[Any]]  # waits for a block's parts


class Block(NamedTuple):
    number: int
    samples: int


class Drawer(NamedTuple):
    start: Callable[[list[Block]], list[Pending]]
    wave: Callable[[int], int]  # (blocks likely to be needed) -> how many start together
    ahead: Callable[[], int]  # how many may be under way when another wave starts
    remote: bool = False


def blocks_of(block_size: int, first: int, most: int) -> Iterator[Block]:
    """From block `first` on, `most` samples in all. The first blocks are short, so that an easy study stops early."""
    while most > 0:
        yield Block(first, count := min(BLOCK << 2 * min(first, 16), block_size, most))
        first, most = first + 1, most - count


@contextmanager
def in_threads(draw: Draw, context: ExecutionContext, every_core: bool = False) -> Iterator[Drawer]:
    """A wave has a block for each place in a launch."""
    width = context.launcher.width
    ahead = max(_BLOCKS_AHEAD, usable_cores() + 1) if every_core else _BLOCKS_AHEAD

    def begin(block: Block, seat: Any) -> Iterator[Any]:
        with seat, on_device(context.device):  # a thread does not inherit JAX's settings
            parts = draw(*block)
            return chain(list(islice(parts, _PARTS_AHEAD)), parts)

    def start(blocks: list[Block]) -> list[Pending]:
        team = KernelBatcher(context.launcher, len(blocks))
        seats = (team.seat(number) if width > 1 else nullcontext() for number in range(len(blocks)))
        return [pool.submit(begin, *pair).result for pair in zip(blocks, seats)]

    pool = ThreadPoolExecutor(max(usable_cores() if every_core else ahead, 2 * width))
    try:
        yield Drawer(start, lambda _: width, lambda: max(ahead, width))
    finally:
        pool.shutdown(cancel_futures=True)


class Queue:
    """Blocks in order."""

    def __init__(self, blocks: Iterator[Block], draw: Draw, drawer: Drawer | None, block_size: int) -> None:
        self._blocks, self._draw, self._drawer, self._block_size = blocks, draw, drawer, block_size
        self._pending: deque[tuple[Block, Pending]] = deque()

    def _top_up(self, drawer: Drawer, likely: float) -> None:
        wanted = likely - sum(block.samples for block, _ in self._pending)
        while wanted > 0 and len(self._pending) <= drawer.ahead():
            needed = int(-(-wanted // self._block_size))
            if not (wave := list(islice(self._blocks, min(drawer.wave(needed), needed)))):
                return
            self._pending.extend(zip(wave, drawer.start(wave)))
            wanted -= sum(block.samples for block in wave)

    def take(self, likely: float) -> tuple[Block, Iterable[Any]]:
        """Only the blocks within the next `likely` samples are drawn ahead."""
        if self._drawer:
            self._top_up(self._drawer, max(likely, self._drawer.remote))
        if self._pending:
            block, parts = self._pending.popleft()
            return block, parts()
        block = next(self._blocks)
        return block, self._draw(*block)
