"""The time limit of a solve, Ctrl-C and SIGTERM. Imports and compilation do not count as solving time."""

from __future__ import annotations

import contextvars
import math
import signal
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

from sosopt.solvers.sigterm import on_sigterm


class _Stopwatch(threading.local):
    """A stopwatch that stands still while this thread imports or compiles."""

    depth = 0
    paused_at = 0.0
    paused_s = 0.0

    def now(self) -> float:
        return (self.paused_at if self.depth else time.perf_counter()) - self.paused_s

    def pause(self) -> None:
        if self.depth == 0:
            self.paused_at = time.perf_counter()
        self.depth += 1

    def resume(self) -> None:
        if self.depth == 1:
            self.paused_s += time.perf_counter() - self.paused_at
        self.depth = max(self.depth - 1, 0)


stopwatch = _Stopwatch()


@contextmanager
def untimed() -> Iterator[None]:
    """Keep an import off the clock."""
    stopwatch.pause()
    try:
        yield
    finally:
        stopwatch.resume()


class _StoppedError(Exception):
    """Raised by `checkpoint`, to leave a preparation that is of no use unless it is finished."""


_running: contextvars.ContextVar[Clock | None] = contextvars.ContextVar("running", default=None)


def checkpoint() -> None:
    """End the running solve if its clock has stopped. Long preparations, such as a translation, call this."""
    if (clock := _running.get()) and clock.stop_reason:
        raise _StoppedError


class Clock:
    """Tells a solver when to stop. Solvers ask it between short slices of work."""

    def __init__(self, limit_s: float = math.inf) -> None:
        self._limit_s = limit_s
        self._start = stopwatch.now()
        self._kept_s = 0.0
        self._interrupt = threading.Event()

    @property
    def elapsed_s(self) -> float:
        return stopwatch.now() - self._start

    @property
    def remaining_s(self) -> float:
        return max(self._limit_s - self._kept_s - self.elapsed_s, 0.0)

    @property
    def interrupted(self) -> bool:
        return self._interrupt.is_set()

    @property
    def stop_reason(self) -> str | None:
        if self.interrupted:
            return "interrupted"
        return "time_limit" if self.remaining_s == 0.0 else None

    def share(self, fraction: float, most_s: float = math.inf) -> Clock:
        """Return a clock for a share of the remaining time, which hears the same Ctrl-C."""
        part = Clock(min(self.remaining_s * fraction, most_s))
        part._interrupt = self._interrupt
        return part

    def keep_back(self, seconds: float) -> None:
        """Stop early enough to leave this much for a last step."""
        self._kept_s = max(self._kept_s, seconds)

    def interrupt(self) -> None:
        self._interrupt.set()

    @contextmanager
    def running(self) -> Iterator[None]:
        """Run a step of a solve, which Ctrl-C or a checkpoint may end early without an error."""
        token = _running.set(self)
        try:
            with self.catching_ctrl_c():
                yield
        except _StoppedError:
            pass
        finally:
            _running.reset(token)

    @contextmanager
    def catching_ctrl_c(self) -> Iterator[None]:
        """Turn Ctrl-C and SIGTERM into a request to stop.

        A second Ctrl-C, or either signal during a compilation, ends the block at once.
        """
        depth = stopwatch.depth

        def terminate() -> None:
            self.interrupt()
            if stopwatch.depth > depth:
                raise KeyboardInterrupt

        def on_signal(*_: object) -> None:
            cannot_wait = self.interrupted or stopwatch.depth > 0
            self.interrupt()
            if cannot_wait:
                raise KeyboardInterrupt

        # A program that has its own handler keeps it.
        ours = (
            threading.current_thread() is threading.main_thread()
            and signal.getsignal(signal.SIGINT) is signal.default_int_handler
        )
        if ours:
            signal.signal(signal.SIGINT, on_signal)
        try:
            with on_sigterm(terminate):
                yield
        except KeyboardInterrupt:
            self.interrupt()
        finally:
            if ours:
                signal.signal(signal.SIGINT, signal.default_int_handler)
            while stopwatch.depth > depth:
                stopwatch.resume()
