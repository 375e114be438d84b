"""The piecewise-linear relaxation of any graph whose terms are products or elementary functions.

Each term becomes a variable. It is held from below only if a lower value would help the objective or a
row, and likewise from above. A convex side needs tangents alone; a concave side needs a bounded argument.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np
import pyomo.environ as pyo

from sosopt.solvers.algebra.elementary import Elementary, quantities_at
from sosopt.solvers.algebra.graph import Affine, Graph, Term, combination, single
from sosopt.solvers.algebra.intervals import Range, Ranges
from sosopt.solvers.arrays import Floats
from sosopt.solvers.general.shapes import ElementaryShape
from sosopt.solvers.highs import unit_for
from sosopt.solvers.piecewise import Piece, Quadratic, UnderEstimate

_LARGEST_ARGUMENT, _LARGEST_VALUE = 1e8, 1e12  # beyond these, a range counts as unbounded
_SPLITS_A_ROUND = 25
_LEAST_ERROR = 1e-8


class _Estimate(NamedTuple):
    argument: Affine
    lines: UnderEstimate


def sides_needed(graph: Graph, ranges: Ranges) -> list[set[int]]:
    """For each quantity: 1 if it must be held from below, -1 if from above."""
    sides: list[set[int]] = [set() for _ in ranges.low]

    def require(form: Affine, needed: set[int]) -> None:
        for quantity, weight in form.weights:
            sides[quantity] |= needed if weight > 0 else {-side for side in needed}

    require(graph.objective, {1})
    for body, lower, upper in graph.rows:
        require(body, {side for side, limit in ((1, upper), (-1, lower)) if math.isfinite(limit)})
    for quantity, term in reversed(graph.numbered_terms()):
        ends = ranges.of_arguments(quantity, term)
        directions = [0] * len(ends)
        if term.operation == "product":
            directions = [1 if low >= 0 else -1 if high <= 0 else 0 for low, high in reversed(ends)]
        elif function := Elementary.of(term):
            directions = [function.direction(*ends[0])]
        for argument, direction in zip(term.arguments, directions, strict=True):
            needed = sides[quantity]
            require(argument, {direction * side for side in needed} if direction or not needed else {1, -1})
    return sides


def obstacle(graph: Graph, ranges: Ranges) -> str | None:
    """The first term that cannot be relaxed, and why."""
    sides = sides_needed(graph, ranges)
    for (quantity, term), source in zip(graph.numbered_terms(), graph.sources, strict=True):
        if not sides[quantity]:
            continue
        ends, function = ranges.of_arguments(quantity, term), Elementary.of(term)
        if function is None and term.operation != "product":
            return f"{source} is not a function that sosopt can relax"
        if function and all(side * function.bend(*ends[0]) > 0 for side in sides[quantity]):
            continue
        if max(abs(end) for pair in ends for end in pair) > _LARGEST_ARGUMENT:
            return f"{source} is not convex, and needs finite bounds of moderate size on its variables"
        if function and any(
            side * function.bend(*ends[0]) <= 0
            and not max(map(abs, function.image(*ends[0]))) <= _LARGEST_VALUE
            for side in sides[quantity]
        ):
            return f"{source} is not convex, and its value is unbounded within the bounds of its variables"
    return None


class GraphRelaxation:
    """For a graph without an obstacle. `near` is a point at which values have their typical size."""

    def __init__(self, graph: Graph, ranges: Ranges, near: Floats) -> None:
        self._graph, self._ranges = graph, ranges
        self._sides = sides_needed(graph, ranges)
        self.is_exact = not graph.terms
        self.model = model = pyo.ConcreteModel(name="relaxation")
        model.rows, model.estimates = pyo.ConstraintList(), pyo.Block(pyo.Any)
        model.quantities = pyo.Var(range(len(ranges.low)))
        self._units = [1.0] * len(ranges.low)
        self._estimates: dict[tuple[int, int], list[_Estimate]] = {}
        self._squares: list[tuple[Affine, Any]] = []
        self._declare(quantities_at(graph, near))
        # A fixed variable keeps the objective's place in HiGHS even where that is a constant.
        model.one = pyo.Var(bounds=(1, 1), initialize=1)
        model.objective = pyo.Objective(
            expr=self._expression(graph.objective._replace(constant=0.0))
            + graph.objective.constant * model.one
        )
        model.rows.add(model.one >= 0)
        for body, lower, upper in graph.rows:
            self._add_row(body, lower, upper)
        for quantity, term in graph.numbered_terms():
            for side in sorted(self._sides[quantity]):
                self._relax(quantity, term, side)

    def point(self) -> Floats:
        count = len(self._graph.variables)
        point = np.clip(self._values()[:count], self._graph.lower, self._graph.upper)
        return np.where(self._graph.integer, np.rint(point), point)

    def refine(self, tolerance: float) -> bool:
        graph, values = self._graph, self._values()
        true_values = quantities_at(graph, np.array(values[: len(graph.variables)]))
        # Only terms under the objective or under a row that is truly broken are to blame.
        broken = [
            body
            for body, lower, upper in graph.rows
            if not lower - 1e-9 <= body.at(true_values) <= upper + 1e-9
        ]
        weights = [0.0] * len(values)
        for quantity, weight in (pair for body in (graph.objective, *broken) for pair in body.weights):
            weights[quantity] = max(weights[quantity], abs(weight))
        errors = []
        for quantity, term in reversed(graph.numbered_terms()):
            if weights[quantity]:
                for earlier in term.inputs():
                    weights[earlier] = max(weights[earlier], weights[quantity])
                error = self._term_value(term, values) - values[quantity]
                side = 1 if error > 0 else -1
                if side in self._sides[quantity] and abs(error) > _LEAST_ERROR * self._units[quantity]:
                    errors.append((min(weights[quantity] * abs(error), 1e300), quantity, side))
        changed, binaries_left, worst = False, _SPLITS_A_ROUND, max(errors, default=(0.0,))[0]
        for error, quantity, side in sorted(errors, reverse=True):
            is_convex = self._is_convex(quantity, side)
            matters = is_convex or not changed or (binaries_left > 0 and error > 0.01 * worst)
            if matters and self._refine_term(quantity, side, values):
                changed, binaries_left = True, binaries_left - (not is_convex)
        return changed

    def tighten_at(self, point: Floats) -> None:
        values = quantities_at(self._graph, point)
        for argument, lines in (estimate for estimates in self._estimates.values() for estimate in estimates):
            if math.isfinite(at := argument.at(values)):
                lines.tighten_at(at)

    def set_values(self, point: Floats) -> None:
        values = quantities_at(self._graph, point)
        for variable, value, unit in zip(self.model.quantities.values(), values, self._units, strict=True):
            variable.set_value(value / unit, skip_validation=True)
        for argument, square in self._squares:
            square.set_value(argument.at(values) ** 2, skip_validation=True)
        for argument, lines in (estimate for estimates in self._estimates.values() for estimate in estimates):
            lines.set_values(argument.at(values))

    def _declare(self, typical: list[float]) -> None:
        graph, ranges = self._graph, self._ranges
        for quantity, variable in self.model.quantities.items():
            low, high = ranges.low[quantity], ranges.high[quantity]
            variable.set_value(0.0)
            if quantity < len(graph.variables):
                variable.domain = pyo.Integers if graph.integer[quantity] else pyo.Reals
                variable.bounds = low, high
                variable.set_value(min(max(0.0, low), high), skip_validation=True)
                continue
            only_tangents = all(self._is_convex(quantity, side) for side in self._sides[quantity])
            size = max(abs(typical[quantity]), 1.0) if only_tangents else max(abs(low), abs(high), 1e-6)
            unit = self._units[quantity] = unit_for(size, 1.0, 1e4)
            variable.bounds = (end / unit if abs(end / unit) < 1e9 else None for end in (low, high))

    def _values(self) -> list[float]:
        return [
            unit * variable.value
            for variable, unit in zip(self.model.quantities.values(), self._units, strict=True)
        ]

    def _expression(self, form: Affine) -> Any:
        quantities = self.model.quantities
        return pyo.quicksum(
            (weight * self._units[q] * quantities[q] for q, weight in form.weights), start=form.constant
        )

    def _add_row(self, body: Affine, lower: float, upper: float) -> None:
        sizes = [abs(weight * self._units[quantity]) for quantity, weight in body.weights]
        if not sizes or (lower, upper) == (-math.inf, math.inf):
            return
        unit = unit_for(max(sizes), 1.0, math.inf if self.is_exact else 1e4)
        # HiGHS would drop a tiny coefficient, so its share goes into the limits.
        tiny = tuple(pair for pair, size in zip(body.weights, sizes, strict=True) if size / unit < 1e-11)
        least, most = self._ranges.of(Affine(0.0, tiny))
        kept = combination([(1 / unit, body), (-1 / unit, Affine(0.0, tiny))])
        limits = [None if math.isinf(limit) else limit / unit for limit in (lower - most, upper - least)]
        if limits != [None, None]:
            self.model.rows.add((limits[0], self._expression(kept), limits[1]))

    def _is_convex(self, quantity: int, side: int) -> bool:
        term = self._graph.terms[quantity - len(self._graph.variables)]
        function = Elementary.of(term)
        return (
            function is not None and side * function.bend(*self._ranges.of_arguments(quantity, term)[0]) > 0
        )

    def _term_value(self, term: Term, values: list[float]) -> float:
        if function := Elementary.of(term):
            return function.value(max(term.arguments[0].at(values), function.least_argument))
        return term.arguments[0].at(values) * term.arguments[1].at(values)

    def _relax(self, quantity: int, term: Term, side: int) -> None:
        ends = self._ranges.of_arguments(quantity, term)
        self._estimates[quantity, side] = []
        if function := Elementary.of(term):
            pieces = ElementaryShape(function, side).pieces(*ends[0])
            estimate = self._expression(single(quantity, side))
            self._add_estimate((quantity, side), term.arguments[0], estimate, pieces, self._units[quantity])
            return
        # McCormick: (a - a0)(b - b0) has one sign throughout the box, for each corner (a0, b0).
        for first, second in zip(ends[0], ends[1][::side], strict=True):
            parts = [(1.0, single(quantity)), (-second, term.arguments[0]), (-first, term.arguments[1])]
            plane = combination([(side * factor, form) for factor, form in parts])
            self._add_row(plane, -side * first * second - 1e-14 * abs(first * second), math.inf)

    def _add_estimate(
        self, key: tuple[int, int], argument: Affine, estimate: Any, pieces: list[Piece], unit: float
    ) -> None:
        block = self.model.estimates[len(self.model.estimates)]
        lines = UnderEstimate(block, self._expression(argument), estimate, pieces, unit)
        self._estimates[key].append(_Estimate(argument, lines))

    def _refine_term(self, quantity: int, side: int, values: list[float]) -> bool:
        if not self._estimates[quantity, side]:
            return self._enclose_by_squares(quantity, side, values)
        erring = [lines for _, lines in self._estimates[quantity, side] if lines.error() > 0]
        return sum(lines.refine() for lines in erring) > 0

    def _enclose_by_squares(self, quantity: int, side: int, values: list[float]) -> bool:
        """With both factors scaled to [-1, 1], 4uv = (u + v)^2 - (u - v)^2, and squares can be refined."""
        term = self._graph.terms[quantity - len(self._graph.variables)]
        boxes: list[Range] = self._ranges.of_arguments(quantity, term)
        (centre_a, radius_a), (centre_b, radius_b) = (
            ((high + low) / 2, (high - low) / 2) for low, high in boxes
        )
        if min(radius_a, radius_b) < 1e-7:
            return False
        a, b = term.arguments
        u = combination([(1 / radius_a, a), (-centre_a / radius_a, Affine(1.0))])
        v = combination([(1 / radius_b, b), (-centre_b / radius_b, Affine(1.0))])
        centred = combination(
            [(1.0, single(quantity)), (-centre_b, a), (-centre_a, b), (centre_a * centre_b, Affine(1.0))]
        )
        block = self.model.estimates[len(self.model.estimates)]
        block.squares = pyo.Var((1, -1))
        scaled = self._expression(combination([(4 * side / (radius_a * radius_b), centred)]))
        block.link = pyo.Constraint(expr=scaled >= side * (block.squares[1] - block.squares[-1]) - 1e-9)
        for sign, square in block.squares.items():
            argument = combination([(1.0, u), (sign, v)])
            if not argument.weights:
                square.bounds = (argument.constant**2,) * 2
                continue
            at = argument.at(values)
            square.set_value(at**2 - side * sign)  # wrong on purpose, so that the first refinement is here
            self._squares.append((argument, square))
            self._add_estimate(
                (quantity, side),
                argument,
                side * sign * square,
                [Piece(-2.0, 2.0, Quadratic(side * sign))],
                1.0,
            )
        for _, lines in self._estimates[quantity, side]:
            lines.refine()
        return True
