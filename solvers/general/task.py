"""Any Pyomo model as a task. A point is the values of the graph's variables."""

from __future__ import annotations

import dataclasses
import functools
import math
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from sosopt.solvers.algebra.curvature import with_definite_squares
from sosopt.solvers.algebra.definitions import without_definitions
from sosopt.solvers.algebra.elementary import quantities_at
from sosopt.solvers.algebra.graph import Graph
from sosopt.solvers.algebra.intervals import Ranges
from sosopt.solvers.algebra.reading import read_model
from sosopt.solvers.algebra.scales import scales_of, with_rows_divided
from sosopt.solvers.backends.scip import ScipBound
from sosopt.solvers.clock import Clock
from sosopt.solvers.general import genes as gene_maps
from sosopt.solvers.general.bounds import GraphBound
from sosopt.solvers.general.direct_encoding import direct_encoding, slacks_of
from sosopt.solvers.general.nested_encoding import nested_encoding
from sosopt.solvers.general.penalties import Penalties
from sosopt.solvers.general.rest import Rest
from sosopt.solvers.general.tape import tape_of
from sosopt.solvers.ledger import Ledger
from sosopt.solvers.numerics.arrays import ROUNDING, Flags, Floats
from sosopt.solvers.settings import DEFAULT_GAP, FEASIBLE_VIOLATION, Settings
from sosopt.solvers.task import Encoding, Prover

_SOLVERS_TOLERANCE = 5e-8


class ModelTask:
    """The task for any Pyomo model. A solve changes nothing in the model but its variables' values."""

    default_gap = DEFAULT_GAP

    def __init__(
        self, model: Any, settings: Settings, search: Iterable[Any] = (), graph: Graph | None = None
    ) -> None:
        """Read the model, unless its `graph` is given. `search` names further variables for SOS."""
        self.model, self._settings = model, settings
        graph, self._definitions = without_definitions(graph or read_model(model))
        defined = [definition.variable for definition in self._definitions]
        self.variables: Sequence[Any] = [*graph.variables, *defined, *graph.fixed]
        named = set(map(id, search))
        self._searched = graph.integer | gene_maps.nonsmooth_variables(graph)
        self._searched |= np.array([id(variable) in named for variable in graph.variables], bool)
        self._given = np.array([variable.value for variable in graph.variables], float)
        ranges = Ranges(graph).tighten()
        scales = scales_of(graph, ranges, _start_within(ranges, self._given))
        # From here on a tiny row is as large as any other, so that every tolerance on it is a relative one.
        self._tiny_rows = np.flatnonzero(scales.rows < 1).tolist()
        if self._tiny_rows:
            graph = with_rows_divided(graph, np.minimum(scales.rows, 1.0))
            scales = dataclasses.replace(scales, rows=np.maximum(scales.rows, 1.0))
            ranges = Ranges(graph).tighten()
        self.graph, self._ranges, self._scales, self.objective_unit = graph, ranges, scales, scales.objective
        count = len(graph.variables)
        self._low, self._high = (np.array(ends[:count], float) for ends in (ranges.low, ranges.high))
        self._start = _start_within(ranges, self._given)
        self._first_start = self._start
        self._rng = np.random.default_rng([settings.seed, 1])
        self._squared = with_definite_squares(graph)
        self._rest = Rest(graph, self._squared, ranges, scales, settings.ipopt_backend)
        self._penalties = Penalties(graph, scales.objective)
        self._has_begun = False

    def load(self, point: Floats) -> None:
        for variable, value in zip(self.graph.variables, self._penalties.paid(point).tolist(), strict=True):
            variable.set_value(round(value) if variable.is_integer() and value.is_integer() else value, True)
        for definition in self._definitions:
            definition.load()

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
        """Return the encoding that searches every variable which no equality defines."""
        slacks = slacks_of(self.graph, self._searched)
        has_gene = np.ones(self._start.size, bool)
        has_gene[[slack.variables[0] for slack in slacks if slack.defines]] = False
        genes = self._genes(has_gene, ledger, snapping=snapping)
        return direct_encoding(
            self.graph, tape_of(self.graph), genes, slacks, self._low, self._high, self._start
        )

    def begin_hybrid(self, ledger: Ledger, clock: Clock) -> None:
        """Offer the user's start, and a local solution unless a linear model's proof will give one."""
        if self._has_begun:
            return
        self._has_begun = True
        graph = self.graph
        # A binary of 1e-7 would switch on a big M at no cost.
        ledger.offer(graph.rounded(np.clip(self._given, graph.lower, graph.upper)), "start")
        if remark := self._rest.large_rows.too_large_to_meet(self._start):
            ledger.note("no_solution", remark)
        if self._settings.no_bound or graph.terms:
            ledger.report("solving with Ipopt")
            # For a convex model without integers this is the whole solve, and may have all the time.
            is_all = not graph.integer.any() and self._rest.curvature(graph.integer).is_convex
            point = self.solve_locally(ledger.clock if is_all else clock)
            if point is not None:
                ledger.offer(point, "ipopt")
                ledger.offer(_on_near_bounds(point, graph, self._scales.sizes[: point.size]), "ipopt")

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
        if np.isfinite(relaxed).all() and np.all(
            np.abs(relaxed - self._start) < 1e12 * self._scales.sizes[: relaxed.size]
        ):
            self._start = np.clip(relaxed, self._low, self._high)
        has_ripple = any(term.operation == "abs_sin" for term in self.graph.terms)
        return self.polish(self._start, clock) if self.graph.integer.any() or has_ripple else relaxed

    def prover(self) -> Prover:
        method = self._settings.bound_method
        own = GraphBound(self._squared, self._start, self.polish, self.begin_hybrid, method)
        return ScipBound(self.graph, self.graph.variables, self.polish, own) if method == "scip" else own

    def relative_violation(self) -> float:
        graph, sizes = self.graph, self._scales.sizes
        point = np.array([variable.value for variable in graph.variables], float)
        beyond = np.maximum(graph.lower - point, point - graph.upper) - ROUNDING * np.abs(point)
        worst = float(np.max(beyond / np.minimum(10 * sizes[: point.size], 1.0), initial=0.0))
        for definition in self._definitions:
            worst = max(worst, definition.objective_error() / self.objective_unit)
        values = quantities_at(graph, point) if self._tiny_rows else []
        for body, lower, upper in (graph.rows[number] for number in self._tiny_rows):
            value = body.at(values)
            noise = ROUNDING * sum(abs(weight * values[quantity]) for quantity, weight in body.weights)
            worst = max(worst, lower - value - noise, value - upper - noise)
        return worst

    def _genes(self, searched: Flags, ledger: Ledger | None, *, snapping: bool) -> gene_maps.Genes:
        # On an unbounded range a relaxation can run far off, and is no place to search from.
        near = np.where(self._high - self._low < gene_maps.WIDEST, self._start, self._first_start)
        genes = gene_maps.genes_of(self.graph, searched, self._low, self._high, near, snapping=snapping)
        if ledger and (note := gene_maps.unbounded_note(self.graph, genes)):
            ledger.note("search", note)
        return genes

    def _random_start(self) -> Floats:
        """Draw a start within the ranges; on a very wide one, within a random distance of the first start."""
        centre, narrow = self._first_start, self._high - self._low < gene_maps.WIDEST
        reach = np.where(narrow, math.inf, 10 ** self._rng.uniform(0, 3) * np.maximum(np.abs(centre), 1.0))
        return self._rng.uniform(
            np.maximum(self._low, centre - reach), np.minimum(self._high, centre + reach)
        )


def _start_within(ranges: Ranges, given: Floats) -> Floats:
    """Return the user's values where given; else a moderate range's middle, or the point nearest 0."""
    low, high = (np.array(ends[: given.size], float) for ends in (ranges.low, ranges.high))
    with np.errstate(invalid="ignore", over="ignore"):
        middle = np.where(high - low < gene_maps.WIDEST, (low + high) / 2, 0.0)
    return np.clip(np.where(np.isfinite(given), given, middle), low, high)


def _on_near_bounds(point: Floats, graph: Graph, sizes: Floats) -> Floats:
    """Move each value that is all but on a bound onto it.

    An interior-point method stops just short of the bounds, which keeps an optimum of zero from zero.
    """
    is_low, is_high = point - graph.lower < 1e-8 * sizes, graph.upper - point < 1e-8 * sizes
    return np.where(is_low, graph.lower, np.where(is_high, graph.upper, point))
