import pyomo.environ as pyo
import pytest

import sosopt

OPTIMA = [
    ("feeder33_kashem", "loss", 72.7869),
    ("feeder33_kashem", "deviation", 0.00065704),
    ("feeder33_kashem", "stability", 1.029288),
    ("feeder69", "loss", 70.9983),
    ("feeder69", "deviation", 0.00019745),
    ("feeder69", "stability", 1.023469),
]


@pytest.mark.parametrize(("case", "objective", "optimum"), OPTIMA)
def test_the_search_reaches_the_optimum_over_all_triples(case, objective, optimum):
    result = sosopt.solve("dg", case, objective=objective, no_bound=True, time_limit=300)
    assert (result.status, result.objective) == ("feasible", pytest.approx(optimum, rel=1e-4))


@pytest.mark.parametrize(("case", "objective", "optimum"), OPTIMA)
def test_the_bound_proves_it_without_a_search(case, objective, optimum):
    result = sosopt.solve("dg", case, objective=objective, method="exact", time_limit=300)
    assert (result.status, result.objective) == ("optimal", pytest.approx(optimum, rel=1e-4))
    assert result.bound <= optimum * (1 + 3e-5)  # the reference's rounding


def test_the_solution_has_the_indices_before_and_after():
    result = sosopt.solve("dg", "feeder33_kashem")
    found, keys = result.solution, ("loss_kw", "voltage_deviation", "inverse_vsi", "vmin_pu")
    sizes_kw = {unit["bus"]: unit["p_kw"] for unit in found["dg"]}
    assert sizes_kw == pytest.approx({13: 801.7, 24: 1091.3, 30: 1053.6}, abs=0.1)
    assert [found[key] for key in keys] == pytest.approx([72.7869, 0.01510096, 1.13573, 0.968682], rel=1e-4)
    before = [found["initial"][key] for key in keys]
    assert before == pytest.approx([210.9983, 0.13379506, 1.498873, 0.903772], rel=1e-6)
    assert result.to_frame().bus.tolist() == list(sizes_kw)


@pytest.mark.parametrize("method", ["sos", "pso", "ipopt"])
def test_methods_without_a_bound_come_near(method):
    result = sosopt.solve("dg", "feeder33_kashem", method=method, max_evaluations=20_000, time_limit=300)
    assert (result.status, result.bound) == ("feasible", None)
    assert 72.7868 <= result.objective < 85


def test_a_free_power_factor_beats_a_fixed_one_which_beats_unity():
    losses_kw = [
        sosopt.solve("dg", "feeder33", units=2, time_limit=300, **options).objective
        for options in ({"min_power_factor": 0.7}, {"power_factor": 0.9}, {}, {"power_factor": -0.99})
    ]
    assert losses_kw == sorted(set(losses_kw))


def test_ten_units():
    result = sosopt.solve("dg", "feeder136", units=10, no_bound=True, max_evaluations=5000, time_limit=300)
    flow = sosopt.power_flow("feeder136", dg=result.solution["dg"])
    assert len({unit["bus"] for unit in result.solution["dg"]}) == 10
    assert result.objective == pytest.approx(flow.loss_kw)
    assert flow.loss_kw < 73.5
    assert flow.vmin_pu >= 0.95


@pytest.mark.parametrize(
    ("options", "reason"),
    [
        ({"units": 1, "max_kw": 100}, "No sites and sizes keep all the limits"),
        ({"min_kw": 1400}, "The smallest units give 4,200 kW, above the 3,715 kW"),
        ({"at_most": "loss=72"}, "No sites and sizes keep all the limits"),
    ],
)
def test_impossible_cases_are_proved_so(options, reason):
    result = sosopt.solve("dg", "feeder33_kashem", time_limit=300, **options)
    assert result.status == "infeasible"
    assert reason in result.message


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"units": 0}, "units: 0 must be at least 1"),
        ({"units": 33}, "only 32 to choose from"),
        ({"buses": "1,5,6"}, "bus 1 is a source"),
        ({"buses": [4, 5, 99]}, "no bus 99"),
        ({"min_kw": 2000}, "above max_kw"),
        ({"objective": "cost"}, "not one of loss, deviation, stability"),
        ({"objective": "loss=1e-11"}, "needs a weight of 0.0001 or more"),
        ({"objective": "loss=1,deviation"}, "not of the form NAME=NUMBER"),
        ({"power_factor": 0}, "must be from 0.1 to 1"),
        ({"power_factor": 0.9, "min_power_factor": 0.9}, "give one"),
        ({"uncertain": "solar,wind"}, "2 sources for 3 units"),
        ({"uncertain": "tidal"}, "not one of solar, wind, firm"),
        ({"draws": 100}, "no effect without the option uncertain"),
        ({"uncertain": "wind", "distribution": "cut_in_m_s=15"}, "speeds must rise"),
        ({"uncertain": "wind", "distribution": "hub_heigth_m=80"}, "did you mean 'hub_height_m'"),
        ({"bound_method": "scip"}, "scip"),
    ],
)
def test_bad_options_are_named(options, message):
    with pytest.raises(sosopt.InputError, match=message):
        sosopt.solve("dg", "feeder33", **options)


def test_a_bus_ruled_out_on_the_model_keeps_the_proof():
    model = sosopt.build("dg", "feeder33_kashem")
    model.sited[13].fix(0)
    result = sosopt.solve(model, time_limit=300)
    others = sosopt.solve("dg", "feeder33_kashem", buses=[bus for bus in range(2, 34) if bus != 13])
    assert (result.problem, result.status) == ("dg", "optimal")
    assert result.objective == pytest.approx(others.objective)
    assert result.objective > 72.787


def test_an_added_constraint_is_honoured():
    model = sosopt.build("dg", "feeder33_kashem", buses=[13, 24, 30])
    model.grant = pyo.Constraint(expr=model.p_dg[24] <= 0.5)
    result = sosopt.solve(model, max_evaluations=500, time_limit=5)
    assert model.p_dg[24].value == pytest.approx(0.5, abs=1e-5)
    flow = sosopt.power_flow("feeder33_kashem", dg=result.solution["dg"])
    assert result.objective == pytest.approx(flow.loss_kw, abs=1e-3)
