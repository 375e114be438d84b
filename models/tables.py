"""The tables of a case as text cells, and the faults that are found in them.

Problems read their cases from these, and so need not know whether a file or a data frame was given.
"""

from __future__ import annotations

import difflib
import logging
import math
import re
from collections.abc import Container, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from sosopt.solvers.errors import InputError

Label = int | str

_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?", re.ASCII)
_HEADING = re.compile(r"(?P<name>.*?)\s*(?:[(\[](?P<unit>.*)[)\]])?", re.DOTALL)
_FLAGS = {"1": True, "true": True, "yes": True, "0": False, "false": False, "no": False}
_LARGEST = 1e12
_FAULTS_SHOWN = _NAMES_SHOWN = 20


@dataclass(frozen=True)
class Table:
    source: str  # the file, or the name of a table that was passed in memory
    lines: Sequence[tuple[int, Sequence[str]]]  # (row number, cells), without empty rows
    decimal_comma: bool = False
    row_word: str = "row"  # what those numbers count


@dataclass(frozen=True)
class CaseTables:
    name: str
    tables: Mapping[str, Table]
    settings: Mapping[str, Any] = field(default_factory=dict)
    settings_source: str = "case.json"
    files: Sequence[Path] = ()  # what was read, and so must not be overwritten
    remarks: Sequence[str] = ()  # on what its file holds and the tables do not
    matpower: Any = None  # that file, if it is MATPOWER's


class Faults:
    """Collects what is wrong, so that one message can say it all."""

    def __init__(self) -> None:
        self._messages: list[str] = []

    def add(self, message: str) -> None:
        self._messages.append(message)

    def raise_any(self) -> None:
        if len(self._messages) == 1:
            raise InputError(self._messages[0])
        if self._messages:
            lines = [f"{len(self._messages)} faults in the case:", *self._messages[:_FAULTS_SHOWN]]
            if len(self._messages) > _FAULTS_SHOWN:
                lines.append(f"and {len(self._messages) - _FAULTS_SHOWN} more")
            raise InputError("\n  ".join(lines))


@dataclass(frozen=True)
class Row:
    table: Table
    row_number: int
    cells: Mapping[str, str]
    faults: Faults

    def fault(self, column: str, problem: str) -> None:
        self.faults.add(f"{self.table.source}, {self.table.row_word} {self.row_number}, {column}: {problem}")

    def has(self, column: str) -> bool:
        return bool(self.cells.get(column))

    def label(self, column: str) -> Label:
        """An identifier: an integer where it is written as one, and otherwise the text."""
        text = self.cells.get(column, "")
        if not text:
            self.fault(column, "is empty")
        return as_label(text)

    def new_label(self, column: str, taken: Container[Label]) -> Label:
        label = self.label(column)
        if self.has(column) and label in taken:
            self.fault(column, f"{label!r} stands twice")
        return label

    def place(self, column: str, places: Mapping[Label, int], kind: str | None = None) -> int:
        """Of the element that the cell names; -1 after a fault."""
        label = self.label(column)
        if self.has(column) and label not in places:
            self.fault(column, f"there is no {kind or column} {label!r}")
        return places.get(label, -1)

    def limit(self, column: str, side: int, default: float | None = None) -> float:
        """A number, or infinity on its own side: 1 for an upper limit, and -1 for a lower one."""
        text = self.cells.get(column, "").lower().replace("\N{MINUS SIGN}", "-")
        if re.fullmatch(("-" if side < 0 else r"\+?") + "(inf|infinity|∞)", text):
            return side * math.inf
        return self.number(column, default)

    def flag(self, column: str) -> bool:
        text = self.cells.get(column, "")
        meaning = _FLAGS.get(re.sub(r"[.,]0+(e\+00)?$", "", text.lower()))
        if meaning is None:
            self.fault(column, f"{text[:40]!r} is neither 1 nor 0" if text else "is empty, and needs 1 or 0")
        return bool(meaning)

    def number(self, column: str, default: float | None = None, *, least: float = -math.inf) -> float:
        """A finite number. After a fault it is NaN, which trips no later comparison."""
        text = self.cells.get(column, "")
        if not text and default is not None:
            return default
        plain = text.replace("\N{MINUS SIGN}", "-")
        plain = plain.replace(",", ".") if self.table.decimal_comma else plain
        if not text:
            self.fault(column, "is empty, and needs a number")
        elif self.table.decimal_comma and "." in text:
            self.fault(column, f"{text!r} has a point, but the file's decimal mark is the comma")
        elif not _NUMBER.fullmatch(plain):
            hint = "; write it with a decimal point and no thousands separator" if "," in text else ""
            self.fault(column, f"{text[:40]!r} is not a finite number{hint}")
        elif abs(float(plain)) > _LARGEST:
            self.fault(column, f"{text[:40]} is beyond the limit of {_LARGEST:g}")
        elif float(plain) < least:
            self.fault(column, f"{text} must be at least {least:g}")
        else:
            return float(plain)
        return math.nan


def as_label(value: object) -> Label:
    text = str(value).strip()
    if re.fullmatch(r"\d(\.\d+)?E\+0\d", text, re.ASCII):  # a spreadsheet's scientific format
        text = repr(float(text))
    whole = re.fullmatch(r"(0|-?[1-9]\d{0,17})(\.0+)?", text, re.ASCII)
    return int(whole[1]) if whole else text


def named(kind: str, labels: Sequence[Label]) -> str:
    """As in "buses 3, 4"."""
    plural = ("es" if kind.endswith(("s", "ch")) else "s") * (len(labels) > 1)
    more = f" and {len(labels) - _NAMES_SHOWN:,} more" if len(labels) > _NAMES_SHOWN else ""
    return f"{kind}{plural} {', '.join(map(str, labels[:_NAMES_SHOWN]))}{more}"


def read_rows(
    table: Table,
    faults: Faults,
    *,
    required: Sequence[str],
    optional: Sequence[str],
    units: Mapping[str, str],
) -> list[Row]:
    """The rows under a header. `units` gives the unit that a heading may state in brackets."""
    known = [*required, *optional]
    if not table.lines:
        raise InputError(f"{table.source}: is empty; it needs the columns {', '.join(required)}")
    # A title may stand above the header, which is the line that names the most columns.
    start = max(
        range(min(len(table.lines), 20)),
        key=lambda line: sum(_heading(cell, known)[0] in known for cell in table.lines[line][1]),
    )
    header_number, headings = table.lines[start]
    columns = _columns(f"{table.source}, row {header_number}", headings, required, known, units)
    for number, cells in table.lines[:start]:
        if sum(map(bool, cells)) >= len(required):
            faults.add(f"{table.source}, row {number}: stands above the header in row {header_number}")
    rows = []
    for number, cells in table.lines[start + 1 :]:
        if any(
            cell and (place >= len(columns) or not columns[place])
            for place, cell in enumerate(cells)
            if place
        ):
            faults.add(f"{table.source}, row {number}: has a value in a column without a heading")
        elif len(cells) < max(place for place, name in enumerate(columns) if name in known) + 1:
            faults.add(
                f"{table.source}, row {number}, {columns[len(cells)]}: "
                f"the row ends after {len(cells)} of {len(columns)} fields"
            )
        else:
            rows.append(Row(table, number, dict(zip(columns, cells, strict=False)), faults))
    return rows


def read_matrix(table: Table, faults: Faults) -> list[list[float]]:
    """The numbers of a table without a header, row by row."""
    matrix = []
    for number, cells in table.lines:
        width = max(place for place, cell in enumerate(cells) if cell) + 1
        row = Row(table, number, {f"column {place + 1}": cells[place] for place in range(width)}, faults)
        matrix.append([row.number(column) for column in row.cells])
    return matrix


def read_setting(case: CaseTables, key: str, faults: Faults) -> float | None:
    """A number among the case's settings, or None where it is absent or null."""
    value = case.settings.get(key)
    if value is None:
        return None
    if isinstance(value, bool) or not isinstance(value, int | float) or not abs(value) <= _LARGEST:
        faults.add(f"{case.settings_source}, {key}: {value!r} is not a finite number")
        return math.nan
    return float(value)


def warn_of_unknown(where: str, name: str, known: Sequence[str]) -> None:
    likely = difflib.get_close_matches(name, known, n=1, cutoff=0.7)
    hint = f"; did you mean {likely[0]!r}?" if likely else ""
    logging.getLogger("sosopt").warning("%s: %r is not read%s", where, name, hint)


def _heading(cell: str, known: Sequence[str]) -> tuple[str, str]:
    """A heading's column, whatever its case and spacing, and the unit that it states."""
    parts = _HEADING.fullmatch(cell)
    assert parts is not None
    squeezed = re.sub(r"[\s_-]", "", parts["name"].lower())
    name = next((column for column in known if column.replace("_", "") == squeezed), cell)
    return name, parts["unit"] or ""


def _same_unit(stated: str, expected: str) -> bool:
    def letters(unit: str) -> str:
        return re.sub(r"[\s^*()·]", "", unit.lower().replace("²", "2").replace("hr", "h"))

    return letters(stated) in map(letters, expected.split(" or "))


def _columns(
    where: str,
    headings: Sequence[str],
    required: Sequence[str],
    known: Sequence[str],
    units: Mapping[str, str],
) -> list[str]:
    faults = Faults()
    columns: list[str] = []
    for name, unit in (_heading(cell, known) for cell in headings):
        if name in known and name in columns:
            faults.add(f"{where}, {name}: the column stands twice")
        if unit and name in units and not _same_unit(unit, units[name]):
            faults.add(f"{where}, {name}: is given in {unit}, and must be in {units[name]}")
        columns.append(name)
    if missing := [name for name in required if name not in columns]:
        found = ", ".join(repr(name[:30]) for name in columns[:15])
        faults.add(f"{where}: no column {', '.join(missing)}; the header has {found}")
    faults.raise_any()
    for name in columns:
        if name and name not in known:
            warn_of_unknown(where, name, known)
    return columns
