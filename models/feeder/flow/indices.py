"""Voltage deviation and the voltage stability index (VSI) of a power flow.

The VSI of Chakravorty and Das (2001) is Vs⁴ - 4(PX - QR)² - 4(PR + QX)Vs², with the power that arrives at a
bus. That is the discriminant of the equation for the bus's squared voltage, whose roots are V² and Z²I². So
it is the square of V² - Z²I², which is called the margin here, and is linear in the model's variables.
"""

from __future__ import annotations

import math

from sosopt.models.feeder.flow.grid import Grid, Tree
from sosopt.models.feeder.flow.sweep import Flow
from sosopt.solvers.numerics.jit import helper


@helper
def margin_at(grid: Grid, tree: Tree, flow: Flow, bus: int) -> float:
    """Return V² - |Z|² I² at a bus, the square root of its voltage stability index."""
    feed = tree.feed[bus]
    return flow.v_sq[bus] - (grid.r[feed] * grid.r[feed] + grid.x[feed] * grid.x[feed]) * flow.current_sq[bus]


@helper
def deviation_and_margin(grid: Grid, tree: Tree, flow: Flow) -> tuple[float, float]:
    """Return the sum of (V - 1)² over all buses, and the least of their stability margins."""
    deviation, margin = 0.0, math.inf
    for bus in range(flow.v_sq.size):
        offset = math.sqrt(flow.v_sq[bus]) - 1.0
        deviation += offset * offset
        if tree.feed[bus] >= 0:
            margin = min(margin, margin_at(grid, tree, flow, bus))
    return deviation, margin
