"""The mixed-integer linear relaxation of one-period dispatch, which HiGHS solves.

It takes each unit's cost as one function of the output, over all its fuels. The general route sees a sum of
products of binaries and curves, and leaves a gap of 0.7 % on eld10mf, which this closes.
"""

from __future__ import annotations

import numpy as np
import pyomo.environ as pyo

from sosopt.models.dispatch.estimates import LossEstimate, cost_estimate
from sosopt.models.dispatch.period.case import DispatchCase
from sosopt.models.dispatch.period.formulation import add_balance, add_outputs
from sosopt.models.dispatch.period.symmetry import ordered_pairs
from sosopt.solvers.backends.highs import unit_for
from sosopt.solvers.numerics.arrays import Floats

_LOSS_TOLERANCE_MW = 1e-7


class DispatchRelaxation:
    """A relaxation that shares only the symmetries with the branch and bound, so each checks the other."""

    is_exact = False

    def __init__(self, case: DispatchCase) -> None:
        self.model = model = pyo.ConcreteModel(name="dispatch relaxation")
        add_outputs(model, case)
        model.p.unfix()  # a fixed unit's only piece is its output
        self._outputs = list(model.p.values())
        model.costs = pyo.Block(model.units)
        ranges = [allowed for unit in case.units for allowed in unit.operating_ranges()]
        dearest = max(abs(curve.cost(p_mw)) for *ends_mw, curve in ranges for p_mw in ends_mw)
        self._cost_unit = unit_for(dearest, 1e2, 1e4)
        model.scaled_cost = pyo.Var(model.units)
        costs = {label: self._cost_unit * scaled for label, scaled in model.scaled_cost.items()}
        self._costs = [
            cost_estimate(
                model.costs[unit.label], unit, model.p[unit.label], costs[unit.label], self._cost_unit
            )
            for unit in case.units
        ]
        self._ordered_pairs = ordered_pairs(case)
        model.symmetry_breaking = pyo.ConstraintList()
        for leader, follower in self._ordered_pairs:
            model.symmetry_breaking.add(self._outputs[leader] >= self._outputs[follower])
        self._loss = None
        if case.losses:
            model.losses = pyo.Block()
            low_mw, high_mw = np.array([unit.window_mw for unit in case.units], float).T
            self._loss = LossEstimate(model.losses, case.losses, self._outputs, low_mw, high_mw)
        model.loss = pyo.Expression(expr=self._loss.loss_mw if self._loss else 0.0)
        add_balance(model, case)
        model.cost = pyo.Objective(expr=pyo.quicksum(costs.values()))

    def point(self) -> Floats:
        return np.array([output.value for output in self._outputs], float)

    def refine(self, tolerance: float) -> bool:
        changes = sum(cost.refine() for cost in self._costs if cost.error() > tolerance / len(self._costs))
        return (self._loss is not None and self._loss.refine(_LOSS_TOLERANCE_MW)) or changes > 0

    def tighten_at(self, point: Floats) -> None:
        point = self._in_order(point)
        for cost, p_mw in zip(self._costs, point.tolist(), strict=True):
            cost.tighten_at(p_mw)
        if self._loss:
            self._loss.tighten_at(point)

    def set_values(self, point: Floats) -> None:
        point = self._in_order(point)
        scaled_costs = self.model.scaled_cost.values()
        for output, cost, scaled, p_mw in zip(
            self._outputs, self._costs, scaled_costs, point.tolist(), strict=True
        ):
            output.set_value(p_mw, skip_validation=True)
            scaled.set_value(cost.set_values(p_mw) / self._cost_unit)
        if self._loss:
            self._loss.set_values(point)

    def _in_order(self, point: Floats) -> Floats:
        """Return a dispatch with the outputs of interchangeable units swapped into the model's order."""
        ordered = point.copy()
        while wrong := next(([u, v] for u, v in self._ordered_pairs if ordered[u] < ordered[v]), None):
            ordered[wrong] = ordered[wrong[::-1]]
        return ordered
