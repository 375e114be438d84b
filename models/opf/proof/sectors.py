"""Rows for a product of two voltages whose angle is limited (Coffrin, Hijazi and Van Hentenryck 2017)."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from sosopt.solvers.backends.conic import ConicProgram
from sosopt.solvers.backends.forms import Forms
from sosopt.solvers.numerics.arrays import Floats


class Magnitudes(NamedTuple):
    """Some nodes' squared voltages, with the limits of their magnitudes."""

    squared: Forms
    low: Floats
    high: Floats

    def of(self, rows: Any) -> Magnitudes:
        """Return the chosen rows."""
        return Magnitudes(self.squared[rows], self.low[rows], self.high[rows])


def add_sector(
    program: ConicProgram,
    one: Magnitudes,
    other: Magnitudes,
    product: Forms,
    low: Floats,
    high: Floats,
    least_size: Forms | None = None,
) -> None:
    """Add linear rows that hold where the angle of `product` = V_one conj(V_other) is from `low` to `high`.

    They are the sector's two edges, and cuts that keep the product away from the origin. `least_size` is a
    known lower limit on |product|, and replaces the one from the magnitudes' ranges. A sector of more than
    half a turn is not convex, and gives no rows.
    """
    kept = high - low <= math.pi
    one, other, product = one.of(kept), other.of(kept), product[kept]
    middle, half = (high[kept] + low[kept]) / 2, (high[kept] - low[kept]) / 2
    turned, cos = product * np.exp(-1j * middle), np.cos(half)
    program.within(cos * turned.imag, -np.sin(half), np.sin(half), turned.real)
    if least_size is not None:
        program.nonnegative(turned.real - cos * least_size[kept])
        return
    least, most = one.low * other.low, one.high * other.high
    # Each magnitude lies above its chord, and their product above the planes through two corners.
    chords = [(side.squared + side.low * side.high) * (1 / (side.low + side.high)) for side in (one, other)]
    for at_one, at_other in ((one.low, other.low), (one.high, other.high)):
        program.nonnegative(
            turned.real - cos * (at_other * chords[0] + at_one * chords[1] - at_one * at_other)
        )
    for direction in (1, 1j, -1, -1j):
        offset = np.abs(np.angle(np.exp(1j * middle) / direction))
        nearest = np.cos(np.maximum(offset - half, 0.0))
        is_cut = nearest < 1  # otherwise the cone says as much
        program.nonnegative(
            (np.maximum(nearest * least, nearest * most) - (product * (1 / direction)).real)[is_cut]
        )
