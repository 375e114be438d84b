"""The fields of a solve's result, which its tables and figures read."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any


@dataclass(frozen=True, kw_only=True)
class ResultData:
    """A solve's answer, status and effort. docs/results.md explains each field."""

    problem: str
    case: str
    method: str
    status: str
    stop_reason: str
    message: str | None
    sense: str
    objective: float | None
    bound: float | None
    gap: float | None
    target_gap: float
    max_violation: float | None
    evaluations: int
    seconds: float
    seed: int
    found_by: str | None
    solution: dict[str, Any] | None = field(repr=False)
    history: tuple[tuple[int, float], ...] = field(repr=False)
    bound_by: str | None = None
    assumptions: dict[str, Any] = field(default_factory=dict, repr=False)
    warnings: list[str] = field(default_factory=list, repr=False)
