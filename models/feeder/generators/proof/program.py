"""The linear part of the relaxation: sites, counts of units, the branch flow equations and penalties."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from sosopt.models.feeder.flow import enclosure as box
from sosopt.models.feeder.generators.placement import DEVIATION, LOSS, STABILITY, Plan, uses_index
from sosopt.models.feeder.generators.proof.ranges import Ranges
from sosopt.models.feeder.network import BASE_KVA, LEAST_MARGIN, LIMIT_MARGIN, PENALTY_KW_PER_PU, WIDEST_PU
from sosopt.solvers.bounds.branch_and_cut import Program
from sosopt.solvers.bounds.cutting import rows_of
from sosopt.solvers.numerics.arrays import Floats, Integers

DEVIATION_UNIT = 1e-4  # HiGHS's tolerances are absolute
_MOST_COUNTS = 4
Row = tuple[Any, float]  # terms, and the limit


class Columns:
    """Each variable's column, by bus. `reached[k]` says that more than k units stand at or below a bus."""

    def __init__(self, buses: int, units: int) -> None:
        counts = min(units, _MOST_COUNTS)
        by_bus = np.arange((counts + 9) * buses).reshape(-1, buses)
        self.sited, self.reached, self.binaries = by_bus[0], by_bus[1 : 1 + counts], (1 + counts) * buses
        self.count, self.given_p, self.given_q, self.p, self.q = by_bus[1 + counts : -3]
        self.current_sq, self.v_sq, self.deviation = by_bus[-3:]
        self.size = by_bus.size + 5
        self.margin, self.stability, self.under, self.over, self.overload = range(by_bus.size, self.size)


class LinearPart:
    def __init__(self, plan: Plan, candidates: Integers, ranges: Ranges, unit: float) -> None:
        self._plan, self._candidates, self._ranges, self._grid = plan, candidates, ranges, ranges.grid
        self.columns = at = Columns(plan.load_p.size, plan.mean_output.size)
        self._fed = plan.tree.order[plan.grid.sources.size :]
        self._children: list[list[int]] = [[] for _ in plan.load_p]
        for bus in self._fed.tolist():
            self._children[plan.tree.parent[bus]].append(bus)
        self._r, self._x = self._grid.r[plan.tree.feed], self._grid.x[plan.tree.feed]
        self._indices = np.zeros((3, at.size))
        self._indices[LOSS, at.current_sq[self._fed]] = BASE_KVA * unit * self._r[self._fed]
        self._indices[DEVIATION, at.deviation] = DEVIATION_UNIT
        self._indices[STABILITY, at.stability] = 1.0

    def program(self) -> Program:
        at, (lower, upper) = self.columns, self._ends()
        costs = self._plan.weights @ self._indices
        costs[[at.under, at.over, at.overload]] = PENALTY_KW_PER_PU
        equalities = rows_of(self._equalities(), at.size)
        rows = [*self._sizes(), *self._counts(), *self._chords(), *self._indices_and_penalties()]
        return Program(costs, lower, upper, at.binaries, equalities, rows_of(rows, at.size))

    def _ends(self) -> tuple[Floats, Floats]:
        plan, ranges, at, fed = self._plan, self._ranges, self.columns, self._fed
        lower, upper = ends = np.zeros((2, at.size))
        upper[at.sited[self._candidates]], upper[at.count] = 1.0, ranges.most_units
        upper[at.reached[:, fed]] = ranges.most_units[fed] > np.arange(len(at.reached))[:, None]
        upper[at.given_p[self._candidates]] = min(ranges.generation[1], ranges.most_total)
        ends[:, at.given_q] = np.outer(
            [min(plan.least_q_per_p, 0), max(plan.most_q_per_p, 0)], upper[at.given_p]
        )
        for columns, low in ((at.p, box.P_LOW), (at.q, box.Q_LOW), (at.current_sq, box.CURRENT_LOW)):
            ends[:, columns[fed]] = ranges.any_units[fed, low : low + 2].T
        ends[:, at.v_sq] = ranges.any_units[:, box.V_LOW :].T
        if uses_index(plan, DEVIATION):
            upper[at.deviation] = ((np.sqrt(ends[:, at.v_sq]) - 1) ** 2).max(axis=0) / DEVIATION_UNIT + 1e-6
        if uses_index(plan, STABILITY):
            ends[:, at.margin] = LEAST_MARGIN, WIDEST_PU[1] ** 2
            ends[:, at.stability] = WIDEST_PU[1] ** -4, LEAST_MARGIN**-2
        if self._grid.soft:
            loading_sq = (upper[at.current_sq] / self._grid.imax_sq[plan.tree.feed]).max()
            upper[[at.under, at.over, at.overload]] = 1.0, 1.0, math.sqrt(loading_sq)
        return lower, upper

    def _equalities(self) -> Iterator[Row]:
        plan, at = self._plan, self.columns
        yield [(at.count[source], 1.0) for source in self._grid.sources], plan.mean_output.size
        for bus, children in enumerate(self._children):
            yield (
                [(at.count[bus], -1.0), (at.sited[bus], 1.0), *((at.count[one], 1.0) for one in children)],
                0.0,
            )
        for bus in self._fed.tolist():
            for power, given, load, impedance in (
                (at.p, at.given_p, self._grid.p, self._r),
                (at.q, at.given_q, self._grid.q, self._x),
            ):
                passed = [(power[child], -1.0) for child in self._children[bus]]
                lost = [(at.current_sq[child], -impedance[child]) for child in self._children[bus]]
                yield [(power[bus], 1.0), (given[bus], 1.0), *passed, *lost], load[bus]
            r, x = float(self._r[bus]), float(self._x[bus])
            drop = [(at.p[bus], 2 * r), (at.q[bus], 2 * x), (at.current_sq[bus], r * r + x * x)]
            yield [(at.v_sq[bus], 1.0), (at.v_sq[plan.tree.parent[bus]], -1.0), *drop], 0.0

    def _sizes(self) -> Iterator[Row]:
        plan, at, (least, most) = self._plan, self.columns, self._ranges.generation
        yield [(column, -1.0) for column in at.given_p[self._candidates]], -self._ranges.most_total
        for bus in self._candidates.tolist():
            yield [(at.sited[bus], min(most, self._ranges.most_total)), (at.given_p[bus], -1.0)], 0.0
            yield [(at.given_p[bus], 1.0), (at.sited[bus], -least)], 0.0
            yield [(at.given_q[bus], 1.0), (at.given_p[bus], -plan.least_q_per_p)], 0.0
            yield [(at.given_q[bus], -1.0), (at.given_p[bus], plan.most_q_per_p)], 0.0

    def _counts(self) -> Iterator[Row]:
        """They let one branching halve the buses on which a unit may stand."""
        at, parents = self.columns, self._plan.tree.parent
        for bus in self._fed.tolist():
            reached, count = at.reached[:, bus].tolist(), at.count[bus]
            beyond = max(self._ranges.most_units[bus] - len(reached), 0.0)
            yield [(count, 1.0), *((column, -1.0) for column in reached)], 0.0
            yield [(count, -1.0), *((column, 1.0) for column in reached), (reached[-1], beyond)], 0.0
            yield [(reached[0], 1.0), (at.sited[bus], -1.0)], 0.0
            for level, column in enumerate(reached):
                if level:
                    yield [(reached[level - 1], 1.0), (column, -1.0)], 0.0
                if parents[parents[bus]] >= 0:
                    yield [(at.reached[level, parents[bus]], 1.0), (column, -1.0)], 0.0
            below = [(at.reached[0, child], 1.0) for child in self._children[bus]]
            yield [(at.sited[bus], 1.0), *below, (reached[0], -1.0)], 0.0

    def _chords(self) -> Iterator[Row]:
        """Upper limits on currents. Without them the relaxation wastes power to lower a voltage."""
        at = self.columns
        for bus in self._fed.tolist() if self._ranges.is_one_state else ():
            ends, bare = self._ranges.any_units[bus], self._ranges.no_units[bus]
            terms, constant, spare = [(at.current_sq[bus], -ends[box.V_LOW])], 0.0, 0.0
            for column, end in ((at.p[bus], box.P_LOW), (at.q[bus], box.Q_LOW)):
                low, high = ends[end : end + 2]
                terms.append((column, low + high))
                constant += low * high
                spare += min((power - low) * (high - power) for power in bare[end : end + 2])
            spare = max(spare, 0.0)
            yield [*terms, (at.reached[0, bus], spare)], constant + spare - 1e-9

    def _indices_and_penalties(self) -> Iterator[Row]:
        plan, grid, at = self._plan, self._grid, self.columns
        for index in np.flatnonzero(plan.caps < math.inf).tolist():
            used = np.flatnonzero(self._indices[index])
            shares = self._indices[index, used] / plan.caps[index]
            yield list(zip(used, -shares, strict=True)), -1.0 - LIMIT_MARGIN
        for bus in self._fed.tolist() if uses_index(plan, STABILITY) else ():
            z_sq = self._r[bus] ** 2 + self._x[bus] ** 2
            yield [(at.v_sq[bus], 1.0), (at.current_sq[bus], -z_sq), (at.margin, -1.0)], 0.0
        # A square root lies above its chord from the limit to the end of its range, and below the limit the
        # chord asks for nothing.
        for bus, ends in enumerate(self._ranges.any_units) if grid.soft else ():
            slope = 1.0 / (math.sqrt(ends[box.V_HIGH]) + grid.vmax)
            yield [(at.over, 1.0), (at.v_sq[bus], -slope)], -slope * grid.vmax**2
            if plan.tree.feed[bus] >= 0 and (rated_sq := grid.imax_sq[plan.tree.feed[bus]]) < math.inf:
                slope = 1.0 / (math.sqrt(ends[box.CURRENT_HIGH] / rated_sq) + 1.0)
                yield [(at.overload, 1.0), (at.current_sq[bus], -slope / rated_sq)], -slope
