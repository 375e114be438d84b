"""Builds the Pyomo model of a feeder problem, on which every answer is judged.

The model itself holds the power flow at the mean inputs. With random inputs, each other scenario is a block
with the same components.
"""

from __future__ import annotations

import dataclasses
import math
from typing import Any

import pyomo.environ as pyo

from sosopt.models.feeder.case.definition import FeederCase, Indices
from sosopt.models.feeder.case.scenarios import Scenarios, point_estimates
from sosopt.models.feeder.formulation import generators, network, switches
from sosopt.models.feeder.network import BASE_KVA, WIDEST_PU, Feeder, Limits
from sosopt.solvers.clock import checkpoint


def build_model(case: FeederCase) -> pyo.ConcreteModel:
    """Return the branch flow model of a case, with the variables and rows of each decision that it has."""
    if case.decides_switches and (case.randomness or case.uses("stability")):
        raise NotImplementedError("random inputs and the stability index need fixed switch positions")
    model = pyo.ConcreteModel(name="feeder reconfiguration" if case.decides_switches else "DG placement")
    feeder = case.modelled_feeder
    network.add_sets(model, feeder)
    if case.decides_switches:
        switches.add_switches(model, feeder)
    injections = generators.add_generators(model, case) if case.units else {}
    _add_power_flow(model, case, feeder, case.limits, injections)
    if case.decides_switches:
        switches.add_radiality(model, feeder)
    _add_indices(model, case, feeder, case.limits)
    minimised = model.loss
    if case.units:
        scenarios = point_estimates(case)
        _add_scenarios(model, case, scenarios, injections)
        minimised = _add_expected_indices(model, case, scenarios)
    model.objective = pyo.Objective(expr=minimised + model.penalty)
    return model


def variables_of(model: pyo.ConcreteModel) -> list[Any]:
    """Return the model's variables in a fixed order: switches, generators, then each scenario's flow."""
    variables = switches.switch_variables(model) + generators.generator_variables(model)
    for block in _scenario_blocks(model):
        variables += network.network_variables(block)
    return variables


def _add_power_flow(
    block: Any, case: FeederCase, feeder: Feeder, limits: Limits, injections: network.Injections
) -> None:
    """Add the variables and the branch flow equations of one scenario."""
    generation_mw = min(case.units * case.max_kw, case.max_total_kw) / BASE_KVA
    scale = network.row_scale(feeder, generation_mw)
    network.add_flow_variables(block, feeder, limits)
    network.add_currents(block, feeder, scale)
    network.add_balances(block, feeder, scale, injections)
    mismatches = network.voltage_mismatches(block, feeder)
    if case.decides_switches:
        generation_mva = generation_mw * math.hypot(1.0, max(map(abs, case.q_per_p)))
        switches.add_no_flow_when_open(block, feeder.load_mva + generation_mva)
        switches.add_voltage_drop_when_closed(block, mismatches)
    else:
        rows = {label: mismatch == 0 for label, mismatch in mismatches.items()}
        block.voltage_drop = pyo.Constraint(block.branches, rule=rows)


def _add_indices(block: Any, case: FeederCase, feeder: Feeder, limits: Limits) -> None:
    """Add the performance indices of one scenario, and the penalty for its soft limits."""
    network.add_loss(block, feeder)
    network.add_penalty(block, feeder, limits)
    if case.units:
        network.add_deviation(block)
    if case.uses("stability"):
        network.add_stability(block, feeder)


def _add_scenarios(
    model: pyo.ConcreteModel, case: FeederCase, scenarios: Scenarios, at_mean: network.Injections
) -> None:
    """Add a block for each scenario but the mean. The user's limits do not apply in them."""
    model.scenario = pyo.Block(range(1, scenarios.weight.size))
    unrated = tuple(branch._replace(imax_a=math.inf) for branch in case.modelled_feeder.branches)
    feeder, limits = dataclasses.replace(case.feeder, branches=unrated), Limits(*WIDEST_PU)
    for scenario, block in model.scenario.items():
        checkpoint()
        _, unit, output, bus, load_p, load_q = (column[scenario].item() for column in scenarios)
        if unit >= 0:
            moved = model.unit[unit + 1]
            shifts = {site: (output * moved.p_dg[site], output * moved.q_dg[site]) for site in model.sites}
        else:
            shifts = {feeder.buses[bus].label: (-load_p, -load_q)}
        shifted = {site: (at_mean[site][0] + p, at_mean[site][1] + q) for site, (p, q) in shifts.items()}
        network.add_sets(block, feeder)
        _add_power_flow(block, case, feeder, limits, {**at_mean, **shifted})
        _add_indices(block, case, feeder, limits)


def _add_expected_indices(model: pyo.ConcreteModel, case: FeederCase, scenarios: Scenarios) -> Any:
    """Add the expected value and the cap of each index in use, and return their weighted sum."""
    used = [index for index in Indices._fields if case.uses(index)]
    blocks = list(zip(scenarios.weight.tolist(), _scenario_blocks(model), strict=True))
    model.expected, model.cap = pyo.Expression(used), pyo.Constraint(used)
    for index in used:
        model.expected[index] = pyo.quicksum(
            weight * block.component(index) for weight, block in blocks if weight
        )
        if (cap := getattr(case.caps, index)) < math.inf:
            model.cap[index] = model.expected[index] / cap <= 1
    return sum(weight * model.expected[index] for index, weight in case.weights._asdict().items() if weight)


def _scenario_blocks(model: Any) -> list[Any]:
    """Return the blocks that hold a power flow, starting with the model itself."""
    return [model] if model.component("scenario") is None else [model, *model.scenario.values()]
