"""Tables, and what their cells hold."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from decimal import Decimal
from pathlib import Path
from typing import Any

Label = int | str
Line = tuple[int, Sequence[str]]  # the row's number, and its cells

_NUMBER = re.compile(r"[+-]?(\d++\.?\d*+|\.\d++)([eE][+-]?\d{1,4})?", re.ASCII)
_NAMES_SHOWN = 20


@dataclass(frozen=True)
class Table:
    source: str  # the file, or the name of a table that was passed in memory
    lines: Sequence[Line]  # without empty rows; numbers have decimal points and no separators
    row_word: str = "row"  # what the lines' numbers count
    hidden: str = field(default="", compare=False)  # what of it a spreadsheet does not show, in words


@dataclass(frozen=True)
class CaseTables:
    name: str
    tables: Mapping[str, Table]
    settings: Mapping[str, Any] = field(default_factory=dict)
    settings_source: str = "case.json"
    files: Sequence[Path] = ()  # what was read, and so must not be overwritten
    remarks: Sequence[str] = ()  # on what its file holds and the tables do not
    matpower: Any = None  # that file, if it is MATPOWER's


class Unclear(str):
    """A cell that must not be taken for a number. It does no harm in a column that is not read."""

    reason: str

    def __new__(cls, text: str, reason: str = "") -> Unclear:
        cell = super().__new__(cls, text)
        cell.reason = f"{text[:40]!r} {reason}"
        return cell


class Percentage(str):
    """The number in a workbook's cell that is shown as a percentage: 0.05 for 5 %."""

    @property
    def shown(self) -> str:
        return f"{(100 * Decimal(self)).normalize():f}%"


def is_number(cell: str) -> bool:
    return _NUMBER.fullmatch(cell) is not None


def as_label(value: object) -> Label:
    text = str(value).strip()
    text = unicodedata.normalize("NFKC", text) if text.isdecimal() else text  # full-width digits
    if re.fullmatch(r"\d([.,]\d+)?E\+0\d", text, re.ASCII):  # a spreadsheet's scientific format
        text = repr(float(text.replace(",", ".")))
    whole = re.fullmatch(r"(0|-?[1-9]\d{0,17})(\.0+|,00?)?", text, re.ASCII)
    return int(whole[1]) if whole else text


def named(kind: str, labels: Sequence[Label]) -> str:
    """As in "buses 3, 4"."""
    plural = ("es" if kind.endswith(("s", "ch")) else "s") * (len(labels) > 1)
    more = f" and {len(labels) - _NAMES_SHOWN:,} more" if len(labels) > _NAMES_SHOWN else ""
    return f"{kind}{plural} {', '.join(map(str, labels[:_NAMES_SHOWN]))}{more}"
