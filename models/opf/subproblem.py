"""The continuous problem for Ipopt, with the model's algebra on whole vectors.

Made so, it takes a tenth of the time that translating the Pyomo model would. Its points are judged there.
"""

from __future__ import annotations

import functools
import math
from typing import Any, NamedTuple

import casadi
import numpy as np

from sosopt.models.opf.algebra import (
    Line,
    branch_flows,
    objective_slope,
    settings_by_place,
    weighted,
    with_devices,
)
from sosopt.models.opf.case import OpfCase, Parts
from sosopt.models.opf.curves import piecewise_costs
from sosopt.models.opf.state import Ranges, State
from sosopt.solvers.arrays import Floats, Integers
from sosopt.solvers.clock import Clock
from sosopt.solvers.ipopt_backends import Instance, Program, open_backend
from sosopt.solvers.smooth import IPOPT_OPTIONS

_OPTIONS = {"max_iter": 300, "mumps_pivot_order": 0}  # least degree suits networks
_FEASIBLE = 1e-7
_STEEPEST = 100.0  # of the scaled objective


class Solved(NamedTuple):
    state: State
    objective: float
    violation: float  # 0 if it is feasible
    slopes: Floats  # of the objective, by control


def _sums(rows: Integers, count: int, terms: casadi.SX) -> casadi.SX:
    pattern = casadi.Sparsity.triplet(count, rows.size, rows.tolist(), list(range(rows.size)))
    return casadi.densify(casadi.mtimes(casadi.DM(pattern, 1.0), terms))


def _at(vector: casadi.SX, places: Integers) -> casadi.SX:
    return vector[places.tolist(), 0]


def _constants(values: Any) -> casadi.SX:
    return casadi.SX(casadi.DM(np.reshape(values, (-1, 1)))) if np.size(values) else casadi.SX(0, 1)


class Subproblem:
    def __init__(self, case: OpfCase, backend: str | None) -> None:
        self._case, network = case, case.network
        self._piecewise = np.unique(
            network.curves.line_output if case.uses("cost") else np.zeros(0, np.int64)
        )
        self._cost_unit = np.abs(network.curves.line_slope).max(initial=0.0) or 1.0
        self._scale = _STEEPEST / objective_slope(case)
        buses, generators = network.buses.row.size, network.generators.row.size
        sizes = [buses, buses, generators, generators, network.controls.kind.size, self._piecewise.size]
        self._starts = np.cumsum([0, *sizes]).tolist()
        variables, signs = casadi.SX.sym("x", sum(sizes)), casadi.SX.sym("signs", generators)
        vm, va, pg, qg, setting, piecewise = casadi.vertsplit(variables, self._starts)
        self._rows: list[tuple[casadi.SX, Any, Any]] = []
        loss = self._add_network(vm, va, pg, qg, setting)
        parts = self._parts(pg, qg, piecewise, signs)._replace(loss=loss)
        for weights, limit in case.caps.values():
            self._rows.append((weighted(weights, parts), -math.inf, limit))
        rows = casadi.vertcat(*(body for body, _, _ in self._rows))
        self._row_limits = [
            np.concatenate([np.broadcast_to(row[end], row[0].numel()) for row in self._rows])
            for end in (1, 2)
        ]
        program = Program(variables, signs, self._scale * weighted(case.weights, parts), rows)
        self._backend = open_backend(backend, program, IPOPT_OPTIONS | _OPTIONS)
        multipliers = casadi.SX.sym("multipliers", rows.numel())
        slopes = casadi.gradient(program.objective + casadi.dot(multipliers, rows), setting)
        self._measure = casadi.Function(
            "measure", [variables, signs, multipliers], [program.objective, rows, slopes]
        )

    def solve(self, start: State, ranges: Ranges, signs: Any, clock: Clock) -> Solved:
        """`signs` are those of the valve points' sines, by generator; 0 leaves a ripple out."""
        buses, generators, curves = (
            self._case.network.buses,
            self._case.network.generators,
            self._case.network.curves,
        )
        free = np.full(self._piecewise.size, math.inf)
        lower = np.concatenate(
            [
                buses.vmin,
                np.where(buses.is_reference, buses.va, -math.inf),
                ranges.pmin,
                generators.qmin,
                ranges.low,
                -free,
            ]
        )
        upper = np.concatenate(
            [
                buses.vmax,
                np.where(buses.is_reference, buses.va, math.inf),
                ranges.pmax,
                generators.qmax,
                ranges.high,
                free,
            ]
        )
        costs = piecewise_costs(curves, np.concatenate([start.pg, start.qg]))[self._piecewise]
        values = np.clip(np.concatenate([*start[:5], costs / self._cost_unit]), lower, upper)
        signs = np.broadcast_to(signs, ranges.pmin.shape).astype(float)
        row_lower, row_upper = self._row_limits
        is_equal = row_lower == row_upper
        # Ipopt refuses more equalities than unknowns, and with as many it ignores the objective.
        slack = 1e-9 * is_equal * (is_equal.sum() >= (lower < upper).sum())
        status, multipliers = "failed", np.zeros(slack.size)
        if np.any(lower < upper):
            instance = Instance(values, signs, lower, upper, row_lower - slack, row_upper + slack)
            status, values, multipliers = self._backend.solve(instance, clock)
        objective, rows, slopes = (part.full().ravel() for part in self._measure(values, signs, multipliers))
        violation = float(np.nan_to_num(np.maximum(row_lower - rows, rows - row_upper).max(), nan=1e9))
        prices = -multipliers[: 2 * buses.row.size] / self._scale * (status in ("solved", "acceptable"))
        state = State._make([*np.split(values, self._starts[1:-1])[:5], start.is_present, prices])
        return Solved(
            state, objective.item() / self._scale, violation * (violation > _FEASIBLE), slopes / self._scale
        )

    def _add_network(self, vm: Any, va: Any, pg: Any, qg: Any, setting: Any) -> casadi.SX:
        """The balances come first among the rows. Returns the loss in MW."""
        network = self._case.network
        buses, branches, controls, count = network.buses, network.branches, network.controls, vm.numel()
        ratio, susceptance, tcsc, tcps = (
            _constants(fixed) + _sums(controls.place[own], fixed.size, _at(setting, own))
            for kind, fixed in enumerate(settings_by_place(network, np.zeros(controls.kind.size)))
            for own in [np.flatnonzero(controls.kind == kind)]
        )
        r, x, b, shift, g = map(_constants, (branches.r, branches.x, branches.b, branches.shift, branches.g))
        line = with_devices(casadi, Line(r, x, b, ratio, shift, g), tcsc, tcps, self._case.is_booster)
        across = _at(va, branches.start) - _at(va, branches.end)
        flows = branch_flows(casadi, line, _at(vm, branches.start), _at(vm, branches.end), across)
        for given, shunt, at_start, at_end, load in (
            (pg, _constants(buses.gs), flows.p_from, flows.p_to, buses.pd),
            (qg, -susceptance, flows.q_from, flows.q_to, buses.qd),
        ):
            taken = (
                shunt * vm**2 + _sums(branches.start, count, at_start) + _sums(branches.end, count, at_end)
            )
            self._rows.append((_sums(network.generators.bus, count, given) - taken, load, load))
        rated = np.flatnonzero(branches.rate < math.inf)
        for p, q, bus in ((*flows[:2], branches.start), (*flows[2:], branches.end)):
            divisor = 1 + _constants(branches.limits_current) * (_at(vm, bus) ** 2 - 1)
            self._rows.append(
                (
                    _at((p**2 + q**2) / divisor, rated) / _constants(2 * branches.rate[rated]),
                    -math.inf,
                    branches.rate[rated] / 2,
                )
            )
        limited = np.flatnonzero(np.isfinite(branches.angle_low) | np.isfinite(branches.angle_high))
        self._rows.append((_at(across, limited), branches.angle_low[limited], branches.angle_high[limited]))
        generator, slope, low, high = network.capabilities
        self._rows.append((_at(qg, generator) - _constants(slope) * _at(pg, generator), low, high))
        return network.base_mva * casadi.sum1(flows.p_from + flows.p_to)

    def _parts(self, pg: Any, qg: Any, piecewise: Any, signs: Any) -> Parts:
        curves, outputs = self._case.network.curves, casadi.vertcat(pg, qg)
        if self._piecewise.size:
            lines = _constants(curves.line_slope) * _at(outputs, curves.line_output) + _constants(
                curves.line_intercept
            )
            own = _at(piecewise, np.searchsorted(self._piecewise, curves.line_output))
            self._rows.append((own - lines / self._cost_unit, 0.0, math.inf))
        costs = functools.reduce(
            lambda higher, next_: higher * outputs + next_, map(_constants, curves.polynomial.T[::-1])
        )
        amp, freq, origin = map(_constants, (curves.valve_amp, curves.valve_freq, curves.valve_origin))
        constant, linear, square, size, rate = map(_constants, curves.emission.T)
        return Parts(
            cost=casadi.sum1(costs) + self._cost_unit * casadi.sum1(piecewise),
            ripple=casadi.sum1(signs * amp * casadi.sin(freq * (pg - origin))),
            emission=casadi.sum1(constant + pg * (linear + pg * square) + size * casadi.exp(rate * pg)),
        )
