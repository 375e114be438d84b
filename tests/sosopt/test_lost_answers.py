import io
import json
import os
import shutil
import signal
import stat
import subprocess
import sys
import time
from pathlib import Path

import pandas
import pytest

import sosopt
from sosopt.outputs.destinations import Destinations
from sosopt.solvers.ledger import Ledger

posix_only = pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals and permissions")
RUNS = "--methods sos --trials 1 --max-evaluations 60 --no-bound"


@pytest.fixture
def folder_that_goes(cli, monkeypatch):
    """The folder `gone` is there when the outputs are checked, and not when they are written."""
    Path("gone").mkdir()
    checked = Destinations.checked

    def check_and_remove(*arguments, **keywords):
        destinations = checked(*arguments, **keywords)
        shutil.rmtree("gone")
        return destinations

    monkeypatch.setattr(Destinations, "checked", check_and_remove)


@pytest.mark.usefixtures("folder_that_goes")
@pytest.mark.parametrize(
    "line",
    [
        "solve eld eld3",
        f"compare eld eld3 {RUNS}",
        "pareto dg feeder33 --units 1 --vmin 0.9 --points 2 --method sos --max-evaluations 60",
        "check eld eld3 --claimed 3000",
        "contingency feeder16",
    ],
)
def test_a_file_that_cannot_be_written_costs_neither_the_answer_nor_the_other_files(cli, line):
    run = cli(f"{line} --json --output gone/a.json --output kept.json --output gone/b.csv")
    assert run.exit_code == 2
    assert json.loads(run.stdout) == json.loads(Path("kept.json").read_text())
    assert all(f"cannot write {Path('gone', name)}" in run.stderr for name in ("a.json", "b.csv"))


def test_a_full_disk_and_a_failing_figure_leave_the_result_in_the_error(cli, monkeypatch):
    def full(_):
        raise OSError(28, "No space left on device")

    Path("old.json").write_text("old")
    monkeypatch.setattr(os, "fsync", full)
    monkeypatch.setattr(sosopt.Result, "figure", lambda _: 1 / 0)
    with pytest.raises(sosopt.InputError, match=r"(?s)old\.json: No space.*a\.png: ZeroDivision") as raised:
        sosopt.solve("eld", "eld3", output="old.json", plot="a.png")
    assert raised.value.result.objective == pytest.approx(3199.0113)
    assert "3,199.0113" in raised.value.__notes__[0]
    assert {path.name: path.read_text() for path in Path().iterdir()} == {"old.json": "old"}


def test_outputs_stay_out_of_studies_and_cases(cli):
    cli("export eld3 mine")
    cli(f"compare eld mine {RUNS} --study study")
    Path("empty").mkdir()
    before = {path: path.read_bytes() for path in Path().rglob("*.*")}
    for line, cause in {
        f"compare eld mine {RUNS} --study study --output study/study.json": "study's own files",
        f"compare eld mine {RUNS} --study empty --output empty/study.json": "study's own files",
        f"compare eld mine {RUNS} --study study --plot study/trials/a.png": "study's own files",
        "solve eld mine --output mine/../study/trials/sos-seed9.json": "study's own files",
        "solve eld mine --output mine/Zones.csv": "part of the case",
        "solve eld eld5 --output mine/zones.csv": "part of the case",
        "solve eld eld5 --output mine/units.csv": "part of the case",
        "solve eld mine --output mine/settings.csv": "part of the case",
        "check eld mine --claimed 1 --output mine/feeder.json": "part of the case",
    }.items():
        run = cli(line)
        assert (run.exit_code, cause in run.stderr) == (2, True), line
    assert {path: path.read_bytes() for path in Path().rglob("*.*")} == before
    line = f"compare eld mine {RUNS} --study study --output study/table.csv --output mine/table.csv"
    assert [cli(line).exit_code for _ in range(2)] == [0, 0]
    line = "solve eld mine --output empty/units.csv --output empty/demand.csv"
    assert [cli(line).exit_code for _ in range(2)] == [0, 0]


@posix_only
def test_an_overwritten_file_keeps_its_permissions(cli):
    modes = {"private.json": 0o600, "shared.csv": 0o664}
    for name, mode in modes.items():
        Path(name).touch()
        Path(name).chmod(mode)
    Path("plain").touch()
    cli("solve eld eld3 --output private.json --output shared.csv --output new.md")
    assert {name: stat.S_IMODE(os.stat(name).st_mode) for name in modes} == modes
    assert os.stat("new.md").st_mode == os.stat("plain").st_mode
    assert json.loads(Path("private.json").read_text())["status"] == "optimal"


@pytest.mark.parametrize(("encoding", "shown"), [("cp1252", "Süd \\u03a9"), ("ascii", "S\\xfcd \\u03a9")])
def test_a_result_prints_in_any_encoding(monkeypatch, encoding, shown):
    units = pandas.DataFrame({"unit": ["Süd Ω"], "pmin": 0, "pmax": 9, "c0": 0, "c1": 2, "c2": 0})
    result = sosopt.solve("eld", units, demand=5, method="ipopt")
    assert str(result).replace("Süd Ω", "").isascii()
    monkeypatch.setattr(sys, "stdout", io.TextIOWrapper(io.BytesIO(), encoding))
    print(result, flush=True)
    assert shown in sys.stdout.buffer.getvalue().decode(encoding)


@pytest.fixture
def sigterm_in_the_search(monkeypatch):
    """Send it twice, as `timeout` does, once a search is well under way."""
    report = Ledger.report

    def report_and_signal(ledger, step):
        report(ledger, step)
        if ledger.best and ledger.evaluations > 2000:
            assert signal.getsignal(signal.SIGTERM) is not signal.SIG_DFL
            signal.raise_signal(signal.SIGTERM)
            signal.raise_signal(signal.SIGTERM)

    monkeypatch.setattr(Ledger, "report", report_and_signal)
    yield
    assert signal.getsignal(signal.SIGTERM) is signal.SIG_DFL


@pytest.mark.usefixtures("sigterm_in_the_search")
def test_sigterm_keeps_the_best_point(cli):
    run = cli("solve eld eld13 --method sos --json --output best.json")
    assert (run.exit_code, json.loads(run.stdout)["stop_reason"]) == (0, "interrupted")
    assert sosopt.check("eld", "eld13", "best.json").passes


@pytest.mark.usefixtures("sigterm_in_the_search")
def test_sigterm_keeps_the_finished_runs():
    comparison = sosopt.compare("eld", "eld3", methods="ipopt,sos", no_bound=True, workers=1)
    assert comparison.interrupted
    assert [row["runs"] for row in comparison.methods.values()] == [1, 0]


def test_a_programs_own_handler_keeps_sigterm(monkeypatch):
    heard = []
    monkeypatch.setattr(Ledger, "report", lambda *_: signal.raise_signal(signal.SIGTERM))
    before = signal.signal(signal.SIGTERM, lambda *_: heard.append(True))
    try:
        assert sosopt.solve("eld", "eld3", method="sos", iterations=20).stop_reason == "iterations"
    finally:
        signal.signal(signal.SIGTERM, before)
    assert heard


@posix_only
def test_sigterm_to_a_study_and_its_workers_gives_the_runs_so_far(tmp_path):
    line = "-m sosopt compare eld eld40 --methods sos --trials 999 --max-evaluations 50000 --no-bound --json"
    command = [sys.executable, *line.split(), "--workers", "2", "--study", tmp_path]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True, "start_new_session": True}
    with subprocess.Popen(command, **pipes) as study:
        while study.poll() is None and not any(tmp_path.glob("trials/*.json")):
            time.sleep(0.02)
        os.killpg(study.pid, signal.SIGTERM)
        printed, errors = study.communicate(timeout=120)
    assert (study.returncode, "died" in errors, "Traceback" in errors) == (0, False, False)
    comparison = json.loads(printed)
    assert comparison["interrupted"]
    assert comparison["methods"]["sos"]["runs"] == len(list(tmp_path.glob("trials/*.json"))) > 0
