"""A sparse LU factorisation with 2 by 2 blocks, one for each pair of buses, for compiled code.

The pattern and the order are fixed beforehand. A power flow's diagonal blocks are strong, so none is pivoted.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from sosopt.solvers.numerics.arrays import Floats, Integers
from sosopt.solvers.numerics.elimination import eliminate
from sosopt.solvers.numerics.jit import helper


class Factors(NamedTuple):
    """A matrix of blocks with room for its fill-in. Block k is node k's diagonal block."""

    order: Integers  # in which the nodes are eliminated
    starts: Integers  # of each pivot's neighbours, in that order
    neighbours: Integers  # rows of (node, its block below the pivot, its block beside it)
    targets: Integers  # for each pivot and pair of its neighbours, the block that changes
    blocks: Floats  # four entries each, row by row


def empty_factors(nodes: int, edges: list[tuple[int, int]]) -> tuple[Factors, Integers]:
    """Return a zero matrix with a graph's pattern, and the places of each edge's two blocks.

    The first of the two is in the row of the edge's first node.
    """
    order = eliminate(nodes, edges)
    blocks = {(node, node): node for node in range(nodes)}
    for pivot, later in order.items():
        for node in later:
            blocks[node, pivot], blocks[pivot, node] = len(blocks), len(blocks) + 1
    neighbours = [
        (node, blocks[node, pivot], blocks[pivot, node]) for pivot, later in order.items() for node in later
    ]
    targets = [blocks[row, column] for later in order.values() for row in later for column in later]
    factors = Factors(
        np.array(list(order), np.int64),
        np.cumsum([0, *map(len, order.values())]),
        np.array(neighbours, np.int64).reshape(-1, 3),
        np.array(targets, np.int64),
        np.zeros((len(blocks), 4)),
    )
    return factors, np.array([(blocks[edge], blocks[edge[::-1]]) for edge in edges], np.int64).reshape(-1, 2)


@helper
def solve_in_place(factors: Factors, sides: Floats) -> None:
    """Solve by Gaussian elimination, which overwrites the blocks.

    `sides` holds two right-hand sides for each node, and afterwards the solution.
    """
    blocks, neighbours, target = factors.blocks, factors.neighbours, 0
    for rank in range(factors.order.size):
        pivot, first, last = factors.order[rank], factors.starts[rank], factors.starts[rank + 1]
        a, b, c, d = blocks[pivot, 0], blocks[pivot, 1], blocks[pivot, 2], blocks[pivot, 3]
        inverse = 1.0 / (a * d - b * c)
        a, b, c, d = d * inverse, -b * inverse, -c * inverse, a * inverse
        upper, lower = a * sides[pivot, 0] + b * sides[pivot, 1], c * sides[pivot, 0] + d * sides[pivot, 1]
        sides[pivot, 0], sides[pivot, 1] = upper, lower
        # The pivot's row is multiplied by the inverse of its block, and taken off the rows below.
        for entry in range(first, last):
            beside = neighbours[entry, 2]
            for column in range(2):
                top, bottom = blocks[beside, column], blocks[beside, 2 + column]
                blocks[beside, column] = a * top + b * bottom
                blocks[beside, 2 + column] = c * top + d * bottom
        for entry in range(first, last):
            node, below = neighbours[entry, 0], neighbours[entry, 1]
            a, b, c, d = blocks[below, 0], blocks[below, 1], blocks[below, 2], blocks[below, 3]
            sides[node, 0] -= a * upper + b * lower
            sides[node, 1] -= c * upper + d * lower
            for other in range(first, last):
                beside, changed = neighbours[other, 2], factors.targets[target]
                target += 1
                for column in range(2):
                    top, bottom = blocks[beside, column], blocks[beside, 2 + column]
                    blocks[changed, column] -= a * top + b * bottom
                    blocks[changed, 2 + column] -= c * top + d * bottom
    for rank in range(factors.order.size - 1, -1, -1):  # back substitution
        pivot = factors.order[rank]
        for entry in range(factors.starts[rank], factors.starts[rank + 1]):
            node, beside = neighbours[entry, 0], neighbours[entry, 2]
            for row in range(2):
                sides[pivot, row] -= (
                    blocks[beside, 2 * row] * sides[node, 0] + blocks[beside, 2 * row + 1] * sides[node, 1]
                )
