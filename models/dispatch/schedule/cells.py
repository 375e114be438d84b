"""Each resource's least cost at given prices, by dynamic programming over cells of output.

A cell has a line that lies below the cost throughout it, and follows another if any two of their outputs
keep the ramps. So the value is a bound however coarse the cells are, which a grid of points would not give.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from sosopt.models.dispatch.schedule.resources import (
    C2,
    HIGH,
    LOW,
    SAME_MW,
    Resources,
    costs_on,
    curve_of,
    sum_over_ranges,
)
from sosopt.solvers.numerics.arrays import Floats, Integers
from sosopt.solvers.numerics.jit import compiled, helper


class Cells(NamedTuple):
    """Short ranges of output, each with a line that lies below the cost throughout it."""

    low: Floats
    high: Floats
    at_low: Floats  # the line's values at the cell's ends
    at_high: Floats
    spans: Integers  # by period and resource: its first cell, and the one after its last
    offsets: Integers  # by period and resource: from a cell's number to its place in `cost_to_go`
    cost_to_go: Floats  # the least that the later periods add to the Lagrangian, at the last prices
    values: Floats  # work arrays
    queue: Integers


def breakpoints_of(operating_range: Floats) -> Floats:
    """Return the ends of an operating range and the valve points between them, in order."""
    low_mw, high_mw = operating_range[[LOW, HIGH]].tolist()
    return np.array([low_mw, *curve_of(operating_range).valve_points_mw(low_mw, high_mw), high_mw])


def cells_of(resources: Resources, count: float) -> Cells:
    """Cut the operating ranges at their breakpoints, and into about `count` cells over all periods."""
    ranges = resources.ranges
    width = max(sum_over_ranges(resources, ranges[:, HIGH] - ranges[:, LOW]) / count, 1e-6)
    # A subset of the resources still has the ranges of all.
    used_spans = set(map(tuple, resources.spans.reshape(-1, 2).tolist()))
    parts, cell_counts = [], np.zeros(len(ranges), np.int64)
    for row in sorted({row for first, end in used_spans for row in range(first, end)}):
        breakpoints = breakpoints_of(ranges[row])
        counts = np.maximum(np.ceil(np.diff(breakpoints) / width), 1)
        edges = np.interp(np.arange(counts.sum() + 1), np.r_[0, np.cumsum(counts)], breakpoints)
        costs = costs_on(ranges[row], edges)
        # Between breakpoints the ripple is concave. A square dips below its chord by this much.
        dips = max(ranges[row, C2], 0.0) * np.diff(edges) ** 2 / 4
        parts.append([edges[:-1], edges[1:], costs[:-1] - dips, costs[1:] - dips])
        cell_counts[row] = dips.size
    low, high, at_low, at_high = np.hstack(parts)
    spans = np.r_[0, np.cumsum(cell_counts)][resources.spans]
    sizes = spans[..., 1] - spans[..., 0]
    offsets = np.cumsum(sizes).reshape(sizes.shape) - spans[..., 1]
    cost_to_go, values, queue = np.zeros(sizes.sum()), np.zeros(sizes.max()), np.zeros(sizes.max(), np.int64)
    return Cells(low, high, at_low, at_high, spans, offsets, cost_to_go, values, queue)


@helper
def _cell_value(
    resources: Resources, cells: Cells, period: int, resource: int, cell: int, price: float
) -> float:
    """Return the least of cost less price times output in a cell, plus the cell's cost to go.

    It is infinite if ramps from the start cannot reach the cell.
    """
    if (
        cells.high[cell] < resources.low[period, resource] - SAME_MW
        or cells.low[cell] > resources.high[period, resource] + SAME_MW
    ):
        return math.inf
    own = min(cells.at_low[cell] - price * cells.low[cell], cells.at_high[cell] - price * cells.high[cell])
    return own + cells.cost_to_go[cells.offsets[period, resource] + cell]


@compiled
def best_responses(
    resources: Resources, cells: Cells, prices: Floats, outputs: Floats, costs: Floats
) -> None:
    """Find each resource's outputs with the least cost less revenue, at prices by period and resource.

    A backward pass fills the cells' cost to go. A forward pass then writes the `outputs`, and each resource's
    `costs` on the cells' lines, which are infinite if its ramps leave it no path.
    """
    periods = prices.shape[0]
    for resource in range(prices.shape[1]):
        for cell in range(cells.spans[periods - 1, resource, 0], cells.spans[periods - 1, resource, 1]):
            cells.cost_to_go[cells.offsets[periods - 1, resource] + cell] = 0.0
        for period in range(periods - 1, 0, -1):
            _fill_cost_to_go(resources, cells, period, resource, prices[period, resource])
        least_mw, most_mw, costs[resource] = -math.inf, math.inf, 0.0
        for period in range(periods):
            price, best, best_value = prices[period, resource], -1, math.inf
            for cell in range(cells.spans[period, resource, 0], cells.spans[period, resource, 1]):
                if cells.high[cell] >= least_mw and cells.low[cell] <= most_mw:
                    value = _cell_value(resources, cells, period, resource, cell, price)
                    if value < best_value:
                        best, best_value = cell, value
            value_at_low = cells.at_low[best] - price * cells.low[best]
            is_low = value_at_low <= cells.at_high[best] - price * cells.high[best]
            outputs[period, resource] = cells.low[best] if is_low else cells.high[best]
            cost = cells.at_low[best] if is_low else cells.at_high[best]
            costs[resource] += cost if best >= 0 else math.inf
            least_mw = cells.low[best] - resources.ramp_down[resource] - SAME_MW
            most_mw = cells.high[best] + resources.ramp_up[resource] + SAME_MW


@helper
def _fill_cost_to_go(resources: Resources, cells: Cells, period: int, resource: int, price: float) -> None:
    """Set the cost to go of each cell of the period before to the least value among the cells it can ramp to.

    Those form a sliding window, whose minimum is kept at the head of a queue of rising values.
    """
    entering, end = cells.spans[period, resource, 0], cells.spans[period, resource, 1]
    head = tail = 0
    for cell in range(cells.spans[period - 1, resource, 0], cells.spans[period - 1, resource, 1]):
        least_mw = cells.low[cell] - resources.ramp_down[resource] - SAME_MW
        most_mw = cells.high[cell] + resources.ramp_up[resource] + SAME_MW
        while entering < end and cells.low[entering] <= most_mw:
            value = _cell_value(resources, cells, period, resource, entering, price)
            while tail > head and cells.values[tail - 1] >= value:
                tail -= 1
            cells.values[tail], cells.queue[tail] = value, entering
            tail, entering = tail + 1, entering + 1
        while head < tail and cells.high[cells.queue[head]] < least_mw:
            head += 1
        least = cells.values[head] if head < tail else math.inf
        cells.cost_to_go[cells.offsets[period - 1, resource] + cell] = least
