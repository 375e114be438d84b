"""Cuts MATLAB text into statements, without their comments."""

from __future__ import annotations

import re
from collections.abc import Iterator
from typing import NamedTuple

# After a name or a bracket, an apostrophe transposes.
TEXT = r"""(?<![\w)\]}.'])'(?:[^'\n]|'')*'|"(?:[^"\n]|"")*\""""
CONTINUED = "\r"  # stands for a line break that "..." has taken back, so that lines can still be counted
_PIECES = re.compile(rf"(?P<text>{TEXT})|(?P<comment>[%#].*)|(?P<continued>\.\.\..*)|(?P<mark>[][(){{}};,])")
_PLAIN_ROW = re.compile(r"[\s\d.eE+,;-]*")


class Unreadable(Exception):
    """Something that the reader does not take, with its line where that is known."""

    def __init__(self, reason: str, line: int | None = None) -> None:
        super().__init__(reason)
        self.line = line


class Statement(NamedTuple):
    line: int
    text: str


def statements_of(source: str) -> Iterator[Statement]:
    """Yield each statement with its first line. A statement goes on while a bracket is open."""
    parts: list[str] = []
    first = depth = 0
    for number, line in _lines_outside_block_comments(source):
        if depth and "..." not in line and _PLAIN_ROW.fullmatch(line):
            parts.append(line + "\n")
            continue
        first, done, ending = first if parts else number, 0, "\n"
        for piece in _PIECES.finditer(line):
            if piece.lastgroup in ("comment", "continued"):
                line, ending = line[: piece.start()], CONTINUED if piece.lastgroup == "continued" else ending
                break
            depth += (piece[0] in "[({") - (piece[0] in "])}")
            if depth < 0:
                raise Unreadable(f"{piece[0]!r} closes nothing", number)
            if depth == 0 and piece[0] in ";,":
                yield from _unless_empty(first, [*parts, line[done : piece.start()]])
                parts, first, done = [], number, piece.end()
        parts.append(line[done:] + ending)
        if depth == 0 and ending != CONTINUED:
            yield from _unless_empty(first, parts)
            parts = []
    if depth:
        raise Unreadable("a bracket is never closed", first)
    yield from _unless_empty(first, parts)


def _unless_empty(line: int, parts: list[str]) -> Iterator[Statement]:
    """Yield the statement that these pieces make, if they hold any text."""
    if text := "".join(parts).strip():
        yield Statement(line, text)


def _lines_outside_block_comments(source: str) -> Iterator[tuple[int, str]]:
    """Yield each line with its number. A line inside a block comment is given as empty."""
    opened: list[int] = []
    for number, line in enumerate(re.split(r"\r\n|\r|\n", source), 1):
        if line.strip() in ("%{", "#{"):
            opened.append(number)
        yield number, "" if opened else line
        if opened and line.strip() in ("%}", "#}"):
            opened.pop()
    if opened:
        raise Unreadable("a block comment is never closed", opened[0])
