"""What `check` returns."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from sosopt.models.problem import Column, number_text
from sosopt.registry import problem_named
from sosopt.report import Report

if TYPE_CHECKING:
    from rich.console import RenderableType

_MOST_BROKEN_SHOWN, _MOST_TOLERATED_SHOWN = 200, 5


@dataclass(frozen=True, kw_only=True)
class Audit(Report):
    """docs/check.md explains each field. What was not asked for is None."""

    problem: str
    case: str
    passes: bool = True
    feasible: bool | None = None
    objective: float | None = None
    max_violation: float | None = None
    violations: list[str] = field(default_factory=list)
    tolerated: list[str] = field(default_factory=list)
    not_checked: list[str] = field(default_factory=list)
    allowance: str | None = None
    claimed: float | None = None
    verdict: str | None = None
    bound: float | None = None
    matches_objective: bool | None = None
    message: str | None = None
    solution: dict[str, Any] | None = field(default=None, repr=False)

    def __rich__(self) -> RenderableType:
        from rich.console import Group

        from sosopt.views.summary import solution_parts
        from sosopt.views.terminal import plain

        problem = problem_named(self.problem)
        parts: list[RenderableType] = [plain(f"{problem.title}: {self.case}", "bold"), ""]
        parts += solution_parts(problem, self.solution) if self.solution else []
        if self.feasible is not None:
            parts.append(
                plain("Feasible", "bold green") if self.feasible else plain("Infeasible", "bold red")
            )
            parts += [plain(f"  {line}") for line in self._findings(*problem.objective_label(self.solution))]
        if self.message:
            parts.append(plain(self.message, "bold red" if self.verdict == "impossible" else "bold"))
        return Group(*parts)

    def _findings(self, objective_name: str, unit: str) -> list[str]:
        lines = _listed("Broken", self.violations, _MOST_BROKEN_SHOWN)
        lines += _listed("Within the allowance", self.tolerated, _MOST_TOLERATED_SHOWN)
        lines += [f"Not checked: {text}" for text in self.not_checked]
        if self.objective is not None:
            lines.append(f"{objective_name:<10} {number_text(self.objective)} {unit}")
        return [*lines, f"{'Violation':<10} {self.max_violation:.1e}", f"{'Allowance':<10} {self.allowance}"]

    def _columns(self) -> list[Column]:
        is_tolerated = [0] * len(self.violations) + [1] * len(self.tolerated)
        texts = [*self.violations, *self.tolerated]
        if self.message and (self.verdict == "impossible" or self.matches_objective is False):
            texts, is_tolerated = [self.message, *texts], [0, *is_tolerated]
        return [Column("violation", "Violation", texts), Column("tolerated", "Tolerated", is_tolerated)]


def _listed(heading: str, texts: list[str], most: int) -> list[str]:
    more = [f"and {len(texts) - most:,} smaller ones, which --json lists"] * (len(texts) > most)
    return [f"{heading}: {text}" for text in (*texts[:most], *more)]
