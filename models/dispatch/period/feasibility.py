"""Quick proofs that a demand cannot be met, with the reason. Finding none proves nothing."""

from __future__ import annotations

import itertools

import numpy as np

from sosopt.models.dispatch.losses import Losses
from sosopt.models.dispatch.period.case import DispatchCase
from sosopt.models.units.curves import OperatingRange, Unit
from sosopt.solvers.numerics.arrays import Floats
from sosopt.solvers.settings import FEASIBLE_VIOLATION

_MOST_RANGES = 2_000


def why_infeasible(case: DispatchCase, most_demand_mw: float | None = None) -> str | None:
    """Return why the demand cannot be met, or None if a quick look finds no reason.

    With `most_demand_mw`, any demand from the case's up to that will do.
    """
    most_demand_mw = case.demand_mw if most_demand_mw is None else most_demand_mw
    ranges = [unit.operating_ranges() for unit in case.units]
    for unit, allowed in zip(case.units, ranges, strict=True):
        if not allowed:
            return _why_no_output(unit)
    low_mw = np.array([allowed[0].low_mw for allowed in ranges])
    high_mw = np.array([allowed[-1].high_mw for allowed in ranges])
    demand = f"The demand is {mw_text(case.demand_mw)}"
    if most_demand_mw > case.demand_mw:
        demand += f" to {mw_text(most_demand_mw)}"
    net = " after losses" if case.losses else ""
    most_mw, exact = _extreme_delivery_mw(case.losses, low_mw, high_mw, 1.0)
    if case.demand_mw - most_mw > FEASIBLE_VIOLATION:
        shortfall = ("" if exact else "at least ") + mw_text(case.demand_mw - most_mw)
        most = mw_text(most_mw) + net
        return f"{demand}, and the units can deliver at most {most}: a shortfall of {shortfall}."
    least_mw, exact = _extreme_delivery_mw(case.losses, low_mw, high_mw, -1.0)
    if least_mw - most_demand_mw > FEASIBLE_VIOLATION:
        surplus = ("" if exact else "at least ") + mw_text(least_mw - most_demand_mw)
        return f"{demand}, and the units deliver at least {mw_text(least_mw)}{net}: a surplus of {surplus}."
    is_total_known = case.losses is None and most_demand_mw == case.demand_mw
    if is_total_known and (hole_mw := _hole_around(case.demand_mw, ranges)):
        below_mw, above_mw = hole_mw
        return (
            f"{demand}, and prohibited zones allow no total between {mw_text(below_mw)} and "
            f"{mw_text(above_mw)}: "
            f"a shortfall of {mw_text(case.demand_mw - below_mw)} "
            f"or a surplus of {mw_text(above_mw - case.demand_mw)}."
        )
    return None


def mw_text(value_mw: float) -> str:
    return f"{value_mw:.6f}".rstrip("0").rstrip(".") + " MW"


def _why_no_output(unit: Unit) -> str:
    """Say which ramp limit or prohibited zone leaves a unit without any allowed output."""
    low_mw, high_mw = unit.window_mw
    fixed = "" if unit.fixed_mw is None else f" is fixed at {mw_text(unit.fixed_mw)} but"
    if low_mw > high_mw:
        target = "its limits" if unit.fixed_mw is None else "that"
        return (
            f"Unit {unit.label}{fixed} cannot ramp from {mw_text(unit.p0_mw or 0.0)} to {target}: "
            f"it stays {mw_text(low_mw - high_mw)} away."
        )
    start_mw, end_mw = next(zone_mw for zone_mw in unit.zones_mw if zone_mw[0] < low_mw < zone_mw[1])
    zone = f"{mw_text(start_mw)} to {mw_text(end_mw)}"
    return f"Unit {unit.label}{fixed} has no output outside its prohibited zone, {zone}."


def _extreme_delivery_mw(
    losses: Losses | None, low_mw: Floats, high_mw: Floats, sign: float
) -> tuple[float, bool]:
    """Return a limit on generation less loss, upper for sign 1 and lower for -1, and if it is attained."""
    corner_mw = high_mw if sign > 0 else low_mw
    if losses is None:
        return float(corner_mw.sum()), True
    # On the way to the corner, a unit gives up delivery only where its incremental loss is above 1.
    _, steepest = losses.incremental_range(low_mw, high_mw)
    given_up_mw = float(np.maximum(steepest - 1.0, 0.0) @ (high_mw - low_mw))
    return float(corner_mw.sum()) - losses.loss_mw(corner_mw) + sign * given_up_mw, given_up_mw == 0.0


def _hole_around(demand_mw: float, ranges: list[list[OperatingRange]]) -> tuple[float, float] | None:
    """Return the nearest possible totals below and above a demand that zones keep the fleet from."""
    totals_mw = [(0.0, 0.0)]
    # Wide ranges first: they close the holes before these can multiply.
    for allowed in sorted(ranges, key=lambda own: -max(high - low for low, high, _ in own)):
        sums_mw = sorted((start + low, end + high) for start, end in totals_mw for low, high, _ in allowed)
        totals_mw = sums_mw[:1]
        for start_mw, end_mw in sums_mw[1:]:
            if start_mw <= totals_mw[-1][1]:
                totals_mw[-1] = totals_mw[-1][0], max(end_mw, totals_mw[-1][1])
            else:
                totals_mw.append((start_mw, end_mw))
        if len(totals_mw) > _MOST_RANGES:
            return None
    for (_, below_mw), (above_mw, _) in itertools.pairwise(totals_mw):
        if below_mw + FEASIBLE_VIOLATION < demand_mw < above_mw - FEASIBLE_VIOLATION:
            return below_mw, above_mw
    return None
