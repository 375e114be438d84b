"""The Pyomo model of one-period dispatch. Every answer is judged on it."""

from __future__ import annotations

import math

import pyomo.environ as pyo

from sosopt.models.dispatch.equations import net_supply, transmission_loss
from sosopt.models.dispatch.period.case import DispatchCase
from sosopt.models.units.expressions import outside_zone, within_fuel_range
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
    """Hold each output to what its ramp limits allow after the initial output p0, where that is given."""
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
        model.outside_zone[label, n] = outside_zone(*zone_mw, model.p[label])


def add_fuel_choice(model: pyo.ConcreteModel, case: DispatchCase) -> None:
    """Give each unit with several fuels a binary `burns` for each, which holds its output to that range."""
    multi_fuel_units = [unit for unit in case.units if len(unit.curves) > 1]
    ranges = [(unit.label, n + 1) for unit in multi_fuel_units for n in range(len(unit.curves))]
    model.fuel_ranges = pyo.Set(initialize=ranges, dimen=2)
    first_fuels = {(label, n): int(n == 1) for label, n in ranges}
    model.burns = pyo.Var(model.fuel_ranges, within=pyo.Binary, initialize=first_fuels)
    model.one_fuel = pyo.Constraint(model.units)
    model.fuel_floor = pyo.Constraint(model.fuel_ranges)
    model.fuel_ceiling = pyo.Constraint(model.fuel_ranges)
    for unit in multi_fuel_units:
        output = model.p[unit.label]
        keys = [(unit.label, n + 1) for n in range(len(unit.curves))]
        model.one_fuel[unit.label] = sum(model.burns[key] for key in keys) == 1
        for position, key in enumerate(keys):
            floor, ceiling = within_fuel_range(model.burns[key], *unit.curve_range_mw(position), output)
            if floor is not None:
                model.fuel_floor[key] = floor
            if ceiling is not None:
                model.fuel_ceiling[key] = ceiling


def add_losses(model: pyo.ConcreteModel, case: DispatchCase) -> None:
    model.loss = pyo.Expression(expr=transmission_loss(case.losses, list(model.p.values())), doc="in MW")


def add_balance(model: pyo.ConcreteModel, case: DispatchCase) -> None:
    model.demand = pyo.Param(initialize=case.demand_mw, mutable=True, within=pyo.Reals, doc="in MW")
    model.balance = pyo.Constraint(expr=net_supply(list(model.p.values()), model.loss) == model.demand)


def add_unit_costs(model: pyo.ConcreteModel, case: DispatchCase) -> None:
    costs = {}
    for unit in case.units:
        terms = [curve.cost(model.p[unit.label], pyo) for curve in unit.curves]
        if len(terms) > 1:
            terms = [model.burns[unit.label, n] * term for n, term in enumerate(terms, 1)]
        costs[unit.label] = sum(terms)
    model.unit_cost = pyo.Expression(model.units, initialize=costs, doc="in $/h")
