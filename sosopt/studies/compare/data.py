"""The fields of a comparison, which its tables and figures read."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

from sosopt.registry import presentation_of
from sosopt.result import Result


@dataclass(frozen=True, kw_only=True)
class ComparisonData:
    """The statistics of each method, and the bound. docs/compare.md explains each field."""

    problem: str
    case: str
    sense: str | None
    trials: int
    seed: int
    status: str
    bound: float | None
    bound_by: str | None
    bound_conflict: str | None
    bound_seconds: float | None
    best_known: float | None
    target_gap: float | None
    interrupted: bool
    message: str | None
    assumptions: dict[str, Any] = field(repr=False)
    warnings: list[str] = field(repr=False)
    methods: dict[str, dict[str, Any]] = field(repr=False)
    tests: list[dict[str, Any]] = field(repr=False)
    best_run: Result | None = field(repr=False)


def is_population_sweep(comparison: ComparisonData) -> bool:
    """Say whether the searches ran with the option `populations`, which names their rows as "sos@30"."""
    return any(name != row["method"] for name, row in comparison.methods.items())


def objective_label(comparison: ComparisonData) -> tuple[str, str]:
    """Return the name and the unit of the comparison's objective."""
    best = comparison.best_run
    return presentation_of(comparison.problem).objective_label(best.solution if best else None)
