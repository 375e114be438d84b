"""Reads a user's changes back from a feeder's Pyomo model, as far as a case can express them.

This may miss a change, since solvers/general/edited.py compares the outcome with the user's model.
"""

from __future__ import annotations

import dataclasses
import math
from typing import Any

from sosopt.models.feeder.case.definition import FeederCase
from sosopt.models.feeder.formulation.generators import unit_blocks
from sosopt.models.feeder.network import WIDEST_PU, Branch, Bus, Limits
from sosopt.models.feeder.topology import loops_without_switch, unreachable_buses


def edited_case(case: FeederCase, model: Any) -> FeederCase | None:
    """Return the case with the model's source voltages, limits, fixed switches and forbidden sites.

    Returns None if a component is gone, or if no valid case has those values.
    """
    try:
        buses = tuple(_edited_bus(bus, model) for bus in case.feeder.buses)
        branches = tuple(_edited_branch(branch, case, model) for branch in case.feeder.branches)
        voltages = [model.v_sq[bus.label] for bus in buses]
        vmin_pu = math.sqrt(min(v_sq.lb for v_sq in voltages))
        vmax_pu = math.sqrt(max(v_sq.ub for v_sq in voltages))
        candidates = _allowed_sites(buses, model) if case.units else ()
    except (AttributeError, KeyError, TypeError, ValueError):
        return None  # a component is gone, or a voltage has no limit
    feeder = dataclasses.replace(case.feeder, buses=buses, branches=branches)
    if (
        any(bus.source_pu == 0 for bus in buses)
        or not WIDEST_PU[0] <= vmin_pu <= vmax_pu <= WIDEST_PU[1]
        or len(candidates) < case.units
        or unreachable_buses(feeder)
        or loops_without_switch(feeder)
    ):
        return None
    limits = case.limits if case.limits.soft else Limits(vmin_pu, vmax_pu)
    return dataclasses.replace(case, feeder=feeder, limits=limits, candidates=candidates)


def _edited_bus(bus: Bus, model: Any) -> Bus:
    """Return the bus, with the model's voltage if it is a source."""
    return bus if bus.source_pu is None else bus._replace(source_pu=math.sqrt(model.v_sq[bus.label].value))


def _edited_branch(branch: Branch, case: FeederCase, model: Any) -> Branch:
    """Return the branch with the model's current limit, and without a switch if the model fixes that."""
    if case.decides_switches:
        switch = model.closed[branch.label]
        is_closed = switch.value > 0.5 if switch.fixed else branch.closed
        branch = branch._replace(switchable=not switch.fixed, closed=is_closed)
    if case.limits.soft or branch.label not in model.current_sq:
        return branch
    limit_sq, base_a = model.current_sq[branch.label].ub, case.feeder.base_a
    if limit_sq == (branch.imax_a / base_a) ** 2:
        return branch
    return branch._replace(imax_a=math.sqrt(limit_sq) * base_a if limit_sq else math.inf)


def _allowed_sites(buses: tuple[Bus, ...], model: Any) -> tuple[int, ...]:
    """Return the indices of the buses at which some unit's `sited` is not fixed at 0."""
    blocks, allowed = unit_blocks(model), []
    for index, bus in enumerate(buses):
        if bus.source_pu is None:
            binaries = (block.sited[bus.label] for block in blocks)
            if any(not sited.fixed or sited.value for sited in binaries):
                allowed.append(index)
    return tuple(allowed)
