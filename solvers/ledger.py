"""The record of a solve: the best point that the Pyomo model has confirmed, and the best bound."""

from __future__ import annotations

import logging
import math
from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple, Protocol, runtime_checkable

import numpy as np
import pyomo.environ as pyo

from sosopt.solvers.algebra.components import the_objective
from sosopt.solvers.algebra.values import value_of
from sosopt.solvers.clock import Clock
from sosopt.solvers.gaps import SAME_OBJECTIVE, lies_beyond, relative_gap, zero_tolerance
from sosopt.solvers.numerics.arrays import Floats
from sosopt.solvers.settings import FEASIBLE_VIOLATION

WITHDRAWN = (
    "A feasible point lies beyond the bound from {}, so that bound is withdrawn. "
    "The case is badly scaled, or this is a fault in sosopt."
)
OWN_PROOF = "sosopt"
"""The source of a bound that was derived here, with margins for rounding, and rests on no solver's word."""


class Measurable(Protocol):
    """A Pyomo model into which points can be loaded."""

    model: Any
    """The Pyomo model, on which every point is judged."""
    variables: Sequence[Any]
    """The model's variables that the objective and the constraints use, those of a point first."""

    def load(self, point: Floats) -> None:
        """Give every variable of the model its value at a point."""


@runtime_checkable
class Scaled(Protocol):
    """A model in units of its user's choosing, in which a fixed tolerance may mean anything."""

    objective_unit: float
    """The size of the objective's parts: 1 unless they are all tiny, or all huge."""

    def relative_violation(self) -> float:
        """Return the most by which the model's values break a tiny row or range, as a share of its size."""


class Incumbent(NamedTuple):
    """A point that the Pyomo model has confirmed, with what it measured there."""

    score: float  # the objective, negated if it is maximised
    violation: float
    point: Floats
    found_by: str
    relative_violation: float  # no less than `violation`; more where a row is tiny


class Progress(NamedTuple):
    step: str
    objective: float | None
    bound: float | None
    evaluations: int


class Ledger:
    """The best point and the best bound of a solve.

    No point gets in on a kernel's word: each is loaded into the model and measured there.
    """

    def __init__(
        self, task: Measurable, clock: Clock, watch: Callable[[Progress], None] | None = None
    ) -> None:
        self._task, self._watch = task, watch
        self.clock = clock
        self._objective = the_objective(task.model)
        self.sign = 1.0 if self._objective is None else float(self._objective.sense)
        self.notes: dict[str, str] = {}
        self.best: Incumbent | None = None
        self.evaluations = 0
        self.earlier_evaluations = 0  # of searches that have ended
        self.history: list[tuple[int, float]] = []
        self.is_unbounded = False
        self._scaled = task if isinstance(task, Scaled) else None
        self.objective_unit = self._scaled.objective_unit if self._scaled else 1.0
        self._bounds = {OWN_PROOF: -math.inf}  # by their source
        self._refuted: set[str] = set()

    @property
    def score(self) -> float:
        """The best point's objective, negated if it is maximised. Infinite if there is no point."""
        return self.best.score if self.best else math.inf

    @property
    def bound(self) -> float:
        """The proved lower bound on the score.

        Infinite if there is no solution, and minus infinite if nothing is known.
        """
        return min(max(self._bounds.values(), default=-math.inf), self.score)

    @property
    def bound_by(self) -> str | None:
        """The source of the bound: "sosopt", "highs" or "scip"."""
        bound = self.bound
        return next((by for by, own in self._bounds.items() if own >= bound > -math.inf), None)

    @property
    def gap(self) -> float:
        return relative_gap(self.score, self.bound, self.absolute_gap)

    @property
    def absolute_gap(self) -> float:
        """The distance from the best score within which a bound leaves no gap."""
        return zero_tolerance(self.score, self.objective_unit) if self._scaled else SAME_OBJECTIVE

    def is_settled(self, gap: float) -> bool:
        """Say whether the problem is proved optimal within the gap, infeasible, or unbounded."""
        return self.gap <= gap or self.bound == math.inf or self.is_unbounded

    def offer(self, point: Floats | None, found_by: str, tolerance: float = FEASIBLE_VIOLATION) -> float:
        """Keep a point if it is feasible and the best so far. Returns its score, infinite if infeasible."""
        if point is None or not np.isfinite(point).all():
            return math.inf
        candidate = self._measured(point, found_by)
        if not (candidate.relative_violation <= tolerance and math.isfinite(candidate.score)):
            return math.inf
        self.keep_if_better(candidate)
        return candidate.score

    def keep_if_better(self, candidate: Incumbent) -> bool:
        """Make a measured, feasible point the best one, if it is."""
        # A gain in the last digits is rounding, and should not take the credit for the point.
        if self.best and not self._merit(candidate) < self._merit(self.best) - 1e-11 * abs(candidate.score):
            return False
        self.best = candidate
        self.record_score(self.evaluations, candidate.score)
        self._withdraw_refuted_bounds()
        return True

    def given_point(self) -> Incumbent | None:
        """Return the values that the task's variables hold now, if they are feasible.

        `point` has all of them.
        """
        values = np.array([variable.value for variable in self._task.variables], float)
        if not np.isfinite(values).all():
            return None
        given = self._measured_in_model(values, "start")
        return (
            given if given.relative_violation <= FEASIBLE_VIOLATION and math.isfinite(given.score) else None
        )

    def _merit(self, candidate: Incumbent) -> float:
        """Return the score, marked up so that a point does not win just by using up the tolerance."""
        size = max(abs(candidate.score), self.objective_unit)
        return candidate.score + 0.1 * size * candidate.relative_violation

    def _measured(self, point: Floats, found_by: str) -> Incumbent:
        """Load a point into the model and measure it.

        On a large model that takes seconds, which the clock keeps back for the end.
        """
        if self.best and np.array_equal(point, self.best.point):
            return self.best
        measuring = Clock()
        self._task.load(point)
        candidate = self._measured_in_model(point.copy(), found_by)
        self.clock.keep_back(measuring.elapsed_s)
        return candidate

    def _measured_in_model(self, point: Floats, found_by: str) -> Incumbent:
        with np.errstate(all="ignore"):
            violation = relative = max_violation(self._task.model, self._task.variables)
            score = 0.0 if self._objective is None else self.sign * value_of(self._objective)
            if self._scaled and violation:
                relative = max(violation, self._scaled.relative_violation())
        return Incumbent(score, violation, point, found_by, relative)

    def raise_bound(self, bound: float, by: str = OWN_PROOF) -> None:
        """Record a lower bound on the score, if it is the best so far from its source."""
        if by not in self._refuted and bound > self._bounds.get(by, -math.inf):
            self._bounds[by] = bound
            self._withdraw_refuted_bounds()

    def raise_inexact_bound(self, bound: float, margin: float, by: str) -> None:
        """Record a finite bound that holds up to a solver's tolerances, lowered by a relative margin."""
        unit = self.objective_unit
        if abs(bound) < 1e-7 * unit:
            bound = min(bound, 0.0)
        if 0 < bound - self.score <= 1e-6 * max(abs(bound), unit):
            bound = self.score
        lowered = bound - margin * (abs(bound) + unit)
        # Below zero, an optimum of zero could never be proved.
        self.raise_bound(max(lowered, 0.0) if bound >= 0 else lowered, by)

    def scratch(self) -> Ledger:
        """Return a ledger with the same best point, whose bounds and notes stay apart from this one's."""
        other = Ledger(self._task, self.clock, self._watch)
        other.best, other.evaluations = self.best, self.evaluations
        return other

    def take_over(self, other: Ledger, *, with_bound: bool) -> None:
        """Take a scratch ledger's best point, and if asked, what it has proved."""
        if other.best:
            self.keep_if_better(other.best)
        if with_bound:
            self.raise_bound(other.bound, other.bound_by or OWN_PROOF)
            self.is_unbounded |= other.is_unbounded
            self.notes |= {topic: text for topic, text in other.notes.items() if topic != "bound"}

    def load_best(self) -> None:
        """Give the model the values of the best point, if there is one."""
        if self.best:
            self._task.load(self.best.point)

    def forget_bounds(self) -> None:
        self._bounds = {OWN_PROOF: -math.inf}

    def note(self, topic: str, remark: str) -> None:
        """Keep a remark for the result's message, in place of any earlier one on the same topic.

        One on the "bound" is dropped if the gap closes after all. One on "infeasible" or "no_solution" shows
        only with that status.
        """
        self.notes[topic] = remark

    def record_score(self, evaluations: int, score: float) -> None:
        """Add a score to the history, if it is an improvement."""
        if not self.history or score < self.history[-1][1]:
            self.history.append((evaluations, score))

    def report(self, step: str) -> None:
        """Show the step and the current figures on the progress line."""
        if self._watch:
            known = [
                self.sign * value if math.isfinite(value) else None for value in (self.score, self.bound)
            ]
            self._watch(Progress(step, known[0], known[1], self.evaluations))

    def _withdraw_refuted_bounds(self) -> None:
        """Drop each bound that the best point clearly beats, and ignore its source from now on."""
        if self.best is None:
            return
        for by, bound in list(self._bounds.items()):
            if lies_beyond(self.score, bound, self.best.relative_violation, self.objective_unit):
                self._refuted.add(by)
                del self._bounds[by]
                self.note("withdrawn", WITHDRAWN.format(by))
                logging.getLogger("sosopt").warning(WITHDRAWN.format(by))


def max_violation(model: Any, variables: Iterable[Any]) -> float:
    """Return the most by which the model's values break a bound, an integrality or a constraint."""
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
