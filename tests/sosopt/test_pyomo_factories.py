import math

import pyomo.environ as pyo
import pytest
from pyomo.contrib.solver.common.factory import SolverFactory as NewFactory
from pyomo.contrib.solver.common.results import SolutionStatus, TerminationCondition
from pyomo.contrib.solver.common.util import NoOptimalSolutionError

import sosopt

Old = pyo.TerminationCondition
backends = pytest.mark.parametrize("backend", ["casadi", pytest.param("cyipopt", marks=pytest.mark.cyipopt)])


def wave(function=pyo.sin):
    model = pyo.ConcreteModel()
    model.x = pyo.Var(bounds=(0, 4), initialize=0.2)
    model.objective = pyo.Objective(expr=function(3 * model.x) + 0.2 * model.x, sense=pyo.maximize)
    model.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    return model


def lp(sense):
    model = pyo.ConcreteModel()
    model.x, model.y, model.z = (pyo.Var(bounds=(0, 10)) for _ in range(3))
    model.objective = pyo.Objective(expr=sense * (2 * model.x + 3 * model.y + 9 * model.z), sense=sense)
    model.need = pyo.Constraint(expr=model.x + model.y + model.z >= 4)
    model.cap = pyo.Constraint(expr=model.x <= 1)
    model.dual, model.rc = (pyo.Suffix(direction=pyo.Suffix.IMPORT) for _ in range(2))
    return model


# Looks at SciPy's modules at every import, as another thread might. A stand-in has no spec.
WATCHED_IMPORTS = """
import importlib.util, sys

stand_ins = set()

def watch(event, _):
    if event == "import":
        for name in ("scipy.stats", "scipy.integrate", "scipy.spatial"):
            if name in sys.modules and sys.modules[name].__spec__ is None:
                stand_ins.add(name)

sys.addaudithook(watch)
{imports}
import pyomo.environ as pyo
assert not stand_ins, stand_ins
assert pyo.__loader__ is pyo.__spec__.loader
assert type(pyo.__loader__) is type(sosopt.__loader__)
assert vars(pyo.__loader__).keys() == vars(sosopt.__loader__).keys()
print([pyo.SolverFactory(name).available() for name in ("sosopt", "sosopt.ipopt")])
"""


@pytest.mark.parametrize(
    "imports",
    [
        "import sosopt; assert 'pyomo' not in sys.modules",
        "import pyomo.environ, sosopt",
        "import sosopt.solvers.algebra.components",  # which imports Pyomo, as in a worker
        "import sosopt; importlib.util.find_spec('pyomo.environ')",
    ],
)
def test_importing_in_any_order_registers_both_solvers_and_leaves_other_packages_alone(python, imports):
    assert python("-c", WATCHED_IMPORTS.format(imports=imports)).stdout == "[True, True]\n"


def test_the_old_factory_reports_a_proved_optimum():
    model = wave()
    results = pyo.SolverFactory("sosopt").solve(model, seed=3, timelimit=60)
    assert pyo.check_optimal_termination(results)
    assert model.x.value == pytest.approx(2.640, abs=1e-3)
    peak = (2 * math.pi + math.acos(-0.2 / 3)) / 3  # where the slope, 3 cos 3x + 0.2, is zero
    highest = math.sin(3 * peak) + 0.2 * peak
    assert results.problem.lower_bound == model.objective() == pytest.approx(highest, abs=1e-7)
    assert highest - 1e-12 <= results.problem.upper_bound <= highest + 1e-3


def test_pyomo_is_not_told_optimal_without_a_closed_gap():
    solver = pyo.SolverFactory("sosopt", options={"max_evaluations": 500})
    for model, options in ((wave(pyo.tanh), {}), (wave(), {"method": "sos"}), (wave(), {"no_bound": True})):
        results = solver.solve(model, options=options)
        assert results.solver.termination_condition == Old.feasible
        assert model.x.value != 0.2
        new = NewFactory("sosopt").solve(
            model, max_evaluations=500, raise_exception_on_nonoptimal_result=False, **options
        )
        assert new.solution_status == SolutionStatus.feasible
        assert new.termination_condition != TerminationCondition.convergenceCriteriaSatisfied
    assert pyo.check_optimal_termination(solver.solve(wave()))  # the last call's options are gone
    with pytest.raises(NoOptimalSolutionError):
        NewFactory("sosopt").solve(wave(), method="sos")


@pytest.mark.parametrize("name", ["sosopt", "sosopt.ipopt"])
def test_a_solution_can_be_loaded_later(name):
    expected_x = pytest.approx(2.640 if name == "sosopt" else 0.546, abs=1e-3)
    model = wave()
    results = pyo.SolverFactory(name).solve(model, load_solutions=False)
    assert model.x.value == 0.2
    model.solutions.load_from(results)
    assert model.x.value == expected_x
    model = wave()
    new = NewFactory(name).solve(model, load_solutions=False)
    assert (new.solution_status, model.x.value) == (SolutionStatus.optimal, 0.2)
    new.solution_loader.load_vars()
    assert (model.x.value, model.objective()) == (expected_x, pytest.approx(new.incumbent_objective))


@pytest.mark.parametrize("name", ["sosopt", "sosopt.ipopt"])
def test_an_infeasible_model_keeps_its_values(name):
    model = wave()
    model.impossible = pyo.Constraint(expr=model.x**2 >= 20)
    assert pyo.SolverFactory(name).solve(model).solver.termination_condition == Old.infeasible
    assert model.x.value == 0.2


@backends
@pytest.mark.parametrize("sense", [pyo.minimize, pyo.maximize])
def test_duals_have_the_signs_of_pyomos_highs_interface(sense, backend):
    ours, reference = lp(sense), lp(sense)
    NewFactory("highs").solve(reference)
    assert pyo.check_optimal_termination(pyo.SolverFactory("sosopt.ipopt").solve(ours, ipopt_backend=backend))
    for suffix, name in (("dual", "need"), ("dual", "cap"), ("rc", "z")):
        found, expected = (model.component(suffix)[model.component(name)] for model in (ours, reference))
        assert found == pytest.approx(expected, abs=1e-6)
        assert abs(expected) >= 1


@backends
def test_ipopts_options_and_log(capfd, backend):
    solver = pyo.SolverFactory("sosopt.ipopt", ipopt_backend=backend)
    solver.options["max_iter"] = 1
    assert solver.solve(wave()).solver.termination_condition == Old.maxIterations
    assert capfd.readouterr().out == ""
    assert pyo.check_optimal_termination(
        solver.solve(wave(), tee=True, options={"max_iter": 50, "max_cpu_time": 60})
    )
    assert "EXIT: Optimal Solution Found" in capfd.readouterr().out
    with pytest.raises(sosopt.InputError, match="no_such_option"):
        solver.solve(wave(), options={"no_such_option": 1})


def test_ipopt_does_not_pass_off_a_fractional_integer():
    model = wave()
    model.x.value, model.x.domain = 1, pyo.Integers
    with pytest.raises(sosopt.InputError, match="x: Ipopt cannot keep it whole"):
        pyo.SolverFactory("sosopt.ipopt").solve(model)


def test_an_unknown_option_is_refused():
    for arguments in ({"sead": 1}, {"options": {"sead": 1}}):
        with pytest.raises(sosopt.InputError, match="sead"):
            pyo.SolverFactory("sosopt").solve(wave(), **arguments)
