"""Three classes of outages, by their stability index. A boundary belongs to the class below it."""

from __future__ import annotations

import bisect
from collections.abc import Sequence
from typing import Any

from sosopt.solvers.errors import InputError
from sosopt.solvers.settings import checked_number, listed

CLASSES = ("emergency", "intermediate", "secure")
_SAME = 1e-9  # indices this close differ by rounding alone


def checked_boundaries(given: Any) -> list[float]:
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
    """Of the split with the least variance inside its classes. None without three different values."""
    import jenkspy

    if len({round(index / _SAME) for index in indices}) < len(CLASSES):
        return None
    return [float(end) for end in jenkspy.jenks_breaks(indices, n_classes=len(CLASSES))[1:-1]]


def class_of(index: float | None, boundaries: Sequence[float] | None) -> str | None:
    return (
        None
        if index is None or boundaries is None
        else CLASSES[bisect.bisect_left(boundaries, index - _SAME)]
    )
