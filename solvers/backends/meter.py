"""Counts this thread's calls of Ipopt, HiGHS, Clarabel and SCIP, and the time that they take."""

from __future__ import annotations

import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager


class _Meter(threading.local):
    calls = 0
    seconds = 0.0


meter = _Meter()


@contextmanager
def solver_call() -> Iterator[None]:
    """Count the block as one call of a solver, and add its time to this thread's meter."""
    started = time.perf_counter()
    try:
        yield
    finally:
        meter.calls += 1
        meter.seconds += time.perf_counter() - started
