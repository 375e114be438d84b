"""Reads an operating point that somebody claims: a whole state, or only its controls."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from sosopt.models.claims import half_last_digit
from sosopt.models.formats.tables import Faults, Label, Row, Table, read_rows
from sosopt.models.opf.answer.report import device_rows
from sosopt.models.opf.case import OpfCase
from sosopt.models.opf.network import KINDS, setting_scales
from sosopt.models.opf.state import State, flat_start
from sosopt.models.problem import Solution
from sosopt.solvers.errors import InputError

_LISTS = {"bus": ("vm_pu", "va_deg"), "generator": ("pg_mw", "qg_mvar")}
_COLUMNS = (*_LISTS["bus"], *_LISTS["generator"], "setting")
# A voltage of "1.0" is meant, and not rounded from 1.04. Powers are rounded by 0.1 % of the load at most.
_COARSEST = {"vm_pu": 5e-4, "va_deg": 1e-3, "tap": 5e-4, "tcsc": 5e-4, "tcps": 1e-3}


class Claim(NamedTuple):
    state: State  # NaN where no number is given
    rounding: State  # how far each given number may be rounded


def claim_rows(solution: Solution) -> list[dict[str, Any]]:
    """As in the table that `solve` saves. Rows without an `id` follow the case's order."""
    try:
        rows = device_rows(solution)
        for element, keys in _LISTS.items():
            lists = {key: solution[key] for key in keys if solution.get(key) is not None}
            rows += [
                {"element": element, **dict(zip(lists, values, strict=True))}
                for values in zip(*lists.values(), strict=True)
            ]
    except (KeyError, TypeError, ValueError) as error:
        raise InputError(
            "solution: needs the lists vm_pu and va_deg of one length, pg_mw and qg_mvar of one length, and "
            "objects in facts (kind, branch, setting), taps (branch, setting) and shunts (bus, mvar); "
            f"{error!r}"
        ) from None
    return rows


def read_claim(case: OpfCase, table: Table) -> Claim:
    network, faults = case.network, Faults()
    rows = read_rows(
        table,
        faults,
        required=("element",),
        optional=("id", "bus", *_COLUMNS, "price_p", "price_q"),
        units={},
    )
    by_element: dict[str, list[Row]] = {element: [] for element in (*_LISTS, *KINDS)}
    for row in rows:
        if row.cells["element"].lower() not in by_element:
            row.fault("element", f"{row.cells['element'][:40]!r} is not one of {', '.join(by_element)}")
        by_element.get(row.cells["element"].lower(), []).append(row)
    start = flat_start(network)
    state, rounding = (State._make(np.full(part.size, fill) for part in start) for fill in (np.nan, 0.0))

    def read(element: str, column: str, part: str, places: Mapping[Label, int], size: float) -> None:
        own = by_element[element]
        for place, row in _placed(own, element, places, table.source, faults):
            if not row.has(column):
                continue
            value = row.number(column, least=0.1 if element == "tap" else -math.inf)
            if place >= 0:
                getattr(state, part)[place] = value / size
            elif element == "generator" and value:
                row.fault(column, "the generator is out of service")
        faults.raise_any()
        given = [
            place for place in places.values() if place >= 0 and not np.isnan(getattr(state, part)[place])
        ]
        coarsest = _COARSEST.get(
            element if element in KINDS else column, 1e-3 * np.abs(network.buses.pd).sum()
        )
        getattr(rounding, part)[given] = min(half_last_digit(own, column) / size, coarsest)

    buses = _places(network.labels.bus, network.buses.row)
    generators = _places(network.labels.generator, network.generators.row)
    _refuse_stray_cells(
        by_element, dict(zip(network.labels.generator, network.labels.generator_bus, strict=True))
    )
    read("bus", "vm_pu", "vm", buses, 1.0)
    read("bus", "va_deg", "va", buses, math.degrees(1))
    read("generator", "pg_mw", "pg", generators, network.base_mva)
    read("generator", "qg_mvar", "qg", generators, network.base_mva)
    for kind, size in zip(KINDS, setting_scales(network.base_mva), strict=True):
        places = {label: place for place, (name, label) in enumerate(network.control_names) if name == kind}
        read(kind, "setting", "setting", places, size)
    is_present = (~network.controls.is_candidate | ~np.isnan(state.setting)).astype(float)
    return Claim(
        state._replace(
            setting=np.where(is_present, state.setting, 0.0), is_present=is_present, prices=start.prices
        ),
        rounding,
    )


def _refuse_stray_cells(by_element: Mapping[str, list[Row]], generator_buses: Mapping[Label, Label]) -> None:
    for element, rows in by_element.items():
        for row in rows:
            for column in filter(row.has, _COLUMNS):
                if column not in _LISTS.get(element, ("setting",)):
                    row.fault(column, f"does not belong in the row of a {element}")
    for row in (row for row in by_element["generator"] if row.has("id") and row.has("bus")):
        if (bus := generator_buses.get(row.label("id"), row.label("bus"))) != row.label("bus"):
            row.fault("bus", f"the case has this generator at bus {bus}")


def _places(labels: Sequence[Label], rows: Any) -> dict[Label, int]:
    """-1 for what is out of service."""
    return dict.fromkeys(labels, -1) | {labels[row]: place for place, row in enumerate(rows.tolist())}


def _placed(
    rows: Sequence[Row], element: str, places: Mapping[Label, int], source: str, faults: Faults
) -> list[tuple[int, Row]]:
    if rows and element in _LISTS and not any(row.has("id") for row in rows):
        if len(rows) != len(places):
            faults.add(
                f"{source}: has values for {len(rows)} of the kind {element}, and the case has {len(places)}"
            )
        return list(zip(places.values(), rows, strict=False))
    taken: set[Label] = set()
    for row in rows:
        taken.add(row.new_label("id", taken))
    return [(row.place("id", places, element if element in _LISTS else f"{element} at"), row) for row in rows]
