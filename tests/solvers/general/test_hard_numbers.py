"""Models whose scale, domain or size has misled a bound."""

import math

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo import dae
from small_models import model_of

import sosopt

FREE = (None, None)
BEST_WAVE = min(math.sin(x) + 0.1 * x for x in np.linspace(4, 5, 100_001))


@pytest.mark.parametrize("route", [None, "milp", "branch"])
@pytest.mark.parametrize(
    ("make", "optimum"),
    [
        (
            lambda: model_of(lambda x, y: pyo.exp(y) + pyo.sin(x) + 0.1 * x, x=(0, 10), y=(0, 100)),
            1 + BEST_WAVE,
        ),
        (lambda: model_of(lambda x: (1e-12 * x - 1) ** 2, x=FREE), 0),
        (lambda: model_of(lambda x: pyo.exp(-x / 1e11), x=(0, None)), 0),
        (lambda: model_of(lambda x: pyo.sin(x / 1e12), x=(0, 1e13)), -1),
        (lambda: model_of(lambda x: x**1000 - x, x=(0, 0.4)), -0.4),
        (
            lambda: model_of(
                lambda x, y: y - 1e-4 * x, lambda x, y: x - y**0.5 == -30.5, x=(-50, 50), y=(-4, 0)
            ),
            0.00305,
        ),
        (
            lambda: model_of(
                lambda a, b, over: 1e12 * over - 0.9 * a - 0.4 * b,
                lambda a, b, over: 2 * a + b <= 2 + over,
                a=(0, 1, pyo.Binary),
                b=(0, 1, pyo.Binary),
                over=(0, None),
            ),
            -0.9,
        ),
    ],
    ids=[
        "huge term",
        "flat square",
        "flat exponential",
        "slow wave",
        "underflow",
        "root at its foot",
        "penalty",
    ],
)
def test_no_bound_passes_the_optimum(make, optimum, route):
    result = sosopt.solve(make(), method="exact", bound_method=route, time_limit=3)
    assert result.bound <= optimum + 1e-9
    assert result.objective == pytest.approx(optimum, abs=1e-4)


@pytest.mark.parametrize("method", ["hybrid", "sos"])
def test_a_branch_that_is_not_taken_need_not_be_defined(method):
    model = model_of(lambda x: pyo.Expr_if(x >= 0, x**0.5, x), x=(-2, 4))
    assert sosopt.solve(model, method=method).objective == pytest.approx(-2, abs=1e-6)


def test_a_large_sparse_convex_quadratic_is_proved():
    size = 400
    model = pyo.ConcreteModel()
    x = model.x = pyo.Var(range(size))
    diagonal = 2.5 + np.arange(size) % 3
    couplings = sum(x[n] * x[n + 1] for n in range(size - 1))
    model.objective = pyo.Objective(
        expr=sum(d * x[n] ** 2 - x[n] for n, d in enumerate(diagonal.tolist())) - 2 * couplings
    )
    matrix = np.diag(diagonal) - np.eye(size, k=1) - np.eye(size, k=-1)
    optimum = -np.linalg.solve(matrix, np.ones(size)).sum() / 4
    for route in (None, "milp"):  # the second works on the squares that the form is rewritten as
        result = sosopt.solve(model, method="exact", bound_method=route, gap=1e-3, time_limit=300)
        assert result.status == "optimal"
        assert result.bound <= optimum + 1e-9 <= result.objective + 2e-9


def test_a_term_that_couples_hundreds_of_variables_is_solved():
    model = pyo.ConcreteModel()
    model.x = pyo.Var(range(600), bounds=(-9, 9))
    model.objective = pyo.Objective(
        expr=(sum(model.x.values()) - 3) ** 2 + sum((x - 1) ** 2 for x in model.x.values())
    )
    assert sosopt.solve(model, time_limit=300).objective == pytest.approx(597**2 / 601)


def test_a_differential_equation_must_be_discretised():
    model = pyo.ConcreteModel()
    model.t = dae.ContinuousSet(bounds=(0, 1))
    model.x = pyo.Var(model.t, bounds=(-9, 9))
    model.rate = dae.DerivativeVar(model.x)
    model.rises = pyo.Constraint(model.t, rule=lambda m, t: m.rate[t] == 1)
    model.x[0].fix(0)
    model.objective = pyo.Objective(expr=model.x[1])
    with pytest.raises(sosopt.InputError, match="t: discretise"):
        sosopt.solve(model)
    pyo.TransformationFactory("dae.finite_difference").apply_to(model, nfe=4)
    assert sosopt.solve(model).objective == pytest.approx(1)


def test_a_variable_fixed_outside_its_set_is_infeasible():
    model = model_of(lambda x, n: x + n, x=(0, 1), n=(0, 5, pyo.RangeSet(0, 4, 2)))
    model.n.fix(3, skip_validation=True)
    assert sosopt.solve(model).status == "infeasible"
    model.n.fix(4)
    assert sosopt.solve(model).objective == 4
