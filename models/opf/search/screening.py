"""Tells without a solve that a choice of valve pieces is too dear. It guides the search, and proves nothing.

At a solved point the bus prices give a plane that the generators' outputs cannot pass, as long as the network
behaves convexly. A dispatch on that plane alone parts by generator, once the plane is priced in turn.
"""

from __future__ import annotations

import math

import numpy as np

from sosopt.models.opf.case import OpfCase
from sosopt.models.opf.model.objective import generator_objectives
from sosopt.models.opf.search.decisions import Decisions
from sosopt.models.opf.state import State
from sosopt.solvers.numerics.arrays import Integers

_POINTS = 129
_MOST_SAMPLES = 300_000
_MOST_PLANES = 60
_FACTORS = 1 + np.sinh(np.linspace(-6, 6, 41)) / np.sinh(6)  # of the prices: 0 to 2, and dense around 1


class Screen:
    def __init__(self, case: OpfCase, decisions: Decisions) -> None:
        self._case, self._decisions, generators = case, decisions, case.network.generators
        most = max((own.signs.size for own in decisions.pieces), default=0)
        curves, count = case.network.curves, generators.row.size
        has_q_costs = curves.polynomial[count:, 1:].any() or np.any(curves.line_output >= count)
        self._is_usable = 0 < most * _POINTS * count <= _MOST_SAMPLES and not (
            case.at_most or case.weights.loss or has_q_costs
        )
        self._tables, self._constants = np.zeros((count, most, 0)), np.zeros(0)
        if self._is_usable:
            reach = 2 * np.abs(case.network.buses.pd).sum() + 1
            ends = np.tile(np.clip([generators.pmin, generators.pmax], -reach, reach)[:, None], (1, most, 1))
            for generator, edges, signs in decisions.pieces:
                ends[:, : signs.size, generator] = edges[:-1], edges[1:]
            self._outputs = np.linspace(ends[0], ends[1], _POINTS)
            self._values = generator_objectives(case, case.weights, self._outputs)

    def learn(self, state: State) -> None:
        """From a point at which no other discrete decision was held."""
        prices = state.prices[self._case.network.generators.bus]
        if self._is_usable and prices.any() and self._constants.size < _MOST_PLANES * _FACTORS.size:
            paid = prices * self._outputs
            least = np.array([(self._values - factor * paid).min(axis=0) for factor in _FACTORS])
            self._tables = np.concatenate([self._tables, least.T], axis=2)
            self._constants = np.concatenate([self._constants, _FACTORS * (prices @ state.pg)])

    def estimate(self, genes: Integers) -> float:
        pieces = np.zeros(len(self._tables), np.int64)
        if not self._constants.size:
            return -math.inf
        pieces[[own.generator for own in self._decisions.pieces]] = genes[self._decisions.valve_genes]
        return float((self._tables[np.arange(pieces.size), pieces].sum(axis=0) + self._constants).max())
