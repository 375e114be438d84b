"""A unit's curves for compiled code, one output at a time. The formulas are those of expressions.py."""

from __future__ import annotations

import math

import numpy as np

from sosopt.solvers.numerics.arrays import Floats
from sosopt.solvers.numerics.jit import helper, vectorised_helper

# Taylor's series of sin(x) / x in x^2, highest power first: exact to 3e-16 up to a quarter turn.
_SINE = tuple((-1) ** k / math.factorial(2 * k + 1) for k in range(9, -1, -1))


@vectorised_helper
def ripple(amp: float, freq: float, origin: float, p: float) -> float:
    """Return amp |sin(freq (P - origin))|, for amp >= 0.

    The sine is a series, since a call to the maths library would keep a loop from being vectorised.
    """
    half_turns = freq * (p - origin) * (1.0 / math.pi)
    x = abs(half_turns - np.rint(half_turns)) * math.pi
    z = x * x
    high = (((_SINE[0] * z + _SINE[1]) * z + _SINE[2]) * z + _SINE[3]) * z + _SINE[4]
    series = ((((high * z + _SINE[5]) * z + _SINE[6]) * z + _SINE[7]) * z + _SINE[8]) * z + _SINE[9]
    return amp * (x * series)


@helper
def fuel_cost(c0: float, c1: float, c2: float, amp: float, freq: float, origin: float, p: float) -> float:
    """Return c0 + c1 P + c2 P^2 plus the valve-point ripple."""
    return c0 + (c1 + c2 * p) * p + ripple(amp, freq, origin, p)


@helper
def incremental_cost(c1: float, c2: float, amp: float, freq: float, valve: float, p: float) -> float:
    """Return the slope of the fuel cost at an output between the valve point `valve` and the next above."""
    return c1 + 2.0 * c2 * p + amp * freq * math.cos(freq * (p - valve))


@helper
def polynomial(coefficients: Floats, p: float) -> float:
    """Return the sum of coefficients[k] P^k, by Horner's rule."""
    value = 0.0
    for degree in range(coefficients.size - 1, -1, -1):
        value = value * p + coefficients[degree]
    return value


@helper
def piecewise_cost(slopes: Floats, intercepts: Floats, first: int, end: int, p: float) -> float:
    """Return the highest of the cost lines from `first` up to `end`, or 0 if there is none."""
    highest = -math.inf if first < end else 0.0
    for line in range(first, end):
        highest = max(highest, slopes[line] * p + intercepts[line])
    return highest


@helper
def emission(coefficients: Floats, p: float) -> float:
    """Return e0 + e1 P + e2 P^2 + size exp(rate P), for the coefficients (e0, e1, e2, size, rate)."""
    size, rate = coefficients[3], coefficients[4]
    exponential = size * math.exp(rate * p) if size != 0.0 else 0.0
    return coefficients[0] + p * (coefficients[1] + p * coefficients[2]) + exponential
