"""Finds the first period that cannot be met, and why. Finding none proves nothing."""

from __future__ import annotations

import bisect
import dataclasses
import math

import numpy as np
from scipy import optimize, sparse

from sosopt.models.dispatch.period.case import DispatchCase
from sosopt.models.dispatch.period.feasibility import mw_text
from sosopt.models.dispatch.period.feasibility import why_infeasible as why_not_dispatched
from sosopt.models.dispatch.schedule.case import ScheduleCase
from sosopt.models.dispatch.schedule.resources import (
    Resources,
    linearised_balances,
    proportional_schedule,
    resources_of,
)
from sosopt.solvers.clock import Clock, untimed

_CLEAR_MW = 1e-5  # well beyond the tolerances of the model and of HiGHS


def why_infeasible(case: ScheduleCase, clock: Clock) -> str | None:
    """Return which period is the first that cannot be met and why, or None if a quick look finds none."""
    found = _first_unmet_by_lp(case, clock)
    if found is None:
        return None
    periods, reason = found
    if not (case.losses or any(unit.zones_mw for unit in case.units)):
        return reason
    # The LP relaxes zones and losses, so an earlier period may fail too.
    with untimed():
        from sosopt.models.dispatch.schedule.proof.first_unmet import first_unmet, unmet_text, unsure_text
    count, is_sure = first_unmet(case.first(periods), clock)
    return reason + unsure_text(is_sure) if count == periods else unmet_text(case, count, is_sure)


def _first_unmet_by_lp(case: ScheduleCase, clock: Clock) -> tuple[int, str] | None:
    """Return the fewest periods that cannot be met, with the reason, or None.

    Each period is tried alone, with its zones. Several together are tried by an LP, which has ramps and no
    zones.
    """
    alone = next(filter(None, (_why_not_alone(case, period) for period in range(len(case.periods)))), None)
    reached = alone[0] if alone else len(case.periods)
    # The periods before one that fails by itself may already fail together.
    if reached > 1 and _mismatch_mw(case.first(reached), 0, clock):
        count = bisect.bisect_left(
            range(reached), True, lo=1, key=lambda count: bool(_mismatch_mw(case.first(count), 0, clock))
        )
        lacking_mw = _mismatch_mw(case.first(count), count - 1, clock)
        how = f"{'up' if lacking_mw > 0 else 'down'} fast enough, by at least {mw_text(abs(lacking_mw))}"
        reason = f"the units cannot ramp {how if lacking_mw else 'fast enough'}"
        return count, f"Period {case.periods[count - 1]} cannot be met after the earlier ones: {reason}."
    if alone is None:
        return None
    period, reason = alone
    return period + 1, f"Period {case.periods[period]} cannot be met. {reason}"


def _why_not_alone(case: ScheduleCase, period: int) -> tuple[int, str] | None:
    """Return a period with the reason why it cannot be met even by itself, or None."""
    units = case.units if period == 0 else tuple(dataclasses.replace(unit, p0_mw=None) for unit in case.units)
    least_mw = float(case.demand_mw[period] + case.bids.dmin_mw[period].sum())
    most_mw = float(case.demand_mw[period] + case.bids.dmax_mw[period].sum())
    reason = why_not_dispatched(DispatchCase(units, least_mw, case.losses), most_mw)
    return (period, reason) if reason else None


def _mismatch_mw(case: ScheduleCase, first_free: int, clock: Clock) -> float:
    """Return the least MW by which the periods from `first_free` on must miss their balances, by an LP.

    It is negative for a surplus, and 0 if it is within the tolerances. Zones are ignored.
    """
    resources = resources_of(case)
    (periods, count), size = resources.low.shape, resources.low.size
    period_of = sparse.kron(sparse.eye_array(periods), np.ones((1, count)), "csr")
    slacks = sparse.hstack([sparse.eye_array(periods), -sparse.eye_array(periods)])
    rows = [_ramp_rows(resources, 2 * periods)]
    anchors = [resources.low]
    if case.losses:
        anchors = [proportional_schedule(case, resources), resources.low, resources.high]
    for anchor in anchors:
        weights, target, below, above = linearised_balances(case, resources, anchor)
        matrix = sparse.hstack([period_of * weights.ravel(), slacks])
        rows.append(optimize.LinearConstraint(matrix, target - below, target + above))
    most_slack = np.tile(np.where(np.arange(periods) >= first_free, math.inf, _CLEAR_MW), 2)
    limits = optimize.Bounds(
        np.r_[resources.low.ravel(), np.zeros(2 * periods)], np.r_[resources.high.ravel(), most_slack]
    )
    found = optimize.milp(
        np.r_[np.zeros(size), np.ones(2 * periods)],
        bounds=limits,
        constraints=rows,
        options={"time_limit": clock.remaining_s},
    )
    if not found.success or found.fun <= _CLEAR_MW + 1e-6 * periods:
        return 0.0
    last_shortfall_mw, last_surplus_mw = found.x[size + periods - 1], found.x[-1]
    return math.copysign(found.fun, last_shortfall_mw - last_surplus_mw)


def _ramp_rows(resources: Resources, further_columns: int) -> optimize.LinearConstraint:
    """Return the ramp limits as LP rows over all outputs and so many further variables."""
    (periods, count), size = resources.low.shape, resources.low.size
    shape = size - count, size + further_columns
    rises = (
        sparse.eye_array(*shape, k=count) - sparse.eye_array(*shape)
        if periods > 1
        else sparse.csr_array(shape)
    )
    return optimize.LinearConstraint(
        rises, -np.tile(resources.ramp_down, periods - 1), np.tile(resources.ramp_up, periods - 1)
    )
