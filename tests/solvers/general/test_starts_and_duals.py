"""What a model holds before a solve: a feasible start is kept, and old duals are not."""

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.contrib.solver.common.factory import SolverFactory
from small_models import model_of

import sosopt

METHODS = ["hybrid", "sos", "pso", "ipopt", "exact"]


def needle():
    """Quadratic equalities over 36 binaries, which only the start is known to meet."""
    rng, model = np.random.default_rng(5), pyo.ConcreteModel()
    z = model.z = pyo.Var(range(36), within=pyo.Binary, initialize=lambda _, n: int(rng.random() < 0.5))
    model.rows = pyo.ConstraintList()
    for _ in range(4):
        pairs = sum(int(rng.integers(1, 10**6)) * z[n] * z[(n + 5) % 36] for n in z)
        model.rows.add(pairs == pyo.value(pairs))
    model.cost = pyo.Objective(expr=sum(z.values()))
    return model


@pytest.mark.parametrize("method", METHODS)
def test_a_feasible_start_is_never_lost(method):
    model = needle()
    start = model.cost()
    result = sosopt.solve(model, method=method, max_evaluations=200, time_limit=0.5)
    assert result.objective == model.cost() <= start
    assert all(row.slack() == 0 for row in model.rows.values())


@pytest.mark.parametrize("method", ["sos", "pso", "ipopt"])
def test_a_built_model_keeps_its_optimum_through_a_weaker_method(method):
    model = sosopt.build("eld", "eld13", no_loss=True)
    sosopt.solve(model)
    result = sosopt.solve(model, method=method, max_evaluations=200)
    assert (result.found_by, result.objective) == ("start", pytest.approx(17963.8292, abs=1e-3))
    assert "best point from your start" in str(result)
    assert result.solution["p_mw"] == [p.value for p in model.p.values()]


def test_a_start_that_is_no_longer_feasible_is_not_kept():
    model = sosopt.build("eld", "eld13", no_loss=True)
    sosopt.solve(model)
    model.demand = 2520
    assert sosopt.solve(model, method="sos", max_evaluations=200).objective >= 24169.91


def test_a_comparison_does_not_credit_a_method_with_the_start():
    model = sosopt.build("eld", "eld13", no_loss=True)
    sosopt.solve(model)
    comparison = sosopt.compare(model, methods=["pso"], trials=1, max_evaluations=200, workers=1)
    assert comparison.to_frame()["best"].min() > 17965


def with_old_duals():
    model = model_of(lambda x, y: 2 * x + 3 * y, lambda x, y: x + y >= 12, x=(0, 10), y=(0, 10))
    model.dual, model.rc = (pyo.Suffix(direction=pyo.Suffix.IMPORT) for _ in range(2))
    model.dual[model.rows[1]], model.rc[model.x] = 99, 99
    return model


@pytest.mark.parametrize(
    "solve",
    [
        sosopt.solve,
        lambda model: pyo.SolverFactory("sosopt").solve(model),
        lambda model: SolverFactory("sosopt").solve(model, raise_exception_on_nonoptimal_result=False),
    ],
    ids=["function", "factory", "new factory"],
)
def test_the_duals_of_an_earlier_solve_do_not_stay(solve):
    model = with_old_duals()
    solve(model)
    assert (model.objective(), len(model.dual), len(model.rc)) == (pytest.approx(26), 0, 0)


def test_ipopt_replaces_old_duals_and_leaves_none_when_it_fails():
    model = with_old_duals()
    pyo.SolverFactory("sosopt.ipopt").solve(model)
    assert model.dual[model.rows[1]] == pytest.approx(3)
    model.rows.add(model.x + model.y >= 30)
    pyo.SolverFactory("sosopt.ipopt").solve(model)
    assert (len(model.dual), len(model.rc)) == (0, 0)
