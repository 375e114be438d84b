"""A sparse order in which to eliminate a graph's nodes, for a factorisation or for its cliques."""

from __future__ import annotations

import heapq
from collections.abc import Iterable


def eliminate(nodes: int, edges: Iterable[tuple[int, int]]) -> dict[int, list[int]]:
    """Order the nodes by minimum degree.

    Return them in that order, each with the neighbours that it has when it is eliminated.
    """
    neighbours: list[set[int]] = [set() for _ in range(nodes)]
    for one, other in edges:
        neighbours[one].add(other)
        neighbours[other].add(one)
    queue = sorted((len(around), node) for node, around in enumerate(neighbours))
    order: dict[int, list[int]] = {}
    while queue:
        degree, node = heapq.heappop(queue)
        if node in order or degree != len(neighbours[node]):
            continue
        order[node] = sorted(neighbours[node])
        for other in order[node]:
            neighbours[other] |= neighbours[node]
            neighbours[other] -= {node, other}
            heapq.heappush(queue, (len(neighbours[other]), other))
    return order


def maximal_cliques(order: dict[int, list[int]]) -> list[list[int]]:
    """Return the maximal cliques of the chordal graph that an elimination fills in."""
    ranks = {node: rank for rank, node in enumerate(order)}
    inside = set()
    for later in filter(None, order.values()):
        first = min(later, key=ranks.__getitem__)
        if len(order[first]) == len(later) - 1:
            inside.add(first)
    return [sorted([node, *later]) for node, later in order.items() if node not in inside]
