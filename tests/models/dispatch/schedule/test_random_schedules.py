import math

import numpy as np
import pytest
from schedules import audited, brute_force, random_case
from scipy import optimize

import sosopt
from sosopt.inputs.cases import open_case
from sosopt.models.dispatch.schedule.cells import cells_of
from sosopt.models.dispatch.schedule.prices import best_prices, lagrangian_bound
from sosopt.models.dispatch.schedule.resources import linearised_balances, resources_of
from sosopt.models.dispatch.schedule.task import ScheduleTask
from sosopt.registry import problem_named
from sosopt.solvers.clock import Clock
from sosopt.solvers.ledger import Ledger

QUICK = {"max_evaluations": 10, "time_limit": 300}


def valve_case(seed):
    return random_case(np.random.default_rng(seed), losses=seed % 2, zones=seed % 3 == 0)


def bid_case(seed):
    options = {
        "units": 1 + seed % 2,
        "valves": seed % 5 == 0,
        "losses": seed % 3 == 0,
        "zones": seed % 7 == 0,
    }
    return random_case(np.random.default_rng(seed), bids="convex", **options)


def solved(case, **options):
    """The result, and its objective as a cost. Whatever is called feasible is checked."""
    result = sosopt.solve("bbded" if "bids" in case else "eld", case, **QUICK | options)
    if result.solution is None:
        return result, math.inf
    objective, violation = audited(case, result.solution)
    assert violation <= 1e-6
    assert result.objective == pytest.approx(objective, rel=1e-10, abs=1e-8)
    return result, -objective if "bids" in case else objective


@pytest.mark.parametrize("seed", range(30))
@pytest.mark.parametrize("draw", [valve_case, bid_case])
def test_the_answer_matches_or_beats_brute_force(draw, seed):
    case = draw(seed)
    (result, cost), least = solved(case), brute_force(case)
    assert cost <= least + 1e-6 * abs(least)
    assert result.status == "optimal"


@pytest.mark.parametrize("seed", range(40))
@pytest.mark.parametrize("draw", [valve_case, bid_case])
def test_no_prices_and_no_cells_give_too_high_a_bound(draw, seed):
    """The solver's own schedule counts too: it sits on valve points and ramps, where a grid does not."""
    tables, rng = draw(seed), np.random.default_rng(seed)
    least = min(brute_force(tables, 300), solved(tables, no_bound=True)[1])
    problem = problem_named("bbded" if "bids" in tables else "eld")
    case = problem.read_case(open_case(tables, problem))
    resources = resources_of(case)
    assert least < math.inf
    balances = linearised_balances(case, resources, rng.uniform(resources.low, resources.high))
    for count in (1, 12, 60, 3000):
        cells, prices = cells_of(resources, count), rng.normal(10, 15, len(case.periods))
        bounds = (
            lagrangian_bound(resources, cells, balances, prices)[0],
            best_prices(resources, cells, balances, prices, 1e-7, 200, Clock())[1],
        )
        assert bounds[0] <= bounds[1] <= least + 1e-8 * abs(least)


@pytest.mark.parametrize("seed", range(12))
@pytest.mark.parametrize("draw", [valve_case, bid_case])
def test_the_bound_on_highs_stands_alone(draw, seed, monkeypatch):
    case = draw(seed)
    cost = solved(case, no_bound=True)[1]
    monkeypatch.setattr(Ledger, "offer", lambda *_: math.inf)
    monkeypatch.setattr(ScheduleTask, "polish", lambda *_: None)
    alone = solved(case, method="exact", bound_method="milp", gap=1e-3)[0]
    bound = -alone.bound if "bids" in case else alone.bound
    assert cost - 0.01 * abs(cost) - 1 <= bound <= cost + 1e-7 * abs(cost)


def test_low_convex_bids_go_unserved():
    unserved = 0
    for case in map(bid_case, range(1, 5)):
        served = np.ravel(solved(case)[0].solution["demand_mw"])
        unserved += np.sum(served < case["bids"].dmax - 1)
    assert unserved >= 4


@pytest.mark.parametrize("seed", range(10))
def test_concave_bids_match_a_convex_solve(seed):
    case = random_case(np.random.default_rng(seed), units=3, valves=False, bids="concave")
    case["units"] = units = case["units"].drop(columns="p0", errors="ignore")
    bids, periods = case["bids"], case["bids"].period.max()
    c1, c2 = (np.r_[np.tile(units[name], periods), -bids[name]] for name in ("c1", "c2"))
    limits = [np.r_[np.tile(units[f"p{end}"], periods), bids[f"d{end}"]] for end in ("min", "max")]
    balance = np.hstack([np.kron(np.eye(periods), [1, 1, 1]), np.kron(np.eye(periods), [-1, -1])])
    rises = np.eye(3 * periods - 3, c1.size, 3) - np.eye(3 * periods - 3, c1.size)
    ramps = -np.tile(units.ramp_down, periods - 1), np.tile(units.ramp_up, periods - 1)
    rows = [optimize.LinearConstraint(balance, 0, 0), optimize.LinearConstraint(rises, *ramps)]
    peer = optimize.minimize(
        lambda x: x @ (c1 + c2 * x),
        limits[0],
        jac=lambda x: c1 + 2 * c2 * x,
        method="SLSQP",
        bounds=optimize.Bounds(*limits),
        constraints=rows,
        tol=1e-11,
        options={"maxiter": 500},
    )
    result, cost = solved(case)
    assert (result.status, cost) == ("optimal", pytest.approx(peer.fun + periods * units.c0.sum(), abs=1e-4))
    served, prices = np.ravel(result.solution["demand_mw"]), np.repeat(result.solution["price"], 2)
    in_part = (served > bids.dmin + 1e-3) & (served < bids.dmax - 1e-3)
    assert in_part.any()
    assert prices[in_part] == pytest.approx((bids.c1 + 2 * bids.c2 * served)[in_part].to_numpy(), abs=1e-4)


@pytest.mark.parametrize("method", ["sos", "pso", "ipopt", "exact"])
def test_every_method_keeps_ramps_and_balances(method):
    cases = [*map(valve_case, range(100, 110)), *map(bid_case, range(100, 110))]
    assert sum(solved(case, method=method, max_evaluations=2000)[1] < math.inf for case in cases) >= 14
