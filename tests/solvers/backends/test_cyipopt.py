"""Each kind of program that sosopt gives to Ipopt, through the official cyipopt.

`tests/run -m cyipopt` runs these. They fail where cyipopt is missing, so that a fallback cannot pass for it.
"""

import importlib.metadata
from types import SimpleNamespace

import pandas
import pyomo.environ as pyo
import pytest

import sosopt
from sosopt.solvers.backends import ipopt_backends

pytestmark = pytest.mark.cyipopt


@pytest.fixture
def solve_on_both(monkeypatch):
    """Solves with the default backend and with CasADi's, and checks that only the first calls cyipopt."""
    import cyipopt

    calls = []

    class Counted(cyipopt.Problem):
        def solve(self, *arguments):
            calls.append(arguments)
            return super().solve(*arguments)

    monkeypatch.setattr(cyipopt, "Problem", Counted)

    def solve(*subject, **options):
        by_cyipopt = sosopt.solve(*subject, time_limit=300, **options)
        assert calls
        calls.clear()
        by_casadi = sosopt.solve(*subject, ipopt_backend="casadi", time_limit=300, **options)
        assert not calls
        return by_cyipopt, by_casadi

    return solve


def test_the_cyipopt_under_test_is_the_official_one():
    assert set(importlib.metadata.packages_distributions()["cyipopt"]) == {"cyipopt"}


@pytest.mark.parametrize(
    ("problem", "case", "method", "status", "objective"),
    [
        ("eld", "eld15poz", "ipopt", "feasible", 32704.450),
        ("eld", "eld40", "hybrid", "optimal", 121412.5355),
        ("bbded", "bbded10_losses", "ipopt", "feasible", 491132.45),
        ("reconfig", "feeder16", "ipopt", "feasible", 511.4356),
    ],
)
def test_both_backends_reach_the_known_value(solve_on_both, problem, case, method, status, objective):
    for result in solve_on_both(problem, case, method=method):
        assert (result.status, result.objective) == (status, pytest.approx(objective, abs=0.006))


def test_both_backends_size_generators_alike(solve_on_both):
    by_cyipopt, by_casadi = solve_on_both("dg", "feeder33", method="ipopt")
    assert by_cyipopt.status == "feasible"
    assert by_cyipopt.objective == pytest.approx(by_casadi.objective, rel=1e-6)


def test_both_backends_give_the_same_nodal_prices(solve_on_both):
    by_cyipopt, by_casadi = solve_on_both("opf", "ieee30_facts")
    assert by_cyipopt.status == by_casadi.status
    assert [by_cyipopt.objective, by_casadi.objective] == pytest.approx([800.1103] * 2, abs=1e-4)
    assert len(by_cyipopt.solution["price_p"]) == 30
    assert by_cyipopt.solution["price_p"] == pytest.approx(by_casadi.solution["price_p"], rel=1e-5)


def test_both_backends_name_the_limit_that_makes_a_network_infeasible(solve_on_both):
    tables = {
        "buses": {"bus": ["plant", "town"], "type": [3, 1], "pd": [0, 80], "qd": [0, 20]}
        | {"vmin": [0.9, 1.04], "vmax": 1.05},
        "branches": {"branch": ["link"], "from_bus": "plant", "to_bus": "town", "r": 0.02, "x": 0.1},
        "generators": {"generator": ["hydro"], "bus": "plant", "pmin": 0, "pmax": 900, "c1": 10}
        | {"qmin": -900, "qmax": 900},
    }
    case = {name: pandas.DataFrame(table) for name, table in tables.items()} | {"base_mva": 100.0}
    by_cyipopt, by_casadi = solve_on_both("opf", case)
    assert by_cyipopt.status == "infeasible"
    assert "town" in by_cyipopt.message
    assert by_cyipopt.message == by_casadi.message


def test_both_backends_take_more_equalities_than_unknowns(solve_on_both):
    model = pyo.ConcreteModel()
    model.n, model.x = pyo.Var(bounds=(0, 9), domain=pyo.Integers), pyo.Var(bounds=(0, 20))
    model.objective = pyo.Objective(expr=(model.x - 5.6) ** 2)
    model.square = pyo.Constraint(expr=model.x**2 == 4 * model.n**2)
    model.cube = pyo.Constraint(expr=model.x**3 == 8 * model.n**3)
    for result in solve_on_both(model, no_bound=True, max_evaluations=1000):
        assert result.objective == pytest.approx(0.16, abs=1e-6)


def test_both_backends_take_a_program_without_rows_or_curvature(solve_on_both):
    model = pyo.ConcreteModel()
    model.x = pyo.Var(bounds=(1, 3), initialize=2)
    model.objective = pyo.Objective(expr=abs(model.x - 5))
    for result in solve_on_both(model, method="ipopt"):
        assert result.objective == pytest.approx(2, abs=1e-6)


@pytest.mark.parametrize(("users_choice", "expected"), [(None, [1, 8]), ("8", [])])
def test_openmp_is_held_to_one_thread_and_restored_unless_the_user_chose(monkeypatch, users_choice, expected):
    counts = []
    openmp = SimpleNamespace(omp_get_max_threads=lambda: 8, omp_set_num_threads=counts.append)
    monkeypatch.setattr(ipopt_backends, "_cyipopt_openmp", lambda: openmp)
    monkeypatch.delenv("OMP_NUM_THREADS", raising=False)
    if users_choice:
        monkeypatch.setenv("OMP_NUM_THREADS", users_choice)
    model = pyo.ConcreteModel()
    model.x = pyo.Var()
    model.objective = pyo.Objective(expr=(model.x - 2) ** 2)
    pyo.SolverFactory("sosopt.ipopt").solve(model)
    assert (model.x.value, counts) == (pytest.approx(2), expected)
