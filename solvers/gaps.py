"""How a score, which is minimised, stands to a bound."""

from __future__ import annotations

import math

SAME_OBJECTIVE = 1e-9  # an objective and a bound this close have no gap


def relative_gap(score: float, bound: float) -> float:
    if not (math.isfinite(score) and math.isfinite(bound)):
        return math.inf
    if abs(score - bound) <= SAME_OBJECTIVE:
        return 0.0
    return abs(score - bound) / abs(score) if score else math.inf


def lies_beyond(score: float, bound: float, violation: float) -> bool:
    """Whether a feasible point refutes a bound. It may gain a little from its violation."""
    return score < bound - (1e-8 * max(abs(score), 1.0) + 1e5 * violation)
