"""The hybrid's encoding, in which every organism is a radial state.

Each switch on a loop has a gene from 0 to 1. Switches are closed in the order of their genes, unless
that would make a loop. The genes are then set to 0 where closed and 1 where open, so that SOS's moves keep
what two organisms agree on.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from sosopt.models.feeder.flow.sweep import score_state
from sosopt.models.feeder.switches.exchange import Workspace, descend, improve, workspace_for
from sosopt.models.feeder.switches.states import States
from sosopt.solvers.clock import Clock
from sosopt.solvers.numerics.arrays import Flags, Floats, Integers
from sosopt.solvers.numerics.jit import compiled, compiled_callback, helper
from sosopt.solvers.search.engine import Landscape
from sosopt.solvers.task import Encoding

_RANKS = 256
# A last gene below this asks for a descent. Where limits bind, the organisms that go without win.
_DESCENDS_BELOW = 0.8


class _Data(NamedTuple):
    work: Workspace
    switches: Integers
    first_groups: Integers  # each bus's leader when only the branches that never open are closed
    groups: Integers
    first_of_rank: Integers
    next_of_rank: Integers
    point: Floats


class TreeCode:
    def __init__(self, states: States) -> None:
        self._states, grid = states, states.grid
        self.switches = np.unique([branch for loop in states.loops for branch in loop.branches]).astype(
            np.int64
        )
        work = workspace_for(grid)
        work.tree.closed[:] = states.first
        work.tree.closed[self.switches] = False
        groups = np.arange(grid.p.size, dtype=np.int64)
        groups[grid.sources] = grid.sources[0]
        for branch in np.flatnonzero(work.tree.closed):
            _join(groups, grid.start[branch], grid.end[branch])
        lists = np.zeros(_RANKS, np.int64), np.zeros(self.switches.size, np.int64)
        self._data = _Data(work, self.switches, groups, groups.copy(), *lists, np.zeros(grid.r.size))

    def encoding(self) -> Encoding:
        size = self.switches.size + 1
        return Encoding(
            Landscape(_evaluate, self._data, np.zeros(size), np.ones(size)),
            decode=lambda genes: self._states.point(self.state_of(genes)),
            encode=lambda point: self.genes_of(self._states.state_of(point)),
            point=self._data.point,
            improve=self.improve,
        )

    def genes_of(self, closed: Flags | Floats) -> Floats:
        """Of a state, or of how far each branch is closed."""
        return np.append(np.clip(1.0 - closed[self.switches], 0.0, 1.0), 0.0)

    def state_of(self, genes: Floats) -> Flags:
        """As the genes stand, without a descent."""
        _close_in_order(genes, self._data)
        return self._data.work.tree.closed.copy()

    def evaluate(self, genes: Floats) -> tuple[float, float]:
        return _evaluate(genes, self._data)

    def improve(self, genes: Floats, most_evaluations: int, clock: Clock) -> tuple[float, float, int]:
        _close_in_order(genes, self._data)
        outcome = improve(self._data.work, most_evaluations, clock)
        genes[:-1] = ~self._data.work.tree.closed[self.switches]
        return outcome


@helper
def _leader(groups: Integers, bus: int) -> int:
    while groups[bus] != bus:
        groups[bus] = groups[groups[bus]]
        bus = groups[bus]
    return bus


@helper
def _join(groups: Integers, one: int, other: int) -> bool:
    one, other = _leader(groups, one), _leader(groups, other)
    groups[max(one, other)] = min(one, other)
    return one != other


@compiled
def _close_in_order(genes: Floats, data: _Data) -> None:
    """Kruskal's method, with the genes sorted into ranks in linear time."""
    grid = data.work.grid
    for rank in range(_RANKS):
        data.first_of_rank[rank] = -1
    for gene in range(data.switches.size):
        rank = int(np.ceil(genes[gene] * (_RANKS - 1)))
        data.next_of_rank[gene], data.first_of_rank[rank] = data.first_of_rank[rank], gene
    for bus in range(data.groups.size):
        data.groups[bus] = data.first_groups[bus]
    for gene in data.first_of_rank:
        while gene >= 0:
            branch = data.switches[gene]
            data.work.tree.closed[branch] = _join(data.groups, grid.start[branch], grid.end[branch])
            gene = data.next_of_rank[gene]


@compiled_callback
def _evaluate(genes: Floats, data: _Data) -> tuple[float, float]:
    work, closed = data.work, data.work.tree.closed
    _close_in_order(genes, data)
    if genes[-1] < _DESCENDS_BELOW:
        descend(work)
    for gene in range(data.switches.size):
        genes[gene] = 0.0 if closed[data.switches[gene]] else 1.0
    for branch in range(closed.size):
        data.point[branch] = closed[branch]
    return score_state(work.grid, work.tree, work.flow)
