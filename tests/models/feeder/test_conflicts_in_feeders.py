"""What an infeasible `reconfig` or `dg` names, held to brute force and an independent power flow."""

import math

import numpy as np
import pytest
from explanations import breach, enough, too_little
from feeders import BASE_KV, complex_flow, radial_scores, random_feeder
from placements import flows
from scipy.optimize import brentq

import sosopt

VMIN, VMAX = "pu lower voltage limit (--vmin)", "pu upper voltage limit (--vmax)"


def chain(p_kw=(400.0, 900.0), imax_a=np.nan, generation_kw=0.0, ohm=4.0):
    """A source and two loads in a row, at a power factor of 1."""
    return {
        "buses": {"bus": range(3), "p_kw": [0.0, *p_kw], "q_kvar": np.zeros(3)}
        | {"generation_kw": np.array([0.0, 0.0, generation_kw]), "generation_kvar": np.zeros(3)},
        "branches": {"branch": [1, 2], "from_bus": [0, 1], "to_bus": [1, 2], "closed": [1, 1]}
        | {"r_ohm": np.full(2, ohm), "x_ohm": np.full(2, ohm / 2), "imax_a": np.array([np.nan, imax_a])},
        "base_kv": BASE_KV,
        "source_buses": [0],
        "source_pu": 1.0,
    }


def scaled(case, factor):
    return case | {"buses": case["buses"] | {key: factor * case["buses"][key] for key in ("p_kw", "q_kvar")}}


def with_unit(case, p_kw):
    """The loss and the voltages with a unit at the far end."""
    indices, vm_pu, _ = flows(case, np.array([[0, 0, p_kw]], complex))
    return indices[0, 0], vm_pu[0]


@pytest.mark.parametrize("way", [{}, {"method": "exact"}, {"bound_method": "milp"}])
@pytest.mark.parametrize("seed", range(3))
def test_the_lowest_voltage_of_the_best_state_matches_brute_force(seed, way):
    case = random_feeder(np.random.default_rng(seed), buses=9, ties=3, extras=False, stress=2.0)
    every = range(len(case["branches"]["branch"]))
    states = [[one for one in every if one + 1 not in opened] for opened in radial_scores(case, vmin=0.5)]
    best_pu = max(complex_flow(case, closed)[1].min() for closed in states)
    result = sosopt.solve("reconfig", case, vmin=0.995, **way)
    assert breach(result, f"0.995 {VMIN}")[0] == pytest.approx(0.995 - best_pu, rel=5e-3)  # three digits
    assert 0.97 * (0.995 - best_pu) < too_little(result) < 0.995 - best_pu
    assert result.evaluations == 0
    load_kw = case["buses"]["p_kw"].sum()
    factor = enough(result, f"{load_kw:,.7g} kW of load") / load_kw
    assert radial_scores(scaled(case, factor), vmin=0.995)
    assert not radial_scores(scaled(case, 1.02 * factor), vmin=0.995)


def test_a_current_is_named_with_the_load_behind_it():
    case = chain(imax_a=30.0)
    needed_a = complex_flow(case, [0, 1])[2][1]
    result = sosopt.solve("reconfig", case)
    assert breach(result, "30 A current limit of branch 2") == pytest.approx(
        [needed_a - 30, needed_a], abs=0.05
    )
    assert "900 kW of net load from bus 2 on" in result.message
    assert 0.98 * (needed_a - 30) < too_little(result) < needed_a - 30


def test_a_voltage_and_a_current_are_named_together():
    case = chain(imax_a=30.0)
    result = sosopt.solve("reconfig", case, vmin=0.95)
    assert breach(result, f"0.95 {VMIN}")[1] == pytest.approx(complex_flow(case, [0, 1])[1][2], abs=1e-4)
    assert "30 A current limit of branch 2" in result.message


def test_too_high_a_voltage_names_the_generation():
    result = sosopt.solve("reconfig", chain(generation_kw=3000.0))
    assert breach(result, f"1.05 {VMAX}")[1] == pytest.approx(with_unit(chain(), 3000)[1].max(), abs=1e-4)
    most_kw = brentq(lambda p_kw: with_unit(chain(), p_kw)[1].max() - 1.05, 0, 3000)
    assert 0.99 * most_kw < enough(result, "3,000 kW of fixed generation") <= most_kw


@pytest.mark.parametrize("options", [{}, {"soft_limits": True}])
def test_a_load_beyond_collapse_is_named_with_what_can_be_carried(options):
    result = sosopt.solve("reconfig", chain(p_kw=(0.0, 50_000.0)), **options)
    served_kw = enough(result, "50,000 kW of load")
    # One line of 8 + 4j ohm: the load that it carries at a voltage v solves (v² + rp)² + (xp)² = v².
    r, x = 8 / BASE_KV**2, 4 / BASE_KV**2
    carried_kw = [
        1000 * max(np.roots([r * r + x * x, 2 * r * v * v, v**4 - v * v]))
        for v in np.linspace(0.5 if options else 0.9, 1, 500)
    ]
    assert 0.98 * max(carried_kw) < served_kw <= max(carried_kw)
    assert too_little(result) < 50_000 - max(carried_kw)
    assert "--soft-limits" not in result.message


@pytest.mark.parametrize(
    ("problem", "options"), [("reconfig", {"vmin": 0.93}), ("dg", {"units": 2, "vmin": 0.97})]
)
def test_a_feasible_case_that_starts_outside_its_limits_pays_for_no_early_proof(
    monkeypatch, problem, options
):
    folder = {"reconfig": "switches", "dg": "generators"}[problem]
    monkeypatch.setattr(
        f"sosopt.models.feeder.{folder}.diagnosis.feasibility_proof", lambda *_: pytest.fail("ran")
    )
    assert sosopt.solve(problem, "feeder33", **options).status == "optimal"


def test_a_source_outside_the_limits_is_named_with_its_voltage():
    result = sosopt.solve("reconfig", chain() | {"source_pu": 1.07})
    assert "bus 0 is held at 1.07 pu, which is 0.02 pu above --vmax." in result.message


@pytest.mark.parametrize(
    ("option", "name"), [("max_kw", "limit on a unit (--max-kw)"), ("max_total_kw", "limit on the total")]
)
@pytest.mark.parametrize("method", ["hybrid", "exact"])
def test_a_size_limit_is_named_with_the_size_that_would_do(option, name, method):
    result = sosopt.solve("dg", chain(), units=1, method=method, **{option: 200})
    lowest_pu = with_unit(chain(), 200)[1].min()
    assert breach(result, f"0.95 {VMIN}")[1] == pytest.approx(lowest_pu, abs=1e-4)
    assert 0.97 * (0.95 - lowest_pu) < too_little(result) < 0.95 - lowest_pu
    needed_kw = brentq(lambda p_kw: with_unit(chain(), p_kw)[1].min() - 0.95, 0, 1300)
    assert needed_kw <= enough(result, f"200 kW {name}") < 1.01 * needed_kw
    assert result.evaluations == 0


def test_too_large_a_least_size_is_named():
    result = sosopt.solve("dg", chain(), units=1, buses=[2], min_kw=3000, max_kw=4000, max_total_kw=4000)
    most_kw = brentq(lambda p_kw: with_unit(chain(), p_kw)[1].max() - 1.05, 0, 3000)
    assert 0.99 * most_kw < enough(result, "3,000 kW least size of a unit (--min-kw)") <= most_kw


def test_a_cap_is_named_with_the_least_value_found():
    result = sosopt.solve("dg", chain(), units=1, at_most="loss=1")
    least_kw = min(with_unit(chain(), p_kw)[0] for p_kw in np.linspace(900, 1300, 81))
    assert breach(result, "1 kW cap on loss (--at-most)")[1] == pytest.approx(least_kw, abs=0.01)
    assert 0.97 * (least_kw - 1) < too_little(result) < least_kw - 1


@pytest.mark.parametrize("method", ["hybrid", "exact"])
def test_limits_at_the_mean_of_random_inputs_are_proved_to_conflict(method):
    result = sosopt.solve("dg", chain(), units=1, max_kw=200, uncertain="solar", method=method)
    mean_kw = 200 * 6.38 / (6.38 + 3.43)
    assert breach(result, f"0.95 {VMIN}")[1] == pytest.approx(with_unit(chain(), mean_kw)[1].min(), abs=1e-4)


def test_random_inputs_that_just_keep_the_limits_are_not_ruled_out():
    needed_kw = brentq(lambda p_kw: with_unit(chain(), p_kw)[1].min() - 0.95, 0, 1300) * (6.38 + 3.43) / 6.38
    result = sosopt.solve("dg", chain(), units=1, max_kw=1.001 * needed_kw, uncertain="solar", method="exact")
    assert result.solution["vmin_pu"] == pytest.approx(0.95, abs=1e-4)


@pytest.mark.parametrize("method", ["hybrid", "exact", "sos", "ipopt"])
def test_a_default_total_of_nothing_is_explained(method):
    result = sosopt.solve("dg", chain(p_kw=(100.0, -300.0)), units=1, method=method, max_evaluations=200)
    reason = (
        "may give 0 kW in all; raise --max-total-kw. Its default is the sum of the loads, which is -200 kW"
    )
    assert reason in " ".join(result.warnings)
    assert reason in result.message


@pytest.mark.parametrize(
    ("case", "options", "reason"),
    [
        (chain(ohm=1.0), {"max_kw": 0}, "A unit may give at most 0 kW; raise --max-kw."),
        (chain(ohm=1.0), {"max_total_kw": 0}, "The units may give 0 kW in all; raise --max-total-kw."),
        (chain(generation_kw=1600.0, ohm=1.0), {}, "The feeder's net load is already -300 kW."),
        (
            chain(p_kw=(-100.0, -300.0)),
            {"max_total_kw": 500},
            "no size was found that improves the objective",
        ),
    ],
)
def test_an_answer_without_any_power_says_why(case, options, reason):
    result = sosopt.solve("dg", case, units=1, buses=[2], **options)
    assert result.solution["dg"][0]["p_kw"] == pytest.approx(0, abs=1e-3)
    assert reason in result.message


def test_a_built_model_without_any_power_says_why():
    result = sosopt.solve(sosopt.build("dg", chain(p_kw=(100.0, -300.0)), units=1))
    assert "There is no room for any unit." in " ".join(result.warnings)


def test_a_limit_that_leaves_no_room_is_named():
    case = chain(p_kw=(2000.0, 0.0), generation_kw=1500.0, ohm=1.0)
    rated = case | {"branches": case["branches"] | {"imax_a": [math.nan, complex_flow(case, [0, 1])[2][1]]}}
    result = sosopt.solve("dg", rated, units=1, buses=[2], objective="deviation")
    assert "Without them the feeder is already at the" in result.warnings[0]
    assert "A current limit of branch 2" in result.warnings[0]


def test_an_answer_with_power_has_no_such_remark():
    result = sosopt.solve("dg", chain(), units=1)
    assert (result.status, result.message, list(result.warnings)) == ("optimal", None, [])
