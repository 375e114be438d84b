"""Audits a placement that somebody claims."""

from __future__ import annotations

import collections
import functools
import math
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np

from sosopt.models.claims import Findings, Violation, half_last_digit
from sosopt.models.feeder.case.definition import FeederCase, Indices
from sosopt.models.feeder.case.reading import read_placement_case
from sosopt.models.feeder.case.scenarios import point_estimates
from sosopt.models.feeder.formulation.model import build_model, variables_of
from sosopt.models.feeder.generators import report
from sosopt.models.feeder.generators.model_values import values_at
from sosopt.models.feeder.generators.placement import (
    CaseArrays,
    Placement,
    arrays_of,
    mean_total,
    score_placement,
    solve_scenario,
)
from sosopt.models.feeder.network import BASE_KVA
from sosopt.models.formats.tables import CaseTables, Faults, Row, Table, read_rows
from sosopt.models.rounding import explained_by_rounding, range_over_rounding
from sosopt.solvers.errors import InputError
from sosopt.solvers.numerics.arrays import Floats
from sosopt.solvers.settings import listed
from sosopt.solvers.task import load_values

Excesses = dict[str, tuple[float, str]]
"""For each limit: the amount by which it is broken, which is negative if it holds, and a sentence on that."""
_SPELLINGS = {"bus": ("location", "site", "dglocation"), "p_kw": ("size", "dgsize", "capacity", "pdg")}


def audit(tables: CaseTables, claim: Table, options: Mapping[str, Any], allows_rounding: bool) -> Findings:
    """Recompute the objective of claimed units on the Pyomo model, and list what they violate.

    With `allows_rounding`, a violation that the rounding of the printed sizes explains is marked as such.
    """
    faults, units = Faults(), {"p_kw": "kW", "q_kvar": "kvar"}
    rows = read_rows(
        claim,
        faults,
        required=("bus", "p_kw"),
        optional=("q_kvar", "source"),
        units=units,
        spellings=_SPELLINGS,
    )
    faults.raise_any()
    options = _with_claims_units(claim, rows, options)
    case = read_placement_case(tables, **options)
    placement = _read_units(case, rows, faults)
    arrays = arrays_of(case, point_estimates(case))
    has_q, count = np.array([row.has("q_kvar") for row in rows]), len(rows)
    reach_kw = np.repeat([half_last_digit(rows, column) for column in ("p_kw", "q_kvar")], count)

    def moved(shifts: Floats) -> Placement:
        """Return the claim with its P and then its Q shifted. A Q that it does not state follows P."""
        shift_q = np.where(has_q, shifts[count:], shifts[:count] * case.q_per_p[0])
        return Placement(placement.bus, placement.p + shifts[:count], placement.q + shift_q)

    violations = [
        *_site_violations(case, placement),
        *_limit_violations(case, arrays, moved, allows_rounding * reach_kw / BASE_KVA),
    ]
    rounding = f"rounding of each size by {reach_kw[0]:g} kW"
    if has_q.any():
        rounding += f" and {reach_kw[-1]:g} kvar"
    if score_placement(arrays, placement)[0] == math.inf:
        where = " in one of the scenarios" if case.randomness else ""
        text = f"the voltage collapses, or leaves 0.5 to 1.5 pu{where}"
        violations.append(Violation(text, 1.0, is_discrete=True))
        return Findings(None, violations, None, rounding, options=options)
    model = build_model(case)

    def objective_after(shifts: Floats) -> float:
        if score_placement(arrays, moved(shifts))[0] == math.inf:
            return math.inf
        load_values(variables_of(model), values_at(case, arrays, moved(shifts)))
        return float(model.objective())

    objective = objective_after(np.zeros(reach_kw.size))
    solution = report.solution_at(case, placement, float(model.penalty()))
    objective_range = functools.partial(range_over_rounding, objective_after, reach_kw / BASE_KVA)
    return Findings(objective, violations, solution, rounding, objective_range, options=options)


def _with_claims_units(claim: Table, rows: list[Row], options: Mapping[str, Any]) -> dict[str, Any]:
    """Return the options with the claim's number of units and their sources, which must not conflict."""
    if not rows:
        raise InputError(f"{claim.source}: has no units")
    if options.get("units", len(rows)) != len(rows):
        raise InputError(
            f"{claim.source}: has {len(rows)} units, and the option units says {options['units']}"
        )
    sources = [row.cells.get("source", "") for row in rows]
    if not any(sources):
        return {**options, "units": len(rows)}
    stated = listed("uncertain", options.get("uncertain", sources))
    if sorted(stated * (len(rows) if len(stated) == 1 else 1)) != sorted(sources):
        raise InputError(f"{claim.source}: has other sources than the option uncertain names")
    return {**options, "units": len(rows), "uncertain": sources}


def _read_units(case: FeederCase, rows: list[Row], faults: Faults) -> Placement:
    """Return the claim's rows as a placement, or raise InputError with all their faults."""
    positions = {
        bus.label: position for position, bus in enumerate(case.feeder.buses) if bus.source_pu is None
    }
    units = []
    for row in rows:
        label, p_kw = row.label("bus"), row.number("p_kw")
        if row.has("bus") and label not in positions:
            row.fault("bus", f"the case has no bus {label!r} other than a source")
        if not row.has("q_kvar") and case.q_per_p[0] < case.q_per_p[1]:
            row.fault("q_kvar", "is needed, as the power factor is free; or fix that with --power-factor")
        units.append((positions.get(label, 0), p_kw, row.number("q_kvar", p_kw * case.q_per_p[0])))
    faults.raise_any()
    buses, p_kw, q_kvar = np.array(units).T
    return Placement(buses.astype(np.int64), p_kw / BASE_KVA, q_kvar / BASE_KVA)


def _site_violations(case: FeederCase, placement: Placement) -> Iterator[Violation]:
    """Yield a violation for each bus that has several units, or is not a candidate."""
    for bus, count in collections.Counter(placement.bus.tolist()).items():
        label = case.feeder.buses[bus].label
        if count > 1:
            yield Violation(f"bus {label} has {count} units, and may have one", count - 1.0, is_discrete=True)
        if bus not in case.candidates:
            yield Violation(
                f"bus {label} has a unit, and is not among the buses allowed", 1.0, is_discrete=True
            )


def _limit_violations(
    case: FeederCase, arrays: CaseArrays, moved: Callable[[Floats], Placement], reach: Floats
) -> Iterator[Violation]:
    """Yield the limits that a claim breaks, and whether shifting its sizes within `reach` explains each."""
    found = _excesses(case, arrays, moved(np.zeros(reach.size)))

    def excesses_after(shifts: Floats) -> Floats:
        after = _excesses(case, arrays, moved(shifts))
        return np.array([after.get(key, (1.0,))[0] for key in found])

    explained = explained_by_rounding(excesses_after, reach)
    for (amount, text), is_rounding in zip(found.values(), explained.tolist(), strict=True):
        if amount > 0:
            yield Violation(text, amount, is_rounding)


def _excesses(case: FeederCase, arrays: CaseArrays, placement: Placement) -> Excesses:
    """Measure a placement against each limit on its sizes, its indices, the voltages and the currents."""
    found: Excesses = {}

    def add(key: str, what: str, value: float, low: float, high: float, unit: str, base: float) -> None:
        """Record a value's excess over each end of its range, as a share of `base`."""
        name = "voltage limit" if unit == " pu" else "limit"
        for side, excess, limit in (("below", low - value, low), ("above", value - high, high)):
            text = f"{what} {value:,.7g}{unit}, {excess:,.4g} {side} the {name} of {limit:,.7g}"
            found[f"{key} {side}"] = excess / base, text

    for unit, (bus, p, q) in enumerate(zip(*placement, strict=True)):
        what, p_kw = f"the unit at bus {case.feeder.buses[bus].label} has", BASE_KVA * p
        least_kvar, most_kvar = (q_per_p * p_kw for q_per_p in case.q_per_p)
        add(f"p {unit}", what, p_kw, case.min_kw, case.max_kw, " kW", BASE_KVA)
        add(f"q {unit}", what, BASE_KVA * q, least_kvar, most_kvar, " kvar", BASE_KVA)
    total_kw = BASE_KVA * mean_total(arrays, placement)
    add("total", "the units give", total_kw, -math.inf, case.max_total_kw, " kW", BASE_KVA)
    if score_placement(arrays, placement)[0] < math.inf:
        for name, expected, cap in zip(Indices._fields, arrays.expected, case.caps, strict=True):
            if cap < math.inf:
                add(name, f"the {name} is", expected, -math.inf, cap, "", cap)
    if case.limits.soft or solve_scenario(arrays, 0, placement) == math.inf:
        return found
    vmin_pu, vmax_pu, _ = case.limits
    for index, (bus, feed) in enumerate(zip(case.feeder.buses, arrays.tree.feed, strict=True)):
        vm_pu = math.sqrt(arrays.flow.v_sq[index])
        add(f"v {index}", f"bus {bus.label} is at", vm_pu, vmin_pu, vmax_pu, " pu", 1.0)
        if feed >= 0 and (branch := case.feeder.radial.branches[feed]).imax_a < math.inf:
            current_a = case.feeder.base_a * math.sqrt(arrays.flow.current_sq[index])
            what = f"branch {branch.label} carries"
            add(f"i {index}", what, current_a, 0.0, branch.imax_a, " A", branch.imax_a)
    return found
