"""Reads the rows under a header, and checks the values in them."""

from __future__ import annotations

import math
import re
from collections.abc import Container, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from decimal import Decimal
from typing import Any

from sosopt.models.formats.tables.cells import (
    CaseTables,
    Label,
    Line,
    Percentage,
    Table,
    Unclear,
    as_label,
    is_number,
)
from sosopt.models.formats.tables.faults import Faults, warn
from sosopt.models.formats.tables.header import Header, checked_factors, find_header
from sosopt.models.formats.tables.spellings import NAMING_HEADINGS, Vocabulary, squeezed
from sosopt.models.formats.tables.units import conversion

_FLAGS = dict.fromkeys(("1", "true", "yes", "y", "on"), True) | dict.fromkeys(
    ("0", "false", "no", "n", "off"), False
)
_STATES = {"closed": True, "open": False}
_LARGEST = 1e12
_NO_NAME = re.compile(r"#(N/A|NAME\?|[A-Z/0]+!)|NaN|nan")
_NEGATIVE = re.compile(r"\([\d.,]+\)|[\d.,]+-")  # as accountants write it
_FOOTNOTE = re.compile(r"[#*] |(notes?|sources?)\s*:", re.IGNORECASE)
_TOTAL = re.compile(r"(grand )?(totals?|sum):?", re.IGNORECASE)


@dataclass(frozen=True)
class Row:
    """A row's cells by our names for the columns. A bad cell is recorded in `faults`, and raises nothing."""

    table: Table
    row_number: int
    cells: Mapping[str, str]
    faults: Faults
    headings: Mapping[str, str] = field(default_factory=dict)  # as written, each with its unit

    def fault(self, column: str, problem: str) -> None:
        """Record a fault in one of the cells, with its table, row and column."""
        where = f"{self.table.source}, {self.table.row_word} {self.row_number}, {column}"
        self.faults.add(f"{where}: {problem}", (self.table.source, column))

    def has(self, column: str) -> bool:
        """Return whether the table has the column and the cell is not empty."""
        return bool(self.cells.get(column))

    def label(self, column: str) -> Label:
        """Return the name in a cell: an integer where it is written as one, and otherwise the text."""
        text = self.cells.get(column, "")
        if not text:
            self.fault(column, "is empty")
        elif isinstance(text, Unclear) and text.startswith("="):
            self.fault(column, text.reason)
        elif _NO_NAME.fullmatch(text):
            self.fault(column, f"{text!r} marks an error, and is no name")
        return as_label(text)

    def new_label(self, column: str, taken: Container[Label]) -> Label:
        """Return the name in a cell, and record a fault if it is taken already."""
        label = self.label(column)
        if self.has(column) and label in taken:
            self.fault(column, f"{label!r} stands twice")
        return label

    def place(self, column: str, places: Mapping[Label, int] | None, kind: str | None = None) -> int:
        """Return the place of the element that a cell names, or -1 after a fault.

        `places` is None if the table of those elements could not be read, which adds no further fault.
        """
        label = self.label(column)
        if places is not None and self.has(column) and label not in places:
            self.fault(column, f"there is no {kind or column} {label!r}")
        return (places or {}).get(label, -1)

    def limit(self, column: str, side: int, default: float | None = None) -> float:
        """Return a limit, which may be infinite on its own `side`: 1 for an upper one, and -1 for a lower."""
        text = self.cells.get(column, "").lower().replace("\N{MINUS SIGN}", "-")
        if re.fullmatch(("-" if side < 0 else r"\+?") + "(inf|infinity|∞)", text):
            return side * math.inf
        return self.number(column, default)

    def require_both(self, first: str, second: str) -> None:
        """Record a fault if one of two factors of a term is missing while the other is not 0."""
        for given, missing in ((first, second), (second, first)):
            if abs(self.number(given, 0.0)) > 0 and not self.has(missing):
                self.fault(missing, f"is missing, and {given} needs it")

    def choice(self, column: str, words: Sequence[str], default: str = "") -> str | None:
        """Return the one of `words` that the cell holds, in any case of letters, or None after a fault."""
        text = self.cells.get(column, "")
        if (word := text.lower() or default) in words:
            return word
        allowed = "neither {} nor {}".format(*words) if len(words) == 2 else f"not one of {', '.join(words)}"
        self.fault(column, f"{text[:40]!r} is {allowed}")
        return None

    def flag(self, column: str) -> bool:
        """Return a cell such as 1, 0, yes or off as a truth value."""
        text = self.cells.get(column, "")
        meanings = _FLAGS | _STATES if column == "closed" else _FLAGS
        meaning = meanings.get(re.sub(r"\.0+(e\+00)?$", "", text.lower()))
        if meaning is None:
            self.fault(column, f"{text[:40]!r} is neither 1 nor 0" if text else "is empty, and needs 1 or 0")
        return bool(meaning)

    def number(self, column: str, default: float | None = None, *, least: float = -math.inf) -> float:
        """Return a finite number, or NaN after a fault, so that no later comparison adds another fault."""
        text = self.cells.get(column, "")
        if not text and default is not None:
            return default
        if not text:
            self.fault(column, "is empty, and needs a number")
        elif isinstance(text, Unclear):
            self.fault(column, text.reason)
        elif not is_number(text):
            hint = "; if it is negative, put a minus before it" * bool(_NEGATIVE.fullmatch(text))
            self.fault(column, f"{text[:40]!r} is not a finite number{hint}")
        elif abs(value := float(text)) > _LARGEST:
            self.fault(column, f"{text[:40]} is beyond the limit of {_LARGEST:g}")
        elif value < least:
            self.fault(column, f"{text[:40]} must be at least {least:g}")
        else:
            return value
        return math.nan


def read_rows(table: Table, faults: Faults, **columns: Any) -> list[Row]:
    """Return the rows as `rows_if_readable` does, but raise the faults so far if the header has one."""
    rows = rows_if_readable(table, faults, **columns)
    if rows is None:
        faults.raise_any()
    return rows or []


def rows_if_readable(
    table: Table,
    faults: Faults,
    *,
    required: Sequence[str],
    optional: Sequence[str],
    units: Mapping[str, str],
    spellings: Mapping[str, Sequence[str]] = {},
) -> list[Row] | None:
    """Return the rows under the header, converted to `units`, or None after a fault in the header.

    `spellings` adds further headings for some of the columns.
    """
    if not table.lines:
        faults.add(f"{table.source}: is empty; it needs the columns {', '.join(required)}")
        return None
    vocabulary, before = Vocabulary([*required, *optional], units, spellings), len(faults)
    header = find_header(table, vocabulary)
    factors = checked_factors(table.source, header, required, vocabulary, faults)
    if len(faults) > before:
        return None
    places = {heading.column: place for place, heading in enumerate(header.headings) if heading}
    written = {
        heading.column: cell if heading.unit in cell else f"{cell} ({heading.unit})"
        for cell, heading in zip(header.cells, header.headings, strict=True)
        if heading
    }
    per_unit = {name for name in places if is_per_unit(vocabulary.units[name])}
    _warn_of_percentages(
        table.source, header, {name: places[name] for name in places if name not in per_unit}
    )
    rows = []
    for (number, cells), misfit in _lines_of_data(table.source, header, required):
        if misfit:
            faults.add(f"{table.source}, row {number}{misfit}", (table.source, "shape"))
        # A misshapen row keeps only its names, which other tables refer to, and adds no further faults.
        values = {
            name: converted(cells[place], factors.get(name, 1), name in per_unit)
            for name, place in places.items()
            if place < len(cells) and (not misfit or squeezed(name) in NAMING_HEADINGS)
        }
        values = dict.fromkeys(places, "") | values
        rows.append(Row(table, number, values, Faults() if misfit else faults, written))
    return rows


def is_per_unit(unit: str) -> bool:
    """Return whether a unit is a pure ratio, which may also be given in percent."""
    return conversion("%", unit) is not None


def converted(cell: str, factor: Decimal | int, takes_percent: bool) -> str:
    """Return a cell in our unit. A percentage has a unit of its own, whatever its heading says."""
    if takes_percent and isinstance(cell, Percentage):
        return cell
    if takes_percent and cell.endswith("%") and is_number(number := cell[:-1].strip().replace(",", ".")):
        return str(Decimal(number) / 100)
    if factor == 1 or isinstance(cell, Unclear) or not is_number(cell):
        return cell
    return str(Decimal(cell) * factor)


def _warn_of_percentages(source: str, header: Header, places: Mapping[str, int]) -> None:
    """Warn of cells shown in percent in columns that are no ratios, where 30 % is read as 0.3 MW."""
    for name, place in places.items():
        for number, cells in header.body:
            if place < len(cells) and isinstance(cell := cells[place], Percentage):
                warn(f"{source}, row {number}, {name}: is shown as {cell.shown}, and is read as {cell}")
                break


def _lines_of_data(source: str, header: Header, required: Sequence[str]) -> Iterator[tuple[Line, str]]:
    """Yield each line of data, with the end of a message if it does not fit the header, or else ""."""
    body, width = _without_footer(source, header.body), len(header.cells)
    last = max(place for place, heading in enumerate(header.headings) if heading)
    # The first column may be a data frame's index.
    blank = [place for place, cell in enumerate(header.cells) if place and not cell]
    # A stray comma in a row that ends in an empty cell shifts its values, and shows only in its length.
    may_end_empty = not ((end := header.headings[-1]) and end.column in required)
    shortest = min((len(cells) for _, cells in body), default=0)
    notes = []
    for number, cells in body:
        aside = [cells[place] for place in blank if place < len(cells) and cells[place]]
        misfit = ""
        if any(cells[width:]) or any(map(is_number, aside)):
            misfit = ": has a value in a column without a heading"
        elif may_end_empty and len(cells) > max(width, shortest):
            misfit = f": has {len(cells)} fields, and the header has {width}"
        elif len(cells) <= last:
            name = next(heading.column for heading in header.headings[len(cells) :] if heading)
            misfit = f", {name}: the row ends after {len(cells)} of {width} fields"
        elif aside:
            notes.append(number)
        if misfit or len(aside) < sum(map(bool, cells)):
            yield (number, cells), misfit
    if notes:
        warn(f"{source}, row {notes[0]}: text in a column without a heading is not read")


def _without_footer(source: str, body: Sequence[Line]) -> Sequence[Line]:
    """Return the lines without footnotes, and without a last row of totals."""

    def is_note(cells: Sequence[str]) -> bool:
        return bool(_FOOTNOTE.match(next(filter(None, cells), ""))) and not any(map(is_number, cells))

    body = [line for line in body if not is_note(line[1])]
    if len(body) > 1 and _TOTAL.fullmatch(next(filter(None, body[-1][1]), "")):
        warn(f"{source}, row {body[-1][0]}: is taken for a row of totals, and is not read")
        return body[:-1]
    return body


def read_setting(case: CaseTables, key: str, faults: Faults) -> float | None:
    """Return a number from the case's settings: None if it is absent or null, and NaN after a fault."""
    value = case.settings.get(key)
    if value is None:
        return None
    if isinstance(value, bool) or not isinstance(value, int | float) or not abs(value) <= _LARGEST:
        faults.add(f"{case.settings_source}, {key}: {repr(value)[:40]} is not a finite number")
        return math.nan
    return float(value)
