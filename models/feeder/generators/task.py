"""Placement as a task for the five methods. A point holds the units' buses, then their P, then their Q."""

from __future__ import annotations

import functools
from typing import TYPE_CHECKING

import numpy as np

from sosopt.models.feeder.case.definition import FeederCase
from sosopt.models.feeder.case.scenarios import point_estimates
from sosopt.models.feeder.generators.model_values import values_at
from sosopt.models.feeder.generators.placement import (
    Placement,
    placement_of,
    plan_of,
    point_of,
    score_placement,
    typical_objective,
)
from sosopt.models.feeder.generators.room import why_smallest_do_not_fit
from sosopt.models.feeder.task import FeederTask
from sosopt.solvers.clock import Clock, untimed
from sosopt.solvers.conflicts import Diagnosis, declare_infeasible
from sosopt.solvers.ledger import Ledger
from sosopt.solvers.numerics.arrays import Floats
from sosopt.solvers.settings import FEASIBLE_VIOLATION, Settings
from sosopt.solvers.task import Encoding, Prover, load_values

if TYPE_CHECKING:
    from sosopt.models.feeder.generators.sites import Sites
    from sosopt.models.feeder.generators.subproblem import IpoptSizes

_IPOPT_PER_BUILD = 100  # times the model's building: enough that translating it takes a small part


class PlacementTask(FeederTask):
    def __init__(self, case: FeederCase, settings: Settings) -> None:
        self._plan = plan_of(case, point_estimates(case))
        super().__init__(case, settings)

    def load(self, point: Floats) -> None:
        load_values(self.variables, values_at(self._case, self._plan, placement_of(point)))

    def why_infeasible(self) -> str | None:
        return why_smallest_do_not_fit(self._case) or super().why_infeasible()

    def plain_encoding(self, ledger: Ledger) -> Encoding:
        with untimed():
            from sosopt.models.feeder.generators.plain_encoding import plain_encoding
        return plain_encoding(self._plan, self._case.candidates)

    def begin_hybrid(self, ledger: Ledger, clock: Clock) -> None:
        """Before the search, try a short proof that no plan keeps the limits."""
        if self._settings.no_bound or clock.stop_reason:
            return
        with untimed():
            from sosopt.models.feeder.generators.diagnosis import is_ruled_out_at_mean
        if is_ruled_out_at_mean(self._case, clock):
            declare_infeasible(ledger, self._diagnosis())

    def hybrid_encodings(self, ledger: Ledger) -> list[Encoding]:
        with untimed():
            from sosopt.models.feeder.generators.encoding import site_encoding
        return [site_encoding(self._sites)]

    def polish(self, point: Floats, clock: Clock) -> Floats | None:
        """Only a new best goes to Ipopt, and only if there is time to translate the model."""
        placement = placement_of(point)
        objective = self._sites.refine(placement)
        if not self._is_new_best(objective):
            return None
        self._best_polished = objective
        if clock.remaining_s > _IPOPT_PER_BUILD * self._build_s and (
            found := self._ipopt.size(placement, clock)
        ):
            its_objective, violation = score_placement(self._plan, found)
            placement = found if violation == 0 and its_objective < objective else placement
        return point_of(placement)

    def solve_locally(self, clock: Clock) -> Floats | None:
        with untimed():
            from sosopt.models.feeder.generators.sites import depth_first, spread_over
        plan, units = self._plan, self._case.units
        candidates = depth_first(plan, self._case.candidates)
        p = np.full(units, max(min(plan.max_p, plan.max_total / units) / 2, plan.min_p))
        sizes = p, p * (plan.least_q_per_p + plan.most_q_per_p) / 2
        start = Placement(spread_over(candidates, plan.load_p, units), *sizes)
        generation = self._ipopt.relaxed_generation(start, clock)
        found = self._ipopt.size(Placement(spread_over(candidates, generation, units), *sizes), clock)
        # The model's tolerance on a squared current is wide for a small rating.
        return point_of(found) if found and score_placement(plan, found)[1] <= FEASIBLE_VIOLATION else None

    def _own_prover(self) -> Prover:
        with untimed():
            from sosopt.models.feeder.generators.proof.prover import PlacementProver
        return PlacementProver(self._case, self._sites)

    def _diagnosis(self) -> Diagnosis:
        with untimed():
            from sosopt.models.feeder.generators.diagnosis import PlacementDiagnosis
        return PlacementDiagnosis(self._case)

    @functools.cached_property
    def _sites(self) -> Sites:
        with untimed():
            from sosopt.models.feeder.generators.sites import Sites
        return Sites(self._case, self._plan, typical_objective(self._plan))

    @functools.cached_property
    def _ipopt(self) -> IpoptSizes:
        with untimed():
            from sosopt.models.feeder.generators.subproblem import IpoptSizes
        scale = typical_objective(self._plan)
        return IpoptSizes(self._case, self._plan, self.model, scale, self._settings.ipopt_backend)
