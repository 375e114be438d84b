"""Reconfiguration as a task for the five methods. A point holds every variable of the model."""

from __future__ import annotations

import functools
from typing import TYPE_CHECKING

from sosopt.models.feeder.case.definition import FeederCase
from sosopt.models.feeder.switches.states import States
from sosopt.models.feeder.task import FeederTask
from sosopt.solvers.clock import Clock, untimed
from sosopt.solvers.conflicts import declare_infeasible
from sosopt.solvers.ledger import Ledger
from sosopt.solvers.numerics.arrays import Floats
from sosopt.solvers.settings import Settings
from sosopt.solvers.task import Encoding, Prover, load_values

if TYPE_CHECKING:
    from sosopt.models.feeder.switches.diagnosis import ReconfigDiagnosis
    from sosopt.models.feeder.switches.encoding import TreeCode
    from sosopt.models.feeder.switches.subproblem import HeldSwitches

_MOST_BUSES_ENUMERATED = 1e8  # summed over the states: about two seconds
_TRANSLATION_PER_BUILD = 30  # how many times as long as building the model Ipopt may need to take it in


class ReconfigTask(FeederTask):
    def __init__(self, case: FeederCase, settings: Settings) -> None:
        super().__init__(case, settings)
        self._states = States(case)

    def load(self, point: Floats) -> None:
        load_values(self.variables, point)

    def plain_encoding(self, ledger: Ledger) -> Encoding:
        with untimed():
            from sosopt.models.feeder.switches.plain_encoding import plain_encoding
        return plain_encoding(self._states)

    def begin_hybrid(self, ledger: Ledger, clock: Clock) -> None:
        """The answer is then never worse than the feeder as it stands. A check takes as long as a build.

        If the feeder as it stands breaks a limit, a short proof may show that every state does.
        """
        if clock.remaining_s > self._build_s:
            ledger.offer(self._states.point(self._states.first), "search")
        if ledger.best is None and not (self._settings.no_bound or clock.stop_reason):
            diagnosis, code = self._diagnosis(), self._code
            if diagnosis.is_ruled_out(code.encoding(), code.genes_of(self._states.first), clock):
                declare_infeasible(ledger, diagnosis)

    def hybrid_encodings(self, ledger: Ledger) -> list[Encoding]:
        return [self._code.encoding()]

    def polish(self, point: Floats, clock: Clock) -> Floats | None:
        """The switches leave nothing to choose, so Ipopt only confirms each new best, if there is time."""
        closed = self._states.state_of(point)
        exact, objective = self._states.point(closed), self._states.score(closed)[0]
        is_new = self._is_new_best(objective)
        if exact is not None and is_new and clock.remaining_s >= _TRANSLATION_PER_BUILD * self._build_s:
            self._best_polished = objective
            self._held.confirm(exact, objective, clock)
        return exact

    def solve_locally(self, clock: Clock) -> Floats | None:
        found = self._held.solve(self._states.flat_start(), clock)
        return found.values if found else None

    def _own_prover(self) -> Prover:
        return self._prover_for(self._states)

    def _diagnosis(self) -> ReconfigDiagnosis:
        with untimed():
            from sosopt.models.feeder.switches.diagnosis import ReconfigDiagnosis
        return ReconfigDiagnosis(self._case, self._prover_for)

    def _prover_for(self, states: States) -> Prover:
        grid = states.grid
        with untimed():
            from sosopt.models.feeder.switches.loops import count_states
        is_small = count_states(states.loops, grid.r.size) * grid.p.size <= _MOST_BUSES_ENUMERATED
        if is_small and self._settings.bound_method != "milp":
            with untimed():
                from sosopt.models.feeder.switches.proof.enumeration import Enumeration
            return Enumeration(states)
        with untimed():
            from sosopt.models.feeder.switches.encoding import TreeCode
            from sosopt.models.feeder.switches.proof.prover import ConeProver
        return ConeProver(states, self._code if states is self._states else TreeCode(states))

    @functools.cached_property
    def _code(self) -> TreeCode:
        with untimed():
            from sosopt.models.feeder.switches.encoding import TreeCode
        return TreeCode(self._states)

    @functools.cached_property
    def _held(self) -> HeldSwitches:
        with untimed():
            from sosopt.models.feeder.switches.subproblem import HeldSwitches
        return HeldSwitches(self.model, self._settings.ipopt_backend)
