"""The bound: cones first, then semidefinite blocks, and branching on valve points and on few sites."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from sosopt.models.opf.case import OpfCase
from sosopt.models.opf.proof.cliques import semidefinite_seconds
from sosopt.models.opf.proof.relaxation import Relaxed, relax
from sosopt.models.opf.state import Ranges, State, flat_start, point_of, state_of, whole_ranges
from sosopt.models.units.arrays import generator_ripples
from sosopt.solvers.bounds.branch_and_bound import BranchAndBound
from sosopt.solvers.clock import Clock
from sosopt.solvers.gaps import relative_gap
from sosopt.solvers.ledger import Ledger
from sosopt.solvers.numerics.arrays import Floats

_MOST_SETS_OF_SITES = 500
_MANY_BOXES = 500  # about as many as valve points need
_LEAST_SHARE = 0.2  # of a box's gap: a smaller error in its ripples is not worth branching on


class _Box(NamedTuple):
    """A node of the tree: ranges of the outputs and settings, with its last relaxation."""

    bound: float
    ranges: Ranges
    is_present: Floats | None  # None while every candidate is free
    relaxed: Relaxed | None = None
    is_semidefinite: bool = False
    is_root: bool = False


def is_ruled_out(case: OpfCase, is_semidefinite: bool, clock: Clock) -> bool:
    """Return whether one relaxation, solved in the time left, proves that the case has no solution."""
    network = case.network
    if clock.stop_reason or (is_semidefinite and not 2 * semidefinite_seconds(network) < clock.remaining_s):
        return False
    return relax(case, whole_ranges(network), flat_start(network), is_semidefinite, clock).bound == math.inf


class OpfProver:
    """Branch and bound on the conic relaxations. `repair` runs Ipopt from a relaxation's state."""

    def __init__(self, case: OpfCase, repair: Callable[[State, Clock], State | None]) -> None:
        self._case, self._repair = case, repair
        root = _Box(-math.inf, whole_ranges(case.network), None, is_root=True)
        self._tree = BranchAndBound(root, ends_at_closed=True)
        self._semidefinite_s = semidefinite_seconds(case.network)

    def can_prove(self, ledger: Ledger) -> bool:
        return True

    def prove(self, ledger: Ledger, gap: float, clock: Clock, effort: int | None = None) -> None:
        if effort is not None:
            return  # the search is short, and the bound gains from knowing its answer
        self._tree.run(lambda box: self._explore(box, ledger, gap, clock), ledger, gap, clock)
        if self._tree.bound == -math.inf and not clock.stop_reason:
            ledger.note("bound", "There is no bound. Give finite limits to generators that share a bus.")

    def _explore(self, box: _Box, ledger: Ledger, gap: float, clock: Clock) -> list[_Box]:
        """Return the box with a better bound, or its parts; or nothing if it cannot be improved."""
        if box.relaxed is None or (not box.is_semidefinite and 2 * self._semidefinite_s < clock.remaining_s):
            return [self._with_relaxation(box, ledger, clock)]
        if box.is_root:
            self._offer_local_optimum(box, ledger, clock)
            branches_on_valves = box.is_semidefinite and self._case.weights.ripple
            if branches_on_valves and not self._is_semidefinite_worth_it(ledger, gap, clock):
                self._semidefinite_s = math.inf
        children = list(self._branch_on_sites(box)) or self._branch_on_output(box, ledger.score, gap)
        if not children:
            self._tree.close(box.bound)
            if not box.is_root:
                self._offer_local_optimum(box, ledger, clock)
        return children

    def _is_semidefinite_worth_it(self, ledger: Ledger, gap: float, clock: Clock) -> bool:
        """Return whether the boxes below the root should get semidefinite relaxations too.

        Valve points make hundreds of boxes. With too little time for all, that pays only if it closes the gap
        in a small box around the best point.
        """
        if ledger.best is None or _MANY_BOXES * self._semidefinite_s < clock.remaining_s:
            return True
        best, ranges = state_of(self._case.network, ledger.best.point), whole_ranges(self._case.network)
        radius = np.where(self._case.network.curves.valve_amp > 0, 1e-3, math.inf)
        ends = np.maximum(ranges.pmin, best.pg - radius), np.minimum(ranges.pmax, best.pg + radius)
        around = Ranges(*ends, ranges.low * best.is_present, ranges.high * best.is_present)
        return relative_gap(ledger.score, relax(self._case, around, best, True, clock).bound) <= gap

    def _with_relaxation(self, box: _Box, ledger: Ledger, clock: Clock) -> _Box:
        """Return the box with its next relaxation solved: first the cones, and then the semidefinite one."""
        network, is_semidefinite = self._case.network, box.relaxed is not None
        if ledger.best:
            near = state_of(network, ledger.best.point)
        else:
            near = box.relaxed.state if box.relaxed else flat_start(network)
        relaxed = relax(self._case, box.ranges, near, is_semidefinite, clock)
        if box.relaxed and relaxed.bound < box.relaxed.bound:
            relaxed = box.relaxed
        return box._replace(
            bound=max(box.bound, relaxed.bound), relaxed=relaxed, is_semidefinite=is_semidefinite
        )

    def _offer_local_optimum(self, box: _Box, ledger: Ledger, clock: Clock) -> None:
        """Run Ipopt from the box's relaxed state, and offer the ledger what it finds."""
        assert box.relaxed is not None
        found = self._repair(box.relaxed.state, clock)
        ledger.offer(point_of(found) if found else None, "bound")

    def _branch_on_sites(self, box: _Box) -> Iterator[_Box]:
        """Yield a box for each set of sites of the new devices, unless they are chosen or too many."""
        controls, counts = self._case.network.controls, self._case.new_devices
        if box.is_present is not None or not counts:
            return
        free = {kind: np.flatnonzero(controls.is_candidate & (controls.kind == kind)) for kind in counts}
        if math.prod(math.comb(free[kind].size, counts[kind]) for kind in counts) > _MOST_SETS_OF_SITES:
            return
        for sets in itertools.product(*(itertools.combinations(free[kind], counts[kind]) for kind in counts)):
            is_present = (~controls.is_candidate).astype(float)
            is_present[list(itertools.chain(*sets))] = 1.0
            ranges = box.ranges._replace(low=box.ranges.low * is_present, high=box.ranges.high * is_present)
            yield _Box(box.bound, ranges, is_present)

    def _branch_on_output(self, box: _Box, score: float, gap: float) -> list[_Box]:
        """Split the range of the generator whose ripple the relaxation underestimates most.

        The cut is at a valve point if one is near. Returns no boxes if the ripples explain too little of the
        gap.
        """
        assert box.relaxed is not None
        curves, ranges, pg = self._case.network.curves, box.ranges, box.relaxed.state.pg
        if not self._case.weights.ripple or box.bound == -math.inf:
            return []
        errors = self._case.weights.ripple * (generator_ripples(curves, pg) - box.relaxed.ripples)
        errors[ranges.pmax - ranges.pmin < 1e-6] = 0.0
        shortfall, size = min(score - box.bound, 0.01 * abs(box.bound)), abs(box.bound)
        is_in_vain = errors.sum() <= _LEAST_SHARE * shortfall and shortfall - errors.sum() > gap * size
        if is_in_vain or errors.max() <= 1e-9 * (1 + size):
            return []
        generator = errors.argmax()
        low, high, origin = ranges.pmin[generator], ranges.pmax[generator], curves.valve_origin[generator]
        spacing = math.pi / curves.valve_freq[generator]
        valves = origin + spacing * (math.floor((pg[generator] - origin) / spacing) + np.arange(2))
        inside = valves[(valves > low + 1e-9) & (valves < high - 1e-9)]
        if inside.size:
            cut = inside[np.abs(inside - pg[generator]).argmin()]
        else:
            cut = np.clip(pg[generator], 0.8 * low + 0.2 * high, 0.2 * low + 0.8 * high)
        is_own = np.arange(pg.size) == generator
        halves = (
            ranges._replace(pmax=np.where(is_own, cut, ranges.pmax)),
            ranges._replace(pmin=np.where(is_own, cut, ranges.pmin)),
        )
        return [_Box(box.bound, half, box.is_present) for half in halves]
