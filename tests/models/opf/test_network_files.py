import json
import math
from pathlib import Path

import numpy as np
import pandas
import pytest
from matpower_files import FEEDER, RING, written
from networks import bundled_network
from pypower.api import opf, ppoption, runpf

import sosopt
from sosopt.models.formats.matpower.reading import read_case_file

pytestmark = pytest.mark.usefixtures("cli")
QUIET = ppoption(VERBOSE=0, OUT_ALL=0, PDIPM_COSTTOL=1e-9, PDIPM_COMPTOL=1e-9)
MORE_BUSES, MORE_UNITS, MORE_LINES, MORE_COSTS = (
    "];\nmpc.gen =",
    "];\nmpc.branch",
    "];\nmpc.gencost",
    "50  0;\n",
)


def for_pypower(name):
    fields = read_case_file(name, Path(name).read_text()).fields
    data = {key: np.clip(fields[key], -1e4, 1e4) for key in ("bus", "gen", "branch", "gencost")}
    data["gen"] = np.pad(data["gen"], ((0, 0), (0, 21 - data["gen"].shape[1])))
    return data | {"version": "2", "baseMVA": fields["baseMVA"].item()}


def with_unit(row, cost="2 0 0 3 0 30 0 0"):
    return MORE_UNITS, f"{row};\n{MORE_UNITS}", MORE_COSTS, f"{MORE_COSTS}{cost};\n"


@pytest.mark.parametrize(
    "changes",
    [
        (),
        with_unit("20 0 0 20 -20 1 100 1 30 0", "2 0 0 2 11 0 0 0"),
        with_unit("35 0 0 20 -20 1 100 0 300 0", "2 0 0 2 1 0 0 0"),
        with_unit("35 -20 -8 0 -8 1 100 1 0 -20", "2 0 0 2 90 0 0 0"),
        with_unit("35 0 0 0 0 1 100 1 -5 -20"),
        (MORE_LINES, f"35 10 0.03 0.15 0 0 0 0 0 0 0 0 0;\n35 20 0.1 0.4 0 0 0 0 0 0 1 0 0;\n{MORE_LINES}"),
        ("0    0 1 -360 360;\n    10 35", "0    0 1 -360 2;\n    10 35"),
    ],
    ids=["plain", "shared bus", "unit off", "dispatchable load", "consumer", "parallel lines", "angle"],
)
def test_features_of_a_file_give_pypowers_cost(changes):
    result, peer = sosopt.solve("opf", written(RING, *changes)), opf(for_pypower("case.m"), QUIET)
    assert peer["success"]
    assert (result.objective, result.gap) == (pytest.approx(peer["f"], rel=1e-6), pytest.approx(0, abs=0.1))
    assert result.solution["pg_mw"] == pytest.approx(peer["gen"][:, 1], abs=1e-2)


@pytest.mark.parametrize("method", ["hybrid", "sos"])
def test_piecewise_and_reactive_costs(method):
    costs = "2 0 0 3 0.01 12 100 0;\n    2 0 0 3 0.02 25 50  0;"
    new = "1 0 0 3 0 0 30 300 100 3100; 2 0 0 2 25 0 0 0 0 0; 2 0 0 3 0.1 0 0 0 0 0; 1 0 0 3 -9 9 0 0 9 18"
    result = sosopt.solve("opf", written(RING, costs, new), method=method, max_evaluations=5000)
    (p1, p2), (q1, q2) = result.solution["pg_mw"], result.solution["qg_mvar"]
    assert p1 == pytest.approx(30, abs=0.01)  # at the kink, from 10 to 40 $/MWh
    assert result.objective == pytest.approx(
        max(10 * p1, 40 * p1 - 900) + 25 * p2 + 0.1 * q1**2 + max(-q2, 2 * q2)
    )


def test_a_capability_curve_holds():
    curves = "Inf 0;", "Inf 0 0 0 0 0 0 0;", "120 5;", "120 5 0 100 -10 10 -2 2;"
    found = sosopt.solve("opf", written(RING, *curves)).solution
    assert abs(found["qg_mvar"][1]) == pytest.approx(10 - 0.08 * found["pg_mw"][1], abs=1e-4)
    assert "Q for its P" in [limit["quantity"] for limit in found["binding"]]


@pytest.mark.parametrize("method", ["hybrid", "sos"])
def test_islands_add_up_and_dead_buses_keep_their_rows(method, caplog):
    buses = "".join(f"{bus} 0 0 0 1 1 0 0 1 1.1 0.9;\n" for bus in ("7 1 0", "8 1 10", "9 1 0", "6 4 5"))
    changes = MORE_BUSES, buses + MORE_BUSES, MORE_LINES, f"7 8 0 0.1 0 0 0 0 0 0 1 0 0;\n{MORE_LINES}"
    path = written(RING, *changes, *with_unit("7 0 0 20 -20 1 100 1 30 0"), name="islands.m")
    result = sosopt.solve("opf", path, method=method, max_evaluations=20_000)
    assert result.objective == pytest.approx(sosopt.solve("opf", written(RING)).objective + 300, rel=1e-4)
    assert result.solution["vm_pu"][-2:] == [0, 0]
    assert "bus 9" in caplog.text
    assert "bus 6" in caplog.text


def test_a_load_without_a_source_is_named(cli):
    written(RING, MORE_BUSES, f"77 1 5 0 0 0 1 1 0 0 1 1.1 0.9;\n{MORE_BUSES}")
    finished = cli("solve opf case.m")
    assert finished.exit_code == 2
    assert "supply the load at bus 77" in finished.stderr


@pytest.mark.parametrize(
    ("changes", "reason"),
    [(("1 Inf 0;", "1 5 0;"), "130 MW is above the 125 MW"), (("-30   30", "-1 1"), "convex relaxation")],
)
def test_impossible_cases_are_proved_so(changes, reason, cli):
    finished = cli(f"solve opf {written(RING, *changes)} --json --output solved.m")
    printed = json.loads(finished.stdout)
    assert (finished.exit_code, printed["status"]) == (1, "infeasible")
    assert reason in printed["message"]
    assert Path("solved.m").read_text().startswith("error(")


def test_what_is_not_modelled_is_named(caplog):
    more = (
        "mpc.dcline = [10 35 1 5 5]; mpc.reserves.req = 25; mpc.areas = [1 10]; mpc.bus_name = {'a';'b';'c'};"
    )
    message = sosopt.solve("opf", written(RING + more)).message
    assert [part.split()[0] for part in message.split("mpc.")[1:]] == ["dcline", "reserves"]
    assert "DC lines" in caplog.text


@pytest.mark.parametrize("options", ["", "--place tcsc=1,tcps=1", "--place tcps=1 --tcps-model shifter"])
def test_a_written_case_is_a_solved_power_flow(cli, options):
    found = json.loads(cli(f"solve opf {written(RING)} {options} --json --output solved.m").stdout)[
        "solution"
    ]
    saved = for_pypower("solved.m")
    flow, success = runpf(saved, QUIET)
    assert success
    assert flow["bus"][:, 7:9] == pytest.approx(np.transpose([found["vm_pu"], found["va_deg"]]), abs=1e-6)
    assert flow["gen"][:, 1] == pytest.approx(found["pg_mw"], abs=1e-4)
    assert flow["branch"][:, 13:17] == pytest.approx(saved["branch"][:, 13:17], abs=1e-4)
    assert cli(f"solve opf {written(RING)} --output case.m").exit_code == 2


def test_an_exported_file_gives_the_same_answer(cli):
    cli(f"export {written(RING, '2 0 0 3 0.02 25 50  0', '1 0 0 2 0 0 10 250')} mine")
    assert sosopt.solve("opf", "mine").solution == sosopt.solve("opf", "case.m").solution


@pytest.mark.parametrize("problem", ["reconfig", "dg"])
def test_a_radial_file_is_a_feeder_and_is_written_back(problem):
    result = sosopt.solve(problem, written(FEEDER), output="solved.m")
    saved = for_pypower("solved.m")
    flow = runpf(saved, QUIET)[0]
    assert result.objective == pytest.approx(1e3 * flow["branch"][:, [13, 15]].sum(), abs=1e-4)
    assert flow["bus"][:, 7:9] == pytest.approx(saved["bus"][:, 7:9], abs=1e-6)
    before_kw = 1e3 * sosopt.solve("opf", "case.m", objective="loss").objective
    assert result.objective < result.solution["initial"]["loss_kw"] == pytest.approx(before_kw, abs=1e-2)


def test_a_feeder_refuses_what_it_cannot_hold():
    with pytest.raises(sosopt.InputError) as refusal:
        sosopt.solve("reconfig", written(RING))
    for part in (
        "a shunt",
        "line charging",
        "nominal ratio",
        "phase shift",
        "angle limit",
        "holds its voltage",
    ):
        assert part in str(refusal.value)


@pytest.mark.parametrize(
    ("table", "column", "value", "message"),
    [
        ("buses", "vmin", 1.2, "no range of voltages"),
        ("buses", "type", 7, "is not 1"),
        ("branches", "rate_a", -1, "must be at least 0"),
        ("branches", "angmin", 400, "above angmax"),
        ("generators", "pmin", 300, "above pmax"),
        ("generators", "pmax", math.inf, "valve points need a finite"),
        ("generators", "qmin", math.inf, "not a finite number"),
        ("generators", "c1", None, "c1: is empty"),
        ("generators", "valve_freq", None, "valve_freq: is missing"),
        ("generators", "e_exp_rate", None, "e_exp_rate: is missing"),
        ("taps", "from_bus", 7, "does not run from bus 7 to bus 9"),
        ("taps", "min", 0, "no range of ratios"),
        ("taps", "step", 1e-9, "more than 10,000 positions"),
        ("shunts", "bus", 12, "already has a shunt"),
        ("facts", "kind", "upfc", "neither tcsc nor tcps"),
    ],
)
def test_faults_in_tables_are_named(table, column, value, message):
    case = bundled_network("ieee30_facts")
    case[table] = case[table].astype(object)
    case[table].loc[0, column] = value
    with pytest.raises(sosopt.InputError, match=message):
        sosopt.solve("opf", case)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--objective emission", "no emission curves"),
        ("--objective profit", "not one of cost, valve-cost"),
        ("--place upfc=1", "not one of tcsc, tcps"),
        ("--place tcsc=4", "only 3 can take one"),
        ("--place tcsc=0.5", "not a number of devices"),
        ("--place tcsc=1 --candidates 9", "no branch 9"),
        ("--tcps-deg 10", "no effect without the option place"),
        ("--bound-method milp", "only its own bound"),
        ("--units 2", "no such option"),
    ],
)
def test_bad_options_are_named(cli, options, message):
    finished = cli(f"solve opf {written(RING)} {options}")
    assert finished.exit_code == 2
    assert message in finished.stderr


def test_costs_must_be_there_and_convex():
    bare = RING[: RING.index("mpc.gencost")]
    assert sosopt.solve("opf", written(bare), objective="loss").solution["cost"] is None
    with pytest.raises(sosopt.InputError, match=r"no cost .* generators 1, 2"):
        sosopt.solve("opf", "case.m")
    with pytest.raises(sosopt.InputError, match="must be convex"):
        sosopt.solve("opf", written(bare + "mpc.gencost = [1 0 0 3 0 0 1 9 2 10; 2 0 0 1 0 0 0 0 0 0]"))


def test_the_summary_the_table_and_the_figure(cli):
    printed = cli(f"solve opf {written(RING)} --output point.csv --plot point.svg").stdout
    assert "max flow at the from end: branch 2" in printed
    assert pandas.read_csv("point.csv").element.tolist() == ["generator"] * 2 + ["bus"] * 3
    assert Path("point.svg").read_text().count("<path") > 10
    assert cli("check opf case.m point.csv --tolerance 1e-6").exit_code == 0


def test_check_takes_rounded_states_and_controls_alone():
    table = sosopt.solve("opf", "ieee30_facts").to_frame().round(4)
    is_held = (table.element != "bus") | table.id.isin([1, 2, 5, 8, 11, 13])
    controls = table[is_held].drop(columns=["va_deg", "qg_mvar"])
    controls.loc[0, "pg_mw"] = math.nan
    for claim in (table, controls):
        audit = sosopt.check("opf", "ieee30_facts", claim)
        assert (audit.feasible, audit.objective) == (True, pytest.approx(800.1103, abs=0.01))
    assert not sosopt.check("opf", "ieee30_facts", table, tolerance=1e-6).feasible
    table.loc[0, "pg_mw"] -= 1
    assert "surplus of P" in sosopt.check("opf", "ieee30_facts", table).violations[0]
    controls.loc[controls.vm_pu.notna(), "vm_pu"] += 0.01
    assert "voltage 1.06" in " ".join(sosopt.check("opf", "ieee30_facts", controls).violations)


@pytest.mark.parametrize("heading", ["c1 (EUR/MWh)", "e0 (MBtu/h)", "qmax (MW)", "pmax (pu)"])
def test_units_that_cannot_be_converted_are_refused(heading):
    case = bundled_network("ieee30_facts")
    case["generators"] = case["generators"].rename(columns={heading.split()[0]: heading})
    with pytest.raises(sosopt.InputError, match="must be in"):
        sosopt.solve("opf", case)


def test_round_numbers_are_taken_as_meant():
    rows = {
        "element": ["bus", "bus", "generator"],
        "id": [10, 20, 2],
        "vm_pu": [1, 1, None],
        "pg_mw": [None, None, 120],
    }
    audit = sosopt.check("opf", written(RING, "60  -60", "-20 -60"), pandas.DataFrame(rows))
    assert "generator 2: Q" in audit.violations[0]


@pytest.mark.parametrize(
    ("row", "column", "value", "message"),
    [(6, "setting", 0, "at least 0.1"), (1, "vm_pu", 1.5, "does not belong"), (1, "bus", 99, "at bus 2")],
)
def test_check_refuses_what_it_would_ignore(row, column, value, message):
    table = sosopt.solve("opf", "ieee30_facts", method="ipopt").to_frame()
    table.loc[row, column] = value
    with pytest.raises(sosopt.InputError, match=message):
        sosopt.check("opf", "ieee30_facts", table)


@pytest.mark.parametrize("method", ["hybrid", "sos"])
def test_a_transformers_vector_group_changes_only_angles(method):
    options = {"objective": "loss", "method": method, "max_evaluations": 100}
    plain = sosopt.solve("opf", written(FEEDER), **options)
    turned = sosopt.solve("opf", written(FEEDER, "0.5 0.4 0 0 0 0 0 0", "0.5 0.4 0 0 0 0 1 150"), **options)
    assert turned.objective == pytest.approx(plain.objective, rel=1e-5)
    assert turned.solution["va_deg"][3] == pytest.approx(plain.solution["va_deg"][3] - 150, abs=1e-4)


def test_emission_has_a_bound_without_limits():
    case = bundled_network("ieee30_facts")
    case["generators"] = case["generators"].assign(pmax=math.inf, valve_amp=0)
    case["branches"] = case["branches"].assign(rate_a=0)
    assert sosopt.solve("opf", case, objective="emission").gap < 1e-3


def test_a_fixed_output_keeps_the_proof():
    model = sosopt.build("opf", "ieee30_facts")
    model.pg[2].fix(0.4)
    result = sosopt.solve(model)
    assert (result.status, result.evaluations, result.solution["pg_mw"][1]) == ("optimal", 0, 40)
