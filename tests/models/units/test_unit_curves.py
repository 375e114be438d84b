"""A unit's curves give the same numbers in every library and in the kernels."""

import math

import casadi
import numpy as np
import pyomo.environ as pyo
import pytest

from sosopt.models.units import expressions, kernels

OUTPUTS = [-35.0, 0.0, 36.0, 73.4, 114.0, 5000.0]
CUBIC = [94.7, 0.0, 0.0069, -2e-6]
EMISSION = [0.04, -5e-4, 6e-6, 2e-4, 0.0028]


def smooth_curves(library, p):
    return [
        expressions.quadratic(94.7, 6.73, 0.0069, p),
        sum(expressions.polynomial_terms(CUBIC, p)),
        expressions.valve_sine(library, 100.0, 0.084, p - 36.0),
        expressions.emission(library, EMISSION, p),
    ]


@pytest.mark.parametrize("p", OUTPUTS)
def test_every_library_gives_the_formulas_values(p):
    expected = [
        np.polyval([0.0069, 6.73, 94.7], p),
        np.polyval(CUBIC[::-1], p),
        100 * math.sin(0.084 * (p - 36)),
        np.polyval(EMISSION[2::-1], p) + 2e-4 * math.exp(0.0028 * p),
    ]
    model, symbol = pyo.ConcreteModel(), casadi.SX.sym("p")
    model.p = pyo.Var(initialize=p)
    in_casadi = casadi.Function("curves", [symbol], smooth_curves(casadi, symbol))(p)
    assert [float(value) for value in in_casadi] == pytest.approx(expected)
    assert [pyo.value(curve) for curve in smooth_curves(pyo, model.p)] == pytest.approx(expected)
    assert np.ravel(smooth_curves(np, np.array([p]))) == pytest.approx(expected)


@pytest.mark.parametrize("p", OUTPUTS)
def test_the_kernels_agree_with_the_expressions(p):
    quadratic, cubic, _, emission = smooth_curves(math, p)
    cost = quadratic + expressions.ripple(math, -100.0, 0.084, 36.0, p)
    assert kernels.fuel_cost(94.7, 6.73, 0.0069, 100.0, 0.084, 36.0, p) == pytest.approx(cost, rel=1e-13)
    assert kernels.polynomial(np.array(CUBIC), p) == pytest.approx(cubic, rel=1e-13)
    assert kernels.emission(np.array(EMISSION), p) == pytest.approx(emission, rel=1e-13)
    slopes, intercepts = np.array([99.0, 2.0, 5.0]), np.array([0.0, -10.0, -200.0])
    highest = expressions.cost_line(slopes[1:], intercepts[1:], p).max()
    assert kernels.piecewise_cost(slopes, intercepts, 1, 3, p) == highest
    assert kernels.piecewise_cost(slopes, intercepts, 1, 1, p) == 0


def test_the_incremental_cost_is_the_slope_of_the_fuel_cost():
    below, above = (kernels.fuel_cost(94.7, 6.73, 0.0069, 100.0, 0.084, 36.0, p) for p in (89.9999, 90.0001))
    slope = kernels.incremental_cost(6.73, 0.0069, 100.0, 0.084, 36.0 + math.pi / 0.084, 90.0)
    assert slope == pytest.approx((above - below) / 2e-4)


def test_a_zero_coefficient_does_not_raise_a_models_degree():
    model = pyo.ConcreteModel()
    model.p = pyo.Var()
    assert sum(expressions.polynomial_terms([1.0, 2.0, 0.0, 0.0], model.p)).polynomial_degree() == 1
    assert expressions.emission(pyo, [1.0, 2.0, 3.0, 0.0, 9.0], model.p).polynomial_degree() == 2


def test_the_kernels_series_equals_the_librarys_sine():
    for angle in np.random.default_rng(0).uniform(-50, 50, 2000):
        assert kernels.ripple(1.0, 1.0, 0.0, angle) == pytest.approx(abs(math.sin(angle)), abs=3e-14)
