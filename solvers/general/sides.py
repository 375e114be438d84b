"""What a relaxation must hold: from which side each term needs it, and which term cannot be held.

A term is held from below only if a lower value would help the objective or a row, and likewise from
above. A convex side needs tangents alone; a concave side needs a bounded argument.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from sosopt.solvers.algebra.elementary import Elementary, quantities_at
from sosopt.solvers.algebra.graph import Affine, Graph, Term
from sosopt.solvers.algebra.intervals import Ranges
from sosopt.solvers.algebra.scales import Scales
from sosopt.solvers.numerics.arrays import ROUNDING

_WIDEST_ARGUMENT = 1e6  # times its usual size
_WIDEST_INTEGER = 1e4


class Miss(NamedTuple):
    """A term whose value in a relaxation differs from its true value there."""

    importance: float  # an estimate of the error's effect on the objective
    error: float
    quantity: int
    side: int


def sides_needed(graph: Graph, ranges: Ranges) -> list[set[int]]:
    """Return for each quantity the sides from which it must be held: 1 from below, -1 from above."""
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
    """Name the first term that cannot be relaxed, and say why; or return None."""
    sides = sides_needed(graph, ranges)
    for (quantity, term), source in zip(graph.numbered_terms(), graph.sources, strict=True):
        if not sides[quantity]:
            continue
        ends, function = ranges.of_arguments(quantity, term), Elementary.of(term)
        if function is None and term.operation != "product":
            return f"{source} is not a function that sosopt can relax"
        if function and all(side * function.bend(*ends[0]) > 0 for side in sides[quantity]):
            continue
        if not all(math.isfinite(high - low) for low, high in ends):
            return f"{source} is not convex, and needs finite bounds on its variables"
        if function and any(
            side * function.bend(*ends[0]) <= 0 and not all(map(math.isfinite, function.image(*ends[0])))
            for side in sides[quantity]
        ):
            return f"{source} is not convex, and its value is unbounded within the bounds of its variables"
    return None


def term_beyond_tolerances(graph: Graph, ranges: Ranges, scales: Scales) -> str | None:
    """Name the first term whose argument ranges so widely that a solver's fixed tolerances would hide it.

    A slope that is taken for zero can add up to anything over such a range.
    """
    # An integer cannot be given a larger unit, as a continuous variable can.
    wide = {n for n in np.flatnonzero(graph.integer) if ranges.high[n] - ranges.low[n] > _WIDEST_INTEGER}
    for (quantity, term), source in zip(graph.numbered_terms(), graph.sources, strict=True):
        if not wide.isdisjoint(term.inputs()):
            return str(source)
        for argument, (low, high) in zip(term.arguments, ranges.of_arguments(quantity, term), strict=True):
            if not high - low <= _WIDEST_ARGUMENT * (scales.size_of(argument) or math.inf):
                return str(source)
    return None


def misses_of(graph: Graph, sides: list[set[int]], scales: Scales, values: list[float]) -> list[Miss]:
    """Return the terms to blame if relaxed values are no solution, the worst first.

    Only those under the objective, or under a row that is truly broken, count.
    """
    true_values = quantities_at(graph, np.array(values[: len(graph.variables)]))
    sizes, objective_size = scales.sizes.tolist(), scales.size_of(graph.objective) or 1.0
    weights = [0.0] * len(values)
    for quantity, weight in graph.objective.weights:
        weights[quantity] = abs(weight)
    for body, lower, upper in graph.rows:
        if body.weights and not lower - 1e-9 <= body.at(true_values) <= upper + 1e-9:
            price = objective_size / (scales.size_of(body) or 1.0)
            for quantity, weight in body.weights:
                weights[quantity] = max(weights[quantity], price * abs(weight))
    misses = []
    for quantity, term in reversed(graph.numbered_terms()):
        if not (weights[quantity] and sides[quantity]):
            continue
        value, slopes = _value_and_slopes(term, values)
        for argument, slope in zip(term.arguments, slopes, strict=True):
            usual = sizes[quantity] / (scales.size_of(argument) or 1.0)
            steepness = (
                min(max(abs(slope), 1e-3 * usual), 1e6 * usual) if math.isfinite(slope) else 1e6 * usual
            )
            for earlier, weight in argument.weights:
                weights[earlier] = max(weights[earlier], weights[quantity] * steepness * abs(weight))
        error = value - values[quantity]
        side = 1 if error > 0 else -1
        if side in sides[quantity] and abs(error) > 10 * ROUNDING * abs(values[quantity]):
            misses.append(Miss(min(weights[quantity] * abs(error), 1e300), abs(error), quantity, side))
    return sorted(misses, reverse=True)


def _value_and_slopes(term: Term, values: list[float]) -> tuple[float, list[float]]:
    arguments = [argument.at(values) for argument in term.arguments]
    if function := Elementary.of(term):
        at = max(arguments[0], function.least_argument)
        return function.value(at), [function.slope(at)]
    return arguments[0] * arguments[1], arguments[::-1]
