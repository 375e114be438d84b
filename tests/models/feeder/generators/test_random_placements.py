import math

import numpy as np
import pytest
from lone_bounds import bound_alone
from placements import INDICES, flows, given_by, grid_of_placements, q_per_p_range, random_case, scores

import sosopt


def capped_case(seed):
    """One case in four has a cap that a part of the grid meets."""
    rng = np.random.default_rng(seed)
    case, options = random_case(rng)
    grid = grid_of_placements(case, options)
    if rng.random() < 0.25:
        index = rng.integers(3)
        values = np.nan_to_num(flows(case, grid)[0][:, index], nan=1e3)
        options["at_most"] = {INDICES[index]: max(np.quantile(values, rng.uniform(0, 0.2)), 1e-6)}
    return case, options, scores(case, options, grid).min()


def assert_is_right(result, case, options):
    units, (least, most) = result.solution["dg"], q_per_p_range(options)
    assert len({unit["bus"] for unit in units} - set(case["source_buses"])) == options["units"]
    for unit in units:
        assert options["min_kw"] - 1e-3 <= unit["p_kw"] <= options["max_kw"] + 1e-3
        assert least * unit["p_kw"] - 1e-3 <= unit["q_kvar"] <= most * unit["p_kw"] + 1e-3
    given = given_by(case, units)
    assert result.objective == pytest.approx(scores(case, options, given, 1e-6)[0], rel=1e-6, abs=1e-7)
    reported = [result.solution[key] for key in ("loss_kw", "voltage_deviation", "inverse_vsi")]
    assert reported == pytest.approx(flows(case, given)[0][0], rel=1e-6, abs=1e-9)


def check_against_brute_force(seed, monkeypatch):
    case, options, least = capped_case(seed)
    result = sosopt.solve("dg", case, max_evaluations=500, **options)
    if result.objective is None:
        assert least == math.inf
    else:
        assert_is_right(result, case, options)
        assert result.objective <= least * (1 + 1e-6) + 1e-9
        assert result.bound is not None
        alone = bound_alone(case, monkeypatch, **options)
        assert alone.status == "no_solution"
        assert alone.bound <= result.objective * (1 + 1e-7) + 1e-9
    return result


@pytest.mark.parametrize("seed", range(120))
def test_answer_and_bound_hold_against_brute_force(seed, monkeypatch):
    check_against_brute_force(seed, monkeypatch)


def test_most_random_cases_are_proved():
    statuses = []
    for seed in range(200, 240):
        case, options = random_case(np.random.default_rng(seed))
        statuses.append(sosopt.solve("dg", case, max_evaluations=200, **options).status)
    assert statuses.count("optimal") >= 24
    assert "infeasible" in statuses


@pytest.mark.parametrize("method", ["sos", "pso", "ipopt", "exact"])
def test_every_method_reports_what_an_independent_power_flow_finds(method):
    answers = 0
    for seed in range(300, 315):
        case, options, _ = capped_case(seed)
        result = sosopt.solve("dg", case, method=method, max_evaluations=3000, **options)
        if result.solution:
            assert_is_right(result, case, options)
            answers += 1
    assert answers >= 8
