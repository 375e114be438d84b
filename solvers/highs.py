"""HiGHS for a linear Pyomo model that grows between solves."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import highspy
import numpy as np
import pyomo.environ as pyo
from pyomo.repn import generate_standard_repn

from sosopt.solvers.clock import Clock
from sosopt.solvers.errors import InputError, SolverError

_OPTIONS = {
    "output_flag": False,
    # The defaults of 1e-6 and 1e-7 would hide gaps of the size that is to be proved.
    "mip_feasibility_tolerance": 1e-8,
    "primal_feasibility_tolerance": 1e-8,
    "dual_feasibility_tolerance": 1e-8,
    "mip_abs_gap": 0.0,
    # Solves start from a good point and are many, so heuristics and restarts cost more than they save.
    "mip_heuristic_effort": 0.0,
    "mip_heuristic_run_rins": False,
    "mip_heuristic_run_rens": False,
    "mip_heuristic_run_root_reduced_cost": False,
    "mip_heuristic_run_feasibility_jump": False,
    "mip_allow_restart": False,
    "mip_pscost_minreliable": 0,
    # HiGHS drops smaller coefficients, which can make a valid row invalid.
    "small_matrix_value": 1e-12,
}
_Status = highspy.HighsModelStatus
_STATUSES_WITH_BOUND = (_Status.kOptimal, _Status.kTimeLimit, _Status.kInterrupt)


@dataclass(frozen=True)
class LinearSolution:
    bound: float
    """No point is better. Infinite in one direction if infeasible, in the other if unknown."""
    has_point: bool
    """Whether the model's variables now hold a solution."""


class HighsModel:
    """One HiGHS instance for the model's life. A solve sends new rows and columns, and all bounds.

    Rows and the objective are read once, so they may be added but not changed or removed.
    """

    def __init__(self, model: pyo.Block) -> None:
        objectives = list(model.component_data_objects(pyo.Objective, active=True))
        if len(objectives) != 1:
            raise InputError(f"the model has {len(objectives)} active objectives, and HiGHS needs one")
        self._model = model
        self._sign = float(objectives[0].sense)
        self._variables: list[Any] = []
        self._columns: dict[int, int] = {}
        self._rows: dict[int, Any] = {}
        self._highs = highspy.Highs()
        for name, value in _OPTIONS.items():
            self._highs.setOptionValue(name, value)
        columns, costs, constant = self._linear(objectives[0].expr, objectives[0])
        self._check(self._highs.changeColsCost(len(columns), columns, self._sign * costs), objectives[0])
        self._highs.changeObjectiveOffset(self._sign * constant)

    def solve(
        self,
        clock: Clock,
        *,
        gap: float = 0.0,
        warm_start: bool = False,
        on_poll: Callable[[], None] | None = None,
    ) -> LinearSolution:
        """An LP starts from the last basis; with `warm_start`, a MILP from the variables' values."""
        highs = self._highs
        self._send_changes()
        is_milp = any(variable.is_integer() for variable in self._variables)
        if warm_start and is_milp:
            known = [column for column, variable in enumerate(self._variables) if variable.value is not None]
            values = [self._variables[column].value for column in known]
            highs.setSolution(len(known), np.array(known, np.int32), np.array(values, float))
        highs.setOptionValue("mip_rel_gap", gap)
        # The limit applies to the instance's total time for an LP, and to this run for a MILP.
        highs.setOptionValue("time_limit", clock.remaining_s + (0.0 if is_milp else highs.getRunTime()))

        def poll(event: Any) -> None:
            if on_poll:
                on_poll()
            event.interrupt(clock.interrupted)

        hook = highs.cbMipInterrupt if is_milp else highs.cbSimplexInterrupt
        hook.subscribe(poll)
        try:
            highs.run()
        finally:
            hook.unsubscribe(poll)
        return self._read_solution(is_milp)

    def _read_solution(self, is_milp: bool) -> LinearSolution:
        status, info = self._highs.getModelStatus(), self._highs.getInfo()
        if status == _Status.kInfeasible:
            return LinearSolution(self._sign * math.inf, has_point=False)
        bound = -math.inf
        if is_milp and status in _STATUSES_WITH_BOUND:
            bound = info.mip_dual_bound
        elif status == _Status.kOptimal:
            bound = info.objective_function_value
        has_point = info.primal_solution_status == highspy.SolutionStatus.kSolutionStatusFeasible
        if has_point:
            for variable, value in zip(self._variables, self._highs.getSolution().col_value, strict=True):
                if not variable.fixed:
                    variable.set_value(value, skip_validation=True)
        return LinearSolution(self._sign * bound, has_point)

    def _send_changes(self) -> None:
        for row in self._model.component_data_objects(pyo.Constraint, active=True):
            if id(row) not in self._rows:
                self._rows[id(row)] = row
                columns, coefficients, constant = self._linear(row.body, row)
                lower = -math.inf if row.lb is None else row.lb - constant
                upper = math.inf if row.ub is None else row.ub - constant
                self._check(self._highs.addRow(lower, upper, len(columns), columns, coefficients), row)
        limits = [(v.value, v.value) if v.fixed else v.bounds for v in self._variables]
        self._highs.changeColsBounds(
            len(limits),
            np.arange(len(limits), dtype=np.int32),
            np.array([-math.inf if low is None else low for low, _ in limits], float),
            np.array([math.inf if high is None else high for _, high in limits], float),
        )

    def _linear(self, expression: Any, owner: Any) -> tuple[Any, Any, float]:
        form = generate_standard_repn(expression, quadratic=False)
        if not form.is_linear():
            raise InputError(f"{owner.name} is not linear, so HiGHS cannot take it")
        columns = np.array([self._column(variable) for variable in form.linear_vars], np.int32)
        return columns, np.array(form.linear_coefs, float), float(form.constant)

    def _column(self, variable: Any) -> int:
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
