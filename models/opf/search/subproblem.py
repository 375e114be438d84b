"""The continuous problem for Ipopt. Its points are judged on the Pyomo model."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import casadi
import numpy as np

from sosopt.models.opf.algebra import objective_slope, weighted
from sosopt.models.opf.case import OpfCase
from sosopt.models.opf.equations import NETWORK_OPTIONS, Equations, at, constants
from sosopt.models.opf.state import Ranges, State
from sosopt.solvers.backends.elastic import Rows, joined
from sosopt.solvers.backends.ipopt_backends import Instance, Program, open_backend
from sosopt.solvers.clock import Clock
from sosopt.solvers.numerics.arrays import Floats

_FEASIBLE = 1e-7
_STEEPEST = 100.0  # of the scaled objective


class Solved(NamedTuple):
    state: State
    objective: float
    violation: float  # 0 if it is feasible
    slopes: Floats  # of the objective, by control


class Subproblem:
    def __init__(self, case: OpfCase, backend: str | None) -> None:
        self._case, self._scale = case, _STEEPEST / objective_slope(case)
        self._equations = equations = Equations(case)
        rows, self._row_lower, self._row_upper = joined(self._rows())
        objective = self._scale * weighted(case.weights, equations.parts)
        program = Program(equations.variables, equations.signs, objective, rows)
        self._backend = open_backend(backend, program, NETWORK_OPTIONS)
        multipliers = casadi.SX.sym("multipliers", rows.numel())
        slopes = casadi.gradient(objective + casadi.dot(multipliers, rows), equations.setting)
        self._measure = casadi.Function(
            "measure", [equations.variables, equations.signs, multipliers], [objective, rows, slopes]
        )

    def solve(self, start: State, ranges: Ranges, signs: Any, clock: Clock) -> Solved:
        """`signs` are those of the valve points' sines, by generator; 0 leaves a ripple out."""
        buses, generators = self._case.network.buses, self._case.network.generators
        lower, upper = self._equations.ends(
            (buses.vmin, buses.vmax), (generators.qmin, generators.qmax), ranges
        )
        values = np.clip(self._equations.values_at(start), lower, upper)
        signs = np.broadcast_to(signs, ranges.pmin.shape).astype(float)
        row_lower, row_upper = self._row_lower, self._row_upper
        is_equal = row_lower == row_upper
        # Ipopt refuses more equalities than unknowns, and with as many it ignores the objective.
        slack = 1e-9 * is_equal * (is_equal.sum() >= (lower < upper).sum())
        status, multipliers = "failed", np.zeros(slack.size)
        if np.any(lower < upper):
            instance = Instance(values, signs, lower, upper, row_lower - slack, row_upper + slack)
            status, values, multipliers = self._backend.solve(instance, clock)
        objective, rows, slopes = (part.full().ravel() for part in self._measure(values, signs, multipliers))
        violation = float(np.nan_to_num(np.maximum(row_lower - rows, rows - row_upper).max(), nan=1e9))
        prices = -multipliers[: 2 * buses.row.size] / self._scale * (status in ("solved", "acceptable"))
        state = self._equations.state_at(values, start.is_present, prices)
        return Solved(
            state, objective.item() / self._scale, violation * (violation > _FEASIBLE), slopes / self._scale
        )

    def _rows(self) -> list[Rows]:
        """The balances come first, since their multipliers are the prices."""
        network, equations = self._case.network, self._equations
        branches, loads = network.branches, (network.buses.pd, network.buses.qd)
        rated = np.flatnonzero(branches.rate < math.inf)
        rates = branches.rate[rated]
        limited = np.flatnonzero(np.isfinite(branches.angle_low) | np.isfinite(branches.angle_high))
        return [
            *zip(equations.left_for_loads, loads, loads, strict=True),
            *((at(end, rated) / constants(2 * rates), -math.inf, rates / 2) for end in equations.rated_sq),
            (at(equations.across, limited), branches.angle_low[limited], branches.angle_high[limited]),
            (equations.capability, network.capabilities.low, network.capabilities.high),
            (equations.above_cost_lines, 0.0, math.inf),
            *((weighted(parts, equations.parts), -math.inf, cap) for parts, cap in self._case.caps.values()),
        ]
