"""One node of the branch and bound: bound it, look for a dispatch in it, narrow it, choose a split."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from sosopt.models.dispatch.period.fleet import (
    Fleet,
    balance_by_cheapest_unit,
    nearest_segment,
    total,
    unit_cost,
)
from sosopt.models.dispatch.period.proof.dual import (
    Box,
    cut_segments_to_box,
    linearise_loss,
    maximise_dual,
    narrow_box,
    price_term_of,
    solve_relaxation,
)
from sosopt.models.dispatch.period.proof.segment_minimum import price_term_at
from sosopt.models.dispatch.period.proof.structure import Structure
from sosopt.solvers.numerics.arrays import Floats, Integers
from sosopt.solvers.numerics.jit import helper

_ANCHOR_ROUNDS = 8


class Incumbent(NamedTuple):
    """The cheapest dispatch known, and work arrays in which to try another."""

    cost: Floats  # one number; the structure's ceiling while there is no dispatch
    p_mw: Floats
    trial_mw: Floats
    trial_costs: Floats
    trial_delivery: Floats


def empty_incumbent(fleet: Fleet, structure: Structure) -> Incumbent:
    count = fleet.low_mw.size
    work = (np.zeros(count) for _ in range(3))
    return Incumbent(np.array([structure.ceiling]), np.full(count, math.nan), *work)


@helper
def cutoff_of(structure: Structure, best_cost: float, gap: float) -> float:
    """Return the bound from which on a box needs no more work: the incumbent's cost less the gap."""
    if best_cost >= structure.ceiling:
        return structure.ceiling
    noise = 4.0 * (structure.cost_noise + structure.balance_noise_mw * structure.typical_price)
    return best_cost - max(max(0.999 * gap * abs(best_cost), 0.9e-9), noise)


@helper
def _break_symmetry(pairs: Integers, units: Any) -> None:
    """Narrow the box by P[leader] >= P[follower], for each ordered pair of interchangeable units."""
    for pair in range(len(pairs)):
        leader, follower = units[pairs[pair, 0]], units[pairs[pair, 1]]
        follower.high_mw = min(follower.high_mw, leader.high_mw)
    for pair in range(len(pairs) - 1, -1, -1):
        leader, follower = units[pairs[pair, 0]], units[pairs[pair, 1]]
        leader.low_mw = max(leader.low_mw, follower.low_mw)


@helper
def _anchor_if_inside(units: Any, p_mw: Floats) -> None:
    """Move the anchor to a dispatch, if that lies in the box."""
    for place in range(units.size):
        unit = units[place]
        if not unit.low_mw <= p_mw[place] <= unit.high_mw:
            return
    for place in range(units.size):
        units[place].anchor_mw = p_mw[place]


@helper
def _try_relaxed_dispatch(fleet: Fleet, box: Box, best: Incumbent) -> float:
    """Repair the relaxed solution into a dispatch, and keep it if it is cheaper. Return the best cost."""
    for place in range(box.units.size):
        unit = box.units[place]
        segment = box.segments[nearest_segment(box.segments, unit.first, unit.end, unit.p_mw)]
        best.trial_mw[place] = allowed_mw = min(max(unit.p_mw, segment.low_mw), segment.high_mw)
        best.trial_costs[place] = unit_cost(fleet, place, allowed_mw)
    is_balanced = balance_by_cheapest_unit(fleet, best.trial_mw, best.trial_costs, best.trial_delivery)
    cost = total(best.trial_costs)
    if is_balanced and cost < best.cost[0]:
        best.cost[0] = cost
        for place in range(box.units.size):
            best.p_mw[place] = best.trial_mw[place]
    return best.cost[0]


@helper
def _reduced_cost(fleet: Fleet, units: Any, place: int, price: float, p_mw: float) -> float:
    """Return how far a unit's Lagrangian cost at an output lies above its least in the box."""
    unit = units[place]
    return unit_cost(fleet, place, p_mw) + price_term_at(price_term_of(unit, price), p_mw) - unit.least


@helper
def _loss_error_mw(b_per_mw: Floats, units: Any) -> tuple[float, int]:
    """Return the error of the loss estimate at the relaxed solution, and the unit that adds most to it."""
    error_mw, worst, worst_share = 0.0, 0, 0.0
    for row in range(len(b_per_mw)):
        unit = units[row]
        away_mw = unit.p_mw - unit.anchor_mw
        coupling = -unit.diagonal * away_mw
        for column in range(units.size):
            other = units[column]
            coupling += b_per_mw[row, column] * (other.p_mw - other.anchor_mw)
        error_mw += coupling * away_mw
        if abs(coupling * away_mw) > worst_share:
            worst, worst_share = row, abs(coupling * away_mw)
    return abs(error_mw), worst


@helper
def _move_anchor(fleet: Fleet, units: Any, price: float, marginal: int, error: float) -> None:
    """Move the anchor towards the relaxed solution by a Frank-Wolfe step of curvature `error`.

    `marginal` is the unit that stands strictly between its two choices, or -1.
    """
    gain = 0.0
    for place in range(units.size):
        unit = units[place]
        is_between_choices = (unit.anchor_mw - unit.short_mw) * (unit.anchor_mw - unit.long_mw) <= 0.0
        if not (place == marginal and is_between_choices):
            gain += _reduced_cost(fleet, units, place, price, unit.anchor_mw)
    step = min(max(gain / (2.0 * error), 0.1), 1.0) if error > 0.0 else 1.0
    for place in range(units.size):
        unit = units[place]
        unit.anchor_mw += step * (unit.p_mw - unit.anchor_mw)


@helper
def _split_widest(units: Any) -> tuple[int, float]:
    """Return the unit with the widest range and that range's middle. The unit is -1 if all are points."""
    widest, width_mw, middle_mw = 0, -math.inf, 0.0
    for place in range(units.size):
        unit = units[place]
        if unit.high_mw - unit.low_mw > width_mw:
            widest, width_mw, middle_mw = (
                place,
                unit.high_mw - unit.low_mw,
                0.5 * (unit.low_mw + unit.high_mw),
            )
    can_split = width_mw > 1e-11 * max(abs(middle_mw), 1.0)
    return widest if can_split else -1, middle_mw


@helper
def solve_node(
    fleet: Fleet, structure: Structure, box: Box, best: Incumbent, price: float, gap: float
) -> tuple[float, float, int, float]:
    """Bound and narrow a box. Return the bound, its price, and the unit and the output at which to branch.

    The unit is -1 if the box is done. Otherwise the branch goes where the relaxation errs more: in the
    marginal unit's nonconvex cost, or in the loss.
    """
    units, best_cost = box.units, best.cost[0]
    _break_symmetry(structure.ordered_pairs, units)
    if not cut_segments_to_box(fleet, box):
        return math.inf, price, -1, 0.0
    _anchor_if_inside(units, best.p_mw)
    bound, cutoff, rounds = -math.inf, cutoff_of(structure, best_cost, gap), 0
    while True:
        wanted_mw = linearise_loss(fleet, units, best.trial_mw, best.trial_delivery)
        last_bound, price = maximise_dual(structure, box, wanted_mw, price, cutoff)
        bound = max(bound, last_bound)
        if bound >= cutoff:
            return bound, price, -1, 0.0
        marginal, fraction = solve_relaxation(units, wanted_mw)
        best_cost = _try_relaxed_dispatch(fleet, box, best)
        cutoff = cutoff_of(structure, best_cost, gap)
        if bound >= cutoff:
            return bound, price, -1, 0.0
        error_mw, worst_in_loss = _loss_error_mw(fleet.b_per_mw, units)
        loss_error, rounds = error_mw * abs(price), rounds + 1
        is_error_unpriced = price == 0.0 and error_mw > fleet.balanced_mw
        if rounds == _ANCHOR_ROUNDS or not (is_error_unpriced or loss_error > 0.1 * (best_cost - last_bound)):
            break
        _move_anchor(fleet, units, price, marginal if 0.0 < fraction < 1.0 else -1, loss_error)

    cost_error = _reduced_cost(fleet, units, marginal, price, units[marginal].p_mw)
    widest_before = _split_widest(units)[0]
    narrow_box(structure, box, price, best_cost - last_bound)
    place = worst_in_loss if loss_error > cost_error else marginal
    unit = units[place]
    if loss_error > cost_error:
        margin_mw = 0.1 * (unit.high_mw - unit.low_mw)
        split_mw = 0.5 * (unit.p_mw + unit.anchor_mw)
        split_mw = min(max(split_mw, unit.low_mw + margin_mw), unit.high_mw - margin_mw)
    else:
        split_mw = 0.5 * (unit.short_mw + unit.long_mw) if cost_error < math.inf else unit.p_mw
    # If neither error explains the gap, halving the widest range still ensures progress.
    is_explained = max(loss_error, cost_error) > 1e-4 * min(best_cost - bound, abs(bound))
    if not (is_explained and unit.low_mw < split_mw < unit.high_mw):
        place, split_mw = _split_widest(units)
    if place < 0 <= widest_before:  # narrowed to a point, which needs a bound of its own
        place, split_mw = widest_before, units[widest_before].low_mw
    return bound, price, place, split_mw
