"""Ipopt for a Pyomo model: translated once, then solved with whatever bounds and parameters it has."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import casadi
import numpy as np
import pyomo.environ as pyo

from sosopt.solvers.arrays import Floats
from sosopt.solvers.clock import Clock
from sosopt.solvers.errors import InputError
from sosopt.solvers.expressions import Translator
from sosopt.solvers.ipopt_backends import Instance, Program, open_backend

_DEFAULT_OPTIONS = {
    "print_level": 0,
    "sb": "yes",
    # By default Ipopt widens all bounds a little, and its answers may break them.
    "bound_relax_factor": 0.0,
    "constr_viol_tol": 1e-8,
}


@dataclass(frozen=True)
class LocalSolution:
    """Where Ipopt stopped. Even when it converged, that is a local optimum and no bound."""

    converged: bool
    objective: float
    duals: pyo.ComponentMap
    """For each constraint, the objective's change per unit of its right-hand side."""


class IpoptModel:
    """Each `solve` reads the model's bounds, fixings, parameters and values, and writes values back.

    Integer variables are relaxed unless they are fixed. New or removed constraints need a new IpoptModel.
    """

    def __init__(
        self, model: pyo.Block, *, backend: str | None = None, options: Mapping[str, Any] | None = None
    ) -> None:
        objectives = list(model.component_data_objects(pyo.Objective, active=True))
        if len(objectives) != 1:
            raise InputError(f"the model has {len(objectives)} active objectives, and Ipopt needs one")
        self._sign = float(objectives[0].sense)
        self._constraints = list(model.component_data_objects(pyo.Constraint, active=True))
        translator = Translator()
        objective = self._sign * translator.translate(objectives[0].expr, objectives[0].name)
        rows = [translator.translate(row.body, row.name) for row in self._constraints]
        self._variables, self._parameters = translator.variables, translator.parameters
        program = Program(
            variables=_column(translator.variable_symbols),
            parameters=_column(translator.parameter_symbols),
            objective=objective,
            rows=_column(rows),
        )
        self._evaluate = casadi.Function("at", [program.variables, program.parameters], [objective])
        self._row_pattern = np.array(
            casadi.jacobian_sparsity(program.rows, program.variables).get_triplet(), int
        )
        self._backend = open_backend(backend, program, _DEFAULT_OPTIONS | dict(options or {}))

    def solve(self, clock: Clock) -> LocalSolution:
        instance = self._instance()
        if np.any(instance.lower > instance.upper):
            return LocalSolution(False, math.nan, pyo.ComponentMap())
        if np.all(instance.lower == instance.upper):
            values, multipliers, converged = instance.lower, np.zeros(len(self._constraints)), True
        else:
            values, multipliers, converged = self._backend.solve(instance, clock)
        if not np.all(np.isfinite(values)):
            return LocalSolution(False, math.nan, pyo.ComponentMap())
        for variable, value in zip(self._variables, values.tolist(), strict=True):
            if not variable.fixed:
                variable.set_value(value, skip_validation=True)
        lifted = np.flatnonzero(np.isinf(instance.row_lower) & np.isinf(instance.row_upper))
        return LocalSolution(
            converged=converged and all(self._constraints[row].slack() >= -1e-8 for row in lifted),
            objective=self._sign * float(self._evaluate(values, instance.parameters)),
            duals=pyo.ComponentMap(zip(self._constraints, (-self._sign * multipliers).tolist(), strict=True)),
        )

    def _instance(self) -> Instance:
        lower, upper = _limits([(v.value, v.value) if v.fixed else v.bounds for v in self._variables])
        row_lower, row_upper = _limits([(row.lb, row.ub) for row in self._constraints])
        # Ipopt refuses more equalities than unknowns, so rows left without an unknown are checked apart.
        rows, columns = self._row_pattern
        constant = np.ones(len(self._constraints), bool)
        constant[rows[lower[columns] < upper[columns]]] = False
        row_lower[constant], row_upper[constant] = -math.inf, math.inf
        start = np.array([variable.value or 0.0 for variable in self._variables], float)
        parameters = np.array([pyo.value(parameter) for parameter in self._parameters], float)
        return Instance(np.clip(start, lower, upper), parameters, lower, upper, row_lower, row_upper)


def _column(entries: list[casadi.SX]) -> casadi.SX:
    return casadi.vertcat(casadi.SX(0, 1), *entries)


def _limits(pairs: list[tuple[float | None, float | None]]) -> tuple[Floats, Floats]:
    lower = np.array([-math.inf if low is None else low for low, _ in pairs], float)
    upper = np.array([math.inf if high is None else high for _, high in pairs], float)
    return lower, upper
