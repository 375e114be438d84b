"""The equations over CasADi's symbols, from which Ipopt's problems are put together.

Built on whole vectors, they take a tenth of the time that translating the Pyomo model would.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import casadi
import numpy as np

from sosopt.models.opf.case import OpfCase
from sosopt.models.opf.model.algebra import Algebra
from sosopt.models.opf.model.equations import (
    Constraint,
    Equations,
    Variables,
    piecewise_outputs,
    steepest_cost_line,
    variables_at,
)
from sosopt.models.opf.state import Ranges, State
from sosopt.solvers.backends.elastic import Rows
from sosopt.solvers.backends.smooth import IPOPT_OPTIONS
from sosopt.solvers.numerics.arrays import Floats, Integers

NETWORK_OPTIONS = IPOPT_OPTIONS | {"max_iter": 300, "mumps_pivot_order": 0}  # minimum degree suits networks


class _CasadiAlgebra(Algebra):
    """The vector operations on columns of CasADi symbols."""

    sin, cos, exp = staticmethod(casadi.sin), staticmethod(casadi.cos), staticmethod(casadi.exp)

    def constant(self, values: Floats) -> casadi.SX:
        return casadi.SX(casadi.DM(np.reshape(values, (-1, 1)))) if values.size else casadi.SX(0, 1)

    def take(self, vector: casadi.SX, places: Integers) -> casadi.SX:
        return vector[places.tolist(), 0]

    def stack(self, parts: Sequence[Any]) -> casadi.SX:
        return casadi.vertcat(casadi.SX(0, 1), *parts)

    def sum_into(self, count: int, places: Integers, terms: casadi.SX) -> casadi.SX:
        pattern = casadi.Sparsity.triplet(count, places.size, places.tolist(), list(range(places.size)))
        return casadi.densify(casadi.mtimes(casadi.DM(pattern, 1.0), terms))

    def total(self, terms: casadi.SX) -> casadi.SX:
        return casadi.densify(casadi.sum1(terms))


SYMBOLS = _CasadiAlgebra()


def ipopt_rows(constraint: Constraint) -> Rows:
    """Return a constraint's body and its two ends, scaled for Ipopt."""
    size = constraint.size
    return constraint.body / size, constraint.low / size, constraint.high / size


class SymbolicModel:
    """The continuous part of the model, over one vector `x` of variables and the parameters `valve_signs`.

    The discrete decisions enter through the bounds of `x` and through those signs.
    """

    def __init__(self, case: OpfCase) -> None:
        self._case, network = case, case.network
        self._cost_unit, self._cost_count = steepest_cost_line(network), piecewise_outputs(case).size
        buses, generators = network.buses.row.size, network.generators.row.size
        sizes = [buses, buses, generators, generators, network.controls.kind.size, self._cost_count]
        self._starts = np.cumsum([0, *sizes]).tolist()
        self.x, self.valve_signs = casadi.SX.sym("x", sum(sizes)), casadi.SX.sym("signs", generators)
        variables = Variables(*casadi.vertsplit(self.x, self._starts))
        variables = variables._replace(piecewise_cost=self._cost_unit * variables.piecewise_cost)
        self.equations = Equations(case, variables, SYMBOLS, self.valve_signs)

    def bounds(self, vm: Sequence[Floats], qg: Sequence[Floats], ranges: Ranges) -> tuple[Floats, Floats]:
        """Return the lower and upper bounds of `x`. `vm` and `qg` are each a pair of such bounds."""
        buses, free = self._case.network.buses, np.full(self._cost_count, math.inf)
        va_low, va_high = (np.where(buses.is_reference, buses.va, end) for end in (-math.inf, math.inf))
        lower = Variables(vm[0], va_low, ranges.pmin, qg[0], ranges.low, -free)
        upper = Variables(vm[1], va_high, ranges.pmax, qg[1], ranges.high, free)
        return np.concatenate(lower), np.concatenate(upper)

    def x_at(self, state: State) -> Floats:
        """Return the values of `x` at a state."""
        values = variables_at(self._case, state)
        return np.concatenate(values._replace(piecewise_cost=values.piecewise_cost / self._cost_unit))

    def state_at(self, x: Floats, is_present: Floats, prices: Floats) -> State:
        """Return the state that values of `x` stand for. Any further values at the end are ignored."""
        vm, va, pg, qg, setting, _ = np.split(x, self._starts[1:-1])
        return State(vm, va, pg, qg, setting, is_present, prices)
