"""The numbers of a claimed dispatch or schedule, and how far each may be rounded."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from sosopt.models.claims import half_last_digits
from sosopt.models.dispatch.audit.claim.layouts import Entry, Layouts
from sosopt.models.dispatch.audit.claim.names import CUSTOMER, DEMAND, PERIOD, UNIT, Names, heading_for
from sosopt.models.dispatch.schedule.case import ScheduleCase
from sosopt.models.formats.tables import Faults, Row, Table, named
from sosopt.models.problem import Solution
from sosopt.solvers.errors import InputError
from sosopt.solvers.numerics.arrays import Floats

# Whole MW on 40 units would otherwise excuse 20 MW, and on a microgrid anything.
_ONE_DECIMAL_MW, _COARSE_IN_ALL_MW = 0.05, 0.5  # each number may have the former, or its part of the latter
_COARSEST_SHARE = 0.005  # of the mean output


class Claim(NamedTuple):
    """A claim's numbers, a row a period: the units' outputs, the customers' demands, and their total."""

    mw: Floats  # NaN where a demand is left out
    rounding_mw: Floats
    is_coarse: bool  # its digits would allow more


def claim_rows(solution: Solution) -> Any:
    """Turn a result's `solution`, or another mapping, into the rows or the columns of a table."""
    if "p_mw" not in solution:
        has_lists = any(map(_is_list, solution.values()))
        if has_lists and not all(map(_is_list, solution.values())):
            raise InputError("solution: needs the outputs, as a list under p_mw")
        return {str(key): own if has_lists else [own] for key, own in solution.items()}
    outputs = solution["p_mw"]
    if not _is_list(outputs):
        raise InputError("solution, p_mw: needs a list of outputs, or one such list for each period")
    if isinstance(outputs, Mapping):
        return claim_rows({str(key): own for key, own in outputs.items()})
    if not any(map(_is_list, outputs)):
        if _is_list(solution.get("period")):
            return solution
        solution = {"p_mw": [outputs], "unit": solution.get("unit")}
    parts = [_headed_rows(solution, "p_mw", UNIT)]
    if _is_list(demands := solution.get("demand_mw", 0.0)):
        is_shared = any(map(_is_list, demands))
        parts.append(
            _headed_rows(solution, "demand_mw", CUSTOMER) if is_shared else _column("demand_mw", demands)
        )
    if _is_list(solution.get("period")):
        parts.insert(0, _column("period", solution["period"]))
    if len(set(map(len, parts))) > 1:
        raise InputError("solution: p_mw, demand_mw and period must each have one entry a period")
    return [[cell for part in row for cell in part] for row in zip(*parts, strict=True)]


def _is_list(value: Any) -> bool:
    return hasattr(value, "__len__") and not isinstance(value, str) and getattr(value, "ndim", 1) > 0


def _column(heading: str, values: Sequence[Any]) -> list[list[Any]]:
    """Return values as the rows of a table of one column, below its heading."""
    return [[heading], *([value] for value in values)]


def _headed_rows(solution: Solution, key: str, kind: str) -> list[list[Any]]:
    """Return a solution's numbers under `key` as a row a period, below a row of headings."""
    rows, labels = solution[key], solution.get(kind)
    labels = list(labels) if labels is not None and _is_list(labels) else None
    widths = {len(row) if _is_list(row) and not isinstance(row, Mapping) else -1 for row in rows}
    if len(widths) > 1 or -1 in widths or (labels is not None and widths != {len(labels)}):
        raise InputError(f"solution, {key}: needs a list with one number for each {kind}, in every period")
    return [[heading_for(kind, labels, place) for place in range(min(widths))], *map(list, rows)]


def read_claim(case: ScheduleCase, table: Table) -> Claim:
    """Read a table of outputs and demands in any layout, and work out how far its numbers may be rounded."""
    names = Names([unit.label for unit in case.units], case.customers, case.periods)
    held_mw = [unit.pmin_mw if unit.pmin_mw == unit.pmax_mw else unit.fixed_mw for unit in case.units]
    needed = {place for place, mw in enumerate(held_mw) if mw is None}
    mw, rounding_mw = _read_numbers(case, table, names, Layouts(table, names, needed).entries())
    count = len(case.units)
    _refuse_missing_outputs(np.isnan(mw[:, :count]), needed, names, table.source)
    # Papers often leave out a unit that has only one output.
    mw[:, :count] = np.where(np.isnan(mw[:, :count]), np.array(held_mw, float), mw[:, :count])
    # Beside all its shares, a total only sums them up.
    is_summary = ~np.isnan(mw[:, count:-1]).any(axis=1)
    mw[is_summary, -1], rounding_mw[is_summary, -1] = np.nan, 0.0
    mean_mw = np.clip(mw[:, :count], 0.0, [unit.pmax_mw for unit in case.units]).mean()
    numbers = max(np.count_nonzero(rounding_mw[:, :-1], axis=1).max(), 1)
    most_mw = min(max(_ONE_DECIMAL_MW, _COARSE_IN_ALL_MW / numbers), _COARSEST_SHARE * abs(mean_mw))
    is_coarse = bool(rounding_mw[:, :-1].max() > most_mw)
    # A coarse total excuses nothing, since the generation must still fit the bids.
    rounding_mw[:, :-1] = np.minimum(rounding_mw[:, :-1], most_mw)
    return Claim(mw, rounding_mw, is_coarse)


def _read_numbers(
    case: ScheduleCase, table: Table, names: Names, entries: list[Entry]
) -> tuple[Floats, Floats]:
    """Return the entries' values in the shape of `Claim.mw`, and half a unit of each one's last digit."""
    offsets = {UNIT: 0, CUSTOMER: len(case.units), DEMAND: len(case.units) + len(case.customers)}
    mw, faults = np.full((len(case.periods), offsets[DEMAND] + 1), np.nan), Faults()
    texts: dict[str, dict[tuple[int, int], str]] = {kind: {} for kind in offsets}
    for period, (kind, place), cell in entries:
        if not cell.text or (kind == DEMAND and not case.customers):
            continue
        what = kind if kind == DEMAND else f"{kind} {names.labels[kind][place]}"
        if len(case.periods) > 1:
            what += f" in period {case.periods[period]}"
        row, key = Row(table, cell.row, {what: cell.text}, faults), (period, offsets[kind] + place)
        value = row.number(what)
        if key in texts[kind] and (kind != DEMAND or value != mw[key]):
            row.fault(what, "stands twice")
        mw[key], texts[kind][key] = value, cell.text
    faults.raise_any()
    rounding_mw = np.zeros(mw.shape)
    for own in texts.values():
        for key, half in zip(own, half_last_digits(list(own.values())), strict=True):
            rounding_mw[key] = half
    return mw, rounding_mw


def _refuse_missing_outputs(is_missing: Any, needed: set[int], names: Names, source: str) -> None:
    units, periods = names.labels[UNIT], names.labels[PERIOD]
    if len(periods) > 1 and (empty := np.flatnonzero(is_missing.all(axis=1)).tolist()):
        raise InputError(f"{source}: has no outputs for {named(PERIOD, [periods[place] for place in empty])}")
    for period, flags in zip(periods, is_missing, strict=True):
        if missing := [units[place] for place in np.flatnonzero(flags).tolist() if place in needed]:
            when = f" in period {period}" * (len(periods) > 1)
            raise InputError(f"{source}: has no output for {named(UNIT, missing)}{when}")
