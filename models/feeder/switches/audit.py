"""Audits the switch positions that somebody claims."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from sosopt.models.claims import Findings, Violation
from sosopt.models.feeder.case.definition import FeederCase
from sosopt.models.feeder.case.reading import read_reconfig_case
from sosopt.models.feeder.flow.grid import empty_tree, grid_of
from sosopt.models.feeder.flow.sweep import empty_flow, solve_state
from sosopt.models.feeder.formulation.model import build_model, variables_of
from sosopt.models.feeder.network import Feeder
from sosopt.models.feeder.reading.tables import read_feeder
from sosopt.models.feeder.switches import report
from sosopt.models.feeder.switches.claim import read_positions
from sosopt.models.feeder.switches.states import point_of
from sosopt.models.feeder.topology import grow_forest, named_branches, named_buses
from sosopt.models.formats.tables import CaseTables, Table
from sosopt.models.problem import Solution
from sosopt.solvers.task import load_values


def audit(tables: CaseTables, table: Table, options: Mapping[str, Any]) -> Findings:
    """Recompute the loss of claimed switch positions on the Pyomo model, and list what they violate."""
    case = read_reconfig_case(tables, **options)
    branches = case.feeder.branches
    # The claim may name branches of the tables that no source reaches, and that the case leaves out.
    positions, is_list = read_positions(read_feeder(tables), table)
    closed = [positions.get(one.label, one.closed or (is_list and one.switchable)) for one in branches]
    unnamed = [index for index, one in enumerate(branches) if one.switchable and one.label not in positions]
    not_checked = []
    if unnamed and not is_list:
        not_checked.append(
            f"the position of {named_branches(case.feeder, unnamed)}, which is taken from the case"
        )
    violations = []
    for branch, is_closed in zip(branches, closed, strict=True):
        if not branch.switchable and is_closed != branch.closed:
            text = f"branch {branch.label} is {'closed' if is_closed else 'open'}, and has no switch"
            violations.append(Violation(text, 1.0, is_discrete=True))
    faults = list(_loops_and_islands(case.feeder, closed))
    switched = tuple(branch._replace(switchable=True) for branch in branches)
    case = dataclasses.replace(case, feeder=dataclasses.replace(case.feeder, branches=switched))
    grid = grid_of(case.feeder, case.limits)
    tree, flow = empty_tree(grid), empty_flow(grid)
    tree.closed[:] = closed
    if not faults and solve_state(grid, tree, flow) == math.inf:
        faults.append("the voltage collapses: these branches cannot carry the load")
    if faults:
        violations += [Violation(text, 1.0, is_discrete=True) for text in faults]
        not_checked.append("voltages and currents, for want of a radial power flow")
        return Findings(None, violations, None, not_checked=not_checked)
    model = build_model(case)
    load_values(variables_of(model), point_of(grid, tree, flow))
    solution = report.solution(case, model)
    violations += _broken_limits(case, solution)
    return Findings(float(model.objective()), violations, solution, not_checked=not_checked)


def _loops_and_islands(feeder: Feeder, closed: Sequence[bool]) -> Iterator[str]:
    """Yield a sentence for each loop that the closed branches form, and one for the unsupplied buses."""
    indices = [index for index, is_closed in enumerate(closed) if is_closed]
    looping, cut_off = grow_forest(feeder, indices)
    forest = set(indices) - set(looping)
    for last in looping:
        loop = _loop_of(feeder, forest, last)
        ends = {bus for index in loop for bus in (feeder.branches[index].start, feeder.branches[index].end)}
        sources = sorted(ends.intersection(feeder.sources))
        joined = f", through the sources at {named_buses(feeder, sources)}" * (len(sources) > 1)
        yield f"the feeder is not radial: a loop is closed by {named_branches(feeder, loop)}{joined}"
    if cut_off:
        yield f"the feeder has an island: no source reaches {named_buses(feeder, cut_off)}"


def _loop_of(feeder: Feeder, forest: set[int], last: int) -> list[int]:
    """Return the branches of the loop that `last` closes in a forest. All sources count as one bus."""
    merged = dict.fromkeys(feeder.sources, -1)
    ends = {
        index: [merged.get(bus, bus) for bus in (feeder.branches[index].start, feeder.branches[index].end)]
        for index in (*forest, last)
    }
    links: dict[int, list[tuple[int, int]]] = {}
    for index in forest:
        for one, other in (ends[index], ends[index][::-1]):
            links.setdefault(one, []).append((other, index))
    start, bus = ends[last]
    came_by, reached = {start: (start, last)}, [start]
    for one in reached:
        for other, index in links.get(one, []):
            if other not in came_by:
                came_by[other] = one, index
                reached.append(other)
    loop = [last]
    while bus != start:
        bus, index = came_by[bus]
        loop.append(index)
    return sorted(loop)


def _broken_limits(case: FeederCase, solution: Solution) -> Iterator[Violation]:
    """Yield a violation for each voltage and current of a solution that breaks a hard limit."""
    low_pu, high_pu = case.limits.hard_range_pu
    for bus, v_pu in zip(case.feeder.buses, solution["vm_pu"], strict=True):
        for side, excess, limit in (("below", low_pu - v_pu, low_pu), ("above", v_pu - high_pu, high_pu)):
            if excess > 0:
                text = f"bus {bus.label} is at {v_pu:.7g} pu, {excess:.4g} {side} the voltage limit"
                yield Violation(f"{text} of {limit:.10g}", excess)
    for branch, current_a in zip(case.feeder.branches, solution["current_a"], strict=True):
        if (excess := current_a - branch.imax_a) > 0 and not case.limits.soft:
            text = f"branch {branch.label} carries {current_a:,.7g} A, {excess:,.4g} above its rating"
            yield Violation(f"{text} of {branch.imax_a:,.7g}", excess / branch.imax_a)
