"""How the solution of a user's own Pyomo model is shown."""

from __future__ import annotations

import math
from typing import Any

from sosopt.models.problem import Column, Solution


class AnyModel:
    name = "model"
    title = "Pyomo model"
    objective_name = "Objective"
    objective_unit = ""

    def columns(self, solution: Solution) -> list[Column]:
        values = solution["variables"]
        return [Column("variable", "Variable", list(values)), Column("value", "Value", list(values.values()))]

    def totals(self, solution: Solution) -> str:
        return f"Variables: {len(solution['variables']):,}"

    def draw(self, axes: Any, solution: Solution) -> None:
        names, values = list(solution["variables"]), list(solution["variables"].values())
        axes.plot(values, "o", markersize=5 if len(names) <= 60 else 2.5)
        step = math.ceil(len(names) / 40) or 1
        axes.set_xticks(range(0, len(names), step), [name[:20] for name in names[::step]], parse_math=False)
        axes.tick_params(axis="x", labelrotation=90, labelsize=8)
        axes.set(ylabel="Value")
