"""Reads tables of bare numbers, with a row or a column for each unit. Titles and names may frame them."""

from __future__ import annotations

import itertools
from collections.abc import Sequence

from sosopt.models.formats.tables.cells import Label, Line, Table, Unclear, as_label, is_number
from sosopt.models.formats.tables.faults import Faults
from sosopt.models.formats.tables.header import refuse_factors_in_titles
from sosopt.models.formats.tables.rows import Row


def titles_of(table: Table) -> list[Line]:
    """Return the rows without a number that stand above and below all the others."""
    places = [
        place
        for place, (_, cells) in enumerate(table.lines)
        if any(is_number(cell) or isinstance(cell, Unclear) for cell in cells)
    ]
    return [*table.lines[: places[0]], *table.lines[places[-1] + 1 :]] if places else []


def read_square(table: Table, units: Sequence[Label], faults: Faults) -> list[list[float]] | None:
    """Return a square matrix in the order of the units, or None if its size is wrong."""
    size = len(units)
    above, lines = _headings_and_body(table, faults)
    if len(lines) == size + 1 and _are_names(lines[0][1][-size:], units):
        above, lines = lines[0][1], lines[1:]
    if len(lines) != size:
        faults.add(_wrong_size(f"{table.source}: has {len(lines)} rows", size))
        return None
    beside, lines = _split_off_names(lines, size, units)
    for number, cells in lines:
        if len(cells) != size:
            faults.add(_wrong_size(f"{table.source}, row {number}: has {len(cells)} numbers", size))
            return None
    matrix = _numbers(table, lines, bool(beside), faults)
    above = above[-size:] if len(above) >= size > 1 else []
    # Names on one side hold for both.
    rows, columns = (_order(table, names, units, faults) for names in (beside or above, above or beside))
    return [[matrix[row][column] for column in columns] for row in rows]


def read_vector(table: Table, units: Sequence[Label], faults: Faults) -> list[float] | None:
    """Return a row or a column of numbers in the order of the units, or None if its size is wrong."""
    size = len(units)
    above, lines = _headings_and_body(table, faults)
    if len(lines) == size + 1 > 2 and [cell for cell in lines[0][1] if cell] == ["0"]:  # pandas's heading
        lines = lines[1:] if len(lines[1][1]) == 2 else lines
    if len(lines) == 2 and len(lines[1][1]) >= size and _are_names(lines[0][1][-size:], units) and size > 1:
        above, lines = lines[0][1], lines[1:]
    is_row = len(lines) == 1
    beside, lines = _split_off_names(lines, size if is_row else 1, units)
    values = list(itertools.chain.from_iterable(_numbers(table, lines, bool(beside), faults)))
    if len(values) != size:
        faults.add(_wrong_size(f"{table.source}: has {len(values)} numbers", size))
        return None
    names = (above[-size:] if len(above) >= size > 1 else []) if is_row else beside
    return [values[place] for place in _order(table, names, units, faults)]


def _headings_and_body(table: Table, faults: Faults) -> tuple[Sequence[str], list[Line]]:
    """Return the last row above the numbers, and their rows without the empty cells around them."""
    titles = dict(titles_of(table))
    refuse_factors_in_titles(table.source, titles.items(), faults)
    lines = [(number, _trimmed(cells)) for number, cells in table.lines if number not in titles]
    margin = min((next(place for place, cell in enumerate(cells) if cell) for _, cells in lines), default=0)
    above = [cells for number, cells in titles.items() if number < lines[0][0]]
    headings = list(filter(None, above[-1])) if above else []
    return headings, [(number, cells[margin:]) for number, cells in lines]


def _trimmed(cells: Sequence[str]) -> Sequence[str]:
    """Return a row without the empty cells at its end."""
    return cells[: max(place for place, cell in enumerate(cells) if cell) + 1]


def _are_names(cells: Sequence[str], units: Sequence[Label]) -> bool:
    """Return whether cells label the units: as their own names, as a count from 0 or 1, or as words."""
    labels = list(map(as_label, cells))
    is_count = any(labels == list(range(start, start + len(labels))) for start in (0, 1))
    are_words = all(cell and not is_number(cell) and not isinstance(cell, Unclear) for cell in cells)
    return set(labels) == set(units) or is_count or are_words


def _split_off_names(lines: list[Line], width: int, units: Sequence[Label]) -> tuple[list[str], list[Line]]:
    """Return the names in the first column, if it holds names, and the lines without them."""
    firsts = [cells[0] for _, cells in lines]
    # In a lone row, a leading 0 or 1 is more likely one number too many.
    is_lone_number = len(lines) == 1 and is_number(firsts[0]) and width > 1
    has_extra_column = all(len(cells) == width + 1 for _, cells in lines)
    if has_extra_column and _are_names(firsts, units) and not is_lone_number:
        return firsts, [(number, cells[1:]) for number, cells in lines]
    return [], lines


def _order(table: Table, names: Sequence[str], units: Sequence[Label], faults: Faults) -> Sequence[int]:
    """Return the position of each unit among the names, or the given order if the names are not theirs."""
    places = {as_label(name): place for place, name in enumerate(names)}
    if places.keys() == set(units):
        return [places[unit] for unit in units]
    if any(isinstance(unit, str) and unit in places for unit in units):
        absent = next(unit for unit in units if unit not in places)
        faults.add(f"{table.source}: names some of the units, but not {absent!r}")
    return range(len(units))


def _numbers(table: Table, lines: Sequence[Line], skipped: int, faults: Faults) -> list[list[float]]:
    """Return the lines as numbers. For messages, `skipped` columns of names stood before them."""
    columns = [
        f"column {place + 1 + skipped}" for place in range(max((len(cells) for _, cells in lines), default=0))
    ]
    rows = (Row(table, number, dict(zip(columns, cells, strict=False)), faults) for number, cells in lines)
    return [[row.number(column) for column in row.cells] for row in rows]


def _wrong_size(finding: str, size: int) -> str:
    """Return the message for a table whose size is not the number of units."""
    return f"{finding}, and needs one for each of the {size} units"
