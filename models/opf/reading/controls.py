"""Reads the taps, shunts and FACTS devices that may be set."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping

import numpy as np

from sosopt.models.formats.tables import CaseTables, Faults, Label, Row, rows_if_readable
from sosopt.models.formats.tables.faults import warn
from sosopt.models.opf.network import (
    KINDS,
    SHUNT,
    TAP,
    TCPS,
    TCSC,
    Branches,
    Buses,
    Controls,
    Labels,
    setting_scales,
)

WIDEST_SHIFT_DEG = 60.0
_MOST_STEPS = 10_000
_ENDS = ("from_bus", "to_bus")
_COLUMNS = {
    "taps": (("min", "max"), ("branch", *_ENDS, "step"), "pu"),
    "shunts": (("bus", "min", "max"), ("initial", "step"), "Mvar"),
    "facts": (("kind", "min", "max"), ("branch", *_ENDS, "step"), "pu for a tcsc, and degrees for a tcps"),
}


def read_controls(
    case: CaseTables, buses: Buses, branches: Branches, labels: Labels, base_mva: float, faults: Faults
) -> Controls:
    """Return the controls in the tables of taps, shunts and facts, without those that are out of service."""
    bus_rows, branch_rows = (
        {label: row for row, label in enumerate(names)} for names in (labels.bus, labels.branch)
    )
    bus_places, branch_places = (
        {row: place for place, row in enumerate(part.row.tolist())} for part in (buses, branches)
    )
    between: dict[tuple[Label, Label], list[int]] = {}
    for table_row, ends in enumerate(labels.branch_ends):
        between.setdefault(ends, []).append(table_row)
    records: dict[tuple[int, int], tuple[float, ...]] = {}
    for kind, row in _rows_with_kinds(case, faults):
        column = "bus" if kind == SHUNT else "branch"
        table_row = (
            row.place("bus", bus_rows) if kind == SHUNT else _branch_row(row, kind, branch_rows, between)
        )
        place = (bus_places if kind == SHUNT else branch_places).get(table_row)
        low, high, step = _read_range(row, kind)
        if place is None:
            if table_row >= 0:
                warn(
                    f"{row.table.source}, row {row.row_number}: left out, as its {column} is out of service."
                )
        elif (kind, place) in records:
            row.fault(column, f"already has a {KINDS[kind]}")
        elif kind == TCSC and branches.r[place] == 0 and low <= branches.x[place] <= high:
            row.fault("max", "would cancel the whole impedance of a branch without resistance")
        else:
            records[kind, place] = tuple(
                value / setting_scales(base_mva)[kind] for value in (low, high, step)
            )
    columns = np.array([key + ends for key, ends in records.items()], float).reshape(-1, 5).T.copy()
    (kinds, places), (low, high, step) = columns[:2].astype(np.int64), columns[2:]
    return Controls(kinds, places, low, high, step, is_candidate=np.zeros(kinds.size, bool))


def _rows_with_kinds(case: CaseTables, faults: Faults) -> Iterator[tuple[int, Row]]:
    """Yield each row of the three tables of controls, with its kind."""
    for name, (required, optional, unit) in _COLUMNS.items():
        if name not in case.tables:
            continue
        units = dict.fromkeys(("min", "max", "step", "initial"), unit)
        rows = rows_if_readable(case.tables[name], faults, required=required, optional=optional, units=units)
        for row in rows or []:
            kind = row.choice("kind", KINDS[TCSC:]) if name == "facts" else name.removesuffix("s")
            if kind:
                yield KINDS.index(kind), row


def _branch_row(
    row: Row, kind: int, rows: Mapping[Label, int], between: Mapping[tuple[Label, Label], list[int]]
) -> int:
    """Return the row of the branch that a control names by its label or its ends, or -1 after a fault.

    A tap or a TCPS sits at the from end, so only a TCSC's ends may be given either way round.
    """
    has_ends = all(map(row.has, _ENDS))
    named = row.place("branch", rows) if row.has("branch") or not has_ends else None
    if named is not None and (named < 0 or not has_ends):
        return named
    ends = row.label("from_bus"), row.label("to_bus")
    ways = {ends, ends[::-1]} if kind == TCSC else {ends}
    found = [place for way in ways for place in between.get(way, []) if named in (None, place)]
    if len(found) == 1:
        return found[0]
    if found:
        which = "several branches run"
    else:
        which = "the branch does not run" if row.has("branch") else "no branch runs"
    row.fault("branch", f"{which} from bus {ends[0]} to bus {ends[1]}")
    return -1


def _read_range(row: Row, kind: int) -> tuple[float, float, float]:
    """Return a control's min, max and step. With steps, the max is lowered to the last step that fits."""
    low, high, step = row.number("min"), row.number("max"), row.number("step", 0.0, least=0.0)
    if low > high:
        row.fault("min", f"{low:g} is above max, {high:g}")
    elif kind == TAP and (low < 0.1 or high > 10):
        row.fault("min", f"{low:g} to {high:g} is no range of ratios; 1 is nominal")
    elif kind == TCPS and max(-low, high) > WIDEST_SHIFT_DEG:
        row.fault("max", f"a tcps may shift by at most {WIDEST_SHIFT_DEG:g} degrees")
    elif high - low > _MOST_STEPS * step > 0:
        row.fault(
            "step", f"gives more than {_MOST_STEPS:,} positions; leave it empty for a continuous setting"
        )
    elif step > 0 and low <= high:
        high = min(low + step * math.floor((high - low) / step + 1e-6), high + 1e-6 * step)
    return low, high, step
