"""Branch exchange: close an open switch, and open another on the loop that this makes.

With the loads' currents held, moving a power s round a loop of resistance R changes the loss by
R|s|² - 2 Re(s* ΔE), where ΔE is the resistive drop across the open switch (Civanlar et al. 1988).
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from sosopt.models.feeder.flow.grid import Grid, Tree, empty_tree, orient
from sosopt.models.feeder.flow.sweep import Flow, empty_flow, limit_terms, score_state
from sosopt.solvers.clock import Clock
from sosopt.solvers.numerics.arrays import Flags, Floats, Integers
from sosopt.solvers.numerics.jit import compiled, helper
from sosopt.solvers.search.population import beats

# The estimate leaves out the voltages, so it errs by up to some share of R|s|².
_SURE_SHARE = 0.1  # a gain above it is taken on trust
_DOUBTFUL_SHARE = 0.5  # a rise below it is worth a power flow
_MOST_PASSES = 20
_BUSES_PER_SLICE = 500_000  # summed over power flows, between looks at the clock


class Workspace(NamedTuple):
    grid: Grid
    tree: Tree
    flow: Flow
    is_above: Flags  # by bus
    loop: Integers  # the buses whose feeds lie on the loop: up from the tie's start, then up from its end
    change: Floats  # for each of those, the estimate of opening its feed
    moved: Floats  # and R|s|²


def workspace_for(grid: Grid) -> Workspace:
    buses = grid.p.size
    lists = np.zeros(buses, bool), np.zeros(buses, np.int64), np.zeros(buses), np.zeros(buses)
    return Workspace(grid, empty_tree(grid), empty_flow(grid), *lists)


def improve(work: Workspace, most_flows: int, clock: Clock) -> tuple[float, float, int]:
    """Exchange in `work.tree.closed` while a power flow shows a gain: (objective, violation, flows)."""
    progress, flows = np.zeros(2, np.int64), 0
    while True:
        allowed = min(most_flows - flows, max(_BUSES_PER_SLICE // work.grid.p.size, 200))
        objective, violation, spent = _exchange(work, progress, allowed)
        flows += spent
        if progress[1] >= work.grid.r.size or flows >= most_flows or clock.stop_reason:
            return objective, violation, flows


@helper
def descend(work: Workspace) -> None:
    """Make the exchanges whose gain is sure, on flows without losses. This takes no power flow."""
    grid, tree, flow = work.grid, work.tree, work.flow
    orient(grid, tree)
    for bus in range(grid.p.size):
        flow.p[bus], flow.q[bus] = grid.p[bus], grid.q[bus]
    for place in range(grid.p.size - 1, grid.sources.size - 1, -1):
        bus = tree.order[place]
        flow.p[tree.parent[bus]] += flow.p[bus]
        flow.q[tree.parent[bus]] += flow.q[bus]
    for _ in range(_MOST_PASSES):
        has_moved = False
        for tie in range(grid.r.size):
            if tree.closed[tie] or not grid.switchable[tie]:
                continue
            on_start_side, size = _estimate_loop(work, tie)
            best, least = -1, 0.0
            for place in range(size):
                change = work.change[place]
                if change < least and change < -_SURE_SHARE * work.moved[place] - 1e-15:
                    best, least = place, change
            if best >= 0:
                _transfer(work, tie, on_start_side, size, best)
                has_moved = True
        if not has_moved:
            return


@helper
def _estimate_loop(work: Workspace, tie: int) -> tuple[int, int]:
    """Fill `loop`, `change` and `moved`. Returns the number of buses on the start's side, and of all."""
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
            resistance, drop_p, drop_q = (
                resistance + r,
                drop_p + sign * r * p[bus],
                drop_q + sign * r * q[bus],
            )
            work.loop[size] = bus
            size += 1
            bus = parent[bus]
    for place in range(size):
        bus = work.loop[place]
        work.moved[place] = resistance * (p[bus] * p[bus] + q[bus] * q[bus])
        gain = (2.0 if place < on_start_side else -2.0) * (p[bus] * drop_p + q[bus] * drop_q)
        work.change[place] = work.moved[place] - gain if grid.switchable[feed[bus]] else np.inf
    return on_start_side, size


@helper
def _mark_upward(work: Workspace, bus: int, mark: bool) -> None:
    while bus >= 0:
        work.is_above[bus] = mark
        bus = work.tree.parent[bus]


@helper
def _transfer(work: Workspace, tie: int, on_start_side: int, size: int, opened: int) -> None:
    """Open the feed of `loop[opened]`, and hang what it fed on the tie. The tree's order goes stale."""
    grid, tree, p, q = work.grid, work.tree, work.flow.p, work.flow.q
    from_start = opened < on_start_side
    moved_p, moved_q = p[work.loop[opened]], q[work.loop[opened]]
    tree.closed[tie], tree.closed[tree.feed[work.loop[opened]]] = True, False
    parent, feed = grid.end[tie] if from_start else grid.start[tie], tie
    kept_p = kept_q = 0.0
    for place in range(size):
        bus = work.loop[place]
        if (place < on_start_side) != from_start:
            p[bus], q[bus] = p[bus] + moved_p, q[bus] + moved_q
        elif place > opened:
            p[bus], q[bus] = p[bus] - moved_p, q[bus] - moved_q
        else:
            p[bus], q[bus], kept_p, kept_q = moved_p - kept_p, moved_q - kept_q, p[bus], q[bus]
            tree.parent[bus], parent = parent, bus
            tree.feed[bus], feed = feed, tree.feed[bus]


@compiled
def _exchange(work: Workspace, progress: Integers, most_flows: int) -> tuple[float, float, int]:
    """`progress` holds the next branch to look at, and how many were looked at since the last gain."""
    grid, tree, flow = work.grid, work.tree, work.flow
    objective, violation = score_state(grid, tree, flow)
    flows = 1
    while progress[1] < grid.r.size and flows < most_flows and objective < np.inf:
        tie = progress[0]
        progress[0], progress[1] = (tie + 1) % grid.r.size, progress[1] + 1
        if tree.closed[tie] or not grid.switchable[tie]:
            continue
        # The estimate knows nothing of limits.
        share = np.inf if max(limit_terms(grid, tree, flow)) > 0 else _DOUBTFUL_SHARE
        candidates = 0
        for place in range(_estimate_loop(work, tie)[1]):
            if work.change[place] < share * (work.moved[place] + 1e-300):
                work.loop[candidates] = tree.feed[work.loop[place]]
                candidates += 1
        best = tie
        tree.closed[tie] = True
        tried = min(candidates, most_flows - flows - 1)
        for branch in work.loop[:tried]:
            tree.closed[branch] = False
            new_objective, new_violation = score_state(grid, tree, flow)
            tree.closed[branch] = True
            if beats(new_objective * (1.0 + 1e-12), new_violation, objective, violation):
                best, objective, violation, progress[1] = branch, new_objective, new_violation, 0
        tree.closed[best] = False
        if candidates:
            score_state(grid, tree, flow)
            flows += tried + 1
    if objective == np.inf:
        progress[1] = grid.r.size
    return objective, violation, flows
