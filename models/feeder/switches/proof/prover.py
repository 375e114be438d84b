"""The proof by the cone relaxation."""

from __future__ import annotations

import math

import numpy as np

from sosopt.models.feeder.network import PENALTY_KW_PER_PU, WIDEST_PU
from sosopt.models.feeder.switches.encoding import TreeEncoder
from sosopt.models.feeder.switches.proof.relaxation import ConeRelaxation
from sosopt.models.feeder.switches.states import RadialStates
from sosopt.solvers.bounds.branch_and_cut import BranchAndCut
from sosopt.solvers.clock import Clock
from sosopt.solvers.ledger import Ledger

_EVALUATIONS_PER_SOLVE_AND_BRANCH = 4  # about half of what a solve costs
_FIRST_FLOWS = 20_000


class ConeProver:
    """Proves a reconfiguration by branch and cut on the cone relaxation, which it builds when first asked."""

    def __init__(self, states: RadialStates, encoder: TreeEncoder) -> None:
        self._states, self._encoder = states, encoder
        self._tree: BranchAndCut | None = None

    def can_prove(self, ledger: Ledger) -> bool:
        return True

    def prove(self, ledger: Ledger, gap: float, clock: Clock, effort: int | None = None) -> None:
        """Start or resume the branch and cut. An effort that is worth fewer than two LPs does nothing."""
        grid = self._states.grid
        solves = math.inf if effort is None else effort // (_EVALUATIONS_PER_SOLVE_AND_BRANCH * grid.r.size)
        if solves < 2 or clock.stop_reason:
            return
        if self._tree is None:
            if ledger.best is None:
                self._find_a_start(ledger, clock.share(0.2))
            relaxation = ConeRelaxation(
                self._states, self._encoder, grid, self._most_excess(ledger, clock), clock
            )
            if clock.stop_reason:
                return  # the relaxation is not whole
            self._tree = BranchAndCut(relaxation, ledger)
        self._tree.run(gap, clock, solves)

    def _find_a_start(self, ledger: Ledger, clock: Clock) -> None:
        """Offer the state that branch exchange reaches from the initial one, to prune by."""
        genes = self._encoder.genes_of(self._states.initial)
        self._encoder.evaluate(genes)
        self._encoder.improve(genes, _FIRST_FLOWS, clock)
        ledger.offer(self._states.point(self._encoder.state_of(genes)), "bound")

    def _most_excess(self, ledger: Ledger, clock: Clock) -> float:
        """Return the most by which a state can break soft limits and still match the best one known.

        The smaller this is, the narrower the ranges, and the tighter the bound.
        """
        grid = self._states.grid
        if not grid.soft:
            return 0.0
        if ledger.best is None:
            return math.inf
        low_pu, high_pu = WIDEST_PU
        unlimited = grid._replace(
            vmin=low_pu, vmax=high_pu, imax_sq=np.full(grid.r.size, math.inf), soft=False
        )
        losses = ConeRelaxation(self._states, self._encoder, unlimited, 0.0, clock)
        least_loss_kw = 0.0
        if not clock.stop_reason:
            least_loss_kw = BranchAndCut(losses, ledger).root_bound(clock.share(0.3))
        return max(ledger.score - least_loss_kw, 0.0) / PENALTY_KW_PER_PU + 1e-6
