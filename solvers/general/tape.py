"""A graph as arrays that one compiled interpreter evaluates. No model needs a compilation of its own."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from sosopt.solvers.algebra.graph import Graph
from sosopt.solvers.numerics.arrays import Flags, Floats, Integers
from sosopt.solvers.numerics.jit import helper

# Listed here and not taken from elementary.py: the codes are compiled in, so the cache must see them change.
_OPERATIONS = (
    *("product", "power", "exp", "log", "sin", "abs", "abs_sin", "x_log_x", "variable_power", "not_negative"),
    *(
        "select",
        "tan",
        "asin",
        "acos",
        "atan",
        "sinh",
        "cosh",
        "tanh",
        "asinh",
        "acosh",
        "atanh",
        "floor",
        "ceil",
    ),
)
(
    (_PRODUCT, _POWER, _EXP, _LOG, _SIN, _ABS, _ABS_SIN, _X_LOG_X, _VARIABLE_POWER, _NOT_NEGATIVE),
    (_SELECT, _TAN, _ASIN, _ACOS, _ATAN, _SINH, _COSH, _TANH, _ASINH, _ACOSH, _ATANH, _FLOOR, _CEIL),
) = range(10), range(10, len(_OPERATIONS))


class Tape(NamedTuple):
    """A graph as flat arrays.

    Its affine forms are numbered: the rows, then the objective, then the terms' arguments.
    """

    values: Floats  # of the quantities
    operations: Integers
    exponents: Floats
    must_be_defined: Flags
    first_argument: Integers
    constants: Floats
    starts: Integers  # form f has quantities[starts[f] : starts[f + 1]], and as many weights
    quantities: Integers
    weights: Floats
    row_lower: Floats
    row_upper: Floats
    tolerances: Floats


def tape_of(graph: Graph, tolerance: float = 1e-9) -> Tape:
    """Return a graph's tape, on which a row holds within `tolerance`, and an equality within ten times that.

    A search uses up any tolerance, so the default is far below the ledger's.
    """
    forms = [*(row.body for row in graph.rows), graph.objective]
    first_argument = np.cumsum([len(forms), *(len(term.arguments) for term in graph.terms)], dtype=np.int64)
    forms += [argument for term in graph.terms for argument in term.arguments]
    return Tape(
        values=np.zeros(len(graph.variables) + len(graph.terms)),
        operations=np.array([_OPERATIONS.index(term.operation) for term in graph.terms], np.int64),
        exponents=np.array([term.exponent for term in graph.terms], float),
        must_be_defined=np.array(graph.must_be_defined[len(graph.variables) :], bool),
        first_argument=first_argument,
        constants=np.array([form.constant for form in forms], float),
        starts=np.cumsum([0, *(len(form.weights) for form in forms)], dtype=np.int64),
        quantities=np.array([quantity for form in forms for quantity, _ in form.weights], np.int64),
        weights=np.array([weight for form in forms for _, weight in form.weights], float),
        row_lower=np.array([row.lower for row in graph.rows], float),
        row_upper=np.array([row.upper for row in graph.rows], float),
        tolerances=np.array([tolerance * (10 if row.lower == row.upper else 1) for row in graph.rows], float),
    )


@helper
def form_value(tape: Tape, form: int) -> float:
    value = tape.constants[form]
    for entry in range(tape.starts[form], tape.starts[form + 1]):
        value += tape.weights[entry] * tape.values[tape.quantities[entry]]
    return value


@helper
def _function_value(operation: int, x: float) -> float:
    if operation == _EXP:
        return math.exp(x)
    if operation == _LOG:
        return math.log(x)
    if operation == _SIN:
        return math.sin(x)
    if operation == _ABS:
        return abs(x)
    if operation == _ABS_SIN:
        return abs(math.sin(x))
    if operation == _X_LOG_X:
        return x * math.log(x)
    if operation == _NOT_NEGATIVE:
        return 1.0 if x >= 0.0 else 0.0
    if operation == _TAN:
        return math.tan(x)
    if operation == _ASIN:
        return math.asin(x)
    if operation == _ACOS:
        return math.acos(x)
    if operation == _ATAN:
        return math.atan(x)
    if operation == _SINH:
        return math.sinh(x)
    if operation == _COSH:
        return math.cosh(x)
    if operation == _TANH:
        return math.tanh(x)
    if operation == _ASINH:
        return math.asinh(x)
    if operation == _ACOSH:
        return math.acosh(x)
    if operation == _ATANH:
        return math.atanh(x)
    return np.floor(x) if operation == _FLOOR else np.ceil(x)


@helper
def evaluate_terms(tape: Tape) -> bool:
    """Fill in the terms' values from the variables'. False if one has none, as Pyomo would find too."""
    first_term = tape.values.size - tape.operations.size
    defined = True
    for term in range(tape.operations.size):
        operation, argument = tape.operations[term], tape.first_argument[term]
        x = form_value(tape, argument)
        if operation == _PRODUCT:
            value = x * form_value(tape, argument + 1)
        elif operation == _POWER:
            value = x * x if tape.exponents[term] == 2.0 else x ** tape.exponents[term]
        elif operation == _VARIABLE_POWER:
            value = x ** form_value(tape, argument + 1)
        elif operation == _SELECT:
            value = form_value(tape, argument + (1 if x != 0.0 else 2))
        else:
            value = _function_value(operation, x)
        tape.values[first_term + term] = value
        defined &= math.isfinite(value) or not tape.must_be_defined[term]
    return defined


@helper
def row_violation(tape: Tape, row: int) -> float:
    """Return by how much a row is broken, or 0 if that is within its tolerance."""
    body = form_value(tape, row)
    excess = max(tape.row_lower[row] - body, body - tape.row_upper[row])
    return excess if excess > tape.tolerances[row] else 0.0


@helper
def objective_and_violation(tape: Tape) -> tuple[float, float]:
    """Return the objective and the rows' total violation, both infinite if a term has no value."""
    if not evaluate_terms(tape):
        return math.inf, math.inf
    violation = 0.0
    for row in range(tape.row_lower.size):
        violation += row_violation(tape, row)
    return form_value(tape, tape.row_lower.size), violation
