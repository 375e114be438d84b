"""The class that joins a comparison's fields to its tables and figures."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from sosopt.models.problem import Column
from sosopt.report import Report
from sosopt.studies.compare.data import ComparisonData

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from rich.console import RenderableType

    from sosopt.views.markup import Sheet
    from sosopt.views.page import Page

_LIST_VALUED_KEYS = ("seeds", "objectives", "convergence")


@dataclass(frozen=True, kw_only=True)
class Comparison(ComparisonData, Report):
    """What `compare` returns. docs/compare.md explains each field."""

    def to_dict(self) -> dict[str, Any]:
        """Return the object that `--json` prints."""
        return super().to_dict() | {"best_run": self.best_run and self.best_run.to_dict()}

    def figure(self) -> Figure:
        """Return a Matplotlib figure of each method's convergence and spread."""
        from sosopt.studies.compare.figures import comparison_figure

        return comparison_figure(self)

    def __rich__(self) -> RenderableType:
        from sosopt.studies.compare.views import comparison_summary

        return comparison_summary(self)

    def _columns(self) -> list[Column]:
        shared = {key: getattr(self, key) for key in ("bound", "bound_by", "bound_conflict", "interrupted")}
        rows = [{"name": name, **row, **shared} for name, row in self.methods.items()]
        return [
            Column(key, key, [row[key] for row in rows]) for key in rows[0] if key not in _LIST_VALUED_KEYS
        ]

    def _sheets(self) -> list[Sheet]:
        from sosopt.studies.compare.views import comparison_sheets

        return comparison_sheets(self)

    def _page(self) -> Page:
        from sosopt.studies.compare.views import comparison_page

        return comparison_page(self)
