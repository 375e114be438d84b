"""The formulas of a unit's curves, for any library that has `sin` and `exp`: Pyomo, CasADi, NumPy or math.

An argument may be a number, a symbol, or a vector with one entry for each unit. The output `p` may be in MW
or in per unit, as long as the coefficients match. kernels.py has the same curves for compiled code.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from typing import Any


def quadratic(c0: Any, c1: Any, c2: Any, p: Any) -> Any:
    return c0 + c1 * p + c2 * p**2


def quadratic_slope(c1: Any, c2: Any, p: Any) -> Any:
    """Return the incremental cost c1 + 2 c2 P of a quadratic curve."""
    return c1 + 2 * c2 * p


def polynomial_terms(coefficients: Iterable[Any], p: Any) -> list[Any]:
    """Return the terms c_k P^k of a polynomial whose coefficients start at degree 0, to be summed.

    A coefficient that is the number zero gives no term, so that a model's degree is its true one.
    """
    return [c * p**degree for degree, c in enumerate(coefficients) if not _is_zero(c)]


def cost_line(slope: Any, intercept: Any, p: Any) -> Any:
    """Return the line through two adjacent cost points. A convex cost is the highest of its lines."""
    return slope * p + intercept


def valve_sine(library: Any, amp: Any, freq: Any, distance: Any) -> Any:
    """Return amp sin(freq distance), for the distance of an output from a valve point.

    As far as the next valve point this is the ripple itself, in a form that is smooth.
    """
    return amp * library.sin(freq * distance)


def ripple(library: Any, amp: Any, freq: Any, origin: Any, p: Any) -> Any:
    """Return the valve-point term |amp sin(freq (origin - P))|. The origin is usually the least output."""
    return abs(valve_sine(library, amp, freq, origin - p))


def emission(library: Any, coefficients: Sequence[Any], p: Any) -> Any:
    """Return e0 + e1 P + e2 P^2 + size exp(rate P), for the coefficients (e0, e1, e2, size, rate)."""
    e0, e1, e2, size, rate = coefficients
    if _is_zero(size):
        return quadratic(e0, e1, e2, p)
    return quadratic(e0, e1, e2, p) + size * library.exp(rate * p)


def outside_zone(low: float, high: float, p: Any) -> Any:
    """Return the condition that P is not strictly inside a prohibited zone.

    As a constraint, its violation is the distance to the zone's nearer edge.
    """
    return abs(p - (low + high) / 2) >= (high - low) / 2


def within_fuel_range(burns: Any, low: float, high: float, p: Any) -> tuple[Any, Any]:
    """Return the conditions P >= low and P <= high that hold where the binary `burns` is 1.

    An infinite end gives None. They are products, since a big-M would repeat the unit's limits, which users
    may widen.
    """
    floor = burns * (p - low) >= 0 if low > -math.inf else None
    ceiling = burns * (high - p) >= 0 if high < math.inf else None
    return floor, ceiling


def _is_zero(coefficient: Any) -> bool:
    return isinstance(coefficient, int | float) and coefficient == 0
