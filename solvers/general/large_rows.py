"""Rows of huge numbers, which a solver can meet in its own units and still miss in the user's."""

from __future__ import annotations

import numpy as np

from sosopt.solvers.algebra.elementary import quantities_at
from sosopt.solvers.algebra.graph import Graph
from sosopt.solvers.algebra.values import value_of
from sosopt.solvers.general.direct_encoding import slacks_of
from sosopt.solvers.numerics.arrays import Flags, Floats
from sosopt.solvers.settings import FEASIBLE_VIOLATION
from sosopt.solvers.task import load_values

_NARROW_MISS = 1e-7  # in the solver's units


class LargeRows:
    """Helps a solver's point to meet the rows that were divided by a large unit, in their own units."""

    def __init__(self, graph: Graph, scaled: Graph, units: Floats) -> None:
        """Take the graph, and its copy for the solver, in which each row is divided by its unit."""
        self._graph, self._units, self._limits = graph, units, scaled.row_limits()
        self._is_large = units > 1
        self._equalities = [
            slack
            for slack in (slacks_of(graph, graph.integer) if self._is_large.any() else [])
            if self._is_large[slack.row]
        ]

    def drawn_in(self, margin: float) -> tuple[Floats, Floats]:
        """Return the solver's row limits, with those of the large inequalities moved inwards."""
        lower, upper = self._limits
        steps = self._is_large * np.minimum(margin, (upper - lower) / 4)
        return lower + steps, upper - steps

    def settled(self, point: Floats, held: Flags) -> Floats:
        """Close each large equality that is nearly met, by moving a variable that is linear in it.

        This gives the model's variables the point's values, since the last digits depend on the order in
        which the model itself adds things up.
        """
        if not (self._equalities and np.isfinite(point).all()):
            return point
        graph, point = self._graph, point.copy()
        load_values(graph.variables, point)
        for number, variables, _ in self._equalities:
            body, limit, _ = graph.rows[number]
            weights = dict(body.weights)
            for index in [index for index in variables if not held[index]] * 2:
                missing = limit - value_of(graph.constraints[number].body)
                if not FEASIBLE_VIOLATION / 100 < abs(missing) < _NARROW_MISS * self._units[number]:
                    break
                moved = point[index] + missing / weights[index]
                point[index] = min(max(moved, graph.lower[index]), graph.upper[index])
                graph.variables[index].set_value(float(point[index]), skip_validation=True)
        return point

    def too_large_to_meet(self, point: Floats) -> str | None:
        """Return a remark on the first equality whose rounding alone exceeds the tolerance near a point."""
        values = quantities_at(self._graph, point) if self._is_large.any() else []
        for number in np.flatnonzero(self._is_large).tolist():
            body, lower, upper = self._graph.rows[number]
            size = sum(abs(weight * values[quantity]) for quantity, weight in body.weights)
            if lower == upper and size * np.finfo(float).eps > FEASIBLE_VIOLATION / 10:
                return (
                    f"The terms of {self._graph.constraints[number].name} reach {size:.1g}, so rounding "
                    f"can break it by more than {FEASIBLE_VIOLATION:g}. Divide it by a number of that size."
                )
        return None

    def is_missed_narrowly(self, point: Floats) -> bool:
        """Say whether a large inequality is broken by so little that a wider margin would mend it."""
        if not (self._is_large.any() and np.isfinite(point).all()):
            return False
        values = quantities_at(self._graph, point)
        for number in np.flatnonzero(self._is_large).tolist():
            body, lower, upper = self._graph.rows[number]
            value = body.at(values)
            excess = max(lower - value, value - upper)
            if lower < upper and FEASIBLE_VIOLATION / 10 < excess < _NARROW_MISS * self._units[number]:
                return True
        return False
