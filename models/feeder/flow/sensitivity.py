"""The exact derivatives of a radial power flow with respect to power injected at a bus.

The power that arrives at a bus changes by a direct part, plus a sensitivity times the change of its squared
voltage. Those sensitivities depend on the flow alone, and one backward sweep finds them. Each direction of
injection then takes one walk to the source and one forward sweep.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from sosopt.models.feeder.flow.grid import Grid, Tree
from sosopt.models.feeder.flow.sweep import Flow
from sosopt.solvers.numerics.arrays import Floats
from sosopt.solvers.numerics.by_reference import by_reference
from sosopt.solvers.numerics.jit import helper


@by_reference
class VoltageSensitivities(NamedTuple):
    """Holds, by bus, the derivatives of its P, Q and squared current by its own squared voltage."""

    p: Floats
    q: Floats
    current_sq: Floats
    by_parent: Floats  # the derivative of the bus's squared voltage by its parent's


def empty_changes(grid: Grid, directions: int) -> Flow:
    """Return arrays of zeros, by bus and direction, for the derivatives of a flow."""
    return Flow(*(np.zeros((grid.p.size, directions)) for _ in Flow._fields))


def empty_sensitivities(grid: Grid) -> VoltageSensitivities:
    return VoltageSensitivities(*(np.zeros(grid.p.size) for _ in VoltageSensitivities._fields))


@helper
def linearise(grid: Grid, tree: Tree, flow: Flow, sensitivities: VoltageSensitivities, changes: Flow) -> None:
    """Compute each bus's sensitivities to its voltage at a power flow, and reset the derivatives to zero."""
    for bus in range(grid.p.size):
        sensitivities.p[bus] = sensitivities.q[bus] = 0.0
        for direction in range(changes.p.shape[1]):
            changes.p[bus, direction] = changes.q[bus, direction] = 0.0
            changes.current_sq[bus, direction] = changes.v_sq[bus, direction] = 0.0
    for index in range(tree.order.size - 1, grid.sources.size - 1, -1):
        bus = tree.order[index]
        r, x, p, q = (
            grid.r[tree.feed[bus]],
            grid.x[tree.feed[bus]],
            sensitivities.p[bus],
            sensitivities.q[bus],
        )
        current_sq = (2.0 * (flow.p[bus] * p + flow.q[bus] * q) - flow.current_sq[bus]) / flow.v_sq[bus]
        by_parent = 1.0 / (1.0 + 2.0 * (r * p + x * q) + (r * r + x * x) * current_sq)
        sensitivities.current_sq[bus], sensitivities.by_parent[bus] = current_sq, by_parent
        sensitivities.p[tree.parent[bus]] += (p + r * current_sq) * by_parent
        sensitivities.q[tree.parent[bus]] += (q + x * current_sq) * by_parent


@helper
def inject(
    grid: Grid,
    tree: Tree,
    flow: Flow,
    sensitivities: VoltageSensitivities,
    changes: Flow,
    direction: int,
    bus: int,
    injected: complex,
) -> None:
    """Write the direct parts of the derivatives for a power injected at a bus.

    Only the buses on its path to the source have such a part.
    """
    p, q = -injected.real, -injected.imag
    while tree.feed[bus] >= 0:
        r, x = grid.r[tree.feed[bus]], grid.x[tree.feed[bus]]
        current_sq = 2.0 * (flow.p[bus] * p + flow.q[bus] * q) / flow.v_sq[bus]
        v_sq = -(2.0 * (r * p + x * q) + (r * r + x * x) * current_sq) * sensitivities.by_parent[bus]
        changes.p[bus, direction], changes.q[bus, direction] = p, q
        changes.current_sq[bus, direction], changes.v_sq[bus, direction] = current_sq, v_sq
        current_sq += sensitivities.current_sq[bus] * v_sq
        p += sensitivities.p[bus] * v_sq + r * current_sq
        q += sensitivities.q[bus] * v_sq + x * current_sq
        bus = tree.parent[bus]


@helper
def propagate(grid: Grid, tree: Tree, sensitivities: VoltageSensitivities, changes: Flow) -> None:
    """Complete the derivatives in all directions by passing voltage changes from the sources outward."""
    for index in range(grid.sources.size, tree.order.size):
        bus = tree.order[index]
        parent = tree.parent[bus]
        for direction in range(changes.p.shape[1]):
            v_sq = (
                changes.v_sq[bus, direction] + sensitivities.by_parent[bus] * changes.v_sq[parent, direction]
            )
            changes.v_sq[bus, direction] = v_sq
            changes.p[bus, direction] += sensitivities.p[bus] * v_sq
            changes.q[bus, direction] += sensitivities.q[bus] * v_sq
            changes.current_sq[bus, direction] += sensitivities.current_sq[bus] * v_sq
