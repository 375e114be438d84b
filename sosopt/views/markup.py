"""Writes tables in Markdown and LaTeX. Users' names are escaped, so that they cannot act as markup."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import Any, NamedTuple

from sosopt.models.problem import Column

_LATEX_ESCAPES = {
    **{letter: "\\" + letter for letter in "#$%&_{}"},
    **{letter: "{" + letter + "}" for letter in "[]*"},  # at a row's start they would belong to the \\
    "\\": r"\textbackslash{}",
    "^": r"\textasciicircum{}",
    "~": r"\textasciitilde{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "`": r"\textasciigrave{}",
}


class Sheet(NamedTuple):
    """A captioned table of formatted text, which can be shown in the terminal, Markdown, LaTeX or HTML."""

    caption: str
    headings: Sequence[str]
    rows: Sequence[Sequence[str]]
    notes: Sequence[str] = ()
    text_columns: Sequence[int] = (0,)  # these are aligned left, and the others right


def sheet_of(caption: str, columns: Sequence[Column], notes: Sequence[str] = ()) -> Sheet:
    """Return a Sheet with the formatted values of these columns."""
    rows = zip(*(column.values for column in columns), strict=True)
    return Sheet(
        caption, [column.heading for column in columns], [list(map(cell_text, row)) for row in rows], notes
    )


def cell_text(value: Any) -> str:
    return f"{value:,.4f}" if isinstance(value, float) else printable(value)


def printable(value: object) -> str:
    """Return a value as text, with a space for each control character, and "" for None."""
    text = "" if value is None else str(value)
    return "".join(letter if letter.isprintable() else " " for letter in text)


def markdown_text(sheets: Sequence[Sheet]) -> str:
    def line(cells: Sequence[str]) -> str:
        return "| " + " | ".join(map(_markdown_escaped, cells)) + " |"

    blocks = []
    for sheet in sheets:
        rule = "".join(
            "|---" if column in sheet.text_columns else "|--:" for column in range(len(sheet.headings))
        )
        table = "\n".join([line(sheet.headings), rule + "|", *map(line, sheet.rows)])
        blocks += [
            f"**{_markdown_escaped(sheet.caption.strip())}**",
            table,
            *map(_markdown_escaped, sheet.notes),
        ]
    return "\n\n".join(blocks) + "\n"


def _markdown_escaped(text: str) -> str:
    text = printable(text).replace("&", "&amp;").replace("<", "&lt;").replace(">", "&gt;")
    # An underscore within a word is no emphasis.
    return re.sub(r"[\\`*\[\]|$~#]|(?<![^\W_])_|_(?![^\W_])", r"\\\g<0>", text)


def latex_text(sheets: Sequence[Sheet]) -> str:
    def line(cells: Sequence[str]) -> str:
        return "    " + " & ".join(map(_latex_escaped, cells)) + r" \\"

    lines = [r"% Needs \usepackage{booktabs}"]
    for sheet in sheets:
        columns = range(len(sheet.headings))
        is_long = [any(len(row[column]) > 40 for row in sheet.rows) for column in columns]
        wrapped = rf"p{{{0.9 / min(len(columns), 3):.2g}\linewidth}}"
        alignments = (
            wrapped if is_long[column] else "l" if column in sheet.text_columns else "r" for column in columns
        )
        lines += [
            r"\begin{table}",
            r"  \centering\footnotesize\setlength{\tabcolsep}{4pt}",
            rf"  \caption{{{_latex_escaped(sheet.caption)}}}",
            r"  \makebox[\linewidth]{%",  # a wide table stays centred
            rf"  \begin{{tabular}}{{{''.join(alignments)}}}",
            r"    \toprule",
            line(sheet.headings),
            r"    \midrule",
            *map(line, sheet.rows),
            r"    \bottomrule",
            r"  \end{tabular}}",
            *(rf"  \par\smallskip{{}}{_latex_escaped(note)}" for note in sheet.notes),
            r"\end{table}",
        ]
    return "\n".join(lines) + "\n"


def _latex_escaped(text: str) -> str:
    return re.sub("-(?=-)", "-{}", "".join(_LATEX_ESCAPES.get(letter, letter) for letter in printable(text)))
