"""The directions in which a switched branch can feed a bus, and the ranges of the flow along each."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import dijkstra

from sosopt.models.feeder.flow import enclosure as box
from sosopt.models.feeder.flow.grid import Grid, only_draws_power
from sosopt.models.feeder.relaxation.flow_rows import group_arcs
from sosopt.models.feeder.relaxation.ranges import demand_boxes, largest_apparent_power, voltage_range_sq
from sosopt.solvers.numerics.arrays import Flags, Floats, Integers


class SwitchedArcs(NamedTuple):
    """The arcs (see relaxation/flow_rows.py) of a feeder with switches.

    A lateral is a branch on no loop, with nothing but laterals below it; its one arc is always in use.
    Laterals come last, from the leaves upward.
    """

    branch: Integers
    tail: Integers
    head: Integers
    is_lateral: Flags
    onward: Integers
    """The next arc, or NO_ARC, if only one branch besides laterals goes on from the head; else JUNCTION."""


JUNCTION, NO_ARC = -2, -1


class Ranges(NamedTuple):
    """Holds boxes, with the columns of flow/enclosure.py, that contain every feasible radial state."""

    own: Floats  # by bus: its load, with what its laterals draw
    arriving: Floats  # by arc, while it is in use
    most_export: Floats  # P and Q: the most that any subtree can return, as numbers of at least zero


def arcs_of(grid: Grid) -> SwitchedArcs:
    """Return an arc for each lateral, and for each direction of another branch that leads to no source."""
    links = [
        list(zip(grid.link_branch[start:end].tolist(), grid.link_bus[start:end].tolist(), strict=True))
        for start, end in zip(grid.first_link[:-1], grid.first_link[1:], strict=True)
    ]
    is_source = (grid.source_v_sq > 0).tolist()
    degree = list(map(len, links))
    laterals: dict[int, tuple[int, int]] = {}  # from the leaves upward
    leaves = [bus for bus, count in enumerate(degree) if count == 1 and not is_source[bus]]
    for bus in leaves:
        branch, above = next(link for link in links[bus] if link[0] not in laterals)
        laterals[branch] = above, bus
        degree[above] -= 1
        if degree[above] == 1 and not is_source[above]:
            leaves.append(above)
    meshed = [
        (branch, tail, head)
        for tail, bus_links in enumerate(links)
        for branch, head in bus_links
        if branch not in laterals and not is_source[head]
    ]
    arcs = meshed + [(branch, *ends) for branch, ends in laterals.items()]
    numbers = {(branch, tail): arc for arc, (branch, tail, _) in enumerate(meshed)}
    onward = np.full(len(arcs), JUNCTION)
    for arc, (branch, _, head) in enumerate(meshed):
        if degree[head] == 2:
            other = next(link for link, _ in links[head] if link != branch and link not in laterals)
            onward[arc] = numbers.get((other, head), NO_ARC)
    branches, tails, heads = np.array(arcs, np.int64).T.copy()
    return SwitchedArcs(branches, tails, heads, np.arange(len(arcs)) >= len(meshed), onward)


def ranges_of(grid: Grid, arcs: SwitchedArcs, most_excess: float) -> Ranges:
    """Bound each arc's flow over all radial states that break soft limits by at most `most_excess`."""
    v_low, v_high = voltage_range_sq(grid, most_excess)
    if only_draws_power(grid):
        v_high = max(min(v_high, grid.source_v_sq.max()), v_low)
    own = demand_boxes(grid, v_low, v_high)
    # A branch carries the sum of the currents that the buses below it draw.
    most_drawn = float(largest_apparent_power(own)[grid.source_v_sq == 0].sum())
    most_current = most_drawn / math.sqrt(v_low) * (1 + 1e-9)
    arriving = np.zeros((arcs.branch.size, 8))
    for arc in np.flatnonzero(arcs.is_lateral):
        below, branch = own[arcs.head[arc]], arcs.branch[arc]
        below[box.CURRENT_LOW : box.CURRENT_HIGH + 1] = np.minimum(box.current_range(below), most_current**2)
        box.add_drawn_power(own[arcs.tail[arc]], below, grid.r[branch], grid.x[branch])
        arriving[arc] = below
    meshed = ~arcs.is_lateral
    heads = own[np.unique(arcs.head[meshed])]
    from_series_capacitors = np.minimum(grid.x[np.unique(arcs.branch[meshed])], 0).sum() * most_current**2
    most_export = -np.minimum(heads[:, [box.P_LOW, box.Q_LOW]], 0).sum(axis=0)
    most_export[1] -= from_series_capacitors
    most_power = most_current * math.sqrt(v_high)
    least = np.maximum(own[arcs.head[meshed]][:, [box.P_LOW, box.Q_LOW]], 0) - most_export
    least_p, least_q = np.clip(least, -most_power, most_power).T
    ends = least_p, most_power, least_q, most_power, 0.0, most_current**2, v_low, v_high
    arriving[meshed] = np.column_stack(np.broadcast_arrays(*ends))
    return Ranges(own, arriving, most_export)


def least_path_sums(grid: Grid, arcs: SwitchedArcs, weights: Floats) -> Floats:
    """Return for each arc the least sum of weights on a path from a source to it, by Dijkstra's algorithm.

    The path never turns back along a branch, and the arc's own weight does not count.
    """
    leaving = group_arcs(arcs.tail, grid.p.size)
    branch = arcs.branch.tolist()
    turns = [
        (arc, after)
        for arc, head in enumerate(arcs.head.tolist())
        for after in leaving[head]
        if branch[after] != branch[arc]
    ]
    above, below = np.array(turns, np.int32).reshape(-1, 2).T
    # A weight of zero would be taken for no link.
    graph = sparse.csr_array((weights[above] + 1e-300, (above, below)), (len(branch), len(branch)))
    return dijkstra(graph, indices=np.flatnonzero(grid.source_v_sq[arcs.tail] > 0), min_only=True)
