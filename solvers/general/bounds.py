"""The proof for any graph: our own branch and bound, and a MILP on HiGHS where that is too slow."""

from __future__ import annotations

import contextlib
import dataclasses
import math
from collections.abc import Callable

import numpy as np

from sosopt.solvers.algebra.graph import Affine, Graph
from sosopt.solvers.algebra.intervals import Ranges
from sosopt.solvers.algebra.scales import Scales, scales_of
from sosopt.solvers.backends.highs import HighsModel
from sosopt.solvers.bounds.refinement import Refinement
from sosopt.solvers.clock import Clock
from sosopt.solvers.errors import SolverError
from sosopt.solvers.general.relaxation import GraphRelaxation
from sosopt.solvers.general.sides import obstacle, term_beyond_tolerances
from sosopt.solvers.general.spatial import SpatialBranching
from sosopt.solvers.general.unbounded import why_unbounded
from sosopt.solvers.ledger import Incumbent, Ledger
from sosopt.solvers.numerics.arrays import Floats

# Boxes times the graph's size, before HiGHS takes over: about a second, and a quarter of it for a MILP.
_OWN_WORK, _OWN_WORK_IF_LINEAR = 12_000, 3_000
_MOST_RAY_SEARCHES = 4


class GraphBound:
    """The prover for any graph.

    It builds its relaxations late, since a good point's objective tightens the ranges.
    """

    def __init__(
        self,
        graph: Graph,
        start: Floats,
        polish: Callable[[Floats, Clock], Floats | None],
        first_step: Callable[[Ledger, Clock], None],
        method: str | None,
    ) -> None:
        """Prepare the proof.

        `first_step` offers the points that are cheap to have, and `method` is the option `bound_method`.
        """
        self._graph, self._start, self._polish, self._first_step = graph, start, polish, first_step
        self._prefers_milp = method == "milp"
        self._uses_milp = self._prefers_milp or (method != "branch" and not _has_hard_product(graph))
        self._own_boxes = max((_OWN_WORK if graph.terms else _OWN_WORK_IF_LINEAR) // graph.size, 1)
        self._tree: SpatialBranching | None = None
        self._milp: Refinement | None = None
        self._ranges: Ranges | None = None
        self._obstacle: str | None = None
        self._cutoff = self._milp_cutoff = math.inf
        self._examined: list[Incumbent | None] = []

    def can_prove(self, ledger: Ledger) -> bool:
        if self._ranges is None or (self._tree is None and _cutoff_of(ledger) < self._cutoff):
            self._ranges, self._cutoff = self._tightened(ledger)
            self._obstacle = obstacle(self._graph, self._ranges)
        if self._obstacle:
            outcome = "There is no bound" if ledger.bound == -math.inf else "The bound cannot be raised"
            ledger.note("bound", f"{outcome}, since {self._obstacle}.")
        return self._obstacle is None

    def prove(self, ledger: Ledger, gap: float, clock: Clock, effort: int | None = None) -> None:
        self._first_step(ledger, clock.share(0.5))
        if not self._graph.variables:
            ledger.raise_bound(ledger.offer(self._start, "bound"))
        if _is_open(ledger, gap, clock) and self.can_prove(ledger):
            ledger.notes.pop("bound", None)
            self._prove_by_relaxations(ledger, gap, clock, effort)
        if ledger.bound == -math.inf and _is_open(ledger, gap, clock):
            self._look_for_ray(ledger, clock)

    def _look_for_ray(self, ledger: Ledger, clock: Clock) -> None:
        """Try to prove that the model is unbounded, from the best point."""
        if any(ledger.best is seen for seen in self._examined) or len(self._examined) >= _MOST_RAY_SEARCHES:
            return
        ranges = Ranges(self._graph).tighten()
        if ranges.of(self._graph.objective)[0] > -math.inf:
            return
        if ledger.best is None:
            self._examined.append(None)
            self._find_any_point(ranges, ledger, clock)
        if ledger.best:
            self._examined.append(ledger.best)
            scales = scales_of(self._graph, ranges, self._start)
            if reason := why_unbounded(self._graph, scales, ledger.best.point, clock):
                ledger.is_unbounded = True
                ledger.note("unbounded", reason)

    def _find_any_point(self, ranges: Ranges, ledger: Ledger, clock: Clock) -> None:
        """Solve the relaxation without its objective, since an unbounded one gives no point."""
        aimless = dataclasses.replace(self._graph, objective=Affine(0.0))
        if obstacle(aimless, ranges):
            return
        with contextlib.suppress(SolverError):
            scales = scales_of(aimless, ranges, self._start)
            relaxation = GraphRelaxation(aimless, ranges, scales)
            solution = HighsModel(relaxation.model).solve(clock)
            if solution.bound == math.inf and not term_beyond_tolerances(aimless, ranges, scales):
                ledger.raise_bound(math.inf, "highs")
            elif solution.has_point and ledger.offer(relaxation.point(), "bound") == math.inf:
                ledger.offer(self._polish(relaxation.point(), clock), "bound")

    def _prove_by_relaxations(self, ledger: Ledger, gap: float, clock: Clock, effort: int | None) -> None:
        """Run the spatial branch and bound, and the MILP where that suits the model and is needed."""
        assert self._ranges is not None
        if self._tree is None:
            ledger.raise_bound(min(self._ranges.of(self._graph.objective)[0], self._cutoff))
            if ledger.is_settled(gap):
                return
            scales = self._scales(self._ranges, ledger)
            self._tree = SpatialBranching(self._graph, self._ranges, scales, self._cutoff, self._polish)
        tree = self._tree
        if self._uses_milp:
            # Without a known point our own tree always runs, so that HiGHS is not alone in finding none.
            boxes = 1 if self._prefers_milp and ledger.best else self._own_boxes
            tree.prove(ledger, gap, clock, effort, most_boxes=boxes)
            # HiGHS takes a gentle slope for none, so we must have shown that the objective has a floor.
            if (tree.visited >= boxes or tree.is_exhausted) and ledger.bound > -math.inf:
                self._prove_by_milp(ledger, gap, clock, effort)
        if _is_open(ledger, gap, clock) and (effort is None or not self._uses_milp):
            tree.prove(ledger, gap, clock, effort)
        if ledger.bound == -math.inf and tree.is_exhausted:
            ledger.note("bound", "There is no bound, since the relaxation is unbounded or too badly scaled.")

    def _prove_by_milp(self, ledger: Ledger, gap: float, clock: Clock, effort: int | None) -> None:
        """Refine a MILP relaxation on HiGHS, unless the ranges are too wide for its tolerances."""
        try:
            # The first point narrows the ranges, and with them the units, so the MILP is then built anew.
            for _ in range(2):
                if not _is_open(ledger, gap, clock):
                    return
                if self._milp is None or (ledger.best and self._milp_cutoff == math.inf):
                    self._milp_cutoff = _cutoff_of(ledger)
                    ranges, _ = self._tightened(ledger)
                    scales = self._scales(ranges, ledger)
                    if term_beyond_tolerances(self._graph, ranges, scales):
                        self._uses_milp = ledger.best is None  # a first point may still narrow the ranges
                        return
                    relaxation = GraphRelaxation(self._graph, ranges, scales)
                    self._milp = Refinement(relaxation, self._polish, relaxation.cost_unit)
                self._milp.prove(ledger, gap, clock, effort)
                if not (effort is None and ledger.best and self._milp_cutoff == math.inf):
                    return
        except SolverError:  # numbers that HiGHS refuses; our own tree goes on
            self._uses_milp = False

    def _tightened(self, ledger: Ledger) -> tuple[Ranges, float]:
        """Return ranges that hold every point which scores no more than a cutoff, and that cutoff."""
        cutoff = _cutoff_of(ledger)
        ranges = Ranges(self._graph).tighten(cutoff)
        if ranges.conflict:  # the best point is feasible only within the tolerance
            return Ranges(self._graph), math.inf
        return ranges, cutoff

    def _scales(self, ranges: Ranges, ledger: Ledger) -> Scales:
        count = self._start.size
        near = np.clip(
            ledger.best.point if ledger.best else self._start, ranges.low[:count], ranges.high[:count]
        )
        return scales_of(self._graph, ranges, near, is_local=True)


def _is_open(ledger: Ledger, gap: float, clock: Clock) -> bool:
    return not (ledger.is_settled(gap) or clock.stop_reason)


def _cutoff_of(ledger: Ledger) -> float:
    """Return a score slightly above the best one, beyond which points need not be kept."""
    return ledger.score + 1e-5 * max(abs(ledger.score), ledger.objective_unit)


def _has_hard_product(graph: Graph) -> bool:
    """Say whether a product has no binary factor. Piecewise lines close in on such a product slowly."""
    binaries = set(np.flatnonzero(graph.integer & (graph.upper - graph.lower <= 1)).tolist())
    return any(
        not any(len(factor.weights) == 1 and factor.weights[0][0] in binaries for factor in term.arguments)
        for term in graph.terms
        if term.operation == "product"
    )
