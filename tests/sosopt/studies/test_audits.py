import json
from pathlib import Path

import pytest

import sosopt


def claim(sizes_kw):
    return {"dg": [{"bus": bus, "p_kw": p_kw} for bus, p_kw in sizes_kw.items()]}


@pytest.mark.parametrize(
    ("case", "sizes_kw", "deviation", "inverse_vsi", "broken"),
    [
        ("feeder33_kashem", {7: 1500, 13: 953.5, 31: 1263.1}, 0.00065668, 1.068484, "give 3,716.6 kW"),
        ("feeder33_kashem", {7: 1060.8, 31: 1441.8, 13: 1055.8}, 0.00075307, 1.071086, None),
        ("feeder69", {53: 1327.1, 14: 892.9, 61: 1500}, 0.002438, 1.08211, None),
        ("feeder69", {58: 674.5, 15: 1500, 3: 599.2}, 0.030443, 1.28732, "bus 65 is at 0.938"),
    ],
)
def test_published_placements_are_recomputed(case, sizes_kw, deviation, inverse_vsi, broken):
    audit = sosopt.check("dg", case, claim(sizes_kw), objective="deviation")
    assert audit.objective == pytest.approx(deviation, abs=1e-6)
    assert audit.solution["inverse_vsi"] == pytest.approx(inverse_vsi, abs=1e-5)
    assert audit.feasible == (broken is None)
    assert broken is None or broken in audit.violations[0]


def test_rounding_explains_only_so_much():
    def audit(last_kw, **options):
        return sosopt.check("dg", "feeder33_kashem", claim({7: 1500, 13: 953.8, 31: last_kw}), **options)

    assert audit(1261.3).feasible
    assert "0.1 above" in audit(1261.3).tolerated[0]
    assert not audit(1261.3, tolerance=1e-6).feasible
    assert not audit(1261.4).feasible


@pytest.mark.parametrize(
    ("rows", "broken"),
    [
        ("13,800,0\n13,900,0\n30,1000,0", "bus 13 has 2 units"),
        ("13,1600,0\n30,1000,0", "100 above the limit of 1,500"),
        ("13,800,50\n30,1000,0", "50 kvar"),
        ("18,-90000,0", "the voltage collapses"),
    ],
)
def test_the_command_fails_on_a_broken_limit(cli, rows, broken):
    Path("units.csv").write_text(f"bus,p_kw,q_kvar\n{rows}\n")
    finished = cli("check dg feeder33 units.csv --json")
    assert finished.exit_code == 1
    assert any(broken in text for text in json.loads(finished.stdout)["violations"])


@pytest.mark.parametrize("saved", ["mine.json", "mine.csv"])
def test_what_solve_saves_passes(cli, saved):
    solved = json.loads(cli(f"solve dg feeder33 --power-factor 0.9 --output {saved} --json").stdout)
    finished = cli(f"check dg feeder33 {saved} --power-factor 0.9 --tolerance 1e-6")
    assert finished.exit_code == 0
    assert f"{solved['objective']:.4f} kW" in finished.stdout


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("units.csv", "bus,p_kw\n99,100\n", "no bus 99"),
        ("units.csv", "bus,p_hp\n9,1\n", "p_kw"),
        ("units.json", "{", "not valid JSON"),
        pytest.param("units.json", "[" * 100_000, "nested too deeply", id="deep"),
        ("units.json", '{"solution": null}', "holds no solution"),
    ],
)
def test_bad_solutions_are_bad_input(cli, name, text, message):
    Path(name).write_text(text)
    finished = cli(f"check dg feeder33 {name}")
    assert finished.exit_code == 2
    assert message in finished.stderr


def test_rounding_must_explain_all_limits_at_once():
    line = {"branch": [1], "from_bus": [0], "to_bus": [1], "r_ohm": [0.1], "x_ohm": [0.1], "imax_a": [4.1]}
    buses = {"bus": [0, 1], "p_kw": [0, 3.1], "q_kvar": 0}
    case = {"buses": buses, "branches": line, "base_kv": 0.4, "source_buses": [0]}
    assert sosopt.check("dg", case, claim({1: 0})).feasible  # 0.3 kW would do, and is printed as 0
    assert not sosopt.check("dg", case, claim({1: 0}), max_kw=0.1).feasible


def test_each_unit_keeps_the_source_that_its_row_names():
    units = {"dg": {"bus": [13, 30], "p_kw": [400, 1400], "source": ["solar", "wind"]}}
    audits = [
        sosopt.check("dg", "feeder33", units, draws=10, uncertain=given) for given in (None, "wind,solar")
    ]
    assert audits[0].objective == audits[1].objective
    with pytest.raises(sosopt.InputError, match="other sources"):
        sosopt.check("dg", "feeder33", units, uncertain="wind")


def test_the_compromise_of_chakraborty_et_al_as_it_is_printed(cli):
    Path("units.csv").write_text("Location,Size (MW)\n58,0.6745\n15,1.5\n3,0.5992\n")
    finished = cli("check dg feeder69 units.csv")
    assert finished.exit_code == 1
    assert "bus 65 is at 0.9388115 pu, 0.01119 below the voltage limit" in finished.stdout
    assert "by 0.05 kW" in finished.stdout


def test_a_free_power_factor_is_not_guessed():
    with pytest.raises(sosopt.InputError, match="q_kvar: is needed"):
        sosopt.check("dg", "feeder33", claim({6: 1500}), min_power_factor=0.8)
