"""Reads a user's changes back from a reconfiguration model, as far as a case can express them.

This need not be complete, or even right: solvers/edited.py compares the outcome with the user's model.
"""

from __future__ import annotations

import dataclasses
import math
from typing import Any

from sosopt.models.feeder.network import WIDEST_PU, Branch, Limits
from sosopt.models.feeder.topology import cut_off_for_good
from sosopt.models.reconfig.case import ReconfigCase, loops_without_switch


def edited_case(case: ReconfigCase, model: Any) -> ReconfigCase | None:
    try:
        branches = tuple(_edited_branch(branch, case, model) for branch in case.feeder.branches)
        voltages = [model.v_sq[bus.label] for bus in case.feeder.buses]
        buses = tuple(
            bus if bus.source_pu is None else bus._replace(source_pu=math.sqrt(v_sq.value))
            for bus, v_sq in zip(case.feeder.buses, voltages, strict=True)
        )
        range_pu = math.sqrt(min(v_sq.lb for v_sq in voltages)), math.sqrt(max(v_sq.ub for v_sq in voltages))
    except (AttributeError, KeyError, TypeError, ValueError):
        return None  # a component is gone, or a voltage has no limit
    feeder = dataclasses.replace(case.feeder, buses=buses, branches=branches)
    if cut_off_for_good(feeder) or loops_without_switch(feeder) or any(bus.source_pu == 0 for bus in buses):
        return None
    if not WIDEST_PU[0] <= range_pu[0] <= range_pu[1] <= WIDEST_PU[1]:
        return None
    return dataclasses.replace(
        case, feeder=feeder, limits=case.limits if case.limits.soft else Limits(*range_pu)
    )


def _edited_branch(branch: Branch, case: ReconfigCase, model: Any) -> Branch:
    switch, most = model.closed[branch.label], model.current_sq[branch.label].ub
    branch = branch._replace(
        switchable=not switch.fixed, closed=switch.value > 0.5 if switch.fixed else branch.closed
    )
    if case.limits.soft or most == (branch.imax_a / case.feeder.base_a) ** 2:
        return branch
    return branch._replace(imax_a=math.sqrt(most) * case.feeder.base_a if most else math.inf)
