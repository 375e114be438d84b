"""Reads and checks the tables of units, fuels, zones and losses."""

from __future__ import annotations

import itertools
import math
from collections.abc import Collection, Sequence

import numpy as np

from sosopt.models.tables import CaseTables, Faults, Row, read_matrix, read_rows, read_setting
from sosopt.models.thermal.losses import Losses
from sosopt.models.thermal.units import Curve, Label, Unit
from sosopt.solvers.errors import InputError

MAX_VALVE_POINTS = 200_000

_LIMITS = ("unit", "pmin", "pmax")
_POLYNOMIAL = ("c0", "c1", "c2")
_RIPPLE = ("valve_amp", "valve_freq")
_RAMPS = ("ramp_up", "ramp_down", "p0")
_UNITS = {
    **dict.fromkeys(("pmin", "pmax", "p0", "low", "high"), "MW"),
    **dict.fromkeys(("ramp_up", "ramp_down"), "MW or MW/h"),
    **dict.fromkeys(("c0", "valve_amp"), "$/h or $"),
    "c1": "$/MWh or $/MW",
    "c2": "$/MW^2h or $/MW^2",
    "valve_freq": "rad/MW or 1/MW",
}


def read_fleet(case: CaseTables, no_loss: bool, faults: Faults) -> tuple[tuple[Unit, ...], Losses | None]:
    units = read_units(case, faults)
    # A faulty row may be missing from the units, and the loss matrix would take the blame.
    faults.raise_any()
    return units, None if no_loss else read_losses(case, len(units), faults)


def read_units(case: CaseTables, faults: Faults) -> tuple[Unit, ...]:
    if "units" not in case.tables:
        raise InputError(f"{case.name}: the case has no table of units (units.csv)")
    table = case.tables["units"]
    costs_here = () if "fuels" in case.tables else _POLYNOMIAL
    optional = [name for name in (*_POLYNOMIAL, *_RIPPLE, *_RAMPS) if name not in costs_here]
    rows: dict[Label, Row] = {}
    for row in read_rows(table, faults, required=_LIMITS + costs_here, optional=optional, units=_UNITS):
        first = rows.setdefault(row.label("unit"), row)
        if first is not row:
            row.fault("unit", f"{row.cells['unit']!r} is already in row {first.row_number}")
    if not rows:
        faults.raise_any()
        raise InputError(f"{table.source}: has a header and no units")
    fuels = _by_unit(case, "fuels", (*_LIMITS, *_POLYNOMIAL), ("fuel", *_RIPPLE), rows, faults)
    zones = _by_unit(case, "zones", ("unit", "low", "high"), (), rows, faults)
    units = tuple(_unit(label, row, fuels[label], zones[label]) for label, row in rows.items())
    _limit_valve_points(units, [(fuels[label] or [row])[0] for label, row in rows.items()])
    return units


def read_losses(case: CaseTables, unit_count: int, faults: Faults) -> Losses | None:
    base_mva = read_setting(case, "loss_base_mva", faults)
    b00 = read_setting(case, "b00", faults) or 0.0
    if "loss_b" not in case.tables:
        if "loss_b0" in case.tables or b00:
            given = (
                case.tables["loss_b0"].source if "loss_b0" in case.tables else f"{case.settings_source}, b00"
            )
            faults.add(f"{given}: loss coefficients need the matrix loss_b.csv beside them")
        return None
    table = case.tables["loss_b"]
    if base_mva is None or base_mva <= 0:
        faults.add(
            f"{case.settings_source}, loss_base_mva: {table.source} needs a positive base: "
            "usually 100 for coefficients per unit, and 1 for coefficients in 1/MW"
        )
        return None
    b = read_matrix(table, faults)
    b0 = [0.0] * unit_count
    wrong = [
        f"{table.source}, row {number}: has {len(row)} numbers"
        for (number, _), row in zip(table.lines, b, strict=True)
        if len(row) != unit_count
    ][:1]
    if len(b) != unit_count:
        wrong = [f"{table.source}: has {len(b)} rows"]
    if "loss_b0" in case.tables:
        b0 = list(itertools.chain.from_iterable(read_matrix(case.tables["loss_b0"], faults)))
        if len(b0) != unit_count:
            wrong.append(f"{case.tables['loss_b0'].source}: has {len(b0)} numbers")
    for size in wrong:
        faults.add(f"{size}, and needs one for each of the {unit_count} units, without a header")
    return None if wrong else Losses.from_per_unit(np.array(b), np.array(b0), b00, base_mva)


def _by_unit(
    case: CaseTables,
    name: str,
    required: Sequence[str],
    optional: Sequence[str],
    labels: Collection[Label],
    faults: Faults,
) -> dict[Label, list[Row]]:
    grouped: dict[Label, list[Row]] = {label: [] for label in labels}
    if name in case.tables:
        for row in read_rows(case.tables[name], faults, required=required, optional=optional, units=_UNITS):
            label = row.label("unit")
            if label in grouped:
                grouped[label].append(row)
            elif label != "":
                row.fault("unit", f"{label!r} is not in {case.tables['units'].source}")
    return grouped


def _unit(label: Label, row: Row, fuel_rows: list[Row], zone_rows: list[Row]) -> Unit:
    pmin_mw, pmax_mw = _range_mw(row, "pmin", "pmax")
    if fuel_rows:
        for column in filter(row.has, _POLYNOMIAL + _RIPPLE):
            row.fault(
                column, f"the unit's cost is also in {fuel_rows[0].table.source}; leave one of them out"
            )
        curves = _fuel_curves(fuel_rows, pmin_mw, pmax_mw)
    elif "c0" in row.cells:
        curves = (_curve(row, pmin_mw, pmax_mw),)
    else:
        row.fault("unit", f"{label!r} has no cost: give it c0, c1 and c2, or rows among the fuels")
        curves = ()
    return Unit(
        label=label,
        pmin_mw=pmin_mw,
        pmax_mw=pmax_mw,
        curves=curves,
        zones_mw=_zones_mw(zone_rows),
        ramp_up_mw=row.number("ramp_up", math.inf, least=0.0),
        ramp_down_mw=row.number("ramp_down", math.inf, least=0.0),
        p0_mw=row.number("p0") if row.has("p0") else None,
    )


def _range_mw(row: Row, low: str, high: str) -> tuple[float, float]:
    low_mw, high_mw = row.number(low), row.number(high)
    if low_mw > high_mw:
        row.fault(low, f"{low_mw:.10g} is above {high}, {high_mw:.10g}")
        return math.nan, math.nan
    return low_mw, high_mw


def _curve(row: Row, pmin_mw: float, pmax_mw: float) -> Curve:
    valve_amp, valve_freq = (row.number(column, 0.0) for column in _RIPPLE)
    for given, value, missing in (
        ("valve_amp", valve_amp, "valve_freq"),
        ("valve_freq", valve_freq, "valve_amp"),
    ):
        if abs(value) > 0 and not row.has(missing):
            row.fault(missing, f"is missing, and {given} needs it")
    c0, c1, c2 = map(row.number, _POLYNOMIAL)
    return Curve(
        pmin_mw, pmax_mw, c0, c1, c2, valve_amp, valve_freq, row.label("fuel") if row.has("fuel") else None
    )


def _fuel_curves(rows: list[Row], pmin_mw: float, pmax_mw: float) -> tuple[Curve, ...]:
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
    counts = [
        sum((curve.pmax_mw - curve.pmin_mw) / curve.valve_spacing_mw for curve in unit.curves)
        for unit in units
    ]
    if sum(counts) > MAX_VALVE_POINTS:
        rows[counts.index(max(counts))].fault(
            "valve_freq",
            f"gives this unit {max(counts):,.0f} valve points, and a fleet may have {MAX_VALVE_POINTS:,} "
            "in all; is it in rad/MW?",
        )
