"""A result in words and tables: for the terminal, for Markdown and LaTeX, and for the HTML page."""

from __future__ import annotations

from rich.console import Group, RenderableType
from rich.text import Text

from sosopt.models.problem import Presentation, Solution, number_text
from sosopt.registry import presentation_of
from sosopt.result.data import ResultData
from sosopt.views.basis import assumptions_text, basis_sheets, proof_source_text
from sosopt.views.markup import Sheet, sheet_of
from sosopt.views.numbers import bound_text, gap_text
from sosopt.views.page import Page
from sosopt.views.terminal import column_table, plain_text

_STATUSES = {
    "optimal": ("Optimal", "green", "the bound proves that no solution is better by more than the gap."),
    "bounded": ("Bounded", "yellow", "feasible, and within the gap of the optimum, but not proved optimal."),
    "feasible": ("Feasible", "yellow", "every constraint holds, but no bound says how good it is."),
    "infeasible": ("Infeasible", "red", "no solution exists."),
    "unbounded": ("Unbounded", "red", "the objective improves without limit; the point shown is feasible."),
    "no_solution": ("No solution", "red", "none was found, though one may exist."),
}
_STOP_REASONS = {
    "gap_closed": "the gap is closed",
    "infeasible": "no solution exists",
    "unbounded": "there is no optimum",
    "iterations": "all iterations are done",
    "max_evaluations": "all evaluations are used",
    "time_limit": "the time limit is reached",
    "interrupted": "interrupted",
    "local_solve_ended": "Ipopt has finished",
    "proof_stalled": "the bound cannot be raised further",
}
_STEPS = {"search": "the search", "ipopt": "Ipopt", "bound": "the bounding step", "start": "your start"}


def solution_parts(problem: Presentation, solution: Solution) -> list[RenderableType]:
    """Return a solution's brief table and its totals, for the terminal."""
    return [
        column_table(problem.brief_columns(solution)),
        "",
        *map(plain_text, problem.totals(solution).split("\n")),
        "",
    ]


def solution_sheets(result: ResultData, caption: str) -> list[Sheet]:
    """Return the solution's full table with its totals as notes, or nothing if there is no solution."""
    if not result.solution:
        return []
    problem = presentation_of(result.problem)
    return [sheet_of(caption, problem.columns(result.solution), problem.totals(result.solution).split("\n"))]


def result_sheets(result: ResultData) -> list[Sheet]:
    """Return the tables of a saved result: its key values, assumptions, warnings and solution."""
    return [
        _key_values_sheet(result, result.case, _verdict(result)),
        *basis_sheets(result),
        *solution_sheets(result, "Solution"),
    ]


def result_page(result: ResultData) -> Page:
    """Return the content of a result's HTML report."""
    from sosopt.result.figures import result_figure

    return Page(
        f"{presentation_of(result.problem).title}: {result.case}",
        _verdict(result),
        [_key_values_sheet(result, "Result", []), *basis_sheets(result)],
        [("The solution, and the way to it", result_figure(result))] if result.solution else [],
        solution_sheets(result, "The solution in figures"),
    )


def _verdict(result: ResultData) -> list[str]:
    """Return the status with its meaning, and then the result's message if it has one."""
    name, _, meaning = _STATUSES[result.status]
    return [f"{name}: {meaning}", *filter(None, [result.message])]


def _key_values_sheet(result: ResultData, caption: str, notes: list[str]) -> Sheet:
    rows = _key_values(result, *presentation_of(result.problem).objective_label(result.solution))
    return Sheet(caption, ["Quantity", "Value"], rows, notes, text_columns=(0, 1))


def result_summary(result: ResultData) -> RenderableType:
    """Return what the terminal shows of a result: the solution, the status and the key values."""
    problem = presentation_of(result.problem)
    name, colour, meaning = _STATUSES[result.status]
    parts: list[RenderableType] = [plain_text(f"{problem.title}: {result.case}", "bold"), ""]
    parts += solution_parts(problem, result.solution) if result.solution else []
    # The verdict comes last, where a long table does not push it off the screen.
    parts.append(Text.assemble((name, f"bold {colour}"), f": {meaning}"))
    if result.message:
        parts.append(plain_text(result.message))
    rows = _key_values(result, *problem.objective_label(result.solution))
    if assumed := assumptions_text(result.assumptions):
        rows.append(("Assumed", assumed))
    parts += [plain_text(f"  {label:<10} {value}") for label, value in rows]
    return Group(*parts)


def _key_values(result: ResultData, objective_name: str, unit: str) -> list[tuple[str, str]]:
    """Return (label, text) for the objective, bound, gap, violation, method and time, where known."""
    rows = []
    if result.objective is not None:
        rows.append((objective_name, f"{number_text(result.objective)} {unit}"))
    if unserved_mw := (result.solution or {}).get("unserved_mw"):
        rows.append(("Unserved", f"{number_text(unserved_mw)} MW of load"))
    if result.bound is not None:
        rows.append(("Bound", f"{bound_text(result.bound, result.sense)} {unit}"))
    if source := proof_source_text(result.bound_by):
        rows.append(("Proof", f"rests on {source}"))
    if result.gap is not None:
        rows.append(("Gap", gap_text(result.gap)))
    if result.max_violation is not None:
        rows.append(("Violation", f"{result.max_violation:.1e}"))
    effort = f", seed {result.seed}, {result.evaluations:,} evaluations" if result.evaluations else ""
    finder = f"; best point from {_STEPS[result.found_by]}" if result.found_by else ""
    rows.append(("Method", f"{result.method}{effort}{finder}"))
    rows.append(("Stopped", f"after {result.seconds:.2f} s: {_STOP_REASONS[result.stop_reason]}"))
    return rows
