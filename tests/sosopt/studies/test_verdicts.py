"""What a verdict says of the defaults, the tolerance and the proof that it rests on."""

import dataclasses
import json
import math
from pathlib import Path

import pytest

import sosopt
from sosopt.subjects import CaseSubject

UNITS = {"unit": ["A", "B"], "pmin": 0, "pmax": 300, "c0": 0, "c1": [10, 11], "c2": 0}
DISPATCH = {"units": UNITS, "demand_mw": 310}  # the optimum is 300 * 10 + 10 * 11 = 3110
BRIEF = {"methods": "sos", "trials": 2, "max_evaluations": 200, "workers": 1}
# Two lines in parallel. The first loses less, but its reactance lets the voltage fall further.
FEEDER = {
    "buses": {"bus": [1, 2], "p_kw": [0, 1000], "q_kvar": [0, 500]},
    "branches": {
        "branch": [1, 2],
        "from_bus": 1,
        "to_bus": 2,
        "r_ohm": [1, 2],
        "x_ohm": [6, 1],
        "closed": [1, 0],
    },
    "base_kv": 10,
    "source_buses": [1],
}


def two_bus_flow(r_pu, x_pu):
    """Return the voltage in pu and the loss in kW, from the quadratic of a line that feeds 1 + 0.5j pu."""
    half = 0.5 - (r_pu + 0.5 * x_pu)
    v_sq = half + math.sqrt(half**2 - 1.25 * (r_pu**2 + x_pu**2))
    return math.sqrt(v_sq), 1000 * r_pu * 1.25 / v_sq


def change_results(monkeypatch, method="hybrid", **changes):
    solve = CaseSubject.solve

    def changed(subject, settings, **keywords):
        result = solve(subject, settings, **keywords)
        return dataclasses.replace(result, **changes) if settings.method == method else result

    monkeypatch.setattr(CaseSubject, "solve", changed)


def test_an_impossible_claim_names_the_defaults_that_it_depends_on():
    case = DISPATCH | {"loss_b": [[0.01, 0], [0, 0.01]], "loss_base_mva": 100}
    audit = sosopt.check("eld", case, claimed=3110)
    assert audit.verdict == "impossible"
    assert "a demand of 310 MW (--demand); transmission losses included (--no-loss)" in audit.message
    assert "--demand" not in sosopt.check("eld", case, claimed=3110, demand=310).message
    assert "--no-loss" not in sosopt.check("eld", DISPATCH, claimed=3000).message
    lossless = sosopt.check("eld", case, claimed=3110, no_loss=True)
    assert (lossless.verdict, "defaults" in lossless.message) == ("possible", False)


def test_the_default_size_of_a_unit_is_named():
    case = FEEDER | {"buses": {"bus": [1, 2], "p_kw": [0, 2000], "q_kvar": 0}}
    audit = sosopt.check("dg", case, claimed="0.50", units=1)
    assert audit.verdict == "impossible"
    assert "units of at most 1,500 kW (--max-kw)" in audit.message
    assert sosopt.check("dg", case, claimed="0.50", units=1, max_kw=2000).verdict == "possible"


def test_a_point_within_the_tolerance_says_so_and_leaves_the_bound_alone():
    (v_pu, loss_kw), (_, optimum_kw) = two_bus_flow(0.01, 0.06), two_bus_flow(0.02, 0.01)
    audit = sosopt.check("reconfig", FEEDER, {"open": [2]}, vmin=v_pu + 3e-7, claimed=round(loss_kw, 3))
    assert (audit.feasible, audit.to_dict()["needs_tolerance"], len(audit.tolerated)) == (True, True, 1)
    assert "Feasible only within the tolerance" in str(audit)
    assert (audit.verdict, audit.bound) == ("impossible", pytest.approx(optimum_kw, rel=2e-4))
    assert "only by breaking a limit, by 3.0e-07" in audit.message
    kept = sosopt.check("reconfig", FEEDER, {"open": [2]}, vmin=v_pu - 3e-7, claimed=round(loss_kw, 3))
    assert (kept.needs_tolerance, kept.verdict, "tolerance" in str(kept)) == (False, "possible", False)


@pytest.mark.parametrize("excess", [0.0, 4e-7])
def test_every_audit_tells_whether_it_needs_the_tolerance(excess):
    market = {"units": UNITS, "bids": {"period": [1], "customer": "C", "c1": 20, "dmax": 310}}
    network = {
        "buses": {"bus": [1, 2], "pd_mw": 0, "qd_mvar": 0, "vmin_pu": 0.9, "vmax_pu": 1.1},
        "branches": {"branch": [1], "from_bus": 1, "to_bus": 2, "r_pu": 0.01, "x_pu": 0.1},
        "generators": {"generator": [1], "bus": 1, "pmin": -9, "pmax": 9, "qmin": -9, "qmax": 9, "c1": 1},
        "base_mva": 100,
        "slack_bus": 1,
    }
    audits = [
        sosopt.check("eld", DISPATCH, [300 + excess, 10 - excess]),
        sosopt.check("bbded", market, [[300 + excess, 10 - excess]]),
        sosopt.check("dg", FEEDER, [{"bus": 2, "p_kw": 800 + 1000 * excess}], max_kw=800),
        sosopt.check("opf", network, [{"element": "bus", "id": 1, "vm_pu": 1.1 + excess}]),
    ]
    assert [(one.feasible, one.needs_tolerance) for one in audits] == [(True, excess > 0)] * 4


def test_a_solution_that_refutes_the_bound_withdraws_it_aloud(monkeypatch):
    change_results(monkeypatch, objective=3200.0, bound=3200.0, bound_by="highs")
    audit = sosopt.check("eld", DISPATCH, [300, 10], claimed=3110)
    assert (audit.verdict, audit.bound, audit.bound_by) == ("possible", None, None)
    assert "The given solution has 3,110.0000" in audit.bound_conflict
    assert "bound of 3,200.0000. That proof is withdrawn" in audit.message
    assert audit.to_frame().violation.tolist() == [audit.message]


def test_an_interrupted_proof_of_a_claim_says_so(monkeypatch):
    change_results(monkeypatch, status="feasible", bound=None, stop_reason="interrupted")
    audit = sosopt.check("eld", DISPATCH, claimed=3000)
    assert (audit.verdict, audit.interrupted) == ("not_excluded", True)
    assert "interrupted" in audit.to_frame().violation[0]


@pytest.mark.parametrize(
    ("changes", "named"),
    [
        ({"bound": 5000.0}, "the proved bound of 5,000.0000"),
        ({"bound": None, "status": "infeasible"}, "the proof that no solution exists"),
    ],
)
def test_a_comparison_withdraws_a_bound_in_every_output(monkeypatch, tmp_path, changes, named):
    change_results(monkeypatch, objective=None, solution=None, **changes)
    files = [tmp_path / f"c.{suffix}" for suffix in ("json", "csv", "md", "tex")]
    comparison = sosopt.compare("eld", DISPATCH, output=files, **BRIEF | {"methods": "ipopt"})
    assert (comparison.status, comparison.bound) == ("feasible", None)
    for text in (str(comparison), *map(Path.read_text, files)):
        assert "The run of ipopt has 3,110.0000" in text
        assert f"{named}. That proof is withdrawn" in text
    assert "withdrawn" in comparison.figure().get_suptitle()


def test_a_run_that_gains_from_its_violation_weakens_the_bound_aloud(monkeypatch):
    change_results(monkeypatch, "ipopt", objective=3109.99, max_violation=9e-7)
    comparison = sosopt.compare("eld", DISPATCH, **BRIEF | {"methods": "ipopt"})
    assert (comparison.bound, "weakened" in str(comparison)) == (3109.99, True)


@pytest.mark.parametrize(("bound_by", "name"), [("highs", "HiGHS"), ("scip", "SCIP"), ("sosopt", None)])
def test_a_bound_on_another_solvers_word_is_named(monkeypatch, bound_by, name):
    change_results(monkeypatch, bound_by=bound_by)
    for report in (
        sosopt.solve("eld", DISPATCH),
        sosopt.compare("eld", DISPATCH, **BRIEF),
        sosopt.check("eld", DISPATCH, claimed=3000),
    ):
        assert report.to_dict()["bound_by"] == bound_by
        assert f"rests on {name} and its tolerances" in str(report) if name else "rests on" not in str(report)


def test_an_unbounded_result_is_shown_and_compared(monkeypatch, tmp_path):
    change_results(monkeypatch, status="unbounded", stop_reason="unbounded", bound=None, gap=None)
    result = sosopt.solve("eld", DISPATCH, report=tmp_path / "r.html")
    for text in (str(result), (tmp_path / "r.html").read_text()):
        assert "Unbounded: the objective improves without limit" in text
    comparison = sosopt.compare("eld", DISPATCH, output=tmp_path / "c.json", **BRIEF)
    assert json.loads((tmp_path / "c.json").read_text())["status"] == "unbounded"
    assert "there is no optimum" in str(comparison)
