"""`SolverFactory("sosopt")` and `SolverFactory("sosopt.ipopt")`, in Pyomo's new interface.

The import hook runs this module when `pyomo.environ` has loaded, which may be halfway through the import of
one of our own modules. So those of ours that import Pyomo are imported here only inside functions.
"""

from __future__ import annotations

import contextlib
import datetime
import math
import time
from collections.abc import Mapping, Sequence
from typing import Any

from pyomo.common.collections import ComponentMap
from pyomo.common.config import ConfigValue
from pyomo.common.tee import TeeStream, capture_output
from pyomo.contrib.solver.common.base import Availability, SolverBase
from pyomo.contrib.solver.common.config import BranchAndBoundConfig, SolverConfig
from pyomo.contrib.solver.common.factory import SolverFactory
from pyomo.contrib.solver.common.results import Results, SolutionStatus, TerminationCondition
from pyomo.contrib.solver.common.solution_loader import SolutionLoader
from pyomo.contrib.solver.common.util import (
    NoDualsError,
    NoOptimalSolutionError,
    NoReducedCostsError,
    NoSolutionError,
)

from sosopt.pyomo_plugin.legacy import legacy_class
from sosopt.solvers.clock import Clock
from sosopt.solvers.errors import InputError
from sosopt.solvers.settings import (
    FEASIBLE_VIOLATION,
    IPOPT_BACKENDS,
    SETTING_NAMES,
    Settings,
    checked_choice,
    given_options,
)
from sosopt.version import __version__

_OPTIONS = [*SETTING_NAMES, "search"]
_STOP_REASONS = {
    "time_limit": TerminationCondition.maxTimeLimit,
    "interrupted": TerminationCondition.interrupted,
}
_IPOPT_CONDITIONS = {
    "solved": TerminationCondition.convergenceCriteriaSatisfied,
    "acceptable": TerminationCondition.convergenceCriteriaSatisfied,
    "infeasible": TerminationCondition.locallyInfeasible,
    "diverging": TerminationCondition.unbounded,
    "iterations": TerminationCondition.iterationLimit,
    "stopped": TerminationCondition.maxTimeLimit,
    "failed": TerminationCondition.error,
}


class _Loader(SolutionLoader):
    """Holds a solve's values, duals and reduced costs, or None for each, until Pyomo asks for them."""

    def __init__(self, model: Any, values: Any, duals: Any = None, reduced_costs: Any = None) -> None:
        self._pyomo_model = model
        self._values, self._duals, self._reduced_costs = values, duals, reduced_costs

    def get_number_of_solutions(self) -> int:
        return int(self._values is not None)

    def get_vars(self, vars_to_load: Sequence[Any] | None = None) -> Mapping[Any, float]:
        return _selected(self._values, vars_to_load, NoSolutionError)

    def get_duals(self, cons_to_load: Sequence[Any] | None = None) -> dict[Any, float]:
        return dict(_selected(self._duals, cons_to_load, NoDualsError).items())

    def get_reduced_costs(self, vars_to_load: Sequence[Any] | None = None) -> Mapping[Any, float]:
        return _selected(self._reduced_costs, vars_to_load, NoReducedCostsError)

    def load_import_suffixes(self) -> None:
        """Fill the model's suffixes with the duals, or leave them empty if the solve has none."""
        from sosopt.solvers.algebra.components import clear_duals

        clear_duals(self._pyomo_model)
        if self._duals is not None:
            super().load_import_suffixes()


def _selected(values: Any, keys: Sequence[Any] | None, error: Any) -> Any:
    """Return the entries for `keys`, or all of them for None. Raise `error` if there are no values."""
    if values is None:
        raise error()
    return ComponentMap(
        values.items() if keys is None else ((key, values[key]) for key in keys if key in values)
    )


class _Solver(SolverBase):
    """What both solvers share: the options, the timing, and when the solution is loaded."""

    def available(self) -> Availability:
        return Availability.FullLicense

    def version(self) -> tuple[int, ...]:
        return tuple(int(part) for part in __version__.split(".") if part.isdigit())

    def solve(self, model: Any, **options: Any) -> Results:
        from sosopt.solvers.algebra.components import clear_duals

        config = self.config(value=options, preserve_implicit=True)
        started, results = time.perf_counter(), Results()
        results.timing_info.start_timestamp = datetime.datetime.now(datetime.UTC)
        results.solver_name, results.solver_version, results.solver_config = self.name, self.version(), config
        self._run(model, config, results)
        results.timing_info.wall_time = time.perf_counter() - started
        if config.load_solutions:
            clear_duals(model)
        if config.raise_exception_on_nonoptimal_result and results.solution_status != SolutionStatus.optimal:
            raise NoOptimalSolutionError()
        if config.load_solutions:
            results.solution_loader.load_solution()
        return results

    def _run(self, model: Any, config: Any, results: Results) -> None:
        """Fill in the results, and leave the model's values as they were."""
        raise NotImplementedError


class HybridSolver(_Solver):
    """The solver "sosopt". It takes the options of `sosopt.solve`, as keywords or in `solver_options`."""

    CONFIG = BranchAndBoundConfig()
    for _name in _OPTIONS:
        if _name not in CONFIG:
            CONFIG.declare(_name, ConfigValue(description="See sosopt.solve."))

    def _run(self, model: Any, config: Any, results: Results) -> None:
        from sosopt.pyomo_models import solve_model

        options = {"gap": config.rel_gap} | dict(config.solver_options.items())
        options |= {name: config[name] for name in _OPTIONS if config[name] is not None}
        options = given_options(options, _OPTIONS)
        search = options.pop("search", None)
        result, values = solve_model(model, Settings(**options), search, load=False)
        for stream in config.tee:
            stream.write(f"{result}\n")
        results.extra_info.result = result
        results.extra_info.solver_message = result.message
        results.solution_loader = _Loader(model, values)
        results.incumbent_objective = result.objective
        no_bound = -math.inf if result.sense == "minimize" else math.inf
        results.objective_bound = no_bound if result.bound is None else result.bound
        results.termination_condition = _STOP_REASONS.get(result.stop_reason, TerminationCondition.unknown)
        results.solution_status = SolutionStatus.feasible if result.solution else SolutionStatus.noSolution
        if result.status == "optimal":
            results.termination_condition = TerminationCondition.convergenceCriteriaSatisfied
            results.solution_status = SolutionStatus.optimal
        elif result.status == "infeasible":
            results.termination_condition = TerminationCondition.provenInfeasible
        elif result.status == "unbounded":
            results.termination_condition = TerminationCondition.unbounded


class IpoptSolver(_Solver):
    """The solver "sosopt.ipopt", which passes `solver_options` to Ipopt.

    As in Pyomo's own interface to Ipopt, "optimal" means a local optimum.
    """

    CONFIG = SolverConfig()
    CONFIG.declare(
        "ipopt_backend", ConfigValue(description="cyipopt, or casadi for the Ipopt inside CasADi.")
    )

    def _run(self, model: Any, config: Any, results: Results) -> None:
        from sosopt.solvers.backends.ipopt import IpoptModel

        if config.ipopt_backend is not None:
            checked_choice("ipopt_backend", config.ipopt_backend, IPOPT_BACKENDS)
        # Ipopt's own widening of bounds, which degenerate models need, but within our tolerance.
        options = {"bound_relax_factor": 1e-8, "honor_original_bounds": "yes", "constr_viol_tol": 1e-7}
        options |= {"acceptable_constr_viol_tol": 1e-6, "print_level": 5 if config.tee else 0}
        clock = Clock(math.inf if config.time_limit is None else config.time_limit)
        solution = None
        with contextlib.ExitStack() as stack:
            if config.tee:
                stack.enter_context(capture_output(TeeStream(*config.tee), capture_fd=True))
            options |= dict(config.solver_options.items())
            ipopt = IpoptModel(model, backend=config.ipopt_backend, options=options, reusable=False)
            if integers := [variable for variable in ipopt.graph.variables if variable.is_integer()]:
                raise InputError(
                    f"{integers[0].name}: Ipopt cannot keep it whole; fix it, relax it, or use 'sosopt'"
                )
            with clock.catching_ctrl_c():
                solution = ipopt.solve(clock)
        if solution is None:
            raise KeyboardInterrupt
        results.extra_info.solver_message = f"Ipopt: {solution.status}"
        results.termination_condition = (
            TerminationCondition.interrupted if clock.interrupted else _IPOPT_CONDITIONS[solution.status]
        )
        is_solved = solution.status in ("solved", "acceptable")
        if is_solved or solution.violation <= FEASIBLE_VIOLATION:
            results.solution_status = SolutionStatus.optimal if is_solved else SolutionStatus.feasible
            results.incumbent_objective = solution.objective
            results.solution_loader = _Loader(model, solution.values, solution.duals, solution.reduced_costs)
        else:
            results.solution_loader = _Loader(model, None)


for _name, _solver, _doc in (
    ("sosopt", HybridSolver, "Symbiotic Organisms Search with Ipopt, HiGHS and a bound"),
    ("sosopt.ipopt", IpoptSolver, "Ipopt, with nothing but pip"),
):
    SolverFactory.register(_name, doc=_doc)(_solver, legacy_class(_solver))
