"""Any Pyomo model as a task. A point is the values of the graph's variables."""

from __future__ import annotations

import functools
import math
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from sosopt.solvers.algebra.curvature import with_definite_squares
from sosopt.solvers.algebra.elementary import KINKED
from sosopt.solvers.algebra.graph import Graph
from sosopt.solvers.algebra.intervals import Ranges
from sosopt.solvers.algebra.reading import read_model
from sosopt.solvers.arrays import Flags, Floats
from sosopt.solvers.clock import Clock
from sosopt.solvers.general import genes as gene_maps
from sosopt.solvers.general.bounds import GraphBound, convex_bound
from sosopt.solvers.general.direct_encoding import direct_encoding, slacks_of
from sosopt.solvers.general.nested_encoding import nested_encoding
from sosopt.solvers.general.rest import Rest
from sosopt.solvers.general.tape import tape_of
from sosopt.solvers.ledger import Ledger
from sosopt.solvers.scip import ScipBound
from sosopt.solvers.settings import DEFAULT_GAP, FEASIBLE_VIOLATION, Settings
from sosopt.solvers.task import Encoding, Prover

_SOLVERS_TOLERANCE = 5e-8


class ModelTask:
    """Only `load` touches the model, and only its variables' values."""

    default_gap = DEFAULT_GAP

    def __init__(self, model: Any, settings: Settings, search: Iterable[Any] = ()) -> None:
        self.model, self._settings = model, settings
        self.graph = graph = read_model(model)
        self.variables: Sequence[Any] = [*graph.variables, *graph.fixed]
        named = set(map(id, search))
        self._searched = graph.integer | gene_maps.nonsmooth_variables(graph)
        self._searched |= np.array([id(variable) in named for variable in graph.variables], bool)
        self._ranges = Ranges(graph).tighten()
        count = len(graph.variables)
        self._low, self._high = (
            np.array(ends[:count], float) for ends in (self._ranges.low, self._ranges.high)
        )
        given = np.array([math.nan if v.value is None else v.value for v in graph.variables], float)
        with np.errstate(invalid="ignore"):
            middle = np.where(self._high - self._low < gene_maps.WIDEST, (self._low + self._high) / 2, 0.0)
        self._start = np.clip(np.where(np.isfinite(given), given, middle), self._low, self._high)
        self._first_start = self._start
        self._rng = np.random.default_rng([settings.seed, 1])
        self._squared = with_definite_squares(graph)
        self._rest = Rest(graph, self._squared, self._low, self._high, settings.ipopt_backend)
        self._tried_convex_bound = False

    def load(self, point: Floats) -> None:
        for variable, value in zip(self.graph.variables, point.tolist(), strict=True):
            variable.set_value(round(value) if variable.is_integer() and value.is_integer() else value, True)

    def why_infeasible(self) -> str | None:
        for variable in self.graph.fixed:
            low, high = (variable.value if end is None else end for end in variable.bounds)
            is_in_domain = variable.is_continuous() or round(variable.value, 6) in variable.domain
            if not (is_in_domain and low - FEASIBLE_VIOLATION <= variable.value <= high + FEASIBLE_VIOLATION):
                return f"{variable.name} is fixed at {variable.value:.10g}, outside its bounds or its domain."
        return self._ranges.conflict and f"{self._ranges.conflict}."

    def plain_encoding(self, ledger: Ledger) -> Encoding:
        return self._all_variables(ledger, snapping=False)

    def _all_variables(self, ledger: Ledger | None, *, snapping: bool) -> Encoding:
        slacks = slacks_of(self.graph, self._searched)
        has_gene = np.ones(self._start.size, bool)
        has_gene[[slack.variables[0] for slack in slacks if slack.defines]] = False
        genes = self._genes(has_gene, ledger, snapping=snapping)
        return direct_encoding(
            self.graph, tape_of(self.graph), genes, slacks, self._low, self._high, self._start
        )

    def begin_hybrid(self, ledger: Ledger, clock: Clock) -> None:
        is_continuous = not self.graph.integer.any()
        ledger.report("solving with Ipopt")
        if not self._settings.no_bound:
            self._bound_if_convex(ledger, clock)
        is_solved = is_continuous and math.isfinite(ledger.gap)
        if (self._settings.no_bound or self.graph.terms) and not is_solved:
            ledger.offer(self.solve_locally(clock), "ipopt")

    def hybrid_encodings(self, ledger: Ledger) -> Sequence[Encoding]:
        graph, searched = self.graph, self._searched
        rest = self._rest.curvature(searched)
        is_milp = not graph.terms and not self._settings.no_bound and np.array_equal(searched, graph.integer)
        if is_milp or (not searched.any() and rest.is_convex and (ledger.best or not graph.terms)):
            return []
        genes = self._genes(searched, ledger, snapping=True)
        slacks = slacks_of(graph, searched)
        if searched.sum() + sum(slack.defines for slack in slacks) == searched.size:
            return [direct_encoding(graph, tape_of(graph), genes, slacks, self._low, self._high, self._start)]
        start = ledger.best.point if ledger.best else self._start
        solve_rest = functools.partial(self._rest.solve, held=searched, clock=ledger.clock)
        restarts = None if rest.is_linear or (rest.is_convex and searched.any()) else self._random_start
        # Without a solver, the search tries thousands of points in the time of one solve.
        return [
            self._all_variables(None, snapping=True),
            nested_encoding(graph, tape_of(graph, _SOLVERS_TOLERANCE), genes, solve_rest, start, restarts),
        ]

    def polish(self, point: Floats, clock: Clock) -> Floats | None:
        if not np.isfinite(point).all():
            return None
        return self._rest.solve(self.graph.rounded(point), held=self.graph.integer, clock=clock)

    def solve_locally(self, clock: Clock) -> Floats | None:
        """Relax the integers and the ripples, round, and solve again."""
        nothing = np.zeros(self._start.size, bool)
        relaxed = self._rest.solve(self._start, held=nothing, clock=clock, without_ripple=True)
        if np.isfinite(relaxed).all() and np.abs(relaxed).max(initial=0.0) < 1e12:
            self._start = np.clip(relaxed, self._low, self._high)
        has_ripple = any(term.operation == "abs_sin" for term in self.graph.terms)
        return self.polish(self._start, clock) if self.graph.integer.any() or has_ripple else relaxed

    def prover(self) -> Prover:
        if self._settings.bound_method == "scip":
            return ScipBound(self.model, self.graph.variables, self.polish)
        return GraphBound(
            self._squared, self._start, self.polish, self._bound_if_convex, self._settings.bound_method
        )

    def _bound_if_convex(self, ledger: Ledger, clock: Clock) -> None:
        graph, nothing = self.graph, np.zeros(self._start.size, bool)
        if self._tried_convex_bound or self._settings.bound_method:
            return
        self._tried_convex_bound = True
        is_smooth = not any(term.operation in KINKED for term in graph.terms)
        if not graph.variables:
            ledger.raise_bound(ledger.offer(self._start, "bound"))
        elif graph.terms and is_smooth and self._rest.curvature(nothing).is_convex:
            # Without integers this is the whole solve, and may have all the time.
            found = self._rest.solve_convex(self._start, clock if graph.integer.any() else ledger.clock)
            ledger.offer(found.point, "ipopt")
            ledger.offer(_on_near_bounds(found.point, graph), "ipopt")
            ledger.raise_bound(convex_bound(graph, found, self._low, self._high))

    def _genes(self, searched: Flags, ledger: Ledger | None, *, snapping: bool) -> gene_maps.Genes:
        # On an unbounded range a relaxation can run far off, and is no place to search from.
        near = np.where(self._high - self._low < gene_maps.WIDEST, self._start, self._first_start)
        genes = gene_maps.genes_of(self.graph, searched, self._low, self._high, near, snapping=snapping)
        if ledger and (note := gene_maps.unbounded_note(self.graph, genes)):
            ledger.note("search", note)
        return genes

    def _random_start(self) -> Floats:
        centre, narrow = self._first_start, self._high - self._low < gene_maps.WIDEST
        reach = np.where(narrow, math.inf, 10 ** self._rng.uniform(0, 3) * np.maximum(np.abs(centre), 1.0))
        return self._rng.uniform(
            np.maximum(self._low, centre - reach), np.minimum(self._high, centre + reach)
        )


def _on_near_bounds(point: Floats, graph: Graph) -> Floats:
    """An interior-point method stops just short of the bounds, which keeps an optimum of zero from zero."""
    return np.where(
        point - graph.lower < 1e-8, graph.lower, np.where(graph.upper - point < 1e-8, graph.upper, point)
    )
