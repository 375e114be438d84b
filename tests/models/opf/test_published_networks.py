import json

import pandas
import pyomo.environ as pyo
import pytest
from networks import SHARED, audited, bundled_network, needs_public_cases

import sosopt
from sosopt.models.opf.proof import prover

OBJECTIVES = ("cost", "valve-cost", "loss", "emission", "combined")
CONTROLS = {"no_facts": {"no_facts": True}, "facts_shifter": {"tcps_model": "shifter"}, "facts_booster": {}}
OPTIMA = {
    ("ieee30_facts", "no_facts"): (800.4111, 832.0690, 3.083883, 0.2048172, 1651.6430),
    ("ieee30_facts", "facts_shifter"): (800.1066, 830.9579, 3.048847, 0.2048063, 1651.3953),
    ("ieee30_facts", "facts_booster"): (800.1103, 830.9628, 3.049014, 0.2048063, 1651.3970),
    ("ieee57_facts", "no_facts"): (41666.0089, 41738.5693, 9.870135, 0.9535486, 71764.7474),
    ("ieee57_facts", "facts_shifter"): (41658.5887, 41732.2870, 9.810890, 0.9534533, 71758.8443),
    ("ieee57_facts", "facts_booster"): (41658.5993, 41732.2946, 9.810231, 0.9534409, 71758.5475),
}


@pytest.mark.parametrize("objective", OBJECTIVES)
@pytest.mark.parametrize(("case", "controls"), OPTIMA)
def test_reference_optima_are_reached_and_bounded(case, controls, objective):
    result = sosopt.solve("opf", case, objective=objective, **CONTROLS[controls])
    assert result.objective == pytest.approx(OPTIMA[case, controls][OBJECTIVES.index(objective)], rel=3e-7)
    assert result.gap < (0.03 if objective == "loss" else 0.002)
    objectives, violation = audited(bundled_network(case), result.solution, controls != "facts_shifter")
    assert (objectives[objective], violation) == pytest.approx((result.objective, 0), abs=1e-6)


@pytest.mark.parametrize(("case", "price"), [("ieee30_facts", 3578.65), ("ieee57_facts", 28367.14)])
def test_the_price_penalty_follows_from_the_curves(case, price):
    found = sosopt.solve("opf", bundled_network(case), method="ipopt").solution
    assert found["price_penalty"] == pytest.approx(price, abs=0.005)


def test_plain_sos_comes_within_a_thousandth():
    result = sosopt.solve("opf", "ieee30_facts", method="sos", max_evaluations=60_000, time_limit=300)
    assert (result.status, result.solution["price_p"]) == ("feasible", None)
    assert 800.1103 < result.objective < 800.1103 * 1.001


def test_a_price_is_what_a_further_mw_costs():
    case = bundled_network("ieee30_facts")
    before = sosopt.solve("opf", case, method="ipopt")
    case["buses"].loc[29, "pd"] += 0.01
    added = sosopt.solve("opf", case, method="ipopt").objective - before.objective
    assert before.solution["price_p"][29] == pytest.approx(added / 0.01, rel=1e-3)


def test_the_front_of_cost_and_emission_ends_at_the_two_optima():
    front = sosopt.pareto("opf", "ieee30_facts", points=5)
    costs, emissions = zip(*(point["values"].values() for point in front.points), strict=True)
    assert (front.objectives, len(costs)) == (["cost", "emission"], 5)
    assert (costs[0], emissions[-1]) == pytest.approx((800.1103, 0.2048063), rel=1e-6)
    assert all(point["gap"] < 0.002 for point in front.points)


def test_changed_bounds_keep_the_proof_and_the_prices():
    model, case = sosopt.build("opf", "ieee30_facts"), bundled_network("ieee30_facts")
    model.pg[1].setub(1.5)
    case["generators"].loc[0, "pmax"] = 150
    result, same = sosopt.solve(model), sosopt.solve("opf", case)
    assert (result.problem, result.status) == ("opf", same.status)
    assert result.solution["price_p"] == pytest.approx(same.solution["price_p"], rel=1e-5)
    assert model.pg[1].value == pytest.approx(1.5)


def test_an_added_constraint_is_honoured():
    model = sosopt.build("opf", "ieee30_facts")
    model.corridor = pyo.Constraint(expr=model.p_from[1] + model.p_from[2] <= 1.5)
    result, case = sosopt.solve(model, time_limit=10), bundled_network("ieee30_facts")
    case["generators"].loc[0, "pmax"] = 150  # those are the only two branches of its bus
    assert result.objective == pytest.approx(sosopt.solve("opf", case).objective, rel=1e-6)
    assert result.bound > 0.9999 * OPTIMA["ieee30_facts", "facts_booster"][0]  # that without the constraint
    assert (result.evaluations, result.message[:26]) == (0, "The bound cannot be raised")


@needs_public_cases
@pytest.mark.parametrize("case", ["ieee30_facts", "ieee57_facts"])
def test_stored_solutions_are_feasible_in_their_own_tcps_model_only(case):
    stored = json.loads((SHARED / case / "solutions.json").read_text())
    for controls, options in CONTROLS.items():
        for objective, optimum in zip(OBJECTIVES, OPTIMA[case, controls], strict=True):
            found = stored[controls][objective.replace("-", "_")]
            claim = dict(
                zip(
                    ("vm_pu", "va_deg", "pg_mw", "qg_mvar"),
                    map(found.get, ("vm", "va", "pg", "qg")),
                    strict=True,
                )
            )
            claim["taps"] = [{"branch": branch, "setting": value} for branch, value in found["tap"].items()]
            claim["shunts"] = [{"bus": bus, "mvar": value} for bus, value in found["shunt"].items()]
            claim["facts"] = [
                {"kind": kind, "branch": branch, "setting": value}
                for kind in ("tcsc", "tcps")
                for branch, value in found.get(kind, {}).items()
            ]
            audit = sosopt.check("opf", SHARED / case, claim, objective=objective, **options)
            assert (audit.feasible, audit.objective) == (True, pytest.approx(optimum, rel=3e-7))
            if controls != "no_facts" and objective == "cost":
                other = "shifter" if controls == "facts_booster" else "booster"
                assert not sosopt.check("opf", case, claim, tcps_model=other).feasible


@needs_public_cases
@pytest.mark.parametrize("row", range(8))
def test_pglib_cases_reach_their_objective_and_the_published_gap_of_the_cones(row, monkeypatch):
    published = pandas.read_csv(SHARED / "pglib" / "baseline.csv").iloc[row]
    monkeypatch.setattr(prover, "semidefinite_seconds", lambda _: float("inf"))
    result = sosopt.solve("opf", SHARED / "pglib" / f"{published.case}.m", time_limit=300)
    assert result.objective == pytest.approx(published.ac_recomputed, rel=1e-7)
    assert 100 * result.gap == pytest.approx(published.soc_gap_pct, abs=0.011)


@needs_public_cases
@pytest.mark.parametrize(
    ("name", "cost"),
    [
        ("case9Q", 5301.1048),
        ("case14", 8081.5247),
        ("case18", 237.2038),
        ("case30pwl", 5835.0666),
        ("case33bw", 78.3535),
        ("case57", 41737.7867),
        ("case69", 80.5418),
        ("case_RTS_GMLC", 231536.1848),
        ("t_case9_dcline", 6621.7376),
    ],
)
def test_matpowers_own_cases(name, cost):
    result = sosopt.solve("opf", SHARED / "matpower" / f"{name}.m")
    assert result.objective == pytest.approx(cost, abs=2e-4)
    assert result.gap < 0.021
    assert ("DC lines" in (result.message or "")) == (name in ("case_RTS_GMLC", "t_case9_dcline"))


@needs_public_cases
def test_one_new_tcsc_is_the_best_of_trying_every_branch():
    path = SHARED / "pglib" / "pglib_opf_case30_ieee.m"
    tried = [
        sosopt.solve("opf", path, method="ipopt", place="tcsc=1", candidates=[branch])
        for branch in range(1, 42)
    ]
    best, result = (
        min(tried, key=lambda one: one.objective),
        sosopt.solve("opf", path, place="tcsc=1", time_limit=300),
    )
    assert result.objective == pytest.approx(best.objective, rel=1e-7)
    assert result.solution["facts"][0]["branch"] == best.solution["facts"][0]["branch"]
    assert result.gap < 0.005


@needs_public_cases
def test_radial_files_are_feeders():
    result = sosopt.solve("reconfig", SHARED / "matpower" / "case33bw.m")
    assert (result.objective, result.solution["open"]) == (
        pytest.approx(139.5513, abs=1e-4),
        [7, 9, 14, 32, 37],
    )
    assert sosopt.solve("dg", SHARED / "matpower" / "case69.m").objective == pytest.approx(70.9983, abs=1e-4)
    with pytest.raises(sosopt.InputError, match="has a shunt"):
        sosopt.solve("dg", SHARED / "matpower" / "case18.m")
