"""The two builds of Ipopt: cyipopt's, and the one inside CasADi for platforms without cyipopt."""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple, Protocol

import casadi
import numpy as np

from sosopt.solvers.backends.meter import solver_call
from sosopt.solvers.clock import Clock, checkpoint, untimed
from sosopt.solvers.errors import InputError, SolverError
from sosopt.solvers.numerics.arrays import Floats

# Ipopt's ApplicationReturnStatus: cyipopt gives the code, and CasADi the name.
STATUSES = (
    (0, "Solve_Succeeded", "solved"),
    (1, "Solved_To_Acceptable_Level", "acceptable"),
    (2, "Infeasible_Problem_Detected", "infeasible"),
    (4, "Diverging_Iterates", "diverging"),
    (5, "User_Requested_Stop", "stopped"),
    (-1, "Maximum_Iterations_Exceeded", "iterations"),
    (-4, "Maximum_CpuTime_Exceeded", "stopped"),
    (-5, "Maximum_WallTime_Exceeded", "stopped"),
)
_BY_CODE = {code: status for code, _, status in STATUSES}
_BY_NAME = {name: status for _, name, status in STATUSES}


class Program(NamedTuple):
    """Minimise `objective` over `variables`, with limits on `rows`."""

    variables: casadi.SX
    parameters: casadi.SX
    objective: casadi.SX
    rows: casadi.SX
    hessian: Callable[[casadi.SX], casadi.SX] | None = None
    """Of the objective and the rows, for their weights. Deriving a dense one takes CasADi far too long."""


class Instance(NamedTuple):
    """The numbers of one solve."""

    start: Floats
    parameters: Floats
    lower: Floats
    upper: Floats
    row_lower: Floats
    row_upper: Floats


class Backend(Protocol):
    def solve(self, instance: Instance, clock: Clock) -> tuple[str, Floats, Floats]:
        """One of STATUSES or "failed", the last point, and the rows' multipliers."""


def open_backend(name: str | None, program: Program, options: Mapping[str, Any]) -> Backend:
    """The backend of that name; without one, cyipopt where it can be imported."""
    checkpoint()
    if name != "casadi":
        try:
            with untimed():
                import cyipopt
        except ImportError as error:
            if name == "cyipopt":
                raise SolverError(f"cyipopt cannot be imported ({error}); use the casadi backend") from error
        else:
            return _Cyipopt(cyipopt.Problem, program, options)
    return _CasadiIpopt(program, options)


def hessian_of(program: Program, weights: casadi.SX) -> casadi.SX:
    if program.hessian:
        return program.hessian(weights)
    return casadi.hessian(
        casadi.dot(weights, casadi.vertcat(program.objective, program.rows)), program.variables
    )[0]


class Buffered:
    """A CasADi function on fixed arrays, which saves converting them at every call."""

    def __init__(self, symbols: list[casadi.SX], arrays: list[Floats], output: casadi.SX) -> None:
        checkpoint()
        self._function = casadi.Function("buffered", symbols, [output])
        self._buffer, self._evaluate = self._function.buffer()
        self._result = np.zeros(output.nnz())
        for position, array in enumerate(arrays):
            self._buffer.set_arg(position, memoryview(array))  # type: ignore[arg-type]
        self._buffer.set_res(0, memoryview(self._result))  # type: ignore[arg-type]

    def __call__(self) -> Floats:
        self._evaluate()
        return self._result.copy()


class _Cyipopt:
    """Also the callback object that cyipopt asks for, which fixes the public method names."""

    def __init__(self, problem_class: Any, program: Program, options: Mapping[str, Any]) -> None:
        self._problem_class, self._options = problem_class, options
        self._clock = Clock()
        variables, parameters, objective, rows, _ = program
        weights = casadi.SX.sym("weights", 1 + rows.numel())
        jacobian = casadi.jacobian(rows, variables)
        checkpoint()
        is_exact = options.get("hessian_approximation", "exact") == "exact"
        hessian = casadi.tril(hessian_of(program, weights)) if is_exact else casadi.SX(1, 1)
        # Ipopt refuses a matrix without entries, so each gets a zero if it has none.
        jacobian, hessian = (
            matrix
            if matrix.nnz() or not matrix.numel()
            else casadi.SX(casadi.Sparsity.triplet(*matrix.shape, [0], [0]), 0)
            for matrix in (jacobian, hessian)
        )
        self._jacobian_pattern = tuple(np.array(jacobian.sparsity().get_triplet(), int))
        self._hessian_pattern = tuple(np.array(hessian.sparsity().get_triplet(), int))

        symbols = [variables, parameters, weights]
        arrays = [np.zeros(symbol.numel()) for symbol in symbols]
        self._point, self._parameters, self._weights = arrays
        self._objective = Buffered(symbols, arrays, casadi.densify(objective))
        self._gradient = Buffered(symbols, arrays, casadi.densify(casadi.gradient(objective, variables)))
        self._rows = Buffered(symbols, arrays, casadi.densify(rows))
        self._jacobian = Buffered(symbols, arrays, jacobian)
        self._hessian = Buffered(symbols, arrays, hessian)

    @solver_call()
    def solve(self, instance: Instance, clock: Clock) -> tuple[str, Floats, Floats]:
        self._parameters[:] = instance.parameters
        self._clock = clock
        problem = self._problem_class(
            n=instance.start.size,
            m=instance.row_lower.size,
            problem_obj=self,
            lb=instance.lower,
            ub=instance.upper,
            cl=instance.row_lower,
            cu=instance.row_upper,
        )
        try:
            for name, value in self._options.items():
                _set_option(problem, name, value)
            point, report = problem.solve(instance.start)
        finally:
            problem.close()
        return _BY_CODE.get(report["status"], "failed"), point, report["mult_g"]

    def objective(self, point: Floats) -> float:
        self._point[:] = point
        return float(self._objective()[0])

    def gradient(self, point: Floats) -> Floats:
        self._point[:] = point
        return self._gradient()

    def constraints(self, point: Floats) -> Floats:
        self._point[:] = point
        return self._rows()

    def jacobian(self, point: Floats) -> Floats:
        self._point[:] = point
        return self._jacobian()

    def hessian(self, point: Floats, multipliers: Floats, objective_weight: float) -> Floats:
        self._point[:] = point
        self._weights[0], self._weights[1:] = objective_weight, multipliers
        return self._hessian()

    def jacobianstructure(self) -> tuple[Any, ...]:
        return self._jacobian_pattern

    def hessianstructure(self) -> tuple[Any, ...]:
        return self._hessian_pattern

    def intermediate(self, *_: object) -> bool:
        return self._clock.stop_reason is None


def _set_option(problem: Any, name: str, value: Any) -> None:
    # cyipopt takes an option's type from the value's, so a whole number may have to be a float.
    for form in (value, float(value)) if isinstance(value, int) else (value,):
        with contextlib.suppress(TypeError):
            return problem.add_option(name, form)
    raise InputError(f"Ipopt has no option {name} that takes {value!r}")


class _StopOnClock(casadi.Callback):
    """CasADi's hook after each iteration. A result other than 0 stops Ipopt."""

    def __init__(self) -> None:
        super().__init__()
        self.clock = Clock()
        self.construct("stop_on_clock", {})

    def get_n_in(self) -> int:
        return casadi.nlpsol_n_out()

    def get_sparsity_in(self, _: int) -> casadi.Sparsity:
        return casadi.Sparsity(0, 0)

    def eval(self, _: object) -> list[int]:
        return [int(self.clock.stop_reason is not None)]


class _CasadiIpopt:
    def __init__(self, program: Program, options: Mapping[str, Any]) -> None:
        with untimed():
            if not casadi.has_nlpsol("ipopt"):
                raise SolverError("this build of CasADi has no Ipopt")
        self._stop = _StopOnClock()
        parts = {"x": program.variables, "p": program.parameters, "f": program.objective, "g": program.rows}
        quiet = dict.fromkeys(("print_time", "show_eval_warnings", "inputs_check", "calc_lam_p"), False)
        try:
            settings = {"ipopt": dict(options), "iteration_callback": self._stop} | quiet
            if program.hessian:
                weights = casadi.SX.sym("objective"), casadi.SX.sym("rows", program.rows.numel())
                upper = casadi.triu(program.hessian(casadi.vertcat(*weights)))
                settings["hess_lag"] = casadi.Function("hessian", [*program[:2], *weights], [upper])
            self._solver = casadi.nlpsol("ipopt", "ipopt", parts, settings)
        except RuntimeError as error:
            raise InputError(f"Ipopt refused its options: {str(error).splitlines()[-1]}") from error

    @solver_call()
    def solve(self, instance: Instance, clock: Clock) -> tuple[str, Floats, Floats]:
        self._stop.clock = clock
        found = self._solver(
            x0=instance.start,
            p=instance.parameters,
            lbx=instance.lower,
            ubx=instance.upper,
            lbg=instance.row_lower,
            ubg=instance.row_upper,
        )
        status = _BY_NAME.get(self._solver.stats()["return_status"], "failed")
        return status, found["x"].full().ravel(), found["lam_g"].full().ravel()
