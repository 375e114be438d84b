"""The smooth rest of the dispatch, once each unit is held to one arc: a Pyomo model for Ipopt."""

from __future__ import annotations

import bisect
import math

import numpy as np
import pyomo.environ as pyo

from sosopt.models.dispatch.period.case import DispatchCase
from sosopt.models.dispatch.period.formulation import add_balance, add_losses
from sosopt.models.units.curves import Stretch
from sosopt.solvers.backends.ipopt import IpoptModel
from sosopt.solvers.clock import Clock
from sosopt.solvers.numerics.arrays import Floats

_OPTIONS = {
    "tol": 1e-10,
    "compl_inf_tol": 1e-10,
    "constr_viol_tol": 1e-10,
    "acceptable_iter": 5,
    "max_iter": 200,
}
# A start that Ipopt pushed into the interior would slide over the hump to another local optimum.
_STAY_NEAR_START = {"mu_init": 1e-6, "bound_push": 1e-8, "bound_frac": 1e-8}
_AT_END_MW = 1e-7
_ON_EDGE_MW = 1e-9
_BALANCED_MW = 1e-8
_MOST_CROSSINGS = 20
_COEFFICIENTS = ("c1", "c2", "amp", "freq", "valve_mw")


class SmoothDispatch:
    """Translated for Ipopt once. A pattern of arcs changes only bounds and parameters."""

    def __init__(self, case: DispatchCase, backend: str | None) -> None:
        self._case = case
        self._stretches = [unit.stretches() for unit in case.units]
        self._model = _build_model(case)
        self._ipopt = IpoptModel(self._model, backend=backend, options=_OPTIONS | _STAY_NEAR_START)
        self._polished: dict[tuple[Stretch, ...], Floats | None] = {}

    def polish(self, p_mw: Floats, clock: Clock) -> Floats | None:
        """A local optimum near a dispatch. Units cross a valve point where the price says that it pays."""
        arcs = [self._arc_at(unit, output_mw) for unit, output_mw in enumerate(p_mw.tolist())]
        pattern = tuple(arcs)
        if pattern not in self._polished:
            found = None
            for _ in range(_MOST_CROSSINGS):
                solved = self._solve(arcs, p_mw if found is None else found, clock, ripple=True)
                if solved is None:
                    break
                found, price = solved
                crossed = self._cross_valve_points(arcs, found, price)
                if crossed == arcs or clock.stop_reason:
                    break
                arcs = crossed
            self._polished[pattern] = found
        return self._polished[pattern]

    def solve_locally(self, clock: Clock) -> Floats | None:
        """Relax ripples, zones and fuels; round each unit to an arc; solve again."""
        ranges = [
            Stretch(own[0].low_mw, own[-1].high_mw, own[len(own) // 2].curve) for own in self._stretches
        ]
        p_mw = np.array([(low_mw + high_mw) / 2 for low_mw, high_mw, _ in ranges])
        solved = self._solve(ranges, p_mw, clock, ripple=False)
        while solved and not clock.stop_reason:
            p_mw = solved[0]
            depths_mw = [_distance_mw(self._stretch_at(unit, p), p) for unit, p in enumerate(p_mw.tolist())]
            unit = int(np.argmax(depths_mw))
            if depths_mw[unit] <= _ON_EDGE_MW:
                polished = self.polish(p_mw, clock)
                return p_mw if polished is None else polished
            # One unit at a time leaves its zone, by the nearer side if the others can make up for it.
            low_mw, high_mw, curve = ranges[unit]
            below_mw = max(own.high_mw for own in self._stretches[unit] if own.high_mw < p_mw[unit])
            above_mw = min(own.low_mw for own in self._stretches[unit] if own.low_mw > p_mw[unit])
            sides = [Stretch(low_mw, below_mw, curve), Stretch(above_mw, high_mw, curve)]
            for side in sides if 2 * p_mw[unit] < below_mw + above_mw else reversed(sides):
                ranges[unit] = side
                if solved := self._solve(ranges, p_mw, clock, ripple=False):
                    break
        return None

    def _solve(
        self, ranges: list[Stretch], start_mw: Floats, clock: Clock, *, ripple: bool
    ) -> tuple[Floats, float] | None:
        """The outputs and the price of the balance, if Ipopt ends at a point that balances."""
        model = self._model
        for unit, (low_mw, high_mw, curve) in enumerate(ranges):
            model.p[unit].bounds = low_mw, high_mw
            model.p[unit].set_value(float(start_mw[unit]), skip_validation=True)
            model.c1[unit], model.c2[unit] = curve.c1, curve.c2
            model.amp[unit] = abs(curve.valve_amp) if ripple and curve.has_ripple else 0.0
            model.freq[unit] = abs(curve.valve_freq)
            model.valve_mw[unit] = curve.valve_below_mw((low_mw + high_mw) / 2)
        solution = self._ipopt.solve(clock)
        p_mw = np.array([solution.values[variable] for variable in model.p.values()])
        p_mw = np.clip(p_mw, [own.low_mw for own in ranges], [own.high_mw for own in ranges])
        return (p_mw, solution.duals[model.balance]) if solution.violation <= _BALANCED_MW else None

    def _stretch_at(self, unit: int, p_mw: float) -> Stretch:
        """The nearest stretch; at a fuel switch, the cheaper one."""
        own = self._stretches[unit]
        after = bisect.bisect_left(own, p_mw, key=lambda stretch: stretch.high_mw)
        return min(
            own[max(after - 1, 0) : after + 3],
            key=lambda stretch: (max(_distance_mw(stretch, p_mw), _ON_EDGE_MW), stretch.curve.cost(p_mw)),
        )

    def _arc_at(self, unit: int, p_mw: float) -> Stretch:
        return _arc_of(self._stretch_at(unit, p_mw), p_mw)

    def _cross_valve_points(self, arcs: list[Stretch], p_mw: Floats, price: float) -> list[Stretch]:
        losses = self._case.losses
        prices = price * (1.0 - losses.b0 - 2.0 * losses.b_per_mw @ p_mw if losses else np.ones(p_mw.size))
        crossed = list(arcs)
        for unit, (low_mw, high_mw, curve) in enumerate(arcs):
            output_mw = float(p_mw[unit])
            gain = prices[unit] - (curve.c1 + 2.0 * curve.c2 * output_mw)
            end_mw = high_mw if gain > 0 else low_mw
            kink = abs(curve.valve_amp * curve.valve_freq)
            if curve.has_ripple and abs(gain) > kink + 1e-7 and abs(output_mw - end_mw) < _AT_END_MW:
                stretch = self._stretch_at(unit, (low_mw + high_mw) / 2)
                crossed[unit] = _arc_of(stretch, end_mw + math.copysign(curve.valve_spacing_mw / 2, gain))
        return crossed


def _build_model(case: DispatchCase) -> pyo.ConcreteModel:
    model = pyo.ConcreteModel(name="dispatch on fixed arcs")
    units = range(len(case.units))
    model.p = pyo.Var(units)
    for name in _COEFFICIENTS:
        model.add_component(name, pyo.Param(units, mutable=True, initialize=0.0, within=pyo.Reals))
    add_losses(model, case)
    add_balance(model, case)
    model.cost = pyo.Objective(
        expr=pyo.quicksum(
            (model.c1[unit] + model.c2[unit] * p) * p
            + model.amp[unit] * pyo.sin(model.freq[unit] * (p - model.valve_mw[unit]))
            for unit, p in model.p.items()
        )
    )
    return model


def _distance_mw(stretch: Stretch, p_mw: float) -> float:
    return max(stretch.low_mw - p_mw, p_mw - stretch.high_mw, 0.0)


def _arc_of(stretch: Stretch, p_mw: float) -> Stretch:
    """The part of a stretch between the valve points on either side of an output."""
    curve = stretch.curve
    if not curve.has_ripple or stretch.low_mw == stretch.high_mw:
        return stretch
    margin_mw = min(_AT_END_MW, (stretch.high_mw - stretch.low_mw) / 2)
    valve_mw = curve.valve_below_mw(min(max(p_mw, stretch.low_mw + margin_mw), stretch.high_mw - margin_mw))
    low_mw = min(max(valve_mw, stretch.low_mw), stretch.high_mw)
    return Stretch(low_mw, max(min(valve_mw + curve.valve_spacing_mw, stretch.high_mw), low_mw), curve)
