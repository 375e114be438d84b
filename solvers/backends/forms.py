"""Vectors of affine forms, with which a conic program is written like its algebra."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from sosopt.solvers.numerics.arrays import Floats, Integers


@dataclass(frozen=True)
class Forms:
    """A vector of affine forms: row i is `weights[i] @ x[columns[i]] + constant[i]`.

    Weights may be complex, and x is real.
    """

    columns: Integers
    weights: Any
    constant: Any

    __array_ufunc__ = None  # so that an array on the left leaves the operation to this class

    @classmethod
    def constants(cls, values: Any) -> Forms:
        return cls(np.zeros((len(values), 0), np.int64), np.zeros((len(values), 0)), np.asarray(values))

    @classmethod
    def stacked(cls, parts: Sequence[Forms]) -> Forms:
        """Return one vector that holds the forms of all the parts, in order."""
        width = max(part.columns.shape[1] for part in parts)

        def padded(arrays: list[Any]) -> Any:
            return np.vstack(
                [np.hstack([one, np.zeros((len(one), width - one.shape[1]), int)]) for one in arrays]
            )

        constant = np.concatenate([part.constant for part in parts])
        return cls(
            padded([part.columns for part in parts]), padded([part.weights for part in parts]), constant
        )

    def __len__(self) -> int:
        return len(self.constant)

    def __getitem__(self, rows: Any) -> Forms:
        return Forms(self.columns[rows], self.weights[rows], self.constant[rows])

    def __add__(self, other: Any) -> Forms:
        if not isinstance(other, Forms):
            return Forms(self.columns, self.weights, self.constant + other)
        columns, weights = np.hstack([self.columns, other.columns]), np.hstack([self.weights, other.weights])
        return Forms(columns, weights, self.constant + other.constant)

    def __mul__(self, factors: Any) -> Forms:
        return Forms(self.columns, self.weights * np.reshape(factors, (-1, 1)), self.constant * factors)

    def __sub__(self, other: Any) -> Forms:
        return self + other * -1.0

    def __rsub__(self, other: Any) -> Forms:
        return self * -1.0 + other

    __radd__, __rmul__ = __add__, __mul__

    @property
    def real(self) -> Forms:
        return Forms(self.columns, self.weights.real, self.constant.real)

    @property
    def imag(self) -> Forms:
        return Forms(self.columns, self.weights.imag, self.constant.imag)

    def conjugated(self, where: Any = True) -> Forms:
        weights = np.where(np.reshape(where, (-1, 1)), self.weights.conj(), self.weights)
        return Forms(self.columns, weights, np.where(where, self.constant.conj(), self.constant))

    def total(self) -> Forms:
        """Return the sum of all the forms, as a vector of one."""
        return Forms(
            self.columns.reshape(1, -1), self.weights.reshape(1, -1), self.constant.sum(keepdims=True)
        )

    def spread(self, rows: Integers, count: int) -> Forms:
        """Return a vector of `count` forms that has these at `rows`, and 0 elsewhere."""
        sources = np.full(count, len(self))
        sources[rows] = np.arange(len(self))
        return Forms.stacked([self, Forms.constants([0.0])])[sources]

    def at(self, values: Floats) -> Any:
        return (self.weights * values[self.columns]).sum(axis=1) + self.constant
