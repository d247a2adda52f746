"""Stopping a run early without losing its work.

The first Ctrl-C is a request to stop after the block in hand; see `Interrupt`. Work that takes long between blocks
has two ways out: a slow block calls `still_working`, and a sampler in training asks `training_is_overdue`.
"""

import logging
import math
import signal
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

log = logging.getLogger("gpurel")
Watcher = Callable[[str], None]  # its argument is the `obstacle` of `still_working`
_watcher: ContextVar[Watcher | None] = ContextVar("watcher", default=None)
_training_deadline: ContextVar[float] = ContextVar("training_deadline", default=math.inf)
_LEAST_TRAINING_S = 15.0  # training that ends within this is the same under any time limit, as when a run is resumed


def still_working(obstacle: str = "") -> None:
    """Let the run report progress from within a slow block. Raises `InterruptedError` if the block is to be dropped.

    Such a block calls this now and then. `obstacle` says in words why it may never be finished, if that is known.
    """
    if watcher := _watcher.get():
        watcher(obstacle)


@contextmanager
def watched(watcher: Watcher) -> Iterator[None]:
    """Have `still_working` call `watcher` meanwhile, in this thread."""
    token = _watcher.set(watcher)
    try:
        yield
    finally:
        _watcher.reset(token)


@contextmanager
def training_until(deadline: float) -> Iterator[None]:
    """Set the deadline for the training of samplers meanwhile, in this thread.

    `deadline` is on the monotonic clock. Training is always given at least `_LEAST_TRAINING_S`.
    """
    token = _training_deadline.set(max(deadline, time.monotonic() + _LEAST_TRAINING_S))
    try:
        yield
    finally:
        _training_deadline.reset(token)


def training_is_overdue() -> bool:
    """Return whether a sampler should leave out its further rounds. That costs samples, and causes no bias."""
    return time.monotonic() > _training_deadline.get()


class Interrupt:
    """A request to stop, which running work looks for in `requested`.

    A signal raises `KeyboardInterrupt` as usual if no work is looking, or if it is not the first.
    """

    def __init__(self) -> None:
        self.requested = False
        # One entry for each `heeded` that is open. Threads can append and pop safely, which `+=` does not promise.
        self._listeners: list[None] = []

    @contextmanager
    def heeded(self) -> Iterator[None]:
        """Turn a first signal into a request meanwhile. It is for work that has a result to show if it stops."""
        self._listeners.append(None)
        try:
            yield
        finally:
            self._listeners.pop()

    def _handle_signal(self, *_: object) -> None:
        already_requested = self.requested
        self.requested = True
        if already_requested or not self._listeners:
            raise KeyboardInterrupt
        log.info("stopping after the work in hand; Ctrl-C again stops at once")

    @contextmanager
    def on_signals(self) -> Iterator[None]:
        """Handle Ctrl-C meanwhile, for the command line, and SIGTERM, by which a batch system says that time is up."""
        earlier_handlers = {}
        if threading.current_thread() is threading.main_thread():  # no other thread may set a handler
            for signal_number in (signal.SIGINT, signal.SIGTERM):
                earlier_handlers[signal_number] = signal.signal(signal_number, self._handle_signal)
        try:
            yield
        finally:
            for signal_number, handler in earlier_handlers.items():
                signal.signal(signal_number, handler)
