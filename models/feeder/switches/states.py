"""A case's radial states, as the search, the proofs and the model see them."""

from __future__ import annotations

import math

import numpy as np

from sosopt.models.feeder.case.definition import FeederCase
from sosopt.models.feeder.flow.grid import Grid, Tree, empty_tree, grid_of, orient
from sosopt.models.feeder.flow.sweep import Flow, empty_flow, limit_terms, score_state, solve_state
from sosopt.models.feeder.formulation.network import network_values
from sosopt.models.feeder.formulation.switches import switch_values
from sosopt.models.feeder.switches.loops import loops_of
from sosopt.models.feeder.topology import nearest_radial_state
from sosopt.solvers.numerics.arrays import Flags, Floats


class States:
    """A state is a flag for each branch: whether it is closed."""

    def __init__(self, case: FeederCase) -> None:
        self.grid = grid_of(case.feeder, case.limits)
        self.first = np.array(nearest_radial_state(case.feeder))
        self._tree, self._flow = empty_tree(self.grid), empty_flow(self.grid)
        self.score(self.first)
        self.loops = loops_of(self.grid, self._tree)

    def score(self, closed: Flags) -> tuple[float, float]:
        """The objective and the violation."""
        self._tree.closed[:] = closed
        return score_state(self.grid, self._tree, self._flow)

    def point(self, closed: Flags) -> Floats | None:
        """Every variable of the model. None unless the state is radial and keeps the hard limits."""
        grid, tree, flow = self.grid, self._tree, self._flow
        tree.closed[:] = closed
        if solve_state(grid, tree, flow) == math.inf or limit_terms(grid, tree, flow)[1] > 0:
            return None
        return point_of(grid, tree, flow)

    def state_of(self, point: Floats) -> Flags:
        return point[: self.first.size] > 0.5

    def flat_start(self) -> Floats:
        """Return the model's variables for the first state with no flow, and every voltage at a source's."""
        grid = self.grid
        tree, flow = empty_tree(grid), empty_flow(grid)
        tree.closed[:] = self.first
        orient(grid, tree)
        flow.v_sq[:] = np.where(grid.source_v_sq > 0, grid.source_v_sq, grid.source_v_sq.max())
        return point_of(grid, tree, flow)


def point_of(grid: Grid, tree: Tree, flow: Flow) -> Floats:
    """Return the values of `variables_of` the model at the power flow of a radial state."""
    return np.concatenate([switch_values(grid, tree, flow), network_values(grid, tree, flow)])
