"""The Pyomo model of a dispatch with the searched decisions fixed, for Ipopt.

Holding a unit to one segment fixes its fuel, its side of each zone and the sign of its sine. Those rows of
the full model then become bounds and parameters, which makes a solve about twice as quick. The loss, the
balance and the cost come from the same functions as in the full model.
"""

from __future__ import annotations

import bisect
import math

import numpy as np
import pyomo.environ as pyo

from sosopt.models.dispatch.period.case import DispatchCase
from sosopt.models.dispatch.period.formulation import add_balance, add_losses
from sosopt.models.units.curves import OperatingRange
from sosopt.models.units.expressions import quadratic, valve_sine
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
# A start that Ipopt pushed into the interior would slide over the ripple to another local optimum.
_STAY_NEAR_START = {"mu_init": 1e-6, "bound_push": 1e-8, "bound_frac": 1e-8}
_AT_END_MW = 1e-7
_ON_EDGE_MW = 1e-9
_BALANCED_MW = 1e-8
_MOST_CROSSINGS = 20
_COEFFICIENTS = ("c1", "c2", "amp", "freq", "valve_mw")


class SmoothDispatch:
    """Ipopt's model of a dispatch, translated once. Other segments change only bounds and parameters."""

    def __init__(self, case: DispatchCase, backend: str | None) -> None:
        self._case = case
        self._ranges = [unit.operating_ranges() for unit in case.units]
        self._model = _build_model(case)
        self._ipopt = IpoptModel(self._model, backend=backend, options=_OPTIONS | _STAY_NEAR_START)
        self._polished: dict[tuple[OperatingRange, ...], Floats | None] = {}

    def polish(self, p_mw: Floats, clock: Clock) -> Floats | None:
        """Return a local optimum near a dispatch, or None. A unit crosses a valve point where that pays."""
        segments = [_segment_of(self._range_at(unit, p), p) for unit, p in enumerate(p_mw.tolist())]
        pattern = tuple(segments)
        if pattern not in self._polished:
            found = None
            for _ in range(_MOST_CROSSINGS):
                solved = self._solve(segments, p_mw if found is None else found, clock, ripple=True)
                if solved is None:
                    break
                found, price = solved
                crossed = self._cross_valve_points(segments, found, price)
                if crossed == segments or clock.stop_reason:
                    break
                segments = crossed
            self._polished[pattern] = found
        return self._polished[pattern]

    def solve_locally(self, clock: Clock) -> Floats | None:
        """Solve without ripples, zones and fuel switches; then move units out of zones, and polish."""
        spans = [
            OperatingRange(own[0].low_mw, own[-1].high_mw, own[len(own) // 2].curve) for own in self._ranges
        ]
        p_mw = np.array([(low_mw + high_mw) / 2 for low_mw, high_mw, _ in spans])
        solved = self._solve(spans, p_mw, clock, ripple=False)
        while solved and not clock.stop_reason:
            p_mw = solved[0]
            depths_mw = [_distance_mw(self._range_at(unit, p), p) for unit, p in enumerate(p_mw.tolist())]
            unit = int(np.argmax(depths_mw))
            if depths_mw[unit] <= _ON_EDGE_MW:
                polished = self.polish(p_mw, clock)
                return p_mw if polished is None else polished
            # One unit at a time leaves its zone, by the nearer side if the others can make up for it.
            for side in self._sides_of_zone(unit, spans[unit], p_mw[unit]):
                spans[unit] = side
                if solved := self._solve(spans, p_mw, clock, ripple=False):
                    break
        return None

    def _sides_of_zone(self, unit: int, span: OperatingRange, p_mw: float) -> list[OperatingRange]:
        """Return the parts of a span below and above the zone that holds an output, the nearer first."""
        below_mw = max(own.high_mw for own in self._ranges[unit] if own.high_mw < p_mw)
        above_mw = min(own.low_mw for own in self._ranges[unit] if own.low_mw > p_mw)
        below, above = span._replace(high_mw=below_mw), span._replace(low_mw=above_mw)
        return [below, above] if 2 * p_mw < below_mw + above_mw else [above, below]

    def _solve(
        self, ranges: list[OperatingRange], start_mw: Floats, clock: Clock, *, ripple: bool
    ) -> tuple[Floats, float] | None:
        """Solve with each unit in one range. Return the outputs and the price, or None if not in balance."""
        model = self._model
        for unit, (low_mw, high_mw, curve) in enumerate(ranges):
            model.p[unit].bounds = low_mw, high_mw
            model.p[unit].set_value(float(start_mw[unit]), skip_validation=True)
            model.c1[unit], model.c2[unit] = curve.c1, curve.c2
            model.amp[unit], model.freq[unit] = curve.ripple_coefficients if ripple else (0.0, 0.0)
            model.valve_mw[unit] = curve.valve_below_mw((low_mw + high_mw) / 2)
        solution = self._ipopt.solve(clock)
        p_mw = np.array([solution.values[variable] for variable in model.p.values()])
        p_mw = np.clip(p_mw, [own.low_mw for own in ranges], [own.high_mw for own in ranges])
        return (p_mw, solution.duals[model.balance]) if solution.violation <= _BALANCED_MW else None

    def _range_at(self, unit: int, p_mw: float) -> OperatingRange:
        """Return the unit's operating range nearest to an output; at a fuel switch, the cheaper one."""
        own = self._ranges[unit]
        after = bisect.bisect_left(own, p_mw, key=lambda allowed: allowed.high_mw)
        return min(
            own[max(after - 1, 0) : after + 3],
            key=lambda allowed: (max(_distance_mw(allowed, p_mw), _ON_EDGE_MW), allowed.curve.cost(p_mw)),
        )

    def _cross_valve_points(
        self, segments: list[OperatingRange], p_mw: Floats, price: float
    ) -> list[OperatingRange]:
        """Return the segments, with each unit moved past a valve point where the price outweighs the kink.

        At a valve point the incremental cost is the quadratic's slope, give or take |amp freq|.
        """
        losses = self._case.losses
        prices = price * (1.0 - losses.incremental(p_mw)) if losses else np.full(p_mw.size, price)
        crossed = list(segments)
        for unit, (low_mw, high_mw, curve) in enumerate(segments):
            output_mw = float(p_mw[unit])
            gain = prices[unit] - curve.quadratic_slope(output_mw)
            end_mw = high_mw if gain > 0 else low_mw
            ripple_slope = abs(curve.valve_amp * curve.valve_freq)
            if curve.has_ripple and abs(gain) > ripple_slope + 1e-7 and abs(output_mw - end_mw) < _AT_END_MW:
                allowed = self._range_at(unit, (low_mw + high_mw) / 2)
                crossed[unit] = _segment_of(allowed, end_mw + math.copysign(curve.valve_spacing_mw / 2, gain))
        return crossed


def _build_model(case: DispatchCase) -> pyo.ConcreteModel:
    """Return the model whose parameters are the cost coefficients of each unit's segment."""
    model = pyo.ConcreteModel(name="dispatch on fixed segments")
    units = range(len(case.units))
    model.p = pyo.Var(units)
    for name in _COEFFICIENTS:
        model.add_component(name, pyo.Param(units, mutable=True, initialize=0.0, within=pyo.Reals))
    add_losses(model, case)
    add_balance(model, case)
    model.cost = pyo.Objective(
        expr=pyo.quicksum(
            quadratic(0.0, model.c1[unit], model.c2[unit], p)
            + valve_sine(pyo, model.amp[unit], model.freq[unit], p - model.valve_mw[unit])
            for unit, p in model.p.items()
        )
    )
    return model


def _distance_mw(allowed: OperatingRange, p_mw: float) -> float:
    """Return how far an output lies outside a range."""
    return max(allowed.low_mw - p_mw, p_mw - allowed.high_mw, 0.0)


def _segment_of(allowed: OperatingRange, p_mw: float) -> OperatingRange:
    """Return the part of an operating range between the valve points on either side of an output."""
    curve = allowed.curve
    if not curve.has_ripple or allowed.low_mw == allowed.high_mw:
        return allowed
    margin_mw = min(_AT_END_MW, (allowed.high_mw - allowed.low_mw) / 2)
    inside_mw = min(max(p_mw, allowed.low_mw + margin_mw), allowed.high_mw - margin_mw)
    valve_mw = curve.valve_below_mw(inside_mw)
    low_mw = min(max(valve_mw, allowed.low_mw), allowed.high_mw)
    high_mw = min(valve_mw + curve.valve_spacing_mw, allowed.high_mw)
    return OperatingRange(low_mw, max(high_mw, low_mw), curve)
