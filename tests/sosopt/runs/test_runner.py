import json
import os
import shutil
import signal
import subprocess
import sys
import threading
import time
from pathlib import Path

import distributed
import psutil
import pyomo.environ as pyo
import pytest

import sosopt
from sosopt.subjects import CaseSubject

STUDY = {"methods": "sos,pso", "trials": 3, "max_evaluations": 500, "no_bound": True}


def objectives(comparison):
    return {name: row["objectives"] for name, row in comparison.methods.items()}


def files_of(folder):
    return {path.name: (path.stat().st_mtime_ns, path.read_bytes()) for path in folder.glob("trials/*.json")}


def wait_for(condition):
    deadline = time.monotonic() + 300
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


def test_one_worker_two_and_a_cluster_agree():
    model = sosopt.build("eld", "eld13", no_loss=True)
    model.p[1].setub(500)
    options = STUDY | {"methods": "sos,hybrid"}
    alone = objectives(sosopt.compare(model, workers=1, **options))
    assert len(set(alone["sos"])) == 3
    assert objectives(sosopt.compare(model, workers=2, **options)) == alone
    on_loopback = {
        "host": "127.0.0.1",
        "dashboard_address": None,
        "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"},
    }
    with distributed.LocalCluster(n_workers=1, threads_per_worker=2, **on_loopback) as cluster:
        assert objectives(sosopt.compare(model, scheduler=cluster.scheduler_address, **options)) == alone
        front = {"points": 3, "units": 1, "vmin": 0.9, "method": "sos", "max_evaluations": 500}
        with distributed.Client(cluster) as client:
            there = sosopt.pareto("dg", "feeder33", scheduler=client, **front)
            assert client.status == "running"
    assert there.points == sosopt.pareto("dg", "feeder33", workers=1, **front).points != []


@pytest.mark.skipif(os.name != "posix", reason="sends POSIX signals")
def test_killing_a_worker_or_the_study_loses_no_trial(tmp_path):
    line = "-m sosopt compare eld eld40 --methods sos --trials 999 --max-evaluations 50000 --no-bound --json"
    command = [sys.executable, *line.split(), "--workers", "2", "--study", tmp_path]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True, "start_new_session": True}

    def workers_after_more_trials(study):
        count = len(list(tmp_path.glob("trials/*.json")))
        wait_for(lambda: len(list(tmp_path.glob("trials/*.json"))) > count + 6)
        return [
            one for one in psutil.Process(study.pid).children() if "LokyProcess" in " ".join(one.cmdline())
        ]

    with subprocess.Popen(command, **pipes) as study:
        try:
            workers_after_more_trials(study)[0].kill()
            assert "A worker died" in next(line for line in study.stderr if "First use" not in line)
            workers = workers_after_more_trials(study)
        finally:
            study.kill()
        wait_for(lambda: all(not one.is_running() or one.status() == "zombie" for one in workers))
    saved = files_of(tmp_path)
    with subprocess.Popen(command, **pipes) as study:
        try:
            workers_after_more_trials(study)
        finally:
            os.killpg(study.pid, signal.SIGINT)
        printed, errors = study.communicate(timeout=60)
    assert (study.returncode, errors) == (0, "")
    assert saved.items() < files_of(tmp_path).items()
    assert f"from the study: {len(saved)}." in json.loads(printed)["message"]
    row = json.loads(printed)["methods"]["sos"]
    alone = sosopt.compare("eld", "eld40", **STUDY | {"trials": 12, "max_evaluations": 50_000, "workers": 1})
    assert row["objectives"][:12] == objectives(alone)["sos"]


def test_a_study_resumes_grows_and_mends_a_damaged_trial(tmp_path, caplog):
    first = sosopt.compare("eld", "eld13", study=tmp_path, **STUDY)
    again = sosopt.compare("eld", "eld13", study=tmp_path, **STUDY)
    assert (again.methods, again.best_run) == (first.methods, first.best_run)
    (tmp_path / "trials/sos-seed1.json").write_text('{"format_ver')
    grown = sosopt.compare("eld", "eld13", study=tmp_path, **STUDY | {"trials": 4})
    assert objectives(grown)["sos"][:3] == objectives(first)["sos"]
    assert grown.message == "Runs taken from the study: 5."
    assert "sos-seed1.json is damaged" in caplog.text


def test_a_study_refuses_other_inputs(cli, tmp_path):
    cli("export eld13 mine")
    sosopt.compare("eld", "mine", study="study", **STUDY)
    saved = files_of(tmp_path / "study")
    assert sosopt.compare("eld", "eld13", study="study", **STUDY).message == "Runs taken from the study: 6."
    for change in ({"demand": 1900}, {"seed": 1}, {"max_evaluations": 600}, {"methods": "sos"}):
        with pytest.raises(sosopt.InputError, match=f"other inputs: {next(iter(change))} was"):
            sosopt.compare("eld", "mine", study="study", **STUDY | change)
    Path("mine/units.csv").write_text(Path("mine/units.csv").read_text().replace("680", "681"))
    with pytest.raises(sosopt.InputError, match="the data have changed"):
        sosopt.compare("eld", "mine", study="study", **STUDY)
    assert files_of(tmp_path / "study") == saved
    Path("study/study.json").write_text('{"format_version": 2}')
    with pytest.raises(sosopt.InputError, match="upgrade sosopt"):
        sosopt.compare("eld", "eld13", study="study", **STUDY)


@pytest.mark.parametrize(
    "edit", [lambda m: m.demand.set_value(211), lambda m: m.p[1].setub(199), lambda m: m.p[2].fix(50)]
)
def test_a_study_of_a_model_notices_an_edit(tmp_path, edit):
    model = sosopt.build("eld", "eld3")
    sosopt.compare(model, study=tmp_path, **STUDY)
    assert sosopt.compare(model.clone(), study=tmp_path, **STUDY).message == "Runs taken from the study: 6."
    edit(model)
    with pytest.raises(sosopt.InputError, match="the data have changed"):
        sosopt.compare(model, study=tmp_path, **STUDY)


def test_a_study_of_a_block_notices_its_parents_values_and_a_named_objective(tmp_path):
    model = pyo.ConcreteModel()
    model.shift, model.part = pyo.Param(initialize=2, mutable=True), pyo.Block()
    model.part.x = pyo.Var(bounds=(0, 1))
    model.part.named = pyo.Expression(expr=model.part.x + model.shift)
    model.part.cost = pyo.Objective(expr=model.part.named)
    edits = (
        lambda: model.shift.set_value(-7),
        lambda: model.part.named.set_value(model.shift - model.part.x),
    )
    for number, edit in enumerate(edits):
        options = {"methods": "ipopt", "no_bound": True, "study": tmp_path / str(number)}
        sosopt.compare(model.part, **options)
        edit()
        with pytest.raises(sosopt.InputError, match="the data have changed"):
            sosopt.compare(model.part, **options)


def test_a_study_of_format_1_opens_whole(tmp_path, monkeypatch):
    shutil.copytree(Path(__file__).parent / "study_format_1", tmp_path / "study")
    monkeypatch.delattr(CaseSubject, "solve")
    comparison = sosopt.compare(
        "eld", "eld3", methods="sos", trials=1, max_evaluations=60, study=tmp_path / "study"
    )
    saved = json.loads((tmp_path / "study/trials/bound.json").read_text())["result"]
    assert saved.items() <= comparison.best_run.to_dict().items()


def test_a_model_that_cannot_travel_says_what_to_do():
    model = sosopt.build("eld", "eld3")
    model.lock = threading.Lock()
    with pytest.raises(sosopt.InputError, match="use workers=1"):
        sosopt.compare(model, workers=2, **STUDY)


def test_missing_dask_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(sosopt.InputError, match="pip install distributed"):
        sosopt.compare("eld", "eld3", scheduler="tcp://127.0.0.1:8786", **STUDY)


def test_a_warning_about_the_case_comes_once(cli, caplog):
    cli("export eld6poz mine")
    Path("mine/units.csv").write_text(
        Path("mine/units.csv").read_text().replace("valve_amp,valve_freq", "valve_amq,valve_frep")
    )
    sosopt.compare("eld", "mine", **STUDY)
    assert caplog.text.count("valve_amq") == 1
