"""A thermal unit: what it costs, and which outputs it may take."""

from __future__ import annotations

import dataclasses
import itertools
import math
from dataclasses import dataclass
from typing import Any, NamedTuple

from sosopt.models.formats.tables import Label
from sosopt.models.units import expressions

_SAME_OUTPUT_MW = 1e-9  # closer outputs differ by rounding alone


@dataclass(frozen=True)
class Curve:
    """Cost in $/h on one range of output: c0 + c1 P + c2 P^2 + |valve_amp sin(valve_freq (pmin - P))|."""

    pmin_mw: float
    pmax_mw: float
    c0: float
    c1: float
    c2: float
    valve_amp: float = 0.0
    valve_freq: float = 0.0
    fuel: Label | None = None

    @property
    def has_ripple(self) -> bool:
        return self.valve_amp != 0.0 and self.valve_freq != 0.0

    @property
    def valve_spacing_mw(self) -> float:
        return math.pi / abs(self.valve_freq) if self.has_ripple else math.inf

    @property
    def ripple_coefficients(self) -> tuple[float, float]:
        """Return the amplitude and the frequency without their signs, or zeros if there is no ripple."""
        return (abs(self.valve_amp), abs(self.valve_freq)) if self.has_ripple else (0.0, 0.0)

    def ripple(self, p_mw: Any, library: Any = math) -> Any:
        return expressions.ripple(library, self.valve_amp, self.valve_freq, self.pmin_mw, p_mw)

    def cost(self, p_mw: Any, library: Any = math) -> Any:
        """Return the cost at an output, which may be a symbol of the library that supplies the sine."""
        quadratic = expressions.quadratic(self.c0, self.c1, self.c2, p_mw)
        return quadratic + self.ripple(p_mw, library) if self.has_ripple else quadratic

    def quadratic_slope(self, p_mw: float) -> float:
        """Return the incremental cost in $/MWh without the ripple."""
        return expressions.quadratic_slope(self.c1, self.c2, p_mw)

    def over(self, hours: float) -> Curve:
        """Return the curve of what so many hours cost, in $."""
        c0, c1, c2, valve_amp = (hours * term for term in (self.c0, self.c1, self.c2, self.valve_amp))
        return dataclasses.replace(self, c0=c0, c1=c1, c2=c2, valve_amp=valve_amp)

    def valve_below_mw(self, p_mw: float) -> float:
        """Return the highest valve point at or below an output; without a ripple, the curve's start."""
        if not self.has_ripple:
            return self.pmin_mw
        count = math.floor((p_mw - self.pmin_mw) / self.valve_spacing_mw)
        return self.pmin_mw + count * self.valve_spacing_mw

    def valve_points_mw(self, low_mw: float, high_mw: float) -> list[float]:
        """Return the outputs strictly between two others at which the ripple is zero."""
        if not self.has_ripple:
            return []
        spacing_mw = self.valve_spacing_mw
        first = math.floor((low_mw - self.pmin_mw) / spacing_mw)
        last = math.ceil((high_mw - self.pmin_mw) / spacing_mw)
        points_mw = (self.pmin_mw + count * spacing_mw for count in range(first, last + 1))
        return [point_mw for point_mw in points_mw if low_mw < point_mw < high_mw]


class OperatingRange(NamedTuple):
    """A closed range of allowed output, with no zone or fuel switch inside. It may be a single point."""

    low_mw: float
    high_mw: float
    curve: Curve


@dataclass(frozen=True)
class Unit:
    label: Label
    pmin_mw: float
    pmax_mw: float
    curves: tuple[Curve, ...]  # one for each fuel range, in order of output
    zones_mw: tuple[tuple[float, float], ...] = ()  # in order; strictly between the ends is prohibited
    ramp_up_mw: float = math.inf
    ramp_down_mw: float = math.inf
    p0_mw: float | None = None
    fixed_mw: float | None = None

    def over(self, hours: float) -> Unit:
        """Return the unit with the costs and the ramp limits of a period of so many hours."""
        return dataclasses.replace(
            self,
            curves=tuple(curve.over(hours) for curve in self.curves),
            ramp_up_mw=hours * self.ramp_up_mw,
            ramp_down_mw=hours * self.ramp_down_mw,
        )

    @property
    def ramp_window_mw(self) -> tuple[float, float]:
        """Return the least and the greatest output that the ramp limits allow after the initial one."""
        if self.p0_mw is None:
            return -math.inf, math.inf
        return self.snapped_mw(self.p0_mw - self.ramp_down_mw), self.snapped_mw(self.p0_mw + self.ramp_up_mw)

    def snapped_mw(self, end_mw: float) -> float:
        """Return the limit, zone edge or fuel switch that an output misses by rounding alone, or the output.

        Thus a ramp of 0.7 from 0.1 reaches a limit of 0.8, which in floating point it misses.
        """
        marks_mw = [] if self.fixed_mw is None else [self.fixed_mw]
        marks_mw += [self.pmin_mw, self.pmax_mw, *itertools.chain(*self.zones_mw)]
        marks_mw += [curve.pmin_mw for curve in self.curves[1:]]
        return next((mark_mw for mark_mw in marks_mw if abs(mark_mw - end_mw) <= _SAME_OUTPUT_MW), end_mw)

    @property
    def window_mw(self) -> tuple[float, float]:
        """Return the range that limits, ramps and a fixed output leave. If none, its ends are reversed."""
        low_mw, high_mw = self.ramp_window_mw
        low_mw, high_mw = max(low_mw, self.pmin_mw), min(high_mw, self.pmax_mw)
        if self.fixed_mw is None:
            return low_mw, high_mw
        return max(low_mw, self.fixed_mw), min(high_mw, self.fixed_mw)

    def curve_range_mw(self, position: int) -> tuple[float, float]:
        """Return the outputs at which a curve applies.

        The first and the last range are open-ended, so that a user may widen the unit's limits.
        """
        curve = self.curves[position]
        low_mw = curve.pmin_mw if position > 0 else -math.inf
        return low_mw, curve.pmax_mw if position < len(self.curves) - 1 else math.inf

    def cheapest_curve(self, p_mw: float) -> int:
        """Return the position of the curve that applies at an output; at a fuel switch, the cheaper one's."""
        ranges_mw = map(self.curve_range_mw, range(len(self.curves)))
        return min(
            (self.curves[position].cost(p_mw), position)
            for position, (low_mw, high_mw) in enumerate(ranges_mw)
            if low_mw - _SAME_OUTPUT_MW <= p_mw <= high_mw + _SAME_OUTPUT_MW
        )[1]

    def operating_ranges(self) -> list[OperatingRange]:
        """Return the unit's allowed outputs in rising order, cut at prohibited zones and fuel switches."""
        window_low_mw, window_high_mw = self.window_mw
        starts_mw = [-math.inf, *(high_mw for _, high_mw in self.zones_mw)]
        ends_mw = [*(low_mw for low_mw, _ in self.zones_mw), math.inf]
        found = []
        for start_mw, end_mw in zip(starts_mw, ends_mw, strict=True):
            for position, curve in enumerate(self.curves):
                curve_low_mw, curve_high_mw = self.curve_range_mw(position)
                low_mw = max(window_low_mw, start_mw, curve_low_mw)
                high_mw = min(window_high_mw, end_mw, curve_high_mw)
                if low_mw <= high_mw:
                    found.append(OperatingRange(low_mw, high_mw, curve))
        return found
