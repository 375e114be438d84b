"""The proof by the cone relaxation, and where that is loose, a trial of every set of buses."""

from __future__ import annotations

import collections
import itertools
import math
from collections.abc import Iterator

import numpy as np

from sosopt.models.feeder.case.definition import FeederCase
from sosopt.models.feeder.generators.encoding import best_of_slices
from sosopt.models.feeder.generators.proof.relaxation import ConeRelaxation
from sosopt.models.feeder.generators.sites import SiteScorer, case_at_mean, sites_at_mean
from sosopt.models.feeder.network import PENALTY_KW_PER_PU
from sosopt.solvers.bounds.branch_and_cut import BranchAndCut
from sosopt.solvers.clock import Clock
from sosopt.solvers.conflicts import feasibility_proof
from sosopt.solvers.ledger import Ledger

_FLOWS_PER_SOLVE = 500
_MOST_FLOWS_AT_MEAN = 10_000_000
_MOST_BUSES_TRIED = 1.5e8  # summed over the power flows of all sets: about ten seconds


class PlacementProver:
    """Bounds a placement by branch and cut on the cone relaxation, which it builds when first asked."""

    def __init__(self, case: FeederCase, sites: SiteScorer) -> None:
        self._case, self._sites = case, sites
        self._tree: BranchAndCut | None = None

    def can_prove(self, ledger: Ledger) -> bool:
        return True

    def prove(self, ledger: Ledger, gap: float, clock: Clock, effort: int | None = None) -> None:
        """Raise the bound by branch and cut. If a full proof leaves a gap, also try every set of buses."""
        if effort is not None and effort < 100 * _FLOWS_PER_SOLVE:
            return
        is_uncertain = self._sites.arrays.scenarios.weight.size > 1
        if is_uncertain and ledger.best is None and self._is_ruled_out_at_mean(clock.share(0.5), effort):
            ledger.raise_bound(math.inf)
            return
        if effort is not None:
            self._branch(ledger, gap, clock, effort // _FLOWS_PER_SOLVE)
            return
        self._branch(ledger, gap, clock.share(0.5) if is_uncertain else clock)
        if ledger.gap > gap and ledger.bound < math.inf:
            self._try_every_set(ledger, clock)
            self._branch(ledger, gap, clock)

    def _is_ruled_out_at_mean(self, clock: Clock, effort: int | None) -> bool:
        """Say whether the limits provably fail at the mean inputs.

        The relaxation of random inputs omits them.
        """
        at_mean = PlacementProver(case_at_mean(self._case), sites_at_mean(self._case))
        return feasibility_proof(at_mean, clock, effort or _MOST_FLOWS_AT_MEAN)[0]

    def _branch(self, ledger: Ledger, gap: float, clock: Clock, most_solves: float = math.inf) -> None:
        """Start or resume the branch and cut, for at most so many LPs."""
        if clock.stop_reason:
            return
        if self._tree is None:
            ledger.raise_bound(0.0)
            relaxation = ConeRelaxation(self._sites, ledger.score / PENALTY_KW_PER_PU + 1e-6)
            self._tree = BranchAndCut(relaxation, ledger, is_exact=False)
        self._tree.run(gap, clock, most_solves)

    def _try_every_set(self, ledger: Ledger, clock: Clock) -> None:
        """Size the units at every set of buses if those are few enough, and offer the best.

        This gives no bound.
        """
        sites, kinds = self._sites, self._sites.data.kinds.tolist()
        orders = math.prod(map(math.factorial, collections.Counter(kinds).values()))
        count = math.perm(sites.candidates.size, len(kinds)) // orders
        if count > _MOST_BUSES_TRIED / (sites.flows_per_set * sites.arrays.load_p.size):
            return
        tried, rows = 0, np.array(list(_all_genes(sites.candidates.size, kinds, ())), float)
        for genes, (objective, violation), length in best_of_slices(sites, rows, clock):
            tried += length
            ledger.report("trying every set of buses")
            if violation == 0 and objective < ledger.score * (1 - 1e-10):
                ledger.offer(sites.decode(genes), "bound")
        if tried == count:
            outcome = "is better" if ledger.best else "keeps the limits"
            ledger.note(
                "bound",
                f"Every one of the {count:,} sets of buses was tried, and none {outcome}. That is strong "
                "evidence but no proof, since the sizes are only locally optimal.",
            )


def _all_genes(candidates: int, kinds: list[int], chosen: tuple[int, ...]) -> Iterator[tuple[int, ...]]:
    """Yield each way to complete the chosen genes, with interchangeable units in rising order."""
    if len(chosen) == len(kinds):
        yield chosen
        return
    unit, kind = len(chosen), kinds[len(chosen)]
    start = max(itertools.compress(chosen, (other == kind for other in kinds)), default=-1) + 1
    for gene in range(start, candidates - kinds[unit + 1 :].count(kind)):
        if gene not in chosen:
            yield from _all_genes(candidates, kinds, (*chosen, gene))
