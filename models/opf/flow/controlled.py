"""The state that follows from the controls, and the limits that it breaks, in compiled code.

The controls are the generators' P and voltages, and the devices' settings. This is model/equations.py once
more, for the searches that need a power flow at every evaluation.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from sosopt.models.opf.case import OpfCase
from sosopt.models.opf.flow.power_flow import Flow, empty_flow, set_branch, solve_flow
from sosopt.models.opf.network import KINDS, SHUNT, TAP, TCPS, TCSC, Branches, Buses, Capabilities, Generators
from sosopt.models.opf.state import State, flat_start
from sosopt.solvers.numerics.arrays import Floats, Integers
from sosopt.solvers.numerics.jit import compiled, helper

_MARGIN = 1e-9  # by which a limit may be passed
_WIDEST_Q = 1e4  # for sharing a bus's Q among generators without limits


class ControlledFlow(NamedTuple):
    """A network and the arrays of its power flow. The caller sets `vm`, `pg` and `setting`.

    The power flow overwrites the slack generators' `pg`, and fills `qg`.
    """

    flow: Flow
    buses: Buses
    branches: Branches
    generators: Generators
    capabilities: Capabilities
    is_booster: bool
    slacks: Integers  # the generators that take up the balance
    control_of: Integers  # by kind and place; -1 for none
    start_va: Floats
    vm: Floats
    pg: Floats
    qg: Floats
    setting: Floats
    q_ranges: Floats  # by generator: its least and most Q, at its P
    q_sums: Floats  # by bus: the sum of the least Q, and that of the ranges' widths


def controlled_flow(case: OpfCase) -> ControlledFlow:
    """Prepare the power flow of a case. A bus holds its voltage if a generator there has free Q."""
    network, start = case.network, flat_start(case.network)
    buses, generators, controls = network.buses, network.generators, network.controls
    slacks = _slacks_by_bus(buses, generators)
    has_free_q = generators.qmin < generators.qmax
    has_free_q[network.capabilities.generator[network.capabilities.low == network.capabilities.high]] = False
    holds_angle = np.isin(np.arange(buses.row.size), list(slacks))
    holds_voltage = holds_angle | np.isin(np.arange(buses.row.size), generators.bus[has_free_q])
    control_of = np.full((len(KINDS), max(buses.row.size, network.branches.row.size)), -1, np.int64)
    control_of[controls.kind, controls.place] = np.arange(controls.kind.size)
    return ControlledFlow(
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
    """Choose a slack generator at each reference bus that has one with a range of P.

    An island without such a bus gets its generator with the widest range.
    """
    slacks, balanced, widths = dict[int, int](), set(), generators.pmax - generators.pmin
    is_preferred = buses.is_reference[generators.bus] & (widths > 0)
    for generator in np.lexsort([-widths, ~is_preferred]).tolist():
        bus = int(generators.bus[generator])
        if is_preferred[generator] or buses.island[bus] not in balanced:
            slacks.setdefault(bus, generator)
            balanced.add(buses.island[bus])
    return slacks


def solved_state(case: OpfCase, data: ControlledFlow, is_present: Floats) -> State:
    """Return the state of the last power flow, with each island turned to its reference bus's angle."""
    buses, turns = case.network.buses, np.zeros(case.network.buses.island.max() + 1)
    turns[buses.island[buses.is_reference]] = (buses.va - data.flow.va)[buses.is_reference]
    parts = data.flow.vm, data.flow.va + turns[buses.island], data.pg, data.qg, data.setting, is_present
    return State._make([*map(np.copy, parts), np.zeros(2 * buses.row.size)])


@helper
def _setting(data: ControlledFlow, kind: int, place: int, otherwise: float) -> float:
    """Return the setting of the control of this kind at a branch or bus, or `otherwise` if it has none."""
    return otherwise if data.control_of[kind, place] < 0 else data.setting[data.control_of[kind, place]]


@compiled
def solve_for_controls(data: ControlledFlow) -> bool:
    """Run the power flow at the present controls, and return whether Newton's method converged."""
    flow, buses, branches, generators = data.flow, data.buses, data.branches, data.generators
    for branch in range(branches.r.size):
        tcsc, tcps = _setting(data, TCSC, branch, 0.0), _setting(data, TCPS, branch, 0.0)
        z = complex(branches.r[branch], branches.x[branch] - tcsc)
        ratio = _setting(data, TAP, branch, branches.ratio[branch])
        if data.is_booster:
            ratio *= math.cos(tcps)
        shunt = complex(branches.g[branch], branches.b[branch])
        set_branch(flow, branch, z, shunt, ratio, branches.shift[branch] - tcps)
    for bus in range(buses.pd.size):
        flow.shunt[bus] = complex(buses.gs[bus], buses.bs[bus] + _setting(data, SHUNT, bus, 0.0))
        flow.injection[bus] = -complex(buses.pd[bus], buses.qd[bus])
        flow.vm[bus], flow.va[bus] = data.vm[bus], data.start_va[bus]
    for slack in data.slacks:
        data.pg[slack] = 0.0
    _find_q_ranges(data)
    for generator in range(generators.bus.size):
        flow.injection[generators.bus[generator]] += complex(data.pg[generator], data.q_ranges[generator, 0])
    if not solve_flow(flow):
        return False
    for slack in data.slacks:
        data.pg[slack] = (flow.outflow[generators.bus[slack]] - flow.injection[generators.bus[slack]]).real
    _find_q_ranges(data)
    # The generators at a bus share its Q in proportion to the widths of their ranges.
    for generator in range(generators.bus.size):
        bus, low, high = generators.bus[generator], data.q_ranges[generator, 0], data.q_ranges[generator, 1]
        beyond_least = flow.outflow[bus].imag + buses.qd[bus] - data.q_sums[bus, 0]
        data.qg[generator] = low + beyond_least * (abs(high - low) + 1e-12) / data.q_sums[bus, 1]
    return True


@helper
def _find_q_ranges(data: ControlledFlow) -> None:
    """Fill `q_ranges` from each generator's limits and its capability curve, and sum them into `q_sums`."""
    generators, limits, ranges = data.generators, data.capabilities, data.q_ranges
    for generator in range(generators.bus.size):
        ranges[generator, 0] = max(generators.qmin[generator], -_WIDEST_Q)
        ranges[generator, 1] = min(generators.qmax[generator], _WIDEST_Q)
        data.q_sums[generators.bus[generator], 0] = data.q_sums[generators.bus[generator], 1] = 0.0
    for row in range(limits.generator.size):
        generator = limits.generator[row]
        shift = limits.slope[row] * data.pg[generator]
        ranges[generator, 0] = max(ranges[generator, 0], limits.low[row] + shift)
        ranges[generator, 1] = min(ranges[generator, 1], limits.high[row] + shift)
    for generator in range(generators.bus.size):
        data.q_sums[generators.bus[generator], 0] += ranges[generator, 0]
        data.q_sums[generators.bus[generator], 1] += abs(ranges[generator, 1] - ranges[generator, 0]) + 1e-12


@helper
def excess(value: float, low: float, high: float) -> float:
    """Return how far a value lies outside its limits, or 0."""
    return max(low - value - _MARGIN, 0.0) + max(value - high - _MARGIN, 0.0)


@helper
def violation_and_loss(data: ControlledFlow) -> tuple[float, float]:
    """Return the last power flow's summed excess over all limits, and its loss, in per unit."""
    flow, branches, generators, violation, loss = data.flow, data.branches, data.generators, 0.0, 0.0
    for bus in range(flow.vm.size):
        violation += excess(flow.vm[bus], data.buses.vmin[bus], data.buses.vmax[bus])
    for generator in range(data.pg.size):
        violation += excess(data.pg[generator], generators.pmin[generator], generators.pmax[generator])
        violation += excess(data.qg[generator], data.q_ranges[generator, 0], data.q_ranges[generator, 1])
    for branch in range(branches.r.size):
        across = flow.va[branches.start[branch]] - flow.va[branches.end[branch]]
        violation += excess(across, branches.angle_low[branch], branches.angle_high[branch])
        for side in range(2):
            power = flow.entering[branch, side]
            vm = flow.vm[flow.ends[branch, side]] if branches.limits_current[branch] else 1.0
            violation += excess(math.sqrt(power.real**2 + power.imag**2), 0.0, vm * branches.rate[branch])
            loss += power.real
    return violation, loss
