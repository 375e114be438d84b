"""Tables as rows of text cells, and the kinds of thing that a cell may hold."""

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
    """The cells of one file, sheet or data frame, with the number of each row for messages."""

    source: str  # the file, or the name of a table that was passed in memory
    lines: Sequence[Line]  # without empty rows; numbers have decimal points and no separators
    row_word: str = "row"  # what a message calls a line of it
    hidden: str = field(default="", compare=False)  # the rows and columns that its sheet hides, in words


@dataclass(frozen=True)
class CaseTables:
    """A case as it was given: its tables by name, and its settings."""

    name: str
    tables: Mapping[str, Table]
    settings: Mapping[str, Any] = field(default_factory=dict)
    settings_source: str = "case.json"
    files: Sequence[Path] = ()  # what was read, and so must not be overwritten
    remarks: Sequence[str] = ()  # on what was left out or assumed in making the tables
    matpower: Any = None  # that file, if it is MATPOWER's


class Unclear(str):
    """A cell that must not be taken for a number, with the reason. It is a fault only where it is read."""

    reason: str

    def __new__(cls, text: str, reason: str = "") -> Unclear:
        cell = super().__new__(cls, text)
        cell.reason = f"{text[:40]!r} {reason}"
        return cell


class Percentage(str):
    """The number in a workbook's cell that is shown as a percentage: 0.05 for 5 %."""

    @property
    def shown(self) -> str:
        """The text that a spreadsheet shows, such as "5%"."""
        return f"{(100 * Decimal(self)).normalize():f}%"


def is_number(cell: str) -> bool:
    """Return whether a cell is a plain number, with a decimal point and no thousands separator."""
    return _NUMBER.fullmatch(cell) is not None


def as_label(value: object) -> Label:
    """Return a name as an integer if it is written as a whole number, and otherwise as its text."""
    text = str(value).strip()
    text = unicodedata.normalize("NFKC", text) if text.isdecimal() else text  # full-width digits
    if re.fullmatch(r"\d([.,]\d+)?E\+0\d", text, re.ASCII):  # a spreadsheet's scientific format
        text = repr(float(text.replace(",", ".")))
    whole = re.fullmatch(r"(0|-?[1-9]\d{0,17})(\.0+|,00?)?", text, re.ASCII)
    return int(whole[1]) if whole else text


def named(kind: str, labels: Sequence[Label]) -> str:
    """Return a phrase such as "bus 3" or "buses 3, 4". A long list is cut short."""
    plural = ("es" if kind.endswith(("s", "ch")) else "s") * (len(labels) > 1)
    more = f" and {len(labels) - _NAMES_SHOWN:,} more" if len(labels) > _NAMES_SHOWN else ""
    return f"{kind}{plural} {', '.join(map(str, labels[:_NAMES_SHOWN]))}{more}"
