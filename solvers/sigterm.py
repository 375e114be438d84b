"""SIGTERM, which batch schedulers send before they kill a job, as a request to stop and keep the answer."""

from __future__ import annotations

import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager


class _Handler:
    def __init__(self) -> None:
        self.stop: Callable[[], None] | None = None
        self.is_received = self.is_obeyed = False

    def __call__(self, *_: object) -> None:
        # Tools such as `timeout` signal both the process and its group, so a repeat means nothing more.
        if not self.is_received:
            self.is_received = True
            self.pass_on()

    def pass_on(self) -> None:
        if self.is_received and self.stop:
            self.is_obeyed = True
            self.stop()


@contextmanager
def on_sigterm(stop: Callable[[], None] | None = None) -> Iterator[None]:
    """Call `stop` if SIGTERM arrives in this block, or has arrived in one around it.

    Without `stop` the signal waits for an inner block that has one. If none has taken it by the end of
    the outermost block, it ends the process then. A program that has its own handler keeps it.
    """
    found = signal.getsignal(signal.SIGTERM)
    handler = _Handler() if found is signal.SIG_DFL else found
    if threading.current_thread() is not threading.main_thread() or not isinstance(handler, _Handler):
        yield
        return
    outer_stop, handler.stop = handler.stop, stop
    try:
        signal.signal(signal.SIGTERM, handler)
        handler.pass_on()
        yield
    finally:
        handler.stop = outer_stop
        signal.signal(signal.SIGTERM, found)
        if found is signal.SIG_DFL and handler.is_received and not handler.is_obeyed:
            signal.raise_signal(signal.SIGTERM)
    handler.pass_on()
