"""A case of several periods: checked, frozen data."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sosopt.models.schedule.periods import read_periods
from sosopt.models.tables import Faults, Label, Table, read_rows
from sosopt.models.thermal.losses import Losses
from sosopt.models.thermal.units import Unit
from sosopt.solvers.arrays import Floats
from sosopt.solvers.errors import InputError

_MOST_OUTPUTS = 200_000  # periods times units and customers
_MOST_LOSS_TERMS = 3_000_000


class Bids(NamedTuple):
    """By period and customer. The benefit of D MW is c1 D + c2 D², in $/h."""

    c1: Floats
    c2: Floats
    dmin_mw: Floats
    dmax_mw: Floats


@dataclass(frozen=True, eq=False)
class ScheduleCase:
    units: tuple[Unit, ...]
    losses: Losses | None
    periods: tuple[Label, ...]
    demand_mw: Floats  # that must be met, by period
    customers: tuple[Label, ...]
    bids: Bids

    def __post_init__(self) -> None:
        periods, agents = len(self.periods), len(self.units) + len(self.customers)
        if periods * agents > _MOST_OUTPUTS:
            raise InputError(
                f"{periods:,} periods of {agents:,} outputs exceed the limit of {_MOST_OUTPUTS:,} in all"
            )
        if self.losses and periods * np.count_nonzero(self.losses.b_per_mw) > _MOST_LOSS_TERMS:
            raise InputError(
                f"{periods:,} periods of this loss matrix exceed the limit of {_MOST_LOSS_TERMS:,} terms"
            )

    def first(self, count: int) -> ScheduleCase:
        bids = Bids._make(array[:count] for array in self.bids)
        return dataclasses.replace(
            self, periods=self.periods[:count], demand_mw=self.demand_mw[:count], bids=bids
        )


def without_ramps(units: Sequence[Unit]) -> tuple[Unit, ...]:
    return tuple(dataclasses.replace(unit, ramp_up_mw=math.inf, ramp_down_mw=math.inf) for unit in units)


def with_demands(
    units: tuple[Unit, ...], losses: Losses | None, table: Table, faults: Faults
) -> ScheduleCase:
    rows = read_rows(table, faults, required=("period", "demand_mw"), optional=(), units={"demand_mw": "MW"})
    demands_mw: dict[Label, float] = {}
    for row in rows:
        demands_mw[row.new_label("period", demands_mw)] = row.number("demand_mw", least=0.0)
    periods = read_periods(table, rows, faults)
    faults.raise_any()
    bids = Bids._make(np.zeros((4, len(periods), 0)))
    return ScheduleCase(
        units, losses, periods, np.array([demands_mw[period] for period in periods]), (), bids
    )


def with_bids(units: tuple[Unit, ...], losses: Losses | None, table: Table, faults: Faults) -> ScheduleCase:
    """A customer without a row in a period takes nothing then."""
    stated = {"c1": "$/MWh", "c2": "$/MW^2h", "dmin": "MW", "dmax": "MW"}
    rows = read_rows(
        table, faults, required=("period", "customer", "c1", "dmax"), optional=("c2", "dmin"), units=stated
    )
    bids: dict[tuple[Label, Label], tuple[float, ...]] = {}
    for row in rows:
        key, dmin_mw, dmax_mw = (
            (row.label("period"), row.label("customer")),
            row.number("dmin", 0.0, least=0.0),
            row.number("dmax", least=0.0),
        )
        if key in bids and "" not in key:
            row.fault("customer", f"{key[1]!r} bids twice in period {key[0]}")
        if dmin_mw > dmax_mw:
            row.fault("dmin", f"{dmin_mw:.10g} is above dmax, {dmax_mw:.10g}")
        bids[key] = row.number("c1"), row.number("c2", None if "c2" in row.cells else 0.0), dmin_mw, dmax_mw
    periods = read_periods(table, rows, faults)
    faults.raise_any()
    customers = tuple(dict.fromkeys(customer for _, customer in bids))
    empty = Bids._make(np.zeros((4, 0, 0)))
    case = ScheduleCase(units, losses, periods, np.zeros(len(periods)), customers, empty)
    numbers = np.array(
        [[bids.get((period, customer), (0.0,) * 4) for customer in customers] for period in periods]
    )
    return dataclasses.replace(case, bids=Bids._make(numbers.transpose(2, 0, 1).copy()))
