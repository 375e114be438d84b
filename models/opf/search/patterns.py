"""Ipopt's best point for each pattern of the discrete decisions, and a good first pattern."""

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


class Patterns:
    def __init__(self, case: OpfCase, backend: str | None, start: State) -> None:
        self.case, self.decisions, self._start = case, Decisions(case), start
        self._subproblem, self._screen = Subproblem(case, backend), Screen(case, self.decisions)
        self._solved: dict[bytes, Solved] = {}
        self._best = math.inf

    def solve(self, genes: Integers, clock: Clock, start: State | None = None) -> Solved:
        """A pattern is solved once, unless it gets a start of its own."""
        known = self._solved.get(key := genes.tobytes())
        if known and start is None:
            return known
        ranges, signs, is_present = self.decisions.held(genes)
        found = self._subproblem.solve(
            (start or self._start)._replace(is_present=is_present), ranges, signs, clock
        )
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
        """The objective and the violation, or an estimate if that is enough to rule the pattern out."""
        if genes.tobytes() not in self._solved and (estimate := self._screen.estimate(genes)) > self._best:
            return estimate, 0.0
        return self.solve(genes, clock)[1:3]

    def rounded(self, start: State, clock: Clock, proof: EarlyProof | None = None) -> Solved | None:
        """Solve with all decisions open, and settle them a few at a time. None if the time runs out first.

        None too if the `proof`, which watches the first solve, rules the case out.
        """
        decisions = self.decisions
        genes = np.full(decisions.counts.size, OPEN)
        found = self.solve(genes, proof or clock, start)
        if found.violation and proof and proof.after_failure():
            return None
        if decisions.site_genes.size and found.violation:
            # Slopes say little where the case is infeasible without the devices.
            genes[decisions.site_genes] = decisions.busiest_sites(self._with_every_device(start, clock).state)
            found = self.solve(genes, clock, start)
        elif decisions.valve_genes.size and genes.size > decisions.valve_genes.size:
            self._screen.learn(self._with_every_device(start, clock).state)
        while OPEN in genes and not clock.stop_reason:
            nearest, steps = decisions.nearest(found.state), decisions.step_genes
            if (sites := decisions.site_genes[genes[decisions.site_genes] == OPEN]).size:
                genes[sites[0]] = self.promising_sites(genes, sites[0], found)[0]
            elif OPEN in genes[decisions.valve_genes]:
                genes[decisions.valve_genes] = nearest[decisions.valve_genes]
            else:
                distances = np.abs(
                    self.case.network.controls.step_positions(found.state.setting) - nearest[steps]
                )[genes[steps] == OPEN]
                surest = steps[genes[steps] == OPEN][distances <= np.quantile(distances, 0.3)]
                genes[surest] = nearest[surest]
            genes = decisions.repaired(genes)
            found = self.solve(genes, clock, found.state)
        return None if OPEN in genes else found

    def promising_sites(self, genes: Integers, gene: int, without: Solved) -> Integers:
        """The free sites for a device, by what the objective's slope promises where it is left out."""
        decisions, controls = self.decisions, self.case.network.controls
        place = gene - decisions.site_genes[0]
        own, slopes = decisions.candidates[place], np.nan_to_num(without.sensitivities)
        order = np.argsort(np.minimum(slopes * controls.low, slopes * controls.high)[own], kind="stable")
        return order[
            ~np.isin(order, genes[decisions.site_genes[decisions.site_kinds == decisions.site_kinds[place]]])
        ]

    def _with_every_device(self, start: State, clock: Clock) -> Solved:
        return self._subproblem.solve(start, whole_ranges(self.case.network), 0.0, clock)
