"""The branch flow equations (Baran and Wu 1989) and the performance indices, as Pyomo components.

The equations hold whichever way a branch is written. Each function adds to a block that holds one power flow.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pyomo.environ as pyo

from sosopt.models.feeder.flow.grid import Grid, Tree, grid_of, tree_of
from sosopt.models.feeder.flow.sweep import Flow, branch_flows, excesses
from sosopt.models.feeder.network import (
    BASE_KVA,
    LEAST_MARGIN,
    PENALTY_KW_PER_PU,
    WIDEST_PU,
    Branch,
    Feeder,
    Limits,
)
from sosopt.models.formats.tables import Label
from sosopt.solvers.numerics.arrays import Floats

Injections = Mapping[Label, tuple[Any, Any]]
"""Expressions for the P and Q that the decisions inject at some of the buses, in MW and Mvar."""


class Incidence(NamedTuple):
    leaving: list[Branch]
    entering: list[Branch]


def incidence_of(feeder: Feeder) -> list[Incidence]:
    """Return, for each bus, the branches that start and those that end there."""
    incidence = [Incidence([], []) for _ in feeder.buses]
    for branch in feeder.branches:
        incidence[branch.start].leaving.append(branch)
        incidence[branch.end].entering.append(branch)
    return incidence


def add_sets(block: Any, feeder: Feeder) -> None:
    block.buses = pyo.Set(initialize=[bus.label for bus in feeder.buses])
    block.branches = pyo.Set(initialize=[branch.label for branch in feeder.branches])


def add_flow_variables(block: Any, feeder: Feeder, limits: Limits) -> None:
    """Add P, Q and the squared current of each branch, and each bus's squared voltage, with hard limits."""
    block.p = pyo.Var(block.branches, initialize=0.0, doc="sent into the branch at from_bus, in MW")
    block.q = pyo.Var(block.branches, initialize=0.0, doc="likewise, in Mvar")
    # The equations keep it from being negative, and a bound that an idle branch sits on would trouble Ipopt.
    block.current_sq = pyo.Var(block.branches, initialize=0.0, doc="squared, in per unit of 1 MVA")
    low_pu, high_pu = limits.hard_range_pu
    block.v_sq = pyo.Var(block.buses, bounds=(low_pu**2, high_pu**2), doc="squared, in per unit")
    for bus in feeder.buses:
        block.v_sq[bus.label].set_value((bus.source_pu or 1.0) ** 2, skip_validation=True)
        block.v_sq[bus.label].fixed = bus.source_pu is not None
    for branch in feeder.branches:
        if math.isfinite(branch.imax_a) and not limits.soft:
            block.current_sq[branch.label].setub((branch.imax_a / feeder.base_a) ** 2)


def row_scale(feeder: Feeder, generation_mva: float) -> float:
    """Return a factor for the rows of a feeder of under 1 MVA, whose flows would vanish in the tolerances."""
    size_mva = feeder.load_mva + generation_mva
    return 1.0 / size_mva if 1e-9 < size_mva < 1.0 else 1.0


def add_currents(block: Any, feeder: Feeder, scale: float) -> None:
    """Require I² V² = P² + Q² at the start of each branch."""
    block.current = pyo.Constraint(block.branches)
    for label, start, *_ in feeder.branches:
        v_sq = block.v_sq[feeder.buses[start].label]
        mismatch = block.current_sq[label] * v_sq - block.p[label] ** 2 - block.q[label] ** 2
        block.current[label] = scale**2 * mismatch == 0


def add_balances(block: Any, feeder: Feeder, scale: float, injections: Injections) -> None:
    """Balance P and Q at each bus but the sources. A branch delivers what enters it, less Z I²."""
    block.p_balance, block.q_balance = pyo.Constraint(block.buses), pyo.Constraint(block.buses)
    for bus, (leaving, entering) in zip(feeder.buses, incidence_of(feeder), strict=True):
        if bus.source_pu is not None:
            continue
        load = bus.net_load_pu
        injected_p, injected_q = injections.get(bus.label, (0, 0))
        for balance, power, demand, impedances_ohm in (
            (block.p_balance, block.p, load.real - injected_p, [branch.r_ohm for branch in entering]),
            (block.q_balance, block.q, load.imag - injected_q, [branch.x_ohm for branch in entering]),
        ):
            arriving = sum(
                power[branch.label] - ohm / feeder.base_ohm * block.current_sq[branch.label]
                for branch, ohm in zip(entering, impedances_ohm, strict=True)
            )
            passed_on = sum(power[branch.label] for branch in leaving)
            balance[bus.label] = scale * (arriving - passed_on - demand) == 0


def voltage_mismatches(block: Any, feeder: Feeder) -> dict[Label, Any]:
    """Return V_start² - V_end² - 2 (R P + X Q) + |Z|² I² for each branch. It is zero in a closed one."""
    mismatches = {}
    for label, start, end, r_ohm, x_ohm, *_ in feeder.branches:
        r, x = r_ohm / feeder.base_ohm, x_ohm / feeder.base_ohm
        fall = block.v_sq[feeder.buses[start].label] - block.v_sq[feeder.buses[end].label]
        p, q, current_sq = block.p[label], block.q[label], block.current_sq[label]
        mismatches[label] = fall - 2 * r * p - 2 * x * q + (r * r + x * x) * current_sq
    return mismatches


def add_loss(block: Any, feeder: Feeder) -> None:
    """Add `loss`, the sum of R I² over the branches."""
    terms = (
        BASE_KVA * branch.r_ohm / feeder.base_ohm * block.current_sq[branch.label]
        for branch in feeder.branches
    )
    block.loss = pyo.Expression(expr=pyo.quicksum(terms), doc="in kW")


def add_deviation(block: Any) -> None:
    """Add `deviation`, the sum of (V - 1)² over the buses."""
    terms = ((pyo.sqrt(v_sq) - 1) ** 2 for v_sq in block.v_sq.values())
    block.deviation = pyo.Expression(expr=pyo.quicksum(terms))


def add_stability(block: Any, feeder: Feeder) -> None:
    """Add `stability`, the inverse of the least voltage stability index of a radial feeder.

    The index is the square of the margin V² - |Z|² I² at a branch's downstream end; see flow/indices.py.
    """
    feeds = tree_of(grid_of(feeder, Limits(*WIDEST_PU))).feed.tolist()
    downstream = dict(zip(feeds, feeder.buses, strict=True))
    block.margin = pyo.Var(bounds=(LEAST_MARGIN, WIDEST_PU[1] ** 2), initialize=1.0)
    block.least_margin = pyo.Constraint(block.branches)
    for index, branch in enumerate(feeder.branches):
        z_sq = (branch.r_ohm**2 + branch.x_ohm**2) / feeder.base_ohm**2
        margin = block.v_sq[downstream[index].label] - z_sq * block.current_sq[branch.label]
        block.least_margin[branch.label] = block.margin <= margin
    block.stability = pyo.Expression(expr=block.margin**-2, doc="1 / the smallest stability index")


def add_penalty(block: Any, feeder: Feeder, limits: Limits) -> None:
    """Add `penalty`, the price of the worst undervoltage, overvoltage and overload: 0 under hard limits."""
    kinds = ["undervoltage", "overvoltage", "overload"] if limits.soft else []
    block.excess = pyo.Var(kinds, within=pyo.NonNegativeReals, initialize=0.0, doc="the worst, in per unit")
    block.penalty = pyo.Expression(expr=PENALTY_KW_PER_PU * sum(block.excess.values()), doc="in kW")
    if not limits.soft:
        return
    under, over, overload = block.excess.values()
    under.setub(limits.vmin_pu)

    def floor(_: Any, bus: Label) -> Any:
        return block.v_sq[bus] >= (limits.vmin_pu - under) ** 2

    def ceiling(_: Any, bus: Label) -> Any:
        return block.v_sq[bus] <= (limits.vmax_pu + over) ** 2

    block.soft_floor = pyo.Constraint(block.buses, rule=floor)
    block.soft_ceiling = pyo.Constraint(block.buses, rule=ceiling)
    block.soft_rating = pyo.Constraint(block.branches)
    for branch in feeder.branches:
        if math.isfinite(branch.imax_a):
            loading_sq = block.current_sq[branch.label] * (feeder.base_a / branch.imax_a) ** 2
            block.soft_rating[branch.label] = loading_sq <= (1 + overload) ** 2


def network_variables(block: Any) -> list[Any]:
    """Return `p`, `q`, `current_sq`, `v_sq` and `excess` in that order, then `margin` if the block has it."""
    groups = [block.p, block.q, block.current_sq, block.v_sq, block.excess]
    if block.component("margin") is not None:
        groups.append(block.margin)
    return [variable for group in groups for variable in group.values()]


def network_values(grid: Grid, tree: Tree, flow: Flow) -> Floats:
    """Return the values that `network_variables` have at a power flow, up to but without the margin."""
    worst = excesses(grid, tree, flow) if grid.soft else ()
    return np.concatenate([*branch_flows(grid, tree, flow), flow.v_sq, worst])
