"""The periods that a table names: hours, in order, with none missing."""

from __future__ import annotations

import datetime
import itertools
import re
from collections.abc import Sequence

from sosopt.models.tables import Faults, Label, Row, Table

_CLOCK = re.compile(r"(?:(?P<day>.*\d)[ T])?(?P<hour>\d\d?):(?P<minute>\d\d)(?::00)?", re.ASCII)
_DAY_MIN = 24 * 60


def read_periods(table: Table, rows: Sequence[Row], faults: Faults) -> tuple[Label, ...]:
    """Whole numbers are put in order. Other names keep the table's order, and clock times are checked."""
    firsts: dict[Label, Row] = {}
    for row in rows:
        firsts.setdefault(row.label("period"), row)
    firsts.pop("", None)
    if not rows:
        faults.add(f"{table.source}: has a header and no periods")
    numbers = sorted(label for label in firsts if isinstance(label, int))
    if 2 * len(numbers) <= len(firsts):
        return _in_clock_order(firsts)
    for label, row in firsts.items():
        if not isinstance(label, int):
            row.fault("period", f"{label[:40]!r} is no whole number, as the other periods are")
    for earlier, later in itertools.pairwise(numbers):
        if later > earlier + 1:
            which = (
                f"period {earlier + 1} is"
                if later == earlier + 2
                else f"periods {earlier + 1} to {later - 1} are"
            )
            firsts[later].fault("period", f"{which} missing, between {earlier} and {later}")
    return tuple(numbers)


def _in_clock_order(rows: dict[Label, Row]) -> tuple[Label, ...]:
    """Times with ISO dates are sorted. Others may pass midnight, so only their order can tell the day."""
    labels = list(rows)
    try:
        moments = {label: datetime.datetime.fromisoformat(str(label)) for label in labels}
        labels = sorted(labels, key=moments.__getitem__)
        minutes = [(moments[label] - moments[labels[0]]).total_seconds() / 60 for label in labels]
        steps = [later - earlier for earlier, later in itertools.pairwise(minutes)]
    except (ValueError, TypeError):
        clocks = [clock for label in labels if (clock := _CLOCK.fullmatch(str(label)[:60]))]
        if len(clocks) < len(labels):
            return tuple(labels)
        minutes = [60 * int(clock["hour"]) + int(clock["minute"]) for clock in clocks]
        # A part of one day has only one order, whatever that of the rows.
        if len(labels) < 24 and {
            later - earlier for earlier, later in itertools.pairwise(sorted(minutes))
        } == {60}:
            return tuple(label for _, label in sorted(zip(minutes, labels, strict=True)))
        steps = [(later - earlier) % _DAY_MIN for earlier, later in itertools.pairwise(minutes)]
    for (earlier, later), step in zip(itertools.pairwise(labels), steps, strict=True):
        if step != 60:
            rows[later].fault(
                "period",
                f"{later} is not an hour after {earlier}; periods are hours, and none may be missing",
            )
    return tuple(labels)
