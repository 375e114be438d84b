import io
import itertools
import json
import math
from pathlib import Path

import numpy as np
import pandas
import pyomo.environ as pyo
import pytest
import schedules
from fleets import random_fleet

import sosopt
from sosopt.models.dispatch.audit.shares import best_shares
from sosopt.models.dispatch.schedule.case import Bids
from sosopt.solvers.ledger import max_violation

# Guvenc et al. 2018
FORTY = [110.7998, 110.7998, 97.3999, 179.7331, 87.7999, 140, 259.5997, 284.5997, 284.5997, 130, 94, 94]
FORTY += [214.7598, *[394.2794] * 3, 489.2794, 489.2794, 511.2794, 511.2794, *[523.2794] * 6, 10, 10, 10]
FORTY += [87.7999, 190, 190, 190, 164.7998, 194.3978, 200, 110, 110, 110, 511.2794]
AT_1800 = [448.799, 296.8851, 224.3995, 109.8666, 109.8665, 159.7331, 109.8665, 60, 109.8665, 40, 40, 55, 55]
AT_2520 = [628.3184, 299.199, 299.1992, 159.7331, 159.7329, 159.7331, 159.7331, 159.733, 159.7331]
AT_2520 += [77.3988, 113.4981, 92.3998, 92.3997]
HELD = [628.3185, 299.1993, 299.1993, *[159.7331] * 6, 107.4844, 75, 60, 92.3999]
HELD_OPTIONS = {"demand": 2520, "no_loss": True, "fix": {11: 75, 12: 60}}
# Tiwari et al. 2017, without losses
TIWARI = """period,p1,p2,p3,p4,p5,p6,p7,p8,p9,p10,demand_mw
1,229.604,191.152,152.62,60,123,106.657,50,47,20.948,55,1036
2,309.552,159.484,149.81,60,73,157,79.182,47.037,20.009,55,1110
3,230,154.89,313,60.011,105.048,158.274,110,47,24.791,55,1258
4,233.171,269.439,340,60,91.408,159.949,130,47.065,20,55,1406
5,229.857,340.777,340,60,94.578,160,130,49.853,20,55,1480
6,238.108,459.933,331.07,60.021,126.776,160,130,47,20.011,55,1628
7,316.925,446.389,338.656,60,123.936,155.909,130,48.35,26.763,55,1702
8,383.074,457.708,320.761,60,141.407,160,129.717,48.286,20,55,1776
9,437.788,460,340,60,212.711,160,129.938,48.452,20,55,1924
10,470,460,340,110,243,160,130,77.058,26.814,55,2072
11,470,460,340,160,242.97,159.99,130,106.968,20.961,55,2146
12,470,460,340,209.991,243,160,130,120,31.875,55,2220
"""
UNITS = {"unit": [1, 2, 3], "pmin": 10, "pmax": 100, "c0": 0, "c1": [10, 11, 12], "c2": 0, "ramp_up": 30}
DAY = {"units": UNITS, "demand": {"period": [1, 2], "demand_mw": [120.5, 150.5]}}
OUTPUTS = [[50.5, 40, 30], [60.5, 70, 20]]
BIDS = {"period": [1, 1, 2, 2], "customer": [1, 2, 1, 2], "c1": [20, 30, 20, 30], "dmin": 10, "dmax": 80}
MARKET = {"units": UNITS, "bids": BIDS}


@pytest.fixture
def typed(tmp_path):
    def write(text):
        (tmp_path / "typed.csv").write_text(text.replace(" / ", "\n") + "\n")
        return tmp_path / "typed.csv"

    return write


@pytest.mark.parametrize(
    ("case", "options", "p_mw", "printed", "recomputed"),
    [
        ("eld3", {}, [50, 76.0015, 90.8627], 3199.0113, 3199.0122),
        ("eld5", {}, [199.5997, 20, 20.9913, 15.4673, 12.496], 834.1302, 834.1303),
        ("eld6", {}, [199.5997, 20, 23.9768, 18.8679, 18.2212, 13.8402], 925.4137, 925.4138),
        ("eld13", {}, AT_1800, 18134.2805, 18134.2829),
        ("eld13", {"demand": 2520}, AT_2520, 24515.2275, 24515.2273),
        ("eld13", HELD_OPTIONS, HELD, 24252.9363, 24252.9365),
        ("eld40", {}, FORTY, 121412.5355, 121412.5478),
    ],
)
def test_printed_dispatches_pass_at_printed_precision(case, options, p_mw, printed, recomputed):
    audit = sosopt.check("eld", case, p_mw, claimed=printed, time_limit=0.2, **options)
    assert (audit.feasible, audit.matches_objective, audit.passes) == (True, True, True)
    assert audit.objective == pytest.approx(recomputed, abs=1e-4)
    assert "5e-05 MW" in audit.allowance
    short = sosopt.check("eld", case, [round(p_mw[0] - 0.01, 4), *p_mw[1:]], **options)
    assert any("short of the demand" in text for text in short.violations)


def test_a_tolerance_replaces_the_rounding():
    assert "0.0005 MW above the demand" in sosopt.check("eld", "eld40", FORTY, tolerance=1e-4).violations[0]
    assert sosopt.check("eld", "eld40", [110, *FORTY[1:]], tolerance=1).feasible


def test_coarse_numbers_excuse_little():
    assert sosopt.check("eld", "eld40", np.round(FORTY, 1)).feasible
    assert sosopt.check("eld", "eld40", [float(f"{p:.5g}") for p in FORTY]).feasible
    assert sosopt.check("eld", "eld3", [50, 76, 91]).feasible
    assert not sosopt.check("eld", "eld3", [50, 76, 92]).feasible
    whole = np.round(FORTY).astype(int)
    whole[0] -= whole.sum() - 10_497
    audit = sosopt.check("eld", "eld40", whole)
    assert "3 MW short" in audit.violations[0]
    assert "0.05 MW" in audit.allowance
    assert "--tolerance allows more" in audit.allowance
    small = {"units": UNITS | {"pmin": 0, "pmax": 1}, "demand_mw": 0.4}
    assert not sosopt.check("eld", small, [0.1, 0.1, 0.1]).feasible


def test_one_rounding_must_explain_all_limits():
    assert sosopt.check("eld", {"units": UNITS, "demand_mw": 250.62}, [99.9, 99.9, 50.7]).feasible
    assert not sosopt.check("eld", {"units": UNITS, "demand_mw": 250.62}, [100, 100, 50.5]).feasible


def test_the_ramps_of_tiwari_et_al(cli):
    Path("day.csv").write_text(TIWARI)
    finished = cli("check bbded bbded10 day.csv --json")
    audit = json.loads(finished.stdout)
    ramps = [text for text in audit["violations"] if "ramp" in text]
    assert (finished.exit_code, len(ramps), audit["max_violation"]) == (1, 6, pytest.approx(83.19))
    assert ramps[0].startswith("unit 3 ramps 83.19 MW too fast into hour 3")
    assert "each customer's share" in audit["not_checked"][0]
    assert audit["solution"]["cost"] == pytest.approx(437659.185, abs=10)
    frame = pandas.read_csv(io.StringIO(TIWARI)).drop(columns="p10")  # which has only one output
    (left,) = sosopt.check("bbded", "bbded10", frame, no_ramps=True, tolerance=0.2).violations
    assert "hour 7 is 10 MW above the customers' bids" in left


@pytest.mark.parametrize(
    ("p_mw", "options", "text"),
    [
        ([5, 95, 50], {}, "unit 1 gives 5 MW, 5 MW below its minimum of 10 MW"),
        ([20, 105, 25], {}, "unit 2 gives 105 MW, 5 MW above its maximum of 100 MW"),
        ([20, 62, 68], {}, "unit 2 gives 62 MW, 2 MW inside its prohibited zone from 60 MW to 70 MW"),
        ([20, 40, 90], {}, "unit 3 ramps 10 MW too fast: up from 50 MW to 90 MW"),
        ([20, 80, 50], {"fix": {1: 25}}, "unit 1 gives 20 MW, 5 MW below its fixed output"),
    ],
)
def test_limits_are_named_in_words(p_mw, options, text):
    zones = [{"unit": 2, "low": 60, "high": 70}]
    case = {"units": UNITS | {"p0": [50, 90, 50]}, "zones": zones, "demand_mw": 150}
    audit = sosopt.check("eld", case, p_mw, **options)
    assert [found[: len(text)] for found in audit.violations] == [text]
    assert audit.objective == np.dot(p_mw, [10, 11, 12])


@pytest.mark.parametrize(
    "text",
    [
        "50 / 76.0015 / 90.8627",
        "50 76.0015 90.8627",
        "50;76,0015;90,8627",
        "SOS,50,76.0015,90.8627",
        "SOS / 50 / 76.0015 / 90.8627",
        "p_mw / 50 / 76.0015 / 90.8627",
        ",p_mw / 0,50 / 1,76.0015 / 2,90.8627",
        "p_mw,cost / 50,1 / 76.0015,2 / 90.8627,3",
        "3,90.8627 / 1,50 / 2,76.0015",
        "2,1,3 / 76.0015,50,90.8627",
        "Table 2 / Unit,Output (MW) / 3,90.8627 / 1,50 / 2,76.0015 / Total,216.8642 / Loss,6.8641",
        "Machine,MW / 3,90.8627 / 1,50 / 2,76.0015",
        "p_mw,unit,pmin / 90.8627,3,1 / 50,1,1 / 76.0015,2,1",
        "Unit,SOS / P2 (MW),76.0015 / P1 (MW),50 / P3 (MW),90.8627 / PL (MW),6.86 / Cost ($/h),3199",
        "PG1,50 / PG2,76.0015 / PG3,90.8627 / Total cost,3199",
        "Unit,P,Unit,P / 1,50,3,90.8627 / 2,76.0015,,",
        "P1,P2,P3,Loss,Cost / 50,76.0015,90.8627,6.86,3199",
        "Method,G3,G2,G1,Demand / SOS,90.8627,76.0015,50,210",
        "period,p1,p2,p3 / 1,50,76.0015,90.8627",
        "Unit,1,2,3,Total / Output,50,76.0015,90.8627,216.86 / Cost,1,2,3,6",
    ],
)
def test_a_dispatch_as_it_may_be_typed(typed, text):
    assert sosopt.check("eld", "eld3", typed(text)).solution["p_mw"] == [50, 76.0015, 90.8627]


@pytest.mark.parametrize(
    "text",
    [
        "50.5,40,30 / 60.5,70,20",
        "50.5,60.5 / 40,70 / 30,20",
        "2,60.5,70,20 / 1,50.5,40,30",
        "2,40,70 / 1,50.5,60.5 / 3,30,20",
        "p1,p2,p3 / 50.5,40,30 / 60.5,70,20",
        "Hour,P1,P2,P3,Load,Cost / (h),(MW),(MW),(MW),(MW),($) / 2,60.5,70,20,150,1 / 1,50.5,40,30,120,1",
        "Hour,1,2,3 / 1,50.5,40,30 / 2,60.5,70,20 / Total,111,110,50",
        "Unit,1,2 / 1,50.5,60.5 / 2,40,70 / 3,30,20",
        "Hour,1,2,Total / P1,50.5,60.5,111 / P2,40,70,110 / P3,30,20,50 / Loss,0,0,0",
        ",H1,H2 / Unit 1,50.5,60.5 / Unit 2,40,70 / Unit 3,30,20",
        "unit,hour,p_mw / 1,1,50.5 / 1,2,60.5 / 2,1,40 / 2,2,70 / 3,1,30 / 3,2,20",
        "hour,unit,SOS / 1,1,50.5 / ,2,40 / ,3,30 / 2,1,60.5 / ,2,70 / ,3,20",
        "period,p_mw / 1,50.5 / 1,40 / 1,30 / 2,60.5 / 2,70 / 2,20",
        "1,1,50.5 / 1,2,40 / 1,3,30 / 2,1,60.5 / 2,2,70 / 2,3,20",
    ],
)
def test_a_schedule_as_it_may_be_typed(typed, text):
    audit = sosopt.check("eld", DAY, typed(text))
    assert (audit.solution["p_mw"], audit.feasible, audit.not_checked) == (OUTPUTS, True, [])


@pytest.mark.parametrize(("corner", "first_hour"), [("Hour", [11, 12, 13]), ("Unit", [11, 21, 31])])
def test_the_corner_says_which_way_round_a_square_table_is(typed, corner, first_hour):
    case = {"units": UNITS, "demand": {"period": [1, 2, 3], "demand_mw": 100}}
    table = typed(f"{corner},1,2,3 / 1,11,12,13 / 2,21,22,23 / 3,31,32,33")
    assert sosopt.check("eld", case, table).solution["p_mw"][0] == first_hour


@pytest.mark.parametrize(
    "given",
    [
        (50, 76, 91),
        {"solution": {"p_mw": np.array([50, 76, 91])}},
        {"p_mw": [91, 76, 50], "unit": [3, 2, 1]},
        {"p_mw": {3: 91, 1: 50, 2: 76}},
        {"P2": 76, "P1": 50, "P3": 91, "cost": 3199},
        pandas.Series([91, 50, 76], [3, 1, 2]),
        pandas.DataFrame({"SOS": [91, 50, 76]}, ["P3", "P1", "P2"]),
        pandas.DataFrame({"unit": [1, 2, 3], "p_mw": [50, 76, 91]}).iloc[::-1],
    ],
)
def test_a_dispatch_in_memory(given):
    assert sosopt.check("eld", "eld3", given).solution["p_mw"] == [50, 76, 91]


@pytest.mark.parametrize(
    ("case", "text", "message"),
    [
        ("eld3", "50 / 76", "2 by 1 numbers, and the case has 3 units"),
        ("eld3", "unit,p_mw / 1,50 / 2,76", "no output for unit 3"),
        ("eld3", "unit,p_mw / 1,50 / 2,76 / 4,91", "no unit '4'"),
        ("eld3", "P1,P2,P3,P4 / 50,76,91,5", "no unit 'P4'"),
        ("eld3", "unit,p_mw / 1,50 / 2,76 / 2,70 / 3,91", "unit 2: stands twice"),
        ("eld3", "unit,p_mw / 1,50 / 2,nan / 3,91", "row 3, unit 2"),
        ("eld3", "unit,P (kW) / 1,50 / 2,76 / 3,91", "is in kW"),
        ("eld3", "p_pu / 0.5 / 0.76 / 0.91", "is in pu"),
        ("eld3", "unit,P (kWh) / 1,50 / 2,76 / 3,91", "is in kWh"),
        ("eld3", "unit,P (p.u.) / 1,0.5 / 2,0.76 / 3,0.91", "is in p.u"),
        ("eld3", "Unit,SOS,PSO / 1,50,51 / 2,76,75 / 3,91,91", "2 outputs for each unit"),
        ("eld3", "x,y,z / 50,76,91", "no heading names"),
        ("eld3", "unit,p_mw", "has no outputs"),
        ("eld3", "unit / 1 / 2 / 3", "has no outputs"),
        (DAY, "period,p1,p2,p3 / 1,50,40,30", "no outputs for period 2"),
        (DAY, "period,p1,p2,p3 / 0,50,40,30 / 1,50,40,30", "no period '0'"),
        ("eld3", "unit;p_mw / 1;50 / 2;76,001 / 3;91", "76,001"),
        (DAY, "unit,p_mw / 1,50 / 2,76 / 3,91", "needs a column period"),
    ],
)
def test_what_cannot_be_read_is_refused(typed, case, text, message):
    with pytest.raises(sosopt.InputError, match=message):
        sosopt.check("eld", case, typed(text))


@pytest.mark.parametrize(
    "given", [{"p_mw": 5}, {"p_mw": [[1, 2, 3], 4]}, {"open": [7], "x": 1}, [{"p1": 1}, 2]]
)
def test_a_misshapen_solution_is_refused(given):
    with pytest.raises(sosopt.InputError, match="solution"):
        sosopt.check("eld", "eld3", given)


@pytest.mark.parametrize(
    ("text", "benefit", "broken", "is_whole"),
    [
        ("p1,p2,p3 / 50,40,30 / 60,70,20", 7000, None, False),
        ("p1,p2,p3,d1,d2 / 50,40,30,80,40 / 60,70,20,80,70", 6500, None, True),
        ("p1,p2,p3,d1 / 50,40,30,80 / 60,70,20,80", 6500, None, False),
        ("p1,p2,p3,d1 / 50,40,30,30 / 60,70,20,80", 6700, "10 MW above the customers' bids of 110", False),
        ("p1,p2,p3,d1,d2 / 50,40,30,90,30 / 60,70,20,80,70", 6400, "customer 1 takes 90 MW in hour 1", True),
        ("p1,p2,p3 / 50,40,30 / 70,70,30", 7200, "hour 2: generation of 170 MW is 10 MW above", False),
        ("p1,p2,p3,demand / 50,40,30,125 / 60,70,20,150", 7100, "5 MW short of the demand of 125", False),
        (
            "period,unit,mw / 1,1,50 / 1,2,40 / 1,3,30 / 1,D1,80 / 1,D2,40 / 2,1,60 / 2,2,70 / 2,3,20",
            6600,
            None,
            False,
        ),
    ],
)
def test_shares_that_are_left_out_may_be_any(typed, text, benefit, broken, is_whole):
    audit = sosopt.check("bbded", MARKET, typed(text))
    assert audit.solution["benefit"] == pytest.approx(benefit)
    assert [broken in found for found in audit.violations] == [True] * bool(broken)
    assert bool(audit.not_checked) != is_whole


def test_a_profit_matches_if_some_shares_give_it():
    def matches(claimed):
        return sosopt.check("bbded", MARKET, OUTPUTS, claimed=claimed).matches_objective

    # The cost is 2,920, and the benefit from 6,530 to 7,020.
    assert [matches(claimed) for claimed in (3500, 3700, 4100, 4200)] == [False, True, True, False]


@pytest.mark.parametrize("seed", range(20))
def test_the_best_shares_beat_a_grid(seed):
    rng = np.random.default_rng(seed)
    low = rng.choice([0.0, 5.0], 3)
    bids = Bids(
        rng.choice([10, 12.0], 3), rng.choice([-0.1, 0, 0.05, 0.2], 3), low, low + rng.uniform(0, 50, 3)
    )
    total = rng.uniform(low.sum(), bids.dmax_mw.sum())
    shares, most = best_shares(bids, total)
    assert shares.sum() == pytest.approx(total)
    assert shares == pytest.approx(np.clip(shares, low, bids.dmax_mw))
    assert most == pytest.approx(bids.c1 @ shares + bids.c2 @ shares**2)
    grid = np.array(list(itertools.product(*np.linspace(low, bids.dmax_mw, 20).T)))
    for last in range(3):
        points = grid + np.outer(total - grid.sum(axis=1), np.arange(3) == last)
        points = points[(low[last] <= points[:, last]) & (points[:, last] <= bids.dmax_mw[last])]
        assert (points @ bids.c1 + points**2 @ bids.c2).max(initial=0) <= most + 1e-9


def test_what_solve_saves_passes(cli):
    names = {"unit": ["=Coal (old)", "Total", "7"]}
    Path("mine").mkdir()
    pandas.DataFrame(UNITS | names).to_csv("mine/units.csv", index=False)
    pandas.DataFrame(DAY["demand"]).to_csv("mine/demand.csv", index=False)
    pandas.DataFrame(BIDS | {"customer": ["Mill", 7] * 2}).to_csv("offers.csv", index=False)
    for problem, options in (("eld", "--demand 99"), ("eld", ""), ("bbded", "--bids offers.csv")):
        for saved in ("saved.json", "saved.csv"):
            solved = cli(f"solve {problem} mine {options} --method ipopt --output {saved} --json")
            finished = cli(f"check {problem} mine {saved} {options} --json")
            audit = json.loads(finished.stdout)
            assert (finished.exit_code, audit["not_checked"]) == (0, [])
            assert audit["objective"] == pytest.approx(json.loads(solved.stdout)["objective"], rel=1e-12)


@pytest.mark.parametrize("seed", range(12))
def test_points_are_judged_as_the_model_judges_them(seed):
    rng = np.random.default_rng(seed)
    if seed % 3:
        bids = "convex" if seed % 3 == 1 else None
        case = schedules.random_case(rng, units=3, losses=seed > 5, zones=seed % 2 == 0, bids=bids)
    else:
        case = random_fleet(seed, ["definite", "zones", "ramps"])
    problem = "bbded" if "bids" in case else "eld"
    result = sosopt.solve(problem, case, no_bound=True, max_evaluations=60)
    model = sosopt.build(problem, case)
    audit = sosopt.check(problem, case, result, tolerance=1e-6)
    assert (audit.feasible, audit.objective) == (True, pytest.approx(result.objective))
    keys = {"p_mw": model.p} | ({"demand_mw": model.served} if "bids" in case else {})
    for decimals in (1, 2, 4):
        rounded = {key: np.round(result.solution[key], decimals) for key in keys}
        audit = sosopt.check(problem, case, rounded)
        assert audit.feasible, audit.violations
    for size in (1e-8, 1e-4, 1, 30):
        point = {key: rng.normal(result.solution[key], size) for key in keys}
        for key, variables in keys.items():
            for variable, value in zip(variables.values(), point[key].ravel(), strict=True):
                variable.set_value(value, skip_validation=True)
        violation = max_violation(model, model.component_data_objects(pyo.Var))
        audit = sosopt.check(problem, case, point)
        assert audit.max_violation == pytest.approx(violation, abs=1e-10)
        assert audit.feasible == (violation <= 1e-6)
        assert math.isclose(audit.objective, next(model.component_data_objects(pyo.Objective))())
