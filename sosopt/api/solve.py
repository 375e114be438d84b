"""`solve` and `build`: one case or model is solved, or a case is handed over as a Pyomo model."""

from __future__ import annotations

import os
from typing import Any

from sosopt.outputs.destinations import Destinations, Paths, matpower_writer
from sosopt.registry import problem_named
from sosopt.result import Result
from sosopt.runs.fingerprints import data_digest, note_source
from sosopt.solvers.settings import given_options
from sosopt.solvers.sigterm import on_sigterm
from sosopt.subjects import CaseSubject, open_subject
from sosopt.views.provenance import Call


@on_sigterm()
def solve(
    problem: Any,
    case: Any = None,
    *,
    output: Paths = None,
    plot: str | os.PathLike[str] | None = None,
    report: str | os.PathLike[str] | None = None,
    **options: Any,
) -> Result:
    """Solve a case of a problem, as in `solve("eld", "eld40")`, or a Pyomo model, as in `solve(model)`.

    A case is a bundled name, a folder, a file, a data frame, or a mapping of tables and settings. A model
    gets the answer as its variables' values, and is otherwise left as it was.

    The keywords are the command line's options, such as `method`, `seed`, `time_limit` and `demand`.
    Bad input raises `InputError`. An infeasible problem does not: see `Result.status`. If a file cannot
    be written at the end, the `OutputError` holds the result.
    """
    subject, settings = open_subject(problem, case, options)
    writer = None
    if isinstance(subject, CaseSubject):
        writer = matpower_writer(problem_named(subject.problem), subject.tables, subject.options)
    destinations = Destinations.checked(output, plot, subject.files, writer, report=report)
    digest = data_digest(subject) if report else None  # before a model gets its new values
    result = subject.solve(settings, load=True)
    given = {"method": settings.method, "seed": settings.seed, **options}
    destinations.save(result, Call("solve", (problem, case), given, digest))
    return result


def build(problem: str, case: Any, **options: Any) -> Any:
    """Return a case as a Pyomo `ConcreteModel`. The keywords are the problem's options, such as `demand`."""
    entry = problem_named(problem)
    options = given_options(options, [option.name for option in entry.options])
    subject = CaseSubject.opened(entry, case, options)
    model = subject.build()
    note_source(model, subject, case)
    return model
