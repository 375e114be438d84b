import math
from types import SimpleNamespace

import numpy as np
import pyomo.environ as pyo
import pytest
from random_models import random_model

import sosopt
from sosopt.solvers.algebra.values import value_of
from sosopt.solvers.clock import Clock
from sosopt.solvers.gaps import relative_gap
from sosopt.solvers.ledger import Ledger


@pytest.fixture
def ledger():
    model = pyo.ConcreteModel()
    model.x, model.n = pyo.Var(bounds=(None, 10)), pyo.Var(within=pyo.Integers)
    model.row = pyo.Constraint(expr=model.x + model.n >= 2)
    model.cost = pyo.Objective(expr=pyo.sqrt(model.x))

    def load(point):
        model.x.set_value(point[0], skip_validation=True)
        model.n.set_value(point[1], skip_validation=True)

    return Ledger(SimpleNamespace(model=model, variables=[model.x, model.n], load=load), Clock())


@pytest.mark.parametrize(
    "point", [(1 - 2e-6, 1), (10.00001, 0), (4, 0.5), (-1, 3), (math.nan, 2), (4, math.inf)]
)
def test_a_point_that_the_model_refuses_is_not_kept(ledger, point):
    assert ledger.offer(np.array(point, float), "search") == math.inf
    assert ledger.best is None


def test_only_a_better_point_replaces_the_best(ledger):
    for x, step in ((9, "search"), (4, "ipopt"), (4, "bound"), (5, "bound")):
        ledger.offer(np.array([x, 0.0]), step)
    assert (ledger.score, ledger.best.found_by) == (2, "ipopt")


def test_a_point_does_not_win_by_its_violation_alone(ledger):
    for x in (10 - 9e-7, 10.0, 10 - 8e-7):
        ledger.offer(np.array([x, -8.0]), "search")
    assert ledger.best.violation == 0


@pytest.mark.withdraws_bound
@pytest.mark.parametrize("wrong_bound", [2.001, math.inf])
def test_a_bound_that_a_feasible_point_refutes_is_withdrawn(ledger, caplog, wrong_bound):
    ledger.raise_bound(wrong_bound)
    ledger.offer(np.array([4.0, 0.0]), "search")
    assert (ledger.bound, ledger.gap) == (-math.inf, math.inf)
    assert "that bound is withdrawn" in caplog.text


@pytest.mark.withdraws_bound
def test_a_refuted_source_is_not_heard_again_and_the_others_stay(ledger):
    ledger.raise_bound(1.5)
    ledger.raise_bound(2.5, "highs")
    assert (ledger.bound, ledger.bound_by) == (2.5, "highs")
    ledger.offer(np.array([4.0, 0.0]), "search")
    ledger.raise_bound(1.9, "highs")
    assert (ledger.bound, ledger.bound_by) == (1.5, "sosopt")


def test_the_gap_is_as_documented():
    assert relative_gap(-200, -202) == 0.01
    assert relative_gap(0, -1e-10) == 0
    assert relative_gap(0, -1) == math.inf


def test_a_time_limit_ends_the_reading_of_a_large_model():
    model = pyo.ConcreteModel()
    model.x = pyo.Var(range(3000), bounds=(0, 1))
    model.gain = pyo.Objective(expr=sum(x**2 for x in model.x.values()), sense=pyo.maximize)
    result = sosopt.solve(model, time_limit=1e-9)
    assert (result.status, result.stop_reason, result.sense) == ("no_solution", "time_limit", "maximize")
    assert "before its model was ready" in result.message


@pytest.mark.parametrize("seed", range(25))
def test_values_are_pyomos_to_the_last_bit(seed):
    model, random = random_model(seed)[0], np.random.default_rng(seed)
    for variable in model.component_data_objects(pyo.Var):
        variable.set_value(random.uniform(variable.lb or 0, variable.ub or 0), skip_validation=True)
    bodies = [row.body for row in model.component_data_objects(pyo.Constraint)]
    for expression in (*bodies, next(model.component_data_objects(pyo.Objective)).expr):
        assert value_of(expression) == pyo.value(expression)


def test_values_that_are_deep_missing_or_not_real():
    model = pyo.ConcreteModel()
    model.x, model.y = pyo.Var([1], initialize=-0.5), pyo.Var([1])
    x, y = model.x[1], model.y[1]
    deep = x
    for _ in range(3000):
        deep = x * deep + 1
    assert value_of(deep) == pytest.approx(2 / 3)
    assert np.isnan([value_of(one) for one in (x + y, x**0.5 + 1, 2 * pyo.log(x), (x + 0.5) ** -1)]).all()
