"""The Pyomo expressions of costs, zones and losses, for one period's output variables."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import pyomo.environ as pyo

from sosopt.models.dispatch.losses import Losses
from sosopt.models.units.curves import Curve


def fuel_cost(curve: Curve, p_mw: Any) -> Any:
    smooth = curve.c0 + curve.c1 * p_mw + curve.c2 * p_mw**2
    if not curve.has_ripple:
        return smooth
    return smooth + abs(curve.valve_amp * pyo.sin(curve.valve_freq * (curve.pmin_mw - p_mw)))


def outside_zone(zone_mw: tuple[float, float], p_mw: Any) -> Any:
    """A constraint whose violation is the distance in MW to the zone's nearer edge."""
    low_mw, high_mw = zone_mw
    return abs(p_mw - (low_mw + high_mw) / 2) >= (high_mw - low_mw) / 2


def transmission_loss(losses: Losses | None, p_mw: Sequence[Any]) -> Any:
    if losses is None:
        return 0.0
    terms = []
    for unit, (row, b0) in enumerate(zip(losses.b_per_mw.tolist(), losses.b0.tolist(), strict=True)):
        # The lower triangle, counted twice, halves the size of the expression.
        coupling = pyo.quicksum(2.0 * b * p_mw[other] for other, b in enumerate(row[:unit]) if b)
        terms.append(p_mw[unit] * (coupling + row[unit] * p_mw[unit] + b0))
    return pyo.quicksum(terms) + losses.b00_mw
