"""Whether the rounding of printed numbers explains the limits that they break."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy import optimize, sparse

from sosopt.solvers.arrays import Flags, Floats
from sosopt.solvers.settings import FEASIBLE_VIOLATION

_ROUNDS = 4
_NUDGE = 0.05  # of the rounding, for slopes
_AIM = FEASIBLE_VIOLATION / 2
_LP_LIMIT_S = 20.0


def explained_by_rounding(excesses_after: Callable[[Floats], Floats], reach: Floats) -> Flags:
    """By limit. `excesses_after` takes a shift of each number, which may be as large as its `reach`.

    All are explained only if one set of shifts keeps every limit. Otherwise those are not that stay broken
    at the best shifts, and if these are others than were broken at first, none is.
    """
    shares = np.zeros(reach.size)
    first = excesses = excesses_after(shares)
    limited = np.flatnonzero(np.isfinite(first))
    for _ in range(_ROUNDS if reach.max(initial=0.0) > 1e-12 else 0):
        if excesses.max() <= FEASIBLE_VIOLATION:
            break
        columns = []
        for number in range(reach.size):
            nudged = shares + _NUDGE * (np.arange(reach.size) == number)
            columns.append(
                sparse.csc_array((excesses_after(nudged * reach)[limited] - excesses[limited])[:, None])
            )
        shares += _least_breaking(sparse.hstack(columns) / _NUDGE, excesses[limited], shares)
        excesses = excesses_after(shares * reach)
    is_kept = excesses <= FEASIBLE_VIOLATION
    return is_kept & (is_kept.all() or not is_kept[first > FEASIBLE_VIOLATION].all())


def _least_breaking(slopes: sparse.sparray, excesses: Floats, shares: Floats) -> Floats:
    """The step that leaves the least sum of excesses, by their slopes. Shares stay from -1 to 1."""
    within_reach = np.flatnonzero(excesses + 2 * abs(slopes).sum(axis=1) > _AIM)
    count, scale = within_reach.size, 1e-3 / FEASIBLE_VIOLATION  # HiGHS's tolerances are absolute
    found = optimize.linprog(
        np.concatenate([np.zeros(shares.size), np.ones(count)]),
        sparse.hstack([scale * slopes.tocsr()[within_reach], -sparse.eye_array(count)]),
        scale * (_AIM - excesses[within_reach]),
        bounds=[*zip(-1 - shares, 1 - shares, strict=True), *[(0, None)] * count],
        options={"time_limit": _LP_LIMIT_S},
    )
    return found.x[: shares.size] if found.success else np.zeros(shares.size)
