"""A schedule as a task for the five methods. A point holds the resources' outputs, period after period."""

from __future__ import annotations

import functools
import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from sosopt.models.dispatch.schedule.case import ScheduleCase
from sosopt.models.dispatch.schedule.feasibility import why_infeasible
from sosopt.models.dispatch.schedule.formulation import build_model, load_schedule, variables_of
from sosopt.models.dispatch.schedule.resources import AMP, resources_of
from sosopt.solvers.clock import Clock, untimed
from sosopt.solvers.errors import InputError
from sosopt.solvers.ledger import Ledger
from sosopt.solvers.numerics.arrays import Floats
from sosopt.solvers.settings import DEFAULT_GAP, Settings
from sosopt.solvers.task import Encoding, Prover

if TYPE_CHECKING:
    from sosopt.models.dispatch.schedule.search import ScheduleSearch

_SAME_SCHEDULE_MW = 0.01  # a schedule this close to Ipopt's best is reported with that one's prices


class ScheduleTask:
    default_gap = DEFAULT_GAP

    def __init__(self, case: ScheduleCase, settings: Settings) -> None:
        self._case, self._settings, self._resources = case, settings, resources_of(case)
        self.model = build_model(case)
        self.variables: Sequence[Any] = variables_of(self.model)
        self._is_searchable = False

    def load(self, point: Floats) -> None:
        """Write a schedule into the model, with Ipopt's prices if they belong to it."""
        outputs = point.reshape(self._resources.low.shape)
        load_schedule(self.model, self._case, outputs)
        best = self._search.best if "_search" in vars(self) else None
        is_best = best is not None and np.abs(best.outputs - outputs).max() < _SAME_SCHEDULE_MW
        self.model._prices = best.prices if best and is_best else None

    def why_infeasible(self) -> str | None:
        return why_infeasible(self._case, Clock(self._settings.time_limit / 2))

    def plain_encoding(self, ledger: Ledger) -> Encoding:
        with untimed():
            from sosopt.models.dispatch.schedule.plain_encoding import plain_encoding
        return plain_encoding(self._case, self._resources)

    def begin_hybrid(self, ledger: Ledger, clock: Clock) -> None:
        """Offer Ipopt's schedule, and then those of the beam search unless the first is already optimal."""
        ledger.report("searching")
        # With many valve points a polish takes longer than a sweep of beams, and gains less.
        if self._search.fits_one_beam or not self._resources.ranges[:, AMP].any():
            ledger.offer(self.solve_locally(ledger.clock), "ipopt")
        else:
            ledger.offer(self._search.smooth(ledger.clock).outputs.ravel(), "ipopt")
        if clock.interrupted or (ledger.best and self._search.is_convex) or self._search.is_settled(clock):
            return
        if self._search.fits_one_beam:
            self._search.run_widening_beams(ledger, clock)
            self._is_searchable = True
        else:
            self._search.improve_by_groups(ledger, self._settings.seed, ledger.clock.share(0.85))

    def hybrid_encodings(self, ledger: Ledger) -> list[Encoding]:
        if ledger.best is None:
            return [self.plain_encoding(ledger)]
        return [self._search.price_encoding(ledger.clock)] if self._is_searchable else []

    def polish(self, point: Floats, clock: Clock) -> Floats | None:
        found = self._search.polish(point.reshape(self._resources.low.shape), clock)
        return found.outputs.ravel() if found.cost < math.inf else None

    def solve_locally(self, clock: Clock) -> Floats | None:
        return self.polish(self._search.smooth(clock).outputs, clock)

    def prover(self) -> Prover:
        if self._settings.bound_method == "scip":
            raise InputError("bound_method: scip is offered for one period only; use branch or milp")
        with untimed():
            from sosopt.models.dispatch.schedule.proof.prover import ScheduleProver
        return ScheduleProver(self._search, self.polish, self._settings.bound_method == "milp")

    @functools.cached_property
    def _search(self) -> ScheduleSearch:
        with untimed():
            from sosopt.models.dispatch.schedule.search import ScheduleSearch
        return ScheduleSearch(self._case, self._resources, self._settings.ipopt_backend)
