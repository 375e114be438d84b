"""SCIP as an optional source of bounds. It gets the model's graph, since Pyomo's interface lacks abs."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from pyomo.common.tee import capture_output

from sosopt.solvers.algebra.graph import Affine, Graph
from sosopt.solvers.algebra.reading import read_model
from sosopt.solvers.arrays import Floats
from sosopt.solvers.clock import Clock, untimed
from sosopt.solvers.errors import InputError
from sosopt.solvers.ledger import Ledger
from sosopt.solvers.meter import solver_call

_TOLERANCE_MARGIN = 1e-8
_OPERATIONS: dict[str, Callable[..., Any]] = {
    "product": lambda _, one, other: one * other,
    "power": lambda _, x, exponent: x**exponent,
    "abs": lambda _, x: abs(x),
    "exp": lambda scip, x: scip.exp(x),
    "log": lambda scip, x: scip.log(x),
    "sin": lambda scip, x: scip.sin(x),
    "abs_sin": lambda scip, x: abs(scip.sin(x)),
    "x_log_x": lambda scip, x: x * scip.log(x),
}


class ScipBound:
    """A prover that runs once, after the search. `variables` are those of a point."""

    def __init__(
        self, model: Any, variables: Sequence[Any], repair: Callable[[Floats, Clock], Floats | None]
    ) -> None:
        try:
            with untimed():
                import pyscipopt
        except ImportError as error:
            raise InputError(
                "bound_method: scip needs the extra of that name: pip install '.[scip]'"
            ) from error
        self._scip, self._graph = pyscipopt, read_model(model)
        self._variables, self._repair = variables, repair

    def can_prove(self, ledger: Ledger) -> bool:
        for term, source in zip(self._graph.terms, self._graph.sources, strict=True):
            if term.operation not in _OPERATIONS:
                ledger.note("bound", f"There is no bound, since SCIP cannot take {source}.")
                return False
        return True

    def prove(self, ledger: Ledger, gap: float, clock: Clock, effort: int | None = None) -> None:
        if effort is not None or clock.stop_reason or not self.can_prove(ledger):
            return
        solver, columns = _scip_model(self._scip, self._graph)
        solver.setParams({"limits/time": min(clock.remaining_s, 1e9), "limits/gap": gap / 2})
        # SCIP answers Ctrl-C with a line on standard output, where it would spoil the JSON.
        with solver_call(), capture_output(capture_fd=True):
            solver.optimize()
        if solver.getStatus() == "userinterrupt":
            clock.interrupt()  # SCIP catches Ctrl-C itself
        if solver.getNSols():
            values = {
                id(own): solver.getVal(column)
                for own, column in zip(self._graph.variables, columns, strict=False)
            }
            point = np.array(
                [values.get(id(variable), variable.value) for variable in self._variables], float
            )
            if ledger.offer(self._repair(point, Clock(max(clock.remaining_s, 0.5))), "bound") == math.inf:
                ledger.offer(point, "bound")
        if solver.getStatus() == "infeasible":
            ledger.raise_bound(math.inf)
        elif not solver.isInfinity(abs(solver.getDualbound())):
            ledger.raise_inexact_bound(solver.getDualbound(), _TOLERANCE_MARGIN)


def _scip_model(scip: Any, graph: Graph) -> tuple[Any, list[Any]]:
    solver = scip.Model()
    solver.hideOutput()
    solver.setParam("numerics/feastol", 1e-7)
    limits = zip(graph.lower.tolist(), graph.upper.tolist(), graph.integer.tolist(), strict=True)
    columns = [solver.addVar(lb=low, ub=high, vtype="I" if whole else "C") for low, high, whole in limits]

    def expression(form: Affine) -> Any:
        return scip.quicksum(weight * columns[quantity] for quantity, weight in form.weights) + form.constant

    for operation, arguments, exponent in graph.terms:
        inputs = [*map(expression, arguments), *([exponent] if operation == "power" else [])]
        columns.append(solver.addVar(lb=None))
        solver.addCons(_OPERATIONS[operation](scip, *inputs) - columns[-1] == 0)
    for body, lower, upper in graph.rows:
        if body.weights and (math.isfinite(lower) or math.isfinite(upper)):
            sides = (limit - body.constant if math.isfinite(limit) else None for limit in (lower, upper))
            solver.addCons(scip.ExprCons(expression(body._replace(constant=0.0)), *sides))
    solver.setObjective(expression(graph.objective))
    return solver, columns
