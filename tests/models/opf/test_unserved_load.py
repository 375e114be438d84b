import pandapower as pp
import pytest

import sosopt
from sosopt.outputs.exports import export_case

pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning", "ignore::FutureWarning")

MATPOWER = """function mpc = spur
mpc.version = '2';
mpc.baseMVA = 100;
mpc.bus = [0 3 0 0 0 0 1 1 0 20 1 1.1 0.9; 1 1 4 0 0 0 1 1 0 20 1 1.1 0.9; 2 4 1.5 0 0 0 1 1 0 20 1 1.1 0.9];
mpc.gen = [0 0 0 50 -50 1 100 1 50 0];
mpc.branch = [0 1 0 0.05 0 0 0 0 0 0 1 -360 360; 1 2 0 0.05 0 0 0 0 0 0 1 -360 360];
mpc.gencost = [2 0 0 2 30 0];
"""
SAID = "1.5 MW of load at bus 2 is cut off"


def spur():
    """Bus 2 hangs on line 1, with 1.5 MW of load in service."""
    net = pp.create_empty_network()
    pp.create_buses(net, 3, 20.0, min_vm_pu=0.9, max_vm_pu=1.1)
    pp.create_ext_grid(net, 0)
    pp.create_poly_cost(net, 0, "ext_grid", 30.0)
    for bus in (0, 1):
        pp.create_line_from_parameters(net, bus, bus + 1, 1.0, 0.0, 0.2, 0.0, 5.0)
    pp.create_loads(net, [1, 2, 2, 2], [4.0, 1.0, 1.0, 9.0], scaling=[1, 1, 0.5, 1], in_service=[1, 1, 1, 0])
    pp.create_sgen(net, 2, 0.7)
    return net


@pytest.mark.parametrize("is_exported", [False, True])
@pytest.mark.parametrize("file", ["line.json", "bus.json", "spur.m"])
def test_load_that_is_cut_off_is_stated_and_has_no_price(file, is_exported, tmp_path):
    case = tmp_path / file
    if case.suffix == ".m":
        case.write_text(MATPOWER)
    else:
        net = spur()
        net[case.stem].loc[net[case.stem].index[-1], "in_service"] = False
        pp.to_json(net, str(case))
    if is_exported:
        export_case(str(case), tmp_path / "tables")
    result = sosopt.solve("opf", tmp_path / "tables" if is_exported else case, method="ipopt")
    found = result.solution
    assert result.objective == pytest.approx(4 * 30)
    assert (found["unserved_mw"], found["unserved"]) == (1.5, [{"bus": 2, "p_mw": 1.5}])
    assert (found["price_p"], found["price_q"][2]) == ([pytest.approx(30), pytest.approx(30), None], None)
    assert result.message.count(SAID) == 1
    assert "Unserved   1.500000 MW of load" in str(result)
    assert sum(SAID in warning for warning in result.warnings) == 1


def test_the_message_and_the_page_state_it_and_an_intact_net_has_none(tmp_path):
    net = spur()
    intact = sosopt.solve("opf", net, method="ipopt")
    assert (intact.solution["unserved_mw"], "unserved" in str(intact)) == (0, False)
    net.line.loc[1, "in_service"] = False
    result = sosopt.solve("opf", net, method="ipopt", report=tmp_path / "r.html", output=tmp_path / "r.csv")
    assert SAID in result.message
    assert SAID in (tmp_path / "r.html").read_text(encoding="utf-8")


def test_a_feeder_states_the_load_of_a_bus_out_of_service(caplog):
    net = spur()
    net.bus.loc[2, "in_service"] = False
    sosopt.build("reconfig", net)
    assert "1,500 kW of load at bus 2, out of service, goes unserved" in caplog.text


def test_the_cost_with_valve_points_and_that_without_have_different_names(tmp_path):
    (tmp_path / "spur.m").write_text(MATPOWER)
    export_case(str(tmp_path / "spur.m"), tmp_path / "tables")
    (tmp_path / "tables" / "generators.csv").write_text(
        "bus,pmin,pmax,qmin,qmax,c0,c1,c2,valve_amp,valve_freq\n0,0,50,-50,50,0,30,0,10,0.25\n"
    )
    text = " ".join(
        str(sosopt.solve("opf", tmp_path / "tables", method="ipopt", objective="valve-cost")).split()
    )
    assert "Valve cost 128.4147 $/h" in text  # 120 + 10 sin(1)
    assert "valve-cost 128.4147 $/h (120.0000 $/h without the valve points)" in text
