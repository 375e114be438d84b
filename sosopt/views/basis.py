"""What any report rests on, for people to read: assumptions, warnings, its bound's source, a Ctrl-C."""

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
    """Return one line, with long lists cut short and without the options that are not in use."""
    return ", ".join(
        f"{name}={_value_text(value, _BRIEF_ENTRIES)}"
        for name, value in assumptions.items()
        if value is not None
    )


def assumptions_lines(report: _Report) -> list[str]:
    text = assumptions_text(report.assumptions)
    return [f"Assumed: {text}"] if text else []


def basis_sheets(report: _Report) -> list[Sheet]:
    rows = [[name, _value_text(value)] for name, value in report.assumptions.items()]
    assumed = [Sheet("Assumptions", ["Option", "Value"], rows, words=(0, 1))] if rows else []
    return assumed + warning_sheets(report.warnings)


def warning_sheets(warnings: Sequence[str]) -> list[Sheet]:
    return [Sheet("Warnings", ["Warning"], [[text] for text in warnings])] if warnings else []


def source_text(bound_by: str | None) -> str | None:
    """Say what a bound or a proof of infeasibility rests on, unless sosopt derived it itself."""
    return f"{_SOLVERS[bound_by]} and its tolerances" if bound_by in _SOLVERS else None


def source_sentences(bound_by: str | None) -> list[str]:
    source = source_text(bound_by)
    return [f"The proof rests on {source}."] if source else []


def bound_label(bound_by: str | None) -> str:
    return f"Bound by {_SOLVERS[bound_by]}" if bound_by in _SOLVERS else "Bound"


def marked(title: str, is_interrupted: bool) -> str:
    """A table or a figure may be copied alone, so each title says if its run was interrupted."""
    return f"{title} (interrupted)" if is_interrupted else title


def _value_text(value: Any, most_entries: int | None = None) -> str:
    if isinstance(value, Mapping):
        entries = [f"{key}: {_value_text(entry)}" for key, entry in value.items()]
    elif isinstance(value, list):
        entries = [_value_text(entry) for entry in value]
    else:
        return "-" if value is None else f"{value:.12g}" if isinstance(value, float) else str(value)
    shown = entries[:most_entries]
    if len(shown) < len(entries):
        shown.append(f"and {len(entries) - len(shown):,} more")
    return f"[{', '.join(shown)}]"
