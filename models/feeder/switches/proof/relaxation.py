"""The cone relaxation of reconfiguration, for solvers/bounds/branch_and_cut.py."""

from __future__ import annotations

import math

import numpy as np

from sosopt.models.feeder.flow.enclosure import empty_boxes, least_score
from sosopt.models.feeder.flow.grid import Grid, empty_tree
from sosopt.models.feeder.flow.sweep import empty_flow, solve_state
from sosopt.models.feeder.network import BASE_KVA
from sosopt.models.feeder.relaxation.flow_rows import CURRENT_SQ
from sosopt.models.feeder.relaxation.ranges import in_lp_units
from sosopt.models.feeder.switches.encoding import TreeCode
from sosopt.models.feeder.switches.proof.arcs import arcs_of, ranges_of
from sosopt.models.feeder.switches.proof.program import LinearPart
from sosopt.models.feeder.switches.proof.tangents import Tangents
from sosopt.models.feeder.switches.states import States
from sosopt.solvers.bounds.cutting import Rows, rows_of
from sosopt.solvers.clock import Clock
from sosopt.solvers.ledger import Ledger
from sosopt.solvers.numerics.arrays import Flags, Floats

_FLOWS_PER_ROUNDING = 2_000


class ConeRelaxation:
    """Holds every feasible state of `grid` whose soft limits are broken by at most `most_excess` in all."""

    def __init__(self, states: States, code: TreeCode, grid: Grid, most_excess: float, clock: Clock) -> None:
        self._states, self._code = states, code
        grid, unit = in_lp_units(grid)
        self._unit = unit
        self._arcs = arcs = arcs_of(grid)
        ranges = ranges_of(grid, arcs, most_excess)
        linear = LinearPart(grid, arcs, ranges, most_excess)
        self.program, self._columns = linear.program(unit, clock), linear.columns
        self._tangents = Tangents(grid, arcs, ranges, linear.columns)
        # An error in a current also shows in the reactive loss, and against the branch's limit.
        self._kw_per_current_sq = (BASE_KVA * unit * (grid.r + 0.1 * np.abs(grid.x)))[arcs.branch] + 1e-300
        self._most_error = 1e-3 * grid.imax_sq[arcs.branch]
        self._tree, self._boxes = empty_tree(grid), empty_boxes(grid)

    def cuts(self, values: Floats, tolerance: float) -> Rows:
        errors = np.minimum(tolerance / self._kw_per_current_sq, self._most_error)
        return self._tangents.broken_by(values, np.maximum(errors, 1e-7))

    def first_cuts(self, ledger: Ledger) -> Rows:
        values = self.values_at(
            self._states.state_of(ledger.best.point) if ledger.best else self._states.first
        )
        values[self._columns.flow[CURRENT_SQ]] = 0.0
        return self.cuts(values, 0.0)

    def values_at(self, closed: Flags) -> Floats:
        """The variables at a radial state's power flow, without penalties. Zero if it collapses."""
        grid, tree, arcs = self._states.grid, self._tree, self._arcs
        values, flow = np.zeros(self.program.costs.size), empty_flow(grid)
        tree.closed[:] = closed
        if solve_state(grid, tree, flow) < math.inf:
            unit, is_used = self._unit, tree.feed[arcs.head] == arcs.branch
            by_bus = np.array([flow.p / unit, flow.q / unit, flow.current_sq / unit**2, flow.v_sq])
            values[self._columns.in_use] = is_used
            values[self._columns.flow] = by_bus[:, arcs.head] * is_used
        return values

    def weights(self, values: Floats) -> Floats:
        """The power that an arc carries when it is in use."""
        p, q, _, _ = values[self._columns.flow]
        return np.hypot(p, q) / np.maximum(values[self._columns.in_use], 1e-3) + 1e-3

    def round_off(self, values: Floats, ledger: Ledger, clock: Clock) -> None:
        genes = self._code.genes_of(self._closed_shares(values))
        objective, violation, _ = self._code.improve(genes, _FLOWS_PER_ROUNDING, clock)
        if violation == 0 and objective < ledger.score * (1 - 1e-9):
            ledger.offer(self._states.point(self._code.state_of(genes)), "bound")

    def settle(self, values: Floats, ledger: Ledger, clock: Clock) -> tuple[float, Rows]:
        arcs, columns = self._arcs, self.program.costs.size
        if (island := self._island(values)).any():
            inside = np.flatnonzero(island[arcs.head] & island[arcs.tail]).tolist()
            return math.inf, rows_of([([(arc, -1.0) for arc in inside], 1.0 - island.sum())], columns)
        closed = self._tree.closed
        closed[:] = self._closed_shares(values) > 0.5
        bound_kw = least_score(self._states.grid, self._tree, self._boxes, ledger.score)
        if bound_kw < ledger.score * (1 - 1e-10):
            ledger.offer(self._states.point(closed), "bound")
        # Any other radial state closes one of the branches that this one leaves open.
        unused = np.flatnonzero(~closed[arcs.branch]).tolist()
        return bound_kw, rows_of([([(arc, 1.0) for arc in unused], 1.0)], columns)

    def _closed_shares(self, values: Floats) -> Floats:
        in_use = values[self._columns.in_use]
        return np.bincount(self._arcs.branch, in_use, self._states.first.size).astype(float)

    def _island(self, values: Floats) -> Flags:
        """The buses of a ring of arcs in use. With generation or without load, it needs no source."""
        is_used = values[self._columns.in_use] > 0.5
        buses = self._states.grid.p.size
        above = np.arange(buses)
        above[self._arcs.head[is_used]] = self._arcs.tail[is_used]
        far_above = above
        for _ in range(buses.bit_length()):
            far_above = far_above[far_above]
        ring = np.zeros(buses, bool)
        for bus in far_above[above[far_above] != far_above][:1]:
            while not ring[bus]:
                ring[bus], bus = True, above[bus]
        return ring
