"""Boxes that hold the flow into each bus: for any placement, and for those with no unit in its subtree.

With random inputs they hold the weighted mean of the scenarios' states. That mean meets every linear
equation at the mean inputs, and lies in each cone. It need not keep the limits, nor lie on a cone's surface.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from sosopt.models.feeder.flow import enclosure as box
from sosopt.models.feeder.flow.grid import Grid, subtree_sums
from sosopt.models.feeder.generators.placement import CaseArrays
from sosopt.models.feeder.network import LIMIT_MARGIN, WIDEST_PU
from sosopt.models.feeder.relaxation.ranges import (
    demand_boxes,
    in_lp_units,
    largest_apparent_power,
    voltage_range_sq,
)
from sosopt.solvers.numerics.arrays import Floats, Integers

_SWEEPS = 4
_ROUNDING = 1e-12  # by which each new range is widened
Boxes = list[Any]  # by bus; Python sweeps lists faster than arrays
Feed = tuple[int, int, float, float]  # a bus, its parent, and R and X of the branch between them


class Ranges(NamedTuple):
    """Holds what is known of every feasible placement, in the LP's unit of power."""

    grid: Grid  # with the loads and limits of the state that is bounded
    unit: float  # of power, in per unit
    is_one_scenario: bool
    output: tuple[float, float]  # the least and the greatest mean output of one unit
    most_total: float  # of all units' mean outputs
    most_units: Floats  # in each bus's subtree
    any_units: Floats  # boxes, as in flow/enclosure.py
    no_units: Floats


def ranges_of(arrays: CaseArrays, candidates: Integers, most_excess: float) -> Ranges:
    """Bound the flows by sweeps on intervals, if soft limits are broken by at most `most_excess` in all."""
    tree, outputs, scenarios = arrays.tree, arrays.mean_output, arrays.scenarios
    at_mean = arrays.grid._replace(p=arrays.load_p, q=arrays.load_q)
    grid, unit = in_lp_units(at_mean, min(arrays.max_p, arrays.max_total) or 1.0)
    is_one_scenario = scenarios.weight.size == 1
    if not is_one_scenario:
        unrated = np.full(grid.r.size, math.inf)
        grid = grid._replace(vmin=WIDEST_PU[0], vmax=WIDEST_PU[1], imax_sq=unrated, soft=False)

    output = outputs.min() * arrays.min_p / unit, outputs.max() * arrays.max_p / unit
    most_total = (min(arrays.max_total, outputs.sum() * arrays.max_p) + LIMIT_MARGIN) / unit
    is_candidate = np.isin(np.arange(grid.p.size), candidates)
    most_units = np.minimum(subtree_sums(tree, is_candidate), outputs.size)
    most_generation = np.minimum(most_units * output[1], most_total)

    v_sq_low, v_sq_high = voltage_range_sq(grid, most_excess)
    demands = demand_boxes(grid, v_sq_low, v_sq_high)
    # A branch carries the sum of the currents below it, in any scenario.
    mva_per_mw = math.hypot(1.0, max(-arrays.least_q_per_p, arrays.most_q_per_p))
    load_shift = np.hypot(scenarios.load_p, scenarios.load_q).max()
    output_shift = mva_per_mw * np.abs(scenarios.output).max() * arrays.max_p
    most_drawn = subtree_sums(tree, largest_apparent_power(demands)) + (load_shift + output_shift) / unit
    most_overload = LIMIT_MARGIN + (most_excess if grid.soft else 0.0)
    ratings_sq = grid.imax_sq[tree.feed] * (1.0 + most_overload) ** 2

    fed = tree.order[grid.sources.size :]
    by_feed = fed, tree.parent[fed], grid.r[tree.feed[fed]], grid.x[tree.feed[fed]]
    feeds: list[Feed] = list(zip(*(part.tolist() for part in by_feed), strict=True))
    q_per_p = min(arrays.least_q_per_p, 0.0), max(arrays.most_q_per_p, 0.0)

    def swept(generation: Floats, parents: Boxes | None) -> Boxes:
        """Return boxes for so much generation in each subtree, below the voltages of `parents` if given."""
        start = demands.copy()
        start[grid.sources, box.V_LOW :] = grid.source_v_sq[grid.sources, None]
        start[:, box.CURRENT_HIGH] = np.minimum(
            (most_drawn + mva_per_mw * generation) ** 2 / v_sq_low, ratings_sq
        )
        boxes = start.tolist()
        for _ in range(_SWEEPS):
            _narrow_flows(feeds, boxes, demands.tolist(), generation.tolist(), q_per_p, is_one_scenario)
            _narrow_voltages(feeds, boxes, parents or boxes)
        return boxes

    any_units = swept(most_generation, None)
    no_units = swept(np.zeros(grid.p.size), any_units)  # units elsewhere still move the parent's voltage
    return Ranges(
        grid, unit, is_one_scenario, output, most_total, most_units, np.array(any_units), np.array(no_units)
    )


def _narrow_flows(
    feeds: list[Feed],
    boxes: Boxes,
    demands: Boxes,
    most_generation: list[float],
    q_per_p: tuple[float, float],
    is_on_cone: bool,
) -> None:
    """Narrow each bus's P, Q and current by a backward sweep.

    `demands` gathers the loads and losses of each subtree. Its generation is taken off only once, at the
    top, since the few units cannot all stand below every child.
    """
    for bus, parent, r, x in reversed(feeds):
        flow, demand, generation = boxes[bus], demands[bus], most_generation[bus]
        flow[box.P_LOW] = demand[box.P_LOW] - generation - _ROUNDING
        flow[box.P_HIGH] = demand[box.P_HIGH] + _ROUNDING
        flow[box.Q_LOW] = demand[box.Q_LOW] - q_per_p[1] * generation - _ROUNDING
        flow[box.Q_HIGH] = demand[box.Q_HIGH] - q_per_p[0] * generation + _ROUNDING
        low, high = box.current_range(flow)
        _intersect(flow, box.CURRENT_LOW, low, high if is_on_cone else math.inf)
        demand[box.CURRENT_LOW], demand[box.CURRENT_HIGH] = flow[box.CURRENT_LOW], flow[box.CURRENT_HIGH]
        box.add_drawn_power(demands[parent], demand, r, x)


def _narrow_voltages(feeds: list[Feed], boxes: Boxes, parents: Boxes) -> None:
    """Narrow each bus's squared voltage by a forward sweep, from that of its parent in `parents`."""
    for bus, parent, r, x in feeds:
        least_drop, most_drop = box.drop_range(boxes[bus], r, x)
        low, high = parents[parent][box.V_LOW :]
        _intersect(boxes[bus], box.V_LOW, low - most_drop, high - least_drop)


def _intersect(flow: list[float], column: int, low: float, high: float) -> None:
    """Narrow the range that starts at a column. An empty one becomes a point, for the LP to refute."""
    flow[column] = min(max(flow[column], low - _ROUNDING), flow[column + 1])
    flow[column + 1] = max(min(flow[column + 1], high + _ROUNDING), flow[column])
