"""How the solution of a user's own Pyomo model is shown."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from sosopt.models.problem import Column, Solution, name_ticks


class AnyModel:
    """Shows the solution of a model that is none of the five problems, as a list of its variables."""

    name = "model"
    title = "Pyomo model"

    def panel_heights(self, solution: Solution) -> tuple[float, ...]:
        return (3.5,)

    def objective_label(self, solution: Solution | None) -> tuple[str, str]:
        return "Objective", ""

    def columns(self, solution: Solution) -> list[Column]:
        values = solution["variables"]
        return [Column("variable", "Variable", list(values)), Column("value", "Value", list(values.values()))]

    brief_columns = columns

    def totals(self, solution: Solution) -> str:
        return f"Variables: {len(solution['variables']):,}"

    def draw(self, panels: Sequence[Any], solution: Solution) -> None:
        (axes,), values = panels, solution["variables"]
        axes.plot(list(values.values()), "o", markersize=5 if len(values) <= 60 else 2.5)
        name_ticks(axes, list(values))
        axes.set(ylabel="Value")
