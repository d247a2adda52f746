"""The threads and the time that the training of the `windows` sampler may use."""

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from time import monotonic
from typing import TypeVar

from gpurel.methods.chronology.preparation import Preparation

Item = TypeVar("Item")
Outcome = TypeVar("Outcome")

# The most work in a chunk of several items, in the units of `CpuTables.cost`: nominally a tenth of a second.
CHUNK_COST = 1e7
_LEAST_CHUNK_COST = CHUNK_COST / 20
_FEWEST_CHUNKS = 4  # for threads to share, unless each would then cost less than the least
_LEAST_TRAINING_S = 2.0  # whatever the deadline, so that a small study's training does not depend on the clock
_HEARTBEAT_S = 2.0


def chunks_of(count: int, item_cost: float) -> list[slice]:
    """Splits `count` items, which cost `item_cost` each, into chunks that do not depend on the number of threads."""
    least_size = _LEAST_CHUNK_COST / item_cost
    most_size = CHUNK_COST / item_cost
    size = max(int(min(most_size, max(count / _FEWEST_CHUNKS, least_size))), 1)
    return [slice(start, min(start + size, count)) for start in range(0, count, size)]


class Budget:
    """Runs the training's tasks on threads, until its deadline.

    The work comes in short chunks, so that a deadline or Ctrl-C is answered soon. `Preparation.heartbeat` is called
    between them. Its first call is put off by `compiling_s`, the seconds that went into compiling the kernels.

    Attributes:
        cut_short: whether any task has been left out.
    """

    def __init__(self, preparation: Preparation, compiling_s: float) -> None:
        self._threads = preparation.threads
        self._heartbeat = preparation.heartbeat
        self._last_heartbeat = preparation.started + compiling_s
        self._deadline = max(preparation.deadline, monotonic() + _LEAST_TRAINING_S)
        self.cut_short = False

    def _beat_if_due(self) -> None:
        """Reports that the training goes on, and ends its time if the answer is to stop."""
        if self._heartbeat and monotonic() > self._last_heartbeat + _HEARTBEAT_S:
            self._last_heartbeat = monotonic()
            should_stop = self._heartbeat()
            if should_stop:
                self._deadline = 0.0

    def map(self, task: Callable[[Item], Outcome], items: Sequence[Item], at_least: int = 0) -> list[Outcome]:
        """Returns the outcomes of `task` for `items`, in order, up to the first that does not start by the deadline.

        The first `at_least` items are done whatever the time.
        """

        def run_if_in_time(number: int) -> list[Outcome]:
            """Returns a list of one outcome, or of none if it is too late; an outcome may itself be None."""
            if number < at_least or monotonic() < self._deadline:
                return [task(items[number])]
            return []

        outcomes: list[Outcome] = []
        pool = ThreadPoolExecutor(self._threads)
        map_in_order = pool.map if self._threads > 1 else map
        try:
            for outcome in map_in_order(run_if_in_time, range(len(items))):
                if not outcome:
                    self.cut_short = True
                    break
                outcomes += outcome
                self._beat_if_due()
        finally:
            pool.shutdown(cancel_futures=True)
        return outcomes
