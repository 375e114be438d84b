"""The hybrid's encoding: SOS picks the buses, and each new best is improved by moving one unit at a time."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from sosopt.models.feeder.generators.placement import CaseArrays, Placement, placement_of, score_placement
from sosopt.models.feeder.generators.sites import SiteScorer, evaluate_sites
from sosopt.solvers.clock import Clock
from sosopt.solvers.numerics.arrays import Floats, Integers
from sosopt.solvers.numerics.jit import compiled
from sosopt.solvers.search.engine import Landscape
from sosopt.solvers.task import Encoding

_BUSES_PER_SLICE = 2e6  # summed over power flows: a tenth of a second between looks at the clock
_MOST_BUSES_FOR_ALL_MOVES = 4e5  # likewise, for sizing one unit at every bus
_MOST_PROMISING = 5
_NEARBY = np.array([-2, -1, 1, 2])
_VIOLATION_PRICE = 100.0  # in typical objectives


def site_encoding(sites: SiteScorer) -> Encoding:
    """Return the encoding with one integer gene for each unit, which picks its bus."""
    units = sites.data.kinds.size
    ends = np.zeros(units), np.full(units, sites.candidates.size - 1.0)
    return Encoding(
        Landscape(evaluate_sites, sites.data, *ends, np.ones(units, bool)),
        sites.decode,
        lambda point: sites.genes_of(placement_of(point).bus),
        weight=sites.flows_per_set,
        improve=lambda genes, budget, clock: move_units(sites, genes, budget, clock),
    )


def move_units(sites: SiteScorer, genes: Floats, budget: int, clock: Clock) -> tuple[float, float, int]:
    """Move one unit at a time to a better bus until none gains, changing the genes in place.

    Returns their objective, their violation, and the number of sets of buses that were sized.
    """
    objective, violation = sites.scores(genes[None])[0].tolist()
    spent = unit = settled = 0
    while settled < genes.size and spent < budget and not clock.stop_reason:
        moves = _genes_to_try(sites, genes, unit)[: budget - spent]
        trials = np.tile(genes, (moves.size, 1))
        trials[:, unit] = moves
        settled, unit = settled + 1, (unit + 1) % genes.size
        for best, (its_objective, its_violation), count in best_of_slices(sites, trials, clock):
            spent += count
            is_better = its_violation == violation == 0 and its_objective < objective * (1 - 1e-10)
            if is_better or its_violation < violation * (1 - 1e-6):
                genes[:], objective, violation, settled = best, its_objective, its_violation, 0
    return objective, violation, spent


def sets_per_slice(sites: SiteScorer) -> int:
    """Return how many sets of buses may be sized between two looks at the clock."""
    return math.ceil(_BUSES_PER_SLICE / (sites.flows_per_set * sites.arrays.load_p.size))


def best_of_slices(
    sites: SiteScorer, rows: Floats, clock: Clock
) -> Iterator[tuple[Floats, list[float], int]]:
    """Score rows of genes in slices while time is left.

    Yields each slice's best row, its score, and the slice's length.
    """
    for start in range(0, len(rows), sets_per_slice(sites)):
        if clock.stop_reason:
            return
        part = rows[start : start + sets_per_slice(sites)]
        scores = sites.scores(part)
        best = np.lexsort(scores.T)[0]
        yield part[best], scores[best].tolist(), len(part)


def _genes_to_try(sites: SiteScorer, genes: Floats, unit: int) -> Integers:
    """Return the genes to try for one unit: all free candidates, or on a large feeder the promising ones."""
    free = np.setdiff1d(np.arange(sites.candidates.size), genes)
    sizer, buses = sites.data.sizer, sites.arrays.load_p.size
    if free.size * sites.flows_per_set * buses <= _MOST_BUSES_FOR_ALL_MOVES:
        return free
    nearby = np.intersect1d(int(genes[unit]) + _NEARBY, free)
    most = math.ceil(_BUSES_PER_SLICE / (buses * sizer.arrays.scenarios.weight.size))
    if free.size > most:
        free = np.random.default_rng([unit, *genes.astype(int)]).choice(free, most, replace=False)
    placement, arrays = sites.size_units(genes)[0], sizer.arrays
    size = max(placement.p[unit], placement.p.mean(), 1e-3 * arrays.max_p)
    q_per_p = placement.q.sum() / (placement.p.sum() or math.inf)
    chosen, merits = [nearby], np.zeros(free.size)
    placement.p[unit], placement.q[unit] = arrays.min_p, q_per_p * arrays.min_p
    # First with the other units as they are, which favours short moves, and then with the gap filled.
    for is_filled in (False, True):
        if is_filled:
            sites.resize(sizer._replace(idle=unit), placement)
        price = _VIOLATION_PRICE * sites.typical_objective
        _estimate_merits(
            arrays, placement, unit, sites.candidates[free], complex(size, q_per_p * size), price, merits
        )
        chosen.append(free[np.argsort(merits, kind="stable")[:_MOST_PROMISING]])
    return np.unique(np.concatenate(chosen))


@compiled
def _estimate_merits(
    arrays: CaseArrays,
    placement: Placement,
    unit: int,
    buses: Integers,
    power: complex,
    price: float,
    merits: Floats,
) -> None:
    """Estimate, into `merits`, the objective plus priced violation that a unit could reach at each bus.

    It is the minimum of a parabola through the values for none, half and all of `power`.
    """
    before = placement.bus[unit], placement.p[unit], placement.q[unit]
    placement.p[unit] = placement.q[unit] = 0.0
    objective, violation = score_placement(arrays, placement)
    without, half = objective + price * violation, 0.0
    for index in range(buses.size):
        placement.bus[unit] = buses[index]
        for share in (0.5, 1.0):
            placement.p[unit], placement.q[unit] = share * power.real, share * power.imag
            objective, violation = score_placement(arrays, placement)
            half, merits[index] = merits[index], objective + price * violation
        curvature = 2.0 * (without - 2.0 * half + merits[index])
        slope = merits[index] - without - curvature
        if 0.0 < curvature < math.inf and arrays.max_p > 0.0:
            share = min(max(-slope / (2.0 * curvature), arrays.min_p / power.real), arrays.max_p / power.real)
            merits[index] = without + share * (slope + share * curvature)
    placement.bus[unit], placement.p[unit], placement.q[unit] = before
