"""Lines below the elementary functions and their negatives, and planes around products.

Each is lowered by a margin for the rounding of the numbers behind it, whatever their size.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from sosopt.solvers.algebra.elementary import KINKED, Elementary, middle_of
from sosopt.solvers.algebra.graph import Affine, Term, combination, single
from sosopt.solvers.algebra.intervals import Range
from sosopt.solvers.bounds.piecewise import HUMP_CUTS, Piece, Shape, cuts_around
from sosopt.solvers.numerics.arrays import ROUNDING

Line = tuple[float, float]  # slope and intercept
_INFLECTIONS_AT_ONCE = 12  # a range with more is cut only where a solution falls
_STEEPEST_TANGENT = 1e6  # times the slope in the middle of the range


@dataclass(frozen=True)
class ElementaryShape:
    """The function `side * f`, whose lines below it bound f from below (side 1) or from above (side -1)."""

    function: Elementary
    side: int

    def piece_ends(self, low: float, high: float) -> list[float]:
        """Cut a range into pieces that are convex or concave, unless it holds too many waves."""
        if self._is_wide_wave(low, high):
            return [low, high]
        ends = [low, *self.function.inflections(low, high), high]
        if not self.function.is_wave or len(ends) == 2:
            return ends
        cuts = [
            start + share * (end - start)
            for start, end in itertools.pairwise(ends)
            for share in (HUMP_CUTS if self._bend(start, end) < 0 else (0.0,))
        ]
        return [*cuts, high]

    def value(self, x: float) -> float:
        return self.side * self.function.value(max(x, self.function.least_argument))

    def line_below(self, low: float, high: float, at: float) -> Line:
        """Return the tangent at `at` on a convex range, the chord on a concave one, else a level line."""
        bend = self._bend(low, high)
        if bend > 0:
            at, slope = self._tangent(low, high, at)
            return slope, self._intercept(slope, at)
        if bend < 0 and low < high:
            slope = (self.value(high) - self.value(low)) / (high - low)
            return slope, min(self._intercept(slope, low), self._intercept(slope, high))
        least = min(self.side * end for end in self.function.image(low, high))
        return 0.0, least - self._margin(least, 0.0, min(max(-low, high), 1.0 / ROUNDING))

    def lines_below(self, low: float, high: float) -> list[Line]:
        """Return lines that come close to the convex envelope, on a range where the shape is not convex."""
        is_plain = self._bend(low, high) != 0 or self.function.has_pole(low, high)
        if is_plain or not math.isfinite(high - low) or self._is_wide_wave(low, high):
            return [self.line_below(low, high, middle_of(low, high))]
        pieces = list(itertools.pairwise([low, *self.function.inflections(low, high), high]))
        inner = [x for start, end in pieces for x in ((start + end) / 2, end) if low < x < high]
        heights = {x: self.value(x) for x in (low, *inner, high)}
        slopes = {
            min((heights[x] - heights[low]) / (x - low) for x in (*inner, high)),
            max((heights[high] - heights[x]) / (high - x) for x in (low, *inner)),
            (heights[high] - heights[low]) / (high - low),
        }
        return [
            (slope, min(self._highest_intercept(slope, *piece) for piece in pieces))
            for slope in sorted(filter(math.isfinite, slopes))
        ]

    def split_points(self, low: float, high: float, at: float) -> Sequence[float]:
        bend = self._bend(low, high)
        if bend == 0:
            reach = math.pi * _INFLECTIONS_AT_ONCE / 2
            return self.function.inflections(max(low, at - reach), min(high, at + reach))
        return cuts_around(low, high, at) if bend < 0 else []

    def _bend(self, low: float, high: float) -> int:
        return self.side * self.function.bend(low, high)

    def _is_wide_wave(self, low: float, high: float) -> bool:
        return self.function.is_wave and high - low > math.pi * _INFLECTIONS_AT_ONCE

    def _margin(self, value: float, slope: float, x: float) -> float:
        """Return the rounding error of a line's intercept through (x, value)."""
        # A wave's kinks and inflections are known only as exactly as its argument.
        return ROUNDING * (abs(value) + (abs(slope) + self.function.is_wave) * abs(x))

    def _intercept(self, slope: float, x: float) -> float:
        """Return the intercept of the line of that slope which passes just below the shape at x."""
        value = self.value(x)
        return value - slope * x - self._margin(value, slope, x)

    def _highest_intercept(self, slope: float, low: float, high: float) -> float:
        """Return the intercept of the highest line of a slope below the shape, between two inflections."""
        if self._bend(low, high) < 0:
            return min(self._intercept(slope, low), self._intercept(slope, high))
        middle, exponent = (low + high) / 2, self.function.exponent
        if self.function.is_wave:
            at = (math.floor(middle / math.pi) + 0.5) * math.pi + math.asin(min(max(slope, -1.0), 1.0))
        else:
            at = math.copysign((abs(slope) / exponent) ** (1 / (exponent - 1)), middle)
        # The tangent there is valid wherever `at` fell, and the line is put below it at both ends.
        own_slope, intercept = self.line_below(low, high, min(max(at, low), high))
        ends = (intercept + (own_slope - slope) * x - self._margin(0.0, slope, x) for x in (low, high))
        return min(ends)

    def _tangent(self, low: float, high: float, at: float) -> tuple[float, float]:
        """Return a point at or near `at` whose tangent is not nearly vertical, and the slope there."""
        middle, operation = middle_of(low, high), self.function.operation
        if operation in KINKED:
            # At a kink that ends the range, the branch that counts is the one within the range.
            if operation == "abs":
                return at, self.side * math.copysign(1.0, at or middle)
            return at, self.side * math.copysign(1.0, math.sin(middle)) * math.cos(at)
        slope = self.function.slope(at)
        is_near_foot = self.function.exponent < 1 and min(abs(low), abs(high)) < 1e-6 * abs(middle)
        if is_near_foot and operation in ("power", "log", "x_log_x"):
            steepest = _STEEPEST_TANGENT * (abs(self.function.slope(middle)) + (operation == "x_log_x"))
            for share in (1e-12, 1e-9, 1e-6, 1e-3) if not abs(slope) <= steepest else ():
                moved = at + share * (middle - at)
                if abs(moved_slope := self.function.slope(moved)) <= steepest:
                    return moved, self.side * moved_slope
        return at, self.side * slope


@dataclass(frozen=True)
class ShapeInUnits:
    """The shape `(shape(origin + unit * t) - level) / height` of a scaled argument t."""

    shape: Shape
    origin: float
    unit: float
    level: float
    height: float

    def value(self, x: float) -> float:
        return (self.shape.value(self._outwards(x)) - self.level) / self.height

    def pieces(self, ends: Sequence[float]) -> list[Piece]:
        return [Piece(self._inwards(a), self._inwards(b), self) for a, b in itertools.pairwise(ends)]

    def line_below(self, low: float, high: float, at: float) -> Line:
        start, end = self._range(low, high)
        slope, intercept = self.shape.line_below(start, end, min(max(self._outwards(at), start), end))
        parts = intercept, slope * self.origin, -self.level
        reach = max((abs(x) for x in (start, end) if math.isfinite(x)), default=0.0)
        margin = ROUNDING * (sum(map(abs, parts)) + abs(slope) * min(reach, 1e3 * self.unit))
        return slope * self.unit / self.height, (sum(parts) - margin) / self.height

    def split_points(self, low: float, high: float, at: float) -> Sequence[float]:
        cuts = self.shape.split_points(*self._range(low, high), self._outwards(at))
        return list(map(self._inwards, cuts))

    def _range(self, low: float, high: float) -> Range:
        """Return the unscaled range, drawn in so that rounding cannot push an end over an inflection."""
        start, end = self._outwards(low), self._outwards(high)
        steps = [
            ROUNDING / 8 * (abs(x) + abs(self.origin)) if math.isfinite(x) else 0.0 for x in (start, end)
        ]
        return (
            (start + steps[0], end - steps[1]) if self.origin and end - start > sum(steps) else (start, end)
        )

    def _inwards(self, x: float) -> float:
        return (x - self.origin) / self.unit

    def _outwards(self, t: float) -> float:
        return self.origin + self.unit * t


def tangent_points(low: float, high: float, near: float, size: float) -> list[float]:
    """Place a convex shape's first tangents: across a moderate range, else on either side of `near`."""
    if high - low <= 1e4 * size:
        return [low, (low + high) / 2, high]
    near = min(max(near, low), high) if math.isfinite(near) else middle_of(low, high)
    step = max(size, 1e-3 * abs(near))
    return [low, near - step, near + step, high]


def mccormick_planes(
    quantity: int, term: Term, ends: Sequence[Range], side: int
) -> Iterator[tuple[Affine, float]]:
    """Yield McCormick's planes for one side of a product, as pairs for form >= least.

    They follow from the sign of (a - a0)(b - b0) at a corner (a0, b0) of the box.
    """
    one, other = term.arguments
    for first, second in zip(ends[0], ends[1][::side], strict=True):
        if math.isfinite(first) and math.isfinite(second):
            parts = [(side, single(quantity)), (-side * second, one), (-side * first, other)]
            size = abs(first * second) + abs(second * one.constant) + abs(first * other.constant)
            yield combination(parts), -side * first * second - ROUNDING * size
