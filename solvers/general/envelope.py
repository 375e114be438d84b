"""The linear relaxation of a graph on one box, with a bound that does not rest on HiGHS's tolerances.

Any multipliers y give a bound: the least of c'x - y'Ax over the box, plus the least of y'Ax within the
rows' limits (Neumaier and Shcherbina 2004). HiGHS only suggests them. With no objective, a positive
bound proves that the box is empty.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import highspy
import numpy as np

from sosopt.solvers.algebra.elementary import Elementary, middle_of
from sosopt.solvers.algebra.graph import Affine, Graph, Row, combination, single
from sosopt.solvers.algebra.intervals import Ranges
from sosopt.solvers.arrays import Floats
from sosopt.solvers.clock import Clock
from sosopt.solvers.general.shapes import ElementaryShape, mccormick_planes
from sosopt.solvers.highs import new_highs, unit_for
from sosopt.solvers.meter import solver_call

_LARGEST_COEFFICIENT = 1e10
_ROUNDING = 1e-14
_ZERO_COST = 1e-11  # of the products behind it: a smaller reduced cost of an unbounded column is rounding


class BoxBound(NamedTuple):
    bound: float  # infinite if the box is empty, and minus infinite if nothing is known
    values: list[float] | None = None  # of all quantities
    reduced_costs: Floats | None = None


class Envelope:
    def __init__(self, graph: Graph, sides: list[set[int]]) -> None:
        self._graph, self._sides = graph, sides
        self._costs = np.zeros(len(sides))
        for quantity, weight in graph.objective.weights:
            self._costs[quantity] = weight
        self._unit = unit_for(float(np.abs(self._costs).max(initial=0.0)), 1.0, 1e4)
        self._highs = new_highs({"presolve": "off", "simplex_iteration_limit": 1000 + 50 * len(sides)})
        self._columns = np.arange(len(sides), dtype=np.int32)
        self._highs.addVars(len(sides), self._costs, self._costs)
        self._highs.changeColsCost(len(sides), self._columns, self._costs / self._unit)
        self._blocks: list[tuple[Any, ...]] = []  # of (rows, columns, values, lower, upper)
        self._add(graph.rows)
        self._own_rows = self._highs.getNumRow()

    def enclose(self, ranges: Ranges, near: list[float] | None) -> None:
        """Hold each term on new ranges; `near` is where tangents are likely to matter."""
        self._ranges, self._low, self._high = ranges, np.array(ranges.low), np.array(ranges.high)
        stale = np.arange(self._own_rows, self._highs.getNumRow(), dtype=np.int32)
        self._highs.deleteRows(stale.size, stale)
        del self._blocks[1:]
        self._highs.changeColsBounds(self._columns.size, self._columns, self._low, self._high)
        rows: list[Row] = []
        for quantity, term in self._graph.numbered_terms():
            ends = ranges.of_arguments(quantity, term) if self._sides[quantity] else []
            for side in self._sides[quantity]:
                if function := Elementary.of(term):
                    points = [middle_of(*ends[0])]
                    if side * function.bend(*ends[0]) > 0:
                        points += [*ends[0], *([term.arguments[0].at(near)] if near else [])]
                    rows += self._lines(quantity, side, ends[0], points)
                else:
                    rows += [Row(*plane, math.inf) for plane in mccormick_planes(quantity, term, ends, side)]
        self._add(rows)

    def add_tangents(self, missed: list[tuple[int, int]], values: list[float]) -> bool:
        """Cut the values off on those of the (quantity, side) pairs that are convex on the box."""
        rows = []
        for quantity, side in missed:
            term = self._graph.term_of(quantity)
            if function := Elementary.of(term):
                (ends,) = self._ranges.of_arguments(quantity, term)
                if side * function.bend(*ends) > 0:
                    rows += self._lines(quantity, side, ends, [term.arguments[0].at(values)])
        self._add(rows)
        return bool(rows)

    def solve(self, clock: Clock) -> BoxBound:
        highs = self._highs
        highs.setOptionValue("time_limit", highs.getRunTime() + clock.remaining_s)
        with solver_call():
            highs.run()
        if highs.getModelStatus() == highspy.HighsModelStatus.kInfeasible:
            _, has_ray, ray = highs.getDualRay()
            is_empty = has_ray and self._least(0 * self._costs, np.array(ray))[0] > 0
            return BoxBound(math.inf if is_empty else -math.inf)
        if highs.getModelStatus() != highspy.HighsModelStatus.kOptimal:
            highs.clearSolver()
            return BoxBound(-math.inf)
        solution = highs.getSolution()
        least, reduced_costs = self._least(self._costs, self._unit * np.array(solution.row_dual))
        values = np.clip(solution.col_value, self._low, self._high).tolist()
        return BoxBound(least + self._graph.objective.constant, values, reduced_costs)

    def _lines(self, quantity: int, side: int, ends: tuple[float, float], points: list[float]) -> list[Row]:
        term = self._graph.term_of(quantity)
        shape = ElementaryShape(Elementary(term.operation, term.exponent), side)
        lines = {
            shape.line_below(*ends, min(max(at, ends[0]), ends[1])) for at in points if math.isfinite(at)
        }
        return [
            Row(
                combination([(side, single(quantity)), (-slope, term.arguments[0])]),
                intercept - 1e-13 * abs(intercept),
                math.inf,
            )
            for slope, intercept in sorted(lines)
            if math.isfinite(slope) and math.isfinite(intercept)
        ]

    def _add(self, rows: list[Row]) -> None:
        rows = [row for row in rows if _is_usable(row.body) and row.lower < 1e19 and row.upper > -1e19]
        lengths = np.array([len(row.body.weights) for row in rows], int)
        columns = np.array([quantity for row in rows for quantity, _ in row.body.weights], np.int32)
        values = np.array([weight for row in rows for _, weight in row.body.weights], float)
        lower = np.array([row.lower - row.body.constant for row in rows], float)
        upper = np.array([row.upper - row.body.constant for row in rows], float)
        first = self._highs.getNumRow()
        starts = (np.cumsum(lengths) - lengths).astype(np.int32)
        self._highs.addRows(len(rows), lower, upper, values.size, starts, columns, values)
        if self._highs.getNumRow() == first + len(rows):
            self._blocks.append(
                (first + np.repeat(np.arange(len(rows)), lengths), columns, values, lower, upper)
            )

    def _least(self, costs: Floats, multipliers: Floats) -> tuple[float, Floats]:
        rows, columns, values, lower, upper = map(np.concatenate, zip(*self._blocks, strict=True))
        limits = np.where(multipliers > 0, lower, upper)
        multipliers, limits = (
            np.where(np.isfinite(limits), numbers, 0.0) for numbers in (multipliers, limits)
        )
        shares = multipliers[rows] * values
        reduced = costs - np.bincount(columns, shares, costs.size)
        sizes = np.abs(costs) + np.bincount(columns, np.abs(shares), costs.size)
        corner = np.where(reduced > 0, self._low, self._high)
        is_rounding = np.isinf(corner) & (np.abs(reduced) <= _ZERO_COST * sizes)
        reduced[is_rounding], corner[is_rounding] = 0.0, 0.0
        noise = _ROUNDING * (
            np.abs(multipliers * limits).sum() + sizes @ np.abs(np.nan_to_num(corner, posinf=0, neginf=0))
        )
        return float(multipliers @ limits + reduced @ corner - noise), reduced


def _is_usable(form: Affine) -> bool:
    return bool(form.weights) and max(abs(weight) for _, weight in form.weights) <= _LARGEST_COEFFICIENT
