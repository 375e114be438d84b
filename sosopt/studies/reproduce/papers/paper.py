"""How a paper is described. Printed values are text, since their digits say how exact they are."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from sosopt.inputs.cases import BUNDLED


def bundled(case: str) -> Path:
    """By its path, since a folder of that name in the working directory would win over the name."""
    return BUNDLED / case


class Search(NamedTuple):
    """A plain search with the paper's settings, and what the paper prints of its trials."""

    population: int
    evaluations: int
    trials: int
    printed_mean: str | None = None
    printed_share: float | None = None  # of the trials that reached the best value
    method: str = "sos"


def sos(population: int, iterations: int, trials: int, printed_mean: str | None = None) -> Search:
    return Search(population, population * (1 + 4 * iterations), trials, printed_mean)


class Experiment(NamedTuple):
    title: str
    case: str
    options: Mapping[str, Any]
    searches: Sequence[Search]
    printed: str | None
    reason: str | None = None  # why the printed value is not ours


class Compromise(NamedTuple):
    """The best compromise on a front of weighted sums."""

    title: str
    case: str
    options: Mapping[str, Any]
    search: Search
    points: int
    printed: Mapping[str, str]  # by objective
    reason: str | None = None
    is_slow: bool = False  # and so left out of a quick run


class Recomputation(NamedTuple):
    """A printed figure that needs no search."""

    title: str
    printed: str
    compute: Callable[[], float]
    reason: str | None = None


class Paper(NamedTuple):
    title: str
    problem: str
    settings: str
    experiments: Sequence[Experiment]
    compromises: Sequence[Compromise] = ()
    recomputations: Sequence[Recomputation] = ()
    remark: str | None = None
