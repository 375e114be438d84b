"""Dear variables that only take up what rows lack, as s in `minimise 1e9 s` with `s >= |g(x)|`.

Breaking such a row by 1e-9, far within the tolerance, would take 1 off the objective.
"""

from __future__ import annotations

import math
from collections import defaultdict

import numpy as np

from sosopt.solvers.algebra.elementary import quantities_at
from sosopt.solvers.algebra.graph import Graph, Row
from sosopt.solvers.numerics.arrays import Floats
from sosopt.solvers.settings import FEASIBLE_VIOLATION

_HEAVY_PRICE = 100.0  # objective units for one unit of a row


class Penalties:
    """A graph's heavily priced variables that can relieve every row in which they stand."""

    def __init__(self, graph: Graph, objective_unit: float) -> None:
        count = len(graph.variables)
        in_terms = graph.inside(range(count, count + len(graph.terms)))
        self._graph = graph
        self._costs = {
            variable: cost
            for variable, cost in graph.objective.weights
            if variable < count and not (graph.integer[variable] or in_terms[variable])
        }
        rows_of: dict[int, list[tuple[Row, float]]] = defaultdict(list)
        for row in graph.rows:
            for variable, weight in row.body.weights:
                if variable in self._costs:
                    rows_of[variable].append((row, weight))
        self._rows = {
            variable: rows
            for variable, rows in rows_of.items()
            if all(_is_relieved(row, weight * self._costs[variable]) for row, weight in rows)
            and any(abs(self._costs[variable] / weight) > _HEAVY_PRICE * objective_unit for _, weight in rows)
        }

    def paid(self, point: Floats) -> Floats:
        """Return the point with each penalty moved until the rows that it narrowly breaks hold."""
        if not self._rows:
            return point
        graph, values = self._graph, quantities_at(self._graph, point)
        for variable, rows in self._rows.items():
            for (body, lower, upper), weight in rows:
                value = body.at(values)
                missing = min(max(value, lower), upper) - value
                if abs(missing) <= FEASIBLE_VIOLATION:
                    moved = values[variable] + missing / weight
                    values[variable] = min(max(moved, graph.lower[variable]), graph.upper[variable])
        return np.array(values[: point.size])


def _is_relieved(row: Row, change: float) -> bool:
    """Say whether a change of that sign in the row's body can never break it."""
    return math.isinf(row.upper if change > 0 else row.lower)
