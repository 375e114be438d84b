"""The piecewise-linear relaxation of any graph whose terms are products or elementary functions."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np
import pyomo.environ as pyo

from sosopt.solvers.algebra.elementary import Elementary, quantities_at
from sosopt.solvers.algebra.graph import Affine, Graph, Term, combination, single
from sosopt.solvers.algebra.intervals import Range, Ranges
from sosopt.solvers.arrays import Floats
from sosopt.solvers.general.shapes import ElementaryShape, mccormick_planes
from sosopt.solvers.general.sides import misses_of, sides_needed
from sosopt.solvers.highs import unit_for
from sosopt.solvers.piecewise import Piece, Quadratic, UnderEstimate

_SPLITS_A_ROUND = 25
_LEAST_ERROR = 1e-8


class _Estimate(NamedTuple):
    argument: Affine
    lines: UnderEstimate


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
        return self._graph.rounded(np.clip(self._values()[:count], self._graph.lower, self._graph.upper))

    def refine(self, tolerance: float) -> bool:
        values = self._values()
        misses = misses_of(self._graph, self._sides, values)
        changed, splits_left = False, _SPLITS_A_ROUND
        for importance, error, quantity, side in misses:
            is_convex = self._is_convex(quantity, side)
            matters = (
                is_convex or not changed or (splits_left > 0 and importance > 0.01 * misses[0].importance)
            )
            if (
                matters
                and error > _LEAST_ERROR * self._units[quantity]
                and self._refine_term(quantity, side, values)
            ):
                changed, splits_left = True, splits_left - (not is_convex)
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
        heaviest = [0.0] * len(ranges.low)
        arguments = (argument for term in graph.terms for argument in term.arguments)
        for form in (graph.objective, *(row.body for row in graph.rows), *arguments):
            for quantity, weight in form.weights:
                heaviest[quantity] = max(heaviest[quantity], abs(weight))
        for quantity, variable in self.model.quantities.items():
            low, high = ranges.low[quantity], ranges.high[quantity]
            variable.set_value(0.0)
            if quantity < len(graph.variables):
                variable.domain = pyo.Integers if graph.integer[quantity] else pyo.Reals
                # A variable that only tiny weights multiply would seem to HiGHS not to matter.
                unit = 1.0 if graph.integer[quantity] else 1 / unit_for(heaviest[quantity], 1e-3, math.inf)
                self._units[quantity], variable.bounds = unit, (low / unit, high / unit)
                variable.set_value(min(max(0.0, low), high) / unit, skip_validation=True)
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
        term = self._graph.term_of(quantity)
        function = Elementary.of(term)
        return (
            function is not None and side * function.bend(*self._ranges.of_arguments(quantity, term)[0]) > 0
        )

    def _relax(self, quantity: int, term: Term, side: int) -> None:
        ends = self._ranges.of_arguments(quantity, term)
        self._estimates[quantity, side] = []
        if function := Elementary.of(term):
            pieces = ElementaryShape(function, side).pieces(*ends[0])
            estimate = self._expression(single(quantity, side))
            self._add_estimate((quantity, side), term.arguments[0], estimate, pieces, self._units[quantity])
            return
        for plane, least in mccormick_planes(quantity, term, ends, side):
            self._add_row(plane, least, math.inf)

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
        term = self._graph.term_of(quantity)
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
