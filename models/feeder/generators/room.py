"""Explains why the size limits leave no room for the units, or why an answer's units give no power."""

from __future__ import annotations

import math
from collections.abc import Sequence

from sosopt.models.feeder.case.definition import FeederCase
from sosopt.models.feeder.case.scenarios import unit_moments
from sosopt.models.feeder.network import BASE_KVA, LIMIT_MARGIN
from sosopt.solvers.conflicts import amount_text, limit_text

_NOTHING_KW = 1e-3


def why_smallest_do_not_fit(case: FeederCase) -> str | None:
    """Return a message if even the smallest units exceed the limit on the total, and otherwise None."""
    least_kw, most_kw = _total_mean_share(case) * case.min_kw, case.max_total_kw
    if least_kw <= most_kw + BASE_KVA * LIMIT_MARGIN:
        return None
    return (
        f"The smallest units give {least_kw:,.6g} kW, above the {most_kw:,.6g} kW allowed in all, by "
        f"{least_kw - most_kw:,.6g} kW. Lower --min-kw or --units, or raise --max-total-kw."
        f"{_default_total(case)}"
    )


def why_nothing_is_placed(case: FeederCase, ratings_kw: Sequence[float]) -> str | None:
    """Return the reason why units of these ratings give no power, or None if they give some."""
    if _total_mean_share(case) * math.fsum(ratings_kw) >= _NOTHING_KW:
        return None
    if reason := _why_no_room(case):
        return reason
    from sosopt.models.feeder.diagnosis import Operation, measure_limits

    without_units = measure_limits(Operation("", case.feeder.radial), case.limits)
    if without_units and without_units.reached:
        reached = limit_text(without_units.reached[0]) + without_units.reached[0].place
        return f"Every unit has 0 kW. Without them the feeder is already at {reached}."
    net_kw = BASE_KVA * math.fsum(bus.net_load_pu.real for bus in case.feeder.buses)
    exports = f" The feeder's net load is already {amount_text(net_kw, 'kW')}." * (net_kw <= 0)
    return (
        "Every unit has 0 kW, since no size was found that improves the objective at these buses (--buses) "
        f"and this power factor (--power-factor).{exports} --min-kw forces a size."
    )


def _total_mean_share(case: FeederCase) -> float:
    """Return what all units give on average, for each kW of their common rating."""
    return math.fsum(moments.mean for moments in unit_moments(case))


def _why_no_room(case: FeederCase) -> str | None:
    """Name the options that hold every unit's output at 0, whatever the feeder does."""
    reasons = []
    if case.max_total_kw < _NOTHING_KW:
        allowed = amount_text(round(case.max_total_kw, 6), "kW")
        reasons.append(f"The units may give {allowed} in all; raise --max-total-kw.{_default_total(case)}")
    if case.max_kw < _NOTHING_KW:
        reasons.append(f"A unit may give at most {amount_text(case.max_kw, 'kW')}; raise --max-kw.")
    elif _total_mean_share(case) * case.max_kw < _NOTHING_KW:
        reasons.append("The units' mean output is 0 at any rating; see --uncertain and --distribution.")
    return f"There is no room for any unit. {' '.join(reasons)}" if reasons else None


def _default_total(case: FeederCase) -> str:
    """Return a sentence on the default of --max-total-kw if the case has that value, and otherwise ""."""
    load_kw = math.fsum(bus.p_kw for bus in case.feeder.buses)
    if case.max_total_kw != max(load_kw, 0.0):
        return ""
    return f" Its default is the sum of the loads, which is {amount_text(round(load_kw, 6), 'kW')} here."
