"""The model's algebra on whole vectors of CasADi symbols, from which Ipopt's problems are put together.

Made so, it takes a tenth of the time that translating the Pyomo model would.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Sequence
from typing import Any

import casadi
import numpy as np

from sosopt.models.opf.algebra import Line, branch_flows, settings_by_place, with_devices
from sosopt.models.opf.case import OpfCase, Parts
from sosopt.models.opf.curves import piecewise_costs
from sosopt.models.opf.state import Ranges, State
from sosopt.solvers.backends.smooth import IPOPT_OPTIONS
from sosopt.solvers.numerics.arrays import Floats, Integers

NETWORK_OPTIONS = IPOPT_OPTIONS | {"max_iter": 300, "mumps_pivot_order": 0}  # least degree suits networks


def _sums(rows: Integers, count: int, terms: casadi.SX) -> casadi.SX:
    pattern = casadi.Sparsity.triplet(count, rows.size, rows.tolist(), list(range(rows.size)))
    return casadi.densify(casadi.mtimes(casadi.DM(pattern, 1.0), terms))


def at(vector: casadi.SX, places: Integers) -> casadi.SX:
    return vector[places.tolist(), 0]


def constants(values: Any) -> casadi.SX:
    return casadi.SX(casadi.DM(np.reshape(values, (-1, 1)))) if np.size(values) else casadi.SX(0, 1)


class Equations:
    """`signs` are parameters: those of the valve points' sines, by generator; 0 leaves a ripple out."""

    def __init__(self, case: OpfCase) -> None:
        self._case, network = case, case.network
        self._piecewise = np.unique(
            network.curves.line_output if case.uses("cost") else np.zeros(0, np.int64)
        )
        self._cost_unit = np.abs(network.curves.line_slope).max(initial=0.0) or 1.0
        buses, generators = network.buses.row.size, network.generators.row.size
        sizes = [buses, buses, generators, generators, network.controls.kind.size, self._piecewise.size]
        self._starts = np.cumsum([0, *sizes]).tolist()
        self.variables, self.signs = casadi.SX.sym("x", sum(sizes)), casadi.SX.sym("signs", generators)
        self.vm, va, self.pg, self.qg, self.setting, piecewise = casadi.vertsplit(
            self.variables, self._starts
        )
        loss = self._add_network(va)
        generator, slope = network.capabilities[:2]
        self.capability = at(self.qg, generator) - constants(slope) * at(self.pg, generator)
        self.above_cost_lines = self._above_cost_lines(piecewise)
        self.parts = self._parts(piecewise)._replace(loss=loss)

    def ends(self, vm: Sequence[Floats], qg: Sequence[Floats], ranges: Ranges) -> tuple[Floats, Floats]:
        """The variables' lower and upper ends, from those of the voltages, the generators' Q and the rest."""
        buses, free = self._case.network.buses, np.full(self._piecewise.size, math.inf)
        va_low, va_high = (np.where(buses.is_reference, buses.va, end) for end in (-math.inf, math.inf))
        return (
            np.concatenate([vm[0], va_low, ranges.pmin, qg[0], ranges.low, -free]),
            np.concatenate([vm[1], va_high, ranges.pmax, qg[1], ranges.high, free]),
        )

    def values_at(self, state: State) -> Floats:
        costs = piecewise_costs(self._case.network.curves, np.concatenate([state.pg, state.qg]))
        return np.concatenate([*state[:5], costs[self._piecewise] / self._cost_unit])

    def state_at(self, values: Floats, is_present: Floats, prices: Floats) -> State:
        return State._make([*np.split(values, self._starts[1:-1])[:5], is_present, prices])

    def _add_network(self, va: Any) -> casadi.SX:
        """Returns the loss in MW."""
        network, vm = self._case.network, self.vm
        buses, branches, controls, count = network.buses, network.branches, network.controls, vm.numel()
        ratio, susceptance, tcsc, tcps = (
            constants(fixed) + _sums(controls.place[own], fixed.size, at(self.setting, own))
            for kind, fixed in enumerate(settings_by_place(network, np.zeros(controls.kind.size)))
            for own in [np.flatnonzero(controls.kind == kind)]
        )
        r, x, b, shift, g = map(constants, (branches.r, branches.x, branches.b, branches.shift, branches.g))
        line = with_devices(casadi, Line(r, x, b, ratio, shift, g), tcsc, tcps, self._case.is_booster)
        self.across = at(va, branches.start) - at(va, branches.end)
        flows = branch_flows(casadi, line, at(vm, branches.start), at(vm, branches.end), self.across)
        self.left_for_loads = [
            _sums(network.generators.bus, count, given)
            - (shunt * vm**2 + _sums(branches.start, count, at_start) + _sums(branches.end, count, at_end))
            for given, shunt, at_start, at_end in (
                (self.pg, constants(buses.gs), flows.p_from, flows.p_to),
                (self.qg, -susceptance, flows.q_from, flows.q_to),
            )
        ]
        """P and Q, by bus."""
        self.rated_sq = [
            (p**2 + q**2) / (1 + constants(branches.limits_current) * (at(vm, bus) ** 2 - 1))
            for p, q, bus in ((*flows[:2], branches.start), (*flows[2:], branches.end))
        ]
        """At each end, by branch: the square of the apparent power or the current, whichever is rated."""
        return network.base_mva * casadi.sum1(flows.p_from + flows.p_to)

    def _above_cost_lines(self, piecewise: Any) -> casadi.SX:
        if not self._piecewise.size:
            return casadi.SX(0, 1)
        curves, outputs = self._case.network.curves, casadi.vertcat(self.pg, self.qg)
        lines = constants(curves.line_slope) * at(outputs, curves.line_output)
        own = at(piecewise, np.searchsorted(self._piecewise, curves.line_output))
        return own - (lines + constants(curves.line_intercept)) / self._cost_unit

    def _parts(self, piecewise: Any) -> Parts:
        curves, pg, outputs = self._case.network.curves, self.pg, casadi.vertcat(self.pg, self.qg)
        costs = functools.reduce(
            lambda higher, next_: higher * outputs + next_, map(constants, curves.polynomial.T[::-1])
        )
        amp, freq, origin = map(constants, (curves.valve_amp, curves.valve_freq, curves.valve_origin))
        constant, linear, square, size, rate = map(constants, curves.emission.T)
        return Parts(
            cost=casadi.sum1(costs) + self._cost_unit * casadi.sum1(piecewise),
            ripple=casadi.sum1(self.signs * amp * casadi.sin(freq * (pg - origin))),
            emission=casadi.sum1(constant + pg * (linear + pg * square) + size * casadi.exp(rate * pg)),
        )
