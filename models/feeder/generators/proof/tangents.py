"""The tangent planes of placement: of the cones, of the two convex indices and of the undervoltage.

If a bus's subtree has no unit, the power that arrives there is all but known. That is the one condition of
each arc, in the sense of relaxation/cones.py.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from sosopt.models.feeder.flow import enclosure as box
from sosopt.models.feeder.generators.placement import DEVIATION, STABILITY, CaseArrays, uses_index
from sosopt.models.feeder.generators.proof.program import DEVIATION_UNIT, LinearPart, Row
from sosopt.models.feeder.generators.proof.ranges import Ranges
from sosopt.models.feeder.relaxation.cones import ONE, Conditions, Cones
from sosopt.models.feeder.relaxation.flow_rows import scaled
from sosopt.solvers.bounds.cutting import Rows, rows_of, stacked
from sosopt.solvers.numerics.arrays import Floats

_LEAST_ERROR = 2e-7  # HiGHS leaves rows broken by half as much
_STABILITY_SCALE, _UNDERVOLTAGE_SCALE = 100.0, 1000.0  # of those rows, so that smaller errors count


class Tangents:
    """Separates tangent planes from points of the placement LP."""

    def __init__(self, arrays: CaseArrays, ranges: Ranges, linear: LinearPart) -> None:
        self._arrays, self._grid = arrays, ranges.grid
        self._at, self._fed, self._flow = linear.columns, linear.fed, linear.flow
        self._no_units = ranges.no_units[self._fed]
        self._arcs = np.arange(self._fed.size)
        has_unit = self._at.more_than[0, self._fed]
        conditions = Conditions(self._arcs, np.full(self._fed.size, ONE), has_unit, self._no_units)
        self._cones = Cones(self._flow.columns, conditions)
        impedances = np.hypot(self._grid.r, self._grid.x)[arrays.tree.feed[self._fed]] + 1e-300
        self._impedance_shares = impedances / impedances.sum()

    def broken_by(self, values: Floats, tolerance: float) -> Rows:
        """Return the planes that a point violates. The tolerance is relative to the quantity's total."""
        voltages_pu = np.sqrt(np.maximum(values[self._at.v_sq], 0.01))
        rows: list[Row] = []
        if uses_index(self._arrays, DEVIATION):
            rows += self._deviation_tangents(values, voltages_pu, tolerance)
        if uses_index(self._arrays, STABILITY):
            rows += self._stability_tangents(values, tolerance)
        if self._grid.soft:
            rows += self._undervoltage_tangents(values, voltages_pu)
        cones = self._cone_tangents(values, tolerance)
        return stacked(cones, rows_of(rows, self._at.size)) if rows else cones

    def loss_at_stake(self, values: Floats) -> Floats:
        """Estimate for each bus, up to a common factor, the loss that hangs on a unit in its subtree."""
        at, fed = self._at, self._fed
        shift_p = values[at.p[fed]] - self._no_units[:, [box.P_LOW, box.P_HIGH]].mean(axis=1)
        shift_q = values[at.q[fed]] - self._no_units[:, [box.Q_LOW, box.Q_HIGH]].mean(axis=1)
        at_stake = np.zeros(at.p.size)
        at_stake[fed] = self._impedance_shares * (shift_p**2 + shift_q**2)
        return at_stake

    def _cone_tangents(self, values: Floats, tolerance: float) -> Rows:
        """Return violated planes that touch at an arc's flow, or at its flow given a unit in its subtree."""
        p, q, current_sq, v_sq = values[self._flow.columns.flow]
        no_unit = np.minimum(self._cones.indicators(values), 0.95)
        v_sq_with_unit = (1.0 - no_unit) * v_sq
        a = np.append(p / v_sq, (p - no_unit * self._no_units[:, box.P_LOW]) / v_sq_with_unit)
        b = np.append(q / v_sq, (q - no_unit * self._no_units[:, box.Q_LOW]) / v_sq_with_unit)
        planes = self._cones.deepest_planes(values, np.append(self._arcs, self._arcs), a, b)
        demanded, shares = np.abs(planes.least_current_sq), self._impedance_shares
        allowed = np.maximum(tolerance * (shares @ demanded) / shares, _LEAST_ERROR)
        allowed = np.minimum(allowed, 0.01 * demanded + 1e-3)
        return self._cones.rows(planes, planes.least_current_sq - current_sq > allowed)

    def _deviation_tangents(self, values: Floats, voltages_pu: Floats, tolerance: float) -> Iterator[Row]:
        """Yield violated tangents of (√v - 1)², which is convex in a bus's squared voltage v."""
        at = self._at
        deviations = (voltages_pu - 1) ** 2 / DEVIATION_UNIT
        is_broken = deviations - values[at.deviation] > max(tolerance * deviations.sum(), _LEAST_ERROR)
        broken = (part[is_broken].tolist() for part in (at.deviation, at.v_sq, voltages_pu))
        for deviation, v_sq, at_pu in zip(*broken, strict=True):
            yield [(deviation, 1.0), (v_sq, (1 / at_pu - 1) / DEVIATION_UNIT)], (1 - at_pu) / DEVIATION_UNIT

    def _stability_tangents(self, values: Floats, tolerance: float) -> Iterator[Row]:
        """Yield the tangent of stability >= 1 / margin² at a point, if the point violates it."""
        at = self._at
        margin = max(values[at.margin], 0.1)
        if margin**-2 - values[at.stability] > max(tolerance, _LEAST_ERROR / _STABILITY_SCALE):
            terms = [(at.stability, 1.0), (at.margin, 2 / margin**3)]
            yield scaled(terms, _STABILITY_SCALE), _STABILITY_SCALE * 3 / margin**2

    def _undervoltage_tangents(self, values: Floats, voltages_pu: Floats) -> Iterator[Row]:
        """Yield a tangent for each bus whose undervoltage exceeds the worst that the point pays for."""
        unpaid_pu = self._grid.vmin - voltages_pu[self._fed] - values[self._at.under]
        for bus in self._fed[unpaid_pu > _LEAST_ERROR / _UNDERVOLTAGE_SCALE].tolist():
            terms, limit = self._flow.undervoltage_tangent(bus, voltages_pu[bus])
            yield scaled(terms, _UNDERVOLTAGE_SCALE), _UNDERVOLTAGE_SCALE * limit
