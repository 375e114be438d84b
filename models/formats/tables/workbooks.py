"""Reads and writes Excel workbooks, with a table in each sheet."""

from __future__ import annotations

import dataclasses
import datetime
import io
import itertools
import re
import warnings
import zipfile
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from sosopt.models.formats.tables.cells import Percentage, Table, Unclear, as_label, is_number, named
from sosopt.models.formats.tables.faults import warn
from sosopt.models.formats.tables.numbers import (
    MOST_CELLS,
    WORKBOOK,
    Cell,
    make_table,
    naming_places,
    refuse_beyond_limits,
)
from sosopt.solvers.errors import InputError

WORKBOOK_SUFFIXES = (".xlsx", ".xlsm", ".xls", ".xlsb", ".ods")
_ZIP, _OLD_EXCEL = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
_MOST_UNPACKED_BYTES = 100_000_000
_LAST_ROW = 1_048_576  # Excel's
_LONGEST_TEXT = 32_767
_MERGED = re.compile(rb"<(?:\w+:)?mergeCell\s+ref=.([A-Z]+\d+:[A-Z]+\d+)")
_FORMULA = re.compile(rb"<(?:\w+:)?f[\s/>]")
_HIDDEN = re.compile(rb"<(?:\w+:)?(row|col)\s([^<>]*?\bhidden=.(?:1|true)[^<>]*)>")
_LITERAL = re.compile(r'"[^"]*"|[\\_*].|\[[^\]]*\]')  # in a number format, where a % does not scale
_NOT_CALCULATED = "is a formula without a value; recalculate and save the workbook in a spreadsheet program"


def is_workbook(content: bytes) -> bool:
    """Return whether a file starts as a zip archive or an old Excel file does."""
    return content.startswith((_ZIP, _OLD_EXCEL))


def read_sheets(source: str, content: bytes) -> dict[str, Table]:
    """Return the sheets that are not empty, by title. Raises InputError for a file that is no sound .xlsx."""
    if content.startswith(_OLD_EXCEL):
        raise InputError(
            f"{source}: is an old .xls workbook, or has a password; save it as .xlsx, without a password"
        )
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # openpyxl's, on styles and extensions that it drops
            sheets = dict(_sheets(source, content))
    except InputError:
        raise
    except Exception as error:  # openpyxl has no error of its own for a damaged file
        cause = str(error)[:80] or type(error).__name__
        raise InputError(f"{source}: is a damaged workbook ({cause}); save it again as .xlsx") from error
    return {title: table for title, table in sheets.items() if table.lines}


def warned_if_hidden(table: Table) -> Table:
    """Return a sheet that is about to be read, after a warning of whatever in it is hidden."""
    if table.hidden:
        warn(f"{table.source}: what is hidden is read too: {table.hidden}")
    return table


def _sheets(source: str, content: bytes) -> Iterator[tuple[str, Table]]:
    """Yield each sheet's title and table, with merged cells filled in and hidden parts noted."""
    import openpyxl

    archive = zipfile.ZipFile(io.BytesIO(content))
    if "xl/workbook.xml" not in archive.namelist():
        raise InputError(f"{source}: is no .xlsx workbook; save it as one, or each table as CSV")
    if sum(part.file_size for part in archive.infolist()) > _MOST_UNPACKED_BYTES:
        raise InputError(f"{source}: unpacks to more than the limit of {_MOST_UNPACKED_BYTES // 10**6} MB")
    # Libraries that write formulas ask for this, and some store 0 as each one's value.
    is_stale = re.search(rb"fullCalcOnLoad=.(1|true)", archive.read("xl/workbook.xml")) is not None
    values, formulas = (
        openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=wants_values, keep_links=False)
        for wants_values in (True, False)
    )
    for sheet in values.worksheets:
        name = f"{source}, sheet {sheet.title}"
        with sheet._get_source() as part:  # the streaming reader tells nothing of merged cells
            markup = part.read()
        refuse_beyond_limits(name, markup.count(b"</v></c></row>"), 0)
        rows = _rows(name, sheet, formulas[sheet.title] if _FORMULA.search(markup) else None, is_stale)
        _fill_merged(name, rows, [span.decode() for span in _MERGED.findall(markup)])
        width = max(map(len, rows.values()), default=0)
        refuse_beyond_limits(name, len(rows), len(rows) * width)
        padded = ((number, cells + [""] * (width - len(cells))) for number, cells in sorted(rows.items()))
        table = make_table(name, padded, WORKBOOK)
        hidden = _hidden_parts(markup, rows) if sheet.sheet_state == "visible" else "the whole sheet"
        yield sheet.title, dataclasses.replace(table, hidden=hidden)


def _hidden_parts(markup: bytes, rows: Mapping[int, Sequence[Cell]]) -> str:
    """Name the rows and columns that hold something and are hidden, by hand or by a filter."""
    from openpyxl.utils import get_column_letter

    numbers, spans = set(), set()
    for kind, text in _HIDDEN.findall(markup) if b"hidden=" in markup else ():
        stated = {key: int(value) for key, value in re.findall(rb"\b(r|min|max)=.(\d{1,9})", text)}
        if kind == b"row":
            numbers.add(stated.get(b"r", 0))
        else:
            spans.add(range(stated.get(b"min", 0), stated.get(b"max", 0) + 1))
    filled = {place for row in rows.values() if spans for place, cell in enumerate(row, 1) if cell != ""}
    letters = [get_column_letter(place) for place in sorted(filled) if any(place in span for span in spans)]
    parts = (("row", sorted(numbers & rows.keys())), ("column", letters))
    return " and ".join(named(kind, labels) for kind, labels in parts if labels)


def _rows(source: str, sheet: Any, formulas: Any, is_stale: bool) -> dict[int, list[Cell]]:
    """Return the cells of a sheet's rows that are not empty, by row number.

    `formulas` is the same sheet with formulas in place of values, or None if it has none.
    """
    for part in filter(None, (sheet, formulas)):
        part.reset_dimensions()  # some programs state them wrongly
    written = formulas.iter_rows() if formulas else itertools.repeat(())
    rows, size = {}, 0
    pairs = itertools.islice(zip(sheet.iter_rows(), written, strict=False), _LAST_ROW)
    for number, (cells, written_cells) in enumerate(pairs, 1):
        row = [
            _cell(cell, as_written, is_stale)
            for cell, as_written in itertools.zip_longest(cells, written_cells)
        ]
        size += len(row)
        while row and row[-1] == "":
            row.pop()
        if row:
            rows[number] = row
        refuse_beyond_limits(source, len(rows), size)
    return rows


def _cell(cell: Any, as_written: Any, is_stale: bool) -> Cell:
    """Return a cell as a text or a number. Errors, dates and formulas without a value are marked unclear."""
    value = cell.value
    if as_written is not None and as_written.data_type == "f":
        gives_empty_text = cell.data_type == "str"
        if (value is None and not gives_empty_text) or (is_stale and value == 0):
            return Unclear(as_written.value if isinstance(as_written.value, str) else "=...", _NOT_CALCULATED)
    if value is None:
        return ""
    if cell.data_type == "e":
        return Unclear(str(value), "is a spreadsheet's error")
    if isinstance(value, datetime.timedelta):
        minutes = round(value.total_seconds() / 60)
        return Unclear(f"{minutes // 60:02}:{minutes % 60:02}", "is a time, and not a number")
    if isinstance(value, datetime.date | datetime.time):
        return Unclear(
            _date_or_time_text(value), "is a date or a time; format the cell as a number, and type it again"
        )
    if isinstance(value, str | bool):
        return str(value).strip()
    return Percentage(repr(value)) if _shows_percent(cell) else value


def _shows_percent(cell: Any) -> bool:
    """Return whether a cell's number format multiplies it by 100 and adds a percent sign."""
    try:
        number_format = cell.number_format
    except IndexError:  # the workbook lacks the cell's style, which does its value no harm
        return False
    return "%" in number_format and "%" in _LITERAL.sub("", number_format)


def _date_or_time_text(value: datetime.date | datetime.time) -> str:
    """Format a date or a time to the nearest minute, since hours that were filled down drift a little."""
    half = datetime.timedelta(seconds=30)
    if isinstance(value, datetime.time):
        return f"{datetime.datetime.combine(datetime.date.min, value) + half:%H:%M}"
    return (value + half).isoformat(" ", "minutes") if isinstance(value, datetime.datetime) else str(value)


def _fill_merged(source: str, rows: dict[int, list[Cell]], spans: Sequence[str]) -> None:
    """Copy each merged value into all its rows, and a merged number also into all its columns."""
    from openpyxl.utils import range_boundaries

    filled = 0
    for left, top, right, bottom in map(range_boundaries, spans):
        first = rows.get(top, [])[left - 1 : left]
        if first in ([], [""]):
            continue
        width = 1 if isinstance(first[0], str) and not isinstance(first[0], Percentage) else right - left + 1
        filled += (bottom - top + 1) * (left + width)
        if filled > MOST_CELLS:
            refuse_beyond_limits(source, 0, filled)
        for row in (rows[number] for number in range(top, bottom + 1) if number in rows):
            row += [""] * (left - 1 - len(row))
            row[left - 1 : left - 1 + width] = first * width


def table_cells(table: Table) -> list[list[Cell]]:
    """Return a table's cells for writing, with numbers as numbers. A name such as 1.10 or 007 stays text."""
    names = naming_places(table.lines)

    def typed(place: int, cell: str) -> Cell:
        if isinstance(cell, Percentage):
            return cell
        if isinstance(label := as_label(cell), int) and abs(label) < 1e15:
            return label
        return float(cell) if place not in names and is_number(cell) and abs(float(cell)) < 1e300 else cell

    return [[typed(*pair) for pair in enumerate(cells)] for _, cells in table.lines]


def workbook_content(sheets: Mapping[str, Sequence[Sequence[Cell]]]) -> bytes:
    """Return an .xlsx file with these sheets, in which no text is taken for a formula."""
    import openpyxl
    from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE

    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        if not re.fullmatch(r"[^\\/*?:\[\]]{1,31}", title):
            raise InputError(f"{title}: a sheet's name has at most 31 characters, and none of \\/*?:[]")
        sheet = book.create_sheet(title)
        for number, cells in enumerate(rows, 1):
            for place, value in ((place, value) for place, value in enumerate(cells, 1) if value != ""):
                if ILLEGAL_CHARACTERS_RE.search(str(value)) or len(str(value)) > _LONGEST_TEXT:
                    raise InputError(f"{title}, row {number}: a workbook cannot hold {str(value)[:40]!r}")
                # Left to itself, openpyxl takes "=..." for a formula, and rounds numbers to 16 digits.
                cell = sheet.cell(number, place, str(value))
                is_text = isinstance(value, str) and not isinstance(value, Percentage)
                cell.data_type = "s" if is_text else "n"
                if isinstance(value, Percentage):
                    cell.number_format = "0.00%"
                if is_text and str(value).startswith(tuple("=+-@")):
                    cell.quotePrefix = True
                column = sheet.column_dimensions[cell.column_letter]
                column.width = max(column.width, min(len(str(value)) + 2, 30))
    content = io.BytesIO()
    book.save(content)
    return content.getvalue()
