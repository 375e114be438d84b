"""A small, dense, strictly convex quadratic program, by the dual method of Goldfarb and Idnani (1983).

It is for kernels, which cannot call a solver and may not allocate.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from sosopt.solvers.numerics.arrays import Floats, Integers
from sosopt.solvers.numerics.jit import compiled, helper

_BROKEN = 1e-12
_DEPENDENT = 1e-24  # share of a row's squared length that lies outside the span of the active rows


class SmallQp(NamedTuple):
    """The program: minimise `gradient @ step + step @ hessian @ step / 2`, with `rows @ step >= limits`."""

    hessian: Floats  # its lower triangle is read, and overwritten
    gradient: Floats
    rows: Floats
    limits: Floats
    step: Floats  # the answer
    duals: Floats  # by row
    basis: Floats  # rows that the Hessian makes orthonormal; the first span the active rows
    triangle: Floats  # row k is the k-th active row in that basis
    entering: Floats  # the row that is being added, in that basis
    shifts: Floats  # of the active rows' multipliers, for each unit of its own
    active: Integers


def empty_qp(variables: int, rows: int) -> SmallQp:
    square = (variables, variables)
    shapes = square, variables, (rows, variables), rows, variables, rows, square, square, variables, variables
    return SmallQp(*map(np.zeros, shapes), np.zeros(variables, np.int64))  # type: ignore[call-arg, arg-type]


@compiled
def solve_qp(qp: SmallQp, first_rows: int) -> bool:
    """Solve the program into `step`.

    Return False if the rows cannot all hold, or rounding gets in the way. A broken row among the `first_rows`
    is made active before any other.
    """
    if not _start_at_free_minimum(qp):
        return False
    count = 0
    for _ in range(20 * qp.step.size + 20):
        row = _most_broken(qp, 0, first_rows)
        row = row if row >= 0 else _most_broken(qp, first_rows, qp.limits.size)
        if row < 0:
            return True
        count = _enter(qp, row, count)
        if count < 0:
            break
    return False


@helper
def _start_at_free_minimum(qp: SmallQp) -> bool:
    """Factor the Hessian by Cholesky's method, and set `step` to the unconstrained minimum.

    Return False if the Hessian is not positive definite.
    """
    factor, basis, size = qp.hessian, qp.basis, qp.step.size
    for row in range(qp.duals.size):
        qp.duals[row] = 0.0
    for one in range(size):
        qp.step[one] = 0.0
        for other in range(one + 1):
            rest = factor[one, other]
            for earlier in range(other):
                rest -= factor[one, earlier] * factor[other, earlier]
            if other == one and not rest > 0.0:
                return False
            factor[one, other] = math.sqrt(rest) if other == one else rest / factor[other, other]
    for one in range(size):
        slope = 0.0
        for column in range(size):
            rest = 1.0 if column == one else 0.0
            for earlier in range(column, one):
                rest -= factor[one, earlier] * basis[earlier, column]
            basis[one, column] = rest / factor[one, one]
            slope += basis[one, column] * qp.gradient[column]
        for column in range(one + 1):
            qp.step[column] -= slope * basis[one, column]
    return True


@helper
def _shortfall(qp: SmallQp, row: int) -> float:
    shortfall = qp.limits[row]
    for column in range(qp.step.size):
        shortfall -= qp.rows[row, column] * qp.step[column]
    return shortfall


@helper
def _most_broken(qp: SmallQp, start: int, end: int) -> int:
    """Return the inactive row from `start` to `end` that the step breaks most, or -1."""
    chosen, worst = -1, _BROKEN
    for row in range(start, end):
        if qp.duals[row] == 0.0 and qp.limits[row] > -math.inf:
            shortfall = _shortfall(qp, row)
            if shortfall > worst:
                chosen, worst = row, shortfall
    return chosen


@helper
def _enter(qp: SmallQp, row: int, count: int) -> int:
    """Move until a row holds, and drop active rows on the way. Returns how many are active, or -1."""
    size = qp.step.size
    while True:
        inside, outside = _express(qp, row, count)
        leaving, length = -1, math.inf
        for place in range(count):
            if qp.shifts[place] > 0.0 and qp.duals[qp.active[place]] < length * qp.shifts[place]:
                leaving, length = place, qp.duals[qp.active[place]] / qp.shifts[place]
        if outside > _DEPENDENT * inside:
            whole_way = max(_shortfall(qp, row), 0.0) / outside
            if whole_way <= length:
                leaving, length = -1, whole_way
            for place in range(count, size):
                for column in range(size):
                    qp.step[column] += length * qp.entering[place] * qp.basis[place, column]
        if not length < math.inf:
            return -1
        # An active row's multiplier stays above zero, which marks it as active.
        for place in range(count):
            qp.duals[qp.active[place]] = max(qp.duals[qp.active[place]] - length * qp.shifts[place], 1e-300)
        qp.duals[row] += length + 1e-300
        if leaving < 0:
            _append(qp, row, count)
            return count + 1
        count -= 1
        _drop(qp, leaving, count)


@helper
def _express(qp: SmallQp, row: int, count: int) -> tuple[float, float]:
    """Fill `entering` and `shifts`. Returns the row's squared length inside the active span, and outside."""
    inside = outside = 0.0
    for place in range(qp.step.size):
        part = 0.0
        for column in range(qp.step.size):
            part += qp.basis[place, column] * qp.rows[row, column]
        qp.entering[place] = part
        inside += part * part * (place < count)
        outside += part * part * (place >= count)
    for place in range(count - 1, -1, -1):
        rest = qp.entering[place]
        for later in range(place + 1, count):
            rest -= qp.triangle[later, place] * qp.shifts[later]
        qp.shifts[place] = rest / qp.triangle[place, place]
    return inside, outside


@helper
def _turn_basis(qp: SmallQp, place: int, kept: float, cleared: float) -> tuple[float, float]:
    """Apply the Givens rotation to two basis vectors that clears a row's part along the second.

    Return its cosine and sine.
    """
    length = math.sqrt(kept * kept + cleared * cleared)
    cosine, sine = (kept / length, cleared / length) if length > 0.0 else (1.0, 0.0)
    for column in range(qp.step.size):
        one, other = qp.basis[place, column], qp.basis[place + 1, column]
        qp.basis[place, column] = cosine * one + sine * other
        qp.basis[place + 1, column] = cosine * other - sine * one
    return cosine, sine


@helper
def _append(qp: SmallQp, row: int, count: int) -> None:
    """Add a row to the `count` active ones, and extend the triangular factor."""
    parts = qp.entering
    for place in range(qp.step.size - 2, count - 1, -1):
        if parts[place + 1] != 0.0:
            cosine, sine = _turn_basis(qp, place, parts[place], parts[place + 1])
            parts[place] = cosine * parts[place] + sine * parts[place + 1]
    for place in range(count + 1):
        qp.triangle[count, place] = parts[place]
    qp.active[count] = row


@helper
def _drop(qp: SmallQp, leaving: int, count: int) -> None:
    """Remove an active row, so that `count` stay, and restore the triangular factor."""
    triangle = qp.triangle
    qp.duals[qp.active[leaving]] = 0.0
    for place in range(leaving, count):
        qp.active[place] = qp.active[place + 1]
        for column in range(place + 2):
            triangle[place, column] = triangle[place + 1, column]
    for place in range(leaving, count):
        cosine, sine = _turn_basis(qp, place, triangle[place, place], triangle[place, place + 1])
        for later in range(place, count):
            one, other = triangle[later, place], triangle[later, place + 1]
            triangle[later, place] = cosine * one + sine * other
            triangle[later, place + 1] = cosine * other - sine * one
