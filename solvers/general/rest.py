"""Solves for the variables that are not held: by HiGHS if what is left is linear, else by Ipopt."""

from __future__ import annotations

import functools

import numpy as np

from sosopt.solvers.algebra.curvature import Curvature
from sosopt.solvers.algebra.graph import Graph
from sosopt.solvers.algebra.intervals import Ranges
from sosopt.solvers.arrays import Flags, Floats
from sosopt.solvers.clock import Clock
from sosopt.solvers.smooth import Local, SmoothProgram

_OPTIONS = {
    "tol": 1e-10,
    "constr_viol_tol": 1e-9,
    "compl_inf_tol": 1e-10,
    "acceptable_constr_viol_tol": 1e-8,
    "acceptable_iter": 5,
    "max_iter": 500,
    "mu_strategy": "adaptive",
    # A start that Ipopt pulled to the middle of the box would end in the same basin every time.
    "mu_init": 1e-3,
    "bound_push": 1e-4,
    "bound_frac": 1e-4,
}
# Held integers often leave rows without an interior, as x <= 10 y does for y = 0.
_ROW_SLACK = 1e-9
_MOST_CROSSINGS = 8
_CONVERGED = ("solved", "acceptable")


class Rest:
    """Each choice of held variables is translated once. `low` and `high` are tightened bounds."""

    def __init__(self, graph: Graph, squared: Graph, low: Floats, high: Floats, backend: str | None) -> None:
        self._graph, self._squared, self._backend = graph, squared, backend
        # A derived bound repeats a row, and Ipopt converges badly where two constraints coincide.
        self._low = np.maximum(graph.lower, low - 1e-3 * (1 + np.abs(low)))
        self._high = np.minimum(graph.upper, high + 1e-3 * (1 + np.abs(high)))
        self._box = Ranges(squared, self._low.tolist(), self._high.tolist(), whole_numbers=False)
        self._programs: dict[bytes, SmoothProgram] = {}
        self._curvatures: dict[bytes, Curvature] = {}

    def curvature(self, held: Flags) -> Curvature:
        if held.tobytes() not in self._curvatures:
            self._curvatures[held.tobytes()] = Curvature(self._squared, self._box, ~held)
        return self._curvatures[held.tobytes()]

    def solve(self, start: Floats, *, held: Flags, clock: Clock, without_ripple: bool = False) -> Floats:
        """A local optimum, or failing that the solver's last point."""
        if held.all():
            return start
        program = self._program(held)
        if self.curvature(held).is_linear:
            return program.solve_linear(start, self._graph.lower, self._graph.upper, clock)
        start, lower, upper, is_possible = self._for_pattern(start, held)
        if not is_possible:
            return start
        solve = functools.partial(
            program.solve,
            lower=lower,
            upper=upper,
            clock=clock,
            row_slack=_ROW_SLACK,
            without_ripple=without_ripple,
        )
        found = solve(start)
        for _ in range(_MOST_CROSSINGS):
            if not found.leanings.any() or not np.isfinite(found.point).all() or clock.stop_reason:
                break
            beyond = solve(found.point, leanings=found.leanings)
            gains = beyond.status in _CONVERGED and beyond.score < found.score - 1e-9 * abs(found.score)
            if found.status in _CONVERGED and not gains:
                break
            found = beyond
        return found.point

    def solve_convex(self, start: Floats, clock: Clock) -> Local:
        """With nothing held and nothing widened, so that the multipliers make a bound."""
        return self._program(np.zeros(start.size, bool)).solve(start, self._low, self._high, clock)

    def _for_pattern(self, start: Floats, held: Flags) -> tuple[Floats, Floats, Floats, bool]:
        """A start and bounds, given the held values, and False if these leave no solution.

        Ipopt is slow to find that out, and slow on a variable that the rows pin down.
        """
        if not held.any():
            return start, self._low, self._high, True
        box = (np.where(held, start, ends).tolist() for ends in (self._low, self._high))
        ranges = Ranges(self._graph, *box).tighten(passes=4)
        low, high = np.array(ranges.low[: held.size]), np.array(ranges.high[: held.size])
        start = np.where(held, start, np.clip(start, low, high))
        pinned = high - low < 1e-10
        return start, np.where(pinned, low, self._low), np.where(pinned, low, self._high), not ranges.conflict

    def _program(self, held: Flags) -> SmoothProgram:
        if held.tobytes() not in self._programs:
            program = SmoothProgram(
                self._graph, ~held, backend=self._backend, options=_OPTIONS, hold_kinks=True
            )
            self._programs[held.tobytes()] = program
        return self._programs[held.tobytes()]
