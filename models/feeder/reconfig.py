"""The registry's entry for reconfiguration. Pyomo is imported only when a case is built."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from sosopt.models.feeder.assumptions import assumed_operation
from sosopt.models.feeder.options import GENERATION, LIMITS, SETTINGS, TABLES, refuse_scip
from sosopt.models.feeder.switches import report
from sosopt.models.feeder.switches.case import ReconfigCase, read_case
from sosopt.models.feeder.switches.edits import edited_case
from sosopt.models.problem import Option, Solution
from sosopt.solvers.clock import untimed

if TYPE_CHECKING:
    from sosopt.models.assumptions import Assumptions
    from sosopt.models.claims import Findings
    from sosopt.models.formats.matpower.reading import CaseFile
    from sosopt.models.formats.pandapower.net import Net
    from sosopt.models.formats.tables import CaseTables, Table
    from sosopt.solvers.settings import Settings
    from sosopt.solvers.task import Task


class Reconfiguration:
    name = "reconfig"
    title = "Feeder reconfiguration"
    sense = "minimize"
    options: tuple[Option, ...] = (GENERATION, *LIMITS)
    tables: tuple[str, ...] = TABLES
    matrices: tuple[str, ...] = ()
    settings: tuple[str, ...] = SETTINGS
    settings_file = "feeder.json"

    check_settings = staticmethod(refuse_scip)
    read_case = staticmethod(read_case)
    edited_case = staticmethod(edited_case)
    solution = staticmethod(report.solution)
    columns = staticmethod(report.columns)
    brief_columns = staticmethod(report.brief_columns)
    totals = staticmethod(report.totals)
    draw = staticmethod(report.draw)

    def panel_heights(self, solution: Solution) -> tuple[float, ...]:
        return (4.5, 2.0, 2.0)

    def objective_label(self, solution: Solution | None) -> tuple[str, str]:
        return "Objective", "kW"

    def assumptions(self, case: ReconfigCase, stated: Mapping[str, Any]) -> Assumptions:
        return assumed_operation(case.limits, stated)

    def matpower_tables(self, name: str, file: CaseFile) -> CaseTables:
        from sosopt.models.feeder.reading.matpower import feeder_tables

        return feeder_tables(name, file)

    def pandapower_tables(self, name: str, net: Net) -> CaseTables:
        from sosopt.models.feeder.reading.pandapower import feeder_tables

        return feeder_tables(name, net)

    def solved_matpower(
        self, case: ReconfigCase, tables: CaseTables, solution: Solution
    ) -> tuple[dict[str, Any], list[str]]:
        from sosopt.models.feeder.reading.matpower import solved_feeder

        return solved_feeder(tables.matpower, case.feeder, solution)

    def build_model(self, case: ReconfigCase) -> Any:
        from sosopt.models.feeder.switches.formulation import build_model

        return build_model(case)

    def task(self, case: ReconfigCase, settings: Settings) -> Task:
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
