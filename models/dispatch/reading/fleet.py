"""Reads and checks the tables of units, fuels and zones."""

from __future__ import annotations

import itertools
import math
from collections.abc import Collection, Sequence
from typing import Any

from sosopt.models.dispatch.losses import Losses
from sosopt.models.dispatch.reading.letters import lettered_columns
from sosopt.models.dispatch.reading.losses import read_losses
from sosopt.models.formats.tables import CaseTables, Faults, Row, Table, rows_if_readable
from sosopt.models.units.curves import Curve, Label, Unit
from sosopt.solvers.errors import InputError
from sosopt.solvers.settings import checked_choice, checked_flag

MOST_VALVE_POINTS = 200_000

_LIMITS = ("unit", "pmin", "pmax")
_POLYNOMIAL = ("c0", "c1", "c2")
_RIPPLE = ("valve_amp", "valve_freq")
_RAMPS = ("ramp_up", "ramp_down", "p0")
_UNITS = {
    **dict.fromkeys(("pmin", "pmax", "p0", "low", "high"), "MW"),
    **dict.fromkeys(("ramp_up", "ramp_down"), "MW/h"),
    **dict.fromkeys(("c0", "valve_amp"), "$/h"),
    "c1": "$/MWh",
    "c2": "$/MW^2h",
    "valve_freq": "rad/MW",
}


def read_fleet(
    case: CaseTables,
    faults: Faults,
    *,
    no_loss: Any = False,
    loss_base_mva: Any = None,
    quadratic: Any = None,
) -> tuple[tuple[Unit, ...], Losses | None]:
    """Read a case's units and losses. They are of no use if a fault was recorded.

    The keywords are the options of FLEET.
    """
    if "units" not in case.tables:
        raise InputError(f"{case.name}: the case has no table of units (units.csv)")
    if quadratic is not None:
        checked_choice("quadratic", quadratic, ("a", "c"))
    no_loss, table = checked_flag("no_loss", no_loss), case.tables["units"]
    costs_here = () if "fuels" in case.tables else _POLYNOMIAL
    optional = [name for name in (*_POLYNOMIAL, *_RIPPLE, *_RAMPS) if name not in costs_here]
    rows = _rows_with_costs(table, _LIMITS + costs_here, optional, quadratic, faults)
    if rows == []:
        faults.add(f"{table.source}: has a header and no units")
    labels = _labels(rows or [])
    fuel_rows: list[Row] | None = []
    zone_rows: list[Row] | None = []
    if "fuels" in case.tables:
        columns = (*_LIMITS, *_POLYNOMIAL), ("fuel", *_RIPPLE)
        fuel_rows = _rows_with_costs(case.tables["fuels"], *columns, quadratic, faults)
    if "zones" in case.tables:
        zone_rows = rows_if_readable(
            case.tables["zones"], faults, required=("unit", "low", "high"), optional=(), units=_UNITS
        )
    fuels, zones = (_by_unit(own or [], set(labels), table) for own in (fuel_rows, zone_rows))
    zones_mw = {label: _zones_mw(own) for label, own in zones.items()}
    pairs = list(zip(labels, rows or [], strict=True))
    units = tuple(
        _unit(label, row, None if fuel_rows is None else fuels.get(label, []), zones_mw.get(label, ()))
        for label, row in pairs
    )
    _limit_valve_points(units, [fuels.get(label, [row])[0] for label, row in pairs])
    return units, None if no_loss else read_losses(case, labels, loss_base_mva, faults)


def _rows_with_costs(
    table: Table, required: Sequence[str], optional: Sequence[str], quadratic: str | None, faults: Faults
) -> list[Row] | None:
    """Read a table whose cost columns may be called a, b, c. Return None after a fault in its header."""
    with faults.collecting():
        spellings = lettered_columns(table, [*required, *optional], _UNITS, quadratic)
        return rows_if_readable(
            table, faults, required=required, optional=optional, units=_UNITS, spellings=spellings
        )
    return None


def _labels(rows: Sequence[Row]) -> list[Label]:
    """Return the units' labels, and record a fault for each that stands twice."""
    labels = [row.label("unit") for row in rows]
    firsts: dict[Label, Row] = {}
    for label, row in zip(labels, rows, strict=True):
        if (first := firsts.setdefault(label, row)) is not row and label != "":
            row.fault("unit", f"{row.cells['unit']!r} is already in row {first.row_number}")
    return labels


def _by_unit(rows: Sequence[Row], labels: Collection[Label], units: Table) -> dict[Label, list[Row]]:
    """Group rows by the unit that they name, and record a fault for each unknown unit."""
    grouped: dict[Label, list[Row]] = {}
    for row in rows:
        label = row.label("unit")
        grouped.setdefault(label, []).append(row)
        if labels and label not in labels and label != "":
            row.fault("unit", f"{label!r} is not in {units.source}")
    return grouped


def _unit(
    label: Label, row: Row, fuel_rows: list[Row] | None, zones_mw: tuple[tuple[float, float], ...]
) -> Unit:
    """Return a row's unit, with its fuels' curves. `fuel_rows` is None if their table is unreadable."""
    pmin_mw, pmax_mw = _range_mw(row, "pmin", "pmax")
    curves: tuple[Curve, ...] = ()
    if fuel_rows:
        for column in filter(row.has, _POLYNOMIAL + _RIPPLE):
            row.fault(
                column, f"the unit's cost is also in {fuel_rows[0].table.source}; leave one of them out"
            )
        curves = _fuel_curves(fuel_rows, pmin_mw, pmax_mw)
    elif "c0" in row.cells and (fuel_rows is not None or row.has("c0")):
        curves = (_curve(row, pmin_mw, pmax_mw),)
    elif fuel_rows is not None:
        row.fault("unit", f"{label!r} has no cost: give it c0, c1 and c2, or rows among the fuels")
    return Unit(
        label=label,
        pmin_mw=pmin_mw,
        pmax_mw=pmax_mw,
        curves=curves,
        zones_mw=zones_mw,
        ramp_up_mw=row.number("ramp_up", math.inf, least=0.0),
        ramp_down_mw=row.number("ramp_down", math.inf, least=0.0),
        p0_mw=row.number("p0") if row.has("p0") else None,
    )


def _range_mw(row: Row, low: str, high: str) -> tuple[float, float]:
    """Return two columns as the ends of a range, or NaNs after a fault if they are the wrong way round."""
    low_mw, high_mw = row.number(low), row.number(high)
    if low_mw > high_mw:
        row.fault(low, f"{low_mw:.10g} is above {high}, {high_mw:.10g}")
        return math.nan, math.nan
    return low_mw, high_mw


def _curve(row: Row, pmin_mw: float, pmax_mw: float) -> Curve:
    """Return the cost curve in a row of units or of fuels."""
    valve_amp, valve_freq = (row.number(column, 0.0) for column in _RIPPLE)
    row.require_both(*_RIPPLE)
    c0, c1, c2 = map(row.number, _POLYNOMIAL)
    return Curve(
        pmin_mw, pmax_mw, c0, c1, c2, valve_amp, valve_freq, row.label("fuel") if row.has("fuel") else None
    )


def _fuel_curves(rows: list[Row], pmin_mw: float, pmax_mw: float) -> tuple[Curve, ...]:
    """Return a unit's curves in order of output, and check that they cover its range without overlap."""
    pairs = [(_curve(row, *_range_mw(row, "pmin", "pmax")), row) for row in rows]
    if any(math.isnan(curve.pmin_mw + curve.pmax_mw) for curve, _ in pairs):
        return ()
    pairs.sort(key=lambda pair: (pair[0].pmin_mw, pair[0].pmax_mw))
    for (below, below_row), (above, row) in itertools.pairwise(pairs):
        if above.pmin_mw != below.pmax_mw:
            row.fault(
                "pmin",
                f"{above.pmin_mw:.10g} must equal {below.pmax_mw:.10g}, where the range in row "
                f"{below_row.row_number} ends: a unit's fuel ranges may neither overlap nor leave a gap",
            )
    if pairs[0][0].pmin_mw > pmin_mw:
        pairs[0][1].fault("pmin", f"the unit's fuels must start at its own pmin, {pmin_mw:.10g}, or below")
    if pairs[-1][0].pmax_mw < pmax_mw:
        pairs[-1][1].fault("pmax", f"the unit's fuels must reach its own pmax, {pmax_mw:.10g}")
    return tuple(curve for curve, _ in pairs)


def _zones_mw(rows: list[Row]) -> tuple[tuple[float, float], ...]:
    """Return a unit's prohibited zones in order, and record a fault for any that overlap."""
    read = [(_range_mw(row, "low", "high"), row) for row in rows]
    # Nothing lies strictly between equal ends.
    zones = sorted(
        ((zone_mw, row) for zone_mw, row in read if zone_mw[0] < zone_mw[1]), key=lambda pair: pair[0]
    )
    for ((_, end_mw), earlier), ((start_mw, _), row) in itertools.pairwise(zones):
        if start_mw < end_mw:
            row.fault("low", f"the zone overlaps that in row {earlier.row_number}; merge the two")
    return tuple(zone_mw for zone_mw, _ in zones)


def _limit_valve_points(units: Sequence[Unit], rows: Sequence[Row]) -> None:
    """Record a fault if the fleet has too many valve points, which suggests a wrong unit of frequency."""
    counts = [
        sum((curve.pmax_mw - curve.pmin_mw) / curve.valve_spacing_mw for curve in unit.curves)
        for unit in units
    ]
    counts = [0.0 if math.isnan(count) else count for count in counts]
    if sum(counts) > MOST_VALVE_POINTS:
        rows[counts.index(max(counts))].fault(
            "valve_freq",
            f"gives this unit {max(counts):,.0f} valve points, and a fleet may have {MOST_VALVE_POINTS:,} "
            "in all; is it in rad/MW?",
        )
