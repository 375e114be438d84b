"""The open boxes of the branch and bound, and the compiled loop over them.

A node can take as little as 5 microseconds, and even a bare loop in Python adds as much again. So this loop
stands apart from the shared driver in solvers/bounds.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from sosopt.models.dispatch.period.fleet import Fleet
from sosopt.models.dispatch.period.proof.dual import Box
from sosopt.models.dispatch.period.proof.node import Incumbent, cutoff_of, solve_node
from sosopt.models.dispatch.period.proof.structure import Structure
from sosopt.solvers.numerics.arrays import Integers
from sosopt.solvers.numerics.jit import compiled, helper

_RANGE = np.dtype([(name, np.float64) for name in ("low_mw", "high_mw", "anchor_mw")])
_NODE = np.dtype([(name, np.float64) for name in ("price", "bound", "key")])  # the least key is taken first
# The closed bound is the least bound of the boxes that are no longer open.
_TALLY = np.dtype([("open", np.int64), ("visited", np.int64), ("closed_bound", np.float64)])
_MOST_BYTES = 128 << 20
_PRUNING_GAP = 1e-9  # boxes between this and the gap asked for stay open, for a later call to take up
_DIVING_SHARE = 0.9  # of the pool; beyond it the search goes depth first, which needs little room


class Tree(NamedTuple):
    """A pool of slots for the open boxes, and a binary heap of them."""

    ranges: Any  # _RANGE, by slot and unit
    nodes: Any  # _NODE, by slot
    heap: Integers  # first the slots of the open boxes, as a binary heap; then the free slots
    tally: Any  # one record of _TALLY

    @property
    def visited(self) -> int:
        return int(self.tally["visited"][0])

    @property
    def bound(self) -> float:
        """Return a cost below that of every dispatch, except those that cost more than the incumbent."""
        open_slots = self.heap[: self.tally["open"][0]]
        return float(self.nodes["bound"][open_slots].min(initial=self.tally["closed_bound"][0]))


def tree_of(fleet: Fleet, structure: Structure) -> Tree:
    """Return a tree whose only open box is the root. Its pool takes memory only as it is used."""
    count = fleet.low_mw.size
    slots = max(_MOST_BYTES // (count * _RANGE.itemsize + _NODE.itemsize + 8), 16)
    ranges, nodes = np.zeros((slots, count), _RANGE), np.zeros(slots, _NODE)
    root = ranges[0]
    root["low_mw"], root["high_mw"] = fleet.low_mw, fleet.high_mw
    root["anchor_mw"] = (fleet.low_mw + fleet.high_mw) / 2
    nodes[0] = structure.typical_price, -math.inf, -math.inf
    return Tree(ranges, nodes, np.arange(slots, dtype=np.int64), np.array([(1, 0, math.inf)], _TALLY))


@helper
def _push(tree: Tree, units: Any, price: float, bound: float) -> None:
    """Add a copy of the box to the heap, anchored at its relaxed solution; if the pool is full, close it."""
    heap, tally = tree.heap, tree.tally[0]
    place = tally.open
    if place == heap.size:
        tally.closed_bound = min(tally.closed_bound, bound)
        return
    slot = heap[place]
    tally.open += 1
    for column in range(units.size):
        unit, stored = units[column], tree.ranges[slot, column]
        stored.low_mw, stored.high_mw, stored.anchor_mw = unit.low_mw, unit.high_mw, unit.p_mw
    node, is_diving = tree.nodes[slot], place > _DIVING_SHARE * heap.size
    node.price, node.bound = price, bound
    node.key = -1e200 * tally.visited if is_diving else bound
    while place > 0:
        parent = (place - 1) >> 1
        if not tree.nodes[heap[parent]].key > node.key:
            break
        heap[place], place = heap[parent], parent
    heap[place] = slot


@helper
def _pop(tree: Tree, units: Any) -> None:
    """Take the open box with the least key out of the heap, and copy its ranges into `units`."""
    heap, nodes, tally = tree.heap, tree.nodes, tree.tally[0]
    tally.open -= 1
    slot, moved, place = heap[0], heap[tally.open], 0
    while 2 * place + 1 < tally.open:
        child = 2 * place + 1
        if child + 1 < tally.open and nodes[heap[child + 1]].key < nodes[heap[child]].key:
            child += 1
        if nodes[heap[child]].key >= nodes[moved].key:
            break
        heap[place], place = heap[child], child
    heap[place] = moved
    heap[tally.open] = slot
    for column in range(units.size):
        unit, stored = units[column], tree.ranges[slot, column]
        unit.low_mw, unit.high_mw, unit.anchor_mw = stored.low_mw, stored.high_mw, stored.anchor_mw


@compiled
def explore(
    fleet: Fleet, structure: Structure, tree: Tree, box: Box, best: Incumbent, gap: float, nodes: int
) -> bool:
    """Visit at most so many boxes, the least bound first. Return True if the gap is closed."""
    tally = tree.tally[0]
    for _ in range(nodes):
        node = tree.nodes[tree.heap[0]]
        if tally.open == 0 or node.key >= cutoff_of(structure, best.cost[0], gap):
            return True
        is_diving = node.key < node.bound
        pruning_gap = gap if is_diving else min(gap, _PRUNING_GAP)
        _pop(tree, box.units)
        tally.visited += 1
        bound, price, place, split_mw = solve_node(fleet, structure, box, best, node.price, pruning_gap)
        bound = bound if bound > node.bound else node.bound
        if place < 0 or bound >= cutoff_of(structure, best.cost[0], pruning_gap):
            tally.closed_bound = min(tally.closed_bound, bound)
            continue
        unit = box.units[place]
        high_mw, unit.high_mw = unit.high_mw, split_mw
        _push(tree, box.units, price, bound)
        unit.low_mw, unit.high_mw = split_mw, high_mw
        _push(tree, box.units, price, bound)
    return False
