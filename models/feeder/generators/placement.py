"""Evaluates a placement of units over all scenarios, in compiled code."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from sosopt.models.feeder.case.definition import FeederCase
from sosopt.models.feeder.case.scenarios import Scenarios, unit_moments
from sosopt.models.feeder.flow.grid import Grid, Tree, grid_of, tree_of
from sosopt.models.feeder.flow.indices import deviation_and_margin
from sosopt.models.feeder.flow.sweep import Flow, empty_flow, penalty_and_violation, sweep
from sosopt.models.feeder.network import BASE_KVA, LEAST_MARGIN, LIMIT_MARGIN, WIDEST_PU
from sosopt.solvers.numerics.arrays import Floats, Integers
from sosopt.solvers.numerics.by_reference import by_reference
from sosopt.solvers.numerics.jit import compiled, helper

LOSS, DEVIATION, STABILITY = range(3)
_SWEEPS, _TOLERANCE = 2_000, 1e-11
_LOWEST_SQ, _HIGHEST_SQ = WIDEST_PU[0] ** 2, WIDEST_PU[1] ** 2


@by_reference
class Placement(NamedTuple):
    """Holds each unit's bus and its rated P and Q, in per unit."""

    bus: Integers
    p: Floats
    q: Floats


@by_reference
class CaseArrays(NamedTuple):
    """A placement case as arrays in per unit. `grid` and `flow` hold the scenario that was solved last."""

    grid: Grid
    tree: Tree
    flow: Flow
    load_p: Floats
    load_q: Floats
    mean_output: Floats  # by unit, as a share of its rating
    min_p: float
    max_p: float
    max_total: float
    least_q_per_p: float
    most_q_per_p: float
    weights: Floats  # by index
    caps: Floats
    expected: Floats  # the indices of the placement that was scored last
    scenarios: Scenarios


def arrays_of(case: FeederCase, scenarios: Scenarios) -> CaseArrays:
    """Convert a case and its scenarios to the arrays that compiled code works in."""
    grid = grid_of(case.feeder.radial, case.limits)
    return CaseArrays(
        grid,
        tree_of(grid),
        empty_flow(grid),
        grid.p.copy(),
        grid.q.copy(),
        np.array([moments.mean for moments in unit_moments(case)]),
        case.min_kw / BASE_KVA,
        case.max_kw / BASE_KVA,
        case.max_total_kw / BASE_KVA,
        *case.q_per_p,
        np.array(case.weights, float),
        np.array(case.caps, float),
        np.zeros(3),
        scenarios,
    )


def typical_objective(arrays: CaseArrays) -> float:
    """Return roughly the objective without units, which sets the scale of prices and tolerances."""
    if score_placement(arrays, empty_placement(0))[0] == math.inf:
        return float(
            arrays.weights @ (0.3 * BASE_KVA * np.hypot(arrays.load_p, arrays.load_q).sum(), 1.0, 5.0)
        )
    return float(arrays.weights @ np.maximum(arrays.expected, (1e-3, 1e-6, 0.0)))


def empty_placement(units: int) -> Placement:
    return Placement(np.zeros(units, np.int64), np.zeros(units), np.zeros(units))


def copied(placement: Placement) -> Placement:
    """Return a copy of a placement that shares no array with it."""
    return placement_of(point_of(placement))


def point_of(placement: Placement) -> Floats:
    """Return a placement as one vector: the units' buses, then their P, then their Q."""
    return np.concatenate(placement)


def placement_of(point: Floats) -> Placement:
    """Return the placement in a vector of buses, P and Q."""
    bus, p, q = point.reshape(3, -1).copy()
    return Placement(bus.astype(np.int64), p, q)


@helper
def output_share(arrays: CaseArrays, scenario: int, unit: int) -> float:
    """Return a unit's output in a scenario, as a share of its rating."""
    return arrays.mean_output[unit] + arrays.scenarios.output[scenario] * (
        arrays.scenarios.unit[scenario] == unit
    )


@compiled
def solve_scenario(arrays: CaseArrays, scenario: int, placement: Placement) -> float:
    """Solve one scenario's power flow with the units, and return its loss in kW; infinity on collapse."""
    grid, scenarios = arrays.grid, arrays.scenarios
    for bus in range(grid.p.size):
        grid.p[bus], grid.q[bus] = arrays.load_p[bus], arrays.load_q[bus]
    if scenarios.bus[scenario] >= 0:
        grid.p[scenarios.bus[scenario]] += scenarios.load_p[scenario]
        grid.q[scenarios.bus[scenario]] += scenarios.load_q[scenario]
    for unit in range(placement.bus.size):
        share = output_share(arrays, scenario, unit)
        grid.p[placement.bus[unit]] -= share * placement.p[unit]
        grid.q[placement.bus[unit]] -= share * placement.q[unit]
    return sweep(grid, arrays.tree, arrays.flow, _SWEEPS, _TOLERANCE)


@helper
def add_scenario(arrays: CaseArrays, scenario: int, placement: Placement) -> float:
    """Solve a scenario, add its weighted indices to `expected`, and return its least stability margin.

    Returns NaN if the Pyomo model has no such state. Scenario 0 starts the sums afresh.
    """
    loss_kw = solve_scenario(arrays, scenario, placement)
    if loss_kw == math.inf:
        return math.nan
    for v_sq in arrays.flow.v_sq:
        if not _LOWEST_SQ <= v_sq <= _HIGHEST_SQ:
            return math.nan
    deviation, margin = deviation_and_margin(arrays.grid, arrays.tree, arrays.flow)
    for index, value in enumerate((loss_kw, deviation, 1.0 / (margin * margin))):
        before = arrays.expected[index] if scenario else 0.0
        arrays.expected[index] = before + arrays.scenarios.weight[scenario] * value
    return margin if margin >= LEAST_MARGIN or not uses_index(arrays, STABILITY) else math.nan


@helper
def uses_index(arrays: CaseArrays, index: int) -> bool:
    """Say whether the objective or a cap involves LOSS, DEVIATION or STABILITY."""
    return arrays.weights[index] > 0.0 or arrays.caps[index] < math.inf


@helper
def weighted_sum(arrays: CaseArrays) -> tuple[float, float]:
    """Return the weighted sum of the expected indices, and their worst relative excess over a cap."""
    objective = excess = 0.0
    for index in range(3):
        objective += arrays.weights[index] * arrays.expected[index]
        excess = max(excess, arrays.expected[index] / arrays.caps[index] - 1.0)
    return objective, excess if excess > LIMIT_MARGIN else 0.0


@helper
def mean_total(arrays: CaseArrays, placement: Placement) -> float:
    """Return the units' total P at their mean outputs."""
    total = 0.0
    for unit in range(placement.p.size):
        total += arrays.mean_output[unit] * placement.p[unit]
    return total


@compiled
def score_placement(arrays: CaseArrays, placement: Placement) -> tuple[float, float]:
    """Return a placement's objective, and its violation of the network's limits and the caps.

    Both are infinite if a scenario has no power flow. Limits on sites and sizes are not checked.
    """
    penalty = violation = 0.0
    for scenario in range(arrays.scenarios.weight.size):
        if math.isnan(add_scenario(arrays, scenario, placement)):
            return math.inf, math.inf
        if scenario == 0:
            penalty, violation = penalty_and_violation(arrays.grid, arrays.tree, arrays.flow)
    objective, excess = weighted_sum(arrays)
    return objective + penalty, violation + excess
