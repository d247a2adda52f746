"""The cores and the time that a sampler's training may use."""

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from time import monotonic
from typing import TypeVar

from gpurel.methods.chronology.preparation import Preparation

Item = TypeVar("Item")
Outcome = TypeVar("Outcome")

CHUNK_COST = 1e7  # about a tenth of a second, in the units of `CpuTables.cost`
_FEWEST_CHUNKS = 4
_LEAST_S = 2.0  # whatever the deadline, so that a small study's training does not depend on the clock
_HEARTBEAT_S = 2.0


class Budget:
    """Work goes in short chunks, so that a deadline or Ctrl-C is answered soon. The answer is the same on any cores."""

    def __init__(self, preparation: Preparation, compiling_s: float) -> None:
        self._threads, self._heartbeat = preparation.threads, preparation.heartbeat
        self._last_beat = preparation.started + compiling_s
        self._deadline = max(preparation.deadline, monotonic() + _LEAST_S)
        self.cut_short = False  # whether any work was left out

    def _beat(self) -> None:
        if self._heartbeat and monotonic() > self._last_beat + _HEARTBEAT_S:
            self._last_beat = monotonic()
            if self._heartbeat():
                self._deadline = 0.0

    @staticmethod
    def chunks(count: int, cost_of_one: float) -> list[slice]:
        size = max(int(min(CHUNK_COST / cost_of_one, max(count / _FEWEST_CHUNKS, CHUNK_COST / 20 / cost_of_one))), 1)
        return [slice(start, min(start + size, count)) for start in range(0, count, size)]

    def map(self, task: Callable[[Item], Outcome], items: Sequence[Item], at_least: int = 0) -> list[Outcome]:
        """The outcomes of the first items: all of them, or those that start before the deadline."""

        def in_time(number: int) -> list[Outcome]:
            return [task(items[number])] if number < at_least or monotonic() < self._deadline else []

        outcomes: list[Outcome] = []
        pool = ThreadPoolExecutor(self._threads)
        try:
            for outcome in (pool.map if self._threads > 1 else map)(in_time, range(len(items))):
                if not outcome:
                    self.cut_short = True
                    break
                outcomes += outcome
                self._beat()
        finally:
            pool.shutdown(cancel_futures=True)
        return outcomes
