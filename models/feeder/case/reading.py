"""Reads a case from a feeder's tables and the user's options, and checks both."""

from __future__ import annotations

import math
from typing import Any

from sosopt.models.feeder.case.definition import NO_CAPS, FeederCase, Indices
from sosopt.models.feeder.case.randomness import checked_randomness
from sosopt.models.feeder.network import Feeder, Limits
from sosopt.models.feeder.options import checked_limits, refuse_limits_on_no_load_voltages, with_generation
from sosopt.models.feeder.reading.tables import read_feeder, without_dead_buses
from sosopt.models.feeder.topology import loops_without_switch, named_branches, refuse_unless_radial
from sosopt.models.formats.tables import CaseTables, as_label
from sosopt.solvers.errors import InputError
from sosopt.solvers.settings import checked_count, checked_number, checked_weights, listed, numbers_by_name

MOST_UNITS = 200
_MOST_SCENARIO_BUSES = 100_000  # each has four variables in the Pyomo model


def read_reconfig_case(
    tables: CaseTables, *, dg: Any = None, vmin: float = 0.9, vmax: float = 1.05, soft_limits: bool = False
) -> FeederCase:
    """Return the case whose decisions are the switch positions. The keywords are `reconfig`'s options."""
    limits = checked_limits(vmin, vmax, soft_limits)
    feeder = _supplied_feeder(tables, limits, dg)
    if looping := loops_without_switch(feeder):
        raise InputError(
            f"no switch can open the loop, or path between sources, at {named_branches(feeder, looping)}"
        )
    closed = tuple(branch.closed for branch in feeder.branches)
    return FeederCase(feeder, limits, decides_switches=True, initially_closed=closed)


def read_placement_case(
    tables: CaseTables,
    *,
    objective: Any = "loss",
    at_most: Any = None,
    units: int = 3,
    buses: Any = None,
    min_kw: float = 0.0,
    max_kw: float = 1500.0,
    max_total_kw: float | None = None,
    power_factor: float | None = None,
    min_power_factor: float | None = None,
    uncertain: Any = None,
    distribution: Any = None,
    draws: int | None = None,
    dg: Any = None,
    vmin: float = 0.95,
    vmax: float = 1.05,
    soft_limits: bool = False,
) -> FeederCase:
    """Return the case whose decisions are the units' sites and sizes. The keywords are `dg`'s options."""
    limits = checked_limits(vmin, vmax, soft_limits)
    units = checked_count("units", units, least=1)
    if units > MOST_UNITS:
        raise InputError(f"units: {units:,} must be at most {MOST_UNITS}")
    max_kw = checked_number("max_kw", max_kw, least=0.0, most=1e9)
    if checked_number("min_kw", min_kw, least=0.0) > max_kw:
        raise InputError(f"min_kw: {min_kw:g} is above max_kw, {max_kw:g}")
    feeder = _supplied_feeder(tables, limits, dg)
    refuse_unless_radial(feeder, [branch.closed for branch in feeder.branches])
    if max_total_kw is None:
        max_total_kw = max(math.fsum(bus.p_kw for bus in feeder.buses), 0.0)
    case = FeederCase(
        feeder=feeder,
        limits=limits,
        units=units,
        candidates=_candidates(feeder, buses, units),
        min_kw=float(min_kw),
        max_kw=max_kw,
        max_total_kw=checked_number("max_total_kw", max_total_kw, least=0.0),
        q_per_p=_q_per_p(power_factor, min_power_factor),
        weights=Indices(0.0, 0.0, 0.0)._replace(**checked_weights(objective, Indices._fields)),
        caps=NO_CAPS._replace(**numbers_by_name("at_most", at_most or {}, Indices._fields, least=1e-12)),
        randomness=checked_randomness(uncertain, units, distribution, draws),
    )
    _refuse_too_many_scenarios(case)
    return case


def _supplied_feeder(tables: CaseTables, limits: Limits, dg: Any) -> Feeder:
    """Read the feeder, add the user's fixed generation, and drop the empty buses that no source can reach."""
    refuse_limits_on_no_load_voltages(tables, limits)
    return without_dead_buses(with_generation(read_feeder(tables), dg))


def _candidates(feeder: Feeder, buses: Any, units: int) -> tuple[int, ...]:
    """Return the indices of the buses that may take a unit: those listed, or all but the sources."""
    positions = {bus.label: position for position, bus in enumerate(feeder.buses)}
    chosen = set(positions.values()) - set(feeder.sources)
    if buses is not None:
        labels = [as_label(label) for label in listed("buses", buses)]
        for label in labels:
            if positions.get(label) not in chosen:
                reason = (
                    f"bus {label!r} is a source" if label in positions else f"the case has no bus {label!r}"
                )
                raise InputError(f"buses: {reason}")
        chosen = {positions[label] for label in labels}
    if units > len(chosen):
        raise InputError(f"units: {units} need a bus each, and there are only {len(chosen)} to choose from")
    return tuple(sorted(chosen))


def _q_per_p(power_factor: Any, min_power_factor: Any) -> tuple[float, float]:
    """Return the least and the greatest Q / P of a unit, from a fixed or a least power factor."""
    if min_power_factor is not None:
        if power_factor is not None:
            raise InputError("min_power_factor: frees the power factor, which power_factor fixes; give one")
        most = math.tan(math.acos(checked_number("min_power_factor", min_power_factor, least=0.1, most=1.0)))
        return -most, most
    fixed = checked_number(
        "power_factor", 1.0 if power_factor is None else power_factor, least=-1.0, most=1.0
    )
    if abs(fixed) < 0.1:
        raise InputError(f"power_factor: {fixed:g} must be from 0.1 to 1, or negative for units that draw Q")
    ratio = math.copysign(math.tan(math.acos(abs(fixed))), fixed) + 0.0
    return ratio, ratio


def _refuse_too_many_scenarios(case: FeederCase) -> None:
    """Raise InputError if the scenarios of the random inputs would make the Pyomo model too large."""
    if case.randomness is None:
        return
    buses = case.feeder.buses
    has_spread = case.randomness.distributions.load_std_share > 0
    random_loads = sum(bool(bus.p_kw or bus.q_kvar) for bus in buses) if has_spread else 0
    scenarios = 2 * (case.units + random_loads)
    if scenarios * len(buses) > _MOST_SCENARIO_BUSES:
        hint = "; the distribution load_std_share=0 leaves the loads certain" if has_spread else ""
        raise InputError(
            f"uncertain: {scenarios:,} scenarios of {len(buses):,} buses are beyond the limit of "
            f"{_MOST_SCENARIO_BUSES:,} buses in all{hint}"
        )
