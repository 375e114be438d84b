"""Two ways to call Ipopt: through cyipopt where that is installed, and otherwise the copy inside CasADi."""

from __future__ import annotations

import contextlib
import ctypes
import functools
import logging
import os
from collections.abc import Callable, Iterator, Mapping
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
    """A nonlinear program in CasADi's symbols: minimise `objective` over `variables`, limiting `rows`."""

    variables: casadi.SX
    parameters: casadi.SX
    objective: casadi.SX
    rows: casadi.SX
    hessian: Callable[[casadi.SX], casadi.SX] | None = None
    """Maps the weights of the objective and of each row to the Hessian of the Lagrangian.

    Give it where that Hessian is dense, since CasADi would take far too long to derive it.
    """


class Instance(NamedTuple):
    """The starting point, parameter values and limits for one solve of a Program."""

    start: Floats
    parameters: Floats
    lower: Floats
    upper: Floats
    row_lower: Floats
    row_upper: Floats


class Backend(Protocol):
    def solve(self, instance: Instance, clock: Clock) -> tuple[str, Floats, Floats]:
        """Run Ipopt. Return a status of STATUSES or "failed", the last point, and the rows' multipliers."""


def open_backend(name: str | None, program: Program, options: Mapping[str, Any]) -> Backend:
    """Prepare Ipopt for a program. Unless `name` is "casadi", cyipopt is used if it can be imported.

    If cyipopt was asked for by name and is missing, a warning says so, and CasADi's Ipopt does the work.
    """
    checkpoint()
    if name != "casadi":
        try:
            with untimed():
                from cyipopt import Problem
        except ImportError as error:
            if name == "cyipopt":
                logging.getLogger("sosopt").warning(
                    "ipopt_backend: cyipopt cannot be imported (%s), so the Ipopt inside CasADi is used. "
                    "The README says how to install cyipopt.",
                    error,
                )
        else:
            return _Cyipopt(Problem, program, options)
    return _CasadiIpopt(program, options)


def _lagrangian_hessian(program: Program, weights: casadi.SX) -> casadi.SX:
    """Return the Hessian of weights[0] * objective + weights[1:] . rows with respect to the variables."""
    if program.hessian:
        return program.hessian(weights)
    lagrangian = casadi.dot(weights, casadi.vertcat(program.objective, program.rows))
    return casadi.hessian(lagrangian, program.variables)[0]


def _with_an_entry(matrix: casadi.SX) -> casadi.SX:
    """Give a sparse matrix an explicit zero if it has no entries, since Ipopt would refuse it."""
    if matrix.nnz() or not matrix.numel():
        return matrix
    return casadi.SX(casadi.Sparsity.triplet(*matrix.shape, [0], [0]), 0)


class Buffered:
    """Evaluates the nonzeros of `output` at the values that `arrays` hold when it is called.

    CasADi reads the arrays in place, which saves converting them at every call.
    """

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
    """Calls Ipopt through cyipopt. The methods after `solve` are callbacks, named as cyipopt requires."""

    def __init__(self, problem_class: Any, program: Program, options: Mapping[str, Any]) -> None:
        self._problem_class, self._options = problem_class, options
        self._clock = Clock()
        variables, parameters, objective, rows, _ = program
        weights = casadi.SX.sym("weights", 1 + rows.numel())
        jacobian = _with_an_entry(casadi.jacobian(rows, variables))
        checkpoint()
        is_exact = options.get("hessian_approximation", "exact") == "exact"
        hessian = casadi.tril(_lagrangian_hessian(program, weights)) if is_exact else casadi.SX(1, 1)
        hessian = _with_an_entry(hessian)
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
            with _one_openmp_thread():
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
        """Tell Ipopt, after each iteration, whether to go on."""
        return self._clock.stop_reason is None


@contextlib.contextmanager
def _one_openmp_thread() -> Iterator[None]:
    """Keep Ipopt's linear solver to the calling thread, unless the user has set OMP_NUM_THREADS.

    conda-forge's MUMPS is threaded. Our matrices are too small for that: the threads wait for each other,
    which doubles the time on an idle machine, and costs far more on a busy one.
    """
    openmp = None if "OMP_NUM_THREADS" in os.environ else _cyipopt_openmp()
    if openmp is None:
        yield
        return
    threads = openmp.omp_get_max_threads()
    openmp.omp_set_num_threads(1)
    try:
        yield
    finally:
        openmp.omp_set_num_threads(threads)


@functools.cache
def _cyipopt_openmp() -> ctypes.CDLL | None:
    """Return a handle on the OpenMP functions that cyipopt is linked with, or None if none are found."""
    try:
        from cyipopt import ipopt_wrapper

        library = ctypes.CDLL(ipopt_wrapper.__file__)  # a look-up also searches the libraries that it needs
    except (ImportError, OSError):
        return None
    return library if hasattr(library, "omp_set_num_threads") else None


def _set_option(problem: Any, name: str, value: Any) -> None:
    # cyipopt takes an option's type from the value's, so a whole number may have to be a float.
    for form in (value, float(value)) if isinstance(value, int) else (value,):
        with contextlib.suppress(TypeError):
            return problem.add_option(name, form)
    raise InputError(f"Ipopt has no option {name} that takes {value!r}")


class _StopOnClock(casadi.Callback):
    """Stops Ipopt when the clock has stopped. CasADi calls it after each iteration; 0 means "go on"."""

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
    """Calls the Ipopt that comes inside CasADi's wheel."""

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
                upper_triangle = casadi.triu(program.hessian(casadi.vertcat(*weights)))
                inputs = [program.variables, program.parameters, *weights]
                settings["hess_lag"] = casadi.Function("hessian", inputs, [upper_triangle])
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
