"""The class that joins a front's fields to its tables and figure."""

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
    """What `pareto` returns. docs/pareto.md explains each field."""

    def figure(self) -> Figure:
        """Return a Matplotlib figure of the front's points, with the best compromise ringed."""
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
        """Return a row for each point, with a column for each cell of its solution's brief table."""
        keys = [*self.objectives, "status", "gap", "membership"]
        rows = [{key: (point | point["values"])[key] for key in keys} for point in self.points]
        for index, (row, point) in enumerate(zip(rows, self.points, strict=True)):
            row["compromise"] = int(index == self.compromise)
            for column in problem_named(self.problem).brief_columns(point["solution"]):
                row |= {f"{column.name}_{number}": cell for number, cell in enumerate(column.values, 1)}
        names = dict.fromkeys([*keys, *(name for row in rows for name in row)])
        return [Column(name, name, [row.get(name) for row in rows]) for name in names]
