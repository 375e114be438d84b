"""The linear rows of the branch flow equations and of the soft limits.

They are written on arcs. An arc is a branch together with the direction in which it feeds a bus, from its
tail, the end nearer the source, to its head. Power may flow against it. Its variables are P, Q, the squared
current and the squared voltage, all at its head, and all zero unless the arc is in use. A feeder whose
switches are fixed has one arc into each bus, which is always in use.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from sosopt.models.feeder.flow.grid import Grid
from sosopt.models.feeder.network import BASE_KVA
from sosopt.solvers.numerics.arrays import Floats, Integers

P, Q, CURRENT_SQ, V_SQ = range(4)
Terms = list[tuple[int, float]]  # columns with their coefficients
Row = tuple[Terms, float]  # the terms are at least the number, or in an equation equal to it


class Arcs(NamedTuple):
    """Each arc's branch and its two buses, as indices in the grid."""

    branch: Integers
    tail: Integers
    head: Integers


class FlowColumns(NamedTuple):
    """Says where the power flow's variables stand in an LP."""

    size: int  # of the whole LP; its last three columns are the worst undervoltage, overvoltage and overload
    flow: Integers  # by quantity (P, Q, CURRENT_SQ, V_SQ) and arc
    in_use: Integers | None  # each arc's binary; None if all arcs are always in use


class FlowRows:
    """Writes the rows for a grid in the LP's units. The decisions choose which of them they need."""

    def __init__(self, grid: Grid, arcs: Arcs, columns: FlowColumns) -> None:
        self._grid, self._arcs, self.columns = grid, arcs, columns
        self._flow = columns.flow.tolist()
        self._r, self._x = grid.r[arcs.branch].tolist(), grid.x[arcs.branch].tolist()
        self._under, self._over, self._overload = range(columns.size - 3, columns.size)
        self.entering = group_arcs(arcs.head, grid.p.size)
        self.leaving = group_arcs(arcs.tail, grid.p.size)

    def at_head(self, quantity: int, arcs: Iterable[int], weight: float = 1.0) -> Terms:
        """Return the weighted sum of a quantity over some arcs, taken at their heads."""
        return [(self._flow[quantity][arc], weight) for arc in arcs]

    def at_tail(self, quantity: int, arcs: Iterable[int], weight: float = 1.0) -> Terms:
        """Return the weighted sum of P, Q or the squared voltage over some arcs, taken at their tails.

        In the heads' variables these are P + R I², Q + X I², and V² + 2 (R P + X Q) + |Z|² I².
        """
        terms = []
        for arc in arcs:
            r, x = self._r[arc], self._x[arc]
            if quantity == V_SQ:
                parts = {V_SQ: 1.0, P: 2 * r, Q: 2 * x, CURRENT_SQ: r * r + x * x}
            else:
                parts = {quantity: 1.0, CURRENT_SQ: r if quantity == P else x}
            terms += [(self._flow[part][arc], weight * factor) for part, factor in parts.items()]
        return terms

    def balances(self, bus: int, injection: tuple[int, int] | None = None) -> Iterator[Row]:
        """Yield the P and Q balance of a bus. `injection` has the columns of any P and Q decided there."""
        for quantity, load in ((P, self._grid.p[bus]), (Q, self._grid.q[bus])):
            terms = self.at_head(quantity, self.entering[bus]) + self.at_tail(
                quantity, self.leaving[bus], -1.0
            )
            if injection is not None:
                terms.append((injection[quantity], 1.0))
            yield terms, load

    def voltage_drop(self, arc: int) -> Row:
        """Return the voltage equation of an arc that leaves a source or is always in use."""
        tail, sending = self._arcs.tail[arc], self.at_tail(V_SQ, [arc])
        if source_v_sq := self._grid.source_v_sq[tail]:
            return self._row_while_in_use(arc, sending, source_v_sq)
        return sending + self.at_head(V_SQ, self.entering[tail], -1.0), 0.0

    def loss_kw(self, unit: float) -> Floats:
        """Return each column's coefficient in the loss, given the LP's unit of power in per unit."""
        coefficients = np.zeros(self.columns.size)
        coefficients[self.columns.flow[CURRENT_SQ]] = BASE_KVA * unit * np.array(self._r)
        return coefficients

    def least_excesses(self) -> Floats:
        """Return lower bounds on the three excesses over soft limits, from the sources' own voltages."""
        grid = self._grid
        sources_pu = np.sqrt(grid.source_v_sq[grid.sources])
        return np.maximum([grid.vmin - sources_pu.min(), sources_pu.max() - grid.vmax, 0.0], 0.0) * grid.soft

    def undervoltage_tangent(self, bus: int, at_pu: float) -> Row:
        """Return the row undervoltage >= vmin - V, with V = √(V²) replaced by its tangent at a voltage."""
        terms = [(self._under, 1.0), *self.at_head(V_SQ, self.entering[bus], 0.5 / at_pu)]
        return terms, self._grid.vmin - at_pu / 2

    def overvoltage_chord(self, bus: int, highest_pu: float) -> Row:
        """Return the row overvoltage >= V - vmax, with V = √(V²) replaced by its chord up to `highest_pu`.

        The chord starts at vmax. It lies below the root from there on, and asks for nothing before.
        """
        slope = 1.0 / (highest_pu + self._grid.vmax)
        return [
            (self._over, 1.0),
            *self.at_head(V_SQ, self.entering[bus], -slope),
        ], -slope * self._grid.vmax**2

    def overload_chords(self, most_overloads: Floats) -> Iterator[Row]:
        """Yield overload >= I / rating - 1 for each rated arc, with the root replaced by its chord.

        The chord runs from the rating to the most by which that arc can be overloaded, as a share of it.
        """
        for arc, rating_sq in enumerate(self._grid.imax_sq[self._arcs.branch].tolist()):
            if math.isfinite(rating_sq):
                slope = 1.0 / (2.0 + most_overloads[arc])
                terms = [(self._overload, 1.0), *self.at_head(CURRENT_SQ, [arc], -slope / rating_sq)]
                yield self._row_while_in_use(arc, terms, -slope)

    def _row_while_in_use(self, arc: int, terms: Terms, limit: float) -> Row:
        """Return a row whose right-hand side is `limit` if the arc is in use, and zero otherwise."""
        if self.columns.in_use is None:
            return terms, limit
        return [*terms, (int(self.columns.in_use[arc]), -limit)], 0.0


def group_arcs(keys: Integers, count: int) -> list[list[int]]:
    """Return, for each of `count` buses or branches, the arcs whose key it is."""
    groups: list[list[int]] = [[] for _ in range(count)]
    for arc, key in enumerate(keys.tolist()):
        groups[key].append(arc)
    return groups


def scaled(terms: Terms, factor: float) -> Terms:
    """Return the terms with each coefficient multiplied by a factor."""
    return [(column, coefficient * factor) for column, coefficient in terms]
