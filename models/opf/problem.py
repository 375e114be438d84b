"""The registry's entry for optimal power flow. NumPy and Pyomo are imported only when a case is read."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from sosopt.models.opf.answer import report
from sosopt.models.problem import Objective, Option, Solution
from sosopt.solvers.clock import untimed
from sosopt.solvers.errors import InputError

if TYPE_CHECKING:
    from sosopt.models.assumptions import Assumptions
    from sosopt.models.claims import Findings
    from sosopt.models.formats.matpower.reading import CaseFile
    from sosopt.models.formats.pandapower.net import Net
    from sosopt.models.formats.tables import CaseTables, Table
    from sosopt.models.opf.case import OpfCase
    from sosopt.solvers.settings import Settings
    from sosopt.solvers.task import Task


class OptimalPowerFlow:
    name = "opf"
    title = "Optimal power flow"
    sense = "minimize"
    options: tuple[Option, ...] = (
        Option("objective", str, "cost (default), valve-cost, loss, emission, combined, or a sum.", "NAME"),
        Option("at_most", str, "A cap on one of the objectives. Repeatable.", "NAME=X", repeatable=True),
        Option(
            "price_penalty", float, "$/t of emission in the objective combined. Default: the case's.", "X"
        ),
        Option("no_facts", bool, "Leave out the case's TCSC and TCPS."),
        Option("tcps_model", str, "Default: booster, which also raises the voltage.", "booster|shifter"),
        Option("place", str, "Choose sites for new devices.", "tcsc=N,tcps=M"),
        Option("candidates", str, "The branches that may get them. Default: all.", "A,B,..."),
        Option(
            "tcsc_share", float, "Most of its line's reactance that a new TCSC cancels. Default: 0.5.", "X"
        ),
        Option("tcps_deg", float, "Range of a new TCPS, either way. Default: 5.", "DEG"),
    )
    objectives: tuple[Objective, ...] = report.OBJECTIVES
    tables: tuple[str, ...] = ("buses", "branches", "generators", "cost_points", "taps", "shunts", "facts")
    matrices: tuple[str, ...] = ()
    settings: tuple[str, ...] = ("base_mva", "slack_bus", "price_penalty", "price_penalty_unit")
    settings_file = "case.json"

    objective_label = staticmethod(report.objective_label)
    objective_value = staticmethod(report.objective_value)
    columns = staticmethod(report.columns)
    brief_columns = staticmethod(report.brief_columns)
    totals = staticmethod(report.totals)
    draw = staticmethod(report.draw)

    def panel_heights(self, solution: Solution) -> tuple[float, ...]:
        return (3.0, 3.0)

    def check_settings(self, settings: Settings) -> None:
        if settings.bound_method not in (None, "branch"):
            raise InputError(
                f"bound_method: opf has only its own bound, branch, and not {settings.bound_method}"
            )

    def read_case(self, tables: CaseTables, **options: Any) -> OpfCase:
        from sosopt.models.opf.reading.case import read_case

        return read_case(tables, **options)

    def assumptions(self, case: OpfCase, stated: Mapping[str, Any]) -> Assumptions:
        from sosopt.models.opf.reading.assumptions import assumptions

        return assumptions(case, stated)

    def matpower_tables(self, name: str, file: CaseFile) -> CaseTables:
        from sosopt.models.opf.reading.matpower import opf_tables

        return opf_tables(name, file)

    def pandapower_tables(self, name: str, net: Net) -> CaseTables:
        from sosopt.models.opf.reading.pandapower import opf_tables

        return opf_tables(name, net)

    def solved_matpower(
        self, case: OpfCase, tables: CaseTables, solution: Solution
    ) -> tuple[dict[str, Any], list[str]]:
        from sosopt.models.opf.answer.matpower import solved_network

        return solved_network(case, tables.matpower, solution)

    def caveats(self, case: OpfCase, solution: Solution) -> list[str]:
        return report.unserved_lines(solution)

    def build_model(self, case: OpfCase) -> Any:
        from sosopt.models.opf.model.formulation import build_model

        return build_model(case)

    def edited_case(self, case: OpfCase, model: Any) -> OpfCase | None:
        from sosopt.models.opf.model.edits import edited_case

        return edited_case(case, model)

    def task(self, case: OpfCase, settings: Settings) -> Task:
        with untimed():
            from sosopt.models.opf.task import OpfTask
        return OpfTask(case, settings)

    def solution(self, case: OpfCase, model: Any) -> dict[str, Any]:
        from sosopt.models.opf.answer.solution import solution_at
        from sosopt.models.opf.model.formulation import state_in

        return solution_at(case, state_in(case, model))

    def claim_table(self, solution: Solution) -> Any:
        from sosopt.models.opf.audit.claim import claim_rows

        return claim_rows(solution)

    def audit(
        self, tables: CaseTables, claim: Table, options: Mapping[str, Any], allows_rounding: bool
    ) -> Findings:
        from sosopt.models.opf.audit.findings import audit

        return audit(self.read_case(tables, **options), claim, allows_rounding)
