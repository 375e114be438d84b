"""Beam search: builds a schedule period by period, and keeps only the most promising dispatches of each."""

from __future__ import annotations

import math

import numpy as np

from sosopt.models.dispatch.schedule.cells import Cells, breakpoints_of
from sosopt.models.dispatch.schedule.prices import lagrangian_bound
from sosopt.models.dispatch.schedule.resources import LinearBalances, Resources
from sosopt.models.dispatch.schedule.successors import (
    MOST_SUCCESSORS,
    Dispatches,
    Period,
    add_successors,
    empty_work,
)
from sosopt.solvers.clock import Clock
from sosopt.solvers.numerics.arrays import Floats

_RAMPS_AHEAD = 3
_WIDENINGS = 14
_ALIKE_MW = 0.5  # of dispatches this close, only the best is kept


class Beam:
    """A beam search that takes the linear balances as exact. With losses, its schedules need a polish."""

    def __init__(self, resources: Resources, cells: Cells, balances: LinearBalances) -> None:
        self._resources, self._cells, self._balances = resources, cells, balances
        self._work = empty_work(resources.ramp_up.size)
        self._hash_weights = np.random.default_rng(0).integers(1, 1 << 62, resources.ramp_up.size)
        self._known_breakpoints: dict[tuple[int, ...], tuple[Floats, Floats]] = {}

    def schedules(self, prices: Floats, width: int, count: int, clock: Clock) -> list[Floats]:
        """Return the best `count` schedules of a beam so wide, or none if it dies out or time runs out."""
        bound, _, costs = lagrangian_bound(self._resources, self._cells, self._balances, prices)
        if bound == math.inf or self._balances.weights.min() <= 0:
            return []
        kept = [Dispatches(np.zeros((1, costs.size)), np.zeros(1), np.zeros(1, np.int64))]
        spread = 2e-3 * float(np.abs(costs).sum()) / prices.size + 1e-9
        for number in range(prices.size):
            now = self._period(number, prices)
            # Only scores within `spread` of the least are looked for. It doubles until the beam is full.
            least = kept[-1].scores[0] if number else bound - float(prices @ self._balances.target)
            for _ in range(_WIDENINGS):
                found = self._successors(now, kept[-1], least + spread, width, clock)
                if clock.stop_reason:
                    return []
                if found.scores.size == width or (found.scores.size and found.scores[0] - least < spread / 8):
                    break
                spread *= 2
            if not found.scores.size:
                return []
            spread = 1.3 * (found.scores[-1] - min(least, found.scores[0])) + spread / 10
            kept.append(found)
        return _traced_back(kept[1:], count)

    def _successors(
        self, now: Period, before: Dispatches, cutoff: float, width: int, clock: Clock
    ) -> Dispatches:
        """Return the best `width` distinct dispatches that can follow the given ones, least score first."""
        room = 3 * width + 2 * MOST_SUCCESSORS
        found = Dispatches(np.empty((room, now.prices.size)), np.empty(room), np.empty(room, np.int64))
        parent = count = 0
        while parent < before.scores.size and not clock.stop_reason:
            parent, count = add_successors(
                self._resources, self._cells, now, before, parent, cutoff, found, count, self._work
            )
            order = np.argsort(found.scores[:count], kind="stable")
            keys = np.rint(found.outputs[order] / _ALIKE_MW).astype(np.int64) @ self._hash_weights
            _, firsts = np.unique(keys, return_index=True)
            order = order[np.sort(firsts)[:width]]
            count = order.size
            for array in found:
                array[:count] = array[order]
            cutoff = found.scores[count - 1] if count == width else cutoff
        return Dispatches._make(array[:count].copy() for array in found)

    def _period(self, number: int, prices: Floats) -> Period:
        """Return a period's prices, its balance, and the outputs that are worth trying for each resource."""
        weights, cells = self._balances.weights[number], self._cells
        breakpoints = []
        for resource, (first, end) in enumerate(cells.spans[number].tolist()):
            own, ahead = self._breakpoints(number, resource)
            # Where the priced cost dips between breakpoints: on the way to a later one, or on a convex curve.
            outputs, offset = cells.low[first:end], cells.offsets[number, resource]
            values = (
                cells.at_low[first:end]
                - prices[number] * weights[resource] * outputs
                + cells.cost_to_go[first + offset : end + offset]
            )
            dips = 1 + np.flatnonzero((values[1:-1] < values[:-2]) & (values[1:-1] <= values[2:]))
            nearest = ahead[np.abs(ahead - outputs[dips, None]).argmin(axis=1)]
            is_near = np.abs(nearest - outputs[dips]) < 4 * (cells.high[first + dips] - outputs[dips])
            breakpoints.append(np.union1d(own, np.where(is_near, nearest, outputs[dips])))
        outputs = np.concatenate(breakpoints)
        starts = np.cumsum([0, *map(len, breakpoints)])
        return Period(
            number,
            prices[number] * weights,
            weights,
            float(self._balances.target[number]),
            np.column_stack([outputs, outputs]),
            starts,
        )

    def _breakpoints(self, number: int, resource: int) -> tuple[Floats, Floats]:
        """Return a resource's breakpoints, and also those with the outputs a few full ramps before them."""
        resources, key = self._resources, tuple(self._resources.spans[number, resource].tolist())
        if key not in self._known_breakpoints:
            own = np.concatenate([breakpoints_of(row) for row in resources.ranges[key[0] : key[1]]])
            ramps = [-resources.ramp_up[resource], resources.ramp_down[resource]]
            shifts = np.r_[0.0, np.outer(np.arange(1, _RAMPS_AHEAD + 1), ramps).ravel()]
            self._known_breakpoints[key] = own, (own + shifts[:, None]).ravel()
        return self._known_breakpoints[key]


def _traced_back(by_period: list[Dispatches], count: int) -> list[Floats]:
    """Return the schedules that end in the last period's best few dispatches, by following their parents."""
    places = np.arange(min(count, by_period[-1].scores.size))
    backwards = []
    for dispatches in reversed(by_period):
        backwards.append(dispatches.outputs[places])
        places = dispatches.parents[places]
    return list(np.stack(backwards[::-1], axis=1))
