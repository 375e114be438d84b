"""How a score, which is minimised, stands to a bound.

`unit` is the size of the objective's parts: 1 unless they are all tiny, or all huge.
"""

from __future__ import annotations

import math

SAME_OBJECTIVE = 1e-9
"""In the five problems, whose units are known, a score and a bound this close have no gap."""


def zero_tolerance(score: float, unit: float = 1.0) -> float:
    """Return what takes the place of SAME_OBJECTIVE for a model in units of its user's choosing.

    It is there so that an optimum of 0 can be proved. Any other score has a relative gap, which alone counts.
    """
    tolerance = SAME_OBJECTIVE * min(unit, 1.0)
    return tolerance if abs(score) <= tolerance else 0.0


def relative_gap(score: float, bound: float, tolerance: float = SAME_OBJECTIVE) -> float:
    """Return |score - bound| / |score|; or 0 if the two are within the tolerance, and infinity if unknown."""
    if not (math.isfinite(score) and math.isfinite(bound)):
        return math.inf
    if abs(score - bound) <= tolerance:
        return 0.0
    return abs(score - bound) / abs(score) if score else math.inf


def lies_beyond(score: float, bound: float, violation: float, unit: float = 1.0) -> bool:
    """Say whether a feasible point refutes a bound.

    The point gains its violation times a multiplier, which is taken to be large beside the objective.
    """
    multiplier = max(1e5 * unit, 1e3 * abs(score))
    return score < bound - (1e-8 * max(abs(score), unit) + multiplier * violation)
