"""Branch exchange: close an open switch, and open another on the loop that this makes.

With the loads' currents held, moving a power s round a loop of resistance R changes the loss by
R|s|² - 2 Re(s* ΔE), where ΔE is the resistive drop across the open switch (Civanlar et al. 1988).
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from sosopt.models.feeder.flow.grid import Grid, Tree, empty_tree, orient
from sosopt.models.feeder.flow.sweep import Flow, empty_flow, penalty_and_violation, score_state
from sosopt.solvers.numerics.arrays import Flags, Floats, Integers
from sosopt.solvers.numerics.by_reference import by_reference
from sosopt.solvers.numerics.jit import helper
from sosopt.solvers.search.population import beats

# The estimate leaves out the voltages, so it errs by up to some share of R|s|².
_SURE_SHARE = 0.1  # a gain above it is taken on trust
_DOUBTFUL_SHARE = 0.5  # a rise below it is worth a power flow
_MOST_PASSES = 20
# The entries of `progress`: the branch to examine next, how many were examined since the last gain, the power
# flows spent so far, and the most that one call may spend.
_NEXT_BRANCH, SINCE_GAIN, FLOWS, MOST_FLOWS = range(4)


@by_reference
class Workspace(NamedTuple):
    """Holds a state with its flow, and the estimates for the one loop that is being examined."""

    grid: Grid
    tree: Tree
    flow: Flow
    is_above: Flags  # by bus
    loop: Integers  # the buses fed by the loop's branches: up from the tie's start, then up from its end
    change: Floats  # for each of those, the estimated change of loss if its feeding branch opens
    loop_loss: Floats  # and the term R|s|² of that estimate
    progress: Integers


def workspace_for(grid: Grid) -> Workspace:
    """Allocate the arrays that branch exchange needs on a grid."""
    buses = grid.p.size
    lists = np.zeros(buses, bool), np.zeros(buses, np.int64), np.zeros(buses), np.zeros(buses)
    return Workspace(grid, empty_tree(grid), empty_flow(grid), *lists, np.zeros(4, np.int64))


@helper
def descend(work: Workspace) -> None:
    """Make the exchanges whose estimated gain is sure, using lossless flows and no power flow."""
    grid, tree, flow = work.grid, work.tree, work.flow
    orient(grid, tree)
    for bus in range(grid.p.size):
        flow.p[bus], flow.q[bus] = grid.p[bus], grid.q[bus]
    for index in range(grid.p.size - 1, grid.sources.size - 1, -1):
        bus = tree.order[index]
        flow.p[tree.parent[bus]] += flow.p[bus]
        flow.q[tree.parent[bus]] += flow.q[bus]
    for _ in range(_MOST_PASSES):
        has_moved = False
        for tie in range(grid.r.size):
            if tree.closed[tie] or not grid.switchable[tie]:
                continue
            on_start_side, size = _estimate_loop(work, tie)
            best, least = -1, 0.0
            for index in range(size):
                change = work.change[index]
                if change < least and change < -_SURE_SHARE * work.loop_loss[index] - 1e-15:
                    best, least = index, change
            if best >= 0:
                _transfer(work, tie, on_start_side, size, best)
                has_moved = True
        if not has_moved:
            return


@helper
def _estimate_loop(work: Workspace, tie: int) -> tuple[int, int]:
    """Estimate the change of loss for opening each branch of the loop that a tie would close.

    It fills `work.loop`, `change` and `loop_loss`, and returns how many buses lie on the side of the tie's
    start, and how many on the whole loop.
    """
    grid, parent, feed, p, q = work.grid, work.tree.parent, work.tree.feed, work.flow.p, work.flow.q
    _mark_upward(work, grid.start[tie], True)
    meeting = grid.end[tie]
    while parent[meeting] >= 0 and not work.is_above[meeting]:
        meeting = parent[meeting]
    _mark_upward(work, grid.start[tie], False)
    on_start_side = size = 0
    resistance, drop_p, drop_q = grid.r[tie], 0.0, 0.0
    for bus, sign in ((grid.start[tie], 1.0), (grid.end[tie], -1.0)):
        on_start_side = size
        while bus != meeting and parent[bus] >= 0:
            r = grid.r[feed[bus]]
            resistance += r
            drop_p += sign * r * p[bus]
            drop_q += sign * r * q[bus]
            work.loop[size] = bus
            size += 1
            bus = parent[bus]
    for index in range(size):
        bus = work.loop[index]
        work.loop_loss[index] = resistance * (p[bus] * p[bus] + q[bus] * q[bus])
        gain = (2.0 if index < on_start_side else -2.0) * (p[bus] * drop_p + q[bus] * drop_q)
        work.change[index] = work.loop_loss[index] - gain if grid.switchable[feed[bus]] else np.inf
    return on_start_side, size


@helper
def _mark_upward(work: Workspace, bus: int, mark: bool) -> None:
    """Set `is_above` for a bus and for all buses on its path to the source."""
    while bus >= 0:
        work.is_above[bus] = mark
        bus = work.tree.parent[bus]


@helper
def _transfer(work: Workspace, tie: int, on_start_side: int, size: int, opened: int) -> None:
    """Close the tie and open the branch that feeds `loop[opened]`, updating the lossless flows.

    The tree's parents and feeding branches are updated too, but its order goes stale.
    """
    grid, tree, p, q = work.grid, work.tree, work.flow.p, work.flow.q
    from_start = opened < on_start_side
    moved_p, moved_q = p[work.loop[opened]], q[work.loop[opened]]
    tree.closed[tie], tree.closed[tree.feed[work.loop[opened]]] = True, False
    parent, feed = grid.end[tie] if from_start else grid.start[tie], tie
    kept_p = kept_q = 0.0
    for index in range(size):
        bus = work.loop[index]
        if (index < on_start_side) != from_start:
            p[bus], q[bus] = p[bus] + moved_p, q[bus] + moved_q
        elif index > opened:
            p[bus], q[bus] = p[bus] - moved_p, q[bus] - moved_q
        else:
            # Between the tie and the new opening, the direction of feeding is reversed.
            p[bus], kept_p = moved_p - kept_p, p[bus]
            q[bus], kept_q = moved_q - kept_q, q[bus]
            tree.parent[bus], parent = parent, bus
            tree.feed[bus], feed = feed, tree.feed[bus]


@helper
def exchange(work: Workspace) -> tuple[float, float]:
    """Try each tie's promising exchanges with a power flow, keep the best, and return the score.

    `work.progress` limits the number of flows, and lets a later call resume. With a limit of at most one
    flow, the state is only scored.
    """
    grid, tree, flow, progress = work.grid, work.tree, work.flow, work.progress
    most_flows = progress[MOST_FLOWS]
    objective, violation = score_state(grid, tree, flow)
    flows = 1
    while progress[SINCE_GAIN] < grid.r.size and flows < most_flows and objective < np.inf:
        tie = progress[_NEXT_BRANCH]
        progress[_NEXT_BRANCH] = (tie + 1) % grid.r.size
        progress[SINCE_GAIN] += 1
        if tree.closed[tie] or not grid.switchable[tie]:
            continue
        # The estimate knows nothing of limits.
        penalty_kw, _ = penalty_and_violation(grid, tree, flow)
        share = np.inf if penalty_kw > 0 or violation > 0 else _DOUBTFUL_SHARE
        candidates = 0
        for index in range(_estimate_loop(work, tie)[1]):
            if work.change[index] < share * (work.loop_loss[index] + 1e-300):
                work.loop[candidates] = tree.feed[work.loop[index]]
                candidates += 1
        best = tie
        tree.closed[tie] = True
        tried = min(candidates, most_flows - flows - 1)
        for index in range(tried):
            branch = work.loop[index]
            tree.closed[branch] = False
            new_objective, new_violation = score_state(grid, tree, flow)
            tree.closed[branch] = True
            if beats(new_objective * (1.0 + 1e-12), new_violation, objective, violation):
                best, objective, violation = branch, new_objective, new_violation
                progress[SINCE_GAIN] = 0
        tree.closed[best] = False
        if candidates:
            score_state(grid, tree, flow)
            flows += tried + 1
    if objective == np.inf:
        progress[SINCE_GAIN] = grid.r.size
    progress[FLOWS] += flows
    return objective, violation
