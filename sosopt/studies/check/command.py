"""`check`: is somebody's solution feasible, what is it worth, and can the value that they claim be true?"""

from __future__ import annotations

import dataclasses
import math
import os
from pathlib import Path
from typing import Any

from sosopt.inputs.solutions import solution_table
from sosopt.inputs.warnings import collected_warnings, each_once
from sosopt.models.claims import NEGLIGIBLE_VIOLATION, Auditable, Findings
from sosopt.outputs.destinations import Destinations, Paths
from sosopt.registry import problem_named, problems_with
from sosopt.solvers.errors import InputError
from sosopt.solvers.settings import FEASIBLE_VIOLATION, Settings, checked_number, given_options
from sosopt.studies.check.claimed_values import judge, read_claimed
from sosopt.studies.check.report import Audit
from sosopt.subjects import CaseSubject


def check(
    problem: str,
    case: Any,
    solution: Any = None,
    *,
    tolerance: float | None = None,
    claimed: float | str | None = None,
    time_limit: float | None = None,
    output: Paths = None,
    **options: Any,
) -> Audit:
    """Recompute a solution on the Pyomo model and name each limit that it breaks, or test a claimed value.

    `solution` is a table or a JSON file, a data frame, a list, a `Result` or its `solution`. `tolerance` is
    in the model's units, and by default what the rounding of the given digits explains. `claimed` is held
    against a bound, which may take `time_limit` seconds; as a text it keeps its last zeros. The other
    keywords are the problem's options.
    """
    entry = problem_named(problem)
    if not isinstance(entry, Auditable):
        others = ", ".join(problems_with(Auditable))
        raise InputError(f"problem: a solution of {problem} cannot be checked; choose from {others}")
    if solution is None and claimed is None:
        raise InputError("solution: there is nothing to check; give a solution, or --claimed VALUE, or both")
    options = given_options(options, [option.name for option in entry.options])
    tolerance = None if tolerance is None else checked_number("tolerance", tolerance, least=0.0)
    value = None if claimed is None else read_claimed(claimed)
    settings = Settings() if time_limit is None else Settings(time_limit=time_limit)
    subject = CaseSubject.opened(entry, case, options)
    with collected_warnings() as warnings:
        table = None if solution is None else solution_table(entry, solution)
        own_files = [Path(solution)] if isinstance(solution, str | os.PathLike) else []
        destinations = Destinations.checked(output, None, [*subject.files, *own_files])
        findings = None
        if table is not None:
            findings = entry.audit(subject.tables, table, subject.options, tolerance is None)
            subject = dataclasses.replace(subject, options=findings.options or subject.options)
    basis = subject.basis()
    audit = Audit(
        problem=entry.name,
        case=subject.name,
        assumptions=basis.assumptions,
        warnings=each_once([*basis.warnings, *warnings]),
    )
    if findings:
        audit = _with_findings(audit, findings, tolerance)
    if value is not None:
        judgement = judge(value, subject.solve, settings, findings, basis.premises)
        audit = dataclasses.replace(
            audit,
            passes=audit.passes and judgement.is_upheld,
            claimed=float(value.digits),
            verdict=judgement.verdict,
            bound=judgement.bound,
            bound_by=judgement.bound_by,
            bound_conflict=judgement.bound_conflict,
            matches_objective=judgement.matches_objective,
            interrupted=judgement.is_interrupted,
            message=judgement.message,
            warnings=each_once([*audit.warnings, *judgement.warnings]),
        )
    destinations.save(audit)
    return audit


def _with_findings(audit: Audit, findings: Findings, tolerance: float | None) -> Audit:
    """Return the audit with the findings in it, and each violation listed as broken or as tolerated.

    Without a `tolerance`, a violation is tolerated if the rounding of the given digits explains it, or if a
    solve would count it as feasible.
    """
    broken, tolerated = [], []
    for violation in sorted(findings.violations, key=lambda violation: -violation.amount):
        by_default = math.inf if violation.is_rounding else FEASIBLE_VIOLATION
        if violation.is_discrete or violation.amount > (by_default if tolerance is None else tolerance):
            broken.append(violation.text)
        elif violation.amount > NEGLIGIBLE_VIOLATION:
            tolerated.append(violation.text)
    feasible = not broken and findings.objective is not None
    allowance = (
        f"{FEASIBLE_VIOLATION if tolerance is None else tolerance:g} in the model's units, on each limit"
    )
    return dataclasses.replace(
        audit,
        passes=feasible,
        feasible=feasible,
        needs_tolerance=feasible and bool(tolerated),
        objective=findings.objective,
        max_violation=findings.max_violation,
        violations=broken,
        tolerated=tolerated,
        not_checked=list(findings.not_checked),
        allowance=findings.rounding if findings.rounding and tolerance is None else allowance,
        solution=findings.solution,
    )
