"""One line of progress on standard error, for a terminal only."""

from __future__ import annotations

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


@contextmanager
def progress_line(clock: Clock) -> Iterator[Callable[[Progress], None] | None]:
    if not (sys.stderr and sys.stderr.isatty()):
        yield None
        return
    shown_at_s, shown_width = 0.0, 0

    def show(text: str) -> None:
        nonlocal shown_width
        text = text[: shutil.get_terminal_size().columns - 1]
        # The cursor goes back to the start, where a warning can overwrite the line.
        print(text.ljust(shown_width), end="\r", file=sys.stderr, flush=True)
        shown_width = len(text)

    def watch(progress: Progress) -> None:
        nonlocal shown_at_s
        if clock.elapsed_s - shown_at_s >= _INTERVAL_S:
            shown_at_s = clock.elapsed_s
            known = {"best": progress.objective, "bound": progress.bound}
            figures = "".join(
                f", {name} {number_text(value)}" for name, value in known.items() if value is not None
            )
            show(f"{shown_at_s:.1f} s: {progress.step}{figures}, {progress.evaluations:,} evaluations")

    try:
        yield watch
    finally:
        if shown_width:
            show("")
