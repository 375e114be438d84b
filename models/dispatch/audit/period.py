"""Audits a dispatch that somebody claims. Its limits are those of a schedule of one period."""

from __future__ import annotations

import dataclasses
import functools

import numpy as np

from sosopt.models.claims import Findings
from sosopt.models.dispatch.audit.claim.reading import read_claim
from sosopt.models.dispatch.audit.limits import ScheduleLimits
from sosopt.models.dispatch.audit.schedule import (
    objective_range,
    rounding_text,
    violations_of,
    without_fixings,
)
from sosopt.models.dispatch.period import report
from sosopt.models.dispatch.period.case import DispatchCase
from sosopt.models.dispatch.period.formulation import build_model, load_dispatch
from sosopt.models.dispatch.schedule.case import Bids, ScheduleCase
from sosopt.models.formats.tables import Table


def audit(case: DispatchCase, table: Table, allows_rounding: bool) -> Findings:
    """Return a claimed dispatch's cost on the Pyomo model, and every limit that it breaks."""
    no_bids = Bids._make(np.zeros((4, 1, 0)))
    schedule = ScheduleCase(case.units, case.losses, (1,), np.array([case.demand_mw]), (), no_bids)
    claim = read_claim(schedule, table)
    freed = dataclasses.replace(case, units=without_fixings(case.units))
    model = build_model(freed)
    load_dispatch(model, freed, claim.mw[0, : len(case.units)])
    return Findings(
        float(model.cost()),
        violations_of(ScheduleLimits(schedule, has_periods=False), claim, allows_rounding),
        report.solution(freed, model),
        rounding_text(claim),
        functools.partial(objective_range, schedule, claim),
    )
