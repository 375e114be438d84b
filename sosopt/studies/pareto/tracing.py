"""Chooses the solves that trace a front: its two ends, and then the points between them."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from sosopt.models.problem import Objective
from sosopt.registry import problem_named
from sosopt.result import Result
from sosopt.runs.jobs import Job
from sosopt.runs.runner import Runner
from sosopt.solvers.numerics.fronts import Pair
from sosopt.solvers.settings import Settings, named_numbers
from sosopt.subjects import CaseSubject

_TIE_WEIGHT = 1e-6  # the other objective's weight when an end is solved again
_TIE_GAIN = 1e-2  # share of the other's range that such a solve must gain; a smooth optimum gives less


class _Scalarisation(NamedTuple):
    """One single-objective problem: minimise a weighted sum of the objectives, with caps on them."""

    weights: dict[str, float]
    at_most: dict[str, float]


class Point(NamedTuple):
    """A solved point of a front: the values of the two objectives, and the solve that gave them."""

    values: Pair
    result: Result
    scalarisation: _Scalarisation


@dataclass
class Tracer:
    """Runs the solves of one front, and keeps their points, also if it is interrupted."""

    subject: CaseSubject
    settings: Settings
    pair: list[Objective]
    runner: Runner
    prefix: str = ""  # of the jobs' names, where a study holds several fronts
    requested: dict[str, _Scalarisation] = field(default_factory=dict)
    left_out: set[str] = field(default_factory=set)

    @property
    def found(self) -> list[Point]:
        """The points that have a solution. Of an end and its tie-break, only the chosen one counts."""
        return [
            point for name in self.requested if name not in self.left_out and (point := self._point(name))
        ]

    @property
    def results(self) -> list[Result]:
        trials = (self.runner.trials.get(self.prefix + name) for name in self.requested)
        return [trial.result for trial in trials if trial]

    def trace(self, sweep: str, count: int) -> None:
        """Solve for the two ends, break their ties, and then solve for `count - 2` points between them.

        With t in equal steps and r1, r2 the objectives' ranges between the ends, "weights" minimises (1 - t)
        f1 + t (r1 / r2) f2, and "epsilon" minimises f1 subject to f2 <= max f2 - t r2.
        """
        self._solve({"end0": self._scalarisation((1.0, 0.0)), "end1": self._scalarisation((0.0, 1.0))})
        first, second = self._point("end0"), self._point("end1")
        if not (first and second):
            return
        if not (first.values[1] > second.values[1] and second.values[0] > first.values[0]):
            return  # one end is best in both objectives, so nothing is traded
        self.left_out = {"tie0", "tie1"}
        self._solve({"tie0": self._tie_break(first, second, 0), "tie1": self._tie_break(second, first, 1)})
        first, second = self._better_end(first, second, 0), self._better_end(second, first, 1)
        ranges = second.values[0] - first.values[0], first.values[1] - second.values[1]
        between = {}
        for step in range(1, count - 1) if min(ranges) > 0 else ():
            share = step / (count - 1)
            if sweep == "weights":
                between[f"point{step}"] = self._scalarisation((1 - share, share * ranges[0] / ranges[1]))
            else:
                between[f"point{step}"] = self._scalarisation(
                    (1.0, 0.0), cap=first.values[1] - share * ranges[1]
                )
        self._solve(between)

    def _tie_break(self, end: Point, other_end: Point, minimised: int) -> _Scalarisation:
        """Return an end's problem with a tiny weight on the other objective, to choose among equal optima.

        `minimised` is the index of the objective that this end minimises.
        """
        size = abs(end.values[minimised]) or other_end.values[minimised]
        weight = min(_TIE_WEIGHT * size / (end.values[1 - minimised] - other_end.values[1 - minimised]), 1e6)
        return self._scalarisation((weight, 1.0) if minimised else (1.0, weight))

    def _better_end(self, end: Point, other_end: Point, minimised: int) -> Point:
        """Return the tie-break's point if it gains clearly in the other objective at no cost, else `end`."""
        other, rival = 1 - minimised, self._point(f"tie{minimised}")
        least_gain = _TIE_GAIN * (end.values[other] - other_end.values[other])
        most_loss = 2 * _TIE_WEIGHT * (abs(end.values[minimised]) or other_end.values[minimised])
        if not rival or rival.values[other] > end.values[other] - least_gain:
            return end
        if rival.values[minimised] > end.values[minimised] + most_loss:
            return end
        self.left_out ^= {f"tie{minimised}", f"end{minimised}"}
        return rival

    def _scalarisation(self, weights: Pair, *, cap: float = math.inf) -> _Scalarisation:
        """Return the problem with these weights, the user's caps, and `cap` on the second objective."""
        caps = named_numbers("at_most", self.subject.options.get("at_most", {}))
        if cap < caps.get(self.pair[1].name, math.inf):
            caps[self.pair[1].name] = cap
        return _Scalarisation(
            {objective.name: weight for objective, weight in zip(self.pair, weights, strict=True) if weight},
            caps,
        )

    def _solve(self, scalarisations: Mapping[str, _Scalarisation]) -> None:
        self.requested |= scalarisations
        jobs = {}
        for name, scalarisation in scalarisations.items():
            options = {
                **self.subject.options,
                "objective": scalarisation.weights,
                "at_most": scalarisation.at_most,
            }
            jobs[self.prefix + name] = Job(dataclasses.replace(self.subject, options=options), self.settings)
        self.runner.run(jobs)

    def _point(self, name: str) -> Point | None:
        """Return the point of the solve with this name, or None if it has not finished or has no solution."""
        trial = self.runner.trials.get(self.prefix + name)
        if not (trial and trial.result.solution):
            return None
        problem: Any = problem_named(self.subject.problem)
        first, second = (problem.objective_value(trial.result.solution, objective) for objective in self.pair)
        return Point((first, second), trial.result, self.requested[name])
