"""The sites and sizes of distributed generators as decisions of the Pyomo model."""

from __future__ import annotations

from typing import Any

import pyomo.environ as pyo

from sosopt.models.feeder.case.definition import FeederCase
from sosopt.models.feeder.case.scenarios import unit_moments
from sosopt.models.feeder.formulation.network import Injections
from sosopt.models.feeder.network import BASE_KVA


def add_generators(model: pyo.ConcreteModel, case: FeederCase) -> Injections:
    """Add the units with their limits, and return what they inject at each bus at their mean output."""
    model.sites = pyo.Set(initialize=[bus.label for bus in case.feeder.buses if bus.source_pu is None])
    if case.randomness is None:
        _add_units(model, case, case.units)
    else:
        _add_uncertain_units(model, case)
    model.total = pyo.Constraint(expr=pyo.quicksum(model.p_dg.values()) <= case.max_total_kw / BASE_KVA)
    return {bus: (model.p_dg[bus], model.q_dg[bus]) for bus in model.sites}


def unit_blocks(model: Any) -> list[Any]:
    """Return the blocks that hold units: one for each uncertain unit, else the model itself if it has any."""
    if model.component("unit") is not None:
        return list(model.unit.values())
    return [] if model.component("sited") is None else [model]


def generator_variables(model: Any) -> list[Any]:
    """Return `sited`, `p_dg` and `q_dg` of each block of units, in that order."""
    groups = (group for block in unit_blocks(model) for group in (block.sited, block.p_dg, block.q_dg))
    return [variable for group in groups for variable in group.values()]


def _add_units(block: Any, case: FeederCase, count: int) -> None:
    """Add `count` interchangeable units: a binary, a P and a Q for each bus, within the units' limits."""
    sites, max_mw = block.model().sites, case.max_kw / BASE_KVA
    least_q_per_p, most_q_per_p = case.q_per_p
    block.sited = pyo.Var(sites, within=pyo.Binary, initialize=0)
    block.p_dg = pyo.Var(sites, bounds=(0.0, max_mw), initialize=0.0, doc="in MW")
    block.q_dg = pyo.Var(sites, initialize=0.0, doc="in Mvar")
    allowed = {case.feeder.buses[bus].label for bus in case.candidates}
    block.unit_count = pyo.Constraint(expr=pyo.quicksum(block.sited.values()) == count)
    for name in ("size_floor", "size_ceiling", "q_floor", "q_ceiling", "power_factor"):
        block.add_component(name, pyo.Constraint(sites))
    for bus in sites:
        sited, p, q = block.sited[bus], block.p_dg[bus], block.q_dg[bus]
        sited.fixed = bus not in allowed
        block.size_ceiling[bus] = p <= max_mw * sited
        if case.min_kw:
            block.size_floor[bus] = p >= case.min_kw / BASE_KVA * sited
        if least_q_per_p == most_q_per_p:
            block.power_factor[bus] = q == most_q_per_p * p
        else:
            block.q_floor[bus] = q >= least_q_per_p * p
            block.q_ceiling[bus] = q <= most_q_per_p * p


def _add_uncertain_units(model: pyo.ConcreteModel, case: FeederCase) -> None:
    """Add a block for each unit, since each is a random input of its own. A block's powers are ratings."""
    model.unit = pyo.Block(range(1, case.units + 1))
    units = list(zip(model.unit.values(), unit_moments(case), strict=True))
    for block, _ in units:
        _add_units(block, case, 1)
    model.one_unit_a_bus = pyo.Constraint(
        model.sites, rule=lambda _, bus: sum(block.sited[bus] for block, _ in units) <= 1
    )
    for name in ("p_dg", "q_dg"):
        at_mean = {
            bus: sum(output.mean * block.component(name)[bus] for block, output in units)
            for bus in model.sites
        }
        model.add_component(name, pyo.Expression(model.sites, initialize=at_mean, doc="at the mean inputs"))
