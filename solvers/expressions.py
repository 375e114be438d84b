"""Translates Pyomo expressions into CasADi's, which can be differentiated exactly."""

from __future__ import annotations

import operator
from collections.abc import Callable
from typing import Any

import casadi
from pyomo.common.numeric_types import native_types
from pyomo.core import expr as pyomo_expr

from sosopt.solvers.errors import InputError

_LONG_SUM = 8
_FUNCTIONS = {
    name: getattr(casadi, name)
    for name in (
        *("exp", "log", "log10", "sqrt", "floor", "ceil"),
        *("sin", "cos", "tan", "asin", "acos", "atan"),
        *("sinh", "cosh", "tanh", "asinh", "acosh", "atanh"),
    )
} | {"abs": casadi.fabs}

_OPERATIONS: tuple[tuple[type, Callable[..., Any]], ...] = (
    (pyomo_expr.SumExpression, lambda *terms: sum(terms[1:], terms[0]) if terms else 0.0),
    (pyomo_expr.ProductExpression, operator.mul),
    (pyomo_expr.DivisionExpression, operator.truediv),
    (pyomo_expr.PowExpression, operator.pow),
    (pyomo_expr.NegationExpression, operator.neg),
)


class Translator:
    """Gives each variable and mutable parameter one symbol, and each shared subtree one node."""

    def __init__(self) -> None:
        self.variables: list[Any] = []
        self.variable_symbols: list[casadi.SX] = []
        self.parameters: list[Any] = []
        self.parameter_symbols: list[casadi.SX] = []
        # The node is kept beside its translation, so that its id is not given to another.
        self._known: dict[int, tuple[Any, Any]] = {}

    def translate(self, expression: Any, owner: str) -> casadi.SX:
        """The CasADi form of an expression. `owner` names it in errors."""
        # An explicit stack, since a chain of sums can be deeper than Python's recursion limit.
        pending = [(expression, False)]
        while pending:
            node, arguments_done = pending.pop()
            if type(node) in native_types or id(node) in self._known:
                continue
            if not node.is_expression_type():
                self._known[id(node)] = node, self._leaf(node)
            elif type(node) is pyomo_expr.LinearExpression and (dot := self._dot_product(node)) is not None:
                self._known[id(node)] = node, dot
            elif arguments_done:
                self._known[id(node)] = node, _apply(node, [self._lookup(arg) for arg in node.args], owner)
            else:
                pending.append((node, True))
                pending.extend((argument, False) for argument in reversed(node.args))
        return casadi.SX(self._lookup(expression))

    def _lookup(self, node: Any) -> Any:
        return float(node) if type(node) in native_types else self._known[id(node)][1]

    def _dot_product(self, linear: Any) -> casadi.SX | None:
        """A long sum with plain coefficients in one call, since each call into CasADi is slow."""
        if linear.nargs() < _LONG_SUM or any(type(c) not in native_types for c in linear.linear_coefs):
            return None
        if type(linear.constant) not in native_types or not linear.linear_vars:
            return None
        for variable in linear.linear_vars:
            if id(variable) not in self._known:
                self._known[id(variable)] = variable, self._leaf(variable)
        symbols = casadi.vertcat(*map(self._lookup, linear.linear_vars))
        return casadi.dot(casadi.DM(list(map(float, linear.linear_coefs))), symbols) + linear.constant

    def _leaf(self, node: Any) -> Any:
        if node.is_constant():
            return float(node())
        symbol = casadi.SX.sym("leaf")
        if node.is_variable_type():
            self.variables.append(node)
            self.variable_symbols.append(symbol)
        else:
            self.parameters.append(node)
            self.parameter_symbols.append(symbol)
        return symbol


def _apply(node: Any, arguments: list[Any], owner: str) -> Any:
    if node.is_named_expression_type():
        return arguments[0]
    for kind, operation in _OPERATIONS:
        if isinstance(node, kind):
            return operation(*arguments)
    if isinstance(node, pyomo_expr.UnaryFunctionExpression) and node.getname() in _FUNCTIONS:
        return _FUNCTIONS[node.getname()](*arguments)
    raise InputError(f"{owner}: cannot differentiate '{node.getname()}' ({type(node).__name__})")
