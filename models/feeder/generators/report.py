"""Presents a placement as JSON, as a table and as figures."""

from __future__ import annotations

import logging
import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from sosopt.models.feeder.case.definition import FeederCase
from sosopt.models.feeder.network import BASE_KVA
from sosopt.models.feeder.report import layout_keys, lowest_voltage
from sosopt.models.problem import Column, Objective, Solution, number_text

if TYPE_CHECKING:
    from sosopt.models.feeder.generators.placement import CaseArrays, Placement

OBJECTIVES = (
    Objective("loss", "Loss", "kW", "loss_kw"),
    Objective("deviation", "Deviation", "", "voltage_deviation"),
    Objective("stability", "1 / VSI", "", "inverse_vsi"),
)
_STATE_KEYS = ("loss_kw", "voltage_deviation", "inverse_vsi", "vmin_pu", "vm_pu", "current_a")
_SCHEMES = {"2m": "2m points", "2m+1": "2m+1 points", "monte_carlo": "Monte Carlo"}


def solution(case: FeederCase, model: Any) -> dict[str, Any]:
    """Return a solved model's placement as plain data, and warn if its units give no power."""
    from sosopt.models.feeder.generators.model_values import placement_in
    from sosopt.models.feeder.generators.room import why_nothing_is_placed

    placement = placement_in(case, model)
    if reason := why_nothing_is_placed(case, (BASE_KVA * placement.p).tolist()):
        logging.getLogger("sosopt").warning("%s", reason)
    return solution_at(case, placement, float(model.penalty()))


def solution_at(case: FeederCase, placement: Placement, penalty: float) -> dict[str, Any]:
    """Return a placement, its power flow and that without units as plain data, with any statistics."""
    from sosopt.models.feeder.case.scenarios import point_estimates
    from sosopt.models.feeder.generators.placement import arrays_of, empty_placement

    feeder, arrays = case.feeder, arrays_of(case, point_estimates(case))
    units = [
        {"bus": feeder.buses[bus].label, "p_kw": BASE_KVA * float(p), "q_kvar": BASE_KVA * float(q) + 0.0}
        for bus, p, q in zip(*placement, strict=True)
    ]
    initial = _state(case, arrays, empty_placement(0))
    found = {
        "dg": units,
        **_state(case, arrays, placement),
        "penalty": penalty,
        "weights": case.weights._asdict(),
        "initial": {"status": "solved" if initial["vm_pu"] else "collapsed", **initial},
        "open": [branch.label for branch in feeder.branches if not branch.closed],
        **layout_keys(feeder, case.limits),
    }
    if case.randomness is None:
        return found
    from sosopt.models.feeder.generators.statistics import statistics

    for unit, source in zip(units, case.randomness.sources, strict=True):
        unit["source"] = source
    return found | statistics(case, placement, penalty)


def _state(case: FeederCase, arrays: CaseArrays, placement: Placement) -> dict[str, Any]:
    """Return the indices, voltages and currents at the mean inputs; all None if the voltage collapses."""
    from sosopt.models.feeder.flow.indices import deviation_and_margin
    from sosopt.models.feeder.flow.sweep import branch_flows
    from sosopt.models.feeder.generators.placement import solve_scenario

    loss_kw = solve_scenario(arrays, 0, placement)
    if loss_kw == math.inf:
        return dict.fromkeys(_STATE_KEYS)
    deviation, margin = deviation_and_margin(arrays.grid, arrays.tree, arrays.flow)
    vm_pu = (arrays.flow.v_sq**0.5).tolist()
    _, _, current_sq = branch_flows(arrays.grid, arrays.tree, arrays.flow)
    in_closed = iter((case.feeder.base_a * current_sq**0.5).tolist())
    current_a = [next(in_closed) if branch.closed else 0.0 for branch in case.feeder.branches]
    return dict(zip(_STATE_KEYS, (loss_kw, deviation, margin**-2, min(vm_pu), vm_pu, current_a), strict=True))


def objective_label(solution: Solution | None) -> tuple[str, str]:
    """Return the name and unit of the objective: those of its index, if it is just one."""
    weights = solution["weights"] if solution else {}
    used = [objective for objective in OBJECTIVES if weights.get(objective.name)]
    if not solution or len(used) > 1 or weights[used[0].name] != 1 or solution["penalty"]:
        return "Objective", ""
    return used[0].heading, used[0].unit


def objective_value(solution: Solution, objective: Objective) -> float:
    """Return one index of a solution; with random inputs, its expected value."""
    if "estimates" in solution:
        return solution["estimates"]["2m"][objective.key]["mean"]
    return solution[objective.key]


def columns(solution: Solution) -> list[Column]:
    """Return a table of the units."""
    headings = {"bus": "Bus", "p_kw": "P (kW)", "q_kvar": "Q (kvar)"}
    headings |= {"source": "Source"} if "estimates" in solution else {}
    return [Column(key, heading, [unit[key] for unit in solution["dg"]]) for key, heading in headings.items()]


def totals(solution: Solution) -> str:
    """Return the summary's lines on the indices before and after, and on their spread under uncertainty."""

    def indices(state: Solution) -> str:
        if not state["vm_pu"]:
            return "the voltage collapses"
        loss, deviation, stability = (number_text(state[objective.key]) for objective in OBJECTIVES)
        return (
            f"loss {loss} kW, deviation {deviation}, 1 / VSI {stability}, {lowest_voltage(solution, state)}"
        )

    def estimate(moments: Solution) -> str:
        mean, std = (
            "unknown" if moments[key] is None else number_text(moments[key]) for key in ("mean", "std")
        )
        return f"mean {mean}, standard deviation {std}"

    penalty = f", penalty {number_text(solution['penalty'])}" if solution["penalty"] else ""
    lines = [f"Before: {indices(solution['initial'])}", f"After:  {indices(solution)}{penalty}"]
    if "estimates" in solution:
        lines += ["", "That is at the mean inputs, and the powers are ratings. The objective varies:"]
        for scheme, name in _SCHEMES.items():
            lines.append(f"  {name:<12} {estimate(solution['estimates'][scheme]['objective'])}")
        lines.append(
            f"A limit is broken in {solution['violation_probability']:.2%} of {solution['draws']:,} draws."
        )
    return "\n".join(lines)


def draw(panels: Sequence[Any], solution: Solution) -> None:
    """Draw the diagram and the voltages into two panels."""
    from sosopt.models.feeder.drawing import draw_diagram, draw_voltages

    draw_diagram(panels[0], solution, solution["open"], units=solution["dg"])
    draw_voltages(panels[1], solution)
