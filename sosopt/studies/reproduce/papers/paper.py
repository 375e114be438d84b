"""How a paper is described. Printed values are text, since their digits say how exact they are."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from sosopt.inputs.cases import BUNDLED


def bundled(case: str) -> Path:
    """Return a bundled case's path. Its bare name could mean a folder in the working directory instead."""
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
    """Return a plain SOS search, whose budget is population * (1 + 4 * iterations) evaluations."""
    return Search(population, population * (1 + 4 * iterations), trials, printed_mean)


class Experiment(NamedTuple):
    """A case and its options, the searches that the paper ran on it, and the best value that it prints."""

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
    """All that `reproduce` runs and compares for one paper. `settings` says in words where they come from."""

    title: str
    problem: str
    settings: str
    experiments: Sequence[Experiment]
    compromises: Sequence[Compromise] = ()
    recomputations: Sequence[Recomputation] = ()
    remark: str | None = None
