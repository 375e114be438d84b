"""An operating point, and the ranges to which a subproblem holds it."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve

from sosopt.models.opf.network import Network
from sosopt.solvers.numerics.arrays import Floats


class State(NamedTuple):
    vm: Floats
    va: Floats
    pg: Floats
    qg: Floats
    setting: Floats  # by control
    is_present: Floats  # by control: 0 for a candidate without a device
    prices: Floats  # what a load of P, and then of Q, at each bus adds to the objective; all 0 if not known


class Ranges(NamedTuple):
    pmin: Floats
    pmax: Floats
    low: Floats  # by control
    high: Floats


def whole_ranges(network: Network) -> Ranges:
    """Copies, with every candidate free and no steps."""
    generators, controls = network.generators, network.controls
    return Ranges(*map(np.copy, (generators.pmin, generators.pmax, controls.low, controls.high)))


def point_of(state: State) -> Floats:
    return np.concatenate(state)


def state_of(network: Network, point: Floats) -> State:
    sizes = np.repeat([network.buses.row.size, network.generators.row.size, network.controls.kind.size], 2)
    return State(*np.split(point.copy(), np.cumsum(sizes)))


def flat_start(network: Network) -> State:
    buses, generators, controls = network.buses, network.generators, network.controls
    # Each generator gives a like share of its range, as far as an infinite one has any.
    reach = np.abs(buses.pd).sum() + 1.0
    low = np.where(np.isinf(generators.pmin), np.minimum(generators.pmax, 0.0), generators.pmin)
    room = np.minimum(generators.pmax - low, reach)
    share = np.clip((buses.pd.sum() - low.sum()) / (room.sum() or 1.0), 0.0, 1.0)
    return State(
        vm=np.clip(1.0, buses.vmin, buses.vmax),
        va=_idle_angles(network),
        pg=low + share * room,
        qg=np.clip(0.0, generators.qmin, generators.qmax),
        setting=np.where(controls.is_candidate, 0.0, (controls.low + controls.high) / 2),
        is_present=(~controls.is_candidate).astype(float),
        prices=np.zeros(2 * buses.row.size),
    )


def _idle_angles(network: Network) -> Floats:
    """Those of a DC power flow without load. Behind a transformer they may be far from the reference's."""
    buses, branches = network.buses, network.branches
    angles, free = np.where(buses.is_reference, buses.va, 0.0), np.flatnonzero(~buses.is_reference)
    if free.size and (angles.any() or branches.shift.any()):
        each = sparse.eye_array(angles.size, format="csr")
        across = each[branches.start] - each[branches.end]
        weighted = (across[:, free].T / np.hypot(branches.r, branches.x)).tocsr()
        angles[free] = spsolve(
            (weighted @ across[:, free]).tocsc(), weighted @ (branches.shift - across @ angles)
        )
    return angles
