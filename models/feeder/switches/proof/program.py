"""The linear part of the relaxation of reconfiguration. docs/bounds.md says why each kind of row holds.

The columns are each arc's binary, which says that it is in use, then the arcs' P, Q, squared currents and
squared voltages, and last the three excesses over soft limits.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator
from itertools import chain, takewhile

import numpy as np

from sosopt.models.feeder.flow import enclosure as box
from sosopt.models.feeder.flow.grid import Grid, only_draws_power
from sosopt.models.feeder.network import LIMIT_MARGIN, PENALTY_KW_PER_PU
from sosopt.models.feeder.relaxation.flow_rows import (
    CURRENT_SQ,
    V_SQ,
    Arcs,
    FlowColumns,
    FlowRows,
    P,
    Q,
    Row,
    Terms,
    group_arcs,
    scaled,
)
from sosopt.models.feeder.switches.proof.arcs import (
    JUNCTION,
    Ranges,
    SwitchedArcs,
    least_path_sums,
)
from sosopt.solvers.bounds.branch_and_cut import Program
from sosopt.solvers.bounds.cutting import Rows, rows_of
from sosopt.solvers.clock import Clock
from sosopt.solvers.numerics.arrays import Floats

_UNDERVOLTAGE_TANGENTS = 5


class LinearPart:
    """Joins the shared flow rows with the rows that choose a radial state and tighten that choice."""

    def __init__(self, grid: Grid, arcs: SwitchedArcs, ranges: Ranges, most_excess: float) -> None:
        self._grid, self._arcs, self._ranges, self._most_excess = grid, arcs, ranges, most_excess
        self._count = arcs.branch.size
        by_arc = np.arange(5 * self._count).reshape(5, -1)
        self.columns = FlowColumns(by_arc.size + 3, flow=by_arc[1:], in_use=by_arc[0])
        self._flow = FlowRows(grid, Arcs(arcs.branch, arcs.tail, arcs.head), self.columns)
        self._v_low, self._v_high = ranges.own[0, box.V_LOW :].tolist()
        self._meshed = np.flatnonzero(~arcs.is_lateral).tolist()

    def program(self, unit: float, clock: Clock) -> Program:
        """Return the LP, whose unit of power is `unit` per unit. Rows are missing if the clock stops."""

        def in_time(*parts: Iterable[Row]) -> Rows:
            return rows_of(takewhile(lambda _: not clock.stop_reason, chain(*parts)), self.columns.size)

        costs = self._flow.loss_kw(unit)
        costs[-3:] = PENALTY_KW_PER_PU
        equalities = in_time(self._balances(), self._voltage_drops(), self._branches_without_switch())
        inequalities = in_time(self._on_off_ranges(), self._turns(), self._least_drops(), self._penalties())
        return Program(costs, *self._bounds(), self._count, equalities, inequalities)

    def _bounds(self) -> tuple[Floats, Floats]:
        """Return the columns' lower and upper bounds. They include zero unless the arc is always in use."""
        arriving, is_lateral = self._ranges.arriving, self._arcs.is_lateral
        lows, highs = arriving[:, 0::2].T, arriving[:, 1::2].T
        is_reachable = np.isfinite(least_path_sums(self._grid, self._arcs, np.zeros(self._count)))
        least = self._flow.least_excesses()
        most = np.maximum(np.minimum([1.0, 1.0, self._most_overload()], self._most_excess), least)
        lower = [is_lateral, *np.where(is_lateral, lows, np.minimum(lows, 0)), least]
        upper = [is_reachable, *np.where(is_lateral, highs, np.maximum(highs, 0)), most]
        return np.concatenate(lower, dtype=float), np.concatenate(upper, dtype=float)

    def _most_overload(self) -> float:
        """Return an upper bound on any branch's overload, as a share of its rating."""
        loadings_sq = self._ranges.arriving[:, box.CURRENT_HIGH] / self._grid.imax_sq[self._arcs.branch]
        return min(math.sqrt(loadings_sq.max()), self._most_excess)

    def _balances(self) -> Iterator[Row]:
        """Yield for each bus that exactly one arc feeds it, and its balances of P and Q."""
        for bus in np.flatnonzero(self._grid.source_v_sq == 0).tolist():
            entering = self._flow.entering[bus]
            if not self._arcs.is_lateral[entering[0]]:
                yield _in_use(entering), 1.0
            yield from self._flow.balances(bus)

    def _voltage_drops(self) -> Iterator[Row]:
        """Yield the voltage equations of the arcs that leave a source or are always in use."""
        is_exact = (self._grid.source_v_sq[self._arcs.tail] > 0) | self._arcs.is_lateral
        return map(self._flow.voltage_drop, np.flatnonzero(is_exact).tolist())

    def _branches_without_switch(self) -> Iterator[Row]:
        """Yield that a closed branch without a switch is in use in one of its directions."""
        directions = group_arcs(self._arcs.branch, self._grid.r.size)
        for branch in np.flatnonzero(self._grid.always_closed).tolist():
            yield _in_use(directions[branch]), 1.0

    def _on_off_ranges(self) -> Iterator[Row]:
        """Yield that an arc's variables keep their ranges and rating while it is in use, or else are 0."""
        grid, at_head = self._grid, self._flow.at_head
        for arc, branch in enumerate(self._arcs.branch.tolist()):
            if not grid.soft and math.isfinite(grid.imax_sq[branch]):
                rating_sq = grid.imax_sq[branch] * (1 + 2 * LIMIT_MARGIN)
                yield _in_use([arc], rating_sq) + at_head(CURRENT_SQ, [arc], -1.0), 0.0
        for arc in self._meshed:
            for quantity, (low, high) in enumerate(self._ranges.arriving[arc].reshape(4, 2).tolist()):
                yield at_head(quantity, [arc]) + _in_use([arc], -low), 0.0
                yield at_head(quantity, [arc], -1.0) + _in_use([arc], high), 0.0

    def _turns(self) -> Iterator[Row]:
        """Yield that an arc in use is fed through another branch, which has its voltage and its power."""
        arcs, ranges, flow = self._arcs, self._ranges, self._flow
        for arc in self._meshed:
            tail = arcs.tail[arc]
            if self._grid.source_v_sq[tail]:
                continue
            upstream = [other for other in flow.entering[tail] if arcs.branch[other] != arcs.branch[arc]]
            is_open_here = _in_use(upstream) + _in_use([arc], -1.0)
            yield is_open_here, 0.0
            v_sq_left = flow.at_head(V_SQ, upstream) + flow.at_tail(V_SQ, [arc], -1.0)
            yield v_sq_left + scaled(is_open_here, -self._v_low), 0.0
            yield scaled(v_sq_left, -1.0) + scaled(is_open_here, self._v_high), 0.0
            is_junction = not upstream or arcs.onward[upstream[0]] == JUNCTION
            for quantity, low in ((P, box.P_LOW), (Q, box.Q_LOW)):
                power_left = flow.at_head(quantity, upstream) + flow.at_tail(quantity, [arc], -1.0)
                least_left = ranges.own[tail, low] - is_junction * ranges.most_export[quantity]
                yield power_left + _in_use(upstream, -least_left), 0.0

    def _least_drops(self) -> Iterator[Row]:
        """Yield that an arc's power has come at least the shortest way, and has lowered the voltage along it.

        The rows are valid, and given, only if no bus exports power and no reactance is negative.
        """
        grid, arcs, at_tail = self._grid, self._arcs, self._flow.at_tail
        if not only_draws_power(grid):
            return
        r, x = grid.r[arcs.branch], grid.x[arcs.branch]
        r_above, x_above = least_path_sums(grid, arcs, r), least_path_sums(grid, arcs, x)
        is_reachable = np.isfinite(r_above)
        r_above, x_above = np.where(is_reachable, r_above, 0.0), np.where(is_reachable, x_above, 0.0)
        own = self._ranges.own[arcs.head]
        drop_by_own_load = 2 * ((r_above + r) * own[:, box.P_LOW] + (x_above + x) * own[:, box.Q_LOW])
        highest_v_sq = grid.source_v_sq.max() - least_path_sums(grid, arcs, drop_by_own_load)
        for arc in self._meshed:
            if is_reachable[arc] and not grid.source_v_sq[arcs.tail[arc]]:
                drop = at_tail(P, [arc], -2 * r_above[arc]) + at_tail(Q, [arc], -2 * x_above[arc])
                yield _in_use([arc], highest_v_sq[arc]) + drop + at_tail(V_SQ, [arc], -1.0), 0.0

    def _penalties(self) -> Iterator[Row]:
        """Yield the rows that bound the three excesses over soft limits from below."""
        grid = self._grid
        if not grid.soft:
            return
        touching_pu = np.linspace(math.sqrt(self._v_low), grid.vmin, _UNDERVOLTAGE_TANGENTS).tolist()
        highest_pu = max(math.sqrt(self._v_high), grid.vmax)
        for bus in np.flatnonzero(grid.source_v_sq == 0).tolist():
            for at_pu in touching_pu:
                yield self._flow.undervoltage_tangent(bus, at_pu)
            yield self._flow.overvoltage_chord(bus, highest_pu)
        yield from self._flow.overload_chords(np.full(self._count, self._most_overload()))


def _in_use(arcs: list[int], weight: float = 1.0) -> Terms:
    """Return the weighted sum of some arcs' binaries."""
    return [(arc, weight) for arc in arcs]
