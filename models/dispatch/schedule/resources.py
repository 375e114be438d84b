"""A schedule's units and customers as arrays, in which both are resources.

A customer's output is minus its demand, and its cost is minus its benefit. A schedule is then an array of
outputs in MW, by period and resource, whose total cost is to be minimised.
"""

from __future__ import annotations

import dataclasses
import math
from typing import NamedTuple

import numpy as np

from sosopt.models.dispatch.schedule.case import ScheduleCase
from sosopt.models.units.curves import Curve, Unit
from sosopt.models.units.expressions import quadratic, ripple
from sosopt.models.units.kernels import fuel_cost
from sosopt.solvers.numerics.arrays import Floats, Integers
from sosopt.solvers.numerics.jit import helper

# The columns of an operating range: its ends in MW, and the coefficients of its cost.
LOW, HIGH, C0, C1, C2, AMP, FREQ, ORIGIN = range(8)
SAME_MW = 1e-9


class Resources(NamedTuple):
    ranges: Floats  # a row for each operating range, with the columns above
    spans: Integers  # by period and resource: its first row of `ranges`, and the row after its last
    low: Floats  # by period and resource: the least output that limits and ramps from the start allow
    high: Floats
    ramp_up: Floats  # by resource
    ramp_down: Floats


class LinearBalances(NamedTuple):
    """Each period's power balance, made linear: target - below <= weights @ outputs <= target + above."""

    weights: Floats  # the delivery factors 1 - dLoss/dP, by period and resource
    target: Floats
    below: Floats
    above: Floats


def resources_of(case: ScheduleCase) -> Resources:
    """Return the arrays of a case, with the units first. Each bid is an operating range of its own."""
    periods, units, customers = len(case.periods), len(case.units), len(case.customers)
    rows: list[tuple[float, ...]] = []
    spans = np.zeros((periods, units + customers, 2), np.int64)
    low, high = np.zeros((2, periods, units + customers))
    ramp_up, ramp_down = np.full((2, units + customers), math.inf)
    for place, unit in enumerate(case.units):
        allowed = dataclasses.replace(unit, p0_mw=None).operating_ranges()
        spans[:, place] = len(rows), len(rows) + len(allowed)
        for *ends_mw, curve in allowed:
            rows.append((*ends_mw, curve.c0, curve.c1, curve.c2, *curve.ripple_coefficients, curve.pmin_mw))
        low[:, place], high[:, place] = _reachable_outputs(unit, periods).T
        ramp_up[place], ramp_down[place] = unit.ramp_up_mw, unit.ramp_down_mw
    low[:, units:], high[:, units:] = -case.bids.dmax_mw, -case.bids.dmin_mw
    bids = np.zeros((periods, customers, 8))
    bids[..., LOW], bids[..., HIGH] = low[:, units:], high[:, units:]
    bids[..., C1], bids[..., C2] = case.bids.c1, -case.bids.c2
    bid_rows = len(rows) + np.arange(periods * customers).reshape(periods, customers)
    spans[:, units:, 0], spans[:, units:, 1] = bid_rows, bid_rows + 1
    ranges = np.vstack([np.reshape(rows, (-1, 8)), bids.reshape(-1, 8)])
    return Resources(ranges, spans, low, high, ramp_up, ramp_down)


def _reachable_outputs(unit: Unit, periods: int) -> Floats:
    """Return, by period, the least and the greatest output that a unit can have ramped to by then."""
    least_mw, most_mw = dataclasses.replace(unit, p0_mw=None).window_mw
    low_mw, high_mw = unit.window_mw
    ends_mw = np.zeros((periods, 2))
    for period in range(periods):
        ends_mw[period] = low_mw, high_mw
        low_mw = max(unit.snapped_mw(low_mw - unit.ramp_down_mw), least_mw)
        high_mw = min(unit.snapped_mw(high_mw + unit.ramp_up_mw), most_mw)
    return ends_mw


def subset_of(resources: Resources, members: Integers) -> Resources:
    """Return the arrays of only the resources at the given positions."""
    return resources._replace(
        spans=np.ascontiguousarray(resources.spans[:, members]),
        low=np.ascontiguousarray(resources.low[:, members]),
        high=np.ascontiguousarray(resources.high[:, members]),
        ramp_up=resources.ramp_up[members],
        ramp_down=resources.ramp_down[members],
    )


def sum_over_ranges(resources: Resources, values: Floats) -> float:
    """Return the sum of a value of each operating range, counted once for each period in which it applies."""
    running_total = np.r_[0.0, np.cumsum(values)]
    return float(np.diff(running_total[resources.spans]).sum())


def curve_of(operating_range: Floats) -> Curve:
    """Return the cost curve of one row of `Resources.ranges`."""
    _, high_mw, c0, c1, c2, amp, freq, origin_mw = operating_range.tolist()
    return Curve(origin_mw, high_mw, c0, c1, c2, amp, freq)


def costs_on(ranges: Floats, outputs: Floats) -> Floats:
    """Return the cost of each output on the curve of the operating range that is given for it."""
    _, _, c0, c1, c2, amp, freq, origin = np.moveaxis(ranges, -1, 0)
    return quadratic(c0, c1, c2, outputs) + ripple(np, amp, freq, origin, outputs)


def ranges_at(resources: Resources, outputs: Floats) -> Floats:
    """Return for each output the nearest operating range that ramps can reach, and of two the cheaper."""
    first, end = np.moveaxis(resources.spans, -1, 0)
    # By rank, period and resource. A resource with fewer ranges than another repeats its last.
    ranks = np.arange((end - first).max())[:, None, None]
    candidates = resources.ranges[np.minimum(first + ranks, end - 1)]
    low = np.maximum(candidates[..., LOW], resources.low)
    high = np.minimum(candidates[..., HIGH], resources.high)
    distances = np.where(low <= high + SAME_MW, np.abs(np.clip(outputs, low, high) - outputs), math.inf)
    is_nearest = distances <= distances.min(axis=0) + 1e-7
    chosen = np.where(is_nearest, costs_on(candidates, outputs), math.inf).argmin(axis=0)
    return np.take_along_axis(candidates, chosen[None, ..., None], axis=0)[0]


def total_cost(resources: Resources, outputs: Floats) -> float:
    """Return a schedule's cost less its customers' benefit, in $."""
    return float(costs_on(ranges_at(resources, outputs), outputs).sum())


def linearised_balances(case: ScheduleCase, resources: Resources, anchor: Floats) -> LinearBalances:
    """Return balances that every feasible schedule meets, with the loss as its tangent at a given schedule.

    The tangent misses the loss by d' B d, for the distance d from that anchor. The negative eigenvalues of B
    limit this from below, and the positive ones from above.
    """
    weights = np.ones(anchor.shape)
    if case.losses is None:
        return LinearBalances(weights, case.demand_mw, np.zeros(len(anchor)), np.zeros(len(anchor)))
    b, units = case.losses.b_per_mw, len(case.units)
    p_mw = anchor[:, :units]
    weights[:, :units] -= case.losses.incremental(p_mw)
    target = case.demand_mw + case.losses.b00_mw - ((p_mw @ b) * p_mw).sum(axis=1)
    radius = np.maximum(np.abs(resources.high - anchor), np.abs(anchor - resources.low))[:, :units]
    eigenvalues, eigenvectors = np.linalg.eigh(b)
    squares_along_eigenvectors = (radius @ np.abs(eigenvectors)) ** 2
    entrywise_limit = ((radius @ np.abs(b)) * radius).sum(axis=1)

    def largest_error(sign: int) -> Floats:
        spectral_limit = squares_along_eigenvectors @ np.maximum(sign * eigenvalues, 0.0)
        return np.minimum(spectral_limit, entrywise_limit) + 1e-12 * entrywise_limit

    return LinearBalances(weights, target, largest_error(-1), largest_error(1))


def proportional_schedule(case: ScheduleCase, resources: Resources) -> Floats:
    """Meet each demand with all resources at the same share of their ranges, ignoring ramps and losses."""
    room = resources.high - resources.low
    shares = (case.demand_mw - resources.low.sum(axis=1)) / np.maximum(room.sum(axis=1), SAME_MW)
    return resources.low + np.clip(shares, 0.0, 1.0)[:, None] * room


@helper
def cost_at(resources: Resources, period: int, resource: int, output: float) -> float:
    """Return a resource's cost at an output: on the cheaper fuel at a switch, and infinite in a zone."""
    least, rows = math.inf, resources.ranges
    for row in range(resources.spans[period, resource, 0], resources.spans[period, resource, 1]):
        if rows[row, LOW] - SAME_MW <= output <= rows[row, HIGH] + SAME_MW:
            c0, c1, c2 = rows[row, C0], rows[row, C1], rows[row, C2]
            cost = fuel_cost(c0, c1, c2, rows[row, AMP], rows[row, FREQ], rows[row, ORIGIN], output)
            least = min(least, cost)
    return least
