"""The bound by prices; then each period alone, if no ramp binds; then HiGHS, if the case is small."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Callable

import numpy as np

from sosopt.models.dispatch.period.case import DispatchCase
from sosopt.models.dispatch.period.task import DispatchTask
from sosopt.models.dispatch.schedule.agents import FREQ, HIGH, LOW
from sosopt.models.dispatch.schedule.proof.first_unmet import first_unmet, unmet_text
from sosopt.models.dispatch.schedule.proof.relaxation import ScheduleRelaxation, can_be_built
from sosopt.models.dispatch.schedule.search import ScheduleSearch
from sosopt.solvers.bounds.refinement import Refinement
from sosopt.solvers.clock import Clock
from sosopt.solvers.ledger import Ledger
from sosopt.solvers.numerics.arrays import Floats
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
        steps = [self._by_prices, self._period_by_period] * (not self._only_milp) + [
            self._by_beginnings,
            self._by_milp,
        ]
        for step in steps if effort is None else steps[:-2][: ledger.bound == -math.inf]:
            if ledger.gap > gap and ledger.bound < math.inf and not clock.stop_reason:
                ledger.report("proving")
                step(ledger, gap, clock)
        if clock.stop_reason == "time_limit" and effort is None and ledger.best and not self._only_milp:
            ledger.raise_bound(self._search.quick_bound())
        if ledger.bound == math.inf and "infeasible" not in ledger.notes:
            ledger.note("infeasible", unmet_text(self._search.case, *first_unmet(self._search.case, clock)))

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

    def _by_beginnings(self, ledger: Ledger, gap: float, clock: Clock) -> None:
        """A short beginning that cannot be met is far quicker to prove than the whole."""
        case = self._search.case
        if ledger.best is None:
            count, is_sure = first_unmet(case, clock.share(0.7))
            if count < len(case.periods):
                ledger.note("infeasible", unmet_text(case, count, is_sure))
                ledger.raise_bound(math.inf, "highs")

    def _by_milp(self, ledger: Ledger, gap: float, clock: Clock) -> None:
        agents = self._search.agents
        humps = np.ceil(
            (agents.stretches[:, HIGH] - agents.stretches[:, LOW]) * agents.stretches[:, FREQ] / math.pi
        )
        is_small = np.diff(np.r_[0, np.cumsum(humps)][agents.spans]).sum() <= _MOST_HUMPS
        is_wanted = self._only_milp or (
            agents.low.size <= _MOST_OUTPUTS and (is_small or ledger.best is None)
        )
        if is_wanted and can_be_built(agents, clock):
            Refinement(ScheduleRelaxation(self._search.case, agents), self._repair).prove(ledger, gap, clock)
