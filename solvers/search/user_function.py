"""A landscape from a user's function, with bounds and constraints in SciPy's forms."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numba
import numpy as np
from numba.extending import is_jitted
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint

from sosopt.solvers.errors import InputError
from sosopt.solvers.numerics.arrays import Floats
from sosopt.solvers.numerics.jit import compiled_callback
from sosopt.solvers.search.engine import GENES_TYPE, Landscape

_EQUALITY_TOLERANCE = 1e-6


class Limit(NamedTuple):
    """The constraint lower <= function(x) <= upper."""

    function: Callable[[Floats], Any]
    lower: Any
    upper: Any


def function_landscape(
    function: Callable[..., float], bounds: Any, args: Any, integrality: Any, constraints: Any
) -> tuple[Landscape, list[Limit]]:
    """Return the landscape of a user's function, and its constraints.

    A numba function without arguments or constraints is called from compiled code.
    """
    lower, upper = _box(bounds)
    try:
        integer = np.broadcast_to(
            np.asarray(False if integrality is None else integrality, bool), lower.shape
        )
    except ValueError:
        raise InputError(f"integrality: needs one flag for each of the {lower.size} variables") from None
    args = args if isinstance(args, tuple) else (args,)
    limits = list(map(_limit, constraints if isinstance(constraints, list | tuple) else [constraints]))
    if not args and not limits and _compiles_to_float(function):
        function_type = numba.types.FunctionType(numba.float64(GENES_TYPE))
        return Landscape(_call_compiled, function, lower, upper, integer, function_type), limits

    def kernel(genes: Floats, _: None) -> tuple[float, float]:
        # A copy, since users' functions keep or change their argument.
        objective = _number(function(genes.copy(), *args))
        if not limits:
            return objective, 0.0
        return objective, float(violations(limits, genes, _EQUALITY_TOLERANCE).sum())

    return Landscape(kernel, None, lower, upper, integer), limits


def violations(limits: Sequence[Limit], x: Floats, equality_tolerance: float = 0.0) -> Floats:
    """Return by how much each constraint is broken.

    An equality that is broken by less than the tolerance holds.
    """
    parts = [np.zeros(0)]
    for function, lower, upper in limits:
        values = np.ravel(np.asarray(function(x.copy()), float))
        with np.errstate(invalid="ignore"):
            excess = np.where(values < lower, lower - values, np.where(values > upper, values - upper, 0.0))
        excess[np.equal(lower, upper) & (excess <= equality_tolerance)] = 0.0
        parts.append(np.where(np.isnan(values), math.inf, excess))
    return np.concatenate(parts)


@functools.partial(compiled_callback, allocates=True)
def _call_compiled(genes: Floats, function: Callable[[Floats], float]) -> tuple[float, float]:
    return function(genes.copy()), 0.0


def _compiles_to_float(function: Any) -> bool:
    """Say whether a function is numba's, and compiles for a vector of genes to return a float."""
    if not is_jitted(function):
        return False
    try:
        function.compile((GENES_TYPE,))
    except (numba.errors.NumbaError, RuntimeError, TypeError):
        return False  # called from Python, it may still work, or else shows its own error
    compilation = function.overloads[GENES_TYPE,]
    return not compilation.objectmode and compilation.signature.return_type == numba.float64


def _number(value: Any) -> float:
    try:
        return float(value if isinstance(value, float) else np.asarray(value).item())
    except (TypeError, ValueError):
        raise InputError(f"function: must return one real number, and returned {value!r}") from None


def _box(bounds: Any) -> tuple[Floats, Floats]:
    """Return the lower and upper bounds from pairs or from SciPy's Bounds."""
    try:
        pairs = np.column_stack([bounds.lb, bounds.ub]) if isinstance(bounds, Bounds) else list(bounds)
        box = np.array(pairs, float)
    except (TypeError, ValueError):
        box = np.zeros(0)
    if box.ndim != 2 or box.shape[1] != 2 or not box.size:
        raise InputError("bounds: needs a pair (low, high) for each variable")
    return box[:, 0], box[:, 1]


def _limit(constraint: Any) -> Limit:
    """Convert a constraint in any of SciPy's forms."""
    if isinstance(constraint, NonlinearConstraint):
        return Limit(constraint.fun, np.asarray(constraint.lb, float), np.asarray(constraint.ub, float))
    if isinstance(constraint, LinearConstraint):
        return Limit(lambda x: constraint.A @ x, constraint.lb, constraint.ub)
    if isinstance(constraint, Bounds):
        return Limit(lambda x: x, constraint.lb, constraint.ub)
    if isinstance(constraint, Mapping) and constraint.get("type") in ("eq", "ineq") and "fun" in constraint:
        upper = 0.0 if constraint["type"] == "eq" else math.inf
        return Limit(lambda x: constraint["fun"](x, *constraint.get("args", ())), 0.0, upper)
    raise InputError(
        f"constraints: {constraint!r} is not a NonlinearConstraint, a LinearConstraint, a Bounds, "
        "or a dict with 'type' and 'fun'"
    )
