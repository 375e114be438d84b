"""Scores sets of buses, each at its best sizes. A gene is an index in the list of candidates."""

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
    CaseArrays,
    Placement,
    arrays_of,
    copied,
    empty_placement,
    point_of,
    score_placement,
    typical_objective,
)
from sosopt.models.feeder.generators.sizing import Sizer, new_sizer, resize, size_afresh
from sosopt.models.feeder.generators.sizing_step import step_shape
from sosopt.solvers.numerics.arrays import Floats, Integers
from sosopt.solvers.numerics.by_reference import by_reference
from sosopt.solvers.numerics.jit import compiled_callback, helper
from sosopt.solvers.search.engine import GENES_TYPE

_REMEMBERED = 1 << 17
_MOST_STEP_ENTRIES = 2e7  # beyond them, sizes leave out the scenarios of loads
_FLOWS_PER_SCENARIO = 25  # about what sizing one set of buses costs


@by_reference
class SiteData(NamedTuple):
    """Holds the arrays that the compiled kernel works in, with a hash table of the scores so far."""

    sizer: Sizer
    whole: CaseArrays  # with all scenarios
    placement: Placement
    candidates: Integers
    kinds: Integers  # by unit; those of a kind are interchangeable
    keys: Integers  # the hashes of the sets that are remembered; 0 in an empty slot
    scores: Floats  # their objectives and violations


class SiteScorer:
    """Sizes the units for given sets of buses, and scores the outcome."""

    def __init__(self, case: FeederCase, arrays: CaseArrays, typical_objective: float) -> None:
        self.arrays, self.typical_objective = arrays, typical_objective
        brief = arrays_of(case, without_load_scenarios(arrays.scenarios))
        _, variables, rows = step_shape(arrays)
        self._finest = arrays if variables * rows <= _MOST_STEP_ENTRIES else brief
        # Sizes that just meet a cap without the scenarios of loads would break it with them.
        sizing = brief if case.caps == NO_CAPS else self._finest
        sources = case.randomness.sources if case.randomness else ("firm",) * case.units
        self.candidates = depth_first(arrays, case.candidates)
        self._genes = np.zeros(arrays.load_p.size)
        self._genes[self.candidates] = np.arange(self.candidates.size)
        self.data = SiteData(
            new_sizer(sizing, typical_objective),
            arrays,
            empty_placement(case.units),
            self.candidates,
            np.array([sources.index(source) for source in sources], np.int64),
            np.zeros(_REMEMBERED, np.int64),
            np.zeros((_REMEMBERED, 2)),
        )
        # Calling the compiled code directly saves numba from working out the data's type each time.
        self._evaluate = evaluate_sites.compile((GENES_TYPE, numba.typeof(self.data)))
        self.flows_per_set = _FLOWS_PER_SCENARIO * sizing.scenarios.weight.size + arrays.scenarios.weight.size

    def genes_of(self, buses: Integers) -> Floats:
        """Return the genes that stand for some candidate buses."""
        return self._genes[buses]

    def scores(self, rows: Floats) -> Floats:
        """Return the objective and the violation of each row of genes, and repair the rows in place."""
        return np.array([self._evaluate(genes, self.data) for genes in rows])

    def size_units(self, genes: Floats) -> tuple[Placement, float]:
        """Size the units at the genes' buses, and return the placement and its limit violation."""
        forgetful = self.data._replace(keys=np.zeros(1, np.int64), scores=np.zeros((1, 2)))
        violation = self._evaluate(genes.copy(), forgetful)[1]
        return copied(self.data.placement), violation

    def decode(self, genes: Floats) -> Floats | None:
        """Return the sized placement of some genes as a point, or None if it breaks a limit."""
        placement, violation = self.size_units(genes)
        return None if violation else point_of(placement)

    def resize(self, sizer: Sizer, placement: Placement) -> None:
        """Improve a placement's sizes in place, starting from those that it has."""
        self._evaluate(np.zeros(0), self.data._replace(sizer=sizer, placement=placement))

    def refine(self, placement: Placement) -> float:
        """Size a placement in place to the last digits.

        Returns its objective, or infinity if it breaks a limit.
        """
        self.resize(self._thorough, placement)
        objective, violation = score_placement(self.arrays, placement)
        return math.inf if violation else objective

    @functools.cached_property
    def _thorough(self) -> Sizer:
        """Return a sizer with tight tolerances, and with all scenarios if their number allows it."""
        return new_sizer(self._finest, self.typical_objective, is_thorough=True)


def sites_of(case: FeederCase) -> SiteScorer:
    """Return a scorer for a case, with the scenarios of the 2m scheme."""
    arrays = arrays_of(case, point_estimates(case))
    return SiteScorer(case, arrays, typical_objective(arrays))


def case_at_mean(case: FeederCase) -> FeederCase:
    """Return what a case asks at its mean inputs: every limit but caps on expected values."""
    return dataclasses.replace(case, caps=NO_CAPS) if case.randomness else case


def sites_at_mean(case: FeederCase) -> SiteScorer:
    """Return a scorer for the mean inputs alone. A placement that is infeasible there is so in the case."""
    at_mean = Scenarios._make(column[:1].copy() for column in point_estimates(case))
    case = case_at_mean(case)
    arrays = arrays_of(case, at_mean._replace(weight=np.ones(1)))
    return SiteScorer(case, arrays, typical_objective(arrays))


def depth_first(arrays: CaseArrays, buses: tuple[int, ...]) -> Integers:
    """Return some buses in depth-first order, so that neighbours in the list are mostly so on the feeder."""
    children: list[list[int]] = [[] for _ in arrays.load_p]
    for bus in arrays.tree.order[arrays.grid.sources.size :].tolist():
        children[arrays.tree.parent[bus]].append(bus)
    order, pending = [], arrays.grid.sources.tolist()[::-1]
    while pending:
        order.append(pending.pop())
        pending += children[order[-1]][::-1]
    return np.array(order, np.int64)[np.isin(order, buses)]


def spread_over(candidates: Integers, shares: Floats, units: int) -> Integers:
    """Return a distinct candidate for each unit, in the middle of an equal part of the buses' shares."""
    reached = np.cumsum(np.maximum(shares[candidates], 0.0) + 1e-12)
    positions = np.searchsorted(reached, (np.arange(units) + 0.5) / units * reached[-1])
    steps = np.arange(units)
    # Less their ranks, distinct rising positions never fall, and leave room for the units that follow.
    offsets = np.minimum(np.maximum.accumulate(positions - steps), candidates.size - units)
    return candidates[offsets + steps]


@helper
def _repair(genes: Floats, kinds: Integers, candidates: int) -> None:
    """Move each unit whose bus is taken on to the next free one, and sort interchangeable units."""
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


@helper
def _resize_placement(data: SiteData) -> tuple[float, float]:
    """Resize `data.placement`. If the kernel called `resize` itself, numba would compile that twice."""
    return resize(data.sizer, data.placement)


@compiled_callback
def evaluate_sites(genes: Floats, data: SiteData) -> tuple[float, float]:
    """Repair the genes, size the units at their buses, and return the objective and the violation.

    Scores are remembered. Only for a new set of buses are the sizes left in `data.placement`.

    Without genes, that placement is resized from its present sizes. A compiled function of its own for that
    would compile the whole sizing again.
    """
    if genes.size == 0:
        return _resize_placement(data)
    _repair(genes, data.kinds, data.candidates.size)
    mixed = np.uint64(0)  # a hash of the genes
    for gene in genes:
        mixed = (mixed + np.uint64(gene + 1.0)) * np.uint64(0x9E3779B97F4A7C15)
        mixed ^= mixed >> np.uint64(29)
    key = np.int64(mixed >> np.uint64(2)) + 1
    slot = key % data.keys.size
    if data.keys[slot] != key:
        for unit in range(genes.size):
            data.placement.bus[unit] = data.candidates[int(genes[unit])]
        objective, violation = size_afresh(data.sizer, data.placement)
        if violation == 0.0 and data.sizer.arrays.scenarios.weight.size < data.whole.scenarios.weight.size:
            objective, violation = score_placement(data.whole, data.placement)
        data.keys[slot], data.scores[slot, 0], data.scores[slot, 1] = key, objective, violation
    return data.scores[slot, 0], data.scores[slot, 1]
