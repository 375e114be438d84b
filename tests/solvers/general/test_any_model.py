import importlib
import io
import itertools
import json
import math

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.gdp import Disjunction
from small_models import model_of

import sosopt

METHODS = ["hybrid", "sos", "pso", "ipopt", "exact"]
MINDTPY = """constraint_qualification_example eight_process_problem feasibility_pump1 feasibility_pump2
from_proposal minlp_simple minlp2_simple minlp3_simple minlp4_simple minlp5_simple
nonconvex1 nonconvex2 nonconvex3 nonconvex4 online_doc_example"""


def printed(model):
    text = io.StringIO()
    model.pprint(text)
    return text.getvalue()


@pytest.mark.parametrize(
    "options", [{}, {"no_bound": True, "max_evaluations": 2000}], ids=["bound", "search"]
)
@pytest.mark.parametrize("name", MINDTPY.split())
def test_mindtpys_models_reach_their_stated_optimum(name, options):
    module = importlib.import_module(f"pyomo.contrib.mindtpy.tests.{name}")
    (model_class,) = [
        kind for kind in vars(module).values() if getattr(kind, "__module__", "") == module.__name__
    ]
    model = model_class()
    result = sosopt.solve(model, time_limit=300, **options)
    assert result.status == ("feasible" if options else "optimal")
    assert result.objective == pytest.approx(model.optimal_value, abs=1e-3)


@pytest.mark.parametrize("method", ["hybrid", "exact"])
def test_a_start_in_the_wrong_basin_does_not_matter(method):
    model = model_of(
        lambda x, y: y,
        lambda x, y: y <= pyo.sin(3 * x) + 0.2 * x,
        sense=pyo.maximize,
        x=(0, 4),
        y=(None, None),
    )
    model.x.value = 0.2
    best_x = (2 * math.pi + math.acos(-0.2 / 3)) / 3
    optimum = math.sin(3 * best_x) + 0.2 * best_x
    result = sosopt.solve(model, method=method)
    assert (result.status, result.sense) == ("optimal", "maximize")
    assert (model.x.value, result.objective) == pytest.approx((best_x, optimum), abs=1e-6)
    assert result.bound >= optimum


@pytest.mark.parametrize("method", METHODS)
def test_an_infeasible_model_is_left_untouched(method):
    model = model_of(lambda a, b: a, lambda a, b: a + b >= 5, a=(0, 2, pyo.Integers), b=(0, 2, pyo.Integers))
    model.a.value = 1
    before = printed(model)
    result = sosopt.solve(model, method=method)
    assert (result.status, result.objective, result.solution) == ("infeasible", None, None)
    assert "rows[1]" in result.message
    assert printed(model) == before


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    "rows",
    [
        [lambda a, b, c: 2 * a + 2 * b - 2 * c == 1],
        [lambda a, b, c: a * b + c >= 3, lambda a, b, c: (a - b) ** 2 + a * b + c <= 2.5],
    ],
)
def test_infeasibility_that_ranges_cannot_show_needs_a_bound(rows, method):
    model = model_of(lambda a, b, c: a, *rows, **dict.fromkeys("abc", (-40, 40, pyo.Integers)))
    model.b.value = 2
    before = printed(model)
    result = sosopt.solve(model, method=method, max_evaluations=2000)
    assert result.status == ("infeasible" if method in ("hybrid", "exact") else "no_solution")
    assert printed(model) == before


@pytest.mark.parametrize("method", METHODS)
def test_an_integer_is_exact(method):
    model = model_of(lambda x: (3 * x - 2) ** 2, x=(-5, 5, pyo.Integers))
    assert sosopt.solve(model, method=method).objective == 1
    assert model.x.value == 1


@pytest.mark.parametrize("method", ["hybrid", "sos"])
def test_an_unbounded_integer_is_searched_in_widening_steps(method):
    variables = {"x": (0, None, pyo.Integers), "y": (0, 1, pyo.Binary)}
    model = model_of(lambda x, y: x * y - y, lambda x, y: x * y <= 10, sense=pyo.maximize, **variables)
    result = sosopt.solve(model, method=method)
    assert (result.objective, model.x.value, model.y.value) == (9, 10, 1)


def test_the_result_says_that_a_range_stayed_unbounded():
    model = model_of(
        lambda n: -pyo.exp(-(((n + 4321) / 300) ** 2)) + pyo.tanh(n) / 1e3, n=(None, None, pyo.Integers)
    )
    result = sosopt.solve(model)
    assert (result.status, model.n.value) == ("feasible", -4321)
    assert "range of n is unbounded" in result.message
    model.rows.add((-5000, 2 * model.n + 4000, 5000))
    assert "unbounded" not in sosopt.solve(model).message


@pytest.mark.parametrize("method", METHODS)
def test_blocks_parameters_fixings_and_deactivated_parts(method):
    model = model_of(x=(0, 10), held=(0, 10), unused=(0, 1))
    model.held.fix(2)
    model.aim = pyo.Param(initialize=9, mutable=True)
    model.outer = pyo.Block([1])
    inner = model.outer[1].inner = pyo.Block()
    inner.distance = pyo.Expression(expr=(model.x - model.aim) ** 2)
    inner.objective = pyo.Objective(expr=inner.distance + model.held)
    model.ranged = pyo.Constraint(expr=(1, model.x + model.held, 8))
    model.off = pyo.Block()
    model.off.row, model.off.objective = pyo.Constraint(expr=model.x <= 1), pyo.Objective(expr=model.x)
    model.off.deactivate()
    model.dropped = pyo.Constraint(expr=model.x <= 2)
    model.dropped.deactivate()
    assert sosopt.solve(model, method=method).objective == pytest.approx(11, abs=1e-3)
    model.aim = 3
    before = printed(model.ranged), model.x.bounds, list(model.component_map())
    assert sosopt.solve(model, method=method).objective == pytest.approx(2, abs=1e-3)
    assert (model.x.fixed, model.held.value, model.unused.value) == (False, 2, None)
    assert (printed(model.ranged), model.x.bounds, list(model.component_map())) == before


@pytest.mark.parametrize("method", METHODS)
def test_without_an_objective_any_feasible_point_will_do(method):
    model = model_of(None, lambda x, y: x * y >= 3, lambda x, y: x + y == 4, x=(0, 4), y=(0, 2.5))
    assert sosopt.solve(model, method=method, max_evaluations=2000).objective == 0
    assert model.rows[1].slack() >= -1e-6
    assert model.x.value + model.y.value == pytest.approx(4, abs=1e-6)


@pytest.mark.parametrize("method", ["hybrid", "exact"])
def test_a_model_without_a_free_variable(method):
    model = model_of(lambda x: x**2, lambda x: x <= 3, x=(0, 4))
    model.x.fix(2)
    result = sosopt.solve(model, method=method)
    assert (result.status, result.objective) == ("optimal", 4)
    for outside in (3.5, -1):
        model.x.fix(outside, skip_validation=True)
        assert sosopt.solve(model, method=method).status == "infeasible"


@pytest.mark.parametrize("options", [{}, {"no_bound": True}])
@pytest.mark.parametrize(
    "rows",
    [
        [lambda n, x: x == 2 * n, lambda n, x: 3 * x == 6 * n],
        [lambda n, x: x**2 == 4 * n**2, lambda n, x: x**3 == 8 * n**3],
    ],
)
def test_two_consistent_equalities_in_one_unknown(rows, options):
    model = model_of(lambda n, x: (x - 5.6) ** 2, *rows, n=(0, 9, pyo.Integers), x=(0, 20))
    assert sosopt.solve(model, max_evaluations=1000, **options).objective == pytest.approx(0.16, abs=1e-6)


@pytest.mark.parametrize("method", ["hybrid", "sos", "exact"])
@pytest.mark.parametrize("whole", [False, True])
def test_functions_with_a_cliff_at_zero(method, whole):
    box = (0, 4, pyo.Integers if whole else pyo.Reals)
    model = model_of(
        lambda x, y, z: x**0.6 + pyo.sqrt(y) + z - 2 * pyo.log(z),
        lambda x, y, z: x + y >= 3,
        x=box,
        y=box,
        z=box,
    )
    model.x.value = model.y.value = model.z.value = 0
    result = sosopt.solve(model, method=method)
    assert result.objective == pytest.approx(math.sqrt(3) + 2 - 2 * math.log(2), abs=1e-3)
    assert result.status == ("feasible" if method == "sos" else "optimal")


@pytest.mark.parametrize("method", ["hybrid", "sos"])
def test_a_point_without_a_value_is_never_the_best(method):
    model = model_of(lambda n, x: pyo.log(n) + pyo.sqrt(x - n), n=(-3, 3, pyo.Integers), x=(-3, 3))
    assert sosopt.solve(model, method=method).objective == pytest.approx(0, abs=1e-2)
    assert model.n.value == 1


@pytest.mark.parametrize(
    ("objective", "box", "named"),
    [
        (lambda x, y: pyo.tanh(x) + y**2, (-1, 1), "tanh(x) in objective"),
        (lambda x, y: (x * y - 1) ** 2 + pyo.sin(x), (None, None), "x*y in objective"),
    ],
)
def test_a_term_that_stands_in_the_way_of_a_bound_is_named(objective, box, named):
    result = sosopt.solve(model_of(objective, x=box, y=box), max_evaluations=300)
    assert (result.status, result.bound) == ("feasible", None)
    assert named in result.message


def test_exact_still_gives_a_point_where_it_has_no_bound():
    result = sosopt.solve(model_of(lambda x: pyo.tanh(x), x=(-1, 1)), method="exact")
    assert (result.status, result.objective) == ("feasible", pytest.approx(math.tanh(-1)))


def test_a_convex_model_without_bounds_is_proved_without_a_search():
    model = model_of(
        lambda x, y: x * x - x * y + y * y + pyo.exp(x) + 1,
        lambda x, y: x + y >= 2,
        x=(None, None),
        y=(None, None),
    )
    grid = np.linspace(0, 1, 100_001)
    optimum = (grid**2 - grid * (2 - grid) + (2 - grid) ** 2 + np.exp(grid) + 1).min()
    result = sosopt.solve(model)
    assert (result.status, result.evaluations, result.found_by) == ("optimal", 0, "ipopt")
    assert optimum - 1e-6 <= result.bound <= optimum


@pytest.mark.parametrize("options", [{}, {"no_bound": True, "max_evaluations": 4000}])
def test_a_facility_location_milp_equals_enumeration(options):
    rng = np.random.default_rng(1)
    opening, serving = rng.uniform(5, 15, 6), rng.uniform(1, 12, (6, 8))
    model = pyo.ConcreteModel()
    model.open, model.serve = (
        pyo.Var(range(6), within=pyo.Binary),
        pyo.Var(range(6), range(8), bounds=(0, None)),
    )
    model.served = pyo.Constraint(range(8), rule=lambda m, j: sum(m.serve[:, j]) == 1)
    model.if_open = pyo.Constraint(range(6), range(8), rule=lambda m, i, j: m.serve[i, j] <= m.open[i])
    costs = [
        *(opening[i] * v for i, v in model.open.items()),
        *(serving[k] * v for k, v in model.serve.items()),
    ]
    model.objective = pyo.Objective(expr=sum(costs))
    subsets = (list(sites) for count in range(1, 7) for sites in itertools.combinations(range(6), count))
    optimum = min(opening[sites].sum() + serving[sites].min(0).sum() for sites in subsets)
    result = sosopt.solve(model, **options)
    assert result.objective == pytest.approx(optimum)
    assert result.status == ("feasible" if options else "optimal")


def test_haverlys_pooling_problem():
    """Its global optimum is a profit of 400, and a local solver stops at 0 or 100."""
    model = model_of(
        lambda a, b, cx, cy, px, py, q: 9 * (px + cx) + 15 * (py + cy) - 6 * a - 16 * b - 10 * (cx + cy),
        lambda a, b, cx, cy, px, py, q: a + b == px + py,
        lambda a, b, cx, cy, px, py, q: 3 * a + b == q * (px + py),
        lambda a, b, cx, cy, px, py, q: q * px + 2 * cx <= 2.5 * (px + cx),
        lambda a, b, cx, cy, px, py, q: q * py + 2 * cy <= 1.5 * (py + cy),
        lambda a, b, cx, cy, px, py, q: px + cx <= 100,
        lambda a, b, cx, cy, px, py, q: py + cy <= 200,
        sense=pyo.maximize,
        **dict.fromkeys(["a", "b", "cx", "cy", "px", "py"], (0, None)),
        q=(1, 3),
    )
    for options, status in (({"no_bound": True}, "feasible"), ({"time_limit": 300}, "optimal")):
        result = sosopt.solve(model.clone(), **options)
        assert (result.status, result.objective) == (status, pytest.approx(400, abs=1e-4))


@pytest.mark.parametrize("transformation", ["gdp.bigm", "gdp.hull"])
def test_a_transformed_disjunction(transformation):
    model = model_of(lambda x, y: (x - 4) ** 2 + (y - 1) ** 2, x=(-2, 9), y=(-2, 9))
    x, y = model.x, model.y
    model.either = Disjunction(expr=[[x**2 + y**2 <= 1], [(x - 4) ** 2 + (y - 5) ** 2 <= 4]])
    pyo.TransformationFactory(transformation).apply_to(model)
    assert sosopt.solve(model, time_limit=5).objective == pytest.approx(4, abs=1e-4)
    assert [disjunct.indicator_var.value for disjunct in model.either.disjuncts] == [False, True]


def test_the_pressure_vessel_design():
    """Sandgren's problem. SCIP proves the same optimum."""
    model = model_of(
        lambda s, h, r, length: (
            0.6224 * s / 16 * r * length
            + 1.7781 * h / 16 * r**2
            + (s / 16) ** 2 * (3.1661 * length + 19.84 * r)
        ),
        lambda s, h, r, length: s / 16 >= 0.0193 * r,
        lambda s, h, r, length: h / 16 >= 0.00954 * r,
        lambda s, h, r, length: math.pi * r**2 * length + 4 / 3 * math.pi * r**3 >= 1_296_000,
        **dict.fromkeys("sh", (1, 99, pyo.Integers)),
        **dict.fromkeys(["r", "length"], (10, 200)),
    )
    result = sosopt.solve(model, time_limit=300)
    assert (result.status, result.objective) == ("optimal", pytest.approx(6059.7143, abs=1e-3))


def test_the_user_may_name_variables_to_search():
    def needle():
        return model_of(
            lambda x, y: x / 100 + y**2 - pyo.exp(-(((x - 71) / 0.01) ** 2)), x=(0, 100), y=(-1, 1)
        )

    model = needle()
    assert sosopt.solve(model, no_bound=True, search=[model.x, model.y]).objective == pytest.approx(
        -0.29, abs=1e-4
    )
    with pytest.raises(sosopt.InputError, match="search"):
        sosopt.solve(model, search=["x"])


def test_the_search_does_not_evaluate_pyomo_expressions(monkeypatch):
    calls = []
    monkeypatch.setattr(
        pyo, "value", lambda *args, value=pyo.value, **options: calls.append(1) or value(*args, **options)
    )
    result = sosopt.solve(model_of(lambda x: abs(x - 1), x=(-5, 5)), method="sos")
    assert result.evaluations == 200_000
    assert 0 < len(calls) < 200


def test_scip_can_give_the_bound():
    pytest.importorskip("pyscipopt")
    model = model_of(
        lambda x, y: x * y + pyo.sin(3 * x), lambda x, y: x + y >= 1, x=(-2, 2), y=(-1, 3, pyo.Integers)
    )
    ours, scips = sosopt.solve(model), sosopt.solve(model, bound_method="scip")
    assert ours.status == scips.status == "optimal"
    assert (ours.bound_by, scips.bound_by) == ("sosopt", "scip")
    assert "SCIP's word" in scips.message
    x = np.linspace(-2, 2, 400_001)
    optimum = min((x * y + np.sin(3 * x))[x + y >= 1].min() for y in range(-1, 4))
    assert max(ours.bound, scips.bound) <= optimum
    assert (ours.objective, scips.objective) == pytest.approx((optimum, optimum), rel=1e-4)
    assert sosopt.solve("eld", "eld6poz", bound_method="scip", gap=1e-5).status == "optimal"


def test_the_result_of_a_model_can_be_shown_and_saved(tmp_path):
    model = model_of(lambda x, n: abs(x - 1.5) + n, x=(0, 4), n=(2, 5, pyo.Integers))
    result = sosopt.solve(model, output=tmp_path / "result.json", plot=tmp_path / "figure.png")
    saved = json.loads((tmp_path / "result.json").read_text())
    assert saved["solution"]["variables"] == pytest.approx({"x": 1.5, "n": 2}, abs=1e-6)
    assert list(result.to_frame()["variable"]) == ["x", "n"]
    assert "Optimal" in str(result)
