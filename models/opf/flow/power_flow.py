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
    """The arrays of a power flow. Where one has two columns by branch, they are the from and the to end.

    The caller sets the admittances and injections, and `vm` and `va` as the start and the held values.
    """

    ends: Integers
    blocks: Integers  # the Jacobian's block in each end's row and the other end's column
    holds_angle: Flags  # a slack bus, whose P is free
    holds_voltage: Flags  # a bus whose Q is free
    own: Any  # the self admittance of each end
    mutual: Any  # the mutual admittance, which multiplies the other end's voltage
    shunt: Any
    injection: Any  # generation less load
    vm: Floats
    va: Floats
    voltage: Any
    entering: Any  # power, by branch and end
    outflow: Any  # by bus: the power that its branches and its shunt take
    steps: Floats  # by bus: the mismatches of P and Q, and after the solve Newton's step
    factors: Factors


def empty_flow(network: Network, holds_angle: Flags, holds_voltage: Flags) -> Flow:
    """Allocate a network's power flow, and fix the pattern of its Jacobian."""
    ends, buses = np.column_stack([network.branches.start, network.branches.end]), holds_angle.size
    factors, blocks = empty_factors(buses, [(start, end) for start, end in ends.tolist()])
    own, mutual, entering = (np.zeros(ends.shape, complex) for _ in range(3))
    shunt, injection, voltage, outflow = (np.zeros(buses, complex) for _ in range(4))
    vm, va, steps = np.ones(buses), np.zeros(buses), np.zeros((buses, 2))
    inputs = holds_angle, holds_voltage, own, mutual, shunt, injection
    return Flow(ends, blocks, *inputs, vm, va, voltage, entering, outflow, steps, factors)


@helper
def set_branch(flow: Flow, branch: int, z: complex, shunt: complex, ratio: float, shift: float) -> None:
    """Set a branch's self and mutual admittances: a transformer at the from end, then a pi circuit."""
    series, inverse_ratio = 1.0 / z, complex(math.cos(shift), math.sin(shift)) / ratio
    flow.own[branch, 1] = series + 0.5 * shunt
    flow.own[branch, 0] = flow.own[branch, 1] * ratio**-2.0
    flow.mutual[branch, 0], flow.mutual[branch, 1] = (
        -series * inverse_ratio,
        -series * inverse_ratio.conjugate(),
    )


@compiled
def solve_flow(flow: Flow) -> bool:
    """Take Newton's steps from the present voltages, and return whether they converged."""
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
    """Compute the flows, the mismatches and the Jacobian, and return the root mean square mismatch.

    The unknowns are the angles and the logarithms of the magnitudes.
    """
    blocks, mismatch = flow.factors.blocks, 0.0
    for block in range(blocks.shape[0]):
        blocks[block, 0] = blocks[block, 1] = blocks[block, 2] = blocks[block, 3] = 0.0
    for bus in range(flow.vm.size):
        flow.voltage[bus] = flow.vm[bus] * complex(math.cos(flow.va[bus]), math.sin(flow.va[bus]))
        flow.outflow[bus] = flow.shunt[bus].conjugate() * flow.vm[bus] ** 2
        _add_derivatives(
            blocks, bus, flow.holds_angle[bus], flow.holds_voltage[bus], 0j, 2.0 * flow.outflow[bus]
        )
    for branch in range(flow.ends.shape[0]):
        for side in range(2):
            bus, other = flow.ends[branch, side], flow.ends[branch, 1 - side]
            own = flow.own[branch, side].conjugate() * flow.vm[bus] ** 2
            mutual = flow.voltage[bus] * (flow.mutual[branch, side] * flow.voltage[other]).conjugate()
            flow.entering[branch, side] = own + mutual
            flow.outflow[bus] += own + mutual
            free_p, free_q = flow.holds_angle[bus], flow.holds_voltage[bus]
            _add_derivatives(blocks, bus, free_p, free_q, 1j * mutual, 2.0 * own + mutual)
            _add_derivatives(blocks, flow.blocks[branch, side], free_p, free_q, -1j * mutual, mutual)
    for bus in range(flow.vm.size):
        residual = flow.injection[bus] - flow.outflow[bus]
        flow.steps[bus, 0] = 0.0 if flow.holds_angle[bus] else residual.real
        flow.steps[bus, 1] = 0.0 if flow.holds_voltage[bus] else residual.imag
        blocks[bus, 0] += flow.holds_angle[bus]
        blocks[bus, 3] += flow.holds_voltage[bus]
        mismatch += flow.steps[bus, 0] ** 2 + flow.steps[bus, 1] ** 2
    return math.sqrt(mismatch / flow.vm.size)


@helper
def _add_derivatives(
    blocks: Floats, block: int, free_p: bool, free_q: bool, by_angle: complex, by_magnitude: complex
) -> None:
    """Add a complex power's derivatives to a block of the Jacobian.

    The row of a free P or Q gets none, since it says only that the bus's angle or magnitude stays.
    """
    if not free_p:
        blocks[block, 0] += by_angle.real
        blocks[block, 1] += by_magnitude.real
    if not free_q:
        blocks[block, 2] += by_angle.imag
        blocks[block, 3] += by_magnitude.imag
