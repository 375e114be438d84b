"""The generators in the relaxation: their ranges, and convex curves that lie below their own."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.polynomial import Polynomial

from sosopt.models.opf.case import OpfCase, Parts
from sosopt.models.opf.network import Network
from sosopt.models.opf.state import Ranges
from sosopt.models.units.arrays import generator_ripples
from sosopt.solvers.backends.conic import ConicProgram
from sosopt.solvers.backends.forms import Forms
from sosopt.solvers.numerics.arrays import Floats, Integers

_CELLS = 4000
_MOST_GROWTH = 8.0  # of an exponent: steeper tangents only spoil the scaling
_NEAR = np.array([-0.03, -0.01, -0.003, 0.0, 0.003, 0.01, 0.03])  # shares of a range, around the best output
_SPREAD = np.linspace(0.0, 1.0, 13)


class RelaxedOutputs:
    """Adds the generators' outputs to a conic program, with convex lower estimates of their curves.

    `near` holds the outputs, P and then Q, at which the estimates should be tight.
    """

    def __init__(
        self, program: ConicProgram, case: OpfCase, ranges: Ranges, most_drawn: Floats, near: Floats
    ) -> None:
        self._program, self._case, self._near = program, case, near
        generators, count = case.network.generators, ranges.pmin.size
        limits = np.r_[ranges.pmin, generators.qmin], np.r_[ranges.pmax, generators.qmax]
        self._low, self._high = _implied_ranges(case.network, *limits, most_drawn)
        self._outputs = program.variables(self._low, self._high)
        program.within(self._outputs, *limits)
        self.pg, self.qg = self._outputs[:count], self._outputs[count:]
        generator, slope, low, high = case.network.capabilities
        program.within(self.qg[generator] - slope * self.pg[generator], low, high)
        self.ripples = self._ripple_envelopes(ranges) if case.uses("ripple") else 0.0 * self.pg

    def parts(self) -> Parts:
        """Return lower estimates of the objective's parts, except the loss."""
        cost = self._cost() if self._case.uses("cost") else 0.0
        emission = self._emission() if self._case.uses("emission") else 0.0
        return Parts(cost=cost, ripple=self.ripples.total(), emission=emission)

    def _cost(self) -> Forms:
        """Return a lower estimate of the total cost, without the valve points."""
        curves = self._case.network.curves
        total = self._quadratics(curves.polynomial[:, :3])
        total += self._maximum_of_lines(curves.line_output, curves.line_slope, curves.line_intercept).total()
        for output in np.flatnonzero(curves.polynomial[:, 3:].any(axis=1)).tolist():
            rest = Polynomial([0, 0, 0, *curves.polynomial[output, 3:]])
            largest = max(-self._low[output], self._high[output])
            most_curvature = Polynomial(np.abs(rest.coef)).deriv(2)(largest)
            total += self._lines_below(output, rest, most_curvature)
        return total

    def _emission(self) -> Forms:
        """Return a lower estimate of the total emission."""
        coefficients = self._case.network.curves.emission
        total = self._quadratics(coefficients[:, :3])
        for output in np.flatnonzero(coefficients[:, 3]).tolist():
            size, rate = coefficients[output, 3:]
            if size > 0:
                total += self._exponential_tangents(output, size, rate)
                continue

            def rest(p: Floats, size: float = size, rate: float = rate) -> Floats:
                return size * np.exp(rate * p)

            with np.errstate(over="ignore"):
                most_curvature = (
                    rate**2 * np.abs(rest(np.array([self._low[output], self._high[output]]))).max()
                )
            total += self._lines_below(output, rest, most_curvature)
        return total

    def _exponential_tangents(self, output: int, size: float, rate: float) -> Forms:
        """Return a lower estimate of the convex size * exp(rate P): the highest of some of its tangents.

        They hold everywhere, and are taken where the output is likely to be.
        """
        widest = 2 * np.abs(self._case.network.buses.pd).sum()
        low, high = np.clip([self._low[output], self._high[output]], -widest, widest)
        tangent_points = np.r_[low + (high - low) * _SPREAD, self._near[output] + (high - low) * _NEAR]
        values = size * np.exp(np.minimum(rate * tangent_points, rate * self._near[output] + _MOST_GROWTH))
        exponents = np.log(np.maximum(values / size, 1e-300))
        return self._maximum_of_lines(np.full(values.size, output), rate * values, values * (1 - exponents))

    def _quadratics(self, coefficients: Floats) -> Forms:
        """Return a lower estimate of the sum of c0 + c1 P + c2 P²: exact if c2 >= 0, and else by a chord."""
        constant, linear, square = coefficients.T
        total = (constant + linear * self._outputs[: linear.size]).total()
        convex, concave = np.flatnonzero(square > 0), np.flatnonzero(square < 0)
        # In units of its likely size, which keeps the cone round.
        unit = np.maximum(np.abs(self._near[convex]), 0.1)
        ones, largest = np.ones(convex.size), np.maximum(-self._low, self._high)[convex] / unit
        squares = self._program.square_over(
            Forms.constants(ones), ones, self._outputs[convex] * (1 / unit), largest**2
        )
        low, high = self._low[concave], self._high[concave]
        chords = (low + high) * self._outputs[concave] - low * high
        return total + (square[convex] * unit**2 * squares).total() + (square[concave] * chords).total()

    def _lines_below(self, output: int, curve: Callable[[Floats], Floats], most_curvature: float) -> Forms:
        """Return a lower estimate of any smooth curve of one output, as the highest of some lines.

        Each line is lowered until it clears the curve on a grid of step h, and then by most_curvature h² / 8,
        which is as far as the curve can dip between two points of the grid.
        """
        low, width = self._low[output], self._high[output] - self._low[output]
        with np.errstate(all="ignore"):
            grid = low + width * np.linspace(0.0, 1.0, _CELLS + 1)
            values, tangent_points = (
                curve(grid),
                np.r_[low + width * _SPREAD, self._near[output] + width * _NEAR],
            )
            cell = (width or 1.0) / _CELLS
            chord_slope = (values[-1] - values[0]) / (cell * _CELLS)
            slopes = np.r_[np.interp(tangent_points, grid, np.gradient(values, cell)), chord_slope]
            intercepts = (values - slopes[:, None] * grid).min(axis=1) - most_curvature * (
                width / _CELLS
            ) ** 2 / 8
        return self._maximum_of_lines(np.full(slopes.size, output), slopes, intercepts)

    def _maximum_of_lines(self, outputs: Integers, slopes: Floats, intercepts: Floats) -> Forms:
        """Return a new variable for each distinct output, which lies on or above all its lines."""
        owners, owner = np.unique(outputs, return_inverse=True)
        largest, unit = np.zeros(owners.size), np.full(owners.size, 1e-12)
        with np.errstate(invalid="ignore"):
            largest_outputs = np.maximum(-self._low, self._high)[outputs]
            np.maximum.at(largest, owner, np.abs(intercepts) + np.abs(slopes) * largest_outputs)
            np.maximum.at(unit, owner, np.abs(slopes))
        highest = self._program.variables(-largest / unit, largest / unit)
        self._program.nonnegative(
            highest[owner] - (slopes * self._outputs[outputs] + intercepts) * (1 / unit[owner])
        )
        return unit * highest

    def _ripple_envelopes(self, ranges: Ranges) -> Forms:
        """Return the convex envelope of each generator's valve-point ripple on its range.

        It is 0 between the outermost valve points of the range, and a chord beyond each.
        """
        curves, lines = self._case.network.curves, []
        at_ends = generator_ripples(curves, np.nan_to_num(np.array(ranges[:2]), posinf=0.0, neginf=0.0))
        valves = zip(curves.valve_amp, curves.valve_freq, curves.valve_origin, strict=True)
        for generator, (amp, freq, origin) in enumerate(valves):
            low, high = ranges.pmin[generator], ranges.pmax[generator]
            at_low, at_high = at_ends[:, generator]
            if not amp or high - low < 1e-9:
                lines.append((generator, 0.0, max(at_low - amp * freq * 1e-9, 0.0)))
                continue
            spacing = math.pi / freq
            first = origin + spacing * math.ceil((low - origin) / spacing)
            last = origin + spacing * math.floor((high - origin) / spacing)
            chords = [(low, at_low, first, 0.0), (last, 0.0, high, at_high)]
            if first > last + spacing / 2:  # the range holds no valve point
                chords = [(low, at_low, high, at_high)]
            lines.append((generator, 0.0, 0.0))
            for left, at_left, right, at_right in chords:
                if right - left > 1e-9:
                    slope = (at_right - at_left) / (right - left)
                    lines.append((generator, slope, at_left - slope * left - 1e-9 * amp))
        owners, slopes, intercepts = np.array(lines).T
        return self._maximum_of_lines(owners.astype(np.int64), slopes, intercepts)


def _implied_ranges(network: Network, low: Floats, high: Floats, most_drawn: Floats) -> tuple[Floats, Floats]:
    """Return the ranges of the outputs, narrowed by what their buses can take.

    An output is at most that plus what the other generators at its bus can absorb, so even a generator
    without limits gets a range.
    """
    count = network.generators.bus.size
    # A group is the P outputs at one bus, or the Q outputs there.
    group = np.r_[network.generators.bus, network.generators.bus + most_drawn.size]
    most = np.tile(most_drawn, 2)

    def group_sums(values: Any) -> Any:
        return np.bincount(group, values, most.size)[group]

    def sums_of_others(ends: Floats) -> Floats:
        """Return, for each output, the sum of the other outputs' ends in its group, which may be infinite."""
        finite = np.where(np.isinf(ends), 0.0, ends)
        return np.where(
            group_sums(np.isinf(ends) * 1.0) > np.isinf(ends), math.inf, group_sums(finite) - finite
        )

    # Q that only circulates between generators can be taken away, if nothing depends on it.
    matters = (np.arange(2 * count) < count) | network.curves.polynomial[:, 1:].any(axis=1)
    matters[np.r_[network.curves.line_output, count + network.capabilities.generator]] = True
    needed = np.where(
        group_sums(matters * 1.0) > 0, math.inf, most[group] + group_sums(np.abs(np.clip(0.0, low, high)))
    )
    highest = np.minimum(most[group] + sums_of_others(-low), needed)
    lowest = -np.minimum(most[group] + sums_of_others(high), needed)
    return np.clip(lowest, low, high), np.clip(highest, low, high)
