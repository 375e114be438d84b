"""Units that can swap outputs. Putting them in order spares a proof all their permutations."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Hashable

import numpy as np

from sosopt.models.dispatch.losses import Losses
from sosopt.models.dispatch.period.case import DispatchCase
from sosopt.models.units.curves import Stretch


def twin_order(case: DispatchCase) -> list[tuple[int, int]]:
    """Pairs of positions (u, v), leaders first, such that some optimum has every P[u] >= P[v].

    If two twins swap outputs, nothing changes but the cost, and that does not rise when the one with the
    lower incremental cost takes the larger output.
    """
    families: dict[Hashable, list[list[int]]] = defaultdict(list)
    slopes = {}
    for position, unit in enumerate(case.units):
        stretches = unit.stretches()
        low_mw, high_mw, curve = stretches[0].low_mw, stretches[-1].high_mw, stretches[0].curve
        if low_mw < high_mw:
            slopes[position] = curve.c1 + 2 * curve.c2 * low_mw, curve.c1 + 2 * curve.c2 * high_mw
            groups = families[_shape(stretches)]
            group = next((group for group in groups if _same_losses(case.losses, group[0], position)), None)
            if group is None:
                groups.append([position])
            else:
                group.append(position)
    pairs = []
    for group in (group for groups in families.values() for group in groups):
        # Incremental costs differ by a line, so one is below another if it is so at both ends.
        group.sort(key=slopes.__getitem__)
        for rank, follower in enumerate(group):
            earlier = (group[before] for before in range(rank - 1, -1, -1))
            leader = next((unit for unit in earlier if slopes[unit][1] <= slopes[follower][1]), None)
            if leader is not None:
                pairs.append((leader, follower))
    return pairs


def _shape(stretches: list[Stretch]) -> Hashable:
    """Equal for units with the same outputs whose costs differ by one quadratic throughout."""
    base = stretches[0].curve
    return tuple(
        (
            (low_mw, high_mw),
            (curve.pmin_mw, abs(curve.valve_amp), abs(curve.valve_freq)) if curve.has_ripple else None,
            (curve.c0 - base.c0, curve.c1 - base.c1, curve.c2 - base.c2),
        )
        for low_mw, high_mw, curve in stretches
    )


def _same_losses(losses: Losses | None, one: int, other: int) -> bool:
    """Whether the loss stays the same when two units swap outputs."""
    if losses is None:
        return True
    b = losses.b_per_mw
    if losses.b0[one] != losses.b0[other] or b[one, one] != b[other, other]:
        return False
    swapped = b[other].copy()
    swapped[[one, other]] = swapped[[other, one]]
    return bool(np.array_equal(b[one], swapped))
