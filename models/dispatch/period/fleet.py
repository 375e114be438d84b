"""A one-period case as flat arrays for compiled code, and the kernels that the search and the proof share.

Each unit's allowed outputs are cut into segments at valve points, zones and fuel switches. On a segment the
cost is smooth: a quadratic plus at most one arch of the sine, which is concave.
"""

from __future__ import annotations

import itertools
import math
from typing import Any, NamedTuple

import numpy as np

from sosopt.models.dispatch.period.case import DispatchCase
from sosopt.models.units.curves import Unit
from sosopt.models.units.kernels import fuel_cost, incremental_cost
from sosopt.solvers.numerics.arrays import Floats, Integers
from sosopt.solvers.numerics.jit import helper, vectorised_helper

_SEGMENT_FIELDS = (
    *("low_mw", "high_mw"),
    *("c0", "c1", "c2", "amp", "freq"),
    "valve_mw",  # the valve point at or below the segment
    *("low_cost", "high_cost"),  # at a fuel switch, the cheaper side's
    *("low_slope", "high_slope"),
    *("range_low_mw", "range_high_mw"),  # the operating range that the segment is part of
)
SEGMENT = np.dtype([(name, np.float64) for name in _SEGMENT_FIELDS])
Segment = Any  # one record of SEGMENT


class Fleet(NamedTuple):
    segments: Any  # of all units, each unit's in order of output
    first_segment: Integers  # unit u owns segments[first_segment[u] : first_segment[u + 1]]
    low_mw: Floats
    high_mw: Floats
    demand_mw: float  # with the constant part of the loss
    b_per_mw: Floats  # without rows where the loss is not quadratic
    b0: Floats
    balanced_mw: float  # a smaller imbalance is rounding


def fleet_of(case: DispatchCase) -> Fleet:
    """Return the arrays of a case in which every unit has an allowed output."""
    per_unit = [_segments_of(unit) for unit in case.units]
    low_mw = np.array([segments["low_mw"][0] for segments in per_unit])
    high_mw = np.array([segments["high_mw"][-1] for segments in per_unit])
    capacity_mw = np.maximum(-low_mw, high_mw).sum()
    losses = case.losses
    b_per_mw = np.array(losses.b_per_mw, order="C") if losses and losses.b_per_mw.any() else np.zeros((0, 0))
    return Fleet(
        segments=np.concatenate(per_unit),
        first_segment=np.cumsum([0, *map(len, per_unit)], dtype=np.int64),
        low_mw=low_mw,
        high_mw=high_mw,
        demand_mw=float(case.demand_mw + (losses.b00_mw if losses else 0.0)),
        b_per_mw=b_per_mw,
        b0=np.array(losses.b0) if losses else np.zeros(len(per_unit)),
        balanced_mw=float(np.clip(4e-12 * capacity_mw, 1e-9, 5e-7)),
    )


def _segments_of(unit: Unit) -> Any:
    """Return a unit's operating ranges, cut at their valve points, as an array of SEGMENT."""
    rows = []
    for start_mw, end_mw, curve in unit.operating_ranges():
        amp, freq = curve.ripple_coefficients
        for ends_mw in itertools.pairwise([start_mw, *curve.valve_points_mw(start_mw, end_mw), end_mw]):
            valve_mw = curve.valve_below_mw(sum(ends_mw) / 2)
            costs = [curve.cost(p_mw) for p_mw in ends_mw]
            slopes = [incremental_cost(curve.c1, curve.c2, amp, freq, valve_mw, p_mw) for p_mw in ends_mw]
            coefficients = (curve.c0, curve.c1, curve.c2, amp, freq, valve_mw)
            rows.append((*ends_mw, *coefficients, *costs, *slopes, start_mw, end_mw))
    segments = np.array(rows, SEGMENT)
    if len(unit.curves) > 1:
        _take_cheaper_fuel_at_switches(segments)
    return segments


def _take_cheaper_fuel_at_switches(segments: Any) -> None:
    """Where two segments meet, give both ends the lower of their two costs."""
    cheapest: dict[float, float] = {}
    for end in ("low", "high"):
        for p_mw, cost in zip(segments[f"{end}_mw"].tolist(), segments[f"{end}_cost"].tolist(), strict=True):
            cheapest[p_mw] = min(cost, cheapest.get(p_mw, math.inf))
    for end in ("low", "high"):
        segments[f"{end}_cost"] = [cheapest[p_mw] for p_mw in segments[f"{end}_mw"].tolist()]


@helper
def segment_cost(segment: Segment, p_mw: float) -> float:
    return fuel_cost(segment.c0, segment.c1, segment.c2, segment.amp, segment.freq, segment.valve_mw, p_mw)


@helper
def segment_slope(segment: Segment, p_mw: float) -> float:
    return incremental_cost(segment.c1, segment.c2, segment.amp, segment.freq, segment.valve_mw, p_mw)


@helper
def nearest_segment(segments: Any, first: int, end: int, p_mw: float) -> int:
    """Return the index of the first of segments[first:end] that holds an output, or else of the nearest."""
    found, count = first, end - first
    while count > 1:
        half = count >> 1
        found += half if segments[found + half - 1].high_mw < p_mw else 0
        count -= half
    if p_mw < segments[found].low_mw and found > first:
        return found - 1 if p_mw - segments[found - 1].high_mw < segments[found].low_mw - p_mw else found
    return found


@helper
def cost_on(segment: Segment, p_mw: float) -> float:
    """Return the cost at an output, which is infinite outside the segment."""
    if p_mw <= segment.low_mw:
        return segment.low_cost if p_mw == segment.low_mw else math.inf
    if p_mw < segment.high_mw:
        return segment_cost(segment, p_mw)
    return segment.high_cost if p_mw == segment.high_mw else math.inf


@helper
def segment_at(fleet: Fleet, unit: int, p_mw: float) -> Segment:
    """Return the unit's first segment that holds an output, or else the nearest one."""
    first, end = fleet.first_segment[unit], fleet.first_segment[unit + 1]
    return fleet.segments[nearest_segment(fleet.segments, first, end, p_mw)]


@helper
def unit_cost(fleet: Fleet, unit: int, p_mw: float) -> float:
    """Return a unit's cost at an output, which is infinite where it may not run."""
    return cost_on(segment_at(fleet, unit, p_mw), p_mw)


@vectorised_helper
def shortfall_mw(fleet: Fleet, p_mw: Floats, delivery: Floats) -> float:
    """Return demand plus loss less generation, and fill in each unit's delivery factor 1 - dLoss/dP."""
    missing_mw = fleet.demand_mw
    for unit in range(p_mw.size):
        missing_mw -= (1.0 - fleet.b0[unit]) * p_mw[unit]
    for unit in range(p_mw.size):
        delivery[unit] = 1.0 - fleet.b0[unit]
    for unit in range(fleet.b_per_mw.shape[0]):
        coupling = 0.0
        for other in range(p_mw.size):
            coupling += fleet.b_per_mw[unit, other] * p_mw[other]
        delivery[unit] -= 2.0 * coupling
        missing_mw += coupling * p_mw[unit]
    return missing_mw


@helper
def balancing_step_mw(fleet: Fleet, unit: int, missing_mw: float, delivery: float) -> float:
    """Return the least change of one unit's output that ends a shortfall; NaN or infinity if none does.

    It is the root nearer zero of delivery x - B[unit, unit] x^2 = missing.
    """
    if fleet.b_per_mw.shape[0] == 0:
        return missing_mw / delivery
    discriminant = delivery * delivery - 4.0 * fleet.b_per_mw[unit, unit] * missing_mw
    return 2.0 * missing_mw / (delivery + math.copysign(np.sqrt(discriminant), delivery))


@helper
def balance_by_cheapest_unit(fleet: Fleet, p_mw: Floats, costs: Floats, delivery: Floats) -> bool:
    """Balance a dispatch by moving the one unit that adds least cost. Return False if no unit can.

    The outputs must be allowed ones, and `costs` their costs; both are updated. `delivery` is a work array.
    """
    missing_mw = shortfall_mw(fleet, p_mw, delivery)
    if abs(missing_mw) <= fleet.balanced_mw:
        return True
    chosen, chosen_mw, chosen_cost, least_extra = -1, 0.0, 0.0, math.inf
    for unit in range(p_mw.size):
        moved_mw = p_mw[unit] + balancing_step_mw(fleet, unit, missing_mw, delivery[unit])
        if fleet.low_mw[unit] <= moved_mw <= fleet.high_mw[unit]:
            cost = unit_cost(fleet, unit, moved_mw)
            if cost - costs[unit] < least_extra:
                chosen, chosen_mw, chosen_cost, least_extra = unit, moved_mw, cost, cost - costs[unit]
    if chosen >= 0:
        p_mw[chosen], costs[chosen] = chosen_mw, chosen_cost
    return chosen >= 0


@vectorised_helper
def total(values: Floats) -> float:
    """Return the sum of an array, in a vectorised loop."""
    result = 0.0
    for index in range(values.size):
        result += values[index]
    return result
