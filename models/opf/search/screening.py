"""Estimates without a solve that a choice of valve segments costs too much. It proves nothing.

At a solved point P*, the bus prices give the plane sum(price P) >= sum(price P*), which all outputs keep as
long as the network behaves convexly. With a multiplier t on that row, the Lagrangian

    t sum(price P*) + sum over the generators of min(objective(P) - t price P)

is a sum of one-unit problems. The estimate is its highest value over the known planes and a grid of t.
"""

from __future__ import annotations

import math

import numpy as np

from sosopt.models.opf.case import OpfCase
from sosopt.models.opf.model.objective import generator_objectives
from sosopt.models.opf.search.decisions import Decisions
from sosopt.models.opf.state import State
from sosopt.solvers.numerics.arrays import Integers

_POINTS = 129  # at which each segment is sampled
_MOST_SAMPLES = 300_000
_MOST_PLANES = 60
_FACTORS = 1 + np.sinh(np.linspace(-6, 6, 41)) / np.sinh(6)  # of the prices: 0 to 2, and dense around 1


class Screen:
    """The planes that have been learnt, and the estimates that they give."""

    def __init__(self, case: OpfCase, decisions: Decisions) -> None:
        self._case, self._decisions, generators = case, decisions, case.network.generators
        curves, count = case.network.curves, generators.row.size
        most = max((own.signs.size for own in decisions.segments), default=0)
        has_q_costs = curves.polynomial[count:, 1:].any() or np.any(curves.line_output >= count)
        is_separable = not (case.at_most or case.weights.loss or has_q_costs)
        self._is_usable = is_separable and 0 < most * _POINTS * count <= _MOST_SAMPLES
        # For each plane and factor: every generator's minimum on each of its segments, and the constant term.
        self._minima, self._constants = np.zeros((count, most, 0)), np.zeros(0)
        if self._is_usable:
            widest = 2 * np.abs(case.network.buses.pd).sum() + 1
            ends = np.tile(
                np.clip([generators.pmin, generators.pmax], -widest, widest)[:, None], (1, most, 1)
            )
            for generator, edges, signs in decisions.segments:
                ends[:, : signs.size, generator] = edges[:-1], edges[1:]
            self._outputs = np.linspace(ends[0], ends[1], _POINTS)
            self._values = generator_objectives(case, case.weights, self._outputs)

    def learn(self, state: State) -> None:
        """Add the plane of a point that was solved with no steps or sites fixed."""
        prices = state.prices[self._case.network.generators.bus]
        if self._is_usable and prices.any() and self._constants.size < _MOST_PLANES * _FACTORS.size:
            paid = prices * self._outputs
            least = np.array([(self._values - factor * paid).min(axis=0) for factor in _FACTORS])
            self._minima = np.concatenate([self._minima, least.T], axis=2)
            self._constants = np.concatenate([self._constants, _FACTORS * (prices @ state.pg)])

    def estimate(self, genes: Integers) -> float:
        """Return about the least objective that the genes' valve segments allow, or minus infinity."""
        segments = np.zeros(len(self._minima), np.int64)
        if not self._constants.size:
            return -math.inf
        segments[[own.generator for own in self._decisions.segments]] = genes[self._decisions.valve_genes]
        return float((self._minima[np.arange(segments.size), segments].sum(axis=0) + self._constants).max())
