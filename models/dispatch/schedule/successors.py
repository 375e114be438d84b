"""The dispatches of one period that can follow given ones, in compiled code.

Each resource but one takes a breakpoint: a valve point, a limit, or the end of its ramp. The remaining one,
the slack, balances the period.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from sosopt.models.dispatch.schedule.cells import Cells
from sosopt.models.dispatch.schedule.resources import SAME_MW, Resources, cost_at
from sosopt.solvers.numerics.arrays import Floats, Integers
from sosopt.solvers.numerics.jit import compiled, helper

_OPTIONS = 5  # breakpoints that a resource may take
_MOST_STEPS = 3000  # for one dispatch and one slack
MOST_SUCCESSORS = 2000  # of one dispatch
# The columns of Work.levels: a resource's ramp window; the least and the most that it and the later resources
# can deliver; and the MW left to deliver and the score when the enumeration comes to it.
_WINDOW_LOW, _WINDOW_HIGH, _LEAST_REST, _MOST_REST, _LEFT, _SCORE = range(6)


class Period(NamedTuple):
    number: int
    prices: Floats  # by resource: the period's price times its delivery factor
    weights: Floats  # the balance is weights @ outputs = target
    target: float
    breakpoints: Floats  # rows of an output and its priced cost
    first_breakpoint: Integers  # by resource


class Dispatches(NamedTuple):
    """Candidates for one period. A score is the priced cost so far plus the least cost to go."""

    outputs: Floats
    scores: Floats
    parents: Integers  # the position of the dispatch that each follows, in the period before


class Work(NamedTuple):
    options: Floats  # by resource and rank: an output and its priced cost, cheapest first
    counts: Integers  # by resource: how many options it has
    picks: Integers  # and the rank of the one that it takes
    levels: Floats  # by resource, with the columns above


def empty_work(resources: int) -> Work:
    """Return the work arrays of `add_successors`, for so many resources."""
    return Work(
        np.zeros((resources, _OPTIONS + 1, 2)),
        np.zeros(resources, np.int64),
        np.zeros(resources + 1, np.int64),
        np.zeros((resources + 1, 6)),
    )


@helper
def _cost_to_go(cells: Cells, period: int, resource: int, output: float) -> float:
    """Return the least priced cost of a resource's later periods, from the cell that holds an output."""
    first, last = cells.spans[period, resource, 0], cells.spans[period, resource, 1] - 1
    while first < last:
        middle = (first + last) // 2
        if cells.high[middle] < output - SAME_MW:
            first = middle + 1
        else:
            last = middle
    return cells.cost_to_go[cells.offsets[period, resource] + first]


@helper
def _priced_cost(resources: Resources, cells: Cells, now: Period, resource: int, output: float) -> float:
    """Return a resource's cost at an output, less its revenue at the prices, plus its cost to go."""
    return (
        cost_at(resources, now.number, resource, output)
        - now.prices[resource] * output
        + _cost_to_go(cells, now.number, resource, output)
    )


@helper
def _insert_option(work: Work, resource: int, output: float, value: float) -> None:
    """Add an output to a resource's options, which keep only the cheapest few, in order."""
    options, rank = work.options, work.counts[resource]
    for other in range(rank):
        if abs(options[resource, other, 0] - output) < 1e-6:
            return
    if value < math.inf:
        while rank > 0 and options[resource, rank - 1, 1] > value:
            options[resource, rank, 0] = options[resource, rank - 1, 0]
            options[resource, rank, 1] = options[resource, rank - 1, 1]
            rank -= 1
        options[resource, rank, 0], options[resource, rank, 1] = output, value
        work.counts[resource] = min(work.counts[resource] + 1, _OPTIONS)


@helper
def _list_options(resources: Resources, cells: Cells, now: Period, before: Floats, work: Work) -> float:
    """List each resource's best outputs after a dispatch. Return the least by which the score rises."""
    rise = 0.0
    for resource in range(before.size):
        low, high = resources.low[now.number, resource], resources.high[now.number, resource]
        if now.number:
            low = max(low, before[resource] - resources.ramp_down[resource])
            high = min(high, before[resource] + resources.ramp_up[resource])
            rise -= _cost_to_go(cells, now.number - 1, resource, before[resource])
        work.levels[resource, _WINDOW_LOW], work.levels[resource, _WINDOW_HIGH] = low, high
        work.counts[resource] = 0
        for point in range(now.first_breakpoint[resource], now.first_breakpoint[resource + 1]):
            if low - SAME_MW <= now.breakpoints[point, 0] <= high + SAME_MW:
                _insert_option(work, resource, now.breakpoints[point, 0], now.breakpoints[point, 1])
        for end in (low, high):
            _insert_option(work, resource, end, _priced_cost(resources, cells, now, resource, end))
        if work.counts[resource] == 0 or low > high + SAME_MW:
            return math.inf
        rise += work.options[resource, 0, 1]
    return rise


@compiled
def add_successors(
    resources: Resources,
    cells: Cells,
    now: Period,
    before: Dispatches,
    first: int,
    cutoff: float,
    found: Dispatches,
    count: int,
    work: Work,
) -> tuple[int, int]:
    """Append to `found` the successors with a score below `cutoff`, of the dispatches from `first` on.

    It stops when `found` is nearly full, and returns the next dispatch to take up and the new count.
    """
    for resource in range(now.prices.size):
        for point in range(now.first_breakpoint[resource], now.first_breakpoint[resource + 1]):
            now.breakpoints[point, 1] = _priced_cost(
                resources, cells, now, resource, now.breakpoints[point, 0]
            )
    for parent in range(first, before.scores.size):
        if count + MOST_SUCCESSORS > found.scores.size or parent == first + 500:
            return parent, count
        score = before.scores[parent] + _list_options(resources, cells, now, before.outputs[parent], work)
        start = count
        for slack in range(now.prices.size if score < cutoff else 0):
            room = count + (start + MOST_SUCCESSORS - count) // (now.prices.size - slack)
            count = _enumerate_dispatches(
                resources, cells, now, slack, score, cutoff, found, count, room, work
            )
        for place in range(start, count):
            found.parents[place] = parent
    return before.scores.size, count


@helper
def _enumerate_dispatches(
    resources: Resources,
    cells: Cells,
    now: Period,
    slack: int,
    score: float,
    cutoff: float,
    found: Dispatches,
    count: int,
    room: int,
    work: Work,
) -> int:
    """Append to `found` the combinations of options that one slack can balance. Return the new count.

    The search is depth first: level k picks the option of resource k, and the slack's level is passed over.
    """
    size, levels, options, picks = now.prices.size, work.levels, work.options, work.picks
    weight = now.weights[slack]
    levels[size, _LEAST_REST] = weight * levels[slack, _WINDOW_LOW] - SAME_MW
    levels[size, _MOST_REST] = weight * levels[slack, _WINDOW_HIGH] + SAME_MW
    for level in range(size - 1, -1, -1):
        own = now.weights[level] * (level != slack)
        levels[level, _LEAST_REST] = levels[level + 1, _LEAST_REST] + own * levels[level, _WINDOW_LOW]
        levels[level, _MOST_REST] = levels[level + 1, _MOST_REST] + own * levels[level, _WINDOW_HIGH]
    level = 0
    picks[level], levels[level, _LEFT], levels[level, _SCORE] = -1, now.target, score
    for _ in range(_MOST_STEPS):
        if level < 0 or count >= room:
            break
        if level == size:
            output = levels[size, _LEFT] / weight
            slack_cost = _priced_cost(resources, cells, now, slack, output)
            score = levels[size, _SCORE] + slack_cost - options[slack, 0, 1]
            if score < cutoff:
                for resource in range(size):
                    found.outputs[count, resource] = options[resource, picks[resource], 0]
                found.outputs[count, slack], found.scores[count] = output, score
                count += 1
            level -= 1
            continue
        pick = picks[level] = picks[level] + 1
        score = levels[level, _SCORE] + options[level, pick, 1] - options[level, 0, 1]
        if pick >= (1 if level == slack else work.counts[level]) or score >= cutoff:
            level -= 1
            continue
        left = levels[level, _LEFT] - now.weights[level] * options[level, pick, 0] * (level != slack)
        if levels[level + 1, _LEAST_REST] <= left <= levels[level + 1, _MOST_REST]:
            level += 1
            picks[level], levels[level, _LEFT], levels[level, _SCORE] = -1, left, score
    return count
