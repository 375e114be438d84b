"""Reads a Pyomo model into a graph, without recursion and in time linear in its size."""

from __future__ import annotations

import functools
import itertools
import math
from collections.abc import Callable, Hashable
from typing import Any, NamedTuple

import numpy as np
import pyomo.environ as pyo
from pyomo.common.numeric_types import native_types
from pyomo.core import expr as pyomo_expr
from pyomo.core.expr.numeric_expr import MaxExpression, MinExpression

from sosopt.solvers.algebra.components import (
    check_components,
    limits_of,
    number_of,
    row_limits_of,
    the_objective,
)
from sosopt.solvers.algebra.elementary import PYOMO_FUNCTIONS, evaluate
from sosopt.solvers.algebra.graph import Affine, Graph, Row, Source, Term, combination, single
from sosopt.solvers.clock import checkpoint
from sosopt.solvers.errors import InputError
from sosopt.solvers.numerics.arrays import ends_of

_NODES_BETWEEN_CHECKS = 2048


class _Sum(NamedTuple):
    """A weighted sum that stays nested until it is needed flat.

    Merging at each level would take quadratic time.
    """

    parts: list[tuple[float, Any]]


Value = float | Affine | _Sum


def read_model(model: Any, *, keep_symbols: bool = False) -> Graph:
    """Read a Pyomo model into a graph.

    With `keep_symbols`, fixed variables and mutable parameters count as variables, and not as numbers.
    """
    return Reader(keep_fixed=keep_symbols, keep_parameters=keep_symbols).graph_of(model)


class Reader:
    """Reads Pyomo expressions into affine forms of variables and terms.

    Equal terms get one number, also across models whose variables have the same `identity`.
    """

    def __init__(
        self,
        *,
        keep_fixed: bool = False,
        keep_parameters: bool = False,
        identity: Callable[[Any], Hashable] = id,
    ) -> None:
        self._keep_fixed, self._keep_parameters, self._identity = keep_fixed, keep_parameters, identity
        self._numbers: dict[Hashable, int] = {}
        self._leaves: dict[int, Any] = {}
        self._terms: dict[int, Term] = {}
        self._sources: list[Source] = []
        self._fixed: list[Any] = []
        # A node is kept beside its value, so that its id is not given to another.
        self._known: dict[int, tuple[Any, Value]] = {}
        self._source = Source(None, None)

    def graph_of(self, model: Any) -> Graph:
        check_components(model)
        objective, sign = self.objective_of(model)
        constraints = list(model.component_data_objects(pyo.Constraint, active=True))
        rows = list(map(self.row_of, constraints))
        variables = list(self._leaves.values())
        lower, upper = ends_of(map(limits_of, variables))
        integer = np.array([leaf.is_variable_type() and leaf.is_integer() for leaf in variables], bool)
        terms = list(self._terms.values())
        graph = Graph(
            variables,
            lower,
            upper,
            integer,
            terms,
            self._sources,
            rows,
            constraints,
            objective,
            sign,
            self._fixed,
        )
        return graph.renumbered(np.argsort([*self._leaves, *self._terms]).tolist()).without_unused_terms()

    def objective_of(self, model: Any) -> tuple[Affine, float]:
        """Return the objective as a form to be minimised, and -1 if the model maximises, else 1."""
        objective = the_objective(model)
        if objective is None:
            return Affine(0.0), 1.0
        sign = float(objective.sense)
        return combination([(sign, self._read(objective.expr, objective))]), sign

    def row_of(self, constraint: Any) -> Row:
        lower, upper = row_limits_of(constraint)
        return Row(self._read(constraint.body, constraint), lower, upper)

    def _read(self, expression: Any, owner: Any) -> Affine:
        """Return the affine form of an expression that belongs to the component `owner`."""
        known, pending = self._known, [(expression, False)]
        with np.errstate(all="ignore"):
            while pending:
                node, arguments_done = pending.pop()
                if node is None:
                    raise InputError(f"{owner.name}: uses an expression that has no value")
                if type(node) in native_types or id(node) in known:
                    continue
                if not len(known) % _NODES_BETWEEN_CHECKS:
                    checkpoint()
                if not node.is_expression_type():
                    known[id(node)] = node, self._leaf(node)
                elif arguments_done:
                    self._source = Source(node, owner)
                    known[id(node)] = node, self._apply(node, list(map(self._value_of, node.args)))
                elif isinstance(node, pyomo_expr.ExternalFunctionExpression):
                    raise InputError(
                        f"{owner.name}: the external function {node.getname()} cannot be translated"
                    )
                else:
                    pending.append((node, True))
                    pending.extend((argument, False) for argument in reversed(node.args))
        return _flat(self._value_of(expression), owner)

    def _value_of(self, node: Any) -> Value:
        return float(node) if type(node) in native_types else self._known[id(node)][1]

    def _leaf(self, node: Any) -> Value:
        """Return a variable as a quantity, and a constant as its number."""
        if node.is_variable_type():
            if not node.is_numeric_type() or not (node.is_continuous() or node.is_integer() or node.fixed):
                raise InputError(f"{node.name}: its domain must be a range of reals or of whole numbers")
            if node.fixed and not self._keep_fixed:
                self._fixed.append(node)
                return number_of(node)
        elif node.is_constant() or not (self._keep_parameters and node.is_parameter_type()):
            return number_of(node)
        number = self._numbers.setdefault(self._identity(node), len(self._numbers))
        self._leaves[number] = node
        return single(number)

    def _apply(self, node: Any, values: list[Value]) -> Value:
        """Return the value of an expression node, given the values of its arguments."""
        if node.is_named_expression_type():
            return values[0]
        if isinstance(node, pyomo_expr.SumExpression):
            return _sum([(1.0, value) for value in values])
        if isinstance(node, pyomo_expr.ProductExpression):
            return self._product(*values)
        if isinstance(node, pyomo_expr.NegationExpression):
            return _sum([(-1.0, values[0])])
        if isinstance(node, pyomo_expr.DivisionExpression):
            return self._product(values[0], self._power(values[1], -1.0))
        if isinstance(node, pyomo_expr.PowExpression):
            return self._power(*values)
        if isinstance(node, pyomo_expr.UnaryFunctionExpression):
            return self._function(node.getname(), values[0])
        if isinstance(node, MaxExpression | MinExpression):
            half = 0.5 if isinstance(node, MaxExpression) else -0.5
            return functools.reduce(
                lambda a, b: _sum([(0.5, a), (0.5, b), (half, self._function("abs", _difference(a, b)))]),
                values,
            )
        if isinstance(node, pyomo_expr.Expr_ifExpression):
            return (
                values[1 if values[0] else 2]
                if isinstance(values[0], float)
                else self._term("select", *values)
            )
        if isinstance(node, pyomo_expr.EqualityExpression):
            return self._product(self._at_most(values[0], values[1]), self._at_most(values[1], values[0]))
        if isinstance(node, pyomo_expr.InequalityExpression | pyomo_expr.RangedExpression):
            strict = node.strict if isinstance(node.strict, tuple) else (node.strict,)
            tests = [
                _difference(1.0, self._at_most(b, a)) if is_strict else self._at_most(a, b)
                for (a, b), is_strict in zip(itertools.pairwise(values), strict, strict=True)
            ]
            return functools.reduce(self._product, tests)
        raise InputError(f"{self._source}: a {type(node).__name__} cannot be translated")

    def _at_most(self, one: Value, other: Value) -> Value:
        """Return a term that is 1 if one <= other, and 0 otherwise."""
        return self._term("not_negative", _difference(other, one))

    def _function(self, name: str, value: Value) -> Value:
        """Return a Pyomo function of a value, with sqrt, cos and log10 rewritten as power, sin and log."""
        if name == "sqrt":
            return self._power(value, 0.5)
        if name == "cos":
            return (
                float(np.cos(value))
                if isinstance(value, float)
                else self._term("sin", _sum([(1.0, value), (math.pi / 2, 1.0)]))
            )
        if name == "log10":
            return _sum([(1 / math.log(10), self._term("log", value))])
        if name == "abs":
            factor, core = _factored(self._flat(value))
            if (sine := self._term_in(core)) and sine.operation == "sin":
                return _sum([(abs(factor), self._term("abs_sin", *sine.arguments))])
        elif name not in PYOMO_FUNCTIONS:
            raise InputError(f"{self._source}: the function {name} cannot be translated")
        return self._term(name, value)

    def _product(self, one: Value, other: Value) -> Value:
        """Return the product of two values, recognising squares and x log x."""
        if not (isinstance(one, float) or isinstance(other, float)):
            one, other = (flat if flat.weights else flat.constant for flat in map(self._flat, (one, other)))
        if isinstance(one, float):
            return _sum([(one, other)])
        if isinstance(other, float):
            return _sum([(other, one)])
        (first_factor, first), (second_factor, second) = (
            _factored(self._flat(one)),
            _factored(self._flat(other)),
        )
        if first == second:
            core = self._power(first, 2.0)
        elif self._term_in(second) == Term("log", (first,)):
            core = self._term("x_log_x", first)
        elif self._term_in(first) == Term("log", (second,)):
            core = self._term("x_log_x", second)
        else:
            core = self._term("product", *sorted((first, second)))
        return _sum([(first_factor * second_factor, core)])

    def _power(self, base: Value, exponent: Value) -> Value:
        if isinstance(exponent, float):
            if exponent in (0.0, 1.0):
                return base if exponent else 1.0
            return self._term("power", base, exponent=exponent)
        if isinstance(base, float) and base > 0:
            return self._term("exp", _sum([(math.log(base), exponent)]))
        return self._term("variable_power", base, exponent)

    def _term(self, operation: str, *values: Value, exponent: float = 0.0) -> Value:
        """Return the quantity of a term, which is registered if it is new; or a number, if it is constant."""
        arguments = tuple(map(self._flat, values))
        if not any(argument.weights for argument in arguments):
            return evaluate(operation, [argument.constant for argument in arguments], exponent)
        term = Term(operation, arguments, exponent)
        number = self._numbers.setdefault(term, len(self._numbers))
        if number not in self._terms:
            self._terms[number] = term
            self._sources.append(self._source)
        return single(number)

    def _term_in(self, affine: Affine) -> Term | None:
        """Return the term that an affine form consists of, or None if it is anything else."""
        is_plain = affine.weights and affine == single(affine.weights[0][0])
        return self._terms.get(affine.weights[0][0]) if is_plain else None

    def _flat(self, value: Value) -> Affine:
        return _flat(value, self._source.owner)


def _sum(parts: list[tuple[float, Value]]) -> Value:
    numbers = [factor * value for factor, value in parts if isinstance(value, float)]
    return sum(numbers, 0.0) if len(numbers) == len(parts) else _Sum(parts)


def _difference(one: Value, other: Value) -> Value:
    return _sum([(1.0, one), (-1.0, other)])


def _factored(affine: Affine) -> tuple[float, Affine]:
    """Split a form of one quantity into its weight and the rest, so that 2x * y and x * y share a term."""
    if affine.constant == 0 and len(affine.weights) == 1:
        return affine.weights[0][1], single(affine.weights[0][0])
    return 1.0, affine


def _flat(value: Value, owner: Any) -> Affine:
    if isinstance(value, Affine):
        return value
    leaves: list[tuple[float, Affine]] = []
    pending: list[tuple[float, Value]] = [(1.0, value)]
    while pending:
        factor, part = pending.pop()
        if isinstance(part, _Sum):
            pending.extend((factor * inner_factor, inner) for inner_factor, inner in reversed(part.parts))
        else:
            leaves.append((factor, part if isinstance(part, Affine) else Affine(part)))
    flat = combination(leaves)
    if not (math.isfinite(flat.constant) and all(math.isfinite(weight) for _, weight in flat.weights)):
        raise InputError(f"{owner.name}: a constant part of it is not a finite number, as with log(0) or 1/0")
    return flat
