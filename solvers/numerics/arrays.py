"""Names for the array types in signatures, ranges as arrays, and the margin for rounding."""

from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Integers = NDArray[np.int64]
Flags = NDArray[np.bool_]

ROUNDING = 1e-14
"""A computed number is taken to err by at most this share of the numbers behind it: 45 machine epsilons."""


def ends_of(ranges: Iterable[tuple[float, float]]) -> tuple[Floats, Floats]:
    """Return the lower ends and the upper ends of ranges, as two arrays."""
    lower, upper = np.array(list(ranges), float).reshape(-1, 2).T.copy()
    return lower, upper
