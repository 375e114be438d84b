"""Audits an operating point. If only its controls are given, a power flow supplies the rest."""

from __future__ import annotations

import functools
import itertools
import math
from collections.abc import Callable, Iterator

import numpy as np

from sosopt.models.claims import Findings, Violation
from sosopt.models.formats.tables import Faults, Table, named
from sosopt.models.opf.algebra import flows_at, settings_by_place
from sosopt.models.opf.audit.claim import read_claim
from sosopt.models.opf.case import OpfCase
from sosopt.models.opf.formulation import build_model, load_state
from sosopt.models.opf.limits import Limited, limits_at
from sosopt.models.opf.network import KINDS, SHUNT
from sosopt.models.opf.solution import solution_at
from sosopt.models.opf.state import State, point_of, state_of
from sosopt.models.rounding import explained_by_rounding, range_over_rounding
from sosopt.solvers.numerics.arrays import Floats


@np.errstate(all="ignore")
def audit(case: OpfCase, table: Table, allows_rounding: bool) -> Findings:
    given, rounding = read_claim(case, table)
    complete = _completion(case, given, table.source)
    if (state := complete(given)) is None or np.isnan(_excesses(case, state)).any():
        text = "the power flow of these controls has no solution"
        return Findings(None, [Violation(text, 1.0, is_discrete=True)], None)
    reach, count = point_of(rounding), _excesses(case, state).size
    rounded = np.flatnonzero(reach)

    def moved_by(shifts: Floats) -> State | None:
        return complete(state_of(case.network, point_of(given) + np.bincount(rounded, shifts, reach.size)))

    def excesses_after(shifts: Floats) -> Floats:
        return np.ones(count) if (moved := moved_by(shifts)) is None else _excesses(case, moved)

    def objective_after(shifts: Floats) -> float:
        if (moved := moved_by(shifts)) is None:
            return math.inf
        load_state(case, model, moved)
        return float(model.objective())

    explained = iter(explained_by_rounding(excesses_after, allows_rounding * reach[rounded]).tolist())
    violations = []
    for element, labels, quantity, values, *ends, unit, size in _all_limits(case, state):
        for side, sign, limits in zip(
            ("below", "above"), (-1, 1), np.broadcast_arrays(*ends, values), strict=False
        ):
            for label, value, limit, is_rounding in zip(
                labels, values.tolist(), limits.tolist(), explained, strict=False
            ):
                if (excess := sign * (value - limit)) > 0:
                    text = f"{element} {label}: {quantity} {size * value:,.7g} {unit}".rstrip()
                    text += f", {size * excess:,.4g} {side} the limit of {size * limit:,.7g}"
                    violations.append(Violation(text, excess, is_rounding, is_discrete=element == "new"))
    model = build_model(case)
    load_state(case, model, state)
    most_mw, most_pu = case.network.base_mva * rounding.pg.max(), rounding.vm.max()
    allowance = (
        f"rounding of the last digits: of outputs by {most_mw:.2g} MW, of voltages by {most_pu:.2g} pu"
    )
    objective_range = functools.partial(range_over_rounding, objective_after, reach[rounded])
    return Findings(
        float(model.objective()), violations, solution_at(case, state), allowance, objective_range
    )


def _completion(case: OpfCase, given: State, source: str) -> Callable[[State], State | None]:
    network, faults = case.network, Faults()
    for control in np.flatnonzero(np.isnan(given.setting)):
        faults.add("{}: has no setting for the {} at {}".format(source, *network.control_names[control]))
    if not np.isnan(point_of(given)).any():
        return lambda state: state
    from sosopt.models.opf.flow.controlled import controlled, follow_controls, state_after

    data = controlled(case)
    held, is_slack = data.flow.holds_voltage, np.isin(np.arange(given.pg.size), data.slacks)
    for lacking, what, kind, labels in (
        (held & np.isnan(given.vm), "vm_pu", "bus", network.bus_labels),
        (~is_slack & np.isnan(given.pg), "pg_mw", "generator", network.generator_labels),
    ):
        if missing := list(itertools.compress(labels, lacking)):
            faults.add(f"{source}: has no {what} for {named(kind, missing)}")
    faults.raise_any()

    def complete(state: State) -> State | None:
        data.vm[held], data.pg[:], data.setting[:] = state.vm[held], state.pg, state.setting
        try:
            if not follow_controls(data):
                return None
        except ZeroDivisionError:  # a TCSC cancels a whole impedance
            return None
        found = state_after(case, data, state.is_present)
        # Whatever else is claimed must agree with that flow, which the balances then test.
        return State._make(
            np.where(np.isnan(own), other, own) for own, other in zip(state, found, strict=True)
        )

    return complete


def _excesses(case: OpfCase, state: State) -> Floats:
    return np.concatenate(
        [side for one in _all_limits(case, state) for side in (one.low - one.values, one.values - one.high)]
    )


def _all_limits(case: OpfCase, state: State) -> Iterator[Limited]:
    """With the equalities, which `limits_at` leaves out."""
    yield from limits_at(case, state)
    network, flows = case.network, flows_at(case, state)
    buses, branches, controls, names = (
        network.buses,
        network.branches,
        network.controls,
        network.control_names,
    )
    shunts = settings_by_place(network, state.setting)[SHUNT]
    for quantity, unit, given, taken, at_start, at_end in (
        ("surplus of P", "MW", state.pg, buses.pd + buses.gs * state.vm**2, flows.p_from, flows.p_to),
        ("surplus of Q", "Mvar", state.qg, buses.qd - shunts * state.vm**2, flows.q_from, flows.q_to),
    ):
        terms = (network.generators.bus, given), (branches.start, -at_start), (branches.end, -at_end)
        surplus = sum(np.bincount(places, powers, taken.size) for places, powers in terms) - taken
        yield Limited("bus", network.bus_labels, quantity, surplus, 0.0, 0.0, unit, network.base_mva)
    references, firsts = (
        np.flatnonzero(buses.is_reference),
        dict(
            zip(buses.island[buses.is_reference][::-1], np.flatnonzero(buses.is_reference)[::-1], strict=True)
        ),
    )
    turned = state.va - buses.va
    apart = turned[references] - turned[[firsts[island] for island in buses.island[references]]]
    yield Limited(
        "bus",
        [network.bus_labels[bus] for bus in references],
        "angle off its reference",
        apart,
        0.0,
        0.0,
        "degrees",
        math.degrees(1),
    )
    for control in np.flatnonzero(controls.step):
        (kind, label), step, above = (
            names[control],
            controls.step[control],
            state.setting[[control]] - controls.low[control],
        )
        off = above - step * np.rint(above / step)
        yield Limited(
            "bus" if kind == "shunt" else "branch",
            [label],
            f"{kind} off its step by",
            off,
            0.0,
            0.0,
            "steps",
            1 / step,
        )
    for new_kind, count in case.new_devices.items():
        placed = state.is_present[controls.is_candidate & (controls.kind == new_kind)].sum(keepdims=True)
        yield Limited("new", [KINDS[new_kind]], "count", placed, count, count, "", 1.0)
