"""Whether the rounding of printed numbers explains the limits that they break."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy import optimize, sparse

from sosopt.solvers.numerics.arrays import Flags, Floats
from sosopt.solvers.settings import FEASIBLE_VIOLATION

_ROUNDS = 4
_NUDGE = 0.05  # of the rounding, for slopes
_AIM = FEASIBLE_VIOLATION / 2
_LP_LIMIT_S = 20.0


def explained_by_rounding(
    excesses_after: Callable[[Floats], Floats],
    reach: Floats,
    slopes_after: Callable[[Floats], sparse.csr_array] | None = None,
) -> Flags:
    """By limit. Both functions take a shift of each number, which may be as large as its `reach`.

    All are explained only if one set of shifts keeps every limit. Otherwise those are not that stay broken
    at the best shifts, and if these are others than were broken at first, none is.
    """
    shares = np.zeros(reach.size)
    first = excesses = excesses_after(shares)
    limited = np.flatnonzero(np.isfinite(first))
    for _ in range(_ROUNDS if reach.max(initial=0.0) > 1e-12 else 0):
        if excesses.max() <= FEASIBLE_VIOLATION:
            break
        if slopes_after:
            slopes = slopes_after(shares * reach)[limited] @ sparse.diags_array(reach)
        else:
            columns = []
            for number in range(reach.size):
                nudged = shares + _NUDGE * (np.arange(reach.size) == number)
                change = excesses_after(nudged * reach)[limited] - excesses[limited]
                columns.append(sparse.csc_array(change[:, None] / _NUDGE))
            slopes = sparse.hstack(columns)
        step = _least_breaking(slopes.tocsr(), excesses[limited], shares)
        if not step.any():
            break
        shares += step
        excesses = excesses_after(shares * reach)
    is_kept = excesses <= FEASIBLE_VIOLATION
    return is_kept & (is_kept.all() or not is_kept[first > FEASIBLE_VIOLATION].all())


def range_over_rounding(value_after: Callable[[Floats], float], reach: Floats) -> tuple[float, float]:
    """How low and how high a smooth or kinked value goes with the shifts, taken one at a time."""
    value = value_after(np.zeros(reach.size))
    low = high = value
    for number in np.flatnonzero(reach > 1e-12):
        shift = reach * (np.arange(reach.size) == number)
        changes = [value_after(side * shift) - value for side in (-1, 1)]
        swing = max((abs(change) for change in changes if np.isfinite(change)), default=0.0)
        low, high = low - swing, high + swing
    return low, high


def _least_breaking(slopes: sparse.csr_array, excesses: Floats, shares: Floats) -> Floats:
    """The step that leaves the least sum of excesses, by their slopes. Shares stay from -1 to 1."""
    swing = 2 * abs(slopes).sum(axis=1)
    # What no shift can mend is left out, or the shifts would be spent on it.
    within_reach = np.flatnonzero((excesses + swing > _AIM) & (excesses - swing <= FEASIBLE_VIOLATION))
    if not (excesses[within_reach] > FEASIBLE_VIOLATION).any():
        return np.zeros(shares.size)
    count, scale = within_reach.size, 1e-3 / FEASIBLE_VIOLATION  # HiGHS's tolerances are absolute
    found = optimize.linprog(
        np.concatenate([np.zeros(shares.size), np.ones(count)]),
        sparse.hstack([scale * slopes[within_reach], -sparse.eye_array(count)]),
        scale * (_AIM - excesses[within_reach]),
        bounds=[*zip(-1 - shares, 1 - shares, strict=True), *[(0, None)] * count],
        options={"time_limit": _LP_LIMIT_S},
    )
    return found.x[: shares.size] if found.success else np.zeros(shares.size)
