"""The linear part of the relaxation of placement. docs/bounds.md says why each kind of row holds."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from sosopt.models.feeder.flow import enclosure as box
from sosopt.models.feeder.generators.placement import DEVIATION, LOSS, STABILITY, CaseArrays, uses_index
from sosopt.models.feeder.generators.proof.ranges import Ranges
from sosopt.models.feeder.network import LEAST_MARGIN, LIMIT_MARGIN, PENALTY_KW_PER_PU, WIDEST_PU
from sosopt.models.feeder.relaxation.flow_rows import Arcs, FlowColumns, FlowRows
from sosopt.solvers.bounds.branch_and_cut import Program
from sosopt.solvers.bounds.cutting import rows_of
from sosopt.solvers.numerics.arrays import Floats, Integers

DEVIATION_UNIT = 1e-4  # HiGHS's tolerances are absolute
_MOST_COUNT_LEVELS = 4
Row = tuple[Any, float]  # as in relaxation/flow_rows.py, but a column may be one of NumPy's integers


class Columns:
    """Holds each variable's column, by bus.

    The binaries are `sited` and `more_than`: `more_than[k]` is 1 where a bus's subtree has more than k units.
    `count` is their number, and `p_dg` and `q_dg` are the output of the bus's own unit.
    """

    def __init__(self, buses: int, units: int) -> None:
        levels = min(units, _MOST_COUNT_LEVELS)
        by_bus = np.arange((levels + 9) * buses).reshape(-1, buses)
        self.sited, self.more_than = by_bus[0], by_bus[1 : 1 + levels]
        self.binaries = (1 + levels) * buses
        self.count, self.p_dg, self.q_dg = by_bus[-8:-5]
        self.flow = by_bus[-5:-1]
        self.p, self.q, self.current_sq, self.v_sq = self.flow
        self.deviation = by_bus[-1]
        self.size = by_bus.size + 5
        self.margin, self.stability, self.under, self.over, self.overload = range(by_bus.size, self.size)


class LinearPart:
    """Joins the shared flow rows with the rows that site and size the units and bound the indices.

    Arc k is the branch that feeds the bus `fed[k]`.
    """

    def __init__(self, arrays: CaseArrays, candidates: Integers, ranges: Ranges) -> None:
        self._arrays, self._candidates, self._ranges = arrays, candidates, ranges
        self.columns = at = Columns(arrays.load_p.size, arrays.mean_output.size)
        self.fed = fed = np.flatnonzero(arrays.tree.feed >= 0)
        self._outward = arrays.tree.order[arrays.grid.sources.size :].tolist()
        arcs = Arcs(branch=arrays.tree.feed[fed], tail=arrays.tree.parent[fed], head=fed)
        flow_columns = FlowColumns(at.size, np.ascontiguousarray(at.flow[:, fed]), in_use=None)
        self.flow = FlowRows(ranges.grid, arcs, flow_columns)
        self._children = [fed[leaving].tolist() for leaving in self.flow.leaving]
        self._index_costs = np.zeros((3, at.size))
        self._index_costs[LOSS] = self.flow.loss_kw(ranges.unit)
        self._index_costs[DEVIATION, at.deviation] = DEVIATION_UNIT
        self._index_costs[STABILITY, at.stability] = 1.0

    def program(self) -> Program:
        at = self.columns
        costs = self._arrays.weights @ self._index_costs
        costs[-3:] = PENALTY_KW_PER_PU
        equalities = rows_of([*self._unit_counts(), *self._power_flow()], at.size)
        rows = [
            *self._sizes(),
            *self._count_levels(),
            *self._current_chords(),
            *self._indices(),
            *self._penalties(),
        ]
        return Program(costs, *self._bounds(), at.binaries, equalities, rows_of(rows, at.size))

    def _bounds(self) -> tuple[Floats, Floats]:
        """Return the columns' lower and upper bounds. Columns that nothing uses are fixed at zero."""
        arrays, ranges, at, fed = self._arrays, self._ranges, self.columns, self.fed
        lower, upper = bounds = np.zeros((2, at.size))
        upper[at.sited[self._candidates]] = 1.0
        upper[at.count] = ranges.most_units
        upper[at.more_than[:, fed]] = ranges.most_units[fed] > np.arange(len(at.more_than))[:, None]
        upper[at.p_dg[self._candidates]] = min(ranges.output[1], ranges.most_total)
        lower[at.q_dg] = min(arrays.least_q_per_p, 0) * upper[at.p_dg]
        upper[at.q_dg] = max(arrays.most_q_per_p, 0) * upper[at.p_dg]
        for columns, low in ((at.p, box.P_LOW), (at.q, box.Q_LOW), (at.current_sq, box.CURRENT_LOW)):
            bounds[:, columns[fed]] = ranges.any_units[fed, low : low + 2].T
        bounds[:, at.v_sq] = ranges.any_units[:, box.V_LOW :].T
        if uses_index(arrays, DEVIATION):
            worst = ((np.sqrt(bounds[:, at.v_sq]) - 1) ** 2).max(axis=0)
            upper[at.deviation] = worst / DEVIATION_UNIT + 1e-6
        if uses_index(arrays, STABILITY):
            bounds[:, at.margin] = LEAST_MARGIN, WIDEST_PU[1] ** 2
            bounds[:, at.stability] = WIDEST_PU[1] ** -4, LEAST_MARGIN**-2
        if ranges.grid.soft:
            lower[-3:] = self.flow.least_excesses()
            upper[-3:] = 1.0, 1.0, self._most_loadings().max()
        return lower, upper

    def _most_loadings(self) -> Floats:
        """Return the greatest current of each arc, as a share of its rating."""
        ratings_sq = self._ranges.grid.imax_sq[self._arrays.tree.feed[self.fed]]
        return np.sqrt(self._ranges.any_units[self.fed, box.CURRENT_HIGH] / ratings_sq)

    def _unit_counts(self) -> Iterator[Row]:
        """Yield that all units are placed, and that a bus counts its own unit and those of its children."""
        at = self.columns
        yield [(at.count[source], 1.0) for source in self._arrays.grid.sources], self._arrays.mean_output.size
        for bus, children in enumerate(self._children):
            below = [(at.count[child], 1.0) for child in children]
            yield [(at.count[bus], -1.0), (at.sited[bus], 1.0), *below], 0.0

    def _power_flow(self) -> Iterator[Row]:
        """Yield each bus's balances, with its unit's output, and the voltage equation of its arc."""
        for bus in self._outward:
            yield from self.flow.balances(bus, (self.columns.p_dg[bus], self.columns.q_dg[bus]))
            yield self.flow.voltage_drop(self.flow.entering[bus][0])

    def _sizes(self) -> Iterator[Row]:
        """Yield the limits on the total output, and on the P and the power factor at each site."""
        arrays, at, most_total = self._arrays, self.columns, self._ranges.most_total
        least, most = self._ranges.output
        yield [(column, -1.0) for column in at.p_dg[self._candidates]], -most_total
        for bus in self._candidates.tolist():
            sited, p, q = at.sited[bus], at.p_dg[bus], at.q_dg[bus]
            yield [(sited, min(most, most_total)), (p, -1.0)], 0.0
            yield [(p, 1.0), (sited, -least)], 0.0
            yield [(q, 1.0), (p, -arrays.least_q_per_p)], 0.0
            yield [(q, -1.0), (p, arrays.most_q_per_p)], 0.0

    def _count_levels(self) -> Iterator[Row]:
        """Yield the rows that tie `more_than` to the counts, so that a branching halves a unit's range."""
        at, parents = self.columns, self._arrays.tree.parent
        for bus in self._outward:
            levels, count = at.more_than[:, bus].tolist(), at.count[bus]
            beyond_levels = max(self._ranges.most_units[bus] - len(levels), 0.0)
            yield [(count, 1.0), *((column, -1.0) for column in levels)], 0.0
            yield [(count, -1.0), *((column, 1.0) for column in levels), (levels[-1], beyond_levels)], 0.0
            yield [(levels[0], 1.0), (at.sited[bus], -1.0)], 0.0
            for level, column in enumerate(levels):
                if level:
                    yield [(levels[level - 1], 1.0), (column, -1.0)], 0.0
                if parents[parents[bus]] >= 0:
                    yield [(at.more_than[level, parents[bus]], 1.0), (column, -1.0)], 0.0
            below = [(at.more_than[0, child], 1.0) for child in self._children[bus]]
            yield [(at.sited[bus], 1.0), *below, (levels[0], -1.0)], 0.0

    def _current_chords(self) -> Iterator[Row]:
        """Yield upper limits on the currents: I² V_low² is at most the chords of P² + Q² over their ranges.

        Without them the relaxation wastes power to lower a voltage. Where a subtree has no unit, the chords
        are lowered by the least that they then exceed the squares. The mean of scenarios need not keep them.
        """
        if not self._ranges.is_one_scenario:
            return
        at = self.columns
        for bus in self._outward:
            any_units, no_units = self._ranges.any_units[bus], self._ranges.no_units[bus]
            terms, constant, slack = [(at.current_sq[bus], -any_units[box.V_LOW])], 0.0, 0.0
            for column, end in ((at.p[bus], box.P_LOW), (at.q[bus], box.Q_LOW)):
                low, high = any_units[end : end + 2]
                terms.append((column, low + high))
                constant += low * high
                slack += min((power - low) * (high - power) for power in no_units[end : end + 2])
            slack = max(slack, 0.0)
            yield [*terms, (at.more_than[0, bus], slack)], constant + slack - 1e-9

    def _indices(self) -> Iterator[Row]:
        """Yield the caps on the indices, and that `margin` is at most V² - |Z|² I² at each bus."""
        arrays, grid, at = self._arrays, self._ranges.grid, self.columns
        for index in np.flatnonzero(arrays.caps < math.inf).tolist():
            used = np.flatnonzero(self._index_costs[index])
            shares = self._index_costs[index, used] / arrays.caps[index]
            yield list(zip(used, -shares, strict=True)), -1.0 - LIMIT_MARGIN
        if uses_index(arrays, STABILITY):
            z_sq = (grid.r**2 + grid.x**2)[arrays.tree.feed]
            for bus in self._outward:
                yield [(at.v_sq[bus], 1.0), (at.current_sq[bus], -z_sq[bus]), (at.margin, -1.0)], 0.0

    def _penalties(self) -> Iterator[Row]:
        """Yield the rows that bound the overvoltage and the overload from below, if limits are soft."""
        if self._ranges.grid.soft:
            for bus in self.fed.tolist():
                yield self.flow.overvoltage_chord(bus, math.sqrt(self._ranges.any_units[bus, box.V_HIGH]))
            yield from self.flow.overload_chords(self._most_loadings() - 1.0)
