import dataclasses
import json
from pathlib import Path

import numpy as np
import pandas
import pyomo.environ as pyo
import pytest

import sosopt
from sosopt.subjects import CaseSubject

BRIEF = {"trials": 4, "max_evaluations": 400, "workers": 1}


def knapsack():
    model = pyo.ConcreteModel(name="knapsack")
    model.take = pyo.Var(range(4), domain=pyo.Binary)
    model.value = pyo.Objective(expr=np.dot([6, 5, 8, 9], list(model.take.values())), sense=pyo.maximize)
    model.weight = pyo.Constraint(expr=np.dot([2, 3, 6, 7], list(model.take.values())) <= 9)
    return model


def test_each_trial_is_a_solve_and_the_statistics_are_theirs():
    comparison = sosopt.compare("eld", "eld13", no_loss=True, seed=7, **BRIEF)
    assert (comparison.status, comparison.bound) == ("optimal", pytest.approx(17963.8292, abs=0.005))
    for method, row in comparison.methods.items():
        options = {"method": method, "no_loss": True, "max_evaluations": 400, "no_bound": True}
        costs = np.array([sosopt.solve("eld", "eld13", seed=s, **options).objective for s in range(7, 11)])
        assert (row["seeds"], row["objectives"]) == ([7, 8, 9, 10], costs.tolist())
        figures = [row[key] for key in ("best", "mean", "median", "worst", "mean_gap", "optimum_share")]
        expected = costs.min(), costs.mean(), np.median(costs), costs.max()
        gap, share = 1 - comparison.bound / costs.mean(), np.mean(costs < 17963.831)
        assert figures == pytest.approx([*expected, gap, share], abs=1e-9)
        assert (row["solver_calls"] > 0) == (method in ("ipopt", "hybrid"))
        if method in ("sos", "pso"):
            assert len(set(costs)) == 4
            assert row["std"] == pytest.approx(costs.std(ddof=1))
            assert [row["convergence"][key][-1] for key in ("best", "worst")] == [costs.min(), costs.max()]
    assert len(comparison.tests) == 6


def test_iterations_become_equal_budgets_at_each_population():
    options = {"methods": "sos,pso,ipopt", "populations": "10,20", "iterations": 5, "no_bound": True}
    comparison = sosopt.compare("eld", "eld6", trials=2, workers=1, **options)
    evaluations = {name: row["evaluations"] for name, row in comparison.methods.items()}
    assert evaluations == {"sos@10": 210, "sos@20": 420, "pso@10": 210, "pso@20": 420, "ipopt": 0}
    assert (comparison.bound, comparison.status) == (None, "feasible")
    assert len(comparison.figure().axes) == 3


def test_infeasible_runs_are_counted_and_never_averaged():
    comparison = sosopt.compare("eld", "eld40", methods="sos", trials=12, max_evaluations=250, workers=1)
    row = comparison.methods["sos"]
    costs = [cost for cost in row["objectives"] if cost is not None]
    assert 1 < len(costs) < 12
    assert (row["feasible_share"], row["mean"]) == pytest.approx((len(costs) / 12, np.mean(costs)))


def test_a_case_without_a_solution_says_so(cli):
    done = cli("compare eld eld3 --demand 9000 --trials 2 --report r.html --plot p.png")
    assert done.exit_code == 1
    assert "No solution exists" in done.stdout
    assert "No solution exists" in Path("r.html").read_text()


def test_a_run_beyond_the_bound_withdraws_it(monkeypatch):
    solve = CaseSubject.solve

    def with_false_bound(subject, settings):
        result = solve(subject, settings)
        return dataclasses.replace(result, bound=result.bound and result.bound + 1)

    monkeypatch.setattr(CaseSubject, "solve", with_false_bound)
    comparison = sosopt.compare("eld", "eld3", **BRIEF)
    assert (comparison.status, comparison.bound) == ("feasible", None)


def test_a_model_that_maximises_is_compared_and_left_alone():
    model = knapsack()
    comparison = sosopt.compare(
        model, methods=["sos", "exact"], **BRIEF | {"max_evaluations": 3, "trials": 9}
    )
    row = comparison.methods["sos"]
    assert (comparison.status, comparison.best_known, comparison.sense) == ("optimal", 15, "maximize")
    assert row["best"] == max(value for value in row["objectives"] if value is not None) > row["worst"]
    assert all(variable.value is None for variable in model.take.values())


@pytest.mark.parametrize(
    ("case", "optimum"),
    [
        ("bbded bbded10", 493494.63),
        ("opf ieee30_facts --gap 0.01", 800.1103),
        ("dg feeder33 --units 1 --vmin 0.9 --max-kw 3000", 103.9659),
        ("reconfig feeder16", 466.1267),
    ],
)
def test_every_problem_is_compared(cli, case, optimum):
    line = f"compare {case} --trials 2 --max-evaluations 300 --workers 1 --json --report r.html"
    printed = json.loads(cli(line).stdout)
    sign = 1 if printed["sense"] == "minimize" else -1
    assert printed["status"] == "optimal"
    assert printed["methods"]["hybrid"]["optimum_share"] == 1
    values = [value for row in printed["methods"].values() for value in row["objectives"] if value]
    assert sign * min(sign * value for value in values) == pytest.approx(optimum, rel=1e-6)
    assert -1e-6 <= sign * (1 - printed["bound"] / optimum) <= 0.01
    assert Path("r.html").read_text().count("<img") >= 2


def test_every_format_holds_the_same_figures(cli):
    outputs = " ".join(f"--output t.{suffix}" for suffix in ("json", "csv", "md", "tex"))
    printed = cli(f"compare eld eld6 --trials 3 --max-evaluations 300 --workers 1 {outputs}").stdout
    means = [row["mean"] for row in json.loads(Path("t.json").read_text())["methods"].values()]
    assert pandas.read_csv("t.csv")["mean"].tolist() == pytest.approx(means)
    for text in (printed, Path("t.md").read_text(), Path("t.tex").read_text()):
        assert all(f"{mean:,.4f}" in text for mean in means)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"methods": "sos,ga"}, "'ga' is not one of"),
        ({"methods": "sos,sos"}, "sos stands twice"),
        ({"methods": []}, "needs one"),
        ({"method": "sos"}, "from the option methods"),
        ({"trials": 0}, "at least 1"),
        ({"trials": 10**9}, "the limit is"),
        ({"populations": "10,x"}, "not a whole number"),
        ({"populations": [10], "population": 10}, "not both"),
        ({"workers": 0}, "at least 1"),
        ({"workers": 2, "scheduler": "x"}, "not both"),
        ({"report": "r.pdf"}, "must end in"),
        ({"fix": {99: 1}}, "99"),
    ],
)
def test_bad_options_are_refused_before_anything_is_written(tmp_path, options, message):
    with pytest.raises(sosopt.InputError, match=message):
        sosopt.compare("eld", "eld3", study=tmp_path / "study", **options)
    assert not list(tmp_path.iterdir())
