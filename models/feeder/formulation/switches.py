"""Switch positions as decisions of the Pyomo model.

The big-M constants come from the widest voltages, so that no row repeats a limit that a user may change.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pyomo.environ as pyo

from sosopt.models.feeder.flow.grid import Grid, Tree, subtree_sums
from sosopt.models.feeder.flow.sweep import Flow
from sosopt.models.feeder.formulation.network import incidence_of
from sosopt.models.feeder.network import WIDEST_PU, Feeder
from sosopt.models.formats.tables import Label
from sosopt.solvers.numerics.arrays import Floats


def add_switches(model: pyo.ConcreteModel, feeder: Feeder) -> None:
    """Add the binary `closed` of each branch. It is fixed where the branch has no switch."""
    model.closed = pyo.Var(model.branches, within=pyo.Binary)
    for branch in feeder.branches:
        model.closed[branch.label].set_value(int(branch.closed))
        model.closed[branch.label].fixed = not branch.switchable


def add_no_flow_when_open(block: Any, total_mva: float) -> None:
    """Force P and Q to zero in open branches. `total_mva` bounds the sum of all buses' apparent powers."""
    low_pu, high_pu = WIDEST_PU
    for name in ("p", "q"):
        _add_zero_unless(block, name, total_mva * high_pu / low_pu, block.model().closed)


def add_voltage_drop_when_closed(block: Any, mismatches: Mapping[Label, Any]) -> None:
    """Require each branch's voltage equation only if it is closed. An open switch takes up the mismatch."""
    block.across_switch = pyo.Var(block.branches, initialize=0.0, doc="the difference of v_sq")
    rows = {label: mismatch == block.across_switch[label] for label, mismatch in mismatches.items()}
    block.voltage_drop = pyo.Constraint(block.branches, rule=rows)
    is_open = {label: 1 - closed for label, closed in block.model().closed.items()}
    _add_zero_unless(block, "across_switch", WIDEST_PU[1] ** 2 - WIDEST_PU[0] ** 2, is_open)


def add_radiality(model: pyo.ConcreteModel, feeder: Feeder) -> None:
    """Require the closed branches to form a spanning forest with one source in each tree.

    There are as many of them as buses to feed. That alone would allow islands, so a fictitious flow,
    `buses_served`, must also bring one unit from a source to each bus.
    """
    fed = len(feeder.buses) - len(feeder.sources)
    model.closed_count = pyo.Constraint(expr=pyo.quicksum(model.closed.values()) == fed)
    model.buses_served = pyo.Var(model.branches, initialize=0.0, doc="negative if from_bus is downstream")
    _add_zero_unless(model, "buses_served", fed, model.closed)
    model.connected = pyo.Constraint(model.buses)
    for bus, incident in zip(feeder.buses, incidence_of(feeder), strict=True):
        if bus.source_pu is None:
            entering = sum(model.buses_served[branch.label] for branch in incident.entering)
            leaving = sum(model.buses_served[branch.label] for branch in incident.leaving)
            model.connected[bus.label] = entering - leaving == 1


def switch_variables(model: Any) -> list[Any]:
    """Return `closed`, `buses_served` and `across_switch` in that order, or nothing if the model has none."""
    if model.component("closed") is None:
        return []
    return [*model.closed.values(), *model.buses_served.values(), *model.across_switch.values()]


def switch_values(grid: Grid, tree: Tree, flow: Flow) -> Floats:
    """Return the values that `switch_variables` have at the power flow of a radial state."""
    buses = tree.order[grid.sources.size :]
    feeds = tree.feed[buses]
    downstream = subtree_sums(tree, np.ones(grid.p.size))[buses]
    served = np.zeros(grid.r.size)
    served[feeds] = np.where(grid.end[feeds] == buses, downstream, -downstream)
    across = np.where(tree.closed, 0.0, flow.v_sq[grid.start] - flow.v_sq[grid.end])
    return np.concatenate([tree.closed, served, across])


def _add_zero_unless(block: Any, name: str, big_m: float, binaries: Any) -> None:
    """Add the rows |x| <= big_m * binary for the variable of this name on each branch."""
    variables = block.component(name)
    # In a model with generators, q_floor and q_ceiling are the limits on their power factor.
    prefix = "" if block.component(f"{name}_floor") is None else "switched_"
    for side, sign in (("floor", -1), ("ceiling", 1)):
        rows = {label: (None, sign * x - big_m * binaries[label], 0) for label, x in variables.items()}
        block.add_component(f"{prefix}{name}_{side}", pyo.Constraint(block.branches, rule=rows))
