"""Spatial branch and bound for a graph: split a range, tighten the rest, and solve an LP on HiGHS."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from sosopt.solvers.algebra.elementary import quantities_at
from sosopt.solvers.algebra.graph import Graph
from sosopt.solvers.algebra.intervals import Ranges
from sosopt.solvers.algebra.scales import Scales
from sosopt.solvers.bounds.box_lp import BoxBound
from sosopt.solvers.bounds.branch_and_bound import BranchAndBound, cutoff_for
from sosopt.solvers.clock import Clock
from sosopt.solvers.general.envelope import Envelope
from sosopt.solvers.general.sides import Miss, misses_of, sides_needed
from sosopt.solvers.ledger import Incumbent, Ledger
from sosopt.solvers.numerics.arrays import ROUNDING, Floats

_EVALUATIONS_PER_NODE = 20
_TANGENT_ROUNDS, _LAST_TANGENT_ROUNDS = 3, 40
_NODES_PER_POLISH = 25
_NODES_PER_DIVE = 20
_MOST_FAILURES = 20
_PRUNING_GAP = 1e-6  # boxes between this and the gap asked for stay open, for a later call to take up
_MOST_BYTES = 128 << 20


class _Box(NamedTuple):
    bound: float
    low: Floats
    high: Floats
    near: Floats | None  # the parent's solution
    split: tuple[int, int, float] | None  # the quantity, the side, and the size of the cut


class SpatialBranching:
    """Spatial branch and bound for a graph whose terms can all be relaxed.

    `ranges` must hold every point that scores `cutoff` or less.
    """

    def __init__(
        self,
        graph: Graph,
        ranges: Ranges,
        scales: Scales,
        cutoff: float,
        polish: Callable[[Floats, Clock], Floats | None],
    ) -> None:
        self._graph, self._scales, self._polish = graph, scales, polish
        self._best: tuple[Incumbent | None, list[float]] = None, scales.near.tolist()
        self._sides = sides_needed(graph, ranges)
        self._envelope = Envelope(graph, self._sides, scales)
        root = _Box(-math.inf, np.array(ranges.low), np.array(ranges.high), None, None)
        self._tree = BranchAndBound(root, most_open=_MOST_BYTES / (24 * root.low.size + 600))
        self._tree.close(cutoff)
        with np.errstate(over="ignore"):
            self._root_widths = root.high - root.low
        self._integers = np.flatnonzero(graph.integer)
        # What splitting each quantity has gained, by side: (sum, count).
        self._gains = np.zeros((2, 2, root.low.size))
        self._polishes = self._failures = self._dive_ends = self._next_dive = 0
        self._polished_patterns: set[bytes] = set()

    @property
    def is_exhausted(self) -> bool:
        return self._tree.is_exhausted

    @property
    def visited(self) -> int:
        return self._tree.explored

    def prove(
        self,
        ledger: Ledger,
        gap: float,
        clock: Clock,
        effort: int | None = None,
        most_boxes: float = math.inf,
    ) -> None:
        """Work as any prover does, but stop once `most_boxes` have been visited, earlier calls included."""
        last = min(math.inf if effort is None else self.visited + effort // _EVALUATIONS_PER_NODE, most_boxes)
        self._next_dive = 0
        self._tree.run(
            lambda box: self._visit(box, ledger, min(gap, _PRUNING_GAP), clock),
            ledger,
            gap,
            clock,
            dives=lambda: self._is_diving(ledger),
            has_budget=lambda: self.visited < last,
        )

    def _is_diving(self, ledger: Ledger) -> bool:
        """Say whether to follow a line of boxes down, which is done now and then to find points."""
        if self.visited >= self._next_dive:
            self._dive_ends = self.visited + max(_NODES_PER_DIVE, self._integers.size)
            self._next_dive = self._dive_ends + 3 * _NODES_PER_DIVE * bool(ledger.best)
        return self.visited < self._dive_ends or not ledger.best

    def _visit(self, box: _Box, ledger: Ledger, gap: float, clock: Clock) -> list[_Box]:
        """Bound a box, and return its two halves, the more promising first; or none if it is closed."""

        def is_closed(bound: float) -> bool:
            return bound >= cutoff_for(ledger, gap)

        bound = box.bound
        if not is_closed(bound):
            cutoff = ledger.score
            ranges = Ranges(self._graph, box.low.tolist(), box.high.tolist()).tighten(cutoff, passes=3)
            # What a cutoff excludes scores at least that, even if a later best point should score more.
            self._tree.close(cutoff)
            if ranges.conflict:
                return []
            self._envelope.enclose(ranges, self._likely_values(box, ledger))
            found, misses = self._relax(_TANGENT_ROUNDS, is_closed, clock)
            bound = max(bound, found.bound, ranges.of(self._graph.objective)[0])
            self._learn(box, min(bound, ledger.score))
            if found.values and not is_closed(bound):
                self._look_for_point(found.values, ledger, clock)
            if not is_closed(bound):
                low, high = _narrowed(ranges, found, ledger.score)
                self._tree.close(ledger.score)
                # Smaller boxes may cure an LP that gives no bound, but not one that is unbounded.
                has_failed = bound == -math.inf or found.values is None
                self._failures += has_failed
                is_hopeless = has_failed and self._failures > _MOST_FAILURES + self.visited / 3
                if not is_hopeless and (split := self._choose_split(low, high, found.values, misses)):
                    return self._halves(bound, low, high, found.values, *split)
                found, _ = self._relax(_LAST_TANGENT_ROUNDS, is_closed, clock)
                bound = max(bound, found.bound)
                if found.values and not is_closed(bound):
                    ledger.offer(self._polish(self._point(found.values), clock), "bound")
                if not is_closed(bound) and (clock.stop_reason or _is_far_below(ledger.score, cutoff)):
                    # A better point narrows the ranges, which makes the LP more exact.
                    near = None if found.values is None else np.array(found.values)
                    return [box._replace(bound=bound, low=low, high=high, near=near, split=None)]
        self._tree.close(bound)
        return []

    def _likely_values(self, box: _Box, ledger: Ledger) -> list[list[float]]:
        """Return the parent's solution, and the best point, whose tangents close a convex model at once."""
        if ledger.best and ledger.best is not self._best[0]:
            values = np.nan_to_num(quantities_at(self._graph, ledger.best.point), posinf=0.0, neginf=0.0)
            self._best = ledger.best, values.tolist()
        return [self._best[1]] if box.near is None else [box.near.tolist(), self._best[1]]

    def _relax(
        self, rounds: int, is_closed: Callable[[float], bool], clock: Clock
    ) -> tuple[BoxBound, list[Miss]]:
        """Solve the box's LP, with rounds of tangents. Return its bound and the terms that still err."""
        for rounds_left in range(rounds, -1, -1):
            found = self._envelope.solve(clock)
            if found.values is None or is_closed(found.bound):
                return found, []
            values = found.values
            misses = [
                miss
                for miss in misses_of(self._graph, self._sides, self._scales, values)
                if miss.error > 1e-12 * self._scales.sizes[miss.quantity]
            ]
            large = [
                (miss.quantity, miss.side) for miss in misses if miss.importance > 0.05 * misses[0].importance
            ]
            if not (rounds_left and self._envelope.add_tangents(large, values)):
                break
        return found, misses

    def _point(self, values: list[float]) -> Floats:
        return self._graph.rounded(np.array(values[: self._graph.integer.size]))

    def _look_for_point(self, values: list[float], ledger: Ledger, clock: Clock) -> None:
        """Offer an LP's solution if it is feasible, and now and then a local optimum from it."""
        graph, point = self._graph, self._point(values)
        true_values = quantities_at(graph, point)
        is_feasible = all(
            lower - 1e-8 <= body.at(true_values) <= upper + 1e-8 for body, lower, upper in graph.rows
        )
        score = graph.objective.at(true_values)
        gains = is_feasible and score < ledger.score - 1e-9 * abs(score)
        if gains:
            ledger.offer(point, "bound")
        pattern = point[self._integers].tobytes()
        is_whole = np.abs(point[self._integers] - np.array(values)[self._integers]).max(initial=0.0) < 1e-6
        is_new = is_whole and pattern not in self._polished_patterns
        if gains or self._polishes * _NODES_PER_POLISH / (8 if is_new else 1) < self.visited:
            self._polishes += 1
            self._polished_patterns.add(pattern)
            ledger.offer(self._polish(point, clock), "bound")

    def _learn(self, box: _Box, bound: float) -> None:
        """Record by how much the split that made a box raised its bound, as a pseudocost."""
        if box.split and math.isfinite(bound - box.bound):
            quantity, side, size = box.split
            self._gains[side, :, quantity] += max(bound - box.bound, 0.0) / size, 1

    def _choose_split(
        self, low: Floats, high: Floats, values: list[float] | None, misses: list[Miss]
    ) -> tuple[int, float, tuple[float, float]] | None:
        """Return a quantity to split, where to cut it, and the size of the cut on either side.

        Fractional integers come first, and then the arguments of the terms that err most.
        """
        with np.errstate(over="ignore"):
            widths = high - low
        narrowest = 100 * ROUNDING * np.maximum(np.abs(low), self._scales.sizes)
        can_split = np.isfinite(widths) & (widths > narrowest)
        shares = np.divide(
            widths,
            self._root_widths,
            out=np.ones(widths.size),
            where=can_split & np.isfinite(self._root_widths),
        )
        if values is None:  # the LP failed, which a smaller box may cure
            shares = np.where(can_split, shares, 0.0)[: self._graph.integer.size]
            widest = int(shares.argmax())
            return (
                (widest, float(low[widest] + high[widest]) / 2, (1.0, 1.0)) if shares[widest] > 1e-4 else None
            )
        sums, counts = self._gains[:, 0], self._gains[:, 1]
        fractions = np.array(values)[self._integers] % 1
        if (fractional := np.abs(fractions - 0.5) < 0.5 - 1e-6).any():
            usual = (sums[:, self._integers].sum() + 1e-9) / (counts[:, self._integers].sum() + 1)
            rates = (sums[:, self._integers] + usual) / (counts[:, self._integers] + 1)
            best = int(np.argmax(fractional * (rates[0] * fractions) * (rates[1] * (1 - fractions))))
            quantity = int(self._integers[best])
            return quantity, values[quantity], (float(fractions[best]), 1 - float(fractions[best]))
        blame = np.zeros(widths.size)
        for miss in misses:
            term = self._graph.term_of(miss.quantity)
            for argument in term.arguments:
                spans = {q: abs(weight) * widths[q] for q, weight in argument.weights if can_split[q]}
                for quantity, span in spans.items():
                    blame[quantity] += miss.importance * shares[quantity] * span / sum(spans.values())
        if not blame.any():
            return None
        usual = (sums.sum() + 1e-9) / (counts.sum() + 1)
        rates = np.clip((sums.sum(0) + usual) / (counts.sum(0) + 1) / usual, 0.1, 10.0)
        quantity = int(np.argmax(blame * rates))
        middle = float(low[quantity] + high[quantity]) / 2
        return quantity, 0.6 * values[quantity] + 0.4 * middle, (1.0, 1.0)

    def _halves(
        self,
        bound: float,
        low: Floats,
        high: Floats,
        values: list[float] | None,
        quantity: int,
        cut: float,
        sizes: tuple[float, float],
    ) -> list[_Box]:
        """Return the two boxes on either side of a cut, first the one that holds the LP's solution."""
        ends = cut, cut
        if quantity < self._graph.integer.size and self._graph.integer[quantity]:
            ends = math.floor(cut), math.floor(cut) + 1
        elif not low[quantity] < cut < high[quantity]:
            ends = ((low[quantity] + high[quantity]) / 2,) * 2
        below, above, near = high.copy(), low.copy(), None if values is None else np.array(values)
        below[quantity], above[quantity] = min(ends[0], high[quantity]), max(ends[1], low[quantity])
        halves = [
            _Box(bound, low, below, near, (quantity, 0, sizes[0])),
            _Box(bound, above, high, near, (quantity, 1, sizes[1])),
        ]
        if not values or 2 * values[quantity] >= sum(ends):
            halves.reverse()
        return [half for half in halves if half.low[quantity] <= half.high[quantity]]


def _narrowed(ranges: Ranges, found: BoxBound, cutoff: float) -> tuple[Floats, Floats]:
    """Return the box without the ends at which one reduced cost alone lifts the bound over the cutoff."""
    low, high = np.array(ranges.low), np.array(ranges.high)
    if found.reduced_costs is None or not math.isfinite(cutoff - found.bound):
        return low, high
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        reach = (1.001 * (cutoff - found.bound) + ROUNDING * abs(cutoff)) / np.abs(found.reduced_costs)
        return (
            np.where(found.reduced_costs < 0, np.fmax(low, high - reach - ROUNDING * np.abs(high)), low),
            np.where(found.reduced_costs > 0, np.fmin(high, low + reach + ROUNDING * np.abs(low)), high),
        )


def _is_far_below(score: float, earlier: float) -> bool:
    return score < earlier - 0.5 * abs(score)
