"""The mixed-integer linear relaxation of a schedule, which HiGHS solves."""

from __future__ import annotations

import dataclasses
import math

import numpy as np
import pyomo.environ as pyo

from sosopt.models.dispatch.estimates import LossEstimate, cost_estimate
from sosopt.models.dispatch.schedule.agents import Agents, costs_on, stretches_at
from sosopt.models.dispatch.schedule.case import ScheduleCase
from sosopt.models.units.curves import Curve, Unit
from sosopt.solvers.backends.highs import unit_for
from sosopt.solvers.clock import Clock
from sosopt.solvers.numerics.arrays import Floats

_LOSS_TOLERANCE_MW = 1e-6
_SECONDS_PER_OUTPUT = 2.5e-3


def can_be_built(agents: Agents, clock: Clock) -> bool:
    """Building cannot be stopped, so it must fit well into the time."""
    return not clock.stop_reason and _SECONDS_PER_OUTPUT * agents.low.size < clock.remaining_s / 2


class ScheduleRelaxation:
    is_exact = False

    def __init__(self, case: ScheduleCase, agents: Agents) -> None:
        self.model = model = pyo.ConcreteModel(name="schedule relaxation")
        self._shape, self._units, places = (
            agents.low.shape,
            len(case.units),
            list(np.ndindex(agents.low.shape)),
        )
        model.output = pyo.Var(
            places, bounds=lambda _, *place: (agents.low[place].item(), agents.high[place].item())
        )
        model.scaled_cost, model.costs, model.rows = pyo.Var(places), pyo.Block(places), pyo.ConstraintList()
        dearest = max(
            np.abs(costs_on(stretches_at(agents, ends), ends)).max() for ends in (agents.low, agents.high)
        )
        self._cost_unit = unit = unit_for(dearest, 1e2, 1e4)
        self._costs = [
            cost_estimate(
                model.costs[place],
                _as_unit(case, agents, *place),
                model.output[place],
                unit * model.scaled_cost[place],
                unit,
            )
            for place in places
        ]
        model.losses, self._losses = pyo.Block(range(len(case.periods))), list[LossEstimate]()
        for period, demand_mw in enumerate(case.demand_mw.tolist()):
            outputs = [model.output[period, agent] for agent in range(self._shape[1])]
            if case.losses:
                ends = agents.low[period, : self._units], agents.high[period, : self._units]
                self._losses.append(
                    LossEstimate(model.losses[period], case.losses, outputs[: self._units], *ends)
                )
            model.rows.add(
                pyo.quicksum(outputs) - (self._losses[-1].loss_mw if case.losses else 0.0) == demand_mw
            )
            for agent, own in enumerate(case.units if period else ()):
                for sign, ramp_mw in ((1, own.ramp_up_mw), (-1, own.ramp_down_mw)):
                    if ramp_mw < math.inf:
                        model.rows.add(sign * (outputs[agent] - model.output[period - 1, agent]) <= ramp_mw)
        model.cost = pyo.Objective(expr=unit * pyo.quicksum(model.scaled_cost.values()))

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


def _as_unit(case: ScheduleCase, agents: Agents, period: int, agent: int) -> Unit:
    low_mw, high_mw = agents.low[period, agent].item(), agents.high[period, agent].item()
    if agent < len(case.units):
        return dataclasses.replace(case.units[agent], pmin_mw=low_mw, pmax_mw=high_mw, p0_mw=None)
    return Unit(
        agent, low_mw, high_mw, (Curve(*agents.stretches[agents.spans[period, agent, 0], :5].tolist()),)
    )
