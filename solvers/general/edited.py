"""A user's edit of a model that one of our problems built.

The problem makes its own task for what it can read off the model. Both models are then read into one
graph and compared, so nothing rests on the problem having noticed every change:

- the same objective, constraints and domains: the problem's task does all the work;
- the same objective on a smaller feasible set: its kernel and its bound still hold, and the general
  route does the rest;
- anything else: the general route alone.
"""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Callable, Sequence
from typing import Any

import numba
import numpy as np
import pyomo.environ as pyo

from sosopt.solvers.algebra.components import limits_of
from sosopt.solvers.algebra.elementary import JUMPING, KINKED
from sosopt.solvers.algebra.graph import Graph
from sosopt.solvers.algebra.reading import Reader
from sosopt.solvers.clock import Clock, checkpoint
from sosopt.solvers.general.tape import Tape, objective_and_violation, tape_of
from sosopt.solvers.general.task import ModelTask
from sosopt.solvers.ledger import OWN_PROOF, Ledger
from sosopt.solvers.numerics.arrays import Floats, Integers
from sosopt.solvers.numerics.jit import compiled_callback, functions_in_tuples
from sosopt.solvers.search.engine import GENES_TYPE, KERNEL_RESULT_TYPE
from sosopt.solvers.settings import Settings
from sosopt.solvers.task import Encoding, Prover, Task


def task_for_edited(model: Any, own: Task, settings: Settings) -> Task | None:
    """Return a task for an edited model that uses its problem's own, or None if that cannot help."""
    reader = Reader(keep_fixed=True, identity=lambda variable: _name(variable, model, own.model))
    # The problem's model is read first, so that the reader is left with the user's variables.
    own_objective = reader.objective_of(own.model)
    own_rows = set(map(reader.row_of, own.model.component_data_objects(pyo.Constraint, active=True)))
    if reader.objective_of(model) != own_objective:
        return None
    rows = [(reader.row_of(row), row) for row in model.component_data_objects(pyo.Constraint, active=True)]
    if not own_rows <= {row for row, _ in rows}:
        return None
    variables = [model.find_component(variable.name) for variable in own.variables]
    is_same = all(row in own_rows for row, _ in rows)
    for theirs, ours in zip(variables, own.variables, strict=True):
        checkpoint()
        if theirs is None or not theirs.is_variable_type():
            return None
        (low, high), (own_low, own_high) = limits_of(theirs), limits_of(ours)
        is_wider = _is_below(low, own_low) or _is_below(own_high, high)
        if is_wider or (ours.is_integer() and not theirs.is_integer()):
            return None
        is_same &= _has_same_domain(theirs, ours)
    if is_same:
        return _SameTask(model, variables, own)
    added = {id(constraint) for row, constraint in rows if row not in own_rows}
    graph = reader.graph_of(model)
    # This reader keeps fixed variables as symbols, where a solve needs them as numbers.
    is_reusable = all(not variable.fixed and variable.model() is model for variable in graph.variables)
    return _RestrictedTask(model, graph if is_reusable else None, variables, own, settings, added)


def _is_below(one: float, other: float) -> bool:
    """Say whether a limit is below another by more than it is rounded on its way through a case."""
    return one < other and not math.isclose(one, other, rel_tol=1e-15)


def _has_same_domain(theirs: Any, ours: Any) -> bool:
    """Say whether two variables have the same type and, within rounding, the same bounds."""

    def ends(variable: Any) -> tuple[float, ...]:
        low, high = variable.bounds
        low, high = -math.inf if low is None else low, math.inf if high is None else high
        # A fixed variable's bounds matter only if it breaks them.
        is_kept = variable.fixed and low <= variable.value <= high
        return *limits_of(variable), *(limits_of(variable) if is_kept else (low, high))

    pairs = zip(ends(theirs), ends(ours), strict=True)
    return theirs.is_integer() == ours.is_integer() and not any(_is_below(*sorted(pair)) for pair in pairs)


def _name(variable: Any, *models: Any) -> Any:
    """Identify a variable by its name if it belongs to one of the models, and else by its id."""
    home = variable.model()
    return variable.name if any(home is model for model in models) else id(variable)


class _SameTask:
    """The problem's task, with its points judged on the user's model."""

    def __init__(self, model: Any, variables: Sequence[Any], own: Task) -> None:
        self.model, self.variables, self._own, self.default_gap = model, variables, own, own.default_gap
        self.why_infeasible, self.prover, self.polish = own.why_infeasible, own.prover, own.polish
        self.plain_encoding, self.hybrid_encodings = own.plain_encoding, own.hybrid_encodings
        self.begin_hybrid, self.solve_locally = own.begin_hybrid, own.solve_locally

    def load(self, point: Floats) -> None:
        self._own.load(point)
        for theirs, ours in zip(self.variables, self._own.variables, strict=True):
            if not theirs.fixed:
                theirs.set_value(ours.value, skip_validation=True)


class _RestrictedTask(ModelTask):
    """The general task for a model with added constraints, helped by the problem's own kernel and bound."""

    def __init__(
        self,
        model: Any,
        graph: Graph | None,
        variables: Sequence[Any],
        own: Task,
        settings: Settings,
        added: set[int],
    ) -> None:
        super().__init__(model, settings, graph=graph)
        self._own = own
        self._own_gap = own.default_gap if settings.gap is None else min(own.default_gap, settings.gap)
        self._theirs, self._added = variables, added
        places = {id(variable): place for place, variable in enumerate(self.graph.variables)}
        self._places = np.array([places.get(id(variable), -1) for variable in variables], np.int64)
        self._has_own_bound = False

    def why_infeasible(self) -> str | None:
        return self._own.why_infeasible() or super().why_infeasible()

    def plain_encoding(self, ledger: Ledger) -> Encoding:
        return self._restricted(self._own.plain_encoding(ledger)) or super().plain_encoding(ledger)

    def hybrid_encodings(self, ledger: Ledger) -> Sequence[Encoding]:
        own = self._own.hybrid_encodings(ledger)
        is_rough = self.graph.integer.any() or any(
            term.operation in KINKED + JUMPING for term in self.graph.terms
        )
        if ledger.best and not (own or is_rough):
            return []  # the problem needs no search, and the edits give no reason for one
        restricted = map(self._restricted, own)
        return [encoding for encoding in restricted if encoding] or super().hybrid_encodings(ledger)

    def prover(self) -> Prover:
        return _AfterOwnBound(super().prover(), self._bound_without_edits)

    def begin_hybrid(self, ledger: Ledger, clock: Clock) -> None:
        if not self._settings.no_bound:
            self._bound_without_edits(ledger, clock)
        if ledger.best is None or ledger.gap > self._own_gap:
            super().begin_hybrid(ledger, clock)

    def _bound_without_edits(self, ledger: Ledger, clock: Clock) -> None:
        """Prove the problem without the edits.

        Its optimum is a bound, and the answer too if the edits happen to allow it.
        """
        if self._has_own_bound:
            return
        self._has_own_bound = True
        own_ledger = Ledger(self._own, clock)
        self._own.prover().prove(own_ledger, self._own_gap / 100, clock)
        ledger.raise_bound(own_ledger.bound, own_ledger.bound_by or OWN_PROOF)
        if own_ledger.best:
            point = self._from_own(own_ledger.best.point)
            if ledger.offer(point, "bound") == math.inf:
                ledger.offer(self.polish(point, clock), "ipopt")

    def _from_own(self, own_point: Floats) -> Floats:
        """Return a point of the problem's own task as a point of this one."""
        self._own.load(own_point)
        point, free = self._start.copy(), self._places >= 0
        values = np.array([variable.value for variable in self._own.variables], float)
        point[self._places[free]] = values[free]
        return point

    def _restricted(self, encoding: Encoding) -> Encoding | None:
        """Return the problem's encoding with the added rows checked after its kernel.

        Return None if those rows need more than the kernel's point.
        """
        if encoding.point is None:
            return None
        graph, places = self.graph, self._places[: encoding.point.size]
        rows = [
            row
            for row, source in zip(graph.rows, graph.constraints, strict=True)
            if id(source) in self._added
        ]
        needed = graph.inside(quantity for row in rows for quantity, _ in row.body.weights)[
            : len(graph.variables)
        ]
        domains_differ = not all(map(_has_same_domain, self._theirs, self._own.variables))
        if domains_differ or not np.isin(np.flatnonzero(needed), places).all():
            return None
        added = dataclasses.replace(graph, rows=rows, objective=graph.objective._replace(weights=()))
        inner, own_point = encoding.landscape, encoding.point
        inner_type = numba.typeof(inner.data)
        checks = (own_point, places.copy(), tape_of(added.without_unused_terms()))
        kernel_type = numba.types.FunctionType(KERNEL_RESULT_TYPE(GENES_TYPE, inner_type))
        with functions_in_tuples():
            data_type = numba.types.Tuple((kernel_type, inner_type, *map(numba.typeof, checks)))
        landscape = dataclasses.replace(
            inner,
            kernel=_evaluate_with_added_rows,
            data=(inner.kernel, inner.data, *checks),
            data_type=data_type,
        )
        held = np.array([variable.value or 0.0 for variable in self._theirs[: own_point.size]], float)

        def decode(genes: Floats) -> Floats | None:
            point = encoding.decode(genes)
            return None if point is None else self._from_own(point)

        own_encode = encoding.encode
        if own_encode is None:
            return Encoding(landscape, decode)
        return Encoding(
            landscape, decode, lambda point: own_encode(np.where(places >= 0, point[places], held))
        )


class _AfterOwnBound:
    """A prover that takes the bound of the unedited problem first, and then runs the general one."""

    def __init__(self, general: Prover, own_bound: Callable[[Ledger, Clock], None]) -> None:
        self._general, self._own_bound = general, own_bound
        self.can_prove = general.can_prove

    def prove(self, ledger: Ledger, gap: float, clock: Clock, effort: int | None = None) -> None:
        self._own_bound(ledger, clock.share(0.5))
        if not ledger.is_settled(gap):
            self._general.prove(ledger, gap, clock, effort)


@compiled_callback
def _evaluate_with_added_rows(
    genes: Floats, data: tuple[Any, Any, Floats, Integers, Tape]
) -> tuple[float, float]:
    """Run the problem's kernel, and add the violation of the user's rows at its point."""
    kernel, kernel_data, point, places, tape = data
    objective, violation = kernel(genes, kernel_data)
    for entry in range(point.size):
        if places[entry] >= 0:
            tape.values[places[entry]] = point[entry]
    return objective, violation + objective_and_violation(tape)[1]
