"""Ctrl-C as a request to stop after the block in hand, and a way out of a block or a training that is slow."""

import logging
import math
import signal
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

log = logging.getLogger("gpurel")
Watcher = Callable[[str], None]  # it is told what holds the work up, if that is known
_watcher: ContextVar[Watcher | None] = ContextVar("watcher", default=None)
_training_deadline: ContextVar[float] = ContextVar("training_deadline", default=math.inf)
_LEAST_TRAINING_S = 15.0  # so that a short limit does not change the answer of a small study that is resumed


def still_working(obstacle: str = "") -> None:
    """A slow block calls this now and then. It raises `InterruptedError` if the run would rather drop the block.

    `obstacle` says, in words, why the block may never be finished.
    """
    if watcher := _watcher.get():
        watcher(obstacle)


@contextmanager
def watched(watcher: Watcher) -> Iterator[None]:
    """`still_working` calls `watcher` meanwhile, in this thread."""
    token = _watcher.set(watcher)
    try:
        yield
    finally:
        _watcher.reset(token)


@contextmanager
def training_until(deadline: float) -> Iterator[None]:
    """Around the training of a sampler, in this thread. `deadline` is on the monotonic clock."""
    token = _training_deadline.set(max(deadline, time.monotonic() + _LEAST_TRAINING_S))
    try:
        yield
    finally:
        _training_deadline.reset(token)


def training_is_overdue() -> bool:
    """A sampler then leaves out its further rounds. That costs samples, and causes no bias."""
    return time.monotonic() > _training_deadline.get()


class Interrupt:
    def __init__(self) -> None:
        self.requested = False
        self._listeners: list[None] = []

    @contextmanager
    def heeded(self) -> Iterator[None]:
        """Around work that has something to show, and that checks `requested`."""
        self._listeners.append(None)
        try:
            yield
        finally:
            self._listeners.pop()

    def _signalled(self, *_: object) -> None:
        again, self.requested = self.requested, True
        if again or not self._listeners:
            raise KeyboardInterrupt
        log.info("stopping after the work in hand; Ctrl-C again stops at once")

    @contextmanager
    def on_signals(self) -> Iterator[None]:
        """For the command line. SIGTERM is how a batch system says that time is up."""
        main = threading.current_thread() is threading.main_thread()
        before = {kind: signal.signal(kind, self._signalled) for kind in (signal.SIGINT, signal.SIGTERM) if main}
        try:
            yield
        finally:
            for kind, handler in before.items():
                signal.signal(kind, handler)
