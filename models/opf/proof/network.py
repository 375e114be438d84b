"""The cone relaxation of the network (Jabr 2006), in branch flows, which keeps short lines well scaled.

A product of two voltages, V times the conjugate of another, becomes a linear form. A branch with a variable
ratio or shift has an inner node behind its transformer, whose voltage lies in a sector around its bus's.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from sosopt.models.opf.case import OpfCase
from sosopt.models.opf.model.equations import ratings_at, settings_by_place
from sosopt.models.opf.proof.sectors import Magnitudes, add_sector
from sosopt.models.opf.state import Ranges
from sosopt.solvers.backends.conic import ConicProgram
from sosopt.solvers.backends.forms import Forms
from sosopt.solvers.numerics.arrays import Floats, Integers


class Products(NamedTuple):
    """Linear forms that each stand for the voltage of `one` node times the conjugate of the `other`'s."""

    one: Integers
    other: Integers
    forms: Forms


class RelaxedNetwork:
    """Adds the voltages, branches and devices of a network to a conic program.

    With `is_semidefinite` it also adds the products that only the semidefinite blocks need.
    """

    def __init__(self, program: ConicProgram, case: OpfCase, ranges: Ranges, is_semidefinite: bool) -> None:
        self._program, self._case, self._is_semidefinite = program, case, is_semidefinite
        buses, branches = case.network.buses, case.network.branches
        ends = (settings_by_place(case.network, setting) for setting in (ranges.low, ranges.high))
        # Each has a row of lower ends and a row of upper ends.
        self._ratio, self._shunt, self._tcsc, self._tcps = map(np.array, zip(*ends, strict=True))
        self.v_sq = program.variables(buses.vmin**2, buses.vmax**2)
        program.within(self.v_sq, buses.vmin**2, buses.vmax**2)
        self._at_buses = Magnitudes(self.v_sq, buses.vmin, buses.vmax)
        self.products: list[Products] = []
        self._end_shunt = (branches.g + 1j * branches.b) / 2
        self._most_rates = ratings_at(case.network, buses.vmax)
        inner, node, ratio = self._add_inner_nodes()
        far = self._at_buses.of(branches.end)
        sent, arrived, product, most_current = self._add_series(inner, far)
        shifts = self._tcps - branches.shift
        add_sector(
            program, inner, far, product, branches.angle_low + shifts[0], branches.angle_high + shifts[1]
        )
        self._add_parallels(Products(node, branches.end, product * ratio))

        drawn = self._end_shunt.conj()
        self._entering = sent + drawn * inner.squared, drawn * far.squared - arrived
        self._add_ratings()
        self.loss = case.network.base_mva * (self._entering[0] + self._entering[1]).real.total()
        self.most_drawn = self._most_drawn(inner, far, most_current)
        """By bus, a limit on the apparent power that its load, its shunt and its branches can take."""

    def add_balances(self, pg: Forms, qg: Forms) -> None:
        """Add each bus's balance of P and Q. A switched shunt gives any Q within its limits times V²."""
        network, program, (low, high) = self._case.network, self._program, self._shunt
        buses, every = network.buses, np.arange(len(self.v_sq))
        switched = np.flatnonzero(low < high)
        switched_q = program.variables(0.0, ((high - low) * buses.vmax**2)[switched])
        program.within(switched_q, 0.0, (high - low)[switched], self.v_sq[switched])
        taken = [
            (network.generators.bus, (pg + 1j * qg) * -1.0),
            (every, (buses.gs - 1j * low) * self.v_sq),
            (switched, -1j * switched_q),
            *zip((network.branches.start, network.branches.end), self._entering, strict=True),
        ]
        program.zero_sums(buses.pd, [(rows, power.real) for rows, power in taken])
        program.zero_sums(buses.qd, [(rows, power.imag) for rows, power in taken])

    def _add_ratings(self) -> None:
        """Add |S| <= rate at both ends of each rated branch, or |S / rate|² <= V² for a rated current."""
        program, branches = self._program, self._case.network.branches
        is_rated = branches.rate < math.inf
        by_power, by_current = (is_rated & (branches.limits_current == flag) for flag in (0, 1))
        for power, bus in zip(self._entering, (branches.start, branches.end), strict=True):
            program.norms(Forms.constants(branches.rate[by_power]), power[by_power])
            share = power[by_current] * (1 / branches.rate[by_current])
            program.products(Forms.constants(np.ones(len(share))), self.v_sq[bus[by_current]], share)

    def _most_drawn(self, inner: Magnitudes, far: Magnitudes, most_current: Floats) -> Floats:
        """Return the sum of the largest |S| of each bus's load, its shunt and its branches' ends."""
        buses, branches = self._case.network.buses, self._case.network.branches
        most_admittance = np.abs(buses.gs) + np.abs(self._shunt).max(axis=0)
        drawn = np.hypot(buses.pd, buses.qd) + most_admittance * buses.vmax**2
        for bus, side, rate in zip(
            (branches.start, branches.end), (inner, far), self._most_rates, strict=True
        ):
            most = np.minimum(side.high * most_current + 2 * np.abs(self._end_shunt) * side.high**2, rate)
            drawn += np.bincount(bus, most, buses.row.size)
        return drawn

    def _add_inner_nodes(self) -> tuple[Magnitudes, Integers, Floats]:
        """Add a node behind each transformer whose ratio or shift is variable.

        Returns three things by branch: the voltage behind its transformer, a node, and the fixed complex
        ratio of that node's voltage to it. The node is the new one, or else the from bus.
        """
        program, branches, (low, high) = self._program, self._case.network.branches, self._tcps
        least_and_most_angle = [np.clip(0.0, low, high), np.maximum(-low, high)]
        boosts = 1 / np.cos(least_and_most_angle if self._case.is_booster else 0.0)
        gains, shifts = boosts / self._ratio[::-1], self._tcps - branches.shift
        is_variable = (gains[0] < gains[1]) | (low < high)
        near, own = self._at_buses.of(branches.start), np.flatnonzero(is_variable)
        lowest, highest, (least, most) = gains[0] * near.low, gains[1] * near.high, gains[:, own]
        squared = program.variables(lowest[own] ** 2, highest[own] ** 2)
        program.within(squared, least**2, most**2, near.squared[own])
        node = np.where(is_variable, len(self.v_sq) + np.cumsum(is_variable) - 1, branches.start)
        self.nodes = Magnitudes(
            Forms.stacked([self.v_sq, squared]),
            np.r_[self._at_buses.low, lowest[own]],
            np.r_[self._at_buses.high, highest[own]],
        )
        ratio = np.where(is_variable, 1.0, np.exp(-1j * shifts[0]) / gains[0])
        inner = Magnitudes(self.nodes.squared[node] * np.abs(ratio) ** -2, lowest, highest)
        if self._is_semidefinite:
            bus_sq, product = near.squared[own], program.complex_variables((highest * near.high)[own])
            # The gain lies between its ends, so (gain - least)(gain - most) is not positive.
            size = (squared + least * most * bus_sq) * (1 / (least + most))
            add_sector(
                program, inner.of(own), near.of(own), product, shifts[0, own], shifts[1, own], least_size=size
            )
            if self._case.is_booster:
                in_phase, boosted = (product * np.exp(1j * branches.shift[own])).real, low[own] < high[own]
                least_ratio, most_ratio = self._ratio[:, own[boosted]]
                program.within(in_phase[boosted], 1 / most_ratio, 1 / least_ratio, bus_sq[boosted])
            program.products(squared, bus_sq, product)
            self.products.append(Products(node[own], branches.start[own], product))
        return inner, node, ratio

    def _add_series(self, inner: Magnitudes, far: Magnitudes) -> tuple[Forms, Forms, Forms, Floats]:
        """Add the branch flow equations of each series impedance z, with |S|² = V² I² relaxed to a cone.

        The voltage falls as V_far² = V² - 2 Re(conj(z) S) + |z|² I². Returns the power S that enters, the
        power S - z I² that leaves, the product V conj(V_far), and a limit on the current.
        """
        program, branches, (low, high) = self._program, self._case.network.branches, self._tcsc
        z = branches.r + 1j * (branches.x - (low + high) / 2)
        least_impedance = np.hypot(branches.r, branches.x - np.clip(branches.x, low, high))
        most_current = (inner.high + far.high) / least_impedance
        for side, rate in zip((inner, far), self._most_rates, strict=True):
            by_rating = rate / np.maximum(side.low, 1e-9) + np.abs(self._end_shunt) * side.high
            most_current = np.minimum(most_current, by_rating)
        sent = program.complex_variables(inner.high * most_current)
        current_sq = program.square_over(inner.squared, inner.high**2, sent, most_current**2)

        # A TCSC leaves the middle of its range by an offset d. These stand for d S, d I² and d² I².
        own, count = np.flatnonzero(low < high), low.size
        reach, most = (high - low)[own] / 2, most_current[own]
        d_sent = program.complex_variables(inner.high[own] * most)
        d_current, dd_current = program.variables(-(most**2), most**2), program.variables(0.0, most**2)
        program.nonnegative(current_sq[own] - dd_current)
        if self._is_semidefinite:
            entries = Forms.stacked(
                [inner.squared[own], sent[own], d_sent, current_sq[own], d_current, dd_current]
            )
            pattern = np.array([[0, 1, 2], [1, 3, 4], [2, 4, 5]])  # of the products of V, I and d I
            program.semidefinite(entries, pattern * own.size + np.arange(own.size)[:, None, None])
        else:
            program.products(inner.squared[own], dd_current, d_sent)
            program.products(current_sq[own], dd_current, d_current)
        d_sent, d_current, dd_current = (
            part.spread(own, count) for part in (reach * d_sent, reach * d_current, reach**2 * dd_current)
        )

        drop = z.conj() * sent + 1j * d_sent
        z_sq_current = np.abs(z) ** 2 * current_sq - 2 * z.imag * d_current + dd_current
        program.zero(inner.squared - far.squared - 2 * drop.real + z_sq_current)
        product = inner.squared - drop
        program.products(inner.squared[own], far.squared[own], product[own])
        return sent, sent - z * current_sq + 1j * d_current, product, most_current

    def _add_parallels(self, products: Products) -> None:
        """Require parallel branches to have the same product of voltages, and record one for each pair."""
        ends = np.sort([products.one, products.other], axis=0)
        forms = products.forms.conjugated(products.one > products.other)
        _, first, pair = np.unique(
            ends[0] * len(self.nodes.squared) + ends[1], return_index=True, return_inverse=True
        )
        later = np.flatnonzero(first[pair] != np.arange(pair.size))
        difference = forms[later] - forms[first[pair[later]]]
        self._program.zero(difference.real)
        self._program.zero(difference.imag)
        self.products.append(Products(ends[0, first], ends[1, first], forms[first]))
