"""A graph as CasADi expressions, which can be differentiated exactly."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import casadi
import numpy as np

from sosopt.solvers.algebra.elementary import PYOMO_FUNCTIONS
from sosopt.solvers.algebra.graph import Affine, Graph
from sosopt.solvers.clock import checkpoint

_OPERATIONS: dict[str, Callable[..., Any]] = {
    "product": casadi.times,
    "variable_power": casadi.power,
    "abs": casadi.fabs,
    "abs_sin": lambda x: casadi.fabs(casadi.sin(x)),
    "x_log_x": lambda x: x * casadi.log(x),
    "not_negative": lambda x: x >= 0,
    "select": casadi.if_else,
} | {name: getattr(casadi, name) for name in PYOMO_FUNCTIONS}


def column(entries: Sequence[casadi.SX]) -> casadi.SX:
    return casadi.vertcat(casadi.SX(0, 1), *entries)


def symbolic_quantities(
    graph: Graph, variables: Sequence[casadi.SX], signs: Mapping[int, casadi.SX]
) -> list[Any]:
    """Return a CasADi expression for each quantity.

    An |x| or |sin x| in `signs` becomes its sign times x or sin x.
    """
    depths = [0] * len(variables)
    batches = defaultdict(list)
    for quantity, term in graph.numbered_terms():
        depths.append(1 + max(depths[earlier] for earlier in term.inputs()))
        batches[depths[-1], term.operation, term.exponent, quantity in signs].append((quantity, term))
    quantities = [*variables, *[None] * len(graph.terms)]
    # A call into CasADi is slow, so like terms of one depth are made in one.
    for (_, operation, exponent, signed), batch in sorted(batches.items()):
        arguments = [
            symbolic_forms(forms, quantities) for forms in zip(*(t.arguments for _, t in batch), strict=True)
        ]
        if signed:
            smooth = casadi.sin(arguments[0]) if operation == "abs_sin" else arguments[0]
            values = column([signs[quantity] for quantity, _ in batch]) * smooth
        else:
            values = arguments[0] ** exponent if operation == "power" else _OPERATIONS[operation](*arguments)
        for (quantity, _), value in zip(batch, casadi.vertsplit(casadi.densify(values)), strict=True):
            quantities[quantity] = value
    return quantities


def symbolic_forms(forms: Sequence[Affine], quantities: Sequence[Any]) -> casadi.SX:
    """Return a column with an expression for each affine form."""
    if not forms:
        return column([])
    checkpoint()
    used, columns = np.unique(
        [quantity for form in forms for quantity, _ in form.weights], return_inverse=True
    )
    starts = np.cumsum([0, *(len(form.weights) for form in forms)])
    constants = casadi.SX(casadi.DM([form.constant for form in forms]))
    if not used.size:
        return constants
    pattern = casadi.Sparsity(used.size, len(forms), starts.tolist(), columns.tolist())
    weights = casadi.DM(pattern, [weight for form in forms for _, weight in form.weights])
    return casadi.mtimes(weights.T, column([quantities[quantity] for quantity in used.tolist()])) + constants
