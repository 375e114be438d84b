"""The tangent planes of reconfiguration: where they touch the cones, and what lifts them.

A section is a chain of buses without a junction. Once it is known where a section is open, the power in each
of its arcs is all but known. So each possible open point is a condition in the sense of relaxation/cones.py.
"""

from __future__ import annotations

import math

import numpy as np

from sosopt.models.feeder.flow import enclosure as box
from sosopt.models.feeder.flow.grid import Grid
from sosopt.models.feeder.relaxation.cones import ZERO, Conditions, Cones
from sosopt.models.feeder.relaxation.flow_rows import CURRENT_SQ, FlowColumns
from sosopt.models.feeder.switches.proof.arcs import JUNCTION, Ranges, SwitchedArcs
from sosopt.solvers.bounds.cutting import Rows
from sosopt.solvers.numerics.arrays import Floats, Integers
from sosopt.solvers.numerics.jit import compiled

_MOST_OPEN_POINTS = 30  # for an arc; those further along its section do not lift its plane
_LEAST_V_SQ = 1e-4  # an arc with less is as good as unused


class Tangents:
    """Separates lifted tangent planes from points of the reconfiguration LP."""

    def __init__(self, grid: Grid, arcs: SwitchedArcs, ranges: Ranges, columns: FlowColumns) -> None:
        self._columns = columns
        self._open_points = _open_points(grid, arcs, ranges)
        self._cones = Cones(columns, self._open_points)
        self._v_low, self._v_high = ranges.own[0, box.V_LOW :]
        self._steepest = math.sqrt(ranges.arriving[:, box.CURRENT_HIGH].max() / self._v_low)

    def broken_by(self, values: Floats, tolerances: Floats) -> Rows:
        """Return each arc's deepest plane, where the point's squared current misses it by the tolerance."""
        planes = self._cones.deepest_planes(values, *self._candidates(values))
        shortfalls = planes.least_current_sq - values[self._columns.flow[CURRENT_SQ]]
        return self._cones.rows(planes, shortfalls > tolerances)

    def _candidates(self, values: Floats) -> tuple[Integers, Floats, Floats]:
        """Return the arcs, P / V² and Q / V² of the tangents to try.

        A fractional point mixes the states that open a section at different points. The tangents touch at
        an arc's mean flow, at its flow for each such open point, and at the flow that remains without those.
        """
        p, q, _, v_sq = values[self._columns.flow]
        count, is_used = p.size, v_sq >= _LEAST_V_SQ
        shares = self._cones.indicators(values)
        is_mixed_in = (shares > 1e-6) & is_used[self._open_points.arc]
        mixed, boxes = self._open_points.arc[is_mixed_in], self._open_points.boxes[is_mixed_in]
        shares, mixed_p, mixed_q = shares[is_mixed_in], boxes[:, box.P_LOW], boxes[:, box.Q_LOW]

        opened = np.bincount(mixed, shares, count)
        rest_p = p - np.bincount(mixed, shares * mixed_p, count)
        rest_q = q - np.bincount(mixed, shares * mixed_q, count)
        rest_v_sq = np.minimum(v_sq - opened * self._v_low, (values[:count] - opened) * self._v_high)

        used, rest = np.flatnonzero(is_used), np.flatnonzero((opened > 0) & (rest_v_sq > _LEAST_V_SQ))
        voltages_sq = np.concatenate([v_sq[used], boxes[:, box.V_HIGH], rest_v_sq[rest]])
        a = np.concatenate([p[used], mixed_p, rest_p[rest]]) / voltages_sq
        b = np.concatenate([q[used], mixed_q, rest_q[rest]]) / voltages_sq
        steepest = self._steepest  # no feasible flow has a greater |S| / V²
        return np.concatenate([used, mixed, rest]), a.clip(-steepest, steepest), b.clip(-steepest, steepest)


def _open_points(grid: Grid, arcs: SwitchedArcs, ranges: Ranges) -> Conditions:
    """Return, for each arc, the conditions that its section is in use up to some arc and open after it."""
    onward = arcs.onward.tolist()
    first = [0]
    last_arcs: list[int] = []
    for arc in range(len(onward)):
        last = arc
        while last >= 0 and onward[last] != JUNCTION and len(last_arcs) - first[-1] < _MOST_OPEN_POINTS:
            last_arcs.append(last)
            last = onward[last]
        first.append(len(last_arcs))
    last_arc, boxes = np.array(last_arcs, np.int64), np.zeros((len(last_arcs), 8))
    by_arc = ranges.own[arcs.head], ranges.arriving, grid.r[arcs.branch], grid.x[arcs.branch]
    _enclose_flows(np.array(first, np.int64), last_arc, *by_arc, np.zeros(8), boxes)
    owners = np.repeat(np.arange(len(onward)), np.diff(first))
    next_arc = arcs.onward[last_arc]
    # An arc's number is also the column of its binary.
    return Conditions(owners, last_arc, np.where(next_arc >= 0, next_arc, ZERO), boxes)


@compiled
def _enclose_flows(
    first: Integers,
    last_arc: Integers,
    own: Floats,
    arriving: Floats,
    r: Floats,
    x: Floats,
    below: Floats,
    boxes: Floats,
) -> None:
    """Fill each open point's box by a backward sweep on intervals, from its last arc up to its own arc.

    The open points of arc k are first[k] to first[k + 1]. `below` is a box to work in.
    """
    for arc in range(r.size):
        for open_point in range(first[arc], first[arc + 1]):
            here = boxes[open_point]
            for step in range(open_point, first[arc] - 1, -1):
                for column in range(8):
                    below[column], here[column] = here[column], own[last_arc[step], column]
                if step < open_point:
                    feed = last_arc[step + 1]
                    low, high = box.current_range(below)
                    most = arriving[feed, box.CURRENT_HIGH]
                    below[box.CURRENT_LOW], below[box.CURRENT_HIGH] = min(low, most), min(high, most)
                    box.add_drawn_power(here, below, r[feed], x[feed])
