"""Ipopt's best point for each pattern, which is one value for each gene of the discrete decisions."""

from __future__ import annotations

import math

import numpy as np

from sosopt.models.opf.case import OpfCase
from sosopt.models.opf.proof.early_proof import EarlyProof
from sosopt.models.opf.search.decisions import OPEN, Decisions
from sosopt.models.opf.search.screening import Screen
from sosopt.models.opf.search.subproblem import Solved, Subproblem
from sosopt.models.opf.state import State, whole_ranges
from sosopt.solvers.clock import Clock
from sosopt.solvers.numerics.arrays import Integers

_MOST_REMEMBERED_VALUES = 20_000_000
_ROUNDED_SHARE = 0.3  # of the open steps, at a time


class Patterns:
    """Solves the continuous problem of each pattern, and remembers the answers.

    A solve starts from the best point so far.
    """

    def __init__(self, case: OpfCase, backend: str | None, start: State) -> None:
        self.case, self.decisions, self._start = case, Decisions(case), start
        self._subproblem, self._screen = Subproblem(case, backend), Screen(case, self.decisions)
        self._solved: dict[bytes, Solved] = {}
        self._best = math.inf

    def solve(self, genes: Integers, clock: Clock, start: State | None = None) -> Solved:
        """Return Ipopt's point for a pattern. It is solved again only if it is given a start of its own."""
        known = self._solved.get(key := genes.tobytes())
        if known and start is None:
            return known
        ranges, signs, is_present = self.decisions.fixed(genes)
        start = (start or self._start)._replace(is_present=is_present)
        found = self._subproblem.solve(start, ranges, signs, clock)
        if not found.violation and OPEN not in genes and found.objective < self._best:
            self._best, self._start = found.objective, found.state
        if not found.violation and genes.size == self.decisions.valve_genes.size:
            self._screen.learn(found.state)
        if len(self._solved) * sum(map(len, found.state)) > _MOST_REMEMBERED_VALUES:
            self._solved.clear()
        if not known or (found.violation, found.objective) < (known.violation, known.objective):
            self._solved[key] = found
        return self._solved.get(key, found)

    def score(self, genes: Integers, clock: Clock) -> tuple[float, float]:
        """Return a pattern's objective and violation, or an estimate if that shows it to be no better."""
        if genes.tobytes() not in self._solved and (estimate := self._screen.estimate(genes)) > self._best:
            return estimate, 0.0
        found = self.solve(genes, clock)
        return found.objective, found.violation

    def solve_by_rounding(self, start: State, clock: Clock, proof: EarlyProof | None = None) -> Solved | None:
        """Solve with all decisions open, and then fix a few at a time and solve again.

        Returns None if the time runs out first, or if the `proof`, which watches the first solve, shows that
        the case is infeasible.
        """
        decisions = self.decisions
        genes = np.full(decisions.counts.size, OPEN)
        found = self.solve(genes, proof or clock, start)
        if found.violation and proof and proof.after_failure():
            return None
        if decisions.site_genes.size and found.violation:
            # Sensitivities say little where the case is infeasible without the devices.
            genes[decisions.site_genes] = decisions.most_used_sites(
                self._solve_with_every_device(start, clock).state
            )
            found = self.solve(genes, clock, start)
        elif decisions.valve_genes.size and genes.size > decisions.valve_genes.size:
            self._screen.learn(self._solve_with_every_device(start, clock).state)
        while OPEN in genes and not clock.stop_reason:
            self._decide_some(genes, found)
            genes = decisions.repaired(genes)
            found = self.solve(genes, clock, found.state)
        return None if OPEN in genes else found

    def _decide_some(self, genes: Integers, found: Solved) -> None:
        """Set some open genes: one site, or else all valve segments, or else the steps that are surest."""
        decisions = self.decisions
        nearest, steps = decisions.nearest_genes(found.state), decisions.step_genes
        if (sites := decisions.site_genes[genes[decisions.site_genes] == OPEN]).size:
            genes[sites[0]] = self.promising_sites(genes, sites[0], found)[0]
        elif OPEN in genes[decisions.valve_genes]:
            genes[decisions.valve_genes] = nearest[decisions.valve_genes]
        else:
            positions, is_open = (
                self.case.network.controls.step_positions(found.state.setting),
                genes[steps] == OPEN,
            )
            distances = np.abs(positions - nearest[steps])[is_open]
            surest = steps[is_open][distances <= np.quantile(distances, _ROUNDED_SHARE)]
            genes[surest] = nearest[surest]

    def promising_sites(self, genes: Integers, gene: int, without: Solved) -> Integers:
        """Return the free sites for a device, the most promising first.

        The promise is the first-order change of the objective at the point `without` the device.
        """
        decisions, controls = self.decisions, self.case.network.controls
        device = gene - decisions.site_genes[0]
        sensitivities = np.nan_to_num(without.sensitivities)
        changes = np.minimum(sensitivities * controls.low, sensitivities * controls.high)
        order = np.argsort(changes[decisions.candidates[device]], kind="stable")
        taken = genes[decisions.site_genes[decisions.site_kinds == decisions.site_kinds[device]]]
        return order[~np.isin(order, taken)]

    def _solve_with_every_device(self, start: State, clock: Clock) -> Solved:
        return self._subproblem.solve(start, whole_ranges(self.case.network), 0.0, clock)
