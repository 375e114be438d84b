"""`solve(model)`: any Pyomo model, or one from `build` with the user's edits."""

from __future__ import annotations

import copy
import dataclasses
from typing import Any

from pyomo.common.collections import ComponentMap

from sosopt.basis import Basis, basis_of
from sosopt.inputs.warnings import collected_warnings, each_once
from sosopt.models.problem import ORIGIN, Origin, Problem, message_of
from sosopt.registry import ANY_MODEL, PROBLEMS
from sosopt.result import Result
from sosopt.solvers.algebra.components import check_components, clear_duals, the_objective
from sosopt.solvers.clock import Clock
from sosopt.solvers.errors import InputError
from sosopt.solvers.general.edited import task_for_edited
from sosopt.solvers.general.task import ModelTask
from sosopt.solvers.methods import run_method, unstarted
from sosopt.solvers.settings import Settings
from sosopt.solvers.task import Task
from sosopt.views.progress import progress_line


def solve_model(
    model: Any, settings: Settings, search: Any = None, *, load: bool = True, keep_start: bool = True
) -> tuple[Result, Any]:
    """Return the result, and the answer as a ComponentMap of values.

    Without `load` the model keeps its own values. With `keep_start` they are the answer if they are feasible
    and nothing better is found.
    """
    with collected_warnings() as warnings:
        check_components(model)
        case = _edited_case(model)
        result, answer = _solve(model, case, settings, search, load, keep_start)
    if load:
        clear_duals(model)
    basis = _basis(model, case)
    warnings = each_once([*basis.warnings, *warnings])
    return dataclasses.replace(result, assumptions=basis.assumptions, warnings=warnings), answer


def model_basis(model: Any) -> Basis:
    """Return the options and warnings of `build`, with the edits that an option could have made instead."""
    return _basis(model, _edited_case(model))


def _edited_case(model: Any) -> Any:
    """Return a built model's case with the edits that a case can express, or None for any other model."""
    origin = _origin_of(model)
    return PROBLEMS[origin.problem].edited_case(origin.case, model) if origin else None


def _basis(model: Any, case: Any) -> Basis:
    origin = _origin_of(model)
    if origin is None or origin.assumptions is None:
        return Basis({}, [], {})
    assumptions = copy.deepcopy(origin.assumptions)
    return basis_of(PROBLEMS[origin.problem], case or origin.case, assumptions, origin.warnings)


def _solve(
    model: Any, case: Any, settings: Settings, search: Any, load: bool, keep_start: bool
) -> tuple[Result, Any]:
    objective = the_objective(model)
    clock = Clock(settings.time_limit)
    named = _named_variables(search)
    origin = _origin_of(model)
    problem = PROBLEMS[origin.problem] if origin else None
    if problem:
        problem.check_settings(settings)
    task: Task | None = None
    with clock.running():
        own = problem.task(case, settings) if problem and case and not named else None
        special = task_for_edited(model, own, settings) if own else None
        task = special or ModelTask(model, settings, named)
    run: dict[str, Any] = {"case": model_name(model), "method": settings.method, "seed": settings.seed}
    if task is None:
        sense = "minimize" if objective is None or objective.is_minimizing() else "maximize"
        outcome = unstarted(sense, settings, clock)
        return Result(
            problem=ANY_MODEL.name, solution=None, seconds=clock.elapsed_s, **run, **vars(outcome)
        ), None

    free = [variable for variable in task.variables if not variable.fixed]
    before = [(variable.value, variable.stale) for variable in free]
    solution = answer = None
    try:
        with progress_line(clock) as watch:
            outcome = run_method(task, settings, clock, watch, keep_start=keep_start)
        if outcome.objective is not None:
            # The problem's own model may know more of the same point, such as its prices.
            is_own = own and special and not isinstance(special, ModelTask) and outcome.found_by != "start"
            solution = _problems_solution(problem, case, own.model if own and is_own else model)
            special = special if solution else None
            solution["variables"] = {variable.name: variable.value for variable in task.variables}
            answer = ComponentMap((variable, variable.value) for variable in free)
    finally:
        if answer is None or not load:
            for variable, (value, stale) in zip(free, before, strict=True):
                variable.set_value(value, skip_validation=True)
                variable.stale = stale
    if special:
        outcome = dataclasses.replace(outcome, message=message_of(problem, case, solution, outcome.message))
    result = Result(
        problem=problem.name if problem and special else ANY_MODEL.name,
        solution=solution,
        seconds=clock.elapsed_s,
        **run,
        **vars(outcome),
    )
    return result, answer


def model_name(model: Any) -> str:
    origin = _origin_of(model)
    return origin.case_name if origin else "unnamed" if model.name == "unknown" else model.name


def _origin_of(model: Any) -> Origin | None:
    return getattr(model, ORIGIN, None) if model.parent_block() is None else None


def _problems_solution(problem: Problem | None, case: Any, model: Any) -> dict[str, Any]:
    try:
        return problem.solution(case, model) if problem and case else {}
    except (AttributeError, TypeError, ValueError):  # the user took away a part that it reports
        return {}


def _named_variables(search: Any) -> list[Any]:
    named = []
    for entry in [] if search is None else search if isinstance(search, list | tuple) else [search]:
        members = list(entry.values()) if hasattr(entry, "is_indexed") and entry.is_indexed() else [entry]
        if not all(hasattr(member, "is_variable_type") and member.is_variable_type() for member in members):
            raise InputError(f"search: needs the model's variables, and {entry!s} is not one")
        named += members
    return named
