import json
import sys
from types import ModuleType

import pyomo.environ as pyo
import pytest

import sosopt
from sosopt.solvers.backends.ipopt import IpoptModel
from sosopt.solvers.clock import Clock

backends = pytest.mark.parametrize("backend", ["casadi", pytest.param("cyipopt", marks=pytest.mark.cyipopt)])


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


@pytest.mark.parametrize("backend", [None, "cyipopt"])
@pytest.mark.parametrize("remains", [None, ModuleType("cyipopt")], ids=["absent", "an empty folder"])
def test_without_cyipopt_casadi_steps_in_and_only_who_asked_is_warned(monkeypatch, caplog, remains, backend):
    monkeypatch.setitem(sys.modules, "cyipopt", remains)
    model = hs071()
    pyo.SolverFactory("sosopt.ipopt").solve(model, ipopt_backend=backend)
    assert model.objective() == pytest.approx(17.0140173)
    assert caplog.text.count("cyipopt cannot be imported") == (backend == "cyipopt")


@pytest.mark.parametrize(
    "line",
    [
        "solve eld eld15poz --method ipopt",
        "solve opf ieee30_facts --objective valve-cost --method ipopt",
        "compare eld eld3 --methods ipopt,hybrid --trials 2 --workers 1",
    ],
)
def test_a_command_that_asks_for_a_missing_cyipopt_warns_once_and_answers(cli, monkeypatch, caplog, line):
    monkeypatch.setitem(sys.modules, "cyipopt", None)
    run = cli(f"{line} --ipopt-backend cyipopt --json")
    assert run.exit_code == 0
    assert sum("Ipopt inside CasADi" in text for text in json.loads(run.stdout)["warnings"]) == 1
    assert caplog.text.count("Ipopt inside CasADi") == 1


@pytest.fixture
def option_file(tmp_path, monkeypatch):
    """An ipopt.opt in the working folder that stops Ipopt at once, and the file that it would empty."""
    monkeypatch.chdir(tmp_path)
    (tmp_path / "ipopt.opt").write_text("max_iter 0\noutput_file notes.txt\n")
    (tmp_path / "notes.txt").write_text("mine")
    return tmp_path / "notes.txt"


@backends
def test_an_option_file_in_the_working_folder_is_not_read(option_file, backend):
    local = {"method": "ipopt", "ipopt_backend": backend}
    assert sosopt.solve(hs071(), **local).objective == pytest.approx(17.0140173)
    assert sosopt.solve("opf", "ieee30_facts", **local).status == "feasible"
    assert sosopt.solve("eld", "ded5", **local).status == "feasible"
    outcome = pyo.SolverFactory("sosopt.ipopt").solve(hs071(), ipopt_backend=backend)
    assert pyo.check_optimal_termination(outcome)
    assert option_file.read_text() == "mine"


@backends
def test_an_option_file_is_read_when_it_is_named(option_file, backend):
    options = {"option_file_name": "ipopt.opt"}
    outcome = pyo.SolverFactory("sosopt.ipopt").solve(hs071(), options=options, ipopt_backend=backend)
    assert outcome.solver.termination_condition == pyo.TerminationCondition.maxIterations
