"""How a radial power flow changes with the power that a bus is given: exactly, in one pass each way.

What arrives at a bus changes by a part of its own, plus a slope times the change of its squared voltage.
The slopes depend on the flow alone, and are found once.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from sosopt.models.feeder.flow.grid import Grid, Tree
from sosopt.models.feeder.flow.sweep import Flow
from sosopt.solvers.numerics.arrays import Floats
from sosopt.solvers.numerics.jit import helper


class Slopes(NamedTuple):
    """By bus, for each unit of its squared voltage."""

    p: Floats
    q: Floats
    current_sq: Floats
    following: Floats  # the bus's squared voltage, for each unit of its parent's


def empty_changes(grid: Grid, directions: int) -> Flow:
    """Arrays by bus and direction."""
    return Flow(*(np.zeros((grid.p.size, directions)) for _ in Flow._fields))


def empty_slopes(grid: Grid) -> Slopes:
    return Slopes(*(np.zeros(grid.p.size) for _ in Slopes._fields))


@helper
def linearise(grid: Grid, tree: Tree, flow: Flow, slopes: Slopes, changes: Flow) -> None:
    """Find the slopes, and clear the changes."""
    for bus in range(grid.p.size):
        slopes.p[bus] = slopes.q[bus] = 0.0
        for direction in range(changes.p.shape[1]):
            changes.p[bus, direction] = changes.q[bus, direction] = 0.0
            changes.current_sq[bus, direction] = changes.v_sq[bus, direction] = 0.0
    for place in range(tree.order.size - 1, grid.sources.size - 1, -1):
        bus = tree.order[place]
        r, x, p, q = grid.r[tree.feed[bus]], grid.x[tree.feed[bus]], slopes.p[bus], slopes.q[bus]
        current_sq = (2.0 * (flow.p[bus] * p + flow.q[bus] * q) - flow.current_sq[bus]) / flow.v_sq[bus]
        following = 1.0 / (1.0 + 2.0 * (r * p + x * q) + (r * r + x * x) * current_sq)
        slopes.current_sq[bus], slopes.following[bus] = current_sq, following
        slopes.p[tree.parent[bus]] += (p + r * current_sq) * following
        slopes.q[tree.parent[bus]] += (q + x * current_sq) * following


@helper
def inject(
    grid: Grid,
    tree: Tree,
    flow: Flow,
    slopes: Slopes,
    changes: Flow,
    direction: int,
    bus: int,
    given: complex,
) -> None:
    """Start a direction: the parts of their own, which only the buses on the way to the source have."""
    p, q = -given.real, -given.imag
    while tree.feed[bus] >= 0:
        r, x = grid.r[tree.feed[bus]], grid.x[tree.feed[bus]]
        current_sq = 2.0 * (flow.p[bus] * p + flow.q[bus] * q) / flow.v_sq[bus]
        v_sq = -(2.0 * (r * p + x * q) + (r * r + x * x) * current_sq) * slopes.following[bus]
        changes.p[bus, direction], changes.q[bus, direction] = p, q
        changes.current_sq[bus, direction], changes.v_sq[bus, direction] = current_sq, v_sq
        current_sq += slopes.current_sq[bus] * v_sq
        p += slopes.p[bus] * v_sq + r * current_sq
        q += slopes.q[bus] * v_sq + x * current_sq
        bus = tree.parent[bus]


@helper
def spread(grid: Grid, tree: Tree, slopes: Slopes, changes: Flow) -> None:
    """Complete all directions, from the sources out."""
    for place in range(grid.sources.size, tree.order.size):
        bus = tree.order[place]
        parent = tree.parent[bus]
        for direction in range(changes.p.shape[1]):
            v_sq = changes.v_sq[bus, direction] + slopes.following[bus] * changes.v_sq[parent, direction]
            changes.v_sq[bus, direction] = v_sq
            changes.p[bus, direction] += slopes.p[bus] * v_sq
            changes.q[bus, direction] += slopes.q[bus] * v_sq
            changes.current_sq[bus, direction] += slopes.current_sq[bus] * v_sq
