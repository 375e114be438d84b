"""The class that joins a solve's fields (`data`) to their `views` and `figures`."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from sosopt.models.problem import Column
from sosopt.registry import presentation_of
from sosopt.report import Report
from sosopt.result.data import ResultData

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from rich.console import RenderableType

    from sosopt.views.markup import Sheet
    from sosopt.views.page import Page


@dataclass(frozen=True, kw_only=True)
class Result(ResultData, Report):
    """What `solve` returns. docs/results.md explains each field, and a value that is not known is None."""

    def to_dict(self) -> dict[str, Any]:
        """Return the object that `--json` prints."""
        return super().to_dict() | {"history": [list(step) for step in self.history]}

    def figure(self) -> Figure:
        """Return a Matplotlib figure of the solution, and of the search's convergence."""
        from sosopt.result.figures import result_figure

        return result_figure(self)

    def __rich__(self) -> RenderableType:
        from sosopt.result.views import result_summary

        return result_summary(self)

    def _sheets(self) -> list[Sheet]:
        from sosopt.result.views import result_sheets

        return result_sheets(self)

    def _page(self) -> Page:
        from sosopt.result.views import result_page

        return result_page(self)

    def _columns(self) -> list[Column]:
        return presentation_of(self.problem).columns(self.solution) if self.solution else []

    def _saved_columns(self) -> list[Column]:
        # An earlier run's table, left in place, would pass for this run's.
        return self._columns() or [Column(key, key, [getattr(self, key)]) for key in ("status", "message")]
