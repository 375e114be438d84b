"""Presents a radial state as JSON, as a table and as figures."""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from typing import Any

from sosopt.models.feeder.case.definition import FeederCase
from sosopt.models.feeder.report import layout_keys, lowest_voltage
from sosopt.models.feeder.topology import why_not_radial
from sosopt.models.problem import Column, Solution

_FLOW_KEYS = ("loss_kw", "vmin_pu", "vm_pu", "current_a")


def solution(case: FeederCase, model: Any) -> dict[str, Any]:
    """Return a solved model's switch positions and power flow, beside the initial ones, as plain data."""
    feeder = case.feeder
    buses, branches = [bus.label for bus in feeder.buses], [branch.label for branch in feeder.branches]
    closed = [model.closed[label].value > 0.5 for label in branches]
    changes = list(zip(branches, case.initially_closed, closed, strict=True))
    vm_pu = [math.sqrt(model.v_sq[label].value) for label in buses]
    return {
        "open": [label for label, _, after in changes if not after],
        "loss_kw": float(model.loss()),
        "vmin_pu": min(vm_pu),
        "penalty_kw": float(model.penalty()),
        "to_open": [label for label, before, after in changes if before and not after],
        "to_close": [label for label, before, after in changes if after and not before],
        "initial": {"open": [label for label, before, _ in changes if not before], **_initial_flow(case)},
        "vm_pu": vm_pu,
        "current_a": [feeder.base_a * math.sqrt(max(model.current_sq[label].value, 0)) for label in branches],
        **layout_keys(feeder, case.limits),
    }


def _initial_flow(case: FeederCase) -> dict[str, Any]:
    """Return the status and the power flow of the switch positions that the case came with."""
    from sosopt.models.feeder.flow.power_flow import solve_power_flow

    if why_not_radial(case.feeder, case.initially_closed):
        return {"status": "not_radial"} | dict.fromkeys(_FLOW_KEYS)
    flow = solve_power_flow(case.feeder, case.initially_closed)
    return {key: getattr(flow, key) for key in ("status", *_FLOW_KEYS)}


def columns(solution: Solution) -> list[Column]:
    """Return a table of all branches, with their positions and currents before and after."""

    def positions(state: Solution) -> list[str]:
        opened = set(state["open"])
        return ["open" if label in opened else "closed" for label in solution["branch"]]

    initial = solution["initial"]
    return [
        Column("branch", "Branch", solution["branch"]),
        Column("from_bus", "From", solution["from_bus"]),
        Column("to_bus", "To", solution["to_bus"]),
        Column("before", "Before", positions(initial)),
        Column("after", "After", positions(solution)),
        Column("current_before_a", "Before (A)", initial["current_a"] or [None] * len(solution["branch"])),
        Column("current_a", "After (A)", solution["current_a"]),
    ]


def brief_columns(solution: Solution) -> list[Column]:
    """Return the rows of `columns` for the branches that are open before or after."""
    opened = {*solution["open"], *solution["initial"]["open"]}
    shown = [label in opened for label in solution["branch"]]
    return [
        column._replace(values=list(itertools.compress(column.values, shown))) for column in columns(solution)
    ]


def totals(solution: Solution) -> str:
    """Return the summary's lines on the switches to operate, and on the loss before and after."""

    def listed(key: str) -> str:
        return ", ".join(map(str, solution[key])) or "none"

    def flow(state: Solution) -> str:
        return f"loss {state['loss_kw']:,.4f} kW, {lowest_voltage(solution, state)}"

    initial = solution["initial"]
    before = {"not_radial": "not radial", "collapsed": "the voltage collapses"}.get(initial["status"])
    penalty = f", penalty {solution['penalty_kw']:,.4f} kW" if solution["penalty_kw"] else ""
    return (
        f"To open:  {listed('to_open')}\nTo close: {listed('to_close')}\n"
        f"Before:   {before or flow(initial)}\nAfter:    {flow(solution)}{penalty}"
    )


def draw(panels: Sequence[Any], solution: Solution) -> None:
    """Draw the diagram, the voltages and the currents into three panels."""
    from sosopt.models.feeder.drawing import draw_currents, draw_diagram, draw_voltages

    draw_diagram(panels[0], solution, solution["open"], newly_closed=solution["to_close"])
    draw_voltages(panels[1], solution)
    draw_currents(panels[2], solution)
