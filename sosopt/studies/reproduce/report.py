"""What `reproduce` returns, and its tables."""

from __future__ import annotations

from dataclasses import dataclass, field
from decimal import Decimal
from typing import TYPE_CHECKING, Any

from sosopt.models.problem import Column, number_text, with_unit
from sosopt.report import Report
from sosopt.views.basis import assumptions_text, mark_interrupted, proof_source_sentences, warning_sheets
from sosopt.views.markup import Sheet
from sosopt.views.numbers import bound_text, optional_text, share_text
from sosopt.views.page import Page

if TYPE_CHECKING:
    from rich.console import RenderableType


@dataclass(frozen=True, kw_only=True)
class Reproduction(Report):
    """What `reproduce` returns. docs/papers.md explains each field."""

    paper: str
    title: str
    quick: bool
    seed: int
    settings: str
    interrupted: bool
    message: str | None
    assumptions: dict[str, dict[str, Any]] = field(repr=False)
    warnings: list[str] = field(repr=False)
    experiments: list[dict[str, Any]] = field(repr=False)
    recomputed: list[dict[str, Any]] = field(repr=False)

    def __rich__(self) -> RenderableType:
        from rich.console import Group

        from sosopt.views.terminal import plain_text, sheet_parts

        return Group(
            plain_text(self.title, "bold"),
            "",
            *(part for sheet in self._sheets() for part in sheet_parts(sheet)),
        )

    def _columns(self) -> list[Column]:
        rows = [row | {"interrupted": self.interrupted} for row in self.experiments]
        return [Column(key, key, [row[key] for row in rows]) for key in rows[0] if key != "searches"]

    def _page(self) -> Page:
        return Page(self.title, [], self._sheets(), [])

    def _sheets(self) -> list[Sheet]:
        results = [
            sheet._replace(caption=mark_interrupted(sheet.caption, self.interrupted))
            for sheet in (self._best_values_sheet(), self._trials_sheet(), self._recomputed_sheet())
            if sheet.rows
        ]
        return [*results, self._assumptions_sheet(), *warning_sheets(self.warnings)]

    def _assumptions_sheet(self) -> Sheet:
        """Return a table of the options that all experiments share, and then of each one's own."""
        first, *others = self.assumptions.values()
        shared = dict(pair for pair in first.items() if all(pair in other.items() for other in others))
        rows = [["All", assumptions_text(shared)]]
        for title, assumed in self.assumptions.items():
            own = {name: value for name, value in assumed.items() if name not in shared}
            rows.append([title, assumptions_text(own)])
        return Sheet(
            "Assumptions", ["Experiment", "Options"], [row for row in rows if row[1]], text_columns=(0, 1)
        )

    def _best_values_sheet(self) -> Sheet:
        marks, reasons = _footnotes(self.experiments)
        rows = [
            [
                with_unit(row["title"], row["unit"]),
                _printed_text(row["printed"]),
                optional_text(row["sos"]),
                optional_text(row["hybrid"]),
                "-" if row["bound"] is None else bound_text(row["bound"], row["sense"]),
                row["finding"] + mark,
            ]
            for row, mark in zip(self.experiments, marks, strict=True)
        ]
        headings = ["Experiment", "Printed", "Our SOS", "Our hybrid", "Bound", "The printed value is"]
        on_proofs = [
            f"{row['title']}: {sentence}"
            for row in self.experiments
            for sentence in filter(None, [*proof_source_sentences(row["bound_by"]), row["bound_conflict"]])
        ]
        notes = [*reasons, *on_proofs, *filter(None, [self.message])]
        return Sheet("Best values", headings, rows, notes, text_columns=(0, 5))

    def _trials_sheet(self) -> Sheet:
        pairs = [(row["title"], search) for row in self.experiments for search in row["searches"]]
        columns = {
            "Experiment": [title for title, _ in pairs],
            "Search": [f"{search['method']}@{search['population']}" for _, search in pairs],
            "Evaluations": [optional_text(search["evaluations"], "{:,.0f}".format) for _, search in pairs],
            "Runs": [str(search["runs"]) for _, search in pairs],
            "Feasible": [share_text(search["feasible_share"]) for _, search in pairs],
            "Printed mean": [_printed_text(search["printed_mean"]) for _, search in pairs],
            "Our mean": [optional_text(search["mean"]) for _, search in pairs],
            "Printed success": [share_text(search["printed_share"]) for _, search in pairs],
            "Our success": [share_text(search["optimum_share"]) for _, search in pairs],
        }
        shown = {heading: cells for heading, cells in columns.items() if set(cells) != {"-"}}
        notes = [f"{self.settings} Success is a run within the default gap of the best known."]
        if self.quick:
            notes.append("This quick run has fewer trials, and shorter proofs.")
        return Sheet(
            "Trials of the plain searches",
            list(shown),
            list(zip(*shown.values(), strict=True)),
            notes,
            (0, 1),
        )

    def _recomputed_sheet(self) -> Sheet:
        marks, reasons = _footnotes(self.recomputed)
        rows = [
            [
                row["title"],
                _printed_text(row["printed"]),
                number_text(row["value"]),
                ("yes" if row["agrees"] else "no") + mark,
            ]
            for row, mark in zip(self.recomputed, marks, strict=True)
        ]
        return Sheet(
            "Other figures", ["Figure", "Printed", "Recomputed", "Agrees"], rows, reasons, text_columns=(0, 3)
        )


def is_printed_as(printed: str, value: float) -> bool:
    """Say whether a value is within one unit of a printed number's last digit, as papers round or cut."""
    return abs(float(printed) - value) <= _last_digit_size(printed)


def finding(
    printed: str | None, best: float | None, bound: float | None, sense: str | None
) -> tuple[str, bool]:
    """Say in words how a printed value compares with our best and our bound, and whether it is our best."""
    if printed is None or best is None:
        return "not known" if printed is None else "not compared", False
    if is_printed_as(printed, best):
        return "equal to ours", True
    sign = -1 if sense == "maximize" else 1
    if bound is not None and sign * (bound - float(printed)) > _last_digit_size(printed):
        return "beyond the bound", False
    excess = sign * (float(printed) - best) / abs(best)
    return f"{100 * abs(excess):.2g} % {'worse' if excess > 0 else 'better'} than ours", False


def _last_digit_size(printed: str) -> float:
    """Return what one unit of a printed number's last digit is worth: 0.01 for "3.14"."""
    return 10.0 ** int(Decimal(printed).as_tuple().exponent)


def _printed_text(printed: str | None) -> str:
    return "-" if printed is None else f"{Decimal(printed):,f}"


def _footnotes(rows: list[dict[str, Any]]) -> tuple[list[str], list[str]]:
    """Return each row's footnote mark, such as " (1)", and the numbered footnotes of the rows' reasons."""
    reasons = list(dict.fromkeys(row["reason"] for row in rows if row["reason"]))
    marks = [f" ({reasons.index(row['reason']) + 1})" if row["reason"] else "" for row in rows]
    return marks, [f"({number}) {reason}" for number, reason in enumerate(reasons, 1)]
