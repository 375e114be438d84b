"""The quadratic program for one step of the sizes, with the power flow eliminated.

Its variables are the changes of each unit's P, of its Q if that is free, of four excesses, and with the
stability index of each scenario's least margin. Hard limits are excesses at a very high price, so a step
always exists.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from sosopt.models.feeder.flow.indices import margin_at
from sosopt.models.feeder.flow.sensitivity import (
    Slopes,
    empty_changes,
    empty_slopes,
    inject,
    linearise,
    spread,
)
from sosopt.models.feeder.flow.sweep import Flow, excesses, limit_terms
from sosopt.models.feeder.generators.placement import (
    DEVIATION,
    LOSS,
    STABILITY,
    Placement,
    Plan,
    add_scenario,
    mean_total,
    output_share,
    uses_index,
    weighted_sum,
)
from sosopt.models.feeder.network import BASE_KVA, PENALTY_KW_PER_PU
from sosopt.solvers.numerics.arrays import Floats
from sosopt.solvers.numerics.jit import helper
from sosopt.solvers.numerics.small_qp import SmallQp, empty_qp

UNDER, OVER, OVERLOAD, ABOVE_CAP = range(4)
HARD_PRICE = 1e6  # for each unit of excess, in typical objectives
_RIDGE = 1e-8  # keeps the program strictly convex where two buses are as good as one

# The rows, in order: two for each size, two for each unit's power factor, the total, the four excesses, the
# three caps; then a row for each bus in each of: floor, ceiling, rating, and each scenario's margin.
_TOTAL, _EXCESSES, _CAPS, _SIMPLE_END = 0, 1, 5, 8


class Step(NamedTuple):
    qp: SmallQp
    slopes: Slopes
    changes: Flow
    prices: Floats  # by quantity (P, Q, squared current, squared voltage) and bus
    excess: Floats
    bends: Floats  # two rows by size
    typical_objective: float
    sizes: int
    named_rows: int  # where the total's row stands
    bus_rows: int  # where the floors start


def step_shape(plan: Plan) -> tuple[int, int, int]:
    """The numbers of sizes, of variables and of rows."""
    units = plan.mean_output.size
    sizes = units * (1 + (plan.least_q_per_p < plan.most_q_per_p))
    margins = plan.scenarios.weight.size * bool(uses_index(plan, STABILITY))
    return sizes, sizes + 4 + margins, 2 * sizes + 2 * units + _SIMPLE_END + (3 + margins) * plan.load_p.size


def empty_step(plan: Plan, typical_objective: float) -> Step:
    sizes, variables, rows = step_shape(plan)
    qp = empty_qp(variables, rows)
    qp.limits[:] = -math.inf
    work = np.zeros((4, plan.load_p.size)), np.zeros(4), np.zeros((2, sizes))
    changes, named_rows = empty_changes(plan.grid, sizes), 2 * sizes + 2 * plan.mean_output.size
    return Step(
        qp,
        empty_slopes(plan.grid),
        changes,
        *work,
        typical_objective,
        sizes,
        named_rows,
        named_rows + _SIMPLE_END,
    )


@helper
def write_step(plan: Plan, step: Step, placement: Placement) -> tuple[float, float]:
    """Score a placement and write the program there. The last program's multipliers weight the curvature."""
    qp, sizes, caps = step.qp, step.sizes, step.named_rows + _CAPS
    for one in range(qp.step.size):
        qp.gradient[one] = qp.rows[caps, one] = qp.rows[caps + 1, one] = qp.rows[caps + 2, one] = 0.0
        for other in range(one + 1):
            qp.hessian[one, other] = 0.0
    penalty = violation = 0.0
    for scenario in range(plan.scenarios.weight.size):
        margin = add_scenario(plan, scenario, placement)
        if math.isnan(margin):
            return math.inf, math.inf
        _find_changes(plan, step, scenario, placement)
        _add_indices(plan, step, scenario, margin)
        if scenario == 0:
            penalty, violation = limit_terms(plan.grid, plan.tree, plan.flow)
            _write_limits(plan, step)
        _add_curvature(plan, step, scenario)
    objective, step.excess[ABOVE_CAP] = weighted_sum(plan)
    _write_caps(plan, step)
    for kind in range(4):
        is_soft = plan.grid.soft and kind != ABOVE_CAP
        price = PENALTY_KW_PER_PU if is_soft else HARD_PRICE * step.typical_objective
        qp.gradient[sizes + kind], qp.hessian[sizes + kind, sizes + kind] = price, price
        row = step.named_rows + _EXCESSES + kind
        qp.rows[row, sizes + kind], qp.limits[row] = 1.0, -step.excess[kind]
    reach = max(min(plan.max_p, plan.max_total), 1e-9)
    for size in range(sizes):
        qp.hessian[size, size] += _RIDGE * (qp.hessian[size, size] + step.typical_objective / (reach * reach))
    return objective + penalty, violation + step.excess[ABOVE_CAP]


@helper
def write_size_limits(plan: Plan, step: Step, placement: Placement, idle: int, radius: float) -> None:
    """No size moves further than the radius. The unit `idle` stays as it is."""
    rows, limits, sizes, units = step.qp.rows, step.qp.limits, step.sizes, placement.p.size
    total = step.named_rows + _TOTAL
    limits[total] = min(mean_total(plan, placement) - plan.max_total, 0.0)
    for size in range(sizes):
        rows[2 * size, size], rows[2 * size + 1, size] = 1.0, -1.0
        limits[2 * size] = limits[2 * size + 1] = -1e-11 if size % units == idle else -radius
    for unit in range(units):
        p, q, row = placement.p[unit], placement.q[unit], 2 * sizes + 2 * unit
        rows[total, unit] = -plan.mean_output[unit]
        # Rounding must not make two rows that meet exclude each other.
        limits[2 * unit] = max(limits[2 * unit], min(plan.min_p - p, 0.0) - 1e-11)
        limits[2 * unit + 1] = max(limits[2 * unit + 1], p - plan.max_p - 1e-11)
        if sizes > units:
            rows[row, unit], rows[row, units + unit] = -plan.least_q_per_p, 1.0
            rows[row + 1, unit], rows[row + 1, units + unit] = plan.most_q_per_p, -1.0
            limits[row], limits[row + 1] = plan.least_q_per_p * p - q, q - plan.most_q_per_p * p


@helper
def _find_changes(plan: Plan, step: Step, scenario: int, placement: Placement) -> None:
    grid, tree, flow, units = plan.grid, plan.tree, plan.flow, placement.p.size
    linearise(grid, tree, flow, step.slopes, step.changes)
    along_p = complex(1.0, plan.most_q_per_p * (step.sizes == units))
    for size in range(step.sizes):
        given = output_share(plan, scenario, size % units) * (along_p if size < units else 1j)
        inject(grid, tree, flow, step.slopes, step.changes, size, placement.bus[size % units], given)
    spread(grid, tree, step.slopes, step.changes)


@helper
def _index_price(plan: Plan, step: Step, index: int) -> float:
    """An index's weight in the Lagrangian."""
    return plan.weights[index] + step.qp.duals[step.named_rows + _CAPS + index] / plan.caps[index]


@helper
def _add_indices(plan: Plan, step: Step, scenario: int, margin: float) -> None:
    """Their slopes gather in the caps' rows. What the Lagrangian pays for each quantity goes to `prices`."""
    grid, tree, flow, qp, changes = plan.grid, plan.tree, plan.flow, step.qp, step.changes
    sizes, buses, weight = step.sizes, plan.load_p.size, plan.scenarios.weight[scenario]
    caps, margins = step.named_rows + _CAPS, step.bus_rows + (3 + scenario) * buses
    loss_price, deviation_price = _index_price(plan, step, LOSS), _index_price(plan, step, DEVIATION)
    has_deviation, has_margins = uses_index(plan, DEVIATION), uses_index(plan, STABILITY)
    if has_margins:
        own = sizes + 4 + scenario
        qp.rows[caps + STABILITY, own] = -2.0 * weight / margin**3
        bend = 6.0 * weight * _index_price(plan, step, STABILITY) / margin**4
        qp.hessian[own, own] = bend + 1e-4 * step.typical_objective
    for bus in range(buses):
        step.prices[0, bus] = step.prices[1, bus] = step.prices[2, bus] = step.prices[3, bus] = 0.0
        if tree.feed[bus] < 0:
            continue
        r, x = grid.r[tree.feed[bus]], grid.x[tree.feed[bus]]
        by_current = weight * BASE_KVA * r
        by_voltage = weight * (1.0 - 1.0 / math.sqrt(flow.v_sq[bus])) if has_deviation else 0.0
        step.prices[2, bus], step.prices[3, bus] = loss_price * by_current, deviation_price * by_voltage
        for size in range(sizes):
            qp.rows[caps + LOSS, size] += by_current * changes.current_sq[bus, size]
            qp.rows[caps + DEVIATION, size] += by_voltage * changes.v_sq[bus, size]
        if has_margins:
            row, z_sq = margins + bus, r * r + x * x
            for size in range(sizes):
                qp.rows[row, size] = changes.v_sq[bus, size] - z_sq * changes.current_sq[bus, size]
            qp.rows[row, sizes + 4 + scenario], qp.limits[row] = (
                -1.0,
                margin - margin_at(grid, tree, flow, bus),
            )
            step.prices[2, bus] += z_sq * qp.duals[row]
            step.prices[3, bus] -= qp.duals[row]


@helper
def _write_limits(plan: Plan, step: Step) -> None:
    grid, flow, qp, changes, excess = plan.grid, plan.flow, step.qp, step.changes, step.excess
    sizes, buses = step.sizes, plan.load_p.size
    excess[UNDER], excess[OVER], excess[OVERLOAD] = excesses(grid, plan.tree, flow)
    floor, ceiling, loading = grid.vmin - excess[UNDER], grid.vmax + excess[OVER], 1.0 + excess[OVERLOAD]
    for bus in range(buses):
        low = step.bus_rows + bus
        high, rating, feed = low + buses, low + 2 * buses, plan.tree.feed[bus]
        for size in range(sizes):
            qp.rows[low, size], qp.rows[high, size] = changes.v_sq[bus, size], -changes.v_sq[bus, size]
        qp.rows[low, sizes + UNDER], qp.limits[low] = 2.0 * floor, floor * floor - flow.v_sq[bus]
        qp.rows[high, sizes + OVER], qp.limits[high] = 2.0 * ceiling, flow.v_sq[bus] - ceiling * ceiling
        step.prices[3, bus] += qp.duals[high] - qp.duals[low]
        if feed >= 0 and grid.imax_sq[feed] < math.inf:
            for size in range(sizes):
                qp.rows[rating, size] = -changes.current_sq[bus, size] / grid.imax_sq[feed]
            qp.rows[rating, sizes + OVERLOAD] = 2.0 * loading
            qp.limits[rating] = flow.current_sq[bus] / grid.imax_sq[feed] - loading * loading
            step.prices[2, bus] += qp.duals[rating] / grid.imax_sq[feed]


@helper
def _add_curvature(plan: Plan, step: Step, scenario: int) -> None:
    """Only the deviation and the squared currents are curved. The prices say what each current costs."""
    grid, tree, flow, changes, prices = plan.grid, plan.tree, plan.flow, step.changes, step.prices
    hessian, bends = step.qp.hessian, step.bends
    deviation_price = plan.scenarios.weight[scenario] * _index_price(plan, step, DEVIATION)
    for place in range(tree.order.size - 1, grid.sources.size - 1, -1):
        prices[3, tree.parent[tree.order[place]]] += prices[3, tree.order[place]]
    for place in range(grid.sources.size, tree.order.size):
        bus = tree.order[place]
        parent, r, x = tree.parent[bus], grid.r[tree.feed[bus]], grid.x[tree.feed[bus]]
        price = (
            prices[2, bus] - (r * r + x * x) * prices[3, bus] + r * prices[0, parent] + x * prices[1, parent]
        )
        inverse = 1.0 / flow.v_sq[bus]
        p, q = flow.p[bus] * inverse, flow.q[bus] * inverse
        prices[0, bus] = prices[0, parent] + 2.0 * (p * price - r * prices[3, bus])
        prices[1, bus] = prices[1, parent] + 2.0 * (q * price - x * prices[3, bus])
        by_current = 2.0 * max(price, 0.0) * inverse
        by_voltage = 0.5 * deviation_price * inverse * math.sqrt(inverse) if deviation_price > 0.0 else 0.0
        for one in range(step.sizes):
            bends[0, one] = changes.p[bus, one] - p * changes.v_sq[bus, one]
            bends[1, one] = changes.q[bus, one] - q * changes.v_sq[bus, one]
            for other in range(one + 1):
                hessian[one, other] += (
                    by_current * (bends[0, one] * bends[0, other] + bends[1, one] * bends[1, other])
                    + by_voltage * changes.v_sq[bus, one] * changes.v_sq[bus, other]
                )


@helper
def _write_caps(plan: Plan, step: Step) -> None:
    """Turn the indices' slopes into the objective's gradient, and into rows."""
    qp = step.qp
    for index in range(3):
        row, cap = step.named_rows + _CAPS + index, plan.caps[index]
        for column in range(qp.step.size):
            qp.gradient[column] += plan.weights[index] * qp.rows[row, column]
            qp.rows[row, column] /= -cap
        if cap < math.inf:
            qp.rows[row, step.sizes + ABOVE_CAP] = 1.0
            qp.limits[row] = min(plan.expected[index] / cap - 1.0 - step.excess[ABOVE_CAP], 0.0)
