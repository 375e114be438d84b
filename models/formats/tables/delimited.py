"""Reads and writes text files, and files of one table as people and spreadsheets save them."""

from __future__ import annotations

import codecs
import csv
import io
import re
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

from sosopt.models.formats.tables import Table
from sosopt.models.formats.tables.cells import Percentage
from sosopt.models.formats.tables.faults import warn
from sosopt.models.formats.tables.numbers import MOST_CELLS, make_table, readings, refuse_beyond_limits
from sosopt.models.formats.tables.spellings import squeezed
from sosopt.models.formats.tables.workbooks import is_workbook, read_sheets, warned_if_hidden
from sosopt.solvers.errors import InputError

_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_MOST_BYTES = 100_000_000
_MOST_LINES = 2_000_000  # with the empty ones, of which a spreadsheet may save a million
_DELIMITERS = "\t;|, "  # in order of preference; the comma may be a decimal mark
_RULE = re.compile(r"```\w*|(?=.*[=-]{3})[\s|:+=-]*")  # as around and in a table from a Markdown page
_PLAIN_NUMBER = re.compile(r"[+-]?[\d.]+([eE][+-]?\d+)?")
_MONTH = r"(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\.?"
_SPACED_DATE = re.compile(rf"\b(\d\d? {_MONTH}|{_MONTH} \d\d?) \d{{4}}\b", re.IGNORECASE)
_FORMULA_STARTS = ("=", "+", "-", "@")


def read_bytes(path: Path) -> bytes:
    """Return a file's content. Raises InputError if it cannot be read or is too large."""
    try:
        with path.open("rb") as file:
            content = file.read(_MOST_BYTES + 1)
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from error
    if len(content) > _MOST_BYTES:
        raise InputError(f"{path}: is larger than the limit of {_MOST_BYTES // 10**6} MB for a file")
    return content


def read_text(path: Path) -> str:
    """Return a file's text, in whichever encoding it was saved."""
    return _decoded(path, read_bytes(path))


def _decoded(path: Path, content: bytes) -> str:
    """Decode text by its byte order mark, or else as UTF-8, or else as Windows-1252."""
    if is_workbook(content):
        raise InputError(f"{path}: is a workbook or an archive, and not a text file")
    encoding = next((name for mark, name in _BYTE_ORDER_MARKS if content.startswith(mark)), None)
    if encoding is None and b"\0" in content[:2]:
        encoding = "utf-16-be" if content[0] == 0 else "utf-16-le"
    try:
        text = content.decode(encoding or "utf-8")
    except UnicodeDecodeError as error:
        if encoding:
            raise InputError(f"{path}: is not valid {encoding} text (byte {error.start})") from error
        text = content.decode("cp1252", errors="replace")
        if "\0" not in text:
            warn(f"{path}: is not UTF-8, so names are read as Windows-1252")
    if "\0" in text:
        raise InputError(f"{path}: is not a text file")
    if max(text.count("\n"), text.count("\r")) > _MOST_LINES:
        raise InputError(f"{path}: has more lines than the limit of {_MOST_LINES:,} for a file")
    return text.replace("\ufeff", "").rstrip("\x1a")


def read_table(path: Path, sheet: str | None = None) -> Table:
    """Return the table in a text file or a workbook.

    Of a workbook it is the only sheet, or else the one that is called `sheet` or as the file is.
    """
    content = read_bytes(path)
    if not is_workbook(content):
        return delimited_table(path, content)
    sheets = read_sheets(str(path), content)
    for name in filter(None, (sheet, path.stem)):
        for title, table in sheets.items():
            if len(sheets) == 1 or squeezed(title) == squeezed(name):
                return warned_if_hidden(table)
    found = f"has the sheets {', '.join(sheets)}" if sheets else "is empty"
    raise InputError(f"{path}: {found}; it needs a sheet called {sheet or path.stem}, or just one sheet")


def delimited_table(path: Path, content: bytes) -> Table:
    """Return the table in delimited text. The delimiter is guessed unless the file states it."""
    text = _decoded(path, content)
    stated = re.match(r'"?sep=([^\r\n"])"?(?=[\r\n])', text)  # Excel's hint
    text = text[stated.end() :] if stated else text
    delimiter = stated[1] if stated else _guess_delimiter(text)
    return make_table(str(path), _rows(path, text, delimiter), delimiter)


def _rows(path: Path, text: str, delimiter: str) -> Iterator[tuple[int, list[str]]]:
    """Yield the number and the cells of each row, except empty rows and the rules of a Markdown table."""

    def lines() -> Iterator[str]:
        for line in io.StringIO(text, newline=""):
            if len(line) > MOST_CELLS:
                refuse_beyond_limits(str(path), 0, line.count(delimiter))
            yield line

    reader = csv.reader(lines(), delimiter=delimiter, skipinitialspace=True)
    try:
        for number, cells in enumerate(reader, 1):
            whole = "".join(cells).strip()
            if not whole or (whole[0] in "`-=:+" and _RULE.fullmatch(whole[:1000])):
                continue
            spans_lines = "\n" in whole or "\r" in whole
            if spans_lines and any(_holds_a_row(cell, delimiter, len(cells)) for cell in cells):
                raise InputError(f'{path}, row {number}: a quotation mark (") is not closed in its row')
            yield number, [_unescaped_formula(cell.strip()) for cell in cells]
    except csv.Error as error:
        raise InputError(f"{path}, row {reader.line_num}: {error}") from error


def _holds_a_row(cell: str, delimiter: str, width: int) -> bool:
    """Return whether a quoted cell has swallowed a row, as after a stray quotation mark or a ditto mark."""
    later = cell.splitlines()[1:]
    return any(
        line.count(delimiter) >= width - 1 and any(map(readings, line.split(delimiter))) for line in later
    )


def csv_text(rows: Iterable[Sequence[object]]) -> str:
    """Return rows as CSV that a spreadsheet can open safely."""
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(map(_escaped_formula, row) for row in rows)
    return text.getvalue()


def _escaped_formula(cell: object) -> object:
    """Put an apostrophe before a name that a spreadsheet would run as a formula."""
    if isinstance(cell, Percentage):
        return cell.shown
    is_formula = (
        isinstance(cell, str) and cell.startswith(_FORMULA_STARTS) and not _PLAIN_NUMBER.fullmatch(cell)
    )
    return f"'{cell}" if is_formula else cell


def _unescaped_formula(cell: str) -> str:
    """Take off the apostrophe that `csv_text` puts before a name that looks like a formula."""
    return cell[1:] if cell.startswith("'") and cell[1:].startswith(_FORMULA_STARTS) else cell


def _guess_delimiter(text: str) -> str:
    """Return the delimiter that sets the most numbers apart. Words do not count, so titles cannot mislead."""
    sample = _SPACED_DATE.sub("date", text[:50_000])  # whose spaces set no numbers apart
    lines = [line.strip(" ") for line in sample.splitlines() if line.strip()]
    # A comma in quotes is part of a number, or of a name.
    lines = [
        re.sub(r'"([^"]*)"', lambda quoted: "1" if readings(quoted[1].strip()) else "x", line)
        for line in lines
    ]
    with_digits = [line for line in lines if re.match(r"-?\d", line)]
    are_fractions = all(re.fullmatch(r"-?0,\d+", line) for line in with_digits)
    if are_fractions and re.search(r",0\d", "".join(with_digits)):
        return ";"  # one column, with decimal commas

    def merit(delimiter: str) -> tuple[int, int]:
        """Return how many numbers a delimiter sets apart, and in how many lines it stands."""
        rows = [line.split(delimiter) for line in lines if delimiter in line]
        # Spaces also stand in titles, in names and around other delimiters.
        if delimiter == " " and (2 * len(rows) <= len(lines) or any(merit(other)[0] for other in "\t;|")):
            return -1, 0
        return sum(bool(readings(cell.strip())) for row in rows for cell in row), len(rows)

    best = max(_DELIMITERS, key=merit)
    return best if any(merit(best)) else ","
