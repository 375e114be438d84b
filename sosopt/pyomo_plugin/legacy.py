"""Our solvers in Pyomo's old interface, `pyomo.environ.SolverFactory`.

Pyomo's own wrapper refuses keywords such as `seed`, and keeps one call's options for the next.
As in the new interface, modules of ours that import Pyomo are imported only inside functions.
"""

from __future__ import annotations

from typing import Any

from pyomo.common.collections import Bunch
from pyomo.common.enums import SolverAPIVersion
from pyomo.contrib.solver.common.results import SolutionStatus, legacy_termination_condition_map
from pyomo.contrib.solver.common.util import NoDualsError
from pyomo.core import NumericLabeler, Objective, SymbolMap, maximize
from pyomo.opt import Solution, SolverResults, SolverStatus, TerminationCondition
from pyomo.opt import SolutionStatus as LegacySolutionStatus

from sosopt.solvers.errors import InputError

# These concern the files that other solvers exchange with Pyomo. There are none here.
_IGNORED_KEYWORDS = (
    "keepfiles",
    "symbolic_solver_labels",
    "report_timing",
    "warmstart",
    "suffixes",
    "solver_io",
)


def legacy_class(solver_class: Any) -> type:
    """Return a class for the old SolverFactory that wraps one of our solvers of the new interface."""
    return type(f"Legacy{solver_class.__name__}", (_LegacySolver,), {"solver_class": solver_class})


class _LegacySolver:
    solver_class: Any

    def __init__(self, *, options: Any = None, **keywords: Any) -> None:
        self.name = self.solver_class.name
        self.options = Bunch(**(options or {}))
        self._keywords = keywords

    def __enter__(self) -> _LegacySolver:
        return self

    def __exit__(self, *_: object) -> None:
        """There is nothing to release."""

    @classmethod
    def api_version(cls) -> Any:
        return SolverAPIVersion.V1

    def available(self, exception_flag: bool = True) -> bool:
        return bool(self.solver_class().available())

    def license_is_valid(self) -> bool:
        return self.available()

    def warm_start_capable(self) -> bool:
        """Return True, since a solve always starts from the variables' values."""
        return True

    def version(self) -> tuple[int, ...]:
        return self.solver_class().version()

    def solve(
        self,
        model: Any,
        *,
        options: Any = None,
        timelimit: float | None = None,
        load_solutions: bool = True,
        **keywords: Any,
    ) -> SolverResults:
        from sosopt.solvers.algebra.components import clear_duals

        keywords = {
            name: value
            for name, value in (self._keywords | keywords).items()
            if name not in _IGNORED_KEYWORDS
        }
        for name in keywords:
            if name not in self.solver_class.CONFIG:
                raise InputError(f"{name}: the solver {self.name} has no such keyword")
        keywords["solver_options"] = {**self.options, **(options or {}), **keywords.get("solver_options", {})}
        if timelimit is not None:
            keywords["time_limit"] = timelimit
        keywords.setdefault("raise_exception_on_nonoptimal_result", False)
        answer = self.solver_class().solve(model, load_solutions=False, **keywords)
        results = _legacy_results(model, answer)
        if load_solutions:
            clear_duals(model)
        if answer.solution_loader.get_number_of_solutions():
            if load_solutions:
                answer.solution_loader.load_solution()
            else:
                _attach_solution(results, answer)
        return results


def _legacy_results(model: Any, answer: Any) -> SolverResults:
    """Return the status, message and bounds of the new interface's results as old SolverResults."""
    results = SolverResults()
    condition = legacy_termination_condition_map[answer.termination_condition]
    has_point = answer.solution_status != SolutionStatus.noSolution
    if condition == TerminationCondition.unknown:
        condition = TerminationCondition.feasible if has_point else TerminationCondition.noSolution
    if condition in (TerminationCondition.optimal, TerminationCondition.feasible):
        results.solver.status = SolverStatus.ok
    elif condition == TerminationCondition.error and not has_point:
        results.solver.status = SolverStatus.error
    else:
        results.solver.status = SolverStatus.warning
    results.solver.name = answer.solver_name
    results.solver.termination_condition = condition
    results.solver.message = answer.extra_info.solver_message
    results.solver.wallclock_time = answer.timing_info.wall_time
    for objective in model.component_data_objects(Objective, active=True):
        results.problem.sense = objective.sense
    lower, upper = answer.objective_bound, answer.incumbent_objective
    if results.problem.sense == maximize:
        lower, upper = upper, lower
    if lower is not None:
        results.problem.lower_bound = lower
    if upper is not None:
        results.problem.upper_bound = upper
    return results


def _attach_solution(results: SolverResults, answer: Any) -> None:
    """Add the answer's values and duals to the results, for `model.solutions.load_from(results)`."""
    solution, symbols = Solution(), SymbolMap(NumericLabeler("x"))
    solution.status = getattr(LegacySolutionStatus, answer.solution_status.name)
    for variable, value in answer.solution_loader.get_vars().items():
        solution.variable[symbols.getSymbol(variable)] = {"Value": value}
    try:
        duals = answer.solution_loader.get_duals()
    except NoDualsError:
        duals = {}
    for constraint, dual in duals.items():
        solution.constraint[symbols.getSymbol(constraint)] = {"Dual": dual}
    results.solution.insert(solution)
    results._smap, results._smap_id = symbols, id(symbols)
