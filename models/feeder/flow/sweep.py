"""The radial power flow: backward and forward sweeps of the branch flow equations (Baran and Wu 1989)."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from sosopt.models.feeder.flow.grid import Grid, Tree, only_draws_power, orient
from sosopt.models.feeder.network import BASE_KVA, LIMIT_MARGIN, PENALTY_KW_PER_PU, WIDEST_PU
from sosopt.solvers.numerics.arrays import Floats
from sosopt.solvers.numerics.by_reference import by_reference
from sosopt.solvers.numerics.jit import compiled, helper

SEARCH_SWEEPS: Any = np.int64(200)  # for a plain int, numba would compile each callee once more
_PATIENT_SWEEPS = 100_000  # sweeps converge ever more slowly towards the point of collapse
_SEARCH_TOLERANCE, _FINEST_TOLERANCE = 1e-10, 1e-14  # changes of a squared voltage that end the sweeps
_HIGH_START_SQ, _DAMPING = 4.0, 0.5


@by_reference
class Flow(NamedTuple):
    """Holds a power flow by bus, in per unit. For a source, p and q are all that it supplies."""

    p: Floats  # arriving through the branch that feeds the bus
    q: Floats
    current_sq: Floats  # in that branch
    v_sq: Floats


def empty_flow(grid: Grid) -> Flow:
    return Flow(*(np.zeros(grid.p.size) for _ in Flow._fields))


@helper
def sweep(grid: Grid, tree: Tree, flow: Flow, most_sweeps: int, tolerance: float) -> float:
    """Solve the power flow of an oriented tree, and return its loss in kW, or infinity on voltage collapse.

    The sweeps end when no squared voltage changes by more than `tolerance`.
    """
    for index in range(tree.order.size):
        bus = tree.order[index]
        flow.v_sq[bus] = grid.source_v_sq[bus] if index < grid.sources.size else flow.v_sq[tree.parent[bus]]
    loss_kw = _converge(grid, tree, flow, most_sweeps, tolerance, 1.0)
    if loss_kw < math.inf or only_draws_power(grid):
        return loss_kw  # if it only draws, the voltages fall steadily to the highest solution there is
    # Under heavy generation the sweeps can overshoot a solution, which short steps from above reach.
    for bus in range(grid.p.size):
        flow.v_sq[bus] = grid.source_v_sq[bus] if tree.feed[bus] < 0 else _HIGH_START_SQ
    return _converge(grid, tree, flow, 2 * most_sweeps, tolerance, _DAMPING)


@helper
def _converge(
    grid: Grid, tree: Tree, flow: Flow, most_sweeps: int, tolerance: float, damping: float
) -> float:
    """Repeat the sweeps from the voltages in `flow`, and return the loss in kW, or infinity if they fail.

    Backward, I² = (P² + Q²) / V² and each parent takes on P + R I² and Q + X I². Forward, V² is the parent's
    less 2 (R P + X Q) + |Z|² I². The voltages move by the share `damping` of that change.
    """
    p, q, current_sq, v_sq = flow.p, flow.q, flow.current_sq, flow.v_sq
    order, parent, feed = tree.order, tree.parent, tree.feed
    first = grid.sources.size
    for _ in range(most_sweeps):
        for bus in range(p.size):
            p[bus], q[bus] = grid.p[bus], grid.q[bus]
        loss = 0.0
        for index in range(order.size - 1, first - 1, -1):
            bus = order[index]
            square = (p[bus] * p[bus] + q[bus] * q[bus]) * (1.0 / v_sq[bus])
            current_sq[bus] = square
            loss += grid.r[feed[bus]] * square
            p[parent[bus]] += p[bus] + grid.r[feed[bus]] * square
            q[parent[bus]] += q[bus] + grid.x[feed[bus]] * square
        step = 0.0
        for index in range(first, order.size):
            bus = order[index]
            r, x = grid.r[feed[bus]], grid.x[feed[bus]]
            new = v_sq[parent[bus]] - (2.0 * (r * p[bus] + x * q[bus]) + (r * r + x * x) * current_sq[bus])
            step = max(step, abs(new - v_sq[bus]))
            if damping < 1.0:
                new = v_sq[bus] + damping * (new - v_sq[bus])
            if not new > 0.0:
                return math.inf
            v_sq[bus] = new
        if step <= tolerance:
            return BASE_KVA * loss
    return math.inf


@helper
def excesses(grid: Grid, tree: Tree, flow: Flow) -> tuple[float, float, float]:
    """Return the worst undervoltage and overvoltage in pu, and the worst overload relative to its rating."""
    lowest, highest, loading = math.inf, 0.0, 1.0
    for bus in range(flow.v_sq.size):
        lowest, highest = min(lowest, flow.v_sq[bus]), max(highest, flow.v_sq[bus])
        if tree.feed[bus] >= 0 and flow.current_sq[bus] > loading * grid.imax_sq[tree.feed[bus]]:
            loading = flow.current_sq[bus] / grid.imax_sq[tree.feed[bus]]
    under, over = grid.vmin - math.sqrt(lowest), math.sqrt(highest) - grid.vmax
    return max(under, 0.0), max(over, 0.0), math.sqrt(loading) - 1.0


@helper
def penalty_and_violation(grid: Grid, tree: Tree, flow: Flow) -> tuple[float, float]:
    """Return a flow's penalty in kW for soft limits, and its violation of hard limits."""
    under, over, overload = excesses(grid, tree, flow)
    penalty_kw, violation = 0.0, under + over + overload
    if grid.soft:
        penalty_kw = PENALTY_KW_PER_PU * violation
        violation = max(WIDEST_PU[0] - grid.vmin + under, 0.0) + max(grid.vmax + over - WIDEST_PU[1], 0.0)
    return penalty_kw, violation if violation > LIMIT_MARGIN else 0.0


@helper
def score_state(grid: Grid, tree: Tree, flow: Flow) -> tuple[float, float]:
    """Return the loss plus penalty of `tree.closed`, and its violation. Both are infinite without a flow."""
    loss_kw, penalty_kw, violation = _measure_state(grid, tree, flow, SEARCH_SWEEPS, _SEARCH_TOLERANCE)
    return loss_kw + penalty_kw, violation


def solve_state(grid: Grid, tree: Tree, flow: Flow) -> float:
    """Solve `tree.closed` to the last digits, and return its loss in kW, or infinity if it has no flow."""
    return _measure_state(grid, tree, flow, _PATIENT_SWEEPS, _FINEST_TOLERANCE)[0]


@compiled
def _measure_state(
    grid: Grid, tree: Tree, flow: Flow, most_sweeps: int, tolerance: float
) -> tuple[float, float, float]:
    """Solve `tree.closed`, and return its loss and its penalty in kW, and its violation of hard limits."""
    loss_kw = _orient_and_sweep(grid, tree, flow, most_sweeps, tolerance)
    if loss_kw == math.inf:
        return math.inf, 0.0, math.inf
    penalty_kw, violation = penalty_and_violation(grid, tree, flow)
    return loss_kw, penalty_kw, violation


@helper
def _orient_and_sweep(grid: Grid, tree: Tree, flow: Flow, most_sweeps: int, tolerance: float) -> float:
    """Return the loss in kW of `tree.closed`, or infinity if it is not radial or has no flow."""
    # Numba compiles a helper twice if both a helper and a compiled function call it, as they would `orient`.
    return sweep(grid, tree, flow, most_sweeps, tolerance) if orient(grid, tree) else math.inf


def branch_flows(grid: Grid, tree: Tree, flow: Flow) -> tuple[Floats, Floats, Floats]:
    """Return, by branch, the P and Q that enter it at its start, and its squared current."""
    p, q, current_sq = np.zeros((3, grid.r.size))
    buses = tree.order[grid.sources.size :]
    feeds = tree.feed[buses]
    current_sq[feeds] = flow.current_sq[buses]
    for sent, arriving, impedance in ((p, flow.p, grid.r), (q, flow.q, grid.x)):
        lost = impedance[feeds] * current_sq[feeds]
        sent[feeds] = np.where(grid.end[feeds] == buses, arriving[buses] + lost, -arriving[buses])
    return p, q, current_sq
