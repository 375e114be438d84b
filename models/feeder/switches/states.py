"""Evaluates a case's radial states for the search, the proofs and the model."""

from __future__ import annotations

import math

import numpy as np

from sosopt.models.feeder.case.definition import FeederCase
from sosopt.models.feeder.flow.grid import Grid, Tree, empty_tree, grid_of, orient
from sosopt.models.feeder.flow.sweep import Flow, empty_flow, penalty_and_violation, score_state, solve_state
from sosopt.models.feeder.formulation.network import network_values
from sosopt.models.feeder.formulation.switches import switch_values
from sosopt.models.feeder.switches.loops import loops_of
from sosopt.models.feeder.topology import nearest_radial_state
from sosopt.solvers.numerics.arrays import Flags, Floats


class RadialStates:
    """Holds a case's grid, its loops and the radial state nearest to its own switch positions.

    A state is a flag for each branch, which says whether it is closed.
    """

    def __init__(self, case: FeederCase) -> None:
        self.grid = grid_of(case.feeder, case.limits)
        self.initial = np.array(nearest_radial_state(case.feeder))
        self._tree, self._flow = empty_tree(self.grid), empty_flow(self.grid)
        self.score(self.initial)
        self.loops = loops_of(self.grid, self._tree)

    def score(self, closed: Flags) -> tuple[float, float]:
        """Return a state's objective and violation. Both are infinite if it has no power flow."""
        self._tree.closed[:] = closed
        return score_state(self.grid, self._tree, self._flow)

    def point(self, closed: Flags) -> Floats | None:
        """Return the model's variables at a state, or None unless it is radial and keeps the hard limits."""
        grid, tree, flow = self.grid, self._tree, self._flow
        tree.closed[:] = closed
        if solve_state(grid, tree, flow) == math.inf or penalty_and_violation(grid, tree, flow)[1] > 0:
            return None
        return point_of(grid, tree, flow)

    def state_of(self, point: Floats) -> Flags:
        """Return the switch positions in a vector of the model's variables."""
        return point[: self.initial.size] > 0.5

    def flat_start(self) -> Floats:
        """Return the model's variables for the initial state with no flow, and voltages as at a source."""
        grid = self.grid
        tree, flow = empty_tree(grid), empty_flow(grid)
        tree.closed[:] = self.initial
        orient(grid, tree)
        flow.v_sq[:] = np.where(grid.source_v_sq > 0, grid.source_v_sq, grid.source_v_sq.max())
        return point_of(grid, tree, flow)


def point_of(grid: Grid, tree: Tree, flow: Flow) -> Floats:
    """Return the values of `variables_of` the model at the power flow of a radial state."""
    return np.concatenate([switch_values(grid, tree, flow), network_values(grid, tree, flow)])
