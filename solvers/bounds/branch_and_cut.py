"""Branch and cut over binaries, for a convex relaxation that is known by its tangent planes.

One tree serves the whole proof, where a MILP solver would start again after each round of planes.
"""

from __future__ import annotations

import math
from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from sosopt.solvers.bounds.branch_and_bound import BranchAndBound
from sosopt.solvers.bounds.cutting import CuttingLp, Rows, Vertex, stacked
from sosopt.solvers.clock import Clock
from sosopt.solvers.ledger import Ledger
from sosopt.solvers.numerics.arrays import Floats, Integers

Fixings = NDArray[np.int8]  # for each binary: 0, 1 or _FREE
_FREE = -1
_WHOLE = 1e-6
_BROKEN = 1e-6  # a row that is broken by less holds
_MOST_ROUNDS = 60
# Rounds of rows end when one gains less than this share of what the node's bound still lacks.
_ROOT_GAIN, _NODE_GAIN = 0.05, 0.2
_FIRST_ROOT_ROUNDS = 10  # gain little, since most of the inequalities are still missing
_NODES_PER_ROUNDING = 10


class Program(NamedTuple):
    """A mixed-binary linear program that minimises `costs @ x`.

    The first variables are the binaries, and all have finite bounds.
    """

    costs: Floats
    lower: Floats
    upper: Floats
    binaries: int
    equalities: Rows
    inequalities: Rows
    """Each is in the LP only while it matters."""


class CutRelaxation(Protocol):
    """What a problem supplies for branch and cut: a linear program, and the cuts that tighten it."""

    program: Program

    def cuts(self, values: Floats, tolerance: float) -> Rows:
        """Return valid rows that the values break, each by more than is worth `tolerance` of objective."""

    def first_cuts(self, ledger: Ledger) -> Rows:
        """Return valid rows to start from, such as the tangents at the best point."""

    def round_off(self, values: Floats, ledger: Ledger, clock: Clock) -> None:
        """Offer a point that lies near fractional values."""

    def settle(self, values: Floats, ledger: Ledger, clock: Clock) -> tuple[float, Rows]:
        """Offer the best point with these whole binaries.

        Returns rows that cut them off, and a bound on all feasible points that those rows cut off.
        """

    def weights(self, values: Floats) -> Floats:
        """Return how much each binary matters, for the choice of one to branch on."""


class _Node(NamedTuple):
    bound: float
    fixings: bytes
    is_root: bool = False


class BranchAndCut:
    """Branch and bound on LPs that cuts tighten.

    It dives from the node of the least bound, and can be resumed. Unless `settle` is exact, the work ends
    once a settled pattern holds the bound down.
    """

    def __init__(self, relaxation: CutRelaxation, ledger: Ledger, *, is_exact: bool = True) -> None:
        self._relaxation, self._ledger = relaxation, ledger
        self._program = program = relaxation.program
        self._inequalities = program.inequalities
        self._lp = CuttingLp(program.costs, program.equalities)
        self._lp.add(relaxation.first_cuts(ledger))
        least = float(np.minimum(program.costs * program.lower, program.costs * program.upper).sum())
        root = _Node(least, np.full(program.binaries, _FREE, np.int8).tobytes(), is_root=True)
        self._tree = BranchAndBound(root, ends_at_closed=not is_exact)
        self._nodes = 0
        self._gap, self._clock, self._solves_left = 0.0, Clock(), math.inf

    def root_bound(self, clock: Clock) -> float:
        """Return the bound of the relaxation itself, with no branching and nothing settled."""
        self._clock = clock
        vertex = self._tighten(self._program.lower, self._program.upper, is_root=True)
        return max(vertex.bound, self._tree.bound)

    def run(self, gap: float, clock: Clock, most_solves: float = math.inf) -> None:
        """Work until the gap is closed, the clock stops, or `most_solves` LPs have been solved."""
        self._gap, self._clock, self._solves_left = gap, clock, most_solves
        self._tree.run(
            self._explore,
            self._ledger,
            gap,
            clock,
            dives=lambda: True,
            has_budget=lambda: self._solves_left > 0,
        )

    @property
    def _cutoff(self) -> float:
        return self._tree.cutoff(self._ledger, self._gap)

    @property
    def _must_stop(self) -> bool:
        return self._solves_left <= 0 or bool(self._clock.stop_reason)

    def _explore(self, node: _Node) -> list[_Node]:
        """Bound a node, and return the nodes that take its place."""
        fixings = np.frombuffer(node.fixings, np.int8).copy()
        lower, upper = self._program.lower.copy(), self._program.upper.copy()
        fixed = np.flatnonzero(fixings != _FREE)
        lower[fixed] = upper[fixed] = fixings[fixed]
        vertex = self._tighten(lower, upper, is_root=node.is_root)
        node = node._replace(bound=max(vertex.bound, node.bound))
        if node.bound >= self._cutoff:
            return self._close(node.bound)
        if self._must_stop:
            return [node]
        free = np.flatnonzero((lower < upper)[: fixings.size])
        if not free.size:
            return self._close(max(node.bound, self._relaxation.settle(lower, self._ledger, self._clock)[0]))
        if vertex.values is None:  # HiGHS failed here, and may not on a part
            return self._split(fixings, free[0], 1.0, node.bound)
        values = vertex.values
        fractions = np.minimum(values[free], 1.0 - values[free])
        if np.all(fractions <= _WHOLE):
            return self._without_pattern(node, values)
        if self._ledger.best is None or self._nodes % _NODES_PER_ROUNDING == 0:
            self._relaxation.round_off(values, self._ledger, self._clock)
        self._nodes += 1
        self._fix_by_reduced_cost(vertex, fixings, free[fractions <= _WHOLE])
        merits = np.where(fractions > _WHOLE, fractions * (1 - fractions), -1.0)
        chosen = free[np.argmax(merits * self._relaxation.weights(values)[free])]
        return self._split(fixings, chosen, values[chosen], node.bound)

    def _tighten(self, lower: Floats, upper: Floats, *, is_root: bool) -> Vertex:
        """Solve a node's LP and add cuts, until more rounds would not pay."""
        cutoff, before = self._cutoff, -math.inf
        for rounds in range(_MOST_ROUNDS):
            vertex = self._lp.solve(lower, upper, cutoff, self._clock)
            self._solves_left -= 1
            if vertex.values is None:
                return Vertex(max(vertex.bound, before))
            if vertex.bound >= cutoff:
                break
            self._lp.drop_idle_rows()
            binaries = vertex.values[: self._program.binaries]
            is_whole = np.all(np.minimum(binaries, 1.0 - binaries) <= _WHOLE)
            lacking = min(cutoff - vertex.bound, 0.1 * abs(vertex.bound))
            is_early = is_root and rounds < _FIRST_ROOT_ROUNDS
            least_gain = (_ROOT_GAIN if is_root else _NODE_GAIN) * lacking
            if vertex.bound - before < least_gain and not (is_whole or is_early):
                break
            before = vertex.bound
            matrix, limits = self._inequalities
            tolerance = max(0.3 * lacking / binaries.size, 1e-10 * abs(vertex.bound))
            rows = stacked(
                self._inequalities.only(matrix @ vertex.values < limits - _BROKEN),
                self._relaxation.cuts(vertex.values, tolerance),
            )
            if not rows.limits.size:
                break
            self._lp.add(rows)
            if self._must_stop:
                break
        return vertex

    def _close(self, bound: float) -> list[_Node]:
        self._tree.close(bound)
        return []

    def _without_pattern(self, node: _Node, values: Floats) -> list[_Node]:
        """Bound a whole-numbered LP solution on its own, cut it off, and return the rest of its node."""
        bound, rows = self._relaxation.settle(values, self._ledger, self._clock)
        self._close(max(bound, node.bound))
        self._inequalities = stacked(self._inequalities, rows)
        self._lp.add(rows)
        return [node._replace(is_root=False)]

    def _fix_by_reduced_cost(self, vertex: Vertex, fixings: Fixings, whole: Integers) -> None:
        """Fix each binary whose other value alone would lift the bound to the cutoff."""
        assert vertex.reduced_costs is not None
        slopes = vertex.reduced_costs[whole]
        hopeless = vertex.bound + np.abs(slopes) >= self._cutoff
        if hopeless.any():
            fixings[whole[hopeless]] = slopes[hopeless] < 0
            self._close(vertex.bound + float(np.abs(slopes[hopeless]).min()))

    def _split(self, fixings: Fixings, binary: int, value: float, bound: float) -> list[_Node]:
        """Return the two nodes with a binary fixed, first the one that is nearer its value in the LP."""
        children = []
        for side in (1, 0) if value >= 0.5 else (0, 1):
            fixings[binary] = side
            children.append(_Node(bound, fixings.tobytes()))
        return children
