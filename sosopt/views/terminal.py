"""Tables and lines for the terminal. Users' names can act neither as rich's markup nor as escape codes."""

from __future__ import annotations

import io
import sys
from collections.abc import Iterable, Sequence
from typing import Any

from rich import box
from rich.console import Console, RenderableType
from rich.table import Table
from rich.text import Text

from sosopt.models.problem import Column
from sosopt.views.markup import Sheet, cell_text, printable


def wide_console() -> Console:
    """Return a console that wraps lines for a terminal only, so that a log file can be searched."""
    console = Console(highlight=False)
    return console if console.is_terminal else Console(highlight=False, width=200)


def as_text(content: RenderableType) -> str:
    """Return text that `print` can write, whatever the encoding of standard output."""
    console = Console(file=io.StringIO(), width=200, color_system=None, force_jupyter=False)
    with console.capture() as captured:
        console.print(content)
    # Rules are ASCII everywhere, since the text may also go to a file in the system's own encoding.
    rule = box.SIMPLE_HEAD.head_row_horizontal
    lines = (line.rstrip() for line in captured.get().splitlines())
    text = "\n".join("-" * len(line) if set(line) == {rule} else line for line in lines)
    encoding = getattr(sys.stdout, "encoding", None) or "utf-8"
    return text.encode(encoding, "backslashreplace").decode(encoding)


def plain_table(headings: Sequence[str], rows: Iterable[Sequence[Any]], *, justify: Any = "right") -> Table:
    """Return a terminal table of these rows, whose cells are never read as markup."""
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    for heading in headings:
        table.add_column(Text(heading), justify=justify, overflow="fold")
    for row in rows:
        table.add_row(*(Text(cell_text(cell)) for cell in row))
    return table


def column_table(columns: Sequence[Column]) -> Table:
    rows = zip(*(column.values for column in columns), strict=True)
    return plain_table([column.heading for column in columns], rows)


def sheet_parts(sheet: Sheet) -> list[RenderableType]:
    """Return a Sheet's caption, table and notes, for the terminal."""
    table = plain_table(sheet.headings, sheet.rows)
    for column in sheet.text_columns:
        table.columns[column].justify = "left"
    return [plain_text(sheet.caption, "bold"), table, *(plain_text(note, "dim") for note in sheet.notes), ""]


def plain_text(value: object, style: str = "") -> Text:
    """Return a value as terminal text that is never read as markup, and has no control characters."""
    return Text(printable(value), style)
