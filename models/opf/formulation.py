"""The Pyomo model of optimal power flow, in per unit and radians. Every answer is judged on it."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
import pyomo.environ as pyo

from sosopt.models.opf.algebra import Flows, Line, branch_flows, weighted, with_devices
from sosopt.models.opf.case import OpfCase, Parts
from sosopt.models.opf.curves import piecewise_costs
from sosopt.models.opf.network import KINDS, Network
from sosopt.models.opf.reading.curves import POWERS
from sosopt.models.opf.state import State, flat_start
from sosopt.solvers.numerics.arrays import Floats
from sosopt.solvers.task import load_values


def build_model(case: OpfCase) -> pyo.ConcreteModel:
    model = pyo.ConcreteModel(name="Optimal power flow")
    add_voltages_and_outputs(model, case.network)
    add_controls(model, case)
    add_flows(model, case)
    add_balances(model, case.network)
    add_branch_limits(model, case.network)
    add_capabilities(model, case.network)
    add_objective(model, case)
    load_values(variables_of(case, model), values_at(case, flat_start(case.network)))
    return model


def _finite(low: float, high: float) -> tuple[float | None, float | None]:
    return (None if low == -math.inf else low), (None if high == math.inf else high)


def _variable(index: Any, low: Floats, high: Floats) -> pyo.Var:
    return pyo.Var(index, bounds=dict(zip(index, map(_finite, low.tolist(), high.tolist()), strict=True)))


def add_voltages_and_outputs(model: pyo.ConcreteModel, network: Network) -> None:
    buses, generators = network.buses, network.generators
    model.buses = pyo.Set(initialize=network.bus_labels)
    model.branches = pyo.Set(initialize=network.branch_labels)
    model.generators = pyo.Set(initialize=network.generator_labels)
    model.vm, model.va = _variable(model.buses, buses.vmin, buses.vmax), pyo.Var(model.buses)
    for bus in np.flatnonzero(buses.is_reference).tolist():
        model.va[model.buses.at(bus + 1)].fix(float(buses.va[bus]))
    model.pg = _variable(model.generators, generators.pmin, generators.pmax)
    model.qg = _variable(model.generators, generators.qmin, generators.qmax)


def add_controls(model: pyo.ConcreteModel, case: OpfCase) -> None:
    controls, names = case.network.controls, case.network.control_names
    for kind, name in enumerate(KINDS):
        labels = [label for its_name, label in names if its_name == name]
        model.add_component(
            name, _variable(labels, *(ends[controls.kind == kind] for ends in (controls.low, controls.high)))
        )
    stepped = [names[control] for control in np.flatnonzero(controls.step)]
    candidates = [names[control] for control in np.flatnonzero(controls.is_candidate)]
    model.position, model.on_step = pyo.Var(stepped, within=pyo.NonNegativeIntegers), pyo.Constraint(stepped)
    model.sited = pyo.Var(candidates, within=pyo.Binary)
    model.site_floor, model.site_ceiling = pyo.Constraint(candidates), pyo.Constraint(candidates)
    for name, low, high, step in zip(names, *(array.tolist() for array in controls[2:5]), strict=True):
        setting = model.component(name[0])[name[1]]
        if step:
            model.position[name].setub(round((high - low) / step))
            model.on_step[name] = setting == low + step * model.position[name]
        if name in model.sited:
            model.site_floor[name] = setting >= low * model.sited[name]
            model.site_ceiling[name] = setting <= high * model.sited[name]
    model.device_count = pyo.Constraint([KINDS[kind] for kind in case.new_devices])
    for kind, count in case.new_devices.items():
        model.device_count[KINDS[kind]] = pyo.quicksum(model.sited[KINDS[kind], :]) == count


def add_flows(model: pyo.ConcreteModel, case: OpfCase) -> None:
    branches, vm, va = case.network.branches, list(model.vm.values()), list(model.va.values())
    arrays = branches.start, branches.end, branches.r, branches.x, branches.b, branches.ratio, branches.shift
    flows, (tap, tcsc, tcps) = {}, (dict(device.items()) for device in (model.tap, model.tcsc, model.tcps))
    for label, start, end, *numbers in zip(
        model.branches, *(array.tolist() for array in (*arrays, branches.g)), strict=True
    ):
        line = Line(*numbers)
        line = line._replace(ratio=tap.get(label, line.ratio))
        line = with_devices(pyo, line, tcsc.get(label, 0.0), tcps.get(label, 0.0), case.is_booster)
        flows[label] = branch_flows(pyo, line, vm[start], vm[end], va[start] - va[end])
    for side, name in enumerate(Flows._fields):
        model.add_component(
            name,
            pyo.Expression(model.branches, initialize={label: flow[side] for label, flow in flows.items()}),
        )


def add_balances(model: pyo.ConcreteModel, network: Network) -> None:
    """What the generators give, less what the shunts and the branches take, is the load."""
    buses, branches = network.buses, network.branches
    switched = dict(model.shunt.items())
    susceptances = [
        -bs - switched.get(bus, 0.0) for bus, bs in zip(model.buses, buses.bs.tolist(), strict=True)
    ]
    for power, loads, shunts in (("p", buses.pd, buses.gs.tolist()), ("q", buses.qd, susceptances)):
        terms = [[-shunt * vm**2] for shunt, vm in zip(shunts, model.vm.values(), strict=True)]
        for places, name, sign in (
            (network.generators.bus, f"{power}g", 1),
            (branches.start, f"{power}_from", -1),
            (branches.end, f"{power}_to", -1),
        ):
            for bus, flow in zip(places.tolist(), model.component(name).values(), strict=True):
                terms[bus].append(sign * flow)
        rows = {
            bus: pyo.quicksum(own) == load
            for bus, own, load in zip(model.buses, terms, loads.tolist(), strict=True)
        }
        model.add_component(f"{power}_balance", pyo.Constraint(model.buses, rule=rows))


def add_branch_limits(model: pyo.ConcreteModel, network: Network) -> None:
    branches, va = network.branches, list(model.va.values())
    model.rating_from, model.rating_to, model.angle_limit = (pyo.Constraint(model.branches) for _ in range(3))
    arrays = branches.start, branches.end, branches.rate, branches.angle_low, branches.angle_high
    vm = list(model.vm.values())
    for label, limits_current, start, end, rate, *angles in zip(
        model.branches, branches.limits_current, *(array.tolist() for array in arrays), strict=True
    ):
        if rate < math.inf:
            # So divided, a violation is the excess in per unit, whatever the rating.
            for rating, p, q, bus in (
                (model.rating_from, model.p_from, model.q_from, start),
                (model.rating_to, model.p_to, model.q_to, end),
            ):
                most = rate / 2 * vm[bus] ** 2 if limits_current else rate / 2
                rating[label] = (p[label] ** 2 + q[label] ** 2) / (2 * rate) <= most
        low, high = _finite(*angles)
        if (low, high) != (None, None):
            model.angle_limit[label] = low, va[start] - va[end], high


def add_capabilities(model: pyo.ConcreteModel, network: Network) -> None:
    model.capability = pyo.ConstraintList()
    for generator, slope, *ends in zip(*(array.tolist() for array in network.capabilities), strict=True):
        label, (low, high) = model.generators.at(generator + 1), _finite(*ends)
        model.capability.add((low, model.qg[label] - slope * model.pg[label], high))


def add_objective(model: pyo.ConcreteModel, case: OpfCase) -> None:
    curves, pg = case.network.curves, list(model.pg.values())
    model.loss = pyo.Expression(
        expr=case.network.base_mva * pyo.quicksum([*model.p_from.values(), *model.p_to.values()]), doc="in MW"
    )
    model.cost = pyo.Expression(expr=_cost(model, case) if case.uses("cost") else 0.0, doc="in $/h")
    valves = zip(
        pg, curves.valve_amp.tolist(), curves.valve_freq.tolist(), curves.valve_origin.tolist(), strict=True
    )
    model.ripple = pyo.Expression(
        expr=pyo.quicksum(amp * abs(pyo.sin(freq * (p - origin))) for p, amp, freq, origin in valves if amp)
    )
    emissions = (
        constant + linear * p + square * p**2 + (size and size * pyo.exp(rate * p))
        for p, (constant, linear, square, size, rate) in zip(pg, curves.emission.tolist(), strict=True)
    )
    model.emission = pyo.Expression(expr=pyo.quicksum(emissions), doc="in t/h")
    parts = Parts(*map(model.component, Parts._fields))
    model.cap = pyo.Constraint(list(case.caps))
    for name, (weights, limit) in case.caps.items():
        model.cap[name] = None, weighted(weights, parts), limit
    model.objective = pyo.Objective(expr=weighted(case.weights, parts))


def _cost(model: pyo.ConcreteModel, case: OpfCase) -> Any:
    curves, outputs = case.network.curves, [*model.pg.values(), *model.qg.values()]
    names = [(power, label) for power in POWERS for label in model.generators]
    model.piecewise_cost = pyo.Var([names[output] for output in np.unique(curves.line_output)], doc="in $/h")
    model.cost_line = pyo.ConstraintList()
    for output, slope, intercept in zip(*(array.tolist() for array in curves[1:4]), strict=True):
        model.cost_line.add(model.piecewise_cost[names[output]] >= slope * outputs[output] + intercept)
    terms = (
        coefficient * output**degree
        for output, coefficients in zip(outputs, curves.polynomial.tolist(), strict=True)
        for degree, coefficient in enumerate(coefficients)
        if coefficient
    )
    return pyo.quicksum([*terms, *model.piecewise_cost.values()])


def variables_of(case: OpfCase, model: Any) -> list[Any]:
    """In the order of `values_at`."""
    settings = [model.component(kind)[label] for kind, label in case.network.control_names]
    groups = [model.vm, model.va, model.pg, model.qg, model.position, model.sited]
    groups += [model.piecewise_cost] if case.uses("cost") else []
    return [*settings, *(variable for group in groups for variable in group.values())]


def values_at(case: OpfCase, state: State) -> Floats:
    controls, curves = case.network.controls, case.network.curves
    stepped = controls.step > 0
    positions = np.rint((state.setting - controls.low)[stepped] / controls.step[stepped])
    costs = piecewise_costs(curves, np.concatenate([state.pg, state.qg]))[np.unique(curves.line_output)]
    sited = state.is_present[controls.is_candidate]
    return np.concatenate([state.setting, *state[:4], positions, sited, costs if case.uses("cost") else []])


def load_state(case: OpfCase, model: Any, state: State) -> None:
    load_values(variables_of(case, model), values_at(case, state))
    model._prices = state.prices


def state_in(case: OpfCase, model: Any) -> State:
    """Of a model that holds a solution."""
    network = case.network
    vm, va, pg, qg = (
        np.array([model.component(name)[label].value for label in labels], float)
        for name, labels in (
            ("vm", network.bus_labels),
            ("va", network.bus_labels),
            ("pg", network.generator_labels),
            ("qg", network.generator_labels),
        )
    )
    setting = np.array([model.component(kind)[label].value for kind, label in network.control_names], float)
    is_present = np.array(
        [name not in model.sited or model.sited[name].value > 0.5 for name in network.control_names], float
    )
    return State(vm, va, pg, qg, setting, is_present, getattr(model, "_prices", np.zeros(2 * vm.size)))
