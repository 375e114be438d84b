"""Ipopt on a schedule whose stretches are held.

An output is its nearest valve point, plus a rise, less a fall, and each of the two pays its own ripple. That
is smooth, never below the true cost, and lets the output leave the valve point to either side.
"""

from __future__ import annotations

import functools
import math
from typing import NamedTuple

import casadi
import numpy as np

from sosopt.models.dispatch.schedule.agents import (
    AMP,
    C1,
    C2,
    FREQ,
    HIGH,
    LOW,
    ORIGIN,
    Agents,
    stretches_at,
    total_cost,
)
from sosopt.models.dispatch.schedule.case import ScheduleCase
from sosopt.solvers.backends.ipopt_backends import Instance, Program, open_backend
from sosopt.solvers.backends.smooth import IPOPT_OPTIONS
from sosopt.solvers.clock import Clock
from sosopt.solvers.numerics.arrays import Floats

# A start is nearly optimal, and on concave arcs a path through the interior would lose it.
_OPTIONS = {
    "max_iter": 500,
    "tol": 1e-9,
    "mu_init": 1e-3,
    "bound_push": 1e-4,
    "slack_bound_push": 1e-4,
    "mumps_pivot_order": 0,
}
_FEASIBLE_MW = 1e-7


class Solved(NamedTuple):
    outputs: Floats
    cost: float  # infinite if a row is broken
    prices: Floats


class Subproblem:
    def __init__(self, case: ScheduleCase, agents: Agents, backend: str | None) -> None:
        self._agents, (periods, count) = agents, agents.low.shape
        self._unit = float(np.abs(agents.stretches[:, C1]).mean()) / 10 or 1.0
        variables, parameters = (
            casadi.SX.sym("x", agents.low.size, 2),
            casadi.SX.sym("curves", agents.low.size, 5),
        )
        (rise, fall), (valve, c1, c2, amp, freq) = casadi.horzsplit(variables), casadi.horzsplit(parameters)
        flat = valve + rise - fall
        cost = casadi.sum1(
            flat * (c1 + c2 * flat) + amp * (casadi.sin(freq * rise) + casadi.sin(freq * fall))
        )
        outputs = casadi.reshape(flat, count, periods)
        delivered = casadi.sum1(outputs)
        if case.losses:
            p = outputs[: len(case.units), :]
            marginal = casadi.mtimes(casadi.sparsify(casadi.DM(case.losses.b_per_mw)), p) + casadi.repmat(
                case.losses.b0, 1, periods
            )
            delivered -= casadi.sum1(p * marginal) + case.losses.b00_mw
        ramped = np.flatnonzero(
            np.minimum(agents.ramp_up, agents.ramp_down) < np.ptp([agents.low, agents.high], axis=(0, 1))
        )
        earlier = (count * np.arange(periods - 1)[:, None] + ramped).ravel()
        rows = casadi.vertcat(delivered.T, flat[(earlier + count).tolist(), 0] - flat[earlier.tolist(), 0])
        self._row_lower = np.r_[case.demand_mw, -agents.ramp_down[earlier % count]]
        self._row_upper = np.r_[case.demand_mw, agents.ramp_up[earlier % count]]
        program = Program(casadi.vec(variables), casadi.vec(parameters), cost / self._unit, rows)
        if case.losses:
            program = program._replace(hessian=functools.partial(_hessian, program, case))
        self._backend = open_backend(backend, program, IPOPT_OPTIONS | _OPTIONS)
        self._rows = casadi.Function("rows", [program.variables, program.parameters], [rows])

    def polish(self, start: Floats, clock: Clock) -> Solved:
        agents, held = self._agents, stretches_at(self._agents, start)
        low, high = np.maximum(held[..., LOW], agents.low), np.minimum(held[..., HIGH], agents.high)
        start, has_ripple = np.clip(start, low, high), held[..., AMP] > 0
        spacing = math.pi / np.where(has_ripple, held[..., FREQ], 1.0)
        valve = np.where(
            has_ripple, held[..., ORIGIN] + spacing * np.rint((start - held[..., ORIGIN]) / spacing), low
        )
        return self._solve(start, held, valve, np.where(has_ripple, spacing, math.inf), low, high, clock)

    def smoothed(self, start: Floats, clock: Clock) -> Solved:
        """Without ripples and zones. Its cost is of no use, unless it happens to miss the zones."""
        agents, held = self._agents, stretches_at(self._agents, start)
        held[..., AMP] = 0.0
        return self._solve(start, held, agents.low, math.inf, agents.low, agents.high, clock)

    def _solve(
        self,
        start: Floats,
        held: Floats,
        valve: Floats,
        reach: Floats | float,
        low: Floats,
        high: Floats,
        clock: Clock,
    ) -> Solved:
        lower, upper, values = (
            np.clip([above, below], 0.0, reach).ravel()
            for above, below in (
                (low - valve, valve - high),
                (np.maximum(high, low) - valve, valve - low),
                (start - valve, valve - start),
            )
        )
        upper = np.where(upper - lower < 1e-9, lower, upper)
        parameters = np.stack([valve, *(held[..., column] for column in (C1, C2, AMP, FREQ))]).ravel()
        multipliers, periods = np.zeros(self._row_lower.size), len(start)
        if np.any(lower < upper):
            # The slack leaves an interior where a period has one dispatch only.
            instance = Instance(
                values, parameters, lower, upper, self._row_lower - 1e-9, self._row_upper + 1e-9
            )
            _, values, multipliers = self._backend.solve(instance, clock)
        rise, fall = values.reshape(2, *start.shape)
        outputs, rows = (
            np.minimum(np.maximum(valve + rise - fall, low), high),
            self._rows(values, parameters).full().ravel(),
        )
        is_feasible = np.all(
            (self._row_lower - _FEASIBLE_MW <= rows) & (rows <= self._row_upper + _FEASIBLE_MW)
        )
        return Solved(
            outputs,
            total_cost(self._agents, outputs) if is_feasible else math.inf,
            -self._unit * multipliers[:periods],
        )


def _hessian(program: Program, case: ScheduleCase, weights: casadi.SX) -> casadi.SX:
    """Of the rows, only the balances bend, each by its loss. A fall bends as a rise does."""
    assert case.losses is not None
    b = casadi.sparsify(casadi.DM(np.pad(case.losses.b_per_mw, (0, len(case.customers)))))
    bend = casadi.diagcat(*(-2 * weights[1 + period] * b for period in range(len(case.periods))))
    of_cost = casadi.hessian(weights[0] * program.objective, program.variables)[0]
    return of_cost + casadi.blockcat(bend, -bend, -bend, bend)
