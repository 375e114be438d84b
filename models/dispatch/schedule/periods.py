"""The periods that a table names: in order, equally long, and with none missing."""

from __future__ import annotations

import collections
import itertools
import re
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

from sosopt.models.dispatch.schedule.times import DAY_S, HOUR_S, MINUTE_S, Span, dates_of, spans_of
from sosopt.models.formats.tables import Faults, Label, Row, Table
from sosopt.models.formats.tables.faults import warn

PERIOD_HEADINGS = ("datetime", "starttime", "start", "hourending", "he", "timeofday", "mtu", "date")
"""Further headings of the column of periods, which count only where it has none of the usual ones."""
_HOURS_IN_LONGEST_DAY = 25  # when summer time ends
_HOUR_HEADING = re.compile(r"hour.*|he|.*[(\[](h|hrs?|hours?)[)\]]", re.IGNORECASE)


class Periods(NamedTuple):
    labels: tuple[Label, ...]
    length_h: float


class _Timeline(NamedTuple):
    """One way to read the names of the periods, in its order."""

    labels: list[Label]
    steps_s: list[int]  # from each start to the next
    lengths_s: list[int | None]  # of those that are named as ranges

    @property
    def length_s(self) -> int | None:
        """Return the periods' commonest length, of two the shorter; None if one time is all there is."""
        lengths_s = [length_s for length_s in self.lengths_s if length_s] or self.steps_s
        counts = collections.Counter(length_s for length_s in lengths_s if length_s > 0)
        length_s = min(counts, key=lambda one: (-counts[one], one), default=None)
        # 00:00-00:14 includes its last minute, and 00:00:00-00:14:59 its last second.
        if length_s and self.steps_s and any(self.lengths_s) and self.steps_s[0] - length_s in (1, MINUTE_S):
            return self.steps_s[0]
        return length_s

    def misfits(self) -> Iterator[tuple[Label, str]]:
        """Yield each period whose length or start does not fit the commonest length, with the fault."""
        if (length_s := self.length_s) is None:
            return
        usual = f"the periods last {duration_text(length_s)}"
        fitting_s = (None, length_s, length_s - 1, length_s - MINUTE_S)
        for label, own_s in zip(self.labels, self.lengths_s, strict=True):
            if own_s is not None and own_s not in fitting_s:
                yield label, f"{label} lasts {duration_text(own_s)}, but {usual}; all must be equally long"
        for (earlier, later), step_s, own_s in zip(
            itertools.pairwise(self.labels), self.steps_s, self.lengths_s, strict=False
        ):
            if step_s != (length_s if own_s in fitting_s else own_s):
                yield (
                    later,
                    f"{later} starts {duration_text(step_s)} after {earlier}, but {usual}; "
                    "all must be equally long, and none may be missing",
                )


def duration_text(seconds: float) -> str:
    return f"{seconds / HOUR_S:g} h" if seconds % HOUR_S == 0 else f"{seconds / MINUTE_S:.6g} min"


def read_periods(table: Table, rows: Sequence[Row], stated_minutes: float | None, faults: Faults) -> Periods:
    """Put numbers and times in order, and find the periods' length. Other names keep the table's order."""
    firsts: dict[Label, Row] = {}
    for row in rows:
        firsts.setdefault(row.label("period"), row)
    firsts.pop("", None)
    if not rows:
        faults.add(f"{table.source}: has a header and no periods")
    if not firsts:
        return Periods((), 1.0)
    are_hours = _HOUR_HEADING.fullmatch(rows[0].headings["period"]) is not None
    spans = _spans(firsts, are_hours)
    if 2 * len(spans) > len(firsts):
        labels, length_s = _in_order_of_time(table.source, firsts, spans)
        if length_s and stated_minutes and abs(stated_minutes * MINUTE_S - length_s) > 0.5:
            faults.add(
                f"period_minutes: is {stated_minutes:g}, but by their names the periods of {table.source} "
                f"last {duration_text(length_s)}"
            )
    elif 2 * sum(isinstance(label, int) for label in firsts) > len(firsts):
        labels = _in_order_of_number(firsts)
        # Numbered hours are the field's convention. More of them than a day has may be half or quarter hours.
        length_s = HOUR_S if are_hours or len(labels) <= _HOURS_IN_LONGEST_DAY else None
    else:
        labels, length_s = list(firsts), None
    if not (length_s or stated_minutes or faults):
        warn(
            f"{table.source}: the names of the periods do not tell their length, so each is taken as "
            "an hour; state it with --period-minutes"
        )
    return Periods(tuple(labels), stated_minutes / 60 if stated_minutes else (length_s or HOUR_S) / HOUR_S)


def _spans(rows: Mapping[Label, Row], are_hours: bool) -> dict[Label, Span]:
    """Return the time of each period whose name is one.

    Whole numbers are times only as evenly spaced hours (0, 2, 4), or in the form 202401010730.
    """
    if all(isinstance(label, int) and label < 10**11 for label in rows):
        steps = {later - earlier for earlier, later in itertools.pairwise(sorted(map(int, rows)))}
        if not (are_hours and len(steps) == 1 and steps <= {2, 3, 4, 6, 8, 12, 24}):
            return {}
    spans = spans_of([str(label) for label in rows], are_hours=are_hours)
    return {label: span for label, span in zip(rows, spans, strict=True) if span}


def _in_order_of_number(rows: Mapping[Label, Row]) -> list[Label]:
    """Return the periods' numbers in order, and record a fault for each gap and each other name."""
    numbers = sorted(label for label in rows if isinstance(label, int))
    for label, row in rows.items():
        if not isinstance(label, int):
            row.fault("period", f"{label[:40]!r} is no whole number, as the other periods are")
    for earlier, later in itertools.pairwise(numbers):
        if later > earlier + 1:
            which = (
                f"period {earlier + 1} is"
                if later == earlier + 2
                else f"periods {earlier + 1} to {later - 1} are"
            )
            rows[later].fault("period", f"{which} missing, between {earlier} and {later}")
    return list(numbers)


def _in_order_of_time(
    source: str, rows: Mapping[Label, Row], spans: Mapping[Label, Span]
) -> tuple[list[Label], int | None]:
    """Return the periods in order of time, and their length in seconds if the names tell it.

    Of the ways to read the times, take that with the fewest faults, and then the shortest periods.
    """
    if strays := [label for label in rows if label not in spans]:
        for label in strays:
            rows[label].fault("period", f"{str(label)[:40]!r} is no time, as the other periods are")
        return list(rows), None
    dated = list(_by_dates(spans))
    timeline = min(
        dated or _by_clock(spans), key=lambda one: (len(list(one.misfits())), one.length_s or DAY_S)
    )
    labels, length_s = timeline.labels, timeline.length_s
    misfits = list(timeline.misfits())
    for label, problem in misfits:
        rows[label].fault("period", problem)
    if length_s and not misfits:
        if length_s >= DAY_S and len({one.length_s for one in dated}) > 1:
            warn(f"{source}: {labels[1]} is taken to be {duration_text(length_s)} after {labels[0]}")
        elif not dated and labels != list(rows) and length_s * len(labels) == DAY_S:
            warn(f"{source}: the rows are out of order, and the day is taken to start with {labels[0]}")
    return labels, length_s


def _by_dates(spans: Mapping[Label, Span]) -> Iterator[_Timeline]:
    """Yield a timeline for each way in which the periods' days can be read as dates."""
    days = {start.day for start, _ in spans.values()} | {
        end.day for _, end in spans.values() if end and end.day
    }
    for numbers in dates_of(sorted(days)):
        starts_s, lengths_s = {}, {}
        for label, span in spans.items():
            start, end = span
            starts_s[label] = numbers[start.day] * DAY_S + start.clock_s - start.zone_s
            lengths_s[label] = (
                numbers[end.day] * DAY_S + end.clock_s - end.zone_s - starts_s[label]
                if end and end.day
                else _clock_length_s(span)
            )
        labels = sorted(spans, key=starts_s.__getitem__)
        steps_s = [starts_s[later] - starts_s[earlier] for earlier, later in itertools.pairwise(labels)]
        yield _Timeline(labels, steps_s, [lengths_s[label] for label in labels])


def _by_clock(spans: Mapping[Label, Span]) -> Iterator[_Timeline]:
    """Yield the timelines of periods without dates: in the table's order, and sorted by the clock.

    Only the table's order can tell that the periods pass midnight.
    """
    starts_s = {label: start.clock_s - start.zone_s for label, (start, _) in spans.items()}

    def timeline(labels: list[Label]) -> _Timeline:
        steps_s = [starts_s[later] - starts_s[earlier] for earlier, later in itertools.pairwise(labels)]
        # A step back by less than half a day is a row out of order, and no midnight.
        steps_s = [step_s % DAY_S if step_s <= -DAY_S // 2 else step_s for step_s in steps_s]
        return _Timeline(labels, steps_s, [_clock_length_s(spans[label]) for label in labels])

    in_table_order = timeline(list(spans))
    is_one_day = len({start.day for start, _ in spans.values()}) == 1
    if not is_one_day or min(in_table_order.steps_s, default=0) >= 0:
        yield in_table_order
    if is_one_day:
        yield timeline(sorted(spans, key=starts_s.__getitem__))


def _clock_length_s(span: Span) -> int | None:
    """Return a range's length by the clock, passing midnight if need be; None for a single time."""
    start, end = span
    if end is None:
        return None
    return (end.clock_s - end.zone_s - start.clock_s + start.zone_s) % DAY_S or DAY_S
