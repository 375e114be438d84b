"""Times comparisons, their workers, and the quick reproductions, as whole commands."""

from __future__ import annotations

import json
import sys
import tempfile
from collections.abc import Iterator

from common import Figure, run_measured

COMMAND = [sys.executable, "-m", "sosopt"]
PAPERS = ("guvenc2018", "duong2019", "chakraborty2023", "tiwari2017", "prasad2016")


def timed(line: str, *more: str, **environment: str) -> tuple[float, str]:
    seconds, _, printed, _ = run_measured([*COMMAND, *line.split(), *more], environment)
    return seconds, printed


def first_and_later(line: str, target_s: float, *more: str) -> Figure:
    with tempfile.TemporaryDirectory() as cache:
        first_s, later_s = (timed(line, *more, NUMBA_CACHE_DIR=cache)[0] for _ in range(2))
    return Figure(
        f"`sosopt {line}`",
        f"{later_s:.0f} s; {first_s:.0f} s with compilation",
        "",
        f"under {target_s} s",
        first_s < target_s,
    )


def comparisons() -> Iterator[Figure]:
    with tempfile.TemporaryDirectory() as folder:
        yield first_and_later("compare eld eld40 --trials 40", 90, "--report", f"{folder}/r.html")
    timed("compare eld eld40 --trials 1")  # which compiles
    (one_s, one), (two_s, two) = (
        timed(f"compare eld eld40 --trials 80 --json --workers {n}") for n in (1, 2)
    )
    objectives = [[row["objectives"] for row in json.loads(text)["methods"].values()] for text in (one, two)]
    yield Figure(
        "80 trials on eld40 with two workers",
        f"{two_s:.0f} s ({one_s / two_s:.2f} times)",
        f"one worker: {one_s:.0f} s",
        "1.6 times, with the same objectives",
        one_s >= 1.6 * two_s and objectives[0] == objectives[1],
    )


def reproductions() -> Iterator[Figure]:
    for paper in PAPERS:
        yield first_and_later(f"reproduce {paper} --quick", 120)
