"""A linear program on a box, with a bound that holds in any units and does not rest on HiGHS's tolerances.

Any multipliers y give a bound: the least of c'x - y'Ax over the box, plus the least of y'Ax within the
rows' limits (Neumaier and Shcherbina 2004). HiGHS only suggests them, from a copy of the program that is
scaled to the box. With no objective, a positive bound proves that the box is empty.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import highspy
import numpy as np

from sosopt.solvers.algebra.graph import Row
from sosopt.solvers.backends.highs import new_highs
from sosopt.solvers.backends.meter import solver_call
from sosopt.solvers.clock import Clock, untimed
from sosopt.solvers.numerics.arrays import ROUNDING, Flags, Floats, Integers

_OPTIONS = {"primal_feasibility_tolerance": 1e-9, "dual_feasibility_tolerance": 1e-9}
_LARGEST_COST = 1e3
_WIDEST = 1e4  # a column's range, in its unit
_UNBOUNDED = 1e8  # times a column's size: a wider range stands for an unbounded one
_MANY_ENTRIES = 20_000  # from here on a solve is worth presolving, and long enough to need Ctrl-C
_Status = highspy.HighsModelStatus


class Matrix(NamedTuple):
    """The rows `lower <= A x <= upper`, with the entries of A in the order of the rows."""

    rows: Integers
    columns: Integers
    values: Floats
    lower: Floats
    upper: Floats

    def then(self, more: Matrix) -> Matrix:
        """Return these rows followed by more."""
        pairs = zip(self, more._replace(rows=more.rows + self.lower.size), strict=True)
        return Matrix(*(np.concatenate(pair) for pair in pairs))


def matrix_of(rows: Sequence[Row]) -> Matrix:
    """Return the rows as a matrix.

    One with a number that is not finite is left out, which only relaxes the program.
    """
    rows = [
        row
        for row in rows
        if row.body.weights
        and math.isfinite(sum(weight for _, weight in row.body.weights) + row.body.constant)
        and row.lower < math.inf
        and row.upper > -math.inf
    ]
    return Matrix(
        np.repeat(np.arange(len(rows)), [len(row.body.weights) for row in rows]),
        np.array([quantity for row in rows for quantity, _ in row.body.weights], np.int64),
        np.array([weight for row in rows for _, weight in row.body.weights], float),
        np.array([row.lower - row.body.constant for row in rows], float),
        np.array([row.upper - row.body.constant for row in rows], float),
    )


class BoxBound(NamedTuple):
    bound: float
    """Infinite if the box is empty, and minus infinite if nothing is known."""
    values: list[float] | None = None
    """HiGHS's solution."""
    reduced_costs: Floats | None = None
    """Moving a column from its cheaper end adds at least this much a unit to the bound."""


def column_units(low: Floats, high: Floats, sizes: Floats) -> tuple[Floats, Flags]:
    """Return units in which the columns' ranges are of moderate width, and which ones count as unbounded."""
    with np.errstate(over="ignore"):
        widths = high - low
        is_open = ~(widths / _UNBOUNDED <= sizes)
    return np.where(is_open, sizes, np.clip(sizes, widths / _WIDEST, widths)), is_open


class BoxLp:
    """Minimises `costs @ x + constant`. `sizes` say by how much each column typically varies."""

    def __init__(self, costs: Floats, constant: float, sizes: Floats) -> None:
        self._costs, self._constant, self._sizes = costs, constant, sizes
        self._highs = new_highs(_OPTIONS)

    def load(self, matrix: Matrix, low: Floats, high: Floats, near: Floats) -> None:
        """Start anew, with other rows and another box. The solution is expected around `near`."""
        self._low, self._high, self._origin = low, high, np.clip(near, low, high)
        self._units, self._is_open = column_units(low, high, np.maximum(self._sizes, 1e-6 * np.abs(near)))
        costs = self._costs * self._units
        self._cost_unit = float(np.abs(costs).max(initial=0.0)) / _LARGEST_COST or 1.0
        divisors = np.where(self._units > 0, self._units, 1.0)
        with np.errstate(over="ignore"):
            ends = (low - self._origin) / divisors, (high - self._origin) / divisors
        nothing = np.zeros(0, np.int32)
        self._highs.clearModel()
        self._highs.addCols(costs.size, costs / self._cost_unit, *ends, 0, nothing, nothing, np.zeros(0))
        self._matrix, self._row_units = matrix, self._send(matrix)
        self._is_large = matrix.values.size > _MANY_ENTRIES
        self._highs.setOptionValue("presolve", "on" if self._is_large else "off")
        self._highs.setOptionValue("simplex_iteration_limit", 1000 + 50 * (costs.size + matrix.lower.size))

    def add(self, matrix: Matrix) -> None:
        self._matrix = self._matrix.then(matrix)
        self._row_units = np.concatenate([self._row_units, self._send(matrix)])

    def solve(self, clock: Clock) -> BoxBound:
        """Solve the LP on HiGHS, and return the bound that its multipliers prove."""
        highs = self._highs
        if highs.getNumRow() != self._row_units.size:  # HiGHS refused some numbers
            return BoxBound(-math.inf)
        status = self._run(clock)
        if status == _Status.kInfeasible:
            _, has_ray, ray = highs.getDualRay()
            is_empty = has_ray and self._proved(0 * self._costs, np.array(ray), 1.0, self._origin)[0] > 0
            return BoxBound(math.inf if is_empty else -math.inf)
        solution = highs.getSolution()
        if status != _Status.kOptimal and not (status == _Status.kUnknown and solution.dual_valid):
            highs.clearSolver()
            return BoxBound(-math.inf)
        scaled = np.array(solution.col_value)
        values = np.clip(self._origin + self._units * scaled, self._low, self._high)
        least, reduced_costs = self._proved(self._costs, np.array(solution.row_dual), self._cost_unit, values)
        bound = least + self._constant - ROUNDING * abs(self._constant)
        return BoxBound(bound, values.tolist(), reduced_costs)

    def _run(self, clock: Clock) -> Any:
        highs = self._highs
        highs.setOptionValue("time_limit", highs.getRunTime() + clock.remaining_s)

        def poll(event: Any) -> None:
            event.interrupt(clock.interrupted)

        if self._is_large:
            highs.cbSimplexInterrupt.subscribe(poll)
        try:
            with solver_call():
                highs.run()
        finally:
            if self._is_large:
                highs.cbSimplexInterrupt.unsubscribe(poll)
        return highs.getModelStatus()

    def _send(self, matrix: Matrix) -> Floats:
        """Give HiGHS the rows in the columns' units, each divided by its largest entry, which is returned."""
        rows, columns, values, lower, upper = matrix
        count = lower.size
        if not count:
            return np.zeros(0)
        starts = np.searchsorted(rows, np.arange(count))
        with np.errstate(all="ignore"):
            entries = values * self._units[columns]
            shares = values * self._origin[columns]
            at_origin = np.bincount(rows, shares, count)
            # The bound cannot see a violation within rounding, so HiGHS should not see one either.
            noise = 4 * ROUNDING * np.bincount(rows, np.abs(shares), count)
            units = np.maximum(np.maximum.reduceat(np.abs(entries), starts), noise)
            units[units == 0] = 1.0
            slack = np.where(noise > 1e-10 * units, noise, 0.0)
            # A limit far beyond the box proves it empty just as well from nearer by.
            limits = (
                np.minimum((lower - at_origin - slack) / units, 1e15),
                np.maximum((upper - at_origin + slack) / units, -1e15),
            )
            entries /= units[rows]
        if np.isfinite(entries).all() and not np.isnan(limits).any():
            places = starts.astype(np.int32), columns.astype(np.int32)
            self._highs.addRows(count, *limits, entries.size, *places, entries)
        return units

    def _proved(self, costs: Floats, duals: Floats, unit: float, near: Floats) -> tuple[float, Floats]:
        """Return the bound from HiGHS's duals, and the reduced costs.

        The duals are corrected first if an unbounded column needs it.
        """
        matrix = self._matrix
        is_usable = np.isfinite(np.where(duals > 0, matrix.lower, matrix.upper))
        with np.errstate(all="ignore"):
            multipliers = np.where(is_usable, unit * duals / self._row_units, 0.0)
            least, reduced_costs, is_settled = self._least(costs, multipliers, near)
            for noise in (1e-15, 1e-12, 1e-9):
                if is_settled:
                    break
                multipliers[np.abs(duals) < noise * np.abs(duals).max(initial=0.0)] = 0.0
                multipliers = self._corrected(costs, multipliers)
                other, slopes, is_settled = self._least(costs, multipliers, near)
                if other > least:
                    least, reduced_costs = other, slopes
        return least, reduced_costs

    def _reduced_costs(self, costs: Floats, multipliers: Floats) -> tuple[Floats, Floats]:
        """Return c - A'y, and the sum of the sizes of the products that make each entry."""
        rows, columns, values, _, _ = self._matrix
        shares = multipliers[rows] * values
        sizes = np.abs(costs) + np.bincount(columns, np.abs(shares), costs.size)
        return costs - np.bincount(columns, shares, costs.size), sizes.astype(float)

    def _least(self, costs: Floats, multipliers: Floats, near: Floats) -> tuple[float, Floats, bool]:
        """Minimise the Lagrangian over the box.

        Return that bound, the reduced costs less their errors, and whether no unbounded column weakens the
        bound.
        """
        matrix, low, high = self._matrix, self._low, self._high
        reduced, sizes = self._reduced_costs(costs, multipliers)
        lengths = np.bincount(matrix.columns, minlength=costs.size)
        errors = sizes * (ROUNDING + lengths * np.finfo(float).eps / 2)
        is_zero = np.abs(reduced) <= errors
        ends = np.where(reduced > 0, low, high)
        # No floating-point multipliers cancel an unbounded column exactly. A reduced cost within its own
        # rounding error counts as 0 there, as it is for coefficients that differ in their last digits.
        by_column = np.where(
            is_zero,
            -2 * errors * np.where(self._is_open, np.abs(near), np.maximum(-low, high)),
            reduced * ends - errors * np.abs(ends),
        )
        by_row = multipliers * np.where(multipliers > 0, matrix.lower, matrix.upper)
        by_row[multipliers == 0] = 0.0
        least = by_row.sum() + by_column.sum() - ROUNDING * np.abs(by_row).sum()
        is_far = self._is_open & ~is_zero & ~(np.abs(ends - near) <= _WIDEST * self._units)
        slopes = np.where(is_zero, 0.0, reduced - np.sign(reduced) * errors)
        return float(least) if math.isfinite(least) else -math.inf, slopes, not is_far.any()

    def _corrected(self, costs: Floats, multipliers: Floats) -> Floats:
        """Change the multipliers by the least shares that cancel the unbounded columns' reduced costs."""
        with untimed():
            from scipy import sparse
            from scipy.sparse.linalg import splu

        rows, columns, values, _, _ = self._matrix
        reduced, sizes = self._reduced_costs(costs, multipliers)
        distances = np.where(reduced > 0, self._origin - self._low, self._high - self._origin)
        must_vanish = (distances > _WIDEST * self._units) | (np.abs(reduced) < 1e-7 * sizes)
        chosen = np.flatnonzero(self._is_open & must_vanish & (sizes > 0))
        shares = values * multipliers[rows] / np.where(sizes > 0, sizes, 1.0)[columns]
        if not (chosen.size and np.isfinite(shares).all()):
            return multipliers
        system = sparse.csr_array((shares, (columns, rows)), (costs.size, multipliers.size))[chosen]
        # The augmented form of least squares stays sparse, however long a row is.
        blocks = [
            [1e-7 * sparse.eye_array(multipliers.size), system.T],
            [system, -1e-11 * sparse.eye_array(chosen.size)],
        ]
        try:
            factors = splu(sparse.block_array(blocks, format="csc"))
        except RuntimeError:  # singular
            return multipliers
        corrected = multipliers
        for _ in range(3):
            residuals = self._reduced_costs(costs, corrected)[0][chosen] / sizes[chosen]
            step = factors.solve(np.concatenate([0 * multipliers, residuals]))[: multipliers.size]
            corrected = corrected + multipliers * step
        return np.where(corrected / multipliers > 1e-9, corrected, 0.0)
