"""Finds the outputs in a claim's table, which may be long, wide or bare, and either way round.

A long table has a row for each unit and period. A wide one has a column for each unit. A bare one has only
numbers.
"""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from sosopt.models.claims import is_numeral
from sosopt.models.dispatch.audit.claim.names import (
    CUSTOMER,
    DEMAND,
    DERIVED,
    KIND,
    OUTPUT,
    PERIOD,
    UNIT,
    Name,
    Names,
    word_of,
)
from sosopt.models.formats.tables import Table
from sosopt.models.formats.tables.faults import warn_of_unknown
from sosopt.solvers.errors import InputError

_HEADER_LINES = 20


class Cell(NamedTuple):
    text: str
    row: int


class Entry(NamedTuple):
    period: int
    name: Name  # a unit, a customer, or the DEMAND of all
    cell: Cell


Grid = Sequence[Sequence[Cell]]


class Layouts:
    def __init__(self, table: Table, names: Names, needed: set[int]) -> None:
        """Take a table, the case's names, and the positions of the units that the table must have."""
        self._source, self._names, self._needed = table.source, names, needed
        self._units, self._periods = len(names.labels[UNIT]), len(names.labels[PERIOD])
        rows = [[Cell(text, number) for text in cells] for number, cells in table.lines]
        width = max(map(len, rows), default=0)
        rows = [row + [Cell("", row[0].row)] * (width - len(row)) for row in rows if row]
        self._grid = _trimmed(rows)

    def entries(self) -> list[Entry]:
        """Recognise the table's layout, and return each cell that holds an output or a demand."""
        grid = self._grid
        start = next((n for n, row in enumerate(grid) if any(is_numeral(cell.text) for cell in row)), None)
        if start is None or (start and [word_of(cell.text) for cell in grid[start - 1]] == [UNIT]):
            raise InputError(f"{self._source}: has no outputs; it needs numbers in MW, as p_mw")
        titles = [row for row in grid[:start] if not all(cell.text[:1] in "([" for cell in row)]
        header, body = titles[-1] if titles else [], grid[start:]
        words = [word_of(cell.text) for cell in header]
        is_long = not any(self._names.unit_or_customer(cell.text) for cell in header)
        self._refuse_other_units(cell for row in grid[:start] for cell in row if cell.text[:1] in "([")
        if is_long and UNIT in words and (outputs := self._output_columns(header, words)):
            return list(self._long(header, words, outputs, body))
        if _is_bare(grid):
            return self._bare(grid)
        names_all, wide = self._widest_header()
        if names_all:
            return list(self._wide(wide))
        if is_long and words.count(OUTPUT) == 1 and not wide:
            return list(self._long(header, words, [words.index(OUTPUT)], body))
        if wide:
            return list(self._wide(wide))
        # What is left may have a caption, such as the method's name, above or before its numbers.
        captions = [*header, body[0][0]]
        body = _trimmed([body[0][1:]] if len(body) == 1 and not is_numeral(body[0][0].text) else body)
        if _is_bare(body) and (len(body[0]) == 1 or sum(bool(cell.text) for cell in header) <= 1):
            self._refuse_other_units(captions)
            return self._bare(body)
        raise InputError(
            f"{self._source}: no heading names the case's units; use the columns "
            f"{'period, ' * (self._periods > 1)}unit, p_mw, or one for each unit: P1, P2, ..."
        )

    def _bare(self, grid: Grid) -> list[Entry]:
        """Read a table of numbers alone, whose first row or column may number the units or the periods."""
        resources = [Name(UNIT, place) for place in range(self._units)]
        customers = [Name(CUSTOMER, place) for place in range(len(self._names.labels[CUSTOMER]))]
        widths = len(resources), len(resources + customers)
        for rows in (grid, _transposed(grid)):
            places, names, values = list(range(self._periods)), resources, rows
            if len(rows) == self._periods + 1 and (ids := self._counted(rows[0], UNIT)):
                names, values = [Name(UNIT, place) for place in ids], rows[1:]
            elif len(rows[0]) - 1 in widths and (ids := self._counted([row[0] for row in rows], PERIOD)):
                places, values = ids, [row[1:] for row in rows]
            if len(values) == self._periods and len(values[0]) in widths:
                return [
                    Entry(place, name, cell)
                    for place, row in zip(places, values, strict=True)
                    for name, cell in zip(names + customers, row, strict=False)
                ]
        if self._periods > 1 and (len(grid), len(grid[0])) == (self._periods * self._units, 3):
            return list(self._long([], [PERIOD, UNIT, OUTPUT], [2], grid))
        raise InputError(
            f"{self._source}: has {len(grid):,} by {len(grid[0]):,} numbers, and the case has "
            f"{self._units:,} units{f' and {self._periods:,} periods' * (self._periods > 1)}; "
            "give the outputs alone, or a heading for each column"
        )

    def _counted(self, cells: Sequence[Cell], kind: str) -> list[int]:
        """Return the positions that the cells name if they name each element of a kind once, or else []."""
        places = [name.place if (name := self._names.find(cell.text, kind)) else -1 for cell in cells]
        return places if sorted(places) == list(range(len(self._names.labels[kind]))) else []

    def _widest_header(self) -> tuple[bool, Grid]:
        """Find the row or column that names the most units.

        Return whether it names all that are needed, and the table from there on, turned so that it is the
        first row.
        """
        best: tuple[tuple[int, ...], Grid] = (0, 0, 0, 0), []
        for is_transposed, grid in enumerate((self._grid, _transposed(self._grid))):
            for start, row in enumerate(grid[:-1][:_HEADER_LINES]):
                names = [(name, cell) for cell in row if (name := self._names.unit_or_customer(cell.text))]
                units = [name.place for name, _ in names if name.kind == UNIT]
                in_words = sum(name.kind == UNIT and not is_numeral(cell.text) for name, cell in names)
                are_distinct = -1 not in units and len(set(units)) == len(units) > 0
                names_all = are_distinct and self._needed <= set(units)
                # The corner of a square table says what its first column counts.
                corner_says_unit = is_transposed and word_of(row[0].text) == UNIT
                rank = names_all, in_words, len(units), corner_says_unit
                if (names_all or in_words or (are_distinct and len(units) > 1)) and rank > best[0]:
                    best = rank, grid[start:]
        return bool(best[0][0]), best[1]

    def _wide(self, grid: Grid) -> Iterator[Entry]:
        """Yield the entries of a table whose first row names the units, with a row for each period."""
        header = grid[0]
        columns = {
            place: name
            for place, cell in enumerate(header)
            if (name := self._names.unit_or_customer(cell.text))
        }
        words = [None if place in columns else word_of(cell.text) for place, cell in enumerate(header)]
        first = min(columns)
        before = [place for place in range(first) if words[place] in (None, UNIT, OUTPUT)]
        label_column = (
            words.index(PERIOD) if PERIOD in words and self._periods > 1 else max(before, default=None)
        )
        rows = [row for row in grid[1:] if any(is_numeral(row[place].text) for place in columns)]
        for place, cell in enumerate(header):
            if words[place] == DEMAND:
                columns[place] = Name(DEMAND, 0)
            elif place > first and place not in columns and not words[place] and cell.text:
                self._warn_unread(cell)
        self._refuse_other_units(header[place] for place in columns)
        if label_column is not None:
            rows = [
                row
                for row in rows
                if self._is_period(row[label_column]) or word_of(row[label_column].text) != DERIVED
            ]
            if self._periods == 1 and (
                chosen := [row for row in rows if word_of(row[label_column].text) == OUTPUT]
            ):
                rows = chosen
            self._refuse_other_units([header[label_column], *(row[label_column] for row in rows)])
        is_counted = label_column is None or self._periods == 1
        if is_counted and len(rows) != self._periods:
            raise InputError(
                f"{self._source}: has {len(rows):,} outputs for each unit, "
                f"and the case needs {self._periods:,}, one a period"
            )
        for count, row in enumerate(rows):
            period = count if label_column is None or is_counted else self._period(row[label_column])
            for place, name in columns.items():
                yield Entry(period, self._known(name, header[place]), row[place])

    def _output_columns(self, header: Sequence[Cell], words: Sequence[str | None]) -> list[int]:
        """Return a column of outputs for each column of units, or [] if they do not pair up.

        Long tables are often printed in several parts, label_column by label_column.
        """
        outputs = [place for place, word in enumerate(words) if word == OUTPUT]
        outputs = outputs or [place for place, word in enumerate(words) if not word and header[place].text]
        return outputs if len(outputs) == words.count(UNIT) else []

    def _long(
        self, header: Sequence[Cell], words: Sequence[str | None], outputs: Sequence[int], body: Grid
    ) -> Iterator[Entry]:
        """Yield the entries of a table with a row for each unit or customer, in each period."""
        self._refuse_other_units(cell for n, cell in enumerate(header) if n in outputs or words[n] == DEMAND)
        if self._periods > 1 and PERIOD not in words:
            raise InputError(f"{self._source}: needs a column period, as the case has {self._periods:,}")
        ids = [place for place, word in enumerate(words) if word == UNIT]
        period, counts = -1 if self._periods > 1 else 0, [itertools.count() for _ in range(self._periods)]
        for row in body:
            by_word = {word: cell for word, cell in zip(words, row, strict=True) if cell.text}
            label = by_word.get(PERIOD, row[0] if not ids and 0 not in outputs else Cell("", row[0].row))
            if not self._is_period(label) and word_of(label.text) in (DERIVED, DEMAND):
                continue
            # An empty period is the one above, as under a merged cell.
            period = (
                self._period(label) if self._periods > 1 and (PERIOD in by_word or period < 0) else period
            )
            if not ids:
                cell, place = row[outputs[0]], next(counts[period])
                name = Name(UNIT, place if place < self._units else -1)
                yield Entry(period, self._known(name, Cell(f"number {place + 1}", cell.row)), cell)
            for place, output in zip(ids, outputs, strict=False):
                kinds = (CUSTOMER,) if KIND in by_word and word_of(by_word[KIND].text) == CUSTOMER else ()
                cell = row[place]
                if (
                    found := self._names.find(cell.text, *kinds)
                    if kinds
                    else self._names.unit_or_customer(cell.text)
                ):
                    self._refuse_other_units([cell])
                    yield Entry(period, self._known(found, cell), row[output])
                elif word_of(cell.text) == DEMAND:
                    yield Entry(period, Name(DEMAND, 0), row[output])
                elif cell.text and not word_of(cell.text):
                    self._warn_unread(cell)
            if CUSTOMER in by_word and (
                served := by_word.get(DEMAND, None if UNIT in by_word else row[outputs[0]])
            ):
                found = self._names.find(by_word[CUSTOMER].text, CUSTOMER) or Name(CUSTOMER, -1)
                yield Entry(period, self._known(found, by_word[CUSTOMER]), served)
            elif DEMAND in by_word:
                yield Entry(period, Name(DEMAND, 0), by_word[DEMAND])

    def _is_period(self, cell: Cell) -> bool:
        return self._names.find(cell.text, PERIOD) is not None

    def _period(self, cell: Cell) -> int:
        """Return the position of the period that a cell names, or raise an InputError."""
        return self._known(self._names.find(cell.text, PERIOD) or Name(PERIOD, -1), cell).place

    def _known(self, name: Name, cell: Cell) -> Name:
        """Return a name, or raise an InputError if the case has no such unit, customer or period."""
        if name.place < 0:
            labels = self._names.labels[name.kind]
            own = f"its {len(labels):,} go from {labels[0]!r} to {labels[-1]!r}" if labels else "it has none"
            raise InputError(
                f"{self._source}, row {cell.row}: the case has no {name.kind} {cell.text[:40]!r}; {own}"
            )
        return name

    def _refuse_other_units(self, headings: Iterator[Cell] | Sequence[Cell]) -> None:
        """Raise an InputError if a heading states a unit of power other than MW."""
        for cell in headings:
            if unit := self._names.other_unit(cell.text):
                raise InputError(f"{self._source}, row {cell.row}, {cell.text[:40]}: is in {unit}; give MW")

    def _warn_unread(self, cell: Cell) -> None:
        warn_of_unknown(f"{self._source}, row {cell.row}", cell.text, known=())


def _transposed(grid: Grid) -> Grid:
    return list(zip(*grid, strict=True))


def _trimmed(grid: Grid) -> Grid:
    """Return the grid without its empty columns."""
    return _transposed([column for column in _transposed(grid) if any(cell.text for cell in column)])


def _is_bare(grid: Grid) -> bool:
    """Tell whether a grid holds numbers and nothing else."""
    return bool(grid) and all(is_numeral(cell.text) for row in grid for cell in row)
