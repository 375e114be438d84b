"""`power_flow`: the voltages, currents and losses of a feeder in one switch state."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterable
from typing import Any

from sosopt.inputs.cases import open_case
from sosopt.inputs.warnings import collected_warnings, each_once
from sosopt.models.feeder.flow.state import PowerFlow
from sosopt.models.feeder.network import Feeder
from sosopt.models.feeder.options import with_generation
from sosopt.models.feeder.reading.tables import read_feeder, without_dead_buses
from sosopt.models.feeder.topology import named_branches, refuse_unless_radial
from sosopt.models.formats.tables import Label, as_label
from sosopt.registry import problem_named
from sosopt.solvers.errors import InputError
from sosopt.subjects import as_data


def power_flow(case: Any, *, open: Iterable[Label] | None = None, dg: Any = None) -> PowerFlow:
    """Solve a radial feeder's power flow, as the case has it or with exactly the branches in `open` open.

    `case` and `dg` are as for `solve("reconfig", ...)`. A state that is not radial raises `InputError`.
    """
    from sosopt.models.feeder.flow.power_flow import solve_power_flow

    with collected_warnings() as warnings:
        tables = open_case(case, problem_named("reconfig"))
        whole = with_generation(read_feeder(tables), dg)
        feeder = without_dead_buses(whole)
    opened = _open_labels(whole, open)
    closed = [branch.label not in opened for branch in feeder.branches]
    refuse_unless_radial(feeder, closed)
    assumptions = {
        "open": [branch.label for branch in whole.branches if branch.label in opened],
        "dg": as_data(dg),
    }
    flow = solve_power_flow(feeder, closed)
    return dataclasses.replace(flow, assumptions=assumptions, warnings=each_once(warnings, tables.remarks))


def _open_labels(feeder: Feeder, given: Any) -> set[Label]:
    """Return the labels of the open branches: the case's own, or the given ones if switches allow them."""
    if given is None:
        return {branch.label for branch in feeder.branches if not branch.closed}
    if isinstance(given, str) or not isinstance(given, Iterable):
        raise InputError(f"open: needs a list of branches, not {given!r}")
    opened = set(map(as_label, given))
    if unknown := opened - {branch.label for branch in feeder.branches}:
        raise InputError(f"open: the case has no branch {min(unknown, key=str)!r}")
    if stuck := [
        index
        for index, branch in enumerate(feeder.branches)
        if not branch.switchable and branch.closed == (branch.label in opened)
    ]:
        raise InputError(f"open: there is no switch to change {named_branches(feeder, stuck)}")
    return opened
