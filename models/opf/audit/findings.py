"""Audits an operating point. If only its controls are given, a power flow supplies the rest."""

from __future__ import annotations

import functools
import itertools
import math
from collections.abc import Callable, Iterator

import numpy as np

from sosopt.models.claims import Findings, Violation
from sosopt.models.formats.tables import Faults, Table, named
from sosopt.models.opf.answer.limits import Limited, balances_at, limits_at
from sosopt.models.opf.answer.solution import solution_at
from sosopt.models.opf.audit.claim import read_claim
from sosopt.models.opf.case import OpfCase
from sosopt.models.opf.model.equations import Quantity, equations_at
from sosopt.models.opf.model.formulation import build_model, load_state
from sosopt.models.opf.network import KINDS, SHUNT
from sosopt.models.opf.state import State, point_of, state_of
from sosopt.models.rounding import explained_by_rounding, range_over_rounding
from sosopt.solvers.numerics.arrays import Floats


@np.errstate(all="ignore")
def audit(case: OpfCase, table: Table, allows_rounding: bool) -> Findings:
    """Return the limits that a claimed point breaks, and whether the rounding of its digits explains each."""
    given, rounding = read_claim(case, table)
    complete = _completion(case, given, table.source)
    if (state := complete(given)) is None or np.isnan(_excesses(case, state)).any():
        text = "the power flow of these controls has no solution"
        return Findings(None, [Violation(text, 1.0, is_discrete=True)], None)
    most_shifts, count = point_of(rounding), _excesses(case, state).size
    rounded = np.flatnonzero(most_shifts)

    def moved_by(shifts: Floats) -> State | None:
        return complete(
            state_of(case.network, point_of(given) + np.bincount(rounded, shifts, most_shifts.size))
        )

    def excesses_after(shifts: Floats) -> Floats:
        return np.ones(count) if (moved := moved_by(shifts)) is None else _excesses(case, moved)

    def objective_after(shifts: Floats) -> float:
        if (moved := moved_by(shifts)) is None:
            return math.inf
        load_state(case, model, moved)
        return float(model.objective())

    is_explained = explained_by_rounding(excesses_after, allows_rounding * most_shifts[rounded])
    violations = list(_violations(case, state, iter(is_explained.tolist())))
    model = build_model(case)
    load_state(case, model, state)
    most_mw, most_pu = case.network.base_mva * rounding.pg.max(), rounding.vm.max()
    allowance = (
        f"rounding of the last digits: of outputs by {most_mw:.2g} MW, of voltages by {most_pu:.2g} pu"
    )
    objective_range = functools.partial(range_over_rounding, objective_after, most_shifts[rounded])
    return Findings(
        float(model.objective()), violations, solution_at(case, state), allowance, objective_range
    )


def _completion(case: OpfCase, given: State, source: str) -> Callable[[State], State | None]:
    """Return a function that fills in what a claim leaves out by a power flow, or gives None if none exists.

    Raises InputError if the claim lacks a control that the power flow needs.
    """
    network, faults = case.network, Faults()
    for control in np.flatnonzero(np.isnan(given.setting)):
        faults.add("{}: has no setting for the {} at {}".format(source, *network.control_names[control]))
    if not np.isnan(point_of(given)).any():
        return lambda state: state
    from sosopt.models.opf.flow.controlled import controlled_flow, solve_for_controls, solved_state

    data = controlled_flow(case)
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
            if not solve_for_controls(data):
                return None
        except ZeroDivisionError:  # a TCSC cancels a whole impedance
            return None
        found = solved_state(case, data, state.is_present)
        # Whatever else is claimed must agree with that flow, which the balances then test.
        return State._make(
            np.where(np.isnan(own), other, own) for own, other in zip(state, found, strict=True)
        )

    return complete


def _excesses(case: OpfCase, state: State) -> Floats:
    """Return by how much the state passes each lower and upper limit; a kept limit has a negative excess."""
    return np.concatenate(
        [side for one in _all_limits(case, state) for side in (one.low - one.values, one.values - one.high)]
    )


def _violations(case: OpfCase, state: State, is_explained: Iterator[bool]) -> Iterator[Violation]:
    """Yield each broken limit in words. `is_explained` says of each excess if rounding is its cause."""
    for limited in _all_limits(case, state):
        element, quantity, unit, _ = limited.quantity
        for side, sign, limits in (("below", -1, limited.low), ("above", 1, limited.high)):
            limits = np.broadcast_to(limits, limited.values.shape).tolist()
            for row, (value, limit) in enumerate(zip(limited.values.tolist(), limits, strict=True)):
                excess, is_rounding = sign * (value - limit), next(is_explained)
                if excess > 0:
                    scale = limited.scale(row)
                    text = f"{element} {limited.labels[row]}: {quantity} {scale * value:,.7g} {unit}".rstrip()
                    text += f", {scale * excess:,.4g} {side} the limit of {scale * limit:,.7g}"
                    yield Violation(text, excess, is_rounding, is_discrete=element == "new")


def _all_limits(case: OpfCase, state: State) -> Iterator[Limited]:
    """Yield all that the model requires: limits, balances, reference angles and the discrete decisions."""
    equations = equations_at(case, state)
    yield from limits_at(case, state, equations)
    yield from balances_at(case, equations)
    yield _reference_angles(case, state)
    yield from _discrete_decisions(case, state)


def _reference_angles(case: OpfCase, state: State) -> Limited:
    """Return how far each reference bus is off its angle, if its island may be turned as a whole."""
    buses, labels = case.network.buses, case.network.bus_labels
    references = np.flatnonzero(buses.is_reference)
    offsets = (state.va - buses.va)[references]
    _, first_in_island, island = np.unique(buses.island[references], return_index=True, return_inverse=True)
    quantity = Quantity("bus", "angle off its reference", "degrees", math.degrees(1))
    apart = offsets - offsets[first_in_island[island]]
    return Limited(quantity, [labels[bus] for bus in references], apart, 0.0, 0.0)


def _discrete_decisions(case: OpfCase, state: State) -> Iterator[Limited]:
    """Yield how far each stepped setting is from a step, and how many new devices of each kind there are."""
    controls, names = case.network.controls, case.network.control_names
    positions = controls.step_positions(state.setting)
    for control, off_steps in zip(np.flatnonzero(controls.step), positions - np.rint(positions), strict=True):
        (name, label), step = names[control], controls.step[control]
        element = "bus" if controls.kind[control] == SHUNT else "branch"
        quantity = Quantity(element, f"{name} off its step by", "steps", 1 / step)
        yield Limited(quantity, [label], np.array([off_steps * step]), 0.0, 0.0)
    for kind, count in case.new_devices.items():
        placed = state.is_present[controls.is_candidate & (controls.kind == kind)].sum(keepdims=True)
        yield Limited(Quantity("new", "count"), [KINDS[kind]], placed, count, count)
