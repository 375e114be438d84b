"""Newton's power flow in polar form, compiled."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from sosopt.models.opf.flow.factorisation import Factors, empty_factors, solve_in_place
from sosopt.models.opf.network import Network
from sosopt.solvers.numerics.arrays import Flags, Floats, Integers
from sosopt.solvers.numerics.jit import compiled, helper

_MOST_STEPS, _MISMATCH = 15, 1e-9


class Flow(NamedTuple):
    """The caller sets what is held, and a start. Two columns are for a branch's from and to ends."""

    ends: Integers
    blocks: Integers  # of each end's row, in the other end's column
    holds_angle: Flags  # a slack bus, whose P is free
    holds_voltage: Flags  # its Q is free
    own: Any  # admittances: of each end to its own voltage
    mutual: Any  # and to the other end's
    shunt: Any
    given: Any  # generation less load
    vm: Floats
    va: Floats
    voltage: Any
    entering: Any  # power, by branch and end
    taken: Any  # by each bus's branches and shunt
    steps: Floats
    factors: Factors


def empty_flow(network: Network, holds_angle: Flags, holds_voltage: Flags) -> Flow:
    ends, buses = np.column_stack([network.branches.start, network.branches.end]), holds_angle.size
    factors, blocks = empty_factors(buses, [(start, end) for start, end in ends.tolist()])
    own, mutual, entering = (np.zeros(ends.shape, complex) for _ in range(3))
    shunt, given, voltage, taken = (np.zeros(buses, complex) for _ in range(4))
    vm, va, steps = np.ones(buses), np.zeros(buses), np.zeros((buses, 2))
    return Flow(
        ends,
        blocks,
        holds_angle,
        holds_voltage,
        own,
        mutual,
        shunt,
        given,
        vm,
        va,
        voltage,
        entering,
        taken,
        steps,
        factors,
    )


@helper
def set_branch(flow: Flow, branch: int, z: complex, shunt: complex, ratio: float, shift: float) -> None:
    series, turn = 1.0 / z, complex(math.cos(shift), math.sin(shift)) / ratio
    flow.own[branch, 1] = series + 0.5 * shunt
    flow.own[branch, 0] = flow.own[branch, 1] * ratio**-2.0
    flow.mutual[branch, 0], flow.mutual[branch, 1] = -series * turn, -series * turn.conjugate()


@compiled
def solve_flow(flow: Flow) -> bool:
    for _ in range(_MOST_STEPS):
        mismatch = _linearise(flow)
        if not _MISMATCH < mismatch < 1e12:
            return mismatch <= _MISMATCH
        solve_in_place(flow.factors, flow.steps)
        for bus in range(flow.vm.size):
            flow.va[bus] += flow.steps[bus, 0]
            flow.vm[bus] *= 1.0 + flow.steps[bus, 1]
    return False


@helper
def _linearise(flow: Flow) -> float:
    """The powers, and their slopes in the angles and in the log magnitudes. Gives the mismatch."""
    blocks, mismatch = flow.factors.blocks, 0.0
    for block in range(blocks.shape[0]):
        blocks[block, 0] = blocks[block, 1] = blocks[block, 2] = blocks[block, 3] = 0.0
    for bus in range(flow.vm.size):
        flow.voltage[bus] = flow.vm[bus] * complex(math.cos(flow.va[bus]), math.sin(flow.va[bus]))
        flow.taken[bus] = flow.shunt[bus].conjugate() * flow.vm[bus] ** 2
        _add_slopes(blocks, bus, flow.holds_angle[bus], flow.holds_voltage[bus], 0j, 2.0 * flow.taken[bus])
    for branch in range(flow.ends.shape[0]):
        for side in range(2):
            bus, other = flow.ends[branch, side], flow.ends[branch, 1 - side]
            own = flow.own[branch, side].conjugate() * flow.vm[bus] ** 2
            mutual = flow.voltage[bus] * (flow.mutual[branch, side] * flow.voltage[other]).conjugate()
            flow.entering[branch, side] = own + mutual
            flow.taken[bus] += own + mutual
            free_p, free_q = flow.holds_angle[bus], flow.holds_voltage[bus]
            _add_slopes(blocks, bus, free_p, free_q, 1j * mutual, 2.0 * own + mutual)
            _add_slopes(blocks, flow.blocks[branch, side], free_p, free_q, -1j * mutual, mutual)
    for bus in range(flow.vm.size):
        lacking = flow.given[bus] - flow.taken[bus]
        flow.steps[bus, 0] = 0.0 if flow.holds_angle[bus] else lacking.real
        flow.steps[bus, 1] = 0.0 if flow.holds_voltage[bus] else lacking.imag
        blocks[bus, 0] += flow.holds_angle[bus]
        blocks[bus, 3] += flow.holds_voltage[bus]
        mismatch += flow.steps[bus, 0] ** 2 + flow.steps[bus, 1] ** 2
    return math.sqrt(mismatch / flow.vm.size)


@helper
def _add_slopes(
    blocks: Floats, block: int, free_p: bool, free_q: bool, by_angle: complex, by_size: complex
) -> None:
    """The row of a free power says only that its bus's angle, or magnitude, stays."""
    if not free_p:
        blocks[block, 0] += by_angle.real
        blocks[block, 1] += by_size.real
    if not free_q:
        blocks[block, 2] += by_angle.imag
        blocks[block, 3] += by_size.imag
