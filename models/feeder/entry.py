"""What the registry's two feeder entries share. Pyomo is imported only when a case is built."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from sosopt.models.feeder.case.assumptions import assumptions
from sosopt.models.feeder.case.definition import FeederCase
from sosopt.models.feeder.network import Feeder
from sosopt.models.problem import Solution
from sosopt.solvers.errors import InputError

if TYPE_CHECKING:
    from sosopt.models.formats.matpower.reading import CaseFile
    from sosopt.models.formats.pandapower.net import Net
    from sosopt.models.formats.tables import CaseTables
    from sosopt.solvers.settings import Settings


class FeederProblem:
    """Reads, builds and exports a feeder problem, whichever decisions it has."""

    sense = "minimize"
    tables: tuple[str, ...] = ("buses", "branches")
    matrices: tuple[str, ...] = ()
    settings: tuple[str, ...] = ("base_kv", "source_buses", "source_pu")
    settings_file = "feeder.json"

    assumptions = staticmethod(assumptions)

    def check_settings(self, settings: Settings) -> None:
        """Refuse SCIP as the bound method."""
        if settings.bound_method == "scip":
            raise InputError(
                "bound_method: scip is not offered for feeders, on whose equations it has given wrong "
                "bounds; use branch or milp"
            )

    def build_model(self, case: FeederCase) -> Any:
        from sosopt.models.feeder.formulation.model import build_model

        return build_model(case)

    def edited_case(self, case: FeederCase, model: Any) -> FeederCase | None:
        from sosopt.models.feeder.edits import edited_case

        return edited_case(case, model)

    def matpower_tables(self, name: str, file: CaseFile) -> CaseTables:
        from sosopt.models.feeder.reading.matpower import feeder_tables

        return feeder_tables(name, file)

    def pandapower_tables(self, name: str, net: Net) -> CaseTables:
        from sosopt.models.feeder.reading.pandapower import feeder_tables

        return feeder_tables(name, net)

    def solved_matpower(
        self, case: FeederCase, tables: CaseTables, solution: Solution
    ) -> tuple[dict[str, Any], list[str]]:
        from sosopt.models.feeder.reading.matpower import solved_feeder

        return solved_feeder(tables.matpower, self._feeder_with_units(case, solution), solution)

    def _feeder_with_units(self, case: FeederCase, solution: Solution) -> Feeder:
        """Return the feeder with any placed units as fixed generation, at their mean outputs."""
        from sosopt.models.feeder.case.scenarios import unit_moments
        from sosopt.models.feeder.options import with_generation

        powers = [
            (unit["bus"], max(output.mean * unit["p_kw"], 0.0), output.mean * unit["q_kvar"])
            for unit, output in zip(solution.get("dg", []), unit_moments(case), strict=True)
        ]
        return with_generation(case.feeder, powers)
