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

_TIE_BREAK = 1e-6  # the other objective's weight when an end is solved again
_TIE_GAIN = 1e-2  # share of the other's range that such a solve must gain; a smooth optimum gives less


class _Aim(NamedTuple):
    weights: dict[str, float]
    at_most: dict[str, float]


class Point(NamedTuple):
    values: Pair
    result: Result
    aim: _Aim


@dataclass
class Tracer:
    subject: CaseSubject
    settings: Settings
    pair: list[Objective]
    runner: Runner
    prefix: str = ""  # of the jobs' names, where a study holds several fronts
    asked: dict[str, _Aim] = field(default_factory=dict)
    left_out: set[str] = field(default_factory=set)

    @property
    def found(self) -> list[Point]:
        return [point for name in self.asked if name not in self.left_out and (point := self._point(name))]

    @property
    def results(self) -> list[Result]:
        trials = (self.runner.trials.get(self.prefix + name) for name in self.asked)
        return [trial.result for trial in trials if trial]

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

    def _tie_break(self, end: Point, other_end: Point, own: int) -> _Aim:
        """Where an objective has many optima, the end is the one that is best in the other."""
        size = abs(end.values[own]) or other_end.values[own]
        weight = min(_TIE_BREAK * size / (end.values[1 - own] - other_end.values[1 - own]), 1e6)
        return self._aim((weight, 1.0) if own else (1.0, weight))

    def _better_end(self, end: Point, other_end: Point, own: int) -> Point:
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
            jobs[self.prefix + name] = Job(dataclasses.replace(self.subject, options=options), self.settings)
        self.runner.run(jobs)

    def _point(self, name: str) -> Point | None:
        trial = self.runner.trials.get(self.prefix + name)
        if not (trial and trial.result.solution):
            return None
        problem: Any = problem_named(self.subject.problem)
        first, second = (problem.objective_value(trial.result.solution, one) for one in self.pair)
        return Point((first, second), trial.result, self.asked[name])
