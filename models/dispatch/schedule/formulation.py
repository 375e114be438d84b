"""The Pyomo model of a schedule. Each period is a block with the parts of a one-period dispatch."""

from __future__ import annotations

import dataclasses
import itertools
import math
from typing import Any

import numpy as np
import pyomo.environ as pyo

from sosopt.models.dispatch.equations import net_supply, ramp_row
from sosopt.models.dispatch.period import formulation as dispatch
from sosopt.models.dispatch.period.case import DispatchCase
from sosopt.models.dispatch.schedule.case import ScheduleCase
from sosopt.models.units.expressions import quadratic
from sosopt.solvers.numerics.arrays import Floats
from sosopt.solvers.task import load_values


def build_model(case: ScheduleCase) -> pyo.ConcreteModel:
    model = pyo.ConcreteModel(name="dispatch over time")
    add_periods(model, case)
    add_ramp_limits(model, case)
    add_customers(model, case)
    add_balances(model, case)
    add_objective(model, case)
    return model


def one_period(case: ScheduleCase) -> DispatchCase:
    """Return the units and losses as a one-period case, whose demand is not to be used."""
    return DispatchCase(case.units, math.nan, case.losses)


def add_periods(model: pyo.ConcreteModel, case: ScheduleCase) -> None:
    """Add a block for each period, with the outputs, zones, fuels, loss and costs of one dispatch."""
    model.periods = pyo.Set(initialize=case.periods)
    model.period_h = pyo.Param(initialize=case.period_h, doc="the length of a period, in hours")
    model.period, each = pyo.Block(model.periods), one_period(case)
    for block in model.period.values():
        dispatch.add_outputs(block, each)
        dispatch.add_prohibited_zones(block, each)
        dispatch.add_fuel_choice(block, each)
        dispatch.add_losses(block, each)
        dispatch.add_unit_costs(block, each)
        block.unit_cost.doc = "in $ for the period"
    model.p = pyo.Reference(model.period[:].p[:])


def add_ramp_limits(model: pyo.ConcreteModel, case: ScheduleCase) -> None:
    """Limit each output's change from the period before, and in the first period from p0."""
    blocks = list(model.period.values())
    dispatch.add_ramp_limits(blocks[0], one_period(case))
    for earlier, block in itertools.pairwise(blocks):
        block.ramp_down, block.ramp_up = pyo.Constraint(block.units), pyo.Constraint(block.units)
        for unit in case.units:
            before, after = earlier.p[unit.label], block.p[unit.label]
            least_mw, rise, most_mw = ramp_row(before, after, unit.ramp_down_mw, unit.ramp_up_mw)
            if least_mw > -math.inf:
                block.ramp_down[unit.label] = rise >= least_mw
            if most_mw < math.inf:
                block.ramp_up[unit.label] = rise <= most_mw


def add_customers(model: pyo.ConcreteModel, case: ScheduleCase) -> None:
    """Add the demand served to each bid, and each period's benefit c1 D + c2 D^2 from those."""
    model.customers = pyo.Set(initialize=case.customers)
    model.served = pyo.Var(model.periods, model.customers, doc="in MW")
    benefits: dict[Any, list[Any]] = {period: [] for period in case.periods}
    for ((period, _), served), c1, c2, dmin_mw, dmax_mw in zip(
        model.served.items(), *(array.ravel().tolist() for array in case.bids), strict=True
    ):
        served.bounds, served.value = (dmin_mw, dmax_mw), dmax_mw
        benefits[period].append(quadratic(0, c1, c2, served))
    model.benefit = pyo.Expression(model.periods, rule=lambda _, period: pyo.quicksum(benefits[period]))


def add_balances(model: pyo.ConcreteModel, case: ScheduleCase) -> None:
    demands_mw = dict(zip(case.periods, case.demand_mw.tolist(), strict=True))
    model.demand = pyo.Param(
        model.periods, initialize=demands_mw, mutable=True, within=pyo.Reals, doc="in MW"
    )
    model.balance = pyo.Constraint(model.periods)
    for period, block in model.period.items():
        served = [model.served[period, customer] for customer in case.customers]
        model.balance[period] = net_supply(list(block.p.values()), block.loss, served) == model.demand[period]


def add_objective(model: pyo.ConcreteModel, case: ScheduleCase) -> None:
    """Maximise the benefit less the cost if there are customers, and otherwise minimise the cost."""
    cost = pyo.quicksum(cost for block in model.period.values() for cost in block.unit_cost.values())
    if case.customers:
        model.profit = pyo.Objective(expr=pyo.quicksum(model.benefit.values()) - cost, sense=pyo.maximize)
    else:
        model.cost = pyo.Objective(expr=cost)


def variables_of(model: pyo.ConcreteModel) -> list[Any]:
    """Return the model's variables: all outputs, then the demands served, then the fuel binaries."""
    blocks = list(model.period.values())
    groups = [*(block.p for block in blocks), model.served, *(block.burns for block in blocks)]
    return [variable for group in groups for variable in group.values()]


def load_schedule(model: pyo.ConcreteModel, case: ScheduleCase, outputs: Floats) -> None:
    """Write outputs by period and resource into the model. A customer's is minus its demand."""
    for block, row in zip(model.period.values(), outputs, strict=True):
        dispatch.load_dispatch(block, one_period(case), row[: len(case.units)])
    load_values(list(model.served.values()), 0.0 - outputs[:, len(case.units) :].ravel())


def edited_case(case: ScheduleCase, model: Any) -> ScheduleCase | None:
    """Return the case with the model's demands, or None. solvers/general/edited.py finds other changes."""
    try:
        demand_mw = np.array([float(model.demand[period]()) for period in case.periods])
    except (AttributeError, KeyError, TypeError, ValueError):
        return None
    return dataclasses.replace(case, demand_mw=demand_mw) if np.isfinite(demand_mw).all() else None
