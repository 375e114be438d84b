"""A piecewise-linear under-estimate of a function of one quantity, in Pyomo, that can be refined.

Refining only adds variables and rows, so one HiGHS instance serves all rounds. Each interval has a
binary `chosen`, and copies of the argument and the estimate that are zero unless it is chosen. A split
interval stays in the model as the sum of its parts.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Protocol

import pyomo.environ as pyo

from sosopt.solvers.algebra.elementary import middle_of

HUMP_CUTS = (0.0, 0.2, 0.8)  # a hump's one chord is zero, and would cost a round for each hump
_NARROWEST = 1e-7
_LEAST_GAIN = 1e-8
_SMALLEST, _STEEPEST, _LARGEST = 1e-11, 1e7, 1e9


class Shape(Protocol):
    """A function of one argument that can give lines below itself."""

    def value(self, x: float) -> float: ...

    def line_below(self, low: float, high: float, at: float) -> tuple[float, float]:
        """Return (slope, intercept) of a line below the function on [low, high], tight near `at`."""

    def split_points(self, low: float, high: float, at: float) -> Sequence[float]:
        """Return ordered cuts of [low, high] that let lines come closer to the function at `at`."""


class Piece(NamedTuple):
    low: float
    high: float
    shape: Shape


def cuts_around(low: float, high: float, at: float) -> list[float]:
    """Return cuts at a point, which makes a chord exact there, and halfway to each end.

    Without the outer two, each round's point would lie only a little beside the last.
    """
    return [(low + at) / 2, at, (at + high) / 2]


@dataclass(frozen=True)
class Quadratic:
    """The shape square x^2 + linear x + constant, convex or concave."""

    square: float
    linear: float = 0.0
    constant: float = 0.0

    def value(self, x: float) -> float:
        return (self.square * x + self.linear) * x + self.constant

    def line_below(self, low: float, high: float, at: float) -> tuple[float, float]:
        one, other = (at, at) if self.square >= 0 else (low, high)  # a tangent, or the chord
        return self.linear + self.square * (one + other), self.constant - self.square * one * other

    def split_points(self, low: float, high: float, at: float) -> Sequence[float]:
        return cuts_around(low, high, at) if self.square < 0 else []


@dataclass
class _Interval:
    piece: Piece
    chosen: Any
    argument: Any
    estimate: Any
    parts: list[_Interval] = field(default_factory=list)
    lines: set[tuple[float, float]] = field(default_factory=set)


class UnderEstimate:
    """Rows that hold `argument` to one of the pieces, and `estimate` above lines below the function.

    Both are linear expressions. A lone piece that is never split may be infinite. `unit` is that in which the
    function's values are of moderate size, since HiGHS's tolerances are absolute.
    """

    def __init__(
        self, block: pyo.Block, argument: Any, estimate: Any, pieces: Sequence[Piece], unit: float = 1.0
    ) -> None:
        block.binaries = pyo.VarList(within=pyo.Binary)
        block.reals = pyo.VarList()
        block.rows = pyo.ConstraintList()
        self._block, self._unit = block, unit
        self._parts: list[_Interval] = []
        self._argument, self._estimate = argument, estimate
        if len(pieces) > 1:
            self._roots = self._choose_among(pieces, 1, argument, estimate / unit)
        else:
            self._roots = [self._enclosed(_Interval(pieces[0], 1, argument, estimate / unit))]

    def error(self) -> float:
        """Return how far the estimate lies below the function, at the model's values."""
        interval, at = self._current()
        return interval.piece.shape.value(at) - pyo.value(self._estimate)

    def refine(self) -> bool:
        """Cut off the model's values: by a line if that removes most of the error, else by a split."""
        interval, at = self._current()
        slope, intercept = self._line(interval, at) or (0.0, -math.inf)
        gain = self._unit * (slope * at + intercept) - pyo.value(self._estimate)
        if gain <= 0.5 * self.error() and self._split(interval, at):
            return True
        return gain > _LEAST_GAIN * self._unit and self._add_line(interval, at)

    def tighten_at(self, at: float) -> None:
        """Add the best line at a point that is expected to matter."""
        interval = self._path_to(at)[-1]
        self._add_line(interval, min(max(at, interval.piece.low), interval.piece.high))

    def set_values(self, at: float) -> float:
        """Give this block's variables their values at an argument, and return the function's."""
        path = self._path_to(at)
        value = path[-1].piece.shape.value(at)
        on_path = set(map(id, path))
        for part in self._parts:
            is_chosen = id(part) in on_path
            part.chosen.set_value(int(is_chosen))
            part.argument.set_value(at if is_chosen else 0.0)
            part.estimate.set_value(value / self._unit if is_chosen else 0.0, skip_validation=True)
        return value

    def _path_to(self, at: float) -> list[_Interval]:
        """Return the nested intervals that hold an argument, from the widest to the narrowest."""

        def misfit(interval: _Interval) -> tuple[float, float]:
            low, high, shape = interval.piece
            return max(low - at, at - high, 1e-9), shape.value(at)

        path = [min(self._roots, key=misfit)]
        while path[-1].parts:
            path.append(min(path[-1].parts, key=misfit))
        return path

    def _current(self) -> tuple[_Interval, float]:
        """Return the narrowest interval that the model's values choose, and the argument within it."""
        choices = self._roots
        while choices:
            interval = max(choices, key=lambda choice: pyo.value(choice.chosen))
            choices = interval.parts
        return interval, min(max(pyo.value(self._argument), interval.piece.low), interval.piece.high)

    def _split(self, interval: _Interval, at: float) -> bool:
        """Split an interval around a point. Return False if it is too narrow, or a split would not help."""
        low, high, shape = interval.piece
        cuts = [
            cut for cut in shape.split_points(low, high, at) if low + _NARROWEST < cut < high - _NARROWEST
        ]
        if cuts:
            pieces = [Piece(start, end, shape) for start, end in itertools.pairwise([low, *cuts, high])]
            interval.parts = self._choose_among(pieces, interval.chosen, interval.argument, interval.estimate)
        return bool(cuts)

    def _choose_among(
        self, pieces: Sequence[Piece], chosen: Any, argument: Any, estimate: Any
    ) -> list[_Interval]:
        """Add the disjunction that picks one of the pieces, in its convex-hull form."""
        block = self._block
        parts = [
            self._enclosed(_Interval(piece, block.binaries.add(), block.reals.add(), block.reals.add()))
            for piece in pieces
        ]
        block.rows.add(sum(part.chosen for part in parts) == chosen)
        block.rows.add(sum(part.argument for part in parts) == argument)
        block.rows.add(sum(part.estimate for part in parts) <= estimate)
        self._parts += parts
        return parts

    def _enclosed(self, interval: _Interval) -> _Interval:
        """Add an interval's first rows: its ends, and lines at its ends and its middle."""
        low, high, _ = interval.piece
        for end, side in ((low, 1.0), (high, -1.0)):
            if math.isfinite(end):
                # HiGHS would drop a tiny coefficient; this moves it outwards instead.
                coefficient = end if end == 0 or abs(end) > _SMALLEST else -side * 2 * _SMALLEST
                self._block.rows.add(side * (interval.argument - coefficient * interval.chosen) >= 0)
        for at in (low, middle_of(low, high), high):
            if math.isfinite(at):
                self._add_line(interval, at)
        return interval

    def _line(self, interval: _Interval, at: float) -> tuple[float, float] | None:
        """Return the shape's line in our unit, or None if its numbers are too extreme for HiGHS."""
        low, high, shape = interval.piece
        slope, intercept = (number / self._unit for number in shape.line_below(low, high, at))
        if 0 < abs(slope) < _SMALLEST:
            slope, intercept = 0.0, intercept + min(slope * low, slope * high)
        if 0 < abs(intercept) < _SMALLEST:
            intercept = 0.0 if intercept > 0 else -_SMALLEST
        return (slope, intercept) if abs(slope) <= _STEEPEST and abs(intercept) <= _LARGEST else None

    def _add_line(self, interval: _Interval, at: float) -> bool:
        line = self._line(interval, at)
        if line is None or line in interval.lines:
            return False
        interval.lines.add(line)
        self._block.rows.add(interval.estimate >= line[0] * interval.argument + line[1] * interval.chosen)
        return True
