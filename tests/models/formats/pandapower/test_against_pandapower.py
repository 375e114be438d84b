import copy
import math
from pathlib import Path

import pandapower as pp
import pandapower.networks as published
import pandas
import pytest
from pandapower_nets import (
    are_same,
    dispatched,
    least_loss_by_trial,
    loss_mw,
    random_feeder,
    random_grid,
    run,
    switched,
    without_shunts,
)

import sosopt

pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning", "ignore::FutureWarning")


def oberrhein():
    """From its file, since the function first compiles pandapower's power flow."""
    net = pp.from_json(str(Path(published.__file__).parent / "mv_oberrhein.json"))
    net.trafo["tap_pos"], net.load["scaling"] = [-2.0, -3.0], 0.6
    return net


def assert_same_voltages(net, buses, vm_pu):
    ours = {bus: vm for bus, vm in zip(buses, vm_pu, strict=True) if isinstance(bus, int) and vm}
    assert ours
    assert ours == pytest.approx(net.res_bus.vm_pu[list(ours)].to_dict(), abs=1e-7)


def assert_runpp_agrees(net):
    result = sosopt.solve("opf", net, method="ipopt")
    found, after = result.solution, dispatched(net, result.solution)
    assert_same_voltages(after, found["bus"], found["vm_pu"])
    assert found["loss_mw"] == pytest.approx(loss_mw(after), abs=1e-6)
    flows = dict(zip(found["branch"], found["p_from_mw"], strict=True))
    assert [flows[line] for line in net.line.index] == pytest.approx(
        list(after.res_line.p_from_mw.fillna(0)), abs=1e-6
    )
    if "max_loading_percent" in net.line:
        assert not any(after.res_line.loading_percent > net.line.max_loading_percent + 1e-3)
    return result


def runopp_cost(net):
    """runopp turns the sign of a consumer's constant and quadratic costs, so they are turned beforehand."""
    net = copy.deepcopy(net)
    even_terms = ["cp0_eur", "cp2_eur_per_mw2", "cq0_eur", "cq2_eur_per_mvar2"]
    net.poly_cost.loc[net.poly_cost.et.isin(["load", "storage"]), even_terms] *= -1
    pp.runopp(net, numba=False)
    return net.res_cost


@pytest.mark.parametrize("name", ["case9", "case14", "case30", "case118"])
def test_published_grids_cost_what_runopp_finds(name):
    net = getattr(published, name)()
    assert assert_runpp_agrees(net).objective == pytest.approx(runopp_cost(net), rel=2e-6)


@pytest.mark.parametrize("seed", range(2))
def test_random_grids_cost_what_runopp_finds(seed):
    net = random_grid(seed, for_runopp=True)
    result = assert_runpp_agrees(net)
    assert result.objective == pytest.approx(runopp_cost(net), rel=2e-5)
    assert max(result.solution["loading_percent"]) == pytest.approx(100, abs=1e-3)
    assert sosopt.solve("opf", net).status == "optimal"


@pytest.mark.parametrize("seed", range(4, 7))
def test_random_grids_flow_as_in_runpp(seed):
    net = random_grid(seed)
    net.user_pf_options = [
        {},
        {"trafo_model": "pi", "switch_rx_ratio": 0.5},
        {"neglect_open_switch_branches": True},
    ][seed % 4]
    before = copy.deepcopy(net)
    assert_runpp_agrees(net)
    assert are_same(net, before)


def test_characteristics_and_uneven_windings_flow_as_in_runpp():
    net = random_grid(8)
    tabled, shunt = net.trafo.index[0], net.shunt.index[0]
    steps = {"id_characteristic": 3, "step": [0, 1, 2]}
    net["trafo_characteristic_table"] = pandas.DataFrame(
        steps
        | {
            "voltage_ratio": [0.99, 1, 1.01],
            "angle_deg": [-0.5, 0, 0.5],
            "vk_percent": [9.0, 10, 11],
            "vkr_percent": 0.7,
        }
    )
    net["shunt_characteristic_table"] = pandas.DataFrame(steps | {"q_mvar": [0, -0.2, -0.9], "p_mw": 0.02})
    net.trafo["tap_dependency_table"] = net.trafo.index == tabled
    net.trafo.loc[tabled, "id_characteristic_table"] = 3
    net.shunt.loc[shunt, ["step_dependency_table", "id_characteristic_table"]] = True, 3
    assert_runpp_agrees(net)

    net.trafo = net.trafo[:2].assign(leakage_resistance_ratio_hv=0.2, leakage_reactance_ratio_hv=0.9)
    net.switch = net.switch[net.switch.et != "t"]
    result = sosopt.solve("opf", net, method="ipopt")
    assert_same_voltages(dispatched(net, result.solution), result.solution["bus"], result.solution["vm_pu"])
    assert "shunts differ" in result.message


@pytest.mark.parametrize(
    "make", [published.create_cigre_network_mv, published.simple_mv_open_ring_net, oberrhein]
)
def test_cable_networks_are_exact_in_opf_and_as_feeders_once_cured(make):
    net = make()
    assert_runpp_agrees(net)
    with pytest.raises(sosopt.InputError, match=r"lines 0, 1, 2.*line charging.*set c_nf_per_km"):
        sosopt.solve("reconfig", net)
    found = sosopt.solve("reconfig", without_shunts(net), no_bound=True, max_evaluations=500).solution
    assert found["initial"]["loss_kw"] == pytest.approx(1e3 * loss_mw(run(net)), abs=1e-6)
    after = run(switched(net, found["open"]))
    assert found["loss_kw"] == pytest.approx(1e3 * loss_mw(after), abs=1e-6)
    assert_same_voltages(after, found["bus"], found["vm_pu"])


def test_without_switches_lines_out_of_service_are_the_ties():
    net = published.case33bw()
    result = sosopt.solve("reconfig", net)
    assert (result.status, result.solution["open"]) == ("optimal", [6, 8, 13, 31, 36])
    assert result.objective == pytest.approx(1e3 * loss_mw(run(switched(net, result.solution["open"]))))


@pytest.mark.parametrize("seed", range(2))
def test_only_lines_with_switches_move_and_no_position_of_them_is_better(seed):
    net = random_feeder(seed)
    before, result = copy.deepcopy(net), sosopt.solve("reconfig", net)
    assert are_same(net, before)
    assert result.status == "optimal"
    assert result.objective == pytest.approx(least_loss_by_trial(net), rel=1e-8)
    assert {*result.solution["to_open"], *result.solution["to_close"]} <= set(
        net.switch.element[net.switch.et == "l"]
    )


@pytest.mark.parametrize("seed", range(3, 5))
def test_placed_units_give_the_same_loss_in_runpp(seed):
    net = random_feeder(seed)
    found = sosopt.solve("dg", net, units=2, power_factor=0.9, vmin=0.9).solution
    for unit in found["dg"]:
        pp.create_sgen(net, unit["bus"], unit["p_kw"] / 1e3, unit["q_kvar"] / 1e3)
    assert found["loss_kw"] == pytest.approx(1e3 * loss_mw(run(net)), abs=1e-6)
    assert_same_voltages(net, found["bus"], found["vm_pu"])


@pytest.mark.parametrize("kind", ["line", "trafo"])
def test_a_feeders_current_limit_is_pandapowers_loading(kind):
    net = random_feeder(1)
    net.trafo.loc[net.trafo.index[0], ["vn_hv_kv", "vn_lv_kv"]] = 115.0, 20.8
    loading = run(net)[f"res_{kind}"].loading_percent
    claim = {"open": sosopt.solve("reconfig", net, method="ipopt").solution["initial"]["open"]}
    net[kind]["max_loading_percent"] = math.nan
    for share in (0.999, 1.001):
        net[kind].loc[loading.idxmax(), "max_loading_percent"] = share * loading.max()
        assert sosopt.check("reconfig", net, {"solution": claim}).feasible == (share > 1)


def test_a_base_far_from_the_loads_does_not_spoil_the_proof():
    net = random_grid(2, for_runopp=True)
    usual, net.sn_mva = sosopt.solve("opf", net), 1e-4
    result = sosopt.solve("opf", net)
    assert (result.status, result.objective) == ("optimal", pytest.approx(usual.objective, rel=1e-5))
    assert "Per-unit values are on" in result.message


@pytest.mark.parametrize("is_open", [False, True])
def test_a_bus_without_a_voltage_limit_is_no_sink_for_current(is_open):
    net = pp.create_empty_network()
    pp.create_buses(net, 3, 20.0)
    pp.create_ext_grid(net, 0, min_p_mw=0)
    pp.create_load(net, 1, 1.0)
    pp.create_sgen(net, 1, 25.0)
    for bus in (0, 1):
        pp.create_line_from_parameters(net, bus, bus + 1, 10, 0.5, 0.4, 10, 0.4)
    pp.create_switch(net, 2, 1, "l", closed=not is_open)
    assert sosopt.solve("opf", net, time_limit=1).objective is None


def test_two_buses_with_parallel_shifting_transformers():
    net = pp.create_empty_network()
    pp.create_ext_grid(net, pp.create_bus(net, 20.0))
    pp.create_load(net, pp.create_bus(net, 0.4), 0.3)
    for _ in range(2):
        pp.create_transformer(net, 0, 1, "0.4 MVA 20/0.4 kV")
    found = sosopt.solve("opf", net, method="ipopt").solution
    pp.runpp(net, numba=False)
    assert found["loss_mw"] == pytest.approx(net.res_trafo.pl_mw.sum(), abs=1e-6)
