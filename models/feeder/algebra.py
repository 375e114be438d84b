"""The branch flow equations of a feeder in Pyomo. They hold whichever way a branch is written."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pyomo.environ as pyo

from sosopt.models.feeder.flow.grid import Grid, Tree
from sosopt.models.feeder.flow.sweep import Flow, branch_flows, excesses
from sosopt.models.feeder.network import BASE_KVA, PENALTY_KW_PER_PU, Branch, Feeder, Limits
from sosopt.models.formats.tables import Label
from sosopt.solvers.numerics.arrays import Floats


class Links(NamedTuple):
    leaving: list[Branch]
    entering: list[Branch]


def links_of(feeder: Feeder) -> list[Links]:
    """For each bus, the branches that start and that end there."""
    links = [Links([], []) for _ in feeder.buses]
    for branch in feeder.branches:
        links[branch.start].leaving.append(branch)
        links[branch.end].entering.append(branch)
    return links


def add_network(model: pyo.ConcreteModel, feeder: Feeder, limits: Limits) -> None:
    model.buses = pyo.Set(initialize=[bus.label for bus in feeder.buses])
    model.branches = pyo.Set(initialize=[branch.label for branch in feeder.branches])
    model.p = pyo.Var(model.branches, initialize=0.0, doc="sent into the branch at from_bus, in MW")
    model.q = pyo.Var(model.branches, initialize=0.0, doc="likewise, in Mvar")
    # The equations keep it from being negative, and a bound that an idle branch sits on would trouble Ipopt.
    model.current_sq = pyo.Var(model.branches, initialize=0.0, doc="squared, in per unit of 1 MVA")
    low_pu, high_pu = limits.hard_range_pu
    model.v_sq = pyo.Var(model.buses, bounds=(low_pu**2, high_pu**2), doc="squared, in per unit")
    for bus in feeder.buses:
        model.v_sq[bus.label].set_value((bus.source_pu or 1.0) ** 2, skip_validation=True)
        model.v_sq[bus.label].fixed = bus.source_pu is not None
    for branch in feeder.branches:
        if math.isfinite(branch.imax_a) and not limits.soft:
            model.current_sq[branch.label].setub((branch.imax_a / feeder.base_a) ** 2)


def row_scale(feeder: Feeder, generation_mva: float = 0.0) -> float:
    """For the rows of a feeder of under 1 MVA, whose flows would otherwise vanish in the tolerances."""
    size_mva = sum(abs(bus.net_load_pu) for bus in feeder.buses) + generation_mva
    return 1.0 / size_mva if 1e-9 < size_mva < 1.0 else 1.0


def add_currents(model: pyo.ConcreteModel, feeder: Feeder, scale: float) -> None:
    model.current = pyo.Constraint(model.branches)
    for label, start, *_ in feeder.branches:
        v_sq = model.v_sq[feeder.buses[start].label]
        mismatch = model.current_sq[label] * v_sq - model.p[label] ** 2 - model.q[label] ** 2
        model.current[label] = scale**2 * mismatch == 0


def add_balances(
    model: pyo.ConcreteModel, feeder: Feeder, scale: float, given: Mapping[Label, Any] | None = None
) -> None:
    """`given` has the P and Q that each bus gets besides."""
    model.p_balance, model.q_balance = pyo.Constraint(model.buses), pyo.Constraint(model.buses)
    for bus, (leaving, entering) in zip(feeder.buses, links_of(feeder), strict=True):
        if bus.source_pu is not None:
            continue
        load, (given_p, given_q) = bus.net_load_pu, given[bus.label] if given else (0, 0)
        for balance, power, drawn, ohm in (
            (model.p_balance, model.p, load.real - given_p, [branch.r_ohm for branch in entering]),
            (model.q_balance, model.q, load.imag - given_q, [branch.x_ohm for branch in entering]),
        ):
            arriving = sum(
                power[branch.label] - part / feeder.base_ohm * model.current_sq[branch.label]
                for branch, part in zip(entering, ohm, strict=True)
            )
            balance[bus.label] = (
                scale * (arriving - sum(power[branch.label] for branch in leaving) - drawn) == 0
            )


def unexplained_drop(model: pyo.ConcreteModel, feeder: Feeder, branch: Branch) -> Any:
    """The fall of the squared voltage along a branch, less what its flow causes. Zero if it is closed."""
    r, x, label = branch.r_ohm / feeder.base_ohm, branch.x_ohm / feeder.base_ohm, branch.label
    start, end = (model.v_sq[feeder.buses[bus].label] for bus in (branch.start, branch.end))
    return (
        start
        - end
        - 2 * r * model.p[label]
        - 2 * x * model.q[label]
        + (r * r + x * x) * model.current_sq[label]
    )


def add_loss(model: pyo.ConcreteModel, feeder: Feeder) -> None:
    terms = (
        BASE_KVA * branch.r_ohm / feeder.base_ohm * model.current_sq[branch.label]
        for branch in feeder.branches
    )
    model.loss = pyo.Expression(expr=pyo.quicksum(terms), doc="in kW")


def add_penalty(model: pyo.ConcreteModel, feeder: Feeder, limits: Limits) -> None:
    kinds = ["undervoltage", "overvoltage", "overload"] if limits.soft else []
    model.excess = pyo.Var(kinds, within=pyo.NonNegativeReals, initialize=0.0, doc="the worst, in per unit")
    model.penalty = pyo.Expression(expr=PENALTY_KW_PER_PU * sum(model.excess.values()), doc="in kW")
    if not limits.soft:
        return
    under, over, overload = model.excess.values()
    under.setub(limits.vmin_pu)

    def floor(_: Any, bus: Label) -> Any:
        return model.v_sq[bus] >= (limits.vmin_pu - under) ** 2

    def ceiling(_: Any, bus: Label) -> Any:
        return model.v_sq[bus] <= (limits.vmax_pu + over) ** 2

    model.soft_floor = pyo.Constraint(model.buses, rule=floor)
    model.soft_ceiling = pyo.Constraint(model.buses, rule=ceiling)
    model.soft_rating = pyo.Constraint(model.branches)
    for branch in feeder.branches:
        if math.isfinite(branch.imax_a):
            loading_sq = model.current_sq[branch.label] * (feeder.base_a / branch.imax_a) ** 2
            model.soft_rating[branch.label] = loading_sq <= (1 + overload) ** 2


def network_variables(model: pyo.ConcreteModel) -> list[Any]:
    groups = model.p, model.q, model.current_sq, model.v_sq, model.excess
    return [variable for group in groups for variable in group.values()]


def network_values(grid: Grid, tree: Tree, flow: Flow) -> Floats:
    """The values of `network_variables` at a power flow."""
    return np.concatenate(
        [*branch_flows(grid, tree, flow), flow.v_sq, excesses(grid, tree, flow) * grid.soft]
    )
