import html
import json
import logging
import threading
from pathlib import Path

import pyomo.environ as pyo
import pytest

import sosopt
from sosopt.inputs.warnings import collected_warnings
from sosopt.registry import PROBLEMS
from sosopt.solvers.numerics import jit
from sosopt.subjects import CaseSubject

BRIEF = {"method": "sos", "max_evaluations": 60}
UNITS = (
    "unit,pmin (MW),pmax (kW),c0,c1 ($/MWh),c2 ($/MW^2h),<b>owner\nA,0,300000,0,10,0,x\nB,0,300000,0,11,0,y\n"
)


@pytest.fixture
def untidy(tmp_path):
    """Its warnings arise as the folder is opened (notes.csv), and as its table is read (kW, owner)."""
    folder = tmp_path / "untidy"
    folder.mkdir()
    (folder / "units.csv").write_text(UNITS)
    (folder / "notes.csv").write_text("a,b\n1,2\n")
    (folder / "case.json").write_text('{"demand_mw": 310}')
    return folder


@pytest.fixture
def silence():
    logging.disable(logging.CRITICAL)
    yield
    logging.disable(logging.NOTSET)


def topics(report):
    return [sum(word in text for text in report.warnings) for word in ("notes.csv", "converted", "owner")]


@pytest.mark.parametrize(
    ("problem", "case", "options", "expected"),
    [
        ("eld", "eld13", {}, {"demand": 1800, "no_loss": False, "loss_base_mva": 100, "fix": None}),
        ("eld", "eld13", {"no_loss": 1, "fix": ["11=75"]}, {"loss_base_mva": None, "fix": {"11": 75}}),
        ("eld", "ded5", {}, {"demand": None, "loss_base_mva": 1, "period_minutes": 60}),
        (
            "eld",
            {
                "units": {"unit": [1], "pmin": 0, "pmax": 9, "c0": 0, "c1": 1, "c2": 0},
                "demand": {"period": ["07:00", "07:20"], "demand_mw": 5},
            },
            {},
            {"period_minutes": 20},
        ),
        ("bbded", "bbded10", {}, {"bids": "lp1", "no_ramps": False, "period_minutes": 60}),
        ("reconfig", "feeder16", {"dg": {9: (50, 5)}}, {"vmin": 0.9, "vmax": 1.05, "dg": {"9": [50, 5]}}),
        ("dg", "feeder33", {}, {"units": 3, "max_kw": 1500, "max_total_kw": 3715, "power_factor": 1}),
        (
            "dg",
            "feeder33",
            {"buses": iter([6, 14, 30]), "min_power_factor": 0.9, "objective": "loss=1,deviation=5"},
            {"buses": [6, 14, 30], "power_factor": None, "objective": {"loss": 1, "deviation": 5}},
        ),
        ("dg", "feeder33", {"uncertain": "wind", "units": 2}, {"uncertain": ["wind"] * 2, "vmin": 0.95}),
        ("opf", "ieee30_facts", {}, {"objective": "cost", "price_penalty": 3578.65, "tcps_model": "booster"}),
        (
            "opf",
            "ieee30_facts",
            {"no_facts": True, "place": "tcsc=1,tcps=1", "candidates": "2,5", "at_most": "loss=9"},
            {"tcsc_share": 0.5, "tcps_deg": 5, "candidates": [2, 5], "at_most": {"loss": 9}},
        ),
    ],
)
def test_every_option_is_stated_in_a_form_that_it_accepts(problem, case, options, expected):
    assumed = CaseSubject.opened(PROBLEMS[problem], case, options).basis().assumptions
    assert list(assumed) == [option.name for option in PROBLEMS[problem].options]
    assert {name: assumed[name] for name in expected} == expected
    assert json.loads(json.dumps(assumed, allow_nan=False)) == assumed
    given = {name: value for name, value in assumed.items() if value is not None}
    again = CaseSubject.opened(PROBLEMS[problem], case, given).basis()
    assert again.assumptions == assumed
    assert not again.premises.keys() & given.keys()


def test_bids_from_a_file_go_by_its_name(tmp_path):
    path = tmp_path / "mine.csv"
    path.write_text("period,customer,c1,dmax\n1,town,60,2000\n")
    assumed = CaseSubject.opened(PROBLEMS["bbded"], "bbded10", {"bids": path}).basis().assumptions
    assert assumed["bids"] == str(path)


@pytest.mark.parametrize(
    "command",
    [
        "solve eld untidy --report r.html",
        "compare eld untidy --methods sos --trials 1 --max-evaluations 60 --report r.html",
        "check eld untidy --claimed 3110",
    ],
)
def test_every_output_states_assumptions_and_warnings(cli, untidy, command):
    assert (
        "demand=310, no_loss=False" in cli(f"{command} --output r.json --output r.md --output r.tex").stdout
    )
    saved = json.loads(Path("r.json").read_text())
    assert (saved["assumptions"]["demand"], len(saved["warnings"])) == (310, 3)
    for name, row in (("r.md", "| demand | 310 |"), ("r.tex", "demand & 310")):
        assert row in Path(name).read_text()
        assert "notes.csv" in Path(name).read_text()
    if "--report" in command:
        page = Path("r.html").read_text()
        assert '>demand</td><td class="words">310<' in page
        assert all(html.escape(text) in page for text in saved["warnings"])
        assert "<b>" not in page


def test_warnings_are_kept_when_logging_is_off(untidy, silence, caplog):
    assert topics(sosopt.solve("eld", untidy, **BRIEF)) == [1, 1, 1]
    audit = sosopt.check("eld", untidy, [300, 10], claimed=3110)
    assert topics(audit) == [1, 1, 1]
    assert caplog.text == ""


def test_warnings_are_still_logged_and_stay_with_their_own_run(untidy, caplog):
    result = sosopt.solve("eld", untidy, **BRIEF)
    assert [text for text in caplog.messages if "First use" not in text] == result.warnings
    assert sosopt.solve("eld", "eld3", **BRIEF).warnings == []


def test_a_worker_returns_the_warnings(untidy, silence):
    comparison = sosopt.compare(
        "eld", untidy, methods="sos", trials=1, iterations=1, no_bound=True, workers=2
    )
    assert topics(comparison) == topics(comparison.best_run) == [1, 1, 1]


def test_an_audit_warns_of_the_solutions_file_too():
    audit = sosopt.check("dg", "feeder33", [{"bus": 6, "p_kw": 1000, "colour": "red"}], vmin=0.9)
    assert ["colour" in text for text in audit.warnings] == [True]
    assert audit.assumptions["units"] == 1


def test_a_remark_on_a_network_is_one_warning_and_stays_in_the_message(tmp_path):
    (tmp_path / "two.m").write_text(
        "function mpc = two\nmpc.version = '2';\nmpc.baseMVA = 10;\n"
        "mpc.bus = [1 3 0 0 0 0 1 1 0 11 1 1.1 0.9; 2 1 1 0.2 0 0 1 1 0 11 1 1.1 0.9];\n"
        "mpc.gen = [1 0 0 9 -9 1 10 1 9 0];\nmpc.branch = [1 2 0.01 0.02 0 0 0 0 0 0 1 -360 360];\n"
    )
    result = sosopt.solve("reconfig", tmp_path / "two.m", **BRIEF)
    assert sum("vmin and vmax hold" in text for text in result.warnings) == 1
    assert "vmin and vmax hold" in result.message


def test_neither_the_compile_notice_nor_another_threads_warning_is_collected(caplog):
    class Compilation:
        def __init__(self):
            self.py_func, self.data = sosopt.solve, {"dispatcher": self}

    with collected_warnings() as warnings:
        jit._AnnounceCompilation().on_start(Compilation())
        other = threading.Thread(target=logging.getLogger("sosopt").warning, args=["elsewhere"])
        other.start()
        other.join()
        logging.getLogger("sosopt").warning("100% of %s")
    assert (warnings, len(caplog.records), caplog.records[0].module) == (["100% of %s"], 3, "jit")


def test_a_built_model_keeps_its_warnings_and_shows_its_edits(untidy):
    model = sosopt.build("eld", untidy, no_loss=True).clone()
    model.demand.set_value(400)
    model.p["B"].fix(150)
    result = sosopt.solve(model)
    assert result.objective == pytest.approx(250 * 10 + 150 * 11)
    assert [result.assumptions[name] for name in ("demand", "fix", "no_loss")] == [400, {"B": 150}, True]
    assert topics(result) == [1, 1, 1]
    comparison = sosopt.compare(model, methods="ipopt", no_bound=True)
    assert (comparison.assumptions, comparison.warnings) == (result.assumptions, result.warnings)


def test_a_feeders_studies_state_them_too(silence):
    feeder = {
        "buses": {"bus": [1, 2, 3], "p_kw": [0, 90, 50], "q_kvar": 0, "owner": "x"},
        "branches": {"branch": [1, 2], "from_bus": 1, "to_bus": [2, 3], "r_ohm": 1, "x_ohm": 1, "closed": 1},
        "base_kv": 10,
        "source_buses": [1],
    }
    flow, outages = sosopt.power_flow(feeder, dg={2: 10}), sosopt.contingency(feeder, boundaries=[0.5, 0.9])
    front = sosopt.pareto("dg", feeder, units=1, points=2, workers=1, **BRIEF)
    assert flow.assumptions == {"open": [], "dg": {"2": 10}}
    assert outages.to_dict()["assumptions"] == {"dg": None, "boundaries": [0.5, 0.9]}
    assert "Assumed: objectives=[loss, deviation], units=1, min_kw=0, max_kw=1500" in str(front)
    assert topics(flow) == topics(outages) == topics(front) == [0, 0, 1]


def test_a_plain_model_assumes_nothing():
    model = pyo.ConcreteModel()
    model.x = pyo.Var(bounds=(1, 2))
    model.cost = pyo.Objective(expr=model.x)
    result = sosopt.solve(model, method="ipopt")
    assert (result.assumptions, result.warnings, "Assumed" in str(result)) == ({}, [], False)
