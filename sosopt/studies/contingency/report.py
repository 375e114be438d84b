"""The class that joins an N-1 study's fields to its table and figure."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

from sosopt.models.problem import Column
from sosopt.report import Report
from sosopt.studies.contingency.data import OutageData
from sosopt.views.basis import basis_sheets
from sosopt.views.markup import Sheet

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from rich.console import RenderableType

_HEADINGS = {
    "branch": "Branch",
    "from_bus": "From",
    "to_bus": "To",
    "lost_buses": "Buses lost",
    "lost_load_kw": "Load lost (kW)",
    "vsi": "VSI",
    "weakest_bus": "At bus",
    "vmin_pu": "Vmin (pu)",
    "class": "Class",
}
_HEADINGS_WITH_DG = {
    "lost_generation_kw": "DG lost (kW)",
    "vsi": "VSI with DG",
    "weakest_bus": "At bus",
    "vmin_pu": "Vmin (pu)",
    "class": "Class",
}


@dataclass(frozen=True, kw_only=True)
class OutageStudy(OutageData, Report):
    """What `contingency` returns. docs/contingency.md explains each field."""

    def figure(self) -> Figure:
        """Return a Matplotlib figure of each outage's stability index and lost load."""
        from sosopt.studies.contingency.views import outage_figure

        return outage_figure(self)

    def __rich__(self) -> RenderableType:
        from sosopt.studies.contingency.views import outage_summary

        return outage_summary(self, self._columns())

    def _sheets(self) -> list[Sheet]:
        return [*super()._sheets(), *basis_sheets(self)]

    def _columns(self) -> list[Column]:
        columns = [Column(key, name, [row[key] for row in self.outages]) for key, name in _HEADINGS.items()]
        for key, name in _HEADINGS_WITH_DG.items() if self.with_dg else ():
            columns.append(Column(f"with_dg_{key}", name, [row["with_dg"][key] for row in self.outages]))
        return columns
