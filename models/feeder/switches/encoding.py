"""The hybrid's encoding, in which every organism is a radial state.

Each switch on a loop has a gene from 0 to 1. Switches are closed in the order of their genes, unless
that would make a loop. The genes are then set to 0 where closed and 1 where open, so that SOS's moves keep
what two organisms agree on.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from sosopt.models.feeder.switches.exchange import (
    FLOWS,
    MOST_FLOWS,
    SINCE_GAIN,
    Workspace,
    descend,
    exchange,
    workspace_for,
)
from sosopt.models.feeder.switches.states import RadialStates
from sosopt.solvers.clock import Clock
from sosopt.solvers.numerics.arrays import Flags, Floats, Integers
from sosopt.solvers.numerics.by_reference import by_reference
from sosopt.solvers.numerics.jit import compiled_callback, helper
from sosopt.solvers.search.engine import Landscape
from sosopt.solvers.task import Encoding

_RANKS = 256
_BUSES_PER_SLICE = 500_000  # summed over power flows, between looks at the clock
# A last gene below this asks for a descent, which ignores limits. Where they bind, other organisms win.
_DESCENDS_BELOW = 0.8


@by_reference
class _KernelData(NamedTuple):
    """Holds the arrays that the compiled kernel works in."""

    work: Workspace
    switches: Integers  # by gene: its branch
    first_groups: Integers  # each bus's leader when only the branches that never open are closed
    groups: Integers
    first_of_rank: Integers  # the buckets of the sort, as linked lists of genes
    next_of_rank: Integers
    point: Floats  # by branch: 1 if the state that was evaluated last closes it


class TreeEncoder:
    """Converts between radial states and genes, and evaluates and improves the genes."""

    def __init__(self, states: RadialStates) -> None:
        self._states, grid = states, states.grid
        on_loops = [branch for loop in states.loops for branch in loop.branches]
        self.switches = np.unique(on_loops).astype(np.int64)
        work = workspace_for(grid)
        work.tree.closed[:] = states.initial
        work.tree.closed[self.switches] = False
        groups = np.arange(grid.p.size, dtype=np.int64)
        groups[grid.sources] = grid.sources[0]
        for branch in np.flatnonzero(work.tree.closed):
            _join(groups, grid.start[branch], grid.end[branch])
        lists = np.zeros(_RANKS, np.int64), np.zeros(self.switches.size, np.int64)
        self._data = _KernelData(work, self.switches, groups, groups.copy(), *lists, np.zeros(grid.r.size))

    def encoding(self) -> Encoding:
        """Return the encoding that the hybrid searches. Its last gene says whether to run a descent."""
        size = self.switches.size + 1
        return Encoding(
            Landscape(_evaluate, self._data, np.zeros(size), np.ones(size)),
            decode=lambda genes: self._states.point(self.state_of(genes)),
            encode=lambda point: self.genes_of(self._states.state_of(point)),
            point=self._data.point,
            improve=self.improve,
        )

    def genes_of(self, closed: Flags | Floats) -> Floats:
        """Return the genes of a state, or of fractions that say how far each branch is closed."""
        return np.append(np.clip(1.0 - closed[self.switches], 0.0, 1.0), 0.0)

    def state_of(self, genes: Floats) -> Flags:
        """Return the radial state that the genes stand for, without any branch exchange."""
        _evaluate(_without_descent(genes), self._data)
        return self._data.work.tree.closed.copy()

    def evaluate(self, genes: Floats) -> tuple[float, float]:
        """Return the genes' objective and violation, and set them to the state that was evaluated."""
        return _evaluate(genes, self._data)

    def improve(self, genes: Floats, most_evaluations: int, clock: Clock) -> tuple[float, float, int]:
        """Improve the genes in place by branch exchange. Returns the objective, violation and flows spent."""
        grid, progress = self._states.grid, np.zeros(4, np.int64)
        data = self._data._replace(work=self._data.work._replace(progress=progress))
        trial, per_slice = _without_descent(genes), max(_BUSES_PER_SLICE // grid.p.size, 200)
        while True:
            progress[MOST_FLOWS] = min(most_evaluations - progress[FLOWS], per_slice)
            objective, violation = _evaluate(trial, data)
            if (
                progress[SINCE_GAIN] >= grid.r.size
                or progress[FLOWS] >= most_evaluations
                or clock.stop_reason
            ):
                genes[:-1] = trial[:-1]
                return objective, violation, int(progress[FLOWS])


def _without_descent(genes: Floats) -> Floats:
    """Return a copy of the genes whose last one asks for no descent."""
    return np.append(genes[:-1], 1.0)


@helper
def _leader(groups: Integers, bus: int) -> int:
    """Return the bus that represents a bus's group in a union-find structure."""
    while groups[bus] != bus:
        groups[bus] = groups[groups[bus]]
        bus = groups[bus]
    return bus


@helper
def _join(groups: Integers, one: int, other: int) -> bool:
    """Merge the groups of two buses, and return False if they were already one."""
    one, other = _leader(groups, one), _leader(groups, other)
    groups[max(one, other)] = min(one, other)
    return one != other


@helper
def _close_in_order(genes: Floats, data: _KernelData) -> None:
    """Close the switches in the order of their genes by Kruskal's algorithm, with a bucket sort."""
    grid = data.work.grid
    for rank in range(_RANKS):
        data.first_of_rank[rank] = -1
    for gene in range(data.switches.size):
        rank = math.ceil(genes[gene] * (_RANKS - 1))
        data.next_of_rank[gene], data.first_of_rank[rank] = data.first_of_rank[rank], gene
    for bus in range(data.groups.size):
        data.groups[bus] = data.first_groups[bus]
    for rank in range(_RANKS):
        gene = data.first_of_rank[rank]
        while gene >= 0:
            branch = data.switches[gene]
            data.work.tree.closed[branch] = _join(data.groups, grid.start[branch], grid.end[branch])
            gene = data.next_of_rank[gene]


@compiled_callback
def _evaluate(genes: Floats, data: _KernelData) -> tuple[float, float]:
    """Return the objective and violation of the genes' state, and set the genes to 0 (closed) or 1 (open).

    Branch exchange comes first, as far as the workspace allows it power flows. This is the encoding's only
    compiled function, since each further one would compile the power flow again.
    """
    work, closed = data.work, data.work.tree.closed
    _close_in_order(genes, data)
    if genes[-1] < _DESCENDS_BELOW:
        descend(work)
    score = exchange(work)
    for gene in range(data.switches.size):
        genes[gene] = 0.0 if closed[data.switches[gene]] else 1.0
    for branch in range(closed.size):
        data.point[branch] = closed[branch]
    return score
