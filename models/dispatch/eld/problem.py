"""The registry's entry for dispatch, of one period or several. Pyomo is imported only to build a case."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

from sosopt.models.assumptions import Assumed, Assumptions
from sosopt.models.dispatch.assumptions import assumed_losses
from sosopt.models.dispatch.options import FLEET
from sosopt.models.dispatch.over_time import OverTime
from sosopt.models.dispatch.period import report
from sosopt.models.problem import Column, Option, Solution
from sosopt.solvers.clock import untimed

if TYPE_CHECKING:
    from sosopt.models.claims import Findings
    from sosopt.models.dispatch.period.case import DispatchCase
    from sosopt.models.formats.tables import CaseTables, Table
    from sosopt.solvers.settings import Settings
    from sosopt.solvers.task import Task


class _OnePeriod:
    """The methods of the entry `eld` for a single demand. `OverTime` has those for a schedule."""

    solution = staticmethod(report.solution)
    columns = brief_columns = staticmethod(report.columns)
    totals = staticmethod(report.totals)
    draw = staticmethod(report.draw)

    def panel_heights(self, solution: Solution) -> tuple[float, ...]:
        return (3.5,)

    def build_model(self, case: DispatchCase) -> Any:
        from sosopt.models.dispatch.period.formulation import build_model

        return build_model(case)

    def edited_case(self, case: DispatchCase, model: Any) -> DispatchCase | None:
        from sosopt.models.dispatch.period.edits import edited_case

        return edited_case(case, model)

    def task(self, case: DispatchCase, settings: Settings) -> Task:
        with untimed():
            from sosopt.models.dispatch.period.task import DispatchTask
        return DispatchTask(case, settings)

    def audit_case(self, case: DispatchCase, claim: Table, allows_rounding: bool) -> Findings:
        from sosopt.models.dispatch.audit.period import audit

        return audit(case, claim, allows_rounding)


def _kind(case_or_solution: Any) -> Any:
    """Return the methods for a case or a solution: those of a schedule if it has periods."""
    if isinstance(case_or_solution, dict):
        return OverTime() if "period" in case_or_solution else _OnePeriod()
    return OverTime() if hasattr(case_or_solution, "periods") else _OnePeriod()


class EconomicDispatch:
    name = "eld"
    title = "Economic dispatch"
    sense = "minimize"
    options: tuple[Option, ...] = (
        Option("demand", float, "One period's demand, in place of the case's.", "MW"),
        *FLEET,
        Option("fix", str, "Hold a unit at an output. Repeatable.", "UNIT=MW", repeatable=True),
    )
    tables: tuple[str, ...] = ("units", "fuels", "zones", "loss_b", "loss_b0", "demand")
    matrices: tuple[str, ...] = ("loss_b", "loss_b0")
    settings: tuple[str, ...] = ("demand_mw", "loss_base_mva", "b00")
    settings_file = "case.json"

    def objective_label(self, solution: Solution | None) -> tuple[str, str]:
        return "Cost", "$" if solution and "period" in solution else "$/h"

    def check_settings(self, settings: Settings) -> None:
        """Accept any settings, since every method can solve this problem."""

    def read_case(self, tables: CaseTables, **options: Any) -> Any:
        from sosopt.models.dispatch.eld.case import read_case

        return read_case(tables, **options)

    def assumptions(self, case: Any, stated: Mapping[str, Any]) -> Assumptions:
        fixed_mw = {str(unit.label): unit.fixed_mw for unit in case.units if unit.fixed_mw is not None}
        assumed = {"fix": Assumed(fixed_mw or None), **assumed_losses(case.losses, stated)}
        if isinstance(kind := _kind(case), OverTime):
            return assumed | kind.assumed_periods(case)
        return assumed | {"demand": Assumed(case.demand_mw, f"a demand of {case.demand_mw:,.10g} MW")}

    def build_model(self, case: Any) -> Any:
        return _kind(case).build_model(case)

    def edited_case(self, case: Any, model: Any) -> Any:
        return _kind(case).edited_case(case, model)

    def task(self, case: Any, settings: Settings) -> Task:
        return _kind(case).task(case, settings)

    def solution(self, case: Any, model: Any) -> dict[str, Any]:
        return _kind(case).solution(case, model)

    def columns(self, solution: Solution) -> list[Column]:
        return _kind(solution).columns(solution)

    def brief_columns(self, solution: Solution) -> list[Column]:
        return _kind(solution).brief_columns(solution)

    def totals(self, solution: Solution) -> str:
        return _kind(solution).totals(solution)

    def panel_heights(self, solution: Solution) -> tuple[float, ...]:
        return _kind(solution).panel_heights(solution)

    def draw(self, panels: Sequence[Any], solution: Solution) -> None:
        _kind(solution).draw(panels, solution)

    def claim_table(self, solution: Solution) -> Any:
        return OverTime().claim_table(solution)

    def audit(
        self, tables: CaseTables, claim: Table, options: Mapping[str, Any], allows_rounding: bool
    ) -> Findings:
        case = self.read_case(tables, **options)
        return _kind(case).audit_case(case, claim, allows_rounding)
