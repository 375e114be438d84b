"""The branch equations, for any library that has `sin` and `cos`: Pyomo, CasADi or NumPy."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from sosopt.models.opf.case import OpfCase, Parts
from sosopt.models.opf.curves import generator_costs, generator_emissions, generator_ripples
from sosopt.models.opf.network import KINDS, SHUNT, TAP, Network
from sosopt.models.opf.state import State, flat_start
from sosopt.solvers.numerics.arrays import Floats


class Flows(NamedTuple):
    """What enters a branch at each end."""

    p_from: Any
    q_from: Any
    p_to: Any
    q_to: Any


class Line(NamedTuple):
    """A branch with its devices folded in, as MATPOWER would hold it."""

    r: Any
    x: Any
    b: Any
    ratio: Any
    shift: Any
    g: Any = 0.0


def with_devices(library: Any, line: Line, tcsc: Any, tcps: Any, is_booster: bool) -> Line:
    """A booster adds a voltage in quadrature, which also raises the magnitude by 1 / cos."""
    ratio = line.ratio * library.cos(tcps) if is_booster else line.ratio
    return line._replace(x=line.x - tcsc, ratio=ratio, shift=line.shift - tcps)


def branch_flows(library: Any, line: Line, vm_from: Any, vm_to: Any, va_across: Any) -> Flows:
    z_sq = line.r**2 + line.x**2
    g, b = line.r / z_sq, -line.x / z_sq
    inner, angle = vm_from / line.ratio, va_across - line.shift
    both, own_g, own_b = inner * vm_to, g + line.g / 2, b + line.b / 2
    along, across = both * library.cos(angle), both * library.sin(angle)
    return Flows(
        own_g * inner**2 - g * along - b * across,
        b * along - own_b * inner**2 - g * across,
        own_g * vm_to**2 - g * along + b * across,
        b * along - own_b * vm_to**2 + g * across,
    )


def settings_by_place(network: Network, setting: Floats) -> list[Floats]:
    """By kind. A tap replaces the branch's ratio, and a shunt adds to the bus's."""
    controls = network.controls
    by_kind = [np.zeros(network.branches.row.size) for _ in KINDS]
    by_kind[TAP], by_kind[SHUNT] = network.branches.ratio.copy(), network.buses.bs.copy()
    for kind, values in enumerate(by_kind):
        places = controls.place[controls.kind == kind]
        values[places] = setting[controls.kind == kind] + values[places] * (kind == SHUNT)
    return by_kind


def lines_at(case: OpfCase, setting: Floats) -> Line:
    branches, (ratio, _, tcsc, tcps) = case.network.branches, settings_by_place(case.network, setting)
    line = Line(branches.r, branches.x, branches.b, ratio, branches.shift, branches.g)
    return with_devices(np, line, tcsc, tcps, case.is_booster)


def flows_at(case: OpfCase, state: State) -> Flows:
    start, end = case.network.branches.start, case.network.branches.end
    return branch_flows(
        np, lines_at(case, state.setting), state.vm[start], state.vm[end], state.va[start] - state.va[end]
    )


def rates_at(network: Network, vm: Floats) -> list[Floats]:
    """The most apparent power at each branch's from end, and at its to end."""
    branches = network.branches
    sizes = np.maximum(vm, 1e-9)
    return [branches.rate * sizes[bus] ** branches.limits_current for bus in (branches.start, branches.end)]


def parts_at(case: OpfCase, state: State) -> Parts:
    curves, flows = case.network.curves, flows_at(case, state)
    return Parts(
        float(generator_costs(curves, np.concatenate([state.pg, state.qg])).sum()),
        float(generator_ripples(curves, state.pg).sum()),
        float(case.network.base_mva * (flows.p_from + flows.p_to).sum()),
        float(generator_emissions(curves, state.pg).sum()),
    )


def weighted(weights: Parts, parts: Parts) -> Any:
    return sum(weight * part for weight, part in zip(weights, parts, strict=True) if weight)


def generator_objectives(case: OpfCase, weights: Parts, pg: Floats) -> Floats:
    """Each generator's share of an objective, without the loss and the costs of Q."""
    curves = case.network.curves
    shares = Parts(
        generator_costs(curves, pg), generator_ripples(curves, pg), 0.0, generator_emissions(curves, pg)
    )
    return weighted(weights, shares) + np.zeros(pg.shape)


def objective_slope(case: OpfCase) -> float:
    """About what a load of 1 per unit adds to the objective. Solvers' tolerances are absolute."""
    pg, weights = flat_start(case.network).pg, case.weights._replace(ripple=0.0)
    slopes = np.abs(np.diff(generator_objectives(case, weights, np.array([pg, pg + 1e-4])), axis=0)) / 1e-4
    typical = np.median(slopes[slopes > 0]) if slopes.any() else 0.0
    return float(typical + 0.1 * weights.loss * case.network.base_mva) or 1.0
