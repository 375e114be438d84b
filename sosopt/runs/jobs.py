"""One solve of a study, as it travels to a worker and back."""

from __future__ import annotations

import logging
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple

import sosopt
from sosopt.result import Result
from sosopt.solvers.backends.meter import meter
from sosopt.solvers.errors import SolverError
from sosopt.solvers.settings import Settings
from sosopt.subjects import Subject
from sosopt.views.progress import without_progress

# A Dask worker may have several threads, but neither Pyomo nor Ipopt's linear solver is safe in them.
_ONE_AT_A_TIME = threading.Lock()


class Job(NamedTuple):
    subject: Subject
    settings: Settings


class Trial(NamedTuple):
    result: Result
    solver_calls: int
    solver_seconds: float
    version: str


@contextmanager
def warnings_once() -> Iterator[None]:
    """Every run reads the case, and would repeat what there is to say of it."""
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


def run_job(job: Job, version: str, *, is_here: bool = False) -> tuple[Trial, list[str]]:
    """The trial, and its warnings, which the study gives once each."""
    if version != sosopt.__version__:
        raise SolverError(f"a worker has sosopt {sosopt.__version__}, and needs {version} as the study has")
    warnings, thread, logger = [], threading.get_ident(), logging.getLogger("sosopt")

    def is_shown_now(record: logging.LogRecord) -> bool:
        # The notice of a compilation explains a wait, and so comes before it where it can.
        if record.thread != thread or (is_here and record.module == "jit"):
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
