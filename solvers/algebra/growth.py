"""How a graph's quantities grow along a path, as the path's parameter t goes to infinity.

Only each quantity's leading term is kept. Where leading terms cancel, its sign becomes unknown.
"""

from __future__ import annotations

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from sosopt.solvers.algebra.elementary import evaluate, quantities_at
from sosopt.solvers.algebra.graph import Affine, Graph, Term
from sosopt.solvers.numerics.arrays import ROUNDING, Floats

Order = tuple[float, float, float]
_CONSTANT: Order = (0.0, 0.0, 0.0)
_SAME_ORDER = 1e-9  # exponents such as 0.34, 0.56 and 0.1 add up to 1 only within rounding
_BOUNDED = ("sin", "abs_sin", "tanh", "atan")


class Path(NamedTuple):
    """The points `base + rate * t + decay / t`."""

    base: Floats
    rate: Floats
    decay: Floats


class Growth(NamedTuple):
    """`factor * E**e * t**p * log(t)**q` for the order (e, p, q), where E outgrows every power of t.

    A factor of NaN says only that the quantity is at most of that order. Where e is not 0, only the factor's
    sign is known.
    """

    factor: float
    order: Order


class _UnknownError(Exception):
    """A term may be undefined along the path, or its growth cannot be told."""


def falls_without_end(graph: Graph, path: Path, feasible: Floats) -> bool:
    """Say whether, for large t, the path keeps every row while the objective falls to minus infinity.

    It must keep the variables' bounds, and start from the feasible point in those variables that it leaves
    still or moves by `rate`.
    """
    try:
        along = _Along(graph, path, feasible)
        objective = along.of(graph.objective)
        return (
            objective.factor < 0
            and objective.order > _CONSTANT
            and all(
                side * along.of(body._replace(constant=body.constant - limit)).factor > 0
                for body, lower, upper in graph.rows
                if along.moves(body)
                for side, limit in ((1, lower), (-1, upper))
                if math.isfinite(limit)
            )
        )
    except (_UnknownError, OverflowError):
        return False


class _Along:
    """The growth of each of a graph's quantities along one path."""

    def __init__(self, graph: Graph, path: Path, feasible: Floats) -> None:
        self._count = len(graph.variables)
        self._base, self._rate, self._decay = (numbers.tolist() for numbers in path)
        self._values = quantities_at(graph, feasible)
        self._moving_terms: dict[int, Growth] = {}
        for quantity, term in graph.numbered_terms():
            if any(map(self.moves, term.arguments)):
                self._moving_terms[quantity] = _of_term(term, list(map(self.of, term.arguments)))

    def moves(self, form: Affine) -> bool:
        """Say whether a form's value changes along the path."""
        return bool(self._slope(form)) or any(
            self._decay[q] if q < self._count else q in self._moving_terms for q, _ in form.weights
        )

    def of(self, form: Affine) -> Growth:
        """Return the leading term of a form's value."""
        parts = [Growth(form.constant, _CONSTANT), Growth(self._slope(form), (0.0, 1.0, 0.0))]
        steady = []
        for quantity, weight in form.weights:
            if quantity < self._count:
                steady.append(weight * self._base[quantity])
                parts.append(Growth(weight * self._decay[quantity], (0.0, -1.0, 0.0)))
            elif growth := self._moving_terms.get(quantity):
                parts.append(Growth(weight * growth.factor, growth.order))
            else:
                steady.append(weight * self._values[quantity])
        # These are whole values and not leading terms, so what cancels among them is gone.
        parts[0] = Growth(math.fsum([form.constant, *steady]), _CONSTANT)
        return _sum(parts)

    def _slope(self, form: Affine) -> float:
        """Return the coefficient of t in the form's linear part, or 0 if it is within rounding."""
        shares = [weight * self._rate[q] for q, weight in form.weights if q < self._count]
        total = math.fsum(shares)
        return total if abs(total) > ROUNDING * sum(map(abs, shares)) else 0.0


def _sum(parts: Iterable[Growth]) -> Growth:
    """Return the leading term of a sum."""
    present = [part for part in parts if part.factor != 0]
    order = max((part.order for part in present), default=_CONSTANT)
    factors = [part.factor for part in present if math.dist(part.order, order) < _SAME_ORDER]
    total, size = sum(factors), sum(map(abs, factors))
    is_certain = abs(total) == size if order[0] else abs(total) >= 1e-9 * size
    return Growth(total if is_certain else math.nan, order)


def _snapped(exponent: float) -> float:
    return float(round(exponent)) if abs(exponent - round(exponent)) < _SAME_ORDER else exponent


def _product(one: Growth, other: Growth) -> Growth:
    if one.order[0] * other.order[0] < 0:
        raise _UnknownError
    e, p, q = (_snapped(a + b) for a, b in zip(one.order, other.order, strict=True))
    return Growth(one.factor * other.factor, (math.copysign(1.0, e), 0.0, 0.0) if e else (0.0, p, q))


def _of_term(term: Term, arguments: list[Growth]) -> Growth:
    """Return the leading term of a term's value, from those of its arguments."""
    operation, exponent, (factor, order) = term.operation, term.exponent, arguments[0]
    growth = None
    if operation == "product":
        if any(argument.factor == 0 for argument in arguments):
            return Growth(0.0, _CONSTANT)
        growth = _product(*arguments)
    elif operation in _BOUNDED:
        growth = Growth(math.nan, _CONSTANT)
    elif operation == "abs":
        growth = Growth(abs(factor), order)
    elif operation == "power" and (factor > 0 or (exponent.is_integer() and (factor < 0 or exponent > 0))):
        with np.errstate(all="ignore"):
            raised = evaluate("power", [factor], exponent)
        e, p, q = (_snapped(part * exponent) for part in order)
        growth = Growth(raised, (math.copysign(1.0, e) if e else 0.0, p, q))
    elif operation == "exp" and order <= _CONSTANT:
        growth = Growth(math.exp(factor) if order == _CONSTANT else 1.0, _CONSTANT)
    elif operation == "exp" and order >= (0.0, 1.0, 0.0) and not math.isnan(factor):
        growth = Growth(1.0, (math.copysign(1.0, factor), 0.0, 0.0))
    elif operation in ("log", "x_log_x") and factor > 0 and (order[1] or order == _CONSTANT):
        growth = Growth(order[1], (0.0, 0.0, 1.0)) if order[1] else Growth(math.nan, _CONSTANT)
        growth = _product(arguments[0], growth) if operation == "x_log_x" else growth
    # A factor that has underflowed or overflowed would misstate the order.
    if growth is None or growth.factor == 0 or math.isinf(growth.factor):
        raise _UnknownError
    return growth
