"""Ipopt on the Pyomo model, with the switch positions fixed."""

from __future__ import annotations

import logging
from typing import Any

import numpy as np

from sosopt.models.feeder.formulation.ipopt import LocalSolution, ModelProgram
from sosopt.solvers.clock import Clock
from sosopt.solvers.numerics.arrays import Floats

_SAME_SHARE, _SAME_KW = 1e-5, 1e-3


class HeldSwitches:
    """Solves the model's power flow equations for the switch positions of a given point."""

    def __init__(self, model: Any, backend: str | None) -> None:
        self._branches = len(model.closed)
        self._program = ModelProgram(model, backend, {})

    def solve(self, start: Floats, clock: Clock) -> LocalSolution | None:
        """Return Ipopt's solution for the switch positions of `start`, or None if it does not converge."""
        is_open = start[: self._branches] < 0.5
        always = np.ones(self._branches, bool)
        # What the positions settle is fixed too, so that no pair of big-M rows leaves Ipopt without an
        # interior. The groups are closed, buses_served, across_switch, p, q and current_sq.
        fixed = np.flatnonzero(np.concatenate([always, always, ~is_open, is_open, is_open, is_open]))
        lower, upper = self._program.bounds()
        lower[fixed] = upper[fixed] = start[fixed]
        found = self._program.solve(start, lower, upper, clock)
        return found if found.status == "solved" else None

    def confirm(self, point: Floats, objective: float, clock: Clock) -> None:
        """Warn if Ipopt disagrees with the power flow's objective at a point.

        Ipopt's own point is not kept: it is less exact, and could win by the tolerance alone.
        """
        found = self.solve(point, clock)
        if found and abs(found.objective - objective) > _SAME_SHARE * abs(objective) + _SAME_KW:
            logging.getLogger("sosopt").warning(
                "Ipopt finds %.6f kW where the power flow has %.6f kW.", found.objective, objective
            )
