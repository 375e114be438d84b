"""Reads a user's changes back from a dispatch model, as far as a case can express them.

This may miss a change, since solvers/general/edited.py compares the outcome with the user's model.
"""

from __future__ import annotations

import dataclasses
import math
from typing import Any

from sosopt.models.dispatch.period.case import DispatchCase
from sosopt.models.dispatch.reading.fleet import MOST_VALVE_POINTS
from sosopt.models.units.curves import Unit


def edited_case(case: DispatchCase, model: Any) -> DispatchCase | None:
    """Return the case with the model's demand, limits and fixings, or None if they make no valid case."""
    try:
        units = tuple(_edited_unit(unit, model) for unit in case.units)
        demand_mw = float(model.demand())
    except (AttributeError, KeyError, TypeError, ValueError):
        return None  # a component is gone, or a unit has no limit
    valve_points = sum(
        (unit.pmax_mw - unit.pmin_mw) / min(curve.valve_spacing_mw for curve in unit.curves) for unit in units
    )
    if not (valve_points <= 10 * MOST_VALVE_POINTS and math.isfinite(demand_mw)):
        return None
    for unit in units:
        least_mw = unit.pmin_mw if unit.fixed_mw is None else unit.fixed_mw
        if not unit.pmin_mw <= least_mw <= unit.pmax_mw:
            return None
    return dataclasses.replace(case, units=units, demand_mw=demand_mw)


def _edited_unit(unit: Unit, model: Any) -> Unit:
    """Return the unit with the model's limits and fixing, and only the zones and ramps that are active."""
    output = model.p[unit.label]
    zones_mw = [
        zone for n, zone in enumerate(unit.zones_mw, 1) if _is_active(model, "outside_zone", (unit.label, n))
    ]
    return dataclasses.replace(
        unit,
        pmin_mw=float(output.lb),
        pmax_mw=float(output.ub),
        fixed_mw=float(output.value) if output.fixed else None,
        zones_mw=tuple(zones_mw),
        ramp_up_mw=unit.ramp_up_mw if _is_active(model, "ramp_up", unit.label) else math.inf,
        ramp_down_mw=unit.ramp_down_mw if _is_active(model, "ramp_down", unit.label) else math.inf,
    )


def _is_active(model: Any, name: str, index: Any) -> bool:
    """Tell whether a model has a constraint of that name and index, and it is active."""
    constraints = model.component(name)
    return constraints is not None and index in constraints and constraints[index].active
