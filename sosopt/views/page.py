"""One HTML file that needs nothing else: tables, figures, and how to run it again."""

from __future__ import annotations

import base64
import html
import io
from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

from sosopt.views.markup import Sheet, printable
from sosopt.views.provenance import Call, versions

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; color: #1c2330 }
body { max-width: 62rem; margin: 2rem auto; padding: 0 1rem }
h1 { font-size: 1.6rem; margin-bottom: .3rem } h2 { font-size: 1.1rem; margin: 2rem 0 .5rem }
h1, p, pre { overflow-wrap: anywhere } p { margin: .3rem 0 } .note { color: #555e6e; font-size: .87rem }
.wide { overflow: auto; max-height: 42rem; margin-bottom: .5rem } img { max-width: 100% }
table { border-collapse: collapse; font-variant-numeric: tabular-nums; border-bottom: 2px solid }
th, td { padding: .2rem .65rem; text-align: right } .words { text-align: left }
th { position: sticky; top: 0; background: white; box-shadow: inset 0 2px, inset 0 -1px }
tbody tr:nth-child(even) { background: #f3f5f8 }
pre { background: #f3f5f8; padding: .6rem .8rem; white-space: pre-wrap; margin: .4rem 0 }
@media print { .wide { max-height: none } h2 { break-after: avoid } }
"""
# Whatever a name holds, the page runs no script and asks no server.
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"


class Page(NamedTuple):
    """The content of an HTML report, in the order in which it is shown."""

    title: str
    verdict: Sequence[str]
    sheets: Sequence[Sheet]
    figures: Sequence[tuple[str, Figure]]
    details: Sequence[Sheet] = ()  # long tables, which follow the figures


def page_html(page: Page, call: Call) -> str:
    """Return the whole HTML file: the page, the call that repeats it, and the installed versions."""
    head = [
        '<!DOCTYPE html>\n<html lang="en">\n<head>\n<meta charset="utf-8">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">',
        f'{_tag("title", page.title)}\n<link rel="icon" href="data:,">\n<style>{_STYLE}</style>\n</head>',
    ]
    body = [
        _tag("h1", page.title),
        *(_tag("p", line) for line in page.verdict),
        *map(_table, page.sheets),
        *(_image(caption, figure) for caption, figure in page.figures),
        *map(_table, page.details),
        _tag("h2", "To run it again"),
        *(_tag("pre", line) for line in call.lines()),
        *(_tag("p", note, "note") for note in call.notes()),
        _table(Sheet("Versions", ["Part", "Version"], list(versions().items()), text_columns=(0, 1))),
    ]
    return "\n".join([*head, "<body>", *body, "</body>\n</html>\n"])


def _tag(name: str, text: str, css_class: str = "") -> str:
    """Return an HTML element with the escaped text in it."""
    attribute = f' class="{css_class}"' if css_class else ""
    return f"<{name}{attribute}>{html.escape(printable(text))}</{name}>"


def _table(sheet: Sheet) -> str:
    def row(name: str, cells: Sequence[str]) -> str:
        classes = ("words" if column in sheet.text_columns else "" for column in range(len(cells)))
        tags = (_tag(name, cell, css_class) for cell, css_class in zip(cells, classes, strict=True))
        return f"<tr>{''.join(tags)}</tr>"

    parts = [
        _tag("h2", sheet.caption),
        f'<div class="wide"><table>\n<thead>{row("th", sheet.headings)}</thead>\n<tbody>',
        *(row("td", cells) for cells in sheet.rows),
        "</tbody></table></div>",
        *(_tag("p", note, "note") for note in sheet.notes),
    ]
    return "\n".join(parts)


def _image(caption: str, figure: Figure) -> str:
    """Return a heading and the figure as an embedded SVG image.

    As an image, a drawing cannot clash with another's ids, and can be saved for a paper.
    """
    drawing = io.BytesIO()
    figure.savefig(drawing, format="svg", metadata={"Date": None, "Creator": None})
    source = "data:image/svg+xml;base64," + base64.b64encode(drawing.getvalue()).decode()
    return f'{_tag("h2", caption)}\n<img alt="{html.escape(printable(caption))}" src="{source}">'
