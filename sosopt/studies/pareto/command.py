"""`pareto`: the trade-off between two objectives of a problem."""

from __future__ import annotations

import os
from collections.abc import Sequence
from typing import Any

from sosopt.inputs.warnings import each_once
from sosopt.outputs.destinations import Destinations, Paths
from sosopt.registry import problem_named
from sosopt.runs.jobs import warnings_once
from sosopt.runs.runner import Runner, study_inputs
from sosopt.solvers.errors import InputError
from sosopt.solvers.numerics.fronts import best_compromise, efficient, fuzzy_memberships
from sosopt.solvers.settings import checked_choice, checked_count
from sosopt.solvers.sigterm import on_sigterm
from sosopt.studies.pareto.data import objectives_named
from sosopt.studies.pareto.report import Front
from sosopt.studies.pareto.tracing import Tracer
from sosopt.subjects import open_case_subject

SWEEPS = ("epsilon", "weights")
_MOST_POINTS = 1000
_RESULT_KEYS = ("status", "objective", "bound", "bound_by", "gap", "solution")  # copied into each point


@on_sigterm()
def pareto(
    problem: str,
    case: Any,
    *,
    objectives: Sequence[str] | str | None = None,
    points: int = 21,
    sweep: str = "epsilon",
    workers: int | None = None,
    scheduler: Any = None,
    study: str | os.PathLike[str] | None = None,
    output: Paths = None,
    plot: str | os.PathLike[str] | None = None,
    **options: Any,
) -> Front:
    """Return the Pareto front, on which one of two objectives cannot fall unless the other rises.

    `sweep` is "epsilon", which minimises the first under falling caps on the second, or "weights". The other
    keywords are those of `solve`, and hold for each point.
    """
    entry = problem_named(problem)
    pair = objectives_named(entry, objectives)
    checked_choice("sweep", sweep, SWEEPS)
    if checked_count("points", points, least=2) > _MOST_POINTS:
        raise InputError(f"points: {points:,} must be at most {_MOST_POINTS:,}")
    if options.get("objective") is not None:
        raise InputError("objective: a front takes its two from the option objectives")
    with warnings_once():
        subject, settings = open_case_subject(problem, case, options)
        subject.checked(settings)
        destinations = Destinations.checked(output, plot, subject.files, study=study)
        chosen = {"objectives": [objective.name for objective in pair], "points": points, "sweep": sweep}
        inputs = study_inputs("pareto", subject, case, settings, chosen)
        with Runner(workers, scheduler, study, inputs) as runner:
            tracer = Tracer(subject, settings, pair, runner)
            tracer.trace(sweep, points)
    front = front_of(tracer, sweep)
    destinations.save(front, unwritten=runner.unsaved)
    return front


def front_of(tracer: Tracer, sweep: str) -> Front:
    """Return the front of the tracer's non-dominated points, with the best compromise by fuzzy membership."""
    found = tracer.found
    kept = [found[index] for index in efficient([point.values for point in found])]
    memberships = fuzzy_memberships([point.values for point in kept])
    names = [objective.name for objective in tracer.pair]
    points = [
        {
            "values": dict(zip(names, point.values, strict=True)),
            "membership": membership,
            **point.scalarisation._asdict(),
            **{key: getattr(point.result, key) for key in _RESULT_KEYS},
        }
        for point, membership in zip(kept, memberships, strict=True)
    ]
    basis = tracer.subject.basis()
    assumed = {name: value for name, value in basis.assumptions.items() if name != "objective"}
    return Front(
        problem=tracer.subject.problem,
        case=tracer.subject.name,
        method=tracer.settings.method,
        seed=tracer.settings.seed,
        sweep=sweep,
        objectives=names,
        compromise=best_compromise([point.values for point in kept]),
        interrupted=tracer.runner.is_interrupted,
        message=_message(tracer, len(found), len(kept)),
        seconds=sum(result.seconds for result in tracer.results),
        assumptions={"objectives": list(names), **assumed},
        warnings=each_once([*basis.warnings, *(text for run in tracer.results for text in run.warnings)]),
        points=points,
    )


def _message(tracer: Tracer, found: int, kept: int) -> str | None:
    """Return the front's message: the runner's remarks, and how many solves failed or points were dropped."""
    failed, remarks = [result for result in tracer.results if not result.solution], tracer.runner.remarks
    if failed and not found:
        remarks.append(failed[0].message or "No solution was found.")
    elif failed:
        remarks.append(f"Solves without a solution: {len(failed)}.")
    if dropped := found - kept:
        remarks.append(f"Points left out as repeated or dominated: {dropped}.")
    return " ".join(remarks) or None
