"""What release 0.1.0 wrote must open in every later one. Never write these files anew."""

import json
import shutil
from pathlib import Path

import pyomo.environ as pyo
import pytest

import sosopt
from sosopt.subjects import CaseSubject, ModelSubject

RUNS = {"methods": "sos", "max_evaluations": 200, "workers": 1}


def edited_plant():
    model = sosopt.build("eld", "plant")
    model.p["river"].setub(50)
    model.corridor = pyo.Constraint(expr=model.p["north"] - model.p["south"] <= 80)
    return model


SUBJECTS = {
    "net_opf": lambda: ("opf", "net.json"),
    "net_reconfig": lambda: ("reconfig", "net.json"),
    "matpower_feeder": lambda: ("reconfig", "feeder.m"),
    "built": lambda: (sosopt.build("reconfig", "feeder.m"),),
    "built_and_edited": lambda: (edited_plant(),),
}


@pytest.fixture(autouse=True)
def _in_a_copy(tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(Path(__file__).parent / "saved_by_0_1_0", tmp_path / "saved"))


@pytest.fixture
def solves(monkeypatch):
    """The method and the seed of each solve."""
    calls = []
    for kind in (CaseSubject, ModelSubject):

        def counted(subject, settings, solve=kind.solve, **options):
            calls.append((settings.method, settings.seed))
            return solve(subject, settings, **options)

        monkeypatch.setattr(kind, "solve", counted)
    return calls


def trial_files(study):
    return {path.stem: path.read_bytes() for path in Path("studies", study, "trials").iterdir()}


def resume(study, *subject, trials=3):
    return sosopt.compare(*(subject or SUBJECTS[study]()), study=f"studies/{study}", trials=trials, **RUNS)


@pytest.mark.parametrize("case", ["plant", "plant.xlsx"])
def test_a_case_and_its_result_open(case):
    # By hand: at one marginal cost of 81/7 $/MWh the units give 1250/7, 450/7 and 400/7 MW.
    assert sosopt.solve("eld", case).objective == pytest.approx(22255 / 7)
    audit = sosopt.check("eld", case, "result.json")
    assert (audit.passes, audit.objective) == (True, pytest.approx(22255 / 7))


@pytest.mark.parametrize("study", SUBJECTS)
def test_a_half_finished_comparison_solves_only_what_is_missing(study, solves):
    before = trial_files(study)
    saved = {name: json.loads(content)["result"] for name, content in before.items()}
    comparison = resume(study)
    assert solves == [("sos", 2)]
    assert before.items() < trial_files(study).items()
    assert comparison.methods["sos"]["objectives"][:2] == [saved[f"sos-seed{n}"]["objective"] for n in (0, 1)]
    assert (comparison.status, comparison.bound) == ("optimal", saved["bound"]["bound"])


def test_a_half_finished_front_solves_only_what_is_missing(solves):
    before = trial_files("front")
    options = {"units": 1, "points": 4, "method": "sos", "max_evaluations": 200, "workers": 1}
    front = sosopt.pareto("dg", "feeder.m", study="studies/front", **options)
    assert len(solves) == 1
    assert before.items() < trial_files("front").items()
    assert front.points[0]["solution"] == json.loads(before["end0"])["result"]["solution"]
