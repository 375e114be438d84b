"""`check`: is somebody's solution feasible, and what is it worth?"""

from __future__ import annotations

import json
import math
import os
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

from sosopt.cases import open_case
from sosopt.delimited import read_table, read_text
from sosopt.models.claims import Auditable
from sosopt.models.problem import Column, number_text
from sosopt.models.tables import Table
from sosopt.outputs import Destinations
from sosopt.registry import PROBLEMS, problem_named
from sosopt.report import Report
from sosopt.result import Result
from sosopt.solvers.errors import InputError
from sosopt.solvers.settings import FEASIBLE_VIOLATION, checked_number, given_options

if TYPE_CHECKING:
    from rich.console import RenderableType


@dataclass(frozen=True, kw_only=True)
class Audit(Report):
    """docs/check.md explains each field."""

    problem: str
    case: str
    feasible: bool
    objective: float | None
    max_violation: float
    violations: list[str]
    tolerated: list[str]
    solution: dict[str, Any] | None = field(repr=False)

    @property
    def passes(self) -> bool:
        return self.feasible

    def __rich__(self) -> RenderableType:
        from rich.console import Group

        from sosopt.summary import solution_parts
        from sosopt.terminal import plain

        problem = problem_named(self.problem)
        parts: list[RenderableType] = [plain(f"{problem.title}: {self.case}", "bold"), ""]
        parts += solution_parts(problem, self.solution) if self.solution else []
        parts.append(plain("Feasible", "bold green") if self.feasible else plain("Infeasible", "bold red"))
        lines = [f"Broken: {text}" for text in self.violations]
        lines += [f"Within the rounding or the tolerance: {text}" for text in self.tolerated]
        if self.objective is not None:
            name, unit = problem.objective_label(self.solution)
            lines.append(f"{name:<10} {number_text(self.objective)} {unit}")
        lines.append(f"{'Violation':<10} {self.max_violation:.1e}")
        return Group(*parts, *(plain(f"  {line}") for line in lines))

    def _columns(self) -> list[Column]:
        is_tolerated = [0] * len(self.violations) + [1] * len(self.tolerated)
        return [
            Column("violation", "Violation", [*self.violations, *self.tolerated]),
            Column("tolerated", "Tolerated", is_tolerated),
        ]


def check(
    problem: str,
    case: Any,
    solution: Any,
    *,
    tolerance: float | None = None,
    output: str | os.PathLike[str] | None = None,
    **options: Any,
) -> Audit:
    """Recompute a solution on the Pyomo model, and name each limit that it breaks.

    `solution` is a table or a JSON file, a data frame, a `Result` or its `solution`. `tolerance` is in the
    model's units, and by default what the rounding of the given digits explains. The other keywords are the
    problem's options.
    """
    kind = problem_named(problem)
    if not isinstance(kind, Auditable):
        others = ", ".join(name for name, other in PROBLEMS.items() if isinstance(other, Auditable))
        raise InputError(f"problem: a solution of {problem} cannot be checked; choose from {others}")
    options = given_options(options, [option.name for option in kind.options])
    tolerance = None if tolerance is None else checked_number("tolerance", tolerance, least=0.0)
    tables, claim = open_case(case, kind), _claim(kind, solution)
    own_files = [Path(solution)] if isinstance(solution, str | os.PathLike) else []
    destinations = Destinations.checked(output, None, [*tables.files, *own_files])
    findings = kind.audit(tables, claim, options, tolerance is None)
    broken, tolerated = [], []
    for violation in sorted(findings.violations, key=lambda violation: -violation.amount):
        by_default = math.inf if violation.is_rounding else FEASIBLE_VIOLATION
        if violation.amount > (by_default if tolerance is None else tolerance):
            broken.append(violation.text)
        elif violation.amount > FEASIBLE_VIOLATION:
            tolerated.append(violation.text)
    audit = Audit(
        problem=kind.name,
        case=tables.name,
        feasible=not broken and findings.objective is not None,
        objective=findings.objective,
        max_violation=float(max((violation.amount for violation in findings.violations), default=0.0)),
        violations=broken,
        tolerated=tolerated,
        solution=findings.solution,
    )
    destinations.save(audit)
    return audit


def _claim(problem: Auditable, given: Any) -> Table:
    from sosopt.frames import table_in_memory

    source = "solution"
    if isinstance(given, str | os.PathLike):
        path, source = Path(given), str(given)
        try:
            if path.suffix.lower() != ".json":
                return read_table(path)
            given = json.loads(read_text(path))
        except OSError as error:
            raise InputError(f"{path}: cannot be read: {error.strerror}") from error
        except json.JSONDecodeError as error:
            raise InputError(f"{path}, row {error.lineno}: not valid JSON: {error.msg}") from error
    given = given.to_dict() if isinstance(given, Result) else given
    given = given.get("solution", given) if isinstance(given, Mapping) else given
    if given is None:
        raise InputError(f"{source}: holds no solution")
    return table_in_memory(source, problem.claim_table(given) if isinstance(given, Mapping) else given)
