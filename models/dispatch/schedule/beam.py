"""Builds a schedule period by period, keeping the dispatches whose past and priced future cost least."""

from __future__ import annotations

import math

import numpy as np

from sosopt.models.dispatch.schedule.agents import Agents, Balances
from sosopt.models.dispatch.schedule.cells import Cells, corners_of
from sosopt.models.dispatch.schedule.prices import bound_at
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
    """The balances are taken as exact, so with losses a schedule still needs a polish."""

    def __init__(self, agents: Agents, cells: Cells, balances: Balances) -> None:
        self._agents, self._cells, self._balances = agents, cells, balances
        self._work = empty_work(agents.ramp_up.size)
        self._mixers = np.random.default_rng(0).integers(1, 1 << 62, agents.ramp_up.size)
        self._known_corners: dict[tuple[int, ...], tuple[Floats, Floats]] = {}

    def schedules(self, prices: Floats, width: int, count: int, clock: Clock) -> list[Floats]:
        """The best few, or none if the beam dies out or the time does."""
        bound, _, costs = bound_at(self._agents, self._cells, self._balances, prices)
        if bound == math.inf or self._balances.weights.min() <= 0:
            return []
        kept = [Dispatches(np.zeros((1, costs.size)), np.zeros(1), np.zeros(1, np.int64))]
        spread = 2e-3 * float(np.abs(costs).sum()) / prices.size + 1e-9
        for number in range(prices.size):
            now = self._period(number, prices)
            least = kept[-1].merits[0] if number else bound - float(prices @ self._balances.target)
            for _ in range(_WIDENINGS):
                found = self._successors(now, kept[-1], least + spread, width, clock)
                if clock.stop_reason:
                    return []
                if found.merits.size == width or (found.merits.size and found.merits[0] - least < spread / 8):
                    break
                spread *= 2
            if not found.merits.size:
                return []
            spread = 1.3 * (found.merits[-1] - min(least, found.merits[0])) + spread / 10
            kept.append(found)
        places, backwards = np.arange(min(count, kept[-1].merits.size)), []
        for dispatches in kept[:0:-1]:
            backwards.append(dispatches.outputs[places])
            places = dispatches.parents[places]
        return list(np.stack(backwards[::-1], axis=1))

    def _successors(
        self, now: Period, before: Dispatches, worst: float, width: int, clock: Clock
    ) -> Dispatches:
        """In order of merit."""
        room = 3 * width + 2 * MOST_SUCCESSORS
        found = Dispatches(np.empty((room, now.prices.size)), np.empty(room), np.empty(room, np.int64))
        parent = count = 0
        while parent < before.merits.size and not clock.stop_reason:
            parent, count = add_successors(
                self._agents, self._cells, now, before, parent, worst, found, count, self._work
            )
            order = np.argsort(found.merits[:count], kind="stable")
            keys = np.rint(found.outputs[order] / _ALIKE_MW).astype(np.int64) @ self._mixers
            order = order[np.sort(np.unique(keys, return_index=True)[1])[:width]]
            count = order.size
            for array in found:
                array[:count] = array[order]
            worst = found.merits[count - 1] if count == width else worst
        return Dispatches._make(array[:count].copy() for array in found)

    def _period(self, number: int, prices: Floats) -> Period:
        weights, cells, corners = self._balances.weights[number], self._cells, []
        for agent, (first, end) in enumerate(cells.spans[number].tolist()):
            own, ahead = self._corners(number, agent)
            # Where the priced cost dips between corners: on the way to a later one, or on a convex curve.
            outputs, offset = cells.low[first:end], cells.offsets[number, agent]
            values = (
                cells.at_low[first:end]
                - prices[number] * weights[agent] * outputs
                + cells.future[first + offset : end + offset]
            )
            dips = 1 + np.flatnonzero((values[1:-1] < values[:-2]) & (values[1:-1] <= values[2:]))
            nearest = ahead[np.abs(ahead - outputs[dips, None]).argmin(axis=1)]
            is_near = np.abs(nearest - outputs[dips]) < 4 * (cells.high[first + dips] - outputs[dips])
            corners.append(np.union1d(own, np.where(is_near, nearest, outputs[dips])))
        outputs = np.concatenate(corners)
        starts = np.cumsum([0, *map(len, corners)])
        return Period(
            number,
            prices[number] * weights,
            weights,
            float(self._balances.target[number]),
            np.column_stack([outputs, outputs]),
            starts,
        )

    def _corners(self, number: int, agent: int) -> tuple[Floats, Floats]:
        """The agent's own, and with them the outputs that are whole ramps away from one."""
        agents, key = self._agents, tuple(self._agents.spans[number, agent].tolist())
        if key not in self._known_corners:
            own = np.concatenate([corners_of(stretch) for stretch in agents.stretches[key[0] : key[1]]])
            shifts = np.outer(
                np.arange(1, _RAMPS_AHEAD + 1), [-agents.ramp_up[agent], agents.ramp_down[agent]]
            )
            self._known_corners[key] = own, (own + np.r_[0.0, shifts.ravel()][:, None]).ravel()
        return self._known_corners[key]
