"""The bound by prices; then each period alone, if no ramp binds; then HiGHS, if the case is small."""

from __future__ import annotations

import bisect
import dataclasses
import math
from collections.abc import Callable

import numpy as np

from sosopt.models.eld.case import DispatchCase
from sosopt.models.eld.task import DispatchTask
from sosopt.models.schedule.agents import FREQ, HIGH, LOW, agents_of
from sosopt.models.schedule.case import ScheduleCase
from sosopt.models.schedule.proof.relaxation import ScheduleRelaxation
from sosopt.models.schedule.search import ScheduleSearch
from sosopt.solvers.arrays import Floats
from sosopt.solvers.clock import Clock
from sosopt.solvers.highs import FOR_REFINEMENT, HighsModel
from sosopt.solvers.ledger import Ledger
from sosopt.solvers.refinement import Refinement
from sosopt.solvers.settings import Settings

_MOST_HUMPS = 200  # over all periods; with more, HiGHS does not catch up with the prices
_MOST_OUTPUTS = 5000
Repair = Callable[[Floats, Clock], Floats | None]


class ScheduleProver:
    def __init__(self, search: ScheduleSearch, repair: Repair, only_milp: bool) -> None:
        self._search, self._repair, self._only_milp = search, repair, only_milp

    def can_prove(self, ledger: Ledger) -> bool:
        return True

    def prove(self, ledger: Ledger, gap: float, clock: Clock, effort: int | None = None) -> None:
        steps = [self._by_prices, self._period_by_period] * (not self._only_milp) + [self._by_milp]
        for step in steps if effort is None else steps[:-1][: ledger.bound == -math.inf]:
            if ledger.gap > gap and ledger.bound < math.inf and not clock.stop_reason:
                ledger.report("proving")
                step(ledger, gap, clock)
        if ledger.bound == math.inf:
            ledger.note("infeasible", _first_unmet(self._search.case, clock))

    def _by_prices(self, ledger: Ledger, gap: float, clock: Clock) -> None:
        search = self._search
        if ledger.best is None:
            ledger.offer(self._repair(search.smooth(clock).outputs.ravel(), clock), "bound")
        if search.best:
            ledger.raise_bound(search.bound(search.best.prices, clock))
        if ledger.gap > gap:
            ledger.raise_bound(search.bound(search.prices(clock.share(0.5)), clock))

    def _period_by_period(self, ledger: Ledger, gap: float, clock: Clock) -> None:
        case, agents = self._search.case, self._search.agents
        if case.customers or ledger.best is None:
            return
        rises = np.diff(ledger.best.point.reshape(agents.low.shape), axis=0)
        if np.any(
            (np.maximum(rises - agents.ramp_up, -rises - agents.ramp_down) > -1e-4)
            & (agents.low < agents.high)[1:]
        ):
            return
        later = tuple(dataclasses.replace(unit, p0_mw=None) for unit in case.units)
        bound, points = 0.0, list[Floats]()
        for period, demand_mw in enumerate(case.demand_mw.tolist()):
            task = DispatchTask(
                DispatchCase(later if period else case.units, demand_mw, case.losses), Settings()
            )
            own = Ledger(task, part := clock.share(min(2 / (len(case.periods) - period), 0.9)))
            task.prover().prove(own, gap / 100, part)
            if own.best is None:
                return
            bound += own.bound
            points.append(own.best.point)
        ledger.offer(np.concatenate(points), "bound")
        ledger.raise_bound(bound)

    def _by_milp(self, ledger: Ledger, gap: float, clock: Clock) -> None:
        agents = self._search.agents
        humps = np.ceil(
            (agents.stretches[:, HIGH] - agents.stretches[:, LOW]) * agents.stretches[:, FREQ] / math.pi
        )
        is_small = np.diff(np.r_[0, np.cumsum(humps)][agents.spans]).sum() <= _MOST_HUMPS
        if self._only_milp or (agents.low.size <= _MOST_OUTPUTS and (is_small or ledger.best is None)):
            Refinement(ScheduleRelaxation(self._search.case, agents), self._repair).prove(ledger, gap, clock)


def _first_unmet(case: ScheduleCase, clock: Clock) -> str:
    """Of a case that is known to be infeasible. Without the time to find the first, a later period."""

    def is_infeasible(count: int) -> bool:
        if clock.stop_reason:
            return False
        relaxation = ScheduleRelaxation(case.first(count), agents_of(case.first(count)))
        highs = HighsModel(relaxation.model, FOR_REFINEMENT)
        while (solved := highs.solve(clock, gap=1.0)).has_point and relaxation.refine(math.inf):
            continue
        return solved.bound == math.inf

    count = bisect.bisect_left(range(len(case.periods)), True, lo=1, key=is_infeasible)
    return (
        f"Period {case.periods[count - 1]} cannot be met after the earlier ones, for ramps, zones or losses."
    )
