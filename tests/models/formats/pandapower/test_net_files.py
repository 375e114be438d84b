import copy
import json
import math
import random
import re

import pandapower as pp
import pandas
import pytest
from pandapower_nets import random_feeder, random_grid

import sosopt
from sosopt.inputs.cases import open_case
from sosopt.registry import problem_named

pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning", "ignore::FutureWarning")


@pytest.fixture(scope="module")
def nets():
    return {"opf": random_grid(1), "reconfig": random_feeder(0)}


def read(problem, case):
    kind = problem_named(problem)
    return kind.read_case(open_case(case, kind))


def refusal(problem, case):
    with pytest.raises(sosopt.InputError) as caught:
        read(problem, case)
    return str(caught.value)


@pytest.mark.parametrize("name", ["net.json", "feeder.json", "CASE.JSON"])
def test_a_file_gives_the_nets_answer_whatever_its_name(cli, tmp_path, nets, name):
    for problem, net in nets.items():
        pp.to_json(net, str(tmp_path / name))
        printed = json.loads(cli(f"solve {problem} {name} --json --method ipopt").stdout)
        assert printed["objective"] == pytest.approx(sosopt.solve(problem, net, method="ipopt").objective)
    assert "would be lost" in cli(f"solve reconfig {name} --output {name}").stderr
    assert "which eld does not read" in cli(f"solve eld {name}").stderr


def test_an_export_a_built_model_and_the_studies_take_a_net(cli, tmp_path, nets):
    grid, feeder = nets.values()
    result = sosopt.solve("opf", grid)
    pp.to_json(grid, str(tmp_path / "net.json"))
    assert cli("export net.json tables").exit_code == 0
    for again in (sosopt.solve("opf", "tables/case.json"), sosopt.solve(sosopt.build("opf", grid))):
        assert again.objective == pytest.approx(result.objective)
    assert sosopt.check("opf", grid, result).feasible
    front = sosopt.pareto("dg", feeder, objectives="loss,deviation", points=2, units=1, workers=1)
    assert min(front.to_frame().loss) == pytest.approx(
        sosopt.solve("dg", feeder, units=1).objective, rel=1e-3
    )
    assert {outage["branch"] for outage in sosopt.contingency(feeder).outages} >= {
        f"trafo_{feeder.trafo.index[1]}"
    }


def test_a_file_is_read_without_pandapower_and_imports_nothing_that_it_names(python, tmp_path, nets):
    (tmp_path / "named_in_file.py").write_text("")
    whole = json.loads(pp.to_json(nets["reconfig"]))
    whole["_object"]["extra"] = {"_module": "named_in_file", "_class": "Thing", "_object": "{}"}
    whole["_object"]["bus"]["_module"] = "named_in_file"
    (tmp_path / "net.json").write_text(json.dumps(whole))
    script = (
        "import sys, sosopt; print(sosopt.build('reconfig', 'net.json').name != '',"
        "{'pandapower', 'named_in_file'} & set(sys.modules))"
    )
    assert python("-c", script).stdout == "True set()\n"


def test_all_that_a_feeder_cannot_hold_is_named_at_once(nets):
    net = copy.deepcopy(nets["reconfig"])
    bus, other = net.line.iloc[-1][["from_bus", "to_bus"]]
    line, inner = net.line.index[-1], net.trafo.index[1]
    net.line.loc[line, "c_nf_per_km"] = 10.0
    net.trafo.loc[inner, ["pfe_kw", "vn_lv_kv"]] = 1.0, 0.42
    pp.create_transformer3w(net, bus, other, other, "63/25/38 MVA 110/20/10 kV", index=900)
    pp.create_asymmetric_load(net, bus, p_a_mw=0.1, index=901)
    pp.create_load(net, bus, 0.1, const_i_q_percent=30, index=902)
    pp.create_shunt(net, bus, q_mvar=-0.1, index=903)
    pp.create_gen(net, bus, 0.1, index=904)
    pp.create_dcline(net, bus, other, 0.1, 1, 0, 1, 1, index=905)
    pp.create_svc(net, bus, 1, -10, 1, 145, index=906)
    pp.create_svc(net, bus, 1, -10, 1, 145, index=907, in_service=False)
    net["heat_pump"] = pandas.DataFrame({"bus": [bus], "in_service": [True]})
    net.user_pf_options = {"tdpf": True}
    everywhere = [
        "trafo3w 900: three-winding",
        "asymmetric_load 901: unbalanced",
        "load 902: voltage-dependent",
        "dcline 905: DC lines",
        "svc 906: this kind",
        "heat_pump 0: this kind",
        "user_pf_options: tdpf",
    ]
    in_feeders = [
        f"line {line}: line charging",
        f"trafo {inner}: iron losses",
        f"trafo {inner}: a ratio other",
        "shunt 903: a constant impedance",
        "gen 904: a held voltage",
    ]
    for problem, expected in (("opf", everywhere), ("dg", everywhere + in_feeders)):
        message = refusal(problem, net)
        assert message.startswith(f"{len(expected)} faults")
        assert [part for part in expected if part not in message] == []


@pytest.mark.parametrize(
    ("kind", "column", "value", "expected"),
    [
        ("line", "length_km", math.nan, r"line \d+: length_km must be a number"),
        ("line", "length_km", 0.0, r"line \d+: the impedance is below"),
        ("line", "to_bus", 999, "to_bus names no bus"),
        ("bus", "vn_kv", 0.0, "vn_kv must be above 0"),
        ("gen", "min_vm_pu", 1.2, "leave no voltage"),
        ("trafo", "vkr_percent", 50.0, "vkr_percent is above vk_percent"),
        ("trafo", "tap_dependency_table", True, "has no row"),
        ("gen", "min_p_mw", 99.0, r"gen \d+: min_p_mw is above max_p_mw"),
        ("gen", "reactive_capability_curve", True, "reactive_capability_curve is not read"),
        ("ext_grid", "in_service", False, "has no source"),
        ("impedance", "rtf_pu", 0.5, "a direction is not modelled"),
        ("pwl_cost", "points", [[0, 1, 9], [1, 2, 3]], "must be convex"),
        ("pwl_cost", "points", [[0, 1, 1], [2, 3, 3]], "rising segments"),
    ],
)
def test_bad_fields_are_named_by_element(nets, kind, column, value, expected):
    net = copy.deepcopy(nets["opf"])
    net[kind].at[net[kind].index[0], column] = value
    assert re.search(expected, refusal("opf", net))


def test_what_is_assumed_or_left_out_is_said(nets):
    said = " ".join(open_case(nets["opf"], problem_named("opf")).remarks)
    assert all(
        part in said for part in ("no source reaches", "joined by closed switches", "scaled as in runpp")
    )
    said = " ".join(open_case(nets["reconfig"], problem_named("reconfig")).remarks)
    assert all(part in said for part in ("never closed", "only lines are switched", "without phase shifts"))


def test_a_voltage_at_no_load_does_not_make_a_sound_feeder_infeasible(nets):
    net = copy.deepcopy(nets["reconfig"])
    net.trafo.loc[net.trafo.index[0], "vn_lv_kv"] = 21.6
    for problem in ("reconfig", "dg"):
        assert re.search(r"trafo_\d+: gives 1\.\d+ pu at no load", refusal(problem, net))


@pytest.mark.parametrize(
    "text", ["", "[1]", '{"base_mva": 100}', "gAAAAAB", "[" * 100_000, '{"bus": 3}'], ids=range(6)
)
def test_other_json_is_refused(tmp_path, text):
    (tmp_path / "system.json").write_text(text)
    assert "system.json" in refusal("opf", tmp_path / "system.json")


@pytest.mark.parametrize("problem", ["opf", "reconfig"])
def test_damaged_files_end_in_a_case_or_an_input_error(tmp_path, nets, problem):
    whole = json.loads(pp.to_json(nets[problem]))["_object"]
    frames = {
        kind: entry | {"_object": json.loads(entry["_object"])}
        for kind, entry in whole.items()
        if isinstance(entry, dict) and "orient" in entry and len(nets[problem][kind])
    }
    sound = json.dumps({"_class": "pandapowerNet", "_object": frames | {"sn_mva": 1, "f_hz": 50}})
    junk = [
        None,
        0,
        -1,
        1e-300,
        1e11,
        -1e11,
        1e300,
        10**400,
        math.inf,
        2.5,
        True,
        False,
        "",
        "l",
        "gen",
        [],
        [[1]],
        {},
    ]
    refused, trials = 0, 150
    for seed in range(trials):
        rng, damaged = random.Random(seed), json.loads(sound)
        for _ in range(rng.randint(1, 3)):
            holder, key = damaged, "_object"
            while isinstance(holder[key], dict | list) and holder[key] and rng.random() < 0.97:
                holder = holder[key]
                likely = [name for name in ("_object", "data") if name in holder and rng.random() < 0.9]
                key = rng.choice(likely or list(holder if isinstance(holder, dict) else range(len(holder))))
            holder[key] = copy.deepcopy(rng.choice(junk))
        text = json.dumps(damaged)
        (tmp_path / "net.json").write_text(text[: rng.randrange(len(text))] if seed % 20 == 0 else text)
        try:
            read(problem, tmp_path / "net.json")
        except sosopt.InputError:
            refused += 1
    assert 0.2 * trials < refused < 0.9 * trials
