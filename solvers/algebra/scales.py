"""The natural scale of each quantity and row of a graph, and the graph rewritten in those units.

Solvers have absolute tolerances, and so need numbers of moderate size. These scales are estimates that help
them. No bound that sosopt derives itself depends on their being right.
"""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sosopt.solvers.algebra.elementary import Elementary, evaluate, quantities_at
from sosopt.solvers.algebra.graph import Affine, Graph, Row, Term, combination, single
from sosopt.solvers.algebra.intervals import Ranges
from sosopt.solvers.clock import checkpoint
from sosopt.solvers.numerics.arrays import Floats

_MODERATE = (0.1, 1e3)  # a size between these is left as it is
_LARGEST = 1e100  # a size, such that products of sizes stay finite
_SCALE_FREE = ("power", "abs", "log", "x_log_x", "product")  # others' arguments are pure numbers


@dataclass(frozen=True)
class Scales:
    near: Floats
    """For each quantity, a typical value."""
    sizes: Floats
    """For each quantity, by how much it typically varies. Always positive and finite."""
    rows: Floats
    """For each row, the power of two that brings it to a moderate size as a divisor."""
    objective: float
    """The same for the objective."""

    def size_of(self, form: Affine) -> float:
        """Return by how much the form's largest part typically varies."""
        return max((abs(weight) * float(self.sizes[q]) for q, weight in form.weights), default=0.0)


def scales_of(graph: Graph, ranges: Ranges, point: Floats, *, is_local: bool = False) -> Scales:
    """Estimate the scales from tightened ranges and a point within them.

    A model gives several hints at a size: a variable's bounds, and the numbers that it is added to. The hint
    nearest 1 is taken, so that a bound of 1e9 which stands for infinity does not pass for a unit.
    With `is_local`, only the neighbourhood of the point matters for a variable without bounds.
    """
    declared = Ranges(graph)
    with np.errstate(over="ignore"):
        widths = np.array(declared.high) - np.array(declared.low)
    near = np.array(quantities_at(graph, point), float)
    near[~(np.abs(near) < _LARGEST)] = 0.0
    sizes = _within_terms(graph, ranges, near, _variable_sizes(graph, ranges, near, widths), is_local)
    sizes = _with_term_sizes(graph, ranges, near, sizes, widths)
    # A row that is taken for smaller than it is would be held to a tolerance that no point meets.
    spreads = np.where(np.isfinite(widths), widths, sizes).tolist()
    values, rows = near.tolist(), []
    for body, lower, upper in graph.rows:
        parts = [abs(weight) * spreads[quantity] for quantity, weight in body.weights]
        distance = min(abs(limit - body.at(values)) for limit in (lower, upper))
        rows.append(moderating_unit(_nearest_one([*parts, max(distance, *parts)] if any(parts) else [])))
    parts = [abs(weight) * sizes[quantity] for quantity, weight in graph.objective.weights]
    return Scales(near, np.array(sizes, float), np.array(rows, float), moderating_unit(_nearest_one(parts)))


def power_of_two(size: float) -> float:
    """Return the power of two nearest a positive size. Dividing by it is exact."""
    return 2.0 ** min(max(round(math.log2(size)), -1000), 1000)


def moderating_unit(size: float) -> float:
    """Return the unit in which a size is near 1; but 1 if the size is moderate already, or unknown."""
    is_moderate = _MODERATE[0] <= size <= _MODERATE[1]
    return 1.0 if is_moderate or not 0 < size < math.inf else power_of_two(size)


def _nearest_one(sizes: Iterable[float]) -> float:
    """Return the size nearest 1, or 1 if they lie on both sides of it.

    Return 0 if none is positive and finite.
    """
    known = [size for size in sizes if 0 < size < math.inf]
    return min(max(1.0, min(known)), max(known)) if known else 0.0


def _forms(graph: Graph) -> Iterator[tuple[Affine, float]]:
    """Yield each affine form of the graph, with the size of the number that it is compared with."""
    yield graph.objective, 0.0
    for body, lower, upper in graph.rows:
        limits = [abs(limit - body.constant) for limit in (lower, upper) if math.isfinite(limit)]
        yield body, max(limits, default=0.0)
    for term in graph.terms:
        for argument in term.arguments:
            yield argument, abs(argument.constant) if term.operation in _SCALE_FREE else 1.0


def _variable_sizes(graph: Graph, ranges: Ranges, near: Floats, widths: Floats) -> list[float]:
    """Estimate each variable's size from its bounds and from the numbers that stand beside it."""
    count = len(graph.variables)
    hints = [[float(widths[n]), max(abs(ranges.low[n]), abs(ranges.high[n]))] for n in range(count)]
    values = near.tolist()
    known = np.where(np.isfinite(widths), widths, 0.0).tolist()
    last_resorts = [[abs(value)] for value in values[:count]]
    is_open = [True] * count
    for _ in range(2):  # the second round is for variables that meet only other unbounded ones
        checkpoint()
        for form, number in _forms(graph):
            parts = [abs(weight) * known[quantity] for quantity, weight in form.weights]
            second, largest = sorted([0.0, number, *parts])[-2:]
            for (quantity, weight), part in zip(form.weights, parts, strict=True):
                if quantity < count and is_open[quantity]:
                    hints[quantity].append((second if part == largest else largest) / abs(weight))
                    last_resorts[quantity].append(1 / abs(weight))
        sizes = list(map(_nearest_one, hints))
        is_open = [not size for size in sizes]
        known[:count] = sizes
        if not any(is_open):
            break
    sizes = [size or _nearest_one(last) or 1.0 for size, last in zip(sizes, last_resorts, strict=True)]
    return [
        max(size, 1.0) if is_integer else min(size, width or size)
        for size, width, is_integer in zip(sizes, widths.tolist(), graph.integer.tolist(), strict=False)
    ]


def _within_terms(
    graph: Graph, ranges: Ranges, near: Floats, sizes: list[float], is_local: bool
) -> list[float]:
    """Shrink the size of each unbounded variable to a step over which no term changes out of proportion."""
    values, local = near.tolist(), list(sizes)
    is_unbounded = [
        not ranges.high[n] - ranges.low[n] <= _MODERATE[1] * size and not graph.integer[n]
        for n, size in enumerate(sizes)
    ]
    for term in graph.terms if any(is_unbounded) else ():
        is_scale_free = term.operation in _SCALE_FREE
        for argument in term.arguments if is_local or not is_scale_free else ():
            step = max(abs(argument.at(values)), 1e-5 * abs(argument.constant)) if is_scale_free else 1.0
            for quantity, weight in argument.weights:
                if quantity < len(sizes) and is_unbounded[quantity] and step > 0:
                    local[quantity] = min(local[quantity], step / abs(weight))
    return [min(max(one, 1e-8 * size), _LARGEST) for one, size in zip(local, sizes, strict=True)]


def _with_term_sizes(
    graph: Graph, ranges: Ranges, near: Floats, sizes: list[float], widths: Floats
) -> list[float]:
    """Append each term's size: how far it moves when its arguments move by their own sizes."""
    checkpoint()
    values = near.tolist()
    with np.errstate(all="ignore"):
        for quantity, term in graph.numbered_terms():
            at = [argument.at(values) for argument in term.arguments]
            steps = [sum(abs(w) * sizes[q] for q, w in argument.weights) for argument in term.arguments]
            if term.operation == "product":
                size = abs(at[0]) * steps[1] + abs(at[1]) * steps[0] + steps[0] * steps[1]
            elif Elementary.of(term):
                low, high = ranges.of(term.arguments[0])
                samples = (min(max(at[0] + share * steps[0], low), high) for share in (-1, -0.4, 0.4, 1))
                moved = [
                    abs(evaluate(term.operation, [x], term.exponent) - values[quantity]) for x in samples
                ]
                size = max(filter(math.isfinite, moved), default=0.0)
            else:
                size = abs(values[quantity]) + 1.0
            if not 0 < size < math.inf:
                size = abs(values[quantity]) or 1.0
            sizes.append(min(size, float(widths[quantity]) or size, _LARGEST))
    return sizes


def with_rows_divided(graph: Graph, units: Floats) -> Graph:
    """Return the same graph, with each row in its own unit."""
    rows = [
        row if unit == 1 else Row(combination([(1 / unit, row.body)]), row.lower / unit, row.upper / unit)
        for row, unit in zip(graph.rows, units.tolist(), strict=True)
    ]
    return dataclasses.replace(graph, rows=rows)


class Rescaled(NamedTuple):
    """A graph in moderate numbers. A variable of the original is `offsets + units * u`."""

    graph: Graph
    offsets: Floats
    units: Floats

    def inwards(self, point: Floats) -> Floats:
        """Return a point of the original graph in the scaled variables."""
        return (point - self.offsets) / self.units

    def outwards(self, point: Floats) -> Floats:
        """Return a point of the scaled graph in the original variables."""
        return self.offsets + self.units * point


def rescaled(graph: Graph, ranges: Ranges, scales: Scales) -> Rescaled:
    """Rewrite variables, terms, rows and the objective. The objective's unit is `scales.objective`."""
    count = len(graph.variables)
    sizes, near = scales.sizes[:count], scales.near[:count]
    units = np.where(graph.integer, 1.0, [moderating_unit(size) for size in sizes.tolist()])
    offsets = graph.rounded(np.where(np.abs(near) > _MODERATE[1] * sizes, near, 0.0))
    replaced = {
        n: Affine(float(offsets[n]), ((n, float(units[n])),))
        for n in np.flatnonzero((units != 1) | (offsets != 0)).tolist()
    }

    def substituted(form: Affine) -> Affine:
        if not any(quantity in replaced for quantity, _ in form.weights):
            return form
        parts = ((weight, replaced.get(quantity) or single(quantity)) for quantity, weight in form.weights)
        return combination([(1.0, Affine(form.constant)), *parts])

    checkpoint()
    terms = []
    for quantity, term in graph.numbered_terms():
        # The point of an argument's range that is nearest 0 says how large it is at least.
        least = [min(max(0.0, low), high) for low, high in map(ranges.of, term.arguments)]
        argument_units = [
            moderating_unit(max(abs(value), scales.size_of(argument)))
            for value, argument in zip(least, term.arguments, strict=True)
        ]
        term = term._replace(arguments=tuple(map(substituted, term.arguments)))
        term, old_value = _moderated(quantity, term, argument_units, least[0])
        terms.append(term)
        if old_value != single(quantity):
            replaced[quantity] = old_value
    moved = dataclasses.replace(
        graph,
        lower=(graph.lower - offsets) / units,
        upper=(graph.upper - offsets) / units,
        terms=terms,
        rows=[row._replace(body=substituted(row.body)) for row in graph.rows],
        objective=combination([(1 / scales.objective, substituted(graph.objective))]),
    )
    return Rescaled(with_rows_divided(moved, scales.rows), offsets, units)


def _moderated(quantity: int, term: Term, units: Sequence[float], least: float) -> tuple[Term, Affine]:
    """Return a term with moderate arguments, and the old term's value as a form of the new one's."""
    if term.operation == "exp" and 3 < abs(least) < 600:
        shifted = combination([(1.0, term.arguments[0]), (-least, Affine(1.0))])
        return term._replace(arguments=(shifted,)), single(quantity, math.exp(least))
    overflows = abs(term.exponent * math.log(units[0])) > 600
    if term.operation not in _SCALE_FREE or overflows or all(unit == 1 for unit in units):
        return term, single(quantity)
    arguments = tuple(combination([(1 / u, a)]) for u, a in zip(units, term.arguments, strict=True))
    unit = units[0]
    if term.operation == "log":
        old_value = Affine(math.log(unit), ((quantity, 1.0),))
    elif term.operation == "x_log_x":
        old_value = combination([(unit, single(quantity)), (unit * math.log(unit), arguments[0])])
    else:
        old_value = single(quantity, unit**term.exponent if term.operation == "power" else math.prod(units))
    return term._replace(arguments=arguments), old_value
