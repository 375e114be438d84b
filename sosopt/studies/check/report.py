"""What `check` returns."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from sosopt.models.problem import Column, number_text
from sosopt.registry import problem_named
from sosopt.report import Report
from sosopt.views.basis import assumptions_lines, basis_sheets
from sosopt.views.markup import Sheet, sheet_of

if TYPE_CHECKING:
    from rich.console import RenderableType

_MOST_BROKEN_SHOWN, _MOST_TOLERATED_SHOWN = 200, 5


@dataclass(frozen=True, kw_only=True)
class Audit(Report):
    """What `check` returns. docs/check.md explains each field, and what was not asked for is None."""

    problem: str
    case: str
    passes: bool = True
    feasible: bool | None = None
    needs_tolerance: bool | None = None
    objective: float | None = None
    max_violation: float | None = None
    violations: list[str] = field(default_factory=list)
    tolerated: list[str] = field(default_factory=list)
    not_checked: list[str] = field(default_factory=list)
    allowance: str | None = None
    claimed: float | None = None
    verdict: str | None = None
    bound: float | None = None
    bound_by: str | None = None
    bound_conflict: str | None = None
    matches_objective: bool | None = None
    interrupted: bool = False
    message: str | None = None
    solution: dict[str, Any] | None = field(default=None, repr=False)
    assumptions: dict[str, Any] = field(default_factory=dict, repr=False)
    warnings: list[str] = field(default_factory=list, repr=False)

    def __rich__(self) -> RenderableType:
        from rich.console import Group

        from sosopt.result.views import solution_parts
        from sosopt.views.terminal import plain_text

        problem = problem_named(self.problem)
        parts: list[RenderableType] = [plain_text(f"{problem.title}: {self.case}", "bold"), ""]
        parts += solution_parts(problem, self.solution) if self.solution else []
        if self.feasible is not None:
            colour = "yellow" if self.needs_tolerance else "green" if self.feasible else "red"
            parts.append(plain_text(self._feasibility_text(), f"bold {colour}"))
            parts += [
                plain_text(f"  {line}")
                for line in self._finding_lines(*problem.objective_label(self.solution))
            ]
        if self.message:
            parts.append(plain_text(self.message, "bold red" if self.verdict == "impossible" else "bold"))
        return Group(*parts, *map(plain_text, assumptions_lines(self)))

    def _feasibility_text(self) -> str:
        if self.needs_tolerance:
            return (
                "Feasible only within the tolerance: with the limits kept exactly, "
                "the optimum may be worse than this solution."
            )
        return "Feasible" if self.feasible else "Infeasible"

    def _finding_lines(self, objective_name: str, unit: str) -> list[str]:
        """Return the summary's lines on the violations, the recomputed objective and the allowance."""
        lines = _limited_lines("Broken", self.violations, _MOST_BROKEN_SHOWN)
        lines += _limited_lines("Within the allowance", self.tolerated, _MOST_TOLERATED_SHOWN)
        lines += [f"Not checked: {text}" for text in self.not_checked]
        if self.objective is not None:
            lines.append(f"{objective_name:<10} {number_text(self.objective)} {unit}")
        return [*lines, f"{'Violation':<10} {self.max_violation:.1e}", f"{'Allowance':<10} {self.allowance}"]

    def _columns(self) -> list[Column]:
        is_refuted = self.verdict == "impossible" or self.matches_objective is False
        # A table has no other place for what is wrong with the claim, or with its proof.
        has_remark = self.message and (is_refuted or self.bound_conflict or self.interrupted)
        return self._violation_columns([(self.message, int(not is_refuted))] if has_remark else [])

    def _violation_columns(self, first_rows: list[tuple[Any, int]]) -> list[Column]:
        """Return a table of the violations after `first_rows`, with 1 for those that are tolerated."""
        rows = [
            *first_rows,
            *((text, 0) for text in self.violations),
            *((text, 1) for text in self.tolerated),
        ]
        return [
            Column("violation", "Violation", [text for text, _ in rows]),
            Column("tolerated", "Tolerated", [is_tolerated for _, is_tolerated in rows]),
        ]

    def _sheets(self) -> list[Sheet]:
        notes = [None if self.feasible is None else self._feasibility_text(), self.message]
        findings = sheet_of(self.case, self._violation_columns([]), list(filter(None, notes)))
        return [findings, *basis_sheets(self)]


def _limited_lines(heading: str, texts: list[str], most: int) -> list[str]:
    """Return a line for each of the first `most` texts, and one that counts the rest."""
    shown = texts[:most]
    if len(texts) > most:
        shown.append(f"and {len(texts) - most:,} smaller ones, which --json lists")
    return [f"{heading}: {text}" for text in shown]
