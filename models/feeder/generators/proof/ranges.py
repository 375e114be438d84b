"""Boxes that hold what arrives at each bus, for any placement and for those with no unit at or below it.

With random inputs they hold the weighted mean of the scenarios' states. That mean meets every linear
equation at the mean inputs, and lies in each cone. It need not keep the limits, nor lie on a cone.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from sosopt.models.feeder.flow import enclosure as box
from sosopt.models.feeder.flow.grid import Grid, Tree
from sosopt.models.feeder.generators.placement import Plan
from sosopt.models.feeder.network import LIMIT_MARGIN, WIDEST_PU
from sosopt.solvers.numerics.arrays import Flags, Floats, Integers
from sosopt.solvers.numerics.jit import compiled, helper

_PASSES = 4


class Ranges(NamedTuple):
    """In a unit of power of their own, which `grid` has too."""

    grid: Grid  # with the loads and limits of the state that is bounded
    is_one_state: bool
    generation: tuple[float, float]  # of one unit at its mean output
    most_total: float
    most_units: Floats  # by bus: at or below it
    any_units: Floats  # boxes, as in feeder/enclosure.py
    no_units: Floats


def ranges_of(plan: Plan, candidates: Integers, unit: float, most_excess: float) -> Ranges:
    """`most_excess` is how far soft limits may be broken, in all."""
    is_one_state = plan.scenarios.weight.size == 1
    grid = plan.grid._replace(
        p=plan.load_p / unit,
        q=plan.load_q / unit,
        r=plan.grid.r * unit,
        x=plan.grid.x * unit,
        imax_sq=plan.grid.imax_sq / unit**2,
    )
    if not is_one_state:
        unrated = np.full(grid.r.size, math.inf)
        grid = grid._replace(vmin=WIDEST_PU[0], vmax=WIDEST_PU[1], imax_sq=unrated, soft=False)
    beyond = LIMIT_MARGIN + (most_excess if grid.soft else 0.0)
    low_pu = max(grid.vmin - beyond, WIDEST_PU[0] - LIMIT_MARGIN)
    high_pu = min(grid.vmax + beyond, WIDEST_PU[1] + LIMIT_MARGIN)

    outputs, scenarios = plan.mean_output, plan.scenarios
    generation = outputs.min() * plan.min_p / unit, outputs.max() * plan.max_p / unit
    most_total = (min(plan.max_total, outputs.sum() * plan.max_p) + LIMIT_MARGIN) / unit
    most_units = np.minimum(_sums_below(plan.tree, np.isin(np.arange(grid.p.size), candidates)), outputs.size)
    most_given = np.minimum(most_units * generation[1], most_total)

    # A branch carries the sum of the currents below it, in any scenario.
    per_p = math.hypot(1.0, max(-plan.least_q_per_p, plan.most_q_per_p))
    moved_load = np.hypot(scenarios.load_p, scenarios.load_q).max()
    moved = (moved_load + per_p * np.abs(scenarios.output).max() * plan.max_p) / unit
    drawn = _sums_below(plan.tree, np.hypot(grid.p, grid.q)) + moved
    rated_sq = grid.imax_sq[plan.tree.feed] * (1.0 + beyond) ** 2

    start = np.zeros((grid.p.size, 8))
    start[:, box.V_LOW], start[:, box.V_HIGH] = low_pu**2, high_pu**2
    start[grid.sources, box.V_LOW :] = grid.source_v_sq[grid.sources, None]
    any_units, no_units = start.copy(), start.copy()
    for boxes, given in ((any_units, most_given), (no_units, 0.0 * most_given)):
        boxes[:, box.CURRENT_HIGH] = np.minimum(((drawn + per_p * given) / low_pu) ** 2, rated_sq)
        for _ in range(_PASSES):
            q_ends = min(plan.least_q_per_p, 0.0), max(plan.most_q_per_p, 0.0)
            _narrow_flows(grid, plan.tree, boxes, given, q_ends, is_one_state, start.copy())
            _narrow_voltages(grid, plan.tree, boxes, any_units)
    return Ranges(grid, is_one_state, generation, most_total, most_units, any_units, no_units)


def _sums_below(tree: Tree, values: Floats | Flags) -> Floats:
    sums, parents = values.astype(float).tolist(), tree.parent.tolist()
    for bus in tree.order[::-1].tolist():
        if parents[bus] >= 0:
            sums[parents[bus]] += sums[bus]
    return np.array(sums)


@helper
def _narrow(ends: Floats, column: int, low: float, high: float) -> None:
    """An empty range is left for the LP to find."""
    ends[column] = min(max(ends[column], low - 1e-12), ends[column + 1])
    ends[column + 1] = max(min(ends[column + 1], high + 1e-12), ends[column])


@compiled
def _narrow_flows(
    grid: Grid,
    tree: Tree,
    boxes: Floats,
    most_given: Floats,
    q_per_p: tuple[float, float],
    is_on_cone: bool,
    drawn: Floats,
) -> None:
    """`drawn` gathers the loads and losses below each bus. The units come off once, as there are few."""
    for place in range(tree.order.size - 1, grid.sources.size - 1, -1):
        bus = tree.order[place]
        ends, own, given = boxes[bus], drawn[bus], most_given[bus]
        for column in range(box.P_LOW, box.Q_HIGH + 1):
            own[column] += grid.p[bus] if column <= box.P_HIGH else grid.q[bus]
        ends[box.P_LOW], ends[box.P_HIGH] = own[box.P_LOW] - given - 1e-12, own[box.P_HIGH] + 1e-12
        ends[box.Q_LOW] = own[box.Q_LOW] - q_per_p[1] * given - 1e-12
        ends[box.Q_HIGH] = own[box.Q_HIGH] - q_per_p[0] * given + 1e-12
        low, high = box.current_range(ends)
        _narrow(ends, box.CURRENT_LOW, low, high if is_on_cone else math.inf)
        own[box.CURRENT_LOW], own[box.CURRENT_HIGH] = ends[box.CURRENT_LOW], ends[box.CURRENT_HIGH]
        box.add_drawn_power(drawn[tree.parent[bus]], own, grid.r[tree.feed[bus]], grid.x[tree.feed[bus]])


@compiled
def _narrow_voltages(grid: Grid, tree: Tree, boxes: Floats, parents_boxes: Floats) -> None:
    for place in range(grid.sources.size, tree.order.size):
        bus = tree.order[place]
        above = parents_boxes[tree.parent[bus]]
        least_drop, most_drop = box.drop_range(boxes[bus], grid.r[tree.feed[bus]], grid.x[tree.feed[bus]])
        _narrow(boxes[bus], box.V_LOW, above[box.V_LOW] - most_drop, above[box.V_HIGH] - least_drop)
