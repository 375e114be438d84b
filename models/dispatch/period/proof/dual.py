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

from sosopt.models.dispatch.period.fleet import SEGMENT, Fleet, copy_into, nearest_segment, shortfall_mw
from sosopt.models.dispatch.period.proof.segment_minimum import (
    PriceTerm,
    clip_segment,
    least_on_segment,
    price_term_at,
)
from sosopt.models.dispatch.period.proof.structure import Structure
from sosopt.solvers.numerics.arrays import Floats, Integers
from sosopt.solvers.numerics.jit import helper

# Slots of Box.state. SIDE is the row of Structure.diagonals that goes with the price's sign. WANTED_MW is the
# right-hand side of the estimated balance. FRACTION is how far the marginal unit is from short to long.
PRICE, SIDE, WANTED_MW, FRACTION = range(4)
_NARROWING_STEPS = 6


class Box(NamedTuple):
    """The node that is being worked on: a range for each output, and the work arrays of its bound."""

    low_mw: Floats
    high_mw: Floats
    anchor_mw: Floats
    delivery: Floats  # the delivery factors 1 - dLoss/dP at the anchor
    segments: Any  # the fleet's segments, cut to the box; the last record is spare
    first_segment: Integers
    least: Floats  # each unit's least Lagrangian cost at the price last tried
    choice_mw: Floats  # and its output there
    short_mw: Floats  # the choices at a price that delivers too little
    long_mw: Floats  # and at one that delivers too much
    p_mw: Floats  # the relaxed solution, in which the marginal unit lies between its two choices
    state: Floats


def empty_box(fleet: Fleet) -> Box:
    count = fleet.low_mw.size
    vectors = {name: np.zeros(count) for name in Box._fields if name.endswith("_mw")}
    return Box(
        segments=np.zeros(fleet.segments.size + 1, SEGMENT),
        first_segment=np.zeros(count + 1, np.int64),
        delivery=np.zeros(count),
        least=np.zeros(count),
        state=np.zeros(FRACTION + 1),
        **vectors,
    )


@helper
def cut_segments_to_box(fleet: Fleet, box: Box) -> bool:
    """Collect the segments in the box, and move its ends out of zones. Return False if it is empty."""
    count = 0
    for unit in range(box.low_mw.size):
        low_mw, high_mw, end = box.low_mw[unit], box.high_mw[unit], fleet.first_segment[unit + 1]
        if low_mw > high_mw:
            return False
        for index in range(nearest_segment(fleet.segments, fleet.first_segment, unit, low_mw), end):
            if fleet.segments[index].low_mw > high_mw:
                break
            if fleet.segments[index].high_mw >= low_mw:
                box.segments[count] = fleet.segments[index]
                clip_segment(box.segments[count], low_mw, high_mw)
                count += 1
        if count == box.first_segment[unit]:
            return False
        box.first_segment[unit + 1] = count
        box.low_mw[unit] = box.segments[box.first_segment[unit]].low_mw
        box.high_mw[unit] = box.segments[count - 1].high_mw
    return True


@helper
def linearise_loss(fleet: Fleet, box: Box) -> None:
    """Move the anchor into the box, and set the balance's tangent there: delivery @ P = WANTED_MW."""
    for unit in range(box.low_mw.size):
        box.anchor_mw[unit] = min(max(box.anchor_mw[unit], box.low_mw[unit]), box.high_mw[unit])
    wanted_mw = shortfall_mw(fleet, box.anchor_mw, box.delivery)
    for unit in range(box.low_mw.size):
        wanted_mw += box.delivery[unit] * box.anchor_mw[unit]
    box.state[WANTED_MW] = wanted_mw


@helper
def loss_diagonal(structure: Structure, box: Box, unit: int) -> float:
    """Return a unit's entry of the diagonal matrix that stands for B at the present price's sign."""
    return structure.diagonals[int(box.state[SIDE]), unit]


@helper
def price_term_of(structure: Structure, box: Box, unit: int) -> PriceTerm:
    """Return minus the price times the power that a unit delivers, as a function of its output."""
    price = box.state[PRICE]
    square = price * loss_diagonal(structure, box, unit)
    return PriceTerm(-price * box.delivery[unit], square, box.anchor_mw[unit])


@helper
def _delivered_mw(structure: Structure, box: Box, unit: int, p_mw: float) -> float:
    """Return a unit's part of the estimated balance: its output less its share of the estimated loss."""
    away_mw = p_mw - box.anchor_mw[unit]
    return box.delivery[unit] * p_mw - loss_diagonal(structure, box, unit) * away_mw * away_mw


@helper
def _bound_at_price(structure: Structure, box: Box, price: float) -> tuple[float, float]:
    """Minimise each unit's Lagrangian cost at a price. Return the bound, and its slope in the price.

    The slope is the shortfall in MW that the units' choices leave.
    """
    box.state[PRICE] = price
    missing_mw = box.state[WANTED_MW]
    bound = price * missing_mw - abs(price) * structure.balance_noise_mw - structure.cost_noise
    for unit in range(box.low_mw.size):
        term = price_term_of(structure, box, unit)
        least, choice_mw = math.inf, box.low_mw[unit]
        for index in range(box.first_segment[unit], box.first_segment[unit + 1]):
            value, p_mw = least_on_segment(box.segments[index], term)
            if value < least:
                least, choice_mw = value, p_mw
        box.least[unit], box.choice_mw[unit] = least, choice_mw
        bound += least
        missing_mw -= _delivered_mw(structure, box, unit, choice_mw)
    return bound, missing_mw


@helper
def maximise_dual(structure: Structure, box: Box, cutoff: float) -> float:
    """Search for the price with the highest bound, or for one that reaches `cutoff`; return that bound.

    The bound is concave in the price: bracket its peak from the box's last price, then try where the two
    tangents meet. The bracket's ends leave their outputs in `short_mw` and `long_mw`.
    """
    price = box.state[PRICE]
    box.state[SIDE] = 1.0 if price < 0.0 else 0.0
    step = 0.01 * max(abs(price), structure.typical_price)
    short_price = short_bound = short_slope = long_price = long_bound = long_slope = math.nan
    bound, crossed_zero = -math.inf, False
    for _ in range(200):
        bound, missing_mw = _bound_at_price(structure, box, price)
        if bound >= cutoff:
            return bound
        if missing_mw > 0.0:
            short_price, short_bound, short_slope = price, bound, missing_mw
            copy_into(box.short_mw, box.choice_mw)
        else:
            long_price, long_bound, long_slope = price, bound, missing_mw
            copy_into(box.long_mw, box.choice_mw)
        if abs(missing_mw) <= 2.0 * structure.balance_noise_mw:
            break
        if not math.isnan(short_price + long_price):
            width = long_price - short_price
            price = short_price + (long_bound - short_bound - long_slope * width) / (short_slope - long_slope)
            headroom = short_bound + short_slope * (price - short_price) - bound
            enough = max(min(1e-3 * (cutoff - bound), 1e-7 * abs(bound)), structure.cost_noise)
            if headroom <= enough or not short_price < price < long_price:
                return bound
        elif price == 0.0 and (missing_mw > 0.0) == (box.state[SIDE] == 1.0):
            # The loss estimate changes sides at zero. If both point back at zero, the peak is here.
            if crossed_zero:
                break
            box.state[SIDE], crossed_zero = 1.0 - box.state[SIDE], True
            short_price = long_price = math.nan
        else:
            price += math.copysign(step, missing_mw)
            price = min(price, 0.0) if box.state[SIDE] == 1.0 else max(price, 0.0)
            step *= 4.0
    copy_into(box.short_mw, box.choice_mw)
    copy_into(box.long_mw, box.choice_mw)
    return bound


@helper
def solve_relaxation(structure: Structure, box: Box) -> int:
    """Move units from their short choice to their long one until `p_mw` balances.

    Return the marginal unit, which is the one that stops between its two choices.
    """
    copy_into(box.p_mw, box.short_mw)
    missing_mw = box.state[WANTED_MW]
    for unit in range(box.p_mw.size):
        missing_mw -= _delivered_mw(structure, box, unit, box.p_mw[unit])
    box.state[FRACTION] = 0.0
    for unit in range(box.p_mw.size):
        short_mw, long_mw = box.short_mw[unit], box.long_mw[unit]
        gain_mw = _delivered_mw(structure, box, unit, long_mw) - _delivered_mw(structure, box, unit, short_mw)
        if gain_mw >= missing_mw > 0.0:
            box.state[FRACTION] = missing_mw / gain_mw
            mixed_mw = short_mw + box.state[FRACTION] * (long_mw - short_mw)
            box.p_mw[unit] = min(max(mixed_mw, box.low_mw[unit]), box.high_mw[unit])
            return unit
        box.p_mw[unit] = long_mw
        missing_mw -= gain_mw
    return 0


@helper
def _last_excluded_mw(
    box: Box, index: int, term: PriceTerm, limit: float, outer_mw: float, inner_mw: float
) -> float:
    """Return how far from `outer_mw` towards `inner_mw` a segment's Lagrangian cost is above a limit."""
    spare = box.segments.size - 1
    for _ in range(_NARROWING_STEPS):
        middle_mw = 0.5 * (outer_mw + inner_mw)
        box.segments[spare] = box.segments[index]
        clip_segment(box.segments[spare], min(outer_mw, middle_mw), max(outer_mw, middle_mw))
        if least_on_segment(box.segments[spare], term)[0] > limit:
            outer_mw = middle_mw
        else:
            inner_mw = middle_mw
    return outer_mw


@helper
def narrow_box(structure: Structure, box: Box, slack: float) -> None:
    """Cut off the ends of each range that alone would raise the last bound by more than `slack`.

    This is optimality-based range reduction: no dispatch there can beat the incumbent.
    """
    for unit in range(box.low_mw.size):
        term = price_term_of(structure, box, unit)
        limit = box.least[unit] + slack + structure.cost_noise
        first, last = box.first_segment[unit], box.first_segment[unit + 1] - 1
        for upward in (True, False):
            index = first if upward else last
            value, inner_mw = least_on_segment(box.segments[index], term)
            while value > limit and index != (last if upward else first):
                index += 1 if upward else -1
                value, inner_mw = least_on_segment(box.segments[index], term)
            segment = box.segments[index]
            end_mw = segment.low_mw if upward else segment.high_mw
            end_cost = segment.low_cost if upward else segment.high_cost
            if end_cost + price_term_at(term, end_mw) > limit:
                end_mw = _last_excluded_mw(box, index, term, limit, end_mw, inner_mw)
            (box.low_mw if upward else box.high_mw)[unit] = end_mw
