"""A schedule as JSON, as a table and as figures."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from sosopt.models.dispatch.schedule.periods import duration_text
from sosopt.models.problem import Column, Solution, name_ticks

if TYPE_CHECKING:
    from sosopt.models.dispatch.schedule.case import ScheduleCase

_BY_PERIOD = {
    "loss_mw": "Loss (MW)",
    "period_benefit": "Benefit ($)",
    "period_cost": "Cost ($)",
    "period_profit": "Profit ($)",
    "price": "Price ($/MWh)",
}
_MOST_SHOWN = 12  # units, in the summary and in the legend


def solution(case: ScheduleCase, model: Any) -> dict[str, Any]:
    """Return the schedule that a model holds, as the `solution` of a result."""
    blocks, prices = list(model.period.values()), getattr(model, "_prices", None)
    costs = [math.fsum(cost() for cost in block.unit_cost.values()) for block in blocks]
    found = {
        "p_mw": [[float(output.value) for output in block.p.values()] for block in blocks],
        "demand_mw": case.demand_mw.tolist(),
        "loss_mw": [float(block.loss()) for block in blocks],
        "cost": math.fsum(costs),
        "period_cost": costs,
        "price": None if prices is None else (prices / case.period_h).tolist(),
        "period": list(case.periods),
        "period_h": case.period_h,
        "unit": [unit.label for unit in case.units],
    }
    if any(curve.fuel is not None for unit in case.units for curve in unit.curves):
        found["fuel"] = [
            [unit.curves[unit.cheapest_curve(block.p[unit.label].value)].fuel for unit in case.units]
            for block in blocks
        ]
    if not case.customers:
        return found
    benefits = [float(benefit()) for benefit in model.benefit.values()]
    return found | {
        "demand_mw": [
            [float(model.served[period, one].value) for one in case.customers] for period in case.periods
        ],
        "dmax_mw": case.bids.dmax_mw.tolist(),
        "benefit": math.fsum(benefits),
        "period_benefit": benefits,
        "period_profit": [benefit - cost for benefit, cost in zip(benefits, costs, strict=True)],
        "customer": list(case.customers),
    }


def _demands_mw(solution: Solution) -> list[float]:
    """Return each period's total demand."""
    return list(map(math.fsum, solution["demand_mw"])) if "customer" in solution else solution["demand_mw"]


def _by_element(solution: Solution, element: str, key: str, letter: str) -> list[Column]:
    """Return a column for each unit or each customer, with its values of `key` by period."""
    return [
        Column(
            f"{letter}{label}" if isinstance(label, int) else f"{letter}_{label}",
            str(label),
            [row[place] for row in solution[key]],
        )
        for place, label in enumerate(solution.get(element, ()))
    ]


def _by_period(solution: Solution) -> list[Column]:
    """Return the columns of each period's totals: demand, loss, cost, price and the like."""
    figures = [
        Column(key.removeprefix("period_"), heading, solution[key])
        for key, heading in _BY_PERIOD.items()
        if solution.get(key)
    ]
    return [Column("demand_mw", "Demand (MW)", _demands_mw(solution)), *figures]


def columns(solution: Solution) -> list[Column]:
    outputs = _by_element(solution, "unit", "p_mw", "p") + _by_element(solution, "customer", "demand_mw", "d")
    return [Column("period", "Period", solution["period"]), *outputs, *_by_period(solution)]


def brief_columns(solution: Solution) -> list[Column]:
    """Return the rounded columns of the printed summary, with the outputs only of a small fleet."""
    units = _by_element(solution, "unit", "p_mw", "p") if len(solution["unit"]) <= _MOST_SHOWN else []
    shown = [column._replace(values=[f"{value:,.1f}" for value in column.values]) for column in units]
    shown += [
        column._replace(values=[f"{value:,.2f}" for value in column.values])
        for column in _by_period(solution)
    ]
    return [Column("period", "Period", solution["period"]), *shown]


def totals(solution: Solution) -> str:
    """Return the summary's lines on the energy balance and on the bids."""
    period_h = solution.get("period_h", 1.0)  # results of release 0.1.0 have hours, and no such key
    demand_mwh, loss_mwh = (period_h * math.fsum(mw) for mw in (_demands_mw(solution), solution["loss_mw"]))
    made_mwh = demand_mwh + loss_mwh
    lines = [f"Generation {made_mwh:,.4f} MWh = demand {demand_mwh:,.4f} MWh + loss {loss_mwh:,.4f} MWh"]
    lines.append(f"Each period lasts {duration_text(3600 * period_h)}.")
    if "customer" in solution:
        unserved_mwh = max(period_h * math.fsum(map(math.fsum, solution["dmax_mw"])) - demand_mwh, 0.0)
        lines.append(f"Benefit {solution['benefit']:,.2f} $, cost {solution['cost']:,.2f} $")
        lines.append(f"{unserved_mwh:,.2f} MWh of the bids go unserved.")
    lines.append("With --output FILE.csv the table has every output and demand, in MW.")
    return "\n".join(lines)


def draw(panels: Sequence[Any], solution: Solution) -> None:
    """Draw the stacked outputs with the demand in the first panel, and the prices in the second."""
    stack, prices = panels
    edges = [place - 0.5 for place in range(len(solution["period"]) + 1)]
    _draw_outputs(stack, edges, solution)
    if solution["price"]:
        prices.stairs(solution["price"], edges, baseline=None, linewidth=1.5)
    else:
        prices.text(
            0.5, 0.5, "No prices without Ipopt's multipliers", ha="center", transform=prices.transAxes
        )
    prices.set(xlabel="Period", ylabel="Price ($/MWh)", xlim=(edges[0], edges[-1]))
    for axes in panels:
        name_ticks(axes, solution["period"])


def _draw_outputs(axes: Any, edges: list[float], solution: Solution) -> None:
    from matplotlib import colormaps

    units = _by_element(solution, "unit", "p_mw", "p")
    below, legend = [0.0] * len(solution["period"]), []
    for place, unit in enumerate(units):
        above = [base + output for base, output in zip(below, unit.values, strict=True)]
        colour = colormaps["tab20"]((2 * place + place // 10) % 20)  # the ten dark ones first
        area = axes.stairs(above, edges, baseline=below, fill=True, color=colour)
        if len(units) <= _MOST_SHOWN:
            legend.append((area, unit.heading[:20].replace("$", r"\$")))
        below = above
    demand = axes.stairs(_demands_mw(solution), edges, baseline=None, color="black", linewidth=1.5)
    legend.append((demand, "Demand"))
    if "customer" in solution:
        bids_mw = list(map(sum, solution["dmax_mw"]))
        legend.append((axes.stairs(bids_mw, edges, baseline=None, color="black", linestyle=":"), "Bid"))
    axes.legend(*zip(*legend[::-1], strict=True), frameon=False, loc="upper left", bbox_to_anchor=(1, 1))
    axes.set(ylabel="Output (MW)", xlim=(edges[0], edges[-1]))
