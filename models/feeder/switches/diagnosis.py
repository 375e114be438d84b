"""The search and the proof with which an infeasible reconfiguration is explained."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Callable

import numpy as np

from sosopt.models.feeder.case.definition import FeederCase
from sosopt.models.feeder.diagnosis import FeederDiagnosis, Operation
from sosopt.models.feeder.switches.encoding import TreeEncoder
from sosopt.models.feeder.switches.states import RadialStates
from sosopt.models.feeder.topology import named_branches
from sosopt.solvers.clock import Clock
from sosopt.solvers.conflicts import feasibility_proof
from sosopt.solvers.numerics.arrays import Floats
from sosopt.solvers.task import Encoding, Prover

_MOST_NAMED = 8  # open branches


class ReconfigDiagnosis(FeederDiagnosis):
    """Explains why no radial state keeps the limits."""

    def __init__(self, case: FeederCase, prover_for: Callable[[RadialStates], Prover]) -> None:
        super().__init__(case)
        self._prover_for, limits = prover_for, case.limits
        is_rated = any(math.isfinite(branch.imax_a) for branch in case.feeder.branches)
        self.verdict = (
            "The feeder cannot carry its load: in every radial state the voltage collapses or nearly so."
            if limits.soft
            else f"No radial state keeps the voltages from {limits.vmin_pu:g} to {limits.vmax_pu:g} pu"
            f"{' and the currents within their limits' * is_rated}."
        )

    def _search_space(self, case: FeederCase) -> tuple[Encoding, Callable[[Floats], Operation]]:
        encoder, feeder = TreeEncoder(RadialStates(case)), case.feeder

        def operation(genes: Floats) -> Operation:
            closed = encoder.state_of(genes)
            opened = np.flatnonzero(~closed).tolist()
            kept = tuple(feeder.branches[index] for index in np.flatnonzero(closed))
            name = "The nearest state found"
            if 0 < len(opened) <= _MOST_NAMED:
                name += f", with {named_branches(feeder, opened)} open,"
            return Operation(name, dataclasses.replace(feeder, branches=kept))

        return encoder.encoding(), operation

    def _prove(self, case: FeederCase, clock: Clock, effort: int) -> tuple[bool, Floats | None]:
        states = RadialStates(case)
        is_impossible, point = feasibility_proof(self._prover_for(states), clock, effort)
        return is_impossible, None if point is None else TreeEncoder(states).genes_of(states.state_of(point))
