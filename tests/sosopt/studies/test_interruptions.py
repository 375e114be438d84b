import json
from pathlib import Path

import pandas
import pytest

import sosopt
from sosopt.subjects import CaseSubject

SEARCH = {"max_evaluations": 200, "workers": 1}
STUDIES = {
    "compare": (("eld", "eld3"), {"methods": "sos", "trials": 3, **SEARCH}),
    "pareto": (("dg", "feeder33"), {"units": 1, "vmin": 0.9, "method": "sos", "points": 3, **SEARCH}),
    "reproduce": (("guvenc2018",), {"quick": True, "workers": 1}),
}


@pytest.mark.parametrize("finished", [0, 2])
@pytest.mark.parametrize("command", STUDIES)
def test_an_interrupted_study_says_so_in_every_output(monkeypatch, tmp_path, command, finished):
    solve, runs = CaseSubject.solve, iter(range(finished + 1))

    def until_ctrl_c(*arguments, **keywords):
        if next(runs) == finished:
            raise KeyboardInterrupt
        return solve(*arguments, **keywords)

    monkeypatch.setattr(CaseSubject, "solve", until_ctrl_c)
    monkeypatch.chdir(tmp_path)
    arguments, options = STUDIES[command]
    page = {} if command == "pareto" else {"report": "s.html"}
    study = getattr(sosopt, command)(
        *arguments, output=["s.json", "s.csv", "s.md", "s.tex"], **page, **options
    )
    saved = json.loads(Path("s.json").read_text())
    assert saved["interrupted"] is True
    assert saved["assumptions"]
    assert set(pandas.read_csv("s.csv").interrupted) == {True}
    for text in (str(study), *(Path(name).read_text() for name in ("s.md", "s.tex", *page.values()))):
        assert "(interrupted)" in text
        assert f"Interrupted after {finished} of" in text
    if command == "reproduce":
        assert saved["assumptions"]["13 units, 2520 MW"]["demand"] == 2520
    else:
        assert study.figure().get_suptitle().endswith("(interrupted)")


@pytest.mark.parametrize("command", ["compare", "pareto"])
def test_a_finished_study_does_not(command):
    arguments, options = STUDIES[command]
    study = getattr(sosopt, command)(*arguments, **options)
    assert (study.interrupted, "nterrupted" in str(study)) == (False, False)
