from itertools import pairwise

import numpy as np
import pyomo.environ as pyo
import pytest
from random_models import random_model

import sosopt
from sosopt.solvers.algebra.curvature import Curvature, with_definite_squares
from sosopt.solvers.algebra.elementary import quantities_at
from sosopt.solvers.algebra.intervals import Ranges
from sosopt.solvers.algebra.reading import read_model
from sosopt.solvers.clock import Clock
from sosopt.solvers.general.task import ModelTask
from sosopt.solvers.ledger import Ledger, max_violation
from sosopt.solvers.settings import Settings


@pytest.mark.parametrize(("method", "route"), [("hybrid", None), ("exact", "milp"), ("exact", "branch")])
@pytest.mark.parametrize("seed", range(40))
def test_no_bound_passes_a_grids_best_and_the_answer_is_as_good(seed, method, route):
    model, on_grid = random_model(seed)
    result = sosopt.solve(model, method=method, bound_method=route, gap=1e-3, time_limit=120)
    sign = model.objective.sense
    assert result.status == "optimal" or abs(result.objective) < 1e-6
    assert sign * result.bound <= sign * on_grid + 1e-7
    assert sign * result.objective <= sign * on_grid + 1e-3 * abs(on_grid) + 1e-6
    assert model.objective() == result.objective
    assert all(row.slack() >= -1e-6 for row in model.component_data_objects(pyo.Constraint))


@pytest.mark.parametrize("seed", range(100, 140))
def test_the_compiled_kernel_equals_the_pyomo_model(seed):
    model, _ = random_model(seed)
    task = ModelTask(model, Settings())
    encoding = task.plain_encoding(Ledger(task, Clock()))
    landscape, rng = encoding.landscape, np.random.default_rng(seed)
    for _ in range(30):
        genes = rng.uniform(landscape.lower, landscape.upper)
        objective, violation = landscape.kernel(genes, landscape.data)
        task.load(encoding.decode(genes))
        assert model.objective() == pytest.approx(model.objective.sense * objective, rel=1e-10, abs=1e-12)
        assert violation / 3 - 1e-7 <= max_violation(model, task.variables) <= violation + 1e-7


@pytest.mark.parametrize("seed", range(200, 400))
def test_tightened_ranges_hold_every_feasible_point_and_convexity_is_real(seed):
    model, _ = random_model(seed, size=2)
    graph = with_definite_squares(read_model(model))
    ranges, count = Ranges(graph).tighten(), len(graph.variables)
    is_convex = Curvature(graph, Ranges(graph), np.ones(count, bool)).is_convex
    assert ranges.conflict is None
    rng, scores = np.random.default_rng(seed), []
    for _ in range(40):
        point = rng.uniform(np.maximum(graph.lower, -9), np.minimum(graph.upper, 9))
        values = np.array(quantities_at(graph, np.where(graph.integer, np.rint(point), point)))
        if all(lower <= body.at(values) <= upper for body, lower, upper in graph.rows):
            assert np.all((ranges.low <= values) & (values <= ranges.high))
            scores.append((graph.objective.at(values), values[:count]))
    for (one, first), (other, second) in pairwise(scores) if is_convex else ():
        middle = quantities_at(graph, (first + second) / 2)
        assert graph.objective.at(middle) <= (one + other) / 2 + 1e-9
        assert all(lower - 1e-9 <= body.at(middle) <= upper + 1e-9 for body, lower, upper in graph.rows)
