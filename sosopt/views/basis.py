"""Words for what any report rests on: its assumptions and warnings, its bound's source, an interruption."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, Protocol

from sosopt.views.markup import Sheet

_SOLVERS = {"highs": "HiGHS", "scip": "SCIP"}
_BRIEF_ENTRIES = 6


class _Report(Protocol):
    @property
    def assumptions(self) -> Mapping[str, Any]: ...

    @property
    def warnings(self) -> Sequence[str]: ...


def assumptions_text(assumptions: Mapping[str, Any]) -> str:
    """Return the assumptions as one line, with long lists cut short and without the options not in use."""
    return ", ".join(
        f"{name}={_value_text(value, _BRIEF_ENTRIES)}"
        for name, value in assumptions.items()
        if value is not None
    )


def assumptions_lines(report: _Report) -> list[str]:
    """Return the summary's line "Assumed: ...", or no line if nothing is assumed."""
    text = assumptions_text(report.assumptions)
    return [f"Assumed: {text}"] if text else []


def basis_sheets(report: _Report) -> list[Sheet]:
    """Return a table of a report's assumptions and one of its warnings, each only if it has rows."""
    rows = [[name, _value_text(value)] for name, value in report.assumptions.items()]
    assumed = [Sheet("Assumptions", ["Option", "Value"], rows, text_columns=(0, 1))] if rows else []
    return assumed + warning_sheets(report.warnings)


def warning_sheets(warnings: Sequence[str]) -> list[Sheet]:
    return [Sheet("Warnings", ["Warning"], [[text] for text in warnings])] if warnings else []


def proof_source_text(bound_by: str | None) -> str | None:
    """Say what a bound or a proof of infeasibility rests on, unless sosopt derived it itself."""
    return f"{_SOLVERS[bound_by]} and its tolerances" if bound_by in _SOLVERS else None


def proof_source_sentences(bound_by: str | None) -> list[str]:
    """Return a sentence that names the outside solver behind a proof, or none for sosopt's own proof."""
    source = proof_source_text(bound_by)
    return [f"The proof rests on {source}."] if source else []


def bound_label(bound_by: str | None) -> str:
    """Return a legend's label for a bound, which names the outside solver that it came from, if any."""
    return f"Bound by {_SOLVERS[bound_by]}" if bound_by in _SOLVERS else "Bound"


def mark_interrupted(title: str, is_interrupted: bool) -> str:
    """Add "(interrupted)" to a title if the run was, since a table or a figure may be copied alone."""
    return f"{title} (interrupted)" if is_interrupted else title


def _value_text(value: Any, most_entries: int | None = None) -> str:
    """Return an option's value as text. A list or a mapping is cut after `most_entries`."""
    if isinstance(value, Mapping):
        entries = [f"{key}: {_value_text(entry)}" for key, entry in value.items()]
    elif isinstance(value, list):
        entries = [_value_text(entry) for entry in value]
    elif isinstance(value, float):
        return f"{value:.12g}"
    else:
        return "-" if value is None else str(value)
    shown = entries[:most_entries]
    if len(shown) < len(entries):
        shown.append(f"and {len(entries) - len(shown):,} more")
    return f"[{', '.join(shown)}]"
