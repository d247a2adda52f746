"""Ctrl-C as a request to stop after the block in hand."""

import logging
import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager

log = logging.getLogger("gpurel")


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
