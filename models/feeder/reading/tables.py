"""Reads a feeder from its two tables and its settings."""

from __future__ import annotations

import dataclasses
import logging
import math
from collections.abc import Mapping
from typing import Any

from sosopt.models.feeder.network import WIDEST_PU, Branch, Bus, Feeder
from sosopt.models.feeder.topology import named_buses, unreachable_buses
from sosopt.models.formats.tables import CaseTables, Faults, Label, as_label, read_setting, rows_if_readable
from sosopt.solvers.errors import InputError

MOST_BUSES = 100_000
_BASE_RANGE_KV = (0.01, 2000.0)
_UNITS = {
    "p_kw": "kW",
    "q_kvar": "kvar",
    "generation_kw": "kW",
    "generation_kvar": "kvar",
    "r_ohm": "ohm",
    "x_ohm": "ohm",
    "imax_a": "A",
}


def read_feeder(case: CaseTables) -> Feeder:
    """Return the feeder of a case's tables, or raise InputError with all their faults at once."""
    for name in ("buses", "branches"):
        if name not in case.tables:
            raise InputError(
                f"{case.name}: has no table of {name}; a feeder is a folder with buses.csv, branches.csv "
                "and feeder.json, or a workbook with the sheets buses, branches and settings"
            )
    faults = Faults()
    buses = _read_buses(case, faults)
    indices = {label: index for index, label in enumerate(buses)}
    branches = _read_branches(case, indices or None, faults)
    base_kv = _read_base_kv(case, faults)
    for label, source_pu in _read_sources(case, buses, faults).items():
        buses[label] = buses[label]._replace(source_pu=source_pu)
    faults.raise_any()
    return Feeder(tuple(buses.values()), branches, base_kv)


def without_dead_buses(feeder: Feeder) -> Feeder:
    """Drop the empty buses that no switch positions supply. One with load or generation is an error."""
    dead = unreachable_buses(feeder)
    if loaded := [index for index in dead if any(feeder.buses[index][1:])]:
        raise InputError(f"no switch position supplies {named_buses(feeder, loaded)}")
    if dead:
        logging.getLogger("sosopt").warning(
            "Left out, with no load and no way to a source: %s.", named_buses(feeder, dead)
        )
    indices = {old: new for new, old in enumerate(sorted(set(range(len(feeder.buses))) - set(dead)))}
    branches = tuple(
        branch._replace(start=indices[branch.start], end=indices[branch.end])
        for branch in feeder.branches
        if branch.start in indices and branch.end in indices
    )
    if len(indices) == len(feeder.sources):
        raise InputError("the feeder has no bus to supply but its sources")
    return dataclasses.replace(feeder, buses=tuple(feeder.buses[old] for old in indices), branches=branches)


def _read_buses(case: CaseTables, faults: Faults) -> dict[Label, Bus]:
    """Return the buses by their labels, and record the table's faults."""
    table = case.tables["buses"]
    generation = ("generation_kw", "generation_kvar")
    buses: dict[Label, Bus] = {}
    rows = rows_if_readable(
        table, faults, required=("bus", "p_kw", "q_kvar"), optional=generation, units=_UNITS
    )
    if len(rows or []) > MOST_BUSES:
        raise InputError(f"{table.source}: has more buses than the limit of {MOST_BUSES:,}")
    for row in rows or []:
        label = row.new_label("bus", buses)
        loads = row.number("p_kw"), row.number("q_kvar")
        buses[label] = Bus(label, *loads, row.number(generation[0], 0.0), row.number(generation[1], 0.0))
    if rows == []:
        faults.add(f"{table.source}: has no buses")
    return buses


def _read_branches(
    case: CaseTables, indices: Mapping[Label, int] | None, faults: Faults
) -> tuple[Branch, ...]:
    """Return the branches, and record the table's faults. The mapping gives each bus's index, if known."""
    branches: dict[Label, Branch] = {}
    rows = rows_if_readable(
        case.tables["branches"],
        faults,
        required=("branch", "from_bus", "to_bus", "r_ohm", "x_ohm"),
        optional=("closed", "switchable", "imax_a"),
        units=_UNITS,
    )
    for row in rows or []:
        label = row.new_label("branch", branches)
        start, end = (row.place(column, indices, "bus") for column in ("from_bus", "to_bus"))
        if start == end >= 0:
            row.fault("to_bus", "is the same bus as from_bus")
        imax_a = row.number("imax_a", math.inf, least=0.0)
        if imax_a == 0:
            row.fault("imax_a", "must be above 0; leave it empty for no limit")
        impedance_ohm = row.number("r_ohm", least=0.0), row.number("x_ohm")
        # An empty cell could mean either, so only a missing column has a default.
        closed = row.flag("closed") if "closed" in row.cells else True
        switchable = row.flag("switchable") if "switchable" in row.cells else True
        branches[label] = Branch(label, start, end, *impedance_ohm, closed, switchable, imax_a)
    if rows == []:
        faults.add(f"{case.tables['branches'].source}: has no branches")
    return tuple(branches.values())


def _read_base_kv(case: CaseTables, faults: Faults) -> float:
    """Return the setting `base_kv`, and record a fault if it is missing or implausible."""
    base_kv, (least, most) = read_setting(case, "base_kv", faults), _BASE_RANGE_KV
    if base_kv is None:
        faults.add(f"{case.settings_source}: needs base_kv, the line-to-line voltage in kV")
    elif base_kv < least or base_kv > most:
        faults.add(f"{case.settings_source}, base_kv: {base_kv:g} must be in kV, from {least:g} to {most:g}")
    return base_kv or math.nan


def _read_sources(case: CaseTables, buses: Mapping[Label, Bus], faults: Faults) -> dict[Label, float]:
    """Return the voltage in pu of each source bus by its label, and record the settings' faults."""
    where = case.settings_source
    labels = [as_label(label) for label in _as_list(case.settings.get("source_buses"))]
    voltages = _as_list(case.settings.get("source_pu")) or [1.0]
    if not labels:
        faults.add(f"{where}: needs source_buses, the list of buses that feed the network")
    for label in labels:
        if buses and label not in buses:
            hint = "; give each bus a cell, or an item of a list, of its own" * ("," in str(label))
            faults.add(f"{where}, source_buses: there is no bus {label!r}{hint}")
    if len(set(labels)) < len(labels):
        faults.add(f"{where}, source_buses: a bus stands twice")
    if labels and len(voltages) not in (1, len(labels)):
        faults.add(f"{where}, source_pu: needs one voltage, or one for each of the {len(labels)} sources")
    low, high = WIDEST_PU
    for voltage in voltages:
        if isinstance(voltage, bool) or not isinstance(voltage, int | float) or not low <= voltage <= high:
            faults.add(f"{where}, source_pu: {voltage!r} is not a voltage from {low} to {high} per unit")
            return {}
    pairs = zip(labels, voltages * len(labels), strict=False)
    return {label: float(voltage) for label, voltage in pairs if label in buses}


def _as_list(value: Any) -> list[Any]:
    """Return a setting as a list, whether it is missing, one value or several."""
    if value is None:
        return []
    return list(value) if isinstance(value, list | tuple) else [value]
