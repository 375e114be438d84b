"""The registry's entry for DG placement."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from sosopt.models.feeder.case.definition import FeederCase
from sosopt.models.feeder.case.reading import read_placement_case
from sosopt.models.feeder.entry import FeederProblem
from sosopt.models.feeder.generators import report
from sosopt.models.feeder.options import GENERATION, LIMITS
from sosopt.models.problem import Objective, Option, Solution
from sosopt.solvers.clock import untimed

if TYPE_CHECKING:
    from sosopt.models.claims import Findings
    from sosopt.models.formats.tables import CaseTables, Table
    from sosopt.solvers.settings import Settings
    from sosopt.solvers.task import Task


class DgPlacement(FeederProblem):
    """Chooses the buses and sizes of distributed generators on a radial feeder."""

    name = "dg"
    title = "DG placement"
    options: tuple[Option, ...] = (
        Option(
            "objective", str, "loss (default), deviation, stability, or a sum: loss=1,deviation=500.", "NAME"
        ),
        Option("at_most", str, "A cap on one of the objectives. Repeatable.", "NAME=X", repeatable=True),
        Option("units", int, "How many units to place. Default: 3.", "N"),
        Option("buses", str, "Where they may stand. Default: anywhere but at a source.", "A,B,..."),
        Option("min_kw", float, "Smallest unit. Default: 0.", "KW"),
        Option("max_kw", float, "Largest unit. Default: 1500.", "KW"),
        Option("max_total_kw", float, "Most that they may give together. Default: the load.", "KW"),
        Option("power_factor", float, "Of each unit; negative if it draws Q. Default: 1.", "F"),
        Option("min_power_factor", float, "Free each unit's power factor, down to this either way.", "F"),
        Option("uncertain", str, "Random loads, and a source a unit: solar, wind or firm.", "A,B,..."),
        Option(
            "distribution", str, "A parameter of the random inputs. Repeatable.", "NAME=X", repeatable=True
        ),
        Option("draws", int, "Monte Carlo draws that check the answer. Default: up to 50,000.", "N"),
        GENERATION,
        *LIMITS,
    )
    objectives: tuple[Objective, ...] = report.OBJECTIVES

    read_case = staticmethod(read_placement_case)
    solution = staticmethod(report.solution)
    objective_label = staticmethod(report.objective_label)
    objective_value = staticmethod(report.objective_value)
    columns = brief_columns = staticmethod(report.columns)
    totals = staticmethod(report.totals)
    draw = staticmethod(report.draw)

    def panel_heights(self, solution: Solution) -> tuple[float, ...]:
        return (4.5, 2.5)

    def caveats(self, case: FeederCase, solution: Solution) -> list[str]:
        from sosopt.models.feeder.generators.room import why_nothing_is_placed

        reason = why_nothing_is_placed(case, [unit["p_kw"] for unit in solution["dg"]])
        return [reason] if reason else []

    def task(self, case: FeederCase, settings: Settings) -> Task:
        with untimed():
            from sosopt.models.feeder.generators.task import PlacementTask
        return PlacementTask(case, settings)

    def claim_table(self, solution: Solution) -> Any:
        return solution.get("dg", solution)

    def audit(
        self, tables: CaseTables, claim: Table, options: Mapping[str, Any], allows_rounding: bool
    ) -> Findings:
        from sosopt.models.feeder.generators.audit import audit

        return audit(tables, claim, options, allows_rounding)
