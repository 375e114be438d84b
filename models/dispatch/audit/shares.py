"""How customers would best share a total, where a claimed schedule does not say."""

from __future__ import annotations

import bisect
import heapq
import itertools

import numpy as np

from sosopt.models.dispatch.schedule.case import Bids
from sosopt.solvers.numerics.arrays import Floats

_MOST_NODES = 500


def best_shares(bids: Bids, total_mw: float) -> tuple[Floats, float]:
    """Of one period's bids: the shares with the most benefit that were found, and a benefit that none exceed.

    Branch and bound, with a chord above each convex benefit. A total beyond the bids counts as at their end.
    """
    convex, order = np.maximum(bids.c2, 0.0), itertools.count()
    best_mw, best = bids.dmin_mw, -np.inf
    nodes = [(-np.inf, next(order), bids.dmin_mw, bids.dmax_mw)]
    for _ in range(_MOST_NODES):
        if not nodes or -nodes[0][0] <= best + 1e-12 * abs(max(best, 0.0)):
            break
        *_, low, high = heapq.heappop(nodes)
        shares = _concave_shares(Bids(bids.c1 + convex * (low + high), bids.c2 - convex, low, high), total_mw)
        benefit, errors = (
            float(bids.c1 @ shares + bids.c2 @ shares**2),
            convex * (shares - low) * (high - shares),
        )
        if benefit > best:
            best_mw, best = shares, benefit
        if errors.sum() > 0:
            is_cut = np.arange(shares.size) == errors.argmax()
            for ends in ((low, np.where(is_cut, shares, high)), (np.where(is_cut, shares, low), high)):
                heapq.heappush(nodes, (-benefit - float(errors.sum()), next(order), ends[0], ends[1]))
    return best_mw, max(best, -nodes[0][0]) if nodes else best


def _concave_shares(bids: Bids, total_mw: float) -> Floats:
    """Between the prices at which a customer reaches an end, all demands are linear in their total."""
    c1, c2, low, high = bids
    at_low, at_high = c1 + 2 * c2 * low, c1 + 2 * c2 * high
    prices, spans = np.unique([at_low, at_high])[::-1], at_low - at_high

    def demands_mw(step: int) -> Floats:
        """At each price, before and after those who are indifferent to it are served."""
        price = prices[step // 2]
        is_served = at_low >= price if step % 2 else at_low > price
        share = np.divide(at_low - price, spans, out=is_served.astype(float), where=spans > 0)
        return low + np.clip(share, 0.0, 1.0) * (high - low)

    step = bisect.bisect_left(range(2 * prices.size), total_mw, key=lambda step: demands_mw(step).sum())
    if step in (0, 2 * prices.size):
        return high if step else low
    below, above = demands_mw(step - 1), demands_mw(step)
    return below + (above - below) * (total_mw - below.sum()) / (above.sum() - below.sum())
