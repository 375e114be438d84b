"""Finds the limits that make a case infeasible, by Ipopt on the AC equations with those limits elastic."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import cast

import casadi
import numpy as np

from sosopt.models.opf.case import OpfCase
from sosopt.models.opf.diagnosis.elastic_limits import (
    CAPS,
    LOADS,
    Key,
    elastic_groups,
    rigid_rows,
    with_limits,
)
from sosopt.models.opf.model.symbolic import NETWORK_OPTIONS, SymbolicModel
from sosopt.models.opf.proof.prover import is_ruled_out
from sosopt.models.opf.search.decisions import OPEN, Decisions
from sosopt.models.opf.state import Ranges, State, flat_start, whole_ranges
from sosopt.solvers.backends.elastic import ElasticProgram, Stretched
from sosopt.solvers.clock import Clock
from sosopt.solvers.conflicts import Attempt, Limit, Nearest, rounded_outward
from sosopt.solvers.numerics.arrays import Floats, Integers
from sosopt.solvers.settings import FEASIBLE_VIOLATION

_WIDEST_PU = (0.5, 1.5)  # beyond them a voltage is not worth naming, and the load is the cause
_MANY_LIMITS = 20
_PRICE_SCALE = 100.0  # keeps the least price clear of Ipopt's tolerance
_LEAST_MULTIPLIER = 0.05  # as a share of a broken limit's price: a limit with less is not in the way


class OpfDiagnosis:
    """What solvers/conflicts.py needs to explain an infeasible case of optimal power flow."""

    verdict = "Even the convex relaxation of the network cannot keep all the limits."

    def __init__(self, case: OpfCase, backend: str | None) -> None:
        self._case, self._backend = case, backend
        self._search: _ElasticSearch | None = None

    def nearest(self, clock: Clock) -> Nearest | None:
        """Return the point that breaks the limits least, or None if Ipopt finds none."""
        self._search = _ElasticSearch(self._case, self._backend)
        return self._search.nearest(clock)

    def remedy(self, nearest: Nearest | None, clock: Clock) -> Sequence[Limit]:
        """Return smaller loads with which all limits hold.

        There are none if only caps are broken, or very many limits, since the loads then say little of the
        cause.
        """
        broken = nearest.broken if nearest else ()
        is_cap = broken and all(_is_in(limit, CAPS) for limit in broken)
        if is_cap or len(broken) > _MANY_LIMITS or self._search is None:
            return ()
        return self._search.lesser_loads(clock)

    def attempt(self, moved: Sequence[Limit], clock: Clock) -> Attempt:
        """Try to prove that the case stays infeasible with these limits moved."""
        case = with_limits(self._case, moved)
        return Attempt(is_ruled_out(case, False, clock) or is_ruled_out(case, True, clock))


class _ElasticSearch:
    """Ipopt's problem in which the limits, or else the loads, give way at a price."""

    def __init__(self, case: OpfCase, backend: str | None) -> None:
        self._case, self._model = case, SymbolicModel(case)
        served = casadi.SX.sym("served", case.network.buses.row.size)
        self._groups = elastic_groups(case, self._model.equations, served)
        symbols = [casadi.vertcat(self._model.x, served), self._model.valve_signs]
        laws = rigid_rows(self._model.equations, served)
        limits = [group.smoothed or group.rows for group in self._groups]
        self._program = ElasticProgram(symbols[0], symbols[1], laws, limits, backend, NETWORK_OPTIONS)
        self._measure = casadi.Function("measure", symbols, [group.rows[0] for group in self._groups])

    def nearest(self, clock: Clock) -> Nearest | None:
        found, _, signs = self._search(np.ones(self._case.network.buses.row.size), clock)
        return self._describe(found, signs) if found else None

    def lesser_loads(self, clock: Clock) -> list[Limit]:
        """Shed the least load with all limits held, round what is left, and confirm the rounded loads."""
        found, ranges, signs = self._search(None, clock)
        if found is None:
            return []
        loads = [
            rounded_outward(limit) for limit in self._describe(found, signs).broken if _is_in(limit, LOADS)
        ]
        served = np.ones(self._case.network.buses.row.size)
        for load in loads:
            served[cast(Key, load.key).place] = load.value / load.given
        found = self._solve(self._state(found), ranges, signs, served, clock)
        is_confirmed = found and all(_is_in(limit, LOADS) for limit in self._describe(found, signs).broken)
        return loads if is_confirmed else []

    def _search(self, served: Floats | None, clock: Clock) -> tuple[Stretched | None, Ranges, Floats]:
        """Solve with the discrete decisions open, and again with them rounded.

        Returns the point, and the ranges and valve signs with which it was found.
        """
        network, decisions = self._case.network, Decisions(self._case)
        ranges, signs = whole_ranges(network), np.zeros(network.generators.row.size)
        found = self._solve(flat_start(network), ranges, signs, served, clock)
        if found is None:
            return None, ranges, signs
        start = self._state(found)
        genes = self._rounded_genes(decisions, start)
        if np.any(genes != OPEN):
            ranges, signs, _ = decisions.fixed(genes)
            found = self._solve(start, ranges, signs, served, clock)
        return found, ranges, signs

    def _state(self, found: Stretched) -> State:
        flat = flat_start(self._case.network)
        return self._model.state_at(found.values, flat.is_present, flat.prices)

    def _rounded_genes(self, decisions: Decisions, state: State) -> Integers:
        """Return the nearest steps, the most used sites, and valve segments if a cap counts the ripple."""
        genes = decisions.nearest_genes(state)
        genes[decisions.site_genes] = decisions.most_used_sites(state)
        if not any(cap.weights.ripple for cap in self._case.caps.values()):
            genes[decisions.valve_genes] = OPEN
        return genes

    def _solve(
        self, start: State, ranges: Ranges, signs: Floats, served: Floats | None, clock: Clock
    ) -> Stretched | None:
        """Minimise the priced excess over the limits, with the share `served` of each bus's load.

        If `served` is None, the limits hold and the loads give way.
        """
        buses, free = self._case.network.buses, np.full(signs.size, math.inf)
        vm = np.minimum(buses.vmin, _WIDEST_PU[0]), np.maximum(buses.vmax, _WIDEST_PU[1])
        # An output is held only to a valve segment, outside which its sine would have the wrong sign.
        least = np.where(self._case.network.generators.pmin > 0, 0.0, -free)  # no generator becomes a motor
        ranges = ranges._replace(
            pmin=np.where(signs, ranges.pmin, least), pmax=np.where(signs, ranges.pmax, free)
        )
        lower, upper = self._model.bounds(vm, (-free, free), ranges)
        sheds_load, most_served = served is None, np.ones(buses.row.size) if served is None else served
        least_served, prices = most_served.copy(), []
        for group in self._groups:
            if group.table == LOADS:
                least_served[list(group.places)] *= not sheds_load
                prices.append(group.prices * sheds_load)
            else:
                prices.append(group.prices * (math.inf if sheds_load else 1.0))
        values = np.r_[self._model.x_at(start), most_served]
        ends = np.r_[lower, least_served], np.r_[upper, most_served]
        return self._program.solve(values, signs, *ends, _PRICE_SCALE * np.hstack(prices), clock)

    def _describe(self, found: Stretched, signs: Floats) -> Nearest:
        """Return the limits that a point breaks, and those that it reaches with a large multiplier."""
        broken: list[tuple[float, Limit]] = []
        reached: list[tuple[float, Limit]] = []
        starts, highest_price = np.cumsum([group.sizes.size for group in self._groups])[:-1], 0.0
        measured = (values.full().ravel() for values in self._measure.call([found.values, signs]))
        for group, values, pressures in zip(
            self._groups, measured, np.split(found.pressures, starts), strict=True
        ):
            for side, sign in enumerate((-1, 1)):
                excesses = sign * (values - group.ends[side])
                for row in np.flatnonzero(excesses > -100 * FEASIBLE_VIOLATION).tolist():
                    limit, size = group.limit(row, side, values[row]), group.sizes[row]
                    if excesses[row] > FEASIBLE_VIOLATION:
                        broken.append((excesses[row] * group.prices[side, row], limit))
                        highest_price = max(highest_price, _PRICE_SCALE * group.prices[side, row] * size)
                    elif group.table != LOADS:
                        reached.append((sign * pressures[row] * size, limit))
        keys = {limit.key for _, limit in broken}
        reached = [
            one for one in reached if one[0] > _LEAST_MULTIPLIER * highest_price and one[1].key not in keys
        ]
        return Nearest("The nearest point found", _by_weight(broken), _by_weight(reached))


def _is_in(limit: Limit, table: str) -> bool:
    return cast(Key, limit.key).table == table


def _by_weight(weighted: list[tuple[float, Limit]]) -> list[Limit]:
    """Return the limits by falling weight. A rating is listed once, for the end that carries more."""
    by_key: dict[object, Limit] = {}
    for _, limit in sorted(weighted, key=lambda pair: -pair[0]):
        by_key.setdefault(limit.key, limit)
    return list(by_key.values())
