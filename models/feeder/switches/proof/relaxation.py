"""The cone relaxation of reconfiguration, for solvers/bounds/branch_and_cut.py."""

from __future__ import annotations

import math

import numpy as np

from sosopt.models.feeder.flow.enclosure import bound_objective, empty_boxes
from sosopt.models.feeder.flow.grid import Grid, Tree, empty_tree
from sosopt.models.feeder.flow.sweep import empty_flow, solve_state
from sosopt.models.feeder.network import BASE_KVA
from sosopt.models.feeder.relaxation.flow_rows import CURRENT_SQ
from sosopt.models.feeder.relaxation.ranges import in_lp_units
from sosopt.models.feeder.switches.encoding import TreeEncoder
from sosopt.models.feeder.switches.proof.arcs import arcs_of, ranges_of
from sosopt.models.feeder.switches.proof.program import LinearPart
from sosopt.models.feeder.switches.proof.tangents import Tangents
from sosopt.models.feeder.switches.states import RadialStates
from sosopt.solvers.bounds.cutting import Rows, rows_of
from sosopt.solvers.clock import Clock
from sosopt.solvers.ledger import Ledger
from sosopt.solvers.numerics.arrays import Flags, Floats
from sosopt.solvers.numerics.jit import compiled

_FLOWS_PER_ROUNDING = 2_000


class ConeRelaxation:
    """Contains every feasible state of `grid` that breaks soft limits by at most `most_excess` in all."""

    def __init__(
        self, states: RadialStates, encoder: TreeEncoder, grid: Grid, most_excess: float, clock: Clock
    ) -> None:
        self._states, self._encoder = states, encoder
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
        """Return the tangent planes that a point violates by more than is worth `tolerance` kW."""
        errors = np.minimum(tolerance / self._kw_per_current_sq, self._most_error)
        return self._tangents.broken_by(values, np.maximum(errors, 1e-7))

    def first_cuts(self, ledger: Ledger) -> Rows:
        """Return the tangent planes at the power flow of the best state known."""
        best = self._states.state_of(ledger.best.point) if ledger.best else self._states.initial
        values = self.values_at(best)
        values[self._columns.flow[CURRENT_SQ]] = 0.0  # so that every plane is violated
        return self.cuts(values, 0.0)

    def values_at(self, closed: Flags) -> Floats:
        """Return the LP's variables at a state's power flow, without penalties; zeros if it collapses."""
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
        """Return each arc's priority in branching: the apparent power that it carries when it is in use."""
        p, q, _, _ = values[self._columns.flow]
        return np.hypot(p, q) / np.maximum(values[self._columns.in_use], 1e-3) + 1e-3

    def round_off(self, values: Floats, ledger: Ledger, clock: Clock) -> None:
        """Round a fractional point to a radial state, improve that by branch exchange, and offer it."""
        genes = self._encoder.genes_of(self._closed_shares(values))
        objective, violation, _ = self._encoder.improve(genes, _FLOWS_PER_ROUNDING, clock)
        if violation == 0 and objective < ledger.score * (1 - 1e-9):
            ledger.offer(self._states.point(self._encoder.state_of(genes)), "bound")

    def settle(self, values: Floats, ledger: Ledger, clock: Clock) -> tuple[float, Rows]:
        """Bound the state of an integral point by the sweeps on intervals, and return a row that cuts it off.

        If the arcs in use form a ring without a source, the row forbids that ring.
        """
        arcs, columns = self._arcs, self.program.costs.size
        if (island := self._sourceless_ring(values)).any():
            inside = np.flatnonzero(island[arcs.head] & island[arcs.tail]).tolist()
            return math.inf, rows_of([([(arc, -1.0) for arc in inside], 1.0 - island.sum())], columns)
        closed = self._tree.closed
        closed[:] = self._closed_shares(values) > 0.5
        bound_kw = _bound_objective(self._states.grid, self._tree, self._boxes, ledger.score)
        if bound_kw < ledger.score * (1 - 1e-10):
            ledger.offer(self._states.point(closed), "bound")
        # Any other radial state closes one of the branches that this one leaves open.
        unused = np.flatnonzero(~closed[arcs.branch]).tolist()
        return bound_kw, rows_of([([(arc, 1.0) for arc in unused], 1.0)], columns)

    def _closed_shares(self, values: Floats) -> Floats:
        """Return how far each branch is closed at a point: the sum of its arcs' binaries."""
        in_use = values[self._columns.in_use]
        return np.bincount(self._arcs.branch, in_use, self._states.initial.size).astype(float)

    def _sourceless_ring(self, values: Floats) -> Flags:
        """Mark the buses of one ring of arcs in use, if there is any.

        The LP can feed such a ring without a source if it has generation or no load.
        """
        is_used = values[self._columns.in_use] > 0.5
        buses = self._states.grid.p.size
        above = np.arange(buses)
        above[self._arcs.head[is_used]] = self._arcs.tail[is_used]
        far_above = above  # by repeated doubling, this ends at a source or on a ring
        for _ in range(buses.bit_length()):
            far_above = far_above[far_above]
        ring = np.zeros(buses, bool)
        for bus in far_above[above[far_above] != far_above][:1]:
            while not ring[bus]:
                ring[bus], bus = True, above[bus]
        return ring


@compiled
def _bound_objective(grid: Grid, tree: Tree, boxes: Floats, cutoff_kw: float) -> float:
    """Run the sweeps on intervals from Python. The enumeration has no need to compile this entry."""
    return bound_objective(grid, tree, boxes, cutoff_kw)
