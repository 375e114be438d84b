"""Bounds for any graph: from Ipopt if it is smooth and convex, and otherwise from a relaxation on HiGHS."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from sosopt.solvers.algebra.graph import Graph
from sosopt.solvers.algebra.intervals import Ranges
from sosopt.solvers.arrays import Floats
from sosopt.solvers.clock import Clock
from sosopt.solvers.errors import SolverError
from sosopt.solvers.general.relaxation import GraphRelaxation
from sosopt.solvers.general.sides import obstacle
from sosopt.solvers.general.spatial import SpatialBranching
from sosopt.solvers.ledger import Ledger
from sosopt.solvers.refinement import Refinement
from sosopt.solvers.smooth import Local
from sosopt.solvers.task import Prover

_REACH = 1e3  # times a variable's size: how far an unbounded one is taken to be from the optimum at most
_MOST_ASSUMED = 1e-7  # of the objective: a bound that leans harder on that reach is not given


def convex_bound(graph: Graph, found: Local, lower: Floats, upper: Floats) -> float:
    """A bound from Ipopt's solution of a convex graph on a box; minus infinity if it gives none.

    The Lagrangian lies below the objective on the feasible set, and above its own tangent plane. So
    the bound allows for what is left of the gradient and of complementarity.
    """
    if found.status != "solved":
        return -math.inf
    row_lower, row_upper = graph.row_limits()
    active = found.multipliers != 0
    limits = np.where(found.multipliers > 0, row_upper, row_lower)[active]
    room = np.where(found.gradient > 0, found.point - lower, upper - found.point)
    unbounded, slopes = np.isinf(room), np.abs(found.gradient)
    sizes = np.maximum(np.abs(found.point), 1.0)
    for term in graph.terms:  # x / 1e9 says that x is of that size
        for quantity, weight in (pair for argument in term.arguments for pair in argument.weights):
            if quantity < sizes.size:
                sizes[quantity] = max(sizes[quantity], 1 / abs(weight))
    assumed = _REACH * slopes[unbounded] @ sizes[unbounded]
    if not assumed <= _MOST_ASSUMED * max(abs(found.score), 1.0):
        return -math.inf
    drop = assumed + slopes[~unbounded] @ room[~unbounded]
    bound = found.score + found.multipliers[active] @ (found.rows[active] - limits) - drop
    return float(bound - 1e-12 * abs(bound)) if math.isfinite(bound) else -math.inf


class GraphBound:
    """A prover. It builds its relaxation late, since a good point's objective tightens the ranges."""

    def __init__(
        self,
        graph: Graph,
        start: Floats,
        polish: Callable[[Floats, Clock], Floats | None],
        first_step: Callable[[Ledger, Clock], None],
        method: str | None,
    ) -> None:
        self._method = method or ("branch" if _has_hard_product(graph) else "milp")
        self._graph, self._start, self._polish, self._first_step = graph, start, polish, first_step
        self._route: Prover | None = None
        self._ranges: Ranges | None = None
        self._obstacle: str | None = None
        self._cutoff = math.inf

    def can_prove(self, ledger: Ledger) -> bool:
        cutoff = ledger.score + 1e-5 * max(abs(ledger.score), 1.0)
        if self._ranges is None or (self._route is None and cutoff < self._cutoff):
            self._cutoff = cutoff if self._graph.terms else math.inf
            ranges = Ranges(self._graph)
            self._ranges = ranges.tighten(self._cutoff) if self._graph.terms else ranges
            if self._ranges.conflict:  # the point is feasible only within the tolerance
                self._cutoff, self._ranges = math.inf, Ranges(self._graph)
            self._obstacle = obstacle(self._graph, self._ranges)
        if self._obstacle:
            outcome = "There is no bound" if ledger.bound == -math.inf else "The bound cannot be raised"
            ledger.note("bound", f"{outcome}, since {self._obstacle}.")
        return self._obstacle is None

    def prove(self, ledger: Ledger, gap: float, clock: Clock, effort: int | None = None) -> None:
        self._first_step(ledger, clock.share(0.5))
        if ledger.gap <= gap or clock.stop_reason or not self.can_prove(ledger):
            return
        assert self._ranges is not None
        ledger.notes.pop("bound", None)
        if self._graph.terms:
            ledger.raise_bound(min(self._ranges.of(self._graph.objective)[0], self._cutoff))
        try:
            if self._route is None and ledger.gap > gap:
                self._route = self._new_route(self._ranges, ledger.best.point if ledger.best else self._start)
            if self._route:
                self._route.prove(ledger, gap, clock, effort)
        except SolverError:
            self._route, self._obstacle = None, "the relaxation has numbers that are too large for HiGHS"
            self.can_prove(ledger)

    def _new_route(self, ranges: Ranges, near: Floats) -> Prover:
        if self._method == "branch":
            return SpatialBranching(self._graph, ranges, self._cutoff, self._polish)
        return Refinement(GraphRelaxation(self._graph, ranges, near), self._polish)


def _has_hard_product(graph: Graph) -> bool:
    """Pieces close in on a product slowly, unless a factor is a binary, for which planes are exact."""
    binaries = set(np.flatnonzero(graph.integer & (graph.upper - graph.lower <= 1)).tolist())
    return any(
        not any(len(factor.weights) == 1 and factor.weights[0][0] in binaries for factor in term.arguments)
        for term in graph.terms
        if term.operation == "product"
    )
