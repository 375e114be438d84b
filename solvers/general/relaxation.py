"""The piecewise-linear relaxation of any graph whose terms are products or elementary functions."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np
import pyomo.environ as pyo

from sosopt.solvers.algebra.elementary import Elementary, quantities_at
from sosopt.solvers.algebra.graph import Affine, Graph, Term, combination, single
from sosopt.solvers.algebra.intervals import Range, Ranges
from sosopt.solvers.algebra.scales import Scales, power_of_two
from sosopt.solvers.bounds.box_lp import column_units
from sosopt.solvers.bounds.piecewise import Piece, Quadratic, UnderEstimate
from sosopt.solvers.general.shapes import ElementaryShape, ShapeInUnits, mccormick_planes, tangent_points
from sosopt.solvers.general.sides import misses_of, sides_needed
from sosopt.solvers.numerics.arrays import ROUNDING, Floats

_SPLITS_A_ROUND = 25
_LEAST_ERROR = 1e-8  # of a term, in its unit
_DUAL_TOLERANCE = 1e-8  # HiGHS's
_LARGEST_COST = 1e4
_FARTHEST = 1e3  # a column whose values lie further from 0, in its unit, is measured from a nearer origin


class _Estimate(NamedTuple):
    argument: Affine  # in the units of `lines`
    lines: UnderEstimate


class GraphRelaxation:
    """A MILP relaxation of a graph, whose bound rests on HiGHS's tolerances.

    Those are absolute. So each column gets a unit in which its range is of moderate width. The ranges have
    been narrowed by the best objective, which ties that unit to the column's effect on the objective. Each
    row, and the objective, is then divided to a moderate size.
    """

    def __init__(self, graph: Graph, ranges: Ranges, scales: Scales) -> None:
        self._graph, self._ranges, self._scales = graph, ranges, scales
        self._sides = sides_needed(graph, ranges)
        self.is_exact = not graph.terms
        self.model = model = pyo.ConcreteModel(name="relaxation")
        model.rows, model.estimates = pyo.ConstraintList(), pyo.Block(pyo.Any)
        model.quantities = pyo.Var(range(len(ranges.low)))
        self._estimates: dict[tuple[int, int], list[_Estimate]] = {}
        self._squares: list[tuple[Affine, Any]] = []
        widths = self._declare_columns()
        self.cost_unit = power_of_two((self._largest_entry(graph.objective) or 1.0) / _LARGEST_COST)
        # HiGHS may overlook a reduced cost within its tolerance, along the whole of a column's range.
        margin = _DUAL_TOLERANCE * self.cost_unit * widths if graph.objective.weights else 0.0
        # A fixed variable keeps the objective's place in HiGHS even where that is a constant.
        model.one = pyo.Var(bounds=(1, 1), initialize=1)
        objective = self._expression(graph.objective) - margin - self._noise(graph.objective)
        model.objective = pyo.Objective(expr=objective + self.cost_unit * (model.one - 1))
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
        misses = misses_of(self._graph, self._sides, self._scales, values)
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
        for quantity, variable in self.model.quantities.items():
            scaled = (values[quantity] - self._origins[quantity]) / self._units[quantity]
            variable.set_value(scaled, skip_validation=True)
        for argument, square in self._squares:
            square.set_value(argument.at(values) ** 2, skip_validation=True)
        for argument, lines in (estimate for estimates in self._estimates.values() for estimate in estimates):
            lines.set_values(argument.at(values))

    def _declare_columns(self) -> float:
        """Give each column its origin, unit and bounds. Returns the sum of the bounded ones' widths."""
        graph, near = self._graph, self._scales.near
        low, high = np.array(self._ranges.low), np.array(self._ranges.high)
        units, is_open = column_units(low, high, np.maximum(self._scales.sizes, 1e-6 * np.abs(near)))
        # A range that the rows have pinned down is as wide as their rounding, which is no unit.
        units = np.maximum(units, 1e-6 * self._scales.sizes)
        is_integer = np.concatenate([graph.integer, np.zeros(len(graph.terms), bool)])
        units = np.where(is_integer, 1.0, [power_of_two(unit) for unit in units.tolist()])
        origins = np.clip(near, low, high)
        origins = np.where(np.abs(origins) > _FARTHEST * units, origins, 0.0)
        origins = np.where(is_integer, np.rint(origins), origins)
        self._units, self._origins = units.tolist(), origins.tolist()
        with np.errstate(over="ignore"):
            low, high = (low - origins) / units, (high - origins) / units
        for quantity, variable in self.model.quantities.items():
            variable.domain = pyo.Integers if is_integer[quantity] else pyo.Reals
            variable.bounds = (
                float(end) if abs(end) < 1e9 else None for end in (low[quantity], high[quantity])
            )
            variable.set_value(float(np.clip(0.0, low[quantity], high[quantity])), skip_validation=True)
        return float((high - low)[~is_open].sum())

    def _values(self) -> list[float]:
        columns = zip(self.model.quantities.values(), self._origins, self._units, strict=True)
        return [origin + unit * variable.value for variable, origin, unit in columns]

    def _expression(self, form: Affine) -> Any:
        quantities = self.model.quantities
        return pyo.quicksum(
            (weight * self._units[q] * quantities[q] for q, weight in form.weights),
            start=form.at(self._origins),
        )

    def _largest_entry(self, form: Affine) -> float:
        return max((abs(weight) * self._units[q] for q, weight in form.weights), default=0.0)

    def _noise(self, form: Affine) -> float:
        """Return the rounding error of a form's value at the columns' origins."""
        return ROUNDING * sum(abs(weight * self._origins[quantity]) for quantity, weight in form.weights)

    def _add_row(self, body: Affine, lower: float, upper: float) -> None:
        """Add lower <= body <= upper, divided to a moderate size and widened by its rounding error."""
        largest, noise = self._largest_entry(body), self._noise(body)
        if not 0 < largest < math.inf or (lower, upper) == (-math.inf, math.inf):
            return
        # Beside a big M, the other entries must not sink into the tolerance.
        smallest = min(abs(weight) * self._units[quantity] for quantity, weight in body.weights)
        unit = power_of_two(max(smallest, largest / 1e4))
        noise *= noise > 1e-10 * unit
        limits = [
            limit / unit if abs(limit / unit) < math.inf else None for limit in (lower - noise, upper + noise)
        ]
        self.model.rows.add((limits[0], self._expression(combination([(1 / unit, body)])), limits[1]))

    def _is_convex(self, quantity: int, side: int) -> bool:
        term = self._graph.term_of(quantity)
        function = Elementary.of(term)
        return (
            function is not None and side * function.bend(*self._ranges.of_arguments(quantity, term)[0]) > 0
        )

    def _relax(self, quantity: int, term: Term, side: int) -> None:
        """Add the first rows that hold a term from below (side 1) or from above (side -1)."""
        ends = self._ranges.of_arguments(quantity, term)
        self._estimates[quantity, side] = []
        if function := Elementary.of(term):
            self._relax_elementary(quantity, term.arguments[0], ElementaryShape(function, side), ends[0])
            return
        for plane, least in mccormick_planes(quantity, term, ends, side):
            self._add_row(plane, least, math.inf)

    def _relax_elementary(self, quantity: int, argument: Affine, shape: ElementaryShape, ends: Range) -> None:
        """Add piecewise lines below a function of one argument, in the argument's own unit."""
        (low, high), side, size = ends, shape.side, self._largest_entry(argument)
        near = min(max(argument.at(self._scales.near.tolist()), low), high)
        unit = power_of_two(max(min(size, high - low), 1e-4 * size))
        origin = near if abs(near) > _FARTHEST * unit else 0.0
        scaled = ShapeInUnits(shape, origin, unit, side * self._origins[quantity], self._units[quantity])
        lines = self._add_estimate(
            (quantity, side),
            combination([(1 / unit, argument), (-origin / unit, Affine(1.0))]),
            side * self.model.quantities[quantity],
            scaled.pieces(shape.piece_ends(low, high)),
        )
        for at in filter(math.isfinite, tangent_points(low, high, near, size)):
            lines.tighten_at((at - origin) / unit)

    def _add_estimate(
        self, key: tuple[int, int], argument: Affine, estimate: Any, pieces: list[Piece]
    ) -> UnderEstimate:
        block = self.model.estimates[len(self.model.estimates)]
        lines = UnderEstimate(block, self._expression(argument), estimate, pieces)
        self._estimates[key].append(_Estimate(argument, lines))
        return lines

    def _refine_term(self, quantity: int, side: int, values: list[float]) -> bool:
        """Cut off the values where a term errs. Return whether anything was added."""
        if not self._estimates[quantity, side]:
            return self._enclose_by_squares(quantity, side, values)
        erring = [lines for _, lines in self._estimates[quantity, side] if lines.error() > 0]
        return sum(lines.refine() for lines in erring) > 0

    def _enclose_by_squares(self, quantity: int, side: int, values: list[float]) -> bool:
        """Relax a product by squares, which can be refined: 4uv = (u + v)^2 - (u - v)^2.

        Both factors are scaled to [-1, 1] first.
        """
        term = self._graph.term_of(quantity)
        boxes: list[Range] = self._ranges.of_arguments(quantity, term)
        (centre_a, radius_a), (centre_b, radius_b) = (
            ((high + low) / 2, (high - low) / 2) for low, high in boxes
        )
        a, b = term.arguments
        if radius_a < 1e-4 * self._largest_entry(a) or radius_b < 1e-4 * self._largest_entry(b):
            return False
        u = combination([(1 / radius_a, a), (-centre_a / radius_a, Affine(1.0))])
        v = combination([(1 / radius_b, b), (-centre_b / radius_b, Affine(1.0))])
        centred = combination(
            [(1.0, single(quantity)), (-centre_b, a), (-centre_a, b), (centre_a * centre_b, Affine(1.0))]
        )
        block = self.model.estimates[len(self.model.estimates)]
        block.squares = pyo.Var((1, -1))
        scaled = combination([(4 * side / (radius_a * radius_b), centred)])
        difference = side * (block.squares[1] - block.squares[-1])
        block.link = pyo.Constraint(expr=self._expression(scaled) >= difference - 1e-9 - self._noise(scaled))
        for sign, square in block.squares.items():
            argument = combination([(1.0, u), (sign, v)])
            if not argument.weights:
                square.bounds = (argument.constant**2,) * 2
                continue
            at = argument.at(values)
            square.set_value(at**2 - side * sign)  # wrong on purpose, so that the first refinement is here
            self._squares.append((argument, square))
            piece = Piece(-2.0, 2.0, Quadratic(side * sign))
            self._add_estimate((quantity, side), argument, side * sign * square, [piece])
        for _, lines in self._estimates[quantity, side]:
            lines.refine()
        return True
