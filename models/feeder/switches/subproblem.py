"""Ipopt on the Pyomo model, with the switches held."""

from __future__ import annotations

import logging

import numpy as np
import pyomo.environ as pyo

from sosopt.models.feeder.switches.formulation import variables_of
from sosopt.solvers.algebra.components import limits_of
from sosopt.solvers.algebra.reading import read_model
from sosopt.solvers.backends.smooth import SmoothProgram
from sosopt.solvers.clock import Clock
from sosopt.solvers.numerics.arrays import Floats, ends_of

_SAME_SHARE, _SAME_KW = 1e-5, 1e-3


class HeldSwitches:
    def __init__(self, model: pyo.ConcreteModel, backend: str | None) -> None:
        self._model, self._variables = model, variables_of(model)
        self._graph = read_model(model)
        places = {id(variable): place for place, variable in enumerate(self._variables)}
        self._places = np.array([places[id(variable)] for variable in self._graph.variables], np.int64)
        self._is_switch = self._places < len(model.closed)
        self._program = SmoothProgram(self._graph, ~self._is_switch, backend=backend, options={})

    def solve(self, start: Floats, clock: Clock) -> tuple[Floats, float] | None:
        """The point and its objective, if Ipopt converges."""
        point, branches = start.copy(), len(self._model.closed)
        lower, upper = ends_of(map(limits_of, self._variables))
        is_open = point[:branches] < 0.5
        # The first six groups of a point are by branch. What the switches settle is held, so that no pair
        # of rows leaves Ipopt without an interior.
        held = np.concatenate([np.ones(branches, bool), np.ones(branches, bool), ~is_open, *[is_open] * 3])
        lower[: held.size][held] = upper[: held.size][held] = point[: held.size][held]
        found = self._program.solve(point[self._places], lower[self._places], upper[self._places], clock)
        point[self._places] = found.point
        return (point, found.score) if found.status == "solved" else None

    def confirm(self, point: Floats, objective: float, clock: Clock) -> None:
        """Warn if Ipopt disagrees. Its own point is less exact, and could win by the tolerance alone."""
        found = self.solve(point, clock)
        if found and abs(found[1] - objective) > _SAME_SHARE * abs(objective) + _SAME_KW:
            logging.getLogger("sosopt").warning(
                "Ipopt finds %.6f kW where the power flow has %.6f kW.", found[1], objective
            )
