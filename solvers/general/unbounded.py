"""Proves a model unbounded, by a path of feasible points along which its objective falls without end."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator

import numpy as np

from sosopt.solvers.algebra.graph import Affine, Graph, Row
from sosopt.solvers.algebra.growth import Path, falls_without_end
from sosopt.solvers.algebra.scales import Scales
from sosopt.solvers.bounds.box_lp import BoxLp, matrix_of
from sosopt.solvers.clock import Clock
from sosopt.solvers.numerics.arrays import Floats

_MOST_WORK = 200_000  # paths tried, times the graph's size


def why_unbounded(graph: Graph, scales: Scales, feasible: Floats, clock: Clock) -> str | None:
    """Look for a path that proves the model unbounded, and return a sentence that describes it.

    None means that no path was found, which proves nothing.
    """
    most = max(_MOST_WORK // graph.size, 3)
    for path in itertools.islice(_paths(graph, scales, feasible, clock), most):
        if clock.stop_reason:
            break
        if falls_without_end(graph, path, feasible):
            moves = [
                f"{variable.name} {'rises' if rate > 0 else 'falls'}"
                if rate
                else f"{variable.name} nears {base:.10g}"
                for variable, base, rate, decay in zip(graph.variables, *path, strict=True)
                if rate or decay
            ]
            listed = " and ".join(moves[:3]) + (", among others" if len(moves) > 3 else "")
            return f"The model is unbounded: its objective improves without end as {listed}."
    return None


def _paths(graph: Graph, scales: Scales, feasible: Floats, clock: Clock) -> Iterator[Path]:
    """Yield the paths worth trying: a ray of the linear part, rays of single variables, and poles."""
    count = feasible.size
    sizes, still = scales.sizes[:count], np.zeros(count)
    lowest, highest = (
        np.where(np.isinf(graph.lower), -sizes, 0.0),
        np.where(np.isinf(graph.upper), sizes, 0.0),
    )
    in_terms = graph.inside(range(count, scales.sizes.size))[:count]
    if np.any(lowest < highest):
        yield Path(feasible, _linear_ray(graph, lowest, highest, clock), still)
    if np.any((lowest < highest) & in_terms):
        # A local solver that diverged has shown the way.
        far = np.abs(feasible) > 1e-6 * np.abs(feasible).max()
        diverged = np.where(far & (np.where(feasible > 0, highest, lowest) != 0), feasible, 0.0)
        for rate in (diverged, highest, lowest):
            yield Path(feasible, rate, still)
    for index in np.flatnonzero(in_terms).tolist():
        alone = np.arange(count) == index
        for end, rate in ((graph.upper[index], highest), (graph.lower[index], lowest)):
            if math.isinf(end):
                yield Path(feasible, rate * alone, still)
        # A pole lies at a bound, or at 0.
        for pole in () if graph.integer[index] else {graph.lower[index], graph.upper[index], 0.0}:
            if math.isfinite(pole) and graph.lower[index] <= pole <= graph.upper[index]:
                for side, end in ((1.0, graph.upper[index]), (-1.0, graph.lower[index])):
                    if end != pole:
                        yield Path(np.where(alone, pole, feasible), still, side * sizes * alone)


def _linear_ray(graph: Graph, lowest: Floats, highest: Floats, clock: Clock) -> Floats:
    """Return the steepest direction within those limits that changes no term and leaves no row."""
    count = lowest.size

    def linear_part(form: Affine) -> Affine:
        return Affine(0.0, tuple(pair for pair in form.weights if pair[0] < count))

    rows = [
        Row(linear_part(body), *(0.0 if math.isfinite(limit) else limit for limit in (lower, upper)))
        for body, lower, upper in graph.rows
    ]
    rows += [Row(linear_part(argument), 0.0, 0.0) for term in graph.terms for argument in term.arguments]
    costs = np.zeros(count)
    for quantity, weight in linear_part(graph.objective).weights:
        costs[quantity] = weight
    # A variable that a term holds still must not set the scale of the costs.
    held = [row.body.weights[0][0] for row in rows if len(row.body.weights) == 1 and row.lower == row.upper]
    lowest, highest = lowest.copy(), highest.copy()
    lowest[held] = highest[held] = 0.0
    sizes = np.maximum(-lowest, highest)
    program = BoxLp(costs, 0.0, sizes)
    program.load(matrix_of(rows), lowest, highest, np.zeros(count))
    ray = np.array(program.solve(clock).values or np.zeros(count))
    return np.where(np.abs(ray) > 1e-12 * sizes, ray, 0.0)
