"""Edits to models from `sosopt.build`."""

import itertools
import math
import pickle

import numpy as np
import pyomo.environ as pyo
import pytest
from fleets import brute_force, random_fleet
from scipy import optimize

import sosopt

ELD13 = 17963.8292
# What the best points of SCIP 10 cost.
ELD13_WITH_CORRIDOR, ELD10MF_EDITED = 17968.9467, 624.9113


def lossless_eld13():
    return sosopt.build("eld", "eld13", no_loss=True)


def assert_holds(model):
    assert all(row.slack() >= -1e-6 for row in model.component_data_objects(pyo.Constraint, active=True))
    assert all(p.lb - 1e-6 <= p.value <= p.ub + 1e-6 for p in model.p.values())


def best_on_a_grid(model):
    """The best objective of a three-unit model without losses, from Pyomo's own evaluation and SciPy."""
    (objective,) = model.component_data_objects(pyo.Objective, active=True)
    first, second, third = model.p.values()

    def score(outputs):
        for unit, output in zip(
            (first, second, third), (*outputs, model.demand() - sum(outputs)), strict=True
        ):
            if not unit.lb <= output <= unit.ub:
                return 1e9
            unit.value = float(output)
        return objective.sense * objective()

    grid = itertools.product(np.linspace(*second.bounds, 71), np.linspace(*third.bounds, 71))
    starts = sorted(((model.demand() - sum(pair), pair[0]) for pair in grid), key=score)[:12]
    options = {"xatol": 1e-7, "fatol": 1e-9}
    return objective.sense * min(
        optimize.minimize(score, start, method="Nelder-Mead", options=options).fun for start in starts
    )


def test_an_unedited_model_takes_the_fast_route_also_as_a_copy():
    model = sosopt.build("eld", "eld40")
    direct = sosopt.solve("eld", "eld40")
    for copy in (model.clone(), pickle.loads(pickle.dumps(model)), model):
        result = sosopt.solve(copy)
        assert (result.problem, result.case, result.status) == ("eld", "eld40", "optimal")
        assert (result.bound, result.history) == (direct.bound, direct.history)
        assert [p.value for p in copy.p.values()] == result.solution["p_mw"] == direct.solution["p_mw"]


def test_an_added_constraint_is_honoured_with_a_small_gap():
    model = lossless_eld13()
    model.corridor = pyo.Constraint(expr=model.p[1] + model.p[2] <= 700)
    result = sosopt.solve(model, time_limit=8)
    assert_holds(model)
    assert result.gap < 1e-3
    assert result.objective == model.cost()
    assert ELD13 - 1e-3 <= result.bound <= ELD13_WITH_CORRIDOR


@pytest.mark.parametrize("method", ["sos", "pso", "ipopt", "hybrid"])
def test_every_search_honours_an_added_constraint(method):
    model = lossless_eld13()
    model.corridor = pyo.Constraint(expr=model.p[1] ** 2 + model.p[2] ** 2 <= 400**2)
    assert sosopt.solve(model, method=method, no_bound=True, max_evaluations=30_000).status == "feasible"
    assert_holds(model)


def test_a_constraint_that_does_not_bind_costs_no_search():
    model = sosopt.build("eld", "eld40")
    model.corridor = pyo.Constraint(expr=model.p[1] + model.p[2] <= 225)
    result = sosopt.solve(model)
    assert (result.status, result.evaluations) == ("optimal", 0)
    assert result.objective == pytest.approx(121412.5355, abs=0.005)


@pytest.mark.parametrize("how", ["replaced", "set", "sense", "part"])
def test_no_bound_of_the_old_objective_is_reported(how):
    model = sosopt.build("eld", "eld3", no_loss=True)
    old = sosopt.solve(model).objective
    if how == "replaced":
        model.cost.deactivate()
        model.emission = pyo.Objective(expr=sum(p**2 for p in model.p.values()) / 100)
    elif how == "set":
        model.cost.set_value(model.cost.expr - 1000)
    elif how == "sense":
        model.cost.sense = pyo.maximize
    else:
        model.unit_cost[1].set_value(0.0)
    optimum = best_on_a_grid(model.clone())
    result = sosopt.solve(model)
    assert (result.status, result.problem) == ("optimal", "model")
    assert abs(optimum - old) > 100
    assert result.objective == pytest.approx(optimum, rel=1e-4)
    assert (-1 if how == "sense" else 1) * (result.bound - optimum) <= 1e-7
    assert_holds(model)


def test_parameters_and_fixings_keep_the_special_proof():
    model = lossless_eld13()
    model.demand = 2520
    model.p[11].fix(75)
    model.p[12].fix(60)
    result = sosopt.solve(model)
    assert (result.objective, result.gap) == pytest.approx((24252.9363, 0), abs=0.005)
    assert result.gap <= 1e-7
    model.p.unfix()
    assert sosopt.solve(model).objective == pytest.approx(24169.9177, abs=0.005)
    model.demand = 9000
    values = model.p.extract_values()
    assert "shortfall of 6040 MW" in sosopt.solve(model).message
    assert model.p.extract_values() == values


def test_deactivated_ramps_give_the_published_optimum_without_them():
    model = sosopt.build("eld", "eld140")
    model.ramp_up.deactivate()
    model.del_component(model.ramp_down)
    result = sosopt.solve(model)
    assert (result.status, result.objective) == ("optimal", pytest.approx(1559708.45, abs=0.01))


@pytest.mark.parametrize("seed", range(12))
def test_edits_equal_brute_force_on_the_edited_fleet(seed):
    """One change of the first unit, made in a different way on each side."""
    case = random_fleet(seed, [["zones"], ["definite", "twins"], ["ramps"]][seed % 3], size=3)
    model, first = sosopt.build("eld", case), case["units"][0]
    output_mw = sosopt.solve(model).solution["p_mw"][0]
    if seed % 4 == 0:  # wider: the curve extends
        first["pmax"] += 150
        model.p[1].setub(first["pmax"])
    elif seed % 4 == 1:
        case["zones"] = None
        model.outside_zone.deactivate()
    else:
        first["pmax"] = max(output_mw - 5, first["pmin"])
        if seed % 4 == 2:
            model.cap = pyo.Constraint(expr=2 * model.p[1] <= 2 * first["pmax"])
        else:
            model.spare = pyo.Var(bounds=(0, None))
            model.cap = pyo.Constraint(expr=model.p[1] + model.spare == first["pmax"])
    least, result = brute_force(case), sosopt.solve(model, time_limit=300)
    assert result.status == ("optimal" if math.isfinite(least) else "infeasible")
    if result.solution:
        assert result.bound <= least + 1e-6
        assert result.objective == pytest.approx(least, rel=1e-4)


def test_a_rewritten_constraint_of_ours_is_seen():
    model = sosopt.build("eld", "eld3", no_loss=True)
    model.balance.set_value(sum(model.p.values()) == 300)
    assert sosopt.solve(model).objective == pytest.approx(
        sosopt.solve("eld", "eld3", no_loss=True, demand=300).objective
    )


def test_a_fixed_fuel_and_a_whole_output_are_honoured():
    model = sosopt.build("eld", "eld10mf")
    model.burns[1, 1].fix(1)
    model.p[2].domain = pyo.Integers
    result = sosopt.solve(model, time_limit=6)
    assert_holds(model)
    assert model.p[1].value <= 196 + 1e-6
    assert model.p[2].value % 1 == 0
    assert 623.8265 <= result.bound <= ELD10MF_EDITED
