import pyomo.environ as pyo
import pytest
from pyomo.contrib.solver.common.factory import SolverFactory
from small_models import model_of

import sosopt

FREE, POSITIVE = (None, None), (0, None)


def ray():
    return model_of(lambda x, y: -x - y, lambda x, y: x - y <= 1, x=POSITIVE, y=POSITIVE)


@pytest.mark.parametrize("options", [{}, {"method": "exact"}, {"bound_method": "scip"}], ids=str)
@pytest.mark.parametrize(
    ("make", "named"),
    [
        (ray, "rises"),
        (lambda: model_of(lambda x, y: (y - 2) ** 2 + 5 - 1e-12 * x, x=FREE, y=FREE), "x rises"),
        (lambda: model_of(lambda x, y: y - pyo.log(x), x=(1, None), y=(1, None)), "x rises"),
        (lambda: model_of(lambda x: x**3, x=FREE), "x falls"),
        (lambda: model_of(lambda x: pyo.log(x), x=(0, 1)), "x nears 0"),
        (lambda: model_of(lambda n: n, sense=pyo.maximize, n=(0, None, pyo.Integers)), "n rises"),
    ],
    ids=["linear", "gentle slope", "logarithm", "cube", "pole", "integer"],
)
def test_an_unbounded_model_is_called_so(make, named, options):
    result = sosopt.solve(make(), max_evaluations=2000, time_limit=300, **options)
    assert (result.status, result.bound, result.gap) == ("unbounded", None, None)
    assert named in result.message
    assert "Unbounded" in str(result)


@pytest.mark.parametrize(
    "make",
    [
        lambda: model_of(lambda x: pyo.exp(-x), x=POSITIVE),
        lambda: model_of(lambda x: 1e-30 * x**2 - x, x=FREE),
        lambda: model_of(lambda x: pyo.tanh(x) - pyo.sin(x), x=FREE),
        lambda: model_of(lambda x, y: -x, lambda x, y: 1e-13 * x + y <= 1, x=POSITIVE, y=POSITIVE),
        lambda: model_of(lambda x: -x, lambda x: pyo.log(x) <= 60, x=(1, None)),
        lambda: model_of(lambda x, y: -x, lambda x, y: y * (1 - y) >= 0.3, x=FREE, y=(0, 1)),
    ],
    ids=["asymptote", "distant minimum", "waves", "faint row", "slow row", "infeasible"],
)
def test_a_model_that_only_looks_unbounded_is_not_called_so(make):
    assert sosopt.solve(make(), max_evaluations=2000, time_limit=5).status != "unbounded"


def test_pyomo_hears_that_a_model_is_unbounded():
    outcome = pyo.SolverFactory("sosopt").solve(ray())
    assert outcome.solver.termination_condition == pyo.TerminationCondition.unbounded
    results = SolverFactory("sosopt").solve(ray(), raise_exception_on_nonoptimal_result=False)
    assert results.termination_condition.name == "unbounded"
