import math

import numpy as np
import pandapower
import pytest
from feeders import BASE_KV, bundled_tables, random_feeder

import sosopt


def pandapower_flow(case, opened):
    net = pandapower.create_empty_network()
    buses, branches = case["buses"], case["branches"]
    labels = list(buses["bus"])
    pandapower.create_buses(net, len(labels), case["base_kv"], index=labels)
    pandapower.create_loads(net, labels, np.array(buses["p_kw"]) / 1e3, np.array(buses["q_kvar"]) / 1e3)
    if "generation_kw" in buses:
        pandapower.create_sgens(net, labels, buses["generation_kw"] / 1e3, buses["generation_kvar"] / 1e3)
    for source, pu in np.broadcast(case["source_buses"], case.get("source_pu", 1.0)):
        pandapower.create_ext_grid(net, source, vm_pu=pu)
    ends, ohms = (branches["from_bus"], branches["to_bus"]), (branches["r_ohm"], branches["x_ohm"])
    in_service = [label not in opened for label in branches["branch"]]
    pandapower.create_lines_from_parameters(net, *ends, 1.0, *ohms, 0.0, 1.0, in_service=in_service)
    pandapower.runpp(net, numba=False, tolerance_mva=1e-9, init="flat")
    return net


def assert_same(flow, net):
    assert flow.status == "solved"
    assert flow.loss_kw == pytest.approx(1e3 * net.res_line.pl_mw.sum(), rel=1e-6)
    assert flow.vm_pu == pytest.approx(net.res_bus.vm_pu.tolist(), abs=1e-8)
    assert flow.va_deg == pytest.approx(net.res_bus.va_degree.tolist(), abs=1e-6)
    assert flow.p_kw == pytest.approx((1e3 * net.res_line.p_from_mw).tolist(), abs=1e-3)
    assert flow.q_kvar == pytest.approx((1e3 * net.res_line.q_from_mvar).tolist(), abs=1e-3)
    assert flow.current_a == pytest.approx((1e3 * net.res_line.i_ka.fillna(0)).tolist(), abs=1e-4)


@pytest.mark.parametrize(
    ("name", "opened"),
    [
        ("feeder16", [7, 8, 16]),
        ("feeder33", [7, 9, 14, 32, 37]),
        ("feeder69", [69, 70, 71, 72, 73]),
        ("feeder136", list(range(136, 157))),
    ],
)
def test_published_feeders_match_pandapower(name, opened):
    assert_same(sosopt.power_flow(name, open=opened), pandapower_flow(bundled_tables(name), opened))


@pytest.mark.parametrize("seed", range(8))
def test_reverse_flows_and_uneven_sources_match_pandapower(seed):
    case = random_feeder(np.random.default_rng(seed), generation=True, extras=False, ties=2)
    if seed % 2:
        case |= {"source_buses": [0, 2], "source_pu": [1.03, 0.99]}
        case["branches"]["closed"][1] = 0  # the feed of bus 2
    opened = [place + 1 for place, closed in enumerate(case["branches"]["closed"]) if not closed]
    assert_same(sosopt.power_flow(case), pandapower_flow(case, opened))


@pytest.mark.parametrize(
    ("name", "loss_kw", "vmin_pu"),
    [
        ("feeder33_alt", 202.6863, 0.91308),
        ("feeder33_kashem", 210.9983, 0.90377),
        ("feeder84", 531.9945, 0.92852),
        ("feeder118", 1298.0916, 0.86880),
        ("feeder415", 708.9418, 0.93008),
    ],
)
def test_published_initial_states(name, loss_kw, vmin_pu):
    flow = sosopt.power_flow(name)
    assert (flow.loss_kw, flow.vmin_pu) == pytest.approx((loss_kw, vmin_pu), abs=6e-5)


@pytest.mark.parametrize("share", [0.5, 0.999, 0.99999, 1.00001, 1.001, 2, 1e6])
def test_collapse_begins_at_the_nose_of_the_curve(share):
    r, x = 0.03, 0.04
    p = share / (2 * (r + math.hypot(r, x)))
    line = {"branch": [1], "from_bus": [0], "to_bus": [1], "r_ohm": r * BASE_KV**2, "x_ohm": x * BASE_KV**2}
    buses = {"bus": [0, 1], "p_kw": [0, 1e3 * p], "q_kvar": 0}
    flow = sosopt.power_flow({"buses": buses, "branches": line, "base_kv": BASE_KV, "source_buses": [0]})
    if share > 1:
        assert (flow.status, flow.loss_kw, flow.vm_pu) == ("collapsed", None, None)
    else:
        half = 0.5 - r * p
        assert flow.vmin_pu**2 == pytest.approx(half + math.sqrt(half**2 - (r * r + x * x) * p * p), rel=1e-9)


@pytest.mark.parametrize(
    ("opened", "message"),
    [
        ([33, 34, 35, 36], "a loop is closed by branch 37"),
        ([31, 33, 34, 35, 36, 37], "no source reaches buses 32, 33"),
        ([99], "no branch 99"),
        ("7,9", "needs a list"),
    ],
)
def test_a_state_that_is_not_radial_is_refused(opened, message):
    with pytest.raises(sosopt.InputError, match=message):
        sosopt.power_flow("feeder33", open=opened)


@pytest.mark.parametrize(
    "dg",
    [
        ["12:531.4:314.7", "16:503:148.5", "30:1000:999.6", "30:40.3"],
        {12: (531.4, 314.7), "16": (503, 148.5), 30: (1040.3, 999.6)},
        [(12, 531.4, 314.7), {"bus": 16, "p_kw": 503, "q_kvar": 148.5}, [30, 1040.3, 999.6]],
    ],
)
def test_generation_in_each_form_gives_the_published_loss(dg):
    assert sosopt.power_flow("feeder33_alt", dg=dg).loss_kw == pytest.approx(26.0931, abs=1e-4)


@pytest.mark.parametrize("p_kw", [6000, 15_000, 20_000])
def test_heavy_generation_is_not_taken_for_a_collapse(p_kw):
    case = bundled_tables("feeder33")
    case["buses"] = case["buses"].assign(generation_kw=p_kw * (case["buses"].bus == 18), generation_kvar=0)
    assert_same(sosopt.power_flow(case), pandapower_flow(case, range(33, 38)))
