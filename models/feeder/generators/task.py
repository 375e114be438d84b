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
    arrays_of,
    placement_of,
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
    from sosopt.models.feeder.generators.sites import SiteScorer
    from sosopt.models.feeder.generators.subproblem import IpoptSizes

_IPOPT_PER_BUILD = 100  # Ipopt runs only if this many times the model's building time is left


class PlacementTask(FeederTask):
    """Offers the encodings, the proof and Ipopt's subproblem for the choice of sites and sizes."""

    def __init__(self, case: FeederCase, settings: Settings) -> None:
        self._arrays = arrays_of(case, point_estimates(case))
        super().__init__(case, settings)

    def load(self, point: Floats) -> None:
        load_values(self.variables, values_at(self._case, self._arrays, placement_of(point)))

    def why_infeasible(self) -> str | None:
        return why_smallest_do_not_fit(self._case) or super().why_infeasible()

    def plain_encoding(self, ledger: Ledger) -> Encoding:
        with untimed():
            from sosopt.models.feeder.generators.plain_encoding import plain_encoding
        return plain_encoding(self._arrays, self._case.candidates)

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
        """Size a point's units thoroughly, and return the outcome if it is a new best.

        Ipopt then sizes them too, if there is time to translate the model.
        """
        placement = placement_of(point)
        objective = self._sites.refine(placement)
        if not self._is_new_best(objective):
            return None
        self._best_polished = objective
        has_time = clock.remaining_s > _IPOPT_PER_BUILD * self._build_s
        if has_time and (found := self._ipopt.size(placement, clock)):
            its_objective, violation = score_placement(self._arrays, found)
            placement = found if violation == 0 and its_objective < objective else placement
        return point_of(placement)

    def solve_locally(self, clock: Clock) -> Floats | None:
        """Solve with fractional sites by Ipopt, round them to buses, and size the units there."""
        with untimed():
            from sosopt.models.feeder.generators.sites import depth_first, spread_over
        arrays, units = self._arrays, self._case.units
        candidates = depth_first(arrays, self._case.candidates)
        p = np.full(units, max(min(arrays.max_p, arrays.max_total / units) / 2, arrays.min_p))
        sizes = p, p * (arrays.least_q_per_p + arrays.most_q_per_p) / 2
        start = Placement(spread_over(candidates, arrays.load_p, units), *sizes)
        generation = self._ipopt.relaxed_generation(start, clock)
        found = self._ipopt.size(Placement(spread_over(candidates, generation, units), *sizes), clock)
        # The model's tolerance on a squared current is wide for a small rating.
        return point_of(found) if found and score_placement(arrays, found)[1] <= FEASIBLE_VIOLATION else None

    def _own_prover(self) -> Prover:
        with untimed():
            from sosopt.models.feeder.generators.proof.prover import PlacementProver
        return PlacementProver(self._case, self._sites)

    def _diagnosis(self) -> Diagnosis:
        with untimed():
            from sosopt.models.feeder.generators.diagnosis import PlacementDiagnosis
        return PlacementDiagnosis(self._case)

    @functools.cached_property
    def _sites(self) -> SiteScorer:
        """Return the scorer of sets of buses, which is built and compiled on first use."""
        with untimed():
            from sosopt.models.feeder.generators.sites import SiteScorer
        return SiteScorer(self._case, self._arrays, typical_objective(self._arrays))

    @functools.cached_property
    def _ipopt(self) -> IpoptSizes:
        """Return Ipopt's program for the sizes, which is translated on first use."""
        with untimed():
            from sosopt.models.feeder.generators.subproblem import IpoptSizes
        scale = typical_objective(self._arrays)
        return IpoptSizes(self._case, self._arrays, self.model, scale, self._settings.ipopt_backend)
