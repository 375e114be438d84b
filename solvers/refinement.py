"""Bounds from a mixed-integer linear relaxation that is solved on HiGHS and refined where it errs."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable
from typing import Any, Protocol

from sosopt.solvers.arrays import Floats
from sosopt.solvers.clock import Clock
from sosopt.solvers.highs import HighsModel
from sosopt.solvers.ledger import Ledger

# HiGHS proves its bounds up to its tolerances, so each is weakened by this share.
_TOLERANCE_MARGIN = 1e-9
_FIRST_ROUND_GAP = 0.01
_LAST_REPAIR_S = 0.5  # a stopped solve's point is of no use without it


class Relaxation(Protocol):
    model: Any
    """A linear Pyomo model that minimises, and holds an optimum of the problem at no higher cost."""

    def point(self) -> Floats:
        """The problem's point that the model's values stand for."""

    def refine(self, tolerance: float) -> bool:
        """Add rows that cut off the model's values, unless these err by less than so much objective."""

    def tighten_at(self, point: Floats) -> None:
        """Add rows that are tight at a good point."""

    def set_values(self, point: Floats) -> None:
        """Give every variable its value at a feasible point."""


class Refinement:
    """A prover. `repair` turns a point of the relaxation into a feasible one nearby, where it can."""

    def __init__(self, relaxation: Relaxation, repair: Callable[[Floats, Clock], Floats | None]) -> None:
        self._relaxation, self._repair = relaxation, repair
        self._highs = HighsModel(relaxation.model)
        self._tightened_for = math.inf

    def prove(self, ledger: Ledger, gap: float, clock: Clock, effort: int | None = None) -> None:
        if effort is not None:
            return  # one round can take longer than the whole search
        relaxation, round_gap = self._relaxation, _FIRST_ROUND_GAP
        report = functools.partial(ledger.report, "proving")
        while ledger.gap > gap and ledger.bound < math.inf and not clock.stop_reason:
            if ledger.best:
                if ledger.score < self._tightened_for:
                    self._tightened_for = ledger.score
                    relaxation.tighten_at(ledger.best.point)
                relaxation.set_values(ledger.best.point)
            # A coarse relaxation is not worth solving exactly.
            round_gap = max(min(round_gap, ledger.gap / 4), gap / 4)
            solution = self._highs.solve(clock, gap=round_gap, warm_start=bool(ledger.best), on_poll=report)
            scale = abs(solution.bound) if math.isfinite(solution.bound) else 0.0
            ledger.raise_bound(solution.bound - _TOLERANCE_MARGIN * scale)
            if not solution.has_point:
                return
            point = relaxation.point()
            ledger.offer(self._repair(point, Clock(_LAST_REPAIR_S) if clock.stop_reason else clock), "bound")
            ledger.offer(point, "bound")
            report()
            if ledger.gap > gap and not relaxation.refine(max(gap, _TOLERANCE_MARGIN) * scale / 4):
                if round_gap <= max(gap / 4, _TOLERANCE_MARGIN):
                    return
                round_gap /= 10
