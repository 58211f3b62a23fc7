"""The two ways to end a run from outside: a request to stop, and Ctrl-C."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any


class Interrupts:
    """While entered, Ctrl-C raises KeyboardInterrupt as usual, but not before a `deferred` block has ended."""

    def __init__(self) -> None:
        self.stop_reason: str | None = None  # once set, nothing new starts and what is running is awaited
        self._depth = 0
        self._waiting = False
        self._installed = False

    def __enter__(self) -> "Interrupts":
        # The user's own handler is left alone.
        if _in_main_thread() and signal.getsignal(signal.SIGINT) is signal.default_int_handler:
            signal.signal(signal.SIGINT, self._handle)
            self._installed = True
        return self

    def __exit__(self, *_: object) -> None:
        self.stop_reason = None
        if self._installed:
            self._installed = False
            signal.signal(signal.SIGINT, signal.default_int_handler)

    @contextmanager
    def deferred(self) -> Iterator[None]:
        if not _in_main_thread():
            yield
            return
        self._depth += 1
        try:
            yield
        finally:
            self._depth -= 1
        if self._waiting and not self._depth:
            self._waiting = False
            raise KeyboardInterrupt

    def _handle(self, *_: Any) -> None:
        # A second Ctrl-C gets through, in case the store itself hangs.
        if not self._depth or self._waiting:
            raise KeyboardInterrupt
        self._waiting = True


def _in_main_thread() -> bool:
    return threading.current_thread() is threading.main_thread()
