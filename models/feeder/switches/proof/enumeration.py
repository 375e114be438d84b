"""The proof by complete enumeration.

A branch is written as the set of loops that it lies on, one bit each. Opening some branches leaves a radial
state exactly when their sets form a basis over GF(2), and each basis is reached once by elimination.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from sosopt.models.feeder.flow.enclosure import bound_objective, empty_boxes
from sosopt.models.feeder.flow.grid import Grid, Tree, empty_tree
from sosopt.models.feeder.switches.states import RadialStates
from sosopt.solvers.clock import Clock
from sosopt.solvers.ledger import Ledger
from sosopt.solvers.numerics.arrays import Floats, Integers
from sosopt.solvers.numerics.by_reference import by_reference
from sosopt.solvers.numerics.jit import compiled, helper

_BUSES_PER_SLICE = 2_000_000
_STATES_PER_EVALUATION = 250  # more than it costs, since the enumeration is known to be short
_DEPTH, _VISITED = range(2)
_ENDED, _PAUSED, _FOUND = range(3)


@by_reference
class _Walk(NamedTuple):
    """Holds the position of the depth-first walk through all radial states, so that it can be resumed."""

    switches: Integers
    sets: Integers  # a row for each depth, reduced by the branches opened so far
    chosen: Integers  # for each depth: the index in `switches` of its open branch, or -1
    counters: Integers
    least: Floats  # one number: the least bound of the states passed


class Enumeration:
    """Proves the optimum by bounding every radial state with the sweeps on intervals."""

    def __init__(self, states: RadialStates) -> None:
        self._states, grid, loops = states, states.grid, states.loops
        on_loops = np.zeros(grid.r.size, np.int64)
        for bit, loop in enumerate(loops):
            on_loops[loop.branches] |= 1 << bit
        switches = np.flatnonzero(on_loops).astype(np.int64)
        sets, chosen = np.tile(on_loops[switches], (len(loops) + 1, 1)), np.full(len(loops), -1, np.int64)
        self._walk = _Walk(switches, sets, chosen, np.zeros(2, np.int64), np.array([math.inf]))
        self._tree, self._boxes = empty_tree(grid), empty_boxes(grid)
        self._tree.closed[:] = grid.switchable | grid.always_closed
        self._best_kw, self._best = math.inf, states.initial

    @property
    def visited(self) -> int:
        """Return the number of states that have been bounded so far."""
        return int(self._walk.counters[_VISITED])

    def can_prove(self, ledger: Ledger) -> bool:
        return True

    def prove(self, ledger: Ledger, gap: float, clock: Clock, effort: int | None = None) -> None:
        """Go on with the enumeration, and offer any better state. A bound is given only once it has ended."""
        grid = self._states.grid
        last = math.inf if effort is None else self.visited + effort * _STATES_PER_EVALUATION
        outcome = _PAUSED
        while outcome != _ENDED and self.visited < last and not clock.stop_reason:
            cutoff_kw = min(ledger.score, self._best_kw) * (1 - 1e-10)
            most = max(_BUSES_PER_SLICE // grid.p.size, 1)
            outcome = _advance(self._walk, grid, self._tree, self._boxes, cutoff_kw, most)
            if outcome == _FOUND:
                objective, violation = self._states.score(self._tree.closed)
                if objective == math.inf:  # the search's sweeps give up sooner than these
                    ledger.offer(self._states.point(self._tree.closed), "bound")
                elif violation == 0 and objective < self._best_kw:
                    self._best_kw, self._best = objective, self._tree.closed.copy()
            ledger.report("enumerating")
        if self._best_kw < ledger.score:
            ledger.offer(self._states.point(self._best), "bound")
        if outcome == _ENDED:
            ledger.raise_bound(float(self._walk.least[0]))


@compiled
def _advance(walk: _Walk, grid: Grid, tree: Tree, boxes: Floats, cutoff_kw: float, most: int) -> int:
    """Bound up to `most` further states, and return _ENDED, _PAUSED or _FOUND.

    The last means that `tree` holds a state whose objective may be below the cutoff.
    """
    for _ in range(most):
        if not _next_state(walk, tree):
            return _ENDED
        walk.counters[_VISITED] += 1
        bound_kw = bound_objective(grid, tree, boxes, cutoff_kw)
        walk.least[0] = min(walk.least[0], bound_kw)
        if bound_kw < cutoff_kw * (1.0 - 2e-12):
            return _FOUND
    return _PAUSED


@helper
def _next_state(walk: _Walk, tree: Tree) -> bool:
    """Move `tree.closed` to the next radial state, and return False if there is none.

    At depth d the first open branch of loop d is chosen, so the branches before it stay closed.
    """
    loops, count = walk.chosen.size, walk.switches.size
    if loops == 0:
        return walk.counters[_VISITED] == 0
    depth = walk.counters[_DEPTH]
    while depth >= 0:
        sets, bit, index = walk.sets[depth], 1 << depth, walk.chosen[depth]
        if index >= 0:
            tree.closed[walk.switches[index]] = True
        index += 1
        while index < count and not sets[index] & bit:
            index += 1
        if index == count:
            walk.chosen[depth] = -1
            depth -= 1
            continue
        walk.chosen[depth] = index
        tree.closed[walk.switches[index]] = False
        if depth == loops - 1:
            break
        covered = 0
        for other in range(count):
            reduced = sets[other]
            if reduced & bit:
                reduced = reduced ^ sets[index] if other > index else 0
            walk.sets[depth + 1, other] = reduced
            covered |= reduced
        if covered == (1 << loops) - 2 * bit:  # otherwise some loop can no longer be opened
            depth += 1
    walk.counters[_DEPTH] = depth
    return depth >= 0
