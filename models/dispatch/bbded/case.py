"""Reads a case of bid-based dispatch."""

from __future__ import annotations

from typing import Any

from sosopt.models.dispatch.reading.fleet import read_fleet
from sosopt.models.dispatch.schedule.case import ScheduleCase, with_bids, without_ramps
from sosopt.models.formats.tables import CaseTables, Faults, Table
from sosopt.solvers.errors import InputError
from sosopt.solvers.settings import checked_flag


def read_case(
    tables: CaseTables,
    *,
    bids: Any = None,
    no_ramps: bool = False,
    period_minutes: Any = None,
    **fleet_options: Any,
) -> ScheduleCase:
    faults = Faults()
    units, losses = read_fleet(tables, faults, **fleet_options)
    units = without_ramps(units) if checked_flag("no_ramps", no_ramps) else units
    with faults.collecting():
        bids = bids if isinstance(bids, Table) else _bids_named(tables, bids)
    if not isinstance(bids, Table):
        faults.raise_any()
    return with_bids(units, losses, bids, period_minutes, faults)


def _bids_named(tables: CaseTables, given: Any) -> Table:
    """Return the case's table of bids that the user or its settings name, or else its only one."""
    sets = {
        name.removeprefix("bids").removeprefix("_"): table
        for name, table in tables.tables.items()
        if name.startswith("bids")
    }
    name = tables.settings.get("bids") if given is None else given
    if name is None and (len(sets) == 1 or "" in sets):
        return sets[min(sets)]
    if name is not None and str(name).lower() in sets:
        return sets[str(name).lower()]
    choices = f"one of {', '.join(filter(None, sets))}, or a file" if any(sets) else "a file"
    if name is None:
        raise InputError(f"{tables.name}: has no bids.csv; give --bids {choices}")
    raise InputError(f"bids: {name!r} is neither a file nor a set of the case; give {choices}")
