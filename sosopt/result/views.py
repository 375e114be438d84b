"""A result for people to read."""

from __future__ import annotations

from rich.console import Group, RenderableType
from rich.text import Text

from sosopt.models.problem import Presentation, Solution, number_text
from sosopt.registry import presentation_of
from sosopt.result.data import ResultData
from sosopt.views.basis import assumptions_text, basis_sheets, source_text
from sosopt.views.markup import Sheet, sheet_of
from sosopt.views.numbers import bound_text, gap_text
from sosopt.views.page import Page
from sosopt.views.terminal import column_table, plain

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
    return [
        column_table(problem.brief_columns(solution)),
        "",
        *map(plain, problem.totals(solution).split("\n")),
        "",
    ]


def solution_sheets(result: ResultData, caption: str) -> list[Sheet]:
    if not result.solution:
        return []
    problem = presentation_of(result.problem)
    return [sheet_of(caption, problem.columns(result.solution), problem.totals(result.solution).split("\n"))]


def result_sheets(result: ResultData) -> list[Sheet]:
    return [
        _figures_sheet(result, result.case, _verdict(result)),
        *basis_sheets(result),
        *solution_sheets(result, "Solution"),
    ]


def result_page(result: ResultData) -> Page:
    from sosopt.result.figures import result_figure

    return Page(
        f"{presentation_of(result.problem).title}: {result.case}",
        _verdict(result),
        [_figures_sheet(result, "Result", []), *basis_sheets(result)],
        [("The solution, and the way to it", result_figure(result))] if result.solution else [],
        solution_sheets(result, "The solution in figures"),
    )


def _verdict(result: ResultData) -> list[str]:
    name, _, meaning = _STATUSES[result.status]
    return [f"{name}: {meaning}", *filter(None, [result.message])]


def _figures_sheet(result: ResultData, caption: str, notes: list[str]) -> Sheet:
    rows = _figures(result, *presentation_of(result.problem).objective_label(result.solution))
    return Sheet(caption, ["Quantity", "Value"], rows, notes, words=(0, 1))


def result_summary(result: ResultData) -> RenderableType:
    problem = presentation_of(result.problem)
    name, colour, meaning = _STATUSES[result.status]
    parts: list[RenderableType] = [plain(f"{problem.title}: {result.case}", "bold"), ""]
    parts += solution_parts(problem, result.solution) if result.solution else []
    # The verdict comes last, where a long table does not push it off the screen.
    parts.append(Text.assemble((name, f"bold {colour}"), f": {meaning}"))
    if result.message:
        parts.append(plain(result.message))
    figures = _figures(result, *problem.objective_label(result.solution))
    if assumed := assumptions_text(result.assumptions):
        figures.append(("Assumed", assumed))
    parts += [plain(f"  {label:<10} {value}") for label, value in figures]
    return Group(*parts)


def _figures(result: ResultData, objective_name: str, unit: str) -> list[tuple[str, str]]:
    figures = []
    if result.objective is not None:
        figures.append((objective_name, f"{number_text(result.objective)} {unit}"))
    if unserved_mw := (result.solution or {}).get("unserved_mw"):
        figures.append(("Unserved", f"{number_text(unserved_mw)} MW of load"))
    if result.bound is not None:
        figures.append(("Bound", f"{bound_text(result.bound, result.sense)} {unit}"))
    if source := source_text(result.bound_by):
        figures.append(("Proof", f"rests on {source}"))
    if result.gap is not None:
        figures.append(("Gap", gap_text(result.gap)))
    if result.max_violation is not None:
        figures.append(("Violation", f"{result.max_violation:.1e}"))
    effort = f", seed {result.seed}, {result.evaluations:,} evaluations" if result.evaluations else ""
    finder = f"; best point from {_STEPS[result.found_by]}" if result.found_by else ""
    figures.append(("Method", f"{result.method}{effort}{finder}"))
    figures.append(("Stopped", f"after {result.seconds:.2f} s: {_STOP_REASONS[result.stop_reason]}"))
    return figures
