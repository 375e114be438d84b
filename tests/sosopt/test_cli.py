import csv
import json
import os
import select
import signal
import subprocess
import sys
from pathlib import Path

import pyomo.environ as pyo
import pytest

import sosopt

CONTRACT_KEYS = {
    *("problem", "case", "method", "status", "stop_reason", "sense", "objective", "bound", "gap"),
    *("max_violation", "evaluations", "seconds", "seed", "solution"),
}


def test_the_summary_gives_the_verdict_and_the_dispatch(cli):
    run = cli("solve eld eld40")
    assert run.exit_code == 0
    for text in ("Optimal", "121,412.5355 $/h", "Bound      121,412.53", "Gap", "511.2794", "10,500.0000 MW"):
        assert text in run.stdout


def test_json_is_one_object_with_the_promised_keys(cli):
    run = cli("solve eld eld13 --json --no-loss --demand 2520 --fix 11=75 --fix 12=60 --seed 4")
    result = json.loads(run.stdout)
    assert set(result) >= CONTRACT_KEYS
    assert (result["status"], result["sense"], result["seed"]) == ("optimal", "minimize", 4)
    assert result["objective"] == pytest.approx(24252.9363, abs=0.005)
    assert result["solution"]["p_mw"][10:12] == [75, 60]
    assert result["solution"]["loss_mw"] == 0


@pytest.mark.parametrize("method", ["hybrid", "sos", "pso"])
def test_one_seed_gives_one_result(cli, method):
    def solve(seed):
        line = f"solve eld eld13 --json --method {method} --iterations 20 --seed {seed}"
        return json.loads(cli(line).stdout) | {"seconds": 0}

    assert solve(1) == solve(1)
    assert solve(1)["history"] != solve(2)["history"]


def test_search_limits_are_honoured():
    sos = sosopt.solve("eld", "eld40", method="sos", population=10, iterations=5)
    assert (sos.evaluations, sos.stop_reason) == (210, "iterations")
    hybrid = sosopt.solve("eld", "eld40", max_evaluations=77)
    assert (hybrid.evaluations, hybrid.status, hybrid.found_by) == (77, "optimal", "bound")
    timed = sosopt.solve("eld", "eld40", method="pso", max_evaluations=10**12, time_limit=0.2)
    assert timed.stop_reason == "time_limit"


def test_a_loose_gap_does_not_loosen_the_answer():
    assert sosopt.solve("eld", "eld13", gap=0.05).objective == pytest.approx(18130.1316, abs=0.005)


def test_a_gap_below_the_rounding_margin_is_not_claimed():
    result = sosopt.solve("eld", "eld40", gap=0)
    assert (result.status, result.stop_reason) == ("bounded", "proof_stalled")
    assert 0 < result.gap < 1e-10


def test_infeasible_demand_exits_with_1_and_the_shortfall(cli):
    run = cli("solve eld eld40 --demand 13000 --plot none.png --output none.csv")
    assert run.exit_code == 1
    assert "Infeasible" in run.stdout
    assert "shortfall of 278 MW" in run.stdout
    assert "infeasible" in Path("none.csv").read_text()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("eld eld41", "did you mean eld4"),
        ("uc eld3", "not one of eld"),
        ("eld eld3 --method ga", "hybrid, sos"),
        ("eld eld3 --demand nan", "demand"),
        ("eld eld3 --demand -5", "demand"),
        ("eld eld3 --demand lots", "--demand"),
        ("eld eld3 --fix 9=50", "no unit '9'"),
        ("eld eld3 --fix 1=500", "50 to 200 MW"),
        ("eld eld3 --fix 1", "UNIT=MW"),
        ("eld eld3 --fix 1=60 --fix 1=70", "two outputs"),
        ("eld eld3 --seed -1", "seed"),
        ("eld eld3 --population 1", "population"),
        ("eld eld3 --time-limit 0", "time_limit"),
        ("eld eld3 --gap -1", "gap"),
        ("eld eld3 --method exact --no-bound", "no_bound"),
        ("eld eld3 --output missing/result.json", "cannot write"),
        ("eld eld3 --plot figure.doc", ".png"),
    ],
)
def test_bad_usage_exits_with_2_and_names_the_cause(cli, arguments, message):
    run = cli(f"solve {arguments} --json")
    assert (run.exit_code, run.stdout) == (2, "")
    assert message in run.stderr


def test_an_unknown_keyword_is_refused():
    with pytest.raises(sosopt.InputError, match="did you mean 'demand'"):
        sosopt.solve("eld", "eld3", demnd=200)


def test_every_listed_case_survives_an_export(cli):
    def algebra(problem, case):
        model = sosopt.build(problem, case)
        return [str(part.expr) for part in model.component_data_objects((pyo.Objective, pyo.Constraint))]

    cases = [line.replace(",", " ").split()[:2] for line in cli("cases").stdout.splitlines()[2:]]
    assert len(cases) >= 18
    for name, problem in cases:
        assert cli(f"export {name} copy_{name}").exit_code == 0
        assert algebra(problem, f"copy_{name}") == algebra(problem, name)


def test_users_files_are_never_overwritten(cli):
    cli("export eld3 mine")
    before = {path: path.read_bytes() for path in Path("mine").iterdir()}
    for line in (
        "export eld5 mine",
        "solve eld mine --output mine/units.csv",
        "solve eld mine --output mine/case.json",
    ):
        assert cli(line).exit_code == 2
    assert {path: path.read_bytes() for path in Path("mine").iterdir()} == before


def test_an_exported_folder_wins_over_the_bundled_name(cli, caplog):
    cli("export eld3 eld3")
    settings = Path("eld3/case.json")
    settings.write_text(settings.read_text().replace("210", "300"))
    assert json.loads(cli("solve eld eld3 --json").stdout)["solution"]["demand_mw"] == 300
    assert "not the bundled case" in caplog.text


def test_outputs_hold_the_result_and_names_stay_text(cli):
    names = ["=1+1", "[bold]x[/red]", r"$\frac$"]
    rows = "".join(f"{name},0,100,0,{n},0.01\n" for n, name in enumerate(names, 1))
    Path("plants.csv").write_text("unit,pmin,pmax,c0,c1,c2\n" + rows)
    run = cli("solve eld plants.csv --demand 200 --output table.csv --plot figure.svg")
    assert all(name in run.stdout for name in names)
    table = list(csv.DictReader(Path("table.csv").read_text().splitlines()))
    assert [row["unit"] for row in table] == ["'=1+1", *names[1:]]
    assert [float(row["p_mw"]) for row in table] == pytest.approx([100, 75, 25])
    assert "<svg" in Path("figure.svg").read_text()
    printed = cli("solve eld plants.csv --demand 200 --json --output result.json").stdout
    assert Path("result.json").read_text() == printed


def test_a_result_offers_a_frame_a_figure_and_a_summary():
    result = sosopt.solve("eld", "eld6")
    assert result.to_frame()["unit_cost"].sum() == pytest.approx(result.objective)
    dispatch, convergence = result.figure().axes
    assert list(dispatch.lines[0].get_ydata()) == result.solution["p_mw"]
    assert convergence.lines[0].get_ydata()[-1] == pytest.approx(result.objective)
    assert "925.4137 $/h" in str(result)


def test_help_imports_nothing_heavy(python):
    imported = python("-X", "importtime", "-m", "sosopt", "solve", "--help").stderr
    assert "sosopt.cli" in imported
    assert not {line.split()[-1] for line in imported.splitlines()} & {
        "numpy",
        "pyomo",
        "numba",
        "rich",
        "pandas",
    }


def test_the_first_run_says_that_it_compiles_and_compiles_only_what_it_needs(python, tmp_path):
    def solve(method):
        line = f"-m sosopt solve eld eld3 --json --iterations 2 --method {method}"
        return python(*line.split(), NUMBA_CACHE_DIR=str(tmp_path / "cache"))

    assert solve("ipopt").stderr == ""
    assert "compiling" in solve("sos").stderr
    assert {path.name.split(".")[0] for path in tmp_path.rglob("*.nbc")} == {
        "population",
        "sos",
        "plain_encoding",
    }
    assert solve("sos").stderr == ""


@pytest.mark.skipif(sys.platform == "win32", reason="needs a pseudo-terminal")
@pytest.mark.parametrize("options", ["--method sos", "--no-bound", "--method exact --bound-method milp"])
def test_a_terminal_shows_progress_and_ctrl_c_returns_the_best_so_far(options):
    line = f"-m sosopt solve eld eld13 --json --max-evaluations {10**12} --time-limit 600 {options}"
    screen, terminal = os.openpty()
    with subprocess.Popen(
        [sys.executable, *line.split()],
        stdout=subprocess.PIPE,
        stderr=terminal,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),  # a background job ignores it
    ) as process:
        try:
            shown = b""
            while b"best 18," not in shown:
                assert select.select([screen], [], [], 120)[0], shown
                shown += os.read(screen, 1000)
            process.send_signal(signal.SIGINT)
            result = json.loads(process.communicate(timeout=60)[0])
        finally:
            process.kill()
            os.close(screen)
            os.close(terminal)
    assert (process.returncode, result["stop_reason"]) == (0, "interrupted")
    assert result["objective"] >= 18130.13
