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
from sosopt.models.opf.network import KINDS, Labels, setting_scales
from sosopt.models.opf.state import State, flat_start
from sosopt.models.problem import Solution
from sosopt.solvers.errors import InputError

_COLUMNS_OF = {"bus": ("vm_pu", "va_deg"), "generator": ("pg_mw", "qg_mvar")}
_NUMBER_COLUMNS = (*_COLUMNS_OF["bus"], *_COLUMNS_OF["generator"], "setting")
# A voltage of "1.0" is meant, and not rounded from 1.04. Powers are rounded by 0.1 % of the load at most.
_COARSEST = {"vm_pu": 5e-4, "va_deg": 1e-3, "tap": 5e-4, "tcsc": 5e-4, "tcps": 1e-3}


class Claim(NamedTuple):
    """The numbers that somebody gives for an operating point, in per unit."""

    state: State  # NaN where no number is given
    rounding: State  # how far each given number may be from the true one


def claim_rows(solution: Solution) -> list[dict[str, Any]]:
    """Return a solution's numbers as the rows of the table that `solve` saves.

    The rows of buses and generators have no `id`, and so follow the case's order.
    """
    try:
        rows = device_rows(solution)
        for element, keys in _COLUMNS_OF.items():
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
    """Return the numbers that a table claims. A candidate without a setting has no device."""
    network, faults = case.network, Faults()
    by_element = _rows_by_element(table, faults)
    _refuse_stray_cells(by_element, network.labels)
    start = flat_start(network)
    state, rounding = (State._make(np.full(part.size, fill) for part in start) for fill in (np.nan, 0.0))
    coarsest_power = 1e-3 * np.abs(network.buses.pd).sum()

    def read(element: str, column: str, part: str, places: Mapping[Label, int], scale: float) -> None:
        """Read one column of an element's rows into one part of the state."""
        rows, given = by_element[element], []
        for place, row in _with_places(rows, element, places, table.source, faults):
            if not row.has(column):
                continue
            value = row.number(column, least=0.1 if element == "tap" else -math.inf)
            if place >= 0:
                getattr(state, part)[place] = value / scale
                given.append(place)
            elif element == "generator" and value:
                row.fault(column, "the generator is out of service")
        faults.raise_any()
        coarsest = _COARSEST.get(element if element in KINDS else column, coarsest_power)
        getattr(rounding, part)[given] = min(half_last_digit(rows, column) / scale, coarsest)

    buses = _places_by_label(network.labels.bus, network.buses.row)
    generators = _places_by_label(network.labels.generator, network.generators.row)
    read("bus", "vm_pu", "vm", buses, 1.0)
    read("bus", "va_deg", "va", buses, math.degrees(1))
    read("generator", "pg_mw", "pg", generators, network.base_mva)
    read("generator", "qg_mvar", "qg", generators, network.base_mva)
    for kind, scale in zip(KINDS, setting_scales(network.base_mva), strict=True):
        places = {label: place for place, (name, label) in enumerate(network.control_names) if name == kind}
        read(kind, "setting", "setting", places, scale)
    is_present = (~network.controls.is_candidate | ~np.isnan(state.setting)).astype(float)
    setting = np.where(is_present, state.setting, 0.0)
    return Claim(state._replace(setting=setting, is_present=is_present, prices=start.prices), rounding)


def _rows_by_element(table: Table, faults: Faults) -> dict[str, list[Row]]:
    """Return the table's rows, grouped by the word in their column `element`."""
    by_element: dict[str, list[Row]] = {element: [] for element in (*_COLUMNS_OF, *KINDS)}
    optional = ("id", "bus", *_NUMBER_COLUMNS, "price_p", "price_q")
    for row in read_rows(table, faults, required=("element",), optional=optional, units={}):
        if element := row.choice("element", list(by_element)):
            by_element[element].append(row)
    return by_element


def _refuse_stray_cells(by_element: Mapping[str, list[Row]], labels: Labels) -> None:
    """Record a fault for each number in another element's column, and each generator at a wrong bus."""
    generator_buses = dict(zip(labels.generator, labels.generator_bus, strict=True))
    for element, rows in by_element.items():
        for row in rows:
            for column in filter(row.has, _NUMBER_COLUMNS):
                if column not in _COLUMNS_OF.get(element, ("setting",)):
                    row.fault(column, f"does not belong in the row of a {element}")
    for row in (row for row in by_element["generator"] if row.has("id") and row.has("bus")):
        if (bus := generator_buses.get(row.label("id"), row.label("bus"))) != row.label("bus"):
            row.fault("bus", f"the case has this generator at bus {bus}")


def _places_by_label(labels: Sequence[Label], rows: Any) -> dict[Label, int]:
    """Return each label's place among the elements in service, or -1 if it is out of service."""
    return dict.fromkeys(labels, -1) | {labels[row]: place for place, row in enumerate(rows.tolist())}


def _with_places(
    rows: Sequence[Row], element: str, places: Mapping[Label, int], source: str, faults: Faults
) -> list[tuple[int, Row]]:
    """Pair each row with its element's place: by its `id`, or by its position if no row has one."""
    if rows and element in _COLUMNS_OF and not any(row.has("id") for row in rows):
        if len(rows) != len(places):
            faults.add(
                f"{source}: has values for {len(rows)} of the kind {element}, and the case has {len(places)}"
            )
        return list(zip(places.values(), rows, strict=False))
    taken: set[Label] = set()
    for row in rows:
        taken.add(row.new_label("id", taken))
    return [
        (row.place("id", places, element if element in _COLUMNS_OF else f"{element} at"), row) for row in rows
    ]
