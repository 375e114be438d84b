"""Transmission loss by Kron's formula, with its coefficients in MW."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from sosopt.solvers.numerics.arrays import Floats


@dataclass(frozen=True, eq=False)
class Losses:
    """Loss in MW = P' b P + b0' P + b00, for outputs P in MW. `b` is symmetric, of any definiteness."""

    b_per_mw: Floats
    b0: Floats
    b00_mw: float

    @classmethod
    def from_per_unit(cls, b: Floats, b0: Floats, b00: float, base_mva: float) -> Losses:
        """Return the losses whose coefficients are given per unit of a base in MVA."""
        # Only the symmetric part of a matrix counts in its quadratic form.
        return cls((b + b.T) / (2.0 * base_mva), np.array(b0, float), b00 * base_mva)

    def loss_mw(self, p_mw: Floats) -> float:
        return float(p_mw @ self.b_per_mw @ p_mw + self.b0 @ p_mw + self.b00_mw)

    def incremental(self, p_mw: Floats) -> Floats:
        """Return each unit's incremental loss b0 + 2 b P, for one dispatch or a row of outputs a period."""
        return self.b0 + 2.0 * p_mw @ self.b_per_mw

    def incremental_range(self, low_mw: Floats, high_mw: Floats) -> tuple[Floats, Floats]:
        """Return each unit's least and greatest incremental loss over a box of outputs."""
        at_low, at_high = 2.0 * self.b_per_mw * low_mw, 2.0 * self.b_per_mw * high_mw
        return self.b0 + np.minimum(at_low, at_high).sum(1), self.b0 + np.maximum(at_low, at_high).sum(1)
