"""Ranges for a graph's quantities, tightened by passing intervals up and down through the rows."""

from __future__ import annotations

import math

import numpy as np

from sosopt.solvers.algebra.elementary import Elementary
from sosopt.solvers.algebra.graph import Affine, Graph, Term
from sosopt.solvers.clock import checkpoint
from sosopt.solvers.numerics.arrays import ROUNDING

Range = tuple[float, float]
_ALL: Range = (-math.inf, math.inf)
_TOLERANCE = 1e-6  # ends that cross by less prove nothing
_EPSILON = 2.0**-53  # each addition of a long sum errs by up to this share
_RUNAWAY = 1e20
_MOST_PASSES = 20
_MOST_WORK = 300_000  # weights visited, after which no further pass starts


class Ranges:
    """An interval for each quantity, in `low` and `high`, that holds its value at every feasible point."""

    def __init__(
        self,
        graph: Graph,
        lower: list[float] | None = None,
        upper: list[float] | None = None,
        *,
        whole_numbers: bool = True,
    ) -> None:
        """Start from the variables' bounds, or from given ones for the variables or for all quantities."""
        self._graph = graph
        count = len(graph.variables)
        self.low = [-math.inf] * (count + len(graph.terms))
        self.high = [math.inf] * len(self.low)
        self._integer = (graph.integer & whole_numbers).tolist() + [False] * len(graph.terms)
        self._changed = self._crossed = False
        self.conflict: str | None = None
        """Names what cannot hold, once that is proved."""
        for variable, ends in enumerate(
            zip(lower or graph.lower.tolist(), upper or graph.upper.tolist(), strict=True)
        ):
            self._narrow(variable, *ends)
            if self._crossed and not self.conflict and variable < count:
                self.conflict = f"{graph.variables[variable].name} has no value within its bounds"
        self._pass_up()

    def tighten(self, cutoff: float = math.inf, passes: int = _MOST_PASSES) -> Ranges:
        """Narrow the ranges by propagation through the rows, and through objective <= `cutoff`."""
        graph = self._graph
        for _ in range(min(max(_MOST_WORK // graph.size, 1), passes)):
            checkpoint()
            self._changed = False
            for row, constraint in zip(graph.rows, graph.constraints, strict=True):
                self._confine(row.body, row.lower, row.upper)
                if self._crossed:
                    self.conflict = (
                        self.conflict or f"{constraint.name} cannot hold within the bounds of its variables"
                    )
                    return self
            checkpoint()
            self._confine(graph.objective, -math.inf, cutoff)
            for quantity, term in reversed(graph.numbered_terms()):
                if not self._graph.must_be_defined[quantity]:
                    continue
                for argument, ends in zip(term.arguments, self.of_arguments(quantity, term), strict=True):
                    self._confine(argument, *ends)
                self._blame_term(quantity)
            checkpoint()
            self._pass_up()
            if self.conflict or not self._changed:
                break
        return self

    def of(self, form: Affine) -> Range:
        """Return the range of an affine form, rounded outwards."""
        low = high = form.constant
        low_size = high_size = abs(form.constant)
        for quantity, weight in form.weights:
            least, most = self._ends(quantity, weight)
            low, high, low_size, high_size = (
                low + least,
                high + most,
                low_size + abs(least),
                high_size + abs(most),
            )
        # x and x + 1 keep an end of exactly 0, on which a function's domain or shape can depend.
        is_exact = len(form.weights) == 1 and abs(form.weights[0][1]) == 1
        rounding = 0.0 if is_exact else ROUNDING + len(form.weights) * _EPSILON
        return _outwards(low, high, rounding and rounding * low_size, rounding and rounding * high_size)

    def of_arguments(self, quantity: int, term: Term) -> list[Range]:
        """Return the ranges of a term's arguments, given its domain and the range of its value."""
        ranges = [self.of(argument) for argument in term.arguments]
        value = self.low[quantity], self.high[quantity]
        if term.operation == "product":
            return [
                _meet(ranges[0], _quotient(value, ranges[1])),
                _meet(ranges[1], _quotient(value, ranges[0])),
            ]
        if function := Elementary.of(term):
            argument = _meet(ranges[0], (function.least_argument, math.inf))
            return [_meet(argument, _preimage(function, argument, value))]
        return ranges

    def _ends(self, quantity: int, weight: float) -> Range:
        ends = weight * self.low[quantity], weight * self.high[quantity]
        return ends if weight > 0 else ends[::-1]

    def _pass_up(self) -> None:
        """Narrow each term's range to what its arguments' ranges allow."""
        for quantity, term in self._graph.numbered_terms():
            if not self._graph.must_be_defined[quantity]:
                continue
            if term.operation == "product":
                self._narrow(quantity, *_padded(_product(*map(self.of, term.arguments))))
            elif function := Elementary.of(term):
                low, high = self.of(term.arguments[0])
                self._crossed |= high < function.least_argument - _TOLERANCE
                least, most = _padded(
                    function.image(*_meet((function.least_argument, math.inf), (low, high)))
                )
                # A sine near zero is as inexact as its argument, which relative padding misses.
                slack = ROUNDING * min(max(-low, high), 1e14) if function.is_wave else 0.0
                self._narrow(
                    quantity,
                    max(least - slack, 0.0) if term.operation == "abs_sin" else least - slack,
                    most + slack,
                )
            self._blame_term(quantity)

    def _blame_term(self, quantity: int) -> None:
        """Record the term as the cause of infeasibility, if its range has just become empty."""
        if self._crossed and not self.conflict:
            source = self._graph.sources[quantity - len(self._graph.variables)]
            self.conflict = f"{source} cannot take a value that the constraints allow"

    def _confine(self, form: Affine, lower: float, upper: float) -> None:
        """Narrow the range of each quantity in a form to what lower <= form <= upper allows."""
        if not form.weights:
            self._crossed |= not lower - _TOLERANCE <= form.constant <= upper + _TOLERANCE
        ends = [self._ends(quantity, weight) for quantity, weight in form.weights]
        # side 0: the others at their least leave most room below `upper`. Side 1 is its mirror.
        for side, limit, sign in ((0, upper, 1.0), (1, lower, -1.0)):
            infinite = [place for place, pair in enumerate(ends) if math.isinf(pair[side])]
            if math.isinf(limit) or len(infinite) > 1:
                continue
            finite = [pair[side] for pair in ends if math.isfinite(pair[side])]
            size = abs(limit) + abs(form.constant) + sum(map(abs, finite))
            if size > 1e300:
                continue
            room = math.fsum([limit, -form.constant, *(-end for end in finite)]) + sign * ROUNDING * size
            if not infinite and sign * room < 0:
                # Judged in the row's own units, as feasibility is, and not in a variable's.
                self._crossed |= sign * room < -_TOLERANCE
                continue
            for place in infinite or range(len(ends)):
                quantity, weight = form.weights[place]
                end = (room if infinite else room + ends[place][side]) / weight
                self._narrow(quantity, *((-math.inf, end) if sign * weight > 0 else (end, math.inf)))

    def _narrow(self, quantity: int, low: float, high: float) -> None:
        """Intersect a quantity's range with another, and note if that leaves it empty."""
        old_low, old_high = self.low[quantity], self.high[quantity]
        low = low if old_low < low < math.inf else old_low
        high = high if -math.inf < high < old_high else old_high
        # Rows that contradict each other can push the one finite end of a range outwards without limit.
        if high == math.inf and low > max(_RUNAWAY, old_low) and old_low > -math.inf:
            low = old_low
        if low == -math.inf and high < min(-_RUNAWAY, old_high) and old_high < math.inf:
            high = old_high
        if self._integer[quantity]:
            low, high = float(np.ceil(low - _TOLERANCE)) + 0.0, float(np.floor(high + _TOLERANCE)) + 0.0
        if low > high:
            self._crossed |= low - high > _TOLERANCE * (
                1.0 if self._integer[quantity] else max(1.0, abs(low))
            )
            if math.isfinite(old_low) or math.isfinite(old_high):
                return
            low, high = high, low
        if (low, high) != (old_low, old_high):
            self._changed |= not high - low > 0.99 * (old_high - old_low)
            self.low[quantity], self.high[quantity] = low, high


def _outwards(low: float, high: float, down: float, up: float) -> Range:
    low, high = low - down, high + up
    return -math.inf if math.isnan(low) else low, math.inf if math.isnan(high) else high


def _padded(ends: Range) -> Range:
    """Return a range widened by the rounding error of a function's value."""
    return _outwards(*ends, 100 * ROUNDING * abs(ends[0]), 100 * ROUNDING * abs(ends[1]))


def _meet(one: Range, other: Range) -> Range:
    """Return the intersection of two ranges. If it is empty, return the first, which is never wrong."""
    low, high = max(one[0], other[0]), min(one[1], other[1])
    return (low, high) if low <= high and low < math.inf and high > -math.inf else one


def _product(one: Range, other: Range) -> Range:
    corners = [a * b if a and b else 0.0 for a in one for b in other]
    return min(corners), max(corners)


def _quotient(product: Range, factor: Range) -> Range:
    """Return the range of one factor, given the ranges of the product and of the other factor."""
    low, high = factor
    # A factor that can be zero says nothing about the other, unless the product cannot be.
    if low < 0 < high or low == high == 0 or (0 in factor and product[0] <= 0 <= product[1]):
        return _ALL
    return _padded(_product(product, (1 / high if high else -math.inf, 1 / low if low else math.inf)))


def _preimage(function: Elementary, argument: Range, value: Range) -> Range:
    """Return a range that holds every argument at which the function's value lies within `value`."""
    # An end this small may have underflowed.
    value = (-1e-300 if abs(value[0]) < 1e-300 else value[0], 1e-300 if abs(value[1]) < 1e-300 else value[1])
    if function.operation in ("exp", "log"):
        inverse = Elementary("log" if function.operation == "exp" else "exp")
        return _outwards(
            *_padded(inverse.image(*_meet((inverse.least_argument, math.inf), value))), ROUNDING, ROUNDING
        )
    if function.operation not in ("abs", "power"):
        return _ALL
    exponent = function.exponent or 1.0

    def roots(low: float, high: float) -> Range | None:
        """The sizes of the arguments whose power has a size in a range."""
        return _padded(Elementary("power", 1 / exponent).image(max(low, 0.0), high)) if high >= 0 else None

    is_odd = function.exponent % 2 == 1
    positive, negative = roots(*value), roots(-value[1], -value[0]) if is_odd else roots(*value)
    branches = [positive, negative and (-negative[1], -negative[0])]
    met = [
        _meet(argument, ends)
        for ends in branches
        if ends and ends[0] <= argument[1] and ends[1] >= argument[0]
    ]
    return (min(ends[0] for ends in met), max(ends[1] for ends in met)) if met else _ALL
