"""The fields of a Pareto front, which its tables and figure read, and its pair of objectives."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

from sosopt.models.problem import Objective, Problem, Tradable
from sosopt.registry import problems_with
from sosopt.solvers.errors import InputError
from sosopt.solvers.settings import checked_choice, listed


@dataclass(frozen=True, kw_only=True)
class FrontData:
    """The points of a front, and its best compromise. docs/pareto.md explains each field."""

    problem: str
    case: str
    method: str
    seed: int
    sweep: str
    objectives: list[str]
    compromise: int | None
    interrupted: bool
    message: str | None
    seconds: float
    assumptions: dict[str, Any] = field(repr=False)
    warnings: list[str] = field(repr=False)
    points: list[dict[str, Any]] = field(repr=False)


def objectives_named(problem: Problem, given: Any) -> list[Objective]:
    """Return the two objectives that `given` names, or the problem's first two if it is None."""
    if not isinstance(problem, Tradable):
        others = ", ".join(problems_with(Tradable))
        raise InputError(f"problem: {problem.name} has one objective, and so no front; choose from {others}")
    known = {objective.name: objective for objective in problem.objectives}
    names = list(known)[:2] if given is None else listed("objectives", given)
    for name in names:
        checked_choice("objectives", name, list(known))
    if len(names) != 2 or names[0] == names[1]:
        raise InputError(f"objectives: needs two different ones of {', '.join(known)}")
    return [known[name] for name in names]
