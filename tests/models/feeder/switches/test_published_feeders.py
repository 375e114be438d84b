import math

import pyomo.environ as pyo
import pytest
from feeders import bundled_tables

import sosopt
from sosopt.inputs.cases import open_case
from sosopt.models.feeder.switches.loops import count_states
from sosopt.models.feeder.switches.proof.enumeration import Enumeration
from sosopt.models.feeder.switches.task import ReconfigTask
from sosopt.registry import problem_named
from sosopt.solvers.clock import Clock
from sosopt.solvers.ledger import Ledger
from sosopt.solvers.settings import Settings

ANY_OF_55_TO_58 = 55  # buses 56 to 58 of feeder69 have no load
PAPERS_CASES = [
    ("feeder33_alt", [], 139.5543, [7, 9, 14, 32, 37]),
    ("feeder33_alt", ["14:779.8", "24:1125.1", "30:1349.6"], 61.4474, [7, 8, 9, 36, 37]),
    ("feeder33_alt", ["12:531.4:314.7", "16:503.0:148.5", "30:1040.3:999.6"], 18.8366, [6, 14, 21, 28, 32]),
    ("feeder69", [], 98.6046, [14, ANY_OF_55_TO_58, 61, 69, 70]),
    ("feeder69", ["11:602.2", "18:380.4", "61:2000"], 41.1387, [14, ANY_OF_55_TO_58, 64, 69, 70]),
    (
        "feeder69",
        ["68:87.1:209.6", "61:1415.5:1013.1", "27:564.3:385.6"],
        7.6743,
        [10, 14, 17, ANY_OF_55_TO_58, 72],
    ),
]


@pytest.mark.parametrize(
    ("case", "loss_kw"),
    [
        ("feeder16", 466.1267),
        ("feeder33", 139.5513),
        ("feeder84", 469.8775),
        ("feeder118", 869.7299),
        ("feeder136", 280.1932),
    ],
)
def test_published_optima_are_proved(case, loss_kw):
    result = sosopt.solve("reconfig", case, time_limit=300)
    assert result.status == "optimal"
    assert result.objective == pytest.approx(loss_kw, abs=1e-4)
    assert result.bound <= loss_kw + 1e-4
    assert sosopt.power_flow(case, open=result.solution["open"]).loss_kw == pytest.approx(loss_kw, abs=1e-4)


@pytest.mark.parametrize("options", [{}, {"method": "exact", "bound_method": "milp", "gap": 1e-6}])
@pytest.mark.parametrize(("case", "dg", "loss_kw", "opened"), PAPERS_CASES)
def test_the_six_cases_of_duong_and_nguyen(case, dg, loss_kw, opened, options):
    result = sosopt.solve("reconfig", case, dg=dg, time_limit=300, **options)
    assert (result.status, result.objective) == ("optimal", pytest.approx(loss_kw, abs=1e-4))
    assert [ANY_OF_55_TO_58 if 55 <= label <= 58 else label for label in result.solution["open"]] == opened


@pytest.mark.parametrize(("case", "dg", "loss_kw", "_"), PAPERS_CASES)
def test_the_search_alone_needs_no_more_than_the_papers_evaluations(case, dg, loss_kw, _):
    for seed in range(3):
        result = sosopt.solve("reconfig", case, dg=dg, seed=seed, no_bound=True, max_evaluations=2000)
        assert (result.status, result.evaluations) == ("feasible", 2000)
        assert result.objective == pytest.approx(loss_kw, abs=1e-4)


def test_the_search_reaches_the_best_known_state_of_415_buses():
    result = sosopt.solve("reconfig", "feeder415", no_bound=True, max_evaluations=20_000, time_limit=300)
    assert result.objective <= 581.56


@pytest.mark.parametrize("bound_method", ["branch", "milp"])
def test_the_papers_voltage_limit_holds_only_as_a_penalty(bound_method):
    options = {"vmin": 0.95, "bound_method": bound_method}
    soft = sosopt.solve("reconfig", "feeder33_alt", soft_limits=True, **options)
    assert (soft.status, soft.solution["open"]) == ("optimal", [7, 9, 14, 28, 32])
    assert (soft.objective, soft.solution["loss_kw"]) == pytest.approx((148.7392, 139.9823), abs=1e-4)
    hard = sosopt.solve("reconfig", "feeder33_alt", **options)
    assert hard.status == "infeasible"
    assert "0.95 to 1.05 pu" in hard.message


@pytest.mark.parametrize(("name", "count"), [("feeder16", 190), ("feeder33", 50_751), ("feeder69", 407_924)])
def test_the_determinant_and_the_enumeration_give_the_published_count(name, count):
    problem = problem_named("reconfig")
    task = ReconfigTask(problem.read_case(open_case(name, problem)), Settings())
    assert count_states(task._states.loops, task._states.initial.size) == count
    enumeration = Enumeration(task._states)
    enumeration.prove(Ledger(task, Clock()), 0.0, Clock())
    assert enumeration.visited == count


@pytest.mark.parametrize(
    ("options", "status", "loss_kw"),
    [
        ({"method": "sos", "max_evaluations": 3000}, "feasible", 466.1267),
        ({"method": "pso", "max_evaluations": 3000}, "feasible", 466.1267),
        ({"method": "ipopt"}, "feasible", 511.4356),
        ({"method": "exact"}, "optimal", 466.1267),
    ],
)
def test_each_method(options, status, loss_kw):
    result = sosopt.solve("reconfig", "feeder16", **options)
    assert (result.status, result.objective) == (status, pytest.approx(loss_kw, abs=1e-3))


def test_the_result_says_what_to_switch():
    result = sosopt.solve("reconfig", "feeder33")
    found = result.solution
    assert (found["to_open"], found["to_close"]) == ([7, 9, 14, 32], [33, 34, 35, 36])
    assert (found["initial"]["loss_kw"], found["initial"]["vmin_pu"]) == pytest.approx(
        (202.6771, 0.91309), abs=5e-5
    )
    assert found["vmin_pu"] == pytest.approx(0.93782, abs=1e-5)
    assert found["current_a"] == pytest.approx(sosopt.power_flow("feeder33", open=found["open"]).current_a)
    assert result.to_frame().query("after == 'open'").branch.tolist() == found["open"]


def test_ipopt_overrules_a_wrong_power_flow(caplog):
    problem = problem_named("reconfig")
    task = ReconfigTask(problem.read_case(open_case("feeder16", problem)), Settings())
    point = task._states.point(task._states.initial)
    task._held.confirm(point, 511.4356, Clock())
    assert "Ipopt finds" not in caplog.text
    task._held.confirm(point, 511.0, Clock())
    assert "Ipopt finds" in caplog.text


def test_fixed_switches_and_limits_on_the_model_keep_the_proof():
    model = sosopt.build("reconfig", "feeder33_alt")
    for v_sq in model.v_sq.values():
        v_sq.setlb(0.94**2)
    model.closed[34].fix(1)
    result = sosopt.solve(model)
    assert (result.problem, result.status, result.solution["open"]) == (
        "reconfig",
        "optimal",
        [7, 9, 14, 28, 32],
    )
    assert math.sqrt(min(v_sq.value for v_sq in model.v_sq.values())) == pytest.approx(0.94124, abs=1e-5)


def test_a_limit_on_switching_operations_is_honoured():
    model = sosopt.build("reconfig", "feeder33")
    model.one_change = pyo.Constraint(expr=sum(model.closed[tie] for tie in range(33, 38)) <= 1)
    result = sosopt.solve(model, no_bound=True, max_evaluations=20_000, time_limit=300)
    ties, losses_kw = {33, 34, 35, 36, 37}, []
    for tie in ties:
        for branch in range(1, 33):
            try:
                losses_kw.append(
                    sosopt.power_flow("feeder33", open=ties - {tie} | {branch}).loss_kw or math.inf
                )
            except sosopt.InputError:
                continue
    assert result.objective == pytest.approx(min(losses_kw), abs=1e-3)


def test_scip_is_refused_for_an_edited_feeder_too():
    model = sosopt.build("reconfig", "feeder16")
    model.objective.expr = 2 * model.loss
    with pytest.raises(sosopt.InputError, match="scip"):
        sosopt.solve(model, bound_method="scip")


def test_a_tiny_feeder_is_solved_as_exactly_as_a_large_one():
    case, shrink = bundled_tables("feeder33"), 3000
    case["buses"][["p_kw", "q_kvar"]] = case["buses"][["p_kw", "q_kvar"]].astype(float) / shrink
    result = sosopt.solve("reconfig", case | {"base_kv": 12.66 / math.sqrt(shrink)})
    assert (result.status, shrink * result.objective) == ("optimal", pytest.approx(139.5513, abs=1e-4))


def test_a_bound_that_is_no_square_of_a_round_voltage_keeps_the_proof():
    model = sosopt.build("reconfig", "feeder33")
    for v_sq in model.v_sq.values():
        v_sq.setlb(0.88)
    result = sosopt.solve(model)
    assert (result.status, result.objective) == ("optimal", pytest.approx(139.9782, abs=1e-4))


def test_soft_limits_are_proved_under_heavy_generation():
    result = sosopt.solve("reconfig", "feeder33", dg={18: 6000}, soft_limits=True, time_limit=300)
    assert (result.status, result.objective) == ("optimal", pytest.approx(568.6759, abs=1e-4))
