"""The hybrid's encoding: each gene picks an arc, and so a valve segment, a side of each zone and a fuel.

On a concave arc the unit goes to the nearer end, since at an optimum hardly more than one unit stands
on a hump. Units on convex arcs share the rest at equal incremental cost. The cheapest single unit
takes what is then left. The repaired dispatch replaces the genes.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from sosopt.models.dispatch.period.fleet import (
    Fleet,
    balance_by_cheapest_unit,
    balancing_step_mw,
    nearest_arc,
    shortfall_mw,
    total,
    unit_cost,
)
from sosopt.solvers.numerics.arrays import Floats, Integers
from sosopt.solvers.numerics.jit import compiled_callback, helper, vectorised_helper
from sosopt.solvers.search.engine import Landscape
from sosopt.solvers.task import Encoding

# Rows of _Data.sharing, which has a column for each unit on a convex arc.
_LOW, _HIGH, _C1, _MW_PER_PRICE, _DELIVERY, _OUTPUT = range(6)
_PRICE_ITERATIONS = 12
_LEAST_C2 = 1e-6  # a linear cost gets a trace of curvature, so that its output is a function of the price


class _Data(NamedTuple):
    fleet: Fleet
    centre_mw: Floats
    p_mw: Floats
    costs: Floats
    delivery: Floats
    sharers: Integers
    sharing: Floats


def segment_encoding(fleet: Fleet) -> Encoding:
    count = fleet.low_mw.size
    # With a benefit factor of 2, mutualism pulls genes towards zero. So zero should be a good guess.
    centre_mw = _dispatch_without_ripple(fleet)
    work = [np.zeros(count) for _ in range(3)]
    data = _Data(fleet, centre_mw, work[0], work[1], work[2], np.zeros(count, np.int64), np.zeros((6, count)))
    return Encoding(
        Landscape(_evaluate, data, fleet.low_mw - centre_mw, fleet.high_mw - centre_mw),
        decode=lambda genes: np.clip(genes + centre_mw, fleet.low_mw, fleet.high_mw),
        encode=lambda p_mw: p_mw - centre_mw,
        point=data.p_mw,
    )


def _dispatch_without_ripple(fleet: Fleet) -> Floats:
    """Roughly the optimum of the quadratic costs alone, by bisection on the price."""
    arcs, starts = fleet.arcs, fleet.first_arc[:-1]
    owners = np.repeat(np.arange(starts.size), np.diff(fleet.first_arc))
    c2 = np.maximum(arcs["c2"], _LEAST_C2)
    low_price = np.min(arcs["c1"] + 2 * c2 * arcs["low_mw"])
    high_price = np.max(arcs["c1"] + 2 * c2 * arcs["high_mw"])
    for _ in range(30):
        price = (low_price + high_price) / 2
        best_mw = np.clip((price - arcs["c1"]) / (2 * c2), arcs["low_mw"], arcs["high_mw"])
        net_costs = arcs["c0"] + (arcs["c1"] - price + c2 * best_mw) * best_mw
        cheapest = net_costs == np.minimum.reduceat(net_costs, starts)[owners]
        p_mw = np.maximum.reduceat(np.where(cheapest, best_mw, -np.inf), starts)
        loss_mw = fleet.b0 @ p_mw + (p_mw @ fleet.b_per_mw @ p_mw if fleet.b_per_mw.size else 0.0)
        low_price, high_price = (
            (price, high_price) if p_mw.sum() - loss_mw < fleet.demand_mw else (low_price, price)
        )
    return p_mw


@helper
def _spread_shortfall(data: _Data) -> None:
    """Move every gene by the same share of its headroom, so that they nearly balance."""
    fleet, p_mw = data.fleet, data.p_mw
    missing_mw = shortfall_mw(fleet, p_mw, data.delivery)
    limit_mw = fleet.high_mw if missing_mw > 0.0 else fleet.low_mw
    headroom_mw = total(limit_mw) - total(p_mw)
    share = min(missing_mw / headroom_mw, 1.0) if headroom_mw != 0.0 else 0.0
    for unit in range(p_mw.size):
        p_mw[unit] += share * (limit_mw[unit] - p_mw[unit])


@helper
def _settle_on_arcs(data: _Data) -> int:
    """Snap the units on concave arcs; list the others in `sharers`, and return their number."""
    fleet, p_mw, sharing = data.fleet, data.p_mw, data.sharing
    count = 0
    for unit in range(p_mw.size):
        arc = fleet.arcs[
            nearest_arc(fleet.arcs, fleet.first_arc[unit], fleet.first_arc[unit + 1], p_mw[unit])
        ]
        if arc.amp * arc.freq * arc.freq > 2.0 * arc.c2:
            upper = 2.0 * p_mw[unit] > arc.low_mw + arc.high_mw
            p_mw[unit] = arc.high_mw if upper else arc.low_mw
            data.costs[unit] = arc.high_cost if upper else arc.low_cost
        else:
            p_mw[unit] = min(max(p_mw[unit], arc.low_mw), arc.high_mw)
            data.sharers[count] = unit
            sharing[_LOW, count], sharing[_HIGH, count] = arc.stretch_low_mw, arc.stretch_high_mw
            sharing[_C1, count] = arc.c1
            sharing[_MW_PER_PRICE, count] = 0.5 / max(arc.c2, _LEAST_C2)
            count += 1
    return count


@vectorised_helper
def _supply_mw(sharing: Floats, count: int, price: float) -> tuple[float, float]:
    """What the sharers deliver at a price, and its derivative."""
    supply_mw = slope = 0.0
    for column in range(count):
        delivery, low_mw, high_mw = sharing[_DELIVERY, column], sharing[_LOW, column], sharing[_HIGH, column]
        free_mw = (price * delivery - sharing[_C1, column]) * sharing[_MW_PER_PRICE, column]
        output_mw = low_mw if free_mw < low_mw else free_mw
        output_mw = high_mw if output_mw > high_mw else output_mw
        sharing[_OUTPUT, column] = output_mw
        supply_mw += delivery * output_mw
        slope += delivery * delivery * sharing[_MW_PER_PRICE, column] if output_mw == free_mw else 0.0
    return supply_mw, slope


@helper
def _share_at_equal_price(data: _Data, count: int) -> None:
    """Newton's method on the price, kept in a bracket, with the loss linearised where the units stand."""
    p_mw, sharing = data.p_mw, data.sharing
    wanted_mw = shortfall_mw(data.fleet, p_mw, data.delivery)
    low_price, high_price, price, inner = math.inf, -math.inf, 0.0, 0
    least_mw = most_mw = 0.0
    for column in range(count):
        unit = data.sharers[column]
        delivery = sharing[_DELIVERY, column] = max(data.delivery[unit], 0.01)
        wanted_mw += delivery * p_mw[unit]
        least_mw += delivery * sharing[_LOW, column]
        most_mw += delivery * sharing[_HIGH, column]
        offset, scale = sharing[_C1, column] / delivery, 1.0 / (delivery * sharing[_MW_PER_PRICE, column])
        low_price = min(low_price, offset + scale * sharing[_LOW, column])
        high_price = max(high_price, offset + scale * sharing[_HIGH, column])
        if sharing[_LOW, column] < p_mw[unit] < sharing[_HIGH, column]:
            price += offset + scale * p_mw[unit]
            inner += 1
    if least_mw < wanted_mw < most_mw:
        price = price / inner if inner else 0.5 * (low_price + high_price)
        for _ in range(_PRICE_ITERATIONS):
            supply_mw, slope = _supply_mw(sharing, count, price)
            if abs(supply_mw - wanted_mw) < 1e-6:
                break
            low_price, high_price = (price, high_price) if supply_mw < wanted_mw else (low_price, price)
            price += (wanted_mw - supply_mw) / slope
            if not low_price < price < high_price:
                price = 0.5 * (low_price + high_price)
    else:
        _supply_mw(sharing, count, low_price - 1.0 if wanted_mw <= least_mw else high_price + 1.0)
    for column in range(count):
        p_mw[data.sharers[column]] = sharing[_OUTPUT, column]


@helper
def _balance_unit_by_unit(data: _Data) -> float:
    """The last resort: each unit in turn takes as much as its stretch allows. Returns what is left."""
    fleet, p_mw = data.fleet, data.p_mw
    missing_mw = shortfall_mw(fleet, p_mw, data.delivery)
    for unit in range(p_mw.size):
        step_mw = balancing_step_mw(fleet, unit, missing_mw, data.delivery[unit])
        if math.isnan(step_mw):
            continue
        wanted_mw = p_mw[unit] + step_mw
        arc = fleet.arcs[nearest_arc(fleet.arcs, fleet.first_arc[unit], fleet.first_arc[unit + 1], wanted_mw)]
        allowed_mw = min(max(wanted_mw, arc.low_mw), arc.high_mw)
        if allowed_mw != p_mw[unit]:
            p_mw[unit], data.costs[unit] = allowed_mw, unit_cost(fleet, unit, allowed_mw)
            missing_mw = shortfall_mw(fleet, p_mw, data.delivery)
            if abs(missing_mw) <= fleet.balanced_mw:
                return 0.0
    return abs(missing_mw)


@compiled_callback
def _evaluate(genes: Floats, data: _Data) -> tuple[float, float]:
    fleet, p_mw = data.fleet, data.p_mw
    balanced = False
    for attempt in range(2):
        for unit in range(p_mw.size):
            p_mw[unit] = genes[unit] + data.centre_mw[unit]
        if attempt:
            _spread_shortfall(data)
        sharers = _settle_on_arcs(data)
        if sharers:
            for _ in range(2 if fleet.b_per_mw.size else 1):
                _share_at_equal_price(data, sharers)
            for unit in data.sharers[:sharers]:
                data.costs[unit] = unit_cost(fleet, unit, p_mw[unit])
        balanced = balance_by_cheapest_unit(fleet, p_mw, data.costs, data.delivery)
        if balanced:
            break
    violation_mw = 0.0 if balanced else _balance_unit_by_unit(data)
    for unit in range(p_mw.size):
        genes[unit] = p_mw[unit] - data.centre_mw[unit]
    return total(data.costs), violation_mw
