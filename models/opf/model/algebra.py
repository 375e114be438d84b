"""The operations on vectors in which the network's equations are written."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from sosopt.solvers.numerics.arrays import Floats, Integers

Vector = Any  # an array of numbers or of Pyomo expressions, or a column of CasADi symbols
Formula = Callable[[Any, Any, Any], Any]  # of a library with `exp`, a curve's coefficients and an output


class Algebra:
    """The operations on arrays of numbers. Subclasses have them for Pyomo's and CasADi's expressions.

    Vectors of all three kinds also have the arithmetic operators, which work entry by entry.
    """

    sin: Any = np.sin
    cos: Any = np.cos
    exp: Any = np.exp

    def constant(self, values: Floats) -> Vector:
        """Return an array of numbers as a vector of this algebra."""
        return values

    def take(self, vector: Vector, places: Integers) -> Vector:
        """Return the vector's entries at the given places."""
        return vector[places]

    def stack(self, parts: Sequence[Any]) -> Vector:
        """Join vectors and scalars end to end."""
        return np.hstack([np.zeros(0), *parts])

    def sum_into(self, count: int, places: Integers, terms: Vector) -> Vector:
        """Return a vector of `count` sums, in which `terms[i]` is added to the entry `places[i]`."""
        return np.bincount(places, terms, count)

    def total(self, terms: Vector) -> Any:
        """Return the sum of a vector's entries."""
        return terms.sum()

    def curves(self, formula: Formula, coefficients: Floats, outputs: Vector) -> Vector:
        """Return `formula(library, coefficients[i], outputs[i])` for each output i."""
        return formula(self, [self.constant(column) for column in coefficients.T], outputs)

    def named(self, name: str, value: Any) -> Any:
        """Return a scalar, or a vector by branch, that the Pyomo model shows to users under this name."""
        return value
