"""One node of the branch and bound: bound it, look for a dispatch in it, narrow it, choose a split."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from sosopt.models.dispatch.period.fleet import (
    Fleet,
    balance_by_cheapest_unit,
    copy_into,
    nearest_arc,
    total,
    unit_cost,
)
from sosopt.models.dispatch.period.proof.arc_minimum import tilt_at
from sosopt.models.dispatch.period.proof.dual import (
    FRACTION,
    PRICE,
    Box,
    best_price,
    cut_arcs_to_box,
    diagonal,
    linearise_loss,
    mix_choices,
    narrow_box,
    tilt_of,
)
from sosopt.models.dispatch.period.proof.structure import Structure
from sosopt.solvers.numerics.arrays import Floats
from sosopt.solvers.numerics.jit import helper

_ANCHOR_ROUNDS = 8


class Best(NamedTuple):
    """The cheapest dispatch known, and room to try another."""

    cost: Floats  # one number; the structure's ceiling while there is no dispatch
    p_mw: Floats
    trial_mw: Floats
    trial_costs: Floats
    trial_delivery: Floats


def empty_best(fleet: Fleet, structure: Structure) -> Best:
    count = fleet.low_mw.size
    return Best(np.array([structure.ceiling]), np.full(count, math.nan), *(np.zeros(count) for _ in range(3)))


@helper
def cutoff_of(structure: Structure, best: Best, gap: float) -> float:
    """A box whose bound reaches this needs no more work."""
    if best.cost[0] >= structure.ceiling:
        return structure.ceiling
    noise = 4.0 * (structure.cost_noise + structure.balance_noise_mw * structure.typical_price)
    return best.cost[0] - max(0.999 * gap * abs(best.cost[0]), 0.9e-9, noise)


@helper
def _order_twins(structure: Structure, box: Box) -> None:
    pairs = structure.order.shape[0]
    for pair in range(pairs):
        leader, follower = structure.order[pair, 0], structure.order[pair, 1]
        box.high_mw[follower] = min(box.high_mw[follower], box.high_mw[leader])
    for pair in range(pairs - 1, -1, -1):
        leader, follower = structure.order[pair, 0], structure.order[pair, 1]
        box.low_mw[leader] = max(box.low_mw[leader], box.low_mw[follower])


@helper
def _try_dispatch(fleet: Fleet, box: Box, best: Best) -> None:
    for unit in range(box.p_mw.size):
        arc = box.arcs[nearest_arc(box.arcs, box.first_arc[unit], box.first_arc[unit + 1], box.p_mw[unit])]
        best.trial_mw[unit] = min(max(box.p_mw[unit], arc.low_mw), arc.high_mw)
        best.trial_costs[unit] = unit_cost(fleet, unit, best.trial_mw[unit])
    balanced = balance_by_cheapest_unit(fleet, best.trial_mw, best.trial_costs, best.trial_delivery)
    if balanced and total(best.trial_costs) < best.cost[0]:
        best.cost[0] = total(best.trial_costs)
        copy_into(best.p_mw, best.trial_mw)


@helper
def _holds(box: Box, p_mw: Floats) -> bool:
    inside = True
    for unit in range(p_mw.size):
        inside &= box.low_mw[unit] <= p_mw[unit] <= box.high_mw[unit]
    return inside


@helper
def _excess(fleet: Fleet, structure: Structure, box: Box, unit: int, p_mw: float) -> float:
    """How far a unit's tilted cost at an output lies above its least."""
    return unit_cost(fleet, unit, p_mw) + tilt_at(tilt_of(structure, box, unit), p_mw) - box.least[unit]


@helper
def _loss_error_mw(fleet: Fleet, structure: Structure, box: Box) -> tuple[float, int]:
    """What the loss estimate misses at the relaxed solution, and the unit most to blame."""
    error_mw, worst, worst_share = 0.0, 0, 0.0
    for unit in range(fleet.b_per_mw.shape[0]):
        away_mw = box.p_mw[unit] - box.anchor_mw[unit]
        coupling = -diagonal(structure, box, unit) * away_mw
        for other in range(box.p_mw.size):
            coupling += fleet.b_per_mw[unit, other] * (box.p_mw[other] - box.anchor_mw[other])
        error_mw += coupling * away_mw
        if abs(coupling * away_mw) > worst_share:
            worst, worst_share = unit, abs(coupling * away_mw)
    return abs(error_mw), worst


@helper
def _move_anchor(fleet: Fleet, structure: Structure, box: Box, mixed: int, error: float) -> None:
    """A Frank-Wolfe step towards the relaxed solution; `error` is the curvature along it."""
    gain = 0.0
    for unit in range(box.p_mw.size):
        excess = _excess(fleet, structure, box, unit, box.anchor_mw[unit])
        if unit == mixed and 0.0 < box.state[FRACTION] < 1.0:
            between = (box.anchor_mw[unit] - box.short_mw[unit]) * (box.anchor_mw[unit] - box.long_mw[unit])
            excess = 0.0 if between <= 0.0 else excess
        gain += excess
    step = min(max(gain / (2.0 * error), 0.1), 1.0) if error > 0.0 else 1.0
    for unit in range(box.p_mw.size):
        box.anchor_mw[unit] += step * (box.p_mw[unit] - box.anchor_mw[unit])


@helper
def _inside(box: Box, unit: int, p_mw: float) -> bool:
    return box.low_mw[unit] < p_mw < box.high_mw[unit]


@helper
def _split_widest(box: Box) -> tuple[int, float]:
    widest = 0
    for unit in range(box.low_mw.size):
        if box.high_mw[unit] - box.low_mw[unit] > box.high_mw[widest] - box.low_mw[widest]:
            widest = unit
    middle_mw = 0.5 * (box.low_mw[widest] + box.high_mw[widest])
    return (
        widest if box.high_mw[widest] - box.low_mw[widest] > 1e-11 * max(abs(middle_mw), 1.0) else -1
    ), middle_mw


@helper
def solve_node(
    fleet: Fleet, structure: Structure, box: Box, best: Best, gap: float
) -> tuple[float, int, float]:
    """A bound on the box's dispatches, and the unit and output to split it at; no unit if it is done."""
    _order_twins(structure, box)
    if not cut_arcs_to_box(fleet, box):
        return math.inf, -1, 0.0
    if _holds(box, best.p_mw):
        copy_into(box.anchor_mw, best.p_mw)
    bound = last_bound = -math.inf
    mixed = culprit = 0
    loss_error = 0.0
    for rounds_left in range(_ANCHOR_ROUNDS - 1, -1, -1):
        linearise_loss(fleet, box)
        last_bound = best_price(structure, box, cutoff_of(structure, best, gap))
        bound = max(bound, last_bound)
        if bound < cutoff_of(structure, best, gap):
            mixed = mix_choices(structure, box)
            _try_dispatch(fleet, box, best)
        if bound >= cutoff_of(structure, best, gap):
            return bound, -1, 0.0
        error_mw, culprit = _loss_error_mw(fleet, structure, box)
        loss_error = error_mw * abs(box.state[PRICE])
        price_is_blind = box.state[PRICE] == 0.0 and error_mw > fleet.balanced_mw
        if rounds_left == 0 or not (price_is_blind or loss_error > 0.1 * (best.cost[0] - last_bound)):
            break
        _move_anchor(fleet, structure, box, mixed, loss_error)

    mixing_error = _excess(fleet, structure, box, mixed, box.p_mw[mixed])
    was_wide = _split_widest(box)[0]
    narrow_box(structure, box, best.cost[0] - last_bound)
    unit, split_mw = mixed, box.p_mw[mixed]
    if loss_error > mixing_error:
        margin_mw = 0.1 * (box.high_mw[culprit] - box.low_mw[culprit])
        split_mw = 0.5 * (box.p_mw[culprit] + box.anchor_mw[culprit])
        unit, split_mw = (
            culprit,
            min(max(split_mw, box.low_mw[culprit] + margin_mw), box.high_mw[culprit] - margin_mw),
        )
    elif mixing_error < math.inf:
        split_mw = 0.5 * (box.short_mw[mixed] + box.long_mw[mixed])
    # If neither error explains the gap, halving the widest range still ensures progress.
    explained = max(loss_error, mixing_error) > 1e-4 * min(best.cost[0] - bound, abs(bound))
    if not (explained and _inside(box, unit, split_mw)):
        unit, split_mw = _split_widest(box)
    if unit < 0 <= was_wide:  # narrowed to a point, which needs a bound of its own
        unit, split_mw = was_wide, box.low_mw[was_wide]
    copy_into(box.anchor_mw, box.p_mw)
    return bound, unit, split_mw
