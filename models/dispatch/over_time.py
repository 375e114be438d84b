"""What the registry's entries do with a case of several periods. Pyomo is imported only when one is built."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from sosopt.models.assumptions import Assumed, Assumptions, without_noise
from sosopt.models.dispatch.schedule import report
from sosopt.solvers.clock import untimed

if TYPE_CHECKING:
    from sosopt.models.claims import Findings
    from sosopt.models.dispatch.schedule.case import ScheduleCase
    from sosopt.models.formats.tables import Table
    from sosopt.solvers.settings import Settings
    from sosopt.solvers.task import Task


class OverTime:
    """The methods that the entries `eld` and `bbded` share for a case of several periods."""

    solution = staticmethod(report.solution)
    columns = staticmethod(report.columns)
    brief_columns = staticmethod(report.brief_columns)
    totals = staticmethod(report.totals)
    draw = staticmethod(report.draw)

    def panel_heights(self, solution: Any) -> tuple[float, ...]:
        return 4.0, 2.0

    def assumed_periods(self, case: ScheduleCase) -> Assumptions:
        minutes = without_noise(60 * case.period_h)
        return {"period_minutes": Assumed(minutes, f"periods of {minutes:,.10g} minutes")}

    def build_model(self, case: ScheduleCase) -> Any:
        from sosopt.models.dispatch.schedule.formulation import build_model

        return build_model(case)

    def edited_case(self, case: ScheduleCase, model: Any) -> ScheduleCase | None:
        from sosopt.models.dispatch.schedule.formulation import edited_case

        return edited_case(case, model)

    def task(self, case: ScheduleCase, settings: Settings) -> Task:
        with untimed():
            from sosopt.models.dispatch.schedule.task import ScheduleTask
        return ScheduleTask(case, settings)

    def claim_table(self, solution: Any) -> Any:
        from sosopt.models.dispatch.audit.claim.reading import claim_rows

        return claim_rows(solution)

    def audit_case(self, case: ScheduleCase, claim: Table, allows_rounding: bool) -> Findings:
        from sosopt.models.dispatch.audit.schedule import audit

        return audit(case, claim, allows_rounding)
