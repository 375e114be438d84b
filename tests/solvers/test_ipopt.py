import sys

import pyomo.environ as pyo
import pytest

from sosopt import SolverError
from sosopt.solvers.clock import Clock
from sosopt.solvers.ipopt import IpoptModel

backends = pytest.mark.parametrize("backend", [None, "casadi"])


def hs071():
    """Problem 71 of Hock and Schittkowski, whose optimum is 17.0140173."""
    model = pyo.ConcreteModel()
    x = model.x = pyo.Var(range(4), bounds=(1, 5), initialize=dict(enumerate([1, 5, 5, 1])))
    model.radius = pyo.Param(initialize=40, mutable=True)
    model.objective = pyo.Objective(expr=x[0] * x[3] * (x[0] + x[1] + x[2]) + x[2])
    model.product = pyo.Constraint(expr=x[0] * x[1] * x[2] * x[3] >= 25)
    model.sphere = pyo.Constraint(expr=sum(v**2 for v in x.values()) == model.radius)
    return model


@backends
def test_reaches_the_published_optimum(backend):
    model = hs071()
    solution = IpoptModel(model, backend=backend).solve(Clock())
    assert solution.status == "solved"
    assert solution.objective == pytest.approx(17.0140173, abs=1e-6)
    assert [solution.values[v] for v in model.x.values()] == pytest.approx(
        [1, 4.7429996, 3.8211500, 1.3794083], abs=1e-6
    )


@backends
@pytest.mark.parametrize("sense", [pyo.minimize, pyo.maximize])
def test_a_dual_is_the_change_of_the_objective(backend, sense):
    model = hs071()
    model.objective.set_value(sense * model.objective.expr)
    model.objective.sense = sense
    ipopt = IpoptModel(model, backend=backend)
    before = ipopt.solve(Clock())
    model.radius = 40.001
    change = ipopt.solve(Clock()).objective - before.objective
    assert before.duals[model.sphere] == pytest.approx(change / 0.001, rel=1e-3)


@backends
def test_one_translation_serves_other_bounds_fixings_and_parameters(backend):
    model = pyo.ConcreteModel()
    model.x, model.y = pyo.Var(), pyo.Var()
    model.aim = pyo.Param(initialize=3, mutable=True)
    model.objective = pyo.Objective(expr=(model.x - model.aim) ** 2 + model.y**2)
    model.link = pyo.Constraint(expr=model.x == model.y)
    ipopt = IpoptModel(model, backend=backend)

    def solved_x():
        solution = ipopt.solve(Clock())
        assert solution.status == "solved"
        return solution.values[model.x]

    assert solved_x() == pytest.approx(1.5)
    model.aim = 8
    assert solved_x() == pytest.approx(4)
    model.x.setub(1)
    assert solved_x() == pytest.approx(1)
    model.y.fix(-2)
    assert solved_x() == pytest.approx(-2)
    model.x.fix(0)
    assert ipopt.solve(Clock()).status == "infeasible"


@backends
def test_a_stopped_clock_stops_ipopt(backend):
    clock = Clock()
    clock.interrupt()
    assert IpoptModel(hs071(), backend=backend).solve(clock).status == "stopped"


def test_without_cyipopt_casadi_steps_in(monkeypatch):
    monkeypatch.setitem(sys.modules, "cyipopt", None)
    assert IpoptModel(hs071()).solve(Clock()).objective == pytest.approx(17.0140173)
    with pytest.raises(SolverError, match="cyipopt"):
        IpoptModel(hs071(), backend="cyipopt").solve(Clock())
