"""Symmetry breaking: putting interchangeable units in order spares a proof all their permutations."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Hashable

import numpy as np

from sosopt.models.dispatch.losses import Losses
from sosopt.models.dispatch.period.case import DispatchCase
from sosopt.models.units.curves import OperatingRange


def ordered_pairs(case: DispatchCase) -> list[tuple[int, int]]:
    """Return pairs of units (leader, follower) such that some optimum has every P[leader] >= P[follower].

    If two interchangeable units swap outputs, nothing changes but the cost, and that does not rise when the
    one with the lower incremental cost takes the larger output. A leader's own pair comes before its
    followers'.
    """
    ranges = [unit.operating_ranges() for unit in case.units]
    slopes = [
        (own[0].curve.quadratic_slope(own[0].low_mw), own[0].curve.quadratic_slope(own[-1].high_mw))
        for own in ranges
    ]
    pairs = []
    for group in _interchangeable_groups(ranges, case.losses):
        # Incremental costs differ by a line, so one is below another if it is so at both ends.
        group.sort(key=slopes.__getitem__)
        for rank, follower in enumerate(group):
            earlier = (group[before] for before in range(rank - 1, -1, -1))
            leader = next((unit for unit in earlier if slopes[unit][1] <= slopes[follower][1]), None)
            if leader is not None:
                pairs.append((leader, follower))
    return pairs


def _interchangeable_groups(ranges: list[list[OperatingRange]], losses: Losses | None) -> list[list[int]]:
    """Group the movable units that can swap outputs without breaking a limit or changing the loss."""
    by_shape: dict[Hashable, list[list[int]]] = defaultdict(list)
    for unit, own in enumerate(ranges):
        if own[0].low_mw < own[-1].high_mw:
            groups = by_shape[_shape(own)]
            group = next((group for group in groups if _same_losses(losses, group[0], unit)), None)
            if group is None:
                groups.append([unit])
            else:
                group.append(unit)
    return [group for groups in by_shape.values() for group in groups]


def _shape(ranges: list[OperatingRange]) -> Hashable:
    """Return a key that is equal for units with the same outputs whose costs differ by one quadratic."""
    base = ranges[0].curve
    return tuple(
        (
            (low_mw, high_mw),
            (curve.pmin_mw, *curve.ripple_coefficients) if curve.has_ripple else None,
            (curve.c0 - base.c0, curve.c1 - base.c1, curve.c2 - base.c2),
        )
        for low_mw, high_mw, curve in ranges
    )


def _same_losses(losses: Losses | None, one: int, other: int) -> bool:
    """Tell whether the loss stays the same when two units swap outputs."""
    if losses is None:
        return True
    b = losses.b_per_mw
    if losses.b0[one] != losses.b0[other] or b[one, one] != b[other, other]:
        return False
    swapped = b[other].copy()
    swapped[[one, other]] = swapped[[other, one]]
    return bool(np.array_equal(b[one], swapped))
