"""Runs the branch and bound in slices, and trades points and bounds with the ledger between them."""

from __future__ import annotations

import math
from collections.abc import Callable

from sosopt.models.eld.case import DispatchCase
from sosopt.models.eld.fleet import Fleet
from sosopt.models.eld.proof.dual import empty_box
from sosopt.models.eld.proof.node import empty_best
from sosopt.models.eld.proof.structure import structure_of
from sosopt.models.eld.proof.tree import VISITED, explore, tree_of
from sosopt.solvers.arrays import Floats
from sosopt.solvers.clock import Clock
from sosopt.solvers.ledger import Ledger

_EVALUATIONS_PER_NODE = 5


class BranchAndBound:
    def __init__(
        self, case: DispatchCase, fleet: Fleet, polish: Callable[[Floats, Clock], Floats | None]
    ) -> None:
        self._fleet, self._polish = fleet, polish
        self._structure = structure_of(case, fleet)
        self._tree = tree_of(fleet, self._structure)
        self._box = empty_box(fleet)
        self._best = empty_best(fleet, self._structure)
        # Slices are counted in work and not in seconds, so that a run can be repeated exactly.
        self._largest_slice = max(100_000 // (fleet.arcs.size + fleet.b_per_mw.size // 20 + 10), 1)

    @property
    def nodes(self) -> int:
        return int(self._tree.counters[VISITED])

    def prove(self, ledger: Ledger, gap: float, clock: Clock, effort: int | None = None) -> None:
        last_node = math.inf if effort is None else self.nodes + effort // _EVALUATIONS_PER_NODE
        best, done = self._best, False
        while not (done or self.nodes >= last_node or clock.stop_reason):
            if ledger.best and ledger.score < best.cost[0]:
                best.cost[0], best.p_mw[:] = ledger.score, ledger.best.point
            cost_before = best.cost[0]
            nodes = min(4 * self.nodes + 4, self._largest_slice)
            done = explore(self._fleet, self._structure, self._tree, self._box, best, gap, nodes)
            if best.cost[0] < cost_before:
                ledger.offer(best.p_mw, "bound")
                if not done:
                    ledger.offer(self._polish(best.p_mw.copy(), clock), "bound")
            bound = min(self._tree.bound, float(best.cost[0]))
            # Every dispatch costs less than the ceiling, so a bound there leaves none.
            ledger.raise_bound(math.inf if bound >= self._structure.ceiling else bound)
            ledger.report("proving")
