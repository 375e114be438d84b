"""Finds a table's header among its titles, and the column and the unit of each heading."""

from __future__ import annotations

import itertools
import re
from collections.abc import Iterable, Sequence
from decimal import Decimal
from typing import NamedTuple

from sosopt.models.formats.tables.cells import Line, Table, is_number
from sosopt.models.formats.tables.faults import Faults, did_you_mean, warn, warn_of_unknown
from sosopt.models.formats.tables.numbers import MOST_TITLE_ROWS
from sosopt.models.formats.tables.spellings import NAMING_HEADINGS, Heading, Vocabulary, squeezed
from sosopt.models.formats.tables.units import conversion, measure, states_a_factor

_NO_UNIT = re.compile(r"[\s()\[\]\u2013\u2014-]*")
_UNIT_IN_TITLE = re.compile(r"[(\[]([^()\[\]]{1,30})[)\]]|\bin ([^\s,;)]{1,30})|^(\S{1,30})$")
_MOST_COLUMNS = 500  # that are searched for ours
_MOST_WARNINGS = 30


class Header(NamedTuple):
    """A table's header, with the title rows above it and the rows of data below it."""

    row_number: int
    cells: Sequence[str]
    headings: Sequence[Heading | None]  # None for a column that is not read
    titles: Sequence[Line]
    body: Sequence[Line]


def find_header(table: Table, vocabulary: Vocabulary) -> Header:
    """Return the row near the top that names the most columns.

    Some of its headings may stand in the row above it, and their units in the row below.
    """
    lines = table.lines or [(1, [])]
    meanings = [
        [
            vocabulary.heading(cell) if place < _MOST_COLUMNS and not is_number(cell) else None
            for place, cell in enumerate(cells)
        ]
        for _, cells in lines[:MOST_TITLE_ROWS]
    ]
    counts = [len({heading.column for heading in row if heading}) for row in meanings]
    start = counts.index(max(counts))
    cells, headings, titles, body = list(lines[start][1]), meanings[start], lines[:start], lines[start + 1 :]
    if titles:
        present = {heading.column for heading in headings if heading}
        for place, heading in enumerate(meanings[start - 1][: len(cells)]):
            if heading and not cells[place] and heading.column not in present:
                cells[place], headings[place] = titles[-1][1][place], heading
    if body and (units := _row_of_units(cells, headings, body[0][1], vocabulary)):
        headings, body = units, body[1:]
    return Header(lines[start][0], cells, _best_of_each(headings), titles, body)


def _row_of_units(
    header: Sequence[str], headings: Sequence[Heading | None], cells: Sequence[str], vocabulary: Vocabulary
) -> list[Heading | None] | None:
    """Return the headings with the units of the row below them, or None if that is no row of units."""
    if any(map(is_number, cells)):
        return None
    stated = {
        place: re.sub(r"^[(\[](.*)[)\]]$", r"\1", cell)
        for place, (above, heading, cell) in enumerate(zip(header, headings, cells, strict=False))
        if heading and vocabulary.units[heading.column] and cell != above and not _NO_UNIT.fullmatch(cell)
    }
    if not (any(map(measure, stated.values())) or all(map(_NO_UNIT.fullmatch, cells))):
        return None
    found = list(headings)
    for place, unit in stated.items():
        if (heading := found[place]) and conversion(unit, heading.unit) != 1:
            found[place] = heading._replace(unit=f"{heading.unit} and {unit}" if heading.unit else unit)
    return found


def _best_of_each(headings: Sequence[Heading | None]) -> list[Heading | None]:
    """Drop each heading for whose column there is a better one, as "Name" is beside "Unit"."""
    ranks: dict[str, int] = {}
    for heading in filter(None, headings):
        ranks[heading.column] = min(heading.rank, ranks.get(heading.column, heading.rank))

    def gives_way(heading: Heading) -> bool:
        best = ranks[heading.column]
        return heading.rank > best and (best == 0 or squeezed(heading.column) in NAMING_HEADINGS)

    return [None if heading is None or gives_way(heading) else heading for heading in headings]


def checked_factors(
    source: str, header: Header, required: Sequence[str], vocabulary: Vocabulary, faults: Faults
) -> dict[str, Decimal]:
    """Check a header, and return the factor to our unit for each column that needs converting."""
    where, before = f"{source}, row {header.row_number}", len(faults)
    read: dict[str, Heading] = {}
    factors = {}
    for heading in filter(None, header.headings):
        if heading.column in read:
            faults.add(f"{where}, {heading.column}: the column stands twice")
        read[heading.column] = heading
        if (factor := unit_factor(where, heading, vocabulary, faults)) != 1:
            factors[heading.column] = factor
    unread = [
        cell for cell, heading in zip(header.cells, header.headings, strict=True) if cell and not heading
    ]
    if "c1" in vocabulary.units.keys() - read.keys() and {"a", "b"} <= {
        squeezed(cell.split("(")[0]) for cell in unread
    }:
        faults.add(f"{where}: papers disagree on columns called a, b, c; call each c0, c1 or c2 by its power")
        return {}
    if missing := [name for name in required if name not in read]:
        found = ", ".join(repr(cell[:30]) for cell in itertools.islice(filter(None, header.cells), 15))
        hints = (
            f"; for {cell[:30]!r},{hint[1:]}" for cell in unread[:30] if (hint := did_you_mean(cell, missing))
        )
        faults.add(f"{where}: no column {', '.join(missing)}; the header has {found}{next(hints, '')}")
        return {}
    unstated = {
        name: vocabulary.units[name] for name, one in read.items() if not (one.unit or one.named_unit)
    }
    _refuse_units_left_open(where, [read[name] for name in factors], unstated, faults)
    _check_titles(source, header, len(required), unstated, faults)
    for cell in unread[:_MOST_WARNINGS]:
        warn_of_unknown(where, cell, vocabulary.units.keys() - read.keys())
    if factors and len(faults) == before:
        ours = {name: vocabulary.units[name].partition(" or ")[0] for name in factors}
        changes = (f"{name} from {read[name].unit} to {ours[name]}" for name in factors)
        warn(f"{where}: converted {', '.join(changes)}. Other tables, options and results keep their units.")
    return factors


def unit_factor(where: str, heading: Heading, vocabulary: Vocabulary, faults: Faults) -> Decimal:
    """Return the factor from a heading's unit to ours, or 1 after a fault."""
    name, unit, ours = heading.column, heading.unit, vocabulary.units[heading.column]
    factor = conversion(unit, ours or "h")
    if _NO_UNIT.fullmatch(unit):
        # Feeders are printed in kW and ohms as often as in MW and per unit.
        if heading.rank and name.endswith(f"_{ours.lower()}") and ours.lower().startswith(("k", "ohm")):
            faults.add(f"{where}, {name}: the heading states no unit; if it is {ours}, call it {name}")
    elif not ours:
        if measure(unit) and factor != 1:
            faults.add(f"{where}, {name}: is given in {unit}, and takes no unit")
    elif factor is None or (heading.named_unit and factor != 1):
        cure = "; for another currency throughout, leave the unit out" * ours.startswith("$")
        faults.add(f"{where}, {name}: is given in {unit[:40]}, and must be in {ours}{cure}")
    else:
        return factor
    return Decimal(1)


def _refuse_units_left_open(
    where: str, converted: Sequence[Heading], unstated: dict[str, str], faults: Faults
) -> None:
    """Record a fault if a converted column leaves in doubt the unit of one that states none.

    Beside limits in kW, a c1 without a unit may be in $/kWh or in $/MWh.
    """

    def bases(unit: str) -> set[str]:
        found = measure(unit.split(" or ")[0])
        return {"w" if base in ("var", "va") else base for base in found.bases} if found else set()

    for heading in converted:
        # Minutes, degrees and percentages say nothing of the other columns.
        if re.search("min|deg|°|%", heading.unit.lower()):
            continue
        scaled = bases(heading.unit) - ({"$"} if "k$" not in heading.unit.lower() else set())
        if in_doubt := [name for name, ours in unstated.items() if bases(ours) & scaled]:
            example = f"{in_doubt[0]} ({unstated[in_doubt[0]].split(' or ')[0]})"
            faults.add(
                f"{where}, {heading.column}: is given in {heading.unit}, which leaves the unit of "
                f"{', '.join(in_doubt)} in doubt; state that too, as in {example!r}"
            )
            return


def refuse_factors_in_titles(source: str, titles: Iterable[Line], faults: Faults) -> None:
    """Record a fault for each title that scales the numbers below it, as "x 10^-4" does."""
    for number, cells in titles:
        if any(map(states_a_factor, cells)):
            faults.add(
                f"{source}, row {number}: the title seems to state a factor; "
                "multiply the numbers by it, and take it out of the title"
            )


def _check_titles(
    source: str, header: Header, required: int, unstated: dict[str, str], faults: Faults
) -> None:
    """Record a fault for data above the header, and for a unit in a title that is not ours."""
    refuse_factors_in_titles(source, header.titles, faults)
    for number, cells in header.titles:
        if sum(map(is_number, cells)) >= max(2, required - 1):
            faults.add(f"{source}, row {number}: stands above the header in row {header.row_number}")
        units = ("".join(groups) for cell in cells for groups in _UNIT_IN_TITLE.findall(cell))
        for unit in dict.fromkeys(unit for unit in units if measure(unit)):
            if in_doubt := [name for name, ours in unstated.items() if _contradicts(unit, ours)]:
                faults.add(
                    f"{source}, row {number}: the title speaks of {unit}; state the unit of "
                    f"{', '.join(in_doubt)} in the header, as in '{in_doubt[0]} ({unit})'"
                )


def _contradicts(unit: str, ours: str) -> bool:
    """Return whether a title's unit could be meant for a column of ours, and differs from its unit."""
    found = measure(unit)
    is_physical = found is not None and bool(found.bases - {"pu"})
    return (is_physical and conversion(unit, ours) not in (None, 1)) or (
        ours == "pu" and conversion(unit, "ohm") is not None
    )
