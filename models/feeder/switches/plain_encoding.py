"""The encoding of Duong and Nguyen (2019): for each loop, the position of its open switch."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from sosopt.models.feeder.flow.grid import UNREACHED, Grid, Tree, empty_tree
from sosopt.models.feeder.flow.sweep import Flow, empty_flow, score_state
from sosopt.models.feeder.switches.states import RadialStates
from sosopt.solvers.numerics.arrays import Floats, Integers
from sosopt.solvers.numerics.jit import compiled_callback
from sosopt.solvers.search.engine import Landscape
from sosopt.solvers.task import Encoding

_VERY_HIGH = 1e12


class _KernelData(NamedTuple):
    """Holds the arrays that the compiled kernel works in."""

    grid: Grid
    tree: Tree
    flow: Flow
    first: Integers  # where each loop starts in `branches`
    branches: Integers
    point: Floats


def plain_encoding(states: RadialStates) -> Encoding:
    """Return the encoding with one integer gene for each loop, which picks its open switch."""
    grid = states.grid
    sizes = np.array([len(loop.branches) for loop in states.loops], np.int64)
    branches = np.array([branch for loop in states.loops for branch in loop.branches], np.int64)
    data = _KernelData(
        grid, empty_tree(grid), empty_flow(grid), np.cumsum(sizes) - sizes, branches, np.zeros(grid.r.size)
    )

    def decode(genes: Floats) -> Floats | None:
        _evaluate(genes, data)
        return states.point(data.tree.closed)

    landscape = Landscape(
        _evaluate, data, np.ones(sizes.size), sizes.astype(float), np.ones(sizes.size, bool)
    )
    return Encoding(landscape, decode, point=data.point)


@compiled_callback
def _evaluate(genes: Floats, data: _KernelData) -> tuple[float, float]:
    """Open each loop's chosen switch, and return the state's objective and violation.

    A state that is not radial gets a very high value, as in the paper. Its violation grows with the buses cut
    off, or on a large feeder the search would never meet a radial state.
    """
    grid, closed = data.grid, data.tree.closed
    for branch in range(closed.size):
        closed[branch] = grid.switchable[branch] or grid.always_closed[branch]
    for loop in range(genes.size):
        closed[data.branches[data.first[loop] + int(genes[loop]) - 1]] = False
    for branch in range(closed.size):
        data.point[branch] = closed[branch]
    objective, violation = score_state(grid, data.tree, data.flow)
    if objective < math.inf:
        return objective, violation
    cut_off = 0
    for parent in data.tree.parent:
        cut_off += parent == UNREACHED
    return _VERY_HIGH, _VERY_HIGH + cut_off
