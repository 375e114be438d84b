import importlib
import json
from pathlib import Path

import pytest

import sosopt
from sosopt.studies.reproduce.papers import PAPERS, chakraborty2023
from sosopt.studies.reproduce.papers.paper import Compromise, sos
from sosopt.studies.reproduce.report import finding


def test_a_quick_run_sets_computed_figures_beside_the_printed_ones(cli):
    cli("export eld40 eld3")  # a folder of a bundled name must not take that case's place
    done = cli("reproduce guvenc2018 --quick --workers 1 --json --output t.md --output t.csv --report r.html")
    rows = json.loads(done.stdout)["experiments"]
    optima = [3199.0113, 834.1302, 925.4137, 18130.1316, 24515.2258, 24252.9363, 121412.5355]
    assert [row["hybrid"] for row in rows] == pytest.approx(optima, abs=0.001)
    for row, optimum in zip(rows, optima, strict=True):
        assert optimum * (1 - 2e-7) <= row["bound"] <= optimum + 5e-5 <= row["sos"] + 1e-4
    assert [bool(row["reason"]) for row in rows] == [False, False, False, True, True, False, False]
    alone = sosopt.solve("eld", "eld40", method="sos", population=100, iterations=500, seed=1)
    assert rows[-1]["searches"][0]["objectives"][1] == alone.objective
    assert all("18,134.2805" in Path(name).read_text() for name in ("t.md", "r.html"))


@pytest.mark.parametrize("name", PAPERS)
def test_every_experiment_is_a_valid_case(name):
    paper = importlib.import_module(f"sosopt.studies.reproduce.papers.{name}").PAPER
    for experiment in paper.experiments:
        assert sosopt.build(paper.problem, experiment.case, **experiment.options).nvariables()


def test_fronts_and_recomputed_figures(monkeypatch, tmp_path):
    paper, one_unit = chakraborty2023.PAPER, {"units": 1, "vmin": 0.9}
    printed = {"deviation": "0.5", "stability": "2.0"}
    brief = paper._replace(
        experiments=[paper.experiments[0]._replace(options=one_unit, searches=[sos(10, 5, 2)])],
        compromises=[Compromise("front", "feeder33", one_unit, sos(10, 20, 1), 3, printed, "why")],
    )
    monkeypatch.setattr(chakraborty2023, "PAPER", brief)
    found = sosopt.reproduce("chakraborty2023", workers=1, study=tmp_path)
    front = sosopt.pareto("dg", "feeder33", objectives=list(printed), points=3, sweep="weights", **one_unit)
    expected = list(front.points[front.compromise]["values"].values())
    assert [row["hybrid"] for row in found.experiments[1:]] == pytest.approx(expected, rel=1e-5)
    values = [
        0.133795,
        1.498873,
        0.099321,
        1.463478,
        1.029372,
        1.082107,
        1.287321,
        0.6996,
        0.7748,
        0.7444,
        0.8912,
    ]
    assert [row["value"] for row in found.recomputed] == pytest.approx(values, abs=5e-5)
    assert [row["agrees"] for row in found.recomputed] == [True] * 4 + [False] * 7
    assert sosopt.reproduce("chakraborty2023", study=tmp_path).experiments == found.experiments


@pytest.mark.parametrize(
    ("printed", "bound", "sense", "expected"),
    [
        ("100.0", 100.04, "minimize", "equal to ours"),
        ("100.00", 100.04, "minimize", "beyond the bound"),
        ("99.00", 90.0, "minimize", "1 % better than ours"),
        ("99.00", 110.0, "maximize", "1 % worse than ours"),
        ("101.00", 100.5, "maximize", "beyond the bound"),
    ],
)
def test_a_finding_allows_for_the_printed_digits(printed, bound, sense, expected):
    assert finding(printed, 100.04, bound, sense)[0] == expected
