"""The dispatches of one period that can follow given ones, in compiled code.

Each agent but one takes a corner: a valve point, a limit, or the end of its ramp. The one takes the rest.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from sosopt.models.dispatch.schedule.agents import SAME_MW, Agents, cost_at
from sosopt.models.dispatch.schedule.cells import Cells
from sosopt.solvers.numerics.arrays import Floats, Integers
from sosopt.solvers.numerics.jit import compiled, helper

_OPTIONS = 5  # corners that an agent may take
_MOST_STEPS = 3000  # for one dispatch and one agent that takes the rest
MOST_SUCCESSORS = 2000  # of one dispatch
_WINDOW_LOW, _WINDOW_HIGH, _LEAST_REST, _MOST_REST, _LEFT, _MERIT = range(6)


class Period(NamedTuple):
    number: int
    prices: Floats  # by agent, with its weight
    weights: Floats
    target: float
    corners: Floats  # rows of an output and its value
    corner_starts: Integers  # by agent


class Dispatches(NamedTuple):
    """A merit is the cost so far and the least that is to come, all at the prices."""

    outputs: Floats
    merits: Floats
    parents: Integers


class Work(NamedTuple):
    options: Floats  # by agent and rank: an output, and its value above the best one's
    counts: Integers
    picks: Integers
    levels: Floats  # by agent, with the columns above


def empty_work(agents: int) -> Work:
    return Work(
        np.zeros((agents, _OPTIONS + 1, 2)),
        np.zeros(agents, np.int64),
        np.zeros(agents + 1, np.int64),
        np.zeros((agents + 1, 6)),
    )


@helper
def _future(cells: Cells, period: int, agent: int, output: float) -> float:
    first, last = cells.spans[period, agent, 0], cells.spans[period, agent, 1] - 1
    while first < last:
        middle = (first + last) // 2
        if cells.high[middle] < output - SAME_MW:
            first = middle + 1
        else:
            last = middle
    return cells.future[cells.offsets[period, agent] + first]


@helper
def _value(agents: Agents, cells: Cells, now: Period, agent: int, output: float) -> float:
    return (
        cost_at(agents, now.number, agent, output)
        - now.prices[agent] * output
        + _future(cells, now.number, agent, output)
    )


@helper
def _offer(work: Work, agent: int, output: float, value: float) -> None:
    """Keep the best few in order."""
    options, rank = work.options, work.counts[agent]
    for other in range(rank):
        if abs(options[agent, other, 0] - output) < 1e-6:
            return
    if value < math.inf:
        while rank > 0 and options[agent, rank - 1, 1] > value:
            options[agent, rank, 0], options[agent, rank, 1] = (
                options[agent, rank - 1, 0],
                options[agent, rank - 1, 1],
            )
            rank -= 1
        options[agent, rank, 0], options[agent, rank, 1] = output, value
        work.counts[agent] = min(work.counts[agent] + 1, _OPTIONS)


@helper
def _list_options(agents: Agents, cells: Cells, now: Period, before: Floats, work: Work) -> float:
    """Gives the least by which the merit rises."""
    rise = 0.0
    for agent in range(before.size):
        low, high = agents.low[now.number, agent], agents.high[now.number, agent]
        if now.number:
            low, high = (
                max(low, before[agent] - agents.ramp_down[agent]),
                min(high, before[agent] + agents.ramp_up[agent]),
            )
            rise -= _future(cells, now.number - 1, agent, before[agent])
        work.levels[agent, _WINDOW_LOW], work.levels[agent, _WINDOW_HIGH], work.counts[agent] = low, high, 0
        for corner in range(now.corner_starts[agent], now.corner_starts[agent + 1]):
            if low - SAME_MW <= now.corners[corner, 0] <= high + SAME_MW:
                _offer(work, agent, now.corners[corner, 0], now.corners[corner, 1])
        for end in (low, high):
            _offer(work, agent, end, _value(agents, cells, now, agent, end))
        if work.counts[agent] == 0 or low > high + SAME_MW:
            return math.inf
        rise += work.options[agent, 0, 1]
    return rise


@compiled
def add_successors(
    agents: Agents,
    cells: Cells,
    now: Period,
    before: Dispatches,
    first: int,
    worst: float,
    found: Dispatches,
    count: int,
    work: Work,
) -> tuple[int, int]:
    """Those with a merit below `worst`, while there is room. Gives the next parent, and the new count."""
    for agent in range(now.prices.size):
        for corner in range(now.corner_starts[agent], now.corner_starts[agent + 1]):
            now.corners[corner, 1] = _value(agents, cells, now, agent, now.corners[corner, 0])
    for parent in range(first, before.merits.size):
        if count + MOST_SUCCESSORS > found.merits.size or parent == first + 500:
            return parent, count
        merit, start = (
            before.merits[parent] + _list_options(agents, cells, now, before.outputs[parent], work),
            count,
        )
        for slack in range(now.prices.size if merit < worst else 0):
            room = count + (start + MOST_SUCCESSORS - count) // (now.prices.size - slack)
            count = _search(agents, cells, now, slack, merit, worst, found, count, room, work)
        for place in range(start, count):
            found.parents[place] = parent
    return before.merits.size, count


@helper
def _search(
    agents: Agents,
    cells: Cells,
    now: Period,
    slack: int,
    merit: float,
    worst: float,
    found: Dispatches,
    count: int,
    room: int,
    work: Work,
) -> int:
    """Depth first over the others' options. Level k settles agent k, and the slack's level is passed over."""
    size, levels, options, picks = now.prices.size, work.levels, work.options, work.picks
    weight = now.weights[slack]
    levels[size, _LEAST_REST], levels[size, _MOST_REST] = (
        weight * levels[slack, _WINDOW_LOW] - SAME_MW,
        weight * levels[slack, _WINDOW_HIGH] + SAME_MW,
    )
    for agent in range(size - 1, -1, -1):
        own = now.weights[agent] * (agent != slack)
        levels[agent, _LEAST_REST] = levels[agent + 1, _LEAST_REST] + own * levels[agent, _WINDOW_LOW]
        levels[agent, _MOST_REST] = levels[agent + 1, _MOST_REST] + own * levels[agent, _WINDOW_HIGH]
    level, picks[0], levels[0, _LEFT], levels[0, _MERIT] = 0, -1, now.target, merit
    for _ in range(_MOST_STEPS):
        if level < 0 or count >= room:
            break
        if level == size:
            output = levels[size, _LEFT] / weight
            merit = levels[size, _MERIT] + _value(agents, cells, now, slack, output) - options[slack, 0, 1]
            if merit < worst:
                for agent in range(size):
                    found.outputs[count, agent] = (
                        output if agent == slack else options[agent, picks[agent], 0]
                    )
                found.merits[count], count = merit, count + 1
            level -= 1
            continue
        pick = picks[level] = picks[level] + 1
        merit = levels[level, _MERIT] + options[level, pick, 1] - options[level, 0, 1]
        if pick >= (1 if level == slack else work.counts[level]) or merit >= worst:
            level -= 1
            continue
        left = levels[level, _LEFT] - now.weights[level] * options[level, pick, 0] * (level != slack)
        if levels[level + 1, _LEAST_REST] <= left <= levels[level + 1, _MOST_REST]:
            level += 1
            picks[level], levels[level, _LEFT], levels[level, _MERIT] = -1, left, merit
    return count
