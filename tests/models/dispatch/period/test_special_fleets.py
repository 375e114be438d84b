"""Fleets whose answers can be worked out by hand."""

import numpy as np
import pyomo.environ as pyo
import pytest

import sosopt
from sosopt.inputs.cases import open_case
from sosopt.models.dispatch.period.symmetry import ordered_pairs
from sosopt.registry import PROBLEMS

ALL_WAYS = [
    *({"method": method} for method in ("hybrid", "sos", "pso", "ipopt", "exact")),
    {"method": "exact", "bound_method": "milp"},
]


def fleet(*rows, demand_mw, **tables):
    names = ("pmin", "pmax", "c1", "c2")
    units = [{"unit": n, "c0": 0, **dict(zip(names, row, strict=True))} for n, row in enumerate(rows, 1)]
    return {"units": units, "demand_mw": demand_mw, **tables}


@pytest.mark.parametrize("way", ALL_WAYS)
@pytest.mark.parametrize(
    ("case", "p_mw"),
    [
        (fleet((10, 90, 2, 0.01), demand_mw=40), [40]),
        (fleet((0, 100, 10, 0), (0, 100, 20, 0), demand_mw=150), [100, 50]),
        (fleet((30, 30, 1, 0), (20, 20, 1, 0), demand_mw=50), [30, 20]),
        (fleet((0, 100, 1, 0.01), (0, 100, 1, 0.03), (25, 25, 9, 0), demand_mw=105), [60, 20, 25]),
        (fleet((0, 0.1, 1, 0), (0, 0.7, 2, 0), demand_mw=0.8), [0.1, 0.7]),
        (fleet((-50, 50, 30, 0), (0, 100, 10, 0), demand_mw=20), [-50, 70]),
        (fleet((0, 100, 1, 0), demand_mw=47.5, loss_b=[[0.001]], loss_base_mva=1), [50]),
    ],
    ids=["one unit", "linear", "all held", "equal price", "at capacity", "pumping", "loss"],
)
def test_ordinary_oddities(case, p_mw, way):
    result = sosopt.solve("eld", case, max_evaluations=20_000, **way)
    assert result.status == ("optimal" if way["method"] in ("hybrid", "exact") else "feasible")
    assert result.solution["p_mw"] == pytest.approx(p_mw, abs=1e-3)


@pytest.mark.parametrize("way", ALL_WAYS)
@pytest.mark.parametrize(
    ("case", "options", "reason"),
    [
        ("eld40", {"demand": 13000}, "a shortfall of 278 MW"),
        ("eld40", {"demand": 4800}, "a surplus of 17 MW"),
        (fleet((0, 100, 1, 0), demand_mw=95, loss_b=[[0.001]], loss_base_mva=1), {}, "a shortfall of 5 MW"),
        (
            fleet((0, 100, 1, 0), demand_mw=50, zones=[{"unit": 1, "low": 40, "high": 70}]),
            {},
            "shortfall of 10 MW",
        ),
        ("eld6poz", {"fix": {1: 360}}, "prohibited zone, 350 MW to 380 MW"),
        ("eld6poz", {"fix": {1: 300}}, "cannot ramp from 440 MW"),
    ],
)
def test_infeasible_cases_say_why(case, options, reason, way):
    result = sosopt.solve("eld", case, **options, **way)
    assert (result.status, result.objective, result.bound, result.solution) == (
        "infeasible",
        None,
        None,
        None,
    )
    assert reason in result.message


def test_demand_is_not_called_infeasible_where_less_output_delivers_more():
    case = fleet((0, 100, 1, 0), demand_mw=24, loss_b=[[0.01]], loss_base_mva=1)
    assert sosopt.solve("eld", case).solution["p_mw"] == pytest.approx([40])
    assert sosopt.solve("eld", case, demand=26).status == "infeasible"


@pytest.mark.parametrize(
    ("limit_mw", "p0", "ramp_mw"), [(0.8, 0.1, 0.7), (200 / 3, 200 / 3, 0), (100 / 3, 100 / 3, 0)]
)
def test_a_ramp_that_just_reaches_a_limit_is_feasible(limit_mw, p0, ramp_mw):
    case = fleet((limit_mw, limit_mw, 1, 0), demand_mw=limit_mw)
    case["units"][0] |= {"p0": p0, "ramp_up": ramp_mw, "ramp_down": ramp_mw}
    assert sosopt.solve("eld", case).status == "optimal"


@pytest.mark.parametrize("method", ["hybrid", "exact"])
def test_an_imbalance_within_the_tolerance_is_feasible(method):
    case = fleet(*[(0, 33.3333333, 1, 0)] * 3, demand_mw=100)
    assert sosopt.solve("eld", case, method=method).status == "optimal"


def test_a_cost_of_zero_is_proved():
    result = sosopt.solve("eld", fleet((0, 100, 0, 0), (0, 500, 20, 0.01), demand_mw=60))
    assert (result.status, result.objective) == ("optimal", 0)


def test_a_balance_that_no_output_moves():
    case = fleet(
        (5, 9, 1, 0), (5, 9, 1, 0), demand_mw=0, loss_b=np.zeros((2, 2)), loss_b0=[1, 1], loss_base_mva=1
    )
    assert sosopt.solve("eld", case).objective == pytest.approx(10)


def test_at_a_fuel_switch_the_cheaper_fuel_burns():
    fuels = [
        {"unit": 1, "fuel": "gas", "pmin": 0, "pmax": 50, "c0": 100, "c1": 1, "c2": 0},
        {"unit": 1, "fuel": "coal", "pmin": 50, "pmax": 90, "c0": 10, "c1": 1, "c2": 0},
    ]
    result = sosopt.solve("eld", {"units": [{"unit": 1, "pmin": 0, "pmax": 90}], "fuels": fuels}, demand=50)
    assert (result.status, result.objective, result.solution["fuel"]) == ("optimal", 60, ["coal"])


@pytest.mark.parametrize(
    ("changes", "options", "pairs"),
    [
        ({}, {}, [(1, 0)]),
        ({"zones": [{"unit": 1, "low": 40, "high": 50}]}, {}, []),
        ({"loss_b": np.diag([1e-4, 2e-4]), "loss_base_mva": 1}, {}, []),
        ({"loss_b": np.diag([1e-4, 1e-4]), "loss_b0": [0, 0.01], "loss_base_mva": 1}, {}, []),
        ({"loss_b": np.diag([1e-4, 1e-4]), "loss_base_mva": 1}, {}, [(1, 0)]),
        ({}, {"fix": {1: 50}}, []),
        (fleet((0, 100, 2, 0.01), (0, 100, 1, 0.02), demand_mw=90), {}, []),
    ],
)
def test_twins_are_ordered_only_where_a_swap_cannot_hurt(changes, options, pairs):
    problem = PROBLEMS["eld"]
    tables = open_case(fleet((0, 100, 2, 0.01), (0, 100, 1, 0.01), demand_mw=90) | changes, problem)
    assert ordered_pairs(problem.read_case(tables, **options)) == pairs


def test_limits_stand_only_in_the_bounds_of_p():
    model = sosopt.build("eld", "eld10mf", demand=2500)
    assert type(model) is pyo.ConcreteModel
    assert model.p[1].bounds == (100, 250)
    model.p[1].set_value(400, skip_validation=True)
    model.burns[1, 1].value, model.burns[1, 2].value = 0, 1
    own_rows = [row for row in model.component_data_objects(pyo.Constraint) if row.name.startswith("fuel_")]
    assert min(row.slack() for row in own_rows if row.index()[0] == 1) >= 0
    assert model.unit_cost[1]() == pytest.approx(21.13 - 0.3059 * 400 + 0.001861 * 400**2, abs=0.022)
