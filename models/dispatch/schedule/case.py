"""A case of several periods: checked, frozen data."""

from __future__ import annotations

import dataclasses
import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from sosopt.models.dispatch.losses import Losses
from sosopt.models.dispatch.schedule.periods import PERIOD_HEADINGS, Periods, duration_text, read_periods
from sosopt.models.formats.tables import Faults, Label, Row, Table, read_rows
from sosopt.models.formats.tables.faults import warn
from sosopt.models.formats.tables.spellings import squeezed
from sosopt.models.units.curves import Unit
from sosopt.solvers.errors import InputError
from sosopt.solvers.numerics.arrays import Floats
from sosopt.solvers.settings import checked_number

_MOST_OUTPUTS = 200_000  # periods times units and customers
_MOST_LOSS_TERMS = 3_000_000
_PERIOD_RANGE_MIN = (0.01, 366 * 24 * 60.0)
_ENERGY_UNIT = re.compile(r"w[ *·]?h[)\]]?$", re.IGNORECASE)


class Bids(NamedTuple):
    """The bids, as arrays by period and customer. D MW bring a benefit of c1 D + c2 D², in $ a period."""

    c1: Floats
    c2: Floats
    dmin_mw: Floats
    dmax_mw: Floats


@dataclass(frozen=True, eq=False)
class ScheduleCase:
    """A case over time. Costs, bids and ramp limits are per period, so no solver needs its length."""

    units: tuple[Unit, ...]
    losses: Losses | None
    periods: tuple[Label, ...]
    demand_mw: Floats  # that must be met, by period
    customers: tuple[Label, ...]
    bids: Bids
    period_h: float = 1.0

    def __post_init__(self) -> None:
        periods, outputs = len(self.periods), len(self.units) + len(self.customers)
        if periods * outputs > _MOST_OUTPUTS:
            raise InputError(
                f"{periods:,} periods of {outputs:,} outputs exceed the limit of {_MOST_OUTPUTS:,} in all"
            )
        if self.losses and periods * np.count_nonzero(self.losses.b_per_mw) > _MOST_LOSS_TERMS:
            raise InputError(
                f"{periods:,} periods of this loss matrix exceed the limit of {_MOST_LOSS_TERMS:,} terms"
            )

    @property
    def period_word(self) -> str:
        return "hour" if self.period_h == 1 else "period"

    def first(self, count: int) -> ScheduleCase:
        """Return the case cut off after its first so many periods."""
        bids = Bids._make(array[:count] for array in self.bids)
        return dataclasses.replace(
            self, periods=self.periods[:count], demand_mw=self.demand_mw[:count], bids=bids
        )


def without_ramps(units: Sequence[Unit]) -> tuple[Unit, ...]:
    return tuple(dataclasses.replace(unit, ramp_up_mw=math.inf, ramp_down_mw=math.inf) for unit in units)


def with_demands(
    units: tuple[Unit, ...], losses: Losses | None, table: Table, period_minutes: Any, faults: Faults
) -> ScheduleCase:
    """Read a table of demands by period, and return the case in which the units must meet them."""
    rows = read_rows(
        table,
        faults,
        required=("period", "demand_mw"),
        optional=(),
        units={"demand_mw": "MW"},
        spellings={"period": PERIOD_HEADINGS},
    )
    demands: dict[Label, float] = {}
    for row in rows:
        demands[row.new_label("period", demands)] = row.number("demand_mw", least=0.0)
    labels, period_h = _periods(table, rows, period_minutes, faults)
    demand_mw = np.array([demands[label] for label in labels]) * _factor_to_mw(rows[0], "demand_mw", period_h)
    no_bids = Bids._make(np.zeros((4, len(labels), 0)))
    units = tuple(unit.over(period_h) for unit in units)
    return ScheduleCase(units, losses, labels, demand_mw, (), no_bids, period_h)


def with_bids(
    units: tuple[Unit, ...], losses: Losses | None, table: Table, period_minutes: Any, faults: Faults
) -> ScheduleCase:
    """Read a table of bids, and return their case. A customer without a row in a period takes nothing."""
    rows = read_rows(
        table,
        faults,
        required=("period", "customer", "c1", "dmax"),
        optional=("c2", "dmin"),
        units={"c1": "$/MWh", "c2": "$/MW^2h", "dmin": "MW", "dmax": "MW"},
        spellings={"period": PERIOD_HEADINGS},
    )
    bids: dict[tuple[Label, Label], tuple[float, ...]] = {}
    for row in rows:
        key = row.label("period"), row.label("customer")
        dmin_mw, dmax_mw = row.number("dmin", 0.0, least=0.0), row.number("dmax", least=0.0)
        if key in bids and "" not in key:
            row.fault("customer", f"{key[1]!r} bids twice in period {key[0]}")
        if dmin_mw > dmax_mw:
            row.fault("dmin", f"{dmin_mw:.10g} is above dmax, {dmax_mw:.10g}")
        bids[key] = row.number("c1"), row.number("c2", None if "c2" in row.cells else 0.0), dmin_mw, dmax_mw
    labels, period_h = _periods(table, rows, period_minutes, faults)
    are_energies = {_is_energy(rows[0], end) for end in ("dmin", "dmax") if end in rows[0].cells}
    if period_h != 1 and len(are_energies) > 1:
        raise InputError(
            f"{table.source}: of dmin and dmax, one is a power and one an energy; give both in MW"
        )
    customers = tuple(dict.fromkeys(customer for _, customer in bids))
    _warn_of_alike_names(table.source, customers)
    units = tuple(unit.over(period_h) for unit in units)
    # The case is made without bids first, so that one too large is refused before their array is filled.
    empty = Bids._make(np.zeros((4, 0, 0)))
    case = ScheduleCase(units, losses, labels, np.zeros(len(labels)), customers, empty, period_h)
    numbers = np.array(
        [[bids.get((period, customer), (0.0,) * 4) for customer in customers] for period in labels]
    )
    numbers *= [period_h, period_h, *(_factor_to_mw(rows[0], end, period_h) for end in ("dmin", "dmax"))]
    return dataclasses.replace(case, bids=Bids._make(numbers.transpose(2, 0, 1).copy()))


def _warn_of_alike_names(source: str, customers: Sequence[Label]) -> None:
    """Warn of customers whose names differ only in case or punctuation, which is likely a slip."""
    firsts: dict[str, Label] = {}
    for customer in customers:
        if (first := firsts.setdefault(squeezed(str(customer)), customer)) != customer:
            warn(f"{source}: {first!r} and {customer!r} are read as two customers")


def _periods(table: Table, rows: Sequence[Row], period_minutes: Any, faults: Faults) -> Periods:
    """Read the periods, and raise the faults of the whole case."""
    if period_minutes is not None:
        least, most = _PERIOD_RANGE_MIN
        period_minutes = checked_number("period_minutes", period_minutes, least=least, most=most)
    periods = read_periods(table, rows, period_minutes, faults)
    faults.raise_any()
    return periods


def _is_energy(row: Row, column: str) -> bool:
    """Tell whether a column's heading states an energy, such as MWh, and not a power."""
    return _ENERGY_UNIT.search(row.headings.get(column, "")) is not None


def _factor_to_mw(row: Row, column: str, period_h: float) -> float:
    """Return what turns a column into MW: 1 over the period's hours if it is in MWh, and otherwise 1."""
    if period_h == 1 or not _is_energy(row, column):
        return 1.0
    warn(
        f"{row.table.source}: converted {column} from the energy of a period of "
        f"{duration_text(3600 * period_h)} to MW"
    )
    return 1 / period_h
