"""The operations of a graph: their values and, for those that can be bounded, their shapes."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from sosopt.solvers.algebra.graph import Graph, Term
from sosopt.solvers.numerics.arrays import Floats

PYOMO_FUNCTIONS = (
    "exp",
    "log",
    "sin",
    "tan",
    "asin",
    "acos",
    "atan",
    "sinh",
    "cosh",
    "tanh",
    "asinh",
    "acosh",
    "atanh",
    "floor",
    "ceil",
)
EVALUATE: dict[str, Callable[..., Any]] = {
    "product": np.multiply,
    "power": np.power,  # to a constant
    "variable_power": np.power,
    "abs": np.abs,
    "abs_sin": lambda x: np.abs(np.sin(x)),
    "x_log_x": lambda x: x * np.log(x) if x else 0.0,
    "not_negative": lambda x: float(x >= 0),
    "select": lambda condition, one, other: one if condition else other,
    **{name: getattr(np, name) for name in PYOMO_FUNCTIONS},
}

KINKED = ("abs", "abs_sin")
JUMPING = ("floor", "ceil", "not_negative", "select")
PERIODIC = ("sin", "tan")

_SLOPES: dict[str, Callable[[Any, float], Any]] = {
    "power": lambda x, exponent: exponent * np.power(x, exponent - 1),
    "exp": lambda x, _: np.exp(x),
    "log": lambda x, _: 1 / x,
    "x_log_x": lambda x, _: np.log(x) + 1,
    "abs": lambda x, _: np.sign(x),
    "sin": lambda x, _: np.cos(x),
    "abs_sin": lambda x, _: np.cos(x) * np.sign(np.sin(x)),
}


def evaluate(operation: str, inputs: list[float], exponent: float) -> float:
    """Return an operation's value, which is NaN or infinite where it has none.

    The caller silences NumPy's warnings, since doing that in each call is slow.
    """
    return float(EVALUATE[operation](*map(np.float64, inputs), *([exponent] if operation == "power" else [])))


def quantities_at(graph: Graph, point: Floats) -> list[float]:
    """Return the values of the variables and then of the terms, with NaN where a term has none."""
    values = point.tolist()
    with np.errstate(all="ignore"):
        for operation, arguments, exponent in graph.terms:
            values.append(evaluate(operation, [argument.at(values) for argument in arguments], exponent))
    return values


def middle_of(low: float, high: float) -> float:
    """Return a finite point inside a range that may be infinite."""
    if math.isfinite(low) and math.isfinite(high):
        return (low + high) / 2
    if math.isfinite(low) or math.isfinite(high):
        return low + 1 + abs(low) if math.isfinite(low) else high - 1 - abs(high)
    return 0.0


@dataclass(frozen=True)
class Elementary:
    """A function of one argument whose turning and inflection points are known."""

    operation: str
    exponent: float = 0.0

    @staticmethod
    def of(term: Term) -> Elementary | None:
        """Return a term's function, or None if the term is a product or cannot be bounded."""
        return Elementary(term.operation, term.exponent) if term.operation in _SLOPES else None

    @property
    def is_wave(self) -> bool:
        return self.operation in ("sin", "abs_sin")

    @property
    def least_argument(self) -> float:
        """The lower end of the function's domain."""
        needs_positive = self.operation in ("log", "x_log_x") or not self.exponent.is_integer()
        return 0.0 if needs_positive else -math.inf

    def value(self, x: float) -> float:
        with np.errstate(all="ignore"):
            return evaluate(self.operation, [x], self.exponent)

    def slope(self, x: float) -> float:
        with np.errstate(all="ignore"):
            return float(_SLOPES[self.operation](np.float64(x), self.exponent))

    def has_pole(self, low: float, high: float) -> bool:
        """Say whether a range holds a pole of the function, with a branch on either side."""
        return self.exponent < 0 and low < 0 <= high

    def image(self, low: float, high: float) -> tuple[float, float]:
        """Return the least and the greatest value on a range within the domain."""
        if self.has_pole(low, high):
            return (0.0 if self.exponent % 2 == 0 else -math.inf), math.inf
        if self.is_wave and (high - low >= 2 * math.pi or max(-low, high) > 1e9):
            return (-1.0 if self.operation == "sin" else 0.0), 1.0
        values = [self.value(x + 0.0) for x in (low, high, *self._turning_points(low, high))]
        return min(values), max(values)

    def direction(self, low: float, high: float) -> int:
        """Return 1 if it rises throughout a range, -1 if it falls, else 0."""
        wide = self.is_wave and not high - low < 2 * math.pi
        if wide or self.has_pole(low, high) or self._turning_points(low, high):
            return 0
        if self.operation in ("exp", "log"):
            return 1
        middle = middle_of(low, high)
        if self.operation == "power":  # by signs, since the slope itself can underflow
            return (1 if self.exponent > 0 else -1) * (-1 if middle < 0 and self.exponent % 2 == 0 else 1)
        return int(np.sign(self.slope(middle)))

    def bend(self, low: float, high: float) -> int:
        """Return 1 if the function is convex throughout a range, -1 if it is concave, else 0."""
        wide = self.is_wave and not high - low < 2 * math.pi
        if wide or self.has_pole(low, high) or self.inflections(low, high):
            return 0
        middle = middle_of(low, high)
        if self.operation == "power":
            return (-1 if 0 < self.exponent < 1 else 1) * (-1 if middle < 0 and self.exponent % 2 == 1 else 1)
        if self.operation == "sin":
            return -1 if math.sin(middle) > 0 else 1
        return -1 if self.operation in ("log", "abs_sin") else 1

    def inflections(self, low: float, high: float) -> list[float]:
        """Return the points inside a range at which the curvature changes or a wave has a kink.

        The range must be finite if the function is periodic.
        """
        if self.is_wave:
            return _multiples(math.pi, low, high)
        return [0.0] if self.exponent % 2 == 1 and low < 0 < high else []

    def _turning_points(self, low: float, high: float) -> list[float]:
        """Return the local minima and maxima inside a range."""
        if self.is_wave:
            quarters = _multiples(math.pi / 2, low, high)
            return [x for x in quarters if self.operation == "abs_sin" or abs(math.sin(x)) > 0.5]
        if self.operation == "x_log_x":
            return [1 / math.e] if low < 1 / math.e < high else []
        even = self.operation == "abs" or (self.operation == "power" and self.exponent % 2 == 0)
        return [0.0] if even and low < 0 < high else []


def _multiples(step: float, low: float, high: float) -> list[float]:
    """Return the multiples of a step that lie strictly inside a range."""
    counts = range(math.floor(low / step), math.ceil(high / step) + 1)
    return [count * step for count in counts if low < count * step < high]
