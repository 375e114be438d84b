"""Tables for a paper, in Markdown and LaTeX. Users' text stays text."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import Any, NamedTuple

from sosopt.models.problem import Column

_LATEX = {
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
    """A table whose cells are ready to be read."""

    caption: str
    headings: Sequence[str]
    rows: Sequence[Sequence[str]]
    notes: Sequence[str] = ()
    words: Sequence[int] = (0,)  # the columns that hold words, and so stand at the left


def sheet_of(caption: str, columns: Sequence[Column], notes: Sequence[str] = ()) -> Sheet:
    rows = zip(*(column.values for column in columns), strict=True)
    return Sheet(
        caption, [one.heading for one in columns], [list(map(cell_text, row)) for row in rows], notes
    )


def cell_text(value: Any) -> str:
    return f"{value:,.4f}" if isinstance(value, float) else printable(value)


def printable(value: object) -> str:
    return "".join(
        letter if letter.isprintable() else " " for letter in ("" if value is None else str(value))
    )


def markdown_text(sheets: Sequence[Sheet]) -> str:
    def line(cells: Sequence[str]) -> str:
        return "| " + " | ".join(map(_markdown, cells)) + " |"

    blocks = []
    for sheet in sheets:
        rule = "".join("|---" if place in sheet.words else "|--:" for place in range(len(sheet.headings)))
        table = "\n".join([line(sheet.headings), rule + "|", *map(line, sheet.rows)])
        blocks += [f"**{_markdown(sheet.caption.strip())}**", table, *map(_markdown, sheet.notes)]
    return "\n\n".join(blocks) + "\n"


def _markdown(text: str) -> str:
    text = printable(text).replace("&", "&amp;").replace("<", "&lt;").replace(">", "&gt;")
    # An underscore within a word is no emphasis.
    return re.sub(r"[\\`*\[\]|$~#]|(?<![^\W_])_|_(?![^\W_])", r"\\\g<0>", text)


def latex_text(sheets: Sequence[Sheet]) -> str:
    def line(cells: Sequence[str]) -> str:
        return "    " + " & ".join(map(_latex, cells)) + r" \\"

    lines = [r"% Needs \usepackage{booktabs}"]
    for sheet in sheets:
        places = range(len(sheet.headings))
        is_long = [any(len(row[place]) > 40 for row in sheet.rows) for place in places]
        wrapped = rf"p{{{0.9 / min(len(places), 3):.2g}\linewidth}}"
        kinds = (wrapped if is_long[at] else "l" if at in sheet.words else "r" for at in places)
        lines += [
            r"\begin{table}",
            r"  \centering\footnotesize\setlength{\tabcolsep}{4pt}",
            rf"  \caption{{{_latex(sheet.caption)}}}",
            r"  \makebox[\linewidth]{%",  # a wide table stays centred
            rf"  \begin{{tabular}}{{{''.join(kinds)}}}",
            r"    \toprule",
            line(sheet.headings),
            r"    \midrule",
            *map(line, sheet.rows),
            r"    \bottomrule",
            r"  \end{tabular}}",
            *(rf"  \par\smallskip{{}}{_latex(note)}" for note in sheet.notes),
            r"\end{table}",
        ]
    return "\n".join(lines) + "\n"


def _latex(text: str) -> str:
    return re.sub("-(?=-)", "-{}", "".join(_LATEX.get(letter, letter) for letter in printable(text)))
