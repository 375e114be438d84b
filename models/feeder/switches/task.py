"""Reconfiguration as a task for the five methods. A point holds every variable of the model."""

from __future__ import annotations

import functools
from typing import TYPE_CHECKING

from sosopt.models.feeder.case.definition import FeederCase
from sosopt.models.feeder.switches.states import RadialStates
from sosopt.models.feeder.task import FeederTask
from sosopt.solvers.clock import Clock, untimed
from sosopt.solvers.conflicts import declare_infeasible
from sosopt.solvers.ledger import Ledger
from sosopt.solvers.numerics.arrays import Floats
from sosopt.solvers.settings import Settings
from sosopt.solvers.task import Encoding, Prover, load_values

if TYPE_CHECKING:
    from sosopt.models.feeder.switches.diagnosis import ReconfigDiagnosis
    from sosopt.models.feeder.switches.encoding import TreeEncoder
    from sosopt.models.feeder.switches.subproblem import HeldSwitches

_MOST_BUSES_ENUMERATED = 1e8  # summed over the states: about two seconds
_TRANSLATION_PER_BUILD = 30  # how many times as long as building the model Ipopt may need to take it in


class ReconfigTask(FeederTask):
    """Offers the encodings, the proofs and Ipopt's subproblem for the choice of switch positions."""

    def __init__(self, case: FeederCase, settings: Settings) -> None:
        super().__init__(case, settings)
        self._states = RadialStates(case)

    def load(self, point: Floats) -> None:
        load_values(self.variables, point)

    def plain_encoding(self, ledger: Ledger) -> Encoding:
        with untimed():
            from sosopt.models.feeder.switches.plain_encoding import plain_encoding
        return plain_encoding(self._states)

    def begin_hybrid(self, ledger: Ledger, clock: Clock) -> None:
        """Offer the feeder as it stands, so that the answer is never worse.

        If that breaks a limit, try a short proof that every state does. Checking a point takes as long as
        building the model.
        """
        if clock.remaining_s > self._build_s:
            ledger.offer(self._states.point(self._states.initial), "search")
        if ledger.best is None and not (self._settings.no_bound or clock.stop_reason):
            diagnosis, encoder = self._diagnosis(), self._encoder
            if diagnosis.is_ruled_out(encoder.encoding(), encoder.genes_of(self._states.initial), clock):
                declare_infeasible(ledger, diagnosis)

    def hybrid_encodings(self, ledger: Ledger) -> list[Encoding]:
        return [self._encoder.encoding()]

    def polish(self, point: Floats, clock: Clock) -> Floats | None:
        """Return the exact power flow of a point's switch positions.

        These leave nothing to choose, so Ipopt only confirms each new best, if there is time.
        """
        closed = self._states.state_of(point)
        exact, objective = self._states.point(closed), self._states.score(closed)[0]
        is_new = self._is_new_best(objective)
        if exact is not None and is_new and clock.remaining_s >= _TRANSLATION_PER_BUILD * self._build_s:
            self._best_polished = objective
            self._held.confirm(exact, objective, clock)
        return exact

    def solve_locally(self, clock: Clock) -> Floats | None:
        """Solve the initial state's power flow with Ipopt from a flat start. No switch is changed."""
        found = self._held.solve(self._states.flat_start(), clock)
        return found.values if found else None

    def _own_prover(self) -> Prover:
        return self._prover_for(self._states)

    def _diagnosis(self) -> ReconfigDiagnosis:
        with untimed():
            from sosopt.models.feeder.switches.diagnosis import ReconfigDiagnosis
        return ReconfigDiagnosis(self._case, self._prover_for)

    def _prover_for(self, states: RadialStates) -> Prover:
        """Return the enumeration if the states are few enough, and otherwise the cone relaxation's prover."""
        grid = states.grid
        with untimed():
            from sosopt.models.feeder.switches.loops import count_states
        is_small = count_states(states.loops, grid.r.size) * grid.p.size <= _MOST_BUSES_ENUMERATED
        if is_small and self._settings.bound_method != "milp":
            with untimed():
                from sosopt.models.feeder.switches.proof.enumeration import Enumeration
            return Enumeration(states)
        with untimed():
            from sosopt.models.feeder.switches.encoding import TreeEncoder
            from sosopt.models.feeder.switches.proof.prover import ConeProver
        return ConeProver(states, self._encoder if states is self._states else TreeEncoder(states))

    @functools.cached_property
    def _encoder(self) -> TreeEncoder:
        """Return the encoder of radial states, which is built on first use."""
        with untimed():
            from sosopt.models.feeder.switches.encoding import TreeEncoder
        return TreeEncoder(self._states)

    @functools.cached_property
    def _held(self) -> HeldSwitches:
        """Return Ipopt's program for fixed switch positions, which is translated on first use."""
        with untimed():
            from sosopt.models.feeder.switches.subproblem import HeldSwitches
        return HeldSwitches(self.model, self._settings.ipopt_backend)
