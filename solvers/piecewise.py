"""A piecewise-linear under-estimate of a function of one quantity, in Pyomo, that can be refined.

Refining only adds variables and rows, so one HiGHS instance serves all rounds. Each interval has a
binary `chosen`, and copies of the argument and the estimate that are zero unless it is chosen. A split
interval stays in the model as the sum of its parts.
"""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Protocol

import pyomo.environ as pyo

_NARROWEST = 1e-7


class Shape(Protocol):
    def value(self, x: float) -> float: ...

    def line_below(self, low: float, high: float, at: float) -> tuple[float, float]:
        """(slope, intercept) of a line that is nowhere above the function on [low, high], tight near `at`."""

    def split_points(self, low: float, high: float, at: float) -> Sequence[float]:
        """Where to cut [low, high], in order, so that lines can come closer to the function at `at`."""


class Piece(NamedTuple):
    low: float
    high: float
    shape: Shape


def cuts_around(low: float, high: float, at: float) -> list[float]:
    """At the point, which makes a chord exact there, and halfway to each end, or the next one creeps."""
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


class UnderEstimate:
    """Holds `argument` to one of the pieces. `estimate` can go down to the function's value, or lower."""

    def __init__(self, block: pyo.Block, argument: Any, pieces: Sequence[Piece]) -> None:
        block.binaries = pyo.VarList(within=pyo.Binary)
        block.reals = pyo.VarList()
        block.rows = pyo.ConstraintList()
        self._block = block
        self._intervals: list[_Interval] = []
        self._argument, self.estimate = argument, block.reals.add()
        self._roots = self._choose_among(pieces, 1, argument, self.estimate)

    def error(self) -> float:
        """How far the estimate lies below the function, at the model's values."""
        interval, at = self._current()
        return interval.piece.shape.value(at) - self.estimate.value

    def refine(self) -> bool:
        """Cut off the model's values: by a line if that removes most of the error, else by a split."""
        interval, at = self._current()
        low, high, shape = interval.piece
        slope, intercept = shape.line_below(low, high, at)
        if slope * at + intercept - self.estimate.value > 0.5 * self.error():
            self._add_line(interval, at)
            return True
        return self._split(interval, at)

    def tighten_at(self, at: float) -> None:
        """Add the best line at a point that is expected to matter."""
        self._add_line(self._path_to(at)[-1], at)

    def set_values(self, at: float) -> None:
        """Give this block's variables the values that go with an argument, for a warm start."""
        path = self._path_to(at)
        value = path[-1].piece.shape.value(at)
        self.estimate.set_value(value)
        on_path = set(map(id, path))
        for interval in self._intervals:
            share = int(id(interval) in on_path)
            if not isinstance(interval.chosen, int):
                interval.chosen.set_value(share)
            interval.argument.set_value(share * at)
            interval.estimate.set_value(share * value)

    def _path_to(self, at: float) -> list[_Interval]:
        def misfit(interval: _Interval) -> tuple[float, float]:
            low, high, shape = interval.piece
            return max(low - at, at - high, 1e-9), shape.value(at)

        path = [min(self._roots, key=misfit)]
        while path[-1].parts:
            path.append(min(path[-1].parts, key=misfit))
        return path

    def _current(self) -> tuple[_Interval, float]:
        choices = self._roots
        while choices:
            interval = max(choices, key=lambda choice: pyo.value(choice.chosen))
            choices = interval.parts
        return interval, min(max(pyo.value(self._argument), interval.piece.low), interval.piece.high)

    def _split(self, interval: _Interval, at: float) -> bool:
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
        block, parts = self._block, []
        for piece in pieces:
            own_choice = block.binaries.add() if len(pieces) > 1 else chosen
            part = _Interval(piece, own_choice, block.reals.add(), block.reals.add())
            block.rows.add(part.argument >= piece.low * own_choice)
            block.rows.add(part.argument <= piece.high * own_choice)
            for at in (piece.low, (piece.low + piece.high) / 2, piece.high):
                self._add_line(part, at)
            parts.append(part)
        if len(pieces) > 1:
            block.rows.add(sum(part.chosen for part in parts) == chosen)
        block.rows.add(sum(part.argument for part in parts) == argument)
        block.rows.add(sum(part.estimate for part in parts) <= estimate)
        self._intervals += parts
        return parts

    def _add_line(self, interval: _Interval, at: float) -> None:
        low, high, shape = interval.piece
        slope, intercept = shape.line_below(low, high, at)
        self._block.rows.add(interval.estimate >= slope * interval.argument + intercept * interval.chosen)
