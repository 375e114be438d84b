"""Writes a solution into the MATPOWER case that it solves."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from sosopt.models.formats.matpower import columns
from sosopt.models.formats.matpower.reading import CaseFile
from sosopt.models.formats.matpower.writing import Fields, inputs_of, set_columns
from sosopt.models.opf.case import OpfCase
from sosopt.models.opf.model.equations import Line, with_devices
from sosopt.models.problem import Solution


def solved_network(case: OpfCase, file: CaseFile, solution: Solution) -> tuple[Fields, list[str]]:
    """Return the file's fields with the solution in them, and remarks for its head.

    MATPOWER has no FACTS devices, so each is folded into its branch, and a remark says so.
    """
    network, fields = case.network, inputs_of(file)
    buses, generators = network.buses.row, network.generators.row

    def solved(key: str, rows: Any) -> Any:
        return np.array(solution[key], float)[rows]

    set_columns(fields, "bus", buses, VM=solved("vm_pu", buses), VA=solved("va_deg", buses))
    if solution["price_p"] is not None:
        set_columns(fields, "bus", buses, LAM_P=solved("price_p", buses), LAM_Q=solved("price_q", buses))
    set_columns(fields, "gen", slice(None), PG=solution["pg_mw"], QG=solution["qg_mvar"])
    set_columns(fields, "gen", generators, VG=solved("vm_pu", buses[network.generators.bus]))
    flows = {"PF": "p_from_mw", "QF": "q_from_mvar", "PT": "p_to_mw", "QT": "q_to_mvar"}
    set_columns(fields, "branch", slice(None), **{name: solution[key] for name, key in flows.items()})
    remarks = []
    for device in solution["facts"]:
        kind, branch, setting = device["kind"], device["branch"], device["setting"]
        row = branch - 1
        ratio, x, shift = (fields["branch"][row, columns.PLACES[name]] for name in ("TAP", "BR_X", "SHIFT"))
        tcsc, tcps = (setting, 0.0) if kind == "tcsc" else (0.0, math.radians(setting))
        line = Line(r=0.0, x=x, b=0.0, ratio=ratio or 1.0, shift=math.radians(shift))
        line = with_devices(math, line, tcsc, tcps, case.is_booster)
        changed = {"BR_X": line.x} if tcsc else {"TAP": line.ratio, "SHIFT": math.degrees(line.shift)}
        set_columns(fields, "branch", row, **changed)
        remarks.append(f"Branch {branch} includes a {kind}, set to {setting:.9g}.")
    return fields, remarks
