"""Runs the branch and bound in slices, and trades points and bounds with the ledger between them."""

from __future__ import annotations

import math
from collections.abc import Callable

from sosopt.models.dispatch.period.case import DispatchCase
from sosopt.models.dispatch.period.fleet import Fleet
from sosopt.models.dispatch.period.proof.dual import empty_box
from sosopt.models.dispatch.period.proof.node import empty_incumbent
from sosopt.models.dispatch.period.proof.structure import structure_of
from sosopt.models.dispatch.period.proof.tree import explore, tree_of
from sosopt.solvers.clock import Clock
from sosopt.solvers.ledger import Ledger
from sosopt.solvers.numerics.arrays import Floats
from sosopt.solvers.settings import FEASIBLE_VIOLATION

_EVALUATIONS_PER_NODE = 5
_TOLERATED_MW = 0.99 * FEASIBLE_VIOLATION


class BranchAndBound:
    """The prover for one period: a spatial branch and bound on the outputs, with Lagrangian bounds."""

    def __init__(
        self, case: DispatchCase, fleet: Fleet, polish: Callable[[Floats, Clock], Floats | None]
    ) -> None:
        self._fleet, self._polish = fleet, polish
        self._structure = structure_of(case, fleet)
        self._tree = tree_of(fleet, self._structure)
        self._box = empty_box(fleet)
        self._best = empty_incumbent(fleet, self._structure)
        # Slices are counted in work and not in seconds, so that a run can be repeated exactly.
        work_per_node = fleet.segments.size + fleet.b_per_mw.size // 20 + 10
        self._largest_slice = max(100_000 // work_per_node, 1)

    def can_prove(self, ledger: Ledger) -> bool:
        return True

    def prove(self, ledger: Ledger, gap: float, clock: Clock, effort: int | None = None) -> None:
        """Explore the tree in growing slices, and pass new dispatches and bounds to the ledger after each."""
        nodes_left = math.inf if effort is None else effort // _EVALUATIONS_PER_NODE
        best, done = self._best, False
        ledger.raise_bound(self._structure.floor)
        while not (done or nodes_left <= 0 or ledger.gap <= gap or clock.stop_reason):
            if ledger.best and ledger.score < best.cost[0]:
                best.cost[0], best.p_mw[:] = ledger.score, ledger.best.point
            cost_before = best.cost[0]
            nodes = min(4 * self._tree.visited + 4, self._largest_slice)
            nodes_left -= nodes
            done = explore(self._fleet, self._structure, self._tree, self._box, best, gap, nodes)
            if best.cost[0] < cost_before:
                ledger.offer(best.p_mw, "bound")
                if not done:
                    ledger.offer(self._polish(best.p_mw.copy(), clock), "bound")
            bound = min(self._tree.bound, float(best.cost[0]))
            # Every dispatch costs less than the ceiling, so a bound there leaves none.
            if bound < self._structure.ceiling:
                ledger.raise_bound(bound)
            elif self._structure.balance_noise_mw < _TOLERATED_MW:
                self._start_again_with_tolerance()
                done = False
            else:
                ledger.raise_bound(math.inf)
            ledger.report("proving")

    def _start_again_with_tolerance(self) -> None:
        """Restart with the balance widened, since a dispatch within the tolerance counts as feasible."""
        self._fleet = self._fleet._replace(balanced_mw=_TOLERATED_MW)
        self._structure = self._structure._replace(balance_noise_mw=_TOLERATED_MW)
        self._tree = tree_of(self._fleet, self._structure)
