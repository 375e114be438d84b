"""One solve of a study, as it travels to a worker and back."""

from __future__ import annotations

import logging
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple

from sosopt.result import Result
from sosopt.solvers.backends.meter import meter
from sosopt.solvers.errors import SolverError
from sosopt.solvers.settings import Settings
from sosopt.subjects import Subject
from sosopt.version import __version__
from sosopt.views.progress import without_progress

# A Dask worker may have several threads, but neither Pyomo nor Ipopt's linear solver is safe in them.
_ONE_AT_A_TIME = threading.Lock()


class Job(NamedTuple):
    """One solve that is still to be run. It is all that a worker needs."""

    subject: Subject
    settings: Settings


class Trial(NamedTuple):
    """A finished solve, with its calls of Ipopt and other solvers, and the version of sosopt that ran it."""

    result: Result
    solver_calls: int
    solver_seconds: float
    version: str


@contextmanager
def warnings_once() -> Iterator[None]:
    """Log each distinct warning only once in this block, since every run reads the same case."""
    said, logger = set(), logging.getLogger("sosopt")

    def is_new(record: logging.LogRecord) -> bool:
        message = record.getMessage()
        was_said = message in said
        said.add(message)
        return not was_said

    logger.addFilter(is_new)
    try:
        yield
    finally:
        logger.removeFilter(is_new)


def run_job(job: Job, version: str, *, is_main_process: bool = False) -> tuple[Trial, list[str]]:
    """Solve a job; return its trial and its warnings, which are held back for the study to log once each.

    `version` is the study's version of sosopt, which a worker must have too.
    """
    if version != __version__:
        raise SolverError(f"a worker has sosopt {__version__}, and needs {version} as the study has")
    warnings, thread, logger = [], threading.get_ident(), logging.getLogger("sosopt")

    def is_shown_now(record: logging.LogRecord) -> bool:
        # The notice of a compilation explains a wait, and so comes before it where it can.
        if record.thread != thread or (is_main_process and record.module == "jit"):
            return True
        warnings.append(record.getMessage())
        return False

    with _ONE_AT_A_TIME, without_progress():
        calls, seconds = meter.calls, meter.seconds
        logger.filters.insert(0, is_shown_now)
        try:
            result = job.subject.solve(job.settings)
        finally:
            logger.removeFilter(is_shown_now)
        return Trial(result, meter.calls - calls, meter.seconds - seconds, version), warnings
