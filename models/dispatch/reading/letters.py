"""Cost columns that are called a, b, c, e, f, as in papers, which disagree on whether a or c is quadratic."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

from sosopt.models.formats.tables import Table
from sosopt.models.formats.tables.faults import warn
from sosopt.models.formats.tables.header import find_header
from sosopt.models.formats.tables.spellings import Vocabulary
from sosopt.models.formats.tables.units import conversion
from sosopt.solvers.errors import InputError

_SPELLINGS = {letter: (letter, f"{letter}i") for letter in "abcdef"}


def lettered_columns(
    table: Table, columns: Sequence[str], units: Mapping[str, str], quadratic: str | None
) -> dict[str, Sequence[str]]:
    """Return which letters this table uses for our cost columns, as further spellings of those.

    The option `quadratic`, or else the units in the headings, must tell whether a or c multiplies P squared.
    """
    header = find_header(
        table, Vocabulary([*columns, *_SPELLINGS], {**units, **dict.fromkeys(_SPELLINGS, "$")}, _SPELLINGS)
    )
    stated = {heading.column: heading.unit for heading in header.headings if heading}
    where, letters = f"{table.source}, row {header.row_number}", {}
    if {"a", "b", "c"} <= stated.keys() and not {"c0", "c1", "c2"} & stated.keys():
        by_unit = (letter for letter in "ac" if conversion(stated[letter], units["c2"]) is not None)
        quadratic = quadratic or next(by_unit, None)
        if quadratic is None:
            raise InputError(
                f"{where}: papers disagree on the cost columns a, b, c; give --quadratic a for "
                "a P^2 + b P + c, or --quadratic c for a + b P + c P^2, or call them c0, c1, c2 by their "
                "power of P"
            )
        letters = dict(zip(("c2", "c1", "c0"), "abc" if quadratic == "a" else "cba", strict=True))
    if "e" in stated and not {"valve_amp", "valve_freq"} & stated.keys():
        if "d" in stated:  # d, e is a ripple in some papers, and d, e, f an emission curve in others
            warn(f"{where}: if d, e or f describe valve points, call two of them valve_amp and valve_freq")
        elif "f" in stated:
            warn(f"{where}: e and f are read as the ripple |e sin(f (pmin - P))|")
            letters |= {"valve_amp": "e", "valve_freq": "f"}
    return {column: _SPELLINGS[letter] for column, letter in letters.items()}
