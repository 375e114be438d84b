"""A dispatch as JSON, as a table and as a figure."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from sosopt.models.problem import Column, Solution, name_ticks

if TYPE_CHECKING:
    from sosopt.models.dispatch.period.case import DispatchCase


def solution(case: DispatchCase, model: Any) -> dict[str, Any]:
    """Return the dispatch that a model holds, as the `solution` of a result."""
    p_mw = [float(output.value) for output in model.p.values()]
    found = {
        "p_mw": p_mw,
        "loss_mw": float(model.loss()),
        "demand_mw": case.demand_mw,
        "unit": [unit.label for unit in case.units],
        "unit_cost": [float(cost()) for cost in model.unit_cost.values()],
        "pmin_mw": [unit.pmin_mw for unit in case.units],
        "pmax_mw": [unit.pmax_mw for unit in case.units],
    }
    fuels = [unit.curves[unit.cheapest_curve(p)].fuel for unit, p in zip(case.units, p_mw, strict=True)]
    return found | ({"fuel": fuels} if any(fuel is not None for fuel in fuels) else {})


def columns(solution: Solution) -> list[Column]:
    headings = {
        "unit": "Unit",
        "fuel": "Fuel",
        "p_mw": "Output (MW)",
        "pmin_mw": "Min (MW)",
        "pmax_mw": "Max (MW)",
        "unit_cost": "Cost ($/h)",
    }
    return [Column(name, heading, solution[name]) for name, heading in headings.items() if name in solution]


def totals(solution: Solution) -> str:
    """Return the summary's line on the power balance."""
    return (
        f"Generation {math.fsum(solution['p_mw']):,.4f} MW = demand {solution['demand_mw']:,.4f} MW "
        f"+ loss {solution['loss_mw']:,.4f} MW"
    )


def draw(panels: Sequence[Any], solution: Solution) -> None:
    """Draw each unit's output within a bar of its limits."""
    (axes,) = panels
    places = range(len(solution["p_mw"]))
    ranges_mw = [high - low for low, high in zip(solution["pmin_mw"], solution["pmax_mw"], strict=True)]
    axes.bar(places, ranges_mw, bottom=solution["pmin_mw"], color="0.85", label="Limits")
    axes.plot(places, solution["p_mw"], "o", markersize=5 if len(places) <= 60 else 2.5, label="Output")
    name_ticks(axes, solution["unit"])
    axes.set(xlabel="Unit", ylabel="MW")
    axes.use_sticky_edges = False
    axes.margins(x=0.01, y=0.05)
    axes.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=2, frameon=False)
