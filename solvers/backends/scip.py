"""SCIP as an optional source of bounds. It gets the model's graph, since Pyomo's interface lacks abs."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from pyomo.common.tee import capture_output

from sosopt.solvers.algebra.graph import Affine, Graph
from sosopt.solvers.algebra.intervals import Ranges
from sosopt.solvers.algebra.scales import rescaled, scales_of
from sosopt.solvers.backends.meter import solver_call
from sosopt.solvers.clock import Clock, untimed
from sosopt.solvers.errors import InputError
from sosopt.solvers.ledger import Ledger
from sosopt.solvers.numerics.arrays import Floats
from sosopt.solvers.task import Prover

_TOLERANCE_MARGIN = 1e-8
_FAINT = 1e-7  # SCIP takes 1e-9 for zero
_OWN_EFFORT = 2_000  # of sosopt's own proof, which runs first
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
    """A prover that runs once, after the search. Its bound is SCIP's word.

    `variables` are those of a point. sosopt's `own` prover takes over where SCIP fails or finds no solution.
    """

    def __init__(
        self,
        graph: Graph,
        variables: Sequence[Any],
        repair: Callable[[Floats, Clock], Floats | None],
        own: Prover,
    ) -> None:
        try:
            with untimed():
                import pyscipopt
        except ImportError as error:
            raise InputError(
                "bound_method: scip needs the extra of that name: pip install '.[scip]'"
            ) from error
        self._scip, self._graph = pyscipopt, graph
        self._variables, self._repair, self._own = variables, repair, own

    def can_prove(self, ledger: Ledger) -> bool:
        for term, source in zip(self._graph.terms, self._graph.sources, strict=True):
            if term.operation not in _OPERATIONS:
                ledger.note("bound", f"There is no bound, since SCIP cannot take {source}.")
                return False
        return True

    def prove(self, ledger: Ledger, gap: float, clock: Clock, effort: int | None = None) -> None:
        """Run SCIP, and fall back on sosopt's own proof if its answer cannot be believed."""
        if effort is not None or clock.stop_reason or not self.can_prove(ledger):
            return
        # A short run of our own gives points to hold SCIP's word against, and finds a model unbounded.
        trial = ledger.scratch()
        self._own.prove(trial, gap, clock.share(0.3), _OWN_EFFORT)
        ledger.take_over(trial, with_bound=not math.isfinite(trial.bound))
        if ledger.is_settled(gap) or clock.stop_reason:
            return
        try:
            doubt = self._ask_scip(ledger, gap, clock)
        except Exception as error:  # PySCIPOpt raises a bare Exception
            if clock.stop_reason:
                raise
            doubt = f"failed ({error})"
        if not ledger.is_settled(gap):
            ledger.take_over(trial, with_bound=True)
        if doubt:
            ledger.note("scip", f"SCIP {doubt}, so sosopt's own proof took over.")
            self._own.prove(ledger, gap, clock)
        elif ledger.bound_by == "scip":
            ledger.note("scip", "The bound is SCIP's word, and rests on its tolerances.")

    def _ask_scip(self, ledger: Ledger, gap: float, clock: Clock) -> str | None:
        """Take SCIP's point and bound. Returns what it did instead, if it gave no bound to be believed."""
        graph = self._graph
        ranges = Ranges(graph).tighten()
        count = len(graph.variables)
        ledger.load_best()
        given = np.nan_to_num(np.array([variable.value for variable in graph.variables], float))
        scales = scales_of(graph, ranges, np.clip(given, ranges.low[:count], ranges.high[:count]))
        scaled = rescaled(graph, ranges, scales)
        if doubt := _beyond_tolerances(scaled.graph, ledger.score / scales.objective):
            return doubt
        # SCIP writes errors, and its answer to Ctrl-C, to the terminal, where they would spoil the JSON.
        with solver_call(), capture_output(capture_fd=True):
            solver, columns = _scip_model(self._scip, scaled.graph)
            solver.setParams({"limits/time": min(clock.remaining_s, 1e9), "limits/gap": gap / 2})
            solver.optimize()
        if solver.getStatus() == "userinterrupt":
            clock.interrupt()  # SCIP catches Ctrl-C itself
        values = [solver.getVal(column) for column in columns] if solver.getNSols() else []
        if values:
            found = np.clip(scaled.outwards(np.array(values[:count])), graph.lower, graph.upper)
            self._offer(dict(zip(map(id, graph.variables), found.tolist(), strict=True)), ledger, clock)
        if solver.isInfinity(abs(solver.getDualbound())):
            return None if clock.stop_reason else f"ended with '{solver.getStatus()}'"
        # SCIP takes numbers within 1e-9 for equal, and each weight in the objective magnifies that.
        parts = (
            abs(w) * max(abs(values[q]) if values else 1.0, 1.0) for q, w in scaled.graph.objective.weights
        )
        bound = scales.objective * (
            solver.getDualbound() - _TOLERANCE_MARGIN * sum(parts) * bool(graph.terms)
        )
        if bound > ledger.score + 1e-6 * max(abs(ledger.score), ledger.objective_unit):
            return "gave a bound that a feasible point refutes"
        ledger.raise_inexact_bound(bound, _TOLERANCE_MARGIN, "scip")
        return None if ledger.is_settled(gap) or clock.stop_reason else "ended with the gap open"

    def _offer(self, values: dict[int, float], ledger: Ledger, clock: Clock) -> None:
        point = np.array([values.get(id(variable), variable.value) for variable in self._variables], float)
        if ledger.offer(self._repair(point, Clock(max(clock.remaining_s, 0.5))), "bound") == math.inf:
            ledger.offer(point, "bound")


def _beyond_tolerances(graph: Graph, cutoff: float) -> str | None:
    """Say why SCIP's word on a scaled graph could not be believed, if there is a known reason."""
    ranges = Ranges(graph).tighten(cutoff + 1e-5 * max(abs(cutoff), 1.0))
    for (quantity, term), source in zip(graph.numbered_terms(), graph.sources, strict=True):
        low, high = ranges.of_arguments(quantity, term)[0]
        if term.operation == "power" and term.exponent < 0 and (low <= 0 <= high or high - low == math.inf):
            return f"cannot be trusted with {source}, whose range holds a pole or has no end"
    for form in (graph.objective, *(row.body for row in graph.rows)):
        for quantity, weight in form.weights:
            if abs(weight) < _FAINT < abs(weight) * (ranges.high[quantity] - ranges.low[quantity]):
                return "would take a coefficient for zero that matters over its variable's range"
    return None


def _scip_model(scip: Any, graph: Graph) -> tuple[Any, list[Any]]:
    """Return the graph as a SCIP model, and SCIP's variable for each quantity."""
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
