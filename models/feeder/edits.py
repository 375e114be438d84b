"""Reads the sources' voltages and the limits back from a model that a user may have changed."""

from __future__ import annotations

import dataclasses
import math
from typing import Any

from sosopt.models.feeder.network import WIDEST_PU, Branch, Feeder, Limits


def edited_network(feeder: Feeder, limits: Limits, model: Any) -> tuple[Feeder, Limits] | None:
    """None if a feeder cannot hold them."""
    try:
        branches = tuple(
            branch if limits.soft else _rated(branch, feeder, model) for branch in feeder.branches
        )
        voltages = [model.v_sq[bus.label] for bus in feeder.buses]
        buses = tuple(
            bus if bus.source_pu is None else bus._replace(source_pu=math.sqrt(v_sq.value))
            for bus, v_sq in zip(feeder.buses, voltages, strict=True)
        )
        range_pu = math.sqrt(min(v_sq.lb for v_sq in voltages)), math.sqrt(max(v_sq.ub for v_sq in voltages))
    except (AttributeError, KeyError, TypeError, ValueError):
        return None  # a component is gone, or a voltage has no limit
    if (
        any(bus.source_pu == 0 for bus in buses)
        or not WIDEST_PU[0] <= range_pu[0] <= range_pu[1] <= WIDEST_PU[1]
    ):
        return None
    edited = dataclasses.replace(feeder, buses=buses, branches=branches)
    return edited, limits if limits.soft else Limits(*range_pu)


def _rated(branch: Branch, feeder: Feeder, model: Any) -> Branch:
    if branch.label not in model.current_sq:
        return branch
    most = model.current_sq[branch.label].ub
    if most == (branch.imax_a / feeder.base_a) ** 2:
        return branch
    return branch._replace(imax_a=math.sqrt(most) * feeder.base_a if most else math.inf)
