"""Tables and lines for people to read. Users' names are neither markup nor terminal commands."""

from __future__ import annotations

import io
from collections.abc import Iterable, Sequence
from typing import Any

from rich import box
from rich.console import Console, RenderableType
from rich.table import Table
from rich.text import Text

from sosopt.models.problem import Column


def wide_console() -> Console:
    """Wraps lines for a terminal only, so that a log file can be searched."""
    console = Console(highlight=False)
    return console if console.is_terminal else Console(highlight=False, width=200)


def as_text(content: RenderableType) -> str:
    console = Console(file=io.StringIO(), width=200, color_system=None, force_jupyter=False)
    with console.capture() as captured:
        console.print(content)
    return "\n".join(line.rstrip() for line in captured.get().splitlines())


def plain_table(headings: Sequence[str], rows: Iterable[Sequence[Any]], *, justify: Any = "right") -> Table:
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    for heading in headings:
        table.add_column(Text(heading), justify=justify, overflow="fold")
    for row in rows:
        table.add_row(*(plain(f"{cell:,.4f}" if isinstance(cell, float) else cell) for cell in row))
    return table


def column_table(columns: Sequence[Column]) -> Table:
    rows = zip(*(column.values for column in columns), strict=True)
    return plain_table([column.heading for column in columns], rows)


def plain(value: object, style: str = "") -> Text:
    text = "" if value is None else str(value)
    return Text("".join(letter if letter.isprintable() else " " for letter in text), style)
