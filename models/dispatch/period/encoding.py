"""The hybrid's encoding: each gene picks a segment, and with it a side of each zone and a fuel.

On a concave segment the unit goes to the nearer end, since at an optimum hardly more than one unit stands
inside such a segment. Units on convex segments share the rest at equal incremental cost. The cheapest single
unit takes what is then left. The repaired dispatch replaces the genes.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from sosopt.models.dispatch.period.fleet import (
    Fleet,
    balance_by_cheapest_unit,
    balancing_step_mw,
    segment_at,
    shortfall_mw,
    total,
    unit_cost,
)
from sosopt.models.units.expressions import quadratic, quadratic_slope
from sosopt.solvers.numerics.arrays import Floats, Integers
from sosopt.solvers.numerics.jit import compiled_callback, helper, vectorised_helper
from sosopt.solvers.search.engine import Landscape
from sosopt.solvers.task import Encoding

# Rows of _Data.convex, which has a column for each unit on a convex segment.
_LOW, _HIGH, _C1, _MW_PER_PRICE, _DELIVERY, _OUTPUT = range(6)
_PRICE_ITERATIONS = 12
_LEAST_C2 = 1e-6  # a linear cost gets a trace of curvature, so that its output is a function of the price


class _Data(NamedTuple):
    fleet: Fleet
    centre_mw: Floats  # a gene is an output less this
    p_mw: Floats
    costs: Floats
    delivery: Floats
    convex_units: Integers  # those on convex segments, in the first entries
    convex: Floats


def segment_encoding(fleet: Fleet) -> Encoding:
    """Return the encoding with a gene for each unit, measured from the optimum without ripple."""
    count = fleet.low_mw.size
    # With a benefit factor of 2, mutualism pulls genes towards zero. So zero should be a good guess.
    centre_mw = _dispatch_without_ripple(fleet)
    p_mw, costs, delivery = (np.zeros(count) for _ in range(3))
    data = _Data(fleet, centre_mw, p_mw, costs, delivery, np.zeros(count, np.int64), np.zeros((6, count)))
    return Encoding(
        Landscape(_evaluate, data, fleet.low_mw - centre_mw, fleet.high_mw - centre_mw),
        decode=lambda genes: np.clip(genes + centre_mw, fleet.low_mw, fleet.high_mw),
        encode=lambda p_mw: p_mw - centre_mw,
        point=data.p_mw,
    )


def _dispatch_without_ripple(fleet: Fleet) -> Floats:
    """Return roughly the optimum of the quadratic costs alone, by bisection on the price (lambda)."""
    segments, starts = fleet.segments, fleet.first_segment[:-1]
    owners = np.repeat(np.arange(starts.size), np.diff(fleet.first_segment))
    c0, c1, c2 = segments["c0"], segments["c1"], np.maximum(segments["c2"], _LEAST_C2)
    low_price = quadratic_slope(c1, c2, segments["low_mw"]).min()
    high_price = quadratic_slope(c1, c2, segments["high_mw"]).max()
    for _ in range(30):
        price = (low_price + high_price) / 2
        best_mw = np.clip((price - c1) / (2 * c2), segments["low_mw"], segments["high_mw"])
        net_costs = quadratic(c0, c1 - price, c2, best_mw)
        is_cheapest = net_costs == np.minimum.reduceat(net_costs, starts)[owners]
        p_mw = np.maximum.reduceat(np.where(is_cheapest, best_mw, -np.inf), starts)
        loss_mw = fleet.b0 @ p_mw + (p_mw @ fleet.b_per_mw @ p_mw if fleet.b_per_mw.size else 0.0)
        if p_mw.sum() - loss_mw < fleet.demand_mw:
            low_price = price
        else:
            high_price = price
    return p_mw


@helper
def _spread_shortfall(data: _Data) -> None:
    """Move every output by the same share of its headroom, so that the dispatch nearly balances."""
    fleet, p_mw = data.fleet, data.p_mw
    missing_mw = shortfall_mw(fleet, p_mw, data.delivery)
    limit_mw = fleet.high_mw if missing_mw > 0.0 else fleet.low_mw
    headroom_mw = total(limit_mw) - total(p_mw)
    share = min(missing_mw / headroom_mw, 1.0) if headroom_mw != 0.0 else 0.0
    for unit in range(p_mw.size):
        p_mw[unit] += share * (limit_mw[unit] - p_mw[unit])


@helper
def _place_on_segments(data: _Data) -> int:
    """Move each unit on a concave segment to its nearer end; list the others, and return their number."""
    fleet, p_mw, convex = data.fleet, data.p_mw, data.convex
    count = 0
    for unit in range(p_mw.size):
        segment = segment_at(fleet, unit, p_mw[unit])
        is_concave = segment.amp * segment.freq * segment.freq > 2.0 * segment.c2
        if is_concave:
            upper = 2.0 * p_mw[unit] > segment.low_mw + segment.high_mw
            p_mw[unit] = segment.high_mw if upper else segment.low_mw
            data.costs[unit] = segment.high_cost if upper else segment.low_cost
        else:
            p_mw[unit] = min(max(p_mw[unit], segment.low_mw), segment.high_mw)
            data.convex_units[count] = unit
            convex[_LOW, count], convex[_HIGH, count] = segment.range_low_mw, segment.range_high_mw
            convex[_C1, count] = segment.c1
            convex[_MW_PER_PRICE, count] = 0.5 / max(segment.c2, _LEAST_C2)
            count += 1
    return count


@vectorised_helper
def _supply_mw(convex: Floats, count: int, price: float) -> tuple[float, float]:
    """Set the outputs on convex segments for a price; return the power delivered and its slope in price."""
    supply_mw = slope = 0.0
    for column in range(count):
        delivery, low_mw, high_mw = convex[_DELIVERY, column], convex[_LOW, column], convex[_HIGH, column]
        free_mw = (price * delivery - convex[_C1, column]) * convex[_MW_PER_PRICE, column]
        output_mw = low_mw if free_mw < low_mw else free_mw
        output_mw = high_mw if output_mw > high_mw else output_mw
        convex[_OUTPUT, column] = output_mw
        supply_mw += delivery * output_mw
        slope += delivery * delivery * convex[_MW_PER_PRICE, column] if output_mw == free_mw else 0.0
    return supply_mw, slope


@helper
def _dispatch_at_equal_incremental_cost(data: _Data, count: int) -> None:
    """Let the units on convex segments meet the demand at equal incremental cost (lambda iteration).

    The price is found by Newton's method within a bracket, with the loss linearised at the present outputs.
    """
    p_mw, convex = data.p_mw, data.convex
    wanted_mw = shortfall_mw(data.fleet, p_mw, data.delivery)
    low_price, high_price, price, marginal_units = math.inf, -math.inf, 0.0, 0
    least_mw = most_mw = 0.0
    for column in range(count):
        unit = data.convex_units[column]
        delivery = convex[_DELIVERY, column] = max(data.delivery[unit], 0.01)
        wanted_mw += delivery * p_mw[unit]
        low_mw, high_mw = convex[_LOW, column], convex[_HIGH, column]
        least_mw += delivery * low_mw
        most_mw += delivery * high_mw
        # The price at which the unit would choose P is offset + scale P.
        offset = convex[_C1, column] / delivery
        scale = 1.0 / (delivery * convex[_MW_PER_PRICE, column])
        low_price = min(low_price, offset + scale * low_mw)
        high_price = max(high_price, offset + scale * high_mw)
        if low_mw < p_mw[unit] < high_mw:
            price += offset + scale * p_mw[unit]
            marginal_units += 1
    if least_mw < wanted_mw < most_mw:
        price = price / marginal_units if marginal_units else 0.5 * (low_price + high_price)
        for _ in range(_PRICE_ITERATIONS):
            supply_mw, slope = _supply_mw(convex, count, price)
            if abs(supply_mw - wanted_mw) < 1e-6:
                break
            low_price, high_price = (price, high_price) if supply_mw < wanted_mw else (low_price, price)
            price += (wanted_mw - supply_mw) / slope
            if not low_price < price < high_price:
                price = 0.5 * (low_price + high_price)
    else:
        _supply_mw(convex, count, low_price - 1.0 if wanted_mw <= least_mw else high_price + 1.0)
    for column in range(count):
        p_mw[data.convex_units[column]] = convex[_OUTPUT, column]


@helper
def _balance_unit_by_unit(data: _Data) -> float:
    """Let each unit in turn take as much of the imbalance as it may. Return the MW that remain."""
    fleet, p_mw = data.fleet, data.p_mw
    missing_mw = shortfall_mw(fleet, p_mw, data.delivery)
    for unit in range(p_mw.size):
        step_mw = balancing_step_mw(fleet, unit, missing_mw, data.delivery[unit])
        if math.isnan(step_mw):
            continue
        wanted_mw = p_mw[unit] + step_mw
        segment = segment_at(fleet, unit, wanted_mw)
        allowed_mw = min(max(wanted_mw, segment.low_mw), segment.high_mw)
        if allowed_mw != p_mw[unit]:
            p_mw[unit], data.costs[unit] = allowed_mw, unit_cost(fleet, unit, allowed_mw)
            missing_mw = shortfall_mw(fleet, p_mw, data.delivery)
            if abs(missing_mw) <= fleet.balanced_mw:
                return 0.0
    return abs(missing_mw)


@helper
def _repair(genes: Floats, data: _Data) -> tuple[float, float]:
    """Set `p_mw` to the dispatch that the genes stand for. Return its cost and its imbalance in MW."""
    fleet, p_mw = data.fleet, data.p_mw
    for attempt in range(2):
        for unit in range(p_mw.size):
            p_mw[unit] = genes[unit] + data.centre_mw[unit]
        if attempt:
            _spread_shortfall(data)
        count = _place_on_segments(data)
        if count:
            for _ in range(2 if fleet.b_per_mw.size else 1):
                _dispatch_at_equal_incremental_cost(data, count)
            for column in range(count):
                unit = data.convex_units[column]
                data.costs[unit] = unit_cost(fleet, unit, p_mw[unit])
        if balance_by_cheapest_unit(fleet, p_mw, data.costs, data.delivery):
            violation_mw = 0.0
            break
    else:
        violation_mw = _balance_unit_by_unit(data)
    return total(data.costs), violation_mw


@compiled_callback
def _evaluate(genes: Floats, data: _Data) -> tuple[float, float]:
    """Replace the genes by their repaired dispatch, and return its cost and its imbalance in MW."""
    # Numba compiles a helper anew for a caller that is no helper, so all those are called from `_repair`.
    cost, violation_mw = _repair(genes, data)
    for unit in range(genes.size):
        genes[unit] = data.p_mw[unit] - data.centre_mw[unit]
    return cost, violation_mw
