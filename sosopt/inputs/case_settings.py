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
_TEXTS = ("name", "problem", "description", "source", "notes", "provenance")
_KEY_HEADINGS = ("setting", "key", "parameter")
_UNITS = {"b00": "pu"}  # the others have theirs in their names


def read_settings_file(path: Path) -> dict[str, Any]:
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
    return _of_our_format(str(path), settings)


def read_settings_table(table: Table, problem: Problem) -> dict[str, Any]:
    vocabulary = Vocabulary([*problem.settings, *_TEXTS, "format_version"], _UNITS)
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
        for unclear in (
            value for value in values if isinstance(value, Unclear) and heading.column not in _TEXTS
        ):
            faults.add(f"{where}, {heading.column}: {unclear.reason}")
        takes_percent = is_per_unit(vocabulary.units[heading.column])
        read = [_value(heading.column, converted(value, factor, takes_percent)) for value in values]
        settings[heading.column] = read if len(read) > 1 else read[0]
    faults.raise_any()
    return _of_our_format(table.source, settings)


def _keys_and_values(table: Table) -> Iterator[tuple[int, list[str]]]:
    """A header, if there is one, tells the keys from the values, and both from remarks."""
    order: tuple[list[int], list[int]] | None = None
    for number, cells in table.lines:
        words = [cell.lower() for cell in cells]
        if order is None and "value" in words:
            keys = [place for place, word in enumerate(words) if word in _KEY_HEADINGS][:1]
            remarks = [
                place for place, word in enumerate(words) if word not in ("", "value", "unit", "units")
            ]
            order = keys or remarks[:1], remarks
            continue
        keys, remarks = order or ([], [])
        places = [*keys, *(place for place in range(len(cells)) if place not in remarks)]
        if len(filled := [cells[place] for place in places if place < len(cells) and cells[place]]) > 1:
            yield number, filled


def _value(key: str, text: str) -> Any:
    if key in (*_TEXTS, "bids"):
        return str(text)
    label = as_label(text)
    return float(text) if isinstance(label, str) and is_number(text) and "bus" not in key else label


def _of_our_format(source: str, settings: dict[str, Any]) -> dict[str, Any]:
    if settings.get("format_version", CASE_FORMAT) != CASE_FORMAT:
        raise InputError(
            f"{source}, format_version: this sosopt reads {CASE_FORMAT}, not {settings['format_version']!r}"
        )
    return settings


def warn_of_unread_settings(source: str, settings: Mapping[str, Any], problem: Problem) -> None:
    """Objects and lists of them are somebody's notes, and pass in silence."""
    options = {option.name for option in problem.options}
    for key, value in settings.items():
        if key in (*problem.settings, *_TEXTS, "format_version") or value is None or _is_nested(value):
            continue
        hint = did_you_mean(key, problem.settings)
        hint = hint or f"; give it as the option --{key.replace('_', '-')}" * (key in options)
        warn(f"{source}: {key[:60]!r} is not read{hint}")


def settings_cells(settings: Mapping[str, Any]) -> list[list[Cell]]:
    def cell(value: Any) -> Cell:
        return value if type(value) in (str, int, float) else json.dumps(value)

    rows: list[list[Cell]] = [["setting", "value"]]
    for key, value in settings.items():
        if value is not None and not _is_nested(value):
            rows.append([key, *map(cell, value if isinstance(value, list) else [value])])
    return rows


def _is_nested(value: Any) -> bool:
    return isinstance(value, dict) or (
        isinstance(value, list) and any(isinstance(one, dict) for one in value)
    )
