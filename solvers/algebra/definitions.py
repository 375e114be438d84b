"""Takes out variables that only name a part of the objective, as in `minimise z` with `z == f(x)`.

The equality would have to be relaxed from both sides, and would hide that f is convex.
"""

from __future__ import annotations

import dataclasses
import math
from collections import Counter
from typing import Any, NamedTuple

import numpy as np

from sosopt.solvers.algebra.graph import Affine, Graph, combination
from sosopt.solvers.algebra.values import value_of


class Definition(NamedTuple):
    """A Pyomo variable that has `weight` in the body of a Pyomo equality, and stands in no other row."""

    variable: Any
    constraint: Any
    weight: float
    limit: float
    cost: float  # the variable's weight in the objective

    def load(self) -> None:
        """Give the variable the value that the equality demands of it."""
        value = 0.0
        for _ in range(3):  # the later steps take up the rounding of the first
            self.variable.set_value(value, skip_validation=True)
            missing = self.limit - value_of(self.constraint.body)
            if not 0 < abs(missing) < math.inf:
                return
            value += missing / self.weight
        self.variable.set_value(value, skip_validation=True)

    def objective_error(self) -> float:
        """Return by how much the objective is off because the variable does not meet the equality."""
        step = (self.limit - value_of(self.constraint.body)) / self.weight
        return abs(self.cost) * max(abs(step) - 1e-9 * abs(self.variable.value), 0.0)


def without_definitions(graph: Graph) -> tuple[Graph, list[Definition]]:
    """Substitute in the objective each free variable that one equality defines and nothing else uses."""
    count = len(graph.variables)
    is_free = np.isinf(graph.lower) & np.isinf(graph.upper) & ~graph.integer
    costs = {q: weight for q, weight in graph.objective.weights if q < count and is_free[q]}
    if not costs:
        return graph, []
    uses = Counter(quantity for row in graph.rows for quantity, _ in row.body.weights)
    uses.update(quantity for term in graph.terms for quantity in 2 * list(term.inputs()))
    taken: dict[int, tuple[int, float]] = {}  # by row: the variable and its weight
    for number, (body, lower, upper) in enumerate(graph.rows):
        candidates = [pair for pair in body.weights if pair[0] in costs and uses[pair[0]] == 1]
        if candidates and lower == upper:
            taken[number] = candidates[0]
    if not taken:
        return graph, []

    gone = {quantity for quantity, _ in taken.values()}
    parts, definitions = [(1.0, graph.objective)], []
    for number, (quantity, weight) in taken.items():
        body, limit, _ = graph.rows[number]
        parts.append((-costs[quantity] / weight, body._replace(constant=body.constant - limit)))
        definitions.append(
            Definition(graph.variables[quantity], graph.constraints[number], weight, limit, costs[quantity])
        )
    objective = combination(parts)
    is_kept = np.array([quantity not in gone for quantity in range(count + len(graph.terms))], bool)
    kept, rows = is_kept[:count], [number for number in range(len(graph.rows)) if number not in taken]
    reduced = dataclasses.replace(
        graph,
        variables=[graph.variables[index] for index in np.flatnonzero(kept)],
        lower=graph.lower[kept],
        upper=graph.upper[kept],
        integer=graph.integer[kept],
        rows=[graph.rows[number] for number in rows],
        constraints=[graph.constraints[number] for number in rows],
        objective=Affine(
            objective.constant, tuple(pair for pair in objective.weights if pair[0] not in gone)
        ),
    )
    return reduced.renumbered((np.cumsum(is_kept) - 1).tolist()), definitions
