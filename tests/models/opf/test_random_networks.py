import itertools
import math

import numpy as np
import pytest
from networks import audited, pypower_opf, random_network

import sosopt
from sosopt.inputs.cases import open_case
from sosopt.models.opf.answer.solution import solution_at
from sosopt.models.opf.model.equations import equations_at
from sosopt.models.opf.proof.relaxation import relax
from sosopt.models.opf.search.plain_encoding import plain_encoding
from sosopt.models.opf.state import Ranges, flat_start, state_of, whole_ranges
from sosopt.models.opf.task import OpfTask
from sosopt.registry import problem_named
from sosopt.solvers.clock import Clock

OBJECTIVES = ("cost", "valve-cost", "loss", "emission", "combined")
WITHOUT_SOLUTION = {5, 10, 15, 26, 32, 33}  # seeds of networks that have no feasible point to compare with


def drawn(seed, **shape):
    options = {"objective": OBJECTIVES[seed % 5], "tcps_model": ("booster", "shifter")[seed % 2]}
    return random_network(np.random.default_rng(seed), **shape), options


def read(case, **options):
    problem = problem_named("opf")
    return problem.read_case(open_case(case, problem), **options)


def assert_is_right(result, case, options):
    objectives, violation = audited(case, result.solution, options["tcps_model"] == "booster")
    assert violation < 1.5e-6
    assert result.objective == pytest.approx(objectives[options["objective"]], rel=1e-8, abs=1e-8)


@pytest.mark.parametrize("seed", sorted(set(range(60)) - WITHOUT_SOLUTION))
def test_the_answer_is_feasible_and_the_bound_alone_lies_below_it(seed, monkeypatch):
    case, options = drawn(seed, steps=seed % 3 == 0, like_pandapower=seed % 4 == 1)
    options |= {"place": ("tcsc=1", "tcps=1")[seed % 2]} if seed % 7 == 0 else {}
    result = sosopt.solve("opf", case, max_evaluations=30, no_bound=True, **options)
    # With no point to be clipped to, the bound stands alone.
    monkeypatch.setattr(OpfTask, "_solve_from", lambda *_: None)
    alone = sosopt.solve("opf", case, method="exact", **options)
    assert_is_right(result, case, options)
    assert alone.status == "no_solution"
    assert alone.bound <= result.objective + 1e-6 * (1 + abs(result.objective))


@pytest.mark.parametrize("seed", range(40))
def test_every_state_of_the_power_flow_lies_in_both_relaxations(seed):
    """Its outputs are held, and the limits drawn tight around it, so that each cut is near."""
    case, options = drawn(seed, like_pandapower=seed % 3 == 1)
    rng, wide = np.random.default_rng(seed), dict(case)
    wide["buses"] = case["buses"].assign(vmin=0.8, vmax=1.2)
    wide["branches"] = case["branches"].assign(rate_a=0, angmin=-360, angmax=360)
    wide["generators"] = case["generators"].assign(pmin=-500, pmax=600, qmin=-math.inf, qmax=math.inf)
    loose = read(wide, **options | {"objective": "cost"})
    encoding, genes = plain_encoding(loose), None
    low, high = encoding.landscape.lower, encoding.landscape.upper
    while genes is None or (point := encoding.decode(genes)) is None:
        genes = rng.uniform(np.maximum(low, -0.2), np.minimum(high, 1.06))
        genes = np.where(low == 0.8, rng.uniform(0.97, 1.03, low.size), np.clip(genes, low, high))
    state = state_of(loose.network, point)
    found = solution_at(loose, state)
    assert audited(wide, found, loose.is_booster)[1] < 1e-7

    def around(values, reach):
        return (np.array(values) + side * rng.choice([1e-6, reach], len(values)) for side in (-1, 1))

    va_deg, lines = np.array(found["va_deg"]), case["branches"]
    angmin, angmax = around(va_deg[lines.from_bus - 1] - va_deg[lines.to_bus - 1], 20)
    ends = np.abs(
        [np.array(found[f"p_{end}_mw"]) + 1j * np.array(found[f"q_{end}_mvar"]) for end in ("from", "to")]
    )
    ends /= np.array(found["vm_pu"])[[lines.from_bus - 1, lines.to_bus - 1]] ** np.array(
        lines.get("limits_current", 0)
    )
    limits = dict(
        zip(
            ("pmin", "pmax", "qmin", "qmax"),
            (*around(found["pg_mw"], 40), *around(found["qg_mvar"], 9)),
            strict=True,
        )
    )
    case["buses"] = case["buses"].assign(
        **dict(zip(("vmin", "vmax"), around(found["vm_pu"], 0.1), strict=True))
    )
    case["branches"] = lines.assign(angmin=angmin, angmax=angmax, rate_a=ends.max(axis=0) + 1e-5)
    case["generators"] = case["generators"].assign(**limits)
    tight = read(case, **options, price_penalty=1000)
    value, whole = equations_at(tight, state).objective, whole_ranges(tight.network)
    held = Ranges(state.pg - 1e-7, state.pg + 1e-7, state.setting, whole.high)
    for ranges, is_semidefinite in itertools.product((whole, held), (False, True)):
        bound = relax(tight, ranges, flat_start(tight.network), is_semidefinite, Clock()).bound
        assert -math.inf < bound <= value + 1e-6 * (1 + abs(value))


def test_cost_and_prices_match_pypower():
    compared = 0
    for seed in range(12):
        case = random_network(np.random.default_rng(seed), devices=False)
        case["generators"] = case["generators"].assign(c2=case["generators"].c2.abs() + 0.01, c3=0.0)
        result = sosopt.solve("opf", case)
        if peer := pypower_opf(case):
            assert result.objective == pytest.approx(peer[0], rel=1e-6)
            assert result.solution["price_p"] == pytest.approx(peer[1], rel=2e-3)
            compared += 1
    assert compared >= 6


def test_most_random_cases_are_decided():
    statuses = [sosopt.solve("opf", case, **options).status for case, options in map(drawn, range(100, 130))]
    assert statuses.count("optimal") >= 12
    assert statuses.count("no_solution") <= 3


@pytest.mark.parametrize("seed", [0, 2, 3, 4])
def test_steps_are_the_best_of_all_positions(seed):
    case, options = drawn(seed, steps=True)
    case["branches"] = case["branches"].assign(rate_a=0, angmin=-360, angmax=360)
    result, least = sosopt.solve("opf", case, no_bound=True, **options), math.inf
    for tap, mvar in itertools.product(np.linspace(0.94, 1.06, 5), (-10, 5, 20)):
        held = {
            "taps": case["taps"].assign(min=tap, max=tap),
            "shunts": case["shunts"].assign(min=mvar, max=mvar),
        }
        least = min(least, sosopt.solve("opf", case | held, method="ipopt", **options).objective or math.inf)
    assert result.objective == pytest.approx(least, rel=1e-6)
    assert result.solution["shunts"][0]["mvar"] in [pytest.approx(mvar) for mvar in (-10, 5, 20)]


@pytest.mark.parametrize("seed", range(8))
def test_valve_points_beat_a_scan_of_one_generator(seed, monkeypatch):
    case = random_network(np.random.default_rng(seed), buses=3, devices=False)
    case["generators"] = units = case["generators"][:2].assign(qmin=-200, qmax=200)
    case["branches"] = case["branches"].assign(rate_a=0, angmin=-360, angmax=360)
    result, least = sosopt.solve("opf", case, objective="valve-cost"), math.inf
    for p_mw in np.linspace(units.pmin[0], units.pmax[0], 15):
        held = units.assign(pmin=[p_mw, units.pmin[1]], pmax=[p_mw, units.pmax[1]])
        if found := sosopt.solve(
            "opf", case | {"generators": held}, method="ipopt", objective="loss"
        ).solution:
            least = min(least, audited(case, found)[0]["valve-cost"])
    assert result.objective <= least * (1 + 1e-9) < math.inf
    monkeypatch.setattr(OpfTask, "_solve_from", lambda *_: None)
    alone = sosopt.solve("opf", case, objective="valve-cost", method="exact")
    assert alone.status == "no_solution"
    assert alone.bound <= audited(case, result.solution)[0]["valve-cost"] * (1 + 1e-6)


@pytest.mark.parametrize("method", ["sos", "pso", "ipopt", "exact"])
def test_every_method_reports_what_an_independent_checker_finds(method):
    answers = 0
    for seed in range(200, 215):
        case, options = drawn(seed, steps=seed % 3 == 0, like_pandapower=seed % 2 == 1)
        options |= {"place": "tcsc=1,tcps=1"} if seed % 4 == 0 else {}
        result = sosopt.solve("opf", case, method=method, max_evaluations=3000, **options)
        if result.solution:
            assert_is_right(result, case, options)
            assert sosopt.check("opf", case, result, tolerance=1e-6, **options).feasible
            answers += 1
    assert answers >= 7
