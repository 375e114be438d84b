"""The record of a solve: the best point that the Pyomo model has confirmed, and the best bound."""

from __future__ import annotations

import logging
import math
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import numpy as np
import pyomo.environ as pyo

from sosopt.solvers.algebra.components import the_objective
from sosopt.solvers.algebra.values import value_of
from sosopt.solvers.arrays import Floats
from sosopt.solvers.clock import Clock
from sosopt.solvers.gaps import lies_beyond, relative_gap
from sosopt.solvers.settings import FEASIBLE_VIOLATION
from sosopt.solvers.task import Task


class Incumbent(NamedTuple):
    score: float  # the objective, negated if it is maximised
    violation: float
    point: Floats
    found_by: str

    @property
    def merit(self) -> float:
        """The score, marked up so that a point does not win just by using up the tolerance."""
        return self.score + 0.1 * max(abs(self.score), 1.0) * self.violation


class Progress(NamedTuple):
    step: str
    objective: float | None
    bound: float | None
    evaluations: int


class Ledger:
    """No point gets in on a kernel's word: each is loaded into the model and measured there."""

    def __init__(self, task: Task, clock: Clock, watch: Callable[[Progress], None] | None = None) -> None:
        self._task, self._watch = task, watch
        self.clock = clock
        self._objective = the_objective(task.model)
        self.sign = 1.0 if self._objective is None else float(self._objective.sense)
        self.notes: dict[str, str] = {}
        self.best: Incumbent | None = None
        self.evaluations = 0
        self.earlier_evaluations = 0  # of searches that have ended
        self.history: list[tuple[int, float]] = []
        self._bound = -math.inf
        self._bound_refuted = False

    @property
    def score(self) -> float:
        return self.best.score if self.best else math.inf

    @property
    def bound(self) -> float:
        """No score is lower. Infinite if there is no solution, and minus infinite if nothing is known."""
        return -math.inf if self._bound_refuted else min(self._bound, self.score)

    @property
    def gap(self) -> float:
        return relative_gap(self.score, self.bound)

    def offer(self, point: Floats | None, found_by: str, tolerance: float = FEASIBLE_VIOLATION) -> float:
        """Keep a point if it is feasible and the best so far. Returns its score, infinite if infeasible."""
        if point is None or not np.isfinite(point).all():
            return math.inf
        score, violation = self._measure(point)
        if not (violation <= tolerance and math.isfinite(score)):
            return math.inf
        candidate = Incumbent(score, violation, point.copy(), found_by)
        # A gain in the last digits is rounding, and should not take the credit for the point.
        if self.best is None or candidate.merit < self.best.merit - 1e-11 * abs(score):
            self.best = candidate
            self.record_score(self.evaluations, score)
            self._check_bound()
        return score

    def _measure(self, point: Floats) -> tuple[float, float]:
        """The score and the violation. On a large model that takes seconds, which the clock keeps back."""
        if self.best and np.array_equal(point, self.best.point):
            return self.best.score, self.best.violation
        measuring = Clock()
        self._task.load(point)
        with np.errstate(all="ignore"):
            violation = max_violation(self._task.model, self._task.variables)
            score = 0.0 if self._objective is None else self.sign * value_of(self._objective)
        self.clock.keep_back(measuring.elapsed_s)
        return score, violation

    def raise_bound(self, bound: float) -> None:
        if bound > self._bound:
            self._bound = bound
            self._check_bound()

    def raise_inexact_bound(self, bound: float, margin: float) -> None:
        """A finite bound that holds up to a solver's tolerances, lowered by a margin for them."""
        if abs(bound) < 1e-7:
            bound = min(bound, 0.0)
        if 0 < bound - self.score <= 1e-6 * max(abs(bound), 1.0):
            bound = self.score
        lowered = bound - margin * (abs(bound) + 1.0)
        # Below zero, an optimum of zero could never be proved.
        self.raise_bound(max(lowered, 0.0) if bound >= 0 else lowered)

    def note(self, topic: str, remark: str) -> None:
        """A remark for the result's message.

        One on the "bound" is dropped if the gap closes after all. One on "infeasible" shows only if it is.
        """
        self.notes[topic] = remark

    def record_score(self, evaluations: int, score: float) -> None:
        if not self.history or score < self.history[-1][1]:
            self.history.append((evaluations, score))

    def report(self, step: str) -> None:
        if self._watch:
            known = [
                self.sign * value if math.isfinite(value) else None for value in (self.score, self.bound)
            ]
            self._watch(Progress(step, known[0], known[1], self.evaluations))

    def _check_bound(self) -> None:
        """A point that is clearly below the bound shows that the bound is wrong."""
        if self.best is None or self._bound_refuted:
            return
        if lies_beyond(self.score, self._bound, self.best.violation):
            self._bound_refuted = True
            logging.getLogger("sosopt").warning(
                "A feasible point lies beyond the computed bound, so no bound is reported. "
                "The case is badly scaled, or this is a fault in sosopt."
            )


def max_violation(model: Any, variables: Iterable[Any]) -> float:
    """The most by which the model's values break a bound, an integrality or a constraint."""
    worst = 0.0
    for variable in variables:
        value = value_of(variable)
        worst = max(worst, _excess(value, *variable.bounds))
        if variable.is_integer() and math.isfinite(value):
            worst = max(worst, abs(value - round(value)))
    for row in model.component_data_objects(pyo.Constraint, active=True):
        lower, body, upper = row.to_bounded_expression(evaluate_bounds=True)
        worst = max(worst, _excess(value_of(body), lower, upper))
    return worst


def _excess(value: float, lower: float | None, upper: float | None) -> float:
    if not math.isfinite(value):
        return math.inf
    return max(0.0 if lower is None else lower - value, 0.0 if upper is None else value - upper)
