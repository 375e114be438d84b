"""The continuous rest of a graph, with some variables held: for Ipopt, or for HiGHS if it is linear."""

from __future__ import annotations

import functools
import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import casadi
import numpy as np

from sosopt.solvers.algebra.elementary import KINKED, quantities_at
from sosopt.solvers.algebra.graph import Graph
from sosopt.solvers.algebra.symbolic import column, symbolic_forms, symbolic_quantities
from sosopt.solvers.backends.ipopt_backends import Backend, Buffered, Instance, Program, open_backend
from sosopt.solvers.clock import Clock, untimed
from sosopt.solvers.numerics.arrays import Flags, Floats

IPOPT_OPTIONS = {
    "print_level": 0,
    "sb": "yes",
    # An ipopt.opt in the working folder could stop every solve, or empty a file that it names.
    "option_file_name": "",
    # MUMPS can crash the process on a matrix that is not finite.
    "check_derivatives_for_naninf": "yes",
    # By default Ipopt widens all bounds a little, and its answers may break them.
    "bound_relax_factor": 0.0,
    "constr_viol_tol": 1e-8,
}
_ROW_TOLERANCE = 1e-8
_MOST_HESSIAN_WORK = 2.5e6  # about two seconds


class Local(NamedTuple):
    """The outcome of one solve by Ipopt."""

    status: str
    point: Floats  # all variables, the held ones too
    score: float
    rows: Floats
    multipliers: Floats  # of the rows; positive at an upper limit
    crossings: Floats  # for each held kink: 1 or -1 if the objective presses against that end of its branch
    gradient: Floats  # of the Lagrangian; zero for held variables


class SmoothProgram:
    """A graph as a nonlinear program in its `free` variables, with the others held as parameters.

    With `hold_kinks`, each |x| and |sin x| stays on the smooth branch on which a solve starts.
    """

    def __init__(
        self,
        graph: Graph,
        free: Flags,
        *,
        backend: str | None,
        options: Mapping[str, Any],
        hold_kinks: bool = False,
    ) -> None:
        self._graph, self._free = graph, free
        self._backend_name, self._options = backend, IPOPT_OPTIONS | dict(options)
        if _is_hessian_too_dense(graph, free):
            self._options.setdefault("hessian_approximation", "limited-memory")
        moves = graph.depends_on(free)
        self._kinks = [
            (quantity, term)
            for quantity, term in graph.numbered_terms()
            if hold_kinks and term.operation in KINKED and moves[quantity]
        ]
        symbols = casadi.vertsplit(casadi.SX.sym("x", free.size)) if free.size else []
        signs = {quantity: casadi.SX.sym("sign") for quantity, _ in self._kinks}
        quantities = symbolic_quantities(graph, symbols, signs)
        bodies = [*(row.body for row in graph.rows), *(term.arguments[0] for _, term in self._kinks)]
        # Held variables are parameters, so that no derivative is taken at, say, the foot of a square root.
        self._program = program = Program(
            variables=column([symbols[index] for index in np.flatnonzero(free)]),
            parameters=column([*(symbols[index] for index in np.flatnonzero(~free)), *signs.values()]),
            objective=symbolic_forms([graph.objective], quantities),
            rows=symbolic_forms(bodies, quantities),
        )
        self._row_limits = graph.row_limits()
        self._pattern = np.array(casadi.jacobian_sparsity(program.rows, program.variables).get_triplet(), int)
        weights = casadi.SX.sym("multipliers", len(bodies))
        inputs = [program.variables, program.parameters, weights]
        self._inputs = [np.zeros(symbol.numel()) for symbol in inputs]
        gradient = casadi.gradient(program.objective + casadi.dot(weights, program.rows), program.variables)
        self._measure = Buffered(
            inputs, self._inputs, casadi.densify(column([program.objective, program.rows, gradient]))
        )

    def solve(
        self,
        start: Floats,
        lower: Floats,
        upper: Floats,
        clock: Clock,
        *,
        row_limits: tuple[Floats, ...] | None = None,
        row_slack: float = 0.0,
        crossings: Floats | None = None,
        without_ripple: bool = False,
    ) -> Local:
        """Run Ipopt from a start, which also gives the held values. `row_slack` widens each inequality.

        At a kink, an earlier solve's `crossings` choose the branch. `without_ripple` takes each |sin| for 0.
        """
        point = np.where(self._free, np.clip(start, lower, upper), start)
        instance = self._instance(
            point, lower, upper, row_limits or self._row_limits, crossings, without_ripple
        )
        # Ipopt refuses more equalities than unknowns, and with as many it ignores the objective. So rows
        # without an unknown are checked apart, and too many equalities become narrow ranges.
        rows, columns = self._pattern
        unknown = instance.lower < instance.upper
        constant = np.ones(instance.row_lower.size, bool)
        constant[rows[unknown[columns]]] = False
        equal = (instance.row_lower == instance.row_upper) & ~constant
        slack = np.where(equal, _ROW_TOLERANCE / 10 * (equal.sum() >= unknown.sum()), row_slack)
        slack[constant] = math.inf
        status, values, multipliers = "solved", instance.start, np.zeros(constant.size)
        if np.any(instance.lower > instance.upper):
            status = "infeasible"
        elif unknown.any():
            widened = instance._replace(
                row_lower=instance.row_lower - slack, row_upper=instance.row_upper + slack
            )
            status, values, multipliers = self._backend.solve(widened, clock)
        found = self._found(status, point, instance, values, multipliers)
        checked, limits = constant[: found.rows.size], row_limits or self._row_limits
        holds = (limits[0] - _ROW_TOLERANCE <= found.rows) & (found.rows <= limits[1] + _ROW_TOLERANCE)
        return found if holds[checked].all() else found._replace(status="infeasible")

    def solve_linear(
        self, start: Floats, lower: Floats, upper: Floats, row_limits: tuple[Floats, Floats], clock: Clock
    ) -> Floats:
        """Solve a program that is linear in its free variables, on HiGHS.

        If it is infeasible, return a point that breaks the rows least.
        """
        with untimed():
            from sosopt.solvers.backends.highs import solve_lp

        point = np.where(self._free, 0.0, start)
        instance = self._instance(point, lower, upper, row_limits)
        origin = np.zeros(instance.start.size)
        at_origin = self._found("solved", point, instance, origin, np.zeros(instance.row_lower.size))
        matrix = (*self._pattern, self._jacobian())
        row_limits = instance.row_lower - at_origin.rows, instance.row_upper - at_origin.rows
        values = solve_lp(
            at_origin.gradient[self._free], matrix, row_limits, (instance.lower, instance.upper), clock
        )
        point[self._free] = (
            instance.start if values is None else np.clip(values, instance.lower, instance.upper)
        )
        return point

    @functools.cached_property
    def _backend(self) -> Backend:
        return open_backend(self._backend_name, self._program, self._options)

    @functools.cached_property
    def _jacobian(self) -> Buffered:
        variables, parameters, _, rows, _ = self._program
        jacobian = casadi.project(casadi.jacobian(rows, variables), casadi.jacobian_sparsity(rows, variables))
        return Buffered([variables, parameters], self._inputs[:2], jacobian)

    def _instance(
        self,
        point: Floats,
        lower: Floats,
        upper: Floats,
        row_limits: tuple[Floats, ...],
        crossings: Floats | None = None,
        without_ripple: bool = False,
    ) -> Instance:
        """Return the numbers for one solve, with each held kink confined to its branch."""
        values = quantities_at(self._graph, point) if self._kinks else []
        nudges = np.zeros(len(self._kinks)) if crossings is None else 1e-5 * crossings
        branches = [
            (0.0, -math.inf, math.inf)
            if without_ripple and term.operation == "abs_sin"
            else _branch(term.operation, term.arguments[0].at(values) + nudge)
            for (_, term), nudge in zip(self._kinks, nudges.tolist(), strict=True)
        ]
        signs, lows, highs = np.array(branches, float).reshape(-1, 3).T
        free = self._free
        return Instance(
            start=np.clip(point[free], lower[free], upper[free]),
            parameters=np.concatenate([point[~free], signs]),
            lower=lower[free],
            upper=upper[free],
            row_lower=np.concatenate([row_limits[0], lows]),
            row_upper=np.concatenate([row_limits[1], highs]),
        )

    def _found(
        self, status: str, point: Floats, instance: Instance, values: Floats, multipliers: Floats
    ) -> Local:
        """Evaluate the objective, the rows and the Lagrangian's gradient at a solver's point."""
        for target, source in zip(self._inputs, (values, instance.parameters, multipliers), strict=True):
            target[:] = source
        measured, count = self._measure(), len(self._graph.rows)
        point, gradient = point.copy(), np.zeros(point.size)
        point[self._free], gradient[self._free] = values, measured[1 + multipliers.size :]
        crossings = np.sign(multipliers[count:]) * (np.abs(multipliers[count:]) > 1e-6)
        return Local(
            status,
            point,
            float(measured[0]),
            measured[1 : 1 + count],
            multipliers[:count],
            crossings,
            gradient,
        )


def _is_hessian_too_dense(graph: Graph, free: Flags) -> bool:
    """Say whether deriving the exact Hessian would take too long.

    CasADi sweeps the whole graph once for each variable that a term couples: 18 s for 300 of them.
    """
    counts, size, most = (
        free.astype(int).tolist(),
        sum(len(row.body.weights) for row in graph.rows),
        int(free.sum()),
    )
    for term in graph.terms:
        inputs = set(term.inputs())
        counts.append(min(sum(counts[quantity] for quantity in inputs), most))
        size += len(inputs)
    widest = max(counts, default=0)
    return widest > 30 and widest * max(size, widest**2 / 4) > _MOST_HESSIAN_WORK


def _branch(operation: str, argument: float) -> tuple[float, float, float]:
    """Return the sign that makes a kinked term smooth around an argument, and the range on which it does."""
    if operation == "abs" or not math.isfinite(argument):
        return (-1.0, -math.inf, 0.0) if argument < 0 else (1.0, 0.0, math.inf)
    hump = math.floor(argument / math.pi)
    return (-1.0) ** hump, hump * math.pi, (hump + 1) * math.pi
