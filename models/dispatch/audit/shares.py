"""How customers would best share a total, where a claimed schedule does not say."""

from __future__ import annotations

import bisect
import heapq
import itertools

import numpy as np

from sosopt.models.dispatch.schedule.case import Bids
from sosopt.models.units.expressions import quadratic, quadratic_slope
from sosopt.solvers.numerics.arrays import Floats

_MOST_NODES = 500


def best_shares(bids: Bids, total_mw: float) -> tuple[Floats, float]:
    """Share a total among one period's bids for the most benefit. Return the shares, and an upper bound.

    The method is branch and bound, with each convex benefit replaced by its chord. A total beyond the bids
    counts as at their end.
    """
    convex_c2, order = np.maximum(bids.c2, 0.0), itertools.count()
    best_mw, best = bids.dmin_mw, -np.inf
    nodes = [(-np.inf, next(order), bids.dmin_mw, bids.dmax_mw)]  # each starts with minus its bound
    for _ in range(_MOST_NODES):
        if not nodes or -nodes[0][0] <= best + 1e-12 * abs(max(best, 0.0)):
            break
        *_, low, high = heapq.heappop(nodes)
        chords = Bids(bids.c1 + convex_c2 * (low + high), bids.c2 - convex_c2, low, high)
        shares = _concave_shares(chords, total_mw)
        benefit = float(quadratic(0.0, bids.c1, bids.c2, shares).sum())
        if benefit > best:
            best_mw, best = shares, benefit
        chord_errors = convex_c2 * (shares - low) * (high - shares)
        if chord_errors.sum() > 0:
            bound = benefit + float(chord_errors.sum())
            is_cut = np.arange(shares.size) == chord_errors.argmax()
            heapq.heappush(nodes, (-bound, next(order), low, np.where(is_cut, shares, high)))
            heapq.heappush(nodes, (-bound, next(order), np.where(is_cut, shares, low), high))
    return best_mw, max(best, -nodes[0][0]) if nodes else best


def _concave_shares(bids: Bids, total_mw: float) -> Floats:
    """Share a total among bids with concave benefits, at equal marginal benefit.

    Between the prices at which a customer reaches an end of its bid, all demands are linear in their total.
    """
    c1, c2, low, high = bids
    at_low, at_high = quadratic_slope(c1, c2, low), quadratic_slope(c1, c2, high)
    prices, spans = np.unique([at_low, at_high])[::-1], at_low - at_high

    def demands_mw(step: int) -> Floats:
        """Return the demands at price number step // 2. Odd steps serve the indifferent customers too."""
        price = prices[step // 2]
        is_served = at_low >= price if step % 2 else at_low > price
        share = np.divide(at_low - price, spans, out=is_served.astype(float), where=spans > 0)
        return low + np.clip(share, 0.0, 1.0) * (high - low)

    step = bisect.bisect_left(range(2 * prices.size), total_mw, key=lambda step: demands_mw(step).sum())
    if step in (0, 2 * prices.size):
        return high if step else low
    below, above = demands_mw(step - 1), demands_mw(step)
    return below + (above - below) * (total_mw - below.sum()) / (above.sum() - below.sum())
