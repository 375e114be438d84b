"""The registry's entry for dispatch. Pyomo is imported only when a case is built."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from sosopt.models.eld import report
from sosopt.models.problem import Option, Solution
from sosopt.solvers.clock import untimed

if TYPE_CHECKING:
    from sosopt.models.eld.case import DispatchCase
    from sosopt.models.tables import CaseTables
    from sosopt.solvers.settings import Settings
    from sosopt.solvers.task import Task


class EconomicDispatch:
    name = "eld"
    title = "Economic dispatch"
    options: tuple[Option, ...] = (
        Option("demand", float, "Demand in place of the case's.", "MW"),
        Option("no_loss", bool, "Ignore the case's transmission losses."),
        Option("fix", str, "Hold a unit at an output. Repeatable.", "UNIT=MW", repeatable=True),
    )
    tables: tuple[str, ...] = ("units", "fuels", "zones", "loss_b", "loss_b0", "demand")
    matrices: tuple[str, ...] = ("loss_b", "loss_b0")
    settings: tuple[str, ...] = ("demand_mw", "loss_base_mva", "b00")
    settings_file = "case.json"
    panel_heights: tuple[float, ...] = (3.5,)

    columns = brief_columns = staticmethod(report.columns)
    totals = staticmethod(report.totals)
    draw = staticmethod(report.draw)

    def objective_label(self, solution: Solution | None) -> tuple[str, str]:
        return "Cost", "$/h"

    def read_case(self, tables: CaseTables, **options: Any) -> DispatchCase:
        from sosopt.models.eld.case import read_case

        return read_case(tables, **options)

    def build_model(self, case: DispatchCase) -> Any:
        from sosopt.models.eld.formulation import build_model

        return build_model(case)

    def check_settings(self, settings: Settings) -> None:
        """All suit it."""

    def task(self, case: DispatchCase, settings: Settings) -> Task:
        with untimed():
            from sosopt.models.eld.task import DispatchTask
        return DispatchTask(case, settings)

    def solution(self, case: DispatchCase, model: Any) -> dict[str, Any]:
        return report.solution(case, model)

    def edited_case(self, case: DispatchCase, model: Any) -> DispatchCase | None:
        from sosopt.models.eld.edits import edited_case

        return edited_case(case, model)
