"""The parts of a Pyomo model other than its expressions, checked."""

from __future__ import annotations

import math
from typing import Any

import pyomo.environ as pyo
from pyomo.core.base.block import BlockData
from pyomo.core.base.component import ActiveComponent

from sosopt.solvers.errors import InputError

_UNDERSTOOD = (pyo.Block, pyo.Constraint, pyo.Objective, pyo.Suffix)
_DUAL_SUFFIXES = ("dual", "rc", "lrc", "urc", "slack", "ipopt_zL_out", "ipopt_zU_out")
_CURES = {
    "Disjunct": "apply a GDP transformation such as gdp.bigm first",
    "Disjunction": "apply a GDP transformation such as gdp.bigm first",
    "LogicalConstraint": "apply core.logical_to_linear first",
    "SOSConstraint": "write it with binaries, as Piecewise does with pw_repn='INC'",
}


def the_objective(model: Any) -> Any:
    """Return the model's one active objective, or None. Several are refused."""
    objectives = list(model.component_data_objects(pyo.Objective, active=True))
    if len(objectives) > 1:
        names = ", ".join(objective.name for objective in objectives[:5])
        raise InputError(
            f"the model has {len(objectives)} active objectives ({names}); deactivate all but one"
        )
    return objectives[0] if objectives else None


def check_components(model: Any) -> None:
    """Refuse a model with a part that would otherwise be ignored."""
    if not isinstance(model, BlockData) or not model.parent_component().is_constructed():
        raise InputError(f"model: needs a concrete Pyomo model or block, and is a {type(model).__name__}")
    if not model.active:
        raise InputError(f"{model.name}: the model is deactivated")
    for kind in model.collect_ctypes(active=True):
        if issubclass(kind, ActiveComponent) and kind not in _UNDERSTOOD:
            for component in model.component_data_objects(kind, active=True):
                cure = _CURES.get(kind.__name__, "transform or deactivate it first")
                raise InputError(f"{component.name}: a {kind.__name__} cannot be solved as it is; {cure}")
        if kind.__name__ == "ContinuousSet":
            for axis in model.component_objects(kind):
                if not axis.get_discretization_info():
                    raise InputError(f"{axis.name}: discretise it first, as with dae.finite_difference")
    for suffix in model.component_objects(pyo.Suffix, active=True):
        if suffix.local_name == "sosno" and suffix.export_enabled() and len(suffix):
            raise InputError(
                f"{suffix.name}: a special ordered set cannot be solved; {_CURES['SOSConstraint']}"
            )


def clear_duals(model: Any) -> None:
    """Empty the suffixes that hold an earlier solve's multipliers, which would pass for this one's."""
    for suffix in model.component_objects(pyo.Suffix, active=True):
        if suffix.local_name in _DUAL_SUFFIXES and suffix.import_enabled():
            suffix.clear_all_values()


def limits_of(variable: Any) -> tuple[float, float]:
    """Return a variable's bounds, infinite where it has none; or twice the value of a fixed one."""
    if not variable.is_variable_type() or variable.fixed:
        return (number_of(variable),) * 2
    try:
        lower, upper = variable.bounds
    except (ArithmeticError, ValueError) as error:
        raise InputError(f"{variable.name}: its bounds are not numbers: {error}") from error
    return -math.inf if lower is None else lower, math.inf if upper is None else upper


def row_limits_of(constraint: Any) -> tuple[float, float]:
    try:
        lower, upper = constraint.lb, constraint.ub
    except (ArithmeticError, ValueError) as error:
        raise InputError(f"{constraint.name}: {error}") from error
    return -math.inf if lower is None else float(lower), math.inf if upper is None else float(upper)


def number_of(leaf: Any) -> float:
    """Return the value of a fixed variable or a parameter, and refuse one that has none."""
    try:
        return float(leaf(exception=False))
    except (TypeError, ValueError):
        raise InputError(f"{leaf.name}: is fixed or a parameter, and has no number as its value") from None
