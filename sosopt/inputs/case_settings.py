"""A case's settings: a JSON object, or a table with a key and its values in each row."""

from __future__ import annotations

import json
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from sosopt.models.formats.tables import Faults, Table, as_label
from sosopt.models.formats.tables.cells import Unclear, is_number
from sosopt.models.formats.tables.delimited import read_text
from sosopt.models.formats.tables.faults import did_you_mean, warn
from sosopt.models.formats.tables.header import unit_factor
from sosopt.models.formats.tables.json_text import parsed_json
from sosopt.models.formats.tables.numbers import Cell
from sosopt.models.formats.tables.rows import converted, is_per_unit
from sosopt.models.formats.tables.spellings import Vocabulary
from sosopt.models.formats.tables.units import measure
from sosopt.models.problem import Problem
from sosopt.solvers.errors import InputError

CASE_FORMAT = 1
_TEXT_KEYS = ("name", "problem", "description", "source", "notes", "provenance")
_KEY_HEADINGS = ("setting", "key", "parameter")
_UNITS = {"b00": "pu"}  # the others have theirs in their names


def read_settings_file(path: Path) -> dict[str, Any]:
    """Read a case's settings from a file with one JSON object. A repeated key is an InputError."""

    def without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        found: dict[str, Any] = {}
        for key, value in pairs:
            if key in found:
                raise InputError(f"{path}, {key}: the key stands twice")
            found[key] = value
        return found

    settings = parsed_json(str(path), read_text(path), object_pairs_hook=without_repeats)
    if not isinstance(settings, dict):
        raise InputError(f'{path}: must hold one JSON object, such as {{"demand_mw": 850}}')
    return _with_checked_version(str(path), settings)


def read_settings_table(table: Table, problem: Problem) -> dict[str, Any]:
    """Read a case's settings from rows of a key and its values, converted from any stated unit."""
    vocabulary = Vocabulary([*problem.settings, *_TEXT_KEYS, "format_version"], _UNITS)
    settings: dict[str, Any] = {}
    faults = Faults()
    for number, (key, *values) in _keys_and_values(table):
        heading, where = vocabulary.heading(key), f"{table.source}, row {number}"
        if heading is None:
            settings[key] = values[0]
            continue
        if heading.column in settings:
            faults.add(f"{where}, {heading.column}: the key stands twice")
        if vocabulary.units[heading.column] and len(values) == 2 and not heading.unit and measure(values[1]):
            heading = heading._replace(unit=values.pop())
        factor = unit_factor(where, heading, vocabulary, faults)
        for value in values:
            if isinstance(value, Unclear) and heading.column not in _TEXT_KEYS:
                faults.add(f"{where}, {heading.column}: {value.reason}")
        takes_percent = is_per_unit(vocabulary.units[heading.column])
        read = [_setting_value(heading.column, converted(value, factor, takes_percent)) for value in values]
        settings[heading.column] = read if len(read) > 1 else read[0]
    faults.raise_any()
    return _with_checked_version(table.source, settings)


def _keys_and_values(table: Table) -> Iterator[tuple[int, list[str]]]:
    """Yield each row's number, and its key followed by its values.

    A header, if there is one, says which column holds the keys and which columns are remarks.
    """
    order: tuple[list[int], list[int]] | None = None
    for number, cells in table.lines:
        words = [cell.lower() for cell in cells]
        if order is None and "value" in words:
            keys = [column for column, word in enumerate(words) if word in _KEY_HEADINGS][:1]
            remarks = [
                column for column, word in enumerate(words) if word not in ("", "value", "unit", "units")
            ]
            order = keys or remarks[:1], remarks
            continue
        keys, remarks = order or ([], [])
        columns = [*keys, *(column for column in range(len(cells)) if column not in remarks)]
        filled = [cells[column] for column in columns if column < len(cells) and cells[column]]
        if len(filled) > 1:
            yield number, filled


def _setting_value(key: str, text: str) -> Any:
    """Return a cell as text for a descriptive key, as a label for a bus, and else as a number if it can."""
    if key in (*_TEXT_KEYS, "bids"):
        return str(text)
    label = as_label(text)
    return float(text) if isinstance(label, str) and is_number(text) and "bus" not in key else label


def _with_checked_version(source: str, settings: dict[str, Any]) -> dict[str, Any]:
    """Return the settings, or raise an InputError if their `format_version` is not the one we read."""
    if settings.get("format_version", CASE_FORMAT) != CASE_FORMAT:
        raise InputError(
            f"{source}, format_version: this sosopt reads {CASE_FORMAT}, not {settings['format_version']!r}"
        )
    return settings


def warn_of_unread_settings(source: str, settings: Mapping[str, Any], problem: Problem) -> None:
    """Warn of each key that the problem does not read. Nested objects are taken for notes, and skipped."""
    options = {option.name for option in problem.options}
    for key, value in settings.items():
        if key in (*problem.settings, *_TEXT_KEYS, "format_version") or value is None or _is_nested(value):
            continue
        hint = did_you_mean(key, problem.settings)
        if not hint and key in options:
            hint = f"; give it as the option --{key.replace('_', '-')}"
        warn(f"{source}: {key[:60]!r} is not read{hint}")


def settings_cells(settings: Mapping[str, Any]) -> list[list[Cell]]:
    """Return the settings as the rows of a workbook's sheet, without empty values and nested objects."""

    def cell(value: Any) -> Cell:
        return value if type(value) in (str, int, float) else json.dumps(value)

    rows: list[list[Cell]] = [["setting", "value"]]
    for key, value in settings.items():
        if value is not None and not _is_nested(value):
            rows.append([key, *map(cell, value if isinstance(value, list) else [value])])
    return rows


def _is_nested(value: Any) -> bool:
    """Say whether a JSON value is an object, or a list that holds one."""
    return isinstance(value, dict) or (
        isinstance(value, list) and any(isinstance(entry, dict) for entry in value)
    )
