"""The mixed-integer linear relaxation of a schedule, which HiGHS solves."""

from __future__ import annotations

import dataclasses
import math

import numpy as np
import pyomo.environ as pyo

from sosopt.models.dispatch.equations import net_supply, ramp_row
from sosopt.models.dispatch.estimates import LossEstimate, cost_estimate
from sosopt.models.dispatch.schedule.case import ScheduleCase
from sosopt.models.dispatch.schedule.resources import Resources, costs_on, curve_of, ranges_at
from sosopt.models.units.curves import Unit
from sosopt.solvers.backends.highs import unit_for
from sosopt.solvers.clock import Clock
from sosopt.solvers.numerics.arrays import Floats

_LOSS_TOLERANCE_MW = 1e-6
_SECONDS_PER_OUTPUT = 2.5e-3


def can_be_built(resources: Resources, clock: Clock) -> bool:
    """Tell whether building the relaxation, which cannot be stopped, fits well into the time left."""
    return not clock.stop_reason and _SECONDS_PER_OUTPUT * resources.low.size < clock.remaining_s / 2


class ScheduleRelaxation:
    is_exact = False

    def __init__(self, case: ScheduleCase, resources: Resources) -> None:
        self.model = model = pyo.ConcreteModel(name="schedule relaxation")
        self._shape, self._units = resources.low.shape, len(case.units)
        places = list(np.ndindex(self._shape))
        model.output = pyo.Var(
            places, bounds=lambda _, *place: (resources.low[place].item(), resources.high[place].item())
        )
        model.scaled_cost, model.costs, model.rows = pyo.Var(places), pyo.Block(places), pyo.ConstraintList()
        costs_at_ends = [
            costs_on(ranges_at(resources, ends), ends) for ends in (resources.low, resources.high)
        ]
        self._cost_unit = unit_for(np.abs(costs_at_ends).max(), 1e2, 1e4)
        self._costs = [
            cost_estimate(
                model.costs[place],
                _as_unit(case, resources, *place),
                model.output[place],
                self._cost_unit * model.scaled_cost[place],
                self._cost_unit,
            )
            for place in places
        ]
        model.losses = pyo.Block(range(len(case.periods)))
        self._losses: list[LossEstimate] = []
        for period in range(len(case.periods)):
            self._add_balance(case, resources, period)
            if period:
                self._add_ramp_limits(case, period)
        model.cost = pyo.Objective(expr=self._cost_unit * pyo.quicksum(model.scaled_cost.values()))

    def _add_balance(self, case: ScheduleCase, resources: Resources, period: int) -> None:
        """Add a period's balance, with the loss replaced by an enclosure of it."""
        outputs = [self.model.output[period, resource] for resource in range(self._shape[1])]
        loss_mw = 0.0
        if case.losses:
            ends_mw = resources.low[period, : self._units], resources.high[period, : self._units]
            estimate = LossEstimate(self.model.losses[period], case.losses, outputs[: self._units], *ends_mw)
            self._losses.append(estimate)
            loss_mw = estimate.loss_mw
        self.model.rows.add(net_supply(outputs, loss_mw) == float(case.demand_mw[period]))

    def _add_ramp_limits(self, case: ScheduleCase, period: int) -> None:
        for place, unit in enumerate(case.units):
            before, after = self.model.output[period - 1, place], self.model.output[period, place]
            least_mw, rise, most_mw = ramp_row(before, after, unit.ramp_down_mw, unit.ramp_up_mw)
            if most_mw < math.inf:
                self.model.rows.add(rise <= most_mw)
            if least_mw > -math.inf:
                self.model.rows.add(-rise <= -least_mw)

    def point(self) -> Floats:
        return np.array([output.value for output in self.model.output.values()], float)

    def refine(self, tolerance: float) -> bool:
        changes = sum(cost.refine() for cost in self._costs if cost.error() > tolerance / len(self._costs))
        return changes + sum(loss.refine(_LOSS_TOLERANCE_MW) for loss in self._losses) > 0

    def tighten_at(self, point: Floats) -> None:
        for cost, output in zip(self._costs, point.tolist(), strict=True):
            cost.tighten_at(output)
        for loss, outputs in zip(self._losses, point.reshape(self._shape), strict=False):
            loss.tighten_at(outputs[: self._units])

    def set_values(self, point: Floats) -> None:
        variables = self.model.output.values(), self.model.scaled_cost.values()
        for output, scaled, cost, value in zip(*variables, self._costs, point.tolist(), strict=True):
            output.set_value(value, skip_validation=True)
            scaled.set_value(cost.set_values(value) / self._cost_unit)
        for loss, outputs in zip(self._losses, point.reshape(self._shape), strict=False):
            loss.set_values(outputs[: self._units])


def _as_unit(case: ScheduleCase, resources: Resources, period: int, resource: int) -> Unit:
    """Return a unit or a customer in one period, as a unit whose limits are the outputs it can reach."""
    low_mw, high_mw = resources.low[period, resource].item(), resources.high[period, resource].item()
    if resource < len(case.units):
        return dataclasses.replace(case.units[resource], pmin_mw=low_mw, pmax_mw=high_mw, p0_mw=None)
    bid = resources.ranges[resources.spans[period, resource, 0]]
    return Unit(resource, low_mw, high_mw, (curve_of(bid),))
