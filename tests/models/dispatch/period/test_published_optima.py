"""The bundled cases against optima that were proved with other tools. docs/dispatch.md has the sources."""

import pytest

import sosopt

OPTIMA = [
    ("eld3", {}, 3199.0113),
    ("eld5", {}, 834.1302),
    ("eld6", {}, 925.4137),
    ("eld13", {}, 18130.1316),
    ("eld13", {"demand": 2520}, 24515.2258),
    ("eld13", {"no_loss": True}, 17963.8292),
    ("eld13", {"no_loss": True, "demand": 2520}, 24169.9177),
    ("eld13", {"no_loss": True, "demand": 2520, "fix": {11: 75, 12: 60}}, 24252.9363),
    ("eld40", {}, 121412.5355),
    ("eld6poz", {}, 15449.8995),
    ("eld15poz", {}, 32704.450),
    ("eld10mf", {}, 623.8266),
    ("eld140", {}, 1657962.7253),
]


@pytest.mark.parametrize("method", ["hybrid", "exact"])
@pytest.mark.parametrize(("case", "options", "optimum"), OPTIMA)
def test_optimum_is_reached_and_proved(case, options, optimum, method):
    result = sosopt.solve("eld", case, method=method, **options)
    assert result.status == "optimal"
    assert result.objective == pytest.approx(optimum, abs=0.005)
    assert result.bound <= optimum + 5e-4  # the reference's rounding
    assert result.gap <= 1e-7
    solution = result.solution
    assert sum(solution["p_mw"]) == pytest.approx(
        solution["demand_mw"] + solution["loss_mw"], abs=1e-6, rel=0
    )


@pytest.mark.parametrize(("case", "options", "optimum"), [OPTIMA[n] for n in (0, 1, 2, 4, 7, 9, 10, 11, 12)])
def test_highs_route_proves_the_same_optimum(case, options, optimum):
    result = sosopt.solve("eld", case, method="exact", bound_method="milp", time_limit=300, **options)
    assert result.status == "optimal"
    assert result.objective == pytest.approx(optimum, abs=0.005)


@pytest.mark.parametrize("method", ["sos", "pso", "ipopt"])
@pytest.mark.parametrize(("case", "options", "optimum"), OPTIMA)
def test_methods_without_a_bound_are_feasible_and_claim_no_more(case, options, optimum, method):
    result = sosopt.solve("eld", case, method=method, max_evaluations=40_000, **options)
    assert (result.status, result.bound, result.gap) == ("feasible", None, None)
    assert result.objective >= optimum - 0.001


def test_plain_sos_is_as_good_as_mealpys():
    """mealpy's OriginalSOS ends between 122,340 and 122,669 with these settings."""
    options = {"method": "sos", "population": 100, "iterations": 500}
    assert (
        sum(sosopt.solve("eld", "eld40", seed=seed, **options).objective for seed in range(5)) / 5 < 122_669
    )


def test_search_alone_reaches_the_eld40_optimum():
    results = [sosopt.solve("eld", "eld40", no_bound=True, seed=seed, time_limit=300) for seed in range(40)]
    assert all(result.evaluations <= 200_000 and result.bound is None for result in results)
    assert sum(result.objective <= 121412.54 for result in results) >= 36


def test_model_reproduces_the_printed_dispatch_of_guvenc():
    printed_mw = [
        448.799,
        296.8851,
        224.3995,
        109.8666,
        109.8665,
        159.7331,
        109.8665,
        60,
        109.8665,
        40,
        40,
        55,
        55,
    ]
    model = sosopt.build("eld", "eld13")
    model.p.set_values(dict(enumerate(printed_mw, 1)))
    assert model.cost() == pytest.approx(18134.2805, abs=0.005)
    assert model.loss() == pytest.approx(19.2828, abs=1e-4)


def test_ipopt_alone_finds_the_optimum_of_15_units():
    assert sosopt.solve("eld", "eld15poz", method="ipopt").objective == pytest.approx(32704.450, abs=0.001)
