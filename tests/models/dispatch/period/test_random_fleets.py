"""Seeded properties of small random fleets, against a brute force that shares no code with sosopt."""

import math
from itertools import pairwise

import numpy as np
import pytest
from fleets import FEATURES, brute_force, dispatch_cost, imbalance_mw, loss_mw, random_fleet

import sosopt
from sosopt.inputs.cases import open_case
from sosopt.models.dispatch.period.proof import tree
from sosopt.registry import PROBLEMS
from sosopt.solvers.ledger import max_violation
from sosopt.solvers.settings import Settings

FLEETS = [(seed, None) for seed in range(80)] + [
    (seed, (name,)) for name in FEATURES for seed in range(100, 105)
]


def assert_feasible(case, result):
    assert imbalance_mw(case, result.solution["p_mw"]) <= 1e-6
    assert dispatch_cost(case, result.solution["p_mw"]) == pytest.approx(result.objective, rel=1e-11)


def best_checked_cost(case):
    """The least cost that the independent checker confirms. No bound can cut the second search short."""
    results = sosopt.solve("eld", case), sosopt.solve("eld", case, no_bound=True, max_evaluations=5_000)
    for result in results:
        assert_feasible(case, result)
    return min(result.objective for result in results)


@pytest.mark.parametrize(("seed", "features"), FLEETS)
def test_each_fleet_is_proved_and_no_bound_exceeds_brute_force(seed, features):
    case = random_fleet(seed, features)
    least = brute_force(case)
    assert math.isfinite(least)
    for method in ("hybrid", "exact"):
        result = sosopt.solve("eld", case, method=method)
        assert result.status == "optimal"
        assert result.bound <= least + 1e-9
        assert result.objective <= least * (1 + 1e-7)
        assert_feasible(case, result)


@pytest.mark.parametrize("gap", [0.3, 0.03, 0.003])
def test_a_bound_is_valid_before_the_optimum_is_found(gap):
    """With a loose gap the proof stops early, and no good incumbent can hide a bound that is too high."""
    beaten = 0
    for seed in range(40):
        case = random_fleet(seed, size=8)
        optimum = best_checked_cost(case)
        early = sosopt.solve("eld", case, method="exact", gap=gap)
        assert early.bound <= optimum * (1 + 1e-11)
        beaten += early.objective > optimum + 1e-3
    assert beaten


@pytest.mark.parametrize("seed", range(200, 230))
def test_the_two_bounding_routes_hold_each_other(seed):
    case = random_fleet(seed, size=3)
    branch = sosopt.solve("eld", case, method="exact")
    milp = sosopt.solve("eld", case, method="exact", bound_method="milp", gap=1e-6, time_limit=300)
    assert branch.status == milp.status == "optimal"
    assert branch.bound <= milp.objective * (1 + 1e-10)
    assert milp.bound <= branch.objective * (1 + 1e-10)
    assert_feasible(case, milp)


@pytest.mark.parametrize("seed", range(300, 320))
def test_every_method_balances_and_none_passes_the_proved_bound(seed):
    case = random_fleet(seed, size=6)
    bound = sosopt.solve("eld", case).bound
    for options in ({"method": "sos"}, {"method": "pso"}, {"method": "ipopt"}, {"no_bound": True}):
        result = sosopt.solve("eld", case, max_evaluations=5_000, **options)
        assert result.status == "feasible"
        assert_feasible(case, result)
        assert result.objective >= bound - 1e-5


@pytest.mark.parametrize("is_plain", [True, False])
@pytest.mark.parametrize("seed", range(400, 430))
def test_kernels_equal_the_pyomo_model(seed, is_plain):
    problem = PROBLEMS["eld"]
    task = problem.task(problem.read_case(open_case(random_fleet(seed, size=5), problem)), Settings())
    encoding = task.plain_encoding(None) if is_plain else task.hybrid_encodings(None)[-1]
    landscape = encoding.landscape
    rng = np.random.default_rng(seed)
    for _ in range(60):
        # Some genes are clipped to their limits, as they are in a search.
        genes = landscape.lower + np.clip(rng.uniform(-0.2, 1.2, landscape.lower.size), 0, 1) * (
            landscape.upper - landscape.lower
        )
        genes = np.minimum(genes, landscape.upper)
        objective, violation = landscape.kernel(genes, landscape.data)
        task.load(encoding.decode(genes))
        if violation == 0:
            assert max_violation(task.model, task.variables) <= 1e-8
            assert task.model.cost() == pytest.approx(objective, rel=1e-12)
        else:
            assert violation / 6 <= max_violation(task.model, task.variables) <= violation + 1e-8


@pytest.mark.parametrize("seed", range(500, 530))
def test_demand_in_a_hole_is_infeasible_only_if_brute_force_finds_nothing(seed):
    rng = np.random.default_rng(seed)
    case = random_fleet(seed, ("indefinite",) if seed % 2 else (), size=2)
    case["zones"] = [{"unit": u["unit"], "low": u["pmin"] + 8, "high": u["pmax"] - 8} for u in case["units"]]
    case["demand_mw"] = rng.uniform(*(sum(u[end] for u in case["units"]) for end in ("pmin", "pmax")))
    expected = "optimal" if math.isfinite(brute_force(case)) else "infeasible"
    for options in ({}, {"method": "exact"}, {"method": "exact", "bound_method": "milp"}):
        assert sosopt.solve("eld", case, **options).status == expected


@pytest.mark.parametrize(("pool_bytes", "status"), [(1, "bounded"), (40_000, "optimal")])
def test_a_full_pool_of_boxes_keeps_the_bound_valid(monkeypatch, pool_bytes, status):
    monkeypatch.setattr(tree, "_MOST_BYTES", pool_bytes)
    result = sosopt.solve("eld", "eld13", method="exact")
    assert result.bound <= 18130.1316 <= result.objective + 1e-4
    assert result.status == status


@pytest.mark.parametrize("factor", [1e-4, 1e6])
@pytest.mark.parametrize("seed", [1094, 1128, 1218, 1219, 1220, 1221])
def test_the_currency_does_not_matter(seed, factor):
    case = random_fleet(seed, size=2)
    optimum = brute_force(case) * factor
    for row in (*case["units"], *(case["fuels"] or [])):
        row |= {name: row[name] * factor for name in ("c0", "c1", "c2", "valve_amp") if name in row}
    for route in ("branch", "milp"):
        result = sosopt.solve("eld", case, method="exact", bound_method=route, gap=1e-5)
        assert result.status == "optimal"
        assert result.bound <= optimum * (1 + 1e-9)


def test_a_thin_enclosure_of_the_loss_is_not_called_infeasible():
    case = random_fleet(50146, ["indefinite"], size=1)
    assert sosopt.solve("eld", case, method="exact", bound_method="milp").status == "optimal"


@pytest.mark.parametrize("seed", range(600, 640))
def test_fleets_that_zones_leave_only_single_outputs_are_proved(seed):
    rng = np.random.default_rng(seed)
    case = random_fleet(seed, ["definite", "indefinite"][seed % 2 :][:1], size=3)
    outputs = [np.linspace(unit["pmin"], unit["pmax"], 4) for unit in case["units"]]
    case["zones"] = [
        {"unit": n, "low": low, "high": high}
        for n, own in enumerate(outputs, 1)
        for low, high in pairwise(own)
    ]
    chosen = [rng.choice(own) for own in outputs]
    case["demand_mw"] = float(sum(chosen) - loss_mw(case, chosen))
    result = sosopt.solve("eld", case, method="exact")
    assert result.status == "optimal"
    assert result.objective <= dispatch_cost(case, chosen) + 1e-6
