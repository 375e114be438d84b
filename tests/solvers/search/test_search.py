import math

import numba
import numpy as np
import pytest
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint, rosen

import sosopt
from sosopt.solvers.search.population import uniform

METHODS = ["sos", "pso"]


def sphere(x):
    return ((x - 1.5) ** 2).sum()


def test_the_stream_is_splitmix64():
    stream = np.array([1234567], np.uint64)
    with np.errstate(over="ignore"):
        drawn = [uniform(stream) for _ in range(2)]
    # The reference implementation's first outputs for this seed.
    assert drawn == [(6457827717110365317 >> 11) / 2**53, (3203168211198807973 >> 11) / 2**53]


@pytest.mark.parametrize("method", METHODS)
def test_finds_the_minimum_of_rosenbrock(method):
    result = sosopt.minimize(rosen, [(-3, 3)] * 2, method=method, max_evaluations=20_000)
    assert result.success
    assert result.x == pytest.approx([1, 1], abs=1e-3)
    assert result.fun == rosen(result.x)


def test_an_sos_iteration_follows_the_paper():
    trials = []

    def flat(x):  # nothing is ever better, so the two organisms stay, and the first stays best
        trials.append(x)
        return 0.0

    sosopt.minimize(flat, [(-1, 1)] * 40, population=2, iterations=30)
    best, other = trials[:2]
    assert len(trials) == 2 + 30 * 2 * 4

    def shares(trial, start, direction):
        unclipped = np.abs(trial) < 1
        return ((trial - start) / direction)[unclipped]

    factors, signs = set(), set()
    for first, second, commensal, parasite in zip(*(trials[2 + n :: 8] for n in range(4)), strict=True):
        for trial, start in ((first, best), (second, other)):
            drawn = {bf: shares(trial, start, best - bf * (best + other) / 2) for bf in (1, 2)}
            (factor,) = [bf for bf, share in drawn.items() if np.all((share >= 0) & (share < 1))]
            factors.add(factor)
        share = shares(commensal, best, best - other)
        assert np.all(np.abs(share) <= 1)
        signs |= set(np.sign(share))
        assert np.any(parasite != best)
    assert factors == {1, 2}
    assert signs == {-1, 1}
    assert any(np.any(parasite == best) for parasite in trials[5::8])


@pytest.mark.parametrize("method", METHODS)
def test_a_compiled_function_takes_the_same_path_as_a_python_one(method):
    def bowl(x):
        value = abs(x[0] - 1.0) + abs(x[1])
        x[0] = 99.0  # must not reach the population
        return value

    python, compiled = (
        sosopt.minimize(function, [(-5, 5)] * 2, method=method, iterations=10, seed=3)
        for function in (bowl, numba.njit(bowl))
    )
    assert (python.fun, python.history) == (compiled.fun, compiled.history)
    assert abs(compiled.x[0] - 1) < 0.5


def test_the_seed_alone_decides_the_result():
    np.random.seed(5)  # noqa: NPY002
    runs = [sosopt.minimize(sphere, [(-5, 5)] * 3, iterations=3, seed=seed).fun for seed in (1, 1, 2)]
    assert runs[0] == runs[1] != runs[2]
    assert np.random.random() == np.random.RandomState(5).random()  # noqa: NPY002


@pytest.mark.parametrize("method", METHODS)
def test_integer_variables_stay_whole_and_inside(method):
    seen = []

    def function(x):
        seen.append(x[0])
        return (3 * x[0] - 2) ** 2 + (x[1] - 0.3) ** 2

    result = sosopt.minimize(
        function, [(-2.5, 2.5), (0, 1)], method=method, integrality=[1, 0], iterations=60
    )
    assert result.x == pytest.approx([1, 0.3], abs=1e-3)
    assert set(seen) == {-2, -1, 0, 1, 2}


@pytest.mark.parametrize(
    "constraints",
    [
        LinearConstraint([[1, 1]], -np.inf, 2),
        [NonlinearConstraint(lambda x: x[0] + x[1], -np.inf, 2)],
        {"type": "ineq", "fun": lambda x, limit: limit - x.sum(), "args": (2,)},
        Bounds([-5, -5], [1, 1]),
    ],
)
def test_a_feasible_point_beats_any_cheaper_infeasible_one(constraints):
    result = sosopt.minimize(
        sphere, Bounds([-5, -5], [5, 5]), constraints=constraints, population=20, iterations=150
    )
    assert result.success
    assert result.maxcv == 0
    assert 0.5 - 1e-12 <= result.fun < 0.501


def test_impossible_constraints_give_the_least_violation_and_no_success():
    result = sosopt.minimize(sphere, [(0, 1)], constraints=LinearConstraint([[1]], 3, 4), iterations=10)
    assert not result.success
    assert (result.maxcv, result.history) == (2, [])


def test_nan_is_never_the_best():
    result = sosopt.minimize(lambda x: x[0] if x[0] > 0.9 else math.nan, [(-9, 1)], iterations=30)
    assert result.fun == pytest.approx(0.9, abs=0.01)
    assert not sosopt.minimize(lambda x: math.nan, [(0, 1)], iterations=1).success


def test_stopping_rules():
    def run(**options):
        return sosopt.minimize(sphere, [(-5, 5)] * 2, population=10, **options)

    assert (run(iterations=7).nfev, run(iterations=7).nit) == (10 + 7 * 40, 7)
    assert run(iterations=7, method="pso").nfev == 10 + 7 * 10
    assert [run(max_evaluations=count).nfev for count in (3, 123)] == [3, 123]
    assert "time limit" in run(time_limit=0.05, max_evaluations=10**12).message
    reached = run(target=1e-3)
    assert reached.history[-1] == (reached.nfev, reached.fun)
    assert reached.fun <= 1e-3 < reached.history[-2][1]


def test_the_callback_follows_each_iteration_and_can_stop():
    seen = []

    def callback(so_far):
        seen.append((so_far.nit, so_far.fun))
        return so_far.nit == 4

    result = sosopt.minimize(sphere, [(-5, 5)] * 2, callback=callback)
    assert [iteration for iteration, _ in seen] == [1, 2, 3, 4]
    assert seen[-1][1] == result.fun


def test_the_history_holds_every_improvement():
    values = []
    result = sosopt.minimize(
        lambda x: values.append(-len(values)) or values[-1], [(0, 1)], max_evaluations=3000
    )
    assert result.history == list(enumerate(values, 1))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"bounds": [(1, 0)]}, "variable 0"),
        ({"bounds": [(0, None)]}, "finite"),
        ({"bounds": [1, 2]}, "pair"),
        ({"bounds": [(0.2, 0.8)], "integrality": True}, "integer"),
        ({"integrality": [1, 0, 1]}, "integrality"),
        ({"population": 1}, "population"),
        ({"population": 10**9}, "limit"),
        ({"method": "ga"}, "sos, pso"),
        ({"constraints": [len]}, "constraints"),
        ({"function": lambda x: [1, 2]}, "one real number"),
    ],
)
def test_bad_arguments_are_named(arguments, message):
    with pytest.raises(sosopt.InputError, match=message):
        sosopt.minimize(**{"function": sphere, "bounds": [(0, 1)]} | arguments)
