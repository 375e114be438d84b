"""An operating point, and the ranges to which a subproblem holds it."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve

from sosopt.models.opf.network import Network
from sosopt.solvers.numerics.arrays import Floats


class State(NamedTuple):
    """An operating point, in per unit and radians."""

    vm: Floats
    va: Floats
    pg: Floats
    qg: Floats
    setting: Floats  # by control
    is_present: Floats  # by control: 0 for a candidate without a device
    prices: Floats  # what a load of P, and then of Q, at each bus adds to the objective; all 0 if not known

    @property
    def outputs(self) -> Floats:
        """Every generator's P, and then every generator's Q."""
        return np.concatenate([self.pg, self.qg])


class Ranges(NamedTuple):
    """Limits on the generators' active outputs and on the controls' settings."""

    pmin: Floats
    pmax: Floats
    low: Floats  # by control
    high: Floats


def whole_ranges(network: Network) -> Ranges:
    """Return copies of the network's own ranges, with a device on every candidate and no steps."""
    generators, controls = network.generators, network.controls
    return Ranges(*map(np.copy, (generators.pmin, generators.pmax, controls.low, controls.high)))


def point_of(state: State) -> Floats:
    """Return a state as the flat vector that the ledger keeps."""
    return np.concatenate(state)


def state_of(network: Network, point: Floats) -> State:
    """Return the state in a vector that `point_of` made."""
    sizes = np.repeat([network.buses.row.size, network.generators.row.size, network.controls.kind.size], 2)
    return State(*np.split(point.copy(), np.cumsum(sizes)))


def flat_start(network: Network) -> State:
    """Return a start with voltages near 1 pu, at which all generators give the same share of their ranges.

    Together they meet the load. A range counts as at most about the whole load, so it may be infinite.
    """
    buses, generators, controls = network.buses, network.generators, network.controls
    widest = np.abs(buses.pd).sum() + 1.0
    low = np.where(np.isinf(generators.pmin), np.minimum(generators.pmax, 0.0), generators.pmin)
    room = np.minimum(generators.pmax - low, widest)
    share = np.clip((buses.pd.sum() - low.sum()) / (room.sum() or 1.0), 0.0, 1.0)
    return State(
        vm=np.clip(1.0, buses.vmin, buses.vmax),
        va=_no_load_angles(network),
        pg=low + share * room,
        qg=np.clip(0.0, generators.qmin, generators.qmax),
        setting=np.where(controls.is_candidate, 0.0, (controls.low + controls.high) / 2),
        is_present=(~controls.is_candidate).astype(float),
        prices=np.zeros(2 * buses.row.size),
    )


def _no_load_angles(network: Network) -> Floats:
    """Return the angles of a DC power flow without load, which phase shifts may turn far from 0."""
    buses, branches = network.buses, network.branches
    angles, free = np.where(buses.is_reference, buses.va, 0.0), np.flatnonzero(~buses.is_reference)
    if free.size and (angles.any() or branches.shift.any()):
        identity = sparse.eye_array(angles.size, format="csr")
        across = identity[branches.start] - identity[branches.end]
        weighted = (across[:, free].T / np.hypot(branches.r, branches.x)).tocsr()
        laplacian = (weighted @ across[:, free]).tocsc()
        angles[free] = spsolve(laplacian, weighted @ (branches.shift - across @ angles))
    return angles
