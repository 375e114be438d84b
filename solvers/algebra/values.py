"""The value of a Pyomo expression, several times as quickly as Pyomo's general walker gives it."""

from __future__ import annotations

import math
from typing import Any

import pyomo.environ as pyo
from pyomo.core.base.expression import ExpressionData
from pyomo.core.base.var import VarData
from pyomo.core.expr import numeric_expr as nodes

_SUMS = (nodes.SumExpression, nodes.LinearExpression)
_PRODUCTS = (nodes.MonomialTermExpression, nodes.ProductExpression)


def value_of(expression: Any) -> float:
    """Return the value of a Pyomo expression, or NaN where it has no real one."""
    try:
        try:
            return float(_value(expression))
        except RecursionError:
            return float(pyo.value(expression, exception=False))
    except (ArithmeticError, TypeError, ValueError):
        return math.nan


def _value(node: Any) -> Any:
    """Evaluate the commonest nodes as Pyomo does, in its order, and ask Pyomo for all others."""
    kind = type(node)
    if kind is VarData:
        return node.value
    if kind is float or kind is int:
        return node
    if kind in _PRODUCTS:
        one, other = node.args
        return _value(one) * _value(other)
    if kind in _SUMS:
        return sum([_value(part) for part in node.args])
    if kind is nodes.PowExpression:
        base, exponent = node.args
        return _value(base) ** _value(exponent)
    if kind is nodes.NegationExpression:
        return -_value(node.args[0])
    if kind is ExpressionData:
        return _value(node.expr)
    return pyo.value(node, exception=False)
