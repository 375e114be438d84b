"""The backward and forward sweeps in interval arithmetic.

They enclose every solution of a radial state, whether or not the ordinary sweeps find it. A box holds the
ranges of P, Q, the squared current and the squared voltage at one bus.
"""

from __future__ import annotations

import math

import numpy as np

from sosopt.models.feeder.flow.grid import Grid, Tree, orient
from sosopt.models.feeder.network import BASE_KVA, LIMIT_MARGIN, PENALTY_KW_PER_PU, WIDEST_PU
from sosopt.solvers.numerics.arrays import Floats
from sosopt.solvers.numerics.jit import helper

# The columns of a box: the lower and upper bound of each quantity of sweep.Flow.
P_LOW, P_HIGH, Q_LOW, Q_HIGH, CURRENT_LOW, CURRENT_HIGH, V_LOW, V_HIGH = range(8)
_MOST_SWEEPS = 2_000


def empty_boxes(grid: Grid) -> Floats:
    """Return a box of zeros for each bus."""
    return np.zeros((grid.p.size, 8))


@helper
def square_range(low: float, high: float) -> tuple[float, float]:
    """Return the range of x² for x from `low` to `high`."""
    nearest = max(low, -high, 0.0)
    return nearest * nearest, max(low * low, high * high)


@helper
def current_range(box: Floats) -> tuple[float, float]:
    """Return the range of the squared current, (P² + Q²) / V², over a box."""
    p_low, p_high = square_range(box[P_LOW], box[P_HIGH])
    q_low, q_high = square_range(box[Q_LOW], box[Q_HIGH])
    return (p_low + q_low) / box[V_HIGH], (p_high + q_high) / box[V_LOW]


@helper
def add_drawn_power(upstream: Floats, box: Floats, r: float, x: float) -> None:
    """Add a box's power, and the loss (R + jX) I² of the branch that feeds it, to the box upstream."""
    upstream[P_LOW] += box[P_LOW] + r * box[CURRENT_LOW]
    upstream[P_HIGH] += box[P_HIGH] + r * box[CURRENT_HIGH]
    upstream[Q_LOW] += box[Q_LOW] + min(x * box[CURRENT_LOW], x * box[CURRENT_HIGH])
    upstream[Q_HIGH] += box[Q_HIGH] + max(x * box[CURRENT_LOW], x * box[CURRENT_HIGH])


@helper
def drop_range(box: Floats, r: float, x: float) -> tuple[float, float]:
    """Return the range of 2 (R P + X Q) + |Z|² I², the fall of V² along the branch that feeds a box's bus."""
    at_low, at_high, z_sq = x * box[Q_LOW], x * box[Q_HIGH], r * r + x * x
    least = 2.0 * (r * box[P_LOW] + min(at_low, at_high)) + z_sq * box[CURRENT_LOW]
    most = 2.0 * (r * box[P_HIGH] + max(at_low, at_high)) + z_sq * box[CURRENT_HIGH]
    return least, most


@helper
def bound_objective(grid: Grid, tree: Tree, boxes: Floats, cutoff_kw: float) -> float:
    """Return a lower bound in kW on the objective of every solution of `tree.closed` within the limits.

    It is infinite if there is none. The sweeps end early once the bound reaches the cutoff.
    """
    if not orient(grid, tree):
        return math.inf
    low_pu, high_pu = WIDEST_PU if grid.soft else (grid.vmin, grid.vmax)
    for bus in range(grid.p.size):
        boxes[bus, V_LOW], boxes[bus, V_HIGH] = (low_pu - LIMIT_MARGIN) ** 2, (high_pu + LIMIT_MARGIN) ** 2
    for source in grid.sources:
        boxes[source, V_LOW] = boxes[source, V_HIGH] = grid.source_v_sq[source]
    least_kw = 0.0
    for _ in range(_MOST_SWEEPS):
        least_kw = _narrow_flows(grid, tree, boxes)
        if least_kw >= cutoff_kw:
            break
        if grid.soft:
            _limit_voltage_excess(
                grid, tree, boxes, (cutoff_kw - least_kw) / PENALTY_KW_PER_PU + LIMIT_MARGIN
            )
        step = _narrow_voltages(grid, tree, boxes)
        if step == math.inf:
            return cutoff_kw if grid.soft else math.inf
        if grid.soft:
            least_kw += _least_penalty_kw(grid, tree, boxes)
        if least_kw >= cutoff_kw or step <= 1e-14:
            break
    # Soft limits leave only the solutions below the cutoff in the boxes.
    return min(least_kw * (1.0 - 1e-12), cutoff_kw) if grid.soft else least_kw * (1.0 - 1e-12)


@helper
def _limit_voltage_excess(grid: Grid, tree: Tree, boxes: Floats, most_excess: float) -> None:
    """Narrow the voltages to those that break the soft limits by at most `most_excess` pu."""
    low, high = max(grid.vmin - most_excess, 0.0) ** 2, (grid.vmax + most_excess) ** 2
    for index in range(grid.sources.size, tree.order.size):
        box = boxes[tree.order[index]]
        box[V_LOW], box[V_HIGH] = max(box[V_LOW], low), min(box[V_HIGH], high)


@helper
def _narrow_flows(grid: Grid, tree: Tree, boxes: Floats) -> float:
    """Sweep backward for the ranges of power and current, and return the least loss in kW.

    That is infinite if a current must break a hard limit.
    """
    for bus in range(grid.p.size):
        boxes[bus, P_LOW] = boxes[bus, P_HIGH] = grid.p[bus]
        boxes[bus, Q_LOW] = boxes[bus, Q_HIGH] = grid.q[bus]
    loss = 0.0
    for index in range(tree.order.size - 1, grid.sources.size - 1, -1):
        bus = tree.order[index]
        box, branch = boxes[bus], tree.feed[bus]
        low, high = current_range(box)
        # On a long path the upper ends would otherwise overflow. No flow of the model comes near 1e50.
        high = min(high, 1e50 if grid.soft else min(1e50, grid.imax_sq[branch] * (1.0 + 2.0 * LIMIT_MARGIN)))
        if low > high:
            return math.inf
        box[CURRENT_LOW], box[CURRENT_HIGH] = low, high
        add_drawn_power(boxes[tree.parent[bus]], box, grid.r[branch], grid.x[branch])
        loss += grid.r[branch] * low
    return BASE_KVA * loss


@helper
def _narrow_voltages(grid: Grid, tree: Tree, boxes: Floats) -> float:
    """Sweep forward for the ranges of voltage, and return the most that an end of one moved.

    That is infinite if no voltage is left at some bus.
    """
    step = 0.0
    for index in range(grid.sources.size, tree.order.size):
        bus = tree.order[index]
        box, above = boxes[bus], boxes[tree.parent[bus]]
        least_drop, most_drop = drop_range(box, grid.r[tree.feed[bus]], grid.x[tree.feed[bus]])
        # Each end is rounded outward, or two that meet could cross.
        low = max(box[V_LOW], above[V_LOW] - most_drop - 1e-15)
        high = min(box[V_HIGH], above[V_HIGH] - least_drop + 1e-15)
        if low > high + 1e-12:
            return math.inf
        step = max(step, low - box[V_LOW], box[V_HIGH] - high)
        box[V_LOW], box[V_HIGH] = min(low, high), max(low, high)
    return step


@helper
def _least_penalty_kw(grid: Grid, tree: Tree, boxes: Floats) -> float:
    """Return the penalty for soft limits that every point of the boxes must at least pay."""
    lowest, highest, loading = math.inf, 0.0, 1.0
    for bus in range(grid.p.size):
        lowest, highest = min(lowest, boxes[bus, V_HIGH]), max(highest, boxes[bus, V_LOW])
        if tree.feed[bus] >= 0:
            loading = max(loading, boxes[bus, CURRENT_LOW] / grid.imax_sq[tree.feed[bus]])
    under, over = grid.vmin - math.sqrt(lowest), math.sqrt(highest) - grid.vmax
    return PENALTY_KW_PER_PU * (max(under, 0.0) + max(over, 0.0) + math.sqrt(loading) - 1.0)
