"""Ctrl-C as a request to stop after the block in hand, and a way out of a block that is slow."""

import logging
import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

log = logging.getLogger("gpurel")
_watcher: ContextVar[Callable[[], None] | None] = ContextVar("watcher", default=None)


def still_working() -> None:
    """A slow block calls this now and then. It raises `InterruptedError` if the run would rather drop the block."""
    if watcher := _watcher.get():
        watcher()


@contextmanager
def watched(watcher: Callable[[], None]) -> Iterator[None]:
    """`still_working` calls `watcher` meanwhile, in this thread."""
    token = _watcher.set(watcher)
    try:
        yield
    finally:
        _watcher.reset(token)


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
