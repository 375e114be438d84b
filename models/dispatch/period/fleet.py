"""A case as flat arrays for compiled code.

Each unit's allowed outputs are cut into arcs at valve points, zones and fuel switches. On an arc the
cost is smooth: a quadratic plus at most one concave hump of the sine.
"""

from __future__ import annotations

import itertools
import math
from typing import Any, NamedTuple

import numpy as np

from sosopt.models.dispatch.period.case import DispatchCase
from sosopt.models.units.curves import Unit
from sosopt.solvers.numerics.arrays import Floats, Integers
from sosopt.solvers.numerics.jit import helper, vectorised_helper

ARC = np.dtype(
    [
        (name, np.float64)
        for name in (
            *("low_mw", "high_mw"),
            *("c0", "c1", "c2", "amp", "freq"),
            "valve_mw",  # the valve point at or below the arc, where its hump starts
            *("low_cost", "high_cost"),  # at a fuel switch, the cheaper side's
            *("low_slope", "high_slope"),
            *("stretch_low_mw", "stretch_high_mw"),
        )
    ]
)
Arc = Any  # one record of ARC


class Fleet(NamedTuple):
    arcs: Any  # all units' arcs, each unit's in order of output
    first_arc: Integers  # unit u owns arcs[first_arc[u] : first_arc[u + 1]]
    low_mw: Floats
    high_mw: Floats
    demand_mw: float  # with the constant part of the loss
    b_per_mw: Floats  # without rows where the loss is not quadratic
    b0: Floats
    balanced_mw: float  # a smaller imbalance is rounding


def fleet_of(case: DispatchCase) -> Fleet:
    """Every unit must have an allowed output."""
    per_unit = [_arcs_of(unit) for unit in case.units]
    low_mw = np.array([arcs["low_mw"][0] for arcs in per_unit])
    high_mw = np.array([arcs["high_mw"][-1] for arcs in per_unit])
    losses = case.losses
    return Fleet(
        arcs=np.concatenate(per_unit),
        first_arc=np.cumsum([0, *map(len, per_unit)], dtype=np.int64),
        low_mw=low_mw,
        high_mw=high_mw,
        demand_mw=float(case.demand_mw + (losses.b00_mw if losses else 0.0)),
        b_per_mw=np.array(losses.b_per_mw, order="C")
        if losses and losses.b_per_mw.any()
        else np.zeros((0, 0)),
        b0=np.array(losses.b0) if losses else np.zeros(len(per_unit)),
        balanced_mw=float(np.clip(4e-12 * np.maximum(-low_mw, high_mw).sum(), 1e-9, 5e-7)),
    )


def _arcs_of(unit: Unit) -> Any:
    rows = []
    for start_mw, end_mw, curve in unit.stretches():
        amp, freq = (abs(curve.valve_amp), abs(curve.valve_freq)) if curve.has_ripple else (0.0, 0.0)
        for low_mw, high_mw in itertools.pairwise(
            [start_mw, *curve.valve_points_mw(start_mw, end_mw), end_mw]
        ):
            valve_mw = curve.valve_below_mw((low_mw + high_mw) / 2)
            slopes = [
                curve.c1 + 2 * curve.c2 * p_mw + amp * freq * math.cos(freq * (p_mw - valve_mw))
                for p_mw in (low_mw, high_mw)
            ]
            shape = (curve.c0, curve.c1, curve.c2, amp, freq, valve_mw)
            costs = (curve.cost(low_mw), curve.cost(high_mw))
            rows.append((low_mw, high_mw, *shape, *costs, *slopes, start_mw, end_mw))
    arcs = np.array(rows, ARC)
    if len(unit.curves) > 1:
        cheapest: dict[float, float] = {}
        for end in ("low", "high"):
            for p_mw, cost in zip(arcs[f"{end}_mw"].tolist(), arcs[f"{end}_cost"].tolist(), strict=True):
                cheapest[p_mw] = min(cost, cheapest.get(p_mw, math.inf))
        for end in ("low", "high"):
            arcs[f"{end}_cost"] = [cheapest[p_mw] for p_mw in arcs[f"{end}_mw"].tolist()]
    return arcs


# Taylor's series of sin(x) / x in x^2, highest power first: exact to 3e-16 up to a quarter turn.
_SINE = tuple((-1) ** k / math.factorial(2 * k + 1) for k in range(9, -1, -1))


@vectorised_helper
def abs_sine(angle: float) -> float:
    """|sin|, without the library call that would keep a loop from being vectorised."""
    turns = angle * (1.0 / math.pi)
    x = abs(turns - np.rint(turns)) * math.pi
    z = x * x
    high = (((_SINE[0] * z + _SINE[1]) * z + _SINE[2]) * z + _SINE[3]) * z + _SINE[4]
    return x * (((((high * z + _SINE[5]) * z + _SINE[6]) * z + _SINE[7]) * z + _SINE[8]) * z + _SINE[9])


@helper
def arc_cost(arc: Arc, p_mw: float) -> float:
    return arc.c0 + (arc.c1 + arc.c2 * p_mw) * p_mw + arc.amp * abs_sine(arc.freq * (p_mw - arc.valve_mw))


@helper
def arc_slope(arc: Arc, p_mw: float) -> float:
    return arc.c1 + 2.0 * arc.c2 * p_mw + arc.amp * arc.freq * math.cos(arc.freq * (p_mw - arc.valve_mw))


@helper
def nearest_arc(arcs: Any, first: int, end: int, p_mw: float) -> int:
    """The first of arcs[first:end] that holds an output, or else the nearest."""
    found, count = first, end - first
    while count > 1:
        half = count >> 1
        found += half if arcs[found + half - 1].high_mw < p_mw else 0
        count -= half
    if p_mw < arcs[found].low_mw and found > first:
        return found - 1 if p_mw - arcs[found - 1].high_mw < arcs[found].low_mw - p_mw else found
    return found


@helper
def cost_on(arc: Arc, p_mw: float) -> float:
    """The unit's cost at an output on or beside this arc: infinite beside it."""
    if p_mw <= arc.low_mw:
        return arc.low_cost if p_mw == arc.low_mw else math.inf
    if p_mw < arc.high_mw:
        return arc_cost(arc, p_mw)
    return arc.high_cost if p_mw == arc.high_mw else math.inf


@helper
def unit_cost(fleet: Fleet, unit: int, p_mw: float) -> float:
    """The unit's cost, infinite where it may not run."""
    found = nearest_arc(fleet.arcs, fleet.first_arc[unit], fleet.first_arc[unit + 1], p_mw)
    return cost_on(fleet.arcs[found], p_mw)


@vectorised_helper
def shortfall_mw(fleet: Fleet, p_mw: Floats, delivery: Floats) -> float:
    """Demand and loss less generation. Fills in the share of a further MW that each unit delivers."""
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
    """The smallest change of one unit's output that ends a shortfall; NaN or infinite if none does."""
    if fleet.b_per_mw.shape[0] == 0:
        return missing_mw / delivery
    discriminant = delivery * delivery - 4.0 * fleet.b_per_mw[unit, unit] * missing_mw
    return 2.0 * missing_mw / (delivery + math.copysign(np.sqrt(discriminant), delivery))


@helper
def balance_by_cheapest_unit(fleet: Fleet, p_mw: Floats, costs: Floats, delivery: Floats) -> bool:
    """End the imbalance of allowed outputs with the one unit that adds least cost, if any can."""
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
    result = 0.0
    for index in range(values.size):
        result += values[index]
    return result


@helper
def copy_into(target: Floats, source: Floats) -> None:
    for index in range(source.size):
        target[index] = source[index]
