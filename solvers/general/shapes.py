"""Lines below the elementary functions and their negatives, and planes around products."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from sosopt.solvers.algebra.elementary import Elementary, middle_of
from sosopt.solvers.algebra.graph import Affine, Term, combination, single
from sosopt.solvers.algebra.intervals import Range
from sosopt.solvers.piecewise import HUMP_CUTS, Piece, cuts_around

_INFLECTIONS_AT_ONCE = 12  # a range with more is cut only where a solution falls
_STEEPEST_TANGENT = 1e6


@dataclass(frozen=True)
class ElementaryShape:
    """`side` times a function: 1 to estimate it from below, -1 from above."""

    function: Elementary
    side: int

    def pieces(self, low: float, high: float) -> list[Piece]:
        ends = [low, high]
        if not self._is_wide_wave(low, high):
            ends = [low, *self.function.inflections(low, high), high]
            if self.function.is_wave and len(ends) > 2:
                cuts = [
                    start + share * (end - start)
                    for start, end in itertools.pairwise(ends)
                    for share in (HUMP_CUTS if self._bend(start, end) < 0 else (0.0,))
                ]
                ends = [*cuts, high]
        return [Piece(start, end, self) for start, end in itertools.pairwise(ends)]

    def value(self, x: float) -> float:
        return self.side * self.function.value(max(x, self.function.least_argument))

    def line_below(self, low: float, high: float, at: float) -> tuple[float, float]:
        bend = self._bend(low, high)
        if bend > 0:
            at = self._off_the_cliff(low, high, at)
            slope = self.side * self.function.slope(at)
            return slope, self.value(at) - slope * at
        if bend < 0 and high - low > 1e-9 * max(abs(low), 1.0):
            slope = (self.value(high) - self.value(low)) / (high - low)
            return slope, self.value(low) - slope * low
        return 0.0, min(self.side * end for end in self.function.image(low, high))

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

    def _off_the_cliff(self, low: float, high: float, at: float) -> float:
        """A point near `at` with a usable tangent: not on a kink at the range's end, nor nearly vertical."""
        middle = middle_of(low, high)
        if self.function.operation in ("abs", "abs_sin") and at in (low, high):
            return at + 1e-6 * (middle - at)
        for share in (0.0, 1e-12, 1e-9, 1e-6, 1e-3):
            if abs(self.function.slope(at + share * (middle - at))) <= _STEEPEST_TANGENT:
                return at + share * (middle - at)
        return at


def mccormick_planes(
    quantity: int, term: Term, ends: Sequence[Range], side: int
) -> Iterator[tuple[Affine, float]]:
    """Pairs (form, least) that hold a product from one side: (a - a0)(b - b0) keeps its sign."""
    for first, second in zip(ends[0], ends[1][::side], strict=True):
        if math.isfinite(first) and math.isfinite(second):
            parts = [
                (side, single(quantity)),
                (-side * second, term.arguments[0]),
                (-side * first, term.arguments[1]),
            ]
            yield combination(parts), -side * first * second - 1e-14 * abs(first * second)
