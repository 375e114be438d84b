"""A bound holds in any units, and wherever the optimum lies."""

import math

import numpy as np
import pyomo.environ as pyo
import pytest
from scaled_models import disguised_model, false_claim
from small_models import model_of

import sosopt

ROUTES = [("hybrid", None), ("exact", None), ("exact", "milp"), ("exact", "branch"), ("exact", "scip")]
routes = pytest.mark.parametrize(("method", "route"), ROUTES)
FREE = (None, None)


def least_on_a_grid(curve, low, high):
    for _ in range(4):
        grid = np.linspace(low, high, 20_001)
        best = int(curve(np, grid).argmin())
        low, high = grid[max(best - 1, 0)], grid[min(best + 1, grid.size - 1)]
    return float(curve(np, grid[best]))


def assert_proved(result, optimum):
    assert (result.status, result.objective) == ("optimal", pytest.approx(optimum, rel=1e-4))
    assert result.bound <= optimum + 1e-12 * abs(optimum)


@pytest.mark.parametrize(("method", "route"), ROUTES[:4])
@pytest.mark.parametrize("first_seed", range(2000, 2060, 20))
def test_no_bound_passes_the_optimum_of_a_model_in_disguise(first_seed, method, route):
    statuses = []
    for seed in range(first_seed, first_seed + 20):
        if seed % 10 == 6 and route == "branch":
            continue  # a sum of a dozen waves needs thousands of boxes
        disguised = disguised_model(seed)
        result = sosopt.solve(disguised.model, method=method, bound_method=route, gap=1e-4, time_limit=300)
        assert false_claim(result, disguised) is None, seed
        statuses.append(result.status)
    assert statuses.count("optimal") >= len(statuses) - 1


@pytest.mark.parametrize("seed", [seed for seed in range(3000, 3030) if seed % 10 not in (6, 9)])
def test_scip_makes_no_false_claim_on_a_model_in_disguise(seed):
    disguised = disguised_model(seed)
    result = sosopt.solve(disguised.model, method="exact", bound_method="scip", time_limit=20)
    assert false_claim(result, disguised) is None
    assert result.bound is not None


@pytest.mark.parametrize("seed", [seed for seed in range(4000, 4020) if seed % 10 not in (6, 9)])
def test_a_row_that_asks_for_more_than_the_optimum_is_infeasible_in_any_units(seed):
    model, optimum, unit, _ = disguised_model(seed)
    sense = model.objective.sense
    model.too_good = pyo.Constraint(expr=sense * (model.objective.expr - optimum) <= -0.1 * unit)
    assert sosopt.solve(model, method="exact", time_limit=300).status == "infeasible"


def test_a_tiny_objective_is_held_to_the_relative_gap():
    """Its parts are taken for larger than they are, and a local solve ends within 1e-9 of the bound."""
    disguised = disguised_model(104309)
    result = sosopt.solve(disguised.model, time_limit=300)
    assert (result.status, result.objective) == ("optimal", pytest.approx(disguised.optimum, rel=1e-4, abs=0))


def test_a_study_of_a_tiny_objective_tells_good_runs_from_bad_and_resumes(tmp_path):
    model = model_of(
        lambda x, y: 1e-9 * (4 + pyo.sin(3 * x) + pyo.sin(5 * y) + x * y / 50), x=(0, 6), y=(0, 6)
    )
    options = {"methods": ["pso"], "trials": 2, "max_evaluations": 50, "workers": 1, "study": tmp_path / "s"}
    first, second = (sosopt.compare(model, **options) for _ in range(2))
    assert first.methods["pso"]["best"] > 1.01 * first.best_known
    assert first.methods["pso"]["optimum_share"] == 0
    assert "Runs taken from the study: 3." in second.message


def test_ranges_that_run_away_do_not_overflow():
    model = model_of(lambda x: x, lambda x: x**2 + 30 <= 5 * x, x=FREE)
    assert sosopt.solve(model, method="exact").status == "infeasible"


@routes
def test_small_terms_under_large_weights(method, route):
    curves = [
        lambda m, x: 3e9 * (x + 160) ** -3 + 0.8 * x + 30 * m.sin(0.06 * x),
        lambda m, x: 9e10 * (x + 60) ** -4 + 1.7 * x + 90 * m.sin(0.07 * x),
        lambda m, x: 4e8 * (x + 110) ** -3 + 2.1 * x + 140 * m.sin(0.04 * x),
    ]
    model = model_of(
        lambda *xs: sum(curve(pyo, x) for curve, x in zip(curves, xs, strict=True)),
        **dict.fromkeys("xyz", (0, 400)),
    )
    optimum = sum(least_on_a_grid(curve, 0, 400) for curve in curves)
    assert_proved(sosopt.solve(model, method=method, bound_method=route, time_limit=300), optimum)


@routes
@pytest.mark.parametrize(
    ("curve", "high"),
    [
        (lambda m, y: 80 * (1.2 * m.sqrt(y + 2e8) / 1e4 + m.sin(3 * y / 1e8)), 1e9),
        (lambda m, y: 1e6 * m.log(y + 1e6) - 1e6 * math.log(1e6) + 2 * m.sin(3 * y) - 5, 5),
    ],
    ids=["root in large units", "shifted logarithm"],
)
def test_an_argument_far_from_zero(curve, high, method, route):
    result = sosopt.solve(model_of(lambda y: curve(pyo, y), y=(0, high)), method=method, bound_method=route)
    optimum = least_on_a_grid(curve, 0, high)
    assert (result.status, result.objective) == ("optimal", pytest.approx(optimum, rel=1e-4))
    assert result.bound <= optimum + 1e-8


@routes
@pytest.mark.parametrize("distance", [1e3, 1e12, -1e15])
def test_a_convex_minimum_far_from_the_start(distance, method, route):
    model = model_of(lambda x: 3 + (x - distance) ** 2 / distance**2, x=FREE)
    model.x.value = 0
    assert_proved(sosopt.solve(model, method=method, bound_method=route, time_limit=20), 3)


def test_least_squares_without_bounds_is_proved():
    rng = np.random.default_rng(0)
    matrix, observed = rng.normal(size=(30, 6)) * 10.0 ** np.arange(-4, 8, 2), rng.normal(size=30)
    model = model_of(
        lambda *xs: sum(
            (sum(a * x for a, x in zip(row, xs, strict=True)) - b) ** 2
            for row, b in zip(matrix.tolist(), observed.tolist(), strict=True)
        ),
        **dict.fromkeys("abcdef", FREE),
    )
    (optimum,) = np.linalg.lstsq(matrix / np.abs(matrix).max(0), observed)[1]
    result = sosopt.solve(model)
    assert_proved(result, optimum)
    assert result.bound_by == "sosopt"


def test_a_dispatch_with_a_small_term_under_a_large_weight():
    """125,242.5423 is feasible: it is the optimum with the term written as 1e3 * (p / 100 + 1) ** -3."""
    model = sosopt.build("eld", "eld40")
    model.cost.expr = model.cost.expr + sum(1e9 * (p + 100) ** -3 for p in model.p.values())
    result = sosopt.solve(model, method="exact", gap=1e-3, time_limit=300)
    assert result.status == "optimal"
    assert result.bound <= 125_242.5423


@pytest.mark.parametrize("method", ["hybrid", "exact", "sos", "ipopt"])
def test_a_row_of_tiny_numbers_is_kept_in_its_own_units(method):
    model = model_of(lambda x, y: -x - y, lambda x, y: 1e-9 * (x**2 + y**2) <= 2e-9, x=(0, 5), y=(0, 5))
    assert sosopt.solve(model, method=method).objective == pytest.approx(-2, abs=1e-3)


def test_an_equality_too_large_to_meet_is_named():
    model = model_of(lambda x: x, lambda x: 1e15 * x**2 == 2e15 + 0.25, x=(1, 2))
    result = sosopt.solve(model, max_evaluations=500, time_limit=300)
    assert (result.status, result.bound <= math.sqrt(2) + 1e-9) == ("no_solution", True)
    assert "rows[1] reach" in result.message
