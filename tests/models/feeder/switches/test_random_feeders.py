import itertools
import math

import numpy as np
import pytest
from feeders import radial_scores, random_feeder, random_limits

import sosopt
from sosopt.inputs.cases import open_case
from sosopt.models.feeder.flow.sweep import excesses
from sosopt.models.feeder.switches.proof.prover import ConeProver
from sosopt.models.feeder.switches.proof.relaxation import ConeRelaxation
from sosopt.models.feeder.switches.task import ReconfigTask
from sosopt.registry import problem_named
from sosopt.solvers.clock import Clock
from sosopt.solvers.ledger import Ledger
from sosopt.solvers.settings import Settings


def drawn(seed, **shape):
    rng = np.random.default_rng(seed)
    stress = [1, 1, 0.2, 3, 1][seed % 5]
    case = random_feeder(rng, generation=seed % 3 > 0, extras=seed % 4 > 0, stress=stress, **shape)
    limits = random_limits(rng)
    return case, limits, radial_scores(case, **limits)


def task_for(case, limits):
    problem = problem_named("reconfig")
    return ReconfigTask(problem.read_case(open_case(case, problem), **limits), Settings())


def assert_right(result, scores):
    if not scores:
        assert result.status == "infeasible"
        return
    least = min(scores.values())
    assert result.status == "optimal"
    assert result.bound <= least * (1 + 1e-9) + 1e-9
    assert result.objective == pytest.approx(scores[tuple(result.solution["open"])], rel=1e-7, abs=1e-9)


@pytest.mark.parametrize("seed", range(40))
def test_the_hybrid_matches_brute_force(seed):
    case, limits, scores = drawn(seed)
    assert_right(sosopt.solve("reconfig", case, **limits), scores)


@pytest.mark.parametrize("seed", range(100, 180))
def test_the_highs_bound_finds_the_optimum_unaided(seed, monkeypatch):
    """With the optimum handed to it, a bound that cuts off too much would go unnoticed."""
    monkeypatch.setattr(ConeProver, "_find_a_start", lambda *_: None)
    monkeypatch.setattr(ConeRelaxation, "round_off", lambda *_: None)
    case, limits, scores = drawn(seed)
    assert_right(sosopt.solve("reconfig", case, method="exact", bound_method="milp", **limits), scores)


@pytest.mark.parametrize("seed", range(200, 230))
def test_a_proof_in_many_small_steps_is_valid_at_each(seed):
    case, limits, scores = drawn(seed)
    task = task_for(case, limits)
    ledger, prover = Ledger(task, Clock()), ConeProver(task._states, task._encoder)
    least = min(scores.values(), default=math.inf)
    for _ in range(500):
        prover.prove(ledger, 1e-6, Clock(), effort=8 * len(case["branches"]["branch"]))
        assert ledger.bound <= least * (1 + 1e-9) + 1e-9
    assert ledger.bound == pytest.approx(least, rel=2e-6, abs=1e-8)


@pytest.mark.parametrize("seed", range(300, 340))
def test_every_row_and_plane_holds_at_every_feasible_state(seed):
    draws = (drawn(other, buses=14, ties=2) for other in itertools.count(seed, 41))
    case, limits, scores = next(draw for draw in draws if draw[2])  # half have no feasible state
    task, rng = task_for(case, limits), np.random.default_rng(seed)
    states = task._states
    relaxation = ConeRelaxation(
        states, task._encoder, states.grid, math.inf if states.grid.soft else 0, Clock()
    )
    points = []
    for opened in scores:
        closed = np.array([label not in opened for label in case["branches"]["branch"]])
        points.append(relaxation.values_at(closed))
        states.score(closed)
        points[-1][-3:] = np.array(excesses(states.grid, states._tree, states._flow)) * states.grid.soft
    program = relaxation.program
    rows = [program.inequalities]
    for _ in range(10):
        mixture = rng.dirichlet(np.full(len(points), 0.3)) @ points
        mixture[3 * program.binaries : 4 * program.binaries] = 0.0  # no current, so every plane is broken
        rows.append(relaxation.cuts(mixture, 0.0))
    for point, score in zip(points, scores.values(), strict=True):
        assert program.costs @ point == pytest.approx(score, rel=1e-7, abs=1e-6)
        assert np.all((program.lower - 1e-8 <= point) & (point <= program.upper + 1e-8))
        assert program.equalities.matrix @ point == pytest.approx(program.equalities.limits, abs=1e-8)
        assert all(np.all(matrix @ point >= limits - 1e-8) for matrix, limits in rows)


@pytest.mark.parametrize("seed", range(400, 420))
def test_both_kernels_agree_with_the_model(seed):
    case, limits, scores = drawn(seed)
    task, rng = task_for(case, limits), np.random.default_rng(seed)
    for encoding in (task.plain_encoding(None), *task.hybrid_encodings(None)):
        landscape = encoding.landscape
        for _ in range(15):
            genes = rng.uniform(landscape.lower, landscape.upper)
            genes = genes if landscape.integer is None else np.rint(genes)
            objective, violation = landscape.kernel(genes, landscape.data)
            opened = tuple(np.flatnonzero(encoding.point == 0) + 1)
            assert (violation == 0) == (opened in scores)
            on_the_model = Ledger(task, Clock()).offer(encoding.decode(genes), "search")
            assert on_the_model == pytest.approx(math.inf if violation else objective, rel=1e-7, abs=1e-9)


def test_the_draws_cover_reverse_flows_and_high_voltages():
    flows = [sosopt.power_flow(drawn(seed)[0]) for seed in range(100, 130)]
    assert sum(flow.status == "solved" and max(flow.vm_pu) > 1.021 for flow in flows) >= 3


def test_an_island_that_feeds_itself_is_no_answer():
    """The ring's generator could cover its load with hardly any loss, but the source is far away."""
    ends = [(0, 1), (1, 2), (2, 3), (3, 1), (0, 4), (4, 3)]
    r_ohm = np.array([9.0, 0.1, 0.1, 0.1, 0.1, 9.0])
    case = {
        "buses": {
            "bus": range(5),
            "p_kw": [0, 100, 100, 0, 100],
            "q_kvar": [0, 0, 0, 0, 0],
            "generation_kw": [0, 0, 0, 700, 0],
            "generation_kvar": [0, 0, 0, 0, 0],
        },
        "branches": {
            "branch": range(1, 7),
            "from_bus": [one for one, _ in ends],
            "to_bus": [other for _, other in ends],
            "r_ohm": r_ohm,
            "x_ohm": 0 * r_ohm,
            "closed": [1, 1, 1, 0, 1, 0],
        },
        "base_kv": 10.0,
        "source_buses": [0],
        "source_pu": 1.0,
    }
    for bound_method in ("branch", "milp"):
        assert_right(
            sosopt.solve("reconfig", case, method="exact", bound_method=bound_method), radial_scores(case)
        )
