"""The parts of a solution that the feeder problems share."""

from __future__ import annotations

import math
from typing import Any

from sosopt.models.feeder.network import Feeder, Limits
from sosopt.models.problem import Solution


def layout_keys(feeder: Feeder, limits: Limits) -> dict[str, Any]:
    """Return the keys of a solution that describe the network, so that a saved result can be drawn."""
    buses = [bus.label for bus in feeder.buses]
    return {
        "voltage_limits_pu": [limits.vmin_pu, limits.vmax_pu],
        "source_buses": [buses[source] for source in feeder.sources],
        "bus": buses,
        "branch": [branch.label for branch in feeder.branches],
        "from_bus": [buses[branch.start] for branch in feeder.branches],
        "to_bus": [buses[branch.end] for branch in feeder.branches],
        "imax_a": [branch.imax_a if math.isfinite(branch.imax_a) else None for branch in feeder.branches],
    }


def lowest_voltage(solution: Solution, state: Solution) -> str:
    """Return a phrase that gives the lowest voltage of the initial or final state, and its bus."""
    bus = solution["bus"][state["vm_pu"].index(state["vmin_pu"])]
    return f"lowest voltage {state['vmin_pu']:.5f} pu at bus {bus}"
