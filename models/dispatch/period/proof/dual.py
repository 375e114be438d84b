"""The Lagrangian bound on one box of outputs, with a price on the power balance.

The loss is replaced by its tangent at a point, the anchor, plus a diagonal quadratic term. That estimate lies
below the loss for a positive price and above it for a negative one. The Lagrangian is then a sum of one-unit
problems, and each is solved exactly. Any price and any anchor give a valid bound; the iterations only look
for a good one.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from sosopt.models.dispatch.period.fleet import SEGMENT, Fleet, Segment, nearest_segment, shortfall_mw
from sosopt.models.dispatch.period.proof.segment_minimum import (
    PriceTerm,
    clip_segment,
    least_on_segment,
    price_term_at,
)
from sosopt.models.dispatch.period.proof.structure import Structure, loss_diagonals
from sosopt.solvers.numerics.arrays import Floats
from sosopt.solvers.numerics.jit import helper

_NARROWING_STEPS = 6
_UNIT_FIELDS = (
    *("low_mw", "high_mw", "anchor_mw"),
    "delivery",  # the delivery factor 1 - dLoss/dP at the anchor
    *("diagonal_below", "diagonal_above"),  # in place of B, for an estimate below the loss and for one above
    "diagonal",  # whichever of the two goes with the price last tried
    *("least", "choice_mw"),  # the least Lagrangian cost at that price, and the output that gives it
    *("short_mw", "long_mw"),  # the choices at a price that delivers too little, and at one with too much
    "p_mw",  # the relaxed solution, in which the marginal unit lies between its two choices
)
_BOX_UNIT = np.dtype([*((name, np.float64) for name in _UNIT_FIELDS), ("first", np.int64), ("end", np.int64)])
BoxUnit = Any  # one record of _BOX_UNIT


class Box(NamedTuple):
    """The node that is being worked on: a range for each output, and the working values of its bound.

    These are records and not one array each, since numba's compile time grows with the arrays in a call.
    """

    units: Any  # a unit owns segments[unit.first : unit.end]
    segments: Any  # the fleet's segments, cut to the box; the last record is spare


def empty_box(fleet: Fleet) -> Box:
    units = np.zeros(fleet.low_mw.size, _BOX_UNIT)
    units["diagonal_below"], units["diagonal_above"] = loss_diagonals(fleet)
    return Box(units, np.zeros(fleet.segments.size + 1, SEGMENT))


@helper
def cut_segments_to_box(fleet: Fleet, box: Box) -> bool:
    """Collect the segments in the box, and move its ends out of zones. Return False if it is empty."""
    count = 0
    for place in range(box.units.size):
        unit, first, end = box.units[place], fleet.first_segment[place], fleet.first_segment[place + 1]
        if unit.low_mw > unit.high_mw:
            return False
        unit.first = count
        for index in range(nearest_segment(fleet.segments, first, end, unit.low_mw), end):
            segment = fleet.segments[index]
            if segment.low_mw > unit.high_mw:
                break
            if segment.high_mw >= unit.low_mw:
                clip_segment(segment, unit.low_mw, unit.high_mw, box.segments[count])
                count += 1
        if count == unit.first:
            return False
        unit.end = count
        unit.low_mw, unit.high_mw = box.segments[unit.first].low_mw, box.segments[count - 1].high_mw
    return True


@helper
def linearise_loss(fleet: Fleet, units: Any, anchor_mw: Floats, delivery: Floats) -> float:
    """Move the anchor into the box, and take the balance's tangent there: delivery @ P = wanted MW.

    Return its right-hand side. The last two arguments are work arrays.
    """
    for place in range(units.size):
        unit = units[place]
        unit.anchor_mw = anchor_mw[place] = min(max(unit.anchor_mw, unit.low_mw), unit.high_mw)
    wanted_mw = shortfall_mw(fleet, anchor_mw, delivery)
    for place in range(units.size):
        unit = units[place]
        unit.delivery = delivery[place]
        wanted_mw += unit.delivery * unit.anchor_mw
    return wanted_mw


@helper
def price_term_of(unit: BoxUnit, price: float) -> PriceTerm:
    """Return minus the price times the power that a unit delivers, as a function of its output."""
    return PriceTerm(-price * unit.delivery, price * unit.diagonal, unit.anchor_mw)


@helper
def _delivered_mw(unit: BoxUnit, p_mw: float) -> float:
    """Return a unit's part of the estimated balance: its output less its share of the estimated loss."""
    away_mw = p_mw - unit.anchor_mw
    return unit.delivery * p_mw - unit.diagonal * away_mw * away_mw


@helper
def _bound_at_price(
    structure: Structure, box: Box, wanted_mw: float, price: float, is_negative: bool
) -> tuple[float, float]:
    """Minimise each unit's Lagrangian cost at a price. Return the bound, and its slope in the price.

    The slope is the shortfall in MW that the units' choices leave. A price of zero may count as negative.
    """
    missing_mw = wanted_mw
    bound = price * wanted_mw - abs(price) * structure.balance_noise_mw - structure.cost_noise
    for place in range(box.units.size):
        unit = box.units[place]
        unit.diagonal = unit.diagonal_above if is_negative else unit.diagonal_below
        term = price_term_of(unit, price)
        least, choice_mw = math.inf, unit.low_mw
        for index in range(unit.first, unit.end):
            value, p_mw = least_on_segment(box.segments[index], term)
            if value < least:
                least, choice_mw = value, p_mw
        unit.least, unit.choice_mw = least, choice_mw
        bound += least
        missing_mw -= _delivered_mw(unit, choice_mw)
    return bound, missing_mw


@helper
def maximise_dual(
    structure: Structure, box: Box, wanted_mw: float, price: float, cutoff: float
) -> tuple[float, float]:
    """Search from a price for the highest bound, or for one that reaches `cutoff`. Return it and its price.

    The bound is concave in the price: bracket its peak, then try where the two tangents meet. The units'
    choices at the bracket's ends are left in `short_mw` and `long_mw`.
    """
    is_negative, next_price = price < 0.0, price
    step = 0.01 * max(abs(price), structure.typical_price)
    short_price = short_bound = short_slope = long_price = long_bound = long_slope = math.nan
    bound, crossed_zero = -math.inf, False
    for _ in range(200):
        price = next_price
        bound, missing_mw = _bound_at_price(structure, box, wanted_mw, price, is_negative)
        if bound >= cutoff:
            return bound, price
        is_short = missing_mw > 0.0
        _keep_choices(box.units, is_short)
        if is_short:
            short_price, short_bound, short_slope = price, bound, missing_mw
        else:
            long_price, long_bound, long_slope = price, bound, missing_mw
        if abs(missing_mw) <= 2.0 * structure.balance_noise_mw:
            break
        if not math.isnan(short_price + long_price):
            rise = long_bound - short_bound - long_slope * (long_price - short_price)
            next_price = short_price + rise / (short_slope - long_slope)
            headroom = short_bound + short_slope * (next_price - short_price) - bound
            enough = max(min(1e-3 * (cutoff - bound), 1e-7 * abs(bound)), structure.cost_noise)
            if headroom <= enough or not short_price < next_price < long_price:
                return bound, price
        elif price == 0.0 and is_short == is_negative:
            # The loss estimate changes sides at zero. If both point back at zero, the peak is here.
            if crossed_zero:
                break
            is_negative, crossed_zero = not is_negative, True
            short_price = long_price = math.nan
        else:
            next_price = price + math.copysign(step, missing_mw)
            next_price = min(next_price, 0.0) if is_negative else max(next_price, 0.0)
            step *= 4.0
    _keep_choices(box.units, not is_short)  # there is no bracket, so the last choices are both its ends
    return bound, price


@helper
def _keep_choices(units: Any, is_short: bool) -> None:
    """Keep the units' present choices as the short end of the price's bracket, or as the long one."""
    for place in range(units.size):
        unit = units[place]
        if is_short:
            unit.short_mw = unit.choice_mw
        else:
            unit.long_mw = unit.choice_mw


@helper
def solve_relaxation(units: Any, wanted_mw: float) -> tuple[int, float]:
    """Move units from their short choice to their long one until their `p_mw` balance.

    Return the marginal unit, which stops between its two choices, and the fraction of the way that it goes.
    """
    missing_mw = wanted_mw
    for place in range(units.size):
        unit = units[place]
        unit.p_mw = unit.short_mw
        missing_mw -= _delivered_mw(unit, unit.p_mw)
    for place in range(units.size):
        unit = units[place]
        gain_mw = _delivered_mw(unit, unit.long_mw) - _delivered_mw(unit, unit.short_mw)
        if gain_mw >= missing_mw > 0.0:
            fraction = missing_mw / gain_mw
            between_mw = unit.short_mw + fraction * (unit.long_mw - unit.short_mw)
            unit.p_mw = min(max(between_mw, unit.low_mw), unit.high_mw)
            return place, fraction
        unit.p_mw = unit.long_mw
        missing_mw -= gain_mw
    return 0, 0.0


@helper
def narrow_box(structure: Structure, box: Box, price: float, slack: float) -> None:
    """Cut off the ends of each range that alone would raise the last bound by more than `slack`.

    This is optimality-based range reduction: no dispatch there can beat the incumbent.
    """
    spare = box.segments[box.segments.size - 1]
    for place in range(box.units.size):
        unit = box.units[place]
        term, limit = price_term_of(unit, price), unit.least + slack + structure.cost_noise
        unit.low_mw = _narrowed_end_mw(box.segments, unit.first, unit.end - 1, term, limit, True, spare)
        unit.high_mw = _narrowed_end_mw(box.segments, unit.end - 1, unit.first, term, limit, False, spare)


@helper
def _narrowed_end_mw(
    segments: Any, index: int, last: int, term: PriceTerm, limit: float, is_low: bool, spare: Segment
) -> float:
    """Return how far in from one end of a unit's range its Lagrangian cost is surely above a limit.

    Whole segments are dropped from `index` towards `last`, and the first that stays is bisected.
    """
    while True:
        segment = segments[index]
        least, inner_mw = least_on_segment(segment, term)
        if not least > limit or index == last:
            break
        index += 1 if is_low else -1
    outer_mw = segment.low_mw if is_low else segment.high_mw
    outer_cost = segment.low_cost if is_low else segment.high_cost
    if outer_cost + price_term_at(term, outer_mw) > limit:
        for _ in range(_NARROWING_STEPS):
            middle_mw = 0.5 * (outer_mw + inner_mw)
            clip_segment(segment, min(outer_mw, middle_mw), max(outer_mw, middle_mw), spare)
            if least_on_segment(spare, term)[0] > limit:
                outer_mw = middle_mw
            else:
                inner_mw = middle_mw
    return outer_mw
