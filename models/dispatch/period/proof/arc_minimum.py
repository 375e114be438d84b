"""The exact minimum of one arc's cost plus a quadratic price term. Every bound rests on it."""

from __future__ import annotations

import math
from typing import NamedTuple

from sosopt.models.dispatch.period.fleet import Arc, abs_sine, arc_cost, arc_slope
from sosopt.solvers.numerics.jit import helper


class Tilt(NamedTuple):
    """What prices add to a unit's cost: slope P + bend (P - anchor)^2."""

    slope: float
    bend: float
    anchor_mw: float


@helper
def tilt_at(tilt: Tilt, p_mw: float) -> float:
    return tilt.slope * p_mw + tilt.bend * (p_mw - tilt.anchor_mw) * (p_mw - tilt.anchor_mw)


@helper
def _tilt_slope(tilt: Tilt, p_mw: float) -> float:
    return tilt.slope + 2.0 * tilt.bend * (p_mw - tilt.anchor_mw)


@helper
def clip_arc(arc: Arc, low_mw: float, high_mw: float) -> None:
    """Shorten an arc to a range that it meets."""
    if low_mw > arc.low_mw:
        arc.low_mw, arc.low_cost, arc.low_slope = low_mw, arc_cost(arc, low_mw), arc_slope(arc, low_mw)
    if high_mw < arc.high_mw:
        arc.high_mw, arc.high_cost, arc.high_slope = high_mw, arc_cost(arc, high_mw), arc_slope(arc, high_mw)


@helper
def _inner_minimum(arc: Arc, tilt: Tilt, low_mw: float, high_mw: float) -> tuple[float, float]:
    """The least value strictly inside a range on which the tilted cost is convex; infinite if none."""
    if not (
        low_mw < high_mw
        and arc_slope(arc, low_mw) + _tilt_slope(tilt, low_mw) < 0.0
        and arc_slope(arc, high_mw) + _tilt_slope(tilt, high_mw) > 0.0
    ):
        return math.inf, low_mw
    p_mw = 0.5 * (low_mw + high_mw)
    slope = 0.0
    for remaining in range(100, -1, -1):
        slope = arc_slope(arc, p_mw) + _tilt_slope(tilt, p_mw)
        low_mw, high_mw = (p_mw, high_mw) if slope < 0.0 else (low_mw, p_mw)
        hump = arc.amp * arc.freq * arc.freq * abs_sine(arc.freq * (p_mw - arc.valve_mw))
        next_mw = p_mw - slope / (2.0 * (arc.c2 + tilt.bend) - hump)
        if abs(next_mw - p_mw) <= 4e-16 * abs(p_mw) or remaining == 0:
            break
        p_mw = next_mw if low_mw < next_mw < high_mw else 0.5 * (low_mw + high_mw)
    # The tangent there lies below the convex function on the bracket, however far Newton got.
    return arc_cost(arc, p_mw) + tilt_at(tilt, p_mw) - abs(slope) * (high_mw - low_mw), p_mw


@helper
def _least_inside(arc: Arc, tilt: Tilt, curvature: float) -> tuple[float, float]:
    """The tilted cost is convex where the hump bends less than the quadratics: near both valve points."""
    if arc.amp == 0.0:
        p_mw = arc.low_mw - (arc.low_slope + _tilt_slope(tilt, arc.low_mw)) / curvature
        p_mw = min(max(p_mw, arc.low_mw), arc.high_mw)
        return arc_cost(arc, p_mw) + tilt_at(tilt, p_mw), p_mw
    sine = curvature / (arc.amp * arc.freq * arc.freq)
    if sine >= 1.0:
        return _inner_minimum(arc, tilt, arc.low_mw, arc.high_mw)
    reach_mw = math.asin(sine) / arc.freq
    first = _inner_minimum(arc, tilt, arc.low_mw, min(arc.valve_mw + reach_mw, arc.high_mw))
    second = _inner_minimum(
        arc, tilt, max(arc.valve_mw + math.pi / arc.freq - reach_mw, arc.low_mw), arc.high_mw
    )
    return first if first[0] <= second[0] else second


@helper
def least_on_arc(arc: Arc, tilt: Tilt) -> tuple[float, float]:
    """The least tilted cost on an arc, and the output that gives it."""
    at_low = arc.low_cost + tilt_at(tilt, arc.low_mw)
    at_high = arc.high_cost + tilt_at(tilt, arc.high_mw)
    least, p_mw = (at_low, arc.low_mw) if at_low <= at_high else (at_high, arc.high_mw)
    # The hump is concave, so the slope grows by at most `rise` along the arc. A minimum inside needs
    # the slope to go from negative to positive, which takes a falling start or a rising end.
    curvature = 2.0 * (arc.c2 + tilt.bend)
    rise = curvature * (arc.high_mw - arc.low_mw)
    low_slope = arc.low_slope + _tilt_slope(tilt, arc.low_mw)
    high_slope = arc.high_slope + _tilt_slope(tilt, arc.high_mw)
    if -rise < low_slope < 0.0 or 0.0 < high_slope < rise or low_slope < 0.0 < high_slope:
        inside, inside_mw = _least_inside(arc, tilt, curvature) if curvature > 0.0 else (math.inf, p_mw)
        if inside < least:
            return inside, inside_mw
    return least, p_mw
