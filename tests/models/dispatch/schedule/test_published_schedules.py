import json
from pathlib import Path

import numpy as np
import pandas
import pyomo.environ as pyo
import pytest
from schedules import audited, bundled_case

import sosopt

PROFITS = {
    "lp1": (493494.63, 493733.11, 491132.45),
    "lp2": (350786.45, 351868.31, 349049.22),
    "lp3": (402589.15, 403364.58, 400512.46),
    "lp4": (373985.93, 374451.88, 372209.35),
}
TWO_UNITS = {
    "unit": ["A", "B"],
    "pmin": 10,
    "pmax": 100,
    "c0": 0,
    "c1": [10, 20],
    "c2": 0.01,
    "ramp_up": [10, 30],
    "ramp_down": 20,
}


def profile(*demands_mw, **more):
    return {
        "units": TWO_UNITS,
        "demand": {"period": range(1, len(demands_mw) + 1), "demand_mw": demands_mw},
    } | more


@pytest.mark.parametrize("bids", PROFITS)
def test_the_papers_bids_are_served_at_the_reference_profit(bids):
    variants = (("bbded10", False), ("bbded10", True), ("bbded10_losses", False))
    for (case, no_ramps), profit in zip(variants, PROFITS[bids], strict=True):
        result = sosopt.solve("bbded", case, bids=bids, no_ramps=no_ramps, time_limit=300)
        assert (result.status, result.sense) == ("optimal", "maximize")
        assert result.objective == pytest.approx(profit, abs=0.006)
        assert result.solution["benefit"] - result.solution["cost"] == pytest.approx(result.objective)
        assert (audited(bundled_case(case, bids), result.solution)[1] > 1e-6) == no_ramps


@pytest.mark.parametrize(
    ("name", "no_loss", "best_known", "gap"),
    [
        ("ded10", True, 1_016_212.25, 0.0025),
        ("ded5", True, 42_524.28, 0.02),
        ("ded5", False, 42_996.49, 0.03),
    ],
)
def test_the_best_known_schedules_are_matched_or_beaten(name, no_loss, best_known, gap):
    result = sosopt.solve("eld", name, no_loss=no_loss, max_evaluations=5, time_limit=600)
    case = {key: value for key, value in bundled_case(name).items() if not (no_loss and "loss" in key)}
    assert audited(case, result.solution) == pytest.approx((result.objective, 0), abs=1e-6)
    assert result.objective <= best_known + 0.005
    assert 0 < result.gap < gap


def test_a_fleet_too_large_for_one_beam():
    case = bundled_case("ded5")
    units = pandas.concat([case["units"]] * 4).assign(unit=range(20))
    case = {"units": units, "demand": case["demand"][:8].assign(demand_mw=4 * case["demand"].demand_mw)}
    result = sosopt.solve("eld", case, time_limit=600)
    assert audited(case, result.solution) == pytest.approx((result.objective, 0), abs=1e-6)
    assert result.gap < 0.01


@pytest.mark.parametrize("name", ["eld13", "eld10mf"])
def test_periods_without_ramps_are_proved_one_by_one(name, cli):
    cli(f"export {name} mine")
    demands_mw = [1800, 2000, 2520]
    Path("mine/demand.csv").write_text(
        "period,demand_mw\n" + "".join(f"{n},{mw}\n" for n, mw in enumerate(demands_mw))
    )
    result = sosopt.solve("eld", "mine", max_evaluations=2, time_limit=600)
    alone = [
        sosopt.solve("eld", "mine", demand=demand_mw, time_limit=600).objective for demand_mw in demands_mw
    ]
    assert (result.status, result.objective) == ("optimal", pytest.approx(sum(alone), rel=1e-4))


def test_the_repair_looks_ahead():
    """A must hold back in the first period, or the third is out of reach."""
    case = profile(100, 125, 160, units=TWO_UNITS | {"ramp_up": [40, 20]})
    for seed in range(20):
        assert sosopt.solve("eld", case, method="sos", max_evaluations=1, seed=seed).status == "feasible"


@pytest.mark.parametrize(
    ("case", "message"),
    [
        (
            profile(50, 80, 135, 300),
            "Period 3 cannot be met after the earlier ones: the units cannot ramp up fast enough, "
            "by at least 15",
        ),
        (profile(150, 140, 90), "Period 3 cannot be met after the earlier ones: the units cannot ramp down"),
        (
            profile(180, 190, 210),
            "Period 3 cannot be met. The demand is 210 MW, and the units can deliver at most 200",
        ),
        (profile(150, 150, units=TWO_UNITS | {"p0": 20}), "Period 1 cannot be met. The demand is 150 MW"),
        (
            profile(30, 50, 70, 80, 80, zones={"unit": ["A", "B"], "low": [20, 15], "high": [60, 60]}),
            "Period 2 cannot be met",
        ),
        (
            profile(30, 65, 75, 110, 110, zones={"unit": ["A", "B"], "low": [20, 60], "high": [60, 95]}),
            "Period 4 cannot be met after the earlier ones, for ramps, zones",
        ),
    ],
)
def test_the_first_period_that_cannot_be_met_is_named(case, message):
    result = sosopt.solve("eld", case, max_evaluations=500, time_limit=300)
    assert (result.status, result.message[: len(message)]) == ("infeasible", message)


def test_a_changed_demand_keeps_the_proof_and_an_added_row_holds():
    model = sosopt.build("eld", profile(100, 110, 120))
    model.demand[3] = 130
    result = sosopt.solve(model)
    assert (result.status, result.objective) == (
        "optimal",
        pytest.approx(sosopt.solve("eld", profile(100, 110, 130)).objective),
    )
    model.fuel_store = pyo.Constraint(expr=sum(model.p[:, "A"]) <= 240)
    result = sosopt.solve(model)
    assert (result.status, np.sum(result.solution["p_mw"], axis=0)) == ("optimal", pytest.approx([240, 100]))


def test_bids_come_from_a_set_a_file_or_a_frame(cli):
    cli("export bbded10 mine")
    Path("mine/bids_lp3.csv").rename("market.csv")
    printed = json.loads(
        cli("solve bbded mine --bids market.csv --json --output day.csv --plot day.svg").stdout
    )
    table = pandas.read_csv("day.csv")
    assert printed["objective"] == pytest.approx(402589.15, abs=0.01) == table.profit.sum()
    assert table.filter(regex=r"^d\d").to_numpy() == pytest.approx(np.array(printed["solution"]["demand_mw"]))
    assert Path("day.svg").read_text().count("<path") > 10
    assert (
        sosopt.solve("bbded", "mine/units.csv", bids=pandas.read_csv("market.csv")).objective
        == printed["objective"]
    )
    assert "493,494.6" in cli("solve bbded mine").stdout
    assert cli("solve bbded mine --bids market.csv --output market.csv").exit_code == 2
    assert "one of lp1, lp2, lp4, or a file" in cli("solve bbded mine --bids lp3").stderr


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ([(1, "a", 20, 0, 50), (3, "a", 20, 0, 50)], "period 2 is missing"),
        ([(1, "a", 20, 0, 50), (1, "a", 20, 0, 50)], "bids twice"),
        ([(1, "a", 20, 60, 50)], "above dmax"),
        ([(1, "a", 20, -1, 50)], "must be at least 0"),
    ],
)
def test_faults_in_bids_are_named(rows, message):
    bids = pandas.DataFrame(rows, columns=["period", "customer", "c1", "dmin", "dmax"])
    with pytest.raises(sosopt.InputError, match=message):
        sosopt.solve("bbded", {"units": TWO_UNITS, "bids": bids})


def test_a_customer_without_a_row_takes_nothing_and_numbered_periods_are_sorted():
    bids = {"period": [2, 1, 1], "customer": ["a", "a", "b"], "c1": 50, "dmax": [60, 40, 30]}
    found = sosopt.solve("bbded", {"units": TWO_UNITS, "bids": bids}).solution
    assert (found["period"], np.ravel(found["demand_mw"])) == (
        [1, 2],
        pytest.approx([40, 30, 60, 0], abs=1e-6),
    )


@pytest.mark.parametrize("options", [{}, {"method": "exact"}, {"method": "exact", "bound_method": "milp"}])
def test_two_full_ramps_reach_the_edge_of_a_zone(options):
    units = TWO_UNITS | {"p0": [10.2, 60], "ramp_up": [20.2, 100], "c2": 0}
    case = profile(80, 150.6, units=units, zones={"unit": ["A"], "low": [31], "high": [50.6]})
    result = sosopt.solve("eld", case, **options)
    assert (result.status, result.objective) == ("optimal", pytest.approx(10 * 81 + 20 * 149.6))


@pytest.mark.parametrize("later_mw", [190, 210])
def test_a_later_fault_does_not_hide_one_that_zones_cause(later_mw):
    case = profile(
        30, 65, 75, 110, 110, later_mw, zones={"unit": ["A", "B"], "low": [20, 60], "high": [60, 95]}
    )
    assert sosopt.solve("eld", case).message.startswith("Period 4 cannot be met")


def test_ipopt_takes_the_losses_hessian():
    result = sosopt.solve("bbded", "bbded10_losses", method="ipopt")
    assert result.objective == pytest.approx(491132.45, abs=0.006)
