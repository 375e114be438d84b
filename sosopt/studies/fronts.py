"""`pareto`: the trade-off between two objectives of a problem."""

from __future__ import annotations

import contextlib
import math
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, NamedTuple

from sosopt.api import solve_case, split_options
from sosopt.cases import open_case
from sosopt.models.problem import Column, Objective, Problem, Tradable
from sosopt.models.tables import CaseTables
from sosopt.outputs import Destinations
from sosopt.registry import PROBLEMS, problem_named
from sosopt.report import Report
from sosopt.result import Result
from sosopt.solvers.errors import InputError
from sosopt.solvers.fronts import Pair, efficient, fuzzy_memberships
from sosopt.solvers.settings import Settings, checked_choice, checked_count, listed, named_numbers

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


class _Point(NamedTuple):
    values: Pair
    result: Result
    weights: dict[str, float]
    at_most: dict[str, float]


def pareto(
    problem: str,
    case: Any,
    *,
    objectives: Sequence[str] | str | None = None,
    points: int = 21,
    sweep: str = "epsilon",
    output: str | os.PathLike[str] | None = None,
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
    settings, own_options = split_options(options, [option.name for option in kind.options])
    if "objective" in own_options:
        raise InputError("objective: a front takes its two from the option objectives")
    tables = open_case(case, kind)
    destinations = Destinations.checked(output, plot, tables.files)
    tracer = _Tracer(kind, tables, own_options, settings, pair)
    with contextlib.suppress(KeyboardInterrupt):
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
    tables: CaseTables
    options: Mapping[str, Any]
    settings: Settings
    pair: list[Objective]
    results: list[Result] = field(default_factory=list)
    found: list[_Point] = field(default_factory=list)
    is_whole: bool = False

    def trace(self, sweep: str, count: int) -> None:
        first, second = self._solve((1.0, 0.0)), self._solve((0.0, 1.0))
        if first and second and first.values[1] > second.values[1] and second.values[0] > first.values[0]:
            first, second = self._break_tie(first, second, 0), self._break_tie(second, first, 1)
            ranges = second.values[0] - first.values[0], first.values[1] - second.values[1]
            for share in (step / (count - 1) for step in range(1, count - 1) if min(ranges) > 0):
                if sweep == "weights":
                    self._solve((1 - share, share * ranges[0] / ranges[1]))
                else:
                    self._solve((1.0, 0.0), cap=first.values[1] - share * ranges[1])
        self.is_whole = True

    def _break_tie(self, end: _Point, other_end: _Point, own: int) -> _Point:
        """Where an objective has many optima, the end is the one that is best in the other."""
        other = 1 - own
        other_range = end.values[other] - other_end.values[other]
        size = abs(end.values[own]) or other_end.values[own]
        weight = min(_TIE_BREAK * size / other_range, 1e6) if other_range > 0 else 0.0
        rival = self._solve((weight, 1.0) if own else (1.0, weight), is_kept=False)
        if not rival or rival.values[other] > end.values[other] - _TIE_GAIN * other_range:
            return end
        if rival.values[own] > end.values[own] + 2 * _TIE_BREAK * size:
            return end
        self.found[self.found.index(end)] = rival
        return rival

    def _solve(self, weights: Pair, *, cap: float = math.inf, is_kept: bool = True) -> _Point | None:
        named = {one.name: weight for one, weight in zip(self.pair, weights, strict=True) if weight}
        caps = named_numbers("at_most", self.options.get("at_most", {}))
        if cap < caps.get(self.pair[1].name, math.inf):
            caps[self.pair[1].name] = cap
        options = {**self.options, "objective": named, "at_most": caps}
        result = solve_case(self.problem, self.tables, options, self.settings)
        self.results.append(result)
        point = None
        if result.solution:
            first, second = (self.problem.objective_value(result.solution, one) for one in self.pair)
            point = _Point((first, second), result, named, caps)
            self.found += [point] * is_kept
        if result.stop_reason == "interrupted":
            raise KeyboardInterrupt
        return point

    def front(self, sweep: str) -> Front:
        kept = [self.found[place] for place in efficient([point.values for point in self.found])]
        memberships = fuzzy_memberships([point.values for point in kept])
        names = [objective.name for objective in self.pair]
        points = [
            {
                "values": dict(zip(names, point.values, strict=True)),
                "membership": membership,
                "weights": point.weights,
                "at_most": point.at_most,
                **{
                    key: getattr(point.result, key)
                    for key in ("status", "objective", "bound", "gap", "solution")
                },
            }
            for point, membership in zip(kept, memberships, strict=True)
        ]
        return Front(
            problem=self.problem.name,
            case=self.tables.name,
            method=self.settings.method,
            seed=self.settings.seed,
            sweep=sweep,
            objectives=names,
            compromise=memberships.index(max(memberships)) if kept else None,
            message=self._message(len(self.found) - len(kept)),
            seconds=sum(result.seconds for result in self.results),
            points=points,
        )

    def _message(self, dropped: int) -> str | None:
        failed = [result for result in self.results if not result.solution]
        remarks = [] if self.is_whole else ["Interrupted."]
        if failed and not self.found:
            remarks.append(failed[0].message or "No solution was found.")
        elif failed:
            remarks.append(f"Solves without a solution: {len(failed)}.")
        if dropped:
            remarks.append(f"Points left out as repeated or dominated: {dropped}.")
        return " ".join(remarks) or None
