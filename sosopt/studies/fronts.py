"""`pareto`: the trade-off between two objectives of a problem."""

from __future__ import annotations

import dataclasses
import math
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, NamedTuple

from sosopt.models.problem import Column, Objective, Problem, Tradable
from sosopt.outputs import Destinations, Paths
from sosopt.registry import PROBLEMS, problem_named
from sosopt.report import Report
from sosopt.result import Result
from sosopt.runs.jobs import Job, warnings_once
from sosopt.runs.runner import Runner, study_inputs
from sosopt.solvers.errors import InputError
from sosopt.solvers.fronts import Pair, efficient, fuzzy_memberships
from sosopt.solvers.settings import Settings, checked_choice, checked_count, listed, named_numbers
from sosopt.subjects import CaseSubject, open_case_subject

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from rich.console import RenderableType

SWEEPS = ("epsilon", "weights")
_MOST_POINTS = 1000
_TIE_BREAK = 1e-6  # the other objective's weight when an end is solved again
_TIE_GAIN = 1e-2  # share of the other's range that such a solve must gain; a smooth optimum gives less


@dataclass(frozen=True, kw_only=True)
class Front(Report):
    """docs/pareto.md explains each field."""

    problem: str
    case: str
    method: str
    seed: int
    sweep: str
    objectives: list[str]
    compromise: int | None
    message: str | None
    seconds: float
    points: list[dict[str, Any]] = field(repr=False)

    def figure(self) -> Figure:
        """The front, as a Matplotlib figure."""
        from sosopt.studies.front_views import front_figure

        return front_figure(self, _objectives_named(problem_named(self.problem), self.objectives))

    def __rich__(self) -> RenderableType:
        from sosopt.studies.front_views import front_summary

        return front_summary(self, _objectives_named(problem_named(self.problem), self.objectives))

    def _columns(self) -> list[Column]:
        """The solutions' own tables stand side by side, a column for each of their cells."""
        keys = [*self.objectives, "status", "gap", "membership"]
        rows = [{key: (point | point["values"])[key] for key in keys} for point in self.points]
        for place, (row, point) in enumerate(zip(rows, self.points, strict=True)):
            row["compromise"] = int(place == self.compromise)
            for column in problem_named(self.problem).brief_columns(point["solution"]):
                row |= {f"{column.name}_{number}": cell for number, cell in enumerate(column.values, 1)}
        names = dict.fromkeys([*keys, *(name for row in rows for name in row)])
        return [Column(name, name, [row.get(name) for row in rows]) for name in names]


class _Aim(NamedTuple):
    weights: dict[str, float]
    at_most: dict[str, float]


class _Point(NamedTuple):
    values: Pair
    result: Result
    aim: _Aim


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
    """The solutions at which one of two objectives cannot fall unless the other rises.

    `sweep` is "epsilon", which minimises the first under falling caps on the second, or "weights". The other
    keywords are those of `solve`, and hold for each point.
    """
    kind = problem_named(problem)
    pair = _objectives_named(kind, objectives)
    checked_choice("sweep", sweep, SWEEPS)
    if checked_count("points", points, least=2) > _MOST_POINTS:
        raise InputError(f"points: {points:,} must be at most {_MOST_POINTS:,}")
    if options.get("objective") is not None:
        raise InputError("objective: a front takes its two from the option objectives")
    with warnings_once():
        subject, settings = open_case_subject(problem, case, options)
        subject.checked(settings)
        destinations = Destinations.checked(output, plot, subject.files)
        chosen = {"objectives": [one.name for one in pair], "points": points, "sweep": sweep}
        with Runner(workers, scheduler, study, study_inputs("pareto", subject, settings, chosen)) as runner:
            tracer = _Tracer(kind, subject, settings, pair, runner)
            tracer.trace(sweep, points)
    front = tracer.front(sweep)
    destinations.save(front)
    return front


def _objectives_named(problem: Problem, given: Any) -> list[Objective]:
    if not isinstance(problem, Tradable):
        others = ", ".join(name for name, kind in PROBLEMS.items() if isinstance(kind, Tradable))
        raise InputError(f"problem: {problem.name} has one objective, and so no front; choose from {others}")
    known = {objective.name: objective for objective in problem.objectives}
    names = list(known)[:2] if given is None else listed("objectives", given)
    for name in names:
        checked_choice("objectives", name, list(known))
    if len(names) != 2 or names[0] == names[1]:
        raise InputError(f"objectives: needs two different ones of {', '.join(known)}")
    return [known[name] for name in names]


@dataclass
class _Tracer:
    problem: Any  # a Problem that is Tradable
    subject: CaseSubject
    settings: Settings
    pair: list[Objective]
    runner: Runner
    asked: dict[str, _Aim] = field(default_factory=dict)
    left_out: set[str] = field(default_factory=set)

    def trace(self, sweep: str, count: int) -> None:
        self._solve({"end0": self._aim((1.0, 0.0)), "end1": self._aim((0.0, 1.0))})
        first, second = self._point("end0"), self._point("end1")
        if not (
            first and second and first.values[1] > second.values[1] and second.values[0] > first.values[0]
        ):
            return
        self.left_out = {"tie0", "tie1"}
        self._solve({"tie0": self._tie_break(first, second, 0), "tie1": self._tie_break(second, first, 1)})
        first, second = self._better_end(first, second, 0), self._better_end(second, first, 1)
        ranges = second.values[0] - first.values[0], first.values[1] - second.values[1]
        between = {}
        for step in range(1, count - 1) if min(ranges) > 0 else ():
            share = step / (count - 1)
            if sweep == "weights":
                between[f"point{step}"] = self._aim((1 - share, share * ranges[0] / ranges[1]))
            else:
                between[f"point{step}"] = self._aim((1.0, 0.0), cap=first.values[1] - share * ranges[1])
        self._solve(between)

    def _tie_break(self, end: _Point, other_end: _Point, own: int) -> _Aim:
        """Where an objective has many optima, the end is the one that is best in the other."""
        size = abs(end.values[own]) or other_end.values[own]
        weight = min(_TIE_BREAK * size / (end.values[1 - own] - other_end.values[1 - own]), 1e6)
        return self._aim((weight, 1.0) if own else (1.0, weight))

    def _better_end(self, end: _Point, other_end: _Point, own: int) -> _Point:
        other, rival = 1 - own, self._point(f"tie{own}")
        least_gain = _TIE_GAIN * (end.values[other] - other_end.values[other])
        most_loss = 2 * _TIE_BREAK * (abs(end.values[own]) or other_end.values[own])
        if not rival or rival.values[other] > end.values[other] - least_gain:
            return end
        if rival.values[own] > end.values[own] + most_loss:
            return end
        self.left_out ^= {f"tie{own}", f"end{own}"}
        return rival

    def _aim(self, weights: Pair, *, cap: float = math.inf) -> _Aim:
        caps = named_numbers("at_most", self.subject.options.get("at_most", {}))
        if cap < caps.get(self.pair[1].name, math.inf):
            caps[self.pair[1].name] = cap
        return _Aim(
            {one.name: weight for one, weight in zip(self.pair, weights, strict=True) if weight}, caps
        )

    def _solve(self, aims: Mapping[str, _Aim]) -> None:
        self.asked |= aims
        jobs = {}
        for name, aim in aims.items():
            options = {**self.subject.options, "objective": aim.weights, "at_most": aim.at_most}
            jobs[name] = Job(dataclasses.replace(self.subject, options=options), self.settings)
        self.runner.run(jobs)

    def _point(self, name: str) -> _Point | None:
        trial = self.runner.trials.get(name)
        if not (trial and trial.result.solution):
            return None
        first, second = (self.problem.objective_value(trial.result.solution, one) for one in self.pair)
        return _Point((first, second), trial.result, self.asked[name])

    def front(self, sweep: str) -> Front:
        found = [point for name in self.asked if name not in self.left_out and (point := self._point(name))]
        results = [self.runner.trials[name].result for name in self.asked if name in self.runner.trials]
        kept = [found[place] for place in efficient([point.values for point in found])]
        memberships = fuzzy_memberships([point.values for point in kept])
        names = [objective.name for objective in self.pair]
        points = [
            {
                "values": dict(zip(names, point.values, strict=True)),
                "membership": membership,
                **point.aim._asdict(),
                **{
                    key: getattr(point.result, key)
                    for key in ("status", "objective", "bound", "gap", "solution")
                },
            }
            for point, membership in zip(kept, memberships, strict=True)
        ]
        return Front(
            problem=self.problem.name,
            case=self.subject.name,
            method=self.settings.method,
            seed=self.settings.seed,
            sweep=sweep,
            objectives=names,
            compromise=memberships.index(max(memberships)) if kept else None,
            message=self._message(results, len(found), len(kept)),
            seconds=sum(result.seconds for result in results),
            points=points,
        )

    def _message(self, results: Sequence[Result], found: int, kept: int) -> str | None:
        failed, remarks = [result for result in results if not result.solution], self.runner.remarks
        if failed and not found:
            remarks.append(failed[0].message or "No solution was found.")
        elif failed:
            remarks.append(f"Solves without a solution: {len(failed)}.")
        if dropped := found - kept:
            remarks.append(f"Points left out as repeated or dominated: {dropped}.")
        return " ".join(remarks) or None
