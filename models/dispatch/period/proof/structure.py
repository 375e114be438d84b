"""What the branch and bound learns about a fleet before it starts."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from sosopt.models.dispatch.period.case import DispatchCase
from sosopt.models.dispatch.period.fleet import Fleet
from sosopt.models.dispatch.period.twins import twin_order
from sosopt.solvers.numerics.arrays import Floats, Integers


class Structure(NamedTuple):
    diagonals: Floats  # row 0: B - diag is positive semidefinite; row 1: negative semidefinite
    order: Integers  # rows (u, v): some optimum has every P[u] >= P[v]; u's own row comes first
    floor: float  # no dispatch costs less; it has no margin at zero, where a margin would leave a gap
    ceiling: float  # every dispatch costs less
    cost_noise: float  # covers the rounding in a sum of costs
    balance_noise_mw: float  # covers the rounding in the balance
    typical_price: float


def structure_of(case: DispatchCase, fleet: Fleet) -> Structure:
    arcs, starts = fleet.arcs, fleet.first_arc[:-1]
    reach_mw = np.maximum(-arcs["low_mw"], arcs["high_mw"])
    variable = np.abs(arcs["c1"]) * reach_mw + np.abs(arcs["c2"]) * reach_mw**2 + arcs["amp"]
    largest_cost = np.maximum.reduceat(np.abs(arcs["c0"]) + variable, starts).sum()
    phase_noise = np.maximum.reduceat(
        arcs["amp"] * arcs["freq"] * (reach_mw + np.abs(arcs["valve_mw"])), starts
    )
    unit_reach_mw = np.maximum.reduceat(reach_mw, starts)
    largest_mw = abs(fleet.demand_mw) + (1.0 + np.abs(fleet.b0)) @ unit_reach_mw
    if fleet.b_per_mw.size:
        largest_mw += 4.0 * unit_reach_mw @ np.abs(fleet.b_per_mw) @ unit_reach_mw
    rounding = np.finfo(float).eps * (starts.size + 100)
    rising = all(np.all(arcs[name] >= 0) for name in ("low_mw", "c0", "c1", "c2"))
    at_low = arcs["c0"] + (arcs["c1"] + arcs["c2"] * arcs["low_mw"]) * arcs["low_mw"]
    return Structure(
        diagonals=_loss_diagonals(fleet),
        order=np.array(twin_order(case), np.int64).reshape(-1, 2),
        floor=float(np.minimum.reduceat(at_low, starts).sum() * (1 - rounding)) if rising else -np.inf,
        ceiling=float(1.001 * largest_cost + 1.0),
        cost_noise=float(rounding * (largest_cost + phase_noise.sum())),
        balance_noise_mw=float(rounding * largest_mw),
        typical_price=float(np.maximum.reduceat(variable, starts).sum() / max(unit_reach_mw.sum(), 1e-9))
        or 1.0,
    )


def _loss_diagonals(fleet: Fleet) -> Floats:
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
