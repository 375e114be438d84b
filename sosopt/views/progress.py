"""One line of progress on standard error, for a terminal only."""

from __future__ import annotations

import contextvars
import shutil
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

from sosopt.models.problem import number_text
from sosopt.solvers.clock import Clock

if TYPE_CHECKING:
    from sosopt.solvers.ledger import Progress

_INTERVAL_S = 0.25  # also the wait before the first line, so that a quick solve shows none
_is_hidden = contextvars.ContextVar("is_hidden", default=False)


@contextmanager
def without_progress() -> Iterator[None]:
    """Hide the progress line of the solves in this block, as a study does to show its own."""
    token = _is_hidden.set(True)
    try:
        yield
    finally:
        _is_hidden.reset(token)


@contextmanager
def status_line() -> Iterator[Callable[[str], None] | None]:
    """Yield a function that rewrites one line on standard error, or None if no line is to be shown."""
    if _is_hidden.get() or not (sys.stderr and sys.stderr.isatty()):
        yield None
        return
    shown_width = 0

    def show(text: str) -> None:
        nonlocal shown_width
        text = text[: shutil.get_terminal_size().columns - 1]
        # The cursor goes back to the start, where a warning can overwrite the line.
        print(text.ljust(shown_width), end="\r", file=sys.stderr, flush=True)
        shown_width = len(text)

    try:
        yield show
    finally:
        if shown_width:
            show("")


@contextmanager
def progress_line(clock: Clock) -> Iterator[Callable[[Progress], None] | None]:
    """Yield a callback that shows a solve's step, best objective and bound, or None if no line is shown."""
    shown_at_s = 0.0

    def watch(progress: Progress) -> None:
        nonlocal shown_at_s
        if show and clock.elapsed_s - shown_at_s >= _INTERVAL_S:
            shown_at_s = clock.elapsed_s
            known = {"best": progress.objective, "bound": progress.bound}
            values = "".join(
                f", {name} {number_text(value)}" for name, value in known.items() if value is not None
            )
            show(f"{shown_at_s:.1f} s: {progress.step}{values}, {progress.evaluations:,} evaluations")

    with status_line() as show:
        yield watch if show else None
