import itertools
import math

import numpy as np
import pytest
from feeders import random_feeder
from lone_bounds import bound_alone
from placements import flows, given_by
from scipy import integrate, stats

import sosopt
from sosopt.models.feeder.case.randomness import Distributions
from sosopt.models.feeder.case.scenarios import output_moments

SOLAR = stats.beta(6.38, 3.43)


def audited(buses, **options):
    units = {"bus": buses, "p_kw": [1500] * len(buses)}
    return sosopt.check("dg", "feeder33_kashem", {"dg": units}, objective="deviation", **options)


def two_point_estimate(case, buses, ratings_kw):
    """Hong's 2m scheme for solar units, written out: the mean and the spread of the three indices."""
    count, first = len(case["buses"]["p_kw"]), len(case["source_buses"])
    inputs, half = count - first + len(buses), SOLAR.stats("s") / 2
    at_mean, factors, outputs, weights = np.full(len(buses), SOLAR.mean()), [], [], []
    for bus, side in itertools.product(range(first, count), (-1, 1)):
        factors.append(1 + 0.05 * side * math.sqrt(inputs) * (np.arange(count) == bus))
        outputs.append(at_mean)
        weights.append(1 / (2 * inputs))
    places = half + np.array([1, -1]) * math.sqrt(inputs + half**2)
    for unit, (own, other) in itertools.product(range(len(buses)), (places, places[::-1])):
        factors.append(np.ones(count))
        outputs.append(at_mean + own * SOLAR.std() * (np.arange(len(buses)) == unit))
        weights.append(other / (other - own) / inputs)
    given = np.zeros((len(weights), count), complex)
    given[:, buses] = np.array(outputs) * ratings_kw
    indices = flows(case, given, np.array(factors))[0]
    mean = weights @ indices
    return mean, np.sqrt(weights @ (indices - mean) ** 2)


@pytest.mark.parametrize(
    ("source", "moments"),
    [("wind", (0.489566, 0.369165, 0.089126)), ("solar", (0.650357, 0.145036, -0.351122))],
)
def test_outputs_have_the_reference_moments(source, moments):
    assert output_moments(source, Distributions())[:3] == pytest.approx(moments, abs=1e-6)


def test_a_higher_hub_meets_the_wind_of_the_power_law():
    def output(measured_m_s):
        speed_m_s = measured_m_s * 8 ** (1 / 7)
        return min(max((speed_m_s - 3) / 8.5, 0), 1) * stats.weibull_min.pdf(measured_m_s, 1.75, scale=8.78)

    mean = integrate.quad(output, 0, 20 / 8 ** (1 / 7))[0]
    assert output_moments("wind", Distributions(hub_height_m=80)).mean == pytest.approx(mean, abs=1e-6)


@pytest.mark.parametrize(
    ("buses", "source", "deviation", "inverse_vsi"),
    [
        ([33, 12, 9], "solar", (0.00494, 0.00706), (1.089487, 0.042742)),
        ([33, 12, 9], "wind", (0.028612, 0.066707), (1.182659, 0.24012)),
        ([11, 6, 33], "solar", (0.008178, 0.00888), (1.116278, 0.046798)),
    ],
)
def test_the_2m_scheme_gives_the_reference_values(buses, source, deviation, inverse_vsi):
    audit = audited(buses, uncertain=source, draws=100)
    estimates = audit.solution["estimates"]["2m"]
    assert tuple(estimates["voltage_deviation"].values()) == pytest.approx(deviation, abs=1e-6)
    assert tuple(estimates["inverse_vsi"].values()) == pytest.approx(inverse_vsi, abs=1e-6)
    assert audit.objective == pytest.approx(audit.solution["mean"])


def test_the_centre_point_brings_the_spread_near_monte_carlos():
    audit = audited([9, 12, 33], uncertain="solar")
    two, three, drawn = (estimate["objective"] for estimate in audit.solution["estimates"].values())
    assert audit.feasible  # 4,500 kW of ratings, and less than the load at the mean
    assert (drawn["mean"], drawn["std"]) == pytest.approx((0.0049, 0.0034), abs=1e-4)
    assert three["mean"] == pytest.approx(drawn["mean"], rel=0.02)
    assert three["std"] == pytest.approx(drawn["std"], rel=0.35)
    assert two["std"] > 2 * drawn["std"]


def test_the_chance_of_a_broken_limit_matches_independent_draws():
    rng = np.random.default_rng(1)
    case = random_feeder(rng, buses=8, extras=False, stress=2.0)
    case["branches"]["imax_a"] = np.full(len(case["branches"]["branch"]), np.nan)
    units = [{"bus": 7, "p_kw": 900.0, "q_kvar": 0.0}]
    given = given_by(case, units) * SOLAR.rvs((20_000, 1), random_state=rng)
    lowest_pu = flows(case, given, rng.normal(1, 0.05, given.shape))[1].min(axis=1)
    limits = {"vmin": np.quantile(lowest_pu, 0.3), "vmax": 1.5}
    audit = sosopt.check("dg", case, {"dg": units}, uncertain="solar", **limits)
    assert audit.solution["violation_probability"] == pytest.approx(0.3, abs=0.015)


@pytest.mark.parametrize("seed", range(6))
def test_the_expected_objective_and_its_bound_hold_against_brute_force(seed, monkeypatch):
    case, index = random_feeder(np.random.default_rng(seed), buses=6, extras=False), seed % 3
    case["branches"]["imax_a"] = np.full(len(case["branches"]["branch"]), np.nan)
    options = {"units": 2, "max_kw": 800, "max_total_kw": 2000, "vmin": 0.8, "vmax": 1.2}
    objective = ("loss", "deviation", "stability")[index]
    result = sosopt.solve("dg", case, objective=objective, uncertain="solar", max_evaluations=300, **options)
    least = min(
        two_point_estimate(case, list(buses), ratings_kw)[0][index]
        for buses in itertools.combinations(range(1, 6), 2)
        for ratings_kw in itertools.product(np.linspace(0, 800, 5), repeat=2)
    )
    buses, ratings_kw = ([unit[key] for unit in result.solution["dg"]] for key in ("bus", "p_kw"))
    mean, std = (values[index] for values in two_point_estimate(case, buses, ratings_kw))
    assert (result.objective, result.solution["std"]) == pytest.approx((mean, std), rel=1e-6)
    assert result.objective <= least * (1 + 1e-9)
    assert result.status == "optimal" or "strong evidence but no proof" in result.message
    alone = bound_alone(case, monkeypatch, objective=objective, uncertain="solar", **options)
    assert alone.status == "no_solution"
    assert 0 < alone.bound <= mean * (1 + 1e-7)


def test_firm_units_and_certain_loads_are_the_certain_case():
    certain = {"uncertain": "firm", "distribution": "load_std_share=0", "draws": 10}
    result = sosopt.solve("dg", "feeder33_kashem", **certain)
    assert (result.status, result.objective) == ("optimal", pytest.approx(72.7869, abs=1e-4))
    assert result.solution["std"] == 0
