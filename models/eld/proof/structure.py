"""What the branch and bound learns about a fleet before it starts."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Hashable
from typing import NamedTuple

import numpy as np

from sosopt.models.eld.case import DispatchCase
from sosopt.models.eld.fleet import Fleet
from sosopt.models.thermal.units import Unit
from sosopt.solvers.arrays import Floats, Integers


class Structure(NamedTuple):
    diagonals: Floats  # row 0: B - diag is positive semidefinite; row 1: negative semidefinite
    order: Integers  # rows (u, v): some optimum has every P[u] >= P[v]; u's own row comes first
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
    return Structure(
        diagonals=_loss_diagonals(fleet),
        order=_order_of_twins(case, fleet),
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


def _order_of_twins(case: DispatchCase, fleet: Fleet) -> Integers:
    """Of two twins that can swap outputs, the one with the lower incremental cost may take the larger."""
    families: dict[Hashable, list[list[int]]] = defaultdict(list)
    for position, unit in enumerate(case.units):
        if fleet.low_mw[position] < fleet.high_mw[position]:
            groups = families[_shape(unit)]
            group = next((group for group in groups if _same_losses(fleet, group[0], position)), None)
            if group is None:
                groups.append([position])
            else:
                group.append(position)
    pairs = []
    for group in (group for groups in families.values() for group in groups):
        slopes = {}
        for position in group:
            arc = fleet.arcs[fleet.first_arc[position]]
            ends_mw = fleet.low_mw[position], fleet.high_mw[position]
            slopes[position] = tuple(arc["c1"] + 2 * arc["c2"] * end_mw for end_mw in ends_mw)
        # Incremental costs are lines, so one is below another if it is so at both ends.
        group.sort(key=slopes.__getitem__)
        for rank, later in enumerate(group):
            earlier = (group[before] for before in range(rank - 1, -1, -1))
            if (leader := next((u for u in earlier if slopes[u][1] <= slopes[later][1]), None)) is not None:
                pairs.append((leader, later))
    return np.array(pairs, np.int64).reshape(-1, 2)


def _shape(unit: Unit) -> Hashable:
    """Equal for units with the same outputs whose costs differ by one quadratic throughout."""
    stretches = unit.stretches()
    base = stretches[0].curve
    return tuple(
        (
            (low_mw, high_mw),
            (curve.pmin_mw, abs(curve.valve_amp), abs(curve.valve_freq)) if curve.has_ripple else None,
            (curve.c0 - base.c0, curve.c1 - base.c1, curve.c2 - base.c2),
        )
        for low_mw, high_mw, curve in stretches
    )


def _same_losses(fleet: Fleet, one: int, other: int) -> bool:
    """Whether the loss stays the same when two units swap outputs."""
    if fleet.b0[one] != fleet.b0[other]:
        return False
    if not fleet.b_per_mw.size:
        return True
    swapped = fleet.b_per_mw[other].copy()
    swapped[[one, other]] = swapped[[other, one]]
    return bool(np.array_equal(fleet.b_per_mw[one], swapped))
