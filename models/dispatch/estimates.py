"""Piecewise-linear relaxations of a unit's cost and of the loss, for models that HiGHS solves."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyomo.environ as pyo

from sosopt.models.dispatch.equations import weighted_sum
from sosopt.models.dispatch.losses import Losses
from sosopt.models.units.curves import Curve, Unit
from sosopt.solvers.bounds.piecewise import HUMP_CUTS, Piece, Quadratic, UnderEstimate, cuts_around
from sosopt.solvers.numerics.arrays import Floats

_VALVES_AT_ONCE = 12  # a range with more is cut only where a solution falls
_NEAR_VALVE_MW = 1e-9


@dataclass(frozen=True)
class CostShape:
    """A unit's cost curve, with the lines below it and the cuts that `UnderEstimate` asks for."""

    curve: Curve

    def value(self, x: float) -> float:
        return self.curve.cost(x)

    def line_below(self, low: float, high: float, at: float) -> tuple[float, float]:
        """Return the slope and intercept of a line below the cost on a range, close to it near `at`.

        Between two adjacent valve points the ripple lies above its chord; across several, above zero.
        """
        curve = self.curve
        slope, intercept = Quadratic(curve.c2, curve.c1, curve.c0).line_below(low, high, at)
        if self._spans_valve(low, high):
            return slope, intercept
        rise = curve.ripple(high) - curve.ripple(low)
        chord = rise / (high - low) if high - low > _NEAR_VALVE_MW else 0.0
        return slope + chord, intercept + curve.ripple(low) - chord * low

    def split_points(self, low: float, high: float, at: float) -> Sequence[float]:
        """Return where to cut a range near `at`: at valve points, or else around `at` if it is nonconvex."""
        if not self._spans_valve(low, high):
            return cuts_around(low, high, at) if self.curve.has_ripple or self.curve.c2 < 0 else []
        reach_mw = self.curve.valve_spacing_mw * _VALVES_AT_ONCE / 2
        return self.curve.valve_points_mw(max(low, at - reach_mw), min(high, at + reach_mw))

    def _spans_valve(self, low: float, high: float) -> bool:
        """Tell whether a valve point lies strictly inside a range."""
        next_valve_mw = self.curve.valve_below_mw(low + _NEAR_VALVE_MW) + self.curve.valve_spacing_mw
        return next_valve_mw < high - _NEAR_VALVE_MW


def cost_estimate(block: pyo.Block, unit: Unit, p_mw: Any, cost: Any, cost_unit: float) -> UnderEstimate:
    """Add rows that hold `cost` above a piecewise-linear under-estimate of a unit's cost.

    They also keep the output within the unit's limits and ramps, and out of its zones.
    """
    pieces = []
    for low_mw, high_mw, curve in unit.operating_ranges():
        has_few_valves = high_mw - low_mw < _VALVES_AT_ONCE * curve.valve_spacing_mw
        ends_mw = [low_mw, *(curve.valve_points_mw(low_mw, high_mw) if has_few_valves else ()), high_mw]
        if has_few_valves and curve.has_ripple:
            ends_mw = [
                *(a + (b - a) * t for a, b in itertools.pairwise(ends_mw) for t in HUMP_CUTS),
                high_mw,
            ]
        pieces += [
            Piece(start_mw, end_mw, CostShape(curve)) for start_mw, end_mw in itertools.pairwise(ends_mw)
        ]
    return UnderEstimate(block, p_mw, cost, pieces, cost_unit)


class LossEstimate:
    """Rows that enclose the loss from both sides, since wasting power can pay to reach a valve point.

    Around the middle of the box, the loss is its tangent plus a signed sum of squares along the eigenvectors
    of B. Each square is held between tangents and chords.
    """

    def __init__(
        self, block: pyo.Block, losses: Losses, p_mw: Sequence[Any], low_mw: Floats, high_mw: Floats
    ) -> None:
        eigenvalues, eigenvectors = np.linalg.eigh(losses.b_per_mw)
        self._centre_mw = (low_mw + high_mw) / 2
        radius_mw = (high_mw - low_mw) / 2
        axes = (eigenvectors * np.sqrt(np.abs(eigenvalues))).T
        axes[np.abs(axes) < 1e-11] = 0.0  # HiGHS would drop such coefficients unannounced
        kept = np.flatnonzero(np.abs(axes) @ radius_mw > 0)
        self._axes, signs = axes[kept], np.sign(eigenvalues[kept])
        # Whatever the squares leave of B, through rounding or dropping, widens the enclosure.
        residual = losses.b_per_mw - (self._axes.T * signs) @ self._axes
        slack_mw = float(radius_mw @ np.abs(residual) @ radius_mw)

        terms = range(kept.size)
        block.along, block.square = pyo.Var(terms), pyo.Var(terms)
        block.leftover = pyo.Var(bounds=(-slack_mw, slack_mw), initialize=0.0)
        block.links = pyo.ConstraintList()
        block.sides = pyo.Block(terms, (1, -1))
        offsets_mw = [p - centre_mw for p, centre_mw in zip(p_mw, self._centre_mw.tolist(), strict=True)]
        self._block = block
        self._sides: list[tuple[int, UnderEstimate]] = []
        for term, axis in enumerate(self._axes):
            reach = float(np.abs(axis) @ radius_mw)
            block.links.add(block.along[term] == weighted_sum(axis.tolist(), offsets_mw))
            for side in (1, -1):
                piece = Piece(-reach, reach, Quadratic(side))
                along, square = block.along[term], side * block.square[term]
                self._sides.append((term, UnderEstimate(block.sides[term, side], along, square, [piece])))
        incremental = losses.incremental(self._centre_mw).tolist()
        tangent_mw = losses.loss_mw(self._centre_mw) + weighted_sum(incremental, offsets_mw)
        self.loss_mw = tangent_mw + weighted_sum(signs.tolist(), list(block.square.values())) + block.leftover

    def refine(self, tolerance_mw: float) -> bool:
        """Tighten the squares that err most, unless all together err by less than the tolerance.

        Return whether any row was added.
        """
        errors_mw = [estimate.error() for _, estimate in self._sides]
        least_mw = max(tolerance_mw / max(len(self._axes), 1), 0.1 * max(errors_mw, default=0.0))
        erring = [
            estimate for (_, estimate), error in zip(self._sides, errors_mw, strict=True) if error > least_mw
        ]
        return sum(estimate.refine() for estimate in erring) > 0

    def tighten_at(self, p_mw: Floats) -> None:
        """Make every square's estimate exact at a dispatch."""
        along = (self._axes @ (p_mw - self._centre_mw)).tolist()
        for term, estimate in self._sides:
            estimate.tighten_at(along[term])

    def set_values(self, p_mw: Floats) -> None:
        """Give the block's variables their values at a dispatch, as a start for HiGHS."""
        along = (self._axes @ (p_mw - self._centre_mw)).tolist()
        self._block.leftover.set_value(0.0)
        for term, estimate in self._sides:
            self._block.along[term].set_value(along[term])
            self._block.square[term].set_value(along[term] ** 2)
            estimate.set_values(along[term])
