"""The Pyomo model of optimal power flow, in per unit and radians. Every answer is judged on it.

This file declares the variables and the discrete decisions. All other rows come from equations.py.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from functools import partial
from typing import Any

import numpy as np
import pyomo.environ as pyo

from sosopt.models.opf.case import OpfCase
from sosopt.models.opf.model.algebra import Algebra, Formula, Vector
from sosopt.models.opf.model.equations import (
    Constraint,
    Equations,
    Variables,
    piecewise_outputs,
    variables_at,
)
from sosopt.models.opf.network import KINDS, POWERS
from sosopt.models.opf.state import State, flat_start
from sosopt.solvers.numerics.arrays import Floats, Integers
from sosopt.solvers.task import load_values

_UNITS_OF_PARTS = {"cost": "in $/h", "loss": "in MW", "emission": "in t/h"}


def build_model(case: OpfCase) -> pyo.ConcreteModel:
    model = pyo.ConcreteModel(name="Optimal power flow")
    _add_variables(model, case)
    _add_steps(model, case)
    _add_sites(model, case)
    equations = Equations(case, _continuous_variables(case, model), _PyomoAlgebra(model))
    for constraint in equations.constraints:
        _add_constraint(model, case, constraint)
    model.objective = pyo.Objective(expr=equations.objective)
    load_values(variables_of(case, model), _values_at(case, flat_start(case.network)))
    return model


def _vector(entries: Iterable[Any]) -> Vector:
    """Return Pyomo expressions as an array on which operators work entry by entry."""
    return np.fromiter(entries, object)


class _PyomoAlgebra(Algebra):
    """The vector operations on arrays of Pyomo expressions. What is named becomes a component of `model`."""

    sin, cos = np.frompyfunc(pyo.sin, 1, 1), np.frompyfunc(pyo.cos, 1, 1)

    def __init__(self, model: pyo.ConcreteModel) -> None:
        self._model = model

    def stack(self, parts: Sequence[Any]) -> Vector:
        return _vector(one for part in parts for one in (part if isinstance(part, np.ndarray) else [part]))

    def sum_into(self, count: int, places: Integers, terms: Vector) -> Vector:
        groups: list[list[Any]] = [[] for _ in range(count)]
        for place, term in zip(places.tolist(), terms, strict=True):
            groups[place].append(term)
        return _vector(map(sum, groups))

    def total(self, terms: Vector) -> Any:
        return pyo.quicksum(terms)

    def curves(self, formula: Formula, coefficients: Floats, outputs: Vector) -> Vector:
        # One at a time, so that a coefficient of zero gives no term.
        return _vector(map(partial(formula, pyo), coefficients.tolist(), outputs))

    def named(self, name: str, value: Any) -> Any:
        model = self._model
        if not isinstance(value, np.ndarray):
            model.add_component(name, pyo.Expression(expr=value, doc=_UNITS_OF_PARTS.get(name)))
            return model.component(name)
        by_branch = dict(zip(model.branches, value, strict=True))
        model.add_component(name, pyo.Expression(model.branches, initialize=by_branch))
        return _vector(model.component(name).values())


def _finite(low: float, high: float) -> tuple[float | None, float | None]:
    """Return two limits as Pyomo takes them, with None for an infinite one."""
    return (None if low == -math.inf else low), (None if high == math.inf else high)


def _bounded_variable(index: Any, low: Floats, high: Floats) -> pyo.Var:
    bounds = map(_finite, low.tolist(), high.tolist())
    return pyo.Var(index, bounds=dict(zip(index, bounds, strict=True)))


def _add_variables(model: pyo.ConcreteModel, case: OpfCase) -> None:
    """Add the sets and the continuous variables, and fix the angles of the reference buses."""
    network = case.network
    buses, generators, controls = network.buses, network.generators, network.controls
    model.buses = pyo.Set(initialize=network.bus_labels)
    model.branches = pyo.Set(initialize=network.branch_labels)
    model.generators = pyo.Set(initialize=network.generator_labels)
    model.vm = _bounded_variable(model.buses, buses.vmin, buses.vmax)
    model.va = pyo.Var(model.buses)
    for bus in np.flatnonzero(buses.is_reference).tolist():
        model.va[model.buses.at(bus + 1)].fix(float(buses.va[bus]))
    model.pg = _bounded_variable(model.generators, generators.pmin, generators.pmax)
    model.qg = _bounded_variable(model.generators, generators.qmin, generators.qmax)
    for kind, name in enumerate(KINDS):
        labels = [label for its_name, label in network.control_names if its_name == name]
        own = controls.kind == kind
        model.add_component(name, _bounded_variable(labels, controls.low[own], controls.high[own]))
    if case.uses("cost"):
        outputs = [(power, label) for power in POWERS for label in model.generators]
        model.piecewise_cost = pyo.Var([outputs[output] for output in piecewise_outputs(case)], doc="in $/h")


def _add_steps(model: pyo.ConcreteModel, case: OpfCase) -> None:
    """Tie each stepped setting to a whole number: setting = low + step * position."""
    controls, names = case.network.controls, case.network.control_names
    stepped = np.flatnonzero(controls.step).tolist()
    index = [names[control] for control in stepped]
    model.position, model.on_step = pyo.Var(index, within=pyo.NonNegativeIntegers), pyo.Constraint(index)
    for control, (kind, label) in zip(stepped, index, strict=True):
        low, high, step = (float(values[control]) for values in (controls.low, controls.high, controls.step))
        position = model.position[kind, label]
        position.setub(round((high - low) / step))
        model.on_step[kind, label] = model.component(kind)[label] == low + step * position


def _add_sites(model: pyo.ConcreteModel, case: OpfCase) -> None:
    """Give each candidate a binary without which its setting is 0, and require the number of new devices."""
    controls, names = case.network.controls, case.network.control_names
    candidates = np.flatnonzero(controls.is_candidate).tolist()
    index = [names[control] for control in candidates]
    model.sited = pyo.Var(index, within=pyo.Binary)
    model.site_floor, model.site_ceiling = pyo.Constraint(index), pyo.Constraint(index)
    for control, (kind, label) in zip(candidates, index, strict=True):
        setting, sited = model.component(kind)[label], model.sited[kind, label]
        model.site_floor[kind, label] = setting >= float(controls.low[control]) * sited
        model.site_ceiling[kind, label] = setting <= float(controls.high[control]) * sited
    counts = {KINDS[kind]: count for kind, count in case.new_devices.items()}
    model.device_count = pyo.Constraint(list(counts))
    for kind, count in counts.items():
        model.device_count[kind] = pyo.quicksum(model.sited[kind, :]) == count


def _add_constraint(model: pyo.ConcreteModel, case: OpfCase, constraint: Constraint) -> None:
    """Add a constraint's rows, indexed by their elements. Generators may repeat, so theirs are a list."""
    index = {"bus": model.buses, "branch": model.branches, "objective": list(case.caps)}.get(
        constraint.quantity.element
    )
    component = pyo.ConstraintList() if index is None else pyo.Constraint(index)
    model.add_component(constraint.name, component)
    labels, places = case.labels_of(constraint.quantity.element), constraint.places
    lows, highs = (np.broadcast_to(end, places.shape).tolist() for end in (constraint.low, constraint.high))
    for place, body, low, high in zip(places.tolist(), constraint.body, lows, highs, strict=True):
        floor, ceiling = _finite(low, high)
        row = body == low if low == high else (floor, body, ceiling)
        if index is None:
            component.add(row)
        else:
            component[labels[place]] = row


def _continuous_variables(case: OpfCase, model: Any) -> Variables:
    vm, va, pg, qg = (_vector(group.values()) for group in (model.vm, model.va, model.pg, model.qg))
    setting = _vector(model.component(kind)[label] for kind, label in case.network.control_names)
    piecewise_cost = _vector(model.piecewise_cost.values() if case.uses("cost") else ())
    return Variables(vm, va, pg, qg, setting, piecewise_cost)


def variables_of(case: OpfCase, model: Any) -> list[Any]:
    """Return the model's continuous variables, then the steps' positions and the sites' binaries."""
    return [
        *np.concatenate(_continuous_variables(case, model)),
        *model.position.values(),
        *model.sited.values(),
    ]


def _values_at(case: OpfCase, state: State) -> Floats:
    """Return the value of each of `variables_of` at a state."""
    controls = case.network.controls
    positions = np.rint(controls.step_positions(state.setting))
    return np.concatenate([*variables_at(case, state), positions, state.is_present[controls.is_candidate]])


def load_state(case: OpfCase, model: Any, state: State) -> None:
    """Set the model's variables to a state, and keep its prices on the model."""
    load_values(variables_of(case, model), _values_at(case, state))
    model._prices = state.prices


def state_in(case: OpfCase, model: Any) -> State:
    """Return the state that a model's variables hold. A user may have added entries to its components."""
    network = case.network

    def values(name: str, labels: Sequence[Any]) -> Floats:
        variable = model.component(name)
        return np.array([variable[label].value for label in labels], float)

    vm, va = (values(name, network.bus_labels) for name in ("vm", "va"))
    pg, qg = (values(name, network.generator_labels) for name in ("pg", "qg"))
    setting = np.array([model.component(kind)[label].value for kind, label in network.control_names], float)
    is_present = [name not in model.sited or model.sited[name].value > 0.5 for name in network.control_names]
    prices = getattr(model, "_prices", np.zeros(2 * vm.size))
    return State(vm, va, pg, qg, setting, np.array(is_present, float), prices)
