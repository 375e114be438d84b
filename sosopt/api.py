"""`solve` and `build`."""

from __future__ import annotations

import dataclasses
import difflib
import os
from collections.abc import Mapping, Sequence
from typing import Any

from sosopt import outputs
from sosopt.cases import open_case
from sosopt.progress import progress_line
from sosopt.registry import problem_named
from sosopt.result import Result
from sosopt.solvers.clock import Clock
from sosopt.solvers.errors import InputError
from sosopt.solvers.settings import Settings

_SETTINGS = [field.name for field in dataclasses.fields(Settings)]


def solve(
    problem: str,
    case: Any = None,
    *,
    output: str | os.PathLike[str] | None = None,
    plot: str | os.PathLike[str] | None = None,
    **options: Any,
) -> Result:
    """Solve a case: a bundled name, a folder, a file, a data frame, or a mapping of tables and settings.

    The keywords are the command line's options, such as `method`, `seed`, `time_limit` and `demand`.
    Bad input raises `InputError`. An infeasible case does not: see `Result.status`.
    """
    kind = problem_named(problem)
    own_options = [option.name for option in kind.options]
    options = _given(options, [*_SETTINGS, *own_options])
    settings = Settings(**{name: value for name, value in options.items() if name in _SETTINGS})
    tables = open_case(case, kind)
    data = kind.read_case(tables, **{name: value for name, value in options.items() if name in own_options})
    output_path = outputs.checked_path("output", output, outputs.RESULT_SUFFIXES, tables.files)
    plot_path = outputs.checked_path("plot", plot, outputs.FIGURE_SUFFIXES, tables.files)

    from sosopt.solvers.methods import run_method

    clock = Clock(settings.time_limit)
    task = kind.task(data, settings)
    with progress_line(clock) as watch:
        outcome = run_method(task, settings, clock, watch)
    result = Result(
        problem=kind.name,
        case=tables.name,
        method=settings.method,
        seed=settings.seed,
        solution=None if outcome.objective is None else kind.solution(data, task.model),
        seconds=clock.elapsed_s,
        **vars(outcome),
    )
    if output_path:
        outputs.write_result(result, output_path)
    if plot_path:
        outputs.write_figure(result, plot_path)
    return result


def build(problem: str, case: Any, **options: Any) -> Any:
    """A case as a plain Pyomo `ConcreteModel`. The keywords are the problem's options, such as `demand`."""
    kind = problem_named(problem)
    options = _given(options, [option.name for option in kind.options])
    return kind.build_model(kind.read_case(open_case(case, kind), **options))


def _given(options: Mapping[str, Any], known: Sequence[str]) -> dict[str, Any]:
    """The options that are not None, all of them known."""
    for name in options:
        if name not in known:
            likely = difflib.get_close_matches(name, known, n=1)
            hint = f"did you mean {likely[0]!r}?" if likely else f"the options are {', '.join(known)}"
            raise InputError(f"{name}: there is no such option; {hint}")
    return {name: value for name, value in options.items() if value is not None}
