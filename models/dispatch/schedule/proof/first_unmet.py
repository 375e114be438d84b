"""Finds the first period that cannot be met, by a MILP that knows the zones and the losses."""

from __future__ import annotations

import bisect
import dataclasses
import math

from sosopt.models.dispatch.schedule.case import ScheduleCase
from sosopt.models.dispatch.schedule.proof.relaxation import ScheduleRelaxation, can_be_built
from sosopt.models.dispatch.schedule.resources import resources_of
from sosopt.models.units.curves import Curve
from sosopt.solvers.backends.highs import FOR_REFINEMENT, HighsModel
from sosopt.solvers.clock import Clock


def first_unmet(case: ScheduleCase, clock: Clock) -> tuple[int, bool]:
    """Return the fewest first periods that are proved infeasible, or else the number of all periods.

    Also return whether there was time to rule out fewer. The count is doubled, and then bisected.
    """
    units = (
        dataclasses.replace(unit, curves=(Curve(unit.pmin_mw, unit.pmax_mw, 0.0, 0.0, 0.0),))
        for unit in case.units
    )
    costless = dataclasses.replace(
        case, units=tuple(units), bids=case.bids._replace(c1=0 * case.bids.c1, c2=0 * case.bids.c2)
    )
    is_sure = True

    def is_infeasible(count: int) -> bool:
        nonlocal is_sure
        beginning = costless.first(count)
        resources = resources_of(beginning)
        if not can_be_built(resources, clock):
            is_sure = False
            return False
        relaxation = ScheduleRelaxation(beginning, resources)
        highs = HighsModel(relaxation.model, FOR_REFINEMENT)
        while (solved := highs.solve(clock, gap=1.0)).has_point and not clock.stop_reason:
            if not relaxation.refine(math.inf):
                return False
        is_sure &= solved.bound == math.inf
        return solved.bound == math.inf

    count = 1
    while count < len(case.periods) and not is_infeasible(count):
        count *= 2
    counts = range(min(count, len(case.periods)))
    fewest = bisect.bisect_left(counts, True, lo=count // 2 + 1, key=is_infeasible)
    return fewest, is_sure


def unmet_text(case: ScheduleCase, count: int, is_sure: bool) -> str:
    """Say that the last of the first `count` periods cannot be met after the others."""
    reason = (
        f"Period {case.periods[count - 1]} cannot be met after the earlier ones, for ramps, zones or losses."
    )
    return reason + unsure_text(is_sure)


def unsure_text(is_sure: bool) -> str:
    """Return a remark that earlier periods were not ruled out, or nothing if they were."""
    return "" if is_sure else " There was no time to see whether an earlier period fails too."
