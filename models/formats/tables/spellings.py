"""The ordinary ways to spell our columns. None of them may mean another column of the same table."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

from sosopt.models.formats.tables.units import conversion

ELEMENT_WORDS = {
    "unit": "unit generator gen plant",
    "customer": "customer consumer buyer bidder",
    "period": "period hour",
}
"""What the elements of a dispatch are called, both in a case's tables and in a claimed solution."""
_ANY_NAME = "id name no nr number #"
_NAMING = {
    name: [kind + end for end in ("", "id", "no", "number", "name") for kind in kinds.split()] + more.split()
    for name, kinds, more in (
        ("unit", ELEMENT_WORDS["unit"], f"units {_ANY_NAME}"),
        ("generator", "generator gen unit", "id name"),
        ("bus", "bus node", "busi"),
        ("branch", "branch line", ""),
        ("from_bus", "frombus fromnode", "from fbus sendingbus sendingend sendingnode"),
        ("to_bus", "tobus tonode", "to tbus receivingbus receivingend receivingnode"),
        ("customer", ELEMENT_WORDS["customer"], ""),
        ("period", ELEMENT_WORDS["period"], "time timestamp interval t"),
        ("fuel", "fuel", "fueltype"),
        ("id", "id", ""),
    )
}
NAMING_HEADINGS = frozenset(spelling for spellings in _NAMING.values() for spelling in spellings)
"""The headings of the columns whose cells are names, even where they look like numbers."""
_SPELLINGS = _NAMING | {
    name: spellings.split()
    for name, spellings in {
        "pmin": "pgmin pimin minp minpower minoutput minimumoutput min minimum",
        "pmax": "pgmax pimax maxp maxpower maxoutput maximumoutput max maximum",
        "p0": "pi0 pinit pinitial initialoutput",
        "ramp_up": "ur ru upramp rampuprate rampuplimit",
        "ramp_down": "dr rd downramp rampdownrate rampdownlimit",
        "valve_amp": "valveamplitude",
        "valve_freq": "valvefrequency",
        "low": "lower",
        "high": "upper",
        "demand_mw": "load pd",
        "dmin": "mindemand",
        "dmax": "maxdemand",
        "p_kw": "pd pl pload load activepower realpower",
        "q_kvar": "qd ql qload reactivepower",
        "generation_kw": "pg pgen",
        "generation_kvar": "qg qgen",
        "pd": "pload",
        "qd": "qload",
        "r_ohm": "resistance",
        "x_ohm": "reactance",
        "r": "resistance",
        "x": "reactance",
        "imax_a": "ampacity",
        "closed": "status",
        "in_service": "status",
        "base_kv": "basevoltage",
        "source_buses": "sourcebus",
    }.items()
}
_UNITS_IN_NAMES = {
    unit.lower(): unit for unit in ("kW", "MW", "kvar", "Mvar", "MVA", "kV", "ohm", "pu", "deg")
}
_BRACKETS = re.compile(r"([^(\[]*)[(\[](.*)[)\]]", re.DOTALL)
_LONGEST = 200


class Heading(NamedTuple):
    """The column that a header's cell means."""

    column: str
    unit: str  # as the heading states it, or ""
    rank: int  # 0 for the column's own name, and higher for less likely spellings
    named_unit: str = ""  # the one in that name, as in p_kw


def squeezed(text: str) -> str:
    """Return a text in lower case and without spaces or punctuation, for comparing spellings."""
    return re.sub(r"[\s_.,:^{}-]", "", unicodedata.normalize("NFKC", text).lower())


def unit_in_name(column: str, units: Mapping[str, str]) -> str:
    """Return the unit that a column's name ends in, such as kW for p_kw, or ""."""
    stem, _, end = column.rpartition("_")
    is_ours = end == units.get(column, "").lower() and end != ""
    return (units[column] if is_ours else _UNITS_IN_NAMES.get(end, "")) if stem else ""


class Vocabulary:
    """The columns that a table may have, with their units and their spellings."""

    def __init__(
        self, columns: Sequence[str], units: Mapping[str, str], more: Mapping[str, Sequence[str]] = {}
    ) -> None:
        self.units = {name: units.get(name) or unit_in_name(name, units) for name in columns}
        self._meanings = {
            squeezed(name): [Heading(name, "", 0, unit_in_name(name, units))] for name in columns
        }
        for name in columns:
            stem = [squeezed(name.rpartition("_")[0])] if unit_in_name(name, units) else []
            # Where a table's first column is its elements' names, "No." can only be that.
            general = _ANY_NAME.split() if name == columns[0] and name in ("bus", "branch") else []
            spellings = [*stem, *_SPELLINGS.get(name, ()), *general, *more.get(name, ())]
            for rank, spelling in enumerate(spellings, 1):
                self._meanings.setdefault(spelling, []).append(Heading(name, "", rank))

    def heading(self, cell: str) -> Heading | None:
        """Return the column and the unit that a header's cell means, or None if it means none of ours."""
        for name, unit, must_fit in _splits_into_name_and_unit(cell) if len(cell) <= _LONGEST else ():
            meanings = self._meanings.get(squeezed(name), [])
            fitting = [
                one for one in meanings if unit and conversion(unit, self.units[one.column]) is not None
            ]
            if found := fitting or (not must_fit and meanings):
                return found[0]._replace(unit=unit)
        return None


def _splits_into_name_and_unit(cell: str) -> Iterator[tuple[str, str, bool]]:
    """Yield each way to read a heading: a name, a unit, and whether that unit must suit the column."""
    if parts := _BRACKETS.fullmatch(cell):
        yield parts[1], parts[2].strip(), False
        yield parts[1] + parts[2], "", False  # P(min)
    yield cell, "", False
    for gap in re.finditer(r"\s+in\s+|[\s_,/]+", cell):  # pmin_kw, Pmin / kW, Pmin in kW
        yield cell[: gap.start()], cell[gap.end() :], True
