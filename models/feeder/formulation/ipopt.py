"""Solves the feeder's Pyomo model with Ipopt, within bounds that the caller narrows to fix decisions."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from sosopt.models.feeder.formulation.model import variables_of
from sosopt.solvers.algebra.components import limits_of
from sosopt.solvers.algebra.reading import read_model
from sosopt.solvers.backends.smooth import SmoothProgram
from sosopt.solvers.clock import Clock
from sosopt.solvers.numerics.arrays import Floats, ends_of


class LocalSolution(NamedTuple):
    status: str
    values: Floats
    objective: float


class ModelProgram:
    """The model, translated once for Ipopt. Every array is in the order of `variables_of`.

    Switch positions are parameters, which keep their starting values. Other binaries are relaxed.
    """

    def __init__(self, model: Any, backend: str | None, options: Mapping[str, Any]) -> None:
        variables, graph = variables_of(model), read_model(model)
        positions = {id(variable): position for position, variable in enumerate(variables)}
        self._in_graph = np.array([positions[id(variable)] for variable in graph.variables], np.int64)
        self._bounds = ends_of(map(limits_of, variables))
        switches = 0 if model.component("closed") is None else len(model.closed)
        self._program = SmoothProgram(graph, self._in_graph >= switches, backend=backend, options=options)

    def bounds(self) -> tuple[Floats, Floats]:
        """Return copies of the variables' lower and upper bounds."""
        return self._bounds[0].copy(), self._bounds[1].copy()

    def solve(self, start: Floats, lower: Floats, upper: Floats, clock: Clock) -> LocalSolution:
        """Run Ipopt from a start, and return its last iterate whether or not it converged."""
        used, values = self._in_graph, start.copy()
        found = self._program.solve(np.nan_to_num(start[used]), lower[used], upper[used], clock)
        values[used] = found.point
        return LocalSolution(found.status, values, found.score)
