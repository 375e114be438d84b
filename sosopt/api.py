"""`solve` and `build`."""

from __future__ import annotations

import dataclasses
import os
from collections.abc import Mapping, Sequence
from typing import Any

from sosopt.cases import open_with_options
from sosopt.models.problem import ORIGIN, Origin, Problem
from sosopt.models.tables import CaseTables
from sosopt.outputs import Destinations, matpower_writer
from sosopt.progress import progress_line
from sosopt.registry import problem_named
from sosopt.result import Result
from sosopt.solvers.clock import Clock
from sosopt.solvers.errors import InputError
from sosopt.solvers.settings import SETTING_NAMES, Settings, given_options


def solve(
    problem: Any,
    case: Any = None,
    *,
    output: str | os.PathLike[str] | None = None,
    plot: str | os.PathLike[str] | None = None,
    **options: Any,
) -> Result:
    """Solve a case of a problem, as in `solve("eld", "eld40")`, or a Pyomo model, as in `solve(model)`.

    A case is a bundled name, a folder, a file, a data frame, or a mapping of tables and settings. A model
    gets the answer as its variables' values, and is otherwise left as it was.

    The keywords are the command line's options, such as `method`, `seed`, `time_limit` and `demand`.
    Bad input raises `InputError`. An infeasible problem does not: see `Result.status`.
    """
    is_model = not isinstance(problem, str)
    if is_model and case is not None:
        raise InputError("case: a Pyomo model holds its own data, and takes options by keyword only")
    own_names = ["search"] if is_model else [option.name for option in problem_named(problem).options]
    settings, own_options = split_options(options, own_names)
    tables, own_options = (
        (None, own_options) if is_model else open_with_options(case, problem_named(problem), own_options)
    )
    writer = matpower_writer(problem_named(problem), tables, own_options) if tables else None
    destinations = Destinations.checked(output, plot, tables.files if tables else (), writer)
    if tables:
        result = solve_case(problem_named(problem), tables, own_options, settings)
    else:
        from sosopt.pyomo_models import solve_model

        result, _ = solve_model(problem, settings, **own_options)
    destinations.save(result)
    return result


def build(problem: str, case: Any, **options: Any) -> Any:
    """A case as a plain Pyomo `ConcreteModel`. The keywords are the problem's options, such as `demand`."""
    kind = problem_named(problem)
    options = given_options(options, [option.name for option in kind.options])
    tables, options = open_with_options(case, kind, options)
    data = kind.read_case(tables, **options)
    model = kind.build_model(data)
    setattr(model, ORIGIN, Origin(kind.name, tables.name, data))
    return model


def split_options(options: Mapping[str, Any], own_names: Sequence[str]) -> tuple[Settings, dict[str, Any]]:
    """The options that all problems share, and the problem's own."""
    shared = given_options(options, [*SETTING_NAMES, *own_names])
    own_options = {name: shared.pop(name) for name in own_names if name in shared}
    return Settings(**shared), own_options


def solve_case(
    problem: Problem, tables: CaseTables, options: Mapping[str, Any], settings: Settings
) -> Result:
    problem.check_settings(settings)
    case = problem.read_case(tables, **options)

    from sosopt.solvers.methods import run_method

    clock = Clock(settings.time_limit)
    task = problem.task(case, settings)
    with progress_line(clock) as watch:
        outcome = run_method(task, settings, clock, watch)
    message = " ".join(filter(None, [outcome.message, *tables.remarks])) or None
    return Result(
        problem=problem.name,
        case=tables.name,
        method=settings.method,
        seed=settings.seed,
        solution=None if outcome.objective is None else problem.solution(case, task.model),
        seconds=clock.elapsed_s,
        **vars(dataclasses.replace(outcome, message=message)),
    )
