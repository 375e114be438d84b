"""Decides whether the rounding of printed numbers explains the limits that they break."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy import optimize, sparse

from sosopt.solvers.numerics.arrays import Flags, Floats
from sosopt.solvers.settings import FEASIBLE_VIOLATION

_ROUNDS = 4
_DIFFERENCE_STEP = 0.05  # for finite differences, as a share of the largest shift
_TARGET_EXCESS = FEASIBLE_VIOLATION / 2
_LP_LIMIT_S = 20.0


def explained_by_rounding(
    excesses_after: Callable[[Floats], Floats],
    most_shifts: Floats,
    slopes_after: Callable[[Floats], sparse.csr_array] | None = None,
) -> Flags:
    """Return, for each limit, whether shifts of the numbers within their rounding can keep it.

    `excesses_after` and `slopes_after` take a shift of each number, and return each limit's excess and its
    derivatives. The shifts are sought by a few rounds of linear programming. All limits are explained only if
    one set of shifts keeps them all. Otherwise those that stay broken are not explained, and if the shifts
    only trade the broken limits for others, none is.
    """
    shares = np.zeros(most_shifts.size)
    first = excesses = excesses_after(shares)
    limited = np.flatnonzero(np.isfinite(first))
    for _ in range(_ROUNDS if most_shifts.max(initial=0.0) > 1e-12 else 0):
        if excesses.max() <= FEASIBLE_VIOLATION:
            break
        if slopes_after:
            slopes = slopes_after(shares * most_shifts)[limited] @ sparse.diags_array(most_shifts)
        else:
            columns = []
            for number in range(most_shifts.size):
                nudged = shares + _DIFFERENCE_STEP * (np.arange(most_shifts.size) == number)
                change = excesses_after(nudged * most_shifts)[limited] - excesses[limited]
                columns.append(sparse.csc_array(change[:, None] / _DIFFERENCE_STEP))
            slopes = sparse.hstack(columns)
        step = _least_excess_step(slopes.tocsr(), excesses[limited], shares)
        if not step.any():
            break
        shares += step
        excesses = excesses_after(shares * most_shifts)
    is_kept = excesses <= FEASIBLE_VIOLATION
    return is_kept & (is_kept.all() or not is_kept[first > FEASIBLE_VIOLATION].all())


def range_over_rounding(value_after: Callable[[Floats], float], most_shifts: Floats) -> tuple[float, float]:
    """Return how low and how high a value may go as the numbers shift within their rounding.

    Each number is shifted alone, both ways, and the larger changes are summed.
    """
    value = value_after(np.zeros(most_shifts.size))
    low = high = value
    for number in np.flatnonzero(most_shifts > 1e-12):
        shift = most_shifts * (np.arange(most_shifts.size) == number)
        changes = [value_after(side * shift) - value for side in (-1, 1)]
        swing = max((abs(change) for change in changes if np.isfinite(change)), default=0.0)
        low, high = low - swing, high + swing
    return low, high


def _least_excess_step(slopes: sparse.csr_array, excesses: Floats, shares: Floats) -> Floats:
    """Return the step that minimises the sum of the linearised excesses, by a linear programme.

    A share is a shift over its largest size, and stays from -1 to 1.
    """
    swing = 2 * abs(slopes).sum(axis=1)
    # What no shift can mend is left out, or the shifts would be spent on it.
    within_reach = np.flatnonzero(
        (excesses + swing > _TARGET_EXCESS) & (excesses - swing <= FEASIBLE_VIOLATION)
    )
    if not (excesses[within_reach] > FEASIBLE_VIOLATION).any():
        return np.zeros(shares.size)
    count, scale = within_reach.size, 1e-3 / FEASIBLE_VIOLATION  # HiGHS's tolerances are absolute
    found = optimize.linprog(
        np.concatenate([np.zeros(shares.size), np.ones(count)]),
        sparse.hstack([scale * slopes[within_reach], -sparse.eye_array(count)]),
        scale * (_TARGET_EXCESS - excesses[within_reach]),
        bounds=[*zip(-1 - shares, 1 - shares, strict=True), *[(0, None)] * count],
        options={"time_limit": _LP_LIMIT_S},
    )
    return found.x[: shares.size] if found.success else np.zeros(shares.size)
