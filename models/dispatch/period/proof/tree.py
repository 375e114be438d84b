"""The open boxes of the branch and bound, and the compiled loop over them.

A node takes 4 to 20 microseconds. A driver in Python would add 5 to 10, so this loop stands apart from the
shared one.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from sosopt.models.dispatch.period.fleet import Fleet, copy_into
from sosopt.models.dispatch.period.proof.dual import PRICE, Box
from sosopt.models.dispatch.period.proof.node import Incumbent, cutoff_of, solve_node
from sosopt.models.dispatch.period.proof.structure import Structure
from sosopt.solvers.numerics.arrays import Floats, Integers
from sosopt.solvers.numerics.jit import compiled, helper

OPEN, VISITED = range(2)  # slots of Tree.counters
_MOST_BYTES = 128 << 20
_PRUNING_GAP = 1e-9  # boxes between this and the gap asked for stay open, for a later call to take up
_DIVING_SHARE = 0.9  # of the pool; beyond it the search goes depth first, which needs little room


class Tree(NamedTuple):
    ranges_mw: Floats  # by slot: low ends, high ends, anchor
    prices: Floats
    bounds: Floats
    keys: Floats  # the least is taken first
    heap: Integers  # the first OPEN entries are a binary heap of slots; the rest are the free slots
    counters: Integers
    closed_bound: Floats  # one number: the least bound of the boxes that are closed

    @property
    def bound(self) -> float:
        """Return a cost below that of every dispatch, except those that cost more than the incumbent."""
        return float(self.bounds[self.heap[: self.counters[OPEN]]].min(initial=self.closed_bound[0]))


def tree_of(fleet: Fleet, structure: Structure) -> Tree:
    """Return a tree whose only open box is the root. Its pool takes memory only as it is used."""
    count = fleet.low_mw.size
    slots = max(_MOST_BYTES // (8 * (3 * count + 4)), 16)
    tree = Tree(
        ranges_mw=np.zeros((slots, 3, count)),
        prices=np.zeros(slots),
        bounds=np.zeros(slots),
        keys=np.zeros(slots),
        heap=np.arange(slots, dtype=np.int64),
        counters=np.array([1, 0], np.int64),
        closed_bound=np.array([math.inf]),
    )
    tree.ranges_mw[0] = fleet.low_mw, fleet.high_mw, (fleet.low_mw + fleet.high_mw) / 2
    tree.prices[0], tree.bounds[0], tree.keys[0] = structure.typical_price, -math.inf, -math.inf
    return tree


@helper
def _push(tree: Tree, box: Box, bound: float) -> None:
    """Add a copy of the box to the heap. If the pool is full, close it instead, with its present bound."""
    heap, place = tree.heap, tree.counters[OPEN]
    if place == heap.size:
        tree.closed_bound[0] = min(tree.closed_bound[0], bound)
        return
    slot = heap[place]
    tree.counters[OPEN] += 1
    copy_into(tree.ranges_mw[slot, 0], box.low_mw)
    copy_into(tree.ranges_mw[slot, 1], box.high_mw)
    copy_into(tree.ranges_mw[slot, 2], box.anchor_mw)
    tree.prices[slot], tree.bounds[slot] = box.state[PRICE], bound
    is_diving = place > _DIVING_SHARE * heap.size
    tree.keys[slot] = -1e200 * tree.counters[VISITED] if is_diving else bound
    while place > 0 and tree.keys[heap[(place - 1) // 2]] > tree.keys[slot]:
        heap[place] = heap[(place - 1) // 2]
        place = (place - 1) // 2
    heap[place] = slot


@helper
def _pop(tree: Tree, box: Box) -> float:
    """Take the open box with the least key out of the heap and into `box`, and return its bound."""
    heap = tree.heap
    tree.counters[OPEN] -= 1
    size = tree.counters[OPEN]
    slot, moved, place = heap[0], heap[size], 0
    while 2 * place + 1 < size:
        child = 2 * place + 1
        if child + 1 < size and tree.keys[heap[child + 1]] < tree.keys[heap[child]]:
            child += 1
        if tree.keys[heap[child]] >= tree.keys[moved]:
            break
        heap[place] = heap[child]
        place = child
    heap[place] = moved
    heap[size] = slot
    copy_into(box.low_mw, tree.ranges_mw[slot, 0])
    copy_into(box.high_mw, tree.ranges_mw[slot, 1])
    copy_into(box.anchor_mw, tree.ranges_mw[slot, 2])
    box.state[PRICE] = tree.prices[slot]
    return tree.bounds[slot]


@compiled
def explore(
    fleet: Fleet, structure: Structure, tree: Tree, box: Box, best: Incumbent, gap: float, nodes: int
) -> bool:
    """Visit at most so many boxes, the least bound first. Return True if the gap is closed."""
    for _ in range(nodes):
        if tree.counters[OPEN] == 0 or tree.keys[tree.heap[0]] >= cutoff_of(structure, best, gap):
            return True
        is_diving = tree.keys[tree.heap[0]] < tree.bounds[tree.heap[0]]
        pruning_gap = gap if is_diving else min(gap, _PRUNING_GAP)
        inherited = _pop(tree, box)
        tree.counters[VISITED] += 1
        bound, unit, split_mw = solve_node(fleet, structure, box, best, pruning_gap)
        bound = bound if bound > inherited else inherited
        if unit < 0 or bound >= cutoff_of(structure, best, pruning_gap):
            tree.closed_bound[0] = min(tree.closed_bound[0], bound)
            continue
        high_mw, box.high_mw[unit] = box.high_mw[unit], split_mw
        _push(tree, box, bound)
        box.low_mw[unit], box.high_mw[unit] = split_mw, high_mw
        _push(tree, box, bound)
    return False
