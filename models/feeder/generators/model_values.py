"""Converts between a placement and the values of the Pyomo model's variables."""

from __future__ import annotations

from typing import Any

import numpy as np

from sosopt.models.feeder.case.definition import FeederCase
from sosopt.models.feeder.flow.indices import deviation_and_margin
from sosopt.models.feeder.formulation.generators import unit_blocks
from sosopt.models.feeder.formulation.network import network_values
from sosopt.models.feeder.generators.placement import CaseArrays, Placement, solve_scenario
from sosopt.solvers.numerics.arrays import Floats


def values_at(case: FeederCase, arrays: CaseArrays, placement: Placement) -> Floats:
    """Solve each scenario's power flow for a placement, and return the values of `variables_of` the model."""
    blocks = case.units if case.randomness else 1
    by_bus = np.zeros((blocks, 3, arrays.load_p.size))
    for unit, (bus, p, q) in enumerate(zip(*placement, strict=True)):
        by_bus[unit % blocks, :, bus] += 1.0, p, q
    parts = [by_bus[:, :, arrays.tree.feed >= 0].ravel()]
    for scenario in range(arrays.scenarios.weight.size):
        solve_scenario(arrays, scenario, placement)
        grid = arrays.grid._replace(soft=arrays.grid.soft and scenario == 0)  # only the mean has limits
        parts.append(network_values(grid, arrays.tree, arrays.flow))
        if case.uses("stability"):
            _, margin = deviation_and_margin(grid, arrays.tree, arrays.flow)
            parts.append(np.array([margin]))
    return np.concatenate(parts)


def placement_in(case: FeederCase, model: Any) -> Placement:
    """Return the placement that a solved model holds."""
    units = [
        (index, block.p_dg[bus.label].value, block.q_dg[bus.label].value)
        for block in unit_blocks(model)
        for index, bus in enumerate(case.feeder.buses)
        if bus.source_pu is None and block.sited[bus.label].value > 0.5
    ]
    buses, p, q = np.array(units, float).reshape(-1, 3).T.copy()
    return Placement(buses.astype(np.int64), p, q)
