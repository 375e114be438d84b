"""How a score, which is minimised, stands to a bound.

`unit` is the size of the objective's parts: 1 unless they are all tiny, or all huge.
"""

from __future__ import annotations

import math

_SAME_OBJECTIVE = 1e-9


def least_difference(unit: float = 1.0) -> float:
    """Return the difference up to which a score and a bound have no gap.

    Without it, an optimum of 0 could not be proved.
    """
    return _SAME_OBJECTIVE * min(unit, 1.0)


def relative_gap(score: float, bound: float, unit: float = 1.0) -> float:
    """Return |score - bound| / |score|, or infinity if either is unknown."""
    if not (math.isfinite(score) and math.isfinite(bound)):
        return math.inf
    if abs(score - bound) <= least_difference(unit):
        return 0.0
    return abs(score - bound) / abs(score) if score else math.inf


def lies_beyond(score: float, bound: float, violation: float, unit: float = 1.0) -> bool:
    """Say whether a feasible point refutes a bound.

    The point gains its violation times a multiplier, which is taken to be large beside the objective.
    """
    multiplier = max(1e5 * unit, 1e3 * abs(score))
    return score < bound - (1e-8 * max(abs(score), unit) + multiplier * violation)
