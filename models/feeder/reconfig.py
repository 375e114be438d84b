"""The registry's entry for reconfiguration."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from sosopt.models.feeder.case.definition import FeederCase
from sosopt.models.feeder.case.reading import read_reconfig_case
from sosopt.models.feeder.entry import FeederProblem
from sosopt.models.feeder.options import GENERATION, LIMITS
from sosopt.models.feeder.switches import report
from sosopt.models.problem import Option, Solution
from sosopt.solvers.clock import untimed

if TYPE_CHECKING:
    from sosopt.models.claims import Findings
    from sosopt.models.formats.tables import CaseTables, Table
    from sosopt.solvers.settings import Settings
    from sosopt.solvers.task import Task


class Reconfiguration(FeederProblem):
    """Chooses the open switches that keep a feeder radial and within its limits at the least loss."""

    name = "reconfig"
    title = "Feeder reconfiguration"
    options: tuple[Option, ...] = (GENERATION, *LIMITS)

    read_case = staticmethod(read_reconfig_case)
    solution = staticmethod(report.solution)
    columns = staticmethod(report.columns)
    brief_columns = staticmethod(report.brief_columns)
    totals = staticmethod(report.totals)
    draw = staticmethod(report.draw)

    def panel_heights(self, solution: Solution) -> tuple[float, ...]:
        return (4.5, 2.0, 2.0)

    def objective_label(self, solution: Solution | None) -> tuple[str, str]:
        return "Objective", "kW"

    def task(self, case: FeederCase, settings: Settings) -> Task:
        with untimed():
            from sosopt.models.feeder.switches.task import ReconfigTask
        return ReconfigTask(case, settings)

    def claim_table(self, solution: Solution) -> Any:
        from sosopt.models.feeder.switches.claim import claim_rows

        return claim_rows(solution)

    def audit(
        self, tables: CaseTables, claim: Table, options: Mapping[str, Any], allows_rounding: bool
    ) -> Findings:
        from sosopt.models.feeder.switches.audit import audit

        return audit(tables, claim, options)
