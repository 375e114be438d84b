"""Makes a table from the cells of any source, and decides which decimal mark its numbers have."""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping, Sequence

from sosopt.models.formats.tables.cells import Table, Unclear
from sosopt.models.formats.tables.faults import warn
from sosopt.models.formats.tables.spellings import NAMING_HEADINGS, squeezed
from sosopt.solvers.errors import InputError

MOST_ROWS = 300_000
MOST_CELLS = 5_000_000
MOST_TITLE_ROWS = 50
WORKBOOK = "workbook"  # in place of a delimiter
Cell = str | int | float

_TO_ASCII = {0xFF00 + code - 0x20: code for code in map(ord, "0123456789+-.,")} | {
    ord(mark): ord(plain)
    for marks, plain in (("\u2212\u2013", "-"), ("\u00a0\u2009\u202f'\u2019", " "))
    for mark in marks
}
_WITH_MARK = {
    mark: re.compile(
        rf"[+-]?(?=[{mark}]?\d)(\d*+|[1-9]\d{{0,2}}(([{group}]\d{{3}})++|( \d{{3}})++))"
        rf"([{mark}]\d*+)?([eE][+-]?\d{{1,4}})?",
        re.ASCII,
    )
    for mark, group in (".,", ",.")
}
# Most cells: they need no respelling, and cannot have thousands.
_PLAIN = re.compile(r"(?!-?[1-9]\d{0,2}\.\d{3}$)-?\d*+(?P<fraction>\.\d++(e[+-]\d\d)?)?", re.ASCII)


def make_table(source: str, rows: Iterable[tuple[int, Sequence[Cell]]], delimiter: str = "") -> Table:
    """Return the rows that are not empty, with their numbers respelt as Python reads them."""
    lines = _within_limits(source, rows)
    names = naming_places(lines)
    columns: dict[int, dict[str, dict[str, str]]] = {}
    with_points: set[int] = set()
    for _, cells in lines:
        for place, cell in enumerate(cells):
            if type(cell) is not str or place in names:
                continue
            if plain := _PLAIN.fullmatch(cell):
                if plain["fraction"]:
                    with_points.add(place)
            elif found := readings(cell):
                columns.setdefault(place, {})[cell] = found
    respelt = _respelt(source, columns, with_points, delimiter)

    def text(place: int, cell: Cell) -> str:
        return respelt.get((place, cell), cell) if isinstance(cell, str) else repr(cell)

    return Table(source, [(number, [text(*pair) for pair in enumerate(cells)]) for number, cells in lines])


def readings(cell: str) -> dict[str, str]:
    """Return the number that a cell means with each decimal mark that it allows.

    "1,234" gives {".": "1234", ",": "1.234"}, and a cell that is no number gives nothing.
    """
    plain = cell if cell.isascii() and "'" not in cell else cell.translate(_TO_ASCII)
    plain = re.sub(r"^(-?)\$ ?", r"\1", plain) if "$" in plain else plain  # a spreadsheet's currency format
    found = {}
    for mark, group in (".,", ",."):
        # 1.234e-5 has no thousands.
        if _WITH_MARK[mark].fullmatch(plain) and not (group in plain and "e" in plain.lower()):
            found[mark] = plain.replace(group, "").replace(" ", "").replace(mark, ".")
    return found


def naming_places(lines: Sequence[tuple[int, Sequence[Cell]]]) -> set[int]:
    """Return the places of the columns that hold names.

    They are taken from the fullest row near the top that has the heading of such a column and no number.
    """
    best: tuple[int, set[int]] = (1, set())
    for _, cells in lines[:MOST_TITLE_ROWS]:
        words = [cell for cell in cells if isinstance(cell, str) and not readings(cell)]
        if len(words) == len(cells) and (size := sum(map(bool, words))) > best[0]:
            stems = (squeezed(re.split(r"[(\[]", word)[0]) for word in words)
            places = {place for place, stem in enumerate(stems) if stem in NAMING_HEADINGS}
            best = (size, places) if places else best
    return best[1]


def refuse_beyond_limits(source: str, rows: int, cells: int) -> None:
    """Raise InputError if a table has too many rows or cells."""
    for count, most, what in ((rows, MOST_ROWS, "rows"), (cells, MOST_CELLS, "cells")):
        if count > most:
            raise InputError(f"{source}: has more {what} than the limit of {most:,} for a table")


def _within_limits(
    source: str, rows: Iterable[tuple[int, Sequence[Cell]]]
) -> list[tuple[int, Sequence[Cell]]]:
    """Return the rows that are not empty. Raises InputError as soon as they are too many."""
    lines, size = [], 0
    for number, cells in rows:
        if cells.count("") < len(cells):
            lines.append((number, cells))
            size += len(cells)
            refuse_beyond_limits(source, len(lines), size)
    return lines


def _respelt(
    source: str, columns: Mapping[int, Mapping[str, Mapping[str, str]]], with_points: set[int], delimiter: str
) -> dict[tuple[int, str], str]:
    """Return each cell's number with a decimal point, by its column and text, or mark the cell as unclear.

    `columns` has each column's texts with their readings. Only the likes of 1,234 and 1.234 have two, and
    those follow the mark that other numbers show. The columns `with_points` have numbers that show a point.
    """
    shown = {
        place: {mark for found in numbers.values() if len(found) == 1 for mark in found}
        for place, numbers in columns.items()
    }
    for place in with_points:
        shown.setdefault(place, set()).add(".")
    marks = set().union(*shown.values())
    # Semicolons, tabs and a workbook's texts come also from countries where 1.234 is 1234.
    trusts_points = (delimiter not in (";", WORKBOOK) and not marks) or (delimiter == "," and "." in marks)
    respelt, doubted = {}, None
    for place, numbers in columns.items():
        for text, found in numbers.items():
            # Of two readings, one is a fraction and the other a whole number with thousands.
            fraction, *whole = sorted(set(found.values()), key=lambda number: "." not in number)
            own = "," if "," in text.translate(_TO_ASCII) else "."
            if not whole or shown[place] == {own} or (own == "." and trusts_points):
                respelt[place, text] = fraction
                doubted = doubted or (whole and not marks and text)
            elif len(marks) == 1:
                respelt[place, text] = found[min(marks)]
            else:
                why = (
                    "the table has both decimal marks" if marks else "no other number shows the decimal mark"
                )
                cure = f"write {whole[0]} or {text}0"
                respelt[place, text] = Unclear(text, f"may be {whole[0]} or {fraction}, as {why}; {cure}")
    if doubted and delimiter == "\t":
        warn(f"{source}: the point in {doubted} is taken for a decimal point, and not for thousands")
    return respelt
