import dataclasses
import json
import os
import pickle
import shutil
import threading
from pathlib import Path

import pandapower
import pyomo.environ as pyo
import pytest
from later_versions import change_branches, respell_feeders, rewrite_equations

import sosopt
from sosopt.runs.fingerprints import fingerprint_of
from sosopt.subjects import CaseSubject, ModelSubject, open_subject

SAVED = Path(__file__).parent / "saved_by_0_1_0"
RUNS = {"methods": "sos", "trials": 2, "max_evaluations": 100, "workers": 1, "study": "study"}


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def add_to_objective(model):
    model.cost.expr += 3 * model.p[1]


def new_objective(model):
    model.cost.deactivate()
    model.other = pyo.Objective(expr=model.cost.expr + model.loss**2)


def new_variable(model, upper=5):
    model.spare = pyo.Var(bounds=(0, upper))
    model.reserve = pyo.Constraint(expr=model.p[1] + model.spare >= 60)


EDITS = [
    lambda model: None,
    lambda model: model.demand.set_value(211),
    lambda model: model.p[1].setub(199),
    lambda model: model.p[1].setlb(None),
    lambda model: model.p[1].set_value(70),
    lambda model: model.p[1].fix(70),
    lambda model: model.p[1].fix(),
    lambda model: setattr(model.p[1], "domain", pyo.Integers),
    lambda model: model.balance.deactivate(),
    lambda model: model.loss.set_value(0),
    lambda model: model.unit_cost[2].set_value(2 * model.unit_cost[2].expr),
    lambda model: model.unit_cost[2].set_value(3 * model.unit_cost[2].expr),
    lambda model: model.cost.set_sense(pyo.maximize),
    lambda model: model.add_component("cap", pyo.Constraint(expr=model.loss <= 7)),
    lambda model: model.add_component("cap", pyo.Constraint(expr=model.loss >= 7)),
    lambda model: model.add_component("cap", pyo.Constraint(expr=pyo.sin(model.loss) <= 7)),
    add_to_objective,
    new_objective,
    new_variable,
    lambda model: new_variable(model, 6),
]


def test_a_built_models_source_sees_every_edit_and_none_of_our_equations(monkeypatch):
    def fingerprints():
        models = [sosopt.build("eld", "eld3") for _ in EDITS]
        for edit, model in zip(EDITS, models, strict=True):
            edit(model)
        models += [sosopt.build("eld", "eld3", no_loss=True), sosopt.build("eld", "eld5")]
        return [fingerprint_of(ModelSubject(pickle.loads(pickle.dumps(one)), {}), None) for one in models]

    today = fingerprints()
    rewrite_equations(monkeypatch)
    later = fingerprints()
    assert len({one.source for one in today}) == len(today)
    assert [one.source for one in later] == [one.source for one in today]
    assert not {one.data for one in later} & {one.data for one in today}


def test_a_nets_source_is_its_data_without_results():
    def source():
        return fingerprint_of(open_subject("opf", net, {})[0], net).source

    net = pandapower.from_json(str(SAVED / "net.json"))
    before = source()
    net.res_bus.loc[0, "vm_pu"] = 1.0
    net.line["later"] = None
    assert source() == before
    net.line.loc[4, "length_km"] += 1e-9
    assert source() != before


def test_a_study_outlasts_a_change_of_conversion_but_not_of_its_file(monkeypatch):
    shutil.copy(SAVED / "feeder.m", ".")
    first = sosopt.compare("reconfig", "feeder.m", **RUNS)
    respell_feeders(monkeypatch)
    monkeypatch.delattr(CaseSubject, "solve")
    again = sosopt.compare("reconfig", Path("feeder.m").rename("moved.m"), **RUNS)
    assert (again.methods, again.bound) == (first.methods, first.bound)
    assert "measured again, and agree: 3." in again.message
    Path("moved.m").write_text(Path("moved.m").read_text().replace("0.950", "0.951"))
    with pytest.raises(sosopt.InputError, match="the data have changed"):
        sosopt.compare("reconfig", "moved.m", **RUNS)


def test_a_corrected_conversion_replaces_the_trials_and_says_so(monkeypatch):
    def halve_resistances(rows):
        place = rows[0].index("r_ohm")
        return [rows[0], *([*row[:place], str(float(row[place]) / 2), *row[place + 1 :]] for row in rows[1:])]

    first = sosopt.compare("reconfig", SAVED / "feeder.m", **RUNS)
    change_branches(monkeypatch, halve_resistances)
    again = sosopt.compare("reconfig", SAVED / "feeder.m", **RUNS)
    assert again.bound == pytest.approx(first.bound / 2, rel=0.03)
    assert "are replaced: 3." in again.message


@pytest.mark.parametrize(
    "foreign",
    [
        "other/trials/sos-seed1.json",
        "study/trials/sos-seed0.json",
        SAVED / "studies/built/trials/sos-seed1.json",
    ],
    ids=["other inputs", "other seed", "no stamp"],
)
def test_a_foreign_trial_is_refused(foreign):
    sosopt.compare("eld", "eld3", **RUNS)
    sosopt.compare("eld", "eld3", demand=200, **RUNS | {"study": "other"})
    shutil.copy(foreign, "study/trials/sos-seed1.json")
    with pytest.raises(sosopt.InputError, match=r"sos-seed1\.json is a trial of other inputs"):
        sosopt.compare("eld", "eld3", **RUNS)


def test_a_run_that_outlives_its_study_leaves_the_successor_alone_and_keeps_its_answer(monkeypatch):
    solve, successor = CaseSubject.solve, {}

    def solve_while_the_study_is_replaced(subject, settings):
        monkeypatch.setattr(CaseSubject, "solve", solve)
        shutil.rmtree("study")
        sosopt.compare("eld", "eld3", **RUNS | {"trials": 1})
        successor.update({path: path.read_bytes() for path in Path("study").rglob("*.json")})
        return solve(subject, settings)

    # The lock would make the second study wait for the first, in one process.
    monkeypatch.setattr("sosopt.runs.jobs._ONE_AT_A_TIME", threading.RLock())
    monkeypatch.setattr(CaseSubject, "solve", solve_while_the_study_is_replaced)
    with pytest.raises(sosopt.OutputError, match="now holds another study") as raised:
        sosopt.compare("eld", "eld3", demand=200, **RUNS)
    assert raised.value.result.methods["sos"]["runs"] == 2
    assert {path: path.read_bytes() for path in Path("study").rglob("*.json")} == successor


@pytest.mark.parametrize(
    "damage",
    [
        lambda content: content["result"].update(bound=1.0),
        lambda content: content["result"]["solution"].update(p_mw="many"),
        lambda content: content.update(solver_seconds=None),
        lambda content: content.update(format_version="one"),
        lambda content: content.update(version=[]),
        lambda content: content.update(inputs=7),
        lambda content: content.pop("checksum"),
    ],
)
def test_a_damaged_bound_is_proved_again(damage, caplog):
    first, path = sosopt.compare("eld", "eld3", **RUNS), Path("study/trials/bound.json")
    damage(content := json.loads(path.read_text()))
    path.write_text(json.dumps(content))
    again = sosopt.compare("eld", "eld3", **RUNS)
    assert (again.bound, again.message) == (first.bound, "Runs taken from the study: 2.")
    assert "bound.json is damaged" in caplog.text


@pytest.mark.skipif(not Path("/dev/fd").is_dir(), reason="needs pipes with names")
def test_cases_from_pipes_are_told_apart():
    def compare(cost):
        outlet, inlet = os.pipe()
        with open(outlet, "rb"):
            with open(inlet, "w") as pipe:
                pipe.write(f"unit,pmin,pmax,c0,c1,c2\n1,0,9,0,{cost},0\n")
            sosopt.compare("eld", f"/dev/fd/{outlet}", demand=5, no_bound=True, **RUNS)

    compare(2)
    with pytest.raises(sosopt.InputError, match="the data have changed"):
        compare(3)


def test_a_point_solved_under_another_cap_is_replaced(monkeypatch):
    options = {
        "units": 1,
        "points": 3,
        "method": "sos",
        "max_evaluations": 200,
        "workers": 1,
        "study": "study",
    }
    sosopt.pareto("dg", SAVED / "feeder.m", **options)
    for path in Path("study/trials").glob("[et]*.json"):
        path.unlink()
    solve = CaseSubject.solve
    # The ends now come out otherwise, as they may under a time limit, and so does the cap between them.
    monkeypatch.setattr(
        CaseSubject,
        "solve",
        lambda subject, run: solve(subject, dataclasses.replace(run, max_evaluations=50)),
    )
    assert "are replaced: 1." in sosopt.pareto("dg", SAVED / "feeder.m", **options).message
