import dataclasses

import numpy as np
import pytest
from feeders import complex_flow, random_feeder

from sosopt.inputs.cases import open_case
from sosopt.models.feeder.formulation.ipopt import ModelProgram
from sosopt.models.feeder.formulation.model import build_model, variables_of
from sosopt.registry import problem_named
from sosopt.solvers.clock import Clock


@pytest.mark.parametrize("seed", range(3))
def test_a_model_with_switches_and_a_generator_has_the_loss_of_an_independent_power_flow(seed):
    tables = random_feeder(np.random.default_rng(seed), buses=8, ties=2, extras=False)
    problem = problem_named("reconfig")
    case = problem.read_case(open_case(tables, problem), vmin=0.8)
    # The unit gives several times the load, which the big-M rows of the switches must allow for.
    sizes = {"min_kw": 12_000.0, "max_kw": 12_000.0, "max_total_kw": 12_000.0, "q_per_p": (-0.2, -0.2)}
    limits = case.limits._replace(vmax_pu=1.5)
    model = build_model(dataclasses.replace(case, limits=limits, units=1, candidates=(1,), **sizes))
    variables, program = variables_of(model), ModelProgram(model, None, {})

    found = program.solve(np.array([one.value for one in variables], float), *program.bounds(), Clock())

    tables["buses"]["generation_kw"][1], tables["buses"]["generation_kvar"][1] = 12_000.0, -2_400.0
    assert found.status == "solved"
    assert found.objective == pytest.approx(complex_flow(tables, list(range(7)))[0], rel=1e-6)
