"""Ipopt for a Pyomo model: translated once, then solved with whatever bounds and parameters it has."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyomo.environ as pyo

from sosopt.solvers.algebra.components import limits_of, row_limits_of
from sosopt.solvers.algebra.reading import read_model
from sosopt.solvers.backends.smooth import SmoothProgram
from sosopt.solvers.clock import Clock
from sosopt.solvers.numerics.arrays import ends_of


@dataclass(frozen=True)
class LocalSolution:
    """The point at which Ipopt stopped. Even when it converged, that is a local optimum and no bound."""

    status: str  # see ipopt_backends.STATUSES
    objective: float
    violation: float
    values: pyo.ComponentMap
    duals: pyo.ComponentMap
    """For each constraint, the objective's change per unit of its right-hand side."""
    reduced_costs: pyo.ComponentMap
    """For each variable, the objective's change per unit of the bound that holds it."""


class IpoptModel:
    """A Pyomo model, translated once for Ipopt.

    Each `solve` reads the model's bounds, fixings, parameters and values, and writes nothing back. Integer
    variables are relaxed. New or removed constraints need a new IpoptModel, and so does any change of a
    parameter or a fixing unless it is `reusable`.
    """

    def __init__(
        self,
        model: pyo.Block,
        *,
        backend: str | None = None,
        options: Mapping[str, Any] | None = None,
        reusable: bool = True,
    ) -> None:
        self.graph = graph = read_model(model, keep_symbols=reusable)
        self._is_variable = np.array([leaf.is_variable_type() for leaf in graph.variables], bool)
        self._program = SmoothProgram(graph, self._is_variable, backend=backend, options=options or {})

    def solve(self, clock: Clock) -> LocalSolution:
        graph = self.graph
        lower, upper = ends_of(map(limits_of, graph.variables))
        row_lower, row_upper = ends_of(map(row_limits_of, graph.constraints))
        start = np.array([leaf(exception=False) or 0.0 for leaf in graph.variables], float)
        found = self._program.solve(start, lower, upper, clock, row_limits=(row_lower, row_upper))
        free = [
            index for index in np.flatnonzero(self._is_variable).tolist() if not graph.variables[index].fixed
        ]
        variables = [graph.variables[index] for index in free]
        duals = (-graph.sign * found.multipliers).tolist()
        excesses = np.concatenate(
            [row_lower - found.rows, found.rows - row_upper, lower - found.point, found.point - upper]
        )
        return LocalSolution(
            status=found.status,
            objective=graph.sign * found.score,
            violation=float(np.max(excesses, initial=0.0)) if math.isfinite(found.score) else math.inf,
            values=pyo.ComponentMap(zip(variables, found.point[free].tolist(), strict=True)),
            duals=pyo.ComponentMap(zip(graph.constraints, duals, strict=True)),
            reduced_costs=pyo.ComponentMap(
                zip(variables, (graph.sign * found.gradient[free]).tolist(), strict=True)
            ),
        )
