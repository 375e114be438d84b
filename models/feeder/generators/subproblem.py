"""Ipopt on the Pyomo model: with the sites held, or relaxed."""

from __future__ import annotations

from typing import Any

import numpy as np

from sosopt.models.feeder.generators.case import PlacementCase
from sosopt.models.feeder.generators.formulation import unit_blocks, values_at, variables_of
from sosopt.models.feeder.generators.placement import Placement, Plan
from sosopt.solvers.algebra.components import limits_of
from sosopt.solvers.algebra.reading import read_model
from sosopt.solvers.backends.smooth import SmoothProgram
from sosopt.solvers.clock import Clock
from sosopt.solvers.numerics.arrays import Floats, ends_of

_SITED, _P, _Q = range(3)


class IpoptSizes:
    def __init__(
        self, case: PlacementCase, plan: Plan, model: Any, typical_objective: float, backend: str | None
    ) -> None:
        self._case, self._plan = case, plan
        variables, graph = variables_of(model), read_model(model)
        places = {id(variable): place for place, variable in enumerate(variables)}
        self._places = np.array([places[id(variable)] for variable in graph.variables], np.int64)
        self._limits = ends_of(map(limits_of, variables))
        self._sites = np.flatnonzero(plan.tree.feed >= 0)
        self._blocks = len(unit_blocks(model))
        # Ipopt's tolerances are absolute, and a good deviation is a thousandth of a typical one.
        options = {"obj_scaling_factor": 1e3 / typical_objective, "max_iter": 300}
        self._program = SmoothProgram(
            graph, np.ones(self._places.size, bool), backend=backend, options=options
        )

    def size(self, start: Placement, clock: Clock) -> Placement | None:
        """None unless Ipopt converges."""
        values, (lower, upper) = values_at(self._case, self._plan, start), map(np.copy, self._limits)
        sited = self._by_site(values)[:, _SITED]
        for ends, size in ((lower, self._plan.min_p), (upper, self._plan.max_p)):
            held = self._by_site(ends)
            held[:, _SITED], held[:, _P], held[:, _Q] = sited, size * sited, np.where(sited, held[:, _Q], 0.0)
        if not self._solve(values, lower, upper, clock):
            return None
        blocks, sites = np.arange(start.bus.size) % self._blocks, np.searchsorted(self._sites, start.bus)
        return Placement(start.bus, *self._by_site(values)[blocks, _P:, sites].T.copy())

    def relaxed_generation(self, start: Placement, clock: Clock) -> Floats:
        """By bus, where units may stand in part, as far as Ipopt gets."""
        values, generation = values_at(self._case, self._plan, start), np.zeros(self._plan.load_p.size)
        self._solve(values, *self._limits, clock)
        generation[self._sites] = np.nan_to_num(self._by_site(values)[:, _P].sum(axis=0))
        return generation

    def _by_site(self, values: Floats) -> Floats:
        return values[: self._blocks * 3 * self._sites.size].reshape(self._blocks, 3, -1)

    def _solve(self, values: Floats, lower: Floats, upper: Floats, clock: Clock) -> bool:
        start = np.nan_to_num(values[self._places])
        found = self._program.solve(start, lower[self._places], upper[self._places], clock)
        values[self._places] = found.point
        return found.status in ("solved", "acceptable")
