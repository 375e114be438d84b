"""Lifted tangent planes of each arc's second-order cone, P² + Q² <= I² V².

The tangent at P / V² = a and Q / V² = b is I² >= 2 (a P + b Q) - (a² + b²) V². The cone lies above it by
|P + jQ - (a + jb) V²|² / V². Under some conditions on the decisions an arc's power is all but known, so that
this height has a positive lower bound, the lift. The plane is raised by each lift times its condition's
indicator.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from scipy import sparse

from sosopt.models.feeder.flow.enclosure import P_HIGH, P_LOW, Q_HIGH, Q_LOW, V_HIGH, V_LOW
from sosopt.models.feeder.relaxation.flow_rows import V_SQ, FlowColumns, P, Q
from sosopt.solvers.bounds.cutting import Rows
from sosopt.solvers.numerics.arrays import Flags, Floats, Integers
from sosopt.solvers.numerics.jit import compiled, helper

ONE, ZERO = -2, -1  # constants that may stand in place of a column
_LEAST_LIFT = 1e-8


class Conditions(NamedTuple):
    """Conditions on the binaries, of which at most one holds for each arc. They are sorted by arc.

    A condition's indicator is the column `plus` less the column `minus`.
    """

    arc: Integers
    plus: Integers
    minus: Integers
    boxes: Floats  # hold the arc's flow if the condition is met


class Planes(NamedTuple):
    """One lifted tangent plane for each arc."""

    least_current_sq: Floats  # that the plane demands at the point for which it was chosen
    a: Floats
    b: Floats
    lifts: Floats  # by condition


class Cones:
    """Finds the lifted tangent planes that a point of the LP violates most, and writes them as rows."""

    def __init__(self, columns: FlowColumns, conditions: Conditions) -> None:
        self._columns, self._conditions = columns, conditions
        arcs = np.arange(columns.flow.shape[1])
        self._first_condition = np.searchsorted(conditions.arc, np.arange(arcs.size + 1))
        # The entries of all planes together are always in the same places, and are sorted into rows once.
        entry_arcs = np.concatenate([np.tile(arcs, 4), conditions.arc, conditions.arc])
        entry_columns = np.concatenate([*columns.flow, conditions.plus, conditions.minus])
        in_rows = np.lexsort((entry_columns, entry_arcs))
        self._entries = in_rows[entry_columns[in_rows] >= 0]
        self._entry_arcs = entry_arcs[self._entries]
        self._entry_columns = entry_columns[self._entries].astype(np.int32)
        self._constants = (conditions.plus == ONE).astype(float)

    def indicators(self, values: Floats) -> Floats:
        """Return the value, from 0 to 1, of each condition's indicator at a point of the LP."""
        with_constants = np.append(values, (1.0, 0.0))
        return with_constants[self._conditions.plus] - with_constants[self._conditions.minus]

    def deepest_planes(self, values: Floats, arcs: Integers, a: Floats, b: Floats) -> Planes:
        """Return, of the candidates (arc, a, b), each arc's plane that demands most current at a point."""
        count, boxes = self._columns.flow.shape[1], self._conditions.boxes
        planes = Planes(np.full(count, -math.inf), np.zeros(count), np.zeros(count), np.zeros(len(boxes)))
        flows, indicators = values[self._columns.flow], self.indicators(values)
        _choose_planes(flows, self._first_condition, boxes, indicators, arcs, a, b, *planes)
        return planes

    def rows(self, planes: Planes, is_chosen: Flags) -> Rows:
        """Return the planes of the chosen arcs as rows of the LP."""
        _, a, b, lifts = planes
        coefficients = np.concatenate([-2 * a, -2 * b, np.ones(a.size), a * a + b * b, -lifts, lifts])
        coefficients = coefficients[self._entries]
        is_kept = is_chosen[self._entry_arcs] & (coefficients != 0)
        lengths = np.bincount(self._entry_arcs[is_kept], minlength=a.size)[is_chosen]
        starts = np.append(0, np.cumsum(lengths)).astype(np.int32)
        shape = lengths.size, self._columns.size
        matrix = sparse.csr_array((coefficients[is_kept], self._entry_columns[is_kept], starts), shape)
        matrix.sum_duplicates()
        limits = np.bincount(self._conditions.arc, lifts * self._constants, a.size).astype(float)
        return Rows(matrix, limits[is_chosen])


@compiled
def _choose_planes(
    flows: Floats,
    first_condition: Integers,
    boxes: Floats,
    indicators: Floats,
    candidate_arcs: Integers,
    candidate_a: Floats,
    candidate_b: Floats,
    least_current_sq: Floats,
    best_a: Floats,
    best_b: Floats,
    lifts: Floats,
) -> None:
    """Fill the last four arguments, which are the fields of `Planes`, with each arc's deepest candidate."""
    for candidate in range(candidate_arcs.size):
        arc, a, b = candidate_arcs[candidate], candidate_a[candidate], candidate_b[candidate]
        demanded = 2.0 * (a * flows[P, arc] + b * flows[Q, arc]) - (a * a + b * b) * flows[V_SQ, arc]
        for condition in range(first_condition[arc], first_condition[arc + 1]):
            if abs(indicators[condition]) > 1e-9:
                demanded += indicators[condition] * _lift(boxes[condition], a, b)
        if demanded > least_current_sq[arc]:
            least_current_sq[arc], best_a[arc], best_b[arc] = demanded, a, b
    for arc in range(best_a.size):
        for condition in range(first_condition[arc], first_condition[arc + 1]):
            lift = _lift(boxes[condition], best_a[arc], best_b[arc])
            lifts[condition] = lift if lift > _LEAST_LIFT else 0.0


@helper
def _lift(box: Floats, a: float, b: float) -> float:
    """Return a lower bound on |P + jQ - (a + jb) v|² / v over a box, where v is the squared voltage.

    With P and Q at their nearest, this is convex in v, and so lies above its tangent at any v.
    """
    v_low, v_high = box[V_LOW], box[V_HIGH]
    power_sq = box[P_LOW] * box[P_LOW] + box[Q_LOW] * box[Q_LOW]
    v = min(max(math.sqrt(power_sq / (a * a + b * b + 1e-300)), v_low), v_high)
    off_p = a * v - min(max(a * v, box[P_LOW]), box[P_HIGH])
    off_q = b * v - min(max(b * v, box[Q_LOW]), box[Q_HIGH])
    height = (off_p * off_p + off_q * off_q) / v
    slope = (2.0 * (a * off_p + b * off_q) - height) / v
    return max(height + min(slope * (v_low - v), slope * (v_high - v)), 0.0) * (1.0 - 1e-9)
