"""Converts a MATPOWER case to a feeder's tables, and a solution back. What a feeder lacks is refused."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from sosopt.models.feeder.flow.power_flow import solve_power_flow
from sosopt.models.feeder.network import Feeder
from sosopt.models.formats.matpower import columns
from sosopt.models.formats.matpower.reading import CaseFile
from sosopt.models.formats.matpower.writing import Fields, inputs_of, set_columns
from sosopt.models.formats.tables import CaseTables, Faults

_KV_FOR_ZERO = 10.0


@np.errstate(all="ignore")  # what is not finite is refused when the tables are read
def feeder_tables(name: str, file: CaseFile) -> CaseTables:
    """Return the tables of buses and branches, in kW and ohms, that a MATPOWER case stands for."""
    labels, kinds = file.column("bus", "BUS_I"), file.column("bus", "BUS_TYPE")
    at_bus = _buses_of_generators(file)
    _refuse_what_feeders_lack(file, at_bus)
    sources = np.flatnonzero(kinds == columns.REFERENCE)
    remarks = [*file.unread_fields(("bus", "gen", "branch", "gencost"))]
    remarks.append("The file's limits on voltages and generators are not used; vmin and vmax hold.")
    levels_kv = file.column("bus", "BASE_KV")
    base_kv = float(levels_kv[sources[0]]) or _KV_FOR_ZERO
    if np.any(levels_kv != base_kv):
        remarks.append(f"Currents are referred to {base_kv:g} kV.")
    rate_mva = file.column("branch", "RATE_A")
    is_rated = (rate_mva != 0) & (rate_mva != math.inf)
    if is_rated.any():
        remarks.append("Each rating in MVA is taken for the current that it means at 1 pu.")

    buses = {
        "bus": labels,
        "p_kw": 1e3 * file.column("bus", "PD"),
        "q_kvar": 1e3 * file.column("bus", "QD"),
        "generation_kw": _generation(file, at_bus, "PG"),
        "generation_kvar": _generation(file, at_bus, "QG"),
    }
    base_ohm = base_kv * base_kv / file.base_mva
    branches = {
        "branch": np.arange(rate_mva.size) + 1,
        "from_bus": file.column("branch", "F_BUS"),
        "to_bus": file.column("branch", "T_BUS"),
        "r_ohm": base_ohm * file.column("branch", "BR_R"),
        "x_ohm": base_ohm * file.column("branch", "BR_X"),
        "closed": file.column("branch", "BR_STATUS") != 0,
        "imax_a": np.where(is_rated, 1e3 * rate_mva / (math.sqrt(3) * base_kv), np.array(None)),
    }
    set_points = dict(zip(at_bus.tolist(), file.column("gen", "VG").tolist(), strict=True))
    settings = {
        "base_kv": base_kv,
        "source_buses": labels[sources].tolist(),
        "source_pu": [set_points[source] for source in sources.tolist()],
    }
    tables = {"buses": file.table("bus", buses), "branches": file.table("branch", branches)}
    return CaseTables(name, tables, settings, file.source, remarks=remarks)


def _generation(file: CaseFile, at_bus: Any, column: str) -> Any:
    """Return each bus's sum of a column of mpc.gen in kW or kvar, without the generators at sources."""
    kinds = file.column("bus", "BUS_TYPE")
    is_fixed = (at_bus >= 0) & (kinds[np.maximum(at_bus, 0)] != columns.REFERENCE)
    return 1e3 * np.bincount(at_bus[is_fixed], file.column("gen", column)[is_fixed], kinds.size)


def _buses_of_generators(file: CaseFile) -> Any:
    """Return each generator's row in mpc.bus: -1 if it is off, and -2 if there is no such bus."""
    indices = file.bus_places
    found = [indices.get(label, -2) for label in file.column("gen", "GEN_BUS").tolist()]
    return np.where(file.column("gen", "GEN_STATUS") > 0, found, -1)


def _refuse_what_feeders_lack(file: CaseFile, at_bus: Any) -> None:
    """Raise InputError with every element of the file that the feeder model cannot represent."""
    faults, kinds = Faults(), file.column("bus", "BUS_TYPE")

    def refuse(field: str, rows: Any, what: str) -> None:
        """Record a fault at the first of the marked rows of a matrix, and count the others."""
        if rows.any():
            more = f", and so on {rows.sum() - 1} more lines" * bool(rows.sum() > 1)
            faults.add(f"{file.source}, line {file.lines[field][rows.argmax()]}: {what}{more}")

    def lacks(field: str, names: str, what: str, neutral: float = 0.0) -> None:
        """Refuse the rows in which one of the named columns is neither 0 nor neutral."""
        values = np.array([file.column(field, name) for name in names.split()])
        refuse(field, ((values != 0) & (values != neutral)).any(axis=0), f"has {what}, which only opf models")

    has_generator = np.isin(np.arange(kinds.size), at_bus)
    lacks("bus", "GS BS", "a shunt")
    lacks("branch", "BR_B", "line charging")
    lacks("branch", "TAP", "a transformer off its nominal ratio", 1.0)
    lacks("branch", "SHIFT", "a phase shift")
    angles = np.array([-file.column("branch", "ANGMIN"), file.column("branch", "ANGMAX")])
    refuse(
        "branch", angles.any(axis=0) & (angles < 90).any(axis=0), "has an angle limit, which only opf models"
    )
    refuse("bus", (kinds == columns.PV) & has_generator, "holds its voltage, which only opf models")
    refuse("bus", kinds == columns.ISOLATED, "is an isolated bus; remove it with its branches")
    refuse("bus", (kinds == columns.REFERENCE) & ~has_generator, "is a reference bus without a generator")
    refuse("gen", at_bus == -2, "is a generator at a bus that the case does not have")
    if columns.REFERENCE not in kinds:
        faults.add(f"{file.source}: has no reference bus (type 3) to feed the others")
    faults.raise_any()


def solved_feeder(file: CaseFile, feeder: Feeder, solution: Mapping[str, Any]) -> tuple[Fields, list[str]]:
    """Return the file's fields with a solution's switch positions and voltages, and remarks for its head.

    Generation that the feeder has beyond the file's is taken off the loads.
    """
    fields, indices = inputs_of(file), file.bus_places
    is_open = np.isin(np.arange(len(fields["branch"])) + 1, solution["open"])
    set_columns(fields, "branch", slice(None), BR_STATUS=~is_open)
    rows, at_bus = [indices[bus.label] for bus in feeder.buses], _buses_of_generators(file)
    in_file = np.array([_generation(file, at_bus, column)[rows] for column in ("PG", "QG")])
    added = (np.array([(bus.generation_kw, bus.generation_kvar) for bus in feeder.buses]).T - in_file) / 1e3
    loads = {
        name: file.column("bus", name)[rows] - power for name, power in zip(("PD", "QD"), added, strict=True)
    }
    closed = [branch.label not in solution["open"] for branch in feeder.branches]
    flow = solve_power_flow(feeder, closed)
    set_columns(fields, "bus", rows, **loads, VM=flow.vm_pu, VA=flow.va_deg)
    remarks = ["The sources' outputs are as they were; a power flow gives them."]
    remarks += [
        f"Bus {bus.label} has {p:.9g} MW and {q:.9g} Mvar of new generation, taken off its load."
        for bus, (p, q) in zip(feeder.buses, added.T, strict=True)
        if abs(p) + abs(q) > 1e-12
    ]
    return fields, remarks
