import math
import sys

import casadi
import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.core.expr.numeric_expr import MaxExpression, MinExpression
from pyomo.gdp import Disjunction

import sosopt
from sosopt.solvers.algebra.elementary import quantities_at
from sosopt.solvers.algebra.reading import read_model
from sosopt.solvers.algebra.symbolic import symbolic_forms, symbolic_quantities
from sosopt.solvers.general.nested_encoding import _measure
from sosopt.solvers.general.tape import tape_of

FUNCTIONS = "exp log log10 sqrt sin cos tan asin acos atan sinh cosh tanh asinh atanh floor ceil"
EXPRESSIONS = [
    *(lambda m, name=name: getattr(pyo, name)(m.x / 2) for name in FUNCTIONS.split()),
    lambda m: pyo.acosh(1 + m.y),
    lambda m: abs(-m.named) * m.named + m.k * m.x - m.held * m.y,
    lambda m: m.x**m.y + m.k**m.x + m.x**m.k + m.x**0 + m.y**1 + (m.x - m.x) * m.y,
    lambda m: abs(-3 * pyo.cos(2 * m.x)) + 2 * m.x * pyo.log(m.x) + (2 * m.x) * (3 * m.x),
    lambda m: MaxExpression((m.x, m.y, 0.1)) - 2 * MinExpression((m.x, m.y)),
    lambda m: (
        pyo.Expr_if(m.x <= m.y, m.x, 5) + pyo.Expr_if(m.x < 0.3, 7, m.y) + pyo.Expr_if(m.x == 0.3, 1, 20)
    ),
    lambda m: pyo.Expr_if(pyo.inequality(0.5, m.y, 1), m.x, 9),
]


@pytest.mark.parametrize("expression", EXPRESSIONS)
def test_numpy_casadi_and_the_tape_equal_pyomo(expression):
    model = pyo.ConcreteModel()
    model.x, model.y, model.held = (pyo.Var(initialize=value) for value in (0.3, 0.8, 4))
    model.held.fix()
    model.k = pyo.Param(initialize=2.5, mutable=True)
    model.named = pyo.Expression(expr=model.x / model.y - 2)
    model.objective = pyo.Objective(expr=expression(model))
    graph = read_model(model)
    point = np.array([variable.value for variable in graph.variables])
    symbols = casadi.SX.sym("x", point.size)
    symbolic = symbolic_forms([graph.objective], symbolic_quantities(graph, casadi.vertsplit(symbols), {}))
    values = [
        graph.objective.at(quantities_at(graph, point)),
        float(casadi.Function("f", [symbols], [symbolic])(point)),
        _measure(tape_of(graph), point)[0],
    ]
    assert values == pytest.approx([model.objective()] * 3, rel=1e-13)


def long_sum(size):
    model = pyo.ConcreteModel()
    model.x = pyo.Var(range(size), bounds=(0, 1))
    model.objective = pyo.Objective(expr=sum((x - 0.5) ** 2 if n % 2 else 2 * x for n, x in model.x.items()))
    return model


def deep_chain(size):
    model = pyo.ConcreteModel()
    model.x = pyo.Var(range(size), bounds=(0, 1))
    linear = curved = model.x[0]
    for x in model.x.values():
        linear, curved = 1.0001 * (linear + x), pyo.tanh(curved + x)
    model.objective = pyo.Objective(expr=linear + curved)
    return model


@pytest.mark.parametrize(("make", "size"), [(long_sum, 100_000), (deep_chain, 5_000)])
def test_translation_takes_steps_in_proportion_to_the_size(make, size):
    """Lines run are counted, since seconds depend on the machine. benchmarks/ has those."""

    def lines_run(model):
        count = 0

        def trace(*_):
            nonlocal count
            count += 1
            return trace

        sys.settrace(trace)
        try:
            graph = read_model(model)
            symbols = casadi.vertsplit(casadi.SX.sym("x", len(graph.variables)))
            symbolic_forms([graph.objective], symbolic_quantities(graph, symbols, {}))
            tape = tape_of(graph)
        finally:
            sys.settrace(None)
        model.x.set_values(dict.fromkeys(model.x, 0.25))
        assert _measure(tape, np.full(len(model.x), 0.25))[0] == pytest.approx(model.objective())
        return count

    assert lines_run(make(size)) < 10.5 * lines_run(make(size // 10))


def add_external(model):
    model.gamma = pyo.ExternalFunction(math.gamma)
    model.odd = pyo.Constraint(expr=model.gamma(model.x[0]) <= 3)


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (add_external, "odd: the external function gamma"),
        (lambda m: m.add_component("second", pyo.Objective(expr=m.x[0])), "2 active objectives .*second"),
        (lambda m: m.add_component("sos", pyo.SOSConstraint(var=m.x, sos=1)), "sos: a SOSConstraint"),
        (lambda m: m.add_component("either", Disjunction(expr=[[m.x[0] <= 0], [m.x[1] <= 0]])), "gdp.bigm"),
        (lambda m: m.x[0].fix(None), r"x\[0\]: is fixed"),
        (lambda m: setattr(m.x[0], "domain", pyo.RangeSet(0, 9, 3)), r"x\[0\]: its domain"),
        (lambda m: m.add_component("row", pyo.Constraint(expr=(m.x[0], m.x[1], 1))), "row: "),
        (
            lambda m: (m.x[0].fix(0), m.add_component("row", pyo.Constraint(expr=m.x[1] / m.x[0] <= 1))),
            "row: ",
        ),
    ],
)
def test_what_cannot_be_translated_is_named_and_never_ignored(spoil, message):
    model = long_sum(2)
    spoil(model)
    with pytest.raises(sosopt.InputError, match=message):
        sosopt.solve(model)


@pytest.mark.parametrize("model", [pyo.AbstractModel(), 7, None])
def test_only_a_concrete_model_is_taken(model):
    with pytest.raises(sosopt.InputError, match="concrete"):
        sosopt.solve(model)
