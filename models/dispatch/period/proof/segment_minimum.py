"""The exact minimum of a unit's Lagrangian cost on one segment. Every bound rests on it.

The Lagrangian cost is the fuel cost plus a price term, which is quadratic in the output.
"""

from __future__ import annotations

import math
from typing import NamedTuple

from sosopt.models.dispatch.period.fleet import Segment, segment_cost, segment_slope
from sosopt.models.units.kernels import ripple
from sosopt.solvers.numerics.jit import helper


class PriceTerm(NamedTuple):
    """What pricing the balance adds to a unit's cost: slope P + square (P - anchor)^2."""

    slope: float
    square: float
    anchor_mw: float


@helper
def price_term_at(term: PriceTerm, p_mw: float) -> float:
    return term.slope * p_mw + term.square * (p_mw - term.anchor_mw) * (p_mw - term.anchor_mw)


@helper
def _price_term_slope(term: PriceTerm, p_mw: float) -> float:
    return term.slope + 2.0 * term.square * (p_mw - term.anchor_mw)


@helper
def clip_segment(segment: Segment, low_mw: float, high_mw: float, part: Segment) -> None:
    """Write into `part` the part of a segment that lies in a range, which must overlap it."""
    # Numba would copy a whole record byte by byte, which is slow to compile and to run.
    part.c0, part.c1, part.c2 = segment.c0, segment.c1, segment.c2
    part.amp, part.freq, part.valve_mw = segment.amp, segment.freq, segment.valve_mw
    if low_mw > segment.low_mw:
        part.low_mw = low_mw
        part.low_cost, part.low_slope = segment_cost(segment, low_mw), segment_slope(segment, low_mw)
    else:
        part.low_mw, part.low_cost, part.low_slope = segment.low_mw, segment.low_cost, segment.low_slope
    if high_mw < segment.high_mw:
        part.high_mw = high_mw
        part.high_cost, part.high_slope = segment_cost(segment, high_mw), segment_slope(segment, high_mw)
    else:
        part.high_mw, part.high_cost, part.high_slope = segment.high_mw, segment.high_cost, segment.high_slope


@helper
def _convex_minimum(segment: Segment, term: PriceTerm, low_mw: float, high_mw: float) -> tuple[float, float]:
    """Return the least Lagrangian cost strictly inside a range on which it is convex, and its output.

    The cost is infinite if the minimum is at an end. The method is Newton's, safeguarded by bisection.
    """
    if not (
        low_mw < high_mw
        and segment_slope(segment, low_mw) + _price_term_slope(term, low_mw) < 0.0
        and segment_slope(segment, high_mw) + _price_term_slope(term, high_mw) > 0.0
    ):
        return math.inf, low_mw
    p_mw = 0.5 * (low_mw + high_mw)
    slope = 0.0
    for remaining in range(100, -1, -1):
        slope = segment_slope(segment, p_mw) + _price_term_slope(term, p_mw)
        low_mw, high_mw = (p_mw, high_mw) if slope < 0.0 else (low_mw, p_mw)
        concavity = segment.freq * segment.freq * ripple(segment.amp, segment.freq, segment.valve_mw, p_mw)
        next_mw = p_mw - slope / (2.0 * (segment.c2 + term.square) - concavity)
        if abs(next_mw - p_mw) <= 4e-16 * abs(p_mw) or remaining == 0:
            break
        p_mw = next_mw if low_mw < next_mw < high_mw else 0.5 * (low_mw + high_mw)
    # The tangent there lies below the convex function on the bracket, however far Newton got.
    return segment_cost(segment, p_mw) + price_term_at(term, p_mw) - abs(slope) * (high_mw - low_mw), p_mw


@helper
def _least_inside(segment: Segment, term: PriceTerm, curvature: float) -> tuple[float, float]:
    """Return the least Lagrangian cost among a segment's stationary points, and its output.

    The second derivative is curvature - amp freq^2 sin(freq (P - valve)), for a positive `curvature` of the
    quadratic terms. So the cost is convex only near the two valve points, or else throughout.
    """
    low_mw, high_mw = segment.low_mw, segment.high_mw
    if segment.amp == 0.0:
        p_mw = low_mw - (segment.low_slope + _price_term_slope(term, low_mw)) / curvature
        p_mw = min(max(p_mw, low_mw), high_mw)
        return segment_cost(segment, p_mw) + price_term_at(term, p_mw), p_mw
    sine_at_inflection = curvature / (segment.amp * segment.freq * segment.freq)
    if sine_at_inflection >= 1.0:
        return _convex_minimum(segment, term, low_mw, high_mw)
    convex_width_mw = math.asin(sine_at_inflection) / segment.freq
    next_valve_mw = segment.valve_mw + math.pi / segment.freq
    first = _convex_minimum(segment, term, low_mw, min(segment.valve_mw + convex_width_mw, high_mw))
    second = _convex_minimum(segment, term, max(next_valve_mw - convex_width_mw, low_mw), high_mw)
    return first if first[0] <= second[0] else second


@helper
def least_on_segment(segment: Segment, term: PriceTerm) -> tuple[float, float]:
    """Return the least Lagrangian cost on a segment, and the output that gives it."""
    at_low = segment.low_cost + price_term_at(term, segment.low_mw)
    at_high = segment.high_cost + price_term_at(term, segment.high_mw)
    least, p_mw = (at_low, segment.low_mw) if at_low <= at_high else (at_high, segment.high_mw)
    # The ripple is concave, so the slope grows by at most `rise` along the segment. A minimum inside needs
    # the slope to go from negative to positive, which takes a falling start or a rising end.
    curvature = 2.0 * (segment.c2 + term.square)
    rise = curvature * (segment.high_mw - segment.low_mw)
    low_slope = segment.low_slope + _price_term_slope(term, segment.low_mw)
    high_slope = segment.high_slope + _price_term_slope(term, segment.high_mw)
    if -rise < low_slope < 0.0 or 0.0 < high_slope < rise or low_slope < 0.0 < high_slope:
        inside, inside_mw = _least_inside(segment, term, curvature) if curvature > 0.0 else (math.inf, p_mw)
        if inside < least:
            return inside, inside_mw
    return least, p_mw
