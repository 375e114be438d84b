"""Bounds from a mixed-integer linear relaxation that is solved on HiGHS and refined where it errs."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable
from typing import Any, Protocol

from sosopt.solvers.backends.highs import FOR_REFINEMENT, HighsModel, LinearSolution
from sosopt.solvers.clock import Clock
from sosopt.solvers.ledger import Ledger
from sosopt.solvers.numerics.arrays import Floats
from sosopt.solvers.settings import FEASIBLE_VIOLATION

# HiGHS proves its bounds up to its tolerances, so each is weakened by this share.
_TOLERANCE_MARGIN = 1e-9
_FIRST_ROUND_GAP = 0.01
_EVALUATIONS_PER_ROUND, _EVALUATIONS_PER_NODE = 250, 4
_LAST_REPAIR_S = 0.5  # a stopped solve's point is of no use without it


class Relaxation(Protocol):
    """What a problem supplies for refinement: a MILP that relaxes it, and the means to tighten that."""

    model: Any
    """A linear Pyomo model that minimises, and holds an optimum of the problem at no higher cost."""
    is_exact: bool
    """Whether it is the problem itself, and so needs one round."""

    def point(self) -> Floats:
        """Return the problem's point that the model's values stand for."""

    def refine(self, tolerance: float) -> bool:
        """Add rows that cut off the model's values, unless these err by less than so much objective."""

    def tighten_at(self, point: Floats) -> None:
        """Add rows that are tight at a good point."""

    def set_values(self, point: Floats) -> None:
        """Give every variable its value at a feasible point."""


class Refinement:
    """A prover that solves a MILP relaxation and refines it in turn.

    `repair` turns a point of the relaxation into a feasible one nearby, where it can.
    """

    def __init__(
        self,
        relaxation: Relaxation,
        repair: Callable[[Floats, Clock], Floats | None],
        cost_unit: float | None = None,
    ) -> None:
        self._relaxation, self._repair = relaxation, repair
        self._highs = HighsModel(relaxation.model, None if relaxation.is_exact else FOR_REFINEMENT, cost_unit)
        self._round_gap = 0.0 if relaxation.is_exact else _FIRST_ROUND_GAP
        self._tightened_for = math.inf

    def can_prove(self, ledger: Ledger) -> bool:
        return True

    def prove(self, ledger: Ledger, gap: float, clock: Clock, effort: int | None = None) -> None:
        rounds_left = math.inf if effort is None else effort // _EVALUATIONS_PER_ROUND
        max_nodes = None if effort is None else effort // _EVALUATIONS_PER_NODE
        while rounds_left > 0 and ledger.gap > gap and ledger.bound < math.inf and not clock.stop_reason:
            rounds_left -= 1
            # Until there is an answer, a quick point matters more than a tight bound.
            self._round_gap = gap / 4 if ledger.best else max(self._round_gap, gap / 4)
            solution = self._solve(ledger, clock, max_nodes)
            if not solution.has_point:
                return
            self._take_point(ledger, Clock(_LAST_REPAIR_S) if clock.stop_reason else clock)
            tolerance = (
                max(gap, _TOLERANCE_MARGIN) * abs(solution.bound) / 4
                if math.isfinite(solution.bound)
                else 0.0
            )
            point_is_wrong = ledger.gap > gap and self._relaxation.refine(tolerance)
            if not point_is_wrong:
                if self._round_gap <= max(gap / 4, _TOLERANCE_MARGIN):
                    return
                self._round_gap /= 10

    def _solve(self, ledger: Ledger, clock: Clock, max_nodes: int | None) -> LinearSolution:
        """Solve the relaxation once, from the best point, and give its bound to the ledger."""
        if ledger.best:
            if ledger.score < self._tightened_for:
                self._tightened_for = ledger.score
                self._relaxation.tighten_at(ledger.best.point)
            self._relaxation.set_values(ledger.best.point)
        solution = self._highs.solve(
            clock,
            gap=self._round_gap,
            warm_start=bool(ledger.best),
            max_nodes=max_nodes,
            on_poll=functools.partial(ledger.report, "proving"),
        )
        bound = solution.bound
        if solution.trouble:
            ledger.note("bound", f"HiGHS gave no bound: it ended with '{solution.trouble}'.")
        elif bound == math.inf and ledger.best:
            ledger.note("bound", "The bound stops here: the answer is feasible only within the tolerance.")
        elif math.isfinite(bound):
            ledger.raise_inexact_bound(bound, _TOLERANCE_MARGIN, "highs")
        else:
            ledger.raise_bound(bound, "highs")
        return solution

    def _take_point(self, ledger: Ledger, clock: Clock) -> None:
        """Offer the relaxation's point to the ledger, both repaired and as it is."""
        point = self._relaxation.point()
        repaired = self._repair(point, clock)
        tolerance = FEASIBLE_VIOLATION
        if repaired is not None and ledger.offer(repaired, "bound") < math.inf:
            self._relaxation.tighten_at(repaired)
            if not self._relaxation.is_exact:
                tolerance = 1e-9  # the point itself must not win by what the relaxation leaves out
        ledger.offer(point, "bound", tolerance)
