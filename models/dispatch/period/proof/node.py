"""One node of the branch and bound: bound it, look for a dispatch in it, narrow it, choose a split."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from sosopt.models.dispatch.period.fleet import (
    Fleet,
    balance_by_cheapest_unit,
    copy_into,
    nearest_segment,
    total,
    unit_cost,
)
from sosopt.models.dispatch.period.proof.dual import (
    FRACTION,
    PRICE,
    Box,
    cut_segments_to_box,
    linearise_loss,
    loss_diagonal,
    maximise_dual,
    narrow_box,
    price_term_of,
    solve_relaxation,
)
from sosopt.models.dispatch.period.proof.segment_minimum import price_term_at
from sosopt.models.dispatch.period.proof.structure import Structure
from sosopt.solvers.numerics.arrays import Floats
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
def cutoff_of(structure: Structure, best: Incumbent, gap: float) -> float:
    """Return the bound from which on a box needs no more work: the incumbent's cost less the gap."""
    if best.cost[0] >= structure.ceiling:
        return structure.ceiling
    noise = 4.0 * (structure.cost_noise + structure.balance_noise_mw * structure.typical_price)
    return best.cost[0] - max(0.999 * gap * abs(best.cost[0]), 0.9e-9, noise)


@helper
def _break_symmetry(structure: Structure, box: Box) -> None:
    """Narrow the box by P[leader] >= P[follower], for each ordered pair of interchangeable units."""
    pairs = structure.ordered_pairs.shape[0]
    for pair in range(pairs):
        leader, follower = structure.ordered_pairs[pair, 0], structure.ordered_pairs[pair, 1]
        box.high_mw[follower] = min(box.high_mw[follower], box.high_mw[leader])
    for pair in range(pairs - 1, -1, -1):
        leader, follower = structure.ordered_pairs[pair, 0], structure.ordered_pairs[pair, 1]
        box.low_mw[leader] = max(box.low_mw[leader], box.low_mw[follower])


@helper
def _try_relaxed_dispatch(fleet: Fleet, box: Box, best: Incumbent) -> None:
    """Repair the relaxed solution into a dispatch, and make that the incumbent if it is cheaper."""
    for unit in range(box.p_mw.size):
        segment = box.segments[nearest_segment(box.segments, box.first_segment, unit, box.p_mw[unit])]
        best.trial_mw[unit] = min(max(box.p_mw[unit], segment.low_mw), segment.high_mw)
        best.trial_costs[unit] = unit_cost(fleet, unit, best.trial_mw[unit])
    balanced = balance_by_cheapest_unit(fleet, best.trial_mw, best.trial_costs, best.trial_delivery)
    if balanced and total(best.trial_costs) < best.cost[0]:
        best.cost[0] = total(best.trial_costs)
        copy_into(best.p_mw, best.trial_mw)


@helper
def _contains(box: Box, p_mw: Floats) -> bool:
    inside = True
    for unit in range(p_mw.size):
        inside &= box.low_mw[unit] <= p_mw[unit] <= box.high_mw[unit]
    return inside


@helper
def _reduced_cost(fleet: Fleet, structure: Structure, box: Box, unit: int, p_mw: float) -> float:
    """Return how far a unit's Lagrangian cost at an output lies above its least in the box."""
    term = price_term_of(structure, box, unit)
    return unit_cost(fleet, unit, p_mw) + price_term_at(term, p_mw) - box.least[unit]


@helper
def _loss_error_mw(fleet: Fleet, structure: Structure, box: Box) -> tuple[float, int]:
    """Return the error of the loss estimate at the relaxed solution, and the unit that adds most to it."""
    error_mw, worst, worst_share = 0.0, 0, 0.0
    for unit in range(fleet.b_per_mw.shape[0]):
        away_mw = box.p_mw[unit] - box.anchor_mw[unit]
        coupling = -loss_diagonal(structure, box, unit) * away_mw
        for other in range(box.p_mw.size):
            coupling += fleet.b_per_mw[unit, other] * (box.p_mw[other] - box.anchor_mw[other])
        error_mw += coupling * away_mw
        if abs(coupling * away_mw) > worst_share:
            worst, worst_share = unit, abs(coupling * away_mw)
    return abs(error_mw), worst


@helper
def _move_anchor(fleet: Fleet, structure: Structure, box: Box, marginal: int, error: float) -> None:
    """Move the anchor towards the relaxed solution by a Frank-Wolfe step of curvature `error`."""
    gain = 0.0
    for unit in range(box.p_mw.size):
        reduced_cost = _reduced_cost(fleet, structure, box, unit, box.anchor_mw[unit])
        if unit == marginal and 0.0 < box.state[FRACTION] < 1.0:
            between = (box.anchor_mw[unit] - box.short_mw[unit]) * (box.anchor_mw[unit] - box.long_mw[unit])
            reduced_cost = 0.0 if between <= 0.0 else reduced_cost
        gain += reduced_cost
    step = min(max(gain / (2.0 * error), 0.1), 1.0) if error > 0.0 else 1.0
    for unit in range(box.p_mw.size):
        box.anchor_mw[unit] += step * (box.p_mw[unit] - box.anchor_mw[unit])


@helper
def _split_widest(box: Box) -> tuple[int, float]:
    """Return the unit with the widest range and that range's middle. The unit is -1 if all are points."""
    widest = 0
    for unit in range(box.low_mw.size):
        if box.high_mw[unit] - box.low_mw[unit] > box.high_mw[widest] - box.low_mw[widest]:
            widest = unit
    middle_mw = 0.5 * (box.low_mw[widest] + box.high_mw[widest])
    can_split = box.high_mw[widest] - box.low_mw[widest] > 1e-11 * max(abs(middle_mw), 1.0)
    return widest if can_split else -1, middle_mw


@helper
def solve_node(
    fleet: Fleet, structure: Structure, box: Box, best: Incumbent, gap: float
) -> tuple[float, int, float]:
    """Bound and narrow a box. Return the bound, and the unit and the output at which to branch.

    The unit is -1 if the box is done. Otherwise the branch goes where the relaxation errs more: in the
    marginal unit's nonconvex cost, or in the loss.
    """
    _break_symmetry(structure, box)
    if not cut_segments_to_box(fleet, box):
        return math.inf, -1, 0.0
    if _contains(box, best.p_mw):
        copy_into(box.anchor_mw, best.p_mw)
    bound = last_bound = -math.inf
    marginal = worst_unit = 0
    loss_error = 0.0
    for rounds_left in range(_ANCHOR_ROUNDS - 1, -1, -1):
        linearise_loss(fleet, box)
        last_bound = maximise_dual(structure, box, cutoff_of(structure, best, gap))
        bound = max(bound, last_bound)
        if bound < cutoff_of(structure, best, gap):
            marginal = solve_relaxation(structure, box)
            _try_relaxed_dispatch(fleet, box, best)
        if bound >= cutoff_of(structure, best, gap):
            return bound, -1, 0.0
        error_mw, worst_unit = _loss_error_mw(fleet, structure, box)
        loss_error = error_mw * abs(box.state[PRICE])
        is_error_unpriced = box.state[PRICE] == 0.0 and error_mw > fleet.balanced_mw
        if rounds_left == 0 or not (is_error_unpriced or loss_error > 0.1 * (best.cost[0] - last_bound)):
            break
        _move_anchor(fleet, structure, box, marginal, loss_error)

    nonconvexity_error = _reduced_cost(fleet, structure, box, marginal, box.p_mw[marginal])
    widest_before = _split_widest(box)[0]
    narrow_box(structure, box, best.cost[0] - last_bound)
    unit, split_mw = marginal, box.p_mw[marginal]
    if loss_error > nonconvexity_error:
        unit = worst_unit
        margin_mw = 0.1 * (box.high_mw[unit] - box.low_mw[unit])
        split_mw = 0.5 * (box.p_mw[unit] + box.anchor_mw[unit])
        split_mw = min(max(split_mw, box.low_mw[unit] + margin_mw), box.high_mw[unit] - margin_mw)
    elif nonconvexity_error < math.inf:
        split_mw = 0.5 * (box.short_mw[marginal] + box.long_mw[marginal])
    # If neither error explains the gap, halving the widest range still ensures progress.
    is_explained = max(loss_error, nonconvexity_error) > 1e-4 * min(best.cost[0] - bound, abs(bound))
    if not (is_explained and box.low_mw[unit] < split_mw < box.high_mw[unit]):
        unit, split_mw = _split_widest(box)
    if unit < 0 <= widest_before:  # narrowed to a point, which needs a bound of its own
        unit, split_mw = widest_before, box.low_mw[widest_before]
    copy_into(box.anchor_mw, box.p_mw)
    return bound, unit, split_mw
