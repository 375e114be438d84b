"""The fundamental loops of a radial state, one for each open switch."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sosopt.models.feeder.flow.grid import Grid, Tree

_MOST_LOOPS_COUNTED = 62


class Loop(NamedTuple):
    branches: list[int]  # those with a switch, in the order of a walk round the loop
    directions: list[int]  # 1 where the walk goes from a branch's start to its end, else -1


def loops_of(grid: Grid, tree: Tree) -> list[Loop]:
    """Return the loop that each open switch would close. One between two sources passes through the grid."""
    parent, feed = tree.parent.tolist(), tree.feed.tolist()
    start, end, switchable = grid.start.tolist(), grid.end.tolist(), grid.switchable.tolist()
    index = np.argsort(tree.order).tolist()
    loops = []
    for tie in np.flatnonzero(grid.switchable & ~tree.closed).tolist():
        one, other = start[tie], end[tie]
        down, up = [], []
        while one != other and max(parent[one], parent[other]) >= 0:
            if index[one] > index[other]:
                down.append((feed[one], 1 if end[feed[one]] == one else -1))
                one = parent[one]
            else:
                up.append((feed[other], 1 if start[feed[other]] == other else -1))
                other = parent[other]
        walk = [step for step in [*down[::-1], (tie, 1), *up] if switchable[step[0]]]
        loops.append(Loop([branch for branch, _ in walk], [direction for _, direction in walk]))
    return loops


def count_states(loops: Sequence[Loop], branches: int) -> float:
    """Return the number of radial states, or infinity if there are very many loops.

    By the matrix-tree theorem it is det(B Bᵀ), where B is the incidence matrix of loops and switches.
    """
    if len(loops) > _MOST_LOOPS_COUNTED:
        return math.inf
    incidence = np.zeros((len(loops), branches))
    for row, loop in zip(incidence, loops, strict=True):
        row[loop.branches] = loop.directions
    return float(np.rint(np.linalg.det(incidence @ incidence.T)))
