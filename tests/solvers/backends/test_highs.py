import itertools
import math

import highspy
import numpy as np
import pyomo.environ as pyo
import pytest

from sosopt import InputError
from sosopt.solvers.backends.highs import HighsModel
from sosopt.solvers.bounds.piecewise import Piece, Quadratic, UnderEstimate
from sosopt.solvers.clock import Clock


def knapsack(seed, size=10, within=pyo.Binary):
    values, weights = np.random.default_rng(seed).integers(1, 50, (2, size)).tolist()
    model = pyo.ConcreteModel()
    model.take = pyo.Var(range(size), within=within)
    model.worth = pyo.Objective(
        expr=7 + pyo.sum_product(values, model.take, index=range(size)), sense=pyo.maximize
    )
    model.rows = pyo.ConstraintList()
    model.rows.add(pyo.sum_product(weights, model.take, index=range(size)) + 5 <= 105)
    return model, values, weights


@pytest.mark.parametrize("seed", range(5))
def test_added_rows_and_new_bounds_reach_the_living_model(seed):
    model, values, weights = knapsack(seed)
    picks = [pick for pick in itertools.product((0, 1), repeat=10) if np.dot(pick, weights) <= 100]
    highs = HighsModel(model)

    def check():
        best = 7 + max(np.dot(pick, values) for pick in picks)
        assert highs.solve(Clock(), warm_start=True).bound == pytest.approx(best)
        assert model.worth() == pytest.approx(best)

    check()
    model.rows.add(sum(model.take.values()) <= 3)
    picks = [pick for pick in picks if sum(pick) <= 3]
    check()
    model.take[int(np.argmin(values))].fix(1)
    picks = [pick for pick in picks if pick[np.argmin(values)]]
    check()
    model.rows.add(sum(model.take.values()) >= 4)
    solution = highs.solve(Clock())
    assert (solution.bound, solution.has_point) == (-math.inf, False)


def test_a_warm_start_is_the_incumbent_of_a_solve_that_stops_at_once():
    model, *_ = knapsack(0, size=60)
    highs = HighsModel(model)
    optimum = highs.solve(Clock()).bound
    model.rows.add(sum(model.take.values()) <= 59)
    stopped = highs.solve(Clock(1e-9), warm_start=True)
    assert stopped.has_point
    assert model.worth() == pytest.approx(optimum)
    assert stopped.bound >= optimum - 1e-6


def test_an_unbounded_lp_gives_no_bound():
    model, *_ = knapsack(0, within=pyo.Reals)
    assert HighsModel(model).solve(Clock()).bound == math.inf


@pytest.mark.parametrize("within", [pyo.Binary, pyo.UnitInterval])
def test_a_false_verdict_of_infeasibility_is_not_believed(monkeypatch, within):
    highs = HighsModel(knapsack(0, within=within)[0])
    monkeypatch.setattr(highs._highs, "getModelStatus", lambda: highspy.HighsModelStatus.kInfeasible)
    solution = highs.solve(Clock())
    assert (solution.bound, solution.has_point) == (math.inf, False)
    assert "could not be confirmed" in solution.trouble


def test_a_nonlinear_row_is_named():
    model, *_ = knapsack(0)
    model.curved = pyo.Constraint(expr=model.take[0] * model.take[1] <= 0)
    with pytest.raises(InputError, match="curved"):
        HighsModel(model).solve(Clock())


def test_an_under_estimate_rises_to_the_minimum_and_never_above():
    model = pyo.ConcreteModel()
    model.x = pyo.Var(bounds=(-1, 2.3))
    model.y = pyo.Var()
    model.block = pyo.Block()
    pieces = [Piece(-3, 0, Quadratic(-1, 0, 0.5)), Piece(1, 4, Quadratic(2, -8.4, 8))]
    estimate = UnderEstimate(model.block, model.x, model.y, pieces)
    model.objective = pyo.Objective(expr=model.y)
    highs = HighsModel(model)
    bounds = [highs.solve(Clock()).bound]
    while estimate.error() > 1e-7 and estimate.refine():
        bounds.append(highs.solve(Clock()).bound)
    assert bounds[0] < -1
    assert max(bounds) <= -0.82 + 1e-9
    assert bounds[-1] == pytest.approx(-0.82, abs=1e-6)
