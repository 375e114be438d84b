import pandapower as pp
import pytest

import sosopt

pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning", "ignore::FutureWarning")


def with_consumer(kind, p_mw=(0, 0), q_mvar=(0, 0)):
    """A load of 10 MW behind a line without resistance, and a controllable consumer beside it."""
    net = pp.create_empty_network()
    pp.create_buses(net, 2, 20.0, min_vm_pu=0.9, max_vm_pu=1.1)
    pp.create_line_from_parameters(net, 0, 1, 1.0, 0.0, 0.2, 0.0, 5.0)
    pp.create_ext_grid(net, 0, min_p_mw=0, max_p_mw=50, min_q_mvar=-50, max_q_mvar=50)
    limits = dict(zip(("min_p_mw", "max_p_mw", "min_q_mvar", "max_q_mvar"), p_mw + q_mvar, strict=True))
    own = {"max_e_mwh": 10} if kind == "storage" else {}
    getattr(pp, f"create_{kind}")(net, 1, 0.0, controllable=True, **limits, **own)
    pp.create_load(net, 1, 10.0)
    pp.create_poly_cost(net, 0, "ext_grid", 30.0)
    return net


def solved(net):
    """The result, and what the consumer takes in MW and Mvar."""
    result = sosopt.solve("opf", net, method="ipopt")
    return result, (-result.solution["pg_mw"][1], -result.solution["qg_mvar"][1])


@pytest.mark.parametrize("kind", ["load", "storage"])
def test_a_consumers_polynomial_is_in_its_own_sign(kind):
    """30 P + 5 P² - 60 P is least at 3 MW, and 2 Q² - 4 Q at 1 Mvar."""
    net = with_consumer(kind, (-2, 8), (-3, 3))
    of_q = {"cq0_eur": 1.0, "cq1_eur_per_mvar": -4.0, "cq2_eur_per_mvar2": 2.0}
    pp.create_poly_cost(net, 0, kind, -60.0, cp0_eur=7.0, cp2_eur_per_mw2=5.0, **of_q)
    result, taken = solved(net)
    assert taken == pytest.approx((3, 1), abs=1e-4)
    assert result.objective == pytest.approx(300 + (7 - 45) + (1 - 2))
    assert "runopp turns their sign" in result.message


def test_a_consumers_segments_are_in_its_own_sign():
    """It takes the 3 MW that are worth more than the grid's 30, and the 1 Mvar that it is paid for."""
    net = with_consumer("load", (0, 7), (-3, 3))
    pp.create_pwl_cost(net, 0, "load", [[0, 1, -70], [1, 3, -45], [3, 7, -10]])
    pp.create_pwl_cost(net, 0, "load", [[-3, 1, -2], [1, 3, 6]], power_type="q")
    result, taken = solved(net)
    assert taken == pytest.approx((3, 1), abs=1e-4)
    assert result.objective == pytest.approx(13 * 30 - 70 - 2 * 45 - 2)
    assert "runopp misplaces" in result.message


@pytest.mark.parametrize("is_piecewise", [False, True])
def test_a_consumers_linear_cost_is_that_of_runopp_and_draws_no_warning(is_piecewise):
    net = with_consumer("load", (1, 4))
    if is_piecewise:
        pp.create_pwl_cost(net, 0, "load", [[1, 4, -50]])
    else:
        pp.create_poly_cost(net, 0, "load", -50.0)
    result, _ = solved(net)
    pp.runopp(net, numba=False)
    assert (result.objective, net.res_cost) == pytest.approx((220, 220), rel=1e-4)
    assert "runopp" not in result.message


@pytest.mark.parametrize("is_argument", [False, True])
@pytest.mark.parametrize("angles", [True, False, "auto"])
def test_a_phase_shift_in_a_mesh_counts_as_in_runpp(angles, is_argument):
    net = pp.create_empty_network()
    pp.create_ext_grid(net, pp.create_bus(net, 60.0), va_degree=10)
    near, far = pp.create_buses(net, 2, 20.0)
    pp.create_load(net, far, 5.0)
    pp.create_line_from_parameters(net, near, far, 2, 0.2, 0.3, 0, 1)
    tap = {
        "tap_side": "hv",
        "tap_neutral": 0,
        "tap_pos": 5,
        "tap_step_degree": 1,
        "tap_changer_type": "Ideal",
    }
    pp.create_transformer_from_parameters(net, 0, near, 40, 60, 20, 0.3, 12, 0, 0)
    pp.create_transformer_from_parameters(net, 0, far, 40, 60, 20, 0.3, 12, 0, 0, shift_degree=3, **tap)
    if is_argument:
        pp.runpp(net, numba=False, calculate_voltage_angles=angles)
    else:
        pp.set_user_pf_options(net, calculate_voltage_angles=angles)
        pp.runpp(net, numba=False)
    result = sosopt.solve("opf", net, method="ipopt")
    found = result.solution
    is_dropped = angles is False or (is_argument and angles == "auto")
    assert any("shift_degree is taken as 0" in text for text in result.warnings) == is_dropped
    assert found["loss_mw"] == pytest.approx(net.res_ext_grid.p_mw[0] - 5, abs=1e-6)
    assert found["va_deg"] == pytest.approx(list(net.res_bus.va_degree), abs=1e-5)
    if is_argument:
        pp.set_user_pf_options(net, calculate_voltage_angles=True)
        loss_mw = sosopt.solve("opf", net, method="ipopt").solution["loss_mw"]
        pp.runpp(net, numba=False)
        assert loss_mw == pytest.approx(net.res_ext_grid.p_mw[0] - 5, abs=1e-6)
