"""HiGHS for a linear Pyomo model that grows between solves."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import highspy
import numpy as np
import pyomo.environ as pyo
from pyomo.repn import generate_standard_repn

from sosopt.solvers.algebra.components import limits_of, row_limits_of, the_objective
from sosopt.solvers.backends.meter import solver_call
from sosopt.solvers.clock import Clock
from sosopt.solvers.errors import InputError, SolverError
from sosopt.solvers.numerics.arrays import Floats, ends_of

_OPTIONS: dict[str, Any] = {
    "output_flag": False,
    # The defaults of 1e-6 and 1e-7 would hide gaps of the size that is to be proved.
    "mip_feasibility_tolerance": 1e-8,
    "primal_feasibility_tolerance": 1e-8,
    "dual_feasibility_tolerance": 1e-8,
    "mip_abs_gap": 0.0,
    # HiGHS drops smaller coefficients, which can make a valid row invalid.
    "small_matrix_value": 1e-12,
}
FOR_REFINEMENT = {
    # Presolve has called thin enclosures infeasible.
    "presolve": "off",
    # Solves start from a good point and are many, so heuristics and restarts cost more than they save.
    "mip_heuristic_effort": 0.0,
    "mip_heuristic_run_rins": False,
    "mip_heuristic_run_rens": False,
    "mip_heuristic_run_root_reduced_cost": False,
    "mip_heuristic_run_feasibility_jump": False,
    "mip_allow_restart": False,
    "mip_pscost_minreliable": 0,
}
_LEAST_BREACH = 1e-7  # ten times HiGHS's tolerance
_Status = highspy.HighsModelStatus
_STATUSES_WITH_BOUND = (_Status.kOptimal, _Status.kTimeLimit, _Status.kInterrupt, _Status.kSolutionLimit)


@dataclass(frozen=True)
class LinearSolution:
    bound: float
    """No point is better. Infinite in one direction if infeasible, in the other if unknown."""
    has_point: bool
    """Whether the model's variables now hold a solution."""
    trouble: str | None = None
    """HiGHS's word for an end that gave no bound, such as "Unbounded"."""


class HighsModel:
    """A linear Pyomo model in one HiGHS instance.

    Each solve sends the new rows and columns, and all bounds. Rows and the objective are read once, so they
    may be added but not changed or removed. HiGHS gets the objective in `cost_unit`, which by default follows
    from the costs.
    """

    def __init__(
        self, model: pyo.Block, options: Mapping[str, Any] | None = None, cost_unit: float | None = None
    ) -> None:
        objective = the_objective(model)
        self._model = model
        self._variables: list[Any] = []
        self._columns: dict[int, int] = {}
        self._rows: dict[int, Any] = {}
        self._highs = new_highs(options or {})
        columns, costs, constant = self._linear(objective.expr, objective)
        self._unit = float(objective.sense) * (cost_unit or _unit_of_costs(np.abs(costs[costs != 0])))
        costs = costs / self._unit
        # HiGHS takes a cost near its dual tolerance for zero, so such a cost counts at its least.
        faint = (np.abs(costs) < 1e-6) & (costs != 0)
        self._faint_costs = list(zip(columns[faint].tolist(), costs[faint].tolist(), strict=True))
        self._check(self._highs.changeColsCost(len(columns), columns, np.where(faint, 0.0, costs)), objective)
        self._highs.changeObjectiveOffset(constant / self._unit)

    def solve(
        self,
        clock: Clock,
        *,
        gap: float = 0.0,
        warm_start: bool = False,
        max_nodes: int | None = None,
        on_poll: Callable[[], None] | None = None,
    ) -> LinearSolution:
        """Solve the model, and load the solution into it.

        An LP starts from the last basis; with `warm_start`, a MILP starts from the variables' values.
        """
        highs = self._highs
        self._send_changes()
        is_milp = any(variable.is_integer() for variable in self._variables)
        if warm_start and is_milp:
            known = [column for column, variable in enumerate(self._variables) if variable.value is not None]
            values = [self._variables[column].value for column in known]
            highs.setSolution(len(known), np.array(known, np.int32), np.array(values, float))
        highs.setOptionValue("mip_rel_gap", gap)
        highs.setOptionValue("mip_max_nodes", max_nodes or highspy.kHighsIInf)

        def poll(event: Any) -> None:
            if on_poll:
                on_poll()
            event.interrupt(clock.interrupted)

        def run() -> Any:
            # The limit applies to the instance's total time for an LP, and to this run for a MILP.
            highs.setOptionValue("time_limit", clock.remaining_s + (0.0 if is_milp else highs.getRunTime()))
            with solver_call():
                highs.run()
            return highs.getModelStatus()

        hook = highs.cbMipInterrupt if is_milp else highs.cbSimplexInterrupt
        hook.subscribe(poll)
        try:
            if run() not in _STATUSES_WITH_BOUND:
                # A verdict without a solution must hold on a second path, with another tolerance too.
                _, presolve = highs.getOptionValue("presolve")
                highs.setOptionValue("presolve", "on" if presolve == "off" else "off")
                highs.setOptionValue("mip_feasibility_tolerance", 1e-7)
                highs.clearSolver()
                run()
                highs.setOptionValue("mip_feasibility_tolerance", _OPTIONS["mip_feasibility_tolerance"])
                highs.setOptionValue("presolve", presolve)
        finally:
            hook.unsubscribe(poll)
        if highs.getModelStatus() != _Status.kInfeasible:
            return self._read_solution(is_milp)
        if _must_break_a_row(highs.getLp(), is_milp, clock):
            return LinearSolution(self._unit * math.inf, has_point=False)
        return LinearSolution(-self._unit * math.inf, False, "Infeasible, which could not be confirmed")

    def _read_solution(self, is_milp: bool) -> LinearSolution:
        """Load HiGHS's point into the model, if it has one, and return its bound."""
        status, info = self._highs.getModelStatus(), self._highs.getInfo()
        bound = -math.inf
        if is_milp and status in _STATUSES_WITH_BOUND:
            bound = info.mip_dual_bound
        elif status == _Status.kOptimal:
            bound = info.objective_function_value
        bound += self._range_of(self._faint_costs)[0]
        has_point = info.primal_solution_status == highspy.SolutionStatus.kSolutionStatusFeasible
        if has_point:
            for variable, value in zip(self._variables, self._highs.getSolution().col_value, strict=True):
                if not variable.fixed:
                    variable.set_value(value, skip_validation=True)
        trouble = None if status in _STATUSES_WITH_BOUND else self._highs.modelStatusToString(status)
        return LinearSolution(self._unit * bound, has_point, trouble)

    def _send_changes(self) -> None:
        """Give HiGHS the rows that are new since the last solve, and all variables' bounds."""
        for row in self._model.component_data_objects(pyo.Constraint, active=True):
            if id(row) not in self._rows:
                self._rows[id(row)] = row
                columns, coefficients, constant = self._linear(row.body, row)
                lower, upper = (limit - constant for limit in row_limits_of(row))
                # HiGHS drops these, so their share goes into the limits.
                pairs = zip(columns.tolist(), coefficients.tolist(), strict=True)
                least, most = self._range_of(
                    [pair for pair in pairs if 0 < abs(pair[1]) <= _OPTIONS["small_matrix_value"]]
                )
                lower, upper = lower - most, upper - least
                self._check(self._highs.addRow(lower, upper, len(columns), columns, coefficients), row)
        low_ends, high_ends = ends_of(map(limits_of, self._variables))
        self._highs.changeColsBounds(
            low_ends.size, np.arange(low_ends.size, dtype=np.int32), low_ends, high_ends
        )

    def _range_of(self, weights: list[tuple[int, float]]) -> tuple[float, float]:
        ends = [sorted(w * end for end in limits_of(self._variables[column])) for column, w in weights]
        return sum(low for low, _ in ends), sum(high for _, high in ends)

    def _linear(self, expression: Any, owner: Any) -> tuple[Any, Any, float]:
        form = generate_standard_repn(expression, quadratic=False)
        if not form.is_linear():
            raise InputError(f"{owner.name} is not linear, so HiGHS cannot take it")
        columns = np.array([self._column(variable) for variable in form.linear_vars], np.int32)
        return columns, np.array(form.linear_coefs, float), float(form.constant)

    def _column(self, variable: Any) -> int:
        """Return a variable's column in HiGHS, which is added if it is new."""
        if id(variable) not in self._columns:
            self._columns[id(variable)] = len(self._variables)
            self._highs.addVar(-math.inf, math.inf)
            if variable.is_integer():
                self._highs.changeColIntegrality(len(self._variables), highspy.HighsVarType.kInteger)
            self._variables.append(variable)
        return self._columns[id(variable)]

    @staticmethod
    def _check(status: Any, owner: Any) -> None:
        if status == highspy.HighsStatus.kError:
            raise SolverError(f"HiGHS refused {owner.name}: a coefficient is too large or not a number")


def _must_break_a_row(program: Any, is_milp: bool, clock: Clock) -> bool:
    """Confirm infeasibility by another program, which lets every row be broken and minimises by how much.

    That one always has solutions, so its bound does not come from the steps that can wrongly find none.
    """
    highs = new_highs({**FOR_REFINEMENT, "time_limit": clock.remaining_s, "mip_rel_gap": 0.0})
    highs.passModel(program)
    highs.changeObjectiveOffset(0.0)
    _make_elastic(highs)

    def poll(event: Any) -> None:
        is_decided = is_milp and not (
            event.data_out.mip_dual_bound <= _LEAST_BREACH < event.data_out.mip_primal_bound
        )
        event.interrupt(clock.interrupted or is_decided)

    (highs.cbMipInterrupt if is_milp else highs.cbSimplexInterrupt).subscribe(poll)
    with solver_call():
        highs.run()
    status, info = highs.getModelStatus(), highs.getInfo()
    if status == _Status.kInfeasible:  # only a column's own range can cause that
        lower, upper = np.array(program.col_lower_), np.array(program.col_upper_)
        is_whole = np.array([kind == highspy.HighsVarType.kInteger for kind in program.integrality_] or False)
        return bool(np.any(np.where(is_whole, np.ceil(lower), lower) > upper))
    if is_milp:
        return status in _STATUSES_WITH_BOUND and info.mip_dual_bound > _LEAST_BREACH
    return status == _Status.kOptimal and info.objective_function_value > _LEAST_BREACH


def _make_elastic(highs: Any) -> None:
    """Replace the objective by the sum of the amounts by which the rows are broken."""
    count, height = highs.getNumCol(), highs.getNumRow()
    highs.changeColsCost(count, np.arange(count, dtype=np.int32), np.zeros(count))
    each, ones = np.arange(height, dtype=np.int32), np.ones(height)
    for sign in (1.0, -1.0):
        highs.addCols(height, ones, 0 * ones, math.inf * ones, height, each, each, sign * ones)


def unit_for(size: float, least: float, most: float) -> float:
    """Return the power of two nearest 1 in which a size lies between two others. Dividing by it is exact."""
    if size == 0 or not math.isfinite(size) or least <= size <= most:
        return 1.0
    return 2.0 ** (math.ceil(math.log2(size / most)) if size > most else math.floor(math.log2(size / least)))


def _unit_of_costs(sizes: Floats) -> float:
    """Return a unit that brings the costs near 1, but keeps the smallest above HiGHS's tolerance."""
    if not sizes.size:
        return 1.0
    least, most = float(sizes.min()), float(sizes.max())
    unit = min(unit_for(most, 1.0, 1e4), 2.0 ** math.floor(math.log2(least / 1e-4)))
    return max(unit, 2.0 ** math.ceil(math.log2(most / 1e8)))


def solve_lp(
    costs: Floats,
    matrix: tuple[Any, ...],
    row_limits: tuple[Floats, Floats],
    limits: tuple[Floats, Floats],
    clock: Clock,
) -> Floats | None:
    """Solve a small LP whose matrix is (rows, columns, values), in the order of the columns.

    If it is infeasible, the point that breaks its rows least. None if there is no point to give.
    """
    rows, columns, values = matrix
    if not all(np.isfinite(numbers).all() for numbers in (costs, values)) or np.isnan(row_limits).any():
        return None
    highs = new_highs({"time_limit": clock.remaining_s, "presolve": "off"})
    count, height = costs.size, row_limits[0].size
    nothing = np.zeros(0, np.int32)
    highs.addRows(height, *row_limits, 0, nothing, nothing, np.zeros(0))
    starts = np.searchsorted(columns, np.arange(count)).astype(np.int32)
    added = highs.addCols(count, costs, *limits, values.size, starts, rows.astype(np.int32), values)
    if added == highspy.HighsStatus.kError:
        return None
    with solver_call():
        highs.run()
    if highs.getModelStatus() != _Status.kOptimal:
        _make_elastic(highs)
        with solver_call():
            highs.run()
    return (
        np.array(highs.getSolution().col_value[:count])
        if highs.getModelStatus() == _Status.kOptimal
        else None
    )


def new_highs(options: Mapping[str, Any]) -> Any:
    highs = highspy.Highs()
    for name, value in {**_OPTIONS, **options}.items():
        highs.setOptionValue(name, value)
    return highs
