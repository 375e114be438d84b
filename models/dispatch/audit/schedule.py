"""Audits a schedule that somebody claims."""

from __future__ import annotations

import dataclasses
import functools
import math
from collections.abc import Iterator

import numpy as np

from sosopt.models.claims import Findings, Violation
from sosopt.models.dispatch.audit.claim.reading import Claim, read_claim
from sosopt.models.dispatch.audit.limits import ScheduleLimits, delivered_mw, jacobian_of, mw_text
from sosopt.models.dispatch.audit.shares import best_shares
from sosopt.models.dispatch.schedule import report
from sosopt.models.dispatch.schedule.case import Bids, ScheduleCase
from sosopt.models.dispatch.schedule.formulation import build_model, load_schedule
from sosopt.models.formats.tables import Table, named
from sosopt.models.rounding import explained_by_rounding
from sosopt.models.units.curves import Unit
from sosopt.models.units.expressions import quadratic, quadratic_slope
from sosopt.solvers.algebra.components import the_objective
from sosopt.solvers.numerics.arrays import Floats


def audit(case: ScheduleCase, table: Table, allows_rounding: bool) -> Findings:
    """Return a claimed schedule's objective on the Pyomo model, and every limit that it breaks."""
    claim = read_claim(case, table)
    freed = dataclasses.replace(case, units=without_fixings(case.units))
    served_mw = np.array(
        [_completed_demands(case, claim, period, 1.0)[0] for period in range(len(case.periods))]
    )
    model = build_model(freed)
    load_schedule(model, freed, np.hstack([claim.mw[:, : len(case.units)], -served_mw]))
    return Findings(
        float(the_objective(model)()),
        violations_of(ScheduleLimits(case, has_periods=True), claim, allows_rounding),
        report.solution(freed, model),
        rounding_text(claim),
        functools.partial(objective_range, case, claim),
        list(_not_checked(case, claim)),
    )


def without_fixings(units: tuple[Unit, ...]) -> tuple[Unit, ...]:
    """Return the units with no output fixed, so that a model of them takes the claimed outputs."""
    return tuple(dataclasses.replace(unit, fixed_mw=None) for unit in units)


def violations_of(limits: ScheduleLimits, claim: Claim, allows_rounding: bool) -> list[Violation]:
    """Return the limits that a claim breaks, each marked if the rounding of its digits explains it."""

    def moved(shifts: Floats) -> Floats:
        return claim.mw + shifts.reshape(claim.mw.shape)

    def excesses_after(shifts: Floats) -> Floats:
        excesses = np.concatenate([kind.excess_mw.ravel() for kind in limits.at(moved(shifts))])
        return np.where(np.isnan(excesses), -math.inf, excesses)

    explained = explained_by_rounding(
        excesses_after,
        allows_rounding * claim.rounding_mw.ravel(),
        lambda shifts: jacobian_of(limits.at(moved(shifts)), shifts.size),
    )
    violations = []
    for excess_mw, _, text in limits.at(claim.mw):
        is_rounding = explained[: excess_mw.size].reshape(excess_mw.shape)
        explained = explained[excess_mw.size :]
        for period, place in np.argwhere(excess_mw > 0).tolist():
            amount = float(excess_mw[period, place])
            violations.append(
                Violation(text(period, place, mw_text(amount)), amount, bool(is_rounding[period, place]))
            )
    return violations


def rounding_text(claim: Claim) -> str:
    """Say in words how much rounding the audit allows the claim's numbers."""
    own_mw, total_mw = claim.rounding_mw[:, :-1], claim.rounding_mw[:, -1].max()
    each, in_all = mw_text(own_mw.max()), mw_text(own_mw.sum(axis=1).max())
    text = f"rounding of each number by up to {each}, and so of a balance by {in_all}"
    if total_mw:
        text += f"; of a stated total by {mw_text(total_mw)}"
    if claim.is_coarse:
        text += "; that is less than so few digits could hide, and --tolerance allows more"
    return text


def objective_range(case: ScheduleCase, claim: Claim) -> tuple[float, float]:
    """Return the least and the greatest objective over a claim's rounding and the demands it leaves out."""
    count, ends = len(case.units), np.zeros(2)
    for period, (row, rounding) in enumerate(zip(claim.mw, claim.rounding_mw, strict=True)):
        costs = sum(
            map(_cost_range, case.units, row[:count].tolist(), rounding[:count].tolist()), np.zeros(2)
        )
        if case.customers:
            c1, c2, _, dmax_mw = (array[period] for array in case.bids)
            steepest = quadratic_slope(np.abs(c1), np.abs(c2), dmax_mw).max()
            swing = steepest * 2 * rounding.sum()
            least, most = (_completed_demands(case, claim, period, sign)[1] for sign in (-1.0, 1.0))
            ends += np.array([least - swing, most + swing]) - costs[::-1]
        else:
            ends += costs
    return float(ends[0]), float(ends[1])


def _cost_range(unit: Unit, p_mw: float, rounding_mw: float) -> Floats:
    """Return a unit's least and greatest cost within the rounding of an output, on any fuel there."""
    ends = []
    for position, curve in enumerate(unit.curves):
        low_mw, high_mw = unit.curve_range_mw(position)
        if low_mw - rounding_mw - 1e-9 <= p_mw <= high_mw + rounding_mw + 1e-9:
            amp, freq = curve.ripple_coefficients
            steepest = quadratic_slope(abs(curve.c1), abs(curve.c2), abs(p_mw)) + amp * freq
            ends += [curve.cost(p_mw) + side * steepest * rounding_mw for side in (-1, 1)]
    return np.array([min(ends), max(ends)])


def _completed_demands(case: ScheduleCase, claim: Claim, period: int, sign: float) -> tuple[Floats, float]:
    """Return a period's demands, with those left out chosen for the most benefit, and a bound on that.

    With a `sign` of -1 they are chosen for the least benefit.
    """
    row, count = claim.mw[period], len(case.units)
    given_mw = row[count:-1]
    c1, c2, dmin_mw, dmax_mw = (array[period] for array in case.bids)
    if not (is_free := np.isnan(given_mw)).any():
        return given_mw, float(quadratic(0.0, c1, c2, given_mw).sum())
    total_mw = delivered_mw(case, row[None, :count])[0] if math.isnan(row[-1]) else row[-1]
    ends_mw = (np.where(is_free, end_mw, given_mw) for end_mw in (dmin_mw, dmax_mw))
    shares_mw, most = best_shares(Bids(sign * c1, sign * c2, *ends_mw), total_mw)
    return shares_mw, sign * most


def _not_checked(case: ScheduleCase, claim: Claim) -> Iterator[str]:
    """Yield a remark on the customers' demands that the claim leaves out, if there are any."""
    is_free = np.isnan(claim.mw[:, len(case.units) : -1]) & (case.bids.dmin_mw < case.bids.dmax_mw)
    if is_free.any():
        who = named("customer", [case.customers[place] for place in np.flatnonzero(is_free.any(axis=0))])
        periods = [case.periods[place] for place in np.flatnonzero(is_free.any(axis=1))]
        when = "" if len(periods) == len(case.periods) else f" in {named(case.period_word, periods)}"
        yield (
            f"each customer's share of the demand ({who}{when}); only their total is held to the bids, "
            "and the benefit is that of the best shares"
        )
