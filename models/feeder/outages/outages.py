"""Takes each line out in turn. What it cuts off is dropped, generation too, and the ties stay open."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from sosopt.models.feeder.flow.grid import Grid, Tree, grid_of, tree_of
from sosopt.models.feeder.flow.indices import margin_at
from sosopt.models.feeder.flow.sweep import Flow, empty_flow, sweep
from sosopt.models.feeder.network import WIDEST_PU, Feeder, Limits
from sosopt.solvers.numerics.arrays import Flags, Floats
from sosopt.solvers.numerics.jit import compiled

INTACT = -1


class Outage(NamedTuple):
    """Says what the outage of one branch cuts off, and how stable the rest of the feeder is."""

    branch: int  # an index in feeder.branches, or INTACT
    lost_buses: int
    lost_load_kw: float
    lost_generation_kw: float
    status: str  # "solved", "collapsed", or "blackout" if only sources are left
    vsi: float | None  # the smallest; 0 after a collapse
    weakest_bus: int | None
    vmin_pu: float | None


def outages_of(feeder: Feeder) -> list[Outage]:
    """Return the intact state of a radial feeder without open branches, then the outage of each branch."""
    grid = grid_of(feeder, Limits(*WIDEST_PU))
    tree, flow, loads = tree_of(grid), empty_flow(grid), np.array([grid.p, grid.q])
    powers_kw = np.array([(bus.p_kw, bus.generation_kw) for bus in feeder.buses])
    is_lost, outages = np.zeros(grid.p.size, bool), []
    for branch in range(INTACT, grid.r.size):
        weakest, margin, lowest_sq = _solve_without(grid, tree, flow, loads, branch, is_lost)
        load_kw, generation_kw = powers_kw[is_lost].sum(axis=0).tolist()
        lost = branch, int(is_lost.sum()), load_kw, generation_kw
        if is_lost.sum() + grid.sources.size == is_lost.size:
            outages.append(Outage(*lost, "blackout", None, None, None))
        elif weakest < 0:
            outages.append(Outage(*lost, "collapsed", 0.0, None, None))
        else:
            outages.append(Outage(*lost, "solved", margin**2, weakest, math.sqrt(lowest_sq)))
    return outages


@compiled
def _solve_without(
    grid: Grid, tree: Tree, flow: Flow, loads: Floats, branch: int, is_lost: Flags
) -> tuple[int, float, float]:
    """Solve the flow with a branch out, and mark in `is_lost` the buses that then draw nothing.

    Returns the weakest bus (-1 on voltage collapse), its stability margin, and the lowest squared voltage.
    """
    for bus in tree.order:
        is_lost[bus] = tree.feed[bus] >= 0 and (tree.feed[bus] == branch or is_lost[tree.parent[bus]])
        grid.p[bus], grid.q[bus] = (0.0, 0.0) if is_lost[bus] else (loads[0, bus], loads[1, bus])
    weakest, margin, lowest_sq = -1, math.inf, math.inf
    if sweep(grid, tree, flow, 10_000, 1e-12) < math.inf:
        for bus in range(is_lost.size):
            if not is_lost[bus]:
                lowest_sq = min(lowest_sq, flow.v_sq[bus])
                if tree.feed[bus] >= 0 and margin_at(grid, tree, flow, bus) < margin:
                    weakest, margin = bus, margin_at(grid, tree, flow, bus)
    return weakest, margin, lowest_sq
