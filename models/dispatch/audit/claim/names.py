"""What papers call units, customers, hours, and the columns beside them."""

from __future__ import annotations

import functools
import re
from collections.abc import Sequence
from typing import NamedTuple

from sosopt.models.claims import is_numeral
from sosopt.models.dispatch.schedule.times import Span, spans_of
from sosopt.models.formats.tables import Label, as_label
from sosopt.models.formats.tables.spellings import ELEMENT_WORDS
from sosopt.models.formats.tables.units import conversion

UNIT, CUSTOMER, PERIOD = "unit", "customer", "period"
OUTPUT, DEMAND, KIND, DERIVED = "output", "demand", "kind", "derived"

_CALLED = {kind: "|".join(words.split()) for kind, words in ELEMENT_WORDS.items()}
# The headings of each kind of column. Papers use more of them than a case's tables may.
_WORDS = {
    UNIT: rf"(generating)?(({_CALLED[UNIT]})s?|g|id|name|i)(no|nr|number|id|name|index)?|no",
    CUSTOMER: rf"({_CALLED[CUSTOMER]})s?(no|number|id|name)?",
    PERIOD: rf"(({_CALLED[PERIOD]}|hr)s?|h|t|time|interval|timeperiod|timestamp|datetime)(no)?",
    OUTPUT: r"(optimal|best|unit|real|active)?(p|pi|pg|pgi|pgen|outputs?|power|generation|dispatch|value|mw)"
    r"(outputs?|generation|generated)?(in)?(mw)?",
    DEMAND: r"(total)?(power|system|served|load)?(demand|load|pd|d|served)(served)?(mw)?",
    KIND: r"element|kind|type",
    DERIVED: r".*(total|sum|loss|cost|benefit|profit|price|min|max|fuel|emission|mismatch|balance).*|pl",
}
# What may stand before an element's number, as in "P3".
_PREFIXES = {
    UNIT: rf"{_CALLED[UNIT]}|pgen|pg|p|g|u|output",
    CUSTOMER: rf"{_CALLED[CUSTOMER]}|cust|c|demand|pd|d|load|l",
    PERIOD: rf"{_CALLED[PERIOD]}|hr|h|t",
}
_LETTERS = {UNIT: "p", CUSTOMER: "d", PERIOD: "t"}
_BRACKETS = re.compile(r"\s*[(\[][^()\[\]]*[a-z$%][^()\[\]]*[)\]]\s*$", re.IGNORECASE)
_POSSIBLE_UNIT = re.compile(r"p\.u(?![a-z])|[a-z]{2,}", re.IGNORECASE)


class Name(NamedTuple):
    """A unit, a customer or a period, by its position in the case."""

    kind: str
    place: int  # -1 if it looks like one of that kind, and the case has none such


def heading_for(kind: str, labels: Sequence[Label] | None, place: int) -> str:
    """Return a heading that `Names` reads back as this element: by its label, or else by its position."""
    return f"{_LETTERS[kind]}#{place + 1}" if labels is None else f"{_LETTERS[kind]}_{labels[place]}"


def word_of(text: str) -> str | None:
    """Return the kind of column that a heading means, such as UNIT or OUTPUT, or None."""
    plain = _letters_and_digits(_BRACKETS.sub("", text) or text)
    return next((word for word, pattern in _WORDS.items() if re.fullmatch(pattern, plain)), None)


class Names:
    """Finds the case's units, customers and periods by the names that a paper's table gives them."""

    def __init__(self, units: Sequence[Label], customers: Sequence[Label], periods: Sequence[Label]) -> None:
        self.labels = {UNIT: units, CUSTOMER: customers, PERIOD: periods}
        self._exact = {kind: {label: n for n, label in enumerate(own)} for kind, own in self.labels.items()}
        self._loose = {
            kind: _unique([_letters_and_digits(str(one)) for one in own]) for kind, own in self.labels.items()
        }
        self._numbered = {kind: _numbered(own) for kind, own in self.labels.items()}
        spans = spans_of(list(map(str, periods)))
        self._timed = {span: place for place, span in enumerate(spans) if span}

    def unit_or_customer(self, text: str) -> Name | None:
        """Return the unit or the customer that a text names, or None. A bare number names a unit."""
        return self.find(text, *((UNIT,) if is_numeral(text) else (UNIT, CUSTOMER)))

    def find(self, text: str, *kinds: str) -> Name | None:
        """Return the element of one of these kinds that a text names, or None.

        An exact label comes first, then a time of day, a loose spelling, and last a number as in "P3".
        """
        kinds = tuple(kind for kind in kinds if self.labels[kind])
        for form in dict.fromkeys((text, _BRACKETS.sub("", text))):
            for look_up in (self._by_label, self._by_time, self._by_spelling, self._by_number):
                for kind in kinds:
                    if (place := look_up(form, kind)) is not None:
                        return Name(kind, place)
        return None

    def other_unit(self, text: str) -> str | None:
        """Return the unit of power that a heading states, if that is not MW."""
        if any(self._by_label(text, kind) is not None for kind in self.labels):
            return None
        return next(filter(_is_other_than_mw, _POSSIBLE_UNIT.findall(text)), None)

    def _by_label(self, text: str, kind: str) -> int | None:
        """Look a text up as a label, or as a heading from `heading_for`."""
        places = self._exact[kind]
        if counted := re.fullmatch(rf"{_LETTERS[kind]}#([1-9]\d{{0,8}})", text):
            return int(counted[1]) - 1 if int(counted[1]) <= len(places) else -1
        return places.get(as_label(text), places.get(as_label(text.removeprefix(f"{_LETTERS[kind]}_"))))

    def _by_time(self, text: str, kind: str) -> int | None:
        """Look a period up by its time, so that "7:30 AM" finds "07:30", as a spreadsheet holds it."""
        span: Span | None = spans_of([text])[0] if kind == PERIOD and self._timed else None
        return self._timed.get(span) if span else None

    def _by_spelling(self, text: str, kind: str) -> int | None:
        """Look a text up among the labels, ignoring case, spaces and punctuation."""
        return None if is_numeral(text) else self._loose[kind].get(_letters_and_digits(text))

    def _by_number(self, text: str, kind: str) -> int | None:
        """Look up a number, bare or as in "P3" and "Hour 3". Return -1 if the case has no such element."""
        if is_numeral(text):
            return self._numbered[kind].get(as_label(text), -1)
        if re.search(r"\d\W+\d", text):  # as in "1-2", which is not 12
            return None
        parts = re.fullmatch(rf"(?:{_PREFIXES[kind]})?(?:no)?(\d{{1,9}})(?:mw|h)?", _letters_and_digits(text))
        return self._numbered[kind].get(int(parts[1]), -1) if parts else None


@functools.lru_cache(maxsize=1024)
def _is_other_than_mw(word: str) -> bool:
    """Tell whether a word is per unit, or a unit of power or of hourly energy that is not MW or MWh."""
    return conversion(word, "MW") not in (None, 1) or conversion(word, "pu") is not None


def _letters_and_digits(text: str) -> str:
    return re.sub(r"[\W_]", "", text.casefold())


def _unique(keys: Sequence[Label]) -> dict[Label, int]:
    """Return each key's position, or nothing at all if two keys are equal or one is empty."""
    places = {key: place for place, key in enumerate(keys)}
    return places if len(places) == len(keys) and "" not in places else {}


def _numbered(labels: Sequence[Label]) -> dict[Label, int]:
    """Return the position that each number stands for: "P3" is the element with 3 in its label.

    If no label has a number, it is the third.
    """
    numbers = [re.findall(r"\d{1,18}", str(label)) for label in labels]
    if not any(numbers):
        return {place + 1: place for place in range(len(labels))}
    if all(len(own) == 1 for own in numbers) and (places := _unique([int(own[0]) for own in numbers])):
        return places
    return {label: place for place, label in enumerate(labels) if isinstance(label, int)}
