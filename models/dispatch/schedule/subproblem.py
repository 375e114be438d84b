"""Ipopt's program for a schedule in which each output is held to one operating range.

An output is its nearest valve point, plus a rise, less a fall, and each of the two pays its own ripple. That
is smooth, never below the true cost, and lets the output leave the valve point to either side.

The functions that build the Pyomo model also build this program, on vectors of CasADi symbols. Translating
the Pyomo model instead makes a polish seven times slower.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Sequence
from typing import NamedTuple

import casadi
import numpy as np

from sosopt.models.dispatch.equations import net_supply, ramp_row, transmission_loss
from sosopt.models.dispatch.schedule.case import ScheduleCase
from sosopt.models.dispatch.schedule.resources import (
    AMP,
    C1,
    C2,
    FREQ,
    HIGH,
    LOW,
    ORIGIN,
    Resources,
    ranges_at,
    total_cost,
)
from sosopt.models.units.expressions import quadratic, valve_sine
from sosopt.solvers.backends.ipopt_backends import Instance, Program, open_backend
from sosopt.solvers.backends.smooth import IPOPT_OPTIONS
from sosopt.solvers.clock import Clock
from sosopt.solvers.numerics.arrays import Floats

# A start is nearly optimal, and on concave segments a path through the interior would lose it.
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
    prices: Floats  # the multipliers of the periods' balances


class Subproblem:
    """Ipopt's program, built once. The choice of operating ranges changes only bounds and parameters."""

    def __init__(self, case: ScheduleCase, resources: Resources, backend: str | None) -> None:
        self._resources = resources
        self._cost_unit = float(np.abs(resources.ranges[:, C1]).mean()) / 10 or 1.0
        variables = casadi.SX.sym("x", resources.low.size, 2)
        parameters = casadi.SX.sym("curves", resources.low.size, 5)
        rise, fall = casadi.horzsplit(variables)
        valve, c1, c2, amp, freq = casadi.horzsplit(parameters)
        outputs = valve + rise - fall
        ripples = valve_sine(casadi, amp, freq, rise) + valve_sine(casadi, amp, freq, fall)
        cost = casadi.sum1(quadratic(0.0, c1, c2, outputs) + ripples)
        least_rises, rises, most_rises = _ramp_rows(resources, outputs)
        rows = casadi.vertcat(_net_supplies(case, outputs), rises)
        self._row_lower = np.r_[case.demand_mw, least_rises]
        self._row_upper = np.r_[case.demand_mw, most_rises]
        program = Program(casadi.vec(variables), casadi.vec(parameters), cost / self._cost_unit, rows)
        if case.losses:
            program = program._replace(hessian=functools.partial(_hessian, program, case))
        self._backend = open_backend(backend, program, IPOPT_OPTIONS | _OPTIONS)
        self._rows = casadi.Function("rows", [program.variables, program.parameters], [rows])

    def polish(self, start: Floats, clock: Clock) -> Solved:
        """Solve from a schedule, with each output on the segments either side of its nearest valve point."""
        resources, held = self._resources, ranges_at(self._resources, start)
        low, high = np.maximum(held[..., LOW], resources.low), np.minimum(held[..., HIGH], resources.high)
        start = np.clip(start, low, high)
        has_ripple, origin = held[..., AMP] > 0, held[..., ORIGIN]
        spacing = math.pi / np.where(has_ripple, held[..., FREQ], 1.0)
        valve = np.where(has_ripple, origin + spacing * np.rint((start - origin) / spacing), low)
        return self._solve(start, held, valve, np.where(has_ripple, spacing, math.inf), low, high, clock)

    def smoothed(self, start: Floats, clock: Clock) -> Solved:
        """Solve without ripples and zones. The cost that it returns holds only if no output is in a zone."""
        resources, held = self._resources, ranges_at(self._resources, start)
        held[..., AMP] = 0.0
        return self._solve(start, held, resources.low, math.inf, resources.low, resources.high, clock)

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
        """Solve on the curves `held`, with outputs from `low` to `high` and within `reach` of `valve`."""

        def as_variables(rise: Floats, fall: Floats) -> Floats:
            return np.clip([rise, fall], 0.0, reach).ravel()

        lower = as_variables(low - valve, valve - high)
        upper = as_variables(np.maximum(high, low) - valve, valve - low)
        upper = np.where(upper - lower < 1e-9, lower, upper)
        values = as_variables(start - valve, valve - start)
        parameters = np.stack([valve, *(held[..., column] for column in (C1, C2, AMP, FREQ))]).ravel()
        multipliers = np.zeros(self._row_lower.size)
        if np.any(lower < upper):
            # The slack leaves an interior where a period has one dispatch only.
            row_limits = self._row_lower - 1e-9, self._row_upper + 1e-9
            instance = Instance(values, parameters, lower, upper, *row_limits)
            _, values, multipliers = self._backend.solve(instance, clock)
        rise, fall = values.reshape(2, *start.shape)
        outputs = np.minimum(np.maximum(valve + rise - fall, low), high)
        rows = self._rows(values, parameters).full().ravel()
        holds = (self._row_lower - _FEASIBLE_MW <= rows) & (rows <= self._row_upper + _FEASIBLE_MW)
        cost = total_cost(self._resources, outputs) if holds.all() else math.inf
        return Solved(outputs, cost, -self._cost_unit * multipliers[: len(start)])


def _net_supplies(case: ScheduleCase, outputs: casadi.SX) -> casadi.SX:
    """Return the left-hand side of each period's balance, for outputs that are listed period after period."""
    by_resource = casadi.horzsplit(casadi.reshape(outputs, -1, len(case.periods)).T)
    p_mw = by_resource[: len(case.units)]
    served_mw = [-output for output in by_resource[len(case.units) :]]
    return net_supply(p_mw, transmission_loss(case.losses, p_mw, _weighted_sum), served_mw)


def _weighted_sum(weights: Sequence[float], columns: Sequence[casadi.SX]) -> casadi.SX | float:
    """Return the sum of weight times column as one matrix product, since each call to CasADi is slow."""
    used = np.flatnonzero(weights).tolist()
    if not used:
        return 0.0
    return casadi.mtimes(casadi.horzcat(*(columns[n] for n in used)), casadi.DM([weights[n] for n in used]))


def _ramp_rows(resources: Resources, outputs: casadi.SX) -> tuple[Floats, casadi.SX, Floats]:
    """Return the ramp constraints of the resources whose ramp limits are narrower than their ranges."""
    periods, count = resources.low.shape
    widths = np.ptp([resources.low, resources.high], axis=(0, 1))
    limited = np.flatnonzero(np.minimum(resources.ramp_up, resources.ramp_down) < widths)
    earlier = (count * np.arange(periods - 1)[:, None] + limited).ravel()
    before, after = outputs[earlier.tolist(), 0], outputs[(earlier + count).tolist(), 0]
    return ramp_row(before, after, resources.ramp_down[earlier % count], resources.ramp_up[earlier % count])


def _hessian(program: Program, case: ScheduleCase, weights: casadi.SX) -> casadi.SX:
    """Return the Hessian of the Lagrangian, which CasADi is slow to derive when B is dense.

    Of the rows, only the balances are curved, each by -2 B in its period's outputs. An output is a rise less
    a fall, which gives the four blocks their signs.
    """
    assert case.losses is not None
    b = casadi.sparsify(casadi.DM(np.pad(case.losses.b_per_mw, (0, len(case.customers)))))
    of_losses = casadi.diagcat(*(-2 * weights[1 + period] * b for period in range(len(case.periods))))
    of_cost = casadi.hessian(weights[0] * program.objective, program.variables)[0]
    return of_cost + casadi.blockcat(of_losses, -of_losses, -of_losses, of_losses)
