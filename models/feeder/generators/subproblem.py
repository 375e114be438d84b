"""Ipopt on the Pyomo model, with the units' sites fixed or relaxed."""

from __future__ import annotations

from typing import Any

import numpy as np

from sosopt.models.feeder.case.definition import FeederCase
from sosopt.models.feeder.formulation.generators import unit_blocks
from sosopt.models.feeder.formulation.ipopt import ModelProgram
from sosopt.models.feeder.generators.model_values import values_at
from sosopt.models.feeder.generators.placement import CaseArrays, Placement
from sosopt.solvers.clock import Clock
from sosopt.solvers.numerics.arrays import Floats

_SITED, _P, _Q = range(3)


class IpoptSizes:
    """Sizes the units on the Pyomo model."""

    def __init__(
        self, case: FeederCase, arrays: CaseArrays, model: Any, typical_objective: float, backend: str | None
    ) -> None:
        self._case, self._arrays = case, arrays
        self._sites = np.flatnonzero(arrays.tree.feed >= 0)
        self._blocks = len(unit_blocks(model))
        # Ipopt's tolerances are absolute, and a good deviation is a thousandth of a typical one.
        options = {"obj_scaling_factor": 1e3 / typical_objective, "max_iter": 300}
        self._program = ModelProgram(model, backend, options)

    def size(self, start: Placement, clock: Clock) -> Placement | None:
        """Return locally optimal sizes at the buses of `start`, or None if Ipopt does not converge."""
        values = values_at(self._case, self._arrays, start)
        lower, upper = self._program.bounds()
        sited = self._by_site(values)[:, _SITED]
        for bounds, size in (
            (self._by_site(lower), self._arrays.min_p),
            (self._by_site(upper), self._arrays.max_p),
        ):
            bounds[:, _SITED] = sited
            bounds[:, _P] = size * sited
            bounds[:, _Q] = np.where(sited, bounds[:, _Q], 0.0)
        found = self._program.solve(values, lower, upper, clock)
        if found.status not in ("solved", "acceptable"):
            return None
        blocks, sites = np.arange(start.bus.size) % self._blocks, np.searchsorted(self._sites, start.bus)
        p, q = self._by_site(found.values)[blocks, _P:, sites].T.copy()
        return Placement(start.bus, p, q)

    def relaxed_generation(self, start: Placement, clock: Clock) -> Floats:
        """Return the generation at each bus when sites may be fractional, from Ipopt's last iterate."""
        found = self._program.solve(
            values_at(self._case, self._arrays, start), *self._program.bounds(), clock
        )
        generation = np.zeros(self._arrays.load_p.size)
        generation[self._sites] = np.nan_to_num(self._by_site(found.values)[:, _P].sum(axis=0))
        return generation

    def _by_site(self, values: Floats) -> Floats:
        """Return a view of the units' variables, indexed by block, by kind (sited, P, Q) and by site."""
        return values[: self._blocks * 3 * self._sites.size].reshape(self._blocks, 3, -1)
