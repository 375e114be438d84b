"""The relaxation of a case within given ranges."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from sosopt.models.opf.case import OpfCase, weighted
from sosopt.models.opf.model.objective import objective_slope
from sosopt.models.opf.proof.cliques import add_cliques
from sosopt.models.opf.proof.network import RelaxedNetwork
from sosopt.models.opf.proof.outputs import RelaxedOutputs
from sosopt.models.opf.state import Ranges, State
from sosopt.solvers.backends.conic import ConicProgram
from sosopt.solvers.clock import Clock
from sosopt.solvers.numerics.arrays import Floats


class Relaxed(NamedTuple):
    """A relaxation's bound, and its optimal point."""

    bound: float
    state: State  # with the relaxation's magnitudes and outputs
    ripples: Floats  # by generator: what the relaxation charges for the valve points


def relax(case: OpfCase, ranges: Ranges, near: State, is_semidefinite: bool, clock: Clock) -> Relaxed:
    """Solve the cone relaxation within `ranges`, or the semidefinite one.

    The tangents of the curves are taken around the state `near`. The bound is infinite if the relaxation is
    infeasible.
    """
    program = ConicProgram()
    network = RelaxedNetwork(program, case, ranges, is_semidefinite)
    outputs = RelaxedOutputs(program, case, ranges, network.most_drawn, near.outputs)
    network.add_balances(outputs.pg, outputs.qg)
    if is_semidefinite:
        add_cliques(program, network)
    parts = outputs.parts()._replace(loss=network.loss)
    for weights, limit, _ in case.caps.values():
        program.nonnegative(limit - weighted(weights, parts))
    bound, values = program.minimise(weighted(case.weights, parts), 1 / objective_slope(case), clock)
    v_sq, pg, qg, ripples = (
        np.nan_to_num(forms.at(values)) for forms in (network.v_sq, outputs.pg, outputs.qg, outputs.ripples)
    )
    return Relaxed(bound, near._replace(vm=np.sqrt(np.abs(v_sq)), pg=pg, qg=qg), ripples)
