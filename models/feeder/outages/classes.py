"""Sorts outages into three classes by their stability index. A boundary belongs to the class below it."""

from __future__ import annotations

import bisect
from collections.abc import Sequence
from typing import Any

from sosopt.solvers.errors import InputError
from sosopt.solvers.settings import checked_number, listed

CLASSES = ("emergency", "intermediate", "secure")
_SAME = 1e-9  # indices this close differ by rounding alone


def checked_boundaries(given: Any) -> list[float]:
    """Return the user's two class boundaries in rising order, or raise InputError."""
    entries = listed("boundaries", given)
    try:
        low, high = (float(entry) if isinstance(entry, str) else entry for entry in entries)
    except ValueError:
        raise InputError(f"boundaries: needs two numbers, such as 0.7,0.8, not {given!r}") from None
    low, high = (checked_number("boundaries", number, least=0.0) for number in (low, high))
    if low > high:
        raise InputError(f"boundaries: the lower comes first, and {low:g} is above {high:g}")
    return [low, high]


def jenks_boundaries(indices: Sequence[float]) -> list[float] | None:
    """Return Jenks's natural breaks, which leave the least variance inside the classes.

    Returns None if there are fewer than three different values.
    """
    import jenkspy

    if len({round(index / _SAME) for index in indices}) < len(CLASSES):
        return None
    return [float(end) for end in jenkspy.jenks_breaks(indices, n_classes=len(CLASSES))[1:-1]]


def class_of(index: float | None, boundaries: Sequence[float] | None) -> str | None:
    """Return the class of a stability index, or None if the index or the boundaries are missing."""
    if index is None or boundaries is None:
        return None
    return CLASSES[bisect.bisect_left(boundaries, index - _SAME)]
