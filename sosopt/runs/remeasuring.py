"""Measures a saved solution on today's case or model, as evidence of the data that it was found for."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

from sosopt.models.problem import ORIGIN
from sosopt.registry import problem_named
from sosopt.result import Result
from sosopt.runs.fingerprints import edits_to, source_of
from sosopt.solvers.settings import FEASIBLE_VIOLATION
from sosopt.subjects import CaseSubject, Subject

# A power flow from the saved decisions moves a point that was feasible only within the tolerance.
_MOST_VIOLATION = 10 * FEASIBLE_VIOLATION
_Measurement = tuple[float | None, float, Mapping[str, Any] | None]  # objective, violation, solution


class Remeasurer:
    """Measures saved results on one subject. It is slow to prepare, and so is kept from trial to trial."""

    def __init__(self, subject: Subject) -> None:
        self.subject, self.basis = subject, subject.basis()
        # An audit needs only the decisions, and so outlasts a change of the model's other variables.
        if not isinstance(subject, CaseSubject) and (source := source_of(subject.model)):
            subject = subject if edits_to(subject.model) else source.subject
        self._measured = subject

    def agrees(self, result: Result, *, in_full: bool) -> bool:
        """Say whether a solution is feasible today, at the objective that was saved.

        `in_full` also compares the other numbers of the solution, such as flows and limits.
        """
        subject = self._measured
        try:
            objective, violation, solution = (
                _measure_on_case(subject, result)
                if isinstance(subject, CaseSubject)
                else _measure_on_model(subject.model, result)
            )
        except (ArithmeticError, AttributeError, LookupError, TypeError, ValueError):
            return False  # it names other elements, or is damaged
        if objective is None or result.objective is None or not violation <= _MOST_VIOLATION:
            return False
        tolerance = min(1e-9 + 1e4 * (result.max_violation or 0.0), 1e-3)
        if not math.isclose(objective, result.objective, rel_tol=tolerance, abs_tol=tolerance):
            return False
        return not in_full or _is_alike(result.solution, solution, max(tolerance, 1e-6))


def _measure_on_case(subject: CaseSubject, result: Result) -> _Measurement:
    """Recompute a saved solution, its objective and its violation from its decisions, as `check` does."""
    from sosopt.inputs.solutions import solution_table

    problem: Any = problem_named(subject.problem)
    findings = problem.audit(subject.tables, solution_table(problem, result), subject.options, False)
    amounts = (math.inf if violation.is_discrete else violation.amount for violation in findings.violations)
    return findings.objective, max(amounts, default=0.0), findings.solution


def _measure_on_model(model: Any, result: Result) -> _Measurement:
    """Load the saved values into the model and measure them there. The model gets its own values back."""
    import pyomo.environ as pyo
    from pyomo.core.expr.visitor import identify_variables

    from sosopt.solvers.algebra.components import the_objective
    from sosopt.solvers.algebra.values import value_of
    from sosopt.solvers.ledger import max_violation

    statements = model.component_data_objects((pyo.Constraint, pyo.Objective), active=True)
    used = {id(var): var for statement in statements for var in identify_variables(statement.expr)}
    free = [variable for variable in used.values() if not variable.fixed]
    before = [(variable.value, variable.stale) for variable in free]
    saved, objective = (result.solution or {})["variables"], the_objective(model)
    try:
        for variable in free:
            variable.set_value(float(saved[variable.name]), skip_validation=True)
        solution = {"variables": {variable.name: variable.value for variable in used.values()}}
        origin = getattr(model, ORIGIN, None)
        if origin and result.problem == origin.problem:
            problem = problem_named(origin.problem)
            solution |= problem.solution(problem.edited_case(origin.case, model), model)
        return 0.0 if objective is None else value_of(objective), max_violation(model, free), solution
    finally:
        for variable, (value, stale) in zip(free, before, strict=True):
            variable.set_value(value, skip_validation=True)
            variable.stale = stale


def _is_alike(saved: Any, found: Any, tolerance: float) -> bool:
    """Say whether two solutions agree in the keys that both have. Only a solver gives prices, for one."""
    if isinstance(saved, Mapping) and isinstance(found, Mapping):
        pairs = ((value, found.get(key)) for key, value in saved.items())
        return all(_is_alike(*pair, tolerance) for pair in pairs if None not in pair)
    if isinstance(saved, list | tuple) and isinstance(found, list | tuple):
        return len(saved) == len(found) and all(map(_is_alike, saved, found, [tolerance] * len(saved)))
    if isinstance(saved, int | float) and isinstance(found, int | float):
        return math.isclose(saved, found, rel_tol=tolerance, abs_tol=100 * tolerance)
    return bool(saved == found)
