"""The linear relaxation of a graph on one box: lines and planes around each term."""

from __future__ import annotations

import math

import numpy as np

from sosopt.solvers.algebra.elementary import Elementary
from sosopt.solvers.algebra.graph import Graph, Row, combination, single
from sosopt.solvers.algebra.intervals import Range, Ranges
from sosopt.solvers.algebra.scales import Scales
from sosopt.solvers.bounds.box_lp import BoxBound, BoxLp, matrix_of
from sosopt.solvers.clock import Clock, checkpoint
from sosopt.solvers.general.shapes import ElementaryShape, mccormick_planes, tangent_points

_FURTHER = (1e2, 1e4, 1e7, 1e10)  # times an argument's size: where tangents may yet close an unbounded LP


class Envelope:
    """The LP relaxation of a graph, which is rebuilt for each box of the spatial branch and bound."""

    def __init__(self, graph: Graph, sides: list[set[int]], scales: Scales) -> None:
        self._graph, self._sides, self._scales = graph, sides, scales
        costs = np.zeros(len(sides))
        for quantity, weight in graph.objective.weights:
            costs[quantity] = weight
        self._lp = BoxLp(costs, graph.objective.constant, scales.sizes)
        self._own_rows = matrix_of(graph.rows)

    def enclose(self, ranges: Ranges, near: list[list[float]]) -> None:
        """Build the LP for new ranges. `near` has values of all quantities at which tangents may matter."""
        self._near = near[0]
        self._convex: dict[tuple[int, int], Range] = {}
        rows: list[Row] = []
        for quantity, term in self._graph.numbered_terms():
            if not quantity % 2048:
                checkpoint()
            ends = ranges.of_arguments(quantity, term) if self._sides[quantity] else []
            for side in self._sides[quantity]:
                function = Elementary.of(term)
                if function is None:
                    rows += [Row(*plane, math.inf) for plane in mccormick_planes(quantity, term, ends, side)]
                elif side * function.bend(*ends[0]) > 0:
                    self._convex[quantity, side] = ends[0]
                    points = [term.arguments[0].at(values) for values in near]
                    rows += self._tangents(quantity, side, [*points, *self._spread_points(quantity, side)])
                else:
                    lines = ElementaryShape(function, side).lines_below(*ends[0])
                    rows += self._rows(quantity, side, lines)
        matrix = self._own_rows.then(matrix_of(rows))
        self._lp.load(matrix, np.array(ranges.low), np.array(ranges.high), np.array(self._near))

    def add_tangents(self, missed: list[tuple[int, int]], values: list[float]) -> bool:
        """Add a tangent at the values for each (quantity, side) that is convex on the box.

        Return whether any was added.
        """
        rows = [
            row
            for quantity, side in missed
            if (quantity, side) in self._convex
            for row in self._tangents(quantity, side, [self._graph.term_of(quantity).arguments[0].at(values)])
        ]
        self._lp.add(matrix_of(rows))
        return bool(rows)

    def solve(self, clock: Clock) -> BoxBound:
        """Solve the LP. If it is unbounded, add tangents ever further out and solve again."""
        found = self._lp.solve(clock)
        for reach in _FURTHER if found.bound == -math.inf else ():
            unbounded = [key for key, (low, high) in self._convex.items() if high - low == math.inf]
            if found.bound > -math.inf or not unbounded or clock.stop_reason:
                break
            rows = [
                row for key in unbounded for row in self._tangents(*key, self._spread_points(*key, reach))
            ]
            self._lp.add(matrix_of(rows))
            found = self._lp.solve(clock)
        return found

    def _spread_points(self, quantity: int, side: int, reach: float = 1.0) -> list[float]:
        argument = self._graph.term_of(quantity).arguments[0]
        size = reach * self._scales.size_of(argument)
        return tangent_points(*self._convex[quantity, side], argument.at(self._near), size)

    def _tangents(self, quantity: int, side: int, points: list[float]) -> list[Row]:
        term, (low, high) = self._graph.term_of(quantity), self._convex[quantity, side]
        shape = ElementaryShape(Elementary(term.operation, term.exponent), side)
        inside = {min(max(at, low), high) for at in points if math.isfinite(at)}
        return self._rows(quantity, side, sorted({shape.line_below(low, high, at) for at in inside}))

    def _rows(self, quantity: int, side: int, lines: list[tuple[float, float]]) -> list[Row]:
        argument = self._graph.term_of(quantity).arguments[0]
        return [
            Row(combination([(side, single(quantity)), (-slope, argument)]), intercept, math.inf)
            for slope, intercept in lines
            if math.isfinite(slope) and math.isfinite(intercept)
        ]
