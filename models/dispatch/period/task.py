"""Dispatch as a task for the five methods. A point is the units' outputs in MW.

Each part is imported when a method first asks for it, so that no run loads or compiles what it does not use.
"""

from __future__ import annotations

import functools
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from sosopt.models.dispatch.period.case import DispatchCase
from sosopt.models.dispatch.period.feasibility import why_infeasible
from sosopt.models.dispatch.period.formulation import build_model, load_dispatch
from sosopt.solvers.algebra.reading import read_model
from sosopt.solvers.backends.scip import ScipBound
from sosopt.solvers.clock import Clock, untimed
from sosopt.solvers.ledger import Ledger
from sosopt.solvers.numerics.arrays import Floats
from sosopt.solvers.settings import Settings
from sosopt.solvers.task import Encoding, Prover

if TYPE_CHECKING:
    from sosopt.models.dispatch.period.fleet import Fleet
    from sosopt.models.dispatch.period.subproblem import SmoothDispatch


class DispatchTask:
    default_gap = 1e-7

    def __init__(self, case: DispatchCase, settings: Settings) -> None:
        self._case, self._settings = case, settings
        self.model = build_model(case)
        self.variables: Sequence[Any] = [*self.model.p.values(), *self.model.burns.values()]

    def load(self, point: Floats) -> None:
        load_dispatch(self.model, self._case, point)

    def why_infeasible(self) -> str | None:
        return why_infeasible(self._case)

    def plain_encoding(self, ledger: Ledger) -> Encoding:
        with untimed():
            from sosopt.models.dispatch.period.plain_encoding import plain_encoding
        return plain_encoding(self._fleet)

    def begin_hybrid(self, ledger: Ledger, clock: Clock) -> None:
        """Do nothing, since the search finds a good dispatch sooner than Ipopt would."""

    def hybrid_encodings(self, ledger: Ledger) -> list[Encoding]:
        with untimed():
            from sosopt.models.dispatch.period.encoding import segment_encoding
        return [segment_encoding(self._fleet)]

    def polish(self, point: Floats, clock: Clock) -> Floats | None:
        return self._smooth.polish(point, clock)

    def solve_locally(self, clock: Clock) -> Floats | None:
        return self._smooth.solve_locally(clock)

    def prover(self) -> Prover:
        if self._settings.bound_method == "milp":
            with untimed():
                from sosopt.models.dispatch.period.proof.relaxation import DispatchRelaxation
                from sosopt.solvers.bounds.refinement import Refinement
            return Refinement(DispatchRelaxation(self._case), self.polish)
        with untimed():
            from sosopt.models.dispatch.period.proof.prover import BranchAndBound
        own = BranchAndBound(self._case, self._fleet, self.polish)
        if self._settings.bound_method == "scip":
            return ScipBound(read_model(self.model), list(self.model.p.values()), self.polish, own)
        return own

    @functools.cached_property
    def _fleet(self) -> Fleet:
        with untimed():
            from sosopt.models.dispatch.period.fleet import fleet_of
        return fleet_of(self._case)

    @functools.cached_property
    def _smooth(self) -> SmoothDispatch:
        with untimed():
            from sosopt.models.dispatch.period.subproblem import SmoothDispatch
        return SmoothDispatch(self._case, self._settings.ipopt_backend)
