"""Reads the buses, branches and generators of a network. The tables are in MATPOWER's units."""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from sosopt.models.formats.matpower.columns import ISOLATED, REFERENCE
from sosopt.models.formats.tables import (
    CaseTables,
    Faults,
    Label,
    Row,
    as_label,
    named,
    read_setting,
    rows_if_readable,
)
from sosopt.models.formats.tables.faults import warn
from sosopt.models.opf.network import Branches, Buses, Capabilities, Generators, Labels, Network, only
from sosopt.models.opf.reading.controls import read_controls
from sosopt.models.opf.reading.curves import CURVE_UNITS, read_curves
from sosopt.models.opf.reading.topology import supplied_part
from sosopt.models.opf.reading.unserved import unserved_load_mw
from sosopt.solvers.errors import InputError

CAPABILITY = ("pc1", "pc2", "qc1min", "qc1max", "qc2min", "qc2max")
MOST_BUSES = 100_000
HIGHEST_PU = 2.0
_NO_LIMIT_PU, _LOWEST_PU = 0.01, 0.5  # a lower limit below the first is taken for the second
_UNITS = {
    **dict.fromkeys(("pd", "gs", "pmin", "pmax", "pc1", "pc2"), "MW"),
    **dict.fromkeys(("qd", "bs", "qmin", "qmax", *CAPABILITY[2:]), "Mvar"),
    **dict.fromkeys(("vmin", "vmax", "r", "x", "b", "g", "ratio"), "pu or p.u. or per unit"),
    **dict.fromkeys(("va", "angle", "angmin", "angmax"), "deg or degrees or °"),
    **CURVE_UNITS,
    "rate_a": "MVA",
    "base_kv": "kV",
}
_COLUMNS = {
    "buses": (("bus", "pd", "qd", "vmin", "vmax"), ("type", "gs", "bs", "va", "base_kv")),
    "branches": (
        ("branch", "from_bus", "to_bus", "r", "x"),
        ("b", "rate_a", "ratio", "angle", "angmin", "angmax", "in_service", "g", "limits_current"),
    ),
    "generators": (
        ("bus", "pmin", "pmax", "qmin", "qmax"),
        ("generator", "in_service", "q_per_p", *CAPABILITY, *CURVE_UNITS),
    ),
}


def read_network(case: CaseTables) -> tuple[Network, dict[Label, float]]:
    """Return the network in service, and by bus the load in MW that is cut off from it."""
    faults = Faults()
    base_mva = _read_base(case, faults)
    read = [_rows(case, name, faults) for name in _COLUMNS]
    bus_rows, branch_rows, generator_rows = (rows or [] for rows in read)
    places = _places_by_label(bus_rows, "bus")
    buses, is_on = _read_buses(case, bus_rows, places, base_mva, faults)
    labels = Labels(
        list(places),
        list(_places_by_label(branch_rows, "branch")),
        list(_places_by_label(generator_rows, "generator")),
        [],
        [],
    )
    branches = _as_arrays(Branches, [_read_branch(row, places, base_mva) for row in branch_rows], 2)
    generators = _as_arrays(Generators, [_read_generator(row, places, base_mva) for row in generator_rows], 1)
    are_on = is_on, _in_service(branch_rows), _in_service(generator_rows)
    if None in read or not (bus_rows and generator_rows):
        faults.raise_any()
    labels = labels._replace(
        branch_ends=[(as_label(row.cells["from_bus"]), as_label(row.cells["to_bus"])) for row in branch_rows],
        generator_bus=[as_label(row.cells["bus"]) for row in generator_rows],
    )
    if faults:  # what is connected cannot be told, but the other tables can still be checked
        branches, generators = only(branches, are_on[1]), only(generators, are_on[2])
    else:
        with faults.collecting():
            buses, branches, generators = supplied_part(buses, branches, generators, are_on, labels.bus)
    running = [generator_rows[row] for row in generators.row]
    _check_impedances(branches, branch_rows)
    _check_ranges(generators, running)
    curves, without_cost = read_curves(case, running, labels.generator, generators, base_mva, faults)
    network = Network(
        base_mva=base_mva,
        buses=buses,
        branches=branches,
        generators=generators,
        capabilities=_read_capabilities(running, base_mva),
        curves=curves,
        controls=read_controls(case, buses, branches, labels, base_mva, faults),
        labels=labels,
        base_kv=[row.number("base_kv", 0.0, least=0.0) for row in bus_rows],
        without_cost=without_cost,
        has_emission=bool(curves.emission.any()),
    )
    faults.raise_any()
    return network, unserved_load_mw(case, list(itertools.compress(bus_rows, ~is_on)))


def _read_base(case: CaseTables, faults: Faults) -> float:
    """Return the base in MVA, after checking that the case has its three tables."""
    for name in _COLUMNS:
        if name not in case.tables:
            raise InputError(
                f"{case.name}: has no table of {name}; a case of opf is a MATPOWER file, or a folder with "
                "buses.csv, branches.csv, generators.csv and case.json, or a workbook with such sheets"
            )
    base_mva = read_setting(case, "base_mva", faults)
    if base_mva is None or base_mva < 1e-6:
        faults.add(f"{case.settings_source}: needs base_mva, the base of the per-unit values, above 0")
    # After a fault any base serves to check the tables.
    return base_mva if base_mva and base_mva > 0 else 100.0


def _rows(case: CaseTables, name: str, faults: Faults) -> list[Row] | None:
    """Return a table's rows, or None after a fault in its header."""
    table, (required, optional) = case.tables[name], _COLUMNS[name]
    rows = rows_if_readable(table, faults, required=required, optional=optional, units=_UNITS)
    if name == "buses" and len(rows or []) > MOST_BUSES:
        raise InputError(f"{table.source}: has more buses than the limit of {MOST_BUSES:,}")
    if rows == [] and name != "branches":
        faults.add(f"{table.source}: has no {name}")
    return rows


def _places_by_label(rows: Sequence[Row], column: str) -> dict[Label, int]:
    """Return each row's place by its label. Without the column, the rows are numbered from 1."""
    places: dict[Label, int] = {}
    for place, row in enumerate(rows):
        label = row.new_label(column, places) if column in row.cells else place + 1
        places[f"\0{place}" if label in places else label] = place  # a repeated name still takes up its place
    return places


def _as_arrays(kind: Any, records: Sequence[Sequence[float]], buses: int) -> Any:
    """Return records as a table of arrays of the class `kind`, with the numbers of their rows in front.

    The first `buses` entries of each record are places of buses, and so integers.
    """
    arrays = np.array(records, float).reshape(len(records), len(kind._fields) - 1).T.copy()
    return kind(np.arange(len(records)), *arrays[:buses].astype(np.int64), *arrays[buses:])


def _in_service(rows: Sequence[Row]) -> Any:
    return np.array([row.flag("in_service") if "in_service" in row.cells else True for row in rows], bool)


def lowest_voltage(vmin: float, vmax: float) -> float:
    """Return a bus's lower voltage limit, with 0.5 pu in place of none.

    At 0 pu a bus balances its power whatever current enters it, so a short circuit would be feasible.
    """
    return min(_LOWEST_PU, vmax) if vmin < _NO_LIMIT_PU else vmin


def _read_buses(
    case: CaseTables, rows: Sequence[Row], places: dict[Label, int], base_mva: float, faults: Faults
) -> tuple[Buses, Any]:
    """Return all the buses, and whether each is in service."""
    records, without_vmin = [], 0
    for row in rows:
        kind, vmin, vmax = row.number("type", 1.0), row.limit("vmin", -1), row.limit("vmax", 1)
        if kind not in (1, 2, REFERENCE, ISOLATED) and not math.isnan(kind):
            row.fault("type", f"{kind:g} is not 1 (load), 2 (generator), 3 (reference) or 4 (isolated)")
        if kind != ISOLATED and (vmin > min(vmax, HIGHEST_PU) or vmax <= 0):
            row.fault("vmin", f"{vmin:g} to {vmax:g} is no range of voltages in per unit")
        powers = row.number("pd"), row.number("qd"), row.number("gs", 0.0), row.number("bs", 0.0)
        angle = math.radians(row.number("va", 0.0))
        without_vmin += vmin < _NO_LIMIT_PU and kind != ISOLATED
        vmin = lowest_voltage(vmin, vmax)
        records.append([*(power / base_mva for power in powers), vmin, vmax, angle, kind, 0])
    if without_vmin:
        warn(
            f"{case.name}: buses without a lower voltage limit: {without_vmin}. "
            f"They are held above {_LOWEST_PU:g} pu."
        )
    buses = _as_arrays(Buses, records, 0)
    kinds = buses.is_reference  # the records hold the type in that field
    is_reference = kinds == REFERENCE
    if places and (slack := case.settings.get("slack_bus")) is not None:
        place = places.get(as_label(slack))
        if place is None or (is_reference.any() and not is_reference[place]):
            faults.add(f"{case.settings_source}, slack_bus: {slack!r} is not a bus of type 3")
        else:
            is_reference[place] = True
    if unlimited := [label for label, place in places.items() if buses.vmax[place] > HIGHEST_PU]:
        warn(f"vmax is taken as {HIGHEST_PU:g} pu at {named('bus', unlimited)}.")
    buses = buses._replace(vmax=np.minimum(buses.vmax, HIGHEST_PU), is_reference=is_reference)
    return buses, kinds != ISOLATED


def _read_branch(row: Row, places: dict[Label, int], base_mva: float) -> list[float]:
    """Return a row's values for the fields of `Branches`, by MATPOWER's conventions for no limit."""
    start, end = (row.place(column, places or None, "bus") for column in ("from_bus", "to_bus"))
    if start == end >= 0:
        row.fault("to_bus", "is the same bus as from_bus")
    rate = row.limit("rate_a", 1, 0.0)
    low, high = row.limit("angmin", -1, -math.inf), row.limit("angmax", 1, math.inf)
    if rate < 0:
        row.fault("rate_a", f"{rate:g} must be at least 0, which means no limit")
    if low > high:
        row.fault("angmin", f"{low:g} is above angmax, {high:g}")
    low, high = (-math.inf, math.inf) if low == high == 0 else (low, high)
    return [
        start,
        end,
        row.number("r"),
        row.number("x"),
        row.number("b", 0.0),
        rate / base_mva or math.inf,
        row.number("ratio", 0.0, least=0.0) or 1.0,
        math.radians(row.number("angle", 0.0)),
        math.radians(low) if low > -360 else -math.inf,
        math.radians(high) if high < 360 else math.inf,
        row.number("g", 0.0),
        row.has("limits_current") and row.flag("limits_current"),
    ]


def _read_generator(row: Row, places: dict[Label, int], base_mva: float) -> list[float]:
    """Return a row's values for the fields of `Generators`."""
    limits = (
        row.limit(column, side) for column, side in (("pmin", -1), ("pmax", 1), ("qmin", -1), ("qmax", 1))
    )
    return [row.place("bus", places or None, "bus"), *(limit / base_mva for limit in limits)]


def _check_impedances(branches: Branches, rows: Sequence[Row]) -> None:
    """Record a fault for each branch with next to no impedance."""
    for row in branches.row[np.hypot(branches.r, branches.x) < 1e-7]:
        rows[row].fault("x", "the impedance is below 1e-7 pu; raise it to that, or join the two buses")


def _check_ranges(generators: Generators, rows: Sequence[Row]) -> None:
    """Record a fault for each lower limit of P or Q that is above its upper one."""
    for power, low, high in (
        ("p", generators.pmin, generators.pmax),
        ("q", generators.qmin, generators.qmax),
    ):
        for row in (rows[place] for place in np.flatnonzero(low > high).tolist()):
            row.fault(
                f"{power}min", f"{row.cells[power + 'min']} is above {power}max, {row.cells[power + 'max']}"
            )


def _read_capabilities(rows: Sequence[Row], base_mva: float) -> Capabilities:
    """Return the rows of each fixed power factor, and the two sloped edges of each capability curve."""
    records = []
    for generator, row in enumerate(rows):
        if row.has("q_per_p"):
            records.append((generator, row.number("q_per_p"), 0.0, 0.0))
        p1, p2, low1, high1, low2, high2 = (row.number(column, 0.0) / base_mva for column in CAPABILITY)
        if p1 == p2 == 0:
            continue
        if p1 >= p2:
            row.fault("pc1", "must be below pc2 in a capability curve")
            continue
        low_slope, high_slope = (low2 - low1) / (p2 - p1), (high2 - high1) / (p2 - p1)
        records.append((generator, low_slope, low1 - low_slope * p1, math.inf))
        records.append((generator, high_slope, -math.inf, high1 - high_slope * p1))
    generators, *rest = np.array(records, float).reshape(-1, 4).T.copy()
    return Capabilities(generators.astype(np.int64), *rest)
