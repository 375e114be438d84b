"""The paper's encoding: a gene for each output and demand. A repair makes ramps and balances hold.

It goes period by period, and looks ahead, so that the units are placed to follow the coming demand.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from sosopt.models.dispatch.losses import Losses
from sosopt.models.dispatch.schedule.case import ScheduleCase
from sosopt.models.dispatch.schedule.resources import HIGH, LOW, Resources, cost_at
from sosopt.solvers.numerics.arrays import Floats
from sosopt.solvers.numerics.jit import compiled_callback, helper
from sosopt.solvers.search.engine import Landscape
from sosopt.solvers.task import Encoding

_BALANCED_MW = 1e-8
_MOST_AHEAD = 6


class _Data(NamedTuple):
    resources: Resources
    units: int
    demand_mw: Floats
    b_per_mw: Floats  # empty without losses
    b0: Floats
    b00_mw: float
    low: Floats  # of the period at hand
    high: Floats
    shifts: Floats


def plain_encoding(case: ScheduleCase, resources: Resources) -> Encoding:
    """Return the encoding with a gene for each resource's output in each period."""
    losses = case.losses or Losses(np.zeros((0, 0)), np.zeros(0), 0.0)
    coefficients = losses.b_per_mw.copy(), losses.b0, float(losses.b00_mw)
    low, high, shifts = np.zeros((3, resources.ramp_up.size))
    data = _Data(resources, len(case.units), case.demand_mw.astype(float), *coefficients, low, high, shifts)

    def decode(genes: Floats) -> Floats | None:
        repaired = genes.copy()
        return None if _evaluate(repaired, data)[1] else repaired

    landscape = Landscape(
        _evaluate, data, resources.low.ravel(), np.maximum(resources.high, resources.low).ravel()
    )
    return Encoding(landscape, decode, np.copy)


@compiled_callback
def _evaluate(genes: Floats, data: _Data) -> tuple[float, float]:
    """Repair the genes, in place, into a schedule. Return its cost, and the MW left out of balance."""
    resources, count, cost, violation = data.resources, data.low.size, 0.0, 0.0
    for period in range(data.demand_mw.size):
        outputs = genes[period * count : (period + 1) * count]
        for resource in range(count):
            low, high = resources.low[period, resource], resources.high[period, resource]
            if period:
                before = genes[(period - 1) * count + resource]
                low = max(low, before - resources.ramp_down[resource])
                high = min(high, before + resources.ramp_up[resource])
            data.low[resource], data.high[resource] = low, high
            outputs[resource] = min(max(outputs[resource], low), high)
        _balance(data, period, outputs)
        for ahead in range(1, min(_MOST_AHEAD + 1, data.demand_mw.size - period)):
            _position_for_later_demand(data, period, ahead, 1.0, outputs)
            _position_for_later_demand(data, period, ahead, -1.0, outputs)
        for resource in range(data.units):
            _hold_to_nearest_range(data, period, resource, outputs)
        lacking = abs(_balance(data, period, outputs))
        violation += lacking if lacking > _BALANCED_MW else 0.0
        for resource in range(count):
            cost += cost_at(resources, period, resource, outputs[resource])
    return cost, violation


@helper
def _loss(data: _Data, outputs: Floats) -> float:
    """Return one period's transmission loss in MW, by Kron's formula."""
    loss = data.b00_mw
    for unit in range(data.b0.size):
        marginal = data.b0[unit]
        for other in range(data.b0.size):
            marginal += data.b_per_mw[unit, other] * outputs[other]
        loss += marginal * outputs[unit]
    return loss


@helper
def _balance(data: _Data, period: int, outputs: Floats) -> float:
    """Let units in turn, then customers, take a period's imbalance. Return the MW still lacking.

    Each takes as much as it can, so most outputs stay as they are.
    """
    lacking = data.demand_mw[period] + _loss(data, outputs)
    for output in outputs:
        lacking -= output
    for turn in range(outputs.size):
        if abs(lacking) <= 0.01 * _BALANCED_MW:
            break
        resource = (turn + period) % data.units if turn < data.units else turn
        delivery, b_own = 1.0, 0.0
        if resource < data.b0.size:
            delivery, b_own = 1.0 - data.b0[resource], data.b_per_mw[resource, resource]
            for other in range(data.b0.size):
                delivery -= 2.0 * data.b_per_mw[resource, other] * outputs[other]
        if delivery > 0.0:
            discriminant = max(delivery * delivery - 4.0 * b_own * lacking, 0.0)
            step = 2.0 * lacking / (delivery + math.sqrt(discriminant))
            step = min(
                max(step, data.low[resource] - outputs[resource]), data.high[resource] - outputs[resource]
            )
            outputs[resource] += step
            lacking -= step * (delivery - b_own * step)
    return lacking


@helper
def _position_for_later_demand(data: _Data, period: int, ahead: int, sign: float, outputs: Floats) -> None:
    """Shift output between units if the demand so many periods ahead is beyond their ramps.

    Units that would reach their limit early hand output to the others. With a sign of -1 all is mirrored, for
    a falling demand.
    """
    resources, spare, wanted = data.resources, 0.0, 0.0
    ends, ramps = (resources.high, resources.ramp_up) if sign > 0 else (resources.low, resources.ramp_down)
    lacking = sign * data.demand_mw[period + ahead]
    for resource in range(outputs.size):
        end, output = sign * ends[period + ahead, resource], sign * outputs[resource]
        data.shifts[resource] = sign * min(end, output + ahead * ramps[resource])
        lacking -= sign * data.shifts[resource]
    lacking += sign * _loss(data, data.shifts)
    if lacking <= 0.0:
        return
    for resource in range(outputs.size):
        enough = ends[period + ahead, resource] - sign * ahead * ramps[resource]
        goal = min(max(enough, data.low[resource]), data.high[resource])
        data.shifts[resource] = sign * (goal - outputs[resource])
        spare -= min(data.shifts[resource], 0.0)
        wanted += max(data.shifts[resource], 0.0)
    moved = min(1.1 * lacking if data.b0.size else lacking, spare, wanted)  # the loss moves too
    for resource in range(outputs.size if moved > 0.0 else 0):
        shift = data.shifts[resource]
        outputs[resource] += sign * moved * shift / (wanted if shift > 0.0 else spare)


@helper
def _hold_to_nearest_range(data: _Data, period: int, resource: int, outputs: Floats) -> None:
    """Move a unit into the nearest operating range that it can ramp to, and keep it there this period."""
    rows, output, nearest = data.resources.ranges, outputs[resource], math.inf
    least, most = data.low[resource], data.high[resource]
    for row in range(data.resources.spans[period, resource, 0], data.resources.spans[period, resource, 1]):
        low, high = max(rows[row, LOW], least), min(rows[row, HIGH], most)
        if low <= high and max(low - output, output - high) < nearest:
            nearest = max(low - output, output - high)
            data.low[resource], data.high[resource] = low, high
            outputs[resource] = min(max(output, low), high)
