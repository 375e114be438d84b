import json
import re

import pytest

import sosopt

BUSES = "bus,p_kw,q_kvar\nS,0,0\nA:1,900,300\n[b]B,400,-100\n$C$,700,200\n"
BRANCHES = (
    "branch,from_bus,to_bus,r_ohm,x_ohm,closed,switchable,imax_a\n"
    "=a,S,A:1,1,1,1,0,\n[red]b,A:1,[b]B,1,1,1,1,\nc,[b]B,$C$,1,1,1,1,\n$d^,$C$,S,1,1,0,1,\n"
)
SETTINGS = {"base_kv": 10, "source_buses": ["S"]}


@pytest.fixture
def folder(tmp_path):
    def write(buses=BUSES, branches=BRANCHES, **settings):
        case = tmp_path / "mine"
        case.mkdir(exist_ok=True)
        (case / "buses.csv").write_text(buses)
        (case / "branches.csv").write_text(branches)
        (case / "feeder.json").write_text(json.dumps(SETTINGS | settings))
        return case

    return write


def test_any_labels_stay_text_in_every_output(folder, cli, tmp_path):
    folder()
    printed = cli("solve reconfig mine --dg A:1:50 --output out.csv --plot out.svg")
    assert printed.exit_code == 0
    assert (
        "To open:  [red]b\nTo close: $d^" in printed.output or "To open:  c\nTo close: $d^" in printed.output
    )
    assert "[b]B" in printed.output
    assert "\n'=a,S,A:1,closed,closed," in (tmp_path / "out.csv").read_text()
    assert "$d^" in (tmp_path / "out.svg").read_text()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"buses": BUSES + "far,1,0\nlost,0,2\nidle,0,0\n"}, "no switch position supplies buses far, lost"),
        ({"branches": BRANCHES.replace("1,1,\n$d^,$C$,S,1,1,0,1", "0,0,\n$d^,$C$,S,1,1,0,0")}, "bus $C$"),
        ({"branches": BRANCHES + "e,S,A:1,1,1,1,0,\n"}, "no switch can open the loop"),
        ({"branches": BRANCHES + "e,S,Z,1,1,1,1,\n"}, "row 6, to_bus: there is no bus 'Z'"),
        ({"branches": BRANCHES + "e,S,S,1,1,1,1,\n"}, "is the same bus"),
        ({"branches": BRANCHES + "c,S,A:1,1,1,1,1,\n"}, "'c' stands twice"),
        ({"branches": BRANCHES + "e,S,A:1,-1,1,1,1,\n"}, "r_ohm: -1 must be at least 0"),
        ({"branches": BRANCHES + "e,S,A:1,1,1,2,1,\n"}, "closed: '2' is neither 1 nor 0"),
        ({"branches": BRANCHES + "e,S,A:1,1,1,,1,\n"}, "closed: is empty"),
        ({"branches": BRANCHES + "e,S,A:1,1,1,1,1,0\n"}, "imax_a: must be above 0"),
        ({"branches": BRANCHES.replace("r_ohm", "r_ohm (pu)")}, "is given in pu"),
        ({"buses": BUSES + "S,1,1\n"}, "'S' stands twice"),
        ({"buses": BUSES.replace("900", "nan")}, "row 3, p_kw"),
        ({"base_kv": None}, "needs base_kv"),
        ({"base_kv": 12660}, "must be in kV"),
        ({"source_buses": []}, "needs source_buses"),
        ({"source_buses": ["T"]}, "there is no bus 'T'"),
        ({"source_pu": [1, 1]}, "needs one voltage"),
        ({"source_pu": 10}, "10 is not a voltage"),
    ],
)
def test_faults_are_named(folder, change, message):
    with pytest.raises(sosopt.InputError, match=re.escape(message)):
        sosopt.solve("reconfig", folder(**change))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--dg 14", "BUS:KW"),
        ("--dg 99:100", "no bus '99'"),
        ("--dg 14:-5", "at least 0"),
        ("--dg 14:nan", "not a number"),
        ("--vmin 95", "at most 1.5"),
        ("--vmin 1 --vmax 0.95", "is above vmax"),
        ("--bound-method scip", "not offered for feeders"),
        ("--demand 5", "no such option"),
    ],
)
def test_bad_options_are_named(cli, options, message):
    printed = cli(f"solve reconfig feeder33 {options}")
    assert (printed.exit_code, message in printed.stderr) == (2, True)


def test_an_empty_bus_beyond_reach_is_left_out_with_a_warning(folder, caplog):
    result = sosopt.solve("reconfig", folder(buses=BUSES + "spare,0,0\n"))
    assert result.objective == sosopt.solve("reconfig", folder()).objective
    assert "bus spare" in caplog.text


def test_a_meshed_start_has_no_flow_to_show(folder):
    result = sosopt.solve("reconfig", folder(branches=BRANCHES.replace("1,1,0,1,", "1,1,1,1,")))
    assert result.status == "optimal"
    assert result.solution["initial"]["loss_kw"] is None
    assert "Before:   not radial" in str(result)
    assert len(result.figure().axes) >= 3


def test_an_exported_feeder_solves_alike(cli):
    assert cli("export feeder16 mine").output.split() == [
        "mine/branches.csv",
        "mine/buses.csv",
        "mine/feeder.json",
    ]
    assert json.loads(cli("solve reconfig mine --json").output)["solution"]["open"] == [7, 8, 16]
    assert "a feeder is a folder" in cli("solve reconfig mine/buses.csv").stderr
