"""Solves for the variables that are not held: by HiGHS if what is left is linear, else by Ipopt."""

from __future__ import annotations

import functools

import numpy as np

from sosopt.solvers.algebra.curvature import Curvature
from sosopt.solvers.algebra.graph import Graph
from sosopt.solvers.algebra.intervals import Ranges
from sosopt.solvers.algebra.scales import Scales, rescaled
from sosopt.solvers.backends.smooth import SmoothProgram
from sosopt.solvers.clock import Clock
from sosopt.solvers.general.large_rows import LargeRows
from sosopt.solvers.numerics.arrays import Flags, Floats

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
_MARGINS = (1.1 * _ROW_SLACK, 1e-7)  # by which large rows are drawn in: at first, and if that was too little
_MOST_CROSSINGS = 8
_CONVERGED = ("solved", "acceptable")


class Rest:
    """Solves for the continuous variables that are not held.

    Each choice of held variables is translated once, in units that suit the solvers' fixed tolerances.
    """

    def __init__(
        self, graph: Graph, squared: Graph, ranges: Ranges, scales: Scales, backend: str | None
    ) -> None:
        """Take the graph, its form with definite quadratics as squares, and its tightened ranges."""
        self._own, self._squared, self._backend = graph, squared, backend
        self._scaled = scaled = rescaled(graph, ranges, scales)
        self._graph = scaled.graph
        self.large_rows = LargeRows(graph, scaled.graph, scales.rows)
        low, high = (scaled.inwards(np.array(ends[: graph.lower.size])) for ends in (ranges.low, ranges.high))
        # A derived bound repeats a row, and Ipopt converges badly where two constraints coincide.
        self._low = np.maximum(self._graph.lower, low - 1e-3 * (1 + np.abs(low)))
        self._high = np.minimum(self._graph.upper, high + 1e-3 * (1 + np.abs(high)))
        box = (self._outwards(ends).tolist() for ends in (self._low, self._high))
        self._box = Ranges(squared, *box, whole_numbers=False)
        self._programs: dict[bytes, SmoothProgram] = {}
        self._curvatures: dict[bytes, Curvature] = {}

    def curvature(self, held: Flags) -> Curvature:
        if held.tobytes() not in self._curvatures:
            self._curvatures[held.tobytes()] = Curvature(self._squared, self._box, ~held)
        return self._curvatures[held.tobytes()]

    def solve(self, start: Floats, *, held: Flags, clock: Clock, without_ripple: bool = False) -> Floats:
        """Return a local optimum with the held variables as in `start`, or else the solver's last point."""
        if held.all():
            return start
        scaled = self._scaled.inwards(start)
        for margin in _MARGINS:
            scaled = self._solve_scaled(scaled, held, self.large_rows.drawn_in(margin), clock, without_ripple)
            point = self.large_rows.settled(np.where(held, start, self._outwards(scaled)), held)
            if not self.large_rows.is_missed_narrowly(point) or clock.stop_reason:
                break
        return point

    def _outwards(self, scaled: Floats) -> Floats:
        return np.clip(self._scaled.outwards(scaled), self._own.lower, self._own.upper)

    def _solve_scaled(
        self,
        start: Floats,
        held: Flags,
        row_limits: tuple[Floats, Floats],
        clock: Clock,
        without_ripple: bool,
    ) -> Floats:
        """Solve in the scaled variables, and cross a kink wherever the objective gains by it."""
        program, curvature = self._program(held), self.curvature(held)
        if curvature.is_linear:
            return program.solve_linear(start, self._graph.lower, self._graph.upper, row_limits, clock)
        start, lower, upper, is_possible = self._for_pattern(start, held)
        if not is_possible:
            return start
        solve = functools.partial(
            program.solve,
            lower=lower,
            upper=upper,
            clock=clock,
            row_limits=row_limits,
            row_slack=0.0 if curvature.is_convex and not held.any() else _ROW_SLACK,
            without_ripple=without_ripple,
        )
        found = solve(start)
        for _ in range(_MOST_CROSSINGS):
            if not found.crossings.any() or not np.isfinite(found.point).all() or clock.stop_reason:
                break
            beyond = solve(found.point, crossings=found.crossings)
            gains = beyond.status in _CONVERGED and beyond.score < found.score - 1e-9 * abs(found.score)
            if found.status in _CONVERGED and not gains:
                break
            found = beyond
        return found.point

    def _for_pattern(self, start: Floats, held: Flags) -> tuple[Floats, Floats, Floats, bool]:
        """Return a start and bounds, given the held values, and False if these leave no solution.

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
