"""Each agent's least cost at given prices, by dynamic programming over cells of output.

A cell has a line that lies below the cost throughout it, and follows another if any two of their outputs
keep the ramps. So the value is a bound however coarse the cells are, which a grid of points would not give.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from sosopt.models.dispatch.schedule.agents import AMP, C2, FREQ, HIGH, LOW, ORIGIN, SAME_MW, Agents, costs_on
from sosopt.solvers.numerics.arrays import Floats, Integers
from sosopt.solvers.numerics.jit import compiled, helper


class Cells(NamedTuple):
    low: Floats
    high: Floats
    at_low: Floats  # the line's ends
    at_high: Floats
    spans: Integers  # by period and agent, as for stretches
    offsets: Integers  # by period and agent: from a cell's number to its place in `future`
    future: Floats  # the least that the later periods add, at the last prices
    values: Floats  # work arrays
    queue: Integers


def corners_of(stretch: Floats) -> Floats:
    """Its ends and its valve points."""
    if not stretch[AMP]:
        return stretch[[LOW, HIGH]]
    spacing = math.pi / stretch[FREQ]
    first, last = (stretch[[LOW, HIGH]] - stretch[ORIGIN]) / spacing
    valves = stretch[ORIGIN] + spacing * np.arange(math.floor(first), math.ceil(last) + 1)
    return np.r_[stretch[LOW], valves[(valves > stretch[LOW]) & (valves < stretch[HIGH])], stretch[HIGH]]


def cells_of(agents: Agents, count: float) -> Cells:
    """About so many over all periods, and at least one between any two corners."""
    stretches = agents.stretches
    widths = np.r_[0.0, np.cumsum(stretches[:, HIGH] - stretches[:, LOW])]
    width = max(np.diff(widths[agents.spans]).sum() / count, 1e-6)
    is_used = (
        np.cumsum(np.bincount(agents.spans.ravel(), np.tile([1, -1], agents.low.size), len(stretches) + 1))[
            :-1
        ]
        > 0
    )
    parts, starts = [], np.zeros(len(stretches) + 1, np.int64)
    for place in np.flatnonzero(is_used).tolist():
        corners = corners_of(stretch := stretches[place])
        counts = np.maximum(np.ceil(np.diff(corners) / width), 1)
        edges = np.interp(np.arange(counts.sum() + 1), np.r_[0, np.cumsum(counts)], corners)
        # Between corners the ripple is concave. A square dips below its chord by this much.
        costs, dips = costs_on(stretch, edges), max(stretch[C2], 0.0) * np.diff(edges) ** 2 / 4
        parts.append([edges[:-1], edges[1:], costs[:-1] - dips, costs[1:] - dips])
        starts[place + 1] = dips.size
    spans = np.cumsum(starts)[agents.spans]
    sizes = spans[..., 1] - spans[..., 0]
    offsets = np.cumsum(sizes).reshape(sizes.shape) - spans[..., 1]
    work = np.zeros(sizes.sum()), np.zeros(sizes.max()), np.zeros(sizes.max(), np.int64)
    return Cells._make([*np.hstack(parts), spans, offsets, *work])


@helper
def cell_value(agents: Agents, cells: Cells, period: int, agent: int, cell: int, price: float) -> float:
    """With all that follows it."""
    if (
        cells.high[cell] < agents.low[period, agent] - SAME_MW
        or cells.low[cell] > agents.high[period, agent] + SAME_MW
    ):
        return math.inf
    own = min(cells.at_low[cell] - price * cells.low[cell], cells.at_high[cell] - price * cells.high[cell])
    return own + cells.future[cells.offsets[period, agent] + cell]


@compiled
def respond(agents: Agents, cells: Cells, prices: Floats, outputs: Floats, costs: Floats) -> None:
    """To prices by period and agent: each agent's best outputs, and their cost. Fills `future` too."""
    periods = prices.shape[0]
    for agent in range(prices.shape[1]):
        for cell in range(cells.spans[periods - 1, agent, 0], cells.spans[periods - 1, agent, 1]):
            cells.future[cells.offsets[periods - 1, agent] + cell] = 0.0
        for period in range(periods - 1, 0, -1):
            _look_ahead(agents, cells, period, agent, prices[period, agent])
        least_mw, most_mw, costs[agent] = -math.inf, math.inf, 0.0
        for period in range(periods):
            price, best, best_value = prices[period, agent], -1, math.inf
            for cell in range(cells.spans[period, agent, 0], cells.spans[period, agent, 1]):
                if cells.high[cell] >= least_mw and cells.low[cell] <= most_mw:
                    value = cell_value(agents, cells, period, agent, cell, price)
                    if value < best_value:
                        best, best_value = cell, value
            is_low = (
                cells.at_low[best] - price * cells.low[best] <= cells.at_high[best] - price * cells.high[best]
            )
            outputs[period, agent] = cells.low[best] if is_low else cells.high[best]
            costs[agent] += math.inf if best < 0 else cells.at_low[best] if is_low else cells.at_high[best]
            least_mw = cells.low[best] - agents.ramp_down[agent] - SAME_MW
            most_mw = cells.high[best] + agents.ramp_up[agent] + SAME_MW


@helper
def _look_ahead(agents: Agents, cells: Cells, period: int, agent: int, price: float) -> None:
    """The future of the period before: the least value in a sliding window, kept in a rising queue."""
    entering, end = cells.spans[period, agent, 0], cells.spans[period, agent, 1]
    head = tail = 0
    for cell in range(cells.spans[period - 1, agent, 0], cells.spans[period - 1, agent, 1]):
        while entering < end and cells.low[entering] <= cells.high[cell] + agents.ramp_up[agent] + SAME_MW:
            value = cell_value(agents, cells, period, agent, entering, price)
            while tail > head and cells.values[tail - 1] >= value:
                tail -= 1
            cells.values[tail], cells.queue[tail] = value, entering
            tail, entering = tail + 1, entering + 1
        while (
            head < tail
            and cells.high[cells.queue[head]] < cells.low[cell] - agents.ramp_down[agent] - SAME_MW
        ):
            head += 1
        cells.future[cells.offsets[period - 1, agent] + cell] = (
            cells.values[head] if head < tail else math.inf
        )
