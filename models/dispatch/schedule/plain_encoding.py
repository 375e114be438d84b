"""The paper's encoding: a gene for each output and demand. A repair makes ramps and balances hold.

It goes period by period, and looks ahead, so that the units are placed to follow the coming demand.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from sosopt.models.dispatch.schedule.agents import HIGH, LOW, Agents, cost_at
from sosopt.models.dispatch.schedule.case import ScheduleCase
from sosopt.solvers.numerics.arrays import Floats
from sosopt.solvers.numerics.jit import compiled_callback, helper
from sosopt.solvers.search.engine import Landscape
from sosopt.solvers.task import Encoding

_BALANCED_MW = 1e-8
_MOST_AHEAD = 6


class _Data(NamedTuple):
    agents: Agents
    units: int
    demand_mw: Floats
    b_per_mw: Floats  # empty without losses
    b0: Floats
    b00_mw: float
    low: Floats  # of the period at hand
    high: Floats
    shifts: Floats


def plain_encoding(case: ScheduleCase, agents: Agents) -> Encoding:
    losses, work = case.losses, np.zeros((3, agents.ramp_up.size))
    coefficients = (
        (losses.b_per_mw.copy(), losses.b0, float(losses.b00_mw))
        if losses
        else (np.zeros((0, 0)), np.zeros(0), 0.0)
    )
    data = _Data._make([agents, len(case.units), case.demand_mw.astype(float), *coefficients, *work])

    def decode(genes: Floats) -> Floats | None:
        repaired = genes.copy()
        return None if evaluate_schedule(repaired, data)[1] else repaired

    landscape = Landscape(
        evaluate_schedule, data, agents.low.ravel(), np.maximum(agents.high, agents.low).ravel()
    )
    return Encoding(landscape, decode, np.copy)


@compiled_callback
def evaluate_schedule(genes: Floats, data: _Data) -> tuple[float, float]:
    """The genes become the repaired schedule."""
    agents, count, cost, violation = data.agents, data.low.size, 0.0, 0.0
    for period in range(data.demand_mw.size):
        outputs = genes[period * count : (period + 1) * count]
        for agent in range(count):
            low, high = agents.low[period, agent], agents.high[period, agent]
            if period:
                before = genes[(period - 1) * count + agent]
                low, high = (
                    max(low, before - agents.ramp_down[agent]),
                    min(high, before + agents.ramp_up[agent]),
                )
            data.low[agent], data.high[agent], outputs[agent] = low, high, min(max(outputs[agent], low), high)
        _balance(data, period, outputs)
        for ahead in range(1, min(_MOST_AHEAD + 1, data.demand_mw.size - period)):
            _prepare(data, period, ahead, 1.0, outputs)
            _prepare(data, period, ahead, -1.0, outputs)
        for agent in range(data.units):
            _leave_zone(data, period, agent, outputs)
        lacking = abs(_balance(data, period, outputs))
        violation += lacking if lacking > _BALANCED_MW else 0.0
        for agent in range(count):
            cost += cost_at(agents, period, agent, outputs[agent])
    return cost, violation


@helper
def _loss(data: _Data, outputs: Floats) -> float:
    loss = data.b00_mw
    for unit in range(data.b0.size):
        marginal = data.b0[unit]
        for other in range(data.b0.size):
            marginal += data.b_per_mw[unit, other] * outputs[other]
        loss += marginal * outputs[unit]
    return loss


@helper
def _balance(data: _Data, period: int, outputs: Floats) -> float:
    """Units in turn, then customers, take what is lacking, so most stay as they are. Gives the rest."""
    lacking = data.demand_mw[period] + _loss(data, outputs)
    for output in outputs:
        lacking -= output
    for turn in range(outputs.size):
        if abs(lacking) <= 0.01 * _BALANCED_MW:
            break
        agent, slope, bend = (turn + period) % data.units if turn < data.units else turn, 1.0, 0.0
        if agent < data.b0.size:
            slope, bend = 1.0 - data.b0[agent], data.b_per_mw[agent, agent]
            for other in range(data.b0.size):
                slope -= 2.0 * data.b_per_mw[agent, other] * outputs[other]
        if slope > 0.0:
            step = 2.0 * lacking / (slope + math.sqrt(max(slope * slope - 4.0 * bend * lacking, 0.0)))
            step = min(max(step, data.low[agent] - outputs[agent]), data.high[agent] - outputs[agent])
            outputs[agent] += step
            lacking -= step * (slope - bend * step)
    return lacking


@helper
def _prepare(data: _Data, period: int, ahead: int, sign: float, outputs: Floats) -> None:
    """If a later demand is out of reach, units that would hit their limit first hand output to the others.

    With a sign of -1 all is mirrored, for a falling demand.
    """
    agents, givers, takers = data.agents, 0.0, 0.0
    ends, ramps = (agents.high, agents.ramp_up) if sign > 0 else (agents.low, agents.ramp_down)
    lacking = sign * data.demand_mw[period + ahead]
    for agent in range(outputs.size):
        end, output = sign * ends[period + ahead, agent], sign * outputs[agent]
        data.shifts[agent] = sign * min(end, output + ahead * ramps[agent])
        lacking -= sign * data.shifts[agent]
    lacking += sign * _loss(data, data.shifts)
    if lacking <= 0.0:
        return
    for agent in range(outputs.size):
        enough = ends[period + ahead, agent] - sign * ahead * ramps[agent]
        data.shifts[agent] = sign * (min(max(enough, data.low[agent]), data.high[agent]) - outputs[agent])
        givers, takers = givers - min(data.shifts[agent], 0.0), takers + max(data.shifts[agent], 0.0)
    moved = min(1.1 * lacking if data.b0.size else lacking, givers, takers)  # the loss moves too
    for agent in range(outputs.size if moved > 0.0 else 0):
        outputs[agent] += sign * moved * data.shifts[agent] / (takers if data.shifts[agent] > 0.0 else givers)


@helper
def _leave_zone(data: _Data, period: int, agent: int, outputs: Floats) -> None:
    """Hold a unit to its nearest stretch within reach."""
    rows, output, nearest = data.agents.stretches, outputs[agent], math.inf
    least, most = data.low[agent], data.high[agent]
    for row in range(data.agents.spans[period, agent, 0], data.agents.spans[period, agent, 1]):
        low, high = max(rows[row, LOW], least), min(rows[row, HIGH], most)
        if low <= high and max(low - output, output - high) < nearest:
            nearest = max(low - output, output - high)
            data.low[agent], data.high[agent], outputs[agent] = low, high, min(max(output, low), high)
