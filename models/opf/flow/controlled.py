"""The state that follows from the controls: generators' P and voltages, and the settings."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from sosopt.models.opf.case import OpfCase
from sosopt.models.opf.flow.power_flow import Flow, empty_flow, set_branch, solve_flow
from sosopt.models.opf.network import SHUNT, TAP, TCPS, TCSC, Branches, Buses, Capabilities, Generators
from sosopt.models.opf.state import State, flat_start
from sosopt.solvers.numerics.arrays import Floats, Integers
from sosopt.solvers.numerics.jit import compiled, helper

_WIDEST_Q = 1e4  # for sharing a bus's Q among generators without limits


class Controlled(NamedTuple):
    """`vm`, `pg` and `setting` are inputs, but for the slack generators' P."""

    flow: Flow
    buses: Buses
    branches: Branches
    generators: Generators
    capabilities: Capabilities
    is_booster: bool
    slacks: Integers  # generators
    control_of: Integers  # by kind and place; -1 for none
    start_va: Floats
    vm: Floats
    pg: Floats
    qg: Floats
    setting: Floats
    q_ranges: Floats  # by generator, at its P
    q_sums: Floats  # of those, by bus


def controlled(case: OpfCase) -> Controlled:
    network, start = case.network, flat_start(case.network)
    buses, generators, controls = network.buses, network.generators, network.controls
    slacks = _slacks_by_bus(buses, generators)
    has_free_q = generators.qmin < generators.qmax
    has_free_q[network.capabilities.generator[network.capabilities.low == network.capabilities.high]] = False
    holds_angle, holds_voltage = (
        np.isin(np.arange(buses.row.size), held)
        for held in (list(slacks), [*slacks, *generators.bus[has_free_q]])
    )
    control_of = np.full((4, max(buses.row.size, network.branches.row.size)), -1, np.int64)
    control_of[controls.kind, controls.place] = np.arange(controls.kind.size)
    return Controlled(
        empty_flow(network, holds_angle, holds_voltage),
        buses,
        network.branches,
        generators,
        network.capabilities,
        case.is_booster,
        np.array(list(slacks.values()), np.int64),
        control_of,
        start.va,
        start.vm,
        start.pg,
        start.qg,
        start.setting,
        np.zeros((generators.row.size, 2)),
        np.zeros((buses.row.size, 2)),
    )


def _slacks_by_bus(buses: Buses, generators: Generators) -> dict[int, int]:
    """One at each reference that has a generator with a range, and otherwise the island's widest."""
    slacks, balanced, room = dict[int, int](), set(), generators.pmax - generators.pmin
    suits = buses.is_reference[generators.bus] & (room > 0)
    for generator in np.lexsort([-room, ~suits]).tolist():
        bus = int(generators.bus[generator])
        if suits[generator] or buses.island[bus] not in balanced:
            slacks.setdefault(bus, generator)
            balanced.add(buses.island[bus])
    return slacks


def state_after(case: OpfCase, data: Controlled, is_present: Floats) -> State:
    """Of the last power flow, with each island turned to its reference's angle."""
    buses, turns = case.network.buses, np.zeros(case.network.buses.island.max() + 1)
    turns[buses.island[buses.is_reference]] = (buses.va - data.flow.va)[buses.is_reference]
    parts = data.flow.vm, data.flow.va + turns[buses.island], data.pg, data.qg, data.setting, is_present
    return State._make([*map(np.copy, parts), np.zeros(2 * buses.row.size)])


@helper
def _setting(data: Controlled, kind: int, place: int, otherwise: float) -> float:
    return otherwise if data.control_of[kind, place] < 0 else data.setting[data.control_of[kind, place]]


@compiled
def follow_controls(data: Controlled) -> bool:
    """False if Newton's method finds no state."""
    flow, buses, branches, generators = data.flow, data.buses, data.branches, data.generators
    for branch in range(branches.r.size):
        tcps, z = (
            _setting(data, TCPS, branch, 0.0),
            complex(branches.r[branch], branches.x[branch] - _setting(data, TCSC, branch, 0.0)),
        )
        ratio = _setting(data, TAP, branch, branches.ratio[branch]) * (
            math.cos(tcps) if data.is_booster else 1.0
        )
        shunt = complex(branches.g[branch], branches.b[branch])
        set_branch(flow, branch, z, shunt, ratio, branches.shift[branch] - tcps)
    for bus in range(buses.pd.size):
        flow.shunt[bus] = complex(buses.gs[bus], buses.bs[bus] + _setting(data, SHUNT, bus, 0.0))
        flow.given[bus] = -complex(buses.pd[bus], buses.qd[bus])
        flow.vm[bus], flow.va[bus] = data.vm[bus], data.start_va[bus]
    for slack in data.slacks:
        data.pg[slack] = 0.0
    _find_q_ranges(data)
    for generator in range(generators.bus.size):
        flow.given[generators.bus[generator]] += complex(data.pg[generator], data.q_ranges[generator, 0])
    if not solve_flow(flow):
        return False
    for slack in data.slacks:
        data.pg[slack] = (flow.taken[generators.bus[slack]] - flow.given[generators.bus[slack]]).real
    _find_q_ranges(data)
    for generator in range(generators.bus.size):
        bus, low, high = generators.bus[generator], data.q_ranges[generator, 0], data.q_ranges[generator, 1]
        beyond_least = flow.taken[bus].imag + buses.qd[bus] - data.q_sums[bus, 0]
        data.qg[generator] = low + beyond_least * (abs(high - low) + 1e-12) / data.q_sums[bus, 1]
    return True


@helper
def _find_q_ranges(data: Controlled) -> None:
    """And by bus, the sum of their lower ends and that of their widths."""
    generators, limits, ranges = data.generators, data.capabilities, data.q_ranges
    for generator in range(generators.bus.size):
        ranges[generator, 0], ranges[generator, 1] = (
            max(generators.qmin[generator], -_WIDEST_Q),
            min(generators.qmax[generator], _WIDEST_Q),
        )
        data.q_sums[generators.bus[generator], 0] = data.q_sums[generators.bus[generator], 1] = 0.0
    for row in range(limits.generator.size):
        generator = limits.generator[row]
        ranges[generator, 0] = max(
            ranges[generator, 0], limits.low[row] + limits.slope[row] * data.pg[generator]
        )
        ranges[generator, 1] = min(
            ranges[generator, 1], limits.high[row] + limits.slope[row] * data.pg[generator]
        )
    for generator in range(generators.bus.size):
        data.q_sums[generators.bus[generator], 0] += ranges[generator, 0]
        data.q_sums[generators.bus[generator], 1] += abs(ranges[generator, 1] - ranges[generator, 0]) + 1e-12
