"""Reads a case of economic dispatch, with the user's options applied."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Mapping, Sequence
from typing import Any

from sosopt.models.dispatch.period.case import DispatchCase
from sosopt.models.dispatch.reading.fleet import read_fleet
from sosopt.models.dispatch.schedule.case import ScheduleCase, with_demands
from sosopt.models.formats.tables import CaseTables, Faults, as_label, read_setting
from sosopt.models.formats.tables.faults import warn
from sosopt.models.units.curves import Label, Unit
from sosopt.solvers.errors import InputError
from sosopt.solvers.settings import checked_number


def read_case(
    tables: CaseTables,
    *,
    demand: float | None = None,
    fix: Mapping[Label, float] | Sequence[str] | None = None,
    period_minutes: float | None = None,
    **fleet_options: Any,
) -> DispatchCase | ScheduleCase:
    """Return the case of one period, or a schedule if there is a table of demands and no `demand`."""
    faults, demand_mw = Faults(), math.nan
    units, losses = read_fleet(tables, faults, **fleet_options)
    if not faults:
        with faults.collecting():
            units = _with_fixed_outputs(units, _fixings(fix))
    if "demand" in tables.tables and demand is None:
        return with_demands(units, losses, tables.tables["demand"], period_minutes, faults)
    if period_minutes is not None:
        faults.add("period_minutes: has no effect on a single demand, whose cost is per hour")
    has_ramps = any(math.isfinite(min(unit.ramp_up_mw, unit.ramp_down_mw)) for unit in units)
    if has_ramps and all(unit.p0_mw is None for unit in units):
        warn(f"{tables.tables['units'].source}: without p0, ramps do not limit the first period")
    with faults.collecting():
        demand_mw = _demand_mw(tables, demand, faults)
    faults.raise_any()
    return DispatchCase(units, demand_mw, losses)


def _demand_mw(tables: CaseTables, demand: float | None, faults: Faults) -> float:
    """Return the demand that the user gave, or else the case's; NaN after a fault."""
    if demand is not None:
        return checked_number("demand", demand, least=0.0)
    demand_mw = read_setting(tables, "demand_mw", faults)
    if demand_mw is None:
        faults.add(f"{tables.settings_source}: no demand is given; use --demand, or the setting demand_mw")
        return math.nan
    if demand_mw < 0:
        faults.add(f"{tables.settings_source}, demand_mw: {demand_mw:g} must be at least 0")
    return demand_mw


def _fixings(fix: object) -> list[tuple[object, object]]:
    """Return the option `fix` as (unit, MW) pairs, from a mapping or from texts such as "11=75"."""
    if fix is None or isinstance(fix, Mapping):
        return list((fix or {}).items())
    fixings: list[tuple[object, object]] = []
    for text in fix if isinstance(fix, list | tuple) else [fix]:
        name, equals, output = str(text).rpartition("=")
        try:
            fixings.append((name, float(output if equals else "")))
        except ValueError:
            raise InputError(f"fix: {text!r} is not of the form UNIT=MW, such as 11=75") from None
    return fixings


def _with_fixed_outputs(units: tuple[Unit, ...], fixings: list[tuple[object, object]]) -> tuple[Unit, ...]:
    by_label = {unit.label: unit for unit in units}
    for name, output in fixings:
        unit = by_label.get(as_label(name))
        if unit is None:
            raise InputError(f"fix: the case has no unit {name!r}")
        fixed_mw = checked_number(f"fix, unit {name}", output)
        if unit.fixed_mw not in (None, fixed_mw):
            raise InputError(f"fix, unit {name}: is given two outputs")
        if not unit.pmin_mw <= fixed_mw <= unit.pmax_mw:
            raise InputError(
                f"fix, unit {name}: {fixed_mw:.10g} MW is outside its limits, "
                f"{unit.pmin_mw:.10g} to {unit.pmax_mw:.10g} MW"
            )
        by_label[unit.label] = dataclasses.replace(unit, fixed_mw=fixed_mw)
    return tuple(by_label.values())
