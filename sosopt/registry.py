"""The problems, by name."""

from __future__ import annotations

from sosopt.models.eld.problem import EconomicDispatch
from sosopt.models.problem import Problem
from sosopt.solvers.errors import InputError

PROBLEMS: dict[str, Problem] = {problem.name: problem for problem in [EconomicDispatch()]}


def problem_named(name: object) -> Problem:
    if not isinstance(name, str) or name not in PROBLEMS:
        given = repr(name) if isinstance(name, str) else f"a {type(name).__name__}"
        raise InputError(f"problem: {given} is not one of {', '.join(PROBLEMS)}")
    return PROBLEMS[name]
