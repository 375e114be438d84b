"""Audits a schedule that somebody claims."""

from __future__ import annotations

import dataclasses
import functools
import math
from collections.abc import Iterator

import numpy as np

from sosopt.models.claims import Findings, Violation
from sosopt.models.dispatch.audit.claim.reading import Claim, read_claim
from sosopt.models.dispatch.audit.limits import ScheduleLimits, delivered_mw, mw_text, slopes_of
from sosopt.models.dispatch.audit.shares import best_shares
from sosopt.models.dispatch.schedule import report
from sosopt.models.dispatch.schedule.case import Bids, ScheduleCase
from sosopt.models.dispatch.schedule.formulation import build_model, load_schedule
from sosopt.models.formats.tables import Table, named
from sosopt.models.rounding import explained_by_rounding
from sosopt.models.units.curves import Unit
from sosopt.solvers.algebra.components import the_objective
from sosopt.solvers.numerics.arrays import Floats


def audit(case: ScheduleCase, table: Table, allows_rounding: bool) -> Findings:
    claim, freed = read_claim(case, table), dataclasses.replace(case, units=without_fixings(case.units))
    served_mw = np.array([_completed(case, claim, period, 1.0)[0] for period in range(len(case.periods))])
    model = build_model(freed)
    load_schedule(model, freed, np.hstack([claim.mw[:, : len(case.units)], -served_mw]))
    return Findings(
        float(the_objective(model)()),
        violations_of(ScheduleLimits(case, has_periods=True), claim, allows_rounding),
        report.solution(freed, model),
        rounding_text(claim),
        functools.partial(objective_range, case, claim),
        list(_left_out(case, claim)),
    )


def without_fixings(units: tuple[Unit, ...]) -> tuple[Unit, ...]:
    """So that the model takes the claimed outputs, and not its own."""
    return tuple(dataclasses.replace(unit, fixed_mw=None) for unit in units)


def violations_of(limits: ScheduleLimits, claim: Claim, allows_rounding: bool) -> list[Violation]:
    def moved(shifts: Floats) -> Floats:
        return claim.mw + shifts.reshape(claim.mw.shape)

    def excesses_after(shifts: Floats) -> Floats:
        excesses = np.concatenate([kind.excess_mw.ravel() for kind in limits.at(moved(shifts))])
        return np.where(np.isnan(excesses), -math.inf, excesses)

    explained = explained_by_rounding(
        excesses_after,
        allows_rounding * claim.rounding_mw.ravel(),
        lambda shifts: slopes_of(limits.at(moved(shifts)), shifts.size),
    )
    violations = []
    for excess_mw, _, text in limits.at(claim.mw):
        own, explained = explained[: excess_mw.size].reshape(excess_mw.shape), explained[excess_mw.size :]
        for period, place in np.argwhere(excess_mw > 0).tolist():
            amount = float(excess_mw[period, place])
            violations.append(
                Violation(text(period, place, mw_text(amount)), amount, bool(own[period, place]))
            )
    return violations


def rounding_text(claim: Claim) -> str:
    own_mw, total_mw = claim.rounding_mw[:, :-1], claim.rounding_mw[:, -1].max()
    each, in_all = mw_text(own_mw.max()), mw_text(own_mw.sum(axis=1).max())
    text = f"rounding of each number by up to {each}, and so of a balance by {in_all}"
    text += f"; of a stated total by {mw_text(total_mw)}" * bool(total_mw)
    return (
        text + "; that is less than so few digits could hide, and --tolerance allows more" * claim.is_coarse
    )


def objective_range(case: ScheduleCase, claim: Claim) -> tuple[float, float]:
    """Over the rounding, and over every way to share what is left out."""
    count, ends = len(case.units), np.zeros(2)
    for period, (row, rounding) in enumerate(zip(claim.mw, claim.rounding_mw, strict=True)):
        costs = sum(
            map(_cost_range, case.units, row[:count].tolist(), rounding[:count].tolist()), np.zeros(2)
        )
        if case.customers:
            c1, c2, _, dmax_mw = (array[period] for array in case.bids)
            swing = (np.abs(c1) + 2 * np.abs(c2) * dmax_mw).max() * 2 * rounding.sum()
            least, most = (_completed(case, claim, period, sign)[1] for sign in (-1.0, 1.0))
            ends += np.array([least - swing, most + swing]) - costs[::-1]
        else:
            ends += costs
    return float(ends[0]), float(ends[1])


def _cost_range(unit: Unit, p_mw: float, rounding_mw: float) -> Floats:
    """On each fuel that is within the rounding."""
    ends = []
    for position, curve in enumerate(unit.curves):
        low_mw, high_mw = unit.curve_range_mw(position)
        if low_mw - rounding_mw - 1e-9 <= p_mw <= high_mw + rounding_mw + 1e-9:
            steepest = abs(curve.c1) + 2 * abs(curve.c2 * p_mw) + abs(curve.valve_amp * curve.valve_freq)
            ends += [curve.cost(p_mw) + side * steepest * rounding_mw for side in (-1, 1)]
    return np.array([min(ends), max(ends)])


def _completed(case: ScheduleCase, claim: Claim, period: int, sign: float) -> tuple[Floats, float]:
    """A period's demands with the most benefit, or the least if `sign` is -1, and a bound on that benefit."""
    row, count = claim.mw[period], len(case.units)
    given_mw, (c1, c2, dmin_mw, dmax_mw) = row[count:-1], (array[period] for array in case.bids)
    if not (is_free := np.isnan(given_mw)).any():
        return given_mw, float(c1 @ given_mw + c2 @ given_mw**2)
    total_mw = delivered_mw(case, row[None, :count])[0] if math.isnan(row[-1]) else row[-1]
    ends_mw = (np.where(is_free, end_mw, given_mw) for end_mw in (dmin_mw, dmax_mw))
    shares_mw, most = best_shares(Bids(sign * c1, sign * c2, *ends_mw), total_mw)
    return shares_mw, sign * most


def _left_out(case: ScheduleCase, claim: Claim) -> Iterator[str]:
    is_free = np.isnan(claim.mw[:, len(case.units) : -1]) & (case.bids.dmin_mw < case.bids.dmax_mw)
    if is_free.any():
        who = named("customer", [case.customers[place] for place in np.flatnonzero(is_free.any(axis=0))])
        periods = [case.periods[place] for place in np.flatnonzero(is_free.any(axis=1))]
        when = "" if len(periods) == len(case.periods) else f" in {named(case.period_word, periods)}"
        yield (
            f"each customer's share of the demand ({who}{when}); only their total is held to the bids, "
            "and the benefit is that of the best shares"
        )
