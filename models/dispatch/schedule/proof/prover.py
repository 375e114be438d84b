"""The proof for a schedule: the Lagrangian bound, then each period alone, then a MILP on HiGHS."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Callable

import numpy as np

from sosopt.models.dispatch.period.case import DispatchCase
from sosopt.models.dispatch.period.task import DispatchTask
from sosopt.models.dispatch.schedule.proof.first_unmet import first_unmet, unmet_text
from sosopt.models.dispatch.schedule.proof.relaxation import ScheduleRelaxation, can_be_built
from sosopt.models.dispatch.schedule.resources import FREQ, HIGH, LOW, sum_over_ranges
from sosopt.models.dispatch.schedule.search import ScheduleSearch
from sosopt.solvers.bounds.refinement import Refinement
from sosopt.solvers.clock import Clock
from sosopt.solvers.ledger import Ledger
from sosopt.solvers.numerics.arrays import Floats
from sosopt.solvers.settings import Settings

_MOST_VALVE_SEGMENTS = 200  # over all periods; with more, HiGHS does not catch up with the prices
_MOST_OUTPUTS = 5000
Repair = Callable[[Floats, Clock], Floats | None]


class ScheduleProver:
    def __init__(self, search: ScheduleSearch, repair: Repair, only_milp: bool) -> None:
        self._search, self._repair, self._only_milp = search, repair, only_milp

    def can_prove(self, ledger: Ledger) -> bool:
        return True

    def prove(self, ledger: Ledger, gap: float, clock: Clock, effort: int | None = None) -> None:
        """Try each way to a bound in turn, the cheapest first, until the gap is closed."""
        if effort is None:
            steps = [] if self._only_milp else [self._bound_by_prices, self._bound_period_by_period]
            steps += [self._find_unmet_period, self._bound_by_milp]
        else:  # between rounds of the search, only a first bound is worth its time
            steps = [] if self._only_milp or ledger.bound > -math.inf else [self._bound_by_prices]
        for step in steps:
            if ledger.gap > gap and ledger.bound < math.inf and not clock.stop_reason:
                ledger.report("proving")
                step(ledger, gap, clock)
        if clock.stop_reason == "time_limit" and effort is None and ledger.best and not self._only_milp:
            ledger.raise_bound(self._search.quick_bound())
        if ledger.bound == math.inf and "infeasible" not in ledger.notes:
            ledger.note("infeasible", unmet_text(self._search.case, *first_unmet(self._search.case, clock)))

    def _bound_by_prices(self, ledger: Ledger, gap: float, clock: Clock) -> None:
        """Raise the bound by the Lagrangian, at the best schedule's prices and then at the best prices."""
        search = self._search
        if ledger.best is None:
            ledger.offer(self._repair(search.smooth(clock).outputs.ravel(), clock), "bound")
        if search.best:
            ledger.raise_bound(search.bound(search.best.prices, clock))
        if ledger.gap > gap:
            ledger.raise_bound(search.bound(search.prices(clock.share(0.5)), clock))

    def _bound_period_by_period(self, ledger: Ledger, gap: float, clock: Clock) -> None:
        """Prove each period alone and add up the bounds, if there are no bids and no ramp limit binds."""
        case, resources = self._search.case, self._search.resources
        if case.customers or ledger.best is None:
            return
        rises = np.diff(ledger.best.point.reshape(resources.low.shape), axis=0)
        is_at_ramp_limit = np.maximum(rises - resources.ramp_up, -rises - resources.ramp_down) > -1e-4
        can_move = (resources.low < resources.high)[1:]
        if np.any(is_at_ramp_limit & can_move):
            return
        later = tuple(dataclasses.replace(unit, p0_mw=None) for unit in case.units)
        bound, points = 0.0, list[Floats]()
        for period, demand_mw in enumerate(case.demand_mw.tolist()):
            task = DispatchTask(
                DispatchCase(later if period else case.units, demand_mw, case.losses), Settings()
            )
            own_clock = clock.share(min(2 / (len(case.periods) - period), 0.9))
            own = Ledger(task, own_clock)
            task.prover().prove(own, gap / 100, own_clock)
            if own.best is None:
                return
            bound += own.bound
            points.append(own.best.point)
        ledger.offer(np.concatenate(points), "bound")
        ledger.raise_bound(bound)

    def _find_unmet_period(self, ledger: Ledger, gap: float, clock: Clock) -> None:
        """If no schedule is known, try to prove that the first few periods already cannot be met.

        That is far quicker than proving it of all periods.
        """
        case = self._search.case
        if ledger.best is None:
            count, is_sure = first_unmet(case, clock.share(0.7))
            if count < len(case.periods):
                ledger.note("infeasible", unmet_text(case, count, is_sure))
                ledger.raise_bound(math.inf, "highs")

    def _bound_by_milp(self, ledger: Ledger, gap: float, clock: Clock) -> None:
        """Refine the MILP relaxation on HiGHS, if that was asked for or the case is small."""
        resources = self._search.resources
        ranges = resources.ranges
        valve_segments = np.ceil((ranges[:, HIGH] - ranges[:, LOW]) * ranges[:, FREQ] / math.pi)
        is_small = sum_over_ranges(resources, valve_segments) <= _MOST_VALVE_SEGMENTS
        is_wanted = self._only_milp or (
            resources.low.size <= _MOST_OUTPUTS and (is_small or ledger.best is None)
        )
        if is_wanted and can_be_built(resources, clock):
            relaxation = ScheduleRelaxation(self._search.case, resources)
            Refinement(relaxation, self._repair).prove(ledger, gap, clock)
