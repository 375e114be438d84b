"""The registry's entry for bid-based dispatch."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from sosopt.models.assumptions import Assumed, Assumptions
from sosopt.models.dispatch.assumptions import assumed_losses
from sosopt.models.dispatch.options import FLEET
from sosopt.models.dispatch.over_time import OverTime
from sosopt.models.problem import Option, Solution

if TYPE_CHECKING:
    from sosopt.models.claims import Findings
    from sosopt.models.dispatch.schedule.case import ScheduleCase
    from sosopt.models.formats.tables import CaseTables, Table
    from sosopt.solvers.settings import Settings


class BidBasedDispatch(OverTime):
    name = "bbded"
    title = "Bid-based dynamic dispatch"
    sense = "maximize"
    options: tuple[Option, ...] = (
        Option("bids", str, "One of the case's sets of bids, or a file.", "NAME_OR_FILE", is_table=True),
        *FLEET,
        Option("no_ramps", bool, "Ignore the ramp limits."),
    )
    tables: tuple[str, ...] = ("units", "fuels", "zones", "loss_b", "loss_b0", "bids", "bids_*")
    matrices: tuple[str, ...] = ("loss_b", "loss_b0")
    settings: tuple[str, ...] = ("bids", "loss_base_mva", "b00")
    settings_file = "case.json"

    def objective_label(self, solution: Solution | None) -> tuple[str, str]:
        return "Profit", "$"

    def check_settings(self, settings: Settings) -> None:
        """Accept any settings, since every method can solve this problem."""

    def read_case(self, tables: CaseTables, **options: Any) -> ScheduleCase:
        from sosopt.models.dispatch.bbded.case import read_case

        return read_case(tables, **options)

    def assumptions(self, case: ScheduleCase, stated: Mapping[str, Any]) -> Assumptions:
        bids = stated["bids"]
        has_ramps = any(min(unit.ramp_up_mw, unit.ramp_down_mw) < math.inf for unit in case.units)
        return {
            "bids": Assumed(bids, "the case's own bids" if bids is None else f"the bids {bids}"),
            "no_ramps": Assumed(stated["no_ramps"], "ramp limits in force" if has_ramps else None),
            **self.assumed_periods(case),
            **assumed_losses(case.losses, stated),
        }

    def audit(
        self, tables: CaseTables, claim: Table, options: Mapping[str, Any], allows_rounding: bool
    ) -> Findings:
        return self.audit_case(self.read_case(tables, **options), claim, allows_rounding)
