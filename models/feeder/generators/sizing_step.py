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
    VoltageSensitivities,
    empty_changes,
    empty_sensitivities,
    inject,
    linearise,
    propagate,
)
from sosopt.models.feeder.flow.sweep import Flow, excesses, penalty_and_violation
from sosopt.models.feeder.generators.placement import (
    DEVIATION,
    LOSS,
    STABILITY,
    CaseArrays,
    Placement,
    add_scenario,
    mean_total,
    output_share,
    uses_index,
    weighted_sum,
)
from sosopt.models.feeder.network import BASE_KVA, PENALTY_KW_PER_PU
from sosopt.solvers.numerics.arrays import Floats
from sosopt.solvers.numerics.by_reference import by_reference
from sosopt.solvers.numerics.jit import helper
from sosopt.solvers.numerics.small_qp import SmallQp, empty_qp

UNDER, OVER, OVERLOAD, ABOVE_CAP = range(4)
_P, _Q, _CURRENT_SQ, _V_SQ = range(4)
HARD_PRICE = 1e6  # for each unit of excess, in typical objectives
_RIDGE = 1e-8  # keeps the program strictly convex where two buses are as good as one

# The rows, in order: two for each size, two for each unit's power factor, the total, the four excesses, the
# three caps; then a row for each bus in each of: floor, ceiling, rating, and each scenario's margin.
_TOTAL, _EXCESSES, _CAPS, _FIRST_BUS_ROW = 0, 1, 5, 8


@by_reference
class Step(NamedTuple):
    """Holds the quadratic program, and the derivatives of the power flow from which it is written."""

    qp: SmallQp
    sensitivities: VoltageSensitivities
    changes: Flow  # the derivatives of the flow, by bus and size
    prices: Floats  # the Lagrangian's derivatives, by quantity (_P, _Q, _CURRENT_SQ, _V_SQ) and bus
    excess: Floats  # by kind: UNDER, OVER, OVERLOAD, ABOVE_CAP
    curvature_terms: Floats  # by size: dP - P dv / v and dQ - Q dv / v at one bus
    typical_objective: float
    sizes: int
    total_row: int  # where the total's row stands
    first_bus_row: int  # where the floors start


def step_shape(arrays: CaseArrays) -> tuple[int, int, int]:
    """Return the numbers of sizes (P and any free Q), of variables and of rows in the quadratic program."""
    units = arrays.mean_output.size
    sizes = units * (1 + (arrays.least_q_per_p < arrays.most_q_per_p))
    margins = arrays.scenarios.weight.size * bool(uses_index(arrays, STABILITY))
    return (
        sizes,
        sizes + 4 + margins,
        2 * sizes + 2 * units + _FIRST_BUS_ROW + (3 + margins) * arrays.load_p.size,
    )


def empty_step(arrays: CaseArrays, typical_objective: float) -> Step:
    """Allocate a step for a case, with every row switched off."""
    sizes, variables, rows = step_shape(arrays)
    qp = empty_qp(variables, rows)
    qp.limits[:] = -math.inf
    total_row = 2 * sizes + 2 * arrays.mean_output.size
    return Step(
        qp=qp,
        sensitivities=empty_sensitivities(arrays.grid),
        changes=empty_changes(arrays.grid, sizes),
        prices=np.zeros((4, arrays.load_p.size)),
        excess=np.zeros(4),
        curvature_terms=np.zeros((2, sizes)),
        typical_objective=typical_objective,
        sizes=sizes,
        total_row=total_row,
        first_bus_row=total_row + _FIRST_BUS_ROW,
    )


@helper
def write_step(arrays: CaseArrays, step: Step, placement: Placement) -> tuple[float, float]:
    """Write the quadratic program at a placement, and return the placement's objective and violation.

    The Hessian is that of the Lagrangian, with the multipliers of the program that was solved last.
    """
    qp, sizes, caps = step.qp, step.sizes, step.total_row + _CAPS
    for one in range(qp.step.size):
        qp.gradient[one] = qp.rows[caps, one] = qp.rows[caps + 1, one] = qp.rows[caps + 2, one] = 0.0
        for other in range(one + 1):
            qp.hessian[one, other] = 0.0
    penalty = violation = 0.0
    for scenario in range(arrays.scenarios.weight.size):
        margin = add_scenario(arrays, scenario, placement)
        if math.isnan(margin):
            return math.inf, math.inf
        _find_changes(arrays, step, scenario, placement)
        _add_indices(arrays, step, scenario, margin)
        if scenario == 0:
            penalty, violation = penalty_and_violation(arrays.grid, arrays.tree, arrays.flow)
            _write_limits(arrays, step)
        _add_curvature(arrays, step, scenario)
    objective, step.excess[ABOVE_CAP] = weighted_sum(arrays)
    _write_caps(arrays, step)
    for kind in range(4):
        is_soft = arrays.grid.soft and kind != ABOVE_CAP
        price = PENALTY_KW_PER_PU if is_soft else HARD_PRICE * step.typical_objective
        qp.gradient[sizes + kind], qp.hessian[sizes + kind, sizes + kind] = price, price
        row = step.total_row + _EXCESSES + kind
        qp.rows[row, sizes + kind], qp.limits[row] = 1.0, -step.excess[kind]
    reach = max(min(arrays.max_p, arrays.max_total), 1e-9)
    for size in range(sizes):
        qp.hessian[size, size] += _RIDGE * (qp.hessian[size, size] + step.typical_objective / (reach * reach))
    return objective + penalty, violation + step.excess[ABOVE_CAP]


@helper
def write_size_limits(arrays: CaseArrays, step: Step, placement: Placement, idle: int, radius: float) -> None:
    """Write the rows on the sizes, the power factors and the total, within a trust region's radius.

    The unit `idle` is held where it is.
    """
    rows, limits, sizes, units = step.qp.rows, step.qp.limits, step.sizes, placement.p.size
    total = step.total_row + _TOTAL
    limits[total] = min(mean_total(arrays, placement) - arrays.max_total, 0.0)
    for size in range(sizes):
        rows[2 * size, size], rows[2 * size + 1, size] = 1.0, -1.0
        limits[2 * size] = limits[2 * size + 1] = -1e-11 if size % units == idle else -radius
    for unit in range(units):
        p, q, row = placement.p[unit], placement.q[unit], 2 * sizes + 2 * unit
        rows[total, unit] = -arrays.mean_output[unit]
        # Rounding must not make two rows that meet exclude each other.
        limits[2 * unit] = max(limits[2 * unit], min(arrays.min_p - p, 0.0) - 1e-11)
        limits[2 * unit + 1] = max(limits[2 * unit + 1], p - arrays.max_p - 1e-11)
        if sizes > units:
            rows[row, unit], rows[row, units + unit] = -arrays.least_q_per_p, 1.0
            rows[row + 1, unit], rows[row + 1, units + unit] = arrays.most_q_per_p, -1.0
            limits[row], limits[row + 1] = arrays.least_q_per_p * p - q, q - arrays.most_q_per_p * p


@helper
def _find_changes(arrays: CaseArrays, step: Step, scenario: int, placement: Placement) -> None:
    """Compute the derivatives of the scenario's power flow with respect to each size."""
    grid, tree, flow, units = arrays.grid, arrays.tree, arrays.flow, placement.p.size
    linearise(grid, tree, flow, step.sensitivities, step.changes)
    along_p = complex(1.0, arrays.most_q_per_p * (step.sizes == units))
    for size in range(step.sizes):
        injected = output_share(arrays, scenario, size % units) * (along_p if size < units else 1j)
        inject(
            grid, tree, flow, step.sensitivities, step.changes, size, placement.bus[size % units], injected
        )
    propagate(grid, tree, step.sensitivities, step.changes)


@helper
def _index_price(arrays: CaseArrays, step: Step, index: int) -> float:
    """Return an index's weight in the Lagrangian: its own, plus that from its cap's multiplier."""
    return arrays.weights[index] + step.qp.duals[step.total_row + _CAPS + index] / arrays.caps[index]


@helper
def _add_indices(arrays: CaseArrays, step: Step, scenario: int, margin: float) -> None:
    """Add a scenario's gradients of the indices to the caps' rows, and write its stability margins' rows.

    The Lagrangian's derivatives by each bus's current and voltage go to `prices`.
    """
    grid, tree, flow, qp, changes = arrays.grid, arrays.tree, arrays.flow, step.qp, step.changes
    sizes, buses, weight = step.sizes, arrays.load_p.size, arrays.scenarios.weight[scenario]
    caps, margins = step.total_row + _CAPS, step.first_bus_row + (3 + scenario) * buses
    loss_price, deviation_price = _index_price(arrays, step, LOSS), _index_price(arrays, step, DEVIATION)
    has_deviation, has_margins = uses_index(arrays, DEVIATION), uses_index(arrays, STABILITY)
    if has_margins:
        own = sizes + 4 + scenario
        qp.rows[caps + STABILITY, own] = -2.0 * weight / margin**3
        curvature = 6.0 * weight * _index_price(arrays, step, STABILITY) / margin**4
        qp.hessian[own, own] = curvature + 1e-4 * step.typical_objective
    for bus in range(buses):
        for quantity in range(4):
            step.prices[quantity, bus] = 0.0
        if tree.feed[bus] < 0:
            continue
        r, x = grid.r[tree.feed[bus]], grid.x[tree.feed[bus]]
        by_current = weight * BASE_KVA * r
        by_voltage = weight * (1.0 - 1.0 / math.sqrt(flow.v_sq[bus])) if has_deviation else 0.0
        step.prices[_CURRENT_SQ, bus] = loss_price * by_current
        step.prices[_V_SQ, bus] = deviation_price * by_voltage
        for size in range(sizes):
            qp.rows[caps + LOSS, size] += by_current * changes.current_sq[bus, size]
            qp.rows[caps + DEVIATION, size] += by_voltage * changes.v_sq[bus, size]
        if has_margins:
            row, z_sq = margins + bus, r * r + x * x
            for size in range(sizes):
                qp.rows[row, size] = changes.v_sq[bus, size] - z_sq * changes.current_sq[bus, size]
            qp.rows[row, sizes + 4 + scenario] = -1.0
            qp.limits[row] = margin - margin_at(grid, tree, flow, bus)
            step.prices[_CURRENT_SQ, bus] += z_sq * qp.duals[row]
            step.prices[_V_SQ, bus] -= qp.duals[row]


@helper
def _write_limits(arrays: CaseArrays, step: Step) -> None:
    """Write the linearised voltage limits and ratings, and add their multipliers to `prices`."""
    grid, flow, qp, changes, excess = arrays.grid, arrays.flow, step.qp, step.changes, step.excess
    sizes, buses = step.sizes, arrays.load_p.size
    excess[UNDER], excess[OVER], excess[OVERLOAD] = excesses(grid, arrays.tree, flow)
    floor, ceiling, loading = grid.vmin - excess[UNDER], grid.vmax + excess[OVER], 1.0 + excess[OVERLOAD]
    for bus in range(buses):
        low = step.first_bus_row + bus
        high, rating, feed = low + buses, low + 2 * buses, arrays.tree.feed[bus]
        for size in range(sizes):
            qp.rows[low, size], qp.rows[high, size] = changes.v_sq[bus, size], -changes.v_sq[bus, size]
        qp.rows[low, sizes + UNDER], qp.limits[low] = 2.0 * floor, floor * floor - flow.v_sq[bus]
        qp.rows[high, sizes + OVER], qp.limits[high] = 2.0 * ceiling, flow.v_sq[bus] - ceiling * ceiling
        step.prices[_V_SQ, bus] += qp.duals[high] - qp.duals[low]
        if feed >= 0 and grid.imax_sq[feed] < math.inf:
            for size in range(sizes):
                qp.rows[rating, size] = -changes.current_sq[bus, size] / grid.imax_sq[feed]
            qp.rows[rating, sizes + OVERLOAD] = 2.0 * loading
            qp.limits[rating] = flow.current_sq[bus] / grid.imax_sq[feed] - loading * loading
            step.prices[_CURRENT_SQ, bus] += qp.duals[rating] / grid.imax_sq[feed]


@helper
def _add_curvature(arrays: CaseArrays, step: Step, scenario: int) -> None:
    """Add a scenario's part of the Lagrangian's Hessian, from the squared currents and the deviation.

    One adjoint sweep turns `prices` into the whole cost of each squared current. That weights the Hessian of
    (P² + Q²) / v, which is 2 / v times the squares of dP - P dv / v and dQ - Q dv / v. A negative cost is
    dropped, so that the program stays convex.
    """
    grid, tree, flow, changes, prices = arrays.grid, arrays.tree, arrays.flow, step.changes, step.prices
    hessian, curvature_terms = step.qp.hessian, step.curvature_terms
    deviation_price = arrays.scenarios.weight[scenario] * _index_price(arrays, step, DEVIATION)
    for position in range(tree.order.size - 1, grid.sources.size - 1, -1):
        prices[_V_SQ, tree.parent[tree.order[position]]] += prices[_V_SQ, tree.order[position]]
    for position in range(grid.sources.size, tree.order.size):
        bus = tree.order[position]
        parent, r, x = tree.parent[bus], grid.r[tree.feed[bus]], grid.x[tree.feed[bus]]
        price = prices[_CURRENT_SQ, bus] - (r * r + x * x) * prices[_V_SQ, bus]
        price = price + r * prices[_P, parent] + x * prices[_Q, parent]
        inverse = 1.0 / flow.v_sq[bus]
        p, q = flow.p[bus] * inverse, flow.q[bus] * inverse
        prices[_P, bus] = prices[_P, parent] + 2.0 * (p * price - r * prices[_V_SQ, bus])
        prices[_Q, bus] = prices[_Q, parent] + 2.0 * (q * price - x * prices[_V_SQ, bus])
        by_current = 2.0 * max(price, 0.0) * inverse
        by_voltage = 0.5 * deviation_price * inverse * math.sqrt(inverse) if deviation_price > 0.0 else 0.0
        for one in range(step.sizes):
            curvature_terms[0, one] = changes.p[bus, one] - p * changes.v_sq[bus, one]
            curvature_terms[1, one] = changes.q[bus, one] - q * changes.v_sq[bus, one]
            for other in range(one + 1):
                hessian[one, other] += (
                    by_current
                    * (
                        curvature_terms[0, one] * curvature_terms[0, other]
                        + curvature_terms[1, one] * curvature_terms[1, other]
                    )
                    + by_voltage * changes.v_sq[bus, one] * changes.v_sq[bus, other]
                )


@helper
def _write_caps(arrays: CaseArrays, step: Step) -> None:
    """Turn the indices' gradients into that of the objective, and into the linearised rows of the caps."""
    qp = step.qp
    for index in range(3):
        row, cap = step.total_row + _CAPS + index, arrays.caps[index]
        for column in range(qp.step.size):
            qp.gradient[column] += arrays.weights[index] * qp.rows[row, column]
            qp.rows[row, column] /= -cap
        if cap < math.inf:
            qp.rows[row, step.sizes + ABOVE_CAP] = 1.0
            qp.limits[row] = min(arrays.expected[index] / cap - 1.0 - step.excess[ABOVE_CAP], 0.0)
