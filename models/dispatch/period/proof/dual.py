"""The Lagrangian bound on one box of outputs.

The loss is replaced by its tangent at an anchor plus a diagonal term, which lies below the loss for a
positive price and above it for a negative one. The units then part, and each is minimised exactly.
Any price and any anchor give a valid bound; the iterations only look for a good one.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from sosopt.models.dispatch.period.fleet import ARC, Fleet, copy_into, nearest_arc, shortfall_mw
from sosopt.models.dispatch.period.proof.arc_minimum import Tilt, clip_arc, least_on_arc, tilt_at
from sosopt.models.dispatch.period.proof.structure import Structure
from sosopt.solvers.numerics.arrays import Floats, Integers
from sosopt.solvers.numerics.jit import helper

# Slots of Box.state. SIDE is the row of Structure.diagonals that goes with the price.
PRICE, SIDE, WANTED_MW, FRACTION = range(4)
_NARROWING_STEPS = 6


class Box(NamedTuple):
    """The node that is being worked on."""

    low_mw: Floats
    high_mw: Floats
    anchor_mw: Floats
    delivery: Floats  # at the anchor
    arcs: Any  # the fleet's arcs, cut to the box; the last record is spare
    first_arc: Integers
    least: Floats  # each unit's least tilted cost at the price last tried
    choice_mw: Floats  # and its output there
    short_mw: Floats  # the choices at a price that delivers too little
    long_mw: Floats  # and at one that delivers too much
    p_mw: Floats  # the relaxed solution, in which one unit may be a mixture of two choices
    state: Floats


def empty_box(fleet: Fleet) -> Box:
    count = fleet.low_mw.size
    vectors = {name: np.zeros(count) for name in Box._fields if name not in ("arcs", "first_arc", "state")}
    return Box(
        arcs=np.zeros(fleet.arcs.size + 1, ARC),
        first_arc=np.zeros(count + 1, np.int64),
        state=np.zeros(FRACTION + 1),
        **vectors,
    )


@helper
def cut_arcs_to_box(fleet: Fleet, box: Box) -> bool:
    """Collect the arcs in the box, and pull its ends out of zones. False if a unit has no output left."""
    count = 0
    for unit in range(box.low_mw.size):
        low_mw, high_mw, end = box.low_mw[unit], box.high_mw[unit], fleet.first_arc[unit + 1]
        if low_mw > high_mw:
            return False
        for index in range(nearest_arc(fleet.arcs, fleet.first_arc[unit], end, low_mw), end):
            if fleet.arcs[index].low_mw > high_mw:
                break
            if fleet.arcs[index].high_mw >= low_mw:
                box.arcs[count] = fleet.arcs[index]
                clip_arc(box.arcs[count], low_mw, high_mw)
                count += 1
        if count == box.first_arc[unit]:
            return False
        box.first_arc[unit + 1] = count
        box.low_mw[unit], box.high_mw[unit] = (
            box.arcs[box.first_arc[unit]].low_mw,
            box.arcs[count - 1].high_mw,
        )
    return True


@helper
def linearise_loss(fleet: Fleet, box: Box) -> None:
    for unit in range(box.low_mw.size):
        box.anchor_mw[unit] = min(max(box.anchor_mw[unit], box.low_mw[unit]), box.high_mw[unit])
    wanted_mw = shortfall_mw(fleet, box.anchor_mw, box.delivery)
    for unit in range(box.low_mw.size):
        wanted_mw += box.delivery[unit] * box.anchor_mw[unit]
    box.state[WANTED_MW] = wanted_mw


@helper
def diagonal(structure: Structure, box: Box, unit: int) -> float:
    return structure.diagonals[int(box.state[SIDE]), unit]


@helper
def tilt_of(structure: Structure, box: Box, unit: int) -> Tilt:
    price = box.state[PRICE]
    return Tilt(-price * box.delivery[unit], price * diagonal(structure, box, unit), box.anchor_mw[unit])


@helper
def _delivered_mw(structure: Structure, box: Box, unit: int, p_mw: float) -> float:
    away_mw = p_mw - box.anchor_mw[unit]
    return box.delivery[unit] * p_mw - diagonal(structure, box, unit) * away_mw * away_mw


@helper
def _try_price(structure: Structure, box: Box, price: float) -> tuple[float, float]:
    """The bound at a price, and the MW that the units' choices leave undelivered, which is its slope."""
    box.state[PRICE] = price
    missing_mw = box.state[WANTED_MW]
    bound = price * missing_mw - abs(price) * structure.balance_noise_mw - structure.cost_noise
    for unit in range(box.low_mw.size):
        tilt = tilt_of(structure, box, unit)
        least, choice_mw = math.inf, box.low_mw[unit]
        for index in range(box.first_arc[unit], box.first_arc[unit + 1]):
            value, p_mw = least_on_arc(box.arcs[index], tilt)
            if value < least:
                least, choice_mw = value, p_mw
        box.least[unit], box.choice_mw[unit] = least, choice_mw
        bound += least
        missing_mw -= _delivered_mw(structure, box, unit, choice_mw)
    return bound, missing_mw


@helper
def best_price(structure: Structure, box: Box, cutoff: float) -> float:
    """Raise the bound over the price, from the box's last one, and return it.

    The bound is concave in the price: bracket its peak, then try where the two tangents meet.
    """
    price = box.state[PRICE]
    box.state[SIDE] = 1.0 if price < 0.0 else 0.0
    step = 0.01 * max(abs(price), structure.typical_price)
    short_price = short_bound = short_slope = long_price = long_bound = long_slope = math.nan
    bound, crossed_zero = -math.inf, False
    for _ in range(200):
        bound, missing_mw = _try_price(structure, box, price)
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
def mix_choices(structure: Structure, box: Box) -> int:
    """Move units from the short choice to the long one until it balances. Returns the last one moved."""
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
def _pull_in(box: Box, index: int, tilt: Tilt, limit: float, outer_mw: float, inner_mw: float) -> float:
    """How far from `outer_mw` towards `inner_mw` the tilted cost on an arc is surely above a limit."""
    spare = box.arcs.size - 1
    for _ in range(_NARROWING_STEPS):
        middle_mw = 0.5 * (outer_mw + inner_mw)
        box.arcs[spare] = box.arcs[index]
        clip_arc(box.arcs[spare], min(outer_mw, middle_mw), max(outer_mw, middle_mw))
        if least_on_arc(box.arcs[spare], tilt)[0] > limit:
            outer_mw = middle_mw
        else:
            inner_mw = middle_mw
    return outer_mw


@helper
def narrow_box(structure: Structure, box: Box, slack: float) -> None:
    """Cut off the ends of each range that alone would raise the last bound by more than `slack`."""
    for unit in range(box.low_mw.size):
        tilt, limit = tilt_of(structure, box, unit), box.least[unit] + slack + structure.cost_noise
        first, last = box.first_arc[unit], box.first_arc[unit + 1] - 1
        for upward in (True, False):
            index = first if upward else last
            value, inner_mw = least_on_arc(box.arcs[index], tilt)
            while value > limit and index != (last if upward else first):
                index += 1 if upward else -1
                value, inner_mw = least_on_arc(box.arcs[index], tilt)
            arc = box.arcs[index]
            end_mw, end_cost = (arc.low_mw, arc.low_cost) if upward else (arc.high_mw, arc.high_cost)
            if end_cost + tilt_at(tilt, end_mw) > limit:
                end_mw = _pull_in(box, index, tilt, limit, end_mw, inner_mw)
            (box.low_mw if upward else box.high_mw)[unit] = end_mw
