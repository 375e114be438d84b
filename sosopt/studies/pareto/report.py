"""What `pareto` returns."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

from sosopt.models.problem import Column
from sosopt.registry import problem_named
from sosopt.report import Report
from sosopt.studies.pareto.data import FrontData

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from rich.console import RenderableType

    from sosopt.views.markup import Sheet


@dataclass(frozen=True, kw_only=True)
class Front(FrontData, Report):
    """docs/pareto.md explains each field."""

    def figure(self) -> Figure:
        """The front, as a Matplotlib figure."""
        from sosopt.studies.pareto.views import front_figure

        return front_figure(self)

    def __rich__(self) -> RenderableType:
        from sosopt.studies.pareto.views import front_summary

        return front_summary(self)

    def _sheets(self) -> list[Sheet]:
        from sosopt.studies.pareto.views import front_sheets

        return front_sheets(self, self._columns())

    def _saved_columns(self) -> list[Column]:
        if not self.points:  # headings alone would not say why
            return [Column(key, key, [getattr(self, key)]) for key in ("interrupted", "message")]
        return [*self._columns(), Column("interrupted", "interrupted", [self.interrupted] * len(self.points))]

    def _columns(self) -> list[Column]:
        """The solutions' own tables stand side by side, a column for each of their cells."""
        keys = [*self.objectives, "status", "gap", "membership"]
        rows = [{key: (point | point["values"])[key] for key in keys} for point in self.points]
        for place, (row, point) in enumerate(zip(rows, self.points, strict=True)):
            row["compromise"] = int(place == self.compromise)
            for column in problem_named(self.problem).brief_columns(point["solution"]):
                row |= {f"{column.name}_{number}": cell for number, cell in enumerate(column.values, 1)}
        names = dict.fromkeys([*keys, *(name for row in rows for name in row)])
        return [Column(name, name, [row.get(name) for row in rows]) for name in names]
