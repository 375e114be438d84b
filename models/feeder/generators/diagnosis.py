"""The search and the proof with which an infeasible placement is explained."""

from __future__ import annotations

import dataclasses
import functools
import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any

from sosopt.models.feeder.case.definition import NO_CAPS, FeederCase, Indices
from sosopt.models.feeder.diagnosis import Change, FeederDiagnosis, Operation
from sosopt.models.feeder.generators.encoding import site_encoding
from sosopt.models.feeder.generators.placement import (
    CaseArrays,
    Placement,
    mean_total,
    placement_of,
    score_placement,
)
from sosopt.models.feeder.generators.proof.prover import PlacementProver
from sosopt.models.feeder.generators.report import OBJECTIVES
from sosopt.models.feeder.generators.sites import (
    SiteScorer,
    case_at_mean,
    sites_at_mean,
    sites_of,
    spread_over,
)
from sosopt.models.feeder.network import BASE_KVA
from sosopt.models.feeder.topology import named_buses
from sosopt.solvers.clock import Clock
from sosopt.solvers.conflicts import Limit, Nearest, feasibility_proof
from sosopt.solvers.numerics.arrays import Floats
from sosopt.solvers.task import Encoding

_MOST_LOADS = 3.0  # units that exceed the feeder's load many times are no remedy worth naming
_SIZES = {
    "max_total_kw": "limit on the total (--max-total-kw)",
    "max_kw": "limit on a unit (--max-kw)",
    "min_kw": "least size of a unit (--min-kw)",
}


class PlacementDiagnosis(FeederDiagnosis):
    """Explains why no sites and sizes keep the limits."""

    verdict = "No sites and sizes keep all the limits."

    def _search_space(self, case: FeederCase) -> tuple[Encoding, Callable[[Floats], Operation]]:
        sites = _sites_for_limits(case)
        return site_encoding(sites), lambda genes: operation_of(
            case, sites.arrays, sites.size_units(genes)[0]
        )

    def _search_for_nearest(self) -> tuple[Encoding, Callable[[Floats], Operation]]:
        """Minimise the capped indices with no caps, since sizing stalls at a cap that it cannot meet."""
        case = self._case
        if case.caps == NO_CAPS:
            return self._search_space(case)
        weights = Indices._make(min(case.caps) / cap for cap in case.caps)
        sites = sites_of(dataclasses.replace(case, weights=weights, caps=NO_CAPS))
        return site_encoding(sites), lambda genes: operation_of(
            case, sites.arrays, sites.size_units(genes)[0]
        )

    def _prove(self, case: FeederCase, clock: Clock, effort: int) -> tuple[bool, Floats | None]:
        sites = _sites_for_limits(case)
        is_impossible, point = feasibility_proof(PlacementProver(case, sites), clock, effort)
        return is_impossible, None if point is None else sites.genes_of(placement_of(point).bus)

    def _case_with(self, moved: Sequence[Limit]) -> FeederCase:
        case, values = super()._case_with(moved), {limit.key: limit.value for limit in moved}
        caps = case.caps._replace(**{index: values[index] for index in Indices._fields if index in values})
        sizes: dict[str, Any] = {key: values[key] for key in _SIZES if key in values}
        return dataclasses.replace(case, caps=caps, **sizes)

    def _own_changes(self, nearest: Nearest | None) -> Iterator[Change]:
        """Yield other size limits: first those that the nearest plan has reached, then both upper ones."""
        reached = {limit.key for limit in nearest.reached} if nearest else set(_SIZES)
        larger = [key for key in ("max_total_kw", "max_kw") if key in reached]
        attempts = [["min_kw"]] if "min_kw" in reached and self._case.min_kw else []
        if larger:
            attempts.append(larger)
        if len(larger) == 1:
            attempts.append(["max_total_kw", "max_kw"])
        for keys in attempts:
            yield functools.partial(self._resized, keys)

    def _resized(self, keys: list[str], factor: float) -> list[Limit]:
        """Return the named size limits, widened the more the smaller the factor is.

        The least size is scaled by it. An upper limit may be 0, so it gains a share of the load instead.
        """
        load_kva = BASE_KVA * self._case.feeder.load_mva
        more_kw = min(1 / factor - 1, _MOST_LOADS) * load_kva
        limits = [_size_limit(self._case, key, 0.0) for key in keys]
        return [
            one._replace(value=one.given * factor if one.key == "min_kw" else one.given + more_kw)
            for one in limits
        ]


def is_ruled_out_at_mean(case: FeederCase, clock: Clock) -> bool:
    """Say whether a short proof shows that no placement keeps the limits at the mean inputs.

    The proof is skipped if a local search, from units spread over the loads, finds one that does.
    """
    case, sites = case_at_mean(case), sites_at_mean(case)
    genes = sites.genes_of(spread_over(sites.candidates, sites.arrays.load_p, case.units))
    is_broken = sites.scores(genes[None])[0, 1] > 0
    return is_broken and PlacementDiagnosis(case).is_ruled_out(site_encoding(sites), genes, clock)


def _sites_for_limits(case: FeederCase) -> SiteScorer:
    """Return sites with the scenarios of random inputs only if a cap needs them."""
    return sites_at_mean(case) if case.caps == NO_CAPS else sites_of(case)


def _size_limit(case: FeederCase, key: str, value: float) -> Limit:
    """Return one of the case's limits on sizes, with the value that a plan has or needs for it."""
    return Limit(key, _SIZES[key], "kW", getattr(case, key), value)


def operation_of(case: FeederCase, arrays: CaseArrays, placement: Placement) -> Operation:
    """Return the feeder with the units at their mean outputs, and their use of the caps and size limits."""
    if score_placement(arrays, placement)[0] == math.inf:
        return Operation("", None)
    own, ratings_kw = [], BASE_KVA * placement.p
    for objective, cap, value in zip(OBJECTIVES, case.caps, arrays.expected.tolist(), strict=True):
        if cap < math.inf:
            name = f"cap on {objective.name} (--at-most)"
            limit = Limit(objective.name, name, objective.unit, cap, value)
            own.append((limit, value / cap - 1))
    used = {"max_total_kw": BASE_KVA * mean_total(arrays, placement), "max_kw": ratings_kw.max()}
    if case.min_kw > 0:
        used["min_kw"] = ratings_kw.min()
    for key, used_kw in used.items():
        limit = _size_limit(case, key, float(used_kw))
        own.append((limit, -abs(limit.value - limit.given) / (limit.given or 1.0)))
    buses = list(case.feeder.buses)
    for position, p, q, output in zip(*placement, BASE_KVA * arrays.mean_output, strict=True):
        bus = buses[position]
        buses[position] = bus._replace(
            generation_kw=bus.generation_kw + output * p, generation_kvar=bus.generation_kvar + output * q
        )
    where = named_buses(case.feeder, sorted(placement.bus.tolist()))
    name = f"The nearest plan found, with {ratings_kw.sum():,.5g} kW at {where},"
    return Operation(name, dataclasses.replace(case.feeder.radial, buses=tuple(buses)), own)
