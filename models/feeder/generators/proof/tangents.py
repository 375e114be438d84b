"""Tangent planes of the relaxation's convex parts: the cones, the indices and the undervoltage."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from sosopt.models.feeder.flow.enclosure import cone_lift
from sosopt.models.feeder.generators.placement import DEVIATION, STABILITY, Plan, uses_index
from sosopt.models.feeder.generators.proof.program import DEVIATION_UNIT, Columns
from sosopt.models.feeder.generators.proof.ranges import Ranges
from sosopt.solvers.bounds.cutting import Rows
from sosopt.solvers.numerics.arrays import Floats, Integers
from sosopt.solvers.numerics.jit import compiled

_LEAST_ERROR = 2e-7  # HiGHS leaves rows broken by half as much
Planes = tuple[list[Integers], list[Floats], Floats]  # for each term its columns and its weights; the limits


class Tangents:
    def __init__(self, plan: Plan, ranges: Ranges, columns: Columns) -> None:
        self._plan, self._ranges, self._at = plan, ranges, columns
        self._fed = np.flatnonzero(plan.tree.feed >= 0)
        self._bare = ranges.no_units[self._fed]
        impedances = np.hypot(ranges.grid.r, ranges.grid.x)[plan.tree.feed[self._fed]] + 1e-300
        self._shares = impedances / impedances.sum()

    def broken_by(self, values: Floats, share: float) -> Rows:
        """The planes that the values break by more than this share of what they measure in all."""
        at, planes = self._at, [self._cones(values, share)]
        voltages = np.sqrt(np.maximum(values[at.v_sq], 0.01))
        if uses_index(self._plan, DEVIATION):
            asked = (voltages - 1) ** 2 / DEVIATION_UNIT
            broken = asked - values[at.deviation] > max(share * asked.sum(), _LEAST_ERROR)
            touched = voltages[broken]
            weights = [np.ones(touched.size), (1 / touched - 1) / DEVIATION_UNIT]
            planes.append(([at.deviation[broken], at.v_sq[broken]], weights, (1 - touched) / DEVIATION_UNIT))
        if uses_index(self._plan, STABILITY):
            margin = np.maximum(values[[at.margin]], 0.1)
            if margin[0] ** -2 - values[at.stability] > max(share, _LEAST_ERROR / 100):
                columns = [np.array([at.stability]), np.array([at.margin])]
                planes.append((columns, [np.full(1, 100.0), 200 / margin**3], 300 / margin**2))
        if self._ranges.grid.soft:
            broken = self._ranges.grid.vmin - voltages - values[at.under] > _LEAST_ERROR / 1000
            touched = voltages[broken]
            columns, weights = (
                [np.full(touched.size, at.under), at.v_sq[broken]],
                [1000 + 0 * touched, 500 / touched],
            )
            planes.append((columns, weights, 1000 * self._ranges.grid.vmin - 500 * touched))
        return _rows_of(planes, at.size)

    def cone_errors(self, values: Floats) -> Floats:
        """By bus: about how much loss hangs on whether a unit stands at or below it."""
        at, fed, errors = self._at, self._fed, np.zeros(self._at.p.size)
        bare_p, bare_q = self._bare[:, 0:2].mean(axis=1), self._bare[:, 2:4].mean(axis=1)
        errors[fed] = self._shares * ((values[at.p[fed]] - bare_p) ** 2 + (values[at.q[fed]] - bare_q) ** 2)
        return errors

    def _cones(self, values: Floats, share: float) -> Planes:
        """P² + Q² <= (squared current)(squared voltage). With no unit at or below a bus its power is all but
        known, and the plane is lifted by as much as the cone then lies above it."""
        at, fed = self._at, self._fed
        columns = [part[fed] for part in (at.current_sq, at.p, at.q, at.v_sq, at.reached[0])]
        current_sq, *state = (values[part] for part in columns)
        asked, a, b, lift = planes = np.zeros((4, fed.size))
        _deepest_planes(self._bare, *state, planes)
        least_errors = np.maximum(share * (self._shares @ np.abs(asked)) / self._shares, _LEAST_ERROR)
        broken = asked - current_sq > np.minimum(least_errors, 0.01 * np.abs(asked) + 1e-3)
        weights = [np.ones(fed.size), -2 * a, -2 * b, a * a + b * b, lift]
        return [part[broken] for part in columns], [part[broken] for part in weights], lift[broken]


def _rows_of(planes: list[Planes], size: int) -> Rows:
    columns = np.concatenate([np.column_stack(part[0]).ravel() for part in planes]).astype(np.int32)
    weights = np.concatenate([np.column_stack(part[1]).ravel() for part in planes])
    lengths = np.concatenate([[0], *(np.full(part[2].size, len(part[0])) for part in planes)])
    limits = np.concatenate([part[2] for part in planes])
    return Rows(sparse.csr_array((weights, columns, np.cumsum(lengths)), (limits.size, size)), limits)


@compiled
def _deepest_planes(
    bare: Floats, p: Floats, q: Floats, v_sq: Floats, reached: Floats, planes: Floats
) -> None:
    """Tries the tangent at a bus's power, and at the power that it would need whenever a unit is below."""
    for bus in range(p.size):
        planes[0, bus] = -1.0
        without = 1.0 - reached[bus]
        for share in (0.0, min(without, 0.95)):
            a = (p[bus] - share * bare[bus, 0]) / ((1.0 - share) * v_sq[bus])
            b = (q[bus] - share * bare[bus, 2]) / ((1.0 - share) * v_sq[bus])
            lift = cone_lift(bare[bus], a, b)
            asked = 2.0 * (a * p[bus] + b * q[bus]) - (a * a + b * b) * v_sq[bus] + without * lift
            if asked > planes[0, bus]:
                planes[0, bus], planes[1, bus], planes[2, bus], planes[3, bus] = asked, a, b, lift
