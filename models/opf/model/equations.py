"""The AC network in polar form, in per unit and radians: flows, balances, limits and the objective's parts.

The equations stand here once, on whole vectors. Over Pyomo's variables they make the model (formulation.py),
over CasADi's symbols Ipopt's problems (symbolic.py), and over numbers the answer and the audit.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from sosopt.models.opf.case import OpfCase, Parts, weighted
from sosopt.models.opf.model.algebra import Algebra, Vector
from sosopt.models.opf.network import KINDS, SETTING_UNITS, SHUNT, TAP, Network, setting_scales
from sosopt.models.opf.state import State
from sosopt.models.units import expressions
from sosopt.models.units.arrays import piecewise_costs
from sosopt.solvers.numerics.arrays import Floats, Integers

NUMBERS = Algebra()


class Variables(NamedTuple):
    """The continuous variables. Their order is that of Ipopt's vector."""

    vm: Vector
    va: Vector
    pg: Vector
    qg: Vector
    setting: Vector  # by control
    piecewise_cost: Vector  # in $/h, for each of `piecewise_outputs`


class Quantity(NamedTuple):
    """What a constraint limits, in the words and the unit of a report."""

    element: str  # bus, branch, generator or objective
    name: str  # empty if the constraint is no limit of the user's, and so is never reported
    unit: str = ""
    scale: Any = 1.0  # a value of 1 in the model is so much in that unit


class Constraint(NamedTuple):
    """The rows `low <= body <= high`, for the elements at `places`. An infinite end is no limit."""

    name: str  # of the Pyomo component
    quantity: Quantity
    places: Integers
    body: Vector
    low: Any
    high: Any
    is_bound: bool = False  # the body is a variable, so solvers take the ends as its bounds
    size: float = 1.0  # Ipopt gets the rows divided by this, since its tolerances are absolute


class Flows(NamedTuple):
    """The power that enters each branch at each of its ends."""

    p_from: Vector
    q_from: Vector
    p_to: Vector
    q_to: Vector


class Line(NamedTuple):
    """MATPOWER's branch: a transformer at the from end, then a pi circuit with half of g + jb at each end."""

    r: Any
    x: Any
    b: Any
    ratio: Any
    shift: Any
    g: Any = 0.0


def with_devices(library: Any, line: Line, tcsc: Any, tcps: Any, is_booster: bool) -> Line:
    """Return the line with a TCSC's reactance taken off its own, and a TCPS's angle off its shift.

    A booster adds a voltage in quadrature, which also raises the magnitude by 1 / cos(angle).
    """
    ratio = line.ratio * library.cos(tcps) if is_booster else line.ratio
    return line._replace(x=line.x - tcsc, ratio=ratio, shift=line.shift - tcps)


def branch_flows(library: Any, line: Line, vm_from: Any, vm_to: Any, va_across: Any) -> Flows:
    """Return the flows S = conj(y + y_shunt / 2) |V|² - conj(y) V conj(V_other), with y = 1 / (r + jx).

    At the from end, V is the voltage behind the transformer.
    """
    z_sq = line.r**2 + line.x**2
    g, b = line.r / z_sq, -line.x / z_sq
    own_g, own_b = g + line.g / 2, b + line.b / 2
    vm_inner, angle = vm_from / line.ratio, va_across - line.shift
    product = vm_inner * vm_to
    real, imaginary = product * library.cos(angle), product * library.sin(angle)
    return Flows(
        p_from=own_g * vm_inner**2 - g * real - b * imaginary,
        q_from=b * real - own_b * vm_inner**2 - g * imaginary,
        p_to=own_g * vm_to**2 - g * real + b * imaginary,
        q_to=b * real - own_b * vm_to**2 + g * imaginary,
    )


def settings_by_place(network: Network, setting: Vector, algebra: Algebra = NUMBERS) -> list[Vector]:
    """Return the ratio by branch, the susceptance by bus, and the TCSC's and the TCPS's setting by branch.

    A tap replaces its branch's ratio, and a switched shunt adds to its bus's susceptance.
    """
    controls, no_device = network.controls, np.zeros(network.branches.row.size)
    fixed_ratio = network.branches.ratio.copy()
    fixed_ratio[controls.place[controls.kind == TAP]] = 0.0
    by_kind = []
    for kind in range(len(KINDS)):
        fixed = {TAP: fixed_ratio, SHUNT: network.buses.bs}.get(kind, no_device)
        own = np.flatnonzero(controls.kind == kind)
        controlled = algebra.sum_into(fixed.size, controls.place[own], algebra.take(setting, own))
        by_kind.append(algebra.constant(fixed) + controlled)
    return by_kind


def ratings_at(network: Network, vm: Floats) -> list[Floats]:
    """Return the most apparent power that each branch may carry at its from end, and at its to end."""
    branches, vm = network.branches, np.maximum(vm, 1e-9)
    return [branches.rate * vm[bus] ** branches.limits_current for bus in (branches.start, branches.end)]


def piecewise_outputs(case: OpfCase) -> Integers:
    """Return the outputs whose piecewise linear cost is a variable: none, unless the case uses the cost."""
    lines = case.network.curves.line_output
    return np.unique(lines if case.uses("cost") else lines[:0])


def variables_at(case: OpfCase, state: State) -> Variables:
    """Return the variables' values at a state, with each piecewise linear cost on its curve."""
    costs = piecewise_costs(case.network.curves, state.outputs)[piecewise_outputs(case)]
    return Variables(state.vm, state.va, state.pg, state.qg, state.setting, costs)


def equations_at(case: OpfCase, state: State) -> Equations:
    """Return the equations evaluated at a state, as arrays of numbers."""
    return Equations(case, variables_at(case, state), NUMBERS)


class Equations:
    """The flows, constraints and objective of a case, as expressions in the given variables.

    `valve_signs` replaces each generator's ripple |amp sin| by sign times amp sin, which is smooth. The two
    agree while the output stays between two valve points, and a sign of 0 leaves the ripple out.
    """

    def __init__(
        self, case: OpfCase, variables: Variables, algebra: Algebra, valve_signs: Vector | None = None
    ) -> None:
        self._case, self._network, self._algebra = case, case.network, algebra
        self._valve_signs, self.variables = valve_signs, variables
        self._outputs = algebra.stack([variables.pg, variables.qg])
        branches, take, constant = case.network.branches, algebra.take, algebra.constant
        ratio, self._susceptance, tcsc, tcps = settings_by_place(case.network, variables.setting, algebra)
        r, x, b, shift, g = map(constant, (branches.r, branches.x, branches.b, branches.shift, branches.g))
        line = with_devices(algebra, Line(r, x, b, ratio, shift, g), tcsc, tcps, case.is_booster)
        self.vm_at_ends = take(variables.vm, branches.start), take(variables.vm, branches.end)
        self._va_across = take(variables.va, branches.start) - take(variables.va, branches.end)
        flows = branch_flows(algebra, line, *self.vm_at_ends, self._va_across)
        self.flows = Flows._make(map(algebra.named, Flows._fields, flows))

    @cached_property
    def balances(self) -> list[Constraint]:
        """At each bus, generation less what shunts and branches take equals the load: of P, and then of Q."""
        network, flows, variables = self._network, self.flows, self.variables
        buses, branches = network.buses, network.branches
        by_bus, every_bus = partial(self._algebra.sum_into, buses.row.size), np.arange(buses.row.size)
        conductance = self._algebra.constant(buses.gs)
        balances = []
        for power, unit, load, generated, shunt, at_from, at_to in (
            ("P", "MW", buses.pd, variables.pg, conductance, flows.p_from, flows.p_to),
            ("Q", "Mvar", buses.qd, variables.qg, -self._susceptance, flows.q_from, flows.q_to),
        ):
            taken = shunt * variables.vm**2 + by_bus(branches.start, at_from) + by_bus(branches.end, at_to)
            left = by_bus(network.generators.bus, generated) - taken
            quantity = Quantity("bus", f"surplus of {power}", unit, network.base_mva)
            balances.append(Constraint(f"{power.lower()}_balance", quantity, every_bus, left, load, load))
        return balances

    @cached_property
    def limits(self) -> list[Constraint]:
        """Every constraint but the balances, in the order in which reports list them."""
        return [
            *self._voltage_and_output_bounds(),
            self._capability(),
            *self._ratings(),
            self._angle_limit(),
            *self._setting_bounds(),
            self._cost_lines(),
            self._caps(),
        ]

    @property
    def constraints(self) -> list[Constraint]:
        """The rows of a solver's problem: the balances first, then the limits that are not bounds."""
        return [*self.balances, *(limit for limit in self.limits if not limit.is_bound)]

    @cached_property
    def parts(self) -> Parts:
        """The parts of the objective. The cost is 0 unless the objective or a cap uses it."""
        algebra, network = self._algebra, self._network
        emissions = algebra.curves(expressions.emission, network.curves.emission, self.variables.pg)
        parts = Parts(
            cost=self._cost() if self._case.uses("cost") else 0.0,
            ripple=self._ripple(),
            loss=network.base_mva * algebra.total(self.flows.p_from + self.flows.p_to),
            emission=algebra.total(emissions),
        )
        return Parts._make(map(algebra.named, Parts._fields, parts))

    @property
    def objective(self) -> Any:
        return weighted(self._case.weights, self.parts)

    @cached_property
    def apparent_power_sq(self) -> tuple[Vector, Vector]:
        """P² + Q² of each branch at its from end, and at its to end."""
        flows = self.flows
        return flows.p_from**2 + flows.q_from**2, flows.p_to**2 + flows.q_to**2

    def _cost(self) -> Any:
        """Return the sum of the polynomial and the piecewise linear costs of P and Q."""

        def polynomial(_: Any, coefficients: Any, output: Any) -> Any:
            return sum(expressions.polynomial_terms(coefficients, output))

        algebra = self._algebra
        polynomials = algebra.curves(polynomial, self._network.curves.polynomial, self._outputs)
        return algebra.total(polynomials) + algebra.total(self.variables.piecewise_cost)

    def _ripple(self) -> Any:
        """Return the sum of the valve-point terms |amp sin(freq (P - origin))|."""
        algebra, curves = self._algebra, self._network.curves
        rippled = np.flatnonzero(curves.valve_amp)
        amp, freq, origin = (
            algebra.constant(values[rippled])
            for values in (curves.valve_amp, curves.valve_freq, curves.valve_origin)
        )
        sines = expressions.valve_sine(algebra, amp, freq, algebra.take(self.variables.pg, rippled) - origin)
        if self._valve_signs is None:
            return algebra.total(abs(sines))
        return algebra.total(algebra.take(self._valve_signs, rippled) * sines)

    def _voltage_and_output_bounds(self) -> Iterator[Constraint]:
        buses, generators, base_mva = self._network.buses, self._network.generators, self._network.base_mva
        for name, quantity, low, high in (
            ("vm", Quantity("bus", "voltage", "pu"), buses.vmin, buses.vmax),
            ("pg", Quantity("generator", "P", "MW", base_mva), generators.pmin, generators.pmax),
            ("qg", Quantity("generator", "Q", "Mvar", base_mva), generators.qmin, generators.qmax),
        ):
            variable = getattr(self.variables, name)
            yield Constraint(name, quantity, np.arange(low.size), variable, low, high, is_bound=True)

    def _setting_bounds(self) -> Iterator[Constraint]:
        controls, scales = self._network.controls, setting_scales(self._network.base_mva)
        for kind, name in enumerate(KINDS):
            own = np.flatnonzero(controls.kind == kind)
            quantity = Quantity("bus" if kind == SHUNT else "branch", name, SETTING_UNITS[kind], scales[kind])
            setting, low, high = self._algebra.take(self.variables.setting, own), controls.low, controls.high
            yield Constraint(name, quantity, controls.place[own], setting, low[own], high[own], is_bound=True)

    def _capability(self) -> Constraint:
        """Return the limits on Q - slope P that state capability curves and fixed power factors."""
        generator, slope, low, high = self._network.capabilities
        pg, qg = (self._algebra.take(power, generator) for power in (self.variables.pg, self.variables.qg))
        quantity = Quantity("generator", "Q for its P", "Mvar", self._network.base_mva)
        return Constraint(
            "capability", quantity, generator, qg - self._algebra.constant(slope) * pg, low, high
        )

    def _ratings(self) -> Iterator[Constraint]:
        """Yield P² + Q² <= rate² at each end of the rated branches, or <= (rate V)² for a rated current.

        Both sides are divided by 2 rate, so that a violation is the excess in per unit, whatever the rating.
        """
        algebra, branches = self._algebra, self._network.branches
        rated = np.flatnonzero(branches.rate < math.inf)
        rates = branches.rate[rated]
        by_current = np.flatnonzero(branches.limits_current[rated])
        for end, power_sq, vm in zip(("from", "to"), self.apparent_power_sq, self.vm_at_ends, strict=True):
            growth = algebra.constant(rates[by_current] / 2) * (algebra.take(vm, rated[by_current]) ** 2 - 1)
            body = algebra.take(power_sq, rated) / algebra.constant(2 * rates)
            body = body - algebra.sum_into(rated.size, by_current, growth)
            quantity = Quantity("branch", f"flow at the {end} end", "MVA", self._network.base_mva)
            yield Constraint(f"rating_{end}", quantity, rated, body, -math.inf, rates / 2)

    def _angle_limit(self) -> Constraint:
        """Return the limits on the angle across each branch that has any."""
        low, high = self._network.branches.angle_low, self._network.branches.angle_high
        limited = np.flatnonzero(np.isfinite(low) | np.isfinite(high))
        quantity = Quantity("branch", "angle", "degrees", math.degrees(1))
        across = self._algebra.take(self._va_across, limited)
        return Constraint("angle_limit", quantity, limited, across, low[limited], high[limited])

    def _cost_lines(self) -> Constraint:
        """Return the rows that keep each piecewise linear cost's variable on or above all its lines."""
        algebra, curves, priced = self._algebra, self._network.curves, piecewise_outputs(self._case)
        used = np.isin(curves.line_output, priced)
        output = curves.line_output[used]
        slope, intercept = map(algebra.constant, (curves.line_slope[used], curves.line_intercept[used]))
        lines = expressions.cost_line(slope, intercept, algebra.take(self._outputs, output))
        above = algebra.take(self.variables.piecewise_cost, np.searchsorted(priced, output)) - lines
        generator, size = output % self._network.generators.row.size, steepest_cost_line(self._network)
        return Constraint("cost_line", Quantity("generator", ""), generator, above, 0.0, math.inf, size=size)

    def _caps(self) -> Constraint:
        """Return a row for each objective that `at_most` limits."""
        caps = self._case.caps.values()
        values = self._algebra.stack([weighted(cap.weights, self.parts) for cap in caps])
        quantity = Quantity("objective", "value", "", np.array([cap.scale for cap in caps]))
        limits = np.array([cap.limit for cap in caps])
        return Constraint("cap", quantity, np.arange(limits.size), values, -math.inf, limits)


def steepest_cost_line(network: Network) -> float:
    """Return the largest slope of a piecewise linear cost, which is the unit of such costs for Ipopt."""
    return float(np.abs(network.curves.line_slope).max(initial=0.0)) or 1.0
