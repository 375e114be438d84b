"""The test for infeasibility during Ipopt's first solve. It runs only if that solve goes badly."""

from __future__ import annotations

from sosopt.models.opf.case import OpfCase
from sosopt.solvers.clock import Clock, untimed

_USUAL_ITERATIONS = 60  # Ipopt solves feasible networks in fewer, and may spend 300 on an infeasible one


class EarlyProof(Clock):
    """A clock that Ipopt reads after each iteration, and that stops it once the case is ruled out."""

    def __init__(self, case: OpfCase, clock: Clock) -> None:
        super().__init__(clock.remaining_s)
        self._case, self._clock, self._readings = case, clock, 0
        self.is_infeasible = False

    @property
    def stop_reason(self) -> str | None:
        """Why Ipopt should stop, if it should. One late reading first solves the cone relaxation."""
        self._readings += 1
        if self._readings == _USUAL_ITERATIONS:
            self._relax(is_semidefinite=False)
        return "infeasible" if self.is_infeasible else self._clock.stop_reason

    def after_failure(self) -> bool:
        """Try the relaxations that are left, and return whether the case is ruled out."""
        if self._readings < _USUAL_ITERATIONS:
            self._relax(is_semidefinite=False)
        self._relax(is_semidefinite=True)
        return self.is_infeasible

    def _relax(self, *, is_semidefinite: bool) -> None:
        """Solve one relaxation in half the time left, unless the case is known to be infeasible."""
        with untimed():
            from sosopt.models.opf.proof.prover import is_ruled_out
        self.is_infeasible = self.is_infeasible or is_ruled_out(
            self._case, is_semidefinite, self._clock.share(0.5)
        )
