"""The power flow of one radial state, in users' units."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Sequence

import numpy as np

from sosopt.models.feeder.flow.grid import Grid, Tree, empty_tree, grid_of
from sosopt.models.feeder.flow.state import PowerFlow
from sosopt.models.feeder.flow.sweep import Flow, branch_flows, empty_flow, solve_state
from sosopt.models.feeder.network import BASE_KVA, WIDEST_PU, Feeder, Limits
from sosopt.solvers.numerics.arrays import Floats


def solve_power_flow(feeder: Feeder, closed: Sequence[bool]) -> PowerFlow:
    """Return the power flow of the feeder with exactly these branches closed, which must be radial."""
    # A user's edit of a model may have taken the switch from a branch that was closed at first.
    switched = tuple(branch._replace(switchable=True) for branch in feeder.branches)
    grid = grid_of(dataclasses.replace(feeder, branches=switched), Limits(*WIDEST_PU))
    tree, flow = empty_tree(grid), empty_flow(grid)
    tree.closed[:] = closed
    loss_kw = solve_state(grid, tree, flow)
    buses, branches = [bus.label for bus in feeder.buses], [branch.label for branch in feeder.branches]
    if loss_kw == math.inf:
        return PowerFlow(status="collapsed", bus=buses, branch=branches)
    p, q, current_sq = branch_flows(grid, tree, flow)
    return PowerFlow(
        status="solved",
        bus=buses,
        branch=branches,
        loss_kw=loss_kw,
        vmin_pu=math.sqrt(flow.v_sq.min()),
        vm_pu=np.sqrt(flow.v_sq).tolist(),
        va_deg=_angles_deg(grid, tree, flow).tolist(),
        p_kw=(BASE_KVA * p).tolist(),
        q_kvar=(BASE_KVA * q).tolist(),
        current_a=(feeder.base_a * np.sqrt(current_sq)).tolist(),
    )


def _angles_deg(grid: Grid, tree: Tree, flow: Flow) -> Floats:
    """Return the voltage angles from each source. A bus lags its parent by the angle of V² + Z conj(S)."""
    lags = np.angle(flow.v_sq + (grid.r + 1j * grid.x)[tree.feed] * (flow.p - 1j * flow.q), deg=True)
    angles = np.zeros(lags.size)
    for bus in tree.order[grid.sources.size :].tolist():
        angles[bus] = angles[tree.parent[bus]] - lags[bus]
    return angles
