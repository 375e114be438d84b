"""Reads the name of a period as a time of day, a date with a time, or a range of those."""

from __future__ import annotations

import contextlib
import datetime
import functools
import re
import unicodedata
from collections.abc import Iterator, Sequence
from typing import NamedTuple

MINUTE_S, HOUR_S, DAY_S = 60, 3600, 86_400
_LONGEST_NAME = 100

_MOMENT = re.compile(
    r"(?:(?P<day>[^:]*?[^\s:,_@-])(?:[\s,_@-]+|(?<=\d)t))??"
    r"(?P<hour>\d\d?)(?:[:h.](?P<minute>\d\d)(?::(?P<second>\d\d)(?:[.,]\d+)?)?)?"
    r" ?(?P<mark>[ap]\.?(?: ?m\.?)?|h|hrs?|uhr|o'clock)?"
    r" ?\(?(?P<zone>z|utc|mes?z|[a-z]{2,3}t(?:/[a-z]{3}t)?)?"
    r" ?(?:(?P<sign>[+-])(?P<zone_hour>[01]?\d)(?::?(?P<zone_minute>\d\d))?)?\)?",
    re.ASCII,
)
_COUNTED = re.compile(
    r"(?:he|hour(?: ending)?|hr|h)[ _.-]?(\d{1,6})|(\d{1,6}(?:\.\d+)?) ?(h|hrs?|hours?|min)"
)
_COMPACT_DATE = re.compile(r"\b((?:19|20)\d{6})[ t]?([0-2]\d)([0-5]\d)(?:00)?(?!\d)")  # 20240101T0730
_SPREADSHEET_EPOCH = datetime.datetime(1899, 12, 30)
_BETWEEN = re.compile(r" ?(?:-+|to|till|until|bis|~|/|\.\.+) ?")
_INTERVAL = re.compile(r"[(\[](.+), (.+)[)\]]")  # as pandas prints one
_WESTERN_OFFSET = re.compile(r"[^:]*\d(?P<t>[ t])\d\d:\d\d(?P<seconds>:\d\d[.\d]*)? ?-(0\d|1[0-2]):?([03]0)?")
_SUMMER_TIME = re.compile(r"[a-z]{1,2}dt|[cew]est|bst|mesz")
_DASHES = dict.fromkeys([*range(0x2010, 0x2016), 0x2212], "-")
_DATE_FORMATS = (
    *("%Y %m %d", "%Y%m%d", "%d %m %Y", "%m %d %Y", "%d %m %y", "%m %d %y"),
    *("%d %b %Y", "%d %b %y", "%b %d %Y", "%d %B %Y", "%B %d %Y"),
)


class Time(NamedTuple):
    day: str  # as it is written, or empty
    clock_s: int  # since midnight
    zone_s: int = 0  # how far the clock is ahead of UTC; for a named zone, ahead of its winter time


class Span(NamedTuple):
    start: Time
    end: Time | None = None


def spans_of(names: Sequence[str], *, are_hours: bool = False) -> list[Span | None]:
    """Return the time that each name stands for, or None. With `are_hours`, so does a plain number.

    The names are read together, since some spellings, such as 7.30 and 0730, are times only if all are.
    """
    texts = _with_colons([_normalised(name) for name in names], are_hours)
    have_offsets = _end_in_offsets(texts)
    spans = [_span(text, have_offsets) if len(text) <= _LONGEST_NAME else None for text in texts]
    if all(re.fullmatch(r"\d+ ?- ?\d+", text) for text in texts):
        # 0-2, 2-4 are hours of the day, but 1-2, 3-4 may count anything.
        starts = {span.start.clock_s % DAY_S for span in spans if span}
        loose_ends = [span for span in spans if span and span.end and span.end.clock_s % DAY_S not in starts]
        if None in spans or len(loose_ends) > 1:
            return [None] * len(names)
    return spans


def dates_of(days: Sequence[str]) -> Iterator[dict[str, int]]:
    """Yield each way to read all the texts as dates, as the number of each day. 01/02/2024 has two."""
    for form in _DATE_FORMATS:
        with contextlib.suppress(ValueError):
            yield {day: _day_number(day, form) for day in days}


@functools.lru_cache(maxsize=1024)
def _day_number(day: str, form: str) -> int:
    without_weekday = re.sub(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*\W*", "", day)
    if form == "%Y%m%d" and len(without_weekday) != 8:  # strptime would also take 202411
        raise ValueError(day)
    return datetime.datetime.strptime(re.sub(r"\W+", " ", without_weekday).strip(), form).toordinal()


def _normalised(name: str) -> str:
    """Return a name in lower case, with plain dashes and spaces, and with noon and midnight as times."""
    text = " ".join(unicodedata.normalize("NFKC", name).translate(_DASHES).lower().split())
    text = re.sub(r"\b(12(:00)? ?)?(noon|midday)\b", "12:00 pm", text)
    return re.sub(r"\b(12(:00)? ?)?midnight\b", "12:00 am", text)


def _with_colons(texts: list[str], are_hours: bool) -> list[str]:
    """Respell the times that look like numbers: 0730, 7.30, 45658.3125, and 7.5 in a column of hours."""
    hhmm = r"([01]\d|2[0-4])([0-5][05])"
    are_compact = all(re.fullmatch(rf"{hhmm}(({_BETWEEN.pattern}){hhmm})?", text) for text in texts)
    if are_compact and any(text.startswith("0") for text in texts):
        return [re.sub(hhmm, r"\1:\2", text) for text in texts]
    if "." in "".join(texts) and all(re.fullmatch(r"\d\d?(\.(00|15|30|45))?", text) for text in texts):
        return [text.replace(".", ":") if "." in text else f"{text}:00" for text in texts]
    if "." in "".join(texts) and all(re.fullmatch(r"[3-6]\d{4}(\.\d+)?", text) for text in texts):
        # A spreadsheet's count of days, from a cell that has lost its format.
        minutes = (datetime.timedelta(minutes=round(float(text) * 24 * 60)) for text in texts)
        return [f"{_SPREADSHEET_EPOCH + since:%Y-%m-%d %H:%M}" for since in minutes]
    if are_hours and all(re.fullmatch(r"\d+([.,]\d+)?", text) for text in texts):
        return [f"{text.replace(',', '.')} hours" for text in texts]
    return [_COMPACT_DATE.sub(r"\1t\2:\3", text) for text in texts]


def _end_in_offsets(texts: Sequence[str]) -> bool:
    """Tell whether "2024-01-01 07:00-08:00" is a time in a zone west of Greenwich, and not a range.

    An offset is the same in every row, or changes by an hour with summer time.
    """
    found = [match for text in texts if (match := _WESTERN_OFFSET.fullmatch(text[:_LONGEST_NAME]))]
    offsets = {int(match[3]) * 60 + int(match[4] or 0) for match in found}
    if 2 * len(found) <= len(texts) or max(offsets) - min(offsets) not in (0, 60):
        return False
    return len(offsets) < len(found) or all(match["t"] == "t" or match["seconds"] for match in found)


def _span(text: str, has_offset: bool) -> Span | None:
    """Read one name as a count of hours, a date, a range of times or a single time; or return None."""
    counted = _COUNTED.fullmatch(text)
    if counted and not re.fullmatch(r"\d\d?\.(15|30|45) ?(h|hrs?)", text):
        unit_s = MINUTE_S if counted[3] == "min" else HOUR_S
        # To the minute, since 20 minutes are written as 0.333 hours.
        return Span(Time("", MINUTE_S * round(float(counted[1] or counted[2]) * unit_s / MINUTE_S)))
    if ":" not in text and next(dates_of([text]), None):
        return Span(Time(text, 0))
    halves = [(text[: gap.start()], text[gap.end() :]) for gap in _BETWEEN.finditer(text) if not has_offset]
    if interval := _INTERVAL.fullmatch(text):
        halves = [(interval[1], interval[2])]
    if span := next(filter(None, (_range(*pair) for pair in halves)), None):
        return span
    moment = _MOMENT.fullmatch(text)
    time = _time(moment) if moment and _is_clock(moment) else None
    return Span(time) if time else None


def _is_clock(moment: re.Match[str]) -> bool:
    """Tell whether a match is surely a time. A bare number is not, nor are "Block 1a" and "Case 1.10"."""
    mark = moment["mark"] or ""
    is_dotted = moment.string[moment.end("hour") :].startswith(".")
    if moment["minute"] and not (is_dotted and moment["day"]):
        return True
    # After a date, numbers up to 48 or 96 count shorter periods.
    is_dated = moment["day"] and int(moment["hour"]) <= 24 and next(dates_of([moment["day"]]), None)
    return mark not in ("", "a", "p") or bool(is_dated)


def _range(first: str, second: str) -> Span | None:
    """Read two texts as the start and the end of a range of times, or return None."""
    left, right = _MOMENT.fullmatch(first), _MOMENT.fullmatch(second)
    if not (left and right) or (right["day"] and not (left["day"] and _is_clock(left))):
        return None
    if left["day"] and not (_is_clock(left) or right["mark"]):
        return None
    start, end = _time(left), _time(right)
    if not (start and end) or (not _is_clock(left) and max(start.clock_s, end.clock_s) > DAY_S):
        return None
    if (right["mark"] or " ")[0] in "ap" and not left["mark"] and int(left["hour"]) <= 12:
        # In "11-12 PM" the start is in whichever half of the day makes the range shorter.
        length_s = (end.clock_s - start.clock_s) % (DAY_S // 2) or DAY_S // 2
        start = start._replace(clock_s=(end.clock_s - length_s) % DAY_S)
    if not (left["zone"] or left["sign"]):
        start = start._replace(zone_s=end.zone_s)
    elif not (right["zone"] or right["sign"]):
        end = end._replace(zone_s=start.zone_s)
    return Span(start, end)


def _time(moment: re.Match[str]) -> Time | None:
    """Return the time that a match of _MOMENT stands for, or None if its numbers are out of range."""
    hour, minute, second, zone_hour, zone_minute = (
        int(moment[part] or 0) for part in ("hour", "minute", "second", "zone_hour", "zone_minute")
    )
    half = (moment["mark"] or " ")[0]
    if max(minute, second) > 59 or (half == "a" and hour > 12) or (half == "p" and hour > 23):
        return None
    if half in "ap":
        hour = hour % 12 + 12 * (half == "p")
    zone_s = (zone_hour * HOUR_S + zone_minute * MINUTE_S) * (-1 if moment["sign"] == "-" else 1)
    if not moment["sign"] and _SUMMER_TIME.fullmatch(moment["zone"] or ""):
        zone_s = HOUR_S
    return Time(moment["day"] or "", hour * HOUR_S + minute * MINUTE_S + second, zone_s)
