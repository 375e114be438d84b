"""The Pyomo model of reconfiguration. Every answer is judged on it."""

from __future__ import annotations

from typing import Any

import numpy as np
import pyomo.environ as pyo

from sosopt.models.feeder import algebra
from sosopt.models.feeder.flow.grid import Grid, Tree, empty_tree, orient
from sosopt.models.feeder.flow.sweep import Flow, empty_flow
from sosopt.models.feeder.network import WIDEST_PU, Feeder
from sosopt.models.feeder.switches.case import ReconfigCase
from sosopt.solvers.numerics.arrays import Flags, Floats


def build_model(case: ReconfigCase) -> pyo.ConcreteModel:
    model, feeder = pyo.ConcreteModel(name="feeder reconfiguration"), case.feeder
    algebra.add_network(model, feeder, case.limits)
    algebra.add_currents(model, feeder, algebra.row_scale(feeder))
    algebra.add_balances(model, feeder, algebra.row_scale(feeder))
    add_switches(model, feeder)
    add_voltage_drops(model, feeder)
    add_radiality(model, feeder)
    algebra.add_loss(model, feeder)
    algebra.add_penalty(model, feeder, case.limits)
    model.objective = pyo.Objective(expr=model.loss + model.penalty)
    return model


def variables_of(model: pyo.ConcreteModel) -> list[Any]:
    """In the order of a point."""
    own = [*model.closed.values(), *model.buses_served.values(), *model.across_switch.values()]
    return own + algebra.network_variables(model)


def point_of(grid: Grid, tree: Tree, flow: Flow) -> Floats:
    below, served = np.ones(grid.p.size), np.zeros(grid.r.size)
    buses = tree.order[grid.sources.size :]
    for bus in buses[::-1].tolist():
        below[tree.parent[bus]] += below[bus]
    feeds = tree.feed[buses]
    served[feeds] = np.where(grid.end[feeds] == buses, below[buses], -below[buses])
    across = np.where(tree.closed, 0.0, flow.v_sq[grid.start] - flow.v_sq[grid.end])
    return np.concatenate([tree.closed, served, across, algebra.network_values(grid, tree, flow)])


def flat_start(grid: Grid, closed: Flags) -> Floats:
    """A radial state with no flow, and every voltage at a source's."""
    tree, flow = empty_tree(grid), empty_flow(grid)
    tree.closed[:] = closed
    orient(grid, tree)
    flow.v_sq[:] = np.where(grid.source_v_sq > 0, grid.source_v_sq, grid.source_v_sq.max())
    return point_of(grid, tree, flow)


def add_switches(model: pyo.ConcreteModel, feeder: Feeder) -> None:
    model.closed = pyo.Var(model.branches, within=pyo.Binary)
    for branch in feeder.branches:
        model.closed[branch.label].set_value(int(branch.closed))
        model.closed[branch.label].fixed = not branch.switchable
    # From the widest voltages, so that no row repeats a limit that a user may change.
    low_pu, high_pu = WIDEST_PU
    most_mva = sum(abs(bus.net_load_pu) for bus in feeder.buses) * high_pu / low_pu
    _add_zero_unless(model, "p", most_mva, model.closed)
    _add_zero_unless(model, "q", most_mva, model.closed)


def add_voltage_drops(model: pyo.ConcreteModel, feeder: Feeder) -> None:
    model.across_switch = pyo.Var(model.branches, initialize=0.0, doc="the difference of v_sq")
    model.voltage_drop = pyo.Constraint(model.branches)
    for branch in feeder.branches:
        drop = algebra.unexplained_drop(model, feeder, branch)
        model.voltage_drop[branch.label] = drop == model.across_switch[branch.label]
    is_open = {label: 1 - closed for label, closed in model.closed.items()}
    _add_zero_unless(model, "across_switch", WIDEST_PU[1] ** 2 - WIDEST_PU[0] ** 2, is_open)


def add_radiality(model: pyo.ConcreteModel, feeder: Feeder) -> None:
    """As many closed branches as buses to feed, and a way to each. The count alone would allow islands."""
    fed = len(feeder.buses) - len(feeder.sources)
    model.closed_count = pyo.Constraint(expr=pyo.quicksum(model.closed.values()) == fed)
    model.buses_served = pyo.Var(model.branches, initialize=0.0, doc="negative if from_bus is downstream")
    _add_zero_unless(model, "buses_served", fed, model.closed)
    model.connected = pyo.Constraint(model.buses)
    for bus, links in zip(feeder.buses, algebra.links_of(feeder), strict=True):
        if bus.source_pu is None:
            leaving, entering = (sum(model.buses_served[branch.label] for branch in side) for side in links)
            model.connected[bus.label] = entering - leaving == 1


def _add_zero_unless(model: pyo.ConcreteModel, name: str, most: float, allowed: Any) -> None:
    variables = model.component(name)
    for side, sign in (("floor", -1), ("ceiling", 1)):
        rows = {label: (None, sign * value - most * allowed[label], 0) for label, value in variables.items()}
        model.add_component(f"{name}_{side}", pyo.Constraint(model.branches, rule=rows))
