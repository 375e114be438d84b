"""Every limit of a schedule, as a function of a claim's numbers and in the field's words."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from scipy import sparse

from sosopt.models.dispatch.schedule.case import ScheduleCase
from sosopt.solvers.numerics.arrays import Floats, Integers


class Limits(NamedTuple):
    """The limits of one kind, such as all upward ramps, as arrays by period and element."""

    excess_mw: Floats  # above 0 where one is broken, and not finite where there is none
    slopes: list[tuple[Integers, Floats | float]]  # the places of numbers in the claim, and the slope in each
    text: Callable[[int, int, str], str]  # from the period, the element and the excess


def mw_text(mw: float) -> str:
    """Format a power with the digits that a paper would print, and never as 0 unless it is."""
    return f"{mw:.2g} MW" if 0 < abs(mw) < 1e-3 else f"{mw:,.4f}".rstrip("0").rstrip(".") + " MW"


def delivered_mw(case: ScheduleCase, p_mw: Floats) -> Floats:
    """Return each period's generation less its loss."""
    return p_mw.sum(axis=1) - [case.losses.loss_mw(row) if case.losses else 0.0 for row in p_mw]


def jacobian_of(limits: list[Limits], size: int) -> sparse.csr_array:
    """Return the slopes of all excesses in a claim's numbers, with a row for each limit."""
    blocks = []
    for excess_mw, terms, _ in limits:
        rows = np.arange(excess_mw.size).reshape(excess_mw.shape)
        parts = [[array.ravel() for array in np.broadcast_arrays(rows, *term)] for term in terms]
        row, column, slope = map(np.concatenate, zip(*parts, strict=True))
        blocks.append(sparse.csr_array((slope, (row, column)), shape=(excess_mw.size, size)))
    return sparse.vstack(blocks, format="csr")


class ScheduleLimits:
    """Measures claims against a case's limits. With `has_periods`, the messages name the period."""

    def __init__(self, case: ScheduleCase, has_periods: bool) -> None:
        self._case, self._has_periods = case, has_periods

    def at(self, mw: Floats) -> list[Limits]:
        """Return every kind of limit, measured at the numbers of a claim (`Claim.mw`)."""
        count, places = len(self._case.units), np.arange(mw.size).reshape(mw.shape)
        p_mw, own = mw[:, :count], places[:, :count]
        limits = [*self._outputs(p_mw, own), *self._ramps(p_mw, own), self._zones(p_mw, own)]
        return [
            *limits,
            *self._served_demands(mw[:, count:-1], places[:, count:-1]),
            *self._balances(mw, places),
        ]

    def _when(self, period: int, word: str = "in") -> str:
        """Return the words that name a period in a message, such as " in hour 3"."""
        return f" {word} {self._case.period_word} {self._case.periods[period]}" * self._has_periods

    def _outputs(self, p_mw: Floats, places: Integers) -> Iterator[Limits]:
        """Yield the units' minimum, maximum and fixed outputs as limits."""
        units = self._case.units

        def limits(field: str, sign: float, words: str) -> Limits:
            ends_mw = np.array([getattr(unit, field) for unit in units], float)
            return Limits(
                sign * (p_mw - ends_mw),
                [(places, sign)],
                lambda t, n, excess: (
                    f"unit {units[n].label} gives {mw_text(p_mw[t, n])}{self._when(t)}, "
                    f"{excess} {words} of {mw_text(ends_mw[n])}"
                ),
            )

        yield limits("pmin_mw", -1.0, "below its minimum")
        yield limits("pmax_mw", 1.0, "above its maximum")
        yield limits("fixed_mw", -1.0, "below its fixed output")
        yield limits("fixed_mw", 1.0, "above its fixed output")

    def _ramps(self, p_mw: Floats, places: Integers) -> Iterator[Limits]:
        units = self._case.units
        before_mw = np.vstack([np.array([unit.p0_mw for unit in units], float), p_mw[:-1]])
        follows = np.arange(len(p_mw))[:, None] > 0

        def limits(field: str, sign: float, way: str) -> Limits:
            most_mw = np.array([getattr(unit, field) for unit in units])
            return Limits(
                sign * (p_mw - before_mw) - most_mw,
                [(places, sign), (np.roll(places, 1, axis=0), np.where(follows, -sign, 0.0))],
                lambda t, n, excess: (
                    f"unit {units[n].label} ramps {excess} too fast{self._when(t, 'into')}: {way} from "
                    f"{mw_text(before_mw[t, n])} to {mw_text(p_mw[t, n])}, "
                    f"with a limit of {mw_text(most_mw[n])}"
                ),
            )

        yield limits("ramp_up_mw", 1.0, "up")
        yield limits("ramp_down_mw", -1.0, "down")

    def _zones(self, p_mw: Floats, places: Integers) -> Limits:
        units = self._case.units
        owners = [place for place, unit in enumerate(units) for _ in unit.zones_mw]
        low_mw, high_mw = np.array([zone for unit in units for zone in unit.zones_mw]).reshape(-1, 2).T
        off_centre_mw = p_mw[:, owners] - (low_mw + high_mw) / 2
        return Limits(
            (high_mw - low_mw) / 2 - np.abs(off_centre_mw),
            [(places[:, owners], np.where(off_centre_mw < 0, 1.0, -1.0))],
            lambda t, n, excess: (
                f"unit {units[owners[n]].label} gives {mw_text(p_mw[t, owners[n]])}{self._when(t)}, "
                f"{excess} inside its prohibited zone from {mw_text(low_mw[n])} to {mw_text(high_mw[n])}"
            ),
        )

    def _served_demands(self, served_mw: Floats, places: Integers) -> Iterator[Limits]:
        """Yield each customer's least and greatest demand as limits."""

        def limits(ends_mw: Floats, sign: float, words: str) -> Limits:
            return Limits(
                sign * (served_mw - ends_mw),
                [(places, sign)],
                lambda t, n, excess: (
                    f"customer {self._case.customers[n]} takes {mw_text(served_mw[t, n])}{self._when(t)}, "
                    f"{excess} {words} of {mw_text(ends_mw[t, n])}"
                ),
            )

        yield limits(self._case.bids.dmin_mw, -1.0, "below its minimum")
        yield limits(self._case.bids.dmax_mw, 1.0, "above its bid")

    def _balances(self, mw: Floats, places: Integers) -> Iterator[Limits]:
        """Yield the balance as a limit on each side, and likewise a stated total demand.

        Customers whose demands the claim leaves out may take whatever their bids allow.
        """
        case, count = self._case, len(self._case.units)
        p_mw, served_mw, total_mw = mw[:, :count], mw[:, count:-1], mw[:, -1:]
        is_free, has_total = np.isnan(served_mw), ~np.isnan(total_mw)
        made_mw, net_mw = p_mw.sum(axis=1), delivered_mw(case, p_mw)[:, None]
        delivery = 1.0 - case.losses.incremental(p_mw) if case.losses else np.ones(p_mw.shape)

        def limits(ends_mw: Floats, sign: float, words: str, bids: str) -> Iterator[Limits]:
            taken_mw = (case.demand_mw + np.where(is_free, ends_mw, served_mw).sum(axis=1))[:, None]
            due_mw = np.where(has_total, total_mw, taken_mw)
            served_slopes = np.where(is_free, 0.0, -sign)

            def text(t: int, _: int, excess: str) -> str:
                due = bids if is_free[t].any() and not has_total[t, 0] else "the demand of"
                lost = f" and the loss of {mw_text(made_mw[t] - net_mw[t, 0])}" * (case.losses is not None)
                return (
                    f"the balance is off{self._when(t)}: generation of {mw_text(made_mw[t])} is {excess} "
                    f"{words} {due} {mw_text(due_mw[t, 0])}{lost}"
                )

            yield Limits(
                sign * (net_mw - due_mw),
                [
                    (places[:, :count], sign * delivery),
                    (places[:, count:-1], served_slopes * ~has_total),
                    (places[:, -1:], -sign * has_total),
                ],
                text,
            )
            yield Limits(
                np.where(has_total, sign * (total_mw - taken_mw), -math.inf),
                [(places[:, -1:], sign), (places[:, count:-1], served_slopes)],
                lambda t, _, excess: (
                    f"the demand of {mw_text(total_mw[t, 0])}{self._when(t)} is {excess} {words} {bids} "
                    f"{mw_text(taken_mw[t, 0])}"
                ),
            )

        yield from limits(case.bids.dmin_mw, -1.0, "short of", "the customers' minimum of")
        yield from limits(case.bids.dmax_mw, 1.0, "above", "the customers' bids of")
