"""A feeder as arrays in per unit, and a radial state of it, for compiled code."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from sosopt.models.feeder.network import Feeder, Limits
from sosopt.solvers.numerics.arrays import Flags, Floats, Integers
from sosopt.solvers.numerics.by_reference import by_reference
from sosopt.solvers.numerics.jit import helper

UNREACHED = -2


@by_reference
class Grid(NamedTuple):
    """A feeder and its limits in per unit. A link is a branch as seen from one of its ends."""

    p: Floats  # each bus's load less its generation
    q: Floats
    sources: Integers
    source_v_sq: Floats  # by bus; zero for the others
    start: Integers  # by branch
    end: Integers
    r: Floats
    x: Floats
    imax_sq: Floats
    switchable: Flags
    always_closed: Flags
    first_link: Integers  # bus b's links are first_link[b] to first_link[b + 1]; none is always open
    link_branch: Integers
    link_bus: Integers
    vmin: float
    vmax: float
    soft: bool


@by_reference
class Tree(NamedTuple):
    """A state of the switches, and the tree from the sources that `orient` finds for it."""

    closed: Flags  # by branch
    order: Integers  # the buses, sources first and each after its parent
    parent: Integers  # by bus; -1 for a source
    feed: Integers  # by bus: the branch that feeds it from its parent; -1 for a source


def grid_of(feeder: Feeder, limits: Limits) -> Grid:
    """Convert a feeder to arrays in per unit. Branches that can never be closed get no links."""
    loads = np.array([bus.net_load_pu for bus in feeder.buses])
    _, start, end, r_ohm, x_ohm, closed, switchable, imax_a = zip(*feeder.branches, strict=True)
    tails, heads = np.array(start + end, np.int64), np.array(end + start, np.int64)
    has_switch, is_closed = np.array(switchable, bool), np.array(closed, bool)
    links = np.flatnonzero(np.tile(has_switch | is_closed, 2)).astype(np.int64)
    links = links[np.argsort(tails[links], kind="stable")]
    return Grid(
        p=loads.real.copy(),
        q=loads.imag.copy(),
        sources=np.array(feeder.sources, np.int64),
        source_v_sq=np.array([bus.source_pu or 0.0 for bus in feeder.buses]) ** 2,
        start=np.array(start, np.int64),
        end=np.array(end, np.int64),
        r=np.array(r_ohm) / feeder.base_ohm,
        x=np.array(x_ohm) / feeder.base_ohm,
        imax_sq=(np.array(imax_a) / feeder.base_a) ** 2,
        switchable=has_switch,
        always_closed=is_closed & ~has_switch,
        first_link=np.searchsorted(tails[links], np.arange(loads.size + 1)).astype(np.int64),
        link_branch=links % len(start),
        link_bus=heads[links],
        vmin=float(limits.vmin_pu),
        vmax=float(limits.vmax_pu),
        soft=limits.soft,
    )


def empty_tree(grid: Grid) -> Tree:
    """Return a tree with every branch open, for `orient` to fill once `closed` is set."""
    buses = grid.p.size
    return Tree(np.zeros(grid.r.size, bool), *(np.zeros(buses, np.int64) for _ in range(3)))


def tree_of(grid: Grid) -> Tree:
    """Return the oriented tree of a grid that is radial with all its branches closed."""
    tree = empty_tree(grid)
    tree.closed[:] = True
    orient(grid, tree)
    return tree


def subtree_sums(tree: Tree, values: Floats | Flags) -> Floats:
    """Return, for each bus, the sum of the values at it and at all buses that it feeds."""
    sums, parents = values.astype(float).tolist(), tree.parent.tolist()
    for bus in tree.order[::-1].tolist():
        if parents[bus] >= 0:
            sums[parents[bus]] += sums[bus]
    return np.array(sums)


@helper
def only_draws_power(grid: Grid) -> bool:
    """Say whether no bus but a source exports P or Q, and no reactance is negative.

    In any radial state, power then flows away from the sources, and the voltage falls along it.
    """
    is_drawing = True
    for bus in range(grid.p.size):
        if grid.source_v_sq[bus] == 0.0 and (grid.p[bus] < 0.0 or grid.q[bus] < 0.0):
            is_drawing = False
    for branch in range(grid.x.size):
        if grid.x[branch] < 0.0:
            is_drawing = False
    return is_drawing


@helper
def orient(grid: Grid, tree: Tree) -> bool:
    """Fill the tree by a breadth-first search from the sources along the closed branches.

    Returns False if they close a loop or miss a bus. A bus that is missed gets the parent UNREACHED.
    """
    order, parent, feed = tree.order, tree.parent, tree.feed
    for bus in range(parent.size):
        parent[bus] = UNREACHED
    reached = grid.sources.size
    for index in range(reached):
        source = grid.sources[index]
        order[index], parent[source], feed[source] = source, -1, -1
    index, has_loop = 0, False
    while index < reached:
        bus = order[index]
        index += 1
        for link in range(grid.first_link[bus], grid.first_link[bus + 1]):
            branch = grid.link_branch[link]
            if tree.closed[branch] and branch != feed[bus]:
                child = grid.link_bus[link]
                if parent[child] != UNREACHED:
                    has_loop = True
                    continue
                order[reached], parent[child], feed[child] = child, bus, branch
                reached += 1
    return reached == order.size and not has_loop
