"""Parses the units that headings state, and converts between them."""

from __future__ import annotations

import collections
import math
import re
import unicodedata
from decimal import Decimal
from typing import NamedTuple

from sosopt.models.formats.tables.cells import is_number

_PREFIXES = {"": 1.0, "k": 1e3, "m": 1e6, "g": 1e9}  # nobody means milliwatts
# Costs and ramps are per hour even where a heading omits that, so an hour is the number 1, as is a radian.
_SIMPLE_UNITS: dict[str, tuple[str, float]] = {
    **{prefix + base: (base, size) for base in ("w", "var", "va") for prefix, size in _PREFIXES.items()},
    **{prefix + base: (base, _PREFIXES[prefix]) for base in ("v", "a", "$") for prefix in ("", "k")},
    **dict.fromkeys(("amp", "amps"), ("a", 1.0)),
    **dict.fromkeys(("ohm", "ohms", "ω"), ("ohm", 1.0)),
    **dict.fromkeys(("mohm", "mω"), ("ohm", 1e-3)),
    **dict.fromkeys(("usd", "us$"), ("$", 1.0)),
    **dict.fromkeys(("t", "ton", "tonne"), ("t", 1.0)),
    **dict.fromkeys(("h", "hr", "hour", "hours", "rad", "radians"), ("", 1.0)),
    **dict.fromkeys(("deg", "degree", "degrees", "°"), ("", math.pi / 180)),
    **dict.fromkeys(("pu", "perunit"), ("pu", 1.0)),
    "%": ("pu", 0.01),
    "kg": ("t", 1e-3),
    "lb": ("t", 0.45359237e-3),
    "min": ("", 1 / 60),
}
_NAMES = "|".join(map(re.escape, sorted(_SIMPLE_UNITS, key=len, reverse=True)))
_FACTOR = re.compile(rf"({_NAMES})(\^-\d|\^?\d|-1|)")
_LONGEST = 30
_SIZE = re.compile(r"\b(\d+) ?[x*] ?\1\b")  # of a square matrix
_POWER_OF_TEN = re.compile(
    r"(?<![\d./-])10 ?(\^|\*\*|- ?\d\b)|\b\de[-+]?\d+\b|(\bx|\*) ?(10+\d?|0\.0*1)\b|\b0\.0*1 ?[x*]"
)


class Measure(NamedTuple):
    """A unit as a product of powers of base units, and its size in those."""

    powers: frozenset[tuple[str, int]]  # of the base units
    size: float

    @property
    def bases(self) -> set[str]:
        return {base for base, _ in self.powers}


def measure(text: str) -> Measure | None:
    """Parse a unit such as "$/MW^2h" or "kvar". Returns None for one that is not known."""
    text = unicodedata.normalize("NFKC", text).lower().replace("\N{MINUS SIGN}", "-").replace("**", "^")
    # The square in $/MWh² is that of the megawatts.
    text = re.sub(r"wh\)?\^?(\d)", r"w\1", re.sub(r"(?<=[ _])per(?![ _]?unit)", "/", text))
    text = re.sub(r"[\s()\[\]*·._]|-(?!\d)", "", text)
    if not text or len(text) > _LONGEST:
        return None
    powers: collections.Counter[str] = collections.Counter()
    size = 1.0
    text = text[1:] if text.startswith("1/") else text
    for place, part in enumerate(text.split("/")):
        if _FACTOR.sub("", part) or (place and not part):
            return None
        for name, exponent in _FACTOR.findall(part):
            power = int(exponent.lstrip("^") or 1) * (-1 if place else 1)
            powers[_SIMPLE_UNITS[name][0]] += power
            size *= _SIMPLE_UNITS[name][1] ** power
    if not 1e-60 < size < 1e60:
        return None
    return Measure(frozenset((base, power) for base, power in powers.items() if base and power), size)


def conversion(stated: str, expected: str) -> Decimal | None:
    """Return the factor from the stated unit to the expected one, or None if there is none.

    `expected` may name several units, joined by " or ".
    """
    given = measure(stated)
    for ours in map(measure, expected.split(" or ")):
        if given and ours and given.powers == ours.powers:
            # In decimal, so that 1234.5 kW gives the very number that 1.2345 MW does.
            return Decimal(f"{given.size / ours.size:.15g}").normalize()
    return None


def states_a_factor(title: str) -> bool:
    """Return whether a title scales the numbers below it, as papers do with "x 10^-4"."""
    text = unicodedata.normalize("NFKC", title[:500]).lower().translate({0xD7: "*", 0x2212: "-", 0x2013: "-"})
    return not is_number(title) and _POWER_OF_TEN.search(_SIZE.sub("", text)) is not None
