"""Models in which a rounding error or a solver's tolerance is worth much of the objective."""

import pyomo.environ as pyo
import pytest
from small_models import model_of

import sosopt

FREE, POSITIVE = (None, None), (0, None)
methods = pytest.mark.parametrize("method", ["hybrid", "exact"])


def started(model, **values):
    for name, value in values.items():
        model.component(name).set_value(value, skip_validation=True)
    return model


def valley(x, y):
    """Along x = y this is 9e-3 x - 1e-6 x^2, which is -10 at 1e4."""
    return 1e9 * (x - y) ** 2 - 1e-6 * x * y + 9e-3 * x


@methods
def test_a_faint_product_beside_a_heavy_square_is_not_lost(method):
    box = {"x": (0, 1e4), "y": (0, 1e4)}
    options = {"method": method, "max_evaluations": 2000, "time_limit": 1}
    assert sosopt.solve(started(model_of(valley, **box), x=0, y=0), **options).bound <= -10
    constrained = model_of(lambda x, y: x, lambda x, y: valley(x, y) <= -1, **box)
    assert sosopt.solve(constrained, **options).status != "infeasible"


@methods
def test_a_free_penalty_does_not_profit_from_the_tolerance(method):
    model = model_of(
        lambda x, y, s: x * y + 1e9 * s,
        lambda x, y, s: s >= x + y - 5,
        lambda x, y, s: s >= 5 - x - y,
        x=(1, 10),
        y=(1, 10),
        s=FREE,
    )
    result = sosopt.solve(model, method=method, max_evaluations=2000)
    assert result.objective == model.objective() == pytest.approx(4, abs=1e-3)


@methods
def test_a_start_does_not_win_by_the_tolerance(method):
    big_m = model_of(lambda x, b: 1000 * b - x, lambda x, b: x <= 1e9 * b, x=(0, 100), b=(0, 1, pyo.Binary))
    assert sosopt.solve(started(big_m, x=100, b=1e-7), method=method).objective == pytest.approx(0, abs=1e-6)
    slack = model_of(lambda x, s: x + 1e9 * s, lambda x, s: x + s >= 5, x=(0, 10), s=POSITIVE)
    assert sosopt.solve(started(slack, x=6, s=-1e-8), method=method).objective == pytest.approx(5)


def test_exponents_that_add_up_to_one_do_not_outgrow_a_linear_cost():
    model = model_of(
        lambda x, y, z: x**0.34 * y**0.56 * z**0.1 - x - y - z,
        sense=pyo.maximize,
        **dict.fromkeys("xyz", POSITIVE),
    )
    assert sosopt.solve(model, method="exact", time_limit=5).status != "unbounded"


@pytest.mark.parametrize("route", ["milp", "scip"])
@pytest.mark.parametrize(
    ("make", "feasible"),
    [
        (lambda: model_of(lambda x, z: x**-0.05 + z**4 - z**2, x=(1, None), z=(-1, 2)), -0.24),
        (
            lambda: model_of(
                lambda n, y: n**-6 + 0.001 * ((y + 0.5) * (n - y)) * (y - n),
                n=(1, 1e6, pyo.Integers),
                y=(-1e6, 1e6),
            ),
            -9.99998e14,
        ),
        (
            lambda: model_of(
                lambda n, y: -n - y, lambda n, y: n + 2 * y <= 1e15, n=(0, None, pyo.Integers), y=POSITIVE
            ),
            -1e15,
        ),
        (lambda: model_of(lambda x: (x / x) / x**3 + 0.001 * x, x=(-1e9, 1e9)), -1e9),
    ],
    ids=["slow decay", "wide integer", "huge integer", "pole"],
)
def test_no_solvers_word_is_taken_over_a_range_that_its_tolerances_cannot_span(make, feasible, route):
    result = sosopt.solve(make(), method="exact", bound_method=route, time_limit=2)
    assert result.status != "infeasible"
    assert result.bound is None or result.bound <= feasible * (1 - 1e-12)
