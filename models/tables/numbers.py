"""Makes a table of the cells of any source, and settles its decimal mark."""

from __future__ import annotations

import re
from collections.abc import Iterable, Sequence

from sosopt.models.tables.cells import Table, Unclear, is_number
from sosopt.models.tables.faults import warn
from sosopt.models.tables.spellings import NAMING_HEADINGS, squeezed
from sosopt.solvers.errors import InputError

MOST_ROWS = 300_000
MOST_CELLS = 5_000_000
MOST_TITLE_ROWS = 50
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
_MARK_NAMES = {".": "point", ",": "comma"}


def make_table(source: str, rows: Iterable[tuple[int, Sequence[Cell]]], delimiter: str = "") -> Table:
    """Empty rows are dropped, and numbers are respelt with a decimal point and no thousands separator."""
    lines = _within_limits(source, rows)
    names = naming_places(lines)
    texts = [
        cell
        for _, cells in lines
        for place, cell in enumerate(cells)
        if type(cell) is str and not cell.isdecimal() and place not in names
    ]
    respelt = _respelt(source, texts, delimiter)

    def text(place: int, cell: Cell) -> str:
        if not isinstance(cell, str):
            return repr(cell)
        return cell if place in names else respelt.get(cell, cell)

    return Table(source, [(number, [text(*pair) for pair in enumerate(cells)]) for number, cells in lines])


def readings(cell: str) -> dict[str, str]:
    """The number that a cell is with each decimal mark that it allows."""
    plain = cell if cell.isascii() and "'" not in cell else cell.translate(_TO_ASCII)
    found = {}
    for mark, group in (".,", ",."):
        # 1.234e-5 has no thousands.
        if _WITH_MARK[mark].fullmatch(plain) and not (group in plain and "e" in plain.lower()):
            found[mark] = plain.replace(group, "").replace(" ", "").replace(mark, ".")
    return found


def naming_places(lines: Sequence[tuple[int, Sequence[Cell]]]) -> set[int]:
    """The columns of names, by the fullest row near the top that has such a heading and no number."""
    best: tuple[int, set[int]] = (1, set())
    for _, cells in lines[:MOST_TITLE_ROWS]:
        words = [cell for cell in cells if isinstance(cell, str) and not readings(cell)]
        if len(words) == len(cells) and (size := sum(map(bool, words))) > best[0]:
            stems = (squeezed(re.split(r"[(\[]", word)[0]) for word in words)
            places = {place for place, stem in enumerate(stems) if stem in NAMING_HEADINGS}
            best = (size, places) if places else best
    return best[1]


def refuse_beyond_limits(source: str, rows: int, cells: int) -> None:
    for count, most, what in ((rows, MOST_ROWS, "rows"), (cells, MOST_CELLS, "cells")):
        if count > most:
            raise InputError(f"{source}: has more {what} than the limit of {most:,} for a table")


def _within_limits(
    source: str, rows: Iterable[tuple[int, Sequence[Cell]]]
) -> list[tuple[int, Sequence[Cell]]]:
    lines, size = [], 0
    for number, cells in rows:
        if cells.count("") < len(cells):
            lines.append((number, cells))
            size += len(cells)
            refuse_beyond_limits(source, len(lines), size)
    return lines


def _respelt(source: str, texts: Sequence[str], delimiter: str) -> dict[str, str]:
    numbers = {text: found for text in dict.fromkeys(texts) if (found := readings(text))}
    votes = [next(iter(found)) for found in map(numbers.get, texts) if found and len(found) == 1]
    mark = max(".,", key=votes.count) if votes else None
    respelt: dict[str, str] = {}
    doubted = None
    for text, found in numbers.items():
        if mark in found:
            respelt[text] = found[mark]
        elif mark:
            respelt[text] = Unclear(
                text, f"does not fit the other numbers, whose decimal mark is the {_MARK_NAMES[mark]}"
            )
        elif found["."] == found[","]:
            respelt[text] = found["."]
        elif is_number(text) and delimiter != ";":  # semicolons come from where 1.234 is often 1234
            respelt[text], doubted = text, doubted or text
        else:
            fraction, whole = sorted(found.values(), key=lambda number: "." not in number)
            respelt[text] = Unclear(
                text,
                f"may be {whole} or {fraction}, as no other number shows the decimal mark; "
                f"write {whole} or {text}0",
            )
    if doubted and delimiter == "\t":
        warn(f"{source}: the point in {doubted} is taken for a decimal point, and not for thousands")
    return respelt
