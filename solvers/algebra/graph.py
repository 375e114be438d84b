"""A model in factorable form: linear rows over quantities, each a variable or one nonlinear term.

Variables come first, and a term's arguments hold only earlier quantities.
"""

from __future__ import annotations

import dataclasses
import functools
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from sosopt.solvers.numerics.arrays import Flags, Floats, ends_of


class Affine(NamedTuple):
    """A constant plus a weighted sum of quantities."""

    constant: float
    weights: tuple[tuple[int, float], ...] = ()  # (quantity, weight), in order, without zeros

    def at(self, values: Sequence[Any] | Mapping[int, Any] | Floats) -> Any:
        return self.constant + sum(weight * values[quantity] for quantity, weight in self.weights)


class Term(NamedTuple):
    """One nonlinear operation on affine forms."""

    operation: str  # a key of elementary.EVALUATE
    arguments: tuple[Affine, ...]
    exponent: float = 0.0  # of "power"

    def inputs(self) -> Iterator[int]:
        """Yield the quantities that stand in the term's arguments."""
        return (quantity for argument in self.arguments for quantity, _ in argument.weights)


class Row(NamedTuple):
    body: Affine
    lower: float
    upper: float


class Source(NamedTuple):
    """Where a term stands in the Pyomo model."""

    expression: Any
    owner: Any

    def __str__(self) -> str:
        try:
            text = str(self.expression)
        except RecursionError:
            text = self.expression.getname() + "(...)"
        return f"{text if len(text) <= 80 else text[:77] + '...'} in {self.owner.name}"


@dataclass(frozen=True, eq=False)
class Graph:
    """A Pyomo model as affine rows over quantities: first its variables, then its nonlinear terms."""

    variables: list[Any]  # Pyomo's
    lower: Floats
    upper: Floats
    integer: Flags
    terms: list[Term]
    sources: list[Source]
    rows: list[Row]
    constraints: list[Any]  # Pyomo's, one for each row
    objective: Affine  # to be minimised
    sign: float  # -1 if the model maximises
    fixed: list[Any]  # variables that were read as numbers

    def numbered_terms(self) -> list[tuple[int, Term]]:
        """Return each term with its number among the quantities."""
        return list(enumerate(self.terms, len(self.variables)))

    def term_of(self, quantity: int) -> Term:
        return self.terms[quantity - len(self.variables)]

    def row_limits(self) -> tuple[Floats, Floats]:
        return ends_of((row.lower, row.upper) for row in self.rows)

    def rounded(self, point: Floats) -> Floats:
        """Return the point with its integer variables rounded."""
        return np.where(self.integer, np.rint(point), point)

    @functools.cached_property
    def size(self) -> int:
        """A measure of the work that one pass over the graph takes. At least 1."""
        bodies = (self.objective, *(row.body for row in self.rows))
        return 1 + 2 * len(self.terms) + sum(len(body.weights) for body in bodies)

    @functools.cached_property
    def must_be_defined(self) -> list[bool]:
        """A flag for each quantity, which is false if it stands only in a branch of an Expr_if."""
        flags = [False] * (len(self.variables) + len(self.terms))
        for quantity, _ in (
            pair for body in (self.objective, *(row.body for row in self.rows)) for pair in body.weights
        ):
            flags[quantity] = True
        for quantity, term in reversed(self.numbered_terms()):
            for argument in term.arguments[: 1 if term.operation == "select" else None]:
                for earlier, _ in argument.weights:
                    flags[earlier] |= flags[quantity]
        return flags

    def depends_on(self, chosen: Flags) -> Flags:
        """Flag each quantity that depends on one of the chosen variables."""
        flags = chosen.tolist()
        for term in self.terms:
            flags.append(any(flags[quantity] for quantity in term.inputs()))
        return np.array(flags, bool)

    def inside(self, quantities: Iterable[int]) -> Flags:
        """Flag the given quantities, and all on which they depend."""
        flags = [False] * (len(self.variables) + len(self.terms))
        for quantity in quantities:
            flags[quantity] = True
        for quantity, term in reversed(self.numbered_terms()):
            if flags[quantity]:
                for earlier in term.inputs():
                    flags[earlier] = True
        return np.array(flags, bool)

    def without_unused_terms(self) -> Graph:
        bodies = [self.objective, *(row.body for row in self.rows)]
        used = self.inside(quantity for body in bodies for quantity, _ in body.weights)
        count = len(self.variables)
        used[:count] = True
        if used.all():
            return self
        kept = np.flatnonzero(used[count:]).tolist()
        pruned = dataclasses.replace(
            self, terms=[self.terms[k] for k in kept], sources=[self.sources[k] for k in kept]
        )
        return pruned.renumbered((np.cumsum(used) - 1).tolist())

    def renumbered(self, numbers: Sequence[int]) -> Graph:
        """Return the graph with each quantity q called `numbers[q]` in its terms, rows and objective."""

        def moved(affine: Affine) -> Affine:
            return Affine(
                affine.constant, tuple(sorted((numbers[q], weight) for q, weight in affine.weights))
            )

        return dataclasses.replace(
            self,
            terms=[
                Term(operation, tuple(map(moved, arguments)), exponent)
                for operation, arguments, exponent in self.terms
            ],
            rows=[Row(moved(body), lower, upper) for body, lower, upper in self.rows],
            objective=moved(self.objective),
        )


def combination(parts: Iterable[tuple[float, Affine]]) -> Affine:
    """Return the sum of factor * form over (factor, form) pairs."""
    constant, weights = 0.0, defaultdict[int, float](float)
    for factor, part in parts:
        constant += factor * part.constant
        for quantity, weight in part.weights:
            weights[quantity] += factor * weight
    return Affine(constant, tuple(sorted(pair for pair in weights.items() if pair[1])))


def single(quantity: int, weight: float = 1.0) -> Affine:
    """Return the affine form that is one quantity times a weight."""
    return Affine(0.0, ((quantity, weight),))
