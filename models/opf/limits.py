"""Each limit of a case at a state, in the field's words."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from sosopt.models.opf.algebra import flows_at, parts_at, rates_at, weighted
from sosopt.models.opf.case import OpfCase
from sosopt.models.opf.network import KINDS, SHUNT, setting_units
from sosopt.models.opf.state import State
from sosopt.solvers.numerics.arrays import Floats

SETTING_UNITS = ("", "Mvar", "pu", "degrees")  # by kind


class Limited(NamedTuple):
    """One quantity of some elements, in the model's units."""

    element: str
    labels: Sequence[Any]
    quantity: str
    values: Floats
    low: Any
    high: Any
    unit: str
    per_unit: float  # what a value of 1 is in that unit


def limits_at(case: OpfCase, state: State) -> Iterator[Limited]:
    network, base, degrees = case.network, case.network.base_mva, math.degrees(1)
    buses, branches, generators, controls = (
        network.buses,
        network.branches,
        network.generators,
        network.controls,
    )
    names, lines, flows = network.generator_labels, network.branch_labels, flows_at(case, state)
    yield Limited("bus", network.bus_labels, "voltage", state.vm, buses.vmin, buses.vmax, "pu", 1.0)
    yield Limited("generator", names, "P", state.pg, generators.pmin, generators.pmax, "MW", base)
    yield Limited("generator", names, "Q", state.qg, generators.qmin, generators.qmax, "Mvar", base)
    own, slope, low, high = network.capabilities
    moved = slope * state.pg[own]
    yield Limited(
        "generator",
        [names[one] for one in own],
        "Q for its P",
        state.qg[own],
        low + moved,
        high + moved,
        "Mvar",
        base,
    )
    for end, powers, rate in zip(
        ("from", "to"), (flows[:2], flows[2:]), rates_at(network, state.vm), strict=True
    ):
        yield Limited(
            "branch", lines, f"flow at the {end} end", np.hypot(*powers), -math.inf, rate, "MVA", base
        )
    across = state.va[branches.start] - state.va[branches.end]
    yield Limited(
        "branch", lines, "angle", across, branches.angle_low, branches.angle_high, "degrees", degrees
    )
    control_names = network.control_names
    for kind, (name, unit, size) in enumerate(zip(KINDS, SETTING_UNITS, setting_units(base), strict=True)):
        own = np.flatnonzero((controls.kind == kind) & (state.is_present > 0))
        labels, element = [control_names[control][1] for control in own], "bus" if kind == SHUNT else "branch"
        yield Limited(
            element, labels, name, state.setting[own], controls.low[own], controls.high[own], unit, size
        )
    for name, (weights, limit) in case.caps.items():
        value = np.array([weighted(weights, parts_at(case, state))])
        yield Limited(
            "objective", [name], "value", value, -math.inf, limit, "", abs(case.at_most[name]) or 1.0
        )
