"""What the branch and bound learns about a fleet before it starts."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from sosopt.models.dispatch.period.case import DispatchCase
from sosopt.models.dispatch.period.fleet import Fleet
from sosopt.models.dispatch.period.symmetry import ordered_pairs
from sosopt.models.units.expressions import quadratic
from sosopt.solvers.numerics.arrays import Floats, Integers


class Structure(NamedTuple):
    ordered_pairs: Integers  # rows (u, v): some optimum has every P[u] >= P[v]; u's own row comes first
    floor: float  # no dispatch costs less; it has no margin at zero, where a margin would leave a gap
    ceiling: float  # every dispatch costs less
    cost_noise: float  # covers the rounding in a sum of costs
    balance_noise_mw: float  # covers the rounding in the balance
    typical_price: float


def structure_of(case: DispatchCase, fleet: Fleet) -> Structure:
    """Work out a fleet's symmetries, the range of its cost, and the margins for rounding."""
    segments, starts = fleet.segments, fleet.first_segment[:-1]

    def most_by_unit(values: Floats) -> Floats:
        return np.maximum.reduceat(values, starts)

    c0, c1, c2, amp = (segments[name] for name in ("c0", "c1", "c2", "amp"))
    size_mw = np.maximum(-segments["low_mw"], segments["high_mw"])
    variable_cost = quadratic(0.0, np.abs(c1), np.abs(c2), size_mw) + amp
    largest_cost = most_by_unit(np.abs(c0) + variable_cost).sum()
    # A relative error in the sine's angle moves the cost by so much.
    angle_sensitivity = most_by_unit(amp * segments["freq"] * (size_mw + np.abs(segments["valve_mw"]))).sum()
    unit_size_mw = most_by_unit(size_mw)
    largest_mw = abs(fleet.demand_mw) + (1.0 + np.abs(fleet.b0)) @ unit_size_mw
    if fleet.b_per_mw.size:
        largest_mw += 4.0 * unit_size_mw @ np.abs(fleet.b_per_mw) @ unit_size_mw
    rounding = np.finfo(float).eps * (starts.size + 100)
    are_costs_rising = all(np.all(values >= 0) for values in (segments["low_mw"], c0, c1, c2))
    cost_at_low = np.minimum.reduceat(quadratic(c0, c1, c2, segments["low_mw"]), starts).sum()
    average_price = most_by_unit(variable_cost).sum() / max(unit_size_mw.sum(), 1e-9)
    return Structure(
        ordered_pairs=np.array(ordered_pairs(case), np.int64).reshape(-1, 2),
        floor=float(cost_at_low * (1 - rounding)) if are_costs_rising else -np.inf,
        ceiling=float(1.001 * largest_cost + 1.0),
        cost_noise=float(rounding * (largest_cost + angle_sensitivity)),
        balance_noise_mw=float(rounding * largest_mw),
        typical_price=float(average_price) or 1.0,
    )


def loss_diagonals(fleet: Fleet) -> Floats:
    """Return two diagonals D, for which B - D is positive and negative semidefinite.

    With W the diagonal of B's absolute row sums, D is W times the least or the greatest eigenvalue of
    W^(-1/2) B W^(-1/2).
    """
    diagonals = np.zeros((2, fleet.low_mw.size))
    # A unit that cannot move is always at its anchor, so its row of B needs no cover.
    moving = np.flatnonzero(fleet.low_mw < fleet.high_mw) if fleet.b_per_mw.size else np.zeros(0, int)
    b = fleet.b_per_mw[np.ix_(moving, moving)]
    weights = np.abs(b).sum(1)
    coupled = weights > 0
    if coupled.any():
        scale = np.sqrt(weights[coupled])
        # Scaled so, the eigenvalues lie in [-1, 1], and the margin is far above their rounding.
        eigenvalues = np.linalg.eigvalsh(b[np.ix_(coupled, coupled)] / np.outer(scale, scale))
        diagonals[0, moving] = (eigenvalues[0] - 1e-10) * weights
        diagonals[1, moving] = (eigenvalues[-1] + 1e-10) * weights
    return diagonals
