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
    Placement,
    Plan,
    mean_total,
    plan_of,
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

Excesses = dict[tuple[str, int], tuple[float, str]]  # by kind and place: how much, if above 0, and in words
_SPELLINGS = {"bus": ("location", "site", "dglocation"), "p_kw": ("size", "dgsize", "capacity", "pdg")}


def audit(tables: CaseTables, claim: Table, options: Mapping[str, Any], allows_rounding: bool) -> Findings:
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
    placement, plan = _read_units(case, rows, faults), plan_of(case, point_estimates(case))
    has_q, count = np.array([row.has("q_kvar") for row in rows]), len(rows)
    reach_kw = np.repeat([half_last_digit(rows, column) for column in ("p_kw", "q_kvar")], count)

    def moved(shifts: Floats) -> Placement:
        shift_q = np.where(has_q, shifts[count:], shifts[:count] * case.q_per_p[0])
        return Placement(placement.bus, placement.p + shifts[:count], placement.q + shift_q)

    violations = [
        *_site_violations(case, placement),
        *_limit_violations(case, plan, moved, allows_rounding * reach_kw / BASE_KVA),
    ]
    rounding = f"rounding of each size by {reach_kw[0]:g} kW" + f" and {reach_kw[-1]:g} kvar" * bool(
        has_q.any()
    )
    if score_placement(plan, placement)[0] == math.inf:
        where = " in one of the scenarios" * (case.randomness is not None)
        text = f"the voltage collapses, or leaves 0.5 to 1.5 pu{where}"
        violations.append(Violation(text, 1.0, is_discrete=True))
        return Findings(None, violations, None, rounding, options=options)
    model = build_model(case)

    def objective_after(shifts: Floats) -> float:
        if score_placement(plan, moved(shifts))[0] == math.inf:
            return math.inf
        load_values(variables_of(model), values_at(case, plan, moved(shifts)))
        return float(model.objective())

    objective = objective_after(np.zeros(reach_kw.size))
    solution = report.solution_at(case, placement, float(model.penalty()))
    objective_range = functools.partial(range_over_rounding, objective_after, reach_kw / BASE_KVA)
    return Findings(objective, violations, solution, rounding, objective_range, options=options)


def _with_claims_units(claim: Table, rows: list[Row], options: Mapping[str, Any]) -> dict[str, Any]:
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
    places = {bus.label: place for place, bus in enumerate(case.feeder.buses) if bus.source_pu is None}
    units = []
    for row in rows:
        label, p_kw = row.label("bus"), row.number("p_kw")
        if row.has("bus") and label not in places:
            row.fault("bus", f"the case has no bus {label!r} other than a source")
        if not row.has("q_kvar") and case.q_per_p[0] < case.q_per_p[1]:
            row.fault("q_kvar", "is needed, as the power factor is free; or fix that with --power-factor")
        units.append((places.get(label, 0), p_kw, row.number("q_kvar", p_kw * case.q_per_p[0])))
    faults.raise_any()
    buses, p_kw, q_kvar = np.array(units).T
    return Placement(buses.astype(np.int64), p_kw / BASE_KVA, q_kvar / BASE_KVA)


def _site_violations(case: FeederCase, placement: Placement) -> Iterator[Violation]:
    for bus, count in collections.Counter(placement.bus.tolist()).items():
        label = case.feeder.buses[bus].label
        if count > 1:
            yield Violation(f"bus {label} has {count} units, and may have one", count - 1.0, is_discrete=True)
        if bus not in case.candidates:
            yield Violation(
                f"bus {label} has a unit, and is not among the buses allowed", 1.0, is_discrete=True
            )


def _limit_violations(
    case: FeederCase, plan: Plan, moved: Callable[[Floats], Placement], reach: Floats
) -> Iterator[Violation]:
    found = _excesses(case, plan, moved(np.zeros(reach.size)))

    def excesses_after(shifts: Floats) -> Floats:
        after = _excesses(case, plan, moved(shifts))
        return np.array([after.get(key, (1.0,))[0] for key in found])

    explained = explained_by_rounding(excesses_after, reach)
    for (amount, text), is_rounding in zip(found.values(), explained.tolist(), strict=True):
        if amount > 0:
            yield Violation(text, amount, is_rounding)


def _excesses(case: FeederCase, plan: Plan, placement: Placement) -> Excesses:
    found: Excesses = {}

    def add(
        kind: str, place: int, what: str, value: float, ends: tuple[float, float], unit: str, base: float
    ) -> None:
        name = "voltage limit" if kind == "v" else "limit"
        for side, excess, limit in (("below", ends[0] - value, ends[0]), ("above", value - ends[1], ends[1])):
            text = f"{what} {value:,.7g}{unit}, {excess:,.4g} {side} the {name} of {limit:,.7g}"
            found[kind + side, place] = excess / base, text

    for unit, (bus, p, q) in enumerate(zip(*placement, strict=True)):
        name, p_kw = f"the unit at bus {case.feeder.buses[bus].label} has", BASE_KVA * p
        add("p", unit, name, p_kw, (case.min_kw, case.max_kw), " kW", BASE_KVA)
        add(
            "q", unit, name, BASE_KVA * q, (case.q_per_p[0] * p_kw, case.q_per_p[1] * p_kw), " kvar", BASE_KVA
        )
    total_kw = BASE_KVA * mean_total(plan, placement)
    add("total", 0, "the units give", total_kw, (-math.inf, case.max_total_kw), " kW", BASE_KVA)
    if score_placement(plan, placement)[0] < math.inf:
        for index, (name, cap) in enumerate(zip(Indices._fields, case.caps, strict=True)):
            if cap < math.inf:
                add("cap", index, f"the {name} is", plan.expected[index], (-math.inf, cap), "", cap)
    if case.limits.soft or solve_scenario(plan, 0, placement) == math.inf:
        return found
    for place, (bus, feed) in enumerate(zip(case.feeder.buses, plan.tree.feed, strict=True)):
        add(
            "v",
            place,
            f"bus {bus.label} is at",
            math.sqrt(plan.flow.v_sq[place]),
            case.limits[:2],
            " pu",
            1.0,
        )
        if feed >= 0 and (branch := case.feeder.radial.branches[feed]).imax_a < math.inf:
            current_a = case.feeder.base_a * math.sqrt(plan.flow.current_sq[place])
            add(
                "i",
                place,
                f"branch {branch.label} carries",
                current_a,
                (0.0, branch.imax_a),
                " A",
                branch.imax_a,
            )
    return found
