"""A linear program on HiGHS whose rows come and go, and whose bounds do not rest on HiGHS's tolerances."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import highspy
import numpy as np
from scipy import sparse

from sosopt.solvers.backends.highs import new_highs
from sosopt.solvers.backends.meter import solver_call
from sosopt.solvers.clock import Clock
from sosopt.solvers.numerics.arrays import Floats

Terms = Sequence[tuple[int, float]]
_OPTIONS = {
    "presolve": "off",
    "solver": "simplex",
    "simplex_dual_edge_weight_strategy": 1,  # Devex: steepest-edge weights are rebuilt after each new row
    "dual_feasibility_tolerance": 1e-9,
    "simplex_scale_strategy": 0,
}
_SLICE_S = 0.5  # between looks at Ctrl-C
_ROUNDING = 1e-13  # of a sum, as a share of its terms' sizes
_IDLE_SOLVES = 10  # after which a row that has not been binding is dropped
_Status = highspy.HighsModelStatus


class Rows(NamedTuple):
    """The rows `matrix @ x >= limits`, or `matrix @ x == limits` where they serve as equalities."""

    matrix: Any  # a CSR array
    limits: Floats

    def only(self, chosen: Any) -> Rows:
        return Rows(self.matrix[chosen], self.limits[chosen])


def rows_of(rows: Iterable[tuple[Terms, float]], columns: int) -> Rows:
    """Return Rows from pairs of (column, weight) terms and a limit."""
    rows = list(rows)
    terms = np.array([term for row, _ in rows for term in row], float).reshape(-1, 2)
    starts = np.cumsum([0, *(len(row) for row, _ in rows)])
    matrix = sparse.csr_array((terms[:, 1], terms[:, 0].astype(np.int32), starts), (len(rows), columns))
    matrix.sum_duplicates()
    matrix.eliminate_zeros()
    return Rows(matrix, np.array([limit for _, limit in rows], float))


def stacked(*parts: Rows) -> Rows:
    matrix = sparse.vstack([part.matrix for part in parts], format="csr")
    return Rows(matrix, np.concatenate([part.limits for part in parts]))


class Vertex(NamedTuple):
    """The outcome of one solve of a CuttingLp."""

    bound: float
    """No point in the box costs less. Infinite if there is none."""
    values: Floats | None = None
    """The optimum. None if the solve ended early."""
    reduced_costs: Floats | None = None
    """Moving a variable from its cheaper end adds at least this much a unit to the bound."""


class CuttingLp:
    """An LP over a finite box, to which cuts are added and from which idle ones are dropped.

    Each bound is recomputed from the duals, which may be any numbers (Neumaier and Shcherbina 2004), so an
    inexact solve can only weaken it.
    """

    def __init__(self, costs: Floats, equalities: Rows) -> None:
        self._costs, self._rows = costs, equalities
        self._equalities = equalities.limits.size
        self._idle = np.zeros(self._equalities, np.int64)
        self._lower, self._upper = np.zeros(costs.size), np.zeros(costs.size)
        self._highs = new_highs(_OPTIONS)
        nothing = np.zeros(0, np.int32)
        self._highs.addCols(costs.size, costs, self._lower, self._upper, 0, nothing, nothing, np.zeros(0))
        self._send(equalities, equalities.limits)

    def add(self, rows: Rows) -> None:
        self._send(rows, np.full(rows.limits.size, math.inf))
        self._rows = stacked(self._rows, rows)
        self._idle = np.concatenate([self._idle, np.zeros(rows.limits.size, np.int64)])

    def drop_idle_rows(self) -> None:
        """Delete the cuts that have been slack in many solves, once there are enough of them."""
        idle = self._idle >= _IDLE_SOLVES
        if idle.sum() > idle.size / 20:
            self._highs.deleteRows(int(idle.sum()), np.flatnonzero(idle).astype(np.int32))
            self._rows, self._idle = self._rows.only(~idle), self._idle[~idle]

    def solve(self, lower: Floats, upper: Floats, cutoff: float, clock: Clock) -> Vertex:
        """Solve the LP on a box. The solve may end early, once its bound passes the cutoff."""
        moved = np.flatnonzero((lower != self._lower) | (upper != self._upper))
        self._lower, self._upper = lower.copy(), upper.copy()
        self._highs.changeColsBounds(moved.size, moved.astype(np.int32), lower[moved], upper[moved])
        vertex = self._run(cutoff + 1e-7 * abs(cutoff), clock)
        if vertex.values is None and vertex.bound < cutoff and not clock.stop_reason:
            # From scratch and scaled: slower, and less easily upset.
            self._highs.clearSolver()
            self._highs.setOptionValue("simplex_scale_strategy", 2)
            vertex = self._run(math.inf, clock)
            self._highs.setOptionValue("simplex_scale_strategy", _OPTIONS["simplex_scale_strategy"])
        return vertex

    def _run(self, cutoff: float, clock: Clock) -> Vertex:
        """Run HiGHS in slices of time, and return the bound that its duals or its ray prove."""
        highs = self._highs
        highs.setOptionValue("objective_bound", cutoff)
        while True:
            highs.setOptionValue("time_limit", highs.getRunTime() + min(clock.remaining_s, _SLICE_S))
            with solver_call():
                highs.run()
            status = highs.getModelStatus()
            if status != _Status.kTimeLimit or clock.stop_reason:
                break
        if status == _Status.kInfeasible:
            _, has_ray, ray = highs.getDualRay()
            is_proved = has_ray and self._priced(np.asarray(ray), 0.0 * self._costs)[0] > 0
            return Vertex(math.inf if is_proved else -math.inf)
        solution = highs.getSolution()
        duals = np.array(solution.row_dual)
        if duals.size != self._idle.size:
            return Vertex(-math.inf)
        bound, reduced_costs = self._priced(duals, self._costs)
        if status != _Status.kOptimal:
            return Vertex(bound)
        values = np.array(solution.col_value)
        is_slack = self._rows.matrix @ values > self._rows.limits + 1e-7
        self._idle = np.where(is_slack, self._idle + 1, 0)
        self._idle[: self._equalities] = 0
        return Vertex(bound, values, reduced_costs)

    def _priced(self, duals: Floats, costs: Floats) -> tuple[float, Floats]:
        """Return the minimum of the Lagrangian over the box, and the reduced costs."""
        matrix, limits = self._rows
        duals = np.concatenate([duals[: self._equalities], np.maximum(duals[self._equalities :], 0.0)])
        slopes = costs - duals @ matrix
        ends = np.where(slopes > 0, self._lower, self._upper)
        sizes = np.abs(duals) @ np.abs(limits) + (np.abs(costs) + np.abs(duals) @ abs(matrix)) @ np.abs(ends)
        bound = float(duals @ limits + slopes @ ends - _ROUNDING * sizes)
        return (bound if math.isfinite(bound) else -math.inf), slopes

    def _send(self, rows: Rows, upper: Floats) -> None:
        matrix = rows.matrix
        places = matrix.indptr[:-1].astype(np.int32), matrix.indices.astype(np.int32)
        self._highs.addRows(upper.size, rows.limits, upper, matrix.nnz, *places, matrix.data)
