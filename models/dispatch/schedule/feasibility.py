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
from sosopt.models.dispatch.schedule.agents import Agents, agents_of, balances_around, even_schedule
from sosopt.models.dispatch.schedule.case import ScheduleCase
from sosopt.solvers.clock import Clock, untimed

_CLEAR_MW = 1e-5  # well beyond the tolerances of the model and of HiGHS


def why_infeasible(case: ScheduleCase, clock: Clock) -> str | None:
    found = _without_zones(case, clock)
    if found is None or not (case.losses or any(unit.zones_mw for unit in case.units)):
        return found[1] if found else None
    with untimed():
        from sosopt.models.dispatch.schedule.proof.first_unmet import first_unmet, unmet_text, unsure_text
    count, is_sure = first_unmet(case.first(found[0]), clock)
    return found[1] + unsure_text(is_sure) if count == found[0] else unmet_text(case, count, is_sure)


def _without_zones(case: ScheduleCase, clock: Clock) -> tuple[int, str] | None:
    """So many periods cannot be met, for this reason. Only a period alone is tried with its zones."""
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
    return (alone[0] + 1, f"Period {case.periods[alone[0]]} cannot be met. {alone[1]}") if alone else None


def _why_not_alone(case: ScheduleCase, period: int) -> tuple[int, str] | None:
    units = case.units if period == 0 else tuple(dataclasses.replace(unit, p0_mw=None) for unit in case.units)
    least_mw, most_mw = (float(case.demand_mw[period] + ends[period].sum()) for ends in case.bids[2:])
    reason = why_not_dispatched(DispatchCase(units, least_mw, case.losses), most_mw)
    return (period, reason) if reason else None


def _mismatch_mw(case: ScheduleCase, first_free: int, clock: Clock) -> float:
    """The least by which the periods from `first_free` on must miss their balances, without zones.

    It is negative for a surplus, and 0 if it is not clear.
    """
    agents = agents_of(case)
    (periods, count), size = agents.low.shape, agents.low.size
    period_of = sparse.kron(sparse.eye_array(periods), np.ones((1, count)), "csr")
    slacks = sparse.hstack([sparse.eye_array(periods), -sparse.eye_array(periods)])
    rows = [_ramp_rows(agents, 2 * periods)]
    for anchor in (even_schedule(case, agents), agents.low, agents.high) if case.losses else (agents.low,):
        weights, target, below, above = balances_around(case, agents, anchor)
        rows.append(
            optimize.LinearConstraint(
                sparse.hstack([period_of * weights.ravel(), slacks]), target - below, target + above
            )
        )
    most_slack = np.tile(np.where(np.arange(periods) >= first_free, math.inf, _CLEAR_MW), 2)
    limits = optimize.Bounds(
        np.r_[agents.low.ravel(), np.zeros(2 * periods)], np.r_[agents.high.ravel(), most_slack]
    )
    found = optimize.milp(
        np.r_[np.zeros(size), np.ones(2 * periods)],
        bounds=limits,
        constraints=rows,
        options={"time_limit": clock.remaining_s},
    )
    if not found.success or found.fun <= _CLEAR_MW + 1e-6 * periods:
        return 0.0
    return math.copysign(found.fun, found.x[size + periods - 1] - found.x[-1])


def _ramp_rows(agents: Agents, further_columns: int) -> optimize.LinearConstraint:
    (periods, count), size = agents.low.shape, agents.low.size
    shape = size - count, size + further_columns
    rises = (
        sparse.eye_array(*shape, k=count) - sparse.eye_array(*shape)
        if periods > 1
        else sparse.csr_array(shape)
    )
    return optimize.LinearConstraint(
        rises, -np.tile(agents.ramp_down, periods - 1), np.tile(agents.ramp_up, periods - 1)
    )
