"""What a placement scores, in compiled code."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from sosopt.models.feeder.case.definition import FeederCase
from sosopt.models.feeder.case.scenarios import Scenarios, unit_moments
from sosopt.models.feeder.flow.grid import Grid, Tree, grid_of, tree_of
from sosopt.models.feeder.flow.indices import deviation_and_margin
from sosopt.models.feeder.flow.sweep import Flow, empty_flow, limit_terms, sweep
from sosopt.models.feeder.network import BASE_KVA, LEAST_MARGIN, LIMIT_MARGIN, WIDEST_PU
from sosopt.solvers.numerics.arrays import Floats, Integers
from sosopt.solvers.numerics.jit import compiled, helper

LOSS, DEVIATION, STABILITY = range(3)
_SWEEPS, _LAST_STEP = 2_000, 1e-11
_LOWEST_SQ, _HIGHEST_SQ = WIDEST_PU[0] ** 2, WIDEST_PU[1] ** 2


class Placement(NamedTuple):
    """By unit. The powers are ratings, in per unit."""

    bus: Integers
    p: Floats
    q: Floats


class Plan(NamedTuple):
    """A case as arrays. `grid` and `flow` hold the scenario that was solved last."""

    grid: Grid
    tree: Tree
    flow: Flow
    load_p: Floats
    load_q: Floats
    scenarios: Scenarios
    mean_output: Floats  # by unit, as a share of its rating
    min_p: float
    max_p: float
    max_total: float
    least_q_per_p: float
    most_q_per_p: float
    weights: Floats  # by index
    caps: Floats
    expected: Floats  # of the placement that was scored last


def plan_of(case: FeederCase, scenarios: Scenarios) -> Plan:
    grid = grid_of(case.feeder.radial, case.limits)
    return Plan(
        grid,
        tree_of(grid),
        empty_flow(grid),
        grid.p.copy(),
        grid.q.copy(),
        scenarios,
        np.array([moments.mean for moments in unit_moments(case)]),
        case.min_kw / BASE_KVA,
        case.max_kw / BASE_KVA,
        case.max_total_kw / BASE_KVA,
        *case.q_per_p,
        np.array(case.weights, float),
        np.array(case.caps, float),
        np.zeros(3),
    )


def typical_objective(plan: Plan) -> float:
    """Roughly that without units. It sets the scale of prices and tolerances."""
    if score_placement(plan, empty_placement(0))[0] == math.inf:
        return float(plan.weights @ (0.3 * BASE_KVA * np.hypot(plan.load_p, plan.load_q).sum(), 1.0, 5.0))
    return float(plan.weights @ np.maximum(plan.expected, (1e-3, 1e-6, 0.0)))


def empty_placement(units: int) -> Placement:
    return Placement(np.zeros(units, np.int64), np.zeros(units), np.zeros(units))


def duplicate(placement: Placement) -> Placement:
    return placement_of(point_of(placement))


def point_of(placement: Placement) -> Floats:
    return np.concatenate(placement)


def placement_of(point: Floats) -> Placement:
    bus, p, q = point.reshape(3, -1).copy()
    return Placement(bus.astype(np.int64), p, q)


@helper
def output_share(plan: Plan, scenario: int, unit: int) -> float:
    return plan.mean_output[unit] + plan.scenarios.output[scenario] * (plan.scenarios.unit[scenario] == unit)


@compiled
def solve_scenario(plan: Plan, scenario: int, placement: Placement) -> float:
    """The loss in kW. Infinite if the voltage collapses."""
    grid, scenarios = plan.grid, plan.scenarios
    for bus in range(grid.p.size):
        grid.p[bus], grid.q[bus] = plan.load_p[bus], plan.load_q[bus]
    if scenarios.bus[scenario] >= 0:
        grid.p[scenarios.bus[scenario]] += scenarios.load_p[scenario]
        grid.q[scenarios.bus[scenario]] += scenarios.load_q[scenario]
    for unit in range(placement.bus.size):
        share = output_share(plan, scenario, unit)
        grid.p[placement.bus[unit]] -= share * placement.p[unit]
        grid.q[placement.bus[unit]] -= share * placement.q[unit]
    return sweep(grid, plan.tree, plan.flow, _SWEEPS, _LAST_STEP)


@compiled
def add_scenario(plan: Plan, scenario: int, placement: Placement) -> float:
    """Solve it, and add it to `expected`. Returns its least margin, or NaN if the model has no such state."""
    loss_kw = solve_scenario(plan, scenario, placement)
    if loss_kw == math.inf:
        return math.nan
    for v_sq in plan.flow.v_sq:
        if not _LOWEST_SQ <= v_sq <= _HIGHEST_SQ:
            return math.nan
    deviation, margin = deviation_and_margin(plan.grid, plan.tree, plan.flow)
    for index, value in enumerate((loss_kw, deviation, 1.0 / (margin * margin))):
        before = plan.expected[index] if scenario else 0.0
        plan.expected[index] = before + plan.scenarios.weight[scenario] * value
    return margin if margin >= LEAST_MARGIN or not uses_index(plan, STABILITY) else math.nan


@helper
def uses_index(plan: Plan, index: int) -> bool:
    return plan.weights[index] > 0.0 or plan.caps[index] < math.inf


@helper
def weighted_sum(plan: Plan) -> tuple[float, float]:
    """Of `expected`, and the most by which it exceeds a cap, as a share of that."""
    objective = excess = 0.0
    for index in range(3):
        objective += plan.weights[index] * plan.expected[index]
        excess = max(excess, plan.expected[index] / plan.caps[index] - 1.0)
    return objective, excess if excess > LIMIT_MARGIN else 0.0


@helper
def mean_total(plan: Plan, placement: Placement) -> float:
    total = 0.0
    for unit in range(placement.p.size):
        total += plan.mean_output[unit] * placement.p[unit]
    return total


@compiled
def score_placement(plan: Plan, placement: Placement) -> tuple[float, float]:
    """The objective, and the violation of all but the limits on sites and sizes."""
    penalty = violation = 0.0
    for scenario in range(plan.scenarios.weight.size):
        if math.isnan(add_scenario(plan, scenario, placement)):
            return math.inf, math.inf
        if scenario == 0:
            penalty, violation = limit_terms(plan.grid, plan.tree, plan.flow)
    objective, excess = weighted_sum(plan)
    return objective + penalty, violation + excess
