"""Ipopt's problem: the model with its discrete decisions fixed. Its points are judged on the Pyomo model."""

from __future__ import annotations

from typing import Any, NamedTuple

import casadi
import numpy as np

from sosopt.models.opf.case import OpfCase
from sosopt.models.opf.model.objective import objective_slope
from sosopt.models.opf.model.symbolic import NETWORK_OPTIONS, SymbolicModel, ipopt_rows
from sosopt.models.opf.state import Ranges, State
from sosopt.solvers.backends.elastic import joined
from sosopt.solvers.backends.ipopt_backends import Instance, Program, open_backend
from sosopt.solvers.clock import Clock
from sosopt.solvers.numerics.arrays import Floats

_FEASIBLE = 1e-7
_SCALED_SLOPE = 100.0  # the objective is scaled so that a load of 1 per unit adds about this


class Solved(NamedTuple):
    """The point at which Ipopt ended, feasible or not."""

    state: State
    objective: float
    violation: float  # 0 if it is feasible
    sensitivities: Floats  # of the optimum to each control's setting


class Subproblem:
    """Ipopt's problem for a case. It is built once, and solved for any choice of the discrete decisions."""

    def __init__(self, case: OpfCase, backend: str | None) -> None:
        self._case, self._scale = case, _SCALED_SLOPE / objective_slope(case)
        self._model = model = SymbolicModel(case)
        equations = model.equations
        rows, self._row_lower, self._row_upper = joined([ipopt_rows(one) for one in equations.constraints])
        objective = self._scale * equations.objective
        program = Program(model.x, model.valve_signs, objective, rows)
        self._backend = open_backend(backend, program, NETWORK_OPTIONS)
        multipliers = casadi.SX.sym("multipliers", rows.numel())
        lagrangian = objective + casadi.dot(multipliers, rows)
        sensitivities = casadi.gradient(lagrangian, equations.variables.setting)
        self._measure = casadi.Function(
            "measure", [model.x, model.valve_signs, multipliers], [objective, rows, sensitivities]
        )

    def solve(self, start: State, ranges: Ranges, valve_signs: Any, clock: Clock) -> Solved:
        """Minimise from a start, with the outputs and settings held to `ranges`.

        `valve_signs` has the sign of each generator's valve-point sine in its range; 0 leaves a ripple out.
        """
        buses, generators = self._case.network.buses, self._case.network.generators
        lower, upper = self._model.bounds(
            (buses.vmin, buses.vmax), (generators.qmin, generators.qmax), ranges
        )
        x = np.clip(self._model.x_at(start), lower, upper)
        valve_signs = np.broadcast_to(valve_signs, ranges.pmin.shape).astype(float)
        row_lower, row_upper = self._row_lower, self._row_upper
        is_equality, is_unknown = row_lower == row_upper, lower < upper
        # Ipopt refuses more equalities than unknowns, and with as many it ignores the objective.
        slack = 1e-9 * is_equality if is_equality.sum() >= is_unknown.sum() else 0.0
        status, multipliers = "failed", np.zeros(row_lower.size)
        if is_unknown.any():
            instance = Instance(x, valve_signs, lower, upper, row_lower - slack, row_upper + slack)
            status, x, multipliers = self._backend.solve(instance, clock)
        measured = self._measure(x, valve_signs, multipliers)
        objective, rows, sensitivities = (part.full().ravel() for part in measured)
        violation = float(np.nan_to_num(np.maximum(row_lower - rows, rows - row_upper).max(), nan=1e9))
        prices = np.zeros(2 * buses.row.size)
        if status in ("solved", "acceptable"):
            prices = -multipliers[: prices.size] / self._scale  # the balances are the first rows
        return Solved(
            self._model.state_at(x, start.is_present, prices),
            objective.item() / self._scale,
            violation if violation > _FEASIBLE else 0.0,
            sensitivities / self._scale,
        )
