"""Sets of buses as genes, each scored at its best sizes. A gene is a place in the list of candidates."""

from __future__ import annotations

import dataclasses
import functools
import math
from typing import NamedTuple

import numba
import numpy as np

from sosopt.models.feeder.case.definition import NO_CAPS, FeederCase
from sosopt.models.feeder.case.scenarios import Scenarios, point_estimates, without_load_scenarios
from sosopt.models.feeder.generators.placement import (
    Placement,
    Plan,
    duplicate,
    empty_placement,
    plan_of,
    point_of,
    score_placement,
    typical_objective,
)
from sosopt.models.feeder.generators.sizing import NO_UNIT, Sizer, new_sizer, resize, size_afresh
from sosopt.models.feeder.generators.sizing_step import step_shape
from sosopt.solvers.numerics.arrays import Floats, Integers
from sosopt.solvers.numerics.jit import compiled_callback, helper
from sosopt.solvers.search.engine import GENES_TYPE

_REMEMBERED = 1 << 17
_MOST_STEP_ENTRIES = 2e7  # beyond them, sizes leave out the scenarios of loads
_FLOWS_PER_SCENARIO = 25  # what sizing costs


class SiteData(NamedTuple):
    sizer: Sizer
    whole: Plan  # with all scenarios
    placement: Placement
    candidates: Integers
    kinds: Integers  # by unit; those of a kind are interchangeable
    keys: Integers  # of the sets that are remembered
    scores: Floats


class Sites:
    def __init__(self, case: FeederCase, plan: Plan, typical_objective: float) -> None:
        self.plan, self.typical_objective = plan, typical_objective
        brief = plan_of(case, without_load_scenarios(plan.scenarios))
        self._finest = plan if math.prod(step_shape(plan)[1:]) <= _MOST_STEP_ENTRIES else brief
        # Sizes that just meet a cap without the scenarios of loads would break it with them.
        sized = brief if case.caps == NO_CAPS else self._finest
        sources = case.randomness.sources if case.randomness else ("firm",) * case.units
        self.candidates = depth_first(plan, case.candidates)
        self._genes = np.zeros(plan.load_p.size)
        self._genes[self.candidates] = np.arange(self.candidates.size)
        self.data = SiteData(
            new_sizer(sized, typical_objective),
            plan,
            empty_placement(case.units),
            self.candidates,
            np.array([sources.index(source) for source in sources], np.int64),
            np.zeros(_REMEMBERED, np.int64),
            np.zeros((_REMEMBERED, 2)),
        )
        # Called so, numba does not work out the type of the data each time.
        self._evaluate = evaluate_sites.compile((GENES_TYPE, numba.typeof(self.data)))
        self.flows_per_set = _FLOWS_PER_SCENARIO * sized.scenarios.weight.size + plan.scenarios.weight.size

    def genes_of(self, buses: Integers) -> Floats:
        return self._genes[buses]

    def scores(self, rows: Floats) -> Floats:
        """The objective and the violation of each row of genes, which is repaired."""
        return np.array([self._evaluate(genes, self.data) for genes in rows])

    def sized(self, genes: Floats) -> tuple[Placement, float]:
        """With its violation."""
        forgetful = self.data._replace(keys=np.zeros(1, np.int64), scores=np.zeros((1, 2)))
        violation = self._evaluate(genes.copy(), forgetful)[1]
        return duplicate(self.data.placement), violation

    def decode(self, genes: Floats) -> Floats | None:
        placement, violation = self.sized(genes)
        return None if violation else point_of(placement)

    def refine(self, placement: Placement) -> float:
        """Size it to the last digits. Returns its objective, infinite if it breaks a limit."""
        resize(self._thorough, placement, NO_UNIT)
        objective, violation = score_placement(self.plan, placement)
        return math.inf if violation else objective

    @functools.cached_property
    def _thorough(self) -> Sizer:
        return new_sizer(self._finest, self.typical_objective, is_thorough=True)


def sites_of(case: FeederCase) -> Sites:
    plan = plan_of(case, point_estimates(case))
    return Sites(case, plan, typical_objective(plan))


def case_at_mean(case: FeederCase) -> FeederCase:
    """What a case asks at its mean inputs: every limit but the caps, which are on expected values."""
    return dataclasses.replace(case, caps=NO_CAPS) if case.randomness else case


def sites_at_mean(case: FeederCase) -> Sites:
    """Sites for `case_at_mean`, with that one scenario. If no plan is feasible here, none is in the case."""
    at_mean = Scenarios._make(column[:1].copy() for column in point_estimates(case))
    case = case_at_mean(case)
    plan = plan_of(case, at_mean._replace(weight=np.ones(1)))
    return Sites(case, plan, typical_objective(plan))


def depth_first(plan: Plan, buses: tuple[int, ...]) -> Integers:
    """In an order in which neighbours in the list are mostly neighbours on the feeder."""
    children: list[list[int]] = [[] for _ in plan.load_p]
    for bus in plan.tree.order[plan.grid.sources.size :].tolist():
        children[plan.tree.parent[bus]].append(bus)
    order, pending = [], plan.grid.sources.tolist()[::-1]
    while pending:
        order.append(pending.pop())
        pending += children[order[-1]][::-1]
    return np.array(order, np.int64)[np.isin(order, buses)]


def spread_over(candidates: Integers, shares: Floats, units: int) -> Integers:
    """Distinct buses that stand for fractional sites: each in the middle of an equal part of the shares."""
    reached = np.cumsum(np.maximum(shares[candidates], 0.0) + 1e-12)
    places = np.searchsorted(reached, (np.arange(units) + 0.5) / units * reached[-1])
    steps = np.arange(units)
    return candidates[np.minimum(np.maximum.accumulate(places - steps), candidates.size - units) + steps]


@helper
def _repair(genes: Floats, kinds: Integers, candidates: int) -> None:
    """A unit whose bus is taken moves on to the next. Units of a kind are put in order."""
    for unit in range(genes.size):
        earlier = 0
        while earlier < unit:
            if genes[earlier] == genes[unit]:
                genes[unit], earlier = (genes[unit] + 1.0) % candidates, -1
            earlier += 1
    for unit in range(genes.size):
        for later in range(unit + 1, genes.size):
            if kinds[later] == kinds[unit] and genes[later] < genes[unit]:
                genes[unit], genes[later] = genes[later], genes[unit]


@compiled_callback
def evaluate_sites(genes: Floats, data: SiteData) -> tuple[float, float]:
    _repair(genes, data.kinds, data.candidates.size)
    mixed = np.uint64(0)
    for gene in genes:
        mixed = (mixed + np.uint64(gene + 1.0)) * np.uint64(0x9E3779B97F4A7C15)
        mixed ^= mixed >> np.uint64(29)
    key = np.int64(mixed >> np.uint64(2)) + 1
    slot = key % data.keys.size
    if data.keys[slot] != key:
        for unit in range(genes.size):
            data.placement.bus[unit] = data.candidates[int(genes[unit])]
        objective, violation = size_afresh(data.sizer, data.placement)
        if violation == 0.0 and data.sizer.plan.scenarios.weight.size < data.whole.scenarios.weight.size:
            objective, violation = score_placement(data.whole, data.placement)
        data.keys[slot], data.scores[slot, 0], data.scores[slot, 1] = key, objective, violation
    return data.scores[slot, 0], data.scores[slot, 1]
