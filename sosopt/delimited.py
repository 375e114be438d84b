"""Delimited text files, as people and spreadsheets save them."""

from __future__ import annotations

import codecs
import csv
import io
import logging
import re
from collections.abc import Iterable, Sequence
from pathlib import Path

from sosopt.models.tables import Table
from sosopt.solvers.errors import InputError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_WORKBOOKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_COMMA_NUMBER = re.compile(r"[+\-\N{MINUS SIGN}]?\d*,\d+([eE][+-]?\d+)?")
_THOUSANDS = re.compile(r"[+\-\N{MINUS SIGN}]?[1-9]\d{0,2},\d{3}")
_PLAIN_NUMBER = re.compile(r"[+-]?[\d.]+([eE][+-]?\d+)?")
_FORMULA_STARTS = ("=", "+", "-", "@")


def read_text(path: Path) -> str:
    try:
        content = path.read_bytes()
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from error
    if content.startswith(_WORKBOOKS):
        raise InputError(f"{path}: is a workbook or an archive; save each table as CSV")
    encoding = next((name for mark, name in _MARKS if content.startswith(mark)), None)
    if encoding is None and b"\0" in content[:2]:
        encoding = "utf-16-be" if content[0] == 0 else "utf-16-le"
    try:
        text = content.decode(encoding or "utf-8")
    except UnicodeDecodeError as error:
        if encoding:
            raise InputError(f"{path}: is not valid {encoding} text (byte {error.start})") from error
        text = content.decode("cp1252", errors="replace")
        if "\0" not in text:
            logging.getLogger("sosopt").warning("%s: is not UTF-8, so names are read as Windows-1252", path)
    if "\0" in text:
        raise InputError(f"{path}: is not a text file")
    return text.replace("\ufeff", "").rstrip("\x1a")


def read_table(path: Path) -> Table:
    text = read_text(path)
    stated = re.match(r'"?sep=(.)"?(?=[\r\n])', text)  # Excel's hint
    text = text[stated.end() :] if stated else text
    reader = csv.reader(
        io.StringIO(text, newline=""),
        delimiter=stated[1] if stated else _delimiter(text),
        skipinitialspace=True,
    )
    try:
        rows = [
            (number, [_unquoted(cell.strip()) for cell in cells]) for number, cells in enumerate(reader, 1)
        ]
    except csv.Error as error:
        raise InputError(f"{path}, row {reader.line_num}: {error}") from error
    lines = [(number, cells) for number, cells in rows if any(cells)]
    # 1,234 alone could be either, and is refused where it is read.
    cells = (cell for _, cells in lines for cell in cells)
    decimal_comma = any(_COMMA_NUMBER.fullmatch(cell) and not _THOUSANDS.fullmatch(cell) for cell in cells)
    return Table(str(path), lines, decimal_comma)


def table_text(table: Table) -> str:
    """A table as a clean CSV file, with decimal points."""

    def pointed(cell: str) -> str:
        return cell.replace(",", ".") if table.decimal_comma and _COMMA_NUMBER.fullmatch(cell) else cell

    return csv_text([pointed(cell) for cell in cells] for _, cells in table.lines)


def csv_text(rows: Iterable[Sequence[object]]) -> str:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(map(_quoted, row) for row in rows)
    return text.getvalue()


def _quoted(cell: object) -> object:
    """An apostrophe keeps a spreadsheet from running a name as a formula."""
    is_formula = (
        isinstance(cell, str) and cell.startswith(_FORMULA_STARTS) and not _PLAIN_NUMBER.fullmatch(cell)
    )
    return f"'{cell}" if is_formula else cell


def _unquoted(cell: str) -> str:
    return cell[1:] if cell.startswith("'") and cell[1:].startswith(_FORMULA_STARTS) else cell


def _delimiter(text: str) -> str:
    """The first candidate that most lines have. The comma comes late, since it may be a decimal mark."""
    lines = [line.strip(" ") for line in re.sub(r'"[^"]*"', "x", text[:100_000]).splitlines() if line.strip()]
    for candidate in "\t;|, ":
        if 2 * sum(candidate in line for line in lines) > len(lines):
            return candidate
    return ","
