"""Tangent planes of each arc's cone, P² + Q² <= (squared current)(squared voltage).

On a run of buses without a junction, an arc's power is all but known once it is known where the run is
open. The cone lies well above the plane there, and the plane is lifted by that much for each such place.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from scipy import sparse

from sosopt.models.feeder.flow import enclosure as box
from sosopt.models.feeder.flow.grid import Grid
from sosopt.models.feeder.switches.proof.arcs import JUNCTION, Arcs, Ranges
from sosopt.models.feeder.switches.proof.program import CURRENT_SQ, USED, V_SQ, P, Q
from sosopt.solvers.bounds.cutting import Rows
from sosopt.solvers.numerics.arrays import Floats, Integers
from sosopt.solvers.numerics.jit import compiled, helper

_MOST_STOPS = 30  # for an arc; further along the run its plane is not lifted


class Stops(NamedTuple):
    """A stop of an arc: the last arc in use on its run, at a bus that feeds nothing but laterals."""

    first: Integers  # arc a's stops are first[a] to first[a + 1], in the run's order
    last_arc: Integers
    onward: Integers  # the arc after it, or -1
    boxes: Floats  # of what then arrives at the head of arc a
    steepest: float  # no plane is needed at a greater power over squared voltage


class Tangents:
    def __init__(self, grid: Grid, arcs: Arcs, ranges: Ranges, columns: int) -> None:
        self._stops = _stops_of(grid, arcs, ranges)
        self._columns = columns
        count = arcs.branch.size
        room = 4 * count + 2 * self._stops.last_arc.size
        self._matrix = np.zeros(room), np.zeros(room, np.int32), np.zeros(count + 1, np.int32)

    def broken_by(self, values: Floats, tolerances: Floats) -> Rows:
        """For each arc the plane that the values break most, if by more than its tolerance."""
        rows = _write_planes(self._stops, values, tolerances, *self._matrix)
        weights, columns, starts = self._matrix
        parts = weights[: starts[rows]].copy(), columns[: starts[rows]].copy(), starts[: rows + 1].copy()
        matrix = sparse.csr_array(parts, (rows, self._columns))
        matrix.sum_duplicates()
        return Rows(matrix, np.zeros(rows))


def _stops_of(grid: Grid, arcs: Arcs, ranges: Ranges) -> Stops:
    first = [0]
    last_arcs: list[int] = []
    onward = arcs.onward.tolist()
    for arc in range(len(onward)):
        last = arc
        while last >= 0 and onward[last] != JUNCTION and len(last_arcs) - first[-1] < _MOST_STOPS:
            last_arcs.append(last)
            last = onward[last]
        first.append(len(last_arcs))
    last_arc = np.array(last_arcs, np.int64)
    steepest = math.sqrt(ranges.arriving[:, box.CURRENT_HIGH].max() / ranges.own[0, box.V_LOW])
    stops = Stops(
        np.array(first, np.int64), last_arc, arcs.onward[last_arc], np.zeros((last_arc.size, 8)), steepest
    )
    _fill_boxes(
        stops, ranges.own[arcs.head], ranges.arriving, grid.r[arcs.branch], grid.x[arcs.branch], np.zeros(8)
    )
    return stops


@compiled
def _fill_boxes(stops: Stops, own: Floats, arriving: Floats, r: Floats, x: Floats, below: Floats) -> None:
    for arc in range(r.size):
        for stop in range(stops.first[arc], stops.first[arc + 1]):
            here = stops.boxes[stop]
            for earlier in range(stop, stops.first[arc] - 1, -1):
                for column in range(8):
                    below[column], here[column] = here[column], own[stops.last_arc[earlier], column]
                if earlier < stop:
                    feed = stops.last_arc[earlier + 1]
                    low, high = box.current_range(below)
                    most = arriving[feed, box.CURRENT_HIGH]
                    below[box.CURRENT_LOW], below[box.CURRENT_HIGH] = min(low, most), min(high, most)
                    box.add_drawn_power(here, below, r[feed], x[feed])


@helper
def _share(stops: Stops, stop: int, values: Floats) -> float:
    return values[stops.last_arc[stop]] - (values[stops.onward[stop]] if stops.onward[stop] >= 0 else 0.0)


@helper
def _plane_at(stops: Stops, arc: int, values: Floats, a: float, b: float) -> tuple[float, float, float]:
    """The squared current that the lifted plane asks for, and the plane."""
    count = stops.first.size - 1
    a, b = min(max(a, -stops.steepest), stops.steepest), min(max(b, -stops.steepest), stops.steepest)
    asked = 2.0 * (a * values[P * count + arc] + b * values[Q * count + arc])
    asked -= (a * a + b * b) * values[V_SQ * count + arc]
    for stop in range(stops.first[arc], stops.first[arc + 1]):
        share = _share(stops, stop, values)
        if abs(share) > 1e-9:
            asked += share * box.cone_lift(stops.boxes[stop], a, b)
    return asked, a, b


@helper
def _deepest_plane(stops: Stops, arc: int, values: Floats) -> tuple[float, float, float]:
    """Tries the tangents at the arc's mean power, at that of each stop, and at what is left to pass on."""
    count = stops.first.size - 1
    used, p, q = values[USED * count + arc], values[P * count + arc], values[Q * count + arc]
    v_sq = values[V_SQ * count + arc]
    if v_sq < 1e-4:
        return 0.0, 0.0, 0.0
    best = _plane_at(stops, arc, values, p / v_sq, q / v_sq)
    for stop in range(stops.first[arc], stops.first[arc + 1]):
        share, ends = _share(stops, stop, values), stops.boxes[stop]
        if share > 1e-6:
            used, v_sq = used - share, v_sq - share * ends[box.V_LOW]
            p, q = p - share * ends[box.P_LOW], q - share * ends[box.Q_LOW]
            other = _plane_at(
                stops, arc, values, ends[box.P_LOW] / ends[box.V_HIGH], ends[box.Q_LOW] / ends[box.V_HIGH]
            )
            best = other if other[0] > best[0] else best
            v_sq = min(v_sq, used * ends[box.V_HIGH])
    if v_sq > 1e-4:
        other = _plane_at(stops, arc, values, p / v_sq, q / v_sq)
        best = other if other[0] > best[0] else best
    return best


@compiled
def _write_planes(
    stops: Stops, values: Floats, tolerances: Floats, weights: Floats, columns: Integers, starts: Integers
) -> int:
    count = stops.first.size - 1
    rows = size = 0
    for arc in range(count):
        asked, a, b = _deepest_plane(stops, arc, values)
        if asked - values[CURRENT_SQ * count + arc] <= tolerances[arc]:
            continue
        for kind, weight in ((CURRENT_SQ, 1.0), (P, -2.0 * a), (Q, -2.0 * b), (V_SQ, a * a + b * b)):
            columns[size], weights[size] = kind * count + arc, weight
            size += 1
        for stop in range(stops.first[arc], stops.first[arc + 1]):
            lift = box.cone_lift(stops.boxes[stop], a, b)
            for column, weight in ((stops.last_arc[stop], -lift), (stops.onward[stop], lift)):
                if column >= 0 and lift > 1e-8:
                    columns[size], weights[size] = column, weight
                    size += 1
        rows += 1
        starts[rows] = size
    return rows
