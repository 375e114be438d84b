"""The Pyomo model of placement. Every answer is judged on it.

The model itself holds the state at the mean inputs, and each other scenario is a block like it.
"""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import pyomo.environ as pyo

from sosopt.models.feeder import algebra
from sosopt.models.feeder.flow.grid import grid_of, tree_of
from sosopt.models.feeder.flow.indices import deviation_and_margin
from sosopt.models.feeder.generators.case import Indices, PlacementCase
from sosopt.models.feeder.generators.placement import Placement, Plan, solve_scenario
from sosopt.models.feeder.generators.scenarios import Scenarios, point_estimates, unit_moments
from sosopt.models.feeder.network import BASE_KVA, LEAST_MARGIN, WIDEST_PU, Feeder, Limits
from sosopt.models.formats.tables import Label
from sosopt.solvers.clock import checkpoint
from sosopt.solvers.numerics.arrays import Floats


def build_model(case: PlacementCase) -> pyo.ConcreteModel:
    model, feeder, scenarios = (
        pyo.ConcreteModel(name="DG placement"),
        case.feeder.radial,
        point_estimates(case),
    )
    fed_buses = tree_of(grid_of(feeder, case.limits)).feed.tolist()
    fed_by = {
        feeder.branches[feed].label: feeder.buses[bus].label
        for bus, feed in enumerate(fed_buses)
        if feed >= 0
    }
    model.sites = pyo.Set(initialize=[bus.label for bus in feeder.buses if bus.source_pu is None])
    if case.randomness is None:
        add_units(model, case, case.units)
    else:
        add_uncertain_units(model, case)
    model.total = pyo.Constraint(expr=pyo.quicksum(model.p_dg.values()) <= case.max_total_kw / BASE_KVA)
    given = {bus: (model.p_dg[bus], model.q_dg[bus]) for bus in model.sites}
    add_state(model, case, feeder, case.limits, given, fed_by)
    add_scenarios(model, case, scenarios, given, fed_by)
    add_objective(model, case, scenarios)
    return model


def add_units(block: Any, case: PlacementCase, count: int) -> None:
    sites, most_mw, (least_q, most_q) = block.model().sites, case.max_kw / BASE_KVA, case.q_per_p
    block.sited = pyo.Var(sites, within=pyo.Binary, initialize=0)
    block.p_dg = pyo.Var(sites, bounds=(0.0, most_mw), initialize=0.0, doc="in MW")
    block.q_dg = pyo.Var(sites, initialize=0.0, doc="in Mvar")
    allowed = {case.feeder.buses[place].label for place in case.candidates}
    block.unit_count = pyo.Constraint(expr=pyo.quicksum(block.sited.values()) == count)
    for name in ("size_floor", "size_ceiling", "q_floor", "q_ceiling", "power_factor"):
        block.add_component(name, pyo.Constraint(sites))
    for bus in sites:
        sited, p, q = block.sited[bus], block.p_dg[bus], block.q_dg[bus]
        sited.fixed = bus not in allowed
        block.size_ceiling[bus] = p <= most_mw * sited
        if case.min_kw:
            block.size_floor[bus] = p >= case.min_kw / BASE_KVA * sited
        if least_q == most_q:
            block.power_factor[bus] = q == most_q * p
        else:
            block.q_floor[bus], block.q_ceiling[bus] = q >= least_q * p, q <= most_q * p


def add_uncertain_units(model: pyo.ConcreteModel, case: PlacementCase) -> None:
    """Each unit is an input of its own, and so a block, whose powers are ratings."""
    model.unit = pyo.Block(range(1, case.units + 1))
    units = list(zip(model.unit.values(), unit_moments(case), strict=True))
    for block, _ in units:
        add_units(block, case, 1)
    model.one_unit_a_bus = pyo.Constraint(
        model.sites, rule=lambda _, bus: sum(block.sited[bus] for block, _ in units) <= 1
    )
    for name in ("p_dg", "q_dg"):
        at_mean = {
            bus: sum(output.mean * block.component(name)[bus] for block, output in units)
            for bus in model.sites
        }
        model.add_component(name, pyo.Expression(model.sites, initialize=at_mean, doc="at the mean inputs"))


def add_state(
    block: Any,
    case: PlacementCase,
    feeder: Feeder,
    limits: Limits,
    given: Mapping[Label, Any],
    fed_by: Mapping[Label, Label],
) -> None:
    algebra.add_network(block, feeder, limits)
    scale = algebra.row_scale(feeder, min(case.units * case.max_kw, case.max_total_kw) / BASE_KVA)
    algebra.add_currents(block, feeder, scale)
    algebra.add_balances(block, feeder, scale, given)
    drops = {branch.label: algebra.unexplained_drop(block, feeder, branch) == 0 for branch in feeder.branches}
    block.voltage_drop = pyo.Constraint(block.branches, rule=drops)
    algebra.add_loss(block, feeder)
    algebra.add_penalty(block, feeder, limits)
    block.deviation = pyo.Expression(
        expr=pyo.quicksum((pyo.sqrt(v_sq) - 1) ** 2 for v_sq in block.v_sq.values())
    )
    if case.uses("stability"):
        add_stability(block, feeder, fed_by)


def add_stability(block: Any, feeder: Feeder, fed_by: Mapping[Label, Label]) -> None:
    """See feeder/indices.py for why the index is the square of this margin."""
    block.margin = pyo.Var(bounds=(LEAST_MARGIN, WIDEST_PU[1] ** 2), initialize=1.0)
    block.least_margin = pyo.Constraint(block.branches)
    for branch in feeder.branches:
        z_sq = (branch.r_ohm**2 + branch.x_ohm**2) / feeder.base_ohm**2
        margin = block.v_sq[fed_by[branch.label]] - z_sq * block.current_sq[branch.label]
        block.least_margin[branch.label] = block.margin <= margin
    block.stability = pyo.Expression(expr=block.margin**-2, doc="1 / the smallest stability index")


def add_scenarios(
    model: pyo.ConcreteModel,
    case: PlacementCase,
    scenarios: Scenarios,
    at_mean: Mapping[Label, Any],
    fed_by: Mapping[Label, Label],
) -> None:
    """The limits are not asked of them."""
    model.scenario = pyo.Block(range(1, scenarios.weight.size))
    unrated = tuple(branch._replace(imax_a=math.inf) for branch in case.feeder.radial.branches)
    feeder = dataclasses.replace(case.feeder.radial, branches=unrated)
    for scenario, block in model.scenario.items():
        checkpoint()
        _, unit, output, bus, load_p, load_q = (column[scenario].item() for column in scenarios)
        if unit >= 0:
            moved = model.unit[unit + 1]
            shifts = {site: (output * moved.p_dg[site], output * moved.q_dg[site]) for site in model.sites}
        else:
            shifts = {feeder.buses[bus].label: (-load_p, -load_q)}
        given = {site: (at_mean[site][0] + p, at_mean[site][1] + q) for site, (p, q) in shifts.items()}
        add_state(block, case, feeder, Limits(*WIDEST_PU), {**at_mean, **given}, fed_by)


def add_objective(model: pyo.ConcreteModel, case: PlacementCase, scenarios: Scenarios) -> None:
    used = [index for index in Indices._fields if case.uses(index)]
    states = [pair for pair in zip(scenarios.weight.tolist(), _states_of(model), strict=True) if pair[0]]
    model.expected, model.cap = pyo.Expression(used), pyo.Constraint(used)
    for index in used:
        model.expected[index] = pyo.quicksum(weight * state.component(index) for weight, state in states)
        if (cap := getattr(case.caps, index)) < math.inf:
            model.cap[index] = model.expected[index] / cap <= 1
    weighted = sum(
        weight * model.expected[index] for index, weight in case.weights._asdict().items() if weight
    )
    model.objective = pyo.Objective(expr=weighted + model.penalty)


def _states_of(model: Any) -> list[Any]:
    return [model, *model.scenario.values()]


def unit_blocks(model: Any) -> list[Any]:
    """One for all units, or one for each."""
    return [model] if model.component("unit") is None else list(model.unit.values())


def variables_of(model: pyo.ConcreteModel) -> list[Any]:
    """In the order of `values_at`."""
    groups = (group for block in unit_blocks(model) for group in (block.sited, block.p_dg, block.q_dg))
    variables = [variable for group in groups for variable in group.values()]
    for state in _states_of(model):
        variables += algebra.network_variables(state)
        variables += [] if state.component("margin") is None else [state.margin]
    return variables


def values_at(case: PlacementCase, plan: Plan, placement: Placement) -> Floats:
    blocks = case.units if case.randomness else 1
    by_bus = np.zeros((blocks, 3, plan.load_p.size))
    for unit, (bus, p, q) in enumerate(zip(*placement, strict=True)):
        by_bus[unit % blocks, :, bus] += 1.0, p, q
    parts = [by_bus[:, :, plan.tree.feed >= 0].ravel()]
    for scenario in range(plan.scenarios.weight.size):
        solve_scenario(plan, scenario, placement)
        grid = plan.grid._replace(soft=plan.grid.soft and scenario == 0)
        parts.append(algebra.network_values(grid, plan.tree, plan.flow))
        parts.append(np.array(deviation_and_margin(grid, plan.tree, plan.flow)[1:] * case.uses("stability")))
    return np.concatenate(parts)


def placement_in(case: PlacementCase, model: Any) -> Placement:
    """The units of a model that holds a solution."""
    units = [
        (place, block.p_dg[bus.label].value, block.q_dg[bus.label].value)
        for block in unit_blocks(model)
        for place, bus in enumerate(case.feeder.buses)
        if bus.source_pu is None and block.sited[bus.label].value > 0.5
    ]
    places, p, q = np.array(units, float).reshape(-1, 3).T.copy()
    return Placement(places.astype(np.int64), p, q)
