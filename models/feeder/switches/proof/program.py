"""The linear part of the cone relaxation. docs/bounds.md says why each kind of row holds.

Each arc has five variables, all zero unless it is in use: 1, and the P, Q, squared current and squared
voltage at its head. Three last variables hold the penalties for soft limits.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from itertools import chain, takewhile

import numpy as np

from sosopt.models.feeder.flow import enclosure as box
from sosopt.models.feeder.flow.grid import Grid
from sosopt.models.feeder.network import LIMIT_MARGIN, PENALTY_KW_PER_PU
from sosopt.models.feeder.switches.proof.arcs import (
    JUNCTION,
    Arcs,
    Ranges,
    arcs_by_bus,
    least_path_sums,
    only_draws_power,
)
from sosopt.solvers.bounds.branch_and_cut import Program
from sosopt.solvers.bounds.cutting import rows_of
from sosopt.solvers.clock import Clock
from sosopt.solvers.numerics.arrays import Floats

USED, P, Q, CURRENT_SQ, V_SQ = range(5)
Terms = list[tuple[int, float]]
Row = tuple[Terms, float]


class LinearPart:
    def __init__(self, grid: Grid, arcs: Arcs, ranges: Ranges, most_excess: float) -> None:
        self._grid, self._arcs, self._ranges, self._most_excess = grid, arcs, ranges, most_excess
        self._count = arcs.branch.size
        self._r, self._x = grid.r[arcs.branch].tolist(), grid.x[arcs.branch].tolist()
        self._entering = arcs_by_bus(arcs.head, grid.p.size)
        self._leaving = arcs_by_bus(arcs.tail, grid.p.size)
        self._v_low, self._v_high = ranges.own[0, box.V_LOW :].tolist()
        self._meshed = np.flatnonzero(~arcs.is_lateral).tolist()

    def program(self, kw_per_unit: float, clock: Clock) -> Program:
        """Rows are missing if the clock stops."""
        count = self._count
        costs = np.zeros(5 * count + 3)
        costs[CURRENT_SQ * count : V_SQ * count] = kw_per_unit * np.array(self._r)
        costs[-3:] = PENALTY_KW_PER_PU
        equalities = chain(self._balances(), self._known_sending_voltages(), self._branches_without_switch())
        inequalities = chain(self._switching(), self._turns(), self._least_drops(), self._penalties())
        rows = (
            rows_of(takewhile(lambda _: not clock.stop_reason, kind), costs.size)
            for kind in (equalities, inequalities)
        )
        return Program(costs, *self._ends(), count, *rows)

    def _ends(self) -> tuple[Floats, Floats]:
        grid, arriving, is_lateral = self._grid, self._ranges.arriving, self._arcs.is_lateral
        lows, highs = arriving[:, 0::2].T, arriving[:, 1::2].T
        is_reachable = np.isfinite(least_path_sums(grid, self._arcs, np.zeros(self._count)))
        sources_pu = np.sqrt(grid.source_v_sq[grid.sources])
        least = np.maximum([grid.vmin - sources_pu.min(), sources_pu.max() - grid.vmax, 0.0], 0.0) * grid.soft
        most = np.maximum(np.minimum([1.0, 1.0, self._most_overload()], self._most_excess), least)
        lower = [is_lateral, *np.where(is_lateral, lows, np.minimum(lows, 0)), least]
        upper = [is_reachable, *np.where(is_lateral, highs, np.maximum(highs, 0)), most]
        return np.concatenate(lower, dtype=float), np.concatenate(upper, dtype=float)

    def _most_overload(self) -> float:
        loadings_sq = self._ranges.arriving[:, box.CURRENT_HIGH] / self._grid.imax_sq[self._arcs.branch]
        return min(math.sqrt(loadings_sq.max()), self._most_excess)

    def _sum(self, kind: int, arcs: list[int], weight: float = 1.0) -> Terms:
        return [(kind * self._count + arc, weight) for arc in arcs]

    def _sent(self, kind: int, arcs: list[int], weight: float = 1.0) -> Terms:
        """P, Q or the squared voltage at the arcs' tails."""
        terms = self._sum(kind, arcs, weight)
        for arc in arcs:
            r, x = self._r[arc], self._x[arc]
            if kind == V_SQ:
                terms += self._sum(P, [arc], 2 * r * weight) + self._sum(Q, [arc], 2 * x * weight)
            terms += self._sum(CURRENT_SQ, [arc], weight * {P: r, Q: x, V_SQ: r * r + x * x}[kind])
        return terms

    def _balances(self) -> Iterator[Row]:
        for bus in np.flatnonzero(self._grid.source_v_sq == 0).tolist():
            entering, leaving = self._entering[bus], self._leaving[bus]
            if not self._arcs.is_lateral[entering[0]]:
                yield self._sum(USED, entering), 1.0
            for kind, load in ((P, self._grid.p[bus]), (Q, self._grid.q[bus])):
                yield self._sum(kind, entering) + self._sent(kind, leaving, -1.0), load

    def _known_sending_voltages(self) -> Iterator[Row]:
        for arc, tail in enumerate(self._arcs.tail.tolist()):
            if source_v_sq := self._grid.source_v_sq[tail]:
                yield self._sent(V_SQ, [arc]) + self._sum(USED, [arc], -source_v_sq), 0.0
            elif self._arcs.is_lateral[arc]:
                yield self._sent(V_SQ, [arc]) + self._sum(V_SQ, self._entering[tail], -1.0), 0.0

    def _branches_without_switch(self) -> Iterator[Row]:
        directions = arcs_by_bus(self._arcs.branch, self._grid.r.size)
        for branch in np.flatnonzero(self._grid.always_closed).tolist():
            yield self._sum(USED, directions[branch]), 1.0

    def _switching(self) -> Iterator[Row]:
        """An arc's variables lie in their ranges while it is in use, and are zero otherwise."""
        grid = self._grid
        for arc, branch in enumerate(self._arcs.branch.tolist()):
            if not grid.soft and math.isfinite(grid.imax_sq[branch]):
                limit = grid.imax_sq[branch] * (1 + 2 * LIMIT_MARGIN)
                yield self._sum(USED, [arc], limit) + self._sum(CURRENT_SQ, [arc], -1.0), 0.0
        for arc in self._meshed:
            ends = self._ranges.arriving[arc].reshape(4, 2).tolist()
            for kind, (low, high) in zip((P, Q, CURRENT_SQ, V_SQ), ends, strict=True):
                yield self._sum(kind, [arc]) + self._sum(USED, [arc], -low), 0.0
                yield self._sum(kind, [arc], -1.0) + self._sum(USED, [arc], high), 0.0

    def _turns(self) -> Iterator[Row]:
        """An arc in use is fed through another branch, which hands on its voltage and carries its power."""
        arcs, ranges = self._arcs, self._ranges
        for arc in self._meshed:
            tail = arcs.tail[arc]
            if self._grid.source_v_sq[tail]:
                continue
            above = [other for other in self._entering[tail] if arcs.branch[other] != arcs.branch[arc]]
            ends_here = self._sum(USED, above) + self._sum(USED, [arc], -1.0)
            yield ends_here, 0.0
            kept = self._sum(V_SQ, above) + self._sent(V_SQ, [arc], -1.0)
            yield kept + _times(ends_here, -self._v_low), 0.0
            yield _times(kept, -1.0) + _times(ends_here, self._v_high), 0.0
            is_junction = not above or arcs.onward[above[0]] == JUNCTION
            for kind, low, given_back in zip((P, Q), (box.P_LOW, box.Q_LOW), ranges.given_back, strict=True):
                kept = self._sum(kind, above) + self._sent(kind, [arc], -1.0)
                yield kept + self._sum(USED, above, is_junction * given_back - ranges.own[tail, low]), 0.0

    def _least_drops(self) -> Iterator[Row]:
        """What an arc sends has come at least the shortest way, and has lowered the voltage along it."""
        grid, arcs = self._grid, self._arcs
        if not only_draws_power(grid):
            return
        r, x = grid.r[arcs.branch], grid.x[arcs.branch]
        r_above, x_above = least_path_sums(grid, arcs, r), least_path_sums(grid, arcs, x)
        is_reachable = np.isfinite(r_above)
        r_above, x_above = np.where(is_reachable, r_above, 0.0), np.where(is_reachable, x_above, 0.0)
        own = self._ranges.own[arcs.head]
        by_own_load = 2 * ((r_above + r) * own[:, box.P_LOW] + (x_above + x) * own[:, box.Q_LOW])
        highest = grid.source_v_sq.max() - least_path_sums(grid, arcs, by_own_load)
        for arc in self._meshed:
            if is_reachable[arc] and not grid.source_v_sq[arcs.tail[arc]]:
                drop = self._sent(P, [arc], -2 * r_above[arc]) + self._sent(Q, [arc], -2 * x_above[arc])
                yield self._sum(USED, [arc], highest[arc]) + drop + self._sent(V_SQ, [arc], -1.0), 0.0

    def _penalties(self) -> Iterator[Row]:
        """Each excess is at least a tangent or a chord of the square root that defines it."""
        grid = self._grid
        if not grid.soft:
            return
        under, over, overload = range(5 * self._count, 5 * self._count + 3)
        low_pu, high_pu = math.sqrt(self._v_low), max(math.sqrt(self._v_high), grid.vmax)
        for entering in filter(None, self._entering):
            for pu in np.linspace(low_pu, grid.vmin, 5).tolist():
                yield [(under, 1.0), *self._sum(V_SQ, entering, 0.5 / pu)], grid.vmin - pu / 2
            yield [(over, high_pu + grid.vmax), *self._sum(V_SQ, entering, -1.0)], -(grid.vmax**2)
        chord = 2.0 + self._most_overload()
        for arc, limit in enumerate(grid.imax_sq[self._arcs.branch].tolist()):
            if math.isfinite(limit):
                yield [(overload, chord * limit), (arc, limit), *self._sum(CURRENT_SQ, [arc], -1.0)], 0.0


def _times(terms: Terms, factor: float) -> Terms:
    return [(column, weight * factor) for column, weight in terms]
