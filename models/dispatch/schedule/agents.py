"""Units and customers alike. A customer's output is minus its demand, and its cost minus its benefit."""

from __future__ import annotations

import dataclasses
import math
from typing import NamedTuple

import numpy as np

from sosopt.models.dispatch.schedule.case import ScheduleCase
from sosopt.solvers.numerics.arrays import Floats, Integers
from sosopt.solvers.numerics.jit import helper

LOW, HIGH, C0, C1, C2, AMP, FREQ, ORIGIN = range(8)
SAME_MW = 1e-9


class Agents(NamedTuple):
    stretches: Floats  # allowed ranges of output, with the columns above
    spans: Integers  # by period and agent: its first stretch, and the end of its stretches
    low: Floats  # by period and agent: as far as limits and ramps from the start allow
    high: Floats
    ramp_up: Floats
    ramp_down: Floats


class Balances(NamedTuple):
    """In each period, `weights @ outputs` lies within `below` and `above` of the target."""

    weights: Floats
    target: Floats
    below: Floats
    above: Floats


def agents_of(case: ScheduleCase) -> Agents:
    periods, units, customers = len(case.periods), len(case.units), len(case.customers)
    rows: list[tuple[float, ...]] = []
    spans = np.zeros((periods, units + customers, 2), np.int64)
    low, high = np.zeros((2, periods, units + customers))
    for place, unit in enumerate(case.units):
        allowed = dataclasses.replace(unit, p0_mw=None).stretches()
        spans[:, place] = len(rows), len(rows) + len(allowed)
        for low_mw, high_mw, curve in allowed:
            ripple = (abs(curve.valve_amp), abs(curve.valve_freq)) if curve.has_ripple else (0.0, 0.0)
            rows.append((low_mw, high_mw, curve.c0, curve.c1, curve.c2, *ripple, curve.pmin_mw))
        least_mw, most_mw = dataclasses.replace(unit, p0_mw=None).window_mw
        low_mw, high_mw = unit.window_mw
        for period in range(periods):
            low[period, place], high[period, place] = low_mw, high_mw
            low_mw = max(unit.snapped_mw(low_mw - unit.ramp_down_mw), least_mw)
            high_mw = min(unit.snapped_mw(high_mw + unit.ramp_up_mw), most_mw)
    bids, zero = case.bids, np.zeros((periods, customers))
    low[:, units:], high[:, units:] = -bids.dmax_mw, -bids.dmin_mw
    spans[:, units:] = len(rows) + np.arange(zero.size).reshape(*zero.shape, 1) + [0, 1]
    of_customers = np.stack(
        [-bids.dmax_mw, -bids.dmin_mw, zero, bids.c1, -bids.c2, zero, zero, zero], axis=-1
    )
    stretches = np.vstack([np.reshape(rows, (-1, 8)), of_customers.reshape(-1, 8)])
    ramps = np.array(
        [*((unit.ramp_up_mw, unit.ramp_down_mw) for unit in case.units), *[(math.inf,) * 2] * customers]
    )
    return Agents(stretches, spans, low, high, ramps[:, 0].copy(), ramps[:, 1].copy())


def some_of(agents: Agents, members: Integers) -> Agents:
    by_period = (np.ascontiguousarray(array[:, members]) for array in agents[1:4])
    return Agents._make([agents.stretches, *by_period, agents.ramp_up[members], agents.ramp_down[members]])


def costs_on(stretches: Floats, outputs: Floats) -> Floats:
    """Each output on its own stretch."""
    _, _, c0, c1, c2, amp, freq, origin = np.moveaxis(stretches, -1, 0)
    return c0 + outputs * (c1 + c2 * outputs) + amp * np.abs(np.sin(freq * (outputs - origin)))


def stretches_at(agents: Agents, outputs: Floats) -> Floats:
    """For each output the nearest stretch within reach, and of two the cheaper."""
    first, end = np.moveaxis(agents.spans, -1, 0)
    rows = agents.stretches[np.minimum(first + np.arange((end - first).max())[:, None, None], end - 1)]
    low, high = np.maximum(rows[..., LOW], agents.low), np.minimum(rows[..., HIGH], agents.high)
    distances = np.where(low <= high + SAME_MW, np.abs(np.clip(outputs, low, high) - outputs), math.inf)
    costs = np.where(distances <= distances.min(axis=0) + 1e-7, costs_on(rows, outputs), math.inf)
    return np.take_along_axis(rows, costs.argmin(axis=0)[None, ..., None], axis=0)[0]


def total_cost(agents: Agents, outputs: Floats) -> float:
    return float(costs_on(stretches_at(agents, outputs), outputs).sum())


def balances_around(case: ScheduleCase, agents: Agents, anchor: Floats) -> Balances:
    """With the loss as its tangent at the anchor, and the most by which it can differ from that."""
    weights, (below, above) = np.ones(anchor.shape), np.zeros((2, len(anchor)))
    if case.losses is None:
        return Balances(weights, case.demand_mw, below, above)
    b, units = case.losses.b_per_mw, len(case.units)
    at = anchor[:, :units]
    weights[:, :units] -= case.losses.b0 + 2 * at @ b
    target = case.demand_mw + case.losses.b00_mw - ((at @ b) * at).sum(axis=1)
    radius = np.maximum(np.abs(agents.high - anchor), np.abs(anchor - agents.low))[:, :units]
    values, vectors = np.linalg.eigh(b)
    squares, most = (radius @ np.abs(vectors)) ** 2, ((radius @ np.abs(b)) * radius).sum(axis=1)
    below, above = (
        np.minimum(squares @ np.maximum(sign * values, 0.0), most) + 1e-12 * most for sign in (-1, 1)
    )
    return Balances(weights, target, below, above)


def even_schedule(case: ScheduleCase, agents: Agents) -> Floats:
    """Every agent at the same share of its range. It may break ramps, and it ignores the loss."""
    room = agents.high - agents.low
    shares = (case.demand_mw - agents.low.sum(axis=1)) / np.maximum(room.sum(axis=1), SAME_MW)
    return agents.low + np.clip(shares, 0.0, 1.0)[:, None] * room


@helper
def cost_at(agents: Agents, period: int, agent: int, output: float) -> float:
    """Infinite in a zone."""
    least, rows = math.inf, agents.stretches
    for row in range(agents.spans[period, agent, 0], agents.spans[period, agent, 1]):
        if rows[row, LOW] - SAME_MW <= output <= rows[row, HIGH] + SAME_MW:
            ripple = rows[row, AMP] * abs(math.sin(rows[row, FREQ] * (output - rows[row, ORIGIN])))
            least = min(least, rows[row, C0] + output * (rows[row, C1] + rows[row, C2] * output) + ripple)
    return least
