"""What release 0.1.0 wrote must open in every later one. Never write these files anew."""

import json
import shutil
from pathlib import Path

import pandapower
import pyomo.environ as pyo
import pytest
from later_versions import add_column_to_feeders, respell_feeders, rewrite_equations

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
    # Once a model's equations are rewritten, only a second proof can show that the saved bound holds.
    has_second_proof = study.startswith("built") and "bound-anew" in trial_files(study)
    assert solves == [("sos", 2)] + [("hybrid", 0)] * has_second_proof
    assert "Runs taken from the study: 3." in comparison.message
    assert before.items() < trial_files(study).items()
    assert comparison.methods["sos"]["objectives"][:2] == [saved[f"sos-seed{n}"]["objective"] for n in (0, 1)]
    assert (comparison.status, comparison.bound) == ("optimal", pytest.approx(saved["bound"]["bound"]))


def test_a_half_finished_front_solves_only_what_is_missing(solves):
    before = trial_files("front")
    options = {"units": 1, "points": 4, "method": "sos", "max_evaluations": 200, "workers": 1}
    front = sosopt.pareto("dg", "feeder.m", study="studies/front", **options)
    assert len(solves) == 1
    assert before.items() < trial_files("front").items()
    assert front.points[0]["solution"] == json.loads(before["end0"])["result"]["solution"]


def test_an_infeasibility_that_came_from_a_misreading_is_not_kept():
    # Release 0.1.0 took the periods for hours, in which the unit cannot rise by 70 MW.
    comparison = resume("long_periods", "eld", "long_periods", trials=1)
    assert (comparison.status, comparison.best_known) == ("optimal", pytest.approx(2 * 10 * (50 + 120)))
    assert "are replaced: 2." in comparison.message


def test_a_bound_of_the_old_general_route_is_proved_anew(solves):
    model = pyo.ConcreteModel()
    model.x = pyo.Var(bounds=(0, 4))
    model.cost = pyo.Objective(expr=3 + (model.x - 1) ** 2)
    comparison = resume("own_model", model, trials=1)
    assert solves == [("hybrid", 0)]
    assert "could prove a wrong bound for a model of your own" in comparison.message
    assert comparison.bound == pytest.approx(3, rel=1e-4)


def replace_in(path, old, new):
    text = Path(path).read_text()
    assert old in text
    Path(path).write_text(text.replace(old, new))


def tie_made_shorter():
    """No saved solution closes this tie, so none shows the change."""
    replace_in("feeder.m", "0.950 0.800", "0.010 0.010")


def test_a_net_in_memory_resumes_the_study_of_its_file(solves):
    resume("net_opf", "opf", pandapower.from_json("net.json"), trials=2)
    assert solves == []


def test_later_columns_of_a_feeder_leave_the_study_whole(solves, monkeypatch):
    add_column_to_feeders(monkeypatch, "0")
    comparison = resume("matpower_feeder")
    assert solves == [("sos", 2)]
    assert (comparison.status, "measured" in comparison.message) == ("optimal", False)
    assert comparison.best_run.assumptions == sosopt.solve("reconfig", "feeder.m", method="sos").assumptions


@pytest.mark.parametrize("study", ["matpower_feeder", "built", "built_and_edited"])
def test_without_its_digest_a_study_keeps_its_runs_and_gets_a_new_bound(study, solves, monkeypatch):
    before = trial_files(study)
    respell_feeders(monkeypatch) if study == "matpower_feeder" else rewrite_equations(monkeypatch)
    comparison = resume(study)
    assert solves == [("sos", 2), ("hybrid", 0)]
    assert before.items() < trial_files(study).items()
    assert "measured again, and agree: 3." in comparison.message
    assert "bounds that are therefore not used: 1." in comparison.message
    assert comparison.bound == pytest.approx(json.loads(before["bound"])["result"]["bound"])
    assert resume(study).bound == comparison.bound
    assert len(solves) == 2


def test_a_change_that_no_solution_shows_never_inherits_the_bound(monkeypatch):
    respell_feeders(monkeypatch)
    tie_made_shorter()
    optimum = sosopt.solve("reconfig", "feeder.m").objective
    assert optimum < json.loads(trial_files("matpower_feeder")["bound"])["result"]["bound"] - 1
    assert resume("matpower_feeder", trials=2).bound == pytest.approx(optimum, rel=1e-4)


@pytest.mark.parametrize("later", [lambda _: None, respell_feeders, rewrite_equations])
@pytest.mark.parametrize(
    ("study", "change"),
    [
        ("matpower_feeder", ("feeder.m", "0.77 0.34", "0.7701 0.34")),
        ("matpower_feeder", ("feeder.m", "0.024 0 6", "0.024 0 7")),
        ("built", ("feeder.m", "0.052", "0.053")),
        ("built_and_edited", ("plant/units.csv", "20,200", "20,210")),
        ("net_opf", ("net.json", "48.0", "48.1")),
    ],
)
def test_changed_data_are_refused_now_and_later(study, change, later, monkeypatch):
    later(monkeypatch)
    replace_in(*change)
    before = trial_files(study), Path("studies", study, "study.json").read_bytes()
    with pytest.raises(sosopt.InputError, match="the data have changed"):
        resume(study)
    assert (trial_files(study), Path("studies", study, "study.json").read_bytes()) == before


def test_while_the_digest_can_be_computed_it_decides(monkeypatch):
    add_column_to_feeders(monkeypatch, "0")
    tie_made_shorter()
    model = edited_plant()
    model.idle = pyo.Constraint(expr=model.p["north"] <= 999)
    for study, *subject in (["matpower_feeder"], ["built_and_edited", model]):
        with pytest.raises(sosopt.InputError, match="the data have changed"):
            resume(study, *subject)


def test_a_study_once_resumed_is_known_by_its_source(solves, monkeypatch):
    bound = resume("built_and_edited").bound
    rewrite_equations(monkeypatch)
    assert resume("built_and_edited").bound == bound
    assert solves == [("sos", 2)]


@pytest.mark.parametrize(
    "damage",
    [
        {"objective": "low"},
        {"objective": 3000.0, "bound": 3000.0, "gap": 0.0},
        {"bound": None},
        {"bound": 3191.9},
        {"seconds": float("nan")},
        {"evaluations": -1},
        {"history": [[1]]},
        {"solution": {}},
        {"solution": None},
        {"sense": "up"},
    ],
    ids=str,
)
def test_a_damaged_trial_without_a_checksum_runs_again(damage, solves, caplog):
    path = Path("studies/built_and_edited/trials/bound.json")
    content = json.loads(path.read_text())
    path.write_text(json.dumps(content | {"result": content["result"] | damage}))
    # By hand: the river gives its 50 MW, and the corridor parts the rest into 165 and 85 MW.
    assert resume("built_and_edited", trials=2).bound == pytest.approx(3191.75)
    assert solves == [("hybrid", 0)]
    assert "so that trial runs again" in caplog.text
