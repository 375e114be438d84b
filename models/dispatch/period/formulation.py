"""The Pyomo model of one-period dispatch. Every answer is judged on it."""

from __future__ import annotations

import math

import pyomo.environ as pyo

from sosopt.models.dispatch.algebra import fuel_cost, outside_zone, transmission_loss
from sosopt.models.dispatch.period.case import DispatchCase
from sosopt.solvers.numerics.arrays import Floats


def build_model(case: DispatchCase) -> pyo.ConcreteModel:
    model = pyo.ConcreteModel(name="economic dispatch")
    add_outputs(model, case)
    add_ramp_limits(model, case)
    add_prohibited_zones(model, case)
    add_fuel_choice(model, case)
    add_losses(model, case)
    add_balance(model, case)
    add_unit_costs(model, case)
    model.cost = pyo.Objective(expr=pyo.quicksum(model.unit_cost.values()))
    return model


def load_dispatch(model: pyo.ConcreteModel, case: DispatchCase, p_mw: Floats) -> None:
    """Write outputs into the model, with the fuel that goes with each."""
    for unit, output_mw in zip(case.units, p_mw.tolist(), strict=True):
        if not model.p[unit.label].fixed:
            model.p[unit.label].set_value(output_mw, skip_validation=True)
        if len(unit.curves) > 1:
            chosen = unit.cheapest_curve(model.p[unit.label].value)
            for position in range(len(unit.curves)):
                model.burns[unit.label, position + 1].set_value(int(position == chosen))


def add_outputs(model: pyo.ConcreteModel, case: DispatchCase) -> None:
    model.units = pyo.Set(initialize=[unit.label for unit in case.units])
    model.p = pyo.Var(model.units, doc="output in MW")
    for unit in case.units:
        output = model.p[unit.label]
        output.bounds = unit.pmin_mw, unit.pmax_mw
        output.set_value((unit.pmin_mw + unit.pmax_mw) / 2)
        if unit.fixed_mw is not None:
            output.fix(unit.fixed_mw)


def add_ramp_limits(model: pyo.ConcreteModel, case: DispatchCase) -> None:
    model.ramp_down, model.ramp_up = pyo.Constraint(model.units), pyo.Constraint(model.units)
    for unit in case.units:
        low_mw, high_mw = unit.ramp_window_mw
        if math.isfinite(low_mw):
            model.ramp_down[unit.label] = model.p[unit.label] >= low_mw
        if math.isfinite(high_mw):
            model.ramp_up[unit.label] = model.p[unit.label] <= high_mw


def add_prohibited_zones(model: pyo.ConcreteModel, case: DispatchCase) -> None:
    zones_mw = {(unit.label, n): zone for unit in case.units for n, zone in enumerate(unit.zones_mw, 1)}
    model.zones = pyo.Set(initialize=list(zones_mw), dimen=2)
    model.outside_zone = pyo.Constraint(model.zones)
    for (label, n), zone_mw in zones_mw.items():
        model.outside_zone[label, n] = outside_zone(zone_mw, model.p[label])


def add_fuel_choice(model: pyo.ConcreteModel, case: DispatchCase) -> None:
    choosers = [unit for unit in case.units if len(unit.curves) > 1]
    ranges = [(unit.label, n + 1) for unit in choosers for n in range(len(unit.curves))]
    model.fuel_ranges = pyo.Set(initialize=ranges, dimen=2)
    model.burns = pyo.Var(
        model.fuel_ranges, within=pyo.Binary, initialize={key: int(key[1] == 1) for key in ranges}
    )
    model.one_fuel = pyo.Constraint(model.units)
    model.fuel_floor, model.fuel_ceiling = (
        pyo.Constraint(model.fuel_ranges),
        pyo.Constraint(model.fuel_ranges),
    )
    for unit in choosers:
        output = model.p[unit.label]
        keys = [(unit.label, n + 1) for n in range(len(unit.curves))]
        model.one_fuel[unit.label] = sum(model.burns[key] for key in keys) == 1
        # Products, since a big-M would repeat the unit's limits, which users may widen.
        for position, key in enumerate(keys):
            low_mw, high_mw = unit.curve_range_mw(position)
            if math.isfinite(low_mw):
                model.fuel_floor[key] = model.burns[key] * (output - low_mw) >= 0
            if math.isfinite(high_mw):
                model.fuel_ceiling[key] = model.burns[key] * (high_mw - output) >= 0


def add_losses(model: pyo.ConcreteModel, case: DispatchCase) -> None:
    model.loss = pyo.Expression(expr=transmission_loss(case.losses, list(model.p.values())), doc="in MW")


def add_balance(model: pyo.ConcreteModel, case: DispatchCase) -> None:
    model.demand = pyo.Param(initialize=case.demand_mw, mutable=True, within=pyo.Reals, doc="in MW")
    model.balance = pyo.Constraint(expr=pyo.quicksum(model.p.values()) - model.loss == model.demand)


def add_unit_costs(model: pyo.ConcreteModel, case: DispatchCase) -> None:
    costs = {}
    for unit in case.units:
        terms = [fuel_cost(curve, model.p[unit.label]) for curve in unit.curves]
        if len(terms) > 1:
            terms = [model.burns[unit.label, n] * term for n, term in enumerate(terms, 1)]
        costs[unit.label] = sum(terms)
    model.unit_cost = pyo.Expression(model.units, initialize=costs, doc="in $/h")
