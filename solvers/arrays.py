"""Names for the array types in signatures, and ranges as arrays."""

from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Integers = NDArray[np.int64]
Flags = NDArray[np.bool_]


def ends_of(ranges: Iterable[tuple[float, float]]) -> tuple[Floats, Floats]:
    """The lower ends and the upper ends."""
    lower, upper = np.array(list(ranges), float).reshape(-1, 2).T.copy()
    return lower, upper
